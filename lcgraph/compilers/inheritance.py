"""How genotypes pass from parents to offspring.

References
----------
de Vries, C. (2019). PhD thesis, University of Amsterdam, eqs. 5.4-5.6.
"""

import numpy as np

from lcgraph.compilers.chances import Chances, join
from lcgraph.compilers.choice import attraction
from lcgraph.compilers.context import Context
from lcgraph.expressions.tree import Expression, apply
from lcgraph.expressions.vectors import stack, take
from lcgraph.graph.axes import PATCH
from lcgraph.graph.edges import Birth, ByStage
from lcgraph.graph.graph import Graph
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Indices


def gametes(context: Context, parents: Indices) -> Chances:
    """Return the share of each allele among each parent's gametes, with its own mutation."""
    locus, parts = context.graph.locus, []
    assert locus is not None
    for k, genotype in enumerate(context.kinds.genotypes):
        if len(rows := np.flatnonzero(context.genotype[parents] == k)):
            for allele, share in locus.gametes(genotype).items():
                alleles = np.full(len(rows), locus.alleles.index(allele))
                parts.append(Chances(rows, alleles, context.rate(locus, share, parents[rows])))
    return Chances.joined(parts)


def offspring(context: Context, sperm: Chances, mothers: Indices) -> Chances:
    """Return the share of each genotype in each mother's brood, given the alleles she meets."""
    locus = context.graph.locus
    assert locus is not None
    place = {name: k for k, name in enumerate(context.kinds.genotypes)}
    children = [
        [place.get(locus.spellings[a + b], -1) for a in locus.alleles] for b in locus.alleles
    ]
    eggs, his = gametes(context, mothers).beside(sperm)
    zygotes = eggs._replace(target=np.array(children)[eggs.target, his])
    return zygotes.rows(zygotes.target >= 0).summed()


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
) -> tuple[Indices, Indices, Chances]:
    """Draw the fathers of a birth from one stage, by mating success and by the mother's choice.

    Fathers that differ on no axis kept `apart` give one brood. Return for each brood the position
    of its mother, one of its fathers, and its share of her offspring by paternal allele; for a type
    that breeds true, by her own genotype.
    """
    locus, axes = context.graph.locus, {PATCH, GENOTYPE}
    for _, weight in locus.choice if locus else ():
        axes |= context.bind.reads(weight).own
    # Mothers who choose alike share one pool of fathers.
    keys = context.kinds.classes(mothers, axes)
    _, firsts, pool_of = np.unique(keys, return_index=True, return_inverse=True)
    pools, fathers, sperm = _sperm_pools(context, birth, mothers[firsts], apart)
    rows, brood = join(pool_of, pools)
    origin, entries = join(brood, sperm.origin)
    return rows, fathers[brood], sperm.rows(entries)._replace(origin=origin)


def _sperm_pools(
    context: Context, birth: Birth, mothers: Indices, apart: frozenset[str]
) -> tuple[Indices, Indices, Chances]:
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
    if context.breeds_true:
        sperm = Chances(brood, np.maximum(context.genotype[mothers[hers]], 0), pool.chance)
    else:
        each = gametes(context, fathers)
        sperm = Chances(
            brood[each.origin], each.target, each.chance * take(pool.chance, each.origin)
        )
    sperm = sperm.summed()
    total: Expression = take(pool.totals(len(mothers)), hers[firsts][sperm.origin])
    return hers[firsts], fathers[firsts], sperm._replace(chance=apply("ratio", sperm.chance, total))
