"""Iterate discrete `LawOfMotion`, in frequencies and log size as `System` holds them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from lcgraph.numerics.evaluation.kernel import MANY, Array, Kernel, Mask, Symbolic
from lcgraph.numerics.evaluation.law import LawOfMotion
from lcgraph.numerics.evaluation.system import just_inside

_RUNS = (1024, 32, 1)
_POINTS_AT_ONCE = 2048


class _Recurrence:
    """Runs state → state' many times within CasADi, keeping every state."""

    def __init__(self, state: Symbolic, p: Symbolic, following: Symbolic) -> None:
        self._step = ca.Function("step", [state, p], [ca.densify(following)])
        self._runs: dict[int, Any] = {}

    def __call__(self, state: Array, p: Array, steps: int) -> Array:
        path = np.empty((steps + 1, len(state)))
        path[0], done = state, 0
        for length in _RUNS:
            if steps - done < length:
                continue
            if length not in self._runs:
                self._runs[length] = self._step.mapaccum(length)
            buffer, evaluate = self._runs[length].buffer()
            settings = np.tile(p, length) if p.ndim == 1 else p
            while steps - done >= length:
                part = settings if p.ndim == 1 else np.ascontiguousarray(p[done : done + length])
                buffer.set_arg(0, path[done].data)
                buffer.set_arg(1, part.data)
                buffer.set_res(0, path[done + 1 : done + 1 + length].data)
                evaluate()
                if buffer.ret():
                    path[done + 1 : done + 1 + length] = np.nan
                done += length
        return path


class Stepper:
    """The map x → x'. An empty vector has frequencies 0 and log size −∞.

    A step that takes a watched expression out of its range gives a log size of NaN, for good.
    """

    def __init__(self, law: LawOfMotion) -> None:
        self._law = law
        self.precision = law.precision
        self._x = law.symbols.sym("x", law.size + 1)
        self._p = law.symbols.sym("p", len(law.scope.parameters))
        self._smooth, checked = self._step(guarded=True)
        stays_empty = 0 if law.is_open else self._x[-1] == -np.inf
        self._following = ca.if_else(stays_empty, self._x, checked)

    def _step(self, *, guarded: bool) -> tuple[Symbolic, Symbolic]:
        """Return x' without and with the test of the watched expressions."""
        law, (y, s) = self._law, self._law.framed(self._x)
        scale = law.scale(s)
        step = law.through_phases(y, scale, self._p, clip=True, guarded=guarded)
        total = ca.sum1(step.vectors[-1])
        shares = step.vectors[-1] * (1 / (total + (total == 0) if guarded else total))
        size = s + ca.log(total)
        lower, upper = law.limits
        holds = ca.logic_and(lower <= step.watched, step.watched <= upper)
        failure = ca.if_else(ca.sum1(holds) < len(lower), np.nan, 0) if len(lower) else 0
        return ca.vertcat(shares, size), ca.vertcat(shares, size + failure)

    @cached_property
    def _fast(self) -> Symbolic:
        """The step without guards for empty states. Where they matter it gives NaN."""
        return self._following if self._law.has_flows else ca.cse(self._step(guarded=False)[1])

    @cached_property
    def _recurrences(self) -> list[_Recurrence]:
        return [_Recurrence(self._x, self._p, step) for step in (self._fast, self._following)]

    def run(self, x: Array, p: Array, steps: int) -> Array:
        """Return x and the states after it; p is a vector, or a row for each step."""
        fast, guarded = self._recurrences
        path = fast(x, p, steps)
        if not np.isfinite(path[-1]).all():
            last = max(int(np.argmin(np.isfinite(path).all(axis=1))) - 1, 0)
            path[last:] = guarded(path[last], p if p.ndim == 1 else p[last:], steps - last)
        return path

    @cached_property
    def _kernels(self) -> list[Kernel]:
        return [Kernel([self._x, self._p], [step]) for step in (self._fast, self._following)]

    def run_many(self, x: Array, p: Array, skip: int, steps: int) -> Array:
        """Advance each row of x with its row of p, and return the states from step `skip` on."""
        paths = np.full((len(x), steps + 1, x.shape[1]), np.nan)
        for kernel in self._kernels:
            unfinished = np.flatnonzero(~np.isfinite(paths[:, -1]).all(axis=1))
            for first in range(0, len(unfinished), _POINTS_AT_ONCE):
                rows = unfinished[first : first + _POINTS_AT_ONCE]
                paths[rows] = _run_together(kernel, x[rows], p[rows], skip, steps)
        return paths

    @cached_property
    def _jacobian(self) -> Kernel:
        options = {"allow_reverse": not self._law.has_flows}
        return Kernel([self._x, self._p], [ca.vec(ca.jacobian(self._smooth, self._x, options).T)])

    def jacobians(self, x: Array, p: Array) -> Array:
        """Return dx'/dx at each row of x, taken just inside the positive cone."""
        (flat,) = self._jacobian(just_inside(x), np.tile(p, (len(x), 1)))
        return flat.reshape(len(x), x.shape[1], x.shape[1])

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
        run = _Recurrence(state, self._p, ca.vertcat(self._following, *columns, *stretches))
        first = np.random.default_rng(0).normal(size=(count, size)) * free
        current = np.concatenate([x, first.ravel(), np.zeros(count)])
        kept, parts = np.r_[:size, len(current) - count : len(current)], []
        for done in range(0, steps, 8192):
            path = run(current, p, min(8192, steps - done))
            current = path[-1]
            parts.append(path[1:, kept])
        result = np.vstack(parts)
        return np.vstack([x, result[:, :size]]), result[:, size:]


def _run_together(kernel: Kernel, x: Array, p: Array, skip: int, steps: int) -> Array:
    size = x.shape[1]
    paths = np.empty((steps + 1, size, len(x)))
    # Two arrays of state and parameters write into each other in turn.
    arrays = [np.vstack([x.T, p.T]).copy() for _ in range(2)]

    def bound(source: Array, target: Array) -> Callable[[], None]:
        if len(x) >= MANY and kernel.program:
            return kernel.program.bind(source, target[:size], varying=size)
        return lambda: np.copyto(target[:size], kernel(source.T)[0].T)

    advance = bound(*arrays), bound(*arrays[::-1])
    for step in range(skip + steps + 1):
        if step >= skip:
            paths[step - skip] = arrays[step % 2][:size]
        advance[step % 2]()
    return paths.transpose(2, 0, 1)


def first_invalid(path: Array) -> int | None:
    """Return the first row of a run that could not be computed, if any."""
    if path[-1, -1] < np.inf:
        return None
    return int(np.argmin(path[:, -1] < np.inf))
