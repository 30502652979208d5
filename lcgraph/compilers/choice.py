"""How the genotypes within a class share its matings."""

import numpy as np

from lcgraph.compilers.binding import Who
from lcgraph.compilers.context import Context
from lcgraph.expressions.tree import ONE, Expression, apply
from lcgraph.expressions.vectors import choose, group_sum, take
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Indices


def attraction(context: Context, males: Indices, females: Indices) -> Expression:
    """Return the weight that each female gives to each male for his genotype."""
    genome, names = context.graph.genome, context.kinds.genotypes
    if genome is None or not genome.choice:
        return ONE
    given = dict(genome.choice)
    weights = {g: given[own] for g, own in genome.most_specific(given, "weight").items()}
    return choose(
        context.genotype[males],
        lambda k, rows: context.rate(
            genome, weights.get(names[k], ONE), Who(females[rows], males[rows])
        ),
    )


def _genotypes_beside(
    context: Context, edge: object, weight: Expression, kinds: Indices
) -> tuple[Indices, Indices, Expression, Expression]:
    """List each genotype of the class of each kind, with its weight and its unmated number.

    A class is those of a stage and patch that the weight does not tell apart but by genotype.
    """
    stage, axes = context.kinds.stage_of(kinds[0]), context.bind.reads(weight).own | {GENOTYPE}
    possible = context.kinds.genotypes_in(stage)
    rows = np.repeat(np.arange(len(kinds)), len(possible))
    others = context.kinds.moved(kinds[rows], GENOTYPE, np.tile(possible, len(kinds)))
    classes = context.classes(stage, axes)
    numbers = take(classes.counts, context.class_of(classes, others))
    return rows, others, context.rate(edge, weight, others), numbers


def mean_weight(context: Context, edge: object, weight: Expression, kinds: Indices) -> Expression:
    """Average a weight over the genotypes of each kind's class. In an empty one it is its own."""
    own = context.rate(edge, weight, kinds)
    if GENOTYPE not in context.bind.reads(weight).own or len(context.kinds.genotypes) == 1:
        return own
    distinct, places = np.unique(kinds, return_inverse=True)
    rows, _, weights, numbers = _genotypes_beside(context, edge, weight, distinct)
    total, count = (
        take(group_sum(x, rows, len(distinct)), places) for x in (weights * numbers, numbers)
    )
    return apply("ratio", total, count) + own * apply("is_zero", count)


def advantage(
    context: Context, edge: object, weight: Expression, males: Indices, females: Indices
) -> Expression:
    """Return each male's `attraction` over the mean of his class, in which males have a weight."""
    own = attraction(context, males, females)
    if own is ONE or len(context.kinds.genotypes) == 1:
        return ONE
    rows, others, weights, numbers = _genotypes_beside(context, edge, weight, males)
    chosen = attraction(context, others, females[rows]) * weights * numbers
    sums = (group_sum(x, rows, len(males)) for x in (weights * numbers, chosen))
    return own * apply("ratio", *sums)
