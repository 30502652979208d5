"""The tables of removals, fates and arrivals in discrete time."""

import attrs
import numpy as np

from lcgraph.compilers.amounts import amounts
from lcgraph.compilers.binding import grouped
from lcgraph.compilers.chances import Chances
from lcgraph.compilers.draws.sheets import Sheets, ranges
from lcgraph.compilers.fates import Fates
from lcgraph.compilers.households import StateSpace
from lcgraph.compilers.immigration import immigrants
from lcgraph.expressions.tree import ZERO
from lcgraph.expressions.vectors import group_sum, numbers, take
from lcgraph.graph.bounds import SURVIVAL_SLACK, Bound
from lcgraph.graph.edges import Ceiling, Harvest
from lcgraph.graph.graph import amount_of
from lcgraph.numerics.evaluation.kernel import Indices
from lcgraph.numerics.sampling.tables import BY_QUOTA, BY_RATE, TO_CEILING


def add_removals(sheets: Sheets, space: StateSpace, columns: Indices) -> None:
    """Add the harvests and ceilings in their order; `columns` are those of the kinds' yields."""
    context = space.context
    for edge in context.graph.edges:
        if not isinstance(edge, Harvest | Ceiling):
            continue
        kinds = np.flatnonzero(context.kinds.chosen(edge.targets) & context.is_live)
        yields = columns[kinds] if isinstance(edge, Harvest) else np.full(len(kinds), -1)
        if (amount := amount_of(edge)) is not None and len(kinds):
            _, pool, values = amounts(context, edge, amount, kinds)
            slots = sheets.slots(values, pool.max() + 1)[pool]
            how, pools = BY_QUOTA if isinstance(edge, Harvest) else TO_CEILING, grouped(pool)
        elif isinstance(edge, Harvest) and len(kinds):
            slots = sheets.slots(context.rate(edge, edge.rate, kinds), len(kinds))
            how, pools = BY_RATE, [np.arange(len(kinds))]
        else:
            continue
        for rows in pools:
            sheets.add(
                "removals", how, *sheets.add("targets", kinds[rows], slots[rows], yields[rows])
            )


def add_fates(sheets: Sheets, space: StateSpace) -> None:
    """Add, for each state and each of its members, the fates of those that no removal takes."""
    context, graph = space.context, space.context.graph
    others = tuple(edge for edge in graph.edges if not isinstance(edge, Harvest | Ceiling))
    fates = Fates(context.during(context.part._replace(graph=attrs.evolve(graph, edges=others))))
    singles, count = np.flatnonzero(context.is_live), len(space.households)

    def outcomes(table: Chances, kinds: Indices, is_mated: bool) -> tuple[Indices, Indices]:
        table = table.rows(np.argsort(table.origin, kind="stable"))
        pairs = zip(table.origin.tolist(), table.target.tolist(), strict=True)
        paired = [
            after if is_mated and space.stays_paired(own, after) else -1 for own, after in pairs
        ]
        slots = sheets.slots(table.chance, len(paired))
        first, _ = sheets.add(
            "outcomes", space.single[table.target], slots, np.array(paired, dtype=np.intp)
        )
        return ranges(table.origin, kinds, first)

    single = Chances.joined(fates.single)
    sheets.add("state_fates", *outcomes(single, singles, False), 0, 0)
    sheets.add("member_fates", np.zeros(len(singles), dtype=np.intp), 0, 0, 0)
    if any(getattr(edge, "imported", None) for edge in others):
        survival = take(single.totals(len(context.kinds)), singles)
        mend = "No individual can live by that; scale the column down."
        bound = Bound(survival, "the survival", upper=1 + SURVIVAL_SLACK, mend=mend)
        sheets.bounds.append(
            attrs.evolve(bound, places=list(map(context.kinds.label, singles.tolist())))
        )
    if not count:
        return
    marriages, moves = space.marriages, space.relocations()
    first, _ = sheets.add("moves", moves.target, sheets.slots(moves.chance, len(moves.origin)))
    sheets.add("state_fates", 0, 0, *ranges(moves.origin, np.arange(count), first))
    harm = group_sum(
        space.of_union("extra_male_mortality") * numbers(marriages.share),
        marriages.household,
        count,
    )
    wives = len(marriages.wife)
    unharmed = (
        sheets.slots(1 - harm, count),
        sheets.slots(1 - space.of_union("extra_female_mortality"), wives),
    )
    divorce = sheets.slots(ZERO, count), sheets.slots(space.of_union("divorce"), wives)
    kinds = np.append([male for male, _ in space.households], marriages.wife)
    order = np.argsort(np.append(np.arange(count), marriages.household), kind="stable")
    columns = *outcomes(fates.mated, kinds, True), np.concatenate(unharmed), np.concatenate(divorce)
    sheets.add("member_fates", *(column[order] for column in columns))


def add_arrivals(sheets: Sheets, space: StateSpace) -> None:
    """Add each number of immigrants, with the states that share it."""
    for table in immigrants(space.context):
        slots = sheets.slots(table.chance, len(table.origin))
        for rows in grouped(table.origin) if len(slots) else ():
            sheets.add(
                "arrivals", *sheets.add("young", space.single[table.target[rows]], slots[rows])
            )
