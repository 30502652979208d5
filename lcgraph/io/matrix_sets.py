"""Find several matrices in one grid, or one that is a list of edges."""

import itertools
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, listing, located
from lcgraph.io.cells import (
    Cell,
    decimal_mark,
    is_number,
    is_text,
    key_of,
    label_of,
    refuse_near_twins,
)
from lcgraph.io.grids import Grid
from lcgraph.io.layout import Options, entry_of, matrix_in, without_notes
from lcgraph.io.shapes import columns_for, entry_places, headers, stage_column, word

Named = Iterator[tuple[Hashable, pd.DataFrame]]


def _body(grid: Grid, header: int) -> list[int]:
    """List the rows under a header, without the notes at the end."""
    rows = list(range(header + 1, len(grid.rows)))
    while (
        rows
        and is_text(grid.rows[rows[-1]][0])
        and not any(c != "" for c in grid.rows[rows[-1]][1:])
    ):
        rows.pop()
    return rows


def _groups(grid: Grid, rows: list[int], keys: Sequence[int]) -> dict[Hashable, list[int]]:
    """Group rows by the cells of some columns. A blank one repeats that above it."""
    groups: dict[Hashable, list[int]] = {}
    last: list[Cell] = [""] * len(keys)
    for i in rows:
        last = [
            old if grid.rows[i][j] == "" else grid.rows[i][j]
            for j, old in zip(keys, last, strict=True)
        ]
        groups.setdefault(
            key_of(last[0]) if len(keys) == 1 else tuple(map(key_of, last)), []
        ).append(i)
    return groups


def _keys(grid: Grid, rows: list[int], spare: list[int], size: int) -> list[int]:
    """Choose among the spare columns those that name groups of rows, and do not number rows."""
    keys: list[int] = []
    for j in spare:
        if (
            len(_groups(grid, rows, keys))
            < len(_groups(grid, rows, [*keys, j]))
            <= len(rows) / size
        ):
            keys.append(j)
    return keys


def edge_lists(grid: Grid, header: int, options: Options) -> Named:
    """Yield the matrices of a table with a row for each entry. One that is left out is zero."""
    top, rows = grid.rows[header], _body(grid, header)
    stage = [j for j, cell in enumerate(top) if word(cell) == "stage"]
    source, target = (columns_for(top, "from") or stage)[0], columns_for(top, "to")[0]
    spare = [j for j, cell in enumerate(top) if j not in (source, target) and cell != ""]
    values = columns_for(top, "value") or (spare if len(spare) == 1 else [])
    if len(values) != 1 or not rows:
        raise InputError("a list of edges needs one column named 'value', and rows under it.")
    ends = {i: (str(key_of(grid.rows[i][target])), str(key_of(grid.rows[i][source]))) for i in rows}
    stages = list(dict.fromkeys(name for pair in ends.values() for name in pair[::-1]))
    if "" in stages:
        raise InputError("an edge lacks its source or its target.")
    refuse_near_twins(stages)
    if all(isinstance(key_of(name), int) for name in stages):
        stages.sort(key=int)
    keys = _keys(grid, rows, [j for j in spare if j != values[0]], 2)
    keys = keys if len(set(ends.values())) < len(rows) else []
    point = options.decimal or decimal_mark((grid.rows[i][values[0]] for i in rows), grid.separator)
    place = {name: k for k, name in enumerate(stages)}
    for key, own in _groups(grid, rows, keys).items():
        table, seen = np.zeros((len(stages),) * 2, dtype=object), set()
        for i in own:
            with located(f"line {grid.lines[i]}"):
                if ends[i] in seen:
                    raise InputError(
                        f"the edge from {ends[i][1]!r} to {ends[i][0]!r} is given twice."
                    )
                seen.add(ends[i])
                entry = entry_of(grid.rows[i][values[0]], point, options.blanks)
            table[place[ends[i][0]], place[ends[i][1]]] = entry
        yield key, pd.DataFrame(table, stages, stages)


def _one_a_row(grid: Grid, header: int, options: Options) -> Named:
    top, rows = grid.rows[header], _body(grid, header)
    places = entry_places(top)
    spare = [j for j in range(len(top)) if j not in places]
    spare.sort(key=lambda j: top[j] == "")  # R's numbers of the rows are the last choice
    keys = next(
        (
            spare[:n]
            for n in range(1, len(spare) + 1)
            if len(_groups(grid, rows, spare[:n])) == len(rows)
        ),
        [],
    )
    point = options.decimal or decimal_mark(
        (grid.rows[i][j] for i in rows for j in places), grid.separator
    )
    names = list(_groups(grid, rows, keys)) if keys else list(range(1, len(rows) + 1))
    for name, i in zip(names, rows, strict=True):
        table = np.zeros((max(places.values())[0] + 1,) * 2, dtype=object)
        for j, place in places.items():
            with located(f"line {grid.lines[i]}, column {top[j]!r}"):
                table[place] = entry_of(grid.rows[i][j], point, options.blanks)
        yield name, pd.DataFrame(table.T if options.sources == "rows" else table)


