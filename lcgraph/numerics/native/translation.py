"""Write the instruction list of a CasADi function as a loop in LLVM's language.

Every operation is the one that CasADi's interpreter does, in the same order, with no fast-math and
with the C library's own functions. So the two give the same bits, and a run may pass from one to
the other at any step.
"""

import struct
from typing import Any

import casadi as ca

#: The functions of the C library, with their numbers of arguments.
LIBRARY = dict.fromkeys(["exp", "expm1", "log", "log1p", "sin", "cos", "tanh", "erf"], 1)
LIBRARY |= {"pow": 2, "hypot": 2}

_CALLS = {getattr(ca, f"OP_{name.upper()}"): name for name in LIBRARY} | {ca.OP_CONSTPOW: "pow"}
_INTRINSICS = {ca.OP_SQRT: "sqrt", ca.OP_FABS: "fabs", ca.OP_FMIN: "minnum", ca.OP_FMAX: "maxnum"}
_ARITHMETIC = {ca.OP_ADD: "fadd", ca.OP_SUB: "fsub", ca.OP_MUL: "fmul", ca.OP_DIV: "fdiv"}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_ARGUMENTS = "ptr %x, i64 %x.row, ptr %p, i64 %p.row, i64 %p.step, ptr %y, i64 %y.row, i64 %y.step"


class Unsupported(Exception):
    """The function does something that has no translation."""


def translate(function: Any, carried: int, lanes: int, varying: bool) -> str:
    """Write ``run(x, x_row, p, p_row, p_step, y, y_row, y_step, points, steps)``.

    The function's inputs are `carried` rows of x and then the rows of p, and its outputs go to the
    rows of y. At each step the first outputs become the carried inputs. Points lie side by side,
    and `lanes` of them are computed at once. Unless p is `varying` from step to step, what depends
    on it alone is computed before the steps.
    """
    return _Writer(carried, lanes, varying).module(function)


