"""Find the kinds of individual that a newborn or an immigrant can ever become."""

import numpy as np
from scipy import sparse

from lcgraph.compilers.binding import Who
from lcgraph.compilers.context import Context
from lcgraph.compilers.fates import fates_of_step
from lcgraph.compilers.immigration import immigrants
from lcgraph.compilers.routes import arrivals
from lcgraph.expressions.tree import ONE
from lcgraph.graph.axes import PATCH
from lcgraph.graph.edges import Birth
from lcgraph.graph.graph import rates_in
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Indices, Mask
from lcgraph.numerics.spectra.linear import reachable


def live_kinds(context: Context) -> Mask:
    """Mark the kinds that get states. A stage that no newborn gets to keeps all its levels."""
    kinds, step = context.kinds, fates_of_step(context)
    everyone = kinds.is_possible
    moves = [
        (table.origin, table.target) for fates in step for table in (*fates.single, fates.mated)
    ]
    for union in context.graph.unions.values():
        partners = np.concatenate([kinds.of(union.male), kinds.of(union.female)])
        ways = (way for fates in step for way in fates.destinations(union))
        for source, target in {(context.patch[wife], to) for wife, to in ways}:
            here = partners[context.patch[partners] == source]
            moves.append((here, kinds.moved(here, PATCH, target)))
    lives, births = _arrows(context, moves), _arrows(context, _births(context))
    live, arriving = everyone, np.zeros(len(kinds), dtype=bool)
    for table in (table for fates in step for table in immigrants(fates.context)):
        arriving[table.target] = True
    while True:
        sources = _of_any_genotype(context, (births @ live > 0) | arriving)
        found = reachable(lives, sources) if sources.any() else sources
        unborn = np.bincount(kinds.stage, found, len(kinds.stages))[kinds.stage] == 0
        if unborn.any():
            found = reachable(lives, sources | (unborn & live))
        found = _of_any_genotype(context, found) & live
        if (found == live).all():
            return live
        live = found


def _births(context: Context) -> list[tuple[Indices, Indices]]:
    graph, result = context.graph, []
    for birth in graph.edges_of(Birth):
        union = graph.unions.get(birth.parents[0])
        fathers = (
            [union.male]
            if union
            else list(birth.pools[0] if birth.function else dict(birth.fathers))
        )
        for stage in [union.female] if union else birth.pools[1] or birth.parents:
            who = Who(context.kinds.of(stage))
            if fathers and any(context.bind.reads(rate).has_father for rate in rates_in(birth)):
                each = [
                    context.every_couple([birth], context.kinds.of(male), who.kinds)
                    for male in fathers
                ]
                who = Who(*(np.concatenate(part) for part in list(zip(*each, strict=True))[:2]))
            for child, share in birth.offspring:
                rate = birth.rate * share
                is_open = context.bind.reads(rate).has_offspring  # it may be anything
                rate = ONE if is_open else context.rate(birth, rate, who)
                table = arrivals(context, birth, child, who).weighted(rate).possible()
                result.append((who.kinds[table.origin], table.target))
    return result


def _arrows(context: Context, pairs: list[tuple[Indices, Indices]]) -> sparse.csr_array:
    none = np.zeros(0, dtype=np.intp)
    sources, targets = (np.concatenate([none, *(pair[k] for pair in pairs)]) for k in (0, 1))
    return sparse.csr_array((np.ones(len(sources)), (targets, sources)), (len(context.kinds),) * 2)


def _of_any_genotype(context: Context, marks: Mask) -> Mask:
    count = int(context.kinds.level[GENOTYPE].max()) + 1 or 1
    return np.repeat(marks.reshape(-1, count).any(axis=1), count)
