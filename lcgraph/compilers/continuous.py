"""Lower deaths, harvest, transitions and divorce to events in continuous time.

Two things never happen at the same instant, so each hazard of each member is an event of its own.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eqs. 16 and 25.
"""

from collections.abc import Iterator

from lcgraph.compilers.harems import Household, StateSpace
from lcgraph.expressions.tree import Expression
from lcgraph.graph.graph import Graph
from lcgraph.model.events import Event


def transition_events(space: StateSpace) -> Iterator[Event]:
    """Yield the events of T."""
    graph = space.graph
    for stage, state in space.single.items():
        for cause, rate in _removals(graph, stage):
            yield Event(cause, state, rate, 1, 1, (), stage)
        for move in graph.transitions_from[stage]:
            yield Event(
                "transition", state, move.rate, 1, 1, ((space.single[move.target], 1),), stage
            )
    for household in space.households:
        yield from _male_events(space, household)
        yield from _female_events(space, household)


def _removals(graph: Graph, stage: str) -> Iterator[tuple[str, Expression]]:
    yield "death", graph.stages[stage].mortality
    for harvest in graph.harvests_of[stage]:
        yield "harvest", harvest.rate


def _male_events(space: StateSpace, household: Household) -> Iterator[Event]:
    state, male = space.households[household], space.husband(household)
    widows, size = space.widows(household), sum(wives for _, wives in household)
    for cause, rate in _removals(space.graph, male):
        yield Event(cause, state, rate, 1, 1, widows, male)
    for union, wives in space.wives(household):
        yield Event("death", state, union.extra_male_mortality, wives / size, 1, widows, male)
    for move in space.graph.transitions_from[male]:
        yield Event(
            "transition", state, move.rate, 1, 1, space.after_his_move(household, move), male
        )


def _female_events(space: StateSpace, household: Household) -> Iterator[Event]:
    graph, state = space.graph, space.households[household]
    size = sum(wives for _, wives in household)
    for union, wives in space.wives(household):
        female, rest = union.female, space.without_wife(household, union)
        at_risk = wives / size if union.female_loss == "per_harem" else wives
        for cause, rate in (*_removals(graph, female), ("death", union.extra_female_mortality)):
            yield Event(cause, state, rate, at_risk, 1, rest, female)
        parted = (*rest, (space.single[female], 1))
        yield Event("divorce", state, union.divorce, at_risk, 1, parted, female)
        for move in graph.transitions_from[female]:
            times = wives if graph.union_after(union, move) else at_risk
            after = space.after_her_move(household, union, move)
            yield Event("transition", state, move.rate, times, 1, after, female)
