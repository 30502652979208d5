"""Lower matings to events. These are the same in continuous and in discrete time.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eqs. 13-14, 20 and appendix 4.
"""

import math
from collections.abc import Iterator

import numpy as np

from lcgraph.compilers.binding import Who
from lcgraph.compilers.chances import Chances, power
from lcgraph.compilers.choice import advantage, mean_weight
from lcgraph.compilers.context import Context
from lcgraph.compilers.households import Formation, StateSpace
from lcgraph.expressions.tree import Expression, add, apply, multiply
from lcgraph.expressions.vectors import group_sum, take
from lcgraph.graph.bounds import Bound
from lcgraph.graph.conditions import function_bounds
from lcgraph.graph.edges import Mating
from lcgraph.graph.graph import with_rates
from lcgraph.graph.mating_functions import MatingFunction
from lcgraph.model.families import Family, Party, Products
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Indices


def mating_families(space: StateSpace) -> Iterator[Family]:
    """Yield the unions formed."""
    context = space.context
    chances: dict[str, list[tuple[Mating, Expression]]] = {}
    for mating in context.graph.edges_of(Mating):
        pools: dict[object, Expression] = {}
        for male, female in mating.pairs():
            couples = _Couples(context, mating, male, female, pools)
            for stage, rate, share in couples.seekers():
                for bound in function_bounds(mating, mating.function, rate, "U"):
                    context.require(bound, context.live(stage))
                chances.setdefault(stage, []).append((mating, rate * share))
            for formation in space.formations(couples.union):
                yield couples.family(space, formation)
    mend = (
        "There would be more matings than individuals. Use Minimum(), or lower rate=: "
        "rate=0.5 always serves for HarmonicMean()."
    )
    if context.graph.genome and context.graph.genome.choice:
        mend += " With mate_choice, divide that by the ratio of the largest weight to the least."
    for stage, parts in chances.items() if context.graph.time == "discrete" else ():
        chance = add(*(rate for _, rate in parts))
        bound = Bound(chance, f"the probability that one of {stage!r} mates", 0, 1, mend)
        place = " and ".join(dict.fromkeys(str(mating) for mating, _ in parts))
        context.require(bound.at(place, "U"), context.live(stage))


def expected_wives(context: Context) -> Iterator[tuple[int, Chances]]:
    """Yield each union's size, and the wives of each kind that one male of each kind gets in it."""
    for mating in context.graph.edges_of(Mating):
        pools: dict[object, Expression] = {}
        for male, female in mating.pairs():
            couples = _Couples(context, mating, male, female, pools)
            yield couples.union.size, couples.per_male


