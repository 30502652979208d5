"""Turn projection matrices into life cycles."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.errors import InputError, listing, located, unknown
from lcgraph.expressions.parsing import expression
from lcgraph.expressions.tree import ZERO, Expression, node
from lcgraph.graph.edges import Column, entry_edge
from lcgraph.graph.graph import names_in
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.io.cells import is_missing

#: The stages that newborns enter, or a mapping of each to the stages of their parents.
Births: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]]

#: From this many stages on, an edge for each entry would take too long.
_PACKED_FROM = 40


def from_matrix(
    A: Any,
    *,
    stages: Sequence[str] | None = None,
    births: Births | None = None,
    name: str = "matrix",
) -> LifeCycle:
    """Make a discrete life cycle with an edge for each entry of a projection matrix.

    Parameters
    ----------
    A
        A square array, nested list or DataFrame, from column to row; or a string such as
        ``"0 2; .5 0"``. An entry may be a rate expression, whose parameters you then give to the
        life cycle. An entry that is NaN or ``"NA"`` can be drawn and diagnosed, but not analysed.
    stages
        The names of the stages; by default the labels of a DataFrame, or n1, n2 and so on. A
        DataFrame's own labels in another order reorder it.
    births
        Which entries are births: a stage or a list, for whole rows, or ``{offspring: parents}``.
        The rest are survival. R0, genotypes and two sexes need this, or `from_matrices`.

    Examples
    --------
    >>> import lcgraph as lg
    >>> cycle = lg.from_matrix("0 2; .5 0", stages=["young", "adult"], births="young")
    >>> lg.LifeHistory(lg.compile(cycle)).net_reproductive_rate
    1.0
    """
    return _build({"A": A}, stages, name, births)


def from_matrices(
    *,
    survival: Any,
    fertility: Any = None,
    clonal: Any = None,
    stages: Sequence[str] | None = None,
    name: str = "matrices",
) -> LifeCycle:
    """Make a discrete life cycle from the parts of A = survival + fertility + clonal.

    Each part is given as in `from_matrix`.
    """
    parts = {"survival": survival, "fertility": fertility, "clonal": clonal}
    return _build(
        {k: v for k, v in parts.items() if v is not None or k == "survival"}, stages, name
    )


def _build(
    parts: dict[str, Any], stages: Sequence[str] | None, name: str, births: Births | None = None
) -> LifeCycle:
    tables = {}
    labels: list[str] | None = None
    for part, given in parts.items():
        with located(part):
            tables[part], labels = _square(given, labels)
    if len({len(table) for table in tables.values()}) > 1:
        sizes = ", ".join(f"{part} has {len(table)}" for part, table in tables.items())
        raise InputError(f"the matrices differ in their number of stages: {sizes}.")
    size = len(next(iter(tables.values())))
    names = list(stages) if stages is not None else labels or [f"n{i + 1}" for i in range(size)]
    if len(names) != size or isinstance(stages, str):
        raise InputError(f"the matrix has {size} stages, so stages= must list {size} names.")
    if labels and any(new in labels and new != old for old, new in zip(labels, names, strict=True)):
        if sorted(map(str, names)) != sorted(labels):
            raise InputError(f"stages= would swap some of the matrix's labels, {listing(labels)}.")
        order = [labels.index(stage) for stage in names]
        tables = {part: table[np.ix_(order, order)] for part, table in tables.items()}

    cycle = LifeCycle(name, time="discrete")
    for stage in names:
        cycle.stage(stage)
    with located("births"):
        born = None if births is None else _birth_cells(births, tables["A"], names)
    for part, table in tables.items():
        if columns := _packed(part, table, names, born):
            cycle._columns += columns
            continue
        for column, row in np.argwhere((table != 0).T).tolist():
            source, target = names[column], names[row]
            place = f"{part}, row {row + 1}, column {column + 1} ({source!r} -> {target!r})"
            kind = part if born is None else "fertility" if (target, source) in born else "survival"
            with located(place):
                if (rate := _rate(table[row, column], place)) is not ZERO:
                    cycle._add(entry_edge(kind, source, target, rate))
    return cycle


def _packed(
    part: str, table: np.ndarray, names: list[str], born: set[tuple[str, str]] | None
) -> list[Column]:
    """Keep a large table of valid numbers as columns; for any other, return none."""
    if len(table) < _PACKED_FROM or not all(type(x) in (int, float) for x in table.flat):
        return []
    values = table.astype(float)
    if not (np.isfinite(values) & (values >= 0)).all():
        return []
    parts = {part: values}
    if born is not None:
        is_birth = np.array([[(to, source) in born for source in names] for to in names])
        parts = {"survival": values * ~is_birth, "fertility": values * is_birth}
    labels = np.array(names, dtype=object)
    return [
        Column(
            source=source,
            targets=tuple(labels[column != 0]),
            rates=tuple(column[column != 0].tolist()),
            part=kind,
        )
        for kind, entries in parts.items()
        for source, column in zip(names, entries.T, strict=True)
        if column.any()
    ]


def _rate(entry: Any, place: str) -> Expression:
    is_unknown = isinstance(entry, str | float) and is_missing(
        entry.strip() if isinstance(entry, str) else entry
    )
    return node("missing", value=place) if is_unknown else expression(entry)


def _birth_cells(births: Births, table: np.ndarray, names: list[str]) -> set[tuple[str, str]]:
    rows = births if isinstance(births, Mapping) else dict.fromkeys(names_in(births), names)
    cells = {(child, parent) for child, parents in rows.items() for parent in names_in(parents)}
    for stage in sorted({stage for cell in cells for stage in cell} - set(names)):
        raise unknown("stage", stage, names)
    for child in () if isinstance(births, Mapping) else rows:
        if _rate(table[(names.index(child),) * 2], "") is not ZERO:
            raise InputError(
                f"the entry from {child!r} to itself may be births or staying. Name the parents, "
                f"as in births={{{child!r}: [{names[-1]!r}]}}."
            )
    return cells


def _rows_of(text: str) -> list[list[str]]:
    """Split a matrix as MATLAB writes it. Brackets, or commas in a row, keep a formula whole."""
    inside = re.fullmatch(r"\s*(?:\w+\s*=\s*)?\[(.*)\]\s*;?\s*", text, re.DOTALL)
    rows = []
    for line in re.split(r"[;\r\n]", re.sub(r"\.\.\.\s*\n", " ", inside[1] if inside else text)):
        depth = np.cumsum([(sign in "([") - (sign in ")]") for sign in line])
        masked = "".join("x" if level else sign for sign, level in zip(line, depth, strict=True))
        if re.search(r"\d,\d", masked) and re.search(r"\d\s+[\d.]", masked):
            raise InputError(f"{line.strip()!r} has decimal commas; write decimal points.")
        pieces = re.finditer(
            r"[^,]*[^,\s][^,]*" if "," in masked else r"\S+(?:\s+[-+*/^]\s+\S+)*", masked
        )
        if row := [line[piece.start() : piece.end()].strip() for piece in pieces]:
            rows.append(row)
    if len(rows) == 1 and re.search(r"\.(csv|tsv|txt|xlsx)$", text):
        raise InputError("this is the name of a file; use read_matrix().")
    return rows


def _square(given: Any, labels: list[str] | None) -> tuple[np.ndarray, list[str] | None]:
    """Return a square table and its labels, in the order of `labels` if there are some already."""
    if isinstance(given, str):
        given = _rows_of(given)
    elif isinstance(given, pd.DataFrame) and given.shape[0] == given.shape[1]:
        if (given.index.name, given.columns.name) == ("from", "to"):
            raise InputError("its rows are labelled 'from'; pass its transpose, table.T.")
        rows, columns = (
            [str(label).strip() for label in axis] for axis in (given.index, given.columns)
        )
        positions = [str(i) for i in range(len(rows))]
        # An axis that is only numbered takes the other's labels.
        if sorted(rows) != sorted(columns):
            rows = columns if rows == positions else rows
            columns = rows if columns == positions else columns
        if sorted(rows) == sorted(columns) == sorted(positions):
            order = positions
        else:
            order = labels = labels or columns
        if not sorted(rows) == sorted(columns) == sorted(set(order)):
            raise InputError(
                f"the rows ({listing(rows)}) and the columns ({listing(columns)}) must name "
                f"the same stages, each once: {listing(order)}."
            )
        places = ([axis.index(label) for label in order] for axis in (rows, columns))
        given = given.to_numpy()[np.ix_(*places)]
    table = np.array(given.toarray() if sparse.issparse(given) else given, dtype=object)
    if table.ndim != 2 or table.shape[0] != table.shape[1] or not table.size:
        raise InputError(f"the matrix must be square, with rows of one length, not {table.shape}.")
    table[pd.isna(table)] = math.nan
    return table, labels
