"""Read an RData file as plain dictionaries, lists and arrays.

The package rdata parses the file. Its own conversion makes a labelled array of every matrix, which
takes three times as long as the parsing for a database of matrices.
"""

import warnings
from typing import Any

import numpy as np

from lcgraph.errors import InputError

#: How RData files begin: plain, or packed with bzip2 or xz.
MARKS = (b"RDX", b"RDA", b"X\n", b"BZh", b"\xfd7zXZ")
_LATIN_1 = 1 << 2


def read_r_objects(data: bytes) -> Any:
    """Return what a file holds: named vectors and S4 objects as dicts, and factors as strings."""
    try:
        from rdata import parser
    except ImportError:
        raise InputError("reading RData needs another package: pip install rdata") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the contents do not match the file's ending
            return _plain(parser.parse_data(data).object)
    except Exception as error:  # the parser has no common error for a damaged file
        raise InputError(f"it is not an RData file that can be read ({error!r}).") from None


def _plain(item: Any) -> Any:
    kind = "NIL" if item is None else item.info.type.name
    if kind == "REF":
        return _plain(item.referenced_object)
    if kind == "SYM":
        return _plain(item.value)
    if kind == "CHAR":
        return None if item.value is None else _text(item.value, item.info.gp)
    if kind == "LIST":
        found = {}
        while item is not None and item.info.type.name == "LIST":
            found[_plain(item.tag)] = _plain(item.value[0])
            item = item.value[1]
        return found
    if kind not in ("S4", "STR", "VEC", "INT", "REAL", "LGL"):
        return None
    attributes = _plain(item.attributes) or {}
    if kind == "S4":
        return attributes
    values: Any
    if kind in ("STR", "VEC"):
        values = list(map(_plain, item.value))
    else:
        values = np.ma.filled(item.value.astype(float), np.nan)
        values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes arithmetic warn
    if "levels" in attributes:
        return [None if np.isnan(code) else attributes["levels"][int(code) - 1] for code in values]
    if "dim" in attributes:
        return np.reshape(values, attributes["dim"].astype(int), order="F")
    names = attributes.get("names") if kind == "VEC" else None
    return (
        dict(zip(names, values, strict=True)) if names and len(set(names)) == len(names) else values
    )


def _text(data: bytes, flags: int) -> str:
    try:
        return data.decode("latin-1" if flags & _LATIN_1 else "utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
