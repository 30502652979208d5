"""Call CasADi functions on batches of NumPy rows without conversions."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from lcgraph.numerics.evaluation.vectorized import Program

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
#: A CasADi matrix of symbols.
Symbolic: TypeAlias = Any

_BLOCKS = (256, 16, 1)
#: From this many points on, NumPy is faster than CasADi's interpreter.
MANY = 300


class Kernel:
    """A function from column vectors to column vectors, evaluated one row of input at a time."""

    def __init__(self, inputs: Sequence[Symbolic], outputs: Sequence[Symbolic]) -> None:
        joined = ca.densify(ca.vertcat(*outputs))
        self._functions = {1: ca.Function("kernel", [ca.vertcat(*inputs)], [joined])}
        self._width = joined.numel()
        ends = np.cumsum([output.numel() for output in outputs])
        self._parts = [
            slice(end - out.numel(), end) for end, out in zip(ends, outputs, strict=True)
        ]

    def __call__(self, *inputs: Array) -> list[Array]:
        """Evaluate at one point (vectors) or at many (matrices with a row for each)."""
        if inputs[0].ndim == 2 and len(inputs[0]) >= MANY and self.program:
            columns = np.ascontiguousarray(np.concatenate([part.T for part in inputs]), dtype=float)
            results = np.empty((self._width, columns.shape[1]))
            self.program.bind(columns, results)()
            return [results[part].T for part in self._parts]
        joined = np.ascontiguousarray(np.concatenate(inputs, axis=-1), dtype=float)
        result = np.empty((*joined.shape[:-1], self._width))
        if result.size:
            self._fill(np.atleast_2d(joined), np.atleast_2d(result))
        return [result[..., part] for part in self._parts]

    @cached_property
    def program(self) -> Program | None:
        """The same function for NumPy, if it can be translated."""
        return Program.of(self._functions[1])

    def _fill(self, inputs: Array, outputs: Array) -> None:
        done = 0
        for block in _BLOCKS:
            if len(inputs) - done < block:
                continue
            if block not in self._functions:
                self._functions[block] = self._functions[1].map(block)
            # A buffer for each call keeps a kernel safe to share between threads.
            buffer, run = self._functions[block].buffer()
            while len(inputs) - done >= block:
                buffer.set_arg(0, inputs[done : done + block].data)
                buffer.set_res(0, outputs[done : done + block].data)
                run()
                if buffer.ret():
                    outputs[done : done + block] = np.nan
                done += block
