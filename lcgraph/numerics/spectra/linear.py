"""Linear algebra on the Jacobian of a `System`: dense for small ones, sparse for large."""

import contextlib
from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lcgraph.numerics.evaluation.kernel import MANY, Array, Indices, Mask
from lcgraph.numerics.spectra.elimination import solve_together

DENSE_LIMIT = 150
#: The most states for which a dense matrix is ever formed.
MAX_DENSE_STATES = 5_000


Solver = Callable[[Array], Array]


def elimination_order(rows: Indices, columns: Indices, size: int) -> Indices | None:
    """Order the unknowns by minimum degree, where many matrices of one pattern repay that."""
    if not (DENSE_LIMIT < size < 10_000 and 7 * size < len(rows) < 100 * size):
        return None
    pattern = sparse.csc_array((np.ones(len(rows)), (rows, columns)), (size, size))
    dominant = sparse.csc_array(pattern + 2 * size * sparse.eye_array(size))
    return np.argsort(splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c)


def _lacks_pivots(matrix: sparse.csc_array) -> bool:
    """Tell whether the places of the nonzeros alone make a matrix singular."""
    from scipy.sparse.csgraph import structural_rank

    return bool(structural_rank(as_graph(matrix)) < matrix.shape[0])


def factorize(matrix: sparse.sparray, order: Indices | None = None) -> tuple[Solver, Solver]:
    """Return solvers for a sparse matrix and its transpose; they give NaN if it is singular."""
    matrix = sparse.csc_array(matrix)
    matrix = matrix if order is None else sparse.csc_array(matrix[:, order][order])
    there, back = (slice(None),) * 2 if order is None else (order, np.argsort(order))
    if not matrix.diagonal().all() and _lacks_pivots(matrix):  # SuperLU may crash on that
        return (lambda right: np.full_like(right, np.nan),) * 2
    try:
        # A few rows are dense. Pivoting on one early would fill the factors, so the diagonal is
        # preferred unless it is very small.
        threshold = 1e-6 if matrix.shape[0] > DENSE_LIMIT else 1
        factors = splu(matrix, "COLAMD" if order is None else "NATURAL", threshold)
    except RuntimeError:
        return (lambda right: np.full_like(right, np.nan),) * 2

    def solver(operator: sparse.sparray, trans: str) -> Solver:
        def solve(right: Array) -> Array:
            u = factors.solve(right[there], trans)
            # One refinement wins back what the small pivots may have lost.
            return np.asarray(u + factors.solve(right[there] - operator @ u, trans))[back]

        return solve

    return solver(matrix, "N"), solver(matrix.T, "T")


def regular_solvers(matrix: sparse.sparray) -> tuple[Solver, Solver] | None:
    """Return the solvers of `factorize`, or None if the matrix is singular to within rounding."""
    if not np.isfinite(matrix.data).all():
        return None
    solvers, size = factorize(matrix), matrix.shape[0]
    # The growth of a random vector, with rows and columns on one scale, estimates the condition.
    sizes = abs(sparse.csr_array(matrix))
    rows = sizes.max(axis=1).toarray().ravel()
    columns = (
        (sparse.diags_array(1 / np.where(rows, rows, 1)) @ sizes).max(axis=0).toarray().ravel()
    )
    with np.errstate(all="ignore"):
        probe = columns * solvers[0](rows * np.random.default_rng(0).normal(size=size))
    return solvers if np.abs(probe).max() < 1e12 * np.sqrt(size) else None


