"""Run the instruction list of a CasADi function as NumPy operations, on many points at once.

CasADi's interpreter pays for each instruction at each point; NumPy pays once for all the points.
"""

import itertools
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def _if_else_zero(condition: Array, x: Array, out: Array) -> None:
    out[:] = np.where(condition, x, 0.0)


def _twice(x: Array, out: Array) -> None:
    np.add(x, x, out)


_OPERATIONS: dict[int, Any] = {
    getattr(ca, f"OP_{name}"): operation
    for name, operation in {
        "ADD": np.add,
        "SUB": np.subtract,
        "MUL": np.multiply,
        "DIV": np.divide,
        "NEG": np.negative,
        "INV": np.reciprocal,
        "SQ": np.square,
        "TWICE": _twice,
        "SQRT": np.sqrt,
        "POW": np.power,
        "CONSTPOW": np.power,
        "EXP": np.exp,
        "EXPM1": np.expm1,
        "LOG": np.log,
        "LOG1P": np.log1p,
        "SIN": np.sin,
        "COS": np.cos,
        "TANH": np.tanh,
        "HYPOT": np.hypot,
        "FABS": np.abs,
        "SIGN": np.sign,
        "FMIN": np.fmin,
        "FMAX": np.fmax,
        "LT": np.less,
        "LE": np.less_equal,
        "EQ": np.equal,
        "NE": np.not_equal,
        "NOT": np.logical_not,
        "AND": np.logical_and,
        "OR": np.logical_or,
        "IF_ELSE_ZERO": _if_else_zero,
    }.items()
}
_MAX_INSTRUCTIONS = 30_000

#: An operation with the numbers of its operands and, last, of its result.
_Instruction = tuple[Callable[..., Any], tuple[int, ...]]


class Program:
    """A function of one vector, as operations on numbered values; the inputs come first."""

    def __init__(self, function: Any) -> None:
        self.inputs = self.values = function.nnz_in(0)
        self.outputs = [0] * function.nnz_out(0)
        self.constants: dict[int, float] = {}
        self.instructions: list[_Instruction] = []
        self._plans: dict[int, tuple[list[_Instruction], list[_Instruction], int]] = {}
        held: dict[int, int] = {}  # the value in each of CasADi's registers
        for k in range(function.n_instructions()):
            op = function.instruction_id(k)
            reads, writes = function.instruction_input(k), function.instruction_output(k)
            if op == ca.OP_OUTPUT:
                self.outputs[writes[1]] = held[reads[0]]
            elif op == ca.OP_INPUT:
                held[writes[0]] = reads[1]
            else:
                if op == ca.OP_CONST:
                    self.constants[self.values] = function.instruction_constant(k)
                else:
                    operands = (*(held[register] for register in reads), self.values)
                    self.instructions.append((_OPERATIONS[op], operands))
                held[writes[0]] = self.values
                self.values += 1

    @classmethod
    def of(cls, function: Any) -> "Program | None":
        """Translate a function, unless it is too long or does more than arithmetic."""
        if not function.is_a("SXFunction") or function.n_instructions() > _MAX_INSTRUCTIONS:
            return None
        try:
            return cls(function)
        except KeyError:
            return None

    def bind(self, inputs: Array, outputs: Array, varying: int | None = None) -> Callable[[], None]:
        """Return a call that fills `outputs` from `inputs`, whose columns are the points.

        What depends on none of the first `varying` inputs is computed now, once for all calls.
        """
        varying = self.inputs if varying is None else varying
        if varying not in self._plans:
            self._plans[varying] = self._plan(varying)
        once, always, scratch = self._plans[varying]
        constants = map(np.array, self.constants.values())
        rows = [*inputs, *outputs, *constants, *np.empty((scratch, inputs.shape[1]))]

        def bound(instructions: list[_Instruction]) -> Callable[[], None]:
            calls = [(operation, itemgetter(*places)(rows)) for operation, places in instructions]

            def run() -> None:
                with np.errstate(all="ignore"):
                    for operation, arguments in calls:
                        operation(*arguments)

            return run

        bound(once)()
        return bound(always)

    def _plan(self, varying: int) -> tuple[list[_Instruction], list[_Instruction], int]:
        """Give each value a row: among the inputs, the outputs, the constants or the scratch."""
        first = self.inputs + len(self.outputs)
        row = {value: value for value in range(self.inputs)}
        row |= {value: first + k for k, value in enumerate(self.constants)}
        home = {value: self.inputs + k for k, value in enumerate(self.outputs)}
        last_use = {v: i for i, (_, operands) in enumerate(self.instructions) for v in operands}
        changes, unused = set(range(varying)), itertools.count(first + len(self.constants))
        once: list[_Instruction] = []
        always: list[_Instruction] = []
        scratch: set[int] = set()
        spare: list[int] = []  # few rows, used over and over, stay in the cache
        for i, (operation, (*operands, result)) in enumerate(self.instructions):
            if changes.isdisjoint(operands):
                row[result] = next(unused)
            else:
                spare += (row[v] for v in set(operands) if v in scratch and last_use[v] == i)
                changes.add(result)
                if result in home:
                    row[result] = home[result]
                else:
                    row[result] = spare.pop() if spare else next(unused)
                    scratch.add(result)
            places = tuple(row[value] for value in (*operands, result))
            (always if result in changes else once).append((operation, places))
        for place, value in enumerate(self.outputs, self.inputs):
            if row[value] != place:
                always.append((np.copyto, (place, row[value])))
        return once, always, next(unused) - first - len(self.constants)
