"""A frozen life cycle: what the builder hands to validation, compilers and diagrams."""

import itertools
import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import attrs
import networkx as nx

from lcgraph.errors import InputError, unknown
from lcgraph.expressions.tree import Expression, parts_of
from lcgraph.graph.axes import Axis
from lcgraph.graph.edges import (
    Birth,
    Ceiling,
    Column,
    Edge,
    Harvest,
    Immigration,
    Mating,
    Move,
    Transition,
)
from lcgraph.graph.genome import Genome
from lcgraph.graph.locus import own_name, split_name
from lcgraph.graph.nodes import SEXES, Genotype, Sex, Stage, Union
from lcgraph.graph.options import opens_old_pickles

Record: TypeAlias = Stage | Union | Edge | Genome
Selection: TypeAlias = str | Stage | Sex | Genotype | Iterable[str | Stage | Sex | Genotype]

T = TypeVar("T")
R = TypeVar("R", bound=Record)


def _opens_one_locus(cls: type[T]) -> type[T]:
    """Let the graphs of the first release, which had a `locus`, be unpickled."""
    restore = cls.__setstate__  # type: ignore[attr-defined]

    def set_state(self: T, state: dict[str, Any]) -> None:
        restore(self, {"genome": Genome.of_stored(state.get("locus"))} | state)

    cls.__setstate__ = set_state  # type: ignore[attr-defined]
    return cls


