"""The law of motion of a non-negative vector: one matrix, or several that act in turn."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import casadi as ca
import numpy as np
from scipy import sparse

from lcgraph.errors import ConvergenceError
from lcgraph.expressions.evaluation import gross_forms
from lcgraph.expressions.tree import Expression, folder
from lcgraph.expressions.vectors import numbers_in
from lcgraph.numerics.evaluation.bridge import RateMatrix, Scope, sparse_jacobian, times
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel, Mask, Symbolic

#: Beyond exp(±230) = 1e±100, rates are taken at that size.
LOG_SIZE_LIMIT = 230.0
#: In continuous time, the highest rate at which a constant catch takes an individual. It is reached
#: only when the stock would last less than the inverse of this, and keeps the rate finite at zero.
FASTEST_CATCH = 1e9

FLOW_OPTIONS = {
    "reltol": 1e-13,
    "abstol": 1e-18,
    "max_num_steps": 100_000,
    "enable_reverse": False,
    "fsens_err_con": True,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class PhaseLaw(NamedTuple):
    """A matrix M(n), and the expressions to watch on the vector that it meets.

    Without a `length`, n becomes M(n) n. With one, dn/dt = M(n) n runs for that long.
    """

    matrix: RateMatrix
    watched: tuple[Expression, ...]
    length: float | None = None


class PhasedStep(NamedTuple):
    """A symbolic vector taken through the phases."""

    #: The vector that enters each phase, and last the one that leaves.
    vectors: list[Symbolic]
    watched: Symbolic
    #: Symbols that stand in for sums over many entries, and what each equals, phase by phase.
    sums: list[tuple[Symbolic, Symbolic]]
    #: The values of the scope's sums as each phase begins.
    environments: list[Symbolic]


@attrs.frozen(eq=False)
class LawOfMotion:
    """The phases give n(t + 1) if the law is `discrete`; else the one phase gives dn/dt."""

    scope: Scope
    rates: tuple[Expression, ...]
    phases: tuple[PhaseLaw, ...]
    discrete: bool
    #: Whether the rates depend on the size of n, and not only on its direction.
    scaled: bool
    #: The range allowed to each watched expression, as two rows.
    limits: Array
    #: Whether a constant catch can empty the vector in a finite time.
    has_catch: bool = False

    def is_emptied(self, growth: Array | float) -> Mask:
        """Tell whether a growth rate is that of the `FASTEST_CATCH`, and so stands for −∞."""
        return np.asarray(self.has_catch & (np.asarray(growth) < -0.9 * FASTEST_CATCH))

    @property
    def size(self) -> int:
        """The length of the vector."""
        return self.phases[0].matrix.size

    @property
    def has_flows(self) -> bool:
        """Whether a step needs an integration, and so is exact only to its tolerance."""
        return self.phases[0].length is not None

    @property
    def precision(self) -> float:
        """The relative error of one evaluation."""
        return 1e-12 if self.has_flows else 4e-16

    @property
    def symbols(self) -> Any:
        """The CasADi type that can hold a step."""
        return ca.MX if self.has_flows or self.has_kernel else ca.SX

    @property
    def has_kernel(self) -> bool:
        """Whether some phase's matrix is large and has full blocks."""
        terms = max(len(phase.matrix.rows) for phase in self.phases)
        return not self.has_flows and terms > max(3000, 20 * self.size)

    @cached_property
    def owners(self) -> Indices:
        """The place among the `rates` of the one that each entry belongs to."""
        return np.repeat(np.arange(len(self.rates)), [rate.length for rate in self.rates])

    def rates_of(self, phase: PhaseLaw) -> list[Expression]:
        """List the rates that a phase uses."""
        return [self.rates[k] for k in np.flatnonzero(np.bincount(self.owners[phase.matrix.rates]))]

    def renumbered(self, phase: PhaseLaw) -> RateMatrix:
        """Return a phase's matrix in terms of the `rates_of` it alone."""
        matrix = phase.matrix
        is_used = np.bincount(self.owners[matrix.rates], minlength=len(self.rates)) > 0
        return attrs.evolve(matrix, rates=(np.cumsum(is_used[self.owners]) - 1)[matrix.rates])

    def scale(self, log_size: Symbolic) -> Symbolic:
        """Return the size at which the rates are taken; 1 if it does not matter."""
        if not self.scaled:
            return 1
        return ca.exp(ca.fmin(ca.fmax(log_size, -LOG_SIZE_LIMIT), LOG_SIZE_LIMIT))

    def through_phases(
        self,
        y: Symbolic,
        scale: Symbolic,
        p: Symbolic,
        *,
        softness: Symbolic = None,
        lift_sums: bool = False,
        clip: bool = False,
        guarded: bool = True,
    ) -> PhasedStep:
        """Take n = scale × y through the phases, in units of `scale`.

        With `clip`, an entry that rounding has left below zero is set to zero after each phase.
        """
        vectors, watched, lifted, environments = [y], [], [], []
        for i, phase in enumerate(self.phases):
            sums = times(self.scope.weights, y)
            if self.has_flows:
                flow, watch = self._flows[i]
                settings = ca.vertcat(scale, p)
                watched.append(watch(y, settings))
                y = flow(x0=y, p=settings)["xf"]
            else:
                if lift_sums and (wide := self.wide_sums(phase)):
                    lifted.append((type(y).sym(f"z{i}", len(wide)), sums[wide, 0]))
                    sums[wide, 0] = lifted[-1][0]
                y, values = self._act(phase, y, scale * sums, p, softness, guarded)
                watched.append(values)
            if clip and (rows := self._signed_rows(phase)):
                y[rows, 0] = (y[rows, 0] + ca.fabs(y[rows, 0])) * 0.5
            vectors.append(y)
            environments.append(scale * sums)
        return PhasedStep(vectors, ca.vertcat(*watched), lifted, environments)

    def carry(self, environments: Sequence[Symbolic], p: Symbolic, v: Symbolic) -> Symbolic:
        """Take a vector through the phases, at the rates that another vector has set."""
        for phase, sums in zip(self.phases, environments, strict=True):
            v = phase.matrix.apply(self.scope.symbolic(self.rates, sums, p), v)
        return v

    def tally(
        self, matrix: RateMatrix, phase: int, y: Symbolic, scale: Symbolic, p: Symbolic
    ) -> Symbolic:
        """Apply another matrix of these rates to the vector that enters a phase."""
        y = self.through_phases(y, scale, p).vectors[phase] if phase else y
        return self._act(PhaseLaw(matrix, ()), y, scale * times(self.scope.weights, y), p, None)[0]

    def gross_inflow(self, y: Symbolic, scale: Symbolic, p: Symbolic) -> Symbolic:
        """Return what would enter each state if no term of its formula cancelled another.

        That is the size of a state which is empty only for now: the single females while all of
        them mate, say, or the eggs while max(0, ...) stops the births.
        """
        rates = gross_forms(self.rates)
        for phase, sums in zip(
            self.phases, self.through_phases(y, scale, p).environments, strict=True
        ):
            matrix = phase.matrix
            weights = np.abs(matrix.coefficients) * (
                self.discrete | (matrix.rows != matrix.columns)
            )
            values = ca.fabs(self.scope.symbolic(rates, sums, p))
            y = attrs.evolve(matrix, coefficients=weights).apply(values, y)
        return y

    def _signed_rows(self, phase: PhaseLaw) -> list[int]:
        """List the entries whose formula has a subtraction, which rounding can take below zero."""
        if self.has_flows:
            return list(range(self.size))
        has_minus = folder(
            lambda part, found: (
                any(found) or (part.op in ("number", "numbers") and numbers_in(part).min() < 0)
            )
        )
        matrix, signed = phase.matrix, np.array(list(map(has_minus, self.rates)))[self.owners]
        return np.unique(matrix.rows[signed[matrix.rates] | (matrix.coefficients < 0)]).tolist()  # type: ignore[no-any-return]

    def wide_sums(self, phase: PhaseLaw) -> list[int]:
        """List the sums over several entries that a phase uses."""
        used = self.scope.sums_in(self.rates_of(phase))
        widths = np.diff(self.scope.weights.indptr)
        return [i for i in used if widths[i] > 1]

    def slopes_by_sums(
        self, phase: PhaseLaw, y: Symbolic, sums: Symbolic, p: Symbolic, softness: Symbolic
    ) -> Symbolic:
        """Differentiate a phase's product with a vector by the sums that its rates take."""
        given = [y, sums, 0 if softness is None else softness]
        held, counts, soft = (self.symbols.sym("v", self.symbols(each).numel()) for each in given)
        varies = np.array([rate.uses_population for rate in self.rates])[self.owners]
        part = PhaseLaw(phase.matrix.only(varies[phase.matrix.rates]), ())
        flows, _ = self._act(part, held, counts, p, None if softness is None else soft)
        slopes = ca.Function("slopes", [held, counts, soft, p], [sparse_jacobian(flows, counts)])
        return slopes(*given, p)

    def _act(
        self,
        phase: PhaseLaw,
        y: Symbolic,
        sums: Symbolic,
        p: Symbolic,
        softness: Symbolic,
        guarded: bool = True,
    ) -> tuple[Symbolic, Symbolic]:
        used, matrix = self.rates_of(phase), self.renumbered(phase)
        values = self.scope.symbolic([*used, *phase.watched], sums, p, softness, guarded=guarded)
        return matrix.apply(values, y), values[sum(rate.length for rate in used) :, 0]

    @cached_property
    def _flows(self) -> list[tuple[Any, Any]]:
        y, scale = ca.SX.sym("y", self.size), ca.SX.sym("scale")
        p = ca.SX.sym("p", len(self.scope.parameters))
        sums, settings = scale * times(self.scope.weights, y), ca.vertcat(scale, p)
        result = []
        for phase in self.phases:
            change, watched = self._act(phase, y, sums, p, 1e-16 * scale)
            problem = {"x": y, "p": settings, "ode": change}
            flow = ca.integrator("flow", "cvodes", problem, 0, phase.length, FLOW_OPTIONS)
            result.append((flow, ca.Function("watch", [y, settings], [watched])))
        return result

    @cached_property
    def watched_values(self) -> Kernel:
        """The function (n, p) → the watched expressions, each on the vector that it meets."""
        if len(self.phases) == 1:
            return self.scope.kernel(self.phases[0].watched)
        n, p = self.symbols.sym("n", self.size), self.symbols.sym("p", len(self.scope.parameters))
        return Kernel([n, p], [self.through_phases(n, 1, p, clip=True).watched])

    def allows(self, n: Array, p: Array) -> Mask:
        """Tell for each row whether every watched expression is within its limits."""
        (values,) = self.watched_values(n, p)
        return np.asarray(((self.limits[0] <= values) & (values <= self.limits[1])).all(axis=-1))

    @cached_property
    def rate_values(self) -> Kernel:
        """The function (n, p) → the rates."""
        return self.scope.kernel(self.rates)

    def matrix_at(self, matrix: RateMatrix, n: Array, p: Array) -> sparse.csr_array:
        """Evaluate a matrix of these rates."""
        return matrix.at(self.rate_values(n, p)[0])

    def phase_matrices(self, n: Array, p: Array) -> list[sparse.csr_array]:
        """Return the matrix that carries the vector through each phase in turn."""
        result = []
        for phase in self.phases:
            if phase.length is None:
                matrix = self.matrix_at(phase.matrix, n, p)
            else:
                matrix = self._propagator(phase.matrix, phase.length, n, p)
            if self.discrete:
                matrix.data = np.maximum(matrix.data, 0)
            result.append(matrix)
            n = matrix @ n
        return result

    def entering(self, n: Array, p: Array) -> list[Array]:
        """Return the vector that enters each phase."""
        result = [n]
        for matrix in self.phase_matrices(n, p)[:-1] if len(self.phases) > 1 else ():
            result.append(matrix @ result[-1])
        return result

    def _propagator(
        self, matrix: RateMatrix, length: float, n: Array, p: Array
    ) -> sparse.csr_array:
        """Solve dΦ/dt = M(Φ n) Φ from the identity."""
        from scipy.integrate import solve_ivp

        def change(_: float, flat: Array) -> Array:
            carried = flat.reshape(self.size, self.size)
            return np.asarray(
                self.matrix_at(matrix, np.maximum(carried @ n, 0), p) @ carried
            ).ravel()

        start = np.eye(self.size).ravel()
        solution = solve_ivp(change, (0, length), start, "DOP853", [length], rtol=1e-13, atol=1e-16)
        if not solution.success:
            raise ConvergenceError(f"a phase cannot be integrated: {solution.message}")
        return sparse.csr_array(solution.y.reshape(self.size, self.size))
