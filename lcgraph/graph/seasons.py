"""The order of a step: its phases, and the declarations that act in each."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import attrs

from lcgraph.expressions.tree import ONE, ZERO
from lcgraph.graph.edges import Birth, Ceiling, Edge, Harvest, Immigration, Mating
from lcgraph.graph.graph import Graph
from lcgraph.graph.nodes import Stage, Union

N = TypeVar("N", Stage, Union)

_NO_PARTING = dict.fromkeys(["divorce", "extra_male_mortality", "extra_female_mortality"], ZERO)
_PROCESS = {Mating: "U", Birth: "B", Harvest: "H", Immigration: "I", Ceiling: "C"}


class Phase(NamedTuple):
    """One of the matrices that act in turn within a step."""

    #: U (mating), B (births), T (fates), or their sum A; H (a season's harvest), I (immigration)
    #: or C (ceilings).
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
    used = {
        Phase(_PROCESS.get(type(edge), "T"), season=season)
        for edge in graph.edges
        for season in edge.seasons or [""]
    }
    if graph.seasons:
        every = (Phase(process, season=season) for season in graph.seasons for process in "UBTHIC")
        return tuple(phase for phase in every if phase in used or phase.process == "T")
    order = graph.schedule or ("UBT" if graph.time == "discrete" and graph.unions else "A")
    last = [phase for phase in map(Phase, "IC") if phase in used and graph.time == "discrete"]
    return (*map(Phase, order), *last)


def parts_of_step(graph: Graph) -> Iterator[Part]:
    """Divide a life cycle by season, and set apart what has phases of its own."""
    apart = ("HIC" if graph.seasons else "IC") * (graph.time == "discrete")
    for season in graph.seasons or [""]:
        edges: dict[str, list[Edge]] = {process: [] for process in f"T{apart}"}
        for edge in graph.edges:
            if not season or season in edge.seasons:
                edges.get(_PROCESS.get(type(edge), "T"), edges["T"]).append(edge)
        if season:
            lags = frozenset(name for name in graph.stages if lag_season(graph, name) == season)
            yield Part(
                _with(graph, edges["T"], season), season, "T", season == graph.seasons[-1], lags
            )
        else:
            rest = attrs.evolve(graph, edges=tuple(edges["T"]))
            yield Part(rest, ages=True, lags=frozenset(graph.stages))
        for process in apart:
            if edges[process]:
                yield Part(_with(graph, edges[process], None), season, process)


def lag_season(graph: Graph, stage: str) -> str:
    """Return the season in which a stage's lag advances: the last in which it has a transition."""
    moves = graph.transitions_from[stage]
    used = [season for season in graph.seasons if any(season in move.seasons for move in moves)]
    return (used or graph.seasons)[-1]


def _with(graph: Graph, edges: list[Edge], season: str | None) -> Graph:
    """Keep some edges, with the nodes' rates in one season, or with none."""

    def during(record: N) -> N:
        rates = {field: rate for field, when, rate in record.by_season if when == season}
        unharmed = {"survival": ONE} if isinstance(record, Stage) else _NO_PARTING
        return attrs.evolve(record, **(unharmed | rates), by_season=())  # type: ignore[arg-type]

    return attrs.evolve(
        graph,
        stages={name: during(stage) for name, stage in graph.stages.items()},
        unions={name: during(union) for name, union in graph.unions.items()},
        edges=tuple(edges),
        columns=(),
    )
