"""Find a square matrix and its labels in a grid of cells."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, listing, located
from lcgraph.io.cells import Cell, decimal_mark, is_blank, is_number, is_text, value_of
from lcgraph.io.grids import Grid

LAYOUTS = ("both", "rows", "columns", "none")


def label_of(cell: Cell) -> str:
    """Write a label; a workbook holds 1 as the number 1.0."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _filled(row: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in row if cell != ""]


def _without_notes(grid: Grid) -> Grid:
    """Drop the titles above a table and the notes below it: short rows that begin with text."""
    rows, first, last = grid.rows, 0, len(grid.rows)
    lengths = [len(_filled(row)) for row in rows]

    def is_note(i: int, others: range) -> bool:
        cells = _filled(rows[i])
        width = max((lengths[k] for k in others), default=0)
        # A row of a matrix can be short if its zeros are blank, but its label is then elsewhere.
        is_label = any(cells[0] in rows[k] for k in others)
        is_short = lengths[i] < width - 1 or (lengths[i] == 1 and width > 1 and rows[i][0] != "")
        is_prose = all(is_text(cell) for cell in cells) or (
            len(cells) == 2 and " " in str(cells[0])
        )
        return is_text(cells[0]) and is_short and is_prose and not is_label

    while is_note(first, range(first + 1, last)):
        first += 1
    while is_note(last - 1, range(first, last - 1)):
        last -= 1
    used = [j for j in range(len(rows[0])) if any(row[j] != "" for row in rows[first:last])]
    kept = [[row[j] for j in used] for row in rows[first:last]]
    return grid._replace(rows=kept, lines=grid.lines[first:last])


def refuse_total(last: str) -> None:
    """Refuse the label of a last row or column that adds up the others."""
    if re.fullmatch(r"(?i)(grand )?(totals?|sum):?", last):
        raise InputError(f"{last!r} looks like a total of the others; remove or rename it.")


def _counts(cells: Sequence[Cell]) -> bool:
    """Tell whether some cells are the numbers of rows, from 0 or 1."""
    labels = list(map(label_of, cells))
    return any(labels == [str(i + start) for i in range(len(labels))] for start in (0, 1))


def _layout(rows: list[list[Cell]]) -> str:
    height, width = len(rows), len(rows[0])
    top, side = rows[0], [row[0] for row in rows]
    across, down = (
        {label_of(cell).casefold() for cell in cells[1:] if is_text(cell)} for cells in (top, side)
    )
    if len(across & down) > 1 and all(map(is_text, top[1:])) and not is_number(top[0]):
        if height != width:
            odd = listing(sorted(across ^ down)) or "a row or a column that has no label"
            raise InputError(f"the rows and the columns must name the same stages; remove {odd}.")
        return "both"
    if height == width == 2:  # one stage with its labels looks like two stages with formulas
        is_labelled = label_of(top[0]).casefold() in ("", "stage") and top[1] == side[1]
        return "both" if is_labelled else "none"
    if height == width > 2 and not is_number(top[0]):
        inner = [cell for row in rows[1:] for cell in row[1:]]
        is_alike = sorted(map(label_of, top[1:])) == sorted(map(label_of, side[1:]))
        is_framed = all(map(is_text, top[1:] + side[1:])) and not any(map(is_text, inner))
        is_numbered = _counts(side[1:]) and (top[0] == "" or all(map(is_text, top)))
        if is_alike or is_framed or is_numbered or (_counts(top[1:]) and top[0] == ""):
            return "both"
    if height == width:
        return "none"
    if height == width + 1 and all(map(is_text, top)):
        return "columns"
    if height + 1 == width and all(map(is_text, side)):
        return "rows"
    mend = ""
    if abs(height - width) == 1:
        which = "columns" if height > width else "rows"
        mend = f' If the {which} have numbers as labels, give labels="{which}".'
    raise InputError(
        f"a matrix must be square, but this table has {height} rows and {width} columns.{mend}"
    )