class _Writer:
    def __init__(self, carried: int, lanes: int, varying: bool) -> None:
        self._carried, self._lanes, self._varying = carried, lanes, varying
        self._type = "double" if lanes == 1 else f"<{lanes} x double>"
        self._flag = "i1" if lanes == 1 else f"<{lanes} x i1>"
        self._suffix = "f64" if lanes == 1 else f"v{lanes}f64"
        self._before: list[str] = []
        self._loop: list[str] = []
        self._lines, self._count = self._loop, 0
        self._zero, self._one = self._constant(0), self._constant(1)

    def _constant(self, value: float) -> str:
        bits = "0x" + struct.pack(">d", value).hex().upper()
        return bits if self._lanes == 1 else f"splat (double {bits})"

    def _emit(self, text: str) -> str:
        self._count += 1
        self._lines.append(f"%v{self._count} = {text}")
        return f"%v{self._count}"

    def _address(self, base: str, name: str, row: int) -> str:
        offset = row if self._lanes == 1 else self._emit(f"mul i64 %{name}.row, {row}")
        return self._emit(f"getelementptr double, ptr {base}, i64 {offset}")

    def _load(self, base: str, name: str, row: int) -> str:
        return self._emit(f"load {self._type}, ptr {self._address(base, name, row)}, align 8")

    def _test(self, how: str, a: str, b: str) -> str:
        return self._emit(f"fcmp {how} {self._type} {a}, {b}")

    def _select(self, flag: str, a: str, b: str) -> str:
        return self._emit(f"select {self._flag} {flag}, {self._type} {a}, {self._type} {b}")

    def _call(self, name: str, args: list[str]) -> str:
        if self._lanes == 1:
            return self._emit(
                f"call double @lcgraph_{name}({', '.join(f'double {a}' for a in args)})"
            )
        result = self._zero
        for lane in range(self._lanes):
            each = (self._emit(f"extractelement {self._type} {a}, i32 {lane}") for a in args)
            value = self._emit(
                f"call double @lcgraph_{name}({', '.join(f'double {a}' for a in each)})"
            )
            result = self._emit(f"insertelement {self._type} {result}, double {value}, i32 {lane}")
        return result

    def _operation(self, op: int, args: list[str]) -> str:
        kind, a, b, zero, one = self._type, args[0], args[-1], self._zero, self._one
        if op in _ARITHMETIC:
            return self._emit(f"{_ARITHMETIC[op]} {kind} {a}, {b}")
        if op in _COMPARISONS:
            return self._select(self._test(_COMPARISONS[op], a, b), one, zero)
        if op in _INTRINSICS:
            listed = ", ".join(f"{kind} {each}" for each in args)
            return self._emit(f"call {kind} @llvm.{_INTRINSICS[op]}.{self._suffix}({listed})")
        if op in _CALLS:
            return self._call(_CALLS[op], args)
        match op:
            case ca.OP_NEG:
                return self._emit(f"fneg {kind} {a}")
            case ca.OP_SQ | ca.OP_TWICE:
                return self._emit(f"{'fmul' if op == ca.OP_SQ else 'fadd'} {kind} {a}, {a}")
            case ca.OP_INV:
                return self._emit(f"fdiv {kind} {one}, {a}")
            case ca.OP_IF_ELSE_ZERO:
                return self._select(self._test("une", a, zero), b, zero)
            case ca.OP_NOT:
                return self._select(self._test("oeq", a, zero), one, zero)
            case ca.OP_AND | ca.OP_OR:
                first, second = (self._test("une", each, zero) for each in args)
                both = self._emit(
                    f"{'and' if op == ca.OP_AND else 'or'} {self._flag} {first}, {second}"
                )
                return self._select(both, one, zero)
            case ca.OP_SIGN:
                rest = self._select(self._test("ogt", a, zero), one, a)
                return self._select(self._test("olt", a, zero), self._constant(-1), rest)
        raise Unsupported

    def _body(self, function: Any) -> list[str]:
        """Write the instructions, and return the value of each output."""
        outputs, held = [self._zero] * function.nnz_out(0), {}
        #: The values that change from step to step.
        changing = {f"%s{i}" for i in range(self._carried)}
        for k in range(function.n_instructions()):
            op, writes = function.instruction_id(k), function.instruction_output(k)
            if op == ca.OP_CONST:
                held[writes[0]] = self._constant(function.instruction_constant(k))
                continue
            reads = function.instruction_input(k)
            if op == ca.OP_OUTPUT:
                outputs[writes[1]] = value = held[reads[0]]
                self._lines = self._loop
                address = self._address("%y.now", "y", writes[1])
                self._loop.append(f"store {self._type} {value}, ptr {address}, align 8")
            elif op == ca.OP_INPUT and reads[1] < self._carried:
                held[writes[0]] = f"%s{reads[1]}"
            else:
                args = [] if op == ca.OP_INPUT else [held[register] for register in reads]
                changes = self._varying or not changing.isdisjoint(args)
                self._lines = self._loop if changes else self._before
                if op == ca.OP_INPUT:
                    value = self._load(
                        "%p.now" if changes else "%p.here", "p", reads[1] - self._carried
                    )
                else:
                    value = self._operation(op, args)
                held[writes[0]] = value
                if changes:
                    changing.add(value)
        return outputs

    def module(self, function: Any) -> str:
        outputs, kind = self._body(function), self._type
        self._lines = self._before
        starts = [self._load("%x.here", "x", i) for i in range(self._carried)]
        lines = [
            *(
                f"declare double @lcgraph_{n}({', '.join(['double'] * k)}) nounwind memory(none)"
                for n, k in LIBRARY.items()
            ),
            f"define void @run({_ARGUMENTS}, i64 %points, i64 %steps) nounwind {{",
            "entry:\nbr label %block\nblock:",
            "%point = phi i64 [0, %entry], [%point.next, %end]",
            *(f"%{a}.here = getelementptr double, ptr %{a}, i64 %point" for a in "xpy"),
            *self._before,
            "br label %loop\nloop:",
            "%step = phi i64 [0, %block], [%step.next, %loop]",
            *(f"%{a}.now = phi ptr [%{a}.here, %block], [%{a}.next, %loop]" for a in "py"),
            *(
                f"%s{i} = phi {kind} [{x}, %block], [{outputs[i]}, %loop]"
                for i, x in enumerate(starts)
            ),
            *self._loop,
            *(f"%{a}.next = getelementptr double, ptr %{a}.now, i64 %{a}.step" for a in "py"),
            "%step.next = add i64 %step, 1\n%more = icmp slt i64 %step.next, %steps",
            "br i1 %more, label %loop, label %end\nend:",
            f"%point.next = add i64 %point, {self._lanes}\n%left = icmp slt i64 %point.next, "
            "%points",
            "br i1 %left, label %block, label %exit\nexit:\nret void\n}",
        ]
        return "\n".join(lines)
