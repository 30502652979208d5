"""What expressions compute, and how they scale with the population."""

import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from lcgraph.expressions.tree import (
    COMPARISONS,
    ONE,
    RESHAPING,
    Expression,
    add,
    folder,
    node,
    number,
    parts_of,
    rebuilt,
)
from lcgraph.expressions.vectors import indices_in, numbers, numbers_in


class Arithmetic(ABC):
    """The operations that expressions are computed with: NumPy's, or others that mirror them."""

    #: Has exp, log, fmin and their like.
    library: ModuleType

    @abstractmethod
    def only_if(self, condition: Any, x: Any) -> Any:
        """Return x where the condition holds and zero elsewhere, even where x is NaN."""

    @abstractmethod
    def erf(self, x: Any) -> Any:
        """Return the error function."""

    @abstractmethod
    def reshaped(self, part: Expression, args: list[Any]) -> Any:
        """Compute one of the operations of `lcgraph.expressions.vectors`."""


class _Numpy(Arithmetic):
    library = np

    def only_if(self, condition: Any, x: Any) -> Any:
        return np.where(condition, x, 0.0)

    def erf(self, x: Any) -> Any:
        from scipy.special import erf

        return erf(x)

    def reshaped(self, part: Expression, args: list[Any]) -> Any:
        match part.op:
            case "numbers":
                return numbers_in(part)
            case "take":
                return args[0][indices_in(part)]
            case "stack":
                return np.concatenate(list(map(np.atleast_1d, args)))
        return np.bincount(indices_in(part), args[0], part.length)


NUMPY = _Numpy()
_COMPARE = dict(
    zip(COMPARISONS, (operator.lt, operator.le, operator.eq, operator.ge, operator.gt), strict=True)
)


def evaluator(
    leaf: Callable[[Expression], Any], arithmetic: Arithmetic, softness: Any = None
) -> Callable[[Expression], Any]:
    """Make a function that computes expressions; `leaf` gives the value of each leaf.

    A ``soft`` part is never nearer to zero than `softness`.
    """
    library, only_if = arithmetic.library, arithmetic.only_if
    chains = {"add": operator.add, "mul": operator.mul, "min": library.fmin, "max": library.fmax}

    def visit(part: Expression, args: list[Any]) -> Any:
        if part.op in RESHAPING:
            return arithmetic.reshaped(part, args)
        if not args:
            return leaf(part)
        if part.op in COMPARISONS:
            return 1.0 * _COMPARE[part.op](*args)
        match part.op:
            case "named" | "alias" | "mean" | "father" | "offspring" | "overall":
                return args[-1]
            case "soft":
                return args[0] if softness is None else library.hypot(args[0], softness)
            case "add" if found := _one_less_a_power(part):
                factor, power, rest = found
                return sum(map(fold, rest), factor * less_one(power))
            case "log" if part.uses_population and (excess := _excess_over_one(part.args[0])):
                return library.log1p(fold(excess))
            case "add" | "mul":
                return functools.reduce(chains[part.op], args)
            case "min" | "max":
                # fmin and fmax pass over NaN, which would hide a broken rate.
                broken = sum(only_if(1 - (arg <= math.inf), math.nan) for arg in args)
                return functools.reduce(chains[part.op], args) + broken
            case "pow":
                return args[0] ** args[1]
            case "ratio":
                return only_if(library.fabs(args[1]) > 0, args[0] / args[1])
            case "div" if part.args[1].uses_population:
                # A share of nobody, 0/0, is zero.
                is_known = library.fabs(args[0]) + library.fabs(args[1]) != 0
                return only_if(is_known, args[0] / args[1])
            case "div":
                return args[0] / args[1]
            case "is_zero":
                return 1.0 * (args[0] == 0)
            case "abs":
                return library.fabs(args[0])
            case "log10":
                return library.log(args[0]) / math.log(10)
            case "logistic":
                # The cut keeps the exponential and its derivatives from overflowing.
                broken = only_if(1 - (args[0] <= math.inf), math.nan)
                return 1 / (1 + library.exp(library.fmin(-args[0], 300.0))) + broken
            case "logit":
                return library.log(args[0] / (1 - args[0]))
            case "erf":
                return arithmetic.erf(args[0])
        return getattr(library, part.op)(args[0])

    def less_one(power: Expression) -> Any:
        if power.op == "exp":
            return library.expm1(fold(power.args[0]))
        base, exponent = power.args
        excess = _excess_over_one(base)
        logarithm = library.log1p(fold(excess)) if excess else library.log(fold(base))
        is_positive = fold(base) > 0
        precise = only_if(is_positive, library.expm1(fold(exponent) * logarithm))
        return precise + (1 - is_positive) * (fold(power) - 1)

    fold = folder(visit)
    return fold


