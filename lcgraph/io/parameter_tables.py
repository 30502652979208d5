"""Find the names and values of parameters in a grid of cells."""

import re

import pandas as pd

from lcgraph.errors import InputError, listing, located
from lcgraph.graph.locus import own_name
from lcgraph.io.cells import Cell, decimal_mark, is_number, is_text, key_of, label_of, number_in
from lcgraph.io.grids import Grid
from lcgraph.io.layout import refuse_total, without_notes
from lcgraph.io.shapes import columns_for, headers, means, word

Rows = list[tuple[int, list[Cell]]]

#: A lone name, or a name and a number that some other separator has left in one cell.
_LOST = re.compile(r"[\w\[\]]+( ?[;,|= ] ?-?[\d.,]+(e-?\d+)?)?", re.IGNORECASE)
_PROSE = re.compile(r"notes?|comments?|units?|description")


def _below_header(grid: Grid) -> tuple[Rows, int, list[int]]:
    """Return the rows of parameters, and the columns of their names and of values and errors."""
    rows = list(zip(grid.lines, grid.rows, strict=True))
    full = [i for i, (_, row) in enumerate(rows) if any(cell != "" for cell in row[1:])]
    if not full:
        raise InputError("a table of parameters has a column of names and one of values.")
    for i in full:
        header = rows[i][1]
        names, values = columns_for(header, "name"), columns_for(header, "value")
        names.sort(key=lambda j: (word(header[j]) != "name", word(header[j]) != "parameter"))
        values = [j for j in values if word(header[j]) == "value"] or values
        if len(header) > 2 and not names:  # the first column of text, as "rate" or R's blank
            names = [j for j in range(len(header)) if is_text(rows[-1][1][j])][:1]
            values = [j for j in values if j not in names]
        if names and values:
            if len(values) > 1:
                raise InputError(f"{listing(header[j] for j in values)} may each be the value.")
            _check_widths([word(cell) for cell in header], values[0], rows[i + 1 :], grid.separator)
            return rows[i + 1 :], names[0], values + columns_for(header, "error")[:1]
        if any(map(is_number, rows[i][1][1:])):
            break
    if len(grid.rows[0]) != 2:
        raise InputError(
            "a table of parameters has two columns, two rows, or a header with 'name' and 'value'. "
            "If it has a row for each age or patch, name that column with by=."
        )
    cell = rows[full[0]][1][1]
    is_header = is_text(cell) and not re.search(r"(?i)\d|^[#=]|^[-+]?inf(inity)?$", str(cell))
    return rows[full[0] + 1 :] if is_header else rows, 0, [1]


def _check_widths(header: list[str], value: int, rows: Rows, separator: str | None) -> None:
    after = value + 1
    is_prose = separator == "," and after < len(header) and _PROSE.fullmatch(header[after])
    for line, row in rows:
        spills = is_prose and re.fullmatch(r"-?\d+,\d+", f"{row[after - 1]},{row[after]}")
        if spills or any(c != "" and not own for c, own in zip(row[1:], header[1:], strict=True)):
            raise InputError(
                f"line {line} has more cells than the header has places for numbers; is there a "
                "comma in a number?"
            )


def _down(grid: Grid) -> Grid:
    """Turn a table whose names run across into one in which they run down."""
    table = without_notes(grid)
    top, side = table.rows[0], [row[0] for row in table.rows]
    if len(side) < 2 or not all(map(is_text, top[1:])) or columns_for(top[1:], "value"):
        return grid
    if len(side) == 2 and is_text(top[0]) and is_number(side[1]):
        columns = [("name", "value"), *zip(*table.rows, strict=True)]
    elif len(side) == 2 and top[0] == "" and side[1] == "1":  # R's number of the row
        columns = [("name", "value"), *list(zip(*table.rows, strict=True))[1:]]
    elif columns_for(side[1:], "value") and all(
        means(c, "value") or means(c, "error") for c in side[1:]
    ):
        columns = [("name", *side[1:]), *list(zip(*table.rows, strict=True))[1:]]
    else:
        return grid
    return table._replace(rows=list(map(list, columns)), lines=table.lines[1:2] * len(columns))


