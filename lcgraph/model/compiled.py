"""The part of a model that does not change with its parameters, built once and shared."""

import functools
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

from lcgraph.errors import InputError, listing, unknown
from lcgraph.expressions.evaluation import is_homogeneous
from lcgraph.expressions.tree import ONE, Expression, parts_of
from lcgraph.expressions.vectors import entries_of, indices_in, numbers_in
from lcgraph.graph.bounds import Bound
from lcgraph.graph.edges import Harvest
from lcgraph.graph.graph import Graph
from lcgraph.graph.locus import split_name
from lcgraph.graph.seasons import Phase
from lcgraph.model.census import Census
from lcgraph.model.checks import Check, limits_of
from lcgraph.model.families import Event, Family, Lowered, Party, State, events_of
from lcgraph.model.kinds import Kinds
from lcgraph.model.processes import Processes
from lcgraph.numerics.evaluation.bridge import RateMatrix
from lcgraph.numerics.evaluation.kernel import Array, Indices
from lcgraph.numerics.evaluation.law import LawOfMotion, PhaseLaw
from lcgraph.numerics.evaluation.system import System
from lcgraph.numerics.stepping.iteration import Stepper

T = TypeVar("T")

_MOST_DERIVED = 1000


class Source(Protocol):
    """What a core is compiled from."""

    @property
    def graph(self) -> Graph:
        """The life cycle as declared, with its names resolved."""

    def lower(self) -> Lowered:
        """Derive the states and the events."""


class Compiled(NamedTuple):
    """A source that is lowered already."""

    graph: Graph
    lowered: Lowered

    @classmethod
    def of(cls, graph: Graph, lowered: Lowered) -> "Compiled":
        """Give some changed events the graph that has their parameters."""
        return cls(graph, lowered._replace(kinds=Kinds(graph, lowered.kinds.genotypes)))

    def lower(self) -> Lowered:
        """Return the states and the events."""
        return self.lowered


class Side(NamedTuple):
    """One party of a family. Each event's rate is a factor times one of the model's entries."""

    family: Family
    party: Party
    rates: Indices
    factors: Array


