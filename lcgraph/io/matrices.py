"""Turn projection matrices into life cycles."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lcgraph.errors import InputError, listing, located
from lcgraph.expressions.parsing import expression
from lcgraph.expressions.tree import ZERO, Expression
from lcgraph.graph.edges import Transition
from lcgraph.graph.lifecycle import LifeCycle


def from_matrix(A: Any, *, stages: Sequence[str] | None = None, name: str = "matrix") -> LifeCycle:
    """Make a discrete life cycle with an edge for each entry of a projection matrix.

    The matrix does not say which entries are births, so all become transitions. Use
    `from_matrices` for anything that needs births, such as R0.

    Parameters
    ----------
    A
        A square array, nested list or DataFrame, from column to row. An entry may be a rate
        expression; give its parameters to the life cycle afterwards.
    stages
        The names of the stages; by default the labels of a DataFrame, or n1, n2 and so on.

    Examples
    --------
    >>> import lcgraph as lg
    >>> model = lg.compile(lg.from_matrix([[0, 2], [0.5, 0]], stages=["young", "adult"]))
    >>> round(lg.Dynamics(model).equilibrium().growth_rate, 9)
    1.0
    """
    return _build({"A": A}, stages, name)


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


def _build(parts: dict[str, Any], stages: Sequence[str] | None, name: str) -> LifeCycle:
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

    cycle = LifeCycle(name, time="discrete")
    for stage in names:
        cycle.stage(stage)
    for part, table in tables.items():
        for row, column, rate in _entries(part, table, names):
            source, target = names[column], names[row]
            with located(f"{part}, row {row + 1}, column {column + 1}"):
                if part in ("A", "survival"):
                    cycle._add(Transition(source=source, target=target, rate=rate, imported=part))
                else:
                    cycle.birth(source, target, rate, clonal=part == "clonal")
    return cycle


def _square(given: Any, labels: list[str] | None) -> tuple[np.ndarray, list[str] | None]:
    """Return a square table and its labels, in the order of `labels` if there are some already."""
    if hasattr(given, "columns"):
        rows, columns = ([str(label) for label in axis] for axis in (given.index, given.columns))
        positions = [str(i) for i in range(len(rows))]
        if positions not in (rows, columns) or rows != columns:
            rows = columns if rows == positions else rows
            columns = rows if columns == positions else columns
            labels = labels or columns
            if not sorted(rows) == sorted(columns) == sorted(set(labels)):
                raise InputError(
                    f"the rows ({listing(rows)}) and the columns ({listing(columns)}) must name "
                    f"the same stages, each once: {listing(labels)}."
                )
            order = ([axis.index(label) for label in labels] for axis in (rows, columns))
            given = given.to_numpy()[np.ix_(*order)]
    table = np.array(given.toarray() if sparse.issparse(given) else given, dtype=object)
    if table.ndim != 2 or table.shape[0] != table.shape[1] or not table.size:
        raise InputError(f"the matrix must be square, with rows of one length, not {table.shape}.")
    return table, labels


def _entries(
    part: str, table: np.ndarray, names: list[str]
) -> Iterator[tuple[int, int, Expression]]:
    for column, row in np.argwhere((table != 0).T).tolist():
        with located(
            f"{part}, row {row + 1}, column {column + 1} ({names[column]!r} -> {names[row]!r})"
        ):
            rate = expression(table[row, column])
        if rate is not ZERO:
            yield row, column, rate
