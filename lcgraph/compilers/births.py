"""Lower births to events. These are the same in continuous and in discrete time.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eq. 15.
Caswell, H. and Weeks, D. E. (1986). The American Naturalist 128, 707-735, eqs. 4, 6 and 21.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from lcgraph.compilers.harems import StateSpace
from lcgraph.compilers.heredity import Heredity, Type, count
from lcgraph.expressions.tree import ONE, Expression, add, apply
from lcgraph.graph.bounds import Bound
from lcgraph.graph.conditions import function_bounds
from lcgraph.graph.edges import Birth, ByStage
from lcgraph.graph.graph import Graph
from lcgraph.graph.locus import own_name
from lcgraph.graph.mating_functions import MatingFunction
from lcgraph.model.events import Event


class _Brood(NamedTuple):
    """The births that are credited to one kind of parent."""

    #: A stage or union with its genotypes.
    parent: str
    #: The genotype whose values the birth's rate and shares take.
    expressed: Type
    genotypes: dict[Type, Expression]
    #: The births per parent, over the birth's rate.
    factor: Expression = ONE


def birth_events(space: StateSpace, bounds: list[Bound]) -> Iterator[Event]:
    """Yield an event for each parent state and kind of offspring, and add their `bounds`."""
    heredity = space.heredity
    sources: dict[str, list[tuple[int, int, str]]] = {}
    for household, state in space.households.items():
        for union, wives in space.wives(household):
            sources.setdefault(union.name, []).append((state, wives, union.female))
    for name, stage in space.graph.stages.items():
        kind = own_name(stage.family, stage.genotype)
        sources.setdefault(kind, []).append((space.single[name], 1, name))
    for birth in space.graph.edges_of(Birth):
        for brood in _broods(heredity, birth):
            rate = heredity.own(birth.rate, brood.expressed) * brood.factor
            bounds += function_bounds(birth, birth.function, rate, "B")
            for child, share in heredity.own(birth.offspring, brood.expressed):
                for genotype, chance in brood.genotypes.items():
                    each = rate * share * chance
                    product = ((space.single[own_name(child, genotype)], 1),)
                    for source, times, parent in sources[brood.parent]:
                        yield Event("birth", source, each, times, 0, product, parent)


def _broods(heredity: Heredity, birth: Birth) -> Iterator[_Brood]:
    if birth.function:
        return _of_pair(heredity, birth, birth.function)
    if birth.parents[0] in heredity.graph.unions:
        return _of_union(heredity, birth.parents[0])
    return _of_stage(heredity, birth)


def _of_union(heredity: Heredity, union: str) -> Iterator[_Brood]:
    for his, hers in heredity.couples():
        genotypes = {hers: ONE} if heredity.breeds_true else heredity.offspring({his: ONE}, hers)
        yield _Brood(own_name(union, his, hers), heredity.expressed(his, hers), genotypes)


def sires(graph: Graph, birth: Birth) -> ByStage:
    """Return the fathers of a birth from one stage, with their mating success.

    Where none are named, every such parent gives sperm in proportion to its own births.
    """
    return birth.fathers or tuple(
        (other.parents[0], other.rate)
        for other in graph.edges_of(Birth)
        if other.parents[0] in graph.stages
        and not (other.fathers or other.function or other.clonal)
    )


def _of_stage(heredity: Heredity, birth: Birth) -> Iterator[_Brood]:
    for hers in heredity.genotypes:
        mother = own_name(birth.parents[0], hers)
        if birth.clonal or heredity.breeds_true:
            yield _Brood(mother, hers, {hers: ONE})
            continue
        fathers = heredity.fathers(sires(heredity.graph, birth), hers)
        alike: dict[Type, dict[Type, Expression]] = {}
        for his, weight in fathers.items():
            # These fathers give only genes, unless their values are asked for by name.
            alike.setdefault(his if heredity.expressed_by == "father" else hers, {})[his] = weight
        for expressed, group in alike.items():
            yield _Brood(mother, expressed, heredity.offspring(group, hers, add(*fathers.values())))


def _of_pair(heredity: Heredity, birth: Birth, function: MatingFunction) -> Iterator[_Brood]:
    """Yield each parent's fertility: half of the births, over its number and its rivals'."""
    (male, female), stages = birth.parents, heredity.graph.stages
    for his, hers in itertools.product(heredity.genotypes, repeat=2):
        advantage = heredity.advantage(male, ONE, his, hers)
        for parent, own, partners in (
            (male, his, count(female, hers)),
            (female, hers, count(male, his)),
        ):
            expressed = own if heredity.breeds_true else heredity.expressed(his, hers)
            pools = count(male), count(female) / heredity.own(birth.harem, expressed)
            factor = 0.5 * heredity.own(function, expressed).per_capita(
                advantage * partners, *pools
            )
            sex = stages[parent].sex
            if rivals := {name: w for name, w in birth.competition if stages[name].sex == sex}:
                factor *= apply("ratio", count(parent), count(parent) + heredity.pool(rivals))
            genotypes = {own: ONE} if heredity.breeds_true else heredity.offspring({his: ONE}, hers)
            yield _Brood(own_name(parent, own), expressed, genotypes, factor)
