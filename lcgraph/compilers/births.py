"""Lower births to events. These are the same in continuous and in discrete time.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eq. 15.
Caswell, H. and Weeks, D. E. (1986). The American Naturalist 128, 707-735, eqs. 4, 6 and 21.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcgraph.compilers.binding import Who
from lcgraph.compilers.chances import Chances, join
from lcgraph.compilers.choice import advantage
from lcgraph.compilers.context import Context
from lcgraph.compilers.households import StateSpace
from lcgraph.compilers.inheritance import BySexOfYoung, crossed, offspring, paternity
from lcgraph.compilers.matings import bound_function
from lcgraph.compilers.routes import arrivals
from lcgraph.expressions.tree import ONE, ZERO, Expression, apply
from lcgraph.expressions.vectors import take
from lcgraph.graph.conditions import function_bounds
from lcgraph.graph.edges import Birth
from lcgraph.graph.graph import rates_in
from lcgraph.graph.heredity import needs_father
from lcgraph.model.families import Family, Party, Products
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Array, Indices


class Broods(NamedTuple):
    """Births whose parents are known."""

    #: Whose values the birth's rate and shares take.
    who: Who
    #: The share of each genotype in each brood.
    genotypes: BySexOfYoung
    #: The state of each parent that is credited, with its births over the birth's rate.
    parents: list[tuple[Indices, Expression]]
    times: Array | None = None

    def young(self, context: Context, birth: Birth, child: str) -> Chances:
        """Return the kinds of the offspring that enter one stage, with their shares of those."""
        sex = None if None in self.genotypes else context.graph.stages[child].sex
        table, kinds = self.genotypes[sex].beside(arrivals(context, birth, child, self.who))
        return table._replace(target=context.kinds.moved(kinds, GENOTYPE, table.target))

    def each(self, context: Context, birth: Birth, rate: Expression, young: Chances) -> Expression:
        """Bind a rate for each entry of the `young`."""
        if not context.bind.reads(rate).has_offspring:
            return take(context.rate(birth, rate, self.who), young.origin)
        return context.rate(birth, rate, self.who.rows(young.origin)._replace(young=young.target))


def with_any_offspring(context: Context, birth: Birth, who: Who, rate: Expression) -> Who:
    """Repeat some parents for each kind of offspring, so that a condition is tested for all."""
    stages = [child for child, _ in birth.offspring]
    broods, parts = Broods(who, {}, []), []
    for child in stages if rate is birth.rate else stages[:1]:
        rows, genotypes = join(0 * who.kinds, 0 * (possible := context.kinds.genotypes_in(child)))
        every = {None: Chances(rows, possible[genotypes], ONE)}
        parts.append(broods._replace(genotypes=every).young(context, birth, child))  # type: ignore[arg-type]
    young = Chances.joined(parts)
    return who.rows(young.origin)._replace(young=young.target)


def birth_families(space: StateSpace) -> Iterator[Family]:
    """Yield the births of each kind of parent and offspring."""
    context = space.context
    for birth in context.graph.edges_of(Birth):
        for broods in broods_of(space, birth):
            who, _, parents, times = broods
            rate = ONE if context.bind.reads(birth.rate).has_offspring else birth.rate
            rates = [context.rate(birth, rate, who) * factor for _, factor in parents]
            for bound in (b for r in rates for b in function_bounds(birth, birth.function, r, "B")):
                context.require(bound, who.kinds, who.fathers)
            for child, share in birth.offspring:
                young = broods.young(context, birth, child)
                if not len(brood := young.origin):
                    continue
                if rate is birth.rate and not context.bind.reads(share).has_offspring:
                    each = [take(r * context.rate(birth, share, who), brood) for r in rates]
                else:
                    share = share if rate is birth.rate else share * birth.rate
                    each = [
                        take(r, brood) * broods.each(context, birth, share, young) for r in rates
                    ]
                parties = tuple(
                    Party(states[brood], own * young.chance)
                    for (states, _), own in zip(parents, each, strict=True)
                )
                wives = 1.0 if times is None else times[brood]
                made = Products.one_each(space.single[young.target])
                yield Family("birth", parties, made, wives, who.kinds[brood], birth=birth)


def broods_of(space: StateSpace, birth: Birth, one_father: bool = False) -> Iterator[Broods]:
    """Yield the broods of a birth; with `one_father`, apart for each genotype of father."""
    if birth.function:
        for male, female in itertools.product(*birth.pools):
            yield from _of_pair(space, birth, male, female)
    elif birth.parents[0] in space.context.graph.unions:
        yield _of_union(space, birth.parents[0])
    else:
        yield from _of_stage(space, birth, one_father)


def _like(context: Context, parents: Indices) -> BySexOfYoung:
    """Give offspring the genotype of one parent."""
    return {None: Chances.certain(np.maximum(context.genotype[parents], 0))}


def _of_couples(context: Context, males: Indices, females: Indices) -> BySexOfYoung:
    return _like(context, females) if context.breeds_true else crossed(context, males, females)


def _of_union(space: StateSpace, union: str) -> Broods:
    context, marriages = space.context, space.marriages
    rows = space.marriages_under(union)
    males, wives = marriages.male[rows], marriages.wife[rows]
    states = marriages.household[rows] + len(space.states) - len(space.households)
    genotypes = _of_couples(context, males, wives)
    return Broods(
        context.couple(males, wives),
        genotypes,
        [(states, ONE)],
        marriages.number[rows].astype(float),
    )


def _of_stage(space: StateSpace, birth: Birth, one_father: bool) -> Iterator[Broods]:
    context, mothers = space.context, space.context.live(birth.parents[0])
    reads, states = [context.bind.reads(rate) for rate in rates_in(birth)], space.single[mothers]
    has_father = any(each.has_father for each in reads) and (birth.fathers or birth.selfing is ONE)
    if birth.clonal or (context.breeds_true and not has_father):
        yield Broods(Who(mothers), _like(context, mothers), [(states, ONE)])
        return
    selfing = context.rate(birth, birth.selfing, mothers)
    if birth.selfing is not ZERO:
        selfed = _of_couples(context, mothers, mothers)
        yield Broods(Who(mothers, mothers), selfed, [(states, selfing)])
    unmated = ONE
    if needs_father(context.graph, birth):
        # These fathers give only genes, unless their values are asked for by name.
        is_his = context.genetics.expressed_by == "father"
        apart = frozenset([GENOTYPE] * (is_his or one_father)).union(*(r.father for r in reads))
        rows, fathers, sperm = paternity(context, birth, mothers, apart)
        who = Who(mothers[rows], fathers, context.genotype[fathers if is_his else mothers[rows]])
        genotypes = sperm
        if not context.breeds_true:
            genotypes = {s: offspring(context, each, who.kinds, s) for s, each in sperm.items()}
        yield Broods(who, genotypes, [(states[rows], take(1 - selfing, rows))])
        met = next(iter(sperm.values()))
        unmated = apply("is_zero", met._replace(origin=rows[met.origin]).totals(len(mothers)))
    if context.graph.genome and context.graph.genome.has_fatherless_sons and not has_father:
        sons = offspring(context, Chances.certain(0 * mothers), mothers, "male")
        yield Broods(
            Who(mothers), {"male": sons, "female": Chances.joined([])}, [(states, unmated)]
        )


def _of_pair(space: StateSpace, birth: Birth, male: str, female: str) -> Iterator[Broods]:
    """Credit each parent with half of the births, over its number and its rivals'."""
    context, live = space.context, (space.context.live(male), space.context.live(female))
    males, females = (kinds[i] for kinds, i in zip(live, context.meeting(*live), strict=True))
    couples, chosen = context.couple(males, females), advantage(context, birth, ONE, males, females)
    pools = [context.numbers_in(stages, females) for stages in birth.pools]
    parents = []
    for side, (own, partners) in enumerate([(males, females), (females, males)]):
        who = couples._replace(genotypes=context.genotype[own]) if context.breeds_true else couples
        assert birth.function is not None
        factor = 0.5 * bound_function(context, birth, birth.function, who).per_capita(
            chosen * context.count(partners),
            pools[0],
            pools[1] / context.rate(birth, birth.harem, who),
        )
        sex, stages = ("male", "female")[side], context.graph.stages
        rivals = {
            name: w for name, w in birth.competition if stages[name].sex == sex and w is not ZERO
        }
        if rivals:
            factor *= apply("ratio", pools[side], pools[side] + context.pool(birth, rivals, own))
        factor *= context.rate(birth, dict(birth.by_mother).get(female, ONE), who)
        parents.append((space.single[own], factor))
        if context.breeds_true and context.graph.genome:
            yield Broods(who, _like(context, own), parents[-1:])
    if not (context.breeds_true and context.graph.genome):
        yield Broods(couples, _of_couples(context, males, females), parents)
