"""Run the passes in order."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from lcgraph.compilers import continuous, discrete
from lcgraph.compilers.binding import Who
from lcgraph.compilers.births import birth_families, with_any_offspring
from lcgraph.compilers.context import Context, Genetics
from lcgraph.compilers.fates import Fates, fates_of_step
from lcgraph.compilers.households import StateSpace
from lcgraph.compilers.immigration import immigrants
from lcgraph.compilers.matings import mating_families
from lcgraph.compilers.reach import live_kinds
from lcgraph.errors import warn
from lcgraph.expressions.tree import ZERO
from lcgraph.expressions.vectors import known_entries
from lcgraph.graph.bounds import Bound
from lcgraph.graph.conditions import all_bounds
from lcgraph.graph.edges import Birth, Harvest, Immigration, Mating, Move, Transition
from lcgraph.graph.graph import Graph, Record
from lcgraph.graph.lifecycle import LifeCycle, freeze
from lcgraph.graph.nodes import Stage, Union
from lcgraph.graph.seasons import phases_of
from lcgraph.graph.selections import without_genome
from lcgraph.graph.validation import check_structure, doubts, resolve
from lcgraph.model.compiled import Core
from lcgraph.model.families import PROCESS, Arrivals, Family, Lowered
from lcgraph.model.model import Model


def compile(cycle: LifeCycle) -> Model:
    """Check a life cycle and derive its model. Later changes to the cycle do not reach it.

    Raises
    ------
    InputError
        If a name is unknown, a rate is negative, shares do not sum to 1, or a union is missing
        or never formed.
    LimitError
        If the model would have too many states.

    Warns
    -----
    LcgraphWarning
        Of unreachable stages, unused parameters, edges declared twice, mates that are counted
        twice, and imported survival above 1.

    Examples
    --------
    >>> import lcgraph as lg
    >>> lg.compile(lg.catalog.harems(2)).states
    ('m1', 'm2', 'f1', 'f2', 'u[1]', 'u[2]')
    """
    graph = freeze(cycle)
    is_divided = graph.axes or graph.genome or any(stage.lag for stage in graph.stages.values())
    graph = resolve(graph.unpacked() if is_divided else graph)
    check_structure(graph)
    core = Core(Recipe(graph), phases_of(graph))
    core.census.check_names()
    model = Model(core, np.array(list(graph.parameters.values()), dtype=float))
    for doubt in doubts(graph):
        warn(doubt)
    return model


class Recipe(NamedTuple):
    """The declarations from which a `Core` is compiled. They are all that its pickle holds."""

    graph: Graph
    genetics: Genetics = Genetics()

    def prepared(self) -> tuple[StateSpace, list[Fates]]:
        """Derive the states, and the fates in each part of the step."""
        graph, context = self.graph, Context(self.graph, self.genetics)
        if graph.axes:
            context.is_live = live_kinds(context)
            context.bounds, context.meshes = [], []
        step = fates_of_step(context)
        for fates in step:
            for record, bound in all_bounds(fates.context.graph):
                _require(fates.context, record, bound)
        return StateSpace(context, step), step

    def lower(self) -> Lowered:
        """Derive the states and the events."""
        space, step = self.prepared()
        context = space.context
        families = (family for fates in step for family in _families(space.during(fates)))
        happening = tuple(family for family in map(_possible, families) if family.size)
        arrivals = tuple(
            Arrivals(fates.context.part.phase("T"), space.single[table.target], table.chance)
            for fates in step
            for table in immigrants(fates.context)
            if len(table.target)
        )
        return Lowered(
            context.kinds,
            tuple(space.states),
            happening,
            _distinct(context.bounds),
            tuple(context.meshes),
            arrivals,
        )


def _families(space: StateSpace) -> Iterator[Family]:
    """Yield the events of one part of the step, each with its phase."""
    lowering = discrete if space.context.graph.time == "discrete" else continuous
    for family in itertools.chain(
        mating_families(space),
        birth_families(space),
        lowering.transition_families(space),
        discrete.column_families(space),
    ):
        yield family._replace(phase=space.context.part.phase(PROCESS[family.cause]))


def variant(core: Core, graph: Graph | None = None, genetics: Genetics | None = None) -> Core:
    """Compile a core again with another graph or other genetics, to run in the same phases."""
    return Core(Recipe(graph or core.graph, genetics or Genetics()), core.phases)


def without_genotypes(core: Core) -> Core:
    """Return the states and events of a model as they would be without its loci."""
    if core.graph.genome is None:
        return core
    return core.derived("plain", lambda: variant(core, without_genome(core.graph)))


def _possible(family: Family) -> Family:
    """Leave out the events whose rate is zero for all parameters."""
    happens = np.any(np.broadcast_arrays(*(known_entries(p.rate) != 0 for p in family.parties)), 0)
    return family if happens.all() else family.rows(np.flatnonzero(np.resize(happens, family.size)))


def _require(context: Context, record: Record, bound: Bound) -> None:
    """Note a declared condition for everybody that it concerns."""
    reads = context.bind.reads(bound.expression)
    if not any(reads):
        context.note(bound)
        return
    for own, mate in _concerned(context.graph, record, bound):
        who = Who(context.live(own))
        if isinstance(record, Harvest):
            who = who.rows(np.flatnonzero(context.kinds.chosen(record.targets)[who.kinds]))
        if reads.has_father and mate:
            males = context.live(mate)
            his, hers = context.meeting(males, who.kinds)
            who = Who(who.kinds[hers], males[his])
        if reads.has_offspring and isinstance(record, Birth):
            who = with_any_offspring(context, record, who, bound.expression)
        expression = context.rate(record, bound.expression, who)
        context.require(attrs.evolve(bound, expression=expression), who.kinds, who.fathers)


def _concerned(graph: Graph, record: Record, bound: Bound) -> Iterator[tuple[str, str | None]]:
    """Yield the stages whose values a condition takes, each with that of its mate if it has one."""
    match record:
        case Birth() if record.function:
            males, females = record.pools
            if bound.stage in (None, *dict(record.by_mother)):
                return itertools.product([bound.stage] if bound.stage else females, males)
        case Birth() if not bound.stage:
            if union := graph.unions.get(record.parents[0]):
                return iter([(union.female, union.male)])
            mates: list[str | None] = (
                [] if record.clonal else [stage for stage, _ in record.fathers]
            )
            return itertools.product(
                record.parents, mates or [None if record.selfing is ZERO else record.parents[0]]
            )
        case Mating() if not bound.stage:
            return (pair[::-1] for pair in record.pairs())
        case Union():
            return iter([(record.female, record.male)])
        case Move():
            return (
                (u.female, u.male) if (u := graph.unions.get(name)) else (name, None)
                for name in graph.movers(record)
            )
    if bound.stage or isinstance(record, Stage | Transition):
        stages = [bound.stage or (record.name if isinstance(record, Stage) else record.source)]  # type: ignore[union-attr]
    elif isinstance(record, Harvest | Immigration):
        stages = graph.stages_with(record.targets)
    else:  # a locus, whose rates are those of any parent
        births = graph.edges_of(Birth)
        parents = {name for b in births for name in (*b.parents, *dict(b.fathers))}
        parents |= {stage for u in graph.unions.values() for stage in (u.male, u.female)}
        stages = [stage for stage in graph.stages if stage in parents]
    return ((stage, None) for stage in stages)


def _distinct(bounds: list[Bound]) -> tuple[Bound, ...]:
    """Keep the first of the conditions that test the same thing."""
    found: dict[object, Bound] = {}
    for bound in bounds:
        key = bound.expression, bound.lower, bound.upper, bound.process, bound.season
        found.setdefault(key, bound)
    return tuple(found.values())
