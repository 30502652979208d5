"""The points of a sweep: a grid or a table of settings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, LimitError
from lcgraph.numerics.evaluation.kernel import Indices

MAX_POINTS = 50_000_000


class Points(NamedTuple):
    """Settings by name. Each lies along one of the dimensions, or along none if it is fixed."""

    dimensions: dict[str, np.ndarray]
    settings: dict[str, tuple[str | None, np.ndarray]]

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each dimension."""
        return tuple(map(len, self.dimensions.values()))

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of points."""
        return math.prod(self.shape)

    def places(self, name: str, points: Indices) -> Indices:
        """Return where in a setting's values each of some points lies."""
        dimension, _ = self.settings[name]
        if dimension is None:
            return np.zeros(len(points), dtype=np.intp)
        return np.unravel_index(points, self.shape)[list(self.dimensions).index(dimension)]

    def values(self, name: str, points: Indices) -> np.ndarray:
        """Return the values of a setting at some points."""
        return self.settings[name][1][self.places(name, points)]

    def described(self, point: int) -> str:
        """Name one point by its settings."""
        values = {name: self.values(name, np.array([point])).tolist()[0] for name in self.settings}
        words = (
            f"{k} = {v:.9g}" if isinstance(v, float) else f"{k} = {v!r}" for k, v in values.items()
        )
        return ", ".join(words) or "the one point"


def read_points(given: Mapping[str, Any] | pd.DataFrame | Sequence[Mapping[str, Any]]) -> Points:
    """Read a mapping as a grid, and a DataFrame or a list of mappings as a table."""
    if isinstance(given, Mapping):
        axes = {name: _axis(name, values) for name, values in given.items()}
        dimensions = {name: values for name, values in axes.items() if values.ndim}
        settings = {k: (k if v.ndim else None, np.atleast_1d(v)) for k, v in axes.items()}
    elif isinstance(given, pd.DataFrame) or (
        isinstance(given, Sequence) and all(isinstance(row, Mapping) for row in given)
    ):
        table = pd.DataFrame(given)
        if table.columns.has_duplicates:
            raise InputError("the table names a parameter in two columns; keep one.")
        name = table.index.name if table.index.name not in (None, *table.columns) else "point"
        dimensions = {name: table.index.to_numpy()}
        settings = {column: (name, table[column].to_numpy()) for column in table.columns}
    else:
        raise InputError(
            "give a grid as {name: values}, or a table as a DataFrame or a list of mappings."
        )
    points = Points(dimensions, settings)
    if not points.count:
        raise InputError("the sweep has no points: a list of values is empty.")
    if points.count > MAX_POINTS:
        raise LimitError(f"a sweep may have {MAX_POINTS:,} points, and this has {points.count:,}.")
    return points


def _axis(name: str, values: Any) -> np.ndarray:
    axis = np.asarray(values)
    if axis.ndim > 1 or isinstance(values, set | Mapping) or hasattr(values, "__next__"):
        raise InputError(f"the values of {name!r} must be one value or a flat list.")
    return axis
