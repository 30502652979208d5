"""Read a long table of records, such as a census, column by column."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, listing, unknown
from lcgraph.io.cells import (
    Cell,
    cleaned,
    decimal_mark,
    is_blank,
    is_missing,
    is_text,
    key_of,
    number_in,
)
from lcgraph.io.grids import Grid, text_grid
from lcgraph.io.shapes import Shape, headers, shape_of
from lcgraph.io.sources import Sheet, grids_of, is_text_file, only
from lcgraph.io.text import LARGE, File, decoded, read_bytes
from lcgraph.numerics.evaluation.kernel import Array


def _header(grid: Grid) -> int:
    """Return the fullest of the first rows of text."""
    rows = [i for i in headers(grid) if all(is_text(c) or c == "" for c in grid.rows[i])]
    if not rows and grid.rows and grid.rows[0][0] == "" and is_text(grid.rows[0][-1]):
        return 0  # one column beside an index
    if not rows:
        raise InputError("it needs a header that names its columns.")
    widths = [sum(cell != "" for cell in grid.rows[i]) for i in rows]
    return rows[widths.index(max(widths))]


def _from_text(text: str) -> tuple[Grid, pd.DataFrame]:
    """Find the layout from the first lines, and leave the rest to pandas."""
    text = re.sub(r"\r+\n?", "\n", text)
    head = text if len(text) < 200_000 else text[: text.rfind("\n", 0, 200_000)]
    grid = text_grid(head)
    if head is text:
        return grid, pd.DataFrame(grid.rows, grid.lines, dtype=object)
    try:
        table = pd.read_csv(
            io.StringIO(text[len(head) + 1 :]),
            sep=r"\s+" if grid.separator == " " else grid.separator,
            names=range(
                1, max(grid.places[-1], head.split("\n")[-1].count(grid.separator or " ") + 1) + 1
            ),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"after line {grid.lines[-1]}: {str(error).strip()}") from None
    if not isinstance(table.index, pd.RangeIndex):
        raise InputError(f"after line {grid.lines[-1]} a row has more cells than the header.")
    rest = table[list(grid.places)].set_axis(range(len(grid.places)), axis=1)
    rest.index += head.count("\n") + 2
    rest = rest[(rest != "").any(axis=1)]
    return grid, pd.concat([pd.DataFrame(grid.rows, grid.lines, dtype=object), rest])


class Records:
    """A DataFrame, or the table of a file. Each distinct cell of a column is read only once."""

    def __init__(
        self,
        source: File | pd.DataFrame,
        sheet: Sheet = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        self._decimal, self._separator, self._shape = decimal, None, None
        if isinstance(source, pd.DataFrame):
            self.table, self._row = source, "row"
        else:
            data = read_bytes(source, LARGE)
            if is_text_file(data) and sheet is None:
                grid, table = _from_text(decoded(data, encoding))
            else:
                grid = only(grids_of(data, sheet, encoding, LARGE))
                table = pd.DataFrame(grid.rows, grid.lines, dtype=object)
            header, self._separator, self._shape = _header(grid), grid.separator, shape_of(grid)
            names, table = list(map(str, grid.rows[header])), table.iloc[header + 1 :]
            if names[-1] == "" != names[0] and (table.iloc[:, -1] != "").any():
                if (table.iloc[:, 0].astype(str) != list(map(str, range(1, len(table) + 1)))).any():
                    raise InputError(
                        "some rows have more cells than the header; is there a comma in a number?"
                    )
                names = ["", *names[:-1]]  # R leaves no cell above the numbers of the rows
            while len(table) and (table.iloc[-1, 1:] == "").all() and " " in str(table.iloc[-1, 0]):
                table = table.iloc[:-1]  # a note
            is_repeat = (table == names).all(axis=1)
            self.table, self._row = table[~is_repeat].set_axis(names, axis=1), "line"
        if not len(self.table):
            raise InputError("the table has no rows.")

    def column(self, name: Any) -> pd.Series:
        """Return a column, whose name may differ in its capitals."""
        names = list(self.table.columns)
        found = [j for j, own in enumerate(names) if own == name] or [
            j for j, own in enumerate(names) if str(own).strip().casefold() == str(name).casefold()
        ]
        if len(found) > 1:
            raise InputError(f"{listing(names[j] for j in found)} name two columns alike.")
        if not found:
            shape = self._shape[0] if self._shape else Shape.FATES
            mend = (
                ""
                if shape in (Shape.FATES, Shape.COUNTS)
                else "This is {}; use {}.".format(*shape.value)
            )
            raise unknown("column", name, list(map(str, names)), mend)
        return self.table.iloc[:, found[0]]

    def place(self, row: int) -> str:
        """Name a row for a message."""
        return f"{self._row} {self.table.index[row]}"

    def _distinct(self, name: Any) -> tuple[np.ndarray, list[Cell]]:
        codes, values = pd.factorize(self.column(name))
        is_plain = (isinstance(v, int | float) and not isinstance(v, bool) for v in values.tolist())
        cells = [
            float(v) if plain else cleaned(str(v))
            for v, plain in zip(values.tolist(), is_plain, strict=True)
        ]
        return codes, [*cells, ""]  # the code of a missing value is −1

    def labels(self, name: Any) -> pd.Categorical:
        """Read a column of labels, with its categories in the order of their first rows."""
        codes, cells = self._distinct(name)
        keys = [None if is_blank(cell) or is_missing(cell) else key_of(cell) for cell in cells]
        known = {
            key: k for k, key in enumerate(dict.fromkeys(key for key in keys if key is not None))
        }
        places = np.array([known.get(key, -1) for key in keys])  # type: ignore[arg-type]
        return pd.Categorical.from_codes(places[codes], pd.Index(list(known), dtype=object))

    def numbers(self, name: Any) -> Array:
        """Read a column of numbers, with NaN where one is blank or missing."""
        if (column := self.column(name)).dtype.kind in "iufb":
            return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
        codes, cells = self._distinct(name)
        point = self._decimal or decimal_mark(cells, self._separator)
        values = np.full(len(cells), np.nan)
        for k, cell in enumerate(cells):
            if not is_blank(cell) and not is_missing(cell):
                try:
                    values[k] = number_in(cell, point, repr(name))
                except InputError as error:
                    raise InputError(f"{self.place(int(np.argmax(codes == k)))}: {error}") from None
        return np.asarray(values[codes])
