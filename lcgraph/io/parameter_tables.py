"""Find the names and values of parameters in a grid of cells."""

import math
import re

from lcgraph.errors import InputError, located
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.parsing import expression
from lcgraph.io.cells import Cell, decimal_mark, is_blank, is_number, is_text, value_of
from lcgraph.io.grids import Grid
from lcgraph.io.layout import label_of, refuse_total

Rows = list[tuple[int, list[Cell]]]

#: A lone name, or a name and a number that some other separator has left in one cell.
_LOST = re.compile(r"[\w\[\]]+( ?[;,|= ] ?-?[\d.,]+(e-?\d+)?)?", re.IGNORECASE)
_PROSE = re.compile(r"notes?|comments?|units?|description")


def _below_header(grid: Grid) -> tuple[Rows, int, int]:
    """Return the rows of parameters with their lines, and the columns of the names and values."""
    rows = list(zip(grid.lines, grid.rows, strict=True))
    full = [i for i, (_, row) in enumerate(rows) if any(cell != "" for cell in row[1:])]
    if not full:
        raise InputError("a table of parameters has a column of names and one of values.")
    for i in full:
        header = [label_of(cell).casefold() for cell in rows[i][1]]
        if "value" in header and {"name", "parameter"} & {*header}:
            _check_widths(header, rows[i + 1 :], grid.separator)
            name_at = header.index("name" if "name" in header else "parameter")
            return rows[i + 1 :], name_at, header.index("value")
        if any(map(is_number, rows[i][1][1:])):
            break
    if len(grid.rows[0]) != 2:
        raise InputError(
            "a table of parameters has two columns, or a header with 'name' and 'value'."
        )
    word = rows[full[0]][1][1]
    is_header = is_text(word) and not re.search(r"(?i)\d|^[#=]|^[-+]?inf(inity)?$", str(word))
    return rows[full[0] + 1 :] if is_header else rows, 0, 1


def _check_widths(header: list[str], rows: Rows, separator: str | None) -> None:
    after = header.index("value") + 1
    is_prose = separator == "," and after < len(header) and _PROSE.fullmatch(header[after])
    for line, row in rows:
        spills = is_prose and re.fullmatch(r"-?\d+,\d+", f"{row[after - 1]},{row[after]}")
        if spills or any(cell != "" and not word for cell, word in zip(row, header, strict=True)):
            raise InputError(
                f"line {line} has more cells than the header has places for numbers; is there a "
                "comma in a number?"
            )


def parameters_in(grid: Grid, decimal: str | None) -> dict[str, float]:
    """Read each row but the titles and notes, which are single cells of prose."""
    rows, name_at, value_at = _below_header(grid)
    for line, (first, *rest) in rows:
        if not any(cell != "" for cell in rest) and _LOST.fullmatch(str(first)):
            raise InputError(
                f"line {line}: the value of {first!r} must be a number, in a cell of its own. If "
                "this is a title or a note, begin it with #."
            )
    rows = [(line, row) for line, row in rows if any(cell != "" for cell in row[1:])]
    point = decimal or decimal_mark((row[value_at] for _, row in rows), grid.separator)
    found: dict[str, float] = {}
    for line, row in rows:
        with located(f"line {line}"):
            name, cell = label_of(row[name_at]), row[value_at]
            if not name or name in found:
                raise InputError(f"{name!r} is given twice." if name else "the name is blank.")
            read = math.nan if is_blank(cell) else value_of(cell, point)
            value = evaluate(expression(read), {}) if isinstance(read, str) else read
            if value is None or not math.isfinite(value):
                raise InputError(f"the value of {name!r} must be a number, not {cell!r}.")
            found[name] = value
    if not found:
        raise InputError("it holds no parameters.")
    refuse_total(list(found)[-1])
    return found
