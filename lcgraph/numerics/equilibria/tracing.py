"""Trace the branch of equilibria through one point, across the range of a parameter."""

from typing import NamedTuple

import numpy as np

from lcgraph.numerics.equilibria.continuation import Continuation, End, first_end
from lcgraph.numerics.equilibria.curves import NEGLIGIBLE, Curves, Points, stacked
from lcgraph.numerics.evaluation.kernel import Array, Indices
from lcgraph.numerics.evaluation.system import joined

#: The share of its size by which a rate, or a row of the Jacobian, may change in one step.
_MOST_CHANGE = 0.3


class Trace(NamedTuple):
    """The points of a branch in order, with why it ends at the first and at the last."""

    points: Points
    ends: tuple[End, End]


def trace(curves: Curves, x: Array, p: Array, grid: Array) -> Trace | None:
    """Follow a branch both ways from the equilibrium x; None if that is not isolated.

    The ends of the `grid` bound the parameter, and no step is longer than its spacing.
    """
    assert curves.place is not None
    guess = Points.guessed(x[None], p[[curves.place]], p[None])
    start, (is_isolated,) = curves.corrected(guess, curves.fixing_mu(guess))
    if not is_isolated:
        return None
    start = curves.corrected(start, curves.fixing_mu(start))[0]
    walks, ends = [], [End.OUTSIDE, End.OUTSIDE]
    sides = [k for k in (0, 1) if start.mu[0] != grid[-k]]
    walk = _Walk(curves, grid)
    found = walk.follow(stacked([start if k else start.reversed() for k in sides]))[1]
    for k in 0, 1:
        walks.append(walk.points[sides.index(k)] if k in sides else [])
        ends[k] = End(found[sides.index(k)]) if k in sides else End.OUTSIDE
    if End.CLOSED in ends:
        k = ends.index(End.CLOSED)
        loop = [point if k else point.reversed() for point in walks[k][:-1]]
        return Trace(stacked([start, *loop[:: 1 if k else -1], start]), (End.CLOSED, End.CLOSED))
    behind = [point.reversed() for point in walks[0][::-1]]
    return Trace(stacked([*behind, start, *walks[1]]), (ends[0], ends[1]))


class _Walk(Continuation):
    least_step, tolerance = 1e-11, 1e-11

    def __init__(self, curves: Curves, grid: Array) -> None:
        super().__init__(curves)
        self._grid = grid
        self.points: list[list[Points]] = [[], []]

    def _gaps(self, at: Points) -> Array:
        """Return the way from each point to the end of the range that it faces."""
        return np.asarray(np.where(at.tangent[:, -1] > 0, self._grid[-1], self._grid[0]) - at.mu)

    def predicted(self, ids: Indices, at: Points, length: Array) -> tuple[Points, Array, Array]:
        grid, speed, gap = self._grid, at.tangent[:, -1], self._gaps(at)
        cell = np.clip(np.searchsorted(grid, at.mu + 1e-3 * speed), 1, len(grid) - 1)
        length = np.minimum(np.minimum(length, 8), np.diff(grid)[cell - 1] / np.abs(speed))
        way = np.abs(gap / speed)
        lands = (way <= 1.05 * length) & (way < 0.3)
        length = np.where(lands, way, length)
        moves = length[:, None] * at.tangent
        # A branch may only tend to the end of the range, as x = Q does while log x falls.
        is_near = ~lands & (length > 0.5 * way)
        moves[is_near, -1] = (-gap * np.expm1(-length / way))[is_near]
        guess = self.curves.moved(at, moves)
        bounds = np.where(speed > 0, grid[-1], grid[0])
        guess = self.curves.with_mu(guess, np.where(lands, bounds, guess.mu))
        square = np.sign(speed)[:, None] * self.curves.fixing_mu(at)
        return guess, np.where(lands[:, None], square, at.weights * at.tangent), length

    def load(self, before: Points, after: Points, length: Array) -> Array:
        """Keep the turn of the curve small, and the changes in the rates and their slopes."""
        law = self.curves.system.law
        cosine = (before.weights * before.tangent * after.tangent).sum(axis=1)
        turn = np.arccos(np.minimum(cosine / before.length(after.tangent), 1)) / 0.3
        populations = [
            joined(at.x) if self.curves.free_size else at.x[:, :-1] for at in (before, after)
        ]
        old, new = (
            law.rate_values(n, at.p)[0] for n, at in zip(populations, (before, after), strict=True)
        )
        flows = (before.pace * before.units).sum(axis=1) / (1 + np.abs(before.x[:, -1]))
        sizes = np.maximum(np.abs(old), np.abs(new)) + 0.03 * flows[:, None]
        rates = np.nan_to_num(np.abs(new - old) / sizes)[:, 1:].max(axis=1, initial=0)
        load = np.maximum(turn, np.maximum(rates, self._slopes(before, after)) / _MOST_CHANGE)
        is_inside = (self._grid[0] <= after.mu) & (after.mu <= self._grid[-1])
        return np.where(is_inside & law.allows(populations[1], after.p), load, np.nan)

    def _slopes(self, before: Points, after: Points) -> Array:
        """Return the largest relative change in a row of the Jacobian of log y."""
        system, n = self.curves.system, self.curves.system.size
        inner = (system.pattern.rows < n) & (system.pattern.columns <= n)
        rows, columns = system.pattern.rows[inner], system.pattern.columns[inner]
        both = stacked([before, after])
        y = np.column_stack([both.units, np.ones(len(both.x))])
        entries = system.linearize(both.x, both.p).jacobian[:, inner] * y[:, columns] / y[:, rows]
        old, new = np.split(np.nan_to_num(entries) * (y[:, rows] > NEGLIGIBLE), 2)
        floor = before.pace / (1 + np.abs(before.x[:, -1:]))
        result = np.zeros(len(old))
        for i in range(len(old)):
            changes, sizes = (
                np.bincount(rows, np.abs(part), n) for part in (new[i] - old[i], old[i])
            )
            counts = np.minimum(before.units[i], after.units[i]) > NEGLIGIBLE
            result[i] = np.nan_to_num(changes / np.maximum(sizes, floor[i]))[counts].max()
        return result

    def taken(self, ids: Indices, before: Points, after: Points) -> Indices:
        for i, k in enumerate(ids.tolist()):
            self.points[k].append(after.rows([i]))
        gap, speed = np.abs(self._gaps(after)), np.abs(after.tangent[:, -1])
        unit = np.minimum(np.abs(after.mu) + after.weights[:, -1] ** -0.5, np.ptp(self._grid))
        # The parameter has come to rest, while some logarithm still runs off.
        rests = (speed < 1e-13 * unit + after.error[:, -1]) & (
            np.abs(after.mu - before.mu) < 1e-6 * unit
        )
        rests &= before.length(before.moves_to(after)) > 0.1
        size = after.tangent[:, -2]
        # It may also only tend to the end of the range.
        firsts = np.array([self.points[k][0].mu[0] for k in ids])
        is_at_end = (gap == 0) | ((gap < 3e-8 * np.abs(after.mu - firsts)) & (gap > 0.3 * speed))
        return first_end(
            [is_at_end, rests & (size < -1e-3), rests & (size > 1e-3), rests],
            [End.OUTSIDE, End.VANISHES, End.UNBOUNDED, End.BOUNDARY],
        )
