"""Solve many small sparse systems of one pattern together, one entry of them all at a time.

All use the pivots that suit one of them. That is many times faster than a dense solve for each,
and the few that the pivots do not suit are known by their residuals.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lcgraph.numerics.evaluation.kernel import Array, Mask

#: The values of each nonzero, by (row, column), in every system.
Entries = dict[tuple[int, int], Array]


def solve_together(entries: Entries, right: Array) -> tuple[Array, Mask]:
    """Return the solutions, a column for each system as in `right`, and which of them hold."""
    size, count = right.shape
    sample = [values[count // 2] for values in entries.values()]
    places = tuple(zip(*entries, strict=True))
    try:
        order = splu(sparse.csc_array((sample, places), (size, size)), "MMD_AT_PLUS_A", 0.01)
    except RuntimeError:
        return np.empty_like(right), np.zeros(count, dtype=bool)
    row_at, column_at = order.perm_r.tolist(), order.perm_c.tolist()
    rows: list[dict[int, Array]] = [{} for _ in range(size)]
    for (i, j), values in entries.items():
        rows[row_at[i]][column_at[j]] = values
    with np.errstate(all="ignore"):
        u = _eliminate(rows, right[np.argsort(row_at)])[column_at]
        residual = right.copy()
        for (i, j), values in entries.items():
            residual[i] -= values * u[j]
        return u, np.abs(residual).max(axis=0) <= 1e-11 * np.abs(right).max(axis=0)


def _eliminate(rows: list[dict[int, Array]], u: Array) -> Array:
    pivots = []
    for k, row in enumerate(rows):
        pivots.append(1 / row.pop(k))
        for i, other in enumerate(rows[k + 1 :], k + 1):
            if k in other:
                factor = -other.pop(k) * pivots[k]
                for j, values in row.items():
                    other[j] = other[j] + factor * values if j in other else factor * values
                u[i] += factor * u[k]
    for k in reversed(range(len(rows))):
        for j, values in rows[k].items():
            u[k] -= values * u[j]
        u[k] *= pivots[k]
    return u


def eliminated(entries: dict[tuple[int, int], Any], right: dict[int, Any]) -> dict[int, Any]:
    """Solve one system of symbols, with diagonal pivots in the order that makes the least work.

    An unknown with no diagonal entry waits until elimination has given it one.
    """
    rows: dict[int, dict[int, Any]] = {}
    columns: dict[int, set[int]] = {}
    for (i, j), value in entries.items():
        rows.setdefault(i, {})[j] = value
        columns.setdefault(j, set()).add(i)
    u, done, late = {i: right.get(i, 0) for i in rows}, [], {i for i in rows if i not in rows[i]}
    while rows:
        k = min(rows, key=lambda i: (i in late, (len(rows[i]) - 1) * (len(columns[i]) - 1), i))
        row = rows.pop(k)
        inverse = 1 / row.pop(k)
        for j in row:
            columns[j].discard(k)
        for i in sorted(columns[k] - {k}):
            factor = rows[i].pop(k) * inverse
            for j, value in row.items():
                rows[i][j] = rows[i].get(j, 0) - factor * value
                columns[j].add(i)
            u[i] = u[i] - factor * u[k]
        done.append((k, row, inverse))
    for k, row, inverse in reversed(done):
        u[k] = (u[k] - sum(value * u[j] for j, value in row.items())) * inverse
    return u
