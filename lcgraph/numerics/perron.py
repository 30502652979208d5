"""The leading eigenvalue of a matrix with no negative entry off its diagonal.

That eigenvalue is real, and belongs to one of the matrix's strongly connected classes. Taking the
classes apart keeps it accurate when it is repeated.

References
----------
Noda, T. (1971). Numerische Mathematik 17, 382-386, for the iteration on large matrices.
"""

import numpy as np
from scipy import sparse

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.kernel import Array, Indices
from lcgraph.numerics.linear import DENSE_LIMIT, factorize


def strong_classes(matrix: sparse.sparray | Array) -> list[Indices]:
    """List the groups of states that can all reach each other."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(sparse.csr_matrix(matrix != 0), connection="strong")
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def leading_eigenvalue(matrix: sparse.sparray | Array) -> float:
    """Return the eigenvalue with the largest real part."""
    matrix = sparse.csr_array(matrix)
    if not np.isfinite(matrix.data).all():
        raise ConvergenceError("a rate has no finite value or slope here.")
    roots = [matrix.diagonal().max()]
    for states in strong_classes(matrix):
        if len(states) > 1:
            block = matrix[states][:, states]
            is_small = len(states) <= 2 * DENSE_LIMIT
            roots.append(
                np.linalg.eigvals(block.toarray()).real.max() if is_small else _noda(block)
            )
    return float(max(roots))


def _noda(matrix: sparse.csr_array) -> float:
    """Iterate inversely, with a shift that falls to the eigenvalue from above."""
    size, scale = matrix.shape[0], abs(matrix).max()
    w, shift = np.ones(size), (matrix @ np.ones(size)).max() + 1e-3 * scale
    for _ in range(1000):
        solve, _ = factorize(shift * sparse.eye_array(size) - matrix)
        following = solve(w)
        counts = w > 1e-250  # the rest have lost their digits to underflow
        if not (following[counts] > 0).all():  # rounding has put the shift on the eigenvalue
            return float(shift)
        gaps = w[counts] / following[counts]
        shift, w = shift - gaps.min(), following / following.max()
        if gaps @ w[counts] < 1e-14 * scale * w.sum():
            return float(shift)
    raise ConvergenceError("the leading eigenvalue did not converge.")
