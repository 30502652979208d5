"""Expressions of the population, which users ask of results."""

from collections.abc import Collection

import numpy as np

from lcgraph.compilers.binding import Binder
from lcgraph.errors import InputError, UndefinedError, located, unknown
from lcgraph.expressions.evaluation import is_homogeneous
from lcgraph.expressions.parsing import NAME, Rate, expression
from lcgraph.expressions.tree import Expression, node, parts_of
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