def _lacks_corner(rows: list[list[Cell]]) -> bool:
    header, side = rows[0][:-1], [row[0] for row in rows[1:]]
    if rows[0][-1] != "" or not 0 < len(header) == len(side):
        return False
    if all(map(is_text, header)):
        return side[0] in header or _counts(side)
    return len(side) > 1 and header == side and _counts(side)


def _refuse_other_tables(header: list[Cell]) -> None:
    words = [label_of(cell).casefold() for cell in header]
    if {"from", "to"} <= set(words):
        raise InputError("this is a list of edges; pivot it, with 'to' down and 'from' across.")
    if re.fullmatch(r"from\W*(to\W*)?", words[0]):
        raise InputError(
            f"the corner {header[0]!r} may mean that the rows are the sources. A matrix must run "
            "from column to row: transpose it if need be, and clear the corner."
        )


def _refuse_margins(values: list[list[Cell]]) -> None:
    """Refuse a last row and a last column that add up the rest, whatever their label."""
    if len(values) > 2 and not any(isinstance(cell, str) for row in values for cell in row):
        table = np.array(values, dtype=float)
        if table[-1, -1] and all(
            np.allclose(side[:-1].sum(axis=0), side[-1], rtol=1e-3, atol=0)
            for side in (table, table.T)
        ):
            raise InputError("the last row and column are totals of the others; remove them.")


def matrix_in(
    grid: Grid, labels: str | None, decimal: str | None, blanks: str | None
) -> pd.DataFrame:
    """Return the entries as numbers, NaN or formulas; an axis without labels is numbered from 0."""
    grid = _without_notes(grid)
    rows = grid.rows
    # R writes its header without a cell above the labels of the rows.
    if _lacks_corner(rows):
        rows = [["", *rows[0][:-1]], *rows[1:]]
    for j in range(1, len(rows[0])):  # the labels of the rows may be in any column
        if (
            len(rows) > 2
            and Counter(row[j] for row in rows[1:]) == Counter(rows[0][:j] + rows[0][j + 1 :])
            and is_text(rows[1][j])
        ):
            rows = [[row[j], *row[:j], *row[j + 1 :]] for row in rows]
    _refuse_other_tables(rows[0])
    layout = labels or _layout(rows)
    top, left = int(layout in ("both", "columns")), int(layout in ("both", "rows"))
    body = [row[left:] for row in rows[top:]]
    if not body or len(body) != len(body[0]):
        raise InputError(f"with labels={layout!r} the matrix is not square.")
    columns = list(map(label_of, rows[0][left:])) if top else None
    index = [label_of(row[0]) for row in rows[top:]] if left else None
    if index and columns and sorted(index) != sorted(columns):
        spellings = {name.casefold(): name for name in index}
        if len(spellings) == len(index):
            columns = [spellings.get(name.casefold(), name) for name in columns]
        index, columns = (
            (None, columns) if _counts(index) and not _counts(columns) else (index, columns)
        )
        columns = None if index and _counts(columns) and not _counts(index) else columns
    for names in index, columns:
        refuse_total(names[-1] if names else "")
    point = decimal or decimal_mark((cell for row in body for cell in row), grid.separator)
    values: list[list[Cell]] = []
    for line, row in zip(grid.lines[top:], body, strict=True):
        values.append([])
        for j, cell in enumerate(row):
            with located(f"line {line}, column {columns[j] if columns else j + 1!r}"):
                if not is_blank(cell):
                    values[-1].append(value_of(cell, point))
                elif blanks is not None:
                    values[-1].append(0.0 if blanks == "zero" else math.nan)
                else:
                    raise InputError(
                        'the cell is blank. Write 0 or NA, or give blanks="zero" or "missing".'
                    )
    _refuse_margins(values)
    return pd.DataFrame(values, index=index, columns=columns, dtype=object)
