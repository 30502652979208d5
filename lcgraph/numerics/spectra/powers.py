"""The largest value of u Aᵗ n over all whole times t, where A settles only very slowly.

The time is searched by branch and bound. In eigenvalues, u Aᵗ n = Σ c λᵗ. Modes that nearly repeat
with some period d change slowly along the times r, r + d, r + 2d, …, so each such sequence is
taken alone, and a bound on its slope rules out whole stretches of it.
"""

import heapq

import numpy as np

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.evaluation.kernel import Array

_MOST_STRETCHES = 200_000
_AT_ONCE = 512


def late_maximum(A: Array, u: Array, starts: Array, known: Array) -> Array | None:
    """Return the maximum for each column n of `starts`, where that is above the `known` one.

    The spectral radius of A must be 1. The result is None if its slow modes are nearly repeated.
    """
    values, vectors = np.linalg.eig(A)
    # The modes that have died away are left out, so only the slow ones need to be distinct.
    lasting = np.flatnonzero(np.abs(values) > 0.98)
    left_values, left = np.linalg.eig(A.T)
    left, right = left[:, np.argsort(-np.abs(left_values))[: len(lasting)]].T, vectors[:, lasting]
    weights = (u @ right)[:, None] * np.linalg.lstsq(left @ right, left @ starts, rcond=None)[0]
    errors = np.abs(weights.sum(axis=0) - u @ starts) + 1e-15 * np.abs(weights).sum(axis=0)
    if errors.max() > 1e-10 * np.abs(u).max():
        return None
    logs = np.log(values[lasting].astype(complex))
    logs.real = np.where(logs.real > -1e-14, 0, logs.real)
    periods = np.arange(1, len(A) + 1)
    slow = logs[logs.real > -1e-4]
    turns = np.abs(np.angle(np.exp(1j * np.outer(periods, slow.imag)))).max(axis=1)
    period = int(periods[np.argmin(turns + 1e-12 * periods)])
    slow = period * logs.real + 1j * np.angle(np.exp(1j * period * logs.imag))
    slow[np.abs(slow) < 1e-13] = 0
    result = known.copy()
    for column, r in np.ndindex(len(known), period):
        result[column] = _maximum(weights[:, column] * np.exp(r * logs), slow, result.item(column))
    return result


def _maximum(c: np.ndarray, logs: np.ndarray, best: float) -> float:
    """Maximise the real part of Σ c exp(k logs) over whole k ≥ 0, if it passes `best`."""
    moves = logs != 0
    limit, c, logs = float(c[~moves].sum().real), c[moves], logs[moves]
    best = max(best, limit)

    def bounded(first: float, last: float) -> tuple[float, float, float]:
        terms = c * np.exp(first * logs)
        bound = np.where(np.abs(logs.imag) < 1e-13, np.maximum(terms.real, 0), np.abs(terms)).sum()
        if last < np.inf:  # a chord, and the most by which the curve can bend away from it
            ends = terms.sum().real, (c * np.exp(last * logs)).sum().real
            bound = min(bound, max(ends) + np.abs(terms * logs**2).sum() * (last - first) ** 2 / 8)
        return -(limit + float(bound)), first, last

    waiting = [bounded(0, np.inf)]
    for _ in range(_MOST_STRETCHES):
        if not waiting or -waiting[0][0] <= best + 1e-13 * abs(best) + 1e-15:
            return best
        _, first, last = heapq.heappop(waiting)
        if last - first <= _AT_ONCE:
            times = np.arange(first, last + 1)
        else:
            times = np.array([2 * first + _AT_ONCE if last == np.inf else (first + last) // 2])
            for part in (first, times[0]), (times[0], last):
                heapq.heappush(waiting, bounded(*part))
        best = max(best, limit + float((np.exp(np.outer(times, logs)) @ c).real.max()))
    raise ConvergenceError("the transient oscillates for too long to be followed.")
