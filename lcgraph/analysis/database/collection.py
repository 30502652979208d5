"""A collection of life cycles with their metadata."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from lcgraph.analysis.database.summary import summary
from lcgraph.errors import InputError, located, unknown
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.graph.options import merged
from lcgraph.io.databases import Row, open_database
from lcgraph.io.text import File, file_name
from lcgraph.progress import progress_bar


class _NoSuchItem(InputError, IndexError):
    """A place beyond the end of a collection."""


class Compadre:
    """Projection matrices with their metadata; see `read_compadre`.

    Item i is a `LifeCycle`. A slice, a list of places or a mask gives a smaller collection.
    """

    def __init__(self, metadata: pd.DataFrame, rows: Sequence[Row]) -> None:
        self._metadata, self._rows = metadata, tuple(rows)

    @property
    def metadata(self) -> pd.DataFrame:
        """A row for each matrix, labelled by its place in the file, from 0."""
        return self._metadata.copy()

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[LifeCycle]:
        """Yield the life cycle of each row that could be read."""
        return (self[i] for i, row in enumerate(self._rows) if row.A is not None)

    @overload
    def __getitem__(self, key: int) -> LifeCycle: ...
    @overload
    def __getitem__(self, key: slice | Sequence[int] | np.ndarray) -> "Compadre": ...
    def __getitem__(self, key: Any) -> "LifeCycle | Compadre":
        if isinstance(key, pd.Series) and key.dtype == bool:
            key = key.reindex(self._metadata.index, fill_value=False).to_numpy()
        try:
            places = np.arange(len(self))[key]
        except IndexError:
            raise _NoSuchItem(
                f"the collection has {len(self):,} matrices; choose among them by place."
            ) from None
        if not isinstance(places, numbers.Integral):
            return Compadre(self._metadata.iloc[places], [self._rows[i] for i in places])
        about = self._metadata.iloc[int(places)]
        names = about.reindex(["SpeciesAccepted", "SpeciesAuthor"]).dropna()
        with located(f"row {about.name}"):
            return self._rows[places].life_cycle(
                str(names.iloc[0]) if len(names) else f"row {about.name}"
            )

    def filter(self, conditions: Mapping[str, Any] | None = None, /, **more: Any) -> "Compadre":
        """Keep the rows whose metadata meet every condition.

        A condition is a value, a list of values, or a function of the column, as in
        ``filter(Family="Pinaceae", MatrixDimension=lambda size: size > 3)``.
        """
        keep = np.ones(len(self), dtype=bool)
        for name, wanted in merged(conditions, more).items():
            if name not in self._metadata:
                raise unknown("column", name, list(self._metadata))
            column = self._metadata[name]
            if callable(wanted):
                keep &= (
                    pd.Series(wanted(column.copy())).eq(True).to_numpy(dtype=bool, na_value=False)
                )
                continue
            values = pd.Series(
                list(wanted) if pd.api.types.is_list_like(wanted) else [wanted], dtype=object
            )
            if column.dtype == "boolean":  # as the file writes them
                values = values.map(lambda value: {"TRUE": True, "FALSE": False}.get(value, value))
            # A column such as ProjectionInterval is text if one of its rows is not a number.
            as_numbers = pd.to_numeric(values, errors="coerce").dropna()
            keep &= (
                column.isin(values) | pd.to_numeric(column, errors="coerce").isin(as_numbers)
            ).to_numpy(dtype=bool)
        return self[keep]

    def summary(self) -> pd.DataFrame:
        """Tabulate every matrix. What does not exist is NaN, and ``flags`` says why.

        The columns are ``growth_rate``, ``damping_ratio``, ``net_reproductive_rate``,
        ``generation_time``, ``life_expectancy`` (from the first stage), ``elasticity_survival``,
        ``elasticity_fertility``, ``elasticity_clonal`` and ``flags``. Times are in the matrix's own
        projection intervals.
        """
        return summary(self._rows).set_axis(self._metadata.index)

    def __repr__(self) -> str:
        return f"<Compadre: {len(self):,} matrices>"


def read_compadre(
    path: File, *, progress: bool | None = None, encoding: str | None = None
) -> Compadre:
    """Read the COMPADRE or COMADRE database: an RData or rds file, or the flat CSV of Rcompadre.

    A row that cannot be read is kept: `Compadre.summary` gives its reason, and so does the error
    when you ask for its life cycle. Repeated stage labels get (2), (3) and so on.

    Parameters
    ----------
    progress
        Whether to show a bar; by default, for a long read in a terminal or a notebook.
    encoding
        As in `read_matrix`.
    """
    with located(file_name(path)), progress_bar(None, "row", progress) as bar:
        metadata, unread = open_database(path, encoding)
        bar.total, rows = len(metadata), []
        for row in unread:
            rows.append(row)
            bar.update()
    return Compadre(metadata, rows)
