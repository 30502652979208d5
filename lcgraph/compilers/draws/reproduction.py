"""The tables of matings and births."""

import attrs
import numpy as np
from scipy import sparse

from lcgraph.compilers.binding import grouped
from lcgraph.compilers.births import Broods, broods_of
from lcgraph.compilers.chances import Chances
from lcgraph.compilers.draws.sheets import Sheets, ranges
from lcgraph.compilers.households import StateSpace
from lcgraph.compilers.matings import expected_wives
from lcgraph.expressions.tree import ONE, Expression, apply
from lcgraph.expressions.vectors import group_sum, stack, take
from lcgraph.graph.bounds import Bound
from lcgraph.graph.broods import Bernoulli, Litter, NegativeBinomial
from lcgraph.graph.edges import Birth
from lcgraph.graph.graph import rates_in
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Indices
from lcgraph.numerics.sampling import tables
from lcgraph.numerics.spectra.linear import as_graph


def add_markets(sheets: Sheets, space: StateSpace) -> None:
    """Add a market for each set of males and females that compete for each other."""
    from scipy.sparse.csgraph import connected_components

    kinds, parts = space.context.kinds, list(expected_wives(space.context))
    if not (parts := [(size, table) for size, table in parts if len(table.origin)]):
        return
    sizes = np.concatenate([np.full(len(table.origin), size) for size, table in parts])
    males, females, rate = Chances.joined([table for _, table in parts])
    # Two matings may join the same couples.
    _, firsts, places = np.unique(
        males * len(kinds) + females, return_index=True, return_inverse=True
    )
    males, females, sizes = males[firsts], females[firsts], sizes[firsts]
    slots = sheets.slots(group_sum(rate, places, len(firsts)), len(firsts))
    classes = kinds.moved(females, GENOTYPE, 0)
    meetings = sparse.coo_array((np.ones(len(males)), (males, classes)), (len(kinds),) * 2)
    for market in grouped(connected_components(as_graph(meetings), directed=False)[1][males]):
        first = sheets["columns"]
        for rows in grouped(classes[market] * (sizes.max() + 1) + sizes[market]):
            own = market[rows]
            cells = sheets.add(
                "cells",
                space.single[males[own]],
                space.single[females[own]],
                females[own],
                slots[own],
            )
            sheets.add("columns", sizes[own[0]], *cells, sheets["markets"])
        largest = [sizes[market[rows]].max() for rows in grouped(males[market])]
        his = sheets.add("seekers", space.single[np.unique(males[market])], largest)
        _, last = sheets.add("seekers", space.single[np.unique(females[market])], 0)
        sheets.add("markets", first, sheets["columns"], *his, last)


def _weights(space: StateSpace, broods: Broods) -> tuple[Indices, Expression]:
    """Return the state of each brood's mother, and her share of such a brood."""
    *father, (states, own) = broods.parents
    for _, his in father:  # his half of the births, over the mothers that have it
        assert broods.who.fathers is not None
        counts = map(space.context.count, (broods.who.fathers, broods.who.kinds))
        own = own + his * apply("ratio", *counts)
    return states, own


def add_mothers(sheets: Sheets, space: StateSpace, birth: Birth) -> None:
    """Add the mothers of a birth, with a brood for each kind of father that tells."""
    context, keys, weights, means, times = space.context, [], [], [], []
    young: list[Chances] = []
    count = 0
    for broods in broods_of(space, birth, one_father=True):
        who, size = broods.who, len(broods.who.kinds)
        states, weight = _weights(space, broods)
        sired = broods.genotypes.get("male", next(iter(broods.genotypes.values()))).totals(size)
        rate, parts = birth.rate if context.bind.reads(birth.rate).has_offspring else ONE, []
        for child, share in birth.offspring:
            table = broods.young(context, birth, child)
            chance = table.chance * broods.each(context, birth, rate * share, table)
            parts.append(table._replace(chance=apply("ratio", chance, take(sired, table.origin))))
        table = Chances.joined(parts)
        if rate is ONE:
            means.append(context.rate(birth, birth.rate, who))
        else:  # the offspring's own rates make up the mean of the brood
            means.append(table.totals(size))
            table = table._replace(
                chance=apply("ratio", table.chance, take(means[-1], table.origin))
            )
        young.append(
            Chances(count + table.origin, space.single[table.target], table.chance).possible()
        )
        keys.append(states * len(context.kinds) + who.kinds)
        weights.append(weight * sired)
        times.append(np.ones(size) if broods.times is None else broods.times)
        count += size
    if not count:
        return
    key, lengths = np.concatenate(keys), list(map(len, keys))
    weight, mean, born = stack(weights, lengths), stack(means, lengths), Chances.joined(young)
    born = born.rows(np.argsort(born.origin, kind="stable"))
    first, _ = sheets.add("young", born.target, sheets.slots(born.chance, len(born.origin)))
    order = np.argsort(key, kind="stable")
    slots = sheets.slots(weight, count)[order], sheets.slots(mean, count)[order]
    first, _ = sheets.add("broods", *slots, *ranges(born.origin, order, first))
    mothers, firsts, places = np.unique(key, return_index=True, return_inverse=True)
    is_mixed = bool(context.graph.genome) or any(
        context.bind.reads(r).has_father for r in rates_in(birth)
    )
    numbers = np.concatenate(times)[firsts].astype(np.intp)
    states, kinds = np.divmod(mothers, len(context.kinds))
    sheets.add("kinds of mothers", states, kinds)
    sheets.add(
        "mothers",
        states,
        numbers,
        *ranges(key[order], mothers, first),
        _law(sheets, birth),
        int(is_mixed),
    )
    if isinstance(birth.brood, Bernoulli | Litter) and context.graph.time == "discrete":
        each = mean * take(group_sum(weight, places, len(mothers)), places)
        most = birth.brood.mean if isinstance(birth.brood, Litter) else 1
        mend = "A mother has one brood in a phase; give larger litters, or another law."
        bound = Bound(each, "the mean brood", upper=most, mend=mend).at(birth, "B")
        sheets.bounds.append(
            attrs.evolve(bound, places=list(map(context.kinds.label, kinds[places].tolist())))
        )


def _law(sheets: Sheets, birth: Birth) -> int:
    """Add the law of a birth's broods, and return its number."""
    rows: list[tuple[float, float]]
    match birth.brood:
        case Litter():
            kind, rows = tables.LITTER, [(birth.brood.mean, 0), *birth.brood.sizes]
        case NegativeBinomial():
            kind, rows = tables.NEGATIVE_BINOMIAL, [(birth.brood.k, 0)]
        case _:
            kind, rows = tables.BERNOULLI if birth.brood else tables.POISSON, [(1, 0)]
    return sheets.add("laws", kind, *sheets.add("litters", *np.transpose(rows)))[0]
