"""Read an RData or rds file as plain dictionaries, lists and arrays.

The package rdata parses the file. Its own conversion makes a labelled array of every matrix, which
takes three times as long as the parsing for a database of matrices.
"""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.errors import InputError

_LATIN_1 = 1 << 2


def is_r_file(data: bytes) -> bool:
    """Tell whether some bytes begin as RData or rds files do: plain, or packed with bzip2 or xz."""
    return bool(re.match(rb"RD[XA][23]\n|X\n\0\0\0|A\n[23]\n\d{6}\n|BZh\d1AY|\xfd7zXZ", data))


def read_r_objects(data: bytes, *, labelled: bool = False) -> Any:
    """Return what a file holds: named lists and S4 objects as dicts, and factors as strings.

    If `labelled`, data frames and matrices with names are DataFrames, and named vectors dicts.
    """
    try:
        from rdata import parser
    except ImportError:
        raise InputError("reading RData needs another package: pip install rdata") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the contents do not match the file's ending
            return _plain(parser.parse_data(data).object, labelled)
    except Exception as error:  # the parser has no common error for a damaged file
        raise InputError(f"it is not an RData file that can be read ({error!r}).") from None


def _plain(item: Any, labelled: bool = False) -> Any:
    kind = "NIL" if item is None else item.info.type.name
    if kind == "REF":
        return _plain(item.referenced_object, labelled)
    if kind == "SYM":
        return _plain(item.value)
    if kind == "CHAR":
        return None if item.value is None else _text(item.value, item.info.gp)
    if kind == "LIST":
        found = {}
        while item is not None and item.info.type.name == "LIST":
            found[_plain(item.tag)] = _plain(item.value[0], labelled)
            item = item.value[1]
        return found
    if kind not in ("S4", "STR", "VEC", "INT", "REAL", "LGL"):
        return None
    attributes = _plain(item.attributes) or {}
    if kind == "S4":
        return attributes
    values: Any
    if kind in ("STR", "VEC"):
        values = [_plain(each, labelled) for each in item.value]
    else:
        values = np.ma.filled(item.value.astype(float), np.nan)
        values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes arithmetic warn
    if "levels" in attributes:
        return [None if np.isnan(code) else attributes["levels"][int(code) - 1] for code in values]
    if "Date" in attributes.get("class", ()):
        return [None if np.isnan(day) else str(np.datetime64(int(day), "D")) for day in values]
    if "dim" in attributes:
        array = np.reshape(values, attributes["dim"].astype(int), order="F")
        return _with_names(array, attributes.get("dimnames")) if labelled else array
    if kind == "LGL":
        values = [None if np.isnan(value) else bool(value) for value in values]
    names = attributes.get("names") if kind == "VEC" or labelled else None
    if not names or len(set(names)) < len(names):
        return values
    found = dict(zip(names, values, strict=True))
    if labelled and "data.frame" in attributes.get("class", ()):
        rows = attributes.get("row.names")
        return pd.DataFrame(found, rows if isinstance(rows, list) else None, dtype=object)
    return found


def _with_names(array: np.ndarray, names: Any) -> Any:
    """Label a matrix, or the matrices along the last side of an array."""
    titles = list(names) if isinstance(names, dict) else []
    sides = list(names.values()) if isinstance(names, dict) else names or [None] * array.ndim
    if array.ndim == 3:
        keys, own = (
            sides[2] or range(1, array.shape[2] + 1),
            dict(zip(titles[:2], sides, strict=False)),
        )
        return {k: _with_names(array[..., i], own or sides[:2]) for i, k in enumerate(keys)}
    if array.ndim != 2:
        return array
    table = pd.DataFrame(array, *sides)
    return table.rename_axis(index=titles[0], columns=titles[1]) if titles else table


def _text(data: bytes, flags: int) -> str:
    try:
        return data.decode("latin-1" if flags & _LATIN_1 else "utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