@_opens_one_locus
@opens_old_pickles
@attrs.frozen(kw_only=True)
class Graph:
    """Every declaration of a life cycle, in the order made. Nobody changes the mappings."""

    name: str
    time: str
    combine: str
    #: The order of U, B and T in a step, if it was given.
    schedule: tuple[str, ...] | None
    parameters: dict[str, float]
    definitions: dict[str, Expression]
    stages: dict[str, Stage]
    unions: dict[str, Union]
    edges: tuple[Edge, ...]
    genome: Genome | None = None
    axes: dict[str, Axis] = attrs.Factory(dict)
    #: For each parameter that has a value for every level, the axes of those levels.
    by_axis: dict[str, tuple[str, ...]] = attrs.Factory(dict)
    #: The entries of large imported matrices, which `unpacked` turns into edges.
    columns: tuple[Column, ...] = ()
    #: The named seasons of a step, in order.
    seasons: tuple[str, ...] = ()

    def unpacked(self) -> "Graph":
        """Return the graph with an edge for each entry of its `columns`."""
        entries = [edge for column in self.columns for edge in column.edges()]
        return attrs.evolve(self, edges=(*entries, *self.edges), columns=()) if entries else self

    def has_axis(self, stage: str, axis: str) -> bool:
        """Tell whether an axis divides a stage."""
        limit = self.axes[axis].stages
        return limit is None or stage in limit or self.stages[stage].sex in limit

    def names_by_level(self, parameter: str) -> list[str]:
        """List the parameters, such as ``K[north]``, that a parameter by axis stands for."""
        labels = itertools.product(*(self.axes[axis].labels for axis in self.by_axis[parameter]))
        return [own_name(parameter, *levels) for levels in labels]

    def records(self) -> list[Record]:
        """List the stages, unions, edges and genome."""
        genome = [self.genome] if self.genome else []
        return [*self.stages.values(), *self.unions.values(), *self.edges, *genome]

    def edges_of(self, kind: type[T]) -> list[T]:
        """List the edges of one type."""
        return [edge for edge in self.edges if isinstance(edge, kind)]

    @property
    def marks_births(self) -> bool:
        """Whether births are told from survival, as they are not in a bare projection matrix."""
        parts = [move.imported for move in self.edges_of(Transition)]
        return "A" not in (*parts, *(column.part for column in self.columns))

    def select(self, selection: Selection | None) -> list[str]:
        """List the stages that some stages and sexes stand for, each once; None is all."""
        if selection is None:
            return list(self.stages)
        chosen: list[str] = []
        for name in names_in(selection):
            if name in SEXES:
                chosen += [stage.name for stage in self.stages.values() if stage.sex == name]
            elif name in self.stages:
                chosen.append(name)
            elif union := self.unions.get(name):
                raise InputError(
                    f"{name!r} is a union. Name its members' stages, {union.male!r} and "
                    f"{union.female!r}: they include the individuals inside unions."
                )
            else:
                raise unknown("stage or sex", name, [*self.stages, *SEXES])
        return list(dict.fromkeys(chosen))

    @cached_property
    def own_values(self) -> dict[str, dict[str, str]]:
        """For each parameter, the name (such as ``f[Aa]``) of the value that a genotype takes."""
        if not (genome := self.genome):
            return {}
        patterns: dict[str, list[str]] = {}
        for own in *self.parameters, *self.definitions:
            name, pattern = split_name(own)
            if pattern and genome.pattern(pattern) == pattern and not self._is_level(own):
                patterns.setdefault(name, []).append(pattern)
        return {
            name: {g: own_name(name, p) for g, p in genome.most_specific(each, repr(name)).items()}
            for name, each in patterns.items()
        }

    def _is_level(self, own: str) -> bool:
        name, level = split_name(own)
        return name in self.by_axis and level in self.axes[self.by_axis[name][0]].labels

    def is_all_own(self, name: str) -> bool:
        """Tell whether every genotype has its own value of a parameter."""
        own = self.own_values.get(name, ())
        return self.genome is not None and len(own) == len(self.genome.genotypes)

    @cached_property
    def union_of(self) -> dict[tuple[str, str], Union]:
        """The union of each (male, female) pair of stages that has one."""
        return {(union.male, union.female): union for union in self.unions.values()}

    @cached_property
    def transitions_from(self) -> dict[str, list[Transition]]:
        """The transitions that leave each stage."""
        leaving: dict[str, list[Transition]] = {name: [] for name in self.stages}
        for transition in self.edges_of(Transition):
            leaving[transition.source].append(transition)
        return leaving

    def stages_with(self, names: tuple[str, ...] | None) -> list[str]:
        """List the stages in which some names may pick out individuals, at whatever levels."""
        nodes = [n if n in self.stages else re.sub(r"(\[[^][]*\])+$", "", n) for n in names or [""]]
        return self.select(nodes if {*nodes} <= {*self.stages, *SEXES} else None)

    @cached_property
    def removals_of(self) -> dict[str, list[Harvest | Ceiling]]:
        """The harvests and ceilings that reach each stage."""
        reaching: dict[str, list[Harvest | Ceiling]] = {name: [] for name in self.stages}
        for edge in self.edges:
            if isinstance(edge, Harvest | Ceiling):
                for stage in self.stages_with(edge.targets):
                    reaching[stage].append(edge)
        return reaching

    @cached_property
    def is_managed(self) -> bool:
        """Whether it has a quota, a ceiling or immigration."""
        return any(amount_of(edge) is not None for edge in self.edges)

    @property
    def is_drawn_as_declared(self) -> bool:
        """Whether its diagram has a box for each stage and union, and not for each state."""
        parts = parts_of(rate for birth in self.edges_of(Birth) for rate in rates_in(birth))
        has_others = any(part.op in ("father", "offspring") for part in parts)
        return bool(self.axes or self.seasons or self.is_managed or has_others)

    @cached_property
    def _paired_stages(self) -> set[str]:
        in_markets = (mating.pairs() for mating in self.edges_of(Mating))
        return {stage for pairs in (self.union_of, *in_markets) for pair in pairs for stage in pair}

    def stays_paired(self, source: str, target: str) -> bool:
        """Tell whether a partner who moves between two stages can remain in a union."""
        return self.stages[target].sex == self.stages[source].sex and target in self._paired_stages

    def union_after(self, union: Union, male: str, female: str) -> Union:
        """Return the union of a couple whose partners have moved to some stages."""
        after = self.union_of.get((male, female))
        ends = (union.male, male), (union.female, female)
        moves = [f"transition {old!r} -> {new!r}" for old, new in ends if old != new]
        cause = f"{union}: {' with '.join(moves)} turns it into"
        if after is None:
            raise InputError(
                f"{cause} a union of {male!r} and {female!r}, which is not declared. Add "
                f"union(..., male={male!r}, female={female!r})."
            )
        if after.size < union.size:
            raise InputError(
                f"{cause} {after}, which holds fewer wives. Give {after.name!r} "
                f"harem={union.size} or more."
            )
        return after

    def movers(self, move: Move) -> list[str]:
        """List the stages, and then the unions, that a move applies to."""
        named = move.stages or tuple(self.stages)
        stages = [name for name in named if name not in self.unions]
        having = [s for s in stages and self.select(stages) if self.has_axis(s, move.route.axis)]
        return having + [name for name in named if name in self.unions]

    def to_networkx(self) -> nx.MultiDiGraph:
        """Make the graph of `LifeCycle.to_networkx`."""
        result = nx.MultiDiGraph(name=self.name, time=self.time)
        for stage in self.stages.values():
            result.add_node(stage.name, kind="stage", sex=stage.sex, node=stage)
        for union in self.unions.values():
            result.add_node(union.name, kind="union", sex=None, node=union)
        for locus in self.genome.loci if self.genome else ():
            for genotype in locus.genotypes:
                result.add_node(genotype.name, kind="genotype", sex=None, node=genotype)
        for edge in self.unpacked().edges:
            for source, target in self.arrows(edge):
                result.add_edge(source, target, kind=type(edge).__name__.lower(), edge=edge)
        return result

    def arrows(self, edge: Edge) -> list[tuple[str, str]]:
        """List the (source, target) nodes that an edge joins. What acts on one node is a loop."""
        match edge:
            case Transition():
                return [(edge.source, edge.target)]
            case Harvest() | Ceiling() | Immigration():
                return [(stage, stage) for stage in self.stages_with(edge.targets)]
            case Move():
                return [(name, name) for name in self.movers(edge)]
            case Birth():
                return [(parent, child) for parent in edge.parents for child, _ in edge.offspring]
            case Mating():
                pairs = [pair for pair in edge.pairs() if pair in self.union_of]
                return [(stage, self.union_of[pair].name) for pair in pairs for stage in pair]


