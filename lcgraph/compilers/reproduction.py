"""Lower matings and births to events. These are the same in continuous and in discrete time.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eqs. 13-15, 20 and appendix 4.
Caswell, H. and Weeks, D. E. (1986). The American Naturalist 128, 707-735, eqs. 4, 6 and 21.
"""

from collections.abc import Iterator

from lcgraph.compilers.harems import StateSpace
from lcgraph.expressions.tree import Expression, add, apply, node
from lcgraph.graph.edges import Birth, Mating
from lcgraph.graph.mating_functions import MatingFunction
from lcgraph.model.events import Event


def _count(stage: str) -> Expression:
    return node("count", value=stage)


def _pool(weights: dict[str, Expression]) -> Expression:
    return add(*(weight * _count(stage) for stage, weight in weights.items()))


def mating_events(space: StateSpace) -> Iterator[Event]:
    """Yield the male's and the female's half of the formation of each union."""
    for mating in space.graph.edges_of(Mating):
        for male, female in mating.pairs():
            union = space.graph.union_of[male, female]
            h, formed = union.size, space.formed(union)
            per_male, per_female = _per_capita(mating, male, female, h)
            yield Event("mating", space.single[male], per_male, 1 / h, 1, ((formed, 0.5),))
            yield Event("mating", space.single[female], per_female, 1 / h, h, ((formed, 0.5),))


def _per_capita(mating: Mating, male: str, female: str, h: int) -> tuple[Expression, Expression]:
    """Return h M / m and h M / f, for M = rate × function(m × his choice, f × her choice / h)."""
    his = mating.male_preference.partners(mating.males.index(male), mating.females)
    hers = mating.female_preference.partners(mating.females.index(female), mating.males)
    m, f, function = _count(male), _count(female), mating.function
    if function.is_homogeneous:
        # The two pools share the factor m f / (all males × all females). Taking it out leaves
        # rates that are smooth where this stage is absent and others are present.
        males, females = his[female] * _pool(hers), hers[male] * _pool(his) * (1 / h)
        for_him, for_her = (his[female] * hers[male] * partners for partners in (f, m))
    else:
        his_choice = apply("ratio", his[female] * f, _pool(his))
        her_choice = apply("ratio", hers[male] * m, _pool(hers))
        males, females = m * his_choice, f * her_choice * (1 / h)
        for_him, for_her = (his_choice * her_choice * partners for partners in (f, m))
    return (
        mating.rate * function.per_capita(for_him, males, females),
        mating.rate * function.per_capita(for_her, males, females),
    )


def birth_events(space: StateSpace) -> Iterator[Event]:
    """Yield an event for each parent state and kind of offspring."""
    households_of: dict[str, list[tuple[int, int]]] = {name: [] for name in space.graph.unions}
    for household, state in space.households.items():
        for union, wives in household:
            households_of[union].append((state, wives))
    for birth in space.graph.edges_of(Birth):
        parent = birth.parents[0]
        if birth.function:
            credited = list(_pair_credits(space, birth, birth.function))
        else:
            credited = [(birth.rate, households_of.get(parent) or [(space.single[parent], 1)])]
        for rate, sources in credited:
            for child, share in birth.offspring:
                each, product = rate * share, ((space.single[child], 1),)
                for source, times in sources:
                    yield Event("birth", source, each, times, 0, product)


def _pair_credits(
    space: StateSpace, birth: Birth, function: MatingFunction
) -> Iterator[tuple[Expression, list[tuple[int, int]]]]:
    """Yield each parent's fertility: half of the births, over its number and its rivals'."""
    m, f = map(_count, birth.parents)
    stages = space.graph.stages
    for parent, own, partners in zip(birth.parents, (m, f), (f, m), strict=True):
        rate = birth.rate * (0.5 * function.per_capita(partners, m, f / birth.harem))
        sex = stages[parent].sex
        if rivals := {name: w for name, w in birth.competition if stages[name].sex == sex}:
            rate = rate * apply("ratio", own, own + _pool(rivals))
        yield rate, [(space.single[parent], 1)]
