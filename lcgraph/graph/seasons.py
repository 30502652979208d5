"""The order of a step: its phases, and the declarations that act in each."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import attrs

from lcgraph.expressions.tree import ONE
from lcgraph.graph.edges import Birth, Edge, Harvest, Mating
from lcgraph.graph.graph import Graph
from lcgraph.graph.nodes import Stage, Union

N = TypeVar("N", Stage, Union)

_PROCESS = {Mating: "U", Birth: "B", Harvest: "H"}


class Phase(NamedTuple):
    """One of the matrices that act in turn within a step."""

    #: U (mating), B (births), T (fates), or their sum A; H (a season's harvest).
    process: str
    #: For a stretch of continuous time, its length.
    length: float | None = None
    season: str = ""


class Part(NamedTuple):
    """Declarations that are lowered together, as a life cycle without seasons."""

    graph: Graph
    season: str = ""
    #: The process that its fates belong to.
    process: str = "T"
    #: Whether ages advance, and the stages whose lag does.
    ages: bool = False
    lags: frozenset[str] = frozenset()

    def phase(self, process: str) -> Phase:
        """Return the phase of its events of U, B or T."""
        return Phase(process if self.process == "T" else self.process, season=self.season)


def phases_of(graph: Graph) -> tuple[Phase, ...]:
    """List the phases of a step. A season leaves out those in which nothing is declared."""
    if not graph.seasons:
        order = graph.schedule or ("UBT" if graph.time == "discrete" and graph.unions else "A")
        return tuple(map(Phase, order))
    used = {(_PROCESS.get(type(edge)), season) for edge in graph.edges for season in edge.seasons}
    return tuple(
        Phase(process, season=season)
        for season in graph.seasons
        for process in "UBTH"
        if process == "T" or (process, season) in used
    )


def parts_of_step(graph: Graph) -> Iterator[Part]:
    """Divide a life cycle by season, and set each season's harvest apart from its other fates."""
    if not graph.seasons:
        yield Part(graph, ages=True, lags=frozenset(graph.stages))
        return
    for season in graph.seasons:
        edges = [edge for edge in graph.edges if season in edge.seasons]
        harvests: list[Edge] = [edge for edge in edges if isinstance(edge, Harvest)]
        others: list[Edge] = [edge for edge in edges if not isinstance(edge, Harvest)]
        lags = frozenset(name for name in graph.stages if lag_season(graph, name) == season)
        yield Part(_with(graph, others, season), season, "T", season == graph.seasons[-1], lags)
        if harvests:
            yield Part(_with(graph, harvests, None), season, "H")


def lag_season(graph: Graph, stage: str) -> str:
    """Return the season in which a stage's lag advances: the last in which it has a transition."""
    moves = graph.transitions_from[stage]
    used = [season for season in graph.seasons if any(season in move.seasons for move in moves)]
    return (used or graph.seasons)[-1]


def _with(graph: Graph, edges: list[Edge], season: str | None) -> Graph:
    """Keep some edges, with the nodes' rates in one season, or with none."""

    def during(record: N) -> N:
        rates = {field: rate for field, when, rate in record.by_season if when == season}
        unharmed = {"survival": ONE} if isinstance(record, Stage) else {}
        return attrs.evolve(record, **(unharmed | rates), by_season=())  # type: ignore[arg-type]

    return attrs.evolve(
        graph,
        stages={name: during(stage) for name, stage in graph.stages.items()},
        unions={name: during(union) for name, union in graph.unions.items()},
        edges=tuple(edges),
        columns=(),
    )
