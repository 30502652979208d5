"""Compile the loops with Numba, and let them call the machine code of a model's rates."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, **more: bool) -> F:
    """Compile a function that allocates nothing, and keep it on disk if that can be written."""
    options = {"nogil": True, "_nrt": False, "error_model": "numpy", **more}
    try:
        return numba.njit(cache=True, **options)(function)  # type: ignore[no-any-return]
    except RuntimeError:
        return numba.njit(**options)(function)  # type: ignore[no-any-return]


def inlined(function: F) -> F:
    """Compile a function into its callers, which saves handing over the tables in a hot loop."""
    return compiled(function, forceinline=True)


@intrinsic  # type: ignore[untyped-decorator]
def evaluate(_: Any, address: Any, inputs: Any, outputs: Any, offset: Any) -> Any:
    """Call a function of `native.translation` for one point, writing from an offset on."""

    def write(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = (
            context.make_array(signature.args[k])(context, builder, args[k]).data for k in (1, 2)
        )
        zero, one = (ir.Constant(ir.IntType(64), value) for value in (0, 1))
        values = [x, one, x, one, zero, builder.gep(y, [args[3]]), one, zero, one, one]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return numba.void(numba.int64, inputs, outputs, numba.int64), write
