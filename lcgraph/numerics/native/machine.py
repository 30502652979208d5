"""Compile a translated function with llvmlite, and run it across the cores."""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgraph.numerics.native.translation import LIBRARY, Unsupported, translate
from lcgraph.progress import notice

Array = NDArray[np.float64]

#: The points in one vector instruction. LLVM splits them where a processor's vectors are shorter.
LANES = 8
MAX_INSTRUCTIONS = 60_000
#: A batch function this long is not optimized. It then compiles in a quarter of the time and runs
#: half as fast, which the linear algebra on its results hides.
UNOPTIMIZED = 5000
#: The instructions in one native call, which cannot be interrupted: some hundredths of a second.
_AT_ONCE = 20_000_000
SIGNATURE = ctypes.CFUNCTYPE(
    None, *(ctypes.c_void_p if kind == "p" else ctypes.c_int64 for kind in "pipiipiiii")
)
_lock = threading.Lock()


@functools.cache
def _llvm() -> Any:
    """Set LLVM up for this processor; None where there is none to be had."""
    try:
        from llvmlite import binding as llvm

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        symbols = {f"lcgraph_{name}": getattr(library, name) for name in LIBRARY}
        if sys.platform == "win32":  # a large stack frame calls this
            symbols["__chkstk"] = ctypes.CDLL("ntdll")["__chkstk"]
    except (ImportError, OSError, AttributeError):
        return None
    for name, function in symbols.items():
        llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    return llvm


def can_compile() -> bool:
    """Tell whether this platform has llvmlite, and may run what it makes."""
    return _llvm() is not None


def thread_count() -> int:
    """Return the cores that may be used: all, or as many as OMP_NUM_THREADS allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, int(limit) if limit.isdigit() else cores or 1)


def across_threads(work: Callable[[int], object], count: int) -> None:
    """Do some short, independent tasks. An interruption waits only for those under way."""
    if count == 1 or (threads := min(count, thread_count())) == 1:
        for k in range(count):
            work(k)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        for future in [pool.submit(work, k) for k in range(count)]:
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)


class Machine:
    """The machine code of one function; see `translate`. It is freed with this object."""

    def __init__(self, function: Any, carried: int, lanes: int, varying: bool) -> None:
        self._carried, self._lanes, self._size = carried, lanes, function.n_instructions()
        llvm, text = _llvm(), translate(function, carried, lanes, varying)
        opt = int(lanes == 1 or carried > 0 or self._size < UNOPTIMIZED)
        with _lock:
            target = llvm.Target.from_default_triple().create_target_machine(
                llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=opt, jit=True
            )
            # A context keeps every constant that it has seen, so each function has its own.
            self._context = llvm.create_context()
            self._engine = llvm.create_mcjit_compiler(
                llvm.parse_assembly(text, self._context), target
            )
            self._engine.finalize_object()
        self.pointer = SIGNATURE(self._engine.get_function_address("run"))

    def __del__(self) -> None:
        if hasattr(self, "_engine"):
            self._engine.close()  # before its context

    @classmethod
    def of(cls, function: Any, carried: int, lanes: int, varying: bool) -> "Machine | None":
        """Compile a function, unless it is too long or does more than arithmetic."""
        if not function.is_a("SXFunction") or function.n_instructions() > MAX_INSTRUCTIONS:
            return None
        if function.n_instructions() > 5000:
            notice("compiling the model to machine code")
        try:
            return cls(function, carried, lanes, varying) if _llvm() else None
        except Unsupported:
            return None

    def bound(self, inputs: Array, outputs: Array) -> Callable[[], None]:
        """Return a call that fills one vector from another."""
        x, y = inputs.ctypes.data, outputs.ctypes.data
        return functools.partial(self.pointer, x, 1, x + 8 * self._carried, 1, 0, y, 1, 0, 1, 1)

    def follow(self, path: Array, p: Array) -> None:
        """Fill each row of a path from the one before; p is a vector, or a row for each step."""
        stride, most = p.shape[-1] * (p.ndim - 1), 1 + _AT_ONCE // self._size
        for done in range(0, len(path) - 1, most):
            x, y, own = (
                path[done].ctypes.data,
                path[done + 1].ctypes.data,
                p.ctypes.data + 8 * stride * done,
            )
            self.pointer(
                x, 1, own, 1, stride, y, 1, path.shape[1], 1, min(most, len(path) - 1 - done)
            )

    def advance(self, x: Array, p: Array, y: Array, steps: int = 1) -> None:
        """Take the columns of x some steps on, into y: as (row, point), or (step, row, point).

        The number of points must be a multiple of `LANES`.
        """
        count, keeps = y.shape[-1], y.ndim == 3
        # Each task takes some points, and enough of them to outweigh the start of a thread.
        width = min(count, max(256, _AT_ONCE // (2 * self._size * steps) // LANES * LANES))
        most = 1 + _AT_ONCE // (self._size * width)

        def part(times: range, k: int) -> None:
            first = k * width
            for done in times:
                source = x if not done else y[done - 1] if keeps else y
                arrays = source, p, y[done] if keeps else y
                (x_at, x_row), (p_at, p_row), (y_at, y_row) = (
                    (a.ctypes.data + 8 * first, a.strides[0] // 8) for a in arrays
                )
                sizes = min(width, count - first), min(most, steps - done)
                self.pointer(
                    x_at, x_row, p_at, p_row, 0, y_at, y_row, keeps * y.strides[0] // 8, *sizes
                )

        for done in range(0, steps, 8 * most):
            times = range(done, min(done + 8 * most, steps), most)
            across_threads(functools.partial(part, times), -(-count // width))


def padded(rows: Array) -> Array:
    """Turn a row for each point into a column, and repeat the last up to a multiple of `LANES`."""
    result = np.empty((rows.shape[1], -(-len(rows) // LANES) * LANES))
    result[:, : len(rows)], result[:, len(rows) :] = rows.T, rows[-1:].T
    return result
