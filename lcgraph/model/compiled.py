"""The part of a model that does not change with its parameters, built once and shared."""

import functools
import operator
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from lcgraph.errors import InputError
from lcgraph.expressions.evaluation import is_homogeneous
from lcgraph.expressions.tree import ONE, parts_of
from lcgraph.graph.bounds import Bound
from lcgraph.graph.graph import Graph
from lcgraph.model.census import Census
from lcgraph.model.checks import Check, limits_of
from lcgraph.model.events import PROCESS, Event, State
from lcgraph.numerics.bridge import RateMatrix
from lcgraph.numerics.iteration import Stepper
from lcgraph.numerics.kernel import Array
from lcgraph.numerics.rules import Rules, Season
from lcgraph.numerics.system import System

#: The matrices that act in turn within a step, each with the length of its flow if it has one.
Seasons: TypeAlias = tuple[tuple[str, float | None], ...]

T = TypeVar("T")

_MOST_DERIVED = 1000


class Core:
    """The states and events of a compiled life cycle, with the numerical views of them."""

    def __init__(
        self,
        graph: Graph,
        states: Sequence[State],
        events: Sequence[Event],
        bounds: Sequence[Bound],
        seasons: Seasons,
        plain: "Core | None" = None,
    ) -> None:
        #: The life cycle as declared, with its names resolved.
        self.graph = graph
        self.states = tuple(states)
        self.events = tuple(events)
        self.bounds = tuple(bounds)
        self.seasons = seasons
        #: With a locus, the states and events without it. They serve only for drawing.
        self.plain = plain
        self._derived: dict[Hashable, Any] = {}
        self.census = Census(graph, self.states)
        self.labels = self.census.labels
        #: Each distinct rate. The first is 1.
        self.rates = tuple(dict.fromkeys([ONE, *(event.rate for event in events)]))
        self.divisor = 3 if graph.combine == "average" else 1
        self.has_flows = seasons[0][1] is not None
        self.discrete = graph.time == "discrete" or self.has_flows

    def __reduce__(self) -> tuple[Any, ...]:
        return Core, (self.graph, self.states, self.events, self.bounds, self.seasons, self.plain)

    def with_seasons(self, seasons: Seasons) -> "Core":
        """Run the same events in other seasons."""
        return Core(self.graph, self.states, self.events, self.bounds, seasons, self.plain)

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """Keep what an analysis builds from the core, for use with any parameters."""
        if key not in self._derived:
            if len(self._derived) >= _MOST_DERIVED:
                self._derived = {}
            self._derived[key] = make()
        return self._derived[key]  # type: ignore[no-any-return]

    @property
    def is_periodic(self) -> bool:
        """Whether A is a product of seasons, not a sum of processes."""
        return self.seasons[0][0] != "A"

    @cached_property
    def missing(self) -> tuple[str, ...]:
        """The entries of an imported matrix that have no value."""
        return tuple(part.value for part in parts_of(self.rates) if part.op == "missing")

    def check_complete(self) -> None:
        """Refuse to compute with missing entries."""
        if self.missing:
            more = f", and so are {len(self.missing) - 1} more" * (len(self.missing) > 1)
            raise InputError(
                f"{self.missing[0]} is missing{more}. Give it a value, or write a parameter there "
                "to explore its effect."
            )

    @cached_property
    def dependence(self) -> str:
        """See `Model.dependence`."""
        if not any(rate.uses_population for rate in self.rates):
            return "linear"
        return "frequency" if is_homogeneous(self.rates, 0) else "density"

    @cached_property
    def processes(self) -> dict[str, RateMatrix]:
        """U, B, T and their sum A, in terms of `rates`."""
        U, B, T = (self._matrix(name) for name in "UBT")
        if self.is_periodic and not self.has_flows:  # everyone lives through these two seasons
            size = len(self.states)
            identity = RateMatrix.of(size, [(i, i, 1.0, 0) for i in range(size)])
            U, B = identity + U, identity + B
        return {"U": U, "B": B, "T": T, "A": (U + B + T).scaled(1 / self.divisor)}

    @cached_property
    def births(self) -> RateMatrix:
        """The births alone: B, without the parents that live through a season of births."""
        return self._matrix("B")

    def _matrix(self, process: str) -> RateMatrix:
        number = {rate: k for k, rate in enumerate(self.rates)}
        terms: list[tuple[int, int, float, int]] = []
        for event in self.events:
            if PROCESS[event.cause] == process:
                source, times, k = event.source, event.times, number[event.rate]
                if event.consumed:
                    terms.append((source, source, -times * event.consumed, k))
                terms.extend((target, source, times * units, k) for target, units in event.produced)
        return RateMatrix.of(len(self.states), terms)

    @cached_property
    def _watched(self) -> list[list[Bound]]:
        varying = [bound for bound in self.bounds if bound.expression.uses_population]
        return [[b for b in varying if name in ("A", b.process)] for name, _ in self.seasons]

    @cached_property
    def rules(self) -> Rules:
        """The law of motion."""
        self.check_complete()
        seasons = tuple(
            Season(self.processes[name], tuple(bound.expression for bound in bounds), length)
            for (name, length), bounds in zip(self.seasons, self._watched, strict=True)
        )
        watched = [bound for bounds in self._watched for bound in bounds]
        scope = self.census.scope([*self.rates, *(bound.expression for bound in watched)])
        scaled = self.dependence == "density"
        return Rules(scope, self.rates, seasons, self.discrete, scaled, limits_of(watched))

    @cached_property
    def system(self) -> System:
        """The dynamics with their Jacobian."""
        return System(self.rules)

    @cached_property
    def stepper(self) -> Stepper:
        """The steps of a discrete model."""
        return Stepper(self.rules)

    @cached_property
    def parameter_check(self) -> Check:
        """The conditions that the parameters alone decide."""
        bounds = [bound for bound in self.bounds if not bound.expression.uses_population]
        if self.missing:
            bounds = [b for b in bounds if all(p.op != "missing" for p in parts_of([b.expression]))]
        kernel = self.census.scope([]).parameter_kernel([bound.expression for bound in bounds])
        return Check(tuple(self.graph.parameters), bounds, kernel)

    @cached_property
    def population_check(self) -> Check:
        """The conditions that depend on the population, each in its own season."""
        bounds = [bound for bounds in self._watched for bound in bounds]
        return Check(tuple(self.graph.parameters), bounds, self.rules.watched_values)

    def matrices(self, n: Array, p: Array) -> dict[str, sparse.csr_array]:
        """Evaluate U, B, T and A."""
        if not self.is_periodic:
            found = {name: self.rules.matrix_at(self.processes[name], n, p) for name in "UBT"}
            if self.discrete:  # a chance of staying, 1 minus the rest, may be rounded below zero
                found["T"].data = np.maximum(found["T"].data, 0)
            return found | {"A": (found["U"] + found["B"] + found["T"]) / self.divisor}
        in_turn = self.rules.season_matrices(n, p)
        found = {name: matrix for (name, _), matrix in zip(self.seasons, in_turn, strict=True)}
        return found | {"A": functools.reduce(operator.matmul, in_turn[::-1])}