def solve_stack(matrices: Array, right: Array) -> Array:
    """Solve a stack of dense systems; NaN where one is singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, right))
    except np.linalg.LinAlgError:
        result = np.full_like(right, np.nan)
        for i in range(len(right)):
            with contextlib.suppress(np.linalg.LinAlgError):
                result[i] = np.linalg.solve(matrices[i], right[i])
        return result


def stack_solvers(
    nonzeros: Array, places: tuple[Indices, Indices], size: int
) -> tuple[Solver, Solver]:
    """Return solvers for matrices of one pattern, and for their transposes.

    Each takes right-hand sides as (matrix, side, entry).
    """
    if size <= DENSE_LIMIT // 2:
        matrices = np.zeros((len(nonzeros), size, size))
        np.add.at(matrices.transpose(1, 2, 0), places, nonzeros.T)
        return (
            lambda right: solve_stack(matrices, right.mT).mT,
            lambda right: solve_stack(matrices.mT, right.mT).mT,
        )
    each = [factorize(sparse.csc_array((row, places), (size, size))) for row in nonzeros]

    def solver(k: int) -> Solver:
        return lambda right: np.array([s[k](r.T).T for s, r in zip(each, right, strict=True)])

    return solver(0), solver(1)


def as_graph(matrix: sparse.sparray | Array) -> sparse.csr_matrix:
    """Return the nonzeros as a graph for `scipy.sparse.csgraph`.

    Before SciPy 1.15 that module takes only 32-bit indices.
    """
    graph = sparse.csr_matrix(matrix != 0)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    return graph


def reachable(arrows: sparse.sparray, sources: Mask) -> Mask:
    """Mark what can be reached from the sources; an entry (i, j) is an arrow from j to i."""
    from scipy.sparse.csgraph import dijkstra

    forward = as_graph(arrows.T)
    distance = dijkstra(forward, indices=np.flatnonzero(sources), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(distance))


@attrs.frozen(eq=False)
class Pattern:
    """The places of the nonzeros in a Jacobian K whose first `dynamic` unknowns have dynamics.

    With D the identity on those and zero on the rest, the linearised system is D u' = K u.
    """

    size: int
    dynamic: int
    rows: Indices
    columns: Indices

    @property
    def is_dense(self) -> bool:
        """Whether dense arrays are the faster way."""
        return self.size <= DENSE_LIMIT

    def sparse(self, nonzeros: Array) -> sparse.csc_array:
        """Assemble one Jacobian."""
        return sparse.csc_array((nonzeros, (self.rows, self.columns)), (self.size, self.size))

    def dense(self, nonzeros: Array) -> Array:
        """Assemble a stack of Jacobians."""
        result = np.zeros((*nonzeros.shape[:-1], self.size * self.size))
        result[..., self._flat] = nonzeros
        return result.reshape(*nonzeros.shape[:-1], self.size, self.size)

    @cached_property
    def order(self) -> Indices | None:
        """The `elimination_order`."""
        return elimination_order(self.rows, self.columns, self.size)

    @cached_property
    def _flat(self) -> Indices:
        return self.rows * self.size + self.columns

    def without(self, nonzeros: Array, held: Mask) -> Array:
        """Cut the `held` dynamic unknowns out of Jacobians, so that no rounding reaches them."""
        if not held.any():
            return nonzeros
        if held.ndim == 2 and (held == held[0]).all():
            held = held[0]
        out = np.zeros((*held.shape[:-1], self.size), dtype=bool)
        out[..., : self.dynamic] = held
        result = nonzeros.copy(order="K")
        result[..., out[..., self.rows] | out[..., self.columns]] = 0
        return result

    def resolvent(self, nonzeros: Array, shift: float) -> Callable[[Array], Array]:
        """Return the map v → u of (shift D − K) u = v, on the dynamic unknowns of one system."""
        diagonal = sparse.diags_array(shift * (np.arange(self.size) < self.dynamic))
        solve, _ = factorize(diagonal - self.sparse(nonzeros), self.order)
        return lambda v: solve(np.pad(v, (0, self.size - self.dynamic)))[: self.dynamic]

    def solve(self, nonzeros: Array, shifts: Array, right: Array) -> Array:
        """Apply the resolvents of a stack of systems; NaN where one is singular."""
        if not self.is_dense:
            systems = zip(nonzeros, shifts, right, strict=True)
            return np.array([self.resolvent(K, shift)(v) for K, shift, v in systems])
        if len(right) < MANY or len(self.rows) > 12 * self.size:
            return self._solve_each(nonzeros, shifts, right)
        places = zip(self.rows.tolist(), self.columns.tolist(), strict=True)
        entries = dict(zip(places, np.ascontiguousarray(nonzeros.T), strict=True))
        for i in range(self.dynamic):
            entries[i, i] = entries.get((i, i), 0) - shifts
        padded = np.zeros((self.size, len(right)))
        padded[: self.dynamic] = -right.T
        solutions, holds = solve_together(entries, padded)
        result = solutions[: self.dynamic].T
        result[~holds] = self._solve_each(nonzeros[~holds], shifts[~holds], right[~holds])
        return result

    def _solve_each(self, nonzeros: Array, shifts: Array, right: Array) -> Array:
        matrices = self.dense(-nonzeros)
        diagonal = np.arange(self.dynamic)
        matrices[:, diagonal, diagonal] += shifts[:, None]
        padded = np.zeros((len(right), self.size, 1))
        padded[:, : self.dynamic, 0] = right
        return solve_stack(matrices, padded)[:, : self.dynamic, 0]

    def product(self, nonzeros: Array) -> Callable[[Array], Array]:
        """Return the map v → J v, for the Jacobian J that `reduced` would give."""
        K, d = self.sparse(nonzeros), self.dynamic
        direct, through, sums = K[:d, :d], K[:d, d:-1], K[d:-1, :d]
        growth = K[:d, [-1]].toarray()[:, 0]
        inner = factorize(K[d:-1, d:-1])[0] if self.size > d + 1 else np.asarray

        def apply(v: Array) -> Array:
            result = direct @ v - through @ inner(sums @ v)
            return np.asarray(result - growth * result[:-1].sum() / growth[:-1].sum())

        return apply

    def reduced(self, nonzeros: Array) -> Array:
        """Eliminate the auxiliary unknowns, giving dense Jacobians of dx/dt."""
        K, d = self.dense(nonzeros), self.dynamic
        J = K[..., :d, :d]
        if self.size > d + 1:
            J = J - K[..., :d, d:-1] @ np.linalg.solve(K[..., d:-1, d:-1], K[..., d:-1, :d])
        # The growth rate moves so as to keep the sum of the frequencies.
        growth = K[..., :d, -1:]
        slope = J[..., :-1, :].sum(axis=-2, keepdims=True) / growth[..., :-1, :].sum(-2)[..., None]
        return np.asarray(J - growth * slope)