def _by_level(grid: Grid, axis: str) -> Grid:
    """Turn a table with a column of levels into one of names such as ``s[3]``."""
    for i in headers(grid):
        top = grid.rows[i]
        if levels := [j for j, cell in enumerate(top) if word(cell) == word(axis)]:
            break
    else:
        raise InputError(f"it has no column {axis!r}.")
    names, values = columns_for(top, "name"), columns_for(top, "value") + columns_for(top, "error")
    errors = {}
    for j, cell in enumerate(top):
        if found := re.fullmatch(r"(?i)se[ _.](.+)|(.+)[ _.]se", label_of(cell)):
            errors[found[1] or found[2]] = j
    rows: Rows = [(grid.lines[i], ["name", "value", "se"])]
    for line, row in zip(grid.lines[i + 1 :], grid.rows[i + 1 :], strict=True):
        level = label_of(row[levels[0]])
        if not any(cell != "" for cell in row[1:]) and " " in level:
            continue
        if not level:
            raise InputError(f"line {line}: the {axis} is blank.")
        refuse_total(level)
        if names and values:
            rows.append(
                (
                    line,
                    [
                        own_name(label_of(row[names[0]]), level),
                        *[*(row[j] for j in values), ""][:2],
                    ],
                )
            )
            continue
        for j, name in enumerate(map(label_of, top)):
            if (
                j != levels[0]
                and j not in errors.values()
                and (name or j)
                and not _PROSE.fullmatch(word(name))
            ):
                error = row[errors[name]] if name in errors else ""
                rows.append((line, [name and own_name(name, level), row[j], error]))
    return grid._replace(rows=[row for _, row in rows], lines=[line for line, _ in rows])


def parameters_in(grid: Grid, decimal: str | None, by: str | None, errors: bool) -> pd.DataFrame:
    """Return the ``estimate`` of each name, and with `errors` its ``standard_error``."""
    grid = _down(grid) if by is None else _by_level(grid, by)
    rows, name_at, columns = _below_header(grid)
    if errors and len(columns) < 2:
        raise InputError("it has no standard errors, in a column or a row named 'SE'.")
    columns = columns[: 1 + errors]
    for line, (first, *rest) in rows:
        if not any(cell != "" for cell in rest) and _LOST.fullmatch(str(first)):
            raise InputError(
                f"line {line}: the value of {first!r} must be a number, in a cell of its own. If "
                "this is a title or a note, begin it with #."
            )
    rows = [(line, row) for line, row in rows if any(cell != "" for cell in row[1:])]
    point = decimal or decimal_mark((row[j] for _, row in rows for j in columns), grid.separator)
    found: dict[str, list[float]] = {}
    for line, row in rows:
        with located(f"line {line}"):
            name = label_of(row[name_at])
            if not name or name in found:
                mend = " If it differs by age or patch, name that column with by=."
                raise InputError(
                    f"{name!r} is given twice.{mend}" if name else "the name is blank."
                )
            if is_number(name):
                raise InputError(
                    f"{name!r} is no name. For values by age, name that column with by=."
                )
            whats = (f"the {what} of {name!r}" for what in ("value", "standard error"))
            found[name] = [
                number_in(row[j], point, w) for j, w in zip(columns, whats, strict=False)
            ]
    if not found:
        raise InputError("it holds no parameters.")
    refuse_total(list(found)[-1])
    titles = ["estimate", "standard_error"][: len(columns)]
    return pd.DataFrame(found.values(), pd.Index(found, name="parameter"), titles)


def by_level(estimates: pd.Series, axis: str) -> pd.DataFrame:
    """Lay out names such as ``s[3]`` with a row for each level."""
    columns: dict[str, dict[object, float]] = {}
    for own, value in estimates.items():
        name, _, level = own[:-1].partition("[")
        columns.setdefault(name, {})[key_of(level)] = value
    table = pd.DataFrame(columns).rename_axis(axis)
    for name in table.columns[table.isna().any()]:
        raise InputError(f"{name!r} lacks a value for {listing(table.index[table[name].isna()])}.")
    return table
