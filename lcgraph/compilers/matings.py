"""Lower matings to events. These are the same in continuous and in discrete time.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eqs. 13-14, 20 and appendix 4.
"""

import math
from collections.abc import Iterator, Mapping

from lcgraph.compilers.harems import StateSpace
from lcgraph.compilers.heredity import Heredity, Type, count
from lcgraph.expressions.tree import Expression, add, apply, multiply
from lcgraph.graph.bounds import Bound
from lcgraph.graph.conditions import function_bounds
from lcgraph.graph.edges import Mating
from lcgraph.graph.locus import own_name
from lcgraph.model.events import Event


def mating_events(space: StateSpace, bounds: list[Bound]) -> Iterator[Event]:
    """Yield the male's and the female's half of each union formed, and add their `bounds`."""
    chances: dict[str, list[tuple[Mating, Expression]]] = {}
    for mating in space.graph.edges_of(Mating):
        for male, female in mating.pairs():
            market = _Market(space.heredity, mating, male, female)
            for stage, rate, chance in market.seekers():
                bounds += function_bounds(mating, mating.function, rate, "U")
                chances.setdefault(stage, []).append((mating, chance))
            yield from market.events(space)
    if space.graph.time == "discrete":
        mend = (
            "There would be more matings than individuals. Use Minimum(), or lower rate=: "
            "rate=0.5 always serves for HarmonicMean()."
        )
        for stage, parts in chances.items():
            chance = add(*(rate for _, rate in parts))
            bound = Bound(chance, f"the probability that one of {stage!r} mates", 0, 1, mend)
            bounds.append(bound.at(" and ".join(dict.fromkeys(str(m) for m, _ in parts)), "U"))


class _Market:
    """The matings of one male stage with one female stage.

    With harems of h there are M = rate × function(m × his choice, f × her choice / h) of them.
    They are shared among genotypes in proportion to weight × number.
    """

    def __init__(self, heredity: Heredity, mating: Mating, male: str, female: str) -> None:
        self.heredity, self.mating, self.male, self.female = heredity, mating, male, female
        self.h = heredity.graph.union_of[male, female].size
        self.his = mating.male_preference.partners(mating.males.index(male), mating.females)
        self.hers = mating.female_preference.partners(mating.females.index(female), mating.males)
        types, true = heredity.genotypes, heredity.breeds_true
        #: The wives of each genotype that a male gets, and the rates at which a female joins the
        #: males of each genotype.
        self.wives = {
            g: {k: self._rate(g, k, count(female, k), g if true else None) for k in types}
            for g in types
        }
        self.husbands = {
            k: {g: self._rate(g, k, count(male, g), k if true else None) for g in types}
            for k in types
        }

    def _rate(self, his: Type, hers: Type, partners: Expression, expressed: Type) -> Expression:
        """Return h M for one couple of genotypes, per individual that seeks these `partners`."""
        heredity, male, female = self.heredity, self.male, self.female
        expressed = expressed or heredity.expressed(his, hers)
        function = heredity.own(self.mating.function, expressed)
        all_males, all_females = heredity.pool(self.hers), heredity.pool(self.his)
        his_weight, her_weight = self.hers[male], self.his[female]
        his_own, her_own = heredity.own(his_weight, his), heredity.own(her_weight, hers)
        his_own *= heredity.advantage(male, his_weight, his, hers)
        his_mean = heredity.mean_weight(male, his_weight)
        her_mean = heredity.mean_weight(female, her_weight)
        if function.is_homogeneous:
            # The two pools share the factor m f / (all males × all females). Taking it out leaves
            # rates that are smooth where this stage is absent and others are present.
            males, females = her_mean * all_males, his_mean * all_females * (1 / self.h)
            met = her_own * his_own * partners
        else:
            m, f = count(male), count(female)
            males = m * apply("ratio", her_mean * f, all_females)
            females = f * apply("ratio", his_mean * m, all_males) * (1 / self.h)
            met = apply("ratio", her_own * f, all_females) * apply("ratio", his_own * m, all_males)
            met *= partners
        return heredity.own(self.mating.rate, expressed) * function.per_capita(met, males, females)

    def seekers(self) -> Iterator[tuple[str, Expression, Expression]]:
        """Yield each stage of singles, with its h M per individual and its rate of mating."""
        for stage, rates, share in (
            (self.male, self.wives, 1 / self.h),
            (self.female, self.husbands, 1),
        ):
            for genotype, by_partner in rates.items():
                rate = add(*by_partner.values())
                yield own_name(stage, genotype), rate, rate * share

    def events(self, space: StateSpace) -> Iterator[Event]:
        """Yield the events. The wives of a new harem are drawn independently."""
        h, union = self.h, self.heredity.graph.union_of[self.male, self.female].name

        def event(stage: str, genotype: Type, rate: Expression, ways: float, made: int) -> Event:
            source, needed = space.single[own_name(stage, genotype)], 1 if stage == self.male else h
            return Event("mating", source, rate, ways / h, needed, ((made, 0.5),))

        for g in self.heredity.genotypes:
            total = add(*self.wives[g].values())
            shares = {k: apply("ratio", rate, total) for k, rate in self.wives[g].items()}
            for wives, made in space.formations(union, g):
                if self.heredity.breeds_true:
                    yield event(self.male, g, total, 1, made)
                    yield event(self.female, g, add(*self.husbands[g].values()), 1, made)
                    continue
                for k, number in wives.items():
                    ways, chance = _multinomial(shares, {**wives, k: number - 1})
                    yield event(self.male, g, self.wives[g][k] * chance, ways, made)
                    yield event(self.female, k, self.husbands[k][g] * chance, ways, made)


def _multinomial(
    shares: Mapping[Type, Expression], counts: Mapping[Type, int]
) -> tuple[float, Expression]:
    """Return the number of ways to draw some counts, and the chance of each way."""
    ways, drawn = 1, 0
    for number in counts.values():
        drawn += number
        ways *= math.comb(drawn, number)
    return float(ways), multiply(*(shares[k] ** number for k, number in counts.items()))
