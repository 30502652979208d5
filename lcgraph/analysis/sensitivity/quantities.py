"""What a sensitivity is of, as a symbolic function of the state and the parameters."""

from collections.abc import Collection
from typing import Any, NamedTuple

import casadi as ca

from lcgraph.analysis.census import sexed_head_counts
from lcgraph.analysis.harvest import symbolic_yield
from lcgraph.analysis.observables import named_or_observable
from lcgraph.errors import InputError
from lcgraph.expressions.evaluation import is_homogeneous
from lcgraph.expressions.parsing import Rate
from lcgraph.expressions.tree import Expression
from lcgraph.graph.graph import Selection, names_in
from lcgraph.model.compiled import Core
from lcgraph.numerics.derivatives.kinks import Kink, kinks_in, rate_kinks
from lcgraph.numerics.evaluation.bridge import times
from lcgraph.numerics.evaluation.kernel import Symbolic


class Quantity(NamedTuple):
    """A named quantity or an expression, with the stages that it is taken over."""

    what: str | Expression
    stages: tuple[str, ...] | None

    @classmethod
    def of(
        cls, core: Core, given: Rate, stages: Selection | None, names: Collection[str]
    ) -> "Quantity":
        """Read what a user has asked for."""
        what = named_or_observable(core, given, names)
        if stages is not None and what not in ("sex_ratio", "harvest_yield"):
            raise InputError('stages= is for "sex_ratio" and "harvest_yield".')
        return cls(what, None if stages is None else names_in(stages))

    @property
    def is_by_state(self) -> bool:
        """Whether it is a vector, with an entry for each state."""
        return self.what in ("structure", "frequencies", "abundance", "reproductive_value")


def _symbols(core: Core) -> tuple[Symbolic, Symbolic]:
    return ca.SX.sym("x", len(core.states) + 1), ca.SX.sym("p", len(core.graph.parameters))


def _values(core: Core, parts: list[Expression], n: Symbolic, p: Symbolic) -> Symbolic:
    scope = core.census.scope(parts)
    return scope.symbolic(parts, times(scope.weights, n), p)


def _population(what: Expression, x: Symbolic, sized: bool) -> Symbolic:
    return x[:-1] * ca.exp(x[-1]) if sized and not is_homogeneous([what], 0) else x[:-1]


def state_function(core: Core, quantity: Quantity, sized: bool) -> Any:
    """Make the function (x, p) → the quantity: of numbers if `sized`, else of frequencies."""
    x, p = _symbols(core)
    y, size = x[:-1], ca.exp(x[-1])
    match quantity.what:
        case Expression():
            value = _values(core, [quantity.what], _population(quantity.what, x, sized), p)
        case "abundance":
            value = y * size
        case "sex_ratio":
            males, females = (
                ca.dot(heads, y) for heads in sexed_head_counts(core, quantity.stages)
            )
            value = males / (males + females)
        case "harvest_yield":
            value = symbolic_yield(core, x, p, quantity.stages)
            value = value * size if sized else value / ca.dot(core.census.head_count(None), y)
        case _:
            value = y
    return ca.Function("quantity", [x, p], [value])


def kink_function(core: Core, quantity: Quantity, sized: bool) -> tuple[list[Kink], Any]:
    """Return the kinks of a model and a quantity, with the function (x, p) → their parts."""
    what = quantity.what
    own = kinks_in([what] if isinstance(what, Expression) else [])
    if not own and not kinks_in(core.rates):
        return [], None
    x, p = _symbols(core)
    kinks, values = rate_kinks(core.law, x, p)
    if isinstance(what, Expression):
        parts = [part for kink in own for part in kink]
        values = ca.vertcat(values, _values(core, parts, _population(what, x, sized), p))
    return kinks + own, ca.Function("kinks", [x, p], [ca.densify(values)])
