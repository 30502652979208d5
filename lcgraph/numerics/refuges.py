"""Find a size at which a population can grow, though it declines when small and when crowded.

Such a refuge may be narrow, so that a search which starts above it steps over it. It begins at a
size where some rate is improving with density, and the growth rate is examined only there.
"""

import numpy as np

from lcgraph.numerics.kernel import Array, Indices, Mask
from lcgraph.numerics.newton import LOG_SIZE_ESCAPE, Status, find_roots
from lcgraph.numerics.rules import Rules
from lcgraph.numerics.system import System

_STRIDE = 0.5
_SIZES = np.arange(-LOG_SIZE_ESCAPE, LOG_SIZE_ESCAPE, _STRIDE)
_FINER = _STRIDE / 2 ** np.arange(1, 8)
_MOST_SIZES = 64
_NUMBERS_AT_ONCE = 2**21


def refuges(system: System, p: Array) -> tuple[Indices, Array]:
    """Return the rows of p that may have a refuge, and for each the best start for a search."""
    step = 1 + _NUMBERS_AT_ONCE // (len(_SIZES) * (system.size + len(system.rules.rates)))
    marks = [_improving(system.rules, p[i : i + step]) for i in range(0, len(p), step)]
    improving = np.vstack(marks)
    improving &= improving.cumsum(axis=1) <= _MOST_SIZES
    rows = np.flatnonzero(improving.any(axis=1))
    improving, p = improving[rows], p[rows]
    best = np.full((len(rows), system.size + 1), 1 / system.size)
    growth = np.full(len(rows), -np.inf)

    def try_sizes(among: Mask, sizes: Array, to_beat: Array) -> None:
        """Settle the structure of some rows at a fixed size, and keep it if it grows faster."""
        if len(chosen := np.flatnonzero(among)):
            x = np.full((len(chosen), system.size + 1), 1 / system.size)
            x[:, -1] = sizes[chosen]
            x, status = find_roots(system, x, p[chosen], False)
            found = system.change(x, p[chosen])[:, -1]
            better = (status == Status.ROOT) & (found > to_beat[chosen])
            best[chosen[better]], growth[chosen[better]] = x[better], found[better]

    for k in np.flatnonzero(improving.any(axis=0)):
        try_sizes(improving[:, k] & (growth <= 0), np.full(len(rows), _SIZES[k + 1]), growth)
    is_solved = np.isfinite(growth)
    for stride in _FINER:  # a refuge may lie between two of those sizes
        for sizes in best[:, -1] - stride, best[:, -1] + stride:
            try_sizes(is_solved & (growth <= 0), sizes, growth)
    for stride in *[_STRIDE] * 8, *_FINER:  # the root is at its upper end
        try_sizes(growth > 0, best[:, -1] + stride, np.zeros(len(rows)))
    # Where even the best size declines, the search comes from just above it.
    best[growth <= 0, -1] += _FINER[-1]
    return rows[is_solved], best[is_solved]


def _improving(rules: Rules, p: Array) -> Mask:
    """Mark, for each row of p, the steps in size over which a gain rises or a loss falls."""
    n = np.outer(np.exp(_SIZES), np.full(rules.size, 1 / rules.size))
    (values,) = rules.rate_values(np.tile(n, (len(p), 1)), np.repeat(p, len(n), axis=0))
    rates = np.nan_to_num(values).reshape(len(p), len(n), -1)
    with np.errstate(over="ignore", invalid="ignore"):
        changes, sizes = np.diff(rates, axis=1), np.abs(rates)
        # A rate that vanishes in a sparse population counts once it nears the least constant one.
        is_constant = np.abs(changes[:, :1]) < 1e-9 * sizes[:, :1]
        least = np.where(is_constant, sizes[:, :1], np.inf).min(axis=2, keepdims=True)
        noise = 1e-3 * (sizes[:, 1:] + np.minimum(least, sizes.max(axis=1, keepdims=True)))
    matrices = [season.matrix for season in rules.seasons]
    gains, losses = (
        np.concatenate([matrix.rates[sign * matrix.coefficients > 0] for matrix in matrices])
        for sign in (1, -1)
    )
    rises = (changes > noise)[..., np.unique(gains)].any(axis=2)
    return np.asarray(rises | (changes < -noise)[..., np.unique(losses)].any(axis=2))
