"""Exact derivatives of quantities that depend on the root of a system of equations.

For G(u, p) = 0 and a quantity q(u, p), the adjoint μ solves Kᵀ μ = ∂q/∂u with K = ∂G/∂u. Then
dq/dp = ∂L/∂p for L = q − μ·G, which costs one solve however many parameters there are. The
Hessian is that of L along the directions (du/dp, 1).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from lcgraph.errors import UndefinedError
from lcgraph.numerics.evaluation.bridge import places_of, sparse_jacobian
from lcgraph.numerics.evaluation.kernel import Array, Kernel, Symbolic
from lcgraph.numerics.spectra.linear import Solver, regular_solvers, stack_solvers


class Equations(NamedTuple):
    """G(u, p) = 0, with its Jacobian in u. The `constants` are inputs that never vary."""

    unknowns: Symbolic
    parameters: Symbolic
    constants: Symbolic
    residuals: Symbolic
    jacobian: Symbolic

    def extended(self, more: Symbolic, residuals: Symbolic) -> "Equations":
        """Add unknowns, and as many equations."""
        unknowns = ca.vertcat(self.unknowns, more)
        lower = sparse_jacobian(residuals, unknowns)
        zeros = type(more)(self.jacobian.size1(), more.numel())
        jacobian = ca.vertcat(ca.horzcat(self.jacobian, zeros), lower)
        return self._replace(
            unknowns=unknowns, residuals=ca.vertcat(self.residuals, residuals), jacobian=jacobian
        )


class Implicit:
    """A vector of quantities q(u, p) at the root u(p) of some equations."""

    def __init__(self, equations: Equations, quantities: Symbolic) -> None:
        self._equations, self._q = equations, quantities
        self._inputs = [equations.unknowns, equations.parameters, equations.constants]
        self._symbol = type(quantities).sym
        self._weights = self._symbol("weights", quantities.numel())
        self._adjoint = self._symbol("adjoint", equations.unknowns.numel())
        self._both = ca.vertcat(equations.unknowns, equations.parameters)
        self._at_root = Kernel(self._inputs, [quantities, ca.vec(equations.jacobian.nz[:])])
        self._places = places_of(equations.jacobian)

    @cached_property
    def _slope(self) -> Symbolic:
        lagrangian = ca.dot(self._weights, self._q) - ca.dot(
            self._adjoint, self._equations.residuals
        )
        return ca.gradient(lagrangian, self._both)

    @cached_property
    def _gradient(self) -> Kernel:
        return Kernel([*self._inputs, self._weights, self._adjoint], [self._slope])

    def _along(self, outputs: Sequence[Symbolic], more: Sequence[Symbolic] = ()) -> Kernel:
        direction = self._symbol("direction", self._both.numel())
        changes = [ca.jtimes(output, self._both, direction) for output in outputs]
        return Kernel([*self._inputs, *more, direction], changes)

    @cached_property
    def _forward(self) -> Kernel:
        return self._along([self._equations.residuals, self._q])

    @cached_property
    def _curvature(self) -> Kernel:
        return self._along([self._slope], [self._weights, self._adjoint])

    def at(self, u: Array, p: Array, constants: Array) -> "Root":
        """Prepare the derivatives at one root.

        Raises
        ------
        UndefinedError
            If the root is not simple.
        """
        values, nonzeros = self._at_root(u, p, constants)
        solvers = regular_solvers(sparse.csc_array((nonzeros, self._places), (len(u), len(u))))
        if solvers is None:
            raise UndefinedError(
                "there is no derivative here: the equilibrium is not isolated, or the dominant "
                "eigenvalue is repeated."
            )
        solve, transposed = solvers
        return Root(
            self, (u, p, constants), values, lambda r: solve(r.T).T, lambda r: transposed(r.T).T
        )

    def at_each(self, u: Array, p: Array, constants: Array) -> "Root":
        """Prepare the derivatives at a root for each row, with no test that they are simple."""
        values, nonzeros = self._at_root(u, p, constants)
        solvers = stack_solvers(nonzeros, self._places, u.shape[1])
        return Root(self, (u, p, constants), values, *solvers)


class Root(NamedTuple):
    """The quantities of an `Implicit` at a root, with the factorised Jacobian.

    For many roots, every array has one more axis in front.
    """

    implicit: Implicit
    point: tuple[Array, Array, Array]
    values: Array
    #: These take a right-hand side in each row.
    solve: Solver
    solve_transposed: Solver

    @property
    def _size(self) -> int:
        return int(self.point[0].shape[-1])

    def _each(self, table: Array) -> Array:
        """Repeat a table for each root."""
        return np.broadcast_to(table, (*self.values.shape[:-1], *table.shape)).copy()

    def _call(self, kernel: Kernel, *tables: Array) -> list[Array]:
        shape = tables[-1].shape[:-1]
        inputs = [part[..., None, :] for part in self.point] + list(tables)
        count = int(np.prod(shape))
        rows = (
            np.broadcast_to(part, (*shape, part.shape[-1])).reshape(count, part.shape[-1])
            for part in inputs
        )
        return [result.reshape(*shape, -1) for result in kernel(*rows)]

    def _adjoints(self, weights: Array) -> Array:
        nothing = self._each(np.zeros((len(weights), self._size)))
        (direct,) = self._call(self.implicit._gradient, weights, nothing)
        return self.solve_transposed(direct[..., : self._size])

    def directions(self, chosen: Sequence[int]) -> Array:
        """Return (du, dp) for a unit change in each of the chosen parameters."""
        units = np.zeros((len(chosen), self._size + self.point[1].shape[-1]))
        units[np.arange(len(chosen)), self._size + np.array(chosen, dtype=int)] = 1
        directions = self._each(units)
        pushes, _ = self._call(self.implicit._forward, directions)
        directions[..., : self._size] = -self.solve(pushes)
        return directions

    def gradient(self, chosen: Sequence[int]) -> Array:
        """Return the derivatives, a row for each quantity and a column for each parameter."""
        if self.values.shape[-1] > len(chosen):
            return self._call(self.implicit._forward, self.directions(chosen))[1].mT
        weights = np.eye(self.values.shape[-1])
        (slopes,) = self._call(self.implicit._gradient, weights, self._adjoints(weights))
        return slopes[..., self._size :][..., list(chosen)]

    def hessian(self, chosen: Sequence[int]) -> Array:
        """Return the second derivatives of the one quantity."""
        directions, weight = self.directions(chosen), np.ones((1, 1))
        (bent,) = self._call(self.implicit._curvature, weight, self._adjoints(weight), directions)
        result = directions @ bent.mT
        return np.asarray((result + result.mT) / 2)
