"""The table of events in continuous time."""

from collections.abc import Sequence

import numpy as np

from lcgraph.compilers.draws.reproduction import add_markets, add_mothers
from lcgraph.compilers.draws.sheets import Sheets
from lcgraph.compilers.households import StateSpace
from lcgraph.expressions.tree import ONE, Expression, node
from lcgraph.expressions.vectors import stack, take
from lcgraph.graph.edges import Birth
from lcgraph.model.compiled import Core
from lcgraph.model.families import PROCESS, Family, events_of
from lcgraph.numerics.evaluation.kernel import Indices
from lcgraph.numerics.sampling.tables import BROOD, HAREM, PLAIN

#: In a model that is run with `in_seasons`, the parameters that turn each process on.
SWITCHES = {process: f"#{process}" for process in "UBT"}


def add_events(sheets: Sheets, space: StateSpace, core: Core, columns: Indices) -> None:
    """Add every event, each with one state that sets its pace; `columns` are the yields'."""

    # Arrivals have no source, and take the 1 that follows the population and the parameters.
    unit = len(core.states) + len(core.graph.parameters) + len(SWITCHES) * core.has_flows

    def switched(rate: Expression, process: str) -> Expression:
        return rate * node("name", value=SWITCHES[process]) if core.has_flows else rate

    def varies(family: Family) -> bool:
        return bool(core.census.scope([party.rate for party in family.parties]).sums)

    def add(source: int, slot: int, factor: float, rows: Sequence[int], *rest: int) -> None:
        place = source if source >= 0 else unit
        sheets.rows["events"].append((place, slot, *rows, *(rest or (-1, PLAIN, 0))))
        sheets.rows["factors"].append(
            (factor / (core.divisor if source >= 0 and not core.has_flows else 1),)
        )

    def changes(*each: tuple[int, float]) -> tuple[int, int]:
        """Pad the rows to three, since a loop of one length runs without wrong guesses."""
        rows = [(state, round(units)) for state, units in each if units]
        return sheets.add("changes", *np.transpose(rows + [(0, 0)] * (3 - len(rows))))

    def combined(rows: list[Sequence[int]], process: str) -> Indices:
        """Return slots for the products of some pairs of slots."""
        known = stack(list(sheets.rates))
        table = np.array(rows, dtype=np.intp)
        return sheets.slots(
            switched(take(known, table[:, 0]) * take(known, table[:, 1]), process), len(rows)
        )

    # Constant rates come first, so that a processor can add them up while it computes the others.
    for family in sorted(core.lowered.families, key=varies):
        if family.cause == "mating" or (family.birth and family.birth.brood):
            continue
        for party in family.parties:
            slots = sheets.slots(switched(party.rate, PROCESS[family.cause]), family.size)
            whole = party._replace(credit=1.0)
            for event in events_of(
                family, whole, slots, np.ones(family.size) * family.times * party.credit
            ):
                column = columns[event.subject] if family.cause == "harvest" else -1
                rows = changes((event.source, -event.used), *event.products)
                add(event.source, event.rate, event.times, rows, column, PLAIN, 0)
    for _, states, numbers in core.lowered.arrivals:
        for state, slot in zip(
            states.tolist(), sheets.slots(numbers, len(states)).tolist(), strict=True
        ):
            add(-1, slot, 1, changes((state, 1)))

    for birth in space.context.graph.edges_of(Birth):
        if birth.brood:
            add_mothers(sheets, space, birth)
    broods = sheets.rows["broods"]
    slots = combined([row[:2] for row in broods], "B") if broods else np.zeros(0, dtype=np.intp)
    for state, times, first, end, law, _ in sheets.rows["mothers"]:
        mean = sheets.rows["litters"][sheets.rows["laws"][law][1]][0]
        for k in range(first, end):
            add(state, slots[k], times / mean, broods[k][2:], -1, BROOD, law)

    add_markets(sheets, space)
    cells, (one,) = sheets.rows["cells"], sheets.slots(ONE)
    slots = combined([(cell[3], one) for cell in cells], "U") if cells else slots
    for column, (size, first, end, _) in enumerate(sheets.rows["columns"]):
        each = sum(cells[c][0] == cells[first][0] for c in range(first, end))
        for c in range(first, end):
            male, female, wife, _ = cells[c]
            if size == 1:
                pair = space.index[int(core.census.heads[male]), ((wife, 1),)]
                add(male, slots[c], 1, changes((male, -1), (female, -1), (pair, 1)))
            else:
                own = c - (c - first) % each
                add(male, slots[c], 1 / size, (own, own + each), -1, HAREM, column)
