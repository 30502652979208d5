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
from lcgraph.compilers.chances import Chances
from lcgraph.compilers.choice import advantage
from lcgraph.compilers.context import Context
from lcgraph.compilers.households import StateSpace
from lcgraph.compilers.inheritance import gametes, offspring, paternity
from lcgraph.compilers.matings import bound_function
from lcgraph.compilers.routes import arrivals
from lcgraph.expressions.tree import ONE, ZERO, Expression, apply
from lcgraph.expressions.vectors import take
from lcgraph.graph.conditions import function_bounds
from lcgraph.graph.edges import Birth
from lcgraph.graph.graph import rates_in
from lcgraph.model.families import Family, Party, Products
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Array, Indices


class Broods(NamedTuple):
    """Births whose parents are known."""

    #: Whose values the birth's rate and shares take.
    who: Who
    #: The share of each genotype in each brood.
    genotypes: Chances
    #: The state of each parent that is credited, with its births over the birth's rate.
    parents: list[tuple[Indices, Expression]]
    times: Array | None = None


def birth_families(space: StateSpace) -> Iterator[Family]:
    """Yield the births of each kind of parent and offspring."""
    context = space.context
    for birth in context.graph.edges_of(Birth):
        for who, genotypes, parents, times in broods_of(space, birth):
            rate = context.rate(birth, birth.rate, who)
            rates = [rate * factor for _, factor in parents]
            for bound in (b for r in rates for b in function_bounds(birth, birth.function, r, "B")):
                context.require(bound, who.kinds, who.fathers)
            for child, share in birth.offspring:
                young, kinds = genotypes.beside(arrivals(context, birth, child, who))
                brood, own = young.origin, context.rate(birth, share, who)
                parties = tuple(
                    Party(states[brood], take(each * own, brood) * young.chance)
                    for (states, _), each in zip(parents, rates, strict=True)
                )
                born = space.single[context.kinds.moved(kinds, GENOTYPE, young.target)]
                wives = 1.0 if times is None else times[brood]
                made = Products.one_each(born)
                yield Family("birth", parties, made, wives, who.kinds[brood], birth=birth)


def broods_of(space: StateSpace, birth: Birth, one_father: bool = False) -> Iterator[Broods]:
    """Yield the broods of a birth; with `one_father`, apart for each genotype of father."""
    if birth.function:
        for male, female in itertools.product(*birth.pools):
            yield from _of_pair(space, birth, male, female)
    elif birth.parents[0] in space.context.graph.unions:
        yield _of_union(space, birth.parents[0])
    else:
        yield _of_stage(space, birth, one_father)


def _like(context: Context, parents: Indices) -> Chances:
    """Give offspring the genotype of one parent."""
    return Chances.certain(np.maximum(context.genotype[parents], 0))


def _of_couples(context: Context, males: Indices, females: Indices) -> Chances:
    if context.breeds_true:
        return _like(context, females)
    return offspring(context, gametes(context, males), females)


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


def _of_stage(space: StateSpace, birth: Birth, one_father: bool) -> Broods:
    context, mothers = space.context, space.context.live(birth.parents[0])
    reads = [context.bind.reads(rate) for rate in rates_in(birth)]
    has_father = birth.fathers and any(each.has_father for each in reads)
    if birth.clonal or (context.breeds_true and not has_father):
        return Broods(Who(mothers), _like(context, mothers), [(space.single[mothers], ONE)])
    # These fathers give only genes, unless their values are asked for by name.
    is_his = context.genetics.expressed_by == "father"
    apart = frozenset([GENOTYPE] * (is_his or one_father)).union(*(each.father for each in reads))
    rows, fathers, sperm = paternity(context, birth, mothers, apart)
    mothers = mothers[rows]
    who = Who(mothers, fathers, context.genotype[fathers if is_his else mothers])
    genotypes = sperm if context.breeds_true else offspring(context, sperm, mothers)
    return Broods(who, genotypes, [(space.single[mothers], ONE)])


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
        if context.breeds_true and context.graph.locus:
            yield Broods(who, _like(context, own), parents[-1:])
    if not (context.breeds_true and context.graph.locus):
        yield Broods(couples, _of_couples(context, males, females), parents)
