"""A parameter's course through time, written as a formula."""

import math
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from lcgraph.errors import InputError, unknown, warn
from lcgraph.expressions.evaluation import computed
from lcgraph.expressions.parsing import expression
from lcgraph.expressions.tree import COMPARISONS, Expression, node, number, parts_of, substituter
from lcgraph.graph.validation import resolver
from lcgraph.model.model import Model, core_of
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.stepping.explicit import TIME

_TIME = node("name", value=TIME)


class Formula:
    """A function of ``t`` (or ``time``) and ``pi``, and of a model's parameters, which come first.

    `others` are the parameters that have courses of their own.
    """

    def __init__(self, model: Model, given: str | Expression, others: Collection[str]) -> None:
        graph, values = core_of(model).graph, model.parameters
        own = {*values, *graph.definitions, *graph.by_axis}

        def named(leaf: Expression) -> Expression:
            if leaf.op != "name":
                return leaf
            if leaf.value in own:
                return resolver(graph)(leaf)
            if leaf.value in ("t", "time", "pi"):
                return number(math.pi) if leaf.value == "pi" else _TIME
            raise unknown("name", leaf.value, ["t", "pi", *own], "The population cannot be used.")

        def valued(leaf: Expression) -> Expression:
            if leaf.op in ("number", "named") or leaf is _TIME:
                return leaf
            if leaf.op != "name" or leaf.value not in values:
                raise InputError(f"{leaf} is not one number; use time and the parameters.")
            if leaf.value in others:
                raise InputError(
                    f"{leaf.value!r} has a course of its own; write that in its place."
                )
            return number(values[leaf.value])

        written = expression(given)
        self.expression = substituter(valued)(substituter(named)(written))
        names = {part.value for part in parts_of([written]) if part.op == "name"}
        if "t" in names & own and _TIME not in parts_of([self.expression]):
            warn(f"in {written}, 't' is the model's own parameter; write 'time' for the time.")

    def __call__(self, times: Array) -> Array:
        """Return the value at each time."""
        return _at(self.expression, times)

    def switches(self) -> list[Callable[[Array], Array]]:
        """List the comparisons, each of which shows its jumps however short the pulse they make."""
        parts = parts_of([self.expression])
        return [partial(_at, part) for part in parts if part.op in COMPARISONS]


def _at(formula: Expression, times: Array) -> Array:
    return np.asarray(computed(formula, lambda _: times) + np.zeros(len(times)))
