"""Random counts, in a time that does not grow with their size.

Each replicate has a generator of its own, four words long, so its run depends on nothing but the
seed and its number.

References
----------
Blackman, D. and Vigna, S. (2021). ACM Transactions on Mathematical Software 47, 36 (xoshiro256++).
Hörmann, W. (1993). Journal of Statistical Computation and Simulation 46, 101-110 (binomial).
Hörmann, W. (1993). Insurance: Mathematics and Economics 12, 39-45 (Poisson).
Marsaglia, G. and Tsang, W. W. (2000). ACM Transactions on Mathematical Software 26, 363-372.
"""

import math
from typing import Any

import numpy as np

from lcgraph.numerics.sampling.jit import compiled, inlined

_U = np.uint64
#: Below this many, items are drawn one at a time.
_FEW = 8


@compiled
def seed(rng: Any, key: Any, replicate: int) -> None:
    """Set a generator from a key of four words and a number, each word by SplitMix64."""
    for k in range(4):
        z = key[k] + _U(replicate) * _U(0x9E3779B97F4A7C15)
        z = (z ^ (z >> _U(30))) * _U(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> _U(27))) * _U(0x94D049BB133111EB)
        rng[k] = z ^ (z >> _U(31))


@inlined
def uniform(rng: Any) -> float:
    """Draw from the open interval (0, 1)."""
    a, b, c, d = rng[0], rng[1], rng[2] ^ rng[0], rng[3] ^ rng[1]
    total = a + rng[3]
    bits = ((total << _U(23)) | (total >> _U(41))) + a
    rng[0], rng[1] = a ^ d, b ^ c
    rng[2], rng[3] = c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))
    return float(np.int64(bits >> _U(12)) + 0.5) * 2.0**-52


@compiled
def _stirling(k: float) -> float:
    """Return log k! less (k + ½) log(k + 1) − (k + 1) + ½ log 2π."""
    if k < 16:
        return math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - 0.9189385332046727
    r = 1 / (k + 1) ** 2
    return (1 / 12 - (1 / 360 - (1 / 1260 - r / 1680) * r) * r) / (k + 1)


@compiled
def _log_ratio(k: float, m: float) -> float:
    """Return log(k! / m!) − (k − m) log(m + 1), which keeps its digits for vast k and m."""
    return (k + 0.5) * math.log1p((k - m) / (m + 1)) - (k - m) + _stirling(k) - _stirling(m)


@inlined
def _power(x: float, n: int) -> float:
    """Return xⁿ for n below 128, without a branch."""
    result = 1.0
    for bit in range(7):
        result, x = result * (x if n >> bit & 1 else 1.0), x * x
    return result


@compiled
def binomial(rng: Any, n: int, p: float) -> int:
    """Draw the successes in n trials. A chance within rounding of 1 is certain."""
    if n == 0 or not p > 0:
        return 0
    if p > 1 - 1e-14:
        return n
    flipped, p = p > 0.5, min(p, 1 - p)
    q = 1 - p
    if n * p < 14:  # by inversion
        term, u, k = _power(q, n) if n < 128 else math.exp(n * math.log1p(-p)), uniform(rng), 0
        odds = p / q
        while u > term and k < n and term > 0:
            u, k = u - term, k + 1
            term *= odds * (n - k + 1) / k
        return n - k if flipped else k
    spread = math.sqrt(n * p * q)
    b = 1.15 + 2.53 * spread
    a, sure = -0.0873 + 0.0248 * b + 0.01 * p, 0.92 - 4.2 / b
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        x = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if x < 0 or x > n:
            continue
        if edge < 0.07 or v > sure:
            v *= (2.83 + 5.1 / b) * spread / (a / edge**2 + b)
            m = np.floor((n + 1) * p)
            if abs(x - m) <= 15:  # the ratio of the two probabilities, term by term
                odds, above, below = p / q, 1.0, 1.0
                for i in range(int(min(x, m)) + 1, int(max(x, m)) + 1):
                    above, below = above * odds * (n + 1 - i), below * i
                if v * below > above if x > m else v * above > below:
                    continue
            else:
                bound = (x - m) * math.log(p * (n - m + 1) / (q * (m + 1)))
                if math.log(v) > bound - _log_ratio(x, m) - _log_ratio(n - x, n - m):
                    continue
        return n - int(x) if flipped else int(x)


@compiled
def poisson(rng: Any, mean: float) -> int:
    """Draw a Poisson number."""
    if not mean > 0:
        return 0
    if mean < 10:
        term, u, k = math.exp(-mean), uniform(rng), 0
        while u > term and term > 0:
            u, k = u - term, k + 1
            term *= mean / k
        return k
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, sure = -0.059 + 0.02483 * b, 0.9277 - 3.6224 / (b - 2)
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        x = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= sure:
            return int(x)
        if x >= 0 and (edge >= 0.013 or v <= edge):
            v *= (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
            gap = x + 1 - mean
            bound = gap - x * math.log1p(gap / mean) - 0.5 * math.log(2 * math.pi * (x + 1))
            if math.log(v) <= bound - _stirling(x):
                return int(x)


@compiled
def gamma(rng: Any, shape: float) -> float:
    """Draw from a gamma law of scale 1."""
    factor = uniform(rng) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        z = math.sqrt(-2 * math.log(uniform(rng))) * math.cos(2 * math.pi * uniform(rng))
        w = z / math.sqrt(9 * d)
        if w > -1 and math.log(uniform(rng)) < z * z / 2 + d * (
            3 * math.log1p(w) - w * (3 + w * (3 + w))
        ):
            return float(factor * d * (1 + w) ** 3)


@compiled
def hypergeometric(rng: Any, good: int, bad: int, count: int) -> int:
    """Draw the good ones among `count` taken without replacement.

    Each is taken with the right chance, and then the few too many or too few are drawn likewise.
    """
    result, sign = 0, 1
    while count > 0 and good > 0:
        if bad == 0:
            return result + sign * count
        if 2 * count > good + bad:  # draw those that are left instead
            result, sign, count = result + sign * good, -sign, good + bad - count
        elif count <= _FEW:
            is_good = uniform(rng) * (good + bad) < good
            result, good, bad, count = (
                result + sign * is_good,
                good - is_good,
                bad - (not is_good),
                count - 1,
            )
        else:
            p = count / (good + bad)
            a, b = binomial(rng, good, p), binomial(rng, bad, p)
            result += sign * a
            if a + b > count:
                good, bad, count, sign = a, b, a + b - count, -sign
            else:
                good, bad, count = good - a, bad - b, count - a - b
    return result


@compiled
def rounded(rng: Any, number: float) -> int:
    """Round up or down, so that the mean is the number."""
    whole = np.floor(number + 1e-12 * number)
    return int(whole) + binomial(rng, 1, number - whole)
