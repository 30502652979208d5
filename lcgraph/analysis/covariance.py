"""Read a covariance that a user has given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.errors import InputError
from lcgraph.expressions.tree import finite
from lcgraph.numerics.evaluation.kernel import Array


def covariance_factor(given: Any) -> tuple[list[Any], Array]:
    """Read a labelled covariance C, or a mapping of variances; return L with C = L Lᵀ."""
    if isinstance(given, pd.DataFrame):
        labels = list(given.index)
        if len(set(labels)) < len(labels) or set(labels) != set(given.columns):
            raise InputError("its rows and columns must have the same labels, each once.")
        rows = given.loc[labels, labels].to_numpy().tolist()
        C = np.array([[finite(value, "each entry") for value in row] for row in rows])
    elif isinstance(given, Mapping | pd.Series):
        labels = [label for label, _ in given.items()]
        C = np.diag([finite(value, "a variance") for _, value in given.items()])
    else:
        raise InputError("give a labelled DataFrame, or a mapping of names to variances.")
    if not labels:
        raise InputError("it is empty.")
    # On the scale of correlations, small variances keep their digits.
    sizes = np.sqrt(np.abs(np.diag(C)))
    scaled = C / np.outer(*[np.where(sizes, sizes, 1)] * 2)
    values, vectors = np.linalg.eigh(scaled)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-12) or values[0] < -1e-10:
        raise InputError("it must be symmetric, and give no combination a negative variance.")
    return labels, sizes[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
