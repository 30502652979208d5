"""Lower survival, harvest, transitions and divorce to events in discrete time.

Within a step every individual meets its fate independently, and so does every marriage. A
household's column of T holds the expected numbers of singles and households that this leaves.

References
----------
Shyu, E. (2015). PhD thesis, MIT and WHOI, eq. 2.29.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator

from lcgraph.compilers.harems import Household, StateSpace
from lcgraph.errors import LimitError
from lcgraph.expressions.tree import ONE, ZERO, Expression, add, multiply
from lcgraph.graph.edges import Transition
from lcgraph.graph.graph import Graph
from lcgraph.graph.nodes import Union
from lcgraph.model.events import Event

MAX_JOINT_FATES = 250_000

#: The probability of each stage that an individual can be in after a step.
Fates = dict[str, Expression]


def transition_events(space: StateSpace) -> Iterator[Event]:
    """Yield the events of T."""
    graph = space.graph
    fates = {stage: _fates(graph, stage) for stage in graph.stages}
    for stage, state in space.single.items():
        yield Event("harvest", state, _harvested(graph, stage), 1, 0, (), stage)
        for target, chance in fates[stage].items():
            yield Event("transition", state, chance, 1, 0, ((space.single[target], 1),), stage)
    _check_size(space, fates)
    for household in space.households:
        yield from _household_events(space, household, fates)


def _harvested(graph: Graph, stage: str) -> Expression:
    """Return the fraction taken; each harvest takes from what the others leave."""
    rates = [harvest.rate for harvest in graph.harvests_of[stage]]
    return add(*(multiply(rate, *(1 - r for r in rates[:i])) for i, rate in enumerate(rates)))


def _fates(graph: Graph, stage: str) -> Fates:
    moves, survival = graph.transitions_from[stage], graph.stages[stage].survival
    chances: Fates = {}
    for move in moves:
        chances[move.target] = chances.get(move.target, ZERO) + move.rate
    if survival is not None:
        chances[stage] = chances.get(stage, ZERO) + (1 - add(*(move.rate for move in moves)))
    spared = multiply(survival or ONE, *(1 - harvest.rate for harvest in graph.harvests_of[stage]))
    return {target: spared * chance for target, chance in chances.items() if chance is not ZERO}


def _after(graph: Graph, union: Union | None, source: str, target: str) -> Union | None:
    move = Transition(source=source, target=target, rate=ONE)
    return union and graph.union_after(union, move)


def _household_events(
    space: StateSpace, household: Household, fates: dict[str, Fates]
) -> Iterator[Event]:
    graph, state = space.graph, space.households[household]
    male, wives = space.husband(household), space.wives(household)
    size = sum(count for _, count in wives)
    unharmed = 1 - add(*(union.extra_male_mortality * (n / size) for union, n in wives))
    his = {target: unharmed * chance for target, chance in fates[male].items()}

    def event(chance: Expression, times: float, target: int, subject: str) -> Event:
        return Event("transition", state, chance, times, 0, ((target, 1),), subject)

    yield Event("harvest", state, _harvested(graph, male), 1, 0, (), male)
    hers = []
    for union, count in wives:
        yield Event("harvest", state, _harvested(graph, union.female), count, 0, (), union.female)
        unharmed = 1 - union.extra_female_mortality
        hers.append({target: unharmed * chance for target, chance in fates[union.female].items()})
        for target, chance in hers[-1].items():
            moved = _after(graph, union, union.female, target)
            he_stays = add(*(p for stage, p in his.items() if _after(graph, moved, male, stage)))
            alone = union.divorce + (1 - union.divorce) * (1 - he_stays) if moved else ONE
            yield event(chance * alone, count, space.single[target], union.female)

    for stage, chance in his.items():
        outcomes = []
        for (union, count), her_fates in zip(wives, hers, strict=True):
            moved = _after(graph, union, male, stage)
            stays = {
                after.name: (1 - union.divorce) * p
                for target, p in her_fates.items()
                if (after := _after(graph, moved, union.female, target))
            }
            outcomes.append(list(_multinomial(stays, count)))
        for joint in itertools.product(*outcomes):
            kept = sum((counts for counts, _, _ in joint), Counter[str]())
            ((target_state, _),) = space.remaining(tuple(sorted(kept.items())), stage)
            ways = math.prod(ways for _, ways, _ in joint)
            staying = tuple(
                (union.female, graph.unions[after].female, number)
                for (union, _), (counts, _, _) in zip(wives, joint, strict=True)
                for after, number in counts.items()
                if number
            )
            together = multiply(chance, *(p for _, _, p in joint))
            yield event(together, ways, target_state, male)._replace(wives=staying)


def _multinomial(
    stays: dict[str, Expression], wives: int
) -> Iterator[tuple[Counter[str], float, Expression]]:
    """Yield how many wives stay under each union, in how many ways, and the chance of each way."""
    lost = 1 - add(*stays.values())

    def splits(names: list[str], left: int) -> Iterator[tuple[Counter[str], float, Expression]]:
        if not names:
            yield Counter(), 1.0, lost**left
            return
        for count in range(left + 1):
            for counts, ways, chance in splits(names[1:], left - count):
                counts[names[0]] = count
                yield counts, ways * math.comb(left, count), stays[names[0]] ** count * chance

    return splits(list(stays), wives)


def _check_size(space: StateSpace, fates: dict[str, Fates]) -> None:
    total = 0
    for household in space.households:
        wives = space.wives(household)
        total += math.prod(math.comb(n + len(fates[union.female]), n) for union, n in wives)
        if total > MAX_JOINT_FATES:
            raise LimitError(
                f"{wives[0][0]}: in discrete time its wives have more than {MAX_JOINT_FATES:,} "
                "joint fates. Use smaller harems, or continuous time."
            )
