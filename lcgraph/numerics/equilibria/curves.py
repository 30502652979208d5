"""Curves on which a `System` is at rest, given one more unknown μ.

There are two kinds. On a *curve of imposed loss*, each individual in some group of states is
removed at the rate μ, so the points with μ = 0 are the system's own equilibria. On a *branch*, μ is
one of the parameters.

Directions and distances are taken in (log(y + offset), s, μ), which has no favourite unit and
resolves rare states as well as common ones. The offset is zero unless a state holds far less than
others could supply to it. It lets a curve pass where a min or a max cuts that supply off.
Every function works on many points at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.evaluation.system import System
from lcgraph.numerics.spectra.linear import factorize, solve_stack

#: A frequency below this affects no other, and does not count in distances.
NEGLIGIBLE = 1e-30
_FLOOR = 1e-100


class Points(NamedTuple):
    """Points on curves, a row for each."""

    x: Array
    mu: Array
    p: Array
    #: The states that bear an imposed loss.
    group: Mask
    #: The direction of the curve, of length 1.
    tangent: Array
    #: The weight of each coordinate's square in a distance.
    weights: Array
    #: The rounding error of each coordinate.
    error: Array
    #: The rate at which each state turns over, per individual.
    pace: Array
    offset: Array

    @classmethod
    def guessed(cls, x: Array, mu: Array, p: Array, group: Mask | None = None) -> "Points":
        """Make points that have yet to be brought onto their curves."""
        blank = np.zeros((len(x), x.shape[1] + 1))
        group = np.zeros(x[:, :-1].shape, dtype=bool) if group is None else group
        parts = (blank.copy() for _ in range(3))
        return cls(x.copy(), mu.copy(), p.copy(), group, *parts, *np.zeros((2, *group.shape)))

    @property
    def units(self) -> Array:
        """The change in each frequency for a unit move."""
        return self.x[:, :-1] + self.offset

    @property
    def slopes(self) -> Array:
        """The change in each frequency along the tangent."""
        return self.units * self.tangent[:, :-2]

    def rows(self, which: Mask | Indices | list[int] | slice) -> "Points":
        """Select some of the points."""
        if not isinstance(which, np.ndarray):
            return Points._make([part[which] for part in self])
        places = which.nonzero()[0] if which.dtype == bool else which
        return Points._make([part.take(places, axis=0) for part in self])

    def put(self, which: Mask | Indices, others: "Points") -> None:
        """Overwrite some of the points."""
        for part, new in zip(self, others, strict=True):
            part[which] = new

    def copy(self) -> "Points":
        """Return points that share no memory with these."""
        return Points._make(part.copy() for part in self)

    def reversed(self) -> "Points":
        """Face the other way along the curves."""
        return self._replace(tangent=-self.tangent)

    def length(self, moves: Array) -> Array:
        """Measure a move from each point."""
        return np.asarray(np.sqrt((self.weights * moves**2).sum(axis=1)))

    def moves_to(self, others: "Points") -> Array:
        """Return the move from each point to another."""
        ratios = (others.x[:, :-1] + self.offset + _FLOOR) / (self.units + _FLOOR)
        return np.column_stack(
            [np.log(ratios), others.x[:, -1] - self.x[:, -1], others.mu - self.mu]
        )


def stacked(parts: list[Points]) -> Points:
    """Join sets of points."""
    return Points(*map(np.concatenate, zip(*parts, strict=True)))


class Curves:
    """Newton's method for the curves of a system. Without `free_size` the log size is held.

    With the `place` of a parameter, they are its branches over a range of some `width`.
    """

    def __init__(
        self, system: System, free_size: bool, place: int | None = None, width: float = np.inf
    ) -> None:
        self.system, self.free_size, self.place, self._width = system, free_size, place, width
        pattern, n = system.pattern, system.size
        # The system's Jacobian gains a column for μ, and a row that keeps a point on a plane.
        self._size = size = pattern.size + 1
        dynamic, last = np.arange(n + 1), size - 1
        self._columns_of_moves = np.append(dynamic, last)
        parts = [
            pattern.rows * size + pattern.columns,
            dynamic * (size + 1),
            np.arange(last) * size + last,
            last * size + self._columns_of_moves,
        ]
        self._flat = np.unique(np.concatenate(parts))
        self._jacobian, self._diagonal, self._column, self._row = (
            np.searchsorted(self._flat, part) for part in parts
        )
        self._rows, self._columns = np.divmod(self._flat, size)
        self._row_starts = np.searchsorted(self._rows, np.arange(size))
        self._generic = np.random.default_rng(0).uniform(0.5, 1.5, n)

    def moved(self, at: Points, moves: Array) -> Points:
        """Return the points at the ends of some moves."""
        return self._placed(at, np.exp(np.clip(moves[:, :-2], -200, 200)), moves)

    def _placed(self, at: Points, factors: Array, moves: Array) -> Points:
        x, y = at.x.copy(), at.x[:, :-1] * factors + at.offset * (factors - 1)
        y[y < 1e-13 * at.offset] = 0
        # A type that fades must not underflow, since it could not then come back.
        is_kept = (at.x[:, :-1] > 0) & (at.offset < NEGLIGIBLE)
        x[:, :-1] = np.maximum(y / y.sum(axis=1, keepdims=True), _FLOOR * is_kept)
        x[:, -1] += moves[:, -2]
        return self.with_mu(at._replace(x=x), at.mu + moves[:, -1])

    def with_mu(self, at: Points, mu: Array) -> Points:
        """Change μ, and with it the parameter that it stands for."""
        p = at.p
        if self.place is not None:
            p = p.copy()
            p[:, self.place] = mu
        return at._replace(mu=mu, p=p)

    def fixing_mu(self, at: Points) -> Array:
        """Return the normal of the planes on which μ is constant."""
        normal = np.zeros_like(at.tangent)
        normal[:, -1] = 1
        return normal

    @np.errstate(all="ignore")
    def corrected(
        self, guess: Points, normal: Array, tolerance: float = 1e-6, iterations: int = 8
    ) -> tuple[Points, Mask]:
        """Move each guess within a plane onto its curve, and tell where that succeeded.

        The tangents point to the side of the `normal`. The error that remains is about the square
        of the `tolerance`.
        """
        result, found = guess.copy(), np.zeros(len(guess.x), dtype=bool)
        active, at = np.arange(len(guess.x)), guess
        for _ in range(iterations if len(active) else 0):
            at, step = self.newton(at, normal[active])
            counts = at.weights > 0
            sizes = np.sqrt(at.weights)
            is_regular = np.where(counts, at.error * sizes, 0).max(axis=1) < 1e-3
            excess = np.where(counts, (np.abs(step) - at.error) * sizes, 0).max(axis=1)
            excess[~(is_regular & np.isfinite(at.mu + at.tangent.sum(axis=1)))] = np.nan
            done, going = excess < tolerance, (excess >= tolerance) & (excess < 1e6)
            if done.any():
                result.put(active[done], at.rows(done))
                found[active[done]] = True
            if not going.any():
                break
            if not going.all():
                active, at = active[going], at.rows(going)
        return result, found

    def relaxed(self, guess: Points, normal: Array) -> tuple[Points, Mask]:
        """Do as `corrected` from far off, by implicit Euler steps that grow ever longer."""
        shift = self.system.linearize(guess.x, guess.p).turnover.sum(axis=1)
        for _ in range(20):
            guess, shift = self.newton(guess, normal, shift)[0], shift / 4
        return self.corrected(guess, normal, iterations=12)

    def newton(self, at: Points, normal: Array, shift: Array | None = None) -> tuple[Points, Array]:
        """Take one step, and return the new points with the step."""
        n = self.system.size
        at, values, right = self._linearized(at)
        if shift is not None:
            values[:, self._diagonal] -= shift[:, None]
        values[:, self._row] = normal
        solutions = self._solve(*self._scaled(at, values, right))
        step, tangent, error = solutions[:, self._columns_of_moves].transpose(2, 0, 1)
        step[~normal[:, :-1].any(axis=1), -1] = 0
        step[:, n] = np.clip(step[:, n], -3, 3)
        at = at._replace(tangent=tangent / at.length(tangent)[:, None], error=np.abs(error))
        if self.place is None:  # the errors in the terms of a loss may have cancelled by chance
            bearers = at.units * at.group
            pace = (at.pace * bearers).sum(axis=1) / bearers.sum(axis=1) + self.system.discrete
            at.error[:, -1] = np.fmax(at.error[:, -1], 2 * self.system.precision * pace)
        return self._placed(at, np.maximum(1 + step[:, :n], 0.03), step), step

    def _linearized(self, at: Points) -> tuple[Points, Array, Array]:
        """Return the points with their scales, the nonzeros, and three right-hand sides.

        The sides give the Newton step, the tangent, and the effect of rounding.
        """
        system, n, y = self.system, self.system.size, at.x[:, :-1]
        here, inflow = system.linearize(at.x, at.p), system.gross_inflow(at.x, at.p)
        values, right = np.zeros((len(y), len(self._flat))), np.zeros((len(y), self._size, 3))
        values[:, self._jacobian] = here.jacobian
        right[:, : n + 1, 0], right[:, -1, 1] = -here.change, 1
        turnover = np.maximum(here.turnover, inflow)
        rates = np.maximum(np.abs(values[:, self._diagonal[:n]]), turnover.sum(axis=1)[:, None])
        rates += np.abs(at.mu[:, None]) * at.group
        offset = np.fmax(0.03 * inflow / rates - y, 0)
        # An empty state that nothing feeds is held, so that no rounding reaches it.
        offset[(y == 0) & (here.change[:, :n] <= 0)] = 0
        units, weights = y + offset, np.zeros_like(at.weights)
        counts = units > NEGLIGIBLE
        weights[:, :n] = counts * np.minimum(1, 2 / counts.sum(axis=1, keepdims=True))
        weights[:, n] = self.free_size
        if self.place is None:
            # The system's own growth rate does not know of the loss, so it is corrected here.
            share = (y * at.group).sum(axis=1) / y.sum(axis=1)
            loss = at.mu[:, None] * (at.group - share[:, None])
            right[:, :n, 0] += loss * y
            right[:, n, 0] += at.mu * share
            values[:, self._diagonal[:n]] -= loss
            values[:, self._column[:n]] = -y * at.group
            turnover += np.abs(at.mu[:, None]) * y * at.group
        else:
            values[:, self._column] = push = system.parameter_slope(at.x, at.p, self.place)
            # A unit of distance is a change in the parameter that changes the rates by their size.
            effects = np.abs(push[:, :n]) / turnover * (1 + np.abs(at.x[:, -1:]))
            effect = np.where(np.isfinite(effects) & counts, effects, 0).max(axis=1)
            weights[:, -1] = (effect + 1 / self._width) ** 2
        # Near the curve the equations are taken per individual, so that the tangent is exact
        # along the number of a rare type, on which nothing depends.
        is_near = np.abs(right[:, :n, 0]) < 1e-3 * turnover
        values[:, self._diagonal[:n]] += is_near * right[:, :n, 0] / (units + _FLOOR)
        right[:, :n, 2] = 4 * system.precision * turnover * self._generic
        pace = np.where(units > 0, turnover / units, 0)
        return at._replace(weights=weights, pace=pace, offset=offset), values, right

    def _scaled(self, at: Points, values: Array, right: Array) -> tuple[Array, Array]:
        """Change to logarithms of y, take out what is held, and bring the rows to one scale."""
        n, units = self.system.size, np.ones((len(values), self._size))
        units[:, :n] = at.units
        is_held = units == 0
        is_held[:, n] = not self.free_size
        factors = units[:, self._columns]
        factors[:, self._row] = 1
        values *= factors
        values[is_held[:, self._rows] | is_held[:, self._columns]] = 0
        values[:, self._diagonal] += is_held[:, : n + 1]
        right[is_held] = 0
        sizes = np.add.reduceat(np.abs(values) * (self._columns <= n), self._row_starts, axis=1)
        flows = at.pace * units[:, :n]
        sizes[:, :n] = np.maximum(sizes[:, :n], flows)
        sizes[:, n] += flows.sum(axis=1)
        if self.place is not None:
            sizes[:, -1] += np.abs(values[:, -1]) / np.sqrt(at.weights[:, -1])
        sizes[:, -1] += np.abs(values[:, -1]) * (sizes[:, -1] == 0)
        sizes[sizes == 0] = 1
        return values / sizes[:, self._rows], right / sizes[:, :, None]

    def _solve(self, values: Array, right: Array) -> Array:
        size, result = self._size, np.full_like(right, np.nan)
        usable = np.flatnonzero(np.isfinite(values.sum(axis=1) + right.sum(axis=(1, 2))))
        if not self.system.pattern.is_dense:
            order = self.system.pattern.order
            order = None if order is None else np.append(order, size - 1)
            for i in usable:
                matrix = sparse.csc_array((values[i], (self._rows, self._columns)), (size, size))
                matrix.eliminate_zeros()
                result[i] = factorize(matrix, order)[0](right[i])
            return result
        for first in range(0, len(usable), count := 1 + 2**22 // size**2):
            rows = usable[first : first + count]
            matrices = np.zeros((len(rows), size * size))
            matrices[:, self._flat] = values[rows]
            result[rows] = solve_stack(matrices.reshape(-1, size, size), right[rows])
        return result

    def between(self, first: Points, last: Points, share: Array) -> tuple[Points, Mask]:
        """Find the point of each curve at some share of the way between two neighbours."""
        guess = self.moved(first, share[:, None] * first.moves_to(last))
        return self.corrected(guess, first.weights * first.tangent, 1e-11, 10)

    def located(self, first: Points, last: Points, test: Callable[[Points], float]) -> Points:
        """Find where a function changes its sign between two single points (Illinois method)."""
        ends, values = [first, last], [test(first), test(last)]
        best, side = min(zip(map(abs, values), ends, strict=True), key=lambda pair: pair[0]), -1
        span = np.inf
        for _ in range(100):
            span, longer = ends[0].length(ends[0].moves_to(ends[1])).item(), span
            is_noise = longer <= span < 1000 * self.system.precision
            if not values[0] * values[1] < 0 or span < 1e-13 or is_noise:
                break
            share = np.clip([values[0] / (values[0] - values[1])], 1e-6, 1 - 1e-6)
            point, (is_found,) = self.between(ends[0], ends[1], share)
            if not is_found:  # the curve crosses another here, and Newton's method is singular
                return self.moved(ends[0], share[:, None] * ends[0].moves_to(ends[1]))
            value = test(point)
            if abs(value) <= best[0] or np.abs(share - 0.5) < 0.49:
                best = abs(value), point
            side, before = int(value * values[1] > 0), side
            ends[side], values[side] = point, value
            values[1 - side] /= 1 + (side == before)
        return best[1]
