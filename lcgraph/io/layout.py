"""Find a square matrix and its labels in a grid of cells."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, listing, located
from lcgraph.io.cells import Cell, decimal_mark, is_blank, is_number, is_text, label_of, value_of
from lcgraph.io.grids import Grid

LAYOUTS = ("both", "rows", "columns", "none")
_BESIDE = 'If other data lie beside the matrix, choose it with cells="B2:E5".'
_SOURCES = r"(stage )?(from|source|origin)( stage)?|.*\bt|(this|current) \w+"
_TARGETS = r"(stage )?(to|target|destination)( stage)?|fate|.*\bt ?\+ ?1|next \w+"


def _filled(row: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in row if cell != ""]


def without_notes(grid: Grid) -> Grid:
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

    while last - first > 1 and is_note(first, range(first + 1, last)):
        first += 1
    while last - first > 1 and is_note(last - 1, range(first, last - 1)):
        last -= 1
    return grid.part(range(first, last))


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
            raise InputError(
                f"the rows and the columns must name the same stages; remove {odd}. {_BESIDE}"
            )
        return "both"
    if height == width == 2:  # one stage with its labels looks like two stages with formulas
        is_labelled = label_of(top[0]).casefold() in ("", "stage") and top[1] == side[1]
        return "both" if is_labelled else "none"
    if height == width > 2 and not is_number(top[0]):
        inner = [cell for row in rows[1:] for cell in row[1:]]
        is_alike = sorted(map(label_of, top[1:])) == sorted(map(label_of, side[1:]))
        is_framed = all(map(is_text, top[1:] + side[1:])) and not any(map(is_text, inner))
        is_numbered = _counts(side[1:]) and (top[0] == "" or all(map(is_text, top)))
        is_from_r = top[0] == "" and all(map(is_text, top[1:]))
        if is_alike or is_framed or is_from_r or is_numbered or (_counts(top[1:]) and top[0] == ""):
            return "both"
    if height == width:
        return "none"
    if height == width + 1 and all(map(is_text, top)):
        return "columns"
    if height + 1 == width and all(map(is_text, side)):
        return "rows"
    mend, sides = _BESIDE, set(map(label_of, side[1:]))
    if sides < set(map(label_of, top[1:])) and not is_number(top[0]):
        mend = f"Remove {listing(x for x in map(label_of, top[1:]) if x not in sides)}. {mend}"
    elif abs(height - width) == 1 and all(is_number(cell) for row in rows for cell in row):
        which = "columns" if height > width else "rows"
        mend = f'If the {which} have numbers as labels, give labels="{which}".'
    elif not max(height, width) % min(height, width) and min(height, width) > 1:
        mend += " For several matrices, use read_matrices()."
    raise InputError(
        f"a matrix must be square, but this table has {height} rows and {width} columns. {mend}"
    )


def _lacks_corner(rows: list[list[Cell]]) -> bool:
    header, side = rows[0][:-1], [row[0] for row in rows[1:]]
    if rows[0][-1] != "" or not 0 < len(header) == len(side):
        return False
    if all(map(is_text, header)):
        return _r_name(label_of(side[0])) in map(_r_name, map(str, header)) or _counts(side)
    return len(side) > 1 and header == side and _counts(side)


def _r_name(label: str) -> str:
    """Spell a label as R's make.names does."""
    return re.sub(r"[^\w.]", ".", label if re.match(r"[^\W\d_]|\.(?!\d)", label) else f"X{label}")


