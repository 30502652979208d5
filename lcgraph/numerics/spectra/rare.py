"""The linear dynamics of entries that are vanishingly rare, among others that are not."""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from lcgraph.numerics.evaluation.bridge import pick, places_of, sparse_jacobian
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel, Symbolic
from lcgraph.numerics.evaluation.law import LawOfMotion
from lcgraph.numerics.evaluation.system import System, just_inside
from lcgraph.numerics.spectra.linear import DENSE_LIMIT, regular_solvers, stack_solvers
from lcgraph.numerics.spectra.perron import leading_eigenvalue


class RareBlock:
    """The block M of the Jacobian of a law of motion that belongs to the `rare` entries, at zero.

    It is a function of x = (frequencies of the `common` entries, log size) and the parameters.
    """

    def __init__(self, law: LawOfMotion, common: Indices, rare: Indices) -> None:
        self.size, self._symbol = len(rare), law.symbols.sym
        self._x, self._p = (
            self._symbol("x", len(common) + 1),
            self._symbol("p", len(law.scope.parameters)),
        )
        m, v = self._symbol("m", self.size), self._symbol("v", self.size)
        places = np.full(law.size, len(common) + self.size)
        places[np.concatenate([common, rare])] = np.arange(len(common) + self.size)
        y = pick(ca.vertcat(self._x[:-1, 0], m, 0), places)
        scale = law.scale(self._x[-1])
        change = pick(law.through_phases(y, scale, self._p).vectors[-1], rare)
        slope = ca.jtimes(change, m, v)
        self._product = ca.Function("product", [m, v, self._x, self._p], [ca.densify(slope)])

    def product(self, x: Symbolic, p: Symbolic, v: Symbolic) -> Symbolic:
        """Return M v in symbols."""
        return self._product(np.zeros(self.size), v, x, p)

    @cached_property
    def _entries(self) -> tuple[Kernel, Indices, Indices]:
        v = self._symbol("v", self.size)
        M = sparse_jacobian(self.product(self._x, self._p, v), v)
        return Kernel([self._x, self._p, v], [ca.vec(M.nz[:])]), *places_of(M)

    def _nonzeros(self, x: Array, p: Array) -> Array:
        return self._entries[0](just_inside(x), p, np.zeros((*x.shape[:-1], self.size)))[0]

    def matrix(self, x: Array, p: Array) -> sparse.csr_array:
        """Evaluate M at one point."""
        return sparse.csr_array((self._nonzeros(x, p), self._entries[1:]), (self.size, self.size))

    def matrices(self, x: Array, p: Array) -> Array:
        """Evaluate M, dense, at each row of x and of p."""
        result = np.zeros((len(x), self.size, self.size))
        result[:, self._entries[1], self._entries[2]] = self._nonzeros(x, p)
        return result

    def leading_eigenvalues(self, x: Array, p: Array) -> Array:
        """Return the leading eigenvalue of M for each row."""
        if self.size > DENSE_LIMIT:
            return np.array([leading_eigenvalue(self.matrix(*at)) for at in zip(x, p, strict=True)])
        result, step = np.full(len(x), np.nan), 1 + 2**21 // self.size**2
        for first in range(0, len(x), step):
            stack = self.matrices(x[first : first + step], p[first : first + step])
            fine = np.flatnonzero(np.isfinite(stack).all(axis=(1, 2)))
            result[first + fine] = np.linalg.eigvals(stack[fine]).real.max(axis=1)
        return result

    def eigenvectors(self, x: Array, p: Array, values: Array) -> Array:
        """Return for each row the vector w of a known simple eigenvalue of M, with Σw = 1."""
        size, (_, rows, columns) = self.size, self._entries
        each, last, ones = np.arange(size), np.full(size, size), np.ones((len(x), size))
        places = (
            np.concatenate([rows, each, each, last]),
            np.concatenate([columns, each, last, each]),
        )
        bordered = np.hstack([self._nonzeros(x, p), -values[:, None] * ones, ones, ones])
        right = np.tile(np.arange(size + 1) == size, (len(x), 1, 1)).astype(float)
        return stack_solvers(bordered, places, size + 1)[0](right)[:, 0, :-1]


class SlowDrift:
    """Where rare entries neither grow nor decline at first order, what they do at second order.

    With φ and ψ the right and left null vectors of the Jacobian of the equations G, a small
    amount ε of them changes as ε² ψ·G''(φ, φ) / (2 ψ·φ).
    """

    def __init__(self, system: System, free_size: bool) -> None:
        self._system, self._free_size = system, free_size
        u, p, constants, G, K = system.equations(free_size)
        direction = system.law.symbols.sym("direction", u.numel())
        bend = ca.jtimes(ca.jtimes(G, u, direction), u, direction)
        self._kernel = Kernel([u, p, constants, direction], [ca.vec(K.nz[:]), bend])
        self._places = places_of(K)

    def __call__(self, x: Array, p: Array, rare: Indices) -> tuple[float, float]:
        """Return the coefficient of ε² and a bound on its error; both are 0 if there is none."""
        point = self._system.root_point(x, p, self._free_size)
        size = len(point[0])
        nonzeros, _ = self._kernel(*point, np.zeros(size))
        marks = np.isin(np.arange(size), rare).astype(float)
        K = sparse.csc_array((nonzeros, self._places), (size, size))
        solvers = regular_solvers(sparse.block_array([[K, marks[:, None]], [marks[None, :], None]]))
        if solvers is None:
            return 0.0, 0.0
        right, left = (solve(np.append(np.zeros(size), 1.0))[:-1] for solve in solvers)
        terms = left * self._kernel(*point, right)[1]
        sizes = np.abs(terms).sum() + 1e-2 * abs(K[rare][:, rare]).max()
        if np.abs(terms).max() > 1e50 * abs(K).max():
            return 0.0, 0.0  # a ratio of rare entries has no second derivative
        noise = 3e4 * self._system.precision * sizes
        over = 2 * left[rare] @ right[rare]
        return (terms.sum() / over, noise / abs(over)) if np.isfinite(noise) else (0.0, 0.0)
