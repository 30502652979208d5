"""Call CasADi functions on batches of NumPy rows: interpreted at first, and compiled once hot."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.native.machine import LANES, SIGNATURE, Machine, padded

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
#: A CasADi matrix of symbols.
Symbolic: TypeAlias = Any

_BLOCKS = (256, 16, 4, 2, 1)
#: From this many points on, it pays to work on one entry of them all at a time.
MANY = 300
#: Compiling takes about as long as interpreting a function so many times, and a fixed number of
#: instructions more.
HOT, _FIXED_COST = 6_000, 3_000_000


def has_failed(buffer: Any, run: Callable[[], None]) -> bool:
    """Evaluate a function in its buffer, and put the failure of an integrator into words."""
    try:
        run()
    except RuntimeError as error:
        if "CVode" not in str(error):
            raise
        raise ConvergenceError(
            "a season cannot be integrated: the population grows without bound within it, or a "
            "rate has no value. Each process acts alone, so deaths do not hold back the births."
        ) from error
    return bool(buffer.ret())


class Compiler:
    """Counts the evaluations of a function, and compiles it once they have cost as much as that."""

    def __init__(self, function: Any, carried: int = 0) -> None:
        self._function, self._carried, self._uses = function, carried, 0
        size = function.n_instructions() if function.is_a("SXFunction") else 0
        self._cost = _FIXED_COST / (size + 20)
        self._machines: dict[tuple[int, bool], Machine | None] = {}

    def __call__(self, uses: int, lanes: int, varying: bool = True) -> Machine | None:
        """Note some evaluations that are about to be made; return machine code, if it is due."""
        self._uses += uses
        if (lanes, varying) not in self._machines and self._uses >= HOT * (1 + self._cost / 6000):
            self._machines[lanes, varying] = Machine.of(
                self._function, self._carried, lanes, varying
            )
        return self._machines.get((lanes, varying))


class Kernel:
    """A function from column vectors to column vectors, evaluated one row of input at a time."""

    def __init__(self, inputs: Sequence[Symbolic], outputs: Sequence[Symbolic]) -> None:
        joined = ca.densify(ca.vertcat(*outputs))
        self._functions = {1: ca.Function("kernel", [ca.vertcat(*inputs)], [joined])}
        self._width, self.compiler = joined.numel(), Compiler(self._functions[1])
        #: A buffer holds the work space of a call, and only a small one is worth keeping.
        self._is_small = self._functions[1].sz_w() < 10_000
        self._idle: dict[int, tuple[Any, Callable[[], None]]] = {}
        ends = np.cumsum([output.numel() for output in outputs])
        self._parts = [
            slice(end - out.numel(), end) for end, out in zip(ends, outputs, strict=True)
        ]

    def __call__(self, *inputs: Array) -> list[Array]:
        """Evaluate at one point (vectors) or at many (matrices with a row for each)."""
        count = len(inputs[0]) if inputs[0].ndim == 2 and self._width else 0
        if count >= 2 * LANES and (machine := self.compiler(count, LANES)):
            columns = np.concatenate(list(map(padded, inputs)))
            results = np.empty((self._width, columns.shape[1]))
            machine.advance(columns, columns, results)
            return [results[part, :count].T for part in self._parts]
        joined = np.ascontiguousarray(np.concatenate(inputs, axis=-1), dtype=float)
        result = np.empty((*joined.shape[:-1], self._width))
        if result.size:
            self._fill(joined.reshape(count or 1, -1), result.reshape(count or 1, -1))
        return [result[..., part] for part in self._parts]

    def bound(self, inputs: Array, outputs: Array, uses: int) -> Callable[[], None]:
        """Return a quick call that fills one vector from another, for about so many uses."""
        if machine := self.compiler(uses, 1):
            return machine.bound(inputs, outputs)
        buffer, run = self._functions[1].buffer()
        buffer.set_arg(0, inputs.data)
        buffer.set_res(0, outputs.data)
        return lambda _kept=buffer: run()  # type: ignore[misc]

    @cached_property
    def native(self) -> Any:
        """The function as a C pointer for one point, which calls the interpreter if it must."""
        if machine := self.compiler(10**12, 1):
            return machine.pointer
        size = self._functions[1].nnz_in(0)

        def interpreted(x: int, *rest: int) -> None:
            inputs, outputs = (
                np.ctypeslib.as_array((ctypes.c_double * length).from_address(address))
                for address, length in ((x, size), (rest[4], self._width))
            )
            self._fill(inputs[None], outputs[None])

        return SIGNATURE(interpreted)

    @cached_property
    def _integrates(self) -> bool:
        return any("Cvodes" in part.class_name() for part in self._functions[1].find_functions())

    def _fill(self, inputs: Array, outputs: Array) -> None:
        if self._integrates and not (known := ~np.isnan(inputs).any(axis=1)).all():
            # Arithmetic passes a NaN on, but an integrator would stop all rows for it.
            self._fill(inputs[known], rest := outputs[known])
            outputs[known], outputs[~known] = rest, np.nan
            return
        done = 0
        for block in _BLOCKS:
            if len(inputs) - done < block:
                continue
            if block not in self._functions:
                self._functions[block] = self._functions[1].map(block)
            # A buffer in use is taken out, which keeps a kernel safe to share between threads.
            buffer, run = self._idle.pop(block, None) or self._functions[block].buffer()
            while len(inputs) - done >= block:
                buffer.set_arg(0, inputs[done : done + block].data)
                buffer.set_res(0, outputs[done : done + block].data)
                if has_failed(buffer, run):
                    outputs[done : done + block] = np.nan
                done += block
            if self._is_small:
                self._idle[block] = buffer, run
            if done == len(inputs):
                break
