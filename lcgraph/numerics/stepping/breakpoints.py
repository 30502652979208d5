"""Find where a function of time jumps, or turns from rising to falling or back.

An adaptive solver can step over a whole season if the rates are the same on both sides of it.
Between two turns a function moves one way, so a solver that stops at each sees every change.
"""

from collections.abc import Callable

import numpy as np

from lcgraph.errors import LimitError
from lcgraph.numerics.evaluation.kernel import Array

Function = Callable[[Array], Array]

_SAMPLES = 4096 * 4 ** np.arange(6)
_GOLDEN = (np.sqrt(5) - 1) / 2


def turns_and_jumps(function: Function, start: float, end: float, also: Array) -> Array:
    """Sample ever more finely, and `also` at some times, until no more turns appear."""
    before = -np.inf
    for count in _SAMPLES:
        # Even samples could fall on the same day of every year.
        places = np.arange(count)
        shares = (places + places * _GOLDEN % 1) / count
        times = np.union1d(start + shares * (end - start), [*also, end])
        values = function(times)
        changes = np.diff(values)
        changes[np.abs(changes) <= 1e-12 * np.abs(values).max()] = 0
        turns = _turns(times, changes)
        if len(turns) <= before + 2:
            return np.append(turns, _jumps(function, times, values, changes))
        before = len(turns)
    raise LimitError(
        f"it rises and falls too often to be followed with {_SAMPLES[-1]:,} samples. Give a random "
        "course as a mapping {time: new value}."
    )


def _turns(times: Array, changes: Array) -> Array:
    """Return the middle of each peak and trough."""
    moving = np.flatnonzero(changes)
    turning = np.flatnonzero(np.diff(np.sign(changes[moving])))
    return np.asarray(times[(moving[turning] + 1 + moving[turning + 1]) // 2])


def _jumps(function: Function, times: Array, values: Array, changes: Array) -> Array:
    """Narrow down, by bisection, each change that is far steeper than one beside it."""
    slopes = np.pad(np.abs(changes) / np.diff(times), 1, constant_values=np.inf)
    steep = np.flatnonzero(slopes[1:-1] > 10 * np.minimum(slopes[:-2], slopes[2:]))
    low, high, halfway = times[steep], times[steep + 1], values[steep] + changes[steep] / 2
    for _ in range(48):
        middle = (low + high) / 2
        is_past = (function(middle) - halfway) * np.sign(changes[steep]) > 0
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return high