class _Couples:
    """The matings of one male stage with one female stage, for each two kinds that can meet.

    Let M and F be the pools of the whole market in their patch, each individual with its weight
    w. With harems of h, the matings of i with j are their share (wᵢ mᵢ / M)(wⱼ fⱼ / F) of
    rate × function(M / wᵢ, F / wⱼ / h). There, the genotypes of a class have its mean weight.
    """

    def __init__(
        self,
        context: Context,
        mating: Mating,
        male: str,
        female: str,
        pools: dict[object, Expression],
    ) -> None:
        self._context, self._mating, self._stages = context, mating, (male, female)
        self.union = context.graph.union_of[male, female]
        self._live = context.live(male), context.live(female)
        self._places = context.meeting(*self._live)
        self._males, self._females = males, females = tuple(
            k[i] for k, i in zip(self._live, self._places, strict=True)
        )
        his = mating.male_preference.partners(mating.males.index(male), mating.females)
        hers = mating.female_preference.partners(mating.females.index(female), mating.males)

        def pool(weights: dict[str, Expression]) -> Expression:
            if (key := (*weights.items(), context.patch[females].tobytes())) not in pools:
                pools[key] = context.pool(mating, weights, females)
            return pools[key]

        all_males, all_females, h = pool(hers), pool(his), self.union.size
        his_own = context.rate(mating, hers[male], males)
        his_own *= advantage(context, mating, hers[male], males, females)
        her_own = context.rate(mating, his[female], females)
        his_mean = mean_weight(context, mating, hers[male], males)
        her_mean = mean_weight(context, mating, his[female], females)
        if mating.function.is_homogeneous:
            # Multiplying both pools by wᵢ wⱼ leaves rates that are smooth where a weight is zero.
            self._pools = her_mean * all_males, his_mean * all_females * (1 / h)
            self._met = her_own * his_own
        else:
            self._pools = (
                apply("ratio", all_males, his_mean),
                apply("ratio", all_females, her_mean) * (1 / h),
            )
            self._met = apply("ratio", her_own, her_mean) * apply("ratio", his_own, his_mean)
        #: h × matings, per male and per female.
        self._rates = self._rate(females, males), self._rate(males, females)

    @property
    def per_male(self) -> Chances:
        """The wives that one male gets, by his kind and theirs."""
        return Chances(self._males, self._females, self._rates[0])

    def _rate(self, partners: Indices, seekers: Indices) -> Expression:
        context, mating = self._context, self._mating
        who = context.couple(self._males, self._females)
        if context.breeds_true:
            who = who._replace(genotypes=context.genotype[seekers])
        function = bound_function(context, mating, mating.function, who)
        matings = function.per_capita(self._met * context.count(partners), *self._pools)
        return context.rate(mating, mating.rate, who) * matings

    def seekers(self) -> Iterator[tuple[str, Expression, float]]:
        """Yield each stage, with the h × matings of each of its kinds, and its share of those."""
        sides = zip(self._stages, self._live, self._places, self._rates, strict=True)
        for (stage, live, places, rates), share in zip(
            sides, (1 / self.union.size, 1), strict=True
        ):
            yield stage, group_sum(rates, places, len(live)), share

    def _of(self, side: int, males: Indices, females: Indices) -> Expression:
        """Look up one side's rates. A type that breeds true takes any partner for its own kind."""
        context, size = self._context, len(self._context.kinds)
        table = Chances(self._males, self._females, self._rates[side])
        if context.breeds_true and context.graph.genome:
            own = context.genotype[table[side]]  # type: ignore[index]
            his, hers = (
                context.kinds.moved(k, GENOTYPE, own) for k in (self._males, self._females)
            )
            table = Chances(his, hers, table.chance).summed()
        keys = table.origin * size + table.target
        return take(table.chance, np.searchsorted(keys, males * size + females))

    def family(self, space: StateSpace, formation: Formation) -> Family:
        """Return the events of a formation. The genotypes of the wives are drawn independently."""
        (males, wives, numbers), h = formation, self.union.size
        rates = [self._of(0, males, column) for column in wives.T]
        draws = [multiply()] * len(rates)
        possible = self._context.kinds.genotypes_in(self.union.female)
        if h > 1 and len(possible) > 1 and not self._context.breeds_true:
            first, each = self._context.kinds.moved(wives[:, 0], GENOTYPE, 0), np.arange(len(males))
            total = add(*(self._of(0, males, first + g) for g in possible))
            shares = [apply("ratio", rate, total) for rate in rates]
            # Given one wife, the chance of the others.
            draws = [
                multiply(
                    *(
                        power(share, each, numbers[:, g] - (g == k))
                        for g, share in enumerate(shares)
                    )
                )
                for k in range(len(rates))
            ]
        parties = [Party(space.single[males], rates[0] * draws[0], 1, 0.5)]
        for column, number, draw in zip(wives.T, 1.0 * numbers.T, draws, strict=True):
            rate = self._of(1, males, column) * draw
            parties.append(Party(space.single[column], rate, number, 0.5 * number / h))
        listed = list(zip(*(part.tolist() for part in formation), strict=True))
        made = [space.index[male, tuple(zip(kinds, n, strict=True))] for male, kinds, n in listed]
        ways = np.array([_orders(n) for _, _, n in listed])
        return Family(
            "mating", tuple(parties), Products.one_each(np.array(made, dtype=np.intp)), ways / h
        )


def bound_function(
    context: Context, edge: object, function: MatingFunction, who: Who
) -> MatingFunction:
    """Bind the settings of a mating function."""
    return with_rates(function, lambda rate: context.rate(edge, rate, who))


def _orders(numbers: list[int]) -> float:
    """Count the orders in which wives of some kinds can be drawn."""
    ways, drawn = 1, 0
    for number in numbers:
        drawn += number
        ways *= math.comb(drawn, number)
    return float(ways)
