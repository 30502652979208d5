"""The laws of a parameter that varies at random, each as a function of a standard normal number.

References
----------
Cario, M. C. and Nelson, B. L. (1996). Operations Research Letters 19, 51-58, for normal numbers
whose correlation gives a wanted one after they are transformed.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from lcgraph.errors import InputError
from lcgraph.graph.axes import Distribution, Normal
from lcgraph.numerics.evaluation.kernel import Array

_NODES = np.linspace(-8, 8, 8001)


@attrs.frozen
class Beta(Distribution):
    """A law between 0 and 1, for a survival or a share. The mean is by default the parameter's."""


@attrs.frozen
class Gamma(Distribution):
    """A positive law, skewed less than `LogNormal`. The mean is by default the parameter's."""


@attrs.frozen
class LogNormal(Distribution):
    """A positive, skewed law. Its mean, by default the parameter's, and SD are not logarithms."""


Law: TypeAlias = Normal | Beta | Gamma | LogNormal


def check_law(law: Law, mean: Any, sd: Any) -> None:
    """Refuse a standard deviation that a law cannot have at some mean."""
    mean, sd = (part.ravel() for part in np.broadcast_arrays(mean, sd))
    if not (np.isfinite(mean + sd) & (sd >= 0)).all():
        raise InputError("its mean and SD must be finite, and the SD not negative.")
    limits = np.where(mean > 0, np.inf, 0)
    if isinstance(law, Beta):
        limits = np.sqrt(np.maximum(mean * (1 - mean), 0))
    for i in np.flatnonzero((sd > 0) & (sd >= limits) & (not isinstance(law, Normal)))[:1]:
        raise InputError(
            f"a {type(law).__name__} law with the mean {mean[i]:.6g} cannot have the SD {sd[i]:.6g}"
            + (f"; it must be below {limits[i]:.6g}." if limits[i] else ".")
        )


def transformed(kind: type, z: Array, mean: Any, sd: Any) -> Array:
    """Turn standard normal numbers into those of a law, keeping their ranks."""
    from scipy import special

    if kind is Normal:
        return np.asarray(mean + sd * z)
    with np.errstate(all="ignore"):
        ratio = (mean / np.asarray(sd, dtype=float)) ** 2
        if kind is LogNormal:
            variance = np.log1p(1 / ratio)
            result = mean * np.exp(np.sqrt(variance) * z - variance / 2)
        elif kind is Gamma:
            upper = special.gammainccinv(ratio, special.ndtr(-z))
            result = (
                np.where(z > 0, upper, special.gammaincinv(ratio, special.ndtr(z))) * mean / ratio
            )
        else:
            a = ratio * (1 - mean) - mean
            result = special.betaincinv(a, a * (1 - mean) / mean, special.ndtr(z))
    return np.asarray(np.where(sd > 0, result, mean))


@functools.lru_cache(256)
def _table(kind: type, mean: float, sd: float) -> Array:
    return transformed(kind, _NODES, mean, sd)


def interpolated(kind: type, z: Array, mean: float, sd: float) -> Array:
    """Do as `transformed` for one mean and SD, from a table where that is faster."""
    if kind in (Normal, LogNormal):
        return transformed(kind, z, mean, sd)
    table, place = _table(kind, mean, sd), (np.clip(z, -8, 7.999) + 8) * 500
    below = place.astype(np.intp)
    return np.asarray(table[below] + (place - below) * np.diff(table)[below])


def hermite_weights(kind: type, mean: float, sd: float) -> Array:
    """Expand a law in Hermite polynomials.

    Normal numbers with the correlation ρ then give two laws the correlation Σ aₖ bₖ ρᵏ.
    """
    values = transformed(kind, _NODES, mean, sd) - mean
    density = np.exp(-(_NODES**2) / 2)
    before, now, weights = np.ones_like(_NODES), _NODES, []
    for k in range(1, 80):
        weights.append(density @ (values * now))
        before, now = now, (_NODES * now - math.sqrt(k) * before) / math.sqrt(k + 1)
    return np.array(weights) / (np.linalg.norm(weights) or 1)


def normal_correlation(first: Array, second: Array, wanted: float) -> float:
    """Find the correlation of normal numbers that gives two expanded laws a wanted one.

    ±1 stands for the most that the two laws allow.
    """
    from scipy.optimize import brentq

    if wanted in (-1, 0, 1) or not (first.any() and second.any()):
        return wanted
    series = np.polynomial.Polynomial(np.append(0, first * second))
    if not series(-1) <= wanted <= series(1):
        raise InputError(
            f"these laws allow one between {series(-1):.4g} and {series(1):.4g}, not {wanted:g}. "
            "Write 1 or -1 for the strongest that they allow."
        )
    return float(brentq(lambda rho: series(rho) - wanted, -1, 1, xtol=1e-14))


def symmetric_root(covariance: Array, slack: float, words: str) -> Array:
    """Return the root of a covariance that is valid to within some slack."""
    values, vectors = np.linalg.eigh(covariance)
    if values.min(initial=0) < -slack:
        raise InputError(words)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


def correlated(kinds: Sequence[type], means: Array, covariance: Array, z: Array) -> Array:
    """Turn columns of standard normal numbers into those of some laws, with a covariance."""
    sds, result = np.sqrt(np.diag(covariance)), np.tile(means, (len(z), 1))
    laws = {i: (kinds[i], means[i], sds[i]) for i in np.flatnonzero(sds).tolist()}
    for kind, mean, sd in laws.values():
        check_law(kind(sd=sd), mean, sd)
    weights, matrix = {i: hermite_weights(*law) for i, law in laws.items()}, np.eye(len(means))
    for i, j in itertools.combinations(laws, 2):
        wanted = round(covariance[i, j] / (sds[i] * sds[j]), 12)
        matrix[i, j] = matrix[j, i] = normal_correlation(weights[i], weights[j], wanted)
    z = z @ symmetric_root(matrix, 1e-3, "these correlations cannot all hold at once.")
    for i, (kind, mean, sd) in laws.items():
        result[:, i] = interpolated(kind, z[:, i], mean, sd)
    return result
