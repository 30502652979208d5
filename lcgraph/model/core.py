"""The part of a model that does not change with its parameters, built once and shared."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lcgraph.errors import located, unknown
from lcgraph.expressions.evaluation import is_homogeneous
from lcgraph.expressions.tree import Expression, parts_of
from lcgraph.graph.bounds import Bound
from lcgraph.graph.graph import Graph, Selection, bounds_of, rates_in
from lcgraph.model.events import PROCESS, Event, State
from lcgraph.numerics.bridge import RateMatrix, Scope
from lcgraph.numerics.kernel import Array, Kernel
from lcgraph.numerics.system import System


class Core:
    """The states and events of a compiled life cycle, with the numerical views of them."""

    def __init__(self, graph: Graph, states: Sequence[State], events: Sequence[Event]) -> None:
        self.graph = graph
        self.states = tuple(states)
        self.events = tuple(events)
        self.labels = tuple(state.label for state in states)
        self.index = {label: i for i, label in enumerate(self.labels)}
        self.rates = tuple(dict.fromkeys(event.rate for event in events))
        self.divisor = 3 if graph.combine == "average" else 1
        self.bounds = [bound.at(item) for item in graph.records() for bound in bounds_of(item)]
        for record in graph.records():
            with located(record):
                for leaf in _sums_in(rates_in(record)):
                    self._check_count(leaf)

    def __reduce__(self) -> tuple[Any, ...]:
        return Core, (self.graph, self.states, self.events)

    @cached_property
    def dependence(self) -> str:
        """See `Model.dependence`."""
        if not any(rate.uses_population for rate in self.rates):
            return "linear"
        return "frequency" if is_homogeneous(self.rates, 0) else "density"

    @cached_property
    def processes(self) -> dict[str, RateMatrix]:
        """U, B, T and A, in terms of `rates`."""
        number = {rate: k for k, rate in enumerate(self.rates)}
        terms: dict[str, list[tuple[int, int, float, int]]] = {"U": [], "B": [], "T": []}
        for cause, source, rate, times, consumed, produced, _ in self.events:
            found, k = terms[PROCESS[cause]], number[rate]
            if consumed:
                found.append((source, source, -times * consumed, k))
            found.extend((target, source, times * units, k) for target, units in produced)
        U, B, T = (RateMatrix.of(len(self.states), terms[name]) for name in "UBT")
        A = (U + B + T).scaled(1 / self.divisor)
        return {"U": U, "B": B, "T": T, "A": A}

    @cached_property
    def system(self) -> System:
        """The dynamics."""
        scaled = self.dependence == "density"
        return System(self.scope(self.rates), self.rates, self.processes["A"], scaled)

    @cached_property
    def _members(self) -> sparse.csr_array:
        row = {name: i for i, name in enumerate(self.graph.stages)}
        entries = [
            (number, row[stage], column)
            for column, state in enumerate(self.states)
            for stage, number in state.members
        ]
        numbers, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((numbers, (rows, columns)), (len(row), len(self.states)), float)

    def head_count(self, selection: Selection | None, sex: str | None = None) -> Array:
        """Count, in a unit of each state, the individuals of some stages (and of one sex)."""
        chosen = set(self.graph.select(selection))
        stages = self.graph.stages.values()
        counted = [stage.name in chosen and sex in (None, stage.sex) for stage in stages]
        return np.asarray(np.array(counted, dtype=float) @ self._members)

    @cached_property
    def _states_of(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for i, state in enumerate(self.states):
            for name in {state.label, *state.nodes}:
                found.setdefault(name, []).append(i)
        return found

    def _check_count(self, leaf: Expression) -> None:
        if leaf.op == "count" and leaf.value not in self._states_of:
            raise unknown("stage or state", leaf.value, self._states_of)

    def scope(self, expressions: Iterable[Expression]) -> Scope:
        """Say what the leaves of some resolved expressions stand for."""
        sums = _sums_in(expressions)
        rows: list[int] = []
        columns: list[int] = []
        weights: list[float] = []
        for row, leaf in enumerate(sums):
            self._check_count(leaf)
            if leaf.op == "count":
                states = self._states_of[leaf.value]
                weights += [1.0] * len(states)
            else:
                heads = self.head_count(leaf.value or None)
                states = np.flatnonzero(heads).tolist()
                weights += heads[states].tolist()
            rows += [row] * len(states)
            columns += states
        matrix = sparse.csr_array((weights, (rows, columns)), (len(sums), len(self.states)))
        return Scope(tuple(self.graph.parameters), sums, matrix)

    def kernel(self, expressions: Sequence[Expression]) -> Kernel:
        """Make the function (population, parameters) → the values of the expressions."""
        return self.scope(expressions).kernel(expressions)

    @cached_property
    def rate_values(self) -> Kernel:
        """The function (population, parameters) → the values of `rates`."""
        return self.kernel(self.rates)

    @cached_property
    def parameter_check(self) -> "Check":
        """The conditions that the parameters alone decide."""
        return Check(self, [b for b in self.bounds if not b.expression.uses_population])

    @cached_property
    def population_check(self) -> "Check":
        """The conditions that depend on the population."""
        bounds = [bound for bound in self.bounds if bound.expression.uses_population]
        # The rates of mating are derived, and a user's own mating function can make them negative.
        derived = {event.rate: event for event in self.events if event.cause in ("mating", "birth")}
        for rate, event in derived.items():
            if rate.uses_population and any(part.op == "ratio" for part in parts_of([rate])):
                what = f"{event.cause} of {self.labels[event.source]!r}: the rate per individual"
                bounds.append(Bound(rate, what, mend="Check the mating function."))
        return Check(self, bounds)


class Check:
    """Some conditions, tested together."""

    def __init__(self, core: Core, bounds: Sequence[Bound]) -> None:
        self._names = tuple(core.graph.parameters)
        self._bounds = bounds
        self._kernel = core.kernel([bound.expression for bound in bounds])
        self._lower, self._upper = np.reshape([bound.limits for bound in bounds], (-1, 2)).T

    def __call__(self, n: Array, p: Array, when: str = "") -> None:
        """Raise the error of the first condition that fails."""
        (values,) = self._kernel(n, p)
        holds = (self._lower <= values) & (values <= self._upper) & (values < math.inf)
        if not holds.all():
            first = int(np.argmin(holds))
            raise self._bounds[first].error(
                values[first], dict(zip(self._names, p, strict=True)), when
            )


def _sums_in(expressions: Iterable[Expression]) -> tuple[Expression, ...]:
    return tuple(part for part in parts_of(expressions) if part.op in ("count", "total"))
