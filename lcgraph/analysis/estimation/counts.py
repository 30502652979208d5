"""Read series of counts, and cut them into the stretches that a model is to predict."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.analysis.observables import observable
from lcgraph.errors import InputError, listing, located
from lcgraph.expressions.tree import Expression
from lcgraph.io.cells import is_number
from lcgraph.io.records import Records
from lcgraph.io.shapes import means
from lcgraph.io.text import file_name
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population, as_population
from lcgraph.numerics.evaluation.kernel import Array


class Stretch(NamedTuple):
    """A population, and the later counts of it."""

    replicate: int
    start: Array
    #: The time of the start, and then of each count.
    times: Array
    #: A row for each count: of the quantities counted, and of the parameters until then.
    counts: Array
    parameters: Array


def _is_quantity(model: Model, name: str) -> bool:
    try:
        observable(core_of(model), name)
    except InputError:
        return False
    return True


def _table(given: Any, model: Model) -> pd.DataFrame:
    """Read one series as numbers, indexed by its column of times or else by its index."""
    records, known = Records(given), [*model.states, *model.parameters]
    spelt = {name.casefold(): name for name in known} | {name: name for name in known}
    first, names = records.table.columns[0], [n for n in records.table.columns if n != ""]
    is_frame = isinstance(given, pd.DataFrame)
    is_indexed = first == "" or (is_frame and not isinstance(given.index, pd.RangeIndex))
    times = [n for n in names if means(str(n), "time") and not (is_indexed and n in known)][:1]
    if not times and not is_frame:
        if str(first).casefold() in spelt or _is_quantity(model, first):
            raise InputError("it needs a column of times, named 'time' or 'year'.")
        times = [first]
    own = {
        name: spelt.get(str(name), spelt.get(str(name).casefold()))
        for name in names
        if name not in times
    }
    remarks = [
        n for n in own if not own[n] and not any(map(is_number, map(str, records.column(n))))
    ]
    table = pd.DataFrame({own[n] or str(n): records.numbers(n) for n in own if n not in remarks})
    index = records.numbers(times[0]) if times else given.index.to_numpy()
    if index.dtype.kind not in "iuf" or not (
        np.isfinite(index).all() and (np.diff(index) > 0).all()
    ):
        raise InputError(
            "its times must be numbers that increase. Give replicates as a list of tables."
        )
    if np.isinf(table).any(axis=None):
        raise InputError("a count is infinite.")
    return table.set_axis(index.astype(float))


class Counts:
    """The `quantities` that were counted, by their `names`, and the `stretches` to predict."""

    def __init__(
        self, model: Model, given: Any, fitted: Sequence[str], is_stepwise: bool, start: Any
    ) -> None:
        self._model, tables = model, []
        for k, each in enumerate(given if isinstance(given, list | tuple) else [given]):
            with located(f"counts {k}" if isinstance(each, pd.DataFrame) else file_name(each)):
                tables.append(_table(each, model))
        columns = list(dict.fromkeys(name for table in tables for name in table))
        if both := set(columns) & set(fitted):
            raise InputError(f"{listing(both)} is both fitted and a column of the counts.")
        self.names = [name for name in columns if name not in model.parameters]
        self.quantities: list[Expression] = [
            observable(core_of(model), name) for name in self.names
        ]
        self.stretches: list[Stretch] = []
        for k, table in enumerate(tables):
            with located(f"counts {k}"):
                self._add(k, table, is_stepwise, start)
        if not self.stretches:
            raise InputError("no count follows one at which every state is known.")

    def _add(
        self, k: int, table: pd.DataFrame, is_stepwise: bool, start: Population | None
    ) -> None:
        core, times = core_of(self._model), table.index.to_numpy()
        if core.discrete and (np.diff(times) % 1).any():
            raise InputError("in discrete time, counts are whole numbers of steps apart.")
        p = np.tile(values_of(self._model), (len(table), 1))
        for name in table.columns.intersection(list(self._model.parameters)):
            p[:, core.place_of(name)] = table[name].ffill()
        if np.isnan(p[0]).any():
            raise InputError("a parameter's column lacks its first value.")
        counts = table.reindex(columns=self.names).to_numpy()
        states = table.reindex(columns=list(core.labels)).to_numpy().copy()
        if (states < 0).any():
            raise InputError("a count is negative; leave a missing one blank.")
        is_whole = ~np.isnan(states).any(axis=1)
        if isinstance(start, str):  # it is to be fitted, and the first count is one more datum
            guess = np.where(
                states[0] > 0, states[0], np.nanmean(np.abs(counts)) / len(core.labels)
            )
            self.stretches.append(
                Stretch(k, guess, np.append(times[0], times), counts, p[[0, *range(len(p) - 1)]])
            )
            return
        if start is not None:
            states[0], is_whole[0] = as_population(core, start), True
        if not is_whole[0] and not (is_stepwise and is_whole.any()):
            absent = np.array(core.labels, dtype=object)[np.isnan(states[0])]
            raise InputError(
                f"the first row does not count {listing(absent)}. Give "
                + 'method="trajectory" and ' * is_stepwise
                + 'start=, a population or "fit".'
            )
        firsts = np.flatnonzero(is_whole).tolist() if is_stepwise else [0]
        for first, last in zip(firsts, [*firsts[1:], len(times) - 1], strict=True):
            if last > first:
                later = counts[first + 1 : last + 1]
                self.stretches.append(
                    Stretch(k, states[first], times[first : last + 1], later, p[first:last])
                )