def _excess_over_one(part: Expression) -> Expression | None:
    """Return u if the expression is 1 + u."""
    if part.op != "add" or part.args.count(ONE) != 1:
        return None
    return add(*(term for term in part.args if term is not ONE))


def _one_less_a_power(total: Expression) -> tuple[float, Expression, list[Expression]] | None:
    """Read a sum as factor × (power − 1) + the rest.

    As written, 1 − exp(−x) has no digits left in a sparse population, and a rate such as
    (1 − exp(−x)) / x would have false equilibria there.
    """
    for term in total.args:
        is_scaled = term.op == "mul" and len(term.args) == 2 and term.args[0].op == "number"
        factor, power = (term.args[0].value, term.args[1]) if is_scaled else (1.0, term)
        if power.op in ("exp", "pow") and power.uses_population and number(-factor) in total.args:
            rest = list(total.args)
            rest.remove(term)
            rest.remove(number(-factor))
            return factor, power, rest
    return None


def gross_forms(expressions: Iterable[Expression]) -> list[Expression]:
    """Turn differences into sums, to give the size that each expression has before it cancels."""

    def visit(part: Expression, args: list[Expression]) -> Expression:
        match part.op:
            case "number":
                return number(abs(part.value))
            case "numbers":
                return numbers(np.abs(numbers_in(part)))
            case "named" | "alias" | "soft":
                return args[-1]
            case "take" | "stack" | "group_sum":
                return rebuilt(part, args)
            case "add" if (found := _one_less_a_power(part)) and not found[2]:
                return part
            case "add" | "mul" | "min" | "max" | "sqrt":
                return node(part.op, tuple(args))
            case "div" | "ratio" | "pow":
                return node(part.op, (args[0], part.args[1]))
        return part

    return list(map(folder(visit), expressions))


def evaluate(expression: Expression, values: Mapping[str, float]) -> float | None:
    """Compute an expression from named values; None if it needs one that is not given."""
    leaves = [part for part in parts_of([expression]) if not part.args and part.op != "number"]
    if any(leaf.op not in ("name", "count") or leaf.value not in values for leaf in leaves):
        return None
    return float(computed(expression, lambda leaf: values[leaf.value]))


def computed(expression: Expression, value_of: Callable[[Expression], Any] | None = None) -> Any:
    """Compute a scalar or a vector with NumPy, given the value of each leaf that is no number."""

    def leaf(part: Expression) -> np.float64:
        return np.float64(part.value if part.op == "number" or not value_of else value_of(part))

    with np.errstate(all="ignore"):
        return evaluator(leaf, NUMPY)(expression)


def is_homogeneous(expressions: Iterable[Expression], degree: int) -> bool:
    """Tell whether each expression is multiplied by c**degree when every count is by c.

    The test is on the form, so the answer holds for all values of the parameters.
    """
    expressions = list(expressions)
    names = [part.value for part in parts_of(expressions) if part.op == "name"]
    # Exponents such as a and 1 - a are compared at values with no simple relation between them.
    generic = {name: 0.1 + 0.8 * (math.log(i + 2) ** 1.5 % 1) for i, name in enumerate(names)}

    def visit(part: Expression, degrees: list[float]) -> float:
        if not part.uses_population:
            return 0
        if not degrees:
            return 1
        match part.op:
            case "alias" | "take" | "group_sum" | "abs" | "father" | "offspring" | "overall":
                return degrees[0]
            case "is_zero":
                return 0
            case "mul":
                return sum(degrees)
            case "div" | "ratio":
                return degrees[0] - degrees[1]
            case "sqrt":
                return degrees[0] / 2
            case "pow" if (exponent := evaluate(part.args[1], generic)) is not None:
                return degrees[0] * exponent
            case "add" | "min" | "max" | "named" | "soft" | "mean" | "stack":
                # Zero has every degree, as in max(0, f - m).
                degrees = [d for d, arg in zip(degrees, part.args, strict=True) if arg.value != 0]
                common = degrees[0]
            case _:
                common = 0
        return common if all(abs(d - common) < 1e-12 for d in degrees) else math.nan

    degree_of = folder(visit)
    return all(abs(degree_of(expression) - degree) < 1e-12 for expression in expressions)