def amount_of(record: Record) -> Expression | None:
    """Return the number of individuals that a quota, a ceiling or an immigration gives."""
    return record.quota if isinstance(record, Harvest) else getattr(record, "amount", None)


def name_of(item: object) -> str:
    """Return the name of a node that is given as itself or by name."""
    if isinstance(item, Stage | Union | Sex | Genotype):
        return item.name
    if not isinstance(item, str):
        raise InputError(f"expected a node or its name, not {item!r}.")
    return str(item)


def names_in(items: object) -> tuple[str, ...]:
    """Return the names of one node or of several."""
    several = isinstance(items, Iterable) and not isinstance(items, str)
    names = tuple(map(name_of, items)) if several else (name_of(items),)  # type: ignore[call-overload]
    if not names:
        raise InputError("the list of stages is empty; name at least one.")
    return names


def with_rates(item: T, change: Callable[[Expression], Expression]) -> T:
    """Copy a node or edge, passing every expression in it through `change`."""
    result: Any = item
    if isinstance(item, Expression):
        result = change(item)
    elif isinstance(item, tuple):
        result = getattr(item, "_make", tuple)(with_rates(part, change) for part in item)
    elif attrs.has(type(item)):
        fields = attrs.asdict(result, recurse=False)
        result = attrs.evolve(result, **{k: with_rates(v, change) for k, v in fields.items()})
    return result  # type: ignore[no-any-return]


def rates_in(record: Record) -> list[Expression]:
    """List the expressions in a node or edge."""
    found: list[Expression] = []

    def keep(rate: Expression) -> Expression:
        found.append(rate)
        return rate

    with_rates(record, keep)
    return found
