"""Read the rows of a COMPADRE or COMADRE database."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, located, warn
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.graph.nodes import SEXES
from lcgraph.io.cells import cleaned, is_missing, label_of, value_of
from lcgraph.io.grids import text_grid
from lcgraph.io.matrices import from_matrices, from_matrix
from lcgraph.io.r_data import is_r_file, read_r_objects
from lcgraph.io.shapes import Shape, refuse_others
from lcgraph.io.text import LARGE, File, decoded, read_bytes

_MATRICES = ("matA", "matU", "matF", "matC")
#: The columns that later releases have renamed.
_RENAMED = {"DOI.ISBN": "DOI_ISBN", "AnnualPeriodicity": "ProjectionInterval"}
#: Parts that differ from A by no more than this are taken to be rounded.
_ROUNDING = 1e-6


class Row(NamedTuple):
    """One projection matrix, or the `problem` that keeps it from being read."""

    stages: tuple[str, ...] = ()
    A: np.ndarray | None = None
    #: Survival, fertility and clonal reproduction, if they are given and add up to A.
    parts: np.ndarray | None = None
    #: ``"not split"``, ``"parts differ from A"`` or ``"unreadable: ..."``.
    problem: str = ""
    #: False if the database says that fecundity was not measured.
    has_fecundity: bool = True

    def life_cycle(self, name: str) -> LifeCycle:
        """Build the life cycle, from the parts if there are any."""
        if self.A is None:
            raise InputError(f"the row is {self.problem}")
        if not self.has_fecundity:
            warn(f"{name}: fecundity was not measured, so only what survival decides can be used.")
        if self.parts is None:
            return from_matrix(self.A, stages=self.stages, name=name)
        U, F, C = self.parts
        return from_matrices(survival=U, fertility=F, clonal=C, stages=self.stages, name=name)


def distinct(labels: list[Any]) -> tuple[str, ...]:
    """Make labels usable as stages: a blank gets its number, and a repeat gets (2), (3)..."""
    names = ["" if label is None else cleaned(label_of(label)) for label in labels]
    taken: Counter[str] = Counter(SEXES)
    result = []
    for i, given in enumerate(names):
        name = base = f"n{i + 1}" if not given or is_missing(given) else given
        while taken[name] or (name != given and name in names):
            taken[base] = max(taken[base], 1) + 1
            name = f"{base} ({taken[base]})"
        taken[name] += 1
        result.append(name)
    return tuple(result)


def _matrix(given: Any) -> np.ndarray | None:
    """Read an array, or text such as ``[0 1; 2 NA]`` that runs row by row."""
    if isinstance(given, str):
        words = [word for word in re.split(r"[\s;]+", given.strip("[] ")) if word]
        try:
            values = np.array([math.nan if word == "NA" else float(word) for word in words])
        except ValueError:
            values = np.array([value_of(word, ".") for word in words], dtype=float)
        size = math.isqrt(len(values))
        if size**2 != len(values):
            raise InputError(f"its {len(values)} entries do not make a square.")
        given = values.reshape(size, size) if size else None
    if given is None:
        return None
    matrix = np.atleast_2d(np.array(given, dtype=float))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"it is not square, but {matrix.shape}.")
    for row, column in np.argwhere((matrix < 0) | np.isinf(matrix))[:1]:
        raise InputError(f"row {row + 1}, column {column + 1} is {matrix[row, column]:g}.")
    return matrix


def read_row(matrices: Mapping[str, Any], labels: Any) -> Row:
    """Check one row. Whatever is wrong with it becomes its problem."""
    try:
        with located("matA"):
            A = _matrix(matrices.get("matA"))
            if A is None:
                raise InputError("it is empty.")
    except (ValueError, TypeError) as error:
        return Row(problem=f"unreadable: {error}")
    labels = [] if labels is None else list(labels)
    stages = distinct(labels if len(labels) == len(A) else [None] * len(A))
    try:
        U, F, C = (_matrix(matrices.get(name)) for name in _MATRICES[1:])
        if U is None or F is None or np.isnan(U).all() or (A.any() and not (U.any() or F.any())):
            return Row(stages, A, None, "not split")
        parts = np.array([U, F, np.zeros_like(A) if C is None or np.isnan(C).all() else C])
    except (ValueError, TypeError):
        return Row(stages, A, None, "parts differ from A")
    total = parts.sum(axis=0)
    is_close = (np.abs(total - A) <= _ROUNDING) & ((total > 0) | (A == 0))
    if not (is_close | (np.isnan(total) & np.isnan(A))).all():
        return Row(stages, A, None, "not split" if np.isnan(total).any() else "parts differ from A")
    # A is what was published, so rounded parts are scaled to it.
    scale = np.divide(A, total, out=np.ones_like(A), where=np.abs(total - A) > 1e-15 * total)
    return Row(stages, A, parts * scale)


def open_database(path: File, encoding: str | None) -> tuple[pd.DataFrame, Iterator[Row]]:
    """Return the metadata of a file, and its rows as they are checked."""
    data = read_bytes(path, LARGE)
    columns, rows = (
        _from_r(read_r_objects(data)) if is_r_file(data) else _from_csv(decoded(data, encoding))
    )
    metadata = pd.DataFrame({name: _typed(values) for name, values in columns.items()})
    renamed = {old: new for old, new in _RENAMED.items() if new not in metadata}
    if "MatrixFec" in metadata:
        marks = metadata.MatrixFec.isin(["No", "no", False]).tolist()
        rows = (row._replace(has_fecundity=not no) for row, no in zip(rows, marks, strict=True))
    return metadata.rename(columns=renamed).rename_axis("row"), rows


def _typed(values: Any) -> pd.Series:
    """Give a column of numbers a numeric type, whether the file holds it as text or not."""
    cells = (cleaned(value) if isinstance(value, str) else value for value in values)
    column = pd.Series(
        [None if cell in ("NA", "NaN", "") else cell for cell in cells], dtype=object
    )
    known = column.dropna()
    if len(known) and all(
        cell is True or cell is False or cell in ("TRUE", "FALSE") for cell in known
    ):
        return column.map({True: True, False: False, "TRUE": True, "FALSE": False}).astype(
            "boolean"
        )
    if any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in known):
        return column.infer_objects()  # a code such as 007
    numbers = pd.to_numeric(
        column.replace(r"^(-?\d+),(\d{1,2}|\d{4,})$", r"\1.\2", regex=True), errors="coerce"
    )
    if (numbers.isna() != column.isna()).any():
        return column.infer_objects()
    return numbers.astype(int) if (numbers % 1 == 0).all() else numbers.astype(float)


def _from_r(objects: Any) -> tuple[dict[str, Any], Iterator[Row]]:
    candidates = [objects, *objects.values()] if isinstance(objects, dict) else []
    found = [
        c
        for c in candidates
        if isinstance(c, dict)
        and ("mat" in c or (isinstance(c.get("data"), dict) and "mat" in c["data"]))
    ]
    found = found[:1] if found and found[0] is objects else found  # an rds file is the database
    if len(found) != 1:
        raise InputError(
            f"it must hold one COMPADRE or COMADRE database, and holds {len(found)}. For plain "
            "matrices, use read_matrices()."
        )
    columns = dict(found[0].get("data") or found[0].get("metadata") or {})
    matrices = found[0].get("mat") or columns.pop("mat")
    matrices = list(matrices.values()) if isinstance(matrices, dict) else matrices
    classes = found[0].get("matrixClass") or [None] * len(matrices)
    classes = list(classes.values()) if isinstance(classes, dict) else classes
    if {len(classes), *map(len, columns.values())} != {len(matrices)}:
        raise InputError("its metadata and its matrices differ in number.")

    def row(given: Any, stages: Any) -> Row:
        given = given if isinstance(given, dict) else {}
        stages = stages or given.get("matrixClass")
        return read_row(
            given, stages.get("MatrixClassAuthor") if isinstance(stages, dict) else None
        )

    return columns or {"SpeciesAccepted": [None] * len(matrices)}, map(row, matrices, classes)


def _from_csv(text: str) -> tuple[dict[str, Any], Iterator[Row]]:
    found = re.search(
        r'(?m)^(?:.*([,;\t]))? *"?matA"? *(?:([,;\t]).*)?\r?$', text.replace("\r", "\n")
    )
    if found is None:
        refuse_others(text_grid(text[:20_000].rpartition("\n")[0] or text[:20_000]), Shape.DATABASE)
        raise InputError("it is neither an RData file nor a flat table with a column 'matA'.")
    # The limit of the csv module is shared by the process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(
        io.StringIO(text[found.start() :], newline=""),
        delimiter=found[1] or found[2] or ",",
        skipinitialspace=True,
    )
    try:
        header, *records = (
            [cell.strip() for cell in record] for record in reader if "".join(record).strip()
        )
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}.") from None

    def row(record: list[str]) -> Row:
        if (
            len(record) < len(header)
            and len(record) <= max(header.index(name) for name in _MATRICES if name in header)
        ) or any(record[len(header) :]):
            return Row(problem=f"unreadable: it has {len(record)} fields, not {len(header)}.")
        cells = dict(zip(header, record, strict=False))
        return read_row(
            cells,
            cells.get("MatrixClassAuthor", "").removeprefix("[").removesuffix("]").split("||"),
        )

    skipped = {*_MATRICES, "MatrixClassAuthor", "MatrixClassOrganized", "MatrixClassNumber", ""}
    columns = {
        name: [record[j] if j < len(record) else None for record in records]
        for j, name in enumerate(header)
        if name not in skipped
    }
    return columns or {"SpeciesAccepted": [None] * len(records)}, map(row, records)