class Core(Processes):
    """The states and events of a compiled life cycle, with the numerical views of them.

    A pickle holds only the source, which is lowered again when it is first used.
    """

    def __init__(self, source: Source, phases: Iterable[Phase]) -> None:
        super().__init__(source.graph, phases)
        self.source = source
        self.discrete = self.graph.time == "discrete" or self.has_flows
        self._derived: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Core, (self.source, self.phases)

    def with_phases(self, phases: Iterable[Phase]) -> "Core":
        """Run the same events in other phases."""
        result = Core(self.source, phases)
        result.lowered = self.lowered
        return result

    def rotated(self, first: int) -> "Core":
        """Take the census before another phase."""
        phases = self.phases[first:] + self.phases[:first]
        return self.derived(("rotated", first), lambda: self.with_phases(phases)) if first else self

    @cached_property
    def lowered(self) -> Lowered:
        """The states, the families of events and the conditions on their rates."""
        return self.source.lower()

    @property
    def kinds(self) -> Kinds:
        """The kinds of individual."""
        return self.lowered.kinds

    @property
    def states(self) -> tuple[State, ...]:
        """The entries of the population vector."""
        return self.lowered.states

    @cached_property
    def census(self) -> Census:
        """What the names count."""
        return Census(self.kinds, self.states)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the states."""
        return self.census.labels

    @cached_property
    def _numbered(self) -> tuple[dict[Expression, int], list[Side]]:
        firsts, count, sides = {ONE: 0}, 1, []
        for family in self.lowered.families:
            for party in family.parties:
                rate, factors = party.rate, np.ones(family.size) * family.times
                places = np.arange(family.size) % rate.length
                if rate.op == "numbers":
                    rate, factors, places = ONE, factors * numbers_in(rate), 0 * places
                elif rate.op == "take":
                    rate, places = rate.args[0], indices_in(rate)
                if rate not in firsts:
                    firsts[rate], count = count, count + rate.length
                sides.append(Side(family, party, firsts[rate] + places, factors))
        for rate in (each.amounts for each in self.lowered.arrivals):
            if rate not in firsts:
                firsts[rate], count = count, count + rate.length
        return firsts, sides

    @cached_property
    def rates(self) -> tuple[Expression, ...]:
        """Each distinct rate. Their entries are numbered end to end, and the first is 1."""
        return tuple(self._numbered[0])

    @property
    def sides(self) -> list[Side]:
        """Every party of every family."""
        return self._numbered[1]

    @property
    def is_open(self) -> bool:
        """Whether anybody arrives from outside."""
        return bool(self.lowered.arrivals)

    def arrivals_in(self, phase: Phase) -> RateMatrix | None:
        """Return the numbers that arrive in a phase, if any, as the first column of a matrix."""
        terms = []
        for own, states, amounts in self.lowered.arrivals:
            if own == phase or (phase.process, own.process) == ("A", "T"):
                rates = self._numbered[0][amounts] + np.arange(len(states)) % amounts.length
                terms.append((states, 0 * states, np.ones(len(states)), rates))
        return RateMatrix.joined(len(self.states), terms) if terms else None

    def rate_entries(self) -> list[Expression]:
        """Write out each entry of the `rates`."""
        entry = entries_of()
        return [entry(rate, i) for rate in self.rates for i in range(rate.length)]

    @property
    def events(self) -> Iterator[Event]:
        """Each party's side of each event."""
        return (event for side in self.sides for event in events_of(*side))

    def place_of(self, parameter: str) -> int:
        """Return where a parameter is in the vector of values."""
        graph = self.graph
        if parameter in graph.definitions:
            raise InputError(f"{parameter!r} is a definition; change the parameters in it.")
        if parameter in graph.by_axis:
            levels = listing(graph.names_by_level(parameter))
            raise InputError(f"{parameter!r} has a value for each level; name one of {levels}.")
        if parameter not in graph.parameters:
            if graph.is_all_own(parameter):
                own = listing(graph.own_values[parameter].values())
                raise InputError(f"every genotype has its own {parameter!r}; change {own}.")
            is_own = graph.genome and split_name(str(parameter))[1]
            mend = "Give a genotype its own value with genotype() first." if is_own else ""
            raise unknown("parameter", parameter, graph.parameters, mend)
        places = self.derived("places", lambda: {n: i for i, n in enumerate(graph.parameters)})
        return places[parameter]

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """Keep what an analysis builds from the core, for use with any parameters."""
        if key not in self._derived:
            if len(self._derived) >= _MOST_DERIVED:
                self._derived = {}
            self._derived[key] = make()
        return self._derived[key]  # type: ignore[no-any-return]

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
        if self.is_open:
            return "density"
        if not any(rate.uses_population for rate in self.rates):
            return "linear"
        return "frequency" if is_homogeneous(self.rates, 0) else "density"

    def _effect(self, phase: Phase) -> RateMatrix:
        terms = []
        for family, party, rates, factors in self.sides:
            if family.phase == phase:
                source, (event, state, units) = party.source, family.products
                if np.any(party.used):
                    terms.append((source, source, -factors * party.used, rates))
                made = (factors * party.credit)[event] * units
                terms.append((state, source[event], made, rates[event]))
        return RateMatrix.joined(len(self.states), terms)

    def watched_in(self, phase: Phase) -> list[Bound]:
        """List the conditions of a phase that depend on the population."""
        processes = phase.process.replace("A", "UBT")
        return [
            bound
            for bound in self.lowered.bounds
            if bound.expression.uses_population
            and bound.season == phase.season
            and bound.process in processes
        ]

    @cached_property
    def _watched(self) -> list[list[Bound]]:
        return list(map(self.watched_in, self.phases))

    @cached_property
    def law(self) -> LawOfMotion:
        """The law of motion."""
        self.check_complete()
        phases = tuple(
            PhaseLaw(
                self.matrix_of(phase),
                tuple(bound.expression for bound in bounds),
                phase.length,
                self.arrivals_in(phase),
            )
            for phase, bounds in zip(self.phases, self._watched, strict=True)
        )
        watched = [bound for bounds in self._watched for bound in bounds]
        scope = self.census.scope([*self.rates, *(bound.expression for bound in watched)])
        scaled = self.dependence == "density"
        has_catch = not self.discrete and any(e.quota for e in self.graph.edges_of(Harvest))
        limits = limits_of(watched)
        return LawOfMotion(scope, self.rates, phases, self.discrete, scaled, limits, has_catch)

    @cached_property
    def system(self) -> System:
        """The dynamics with their Jacobian."""
        return System(self.law)

    @cached_property
    def system_with_source(self) -> System:
        """The `system` of `LawOfMotion.with_source`."""
        return System(self.law.with_source())

    @cached_property
    def stepper(self) -> Stepper:
        """The steps of a discrete model."""
        return Stepper(self.law)

    @cached_property
    def parameter_check(self) -> Check:
        """The conditions that the parameters alone decide."""
        bounds = [bound for bound in self.lowered.bounds if not bound.expression.uses_population]
        if self.missing:
            bounds = [b for b in bounds if all(p.op != "missing" for p in parts_of([b.expression]))]
        kernel = self.census.scope([]).parameter_kernel([bound.expression for bound in bounds])
        return Check(tuple(self.graph.parameters), bounds, kernel)

    @cached_property
    def population_check(self) -> Check:
        """The conditions that depend on the population, each in its own phase."""
        bounds = [bound for bounds in self._watched for bound in bounds]
        return Check(tuple(self.graph.parameters), bounds, self.law.watched_values)

    def matrices(self, n: Array, p: Array) -> dict[str | None, dict[str, Any]]:
        """Evaluate U, B, T, A and the arrivals in each season, and under None in the step."""
        each = dict(zip(self.phases, self.law.phase_matrices(n, p), strict=True))
        found = {phase: matrix for phase, (matrix, _) in each.items()}
        if not self.is_periodic:
            U, B, T = (self.law.matrix_at(self.effect(Phase(name)), n, p) for name in "UBT")
            if self.discrete:  # a chance of staying, 1 minus the rest, may be rounded below zero
                T.data = np.maximum(T.data, 0)
            found |= {Phase("U"): U, Phase("B"): B, Phase("T"): T}
            found[self.phases[0]] = (U + B + T) / self.divisor

        def product(name: str, season: str | None) -> sparse.csr_array:
            factors = [found[phase] for phase in self.factors(name, season)[::-1]]
            return functools.reduce(
                operator.matmul, factors or [sparse.eye_array(len(n), format="csr")]
            )

        def arrivals(season: str | None) -> Array:
            result = np.zeros(len(n))
            for matrix, added in map(each.__getitem__, self.factors("A", season)):
                result = matrix @ result + added
            return result

        return {
            season: {name: product(name, season) for name in self.matrix_names(season)}
            | {"arrivals": arrivals(season)}
            for season in (None, *self.seasons)
        }

    def matrix_names(self, season: str | None) -> str:
        """Return the matrices that exist: several seasons have no one U, B and T."""
        return "A" if season is None and len(self.seasons) > 1 else "UBTA"
