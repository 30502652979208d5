"""Read a delimited text file or a workbook as grids of cells."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from lcgraph.errors import InputError, listing, unknown
from lcgraph.io.cells import Cell, cleaned, is_number, is_text
from lcgraph.io.text import File, decoded, read_bytes


class Grid(NamedTuple):
    """The rows that are not empty, without the columns that are, all of one length."""

    rows: list[list[Cell]]
    #: The number of each row in the file.
    lines: list[int]
    separator: str | None = None
    sheet: str | None = None
    #: The first line with a quotation mark that takes in the rows after it.
    open_quote: int | None = None


def _grid(numbered: list[tuple[int, list[Cell]]], separator: str | None, sheet: str | None) -> Grid:
    def is_content(row: list[Cell]) -> bool:
        is_comment = str(row[0]).startswith("#") and not any(map(is_number, row[1:]))
        return any(cell != "" for cell in row) and not is_comment

    numbered = [(line, row) for line, row in numbered if row and is_content(row)]
    used = sorted({j for _, row in numbered for j, cell in enumerate(row) if cell != ""})
    rows = [[row[j] if j < len(row) else "" for j in used] for _, row in numbered]
    return Grid(rows, [line for line, _ in numbered], separator, sheet)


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
        yield _grid(rows, separator, None)._replace(open_quote=_open_quote(records, separator))


def _open_quote(records: list[tuple[int, list[str]]], separator: str) -> int | None:
    """Tell a cell that has taken in rows, as after a ditto mark, from text on several lines."""
    for (before, _), (_, row) in itertools.pairwise([(0, []), *records]):
        inside = (line for cell in row for line in cell.split("\n")[1:])
        cells = [cleaned(cell) for line in inside for cell in line.split(separator)[1:]]
        if separator != " " and any(map(is_number, cells)):
            return before + 1
    return None


def _workbook_grids(data: bytes, sheet: str | int | None) -> Iterator[Grid]:
    try:
        import openpyxl
    except ImportError:
        raise InputError("reading xlsx needs another package: pip install openpyxl") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False)
            )
    except Exception as error:  # openpyxl has no common error for a damaged file
        raise InputError(f"it is not an xlsx workbook ({error}).") from None
    names = [page.title for page in values.worksheets]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet is not None and sheet not in names:
        raise unknown("sheet", sheet, names)

    def cell(value: Any, formula: Any) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        # A formula has no value until a spreadsheet program has saved the file.
        return cleaned(str(formula or "") if value is None else str(value))

    for name in names if sheet is None else [str(sheet)]:
        rows = zip(values[name].values, formulas[name].values, strict=True)
        yield _grid([(i + 1, list(map(cell, *row))) for i, row in enumerate(rows)], None, name)


def read_table(path: File, sheet: str | int | None, encoding: str | None) -> Grid:
    """Return the one sheet with a table, or the text under its likeliest separator."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old xls workbook, or is locked; save it as xlsx or CSV.")
    is_workbook = data.startswith(b"PK\x03\x04")
    if sheet is not None and not is_workbook:
        raise InputError("it is a text file, and has no sheets.")
    grids = _workbook_grids(data, sheet) if is_workbook else text_grids(decoded(data, encoding))
    filled = [grid for grid in grids if grid.rows]
    if not filled:
        raise InputError("it is empty.")
    if not is_workbook:
        grid = max(filled, key=_likelihood)
        if grid.open_quote:
            raise InputError(
                f"line {grid.open_quote} has a quotation mark that is not closed on it, and takes "
                "in the next row. Remove it."
            )
        return grid
    # Sheets of notes have next to no numbers.
    tables = [grid for grid in filled if _numbers(grid) >= min(4, max(map(_numbers, filled)))]
    if len(tables) > 1:
        names = listing(grid.sheet for grid in tables)
        raise InputError(f"the sheets {names} all hold tables; choose one with sheet=.")
    return tables[0]


def _numbers(grid: Grid) -> int:
    return sum(is_number(cell) for row in grid.rows for cell in row)


def _likelihood(grid: Grid) -> tuple[int, bool, int]:
    """Rank separators: a wrong one leaves several numbers in a cell, and finds fewer alone."""
    run = r"(^|[ ,;|])-?[\d.]+[ ,;|]+-?[\d.]+$|^\d+;|;-?\d+$"
    texts = [str(cell) for row in grid.rows for cell in row if is_text(cell)]
    unsplit = sum(bool(re.search(run, text)) and not re.search(r"[*/+(]", text) for text in texts)
    is_split = len(grid.rows[0]) > 1 and grid.separator != " "
    return -(unsplit >= len(grid.rows) / 3), is_split, _numbers(grid)