def _under_one_header(grid: Grid, header: int, side: int, options: Options) -> Named:
    """Yield the matrices that share a row and a column of labels: stacked, or side by side."""
    top, rows = grid.rows[header], _body(grid, header)
    stages = {label_of(grid.rows[i][side]).casefold() for i in rows}
    for i in rows:
        if label_of(cell := grid.rows[i][side]).casefold() not in (
            label_of(c).casefold() for c in top
        ):
            raise InputError(f"line {grid.lines[i]}: no column has the label {cell!r}.")
    columns = [j for j, cell in enumerate(top) if j != side and label_of(cell).casefold() in stages]
    spare = [j for j in range(len(top)) if j != side and j not in columns]
    size = len(stages)
    if len(rows) == len(columns) == size:
        yield 1, matrix_in(grid, options)
        return
    keys = _keys(grid, rows, spare, size) if len(rows) > size else []
    down = _groups(grid, rows, keys) if keys else dict(enumerate(_chunks(rows, size), 1))
    across: dict[Hashable, list[int]] = {}
    for k, own in enumerate(_chunks(columns, size), 1):
        first = max((j for each in across.values() for j in each), default=-1) + 1
        titles = (
            [c for c in grid.rows[header - 1][first : own[-1] + 1] if c != ""] if header else []
        )
        name: Hashable = key_of(titles[-1]) if titles and len(columns) > size else k
        across[k if name in across else name] = own
    for (a, own_rows), (b, own) in itertools.product(down.items(), across.items()):
        name = (a, b) if len(down) > 1 < len(across) else b if len(across) > 1 else a
        with located(f"matrix {name!r}"):
            part = grid.part([header, *own_rows], [side, *own])
            yield name, matrix_in(part, options._replace(labels="both"))


def _chunks(items: list[int], size: int) -> list[list[int]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _split_at_gaps(numbers: Sequence[int]) -> list[list[int]]:
    runs = itertools.groupby(range(len(numbers)), key=lambda k: numbers[k] - k)
    return [list(run) for _, run in runs]


def _blocks(grid: Grid) -> Iterator[tuple[Cell | None, Grid]]:
    """Yield the blocks that blank columns, blank rows, titles or repeated headers set apart."""
    for columns in _split_at_gaps(grid.places):
        strip = grid.part(range(len(grid.rows)), columns)
        title: Cell | None = None
        own: list[int] = []
        for i, row in enumerate(strip.rows):
            filled = [cell for cell in row if cell != ""]
            is_title = len(filled) == 1 < len(row)
            is_header = own and row[1:] == strip.rows[own[0]][1:] and any(map(is_text, row[1:]))
            if own and (is_title or is_header or strip.lines[i] > strip.lines[i - 1] + 1):
                yield title, strip.part(own)
                title, own = None, []
            if is_title:
                title = filled[0]
            else:
                own.append(i)
        if own:
            yield title, strip.part(own)


def _bare(grid: Grid) -> list[Grid]:
    """Cut a table of numbers alone into squares, if it is several."""
    height, width = len(grid.rows), len(grid.places)
    size, is_bare = min(height, width), all(is_number(c) for row in grid.rows for c in row)
    if not is_bare or size < 2 or max(height, width) % size:
        return [grid]
    parts = (_chunks(list(range(count)), size) for count in (height, width))
    return [grid.part(rows, columns) for rows, columns in itertools.product(*parts)]


def matrices_in(grid: Grid, options: Options) -> dict[Hashable, pd.DataFrame]:
    """Return every matrix of a grid, by the name that it has there or else by its number."""
    found = list(_found(grid, options))
    if len(dict(found)) < len(found):
        raise InputError(f"two matrices have one name, among {listing(name for name, _ in found)}.")
    return dict(found)


def _found(grid: Grid, options: Options) -> Named:
    # A row of titles above matrices that lie side by side may be numbers.
    for i in dict.fromkeys([*headers(grid), 1 % len(grid.rows)]):
        top, body = grid.rows[i], [grid.rows[k] for k in _body(grid, i)]
        has_source = columns_for(top, "from") or "stage" in map(word, top)
        if (side := stage_column(top, body)) is not None:
            return _under_one_header(grid, i, side, options)
        if entry_places(top):
            return _one_a_row(grid, i, options)
        if has_source and columns_for(top, "to"):
            return edge_lists(grid, i, options)
    return _in_blocks(grid, options)


def _in_blocks(grid: Grid, options: Options) -> Named:
    blocks = list(_blocks(grid))
    if all(len(block.rows) == 1 for _, block in blocks):  # a blank line follows every row
        blocks = [(None, without_notes(grid))]
    parts = [(title, part) for title, block in blocks for part in _bare(block)]
    corners = [part.rows[0][0] for _, part in parts]
    are_names = len(set(corners)) == len(parts) > 1 and all(
        is_text(p.rows[0][-1]) and is_text(p.rows[-1][0]) for _, p in parts
    )
    for k, (title, part) in enumerate(parts, 1):
        if are_names:
            title, part = (
                part.rows[0][0],
                part._replace(rows=[["", *part.rows[0][1:]], *part.rows[1:]]),
            )
        name = k if title is None or len(parts) > len(blocks) else key_of(title)
        with located(f"the table at line {part.lines[0]}"):
            yield name, matrix_in(part, options)
