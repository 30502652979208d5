"""Read a matrix or a table of parameters from a spreadsheet or a text file."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from lcgraph.errors import InputError, located, one_of
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.parsing import expression
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.io.cells import decimal_mark, is_blank, is_number, is_text, value_of
from lcgraph.io.grids import Grid, read_table
from lcgraph.io.layout import LAYOUTS, label_of, matrix_in, refuse_total
from lcgraph.io.matrices import Births, from_matrix
from lcgraph.io.text import File, file_name


def read_matrix(
    path: File,
    *,
    births: Births | None = None,
    stages: Sequence[str] | None = None,
    sheet: str | int | None = None,
    labels: str | None = None,
    decimal: str | None = None,
    blanks: str | None = None,
    encoding: str | None = None,
) -> LifeCycle:
    """Read a projection matrix, from column to row, from a CSV, TSV or xlsx file.

    The encoding, separator, decimal mark, titles and labels are worked out. Where they cannot be,
    the error names the option to give. A cell is a number, a rate expression, or NA.

    Parameters
    ----------
    births, stages
        As in `from_matrix`.
    sheet
        The name of a sheet, or its place from 0.
    labels
        Which are labelled: ``"both"``, ``"rows"``, ``"columns"`` or ``"none"``.
    decimal
        ``"."`` or ``","``.
    blanks
        Whether an empty cell is ``"zero"`` or ``"missing"``.
    encoding
        For text that is neither Unicode nor Western European, such as ``"cp1250"``.
    """
    for option, value, allowed in (
        ("labels", labels, LAYOUTS),
        ("decimal", decimal, (".", ",")),
        ("blanks", blanks, ("zero", "missing")),
    ):
        if value is not None:
            one_of(option, value, allowed)
    with located(file_name(path)):
        table = matrix_in(read_table(path, sheet, encoding), labels, decimal, blanks)
        return from_matrix(table, stages=stages, name=Path(path).stem, births=births)


def read_parameters(
    path: File,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, float]:
    """Read a table of names and values, for `Model.with_parameters` or `LifeCycle.parameters`.

    It has two columns, or a header that names the columns ``name`` and ``value`` among others.
    The options are those of `read_matrix`.
    """
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    with located(file_name(path)):
        return _parameters_in(read_table(path, sheet, encoding), decimal)


def _parameters_in(grid: Grid, decimal: str | None) -> dict[str, float]:
    # Titles and notes are single cells of prose; a lone name is a parameter without a value.
    kept = [
        (line, row)
        for i, (line, row) in enumerate(zip(grid.lines, grid.rows, strict=True))
        if any(cell != "" for cell in row[1:]) or (i and re.fullmatch(r"[\w\[\]]+", str(row[0])))
    ]
    if not kept:
        raise InputError("a table of parameters has a column of names and one of values.")
    headers = [[label_of(cell).casefold() for cell in row] for _, row in kept]
    named = [
        i
        for i, words in enumerate(headers)
        if "value" in words and {"name", "parameter"} & {*words}
    ]
    if named and not any(is_number(cell) for _, row in kept[: named[0]] for cell in row[1:]):
        header, first = headers[named[0]], named[0] + 1
        name_at, value_at = (
            header.index("name" if "name" in header else "parameter"),
            header.index("value"),
        )
        for line, row in kept[first:]:
            if any(cell != "" and not word for cell, word in zip(row, header, strict=True)):
                raise InputError(
                    f"line {line} has more cells than the header; is there a comma in a number?"
                )
    elif len(headers[0]) == 2:
        name_at, value_at = 0, 1
        first = int(is_text(kept[0][1][1]) and not re.search(r"\d", headers[0][1]))
    else:
        raise InputError(
            "a table of parameters has two columns, or a header with 'name' and 'value'."
        )
    lines, rows = zip(*kept, strict=True)
    point = decimal or decimal_mark((row[value_at] for row in rows[first:]), grid.separator)
    found: dict[str, float] = {}
    for line, row in zip(lines[first:], rows[first:], strict=True):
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
