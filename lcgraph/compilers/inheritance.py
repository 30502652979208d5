"""How genotypes pass from parents to offspring.

References
----------
de Vries, C. (2019). PhD thesis, University of Amsterdam, eqs. 5.4-5.6.
"""

from typing import TypeAlias

import numpy as np

from lcgraph.compilers.binding import grouped
from lcgraph.compilers.chances import Chances, join
from lcgraph.compilers.choice import attraction
from lcgraph.compilers.context import Context
from lcgraph.expressions.tree import apply
from lcgraph.expressions.vectors import stack, take
from lcgraph.graph.axes import PATCH
from lcgraph.graph.edges import Birth, ByStage
from lcgraph.graph.graph import Graph
from lcgraph.graph.meiosis import every_gamete, gametes_of, zygote
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Indices

#: A table for each of `sexes_apart`.
BySexOfYoung: TypeAlias = dict[str | None, Chances]


def sexes_apart(context: Context) -> list[str | None]:
    """List the sexes of offspring that inherit differently; None stands for any."""
    genome = context.graph.genome
    return genome.sexes if genome and not context.breeds_true else [None]


def gametes(context: Context, parents: Indices, parent: str, child: str | None) -> Chances:
    """Return the eggs or the sperm that each parent has for offspring of one sex."""
    genome, parts = context.graph.genome, []
    assert genome is not None
    place = {gamete: k for k, gamete in enumerate(every_gamete(genome, parent, child))}
    for rows in grouped(context.genotype[parents]) if len(parents) else ():
        if (
            key := (context.kinds.genotype_of(parents[rows[0]]), parent, child)
        ) not in context.crosses:
            context.crosses[key] = gametes_of(genome, str(key[0]), parent, child)
        for gamete, share in context.crosses[key].items():
            chance = context.rate(genome, share, parents[rows])
            parts.append(Chances(rows, np.full(len(rows), place[gamete]), chance))
    return Chances.joined(parts)


def offspring(context: Context, sperm: Chances, mothers: Indices, child: str | None) -> Chances:
    """Return the share of each genotype in each mother's young of one sex, given her sperm."""
    genome = context.graph.genome
    assert genome is not None
    if child not in context.crosses:
        place = {name: k for k, name in enumerate(context.kinds.genotypes)}
        hers, his = (every_gamete(genome, parent, child) for parent in ("female", "male"))
        table = [[place.get(zygote(genome, a, b), -1) for b in his] for a in hers]
        context.crosses[child] = np.array(table)
    eggs, met = gametes(context, mothers, "female", child).beside(sperm)
    zygotes = eggs._replace(target=context.crosses[child][eggs.target, met])
    return zygotes.rows(zygotes.target >= 0).summed()


def crossed(context: Context, males: Indices, females: Indices) -> BySexOfYoung:
    """Return the genotypes of the young of some couples."""
    return {
        sex: offspring(context, gametes(context, males, "male", sex), females, sex)
        for sex in sexes_apart(context)
    }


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


def paternity(
    context: Context, birth: Birth, mothers: Indices, apart: frozenset[str]
) -> tuple[Indices, Indices, BySexOfYoung]:
    """Draw the fathers of a birth from one stage, by mating success and by the mother's choice.

    Fathers that differ on no axis kept `apart` give one brood. Return for each brood the position
    of its mother, one of its fathers, and its share of her offspring by his gamete; for a type
    that breeds true, by her own genotype.
    """
    genome, axes = context.graph.genome, {PATCH, GENOTYPE}
    for _, weight in genome.choice if genome else ():
        axes |= context.bind.reads(weight).own
    # Mothers who choose alike share one pool of fathers.
    keys = context.kinds.classes(mothers, axes)
    _, firsts, pool_of = np.unique(keys, return_index=True, return_inverse=True)
    pools, fathers, sperm = _sperm_pools(context, birth, mothers[firsts], apart)
    rows, brood = join(pool_of, pools)
    for sex, table in sperm.items():
        origin, entries = join(brood, table.origin)
        sperm[sex] = table.rows(entries)._replace(origin=origin)
    return rows, fathers[brood], sperm


def _sperm_pools(
    context: Context, birth: Birth, mothers: Indices, apart: frozenset[str]
) -> tuple[Indices, Indices, BySexOfYoung]:
    kinds, weights = [], []
    for stage, success in sires(context.graph, birth):
        classes = context.classes(stage, context.bind.reads(success).own | apart | {GENOTYPE})
        kinds.append(classes.kinds)
        weights.append(context.rate(birth, success, classes.kinds) * classes.counts)
    males, weight = np.concatenate(kinds), stack(weights, list(map(len, kinds)))
    his, hers = context.meeting(males, mothers)
    fathers = males[his]
    pool = Chances(hers, fathers, attraction(context, fathers, mothers[hers]) * take(weight, his))
    alike = context.kinds.classes(fathers, apart)
    _, firsts, brood = np.unique(
        hers * (alike.max(initial=0) + 1) + alike, return_index=True, return_inverse=True
    )
    found = {}
    for sex in sexes_apart(context):
        if context.breeds_true:
            each = Chances.certain(np.maximum(context.genotype[mothers[hers]], 0))
        else:
            each = gametes(context, fathers, "male", sex)
        sperm = each.weighted(pool.chance)._replace(origin=brood[each.origin]).summed()
        total = take(pool.totals(len(mothers)), hers[firsts][sperm.origin])
        found[sex] = sperm._replace(chance=apply("ratio", sperm.chance, total))
    return hers[firsts], fathers[firsts], found
