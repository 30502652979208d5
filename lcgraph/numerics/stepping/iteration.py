"""Iterate discrete `LawOfMotion`, in frequencies and log size as `System` holds them."""

from functools import cached_property

import casadi as ca
import numpy as np

from lcgraph.numerics.evaluation.kernel import Array, Kernel, Mask, Symbolic
from lcgraph.numerics.evaluation.law import LawOfMotion
from lcgraph.numerics.evaluation.recurrence import Recurrence
from lcgraph.numerics.evaluation.system import just_inside


class Stepper:
    """The map x → x'. An empty vector has frequencies 0 and log size −∞.

    A step that takes a watched expression out of its range gives a log size of NaN, for good.
    """

    def __init__(self, law: LawOfMotion) -> None:
        self._law = law
        self.precision = law.precision
        self._x = law.symbols.sym("x", law.size + 1)
        self._p = law.symbols.sym("p", len(law.scope.parameters))

    @cached_property
    def _guarded(self) -> tuple[Symbolic, Symbolic]:
        return self._step(guarded=True)

    @property
    def _smooth(self) -> Symbolic:
        return self._guarded[0]

    @cached_property
    def _following(self) -> Symbolic:
        stays_empty = 0 if self._law.is_open else self._x[-1] == -np.inf
        return ca.if_else(stays_empty, self._x, self._guarded[1])

    def _step(self, *, guarded: bool, sized: bool = True) -> tuple[Symbolic, Symbolic]:
        """Return x' without and with the test of the watched expressions.

        Unless `sized`, the last entry is the growth in this step, which needs no logarithm.
        """
        law, (y, s) = self._law, self._law.framed(self._x)
        scale = law.scale(s)
        step = law.through_phases(y, scale, self._p, clip=True, guarded=guarded)
        total = ca.sum1(step.vectors[-1])
        shares = step.vectors[-1] * (1 / (total + (total == 0) if guarded else total))
        size = s + ca.log(total)
        lower, upper = law.limits
        holds = ca.logic_and(lower <= step.watched, step.watched <= upper)
        failure = ca.if_else(ca.sum1(holds) < len(lower), np.nan, 0) if len(lower) else 0
        if not sized:  # a failure stays, even where the growth is finite again
            size = total + ca.if_else(self._x[-1] > 0, 0, np.nan)
        return ca.vertcat(shares, size), ca.vertcat(shares, size + failure)

    @cached_property
    def _fast(self) -> Recurrence:
        """The step without guards for empty states. Where they matter it gives NaN."""
        if self._law.has_flows:
            return self._safe
        return Recurrence(self._x, self._p, ca.cse(self._step(guarded=False)[1]))

    @cached_property
    def _safe(self) -> Recurrence:
        return Recurrence(self._x, self._p, self._following)

    @cached_property
    def _sizeless(self) -> Recurrence:
        return Recurrence(self._x, self._p, ca.cse(self._step(guarded=False, sized=False)[1]))

    def follow(self, path: Array, p: Array) -> None:
        """Fill each row of a path from the one before; p is a vector, or a row for each step."""
        self._fast.follow(path, p)
        if not np.isfinite(path[-1]).all():
            last = max(int(np.argmin(np.isfinite(path).all(axis=1))) - 1, 0)
            self._safe.follow(path[last:], p if p.ndim == 1 else p[last:])

    def run(self, x: Array, p: Array, steps: int) -> Array:
        """Return x and the states that `follow` it."""
        path = np.empty((steps + 1, len(x)))
        path[0] = x
        self.follow(path, p)
        return path

    def run_many(self, x: Array, p: Array, skip: int, steps: int) -> Array:
        """Advance each row of x with its row of p, and return the states from step `skip` on.

        Where size does not matter, it may be counted from any level.
        """
        if self._law.scaled or self._law.has_flows:
            paths = self._fast.many(x, p, skip, steps)
        else:
            paths = self._sizeless.many(
                np.column_stack([x[:, :-1], np.ones(len(x))]), p, skip, steps
            )
            with np.errstate(all="ignore"):
                paths[..., -1] = np.log(paths[..., -1]).cumsum(axis=1)
        if len(rows := np.flatnonzero(~np.isfinite(paths[:, -1]).all(axis=1))):
            paths[rows] = self._safe.many(x[rows], p[rows], skip, steps)
        return paths

    @cached_property
    def _jacobian(self) -> Kernel:
        options = {"allow_reverse": not self._law.has_flows}
        return Kernel([self._x, self._p], [ca.vec(ca.jacobian(self._smooth, self._x, options).T)])

    def jacobians(self, x: Array, p: Array) -> Array:
        """Return dx'/dx at each row of x, taken just inside the positive cone."""
        (flat,) = self._jacobian(just_inside(x), np.tile(p, (len(x), 1)))
        return flat.reshape(len(x), x.shape[1], x.shape[1])

    def size_slopes(self, path: Array, p: Array) -> Array:
        """Return the derivative of the last log size by the parameters of each step.

        The path has the state before each step. The adjoint is carried back along it.
        """
        size, given = path.shape[1], ca.vertcat(self._x, self._p)
        carried = self._law.symbols.sym("adjoint", given.numel())
        back = Recurrence(carried, given, ca.jtimes(self._smooth, given, carried[:size], True))
        last = np.eye(1, given.numel(), size - 1)[0]
        return back(last, np.hstack([just_inside(path), p])[::-1].copy(), len(p))[:0:-1, size:]

    def run_with_tangents(
        self, x: Array, p: Array, free: Mask, alternates: Mask, count: int, steps: int
    ) -> tuple[Array, Array]:
        """Run with `count` orthonormal tangent vectors; return the states and the log stretches.

        The vectors keep to the `free` entries, and out of a state that `alternates` while empty.
        """
        size, symbol = len(x), self._law.symbols.sym
        frame, unused = symbol("frame", size * count), symbol("stretches", count)
        images = ca.jtimes(self._smooth, self._x, ca.reshape(frame, size, count))
        is_closed = (self._following == 0) * np.append(alternates, False).astype(float)
        is_open = (1 - is_closed) * free.astype(float)
        columns: list[Symbolic] = []
        stretches = []
        for k in range(count):  # Gram-Schmidt
            column = images[:, k] * is_open
            for other in columns:
                column -= ca.dot(other, column) * other
            length = ca.norm_2(column)
            columns.append(column / (length + 1e-300))
            stretches.append(ca.log(length))
        state = ca.vertcat(self._x, frame, unused)
        run = Recurrence(state, self._p, ca.vertcat(self._following, *columns, *stretches))
        first = np.random.default_rng(0).normal(size=(count, size)) * free
        current = np.concatenate([x, first.ravel(), np.zeros(count)])
        kept, parts = np.r_[:size, len(current) - count : len(current)], []
        for done in range(0, steps, 8192):
            path = run(current, p, min(8192, steps - done))
            current = path[-1]
            parts.append(path[1:, kept])
        result = np.vstack(parts)
        return np.vstack([x, result[:, :size]]), result[:, size:]


def first_invalid(path: Array) -> int | None:
    """Return the first row of a run that could not be computed, if any."""
    if path[-1, -1] < np.inf:
        return None
    return int(np.argmin(path[:, -1] < np.inf))
