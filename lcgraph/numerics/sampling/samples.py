"""Take a fixed number of items, each with a chance in proportion to its weight.

References
----------
Brewer, K. R. W. (1975). Australian Journal of Statistics 17, 166-172.
"""

from typing import Any

from lcgraph.numerics.sampling.distributions import binomial, uniform
from lcgraph.numerics.sampling.jit import compiled

#: Up to so many are drawn one by one, with exact chances.
_FEW = 24


@compiled
def _chances(counts: Any, weights: Any, size: int, wanted: int) -> None:
    """Turn the weights into chances that add up to a number, none of them above 1."""
    scale = 0.0
    for _ in range(size):
        sure, mass = 0, 0.0
        for i in range(size):
            if weights[i] * scale > 1 - 1e-12:
                sure += counts[i]
            else:
                mass += counts[i] * weights[i]
        if mass == 0 or not (wanted - sure) / mass > scale:
            break
        scale = (wanted - sure) / mass
    for i in range(size):
        weights[i] = 1.0 if weights[i] * scale > 1 - 1e-12 else weights[i] * scale


@compiled
def _mass(count: int, chosen: int, chance: float, sign: int, room: float, left: int) -> float:
    """Return a group's weight in the next draw: to be added to, or with a sign of −1 put back."""
    if sign < 0:
        return chosen * (1 - chance)
    if left == 0 or chosen == count:
        return (count - chosen) * chance
    return (count - chosen) * chance * (room - chance) / max(room - chance * left, 1e-300)


@compiled
def choose(rng: Any, counts: Any, weights: Any, size: int, wanted: int, chosen: Any) -> int:
    """Take some items from the first `size` groups, and return their number.

    With equal weights every set is equally likely. Items of no weight are never taken, so fewer
    than are `wanted` may be. The counts and weights are overwritten.
    """
    there, groups = 0, 0
    for i in range(size):
        counts[i] *= weights[i] > 0
        there, groups = there + counts[i], groups + (counts[i] > 0)
    if wanted >= there or groups == 1:
        for i in range(size):
            chosen[i] = min(counts[i], wanted)
        return min(wanted, there)
    _chances(counts, weights, size, wanted)
    gap, is_few = wanted, wanted <= _FEW
    for i in range(size):
        chosen[i] = (
            counts[i] * (weights[i] == 1) if is_few else binomial(rng, counts[i], weights[i])
        )
        gap -= chosen[i]
    # Many are first taken independently; the few too many or too few are then drawn likewise.
    room = float(gap)
    while gap:
        sign, left, total = 1 if gap > 0 else -1, gap * is_few, 0.0
        for i in range(size):
            total += _mass(counts[i], chosen[i], weights[i], sign, room, left)
        u, last, number = uniform(rng) * total, 0, abs(gap)
        for i in range(size):
            mass = _mass(counts[i], chosen[i], weights[i], sign, room, left)
            if mass > 0 and number > _FEW:
                own = counts[i] - chosen[i] if sign > 0 else chosen[i]
                drawn = sign * binomial(rng, own, number * mass / total / own)
                chosen[i], gap = chosen[i] + drawn, gap - drawn
            elif mass > 0 and u > 0:
                last, u = i, u - mass
        if number <= _FEW:
            chosen[last], gap, room = chosen[last] + sign, gap - sign, room - weights[last]
    return wanted
