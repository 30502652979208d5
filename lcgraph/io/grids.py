"""Read a delimited text file or a workbook as grids of cells."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lcgraph.errors import InputError, LimitError
from lcgraph.io.cells import Cell, cleaned, is_number, is_text
from lcgraph.io.text import check_size

_MOST_CELLS = 20_000_000


class Grid(NamedTuple):
    """The rows that are not empty, without the columns that are, all of one length."""

    rows: list[list[Cell]]
    #: The number of each row in the file.
    lines: list[int]
    separator: str | None = None
    sheet: str | None = None
    #: The first line with a quotation mark that takes in the rows after it.
    open_quote: int | None = None
    #: The place of each column in the file, from 1.
    places: tuple[int, ...] = ()

    def part(self, rows: Iterable[int], columns: Iterable[int] | None = None) -> "Grid":
        """Select rows and columns by their positions, and leave out those that are then empty."""
        wanted = list(range(len(self.places)) if columns is None else columns)
        kept = [i for i in rows if any(self.rows[i][j] != "" for j in wanted)]
        used = [j for j in wanted if any(self.rows[i][j] != "" for i in kept)]
        return self._replace(
            rows=[[self.rows[i][j] for j in used] for i in kept],
            lines=[self.lines[i] for i in kept],
            places=tuple(self.places[j] for j in used),
        )

    def within(self, cells: str) -> "Grid":
        """Select a range such as ``"B2:E5"``."""
        corner = r"\$?([A-Z]{1,3})\$?([0-9]{1,7})"
        if not (found := re.fullmatch(f"{corner}:{corner}", str(cells).upper().replace(" ", ""))):
            raise InputError(f'cells is a range such as "B2:E5", not {cells!r}.')
        left, right = (
            sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))
            for letters in (found[1], found[3])
        )
        return self.part(
            (i for i, line in enumerate(self.lines) if int(found[2]) <= line <= int(found[4])),
            (j for j, place in enumerate(self.places) if left <= place <= right),
        )


def grid_of(
    numbered: list[tuple[int, list[Cell]]], separator: str | None, sheet: str | None
) -> Grid:
    """Make a grid of some rows, each with its line."""

    def is_content(row: list[Cell]) -> bool:
        is_comment = str(row[0]).startswith("#") and not any(map(is_number, row[1:]))
        return any(cell != "" for cell in row) and not is_comment

    numbered = [(line, row) for line, row in numbered if row and is_content(row)]
    used = sorted({j for _, row in numbered for j, cell in enumerate(row) if cell != ""})
    if len(used) * len(numbered) > _MOST_CELLS:
        raise LimitError(f"a table may have {_MOST_CELLS:,} cells.")
    rows = [[row[j] if j < len(row) else "" for j in used] for _, row in numbered]
    return Grid(
        rows, [line for line, _ in numbered], separator, sheet, None, tuple(j + 1 for j in used)
    )


def text_grids(text: str) -> Iterator[Grid]:
    """Yield the grid under each separator that the text may have."""
    text = re.sub(r"\r+\n?", "\n", text)
    declared = re.match(r'"?sep=(.)"?[ ,;]*\n', text)
    separators = [declared[1]] if declared else [s for s in "\t;,|" if s in text] + [" "]
    for separator in separators:
        source = "\n" + text[declared.end() :] if declared else text
        if separator == " ":
            source = re.sub(r"(?m)^ +| +$", "", source.replace("\t", " "))
        reader = csv.reader(io.StringIO(source), delimiter=separator, skipinitialspace=True)
        try:
            records = [(reader.line_num, row) for row in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}.") from None
        rows = [(line, list[Cell](map(cleaned, row))) for line, row in records]
        yield grid_of(rows, separator, None)._replace(open_quote=_open_quote(records, separator))


def _open_quote(records: list[tuple[int, list[str]]], separator: str) -> int | None:
    """Tell a cell that has taken in rows, as after a ditto mark, from text on several lines."""
    for (before, _), (_, row) in itertools.pairwise([(0, []), *records]):
        inside = (line for cell in row for line in cell.split("\n")[1:])
        cells = [cleaned(cell) for line in inside for cell in line.split(separator)[1:]]
        if separator != " " and any(map(is_number, cells)):
            return before + 1
    return None


def workbook_grids(data: bytes, megabytes: int) -> list[Grid]:
    """Return the grid of each sheet."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading xlsx needs another package: pip install openpyxl") from None

    def cell(value: Any, formula: Any) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        # A formula has no value until a spreadsheet program has saved the file.
        return cleaned(str(formula or "") if value is None else str(value))

    def grid(*pages: Any) -> Grid:
        for page in pages:  # the stated extent takes in cells that are only formatted
            page.reset_dimensions()
        rows = enumerate(zip(*(page.values for page in pages), strict=True), 1)
        filled = [
            (i, list(map(cell, *row))) for i, row in rows if any(x is not None for x in row[1])
        ]
        return grid_of(filled, None, pages[0].title)

    try:
        check_size(sum(f.file_size for f in zipfile.ZipFile(io.BytesIO(data)).filelist), megabytes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles, which do not matter here
            books = (
                openpyxl.load_workbook(io.BytesIO(data), True, data_only=x) for x in (True, False)
            )
            return list(map(grid, *(book.worksheets for book in books)))
    except LimitError:
        raise
    except Exception as error:  # openpyxl has no common error for a damaged file
        raise InputError(f"it is not an xlsx workbook ({error}).") from None


def text_grid(text: str) -> Grid:
    """Return the text under its likeliest separator."""
    if not (filled := [grid for grid in text_grids(text) if grid.rows]):
        raise InputError("it is empty.")
    grid = max(filled, key=_likelihood)
    if grid.open_quote:
        raise InputError(
            f"line {grid.open_quote} has a quotation mark that is not closed on it, and takes "
            "in the next row. Remove it."
        )
    return grid


def numbers_in(grid: Grid) -> int:
    """Count the cells that are numbers."""
    return sum(is_number(cell) for row in grid.rows for cell in row)


def _likelihood(grid: Grid) -> tuple[int, bool, int]:
    """Rank separators: a wrong one leaves several numbers in a cell, and finds fewer alone."""
    run = r"(^|[ ,;|])-?[\d.]+[ ,;|]+-?[\d.]+$|^\d+;|;-?\d+$"
    texts = [str(cell) for row in grid.rows for cell in row if is_text(cell)]
    unsplit = sum(bool(re.search(run, text)) and not re.search(r"[*/+(]", text) for text in texts)
    is_split = len(grid.rows[0]) > 1 and grid.separator != " "
    return -(unsplit >= len(grid.rows) / 3), is_split, numbers_in(grid)
