"""Say in words what happens in a step, and when the census falls."""

from collections.abc import Iterable, Iterator

from lcgraph.errors import listing
from lcgraph.expressions.tree import ONE, ZERO
from lcgraph.graph.edges import Birth, Ceiling, Edge, Harvest, Immigration, Mating, Move, Transition
from lcgraph.graph.graph import Graph
from lcgraph.graph.seasons import Phase, parts_of_step
from lcgraph.model.processes import Processes

_NAMES = {"U": "mating", "B": "births", "T": "deaths and transitions"}


def step_in_words(core: Processes) -> tuple[str, ...]:
    """Return the sentences; none for a matrix that is used as it was imported."""
    graph = core.graph
    is_imported = graph.columns or any(edge.imported for edge in graph.edges_of(Transition))
    if is_imported and all(isinstance(edge, Transition | Birth) for edge in graph.edges):
        return ()
    if core.has_flows:
        spans = (f"{_NAMES[name]} for {length:g}" for name, length, _ in core.phases)
        return (f"After the census, each process acts alone: {', then '.join(spans)}.",)
    if graph.time == "continuous":
        return ("Time is continuous: all rates act at once, and there is no census.",)
    return tuple(_in_seasons(core) if core.seasons else _without_seasons(core))


def _in_seasons(core: Processes) -> Iterator[str]:
    yield f"The census falls before {core.seasons[0]!r}."
    for season in core.seasons:
        words = _in_turn(core.graph, (phase for phase in core.phases if phase.season == season))
        yield f"In {season!r}: {words or 'nothing happens'}."
    yield "Each of these acts on what the last one left, newborns included."


def _without_seasons(core: Processes) -> Iterator[str]:
    graph, order = core.graph, [phase.process for phase in core.phases]
    has_births, has_harvest = bool(graph.edges_of(Birth)), bool(graph.edges_of(Harvest))
    if core.is_periodic:
        yield f"After the census: {_in_turn(graph, core.phases) or 'nothing happens'}."
    else:
        together = filter(None, (_clause(graph, Phase(name)) for name in "BT"))
        later = _in_turn(graph, core.phases[1:])
        yield f"From the numbers at the census, all at once: {'; '.join(together)}."
        if later:
            yield f"Then {later}."
    is_born_first = core.is_periodic and order.index("B") < order.index("T")
    if has_births and is_born_first:
        reason = " That is so because it has a union; without one they would not." * (
            not graph.schedule
        )
        yield f"Newborns meet the survival of their stage before their first census.{reason}"
    elif has_births:
        change = " Adding a union would make them meet one." * (not core.is_periodic)
        yield f"Newborns reach their first census without meeting a survival.{change}"
    if has_harvest and has_births and (is_born_first or not core.is_periodic):
        yield "Harvested animals still breed in the step in which they are taken."
    if has_harvest:
        yield "The yield includes those that would have died; with seasons= it is of survivors."


def _in_turn(graph: Graph, phases: Iterable[Phase]) -> str:
    return "; then ".join(filter(None, (_clause(graph, phase) for phase in phases)))


def _clause(whole: Graph, phase: Phase) -> str:
    process = "T" if phase.process in "UB" else phase.process
    part = next(p for p in parts_of_step(whole) if (p.process, p.season) == (process, phase.season))
    graph = part.graph.unpacked()
    if phase.process == "U":
        stages = [s for edge in graph.edges_of(Mating) for s in (*edge.males, *edge.females)]
        return f"the unmated of {listing(dict.fromkeys(stages))} mate" * bool(stages)
    if phase.process == "B":
        parents = [parent for edge in graph.edges_of(Birth) for parent in edge.parents]
        return f"young are born to {listing(dict.fromkeys(parents))}" * bool(parents)
    managed = [_managed(e) for e in graph.edges if isinstance(e, Harvest | Ceiling | Immigration)]
    if phase.process != "T":
        return ", and next ".join(managed)
    survivals = (stage.survival for stage in graph.stages.values())
    happens = {
        "survive or die": any(survival is not ONE for survival in survivals),
        "change stage": bool(graph.edges_of(Transition)),
        "move": bool(graph.edges_of(Move)),
        "divorce": any(union.divorce is not ZERO for union in graph.unions.values()),
        "die of being mated": any(
            {u.extra_male_mortality, u.extra_female_mortality} != {ZERO}
            for u in graph.unions.values()
        ),
        "age": part.ages and any(axis.last for axis in graph.axes.values()),
    }
    verbs = [verb for verb, does in happens.items() if does]
    fates = " and ".join(filter(None, [", ".join(verbs[:-1]), *verbs[-1:]]))
    return ", and ".join([f"individuals {fates}"] * bool(verbs) + managed)


def _managed(edge: Edge) -> str:
    match edge:
        case Harvest(quota=None):
            return f"a share {edge.rate} of {listing(edge.targets)} is harvested"
        case Harvest():
            return f"a quota of {edge.quota} is taken from {listing(edge.targets)}"
        case Ceiling():
            who = listing(edge.targets) if edge.targets else "the population"
            return f"{who} is thinned to {edge.amount}"
    assert isinstance(edge, Immigration)
    return f"{edge.amount} of {listing(edge.targets)} arrive"
