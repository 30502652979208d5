"""The leading eigenvalue of a matrix with no negative entry off its diagonal.

That eigenvalue is real, and belongs to one of the matrix's strongly connected classes. Taking the
classes apart keeps it accurate when it is repeated.
"""

import numpy as np
from scipy import sparse

from lcgraph.errors import ConvergenceError, UndefinedError
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.spectra.linear import DENSE_LIMIT, as_graph, factorize, reachable

#: Eigenvalues that differ by this fraction, or less, count as equal.
TIE = 1e-11
#: Losses below this fraction are rounding, as in 1 − 3 × 0.3333333333.
LASTING = 1e-9
_REPEATED = "the dominant eigenvalue is repeated: separate groups of stages grow equally fast."


def strong_classes(matrix: sparse.sparray | Array) -> Indices:
    """Number the groups of states that can all reach each other, and give each state's number."""
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(as_graph(matrix), connection="strong")[1])


def class_roots(matrix: sparse.sparray | Array) -> tuple[Indices, Array]:
    """Return the `strong_classes`, and the leading eigenvalue of each class alone."""
    matrix = sparse.csr_array(matrix)
    if not np.isfinite(matrix.data).all():
        raise ConvergenceError("a rate has no finite value or slope here.")
    classes = strong_classes(matrix)
    roots = np.bincount(classes, matrix.diagonal())
    for k in np.flatnonzero(np.bincount(classes) > 1):
        states = np.flatnonzero(classes == k)
        block = matrix if len(states) == len(classes) else matrix[states][:, states]
        if len(states) > DENSE_LIMIT // 2 and (found := by_powers(block)):
            roots[k] = found[0]
        elif len(states) <= 2 * DENSE_LIMIT:
            roots[k] = np.linalg.eigvals(block.toarray()).real.max()
        else:
            roots[k] = _noda(block)
    return classes, np.asarray(roots, dtype=float)


def by_powers(matrix: sparse.csr_array) -> tuple[float, Array] | None:
    """Return the leading eigenvalue and its vector, if powers of a full matrix soon settle on them.

    The eigenvalue lies between the least and the largest growth of an entry (Collatz 1942).
    """
    w = np.ones(matrix.shape[0])
    if matrix.nnz < 10 * len(w) or matrix.data.min() < 0:
        return None
    for _ in range(40):
        for _ in range(15):
            w = matrix @ w
            w /= w.sum() or 1
        counts = w > 1e-250
        growth = (matrix @ w)[counts] / w[counts]
        if len(growth) and 0 <= np.ptp(growth) < 4e-15 * growth.max():
            return float(growth @ w[counts]), w
    return None


def leading_eigenvalue(matrix: sparse.sparray | Array) -> float:
    """Return the eigenvalue with the largest real part."""
    return float(class_roots(matrix)[1].max())


def leading_with_turnover(matrix: sparse.csr_array) -> tuple[float, float]:
    """Return the leading eigenvalue, and the summed size of the flows that it is the balance of.

    Its rounding error is that of those flows, however fast others may be: the value is taken from
    the two eigenvectors, whose own errors enter only squared.
    """
    classes, roots = class_roots(matrix)
    states = np.flatnonzero(classes == np.argmax(roots))
    block = matrix[states][:, states]
    _, w, v = leading_vectors(block)
    return float(v @ (block @ w)), float(v @ (abs(block) @ w))


def lasting_states(S: sparse.csr_array, growth: float) -> Mask:
    """Mark the groups of states whose numbers, with no births, keep up with a growth rate."""
    classes, roots = class_roots(S)
    scales = np.zeros(len(roots))
    np.maximum.at(scales, classes, np.abs(S.diagonal()))
    return np.asarray((roots >= growth - LASTING * np.maximum(scales, abs(growth)))[classes])


def period(matrix: sparse.csr_array) -> int:
    """Return the greatest common divisor of the lengths of the loops in the leading class."""
    from scipy.sparse.csgraph import dijkstra

    classes, roots = class_roots(matrix)
    states = np.flatnonzero(classes == np.argmax(roots))
    arrows = as_graph(matrix[states][:, states])
    levels = dijkstra(arrows, indices=0, unweighted=True).astype(int)
    sources, targets = arrows.nonzero()
    return int(np.gcd.reduce(levels[sources] + 1 - levels[targets])) or 1


def check_simple(matrix: sparse.csr_array, roots: Array, value: float) -> float:
    """Refuse a value that is among the `class_roots` twice; return the scale of the matrix."""
    scale = float(max(abs(value), np.abs(matrix.diagonal()).max()))
    if (np.abs(roots - value) <= TIE * scale).sum() > 1:
        raise UndefinedError(_REPEATED)
    return scale


def leading_vectors(matrix: sparse.sparray | Array) -> tuple[float, Array, Array]:
    """Return the leading eigenvalue with its right and left vectors: Σw = 1 and v·w = 1.

    Raises
    ------
    UndefinedError
        If the eigenvalue is repeated.
    """
    matrix = sparse.csr_array(matrix)
    classes, roots = class_roots(matrix)
    value, size = float(roots.max()), len(classes)
    scale, leading = check_simple(matrix, roots, value), classes == np.argmax(roots)
    marks = leading.astype(float)
    shifted = (matrix - value * sparse.eye_array(size)) / (scale or 1)
    solvers = factorize(sparse.block_array([[shifted, marks[:, None]], [marks[None, :], None]]))
    w, v = (
        np.maximum(solve(np.append(np.zeros(size), 1.0))[:-1], 0) * reachable(arrows, leading)
        for solve, arrows in zip(solvers, (matrix, matrix.T), strict=True)
    )
    if not np.isfinite(v @ w):
        raise UndefinedError(_REPEATED)
    return value, w / w.sum(), v * w.sum() / (v @ w)


def _noda(matrix: sparse.csr_array) -> float:
    """Noda's inverse iteration, whose shift falls to the eigenvalue from above."""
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
