"""Expressions of the population, which users ask of results."""

from collections.abc import Collection, Sequence

import numpy as np

from lcgraph.compilers.binding import Binder
from lcgraph.errors import InputError, UndefinedError, located, unknown
from lcgraph.expressions.evaluation import is_homogeneous
from lcgraph.expressions.parsing import NAME, Rate, expression
from lcgraph.expressions.tree import Expression, node, parts_of, substituter
from lcgraph.graph.validation import resolver
from lcgraph.model.compiled import Core
from lcgraph.numerics.evaluation.kernel import Array


def observable(core: Core, given: Rate) -> Expression:
    """Read an expression of the parameters and the state, or just the label of a state."""
    if isinstance(given, str) and given in core.census.index:
        return node("count", value=given)
    if not isinstance(given, str | Expression):
        raise InputError(f"expected a state or an expression of the state, not {given!r}.")
    with located(f"expression {str(given)[:60]!r}"):
        result = Binder(core.kinds).general(resolver(core.graph)(expression(given)))
        core.census.check_counts([result])
        for part in parts_of([result]):
            if part.op == "name" and part.value not in core.graph.parameters:
                raise InputError(
                    f"every genotype has its own {part.value!r}; name one, or use mean(...)."
                )
    return result


def read_conditions(core: Core, given: Rate | Sequence[Rate] | None) -> list[Expression]:
    """Read inequalities of the state, as expressions that they require not to be negative."""
    males = node("total", value=("male",))
    ratio = males / node("total", value=("male", "female"))
    is_free = all(
        "sex_ratio" not in names for names in (core.graph.parameters, core.graph.definitions)
    )
    named = substituter(lambda leaf: ratio if is_free and leaf.value == "sex_ratio" else leaf)
    result = []
    for each in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        whole = named(expression(each))  # type: ignore[arg-type]
        for link in whole.args if whole.op == "mul" else [whole]:
            if link.op not in ("<", "<=", ">=", ">"):
                raise InputError(
                    f"a condition is an inequality, such as 'sex_ratio >= 0.3', not {str(each)!r}."
                )
            left, right = (observable(core, side) for side in link.args)
            result.append(left - right if ">" in link.op else right - left)
    return result


def named_or_observable(core: Core, given: Rate, names: Collection[str]) -> str | Expression:
    """Read one of the names of some results, or else an `observable`."""
    if isinstance(given, str) and given in names:
        return given
    try:
        return observable(core, given)
    except InputError:
        if isinstance(given, str) and NAME.fullmatch(given) and not core.graph.is_all_own(given):
            raise unknown(
                "quantity", given, [*names, *core.labels, *core.graph.parameters]
            ) from None
        raise


def observe(core: Core, quantity: Expression, x: Array, p: Array, *, sized: bool) -> Array:
    """Evaluate at each row of x: on numbers if `sized`, and otherwise on frequencies."""
    n = x[:, :-1]
    if sized and not is_homogeneous([quantity], 0):
        if x[:, -1].max(initial=0) > np.log(np.finfo(float).max):
            raise UndefinedError("the numbers pass 1e308; ask for a ratio, such as f2 / total().")
        n = n * np.exp(x[:, -1:])
    (values,) = core.census.kernel([quantity])(n, np.broadcast_to(p, (len(x), p.shape[-1])))
    return values[:, 0]
