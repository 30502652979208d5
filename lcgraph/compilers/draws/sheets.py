"""Tables under construction, and the rates that they refer to."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcgraph.expressions.tree import Expression
from lcgraph.graph.bounds import Bound
from lcgraph.numerics.evaluation.kernel import Indices


class Sheets:
    """Collects the rows of `Tables`, and for the phase in hand its rates and conditions."""

    def __init__(self) -> None:
        self.rows: dict[str, list[Sequence[Any]]] = defaultdict(list)
        self.rates: dict[Expression, int] = {}
        self.bounds: list[Bound] = []
        self.slot_count = 0

    def __getitem__(self, table: str) -> int:
        """Return the number of rows that a table has so far."""
        return len(self.rows[table])

    def add(self, table: str, *columns: Any) -> tuple[int, int]:
        """Add rows, given as columns or as single values, and return their range."""
        first = self[table]
        self.rows[table] += zip(
            *(c.tolist() for c in np.broadcast_arrays(*map(np.atleast_1d, columns))), strict=True
        )
        return first, self[table]

    def slots(self, rate: Expression, count: int = 1) -> Indices:
        """Return the places of the entries of a rate, which is one for all or has so many."""
        if rate not in self.rates:
            self.rates[rate] = self.slot_count
            self.slot_count += rate.length
        return self.rates[rate] + np.arange(count) % rate.length

    def end_phase(self) -> tuple[list[Expression], list[Bound]]:
        """Return the rates and conditions of a phase, and leave a slot for their verdict."""
        found = list(self.rates), self.bounds
        self.rates, self.bounds, self.slot_count = {}, [], self.slot_count + 1
        return found


def ranges(keys: Indices, wanted: Indices, first: int) -> tuple[Indices, Indices]:
    """Return where each wanted key begins and ends, among sorted keys that start at some row."""
    return first + np.searchsorted(keys, wanted), first + np.searchsorted(keys, wanted, "right")
