"""Lower matings and births to events. These are the same in continuous and in discrete time.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eqs. 13-15, 20 and appendix 4.
Caswell, H. and Weeks, D. E. (1986). The American Naturalist 128, 707-735, eqs. 4, 6 and 21.
"""

from collections.abc import Iterator

from lcgraph.compilers.harems import StateSpace
from lcgraph.expressions.tree import Expression, add, apply, node
from lcgraph.graph.bounds import Bound
from lcgraph.graph.edges import Birth, Edge, Mating
from lcgraph.graph.mating_functions import Formula, MatingFunction
from lcgraph.model.events import Event


def _count(stage: str) -> Expression:
    return node("count", value=stage)


def _pool(weights: dict[str, Expression]) -> Expression:
    return add(*(weight * _count(stage) for stage, weight in weights.items()))


def mating_events(space: StateSpace, bounds: list[Bound]) -> Iterator[Event]:
    """Yield the male's and the female's half of each union formed, and add their `bounds`."""
    chances: dict[str, list[tuple[Mating, Expression]]] = {}
    for mating in space.graph.edges_of(Mating):
        for male, female in mating.pairs():
            union = space.graph.union_of[male, female]
            h, half = union.size, ((space.formed(union), 0.5),)
            per_male, per_female = _per_capita(mating, male, female, h)
            for stage, rate, needed in (male, per_male, 1), (female, per_female, h):
                yield Event("mating", space.single[stage], rate, 1 / h, needed, half)
                bounds += _own_function(mating, mating.function, rate, "U")
                chances.setdefault(stage, []).append((mating, rate * (needed / h)))
    if space.graph.time == "discrete":
        mend = (
            "There would be more matings than individuals. Use Minimum(), or lower rate=: "
            "rate=0.5 always serves for HarmonicMean()."
        )
        for stage, parts in chances.items():
            chance = add(*(rate for _, rate in parts))
            bound = Bound(chance, f"the probability that one of {stage!r} mates", 0, 1, mend)
            bounds.append(bound.at(" and ".join(dict.fromkeys(str(m) for m, _ in parts)), "U"))


def _own_function(
    edge: Edge, function: MatingFunction, rate: Expression, process: str
) -> list[Bound]:
    """A user's own mating function is the only kind that can be negative."""
    bound = Bound(rate, "the rate per individual", mend="Check the mating function.")
    return [bound.at(edge, process)] if isinstance(function, Formula) else []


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


def birth_events(space: StateSpace, bounds: list[Bound]) -> Iterator[Event]:
    """Yield an event for each parent state and kind of offspring, and add their `bounds`."""
    sources: dict[str, list[tuple[int, int]]] = {name: [] for name in space.graph.unions}
    for household, state in space.households.items():
        for union, wives in household:
            sources[union].append((state, wives))
    for family, stages in space.graph.families.items():
        sources[family] = [(space.single[stage], 1) for stage in stages]
    for birth in space.graph.edges_of(Birth):
        rates = [birth.rate]
        if birth.function:
            rates = list(_pair_credits(space, birth, birth.function))
            bounds += _own_function(birth, birth.function, rates[0], "B")
        for parent, rate in zip(birth.parents, rates, strict=True):
            for child, share in birth.offspring:
                each, product = rate * share, ((space.single[child], 1),)
                for source, times in sources[parent]:
                    yield Event("birth", source, each, times, 0, product)


def _pair_credits(
    space: StateSpace, birth: Birth, function: MatingFunction
) -> Iterator[Expression]:
    """Yield each parent's fertility: half of the births, over its number and its rivals'."""
    m, f = map(_count, birth.parents)
    sex_of = {stage.family: stage.sex for stage in space.graph.stages.values()}
    for parent, own, partners in zip(birth.parents, (m, f), (f, m), strict=True):
        rate = birth.rate * (0.5 * function.per_capita(partners, m, f / birth.harem))
        if rivals := {name: w for name, w in birth.competition if sex_of[name] == sex_of[parent]}:
            rate = rate * apply("ratio", own, own + _pool(rivals))
        yield rate
