"""Apply a CasADi function to its own result, many times over."""

from typing import Any

import casadi as ca
import numpy as np

from lcgraph.numerics.evaluation.kernel import Array, Compiler, Kernel, Symbolic, has_failed
from lcgraph.numerics.native.machine import LANES, padded

_RUNS = (1024, 32, 1)


class Recurrence:
    """state → state′, with parameters p."""

    def __init__(self, state: Symbolic, p: Symbolic, following: Symbolic) -> None:
        following = ca.densify(following)
        self._step = ca.Function("step", [state, p], [following])
        self._kernel = Kernel([state, p], [following])
        joined = ca.Function("step", [ca.vertcat(state, p)], [following])
        self._compiler = Compiler(joined, state.numel())
        self._runs: dict[int, Any] = {}

    def follow(self, path: Array, p: Array) -> None:
        """Fill each row of a path from the one before; p is a vector, or a row for each step."""
        steps, done, p = len(path) - 1, 0, np.ascontiguousarray(p, dtype=float)
        if machine := self._compiler(steps, 1, p.ndim == 2):
            return machine.follow(path, p)
        for length in _RUNS:
            if steps - done < length:
                continue
            if length not in self._runs:
                self._runs[length] = self._step.mapaccum(length)
            buffer, evaluate = self._runs[length].buffer()
            settings = np.tile(p, length) if p.ndim == 1 else p
            while steps - done >= length:
                buffer.set_arg(0, path[done].data)
                buffer.set_arg(1, (settings if p.ndim == 1 else p[done : done + length]).data)
                buffer.set_res(0, path[done + 1 : done + 1 + length].data)
                if has_failed(buffer, evaluate):
                    path[done + 1 : done + 1 + length] = np.nan
                done += length

    def __call__(self, state: Array, p: Array, steps: int) -> Array:
        """Return a state and those after it."""
        path = np.empty((steps + 1, len(state)))
        path[0] = state
        self.follow(path, p)
        return path

    def many(self, x: Array, p: Array, skip: int, steps: int = 0) -> Array:
        """Advance each row of x with its row of p; return (row, step, entry) from `skip` on."""
        if machine := self._compiler(len(x) * (skip + steps), LANES, False):
            columns, settings = padded(x), padded(p)
            paths = np.empty((steps + 1, *columns.shape))
            paths[0] = columns
            if skip:
                machine.advance(columns, settings, paths[0], skip)
            if steps:
                machine.advance(paths[0], settings, paths[1:], steps)
            return paths[:, :, : len(x)].transpose(2, 0, 1)
        paths = np.empty((len(x), steps + 1, x.shape[1]))
        for step in range(skip + steps + 1):
            x = self._kernel(x, p)[0] if step else x
            paths[:, max(step - skip, 0)] = x
        return paths
