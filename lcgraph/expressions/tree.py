"""The expression type and the constructors that keep it in a normal form."""

from __future__ import annotations

import math
import numbers
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from lcgraph.errors import InputError, LimitError
from lcgraph.expressions.printing import LATEX, TEXT

MAX_DEPTH = 100
MAX_SIZE = 1_000_000

#: Leaves that stand for numbers of individuals.
POPULATION = ("count", "total", "pool", "local", "weighted")
#: The operations of `lcgraph.expressions.vectors`, which set their own lengths.
RESHAPING = ("numbers", "take", "stack", "group_sum")
COMPARISONS = ("<", "<=", "==", ">=", ">")

T = TypeVar("T")


class Expression:
    """An immutable rate expression. Make one with `lcgraph.expression`.

    Expressions combine with each other and with numbers by ``+ - * / **``. Two that are written
    alike are equal.

    Examples
    --------
    >>> import lcgraph as lg
    >>> sons = lg.expression("k") * lg.expression("s_1") / 2
    >>> print(sons)
    k * s_1 / 2
    >>> print(sons.latex())
    \\frac{k \\, s_{1}}{2}
    """

    __slots__ = (
        "__weakref__",
        "args",
        "depth",
        "has_vectors",
        "length",
        "op",
        "size",
        "uses_population",
        "value",
    )

    #: ``number``, ``name``, ``count``, ``total`` and ``pool`` are leaves and carry a `value`.
    #: ``missing`` is an unknown entry of a matrix, and its `value` says which.
    #: ``named`` is a definition: it prints as its `value` and computes as its one argument.
    #: ``ratio`` is a division that is zero where its denominator is. ``soft`` is its argument, a
    #: number of individuals that an integrator may keep away from zero. ``alias`` prints as its
    #: first argument and computes as its second, an equal form that is safer in floating point.
    #: ``mean``, ``father`` and ``overall`` say whose values and counts their argument takes, and
    #: ``level`` is an individual's level on the axis that it names. The compiler replaces all four.
    #: ``local`` is the leaf in its `value`, counted in one patch, and ``weighted`` a count of
    #: individuals with a weight for each kind. ``is_zero`` is 1 or 0.
    op: str
    args: tuple[Expression, ...]
    value: Any
    depth: int
    size: int
    uses_population: bool
    #: The number of entries, and whether any part has several.
    length: int
    has_vectors: bool

    def __init__(self, *_: object) -> None:
        raise InputError('make an expression with lcgraph.expression("...").')

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("expressions are immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return node, (self.op, self.args, self.value)

    def __repr__(self) -> str:
        return TEXT.write(self)

    def latex(self) -> str:
        """Write the expression as LaTeX mathematics."""
        return LATEX.write(self)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def __add__(self, other: Expression | float) -> Expression:
        return add(self, other)

    def __radd__(self, other: float) -> Expression:
        return add(other, self)

    def __sub__(self, other: Expression | float) -> Expression:
        return add(self, multiply(-1, other))

    def __rsub__(self, other: float) -> Expression:
        return add(other, -self)

    def __mul__(self, other: Expression | float) -> Expression:
        return multiply(self, other)

    def __rmul__(self, other: float) -> Expression:
        return multiply(other, self)

    def __truediv__(self, other: Expression | float) -> Expression:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expression:
        return apply("div", other, self)

    def __pow__(self, other: Expression | float) -> Expression:
        return apply("pow", self, other)

    def __rpow__(self, other: float) -> Expression:
        return apply("pow", other, self)

    def __neg__(self) -> Expression:
        return multiply(-1, self)


# Each distinct expression exists once, so equality and hashing are identity and a part that is
# used many times is computed once.
_existing: weakref.WeakValueDictionary[tuple[Any, ...], Expression] = weakref.WeakValueDictionary()
_lock = threading.RLock()


def node(op: str, args: tuple[Expression, ...] = (), value: Any = None) -> Expression:
    """Return the one expression with these parts, without simplifying."""
    key = (op, args, value)
    with _lock:
        found = _existing.get(key)
        if found is not None:
            return found
        depth = 1 + max((arg.depth for arg in args), default=0)
        size = 1 if op == "named" or op in RESHAPING else 1 + sum(arg.size for arg in args)
        if depth > MAX_DEPTH or size > MAX_SIZE:
            raise too_large()
        made = object.__new__(Expression)
        uses_population = op in POPULATION or any(arg.uses_population for arg in args)
        for field, content in (
            ("op", op),
            ("args", args),
            ("value", value),
            ("depth", depth),
            ("size", size),
            ("uses_population", uses_population),
            ("length", _length(op, args, value)),
            ("has_vectors", op in RESHAPING or any(arg.has_vectors for arg in args)),
        ):
            object.__setattr__(made, field, content)
        _existing[key] = made
        return made


def _length(op: str, args: tuple[Expression, ...], value: Any) -> int:
    match op:
        case "numbers" | "take":
            return len(value) // 8
        case "stack":
            return sum(arg.length for arg in args)
        case "group_sum":
            return int(value[1])
    return max((arg.length for arg in args), default=1)


def too_large() -> LimitError:
    """Make the error for an expression beyond the limits."""
    return LimitError(
        f"an expression may be nested {MAX_DEPTH} deep and have {MAX_SIZE:,} parts; simplify it."
    )


def finite(value: object, what: str = "a number") -> float:
    """Return `value` as a float, refusing NaN, infinities, booleans and non-numbers."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a real number, not {value!r}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{what} must be finite, not {result}.")
    return result


def number(value: Expression | float) -> Expression:
    """Wrap a number; pass an expression through."""
    if isinstance(value, Expression):
        return value
    return node("number", value=finite(value) + 0.0)  # adding zero turns -0.0 into 0.0


ZERO = number(0)
ONE = number(1)


def _flatten(op: str, parts: Iterable[Expression | float]) -> Iterator[Expression]:
    for part in map(number, parts):
        yield from part.args if part.op == op else (part,)


def add(*parts: Expression | float) -> Expression:
    """Sum, keeping the order of the terms and dropping zeros."""
    terms = tuple(term for term in _flatten("add", parts) if term is not ZERO)
    if all(term.op == "number" for term in terms):
        return number(sum(term.value for term in terms))
    return terms[0] if len(terms) == 1 else node("add", terms)


def multiply(*parts: Expression | float) -> Expression:
    """Product, with all numbers gathered into one leading coefficient."""
    flat = list(_flatten("mul", parts))
    coefficient = math.prod(part.value for part in flat if part.op == "number")
    factors = [part for part in flat if part.op != "number"]
    if not factors or coefficient == 0:
        return number(coefficient)
    if coefficient != 1:
        if len(factors) == 1 and factors[0].op == "ratio":
            top, bottom = factors[0].args
            size = node("ratio", (multiply(abs(coefficient), top), bottom))
            return size if coefficient > 0 else node("mul", (number(-1), size))
        factors.insert(0, number(coefficient))
    return factors[0] if len(factors) == 1 else node("mul", tuple(factors))


def apply(op: str, *parts: Expression | float) -> Expression:
    """Apply any operation."""
    if op == "add":
        return add(*parts)
    if op == "mul":
        return multiply(*parts)
    args = tuple(map(number, parts))
    if op in ("div", "ratio", "pow") and args[1] is ONE:
        return args[0]
    if op == "pow" and args[1] is ZERO:
        return ONE
    if op == "ratio" and args[0] is ZERO:
        return ZERO
    return node(op, args)


def rebuilt(part: Expression, args: Sequence[Expression]) -> Expression:
    """Return an expression with other arguments."""
    if tuple(args) == part.args:
        return part
    return apply(part.op, *args) if part.value is None else node(part.op, tuple(args), part.value)


def weighted_sum(weights: Mapping[Expression, float]) -> Expression:
    """Sum weight × term, written as -(a + b) when every weight is negative."""
    # Weights such as 49 × (1/49) have been rounded on the way.
    weights = {
        term: round(w) if abs(w - round(w)) < 4e-16 * abs(w) else w for term, w in weights.items()
    }
    if len(weights) > 1 and all(weight < 0 for weight in weights.values()):
        return -add(*(multiply(-weight, term) for term, weight in weights.items()))
    return add(*(multiply(weight, term) for term, weight in weights.items()))


def folder(visit: Callable[[Expression, list[T]], T]) -> Callable[[Expression], T]:
    """Make a function that works from the leaves up, visiting each distinct part once."""
    done: dict[Expression, T] = {}

    def fold(part: Expression) -> T:
        if part not in done:
            done[part] = visit(part, list(map(fold, part.args)))
        return done[part]

    return fold


def substituter(replace: Callable[[Expression], Expression]) -> Callable[[Expression], Expression]:
    """Make a function that passes every leaf and definition through `replace`."""

    def visit(part: Expression, args: list[Expression]) -> Expression:
        result = rebuilt(part, args)
        return replace(result) if part.op == "named" or not args else result

    return folder(visit)


def parts_of(expressions: Iterable[Expression]) -> list[Expression]:
    """List every distinct part, each after its own parts."""
    found: list[Expression] = []
    fold = folder(lambda part, _: found.append(part))
    for expression in expressions:
        fold(expression)
    return found
