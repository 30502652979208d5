"""Open any file of tables: text, a workbook, or the objects of R or MATLAB."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, listing, unknown
from lcgraph.io.cells import Cell, cleaned
from lcgraph.io.grids import Grid, grid_of, numbers_in, text_grid, workbook_grids
from lcgraph.io.r_data import is_r_file, read_r_objects
from lcgraph.io.text import SMALL, File, decoded, read_bytes

#: The name of a sheet or an object, or its place from 0.
Sheet = str | int | None


def _cell(value: Any) -> Cell:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "NA"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return cleaned(str(value))


def _grid(name: str, rows: list[list[Any]]) -> Grid:
    return grid_of([(i, list(map(_cell, row))) for i, row in enumerate(rows, 1)], None, name)


def _grids_in(name: str, item: Any) -> Iterator[Grid]:
    """Yield the tables in an object, each named by the way to it."""
    if isinstance(item, pd.DataFrame):
        corner = f"{item.index.name}\\{item.columns.name}" if item.index.name else ""
        has_rows, has_header = (not isinstance(axis, pd.RangeIndex) for axis in item.axes)
        rows = [
            [label] * has_rows + row
            for label, row in zip(item.index, item.to_numpy(object).tolist(), strict=True)
        ]
        yield _grid(name, [[corner] * has_rows + list(item.columns)] * has_header + rows)
    elif isinstance(item, dict):
        if "mat" in item or "matrixClass" in item:
            raise InputError("it holds a COMPADRE database; use read_compadre().")
        single = {k: np.ravel(v).item() for k, v in item.items() if _is_one_number(v)}
        if len(single) == len(item) > 1:
            yield _grid(name, [["name", "value"], *map(list, single.items())])
        for key in [key for key in item if key not in single or len(item) == 1]:
            yield from _grids_in(f"{name}/{key}".lstrip("/"), item[key])
    elif isinstance(item, list) or (isinstance(item, np.ndarray) and item.dtype == object):
        yield from _grids_in(name, dict(enumerate(item, 1)))
    elif hasattr(item, "toarray"):
        yield from _grids_in(name, item.toarray())
    elif isinstance(item, np.ndarray) and item.dtype.kind in "iuf" and item.ndim == 3:
        yield from _grids_in(name, list(np.moveaxis(item, 2, 0)))
    elif isinstance(item, np.ndarray) and item.dtype.kind in "iuf" and item.ndim == 2:
        yield _grid(name, item.tolist())


def _is_one_number(item: Any) -> bool:
    is_array = isinstance(item, np.ndarray) and item.dtype.kind in "iuf" and item.size == 1
    return is_array or isinstance(item, int | float)


def _objects(data: bytes) -> list[Grid]:
    from scipy.io import loadmat

    if is_r_file(data):
        objects = read_r_objects(data, labelled=True)
    elif data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 cannot be read; use save(..., '-v7').")
    else:
        try:
            objects = loadmat(io.BytesIO(data), simplify_cells=True)
        except Exception as error:  # SciPy has no common error for a damaged file
            raise InputError(f"it is not a MATLAB file that can be read ({error}).") from None
        objects = {name: item for name, item in objects.items() if not name.startswith("__")}
    grids = list(_grids_in("", objects))
    # What all the names begin with tells none apart.
    while (
        len(grids) > 1
        and len({str(g.sheet).partition("/")[:2] for g in grids}) == 1
        and "/" in str(grids[0].sheet)
    ):
        grids = [grid._replace(sheet=str(grid.sheet).partition("/")[2]) for grid in grids]
    return grids


def is_text_file(data: bytes) -> bool:
    """Tell whether some bytes are neither a workbook nor objects."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old xls workbook, or is locked; save it as xlsx or CSV.")
    return not (data.startswith((b"PK\x03\x04", b"MATLAB 5.0", b"MATLAB 7.3")) or is_r_file(data))


def grids_of(data: bytes, sheet: Sheet, encoding: str | None, megabytes: int = SMALL) -> list[Grid]:
    """Return the tables in a file: that of one sheet or object, or all but sheets of notes."""
    if is_text_file(data):
        if sheet is not None:
            raise InputError("it is a text file, and has no sheets.")
        return [text_grid(decoded(data, encoding))]
    grids = workbook_grids(data, megabytes) if data.startswith(b"PK") else _objects(data)
    if sheet is not None:
        names = [str(grid.sheet) for grid in grids]
        name = names[sheet] if isinstance(sheet, int) and 0 <= sheet < len(names) else str(sheet)
        if not (
            grids := [
                g
                for g, own in zip(grids, names, strict=True)
                if own == name or own.startswith(f"{name}/")
            ]
        ):
            raise unknown("sheet", name, names)
    if not (filled := [grid for grid in grids if grid.rows]):
        raise InputError("it is empty, or holds no table. For R's Matrix, save as.matrix() of it.")
    # Sheets of notes have next to no numbers.
    counts = list(map(numbers_in, filled))
    return [grid for grid, n in zip(filled, counts, strict=True) if n >= min(4, max(counts))]


def read_grids(path: File, sheet: Sheet, encoding: str | None, cells: str | None) -> list[Grid]:
    """Do as `grids_of` for a file, and keep only a range of cells."""
    grids = grids_of(read_bytes(path, SMALL), sheet, encoding)
    grids = grids if cells is None else [grid.within(cells) for grid in grids]
    if not all(grid.rows for grid in grids):
        raise InputError(f"the cells {cells} are empty.")
    return grids


def only(grids: list[Grid], mend: str = "") -> Grid:
    """Insist on one table."""
    if len(grids) > 1:
        names = listing(grid.sheet for grid in grids)
        raise InputError(f"the sheets {names} all hold tables; choose one with sheet={mend}.")
    return grids[0]