def _runs_by_rows(corner: Cell, above: list[Cell]) -> bool:
    """Tell from the corner, and a heading above the columns, whether the rows are the sources."""
    down, _, across = label_of(corner).casefold().partition("\\")
    titles = [label_of(cell).casefold() for cell in _filled(above[1:])]
    across = across or (titles[0] if len(titles) == 1 else "")
    says = [
        (
            bool(re.fullmatch(_SOURCES, text.strip(" :"))),
            bool(re.fullmatch(_TARGETS, text.strip(" :"))),
        )
        for text in (down, across)
    ]
    if says[0][0] and says[1][1]:
        return True
    if not says[1][0] and (says[0][0] or says[1][1] or re.match(r"from\W+to\b", down)):
        raise InputError(
            f"the heading {across or down!r} may mean that the rows are the sources. Say which "
            'are, with sources="rows" or "columns".'
        )
    return False


def _refuse_margins(values: list[list[Cell]]) -> None:
    """Refuse a last row and a last column that add up the rest, whatever their label."""
    if len(values) > 2 and not any(isinstance(cell, str) for row in values for cell in row):
        table = np.array(values, dtype=float)
        if table[-1, -1] and all(
            np.allclose(side[:-1].sum(axis=0), side[-1], rtol=1e-3, atol=0)
            for side in (table, table.T)
        ):
            raise InputError("the last row and column are totals of the others; remove them.")


class Options(NamedTuple):
    """What a user has said of a table; see `read_matrix`."""

    labels: str | None = None
    decimal: str | None = None
    blanks: str | None = None
    sources: str | None = None


def entry_of(cell: Cell, point: str, blanks: str | None) -> Cell:
    """Read an entry as a number, NaN or a formula."""
    if not is_blank(cell):
        return value_of(cell, point)
    if blanks is None:
        raise InputError('the cell is blank. Write 0 or NA, or give blanks="zero" or "missing".')
    return 0.0 if blanks == "zero" else math.nan


def matrix_in(whole: Grid, options: Options) -> pd.DataFrame:
    """Return the entries, from column to row; an axis without labels is numbered from 0."""
    grid, (labels, decimal, blanks, sources) = without_notes(whole), options
    rows, above = grid.rows, whole.rows[: whole.lines.index(grid.lines[0])] or [[]]
    # R writes its header without a cell above the labels of the rows.
    if _lacks_corner(rows):
        rows = [["", *rows[0][:-1]], *rows[1:]]
    is_wide = len(rows[0]) == len(rows) + 1 > 3 and rows[0][0] == ""
    if is_wide and _counts([row[0] for row in rows[1:]]) and all(is_text(r[1]) for r in rows):
        rows = [row[1:] for row in rows]  # R numbers the rows beside a column of stages
    for j in range(1, len(rows[0])):  # the labels of the rows may be in any column
        if (
            len(rows) > 2
            and Counter(row[j] for row in rows[1:]) == Counter(rows[0][:j] + rows[0][j + 1 :])
            and is_text(rows[1][j])
        ):
            rows = [[row[j], *row[:j], *row[j + 1 :]] for row in rows]
    layout = labels or _layout(rows)
    top, left = int(layout in ("both", "columns")), int(layout in ("both", "rows"))
    body = [row[left:] for row in rows[top:]]
    if not body or len(body) != len(body[0]):
        raise InputError(f"with labels={layout!r} the matrix is not square.")
    columns = list(map(label_of, rows[0][left:])) if top else None
    index = [label_of(row[0]) for row in rows[top:]] if left else None
    if index and columns and sorted(index) != sorted(columns):
        spellings = {_r_name(name).casefold(): name for name in index}
        if len(spellings) == len(index):
            columns = [spellings.get(_r_name(name).casefold(), name) for name in columns]
        if sorted(index) != sorted(columns) and all(
            re.fullmatch(rf"[VX]{k}|\[,{k}\]", c) for k, c in enumerate(columns, 1)
        ):
            columns = index  # R's names for columns that have none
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
                values[-1].append(entry_of(cell, point, blanks))
    _refuse_margins(values)
    table = pd.DataFrame(values, index=index, columns=columns, dtype=object)
    if sources is None:
        return table.T if _runs_by_rows(rows[0][0] if top and left else "", above[-1]) else table
    return table.T if sources == "rows" else table
