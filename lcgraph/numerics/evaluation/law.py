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

    Without a `length`, n becomes M(n) n + b(n). With one, dn/dt equals that for so long.
    """

    matrix: RateMatrix
    watched: tuple[Expression, ...]
    length: float | None = None
    #: The vector b, as the first column of a matrix.
    arrivals: RateMatrix | None = None

    @property
    def terms(self) -> RateMatrix:
        """The matrix and the arrivals together, for the rates that they use."""
        return self.matrix if self.arrivals is None else self.matrix + self.arrivals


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
    #: Whether the last entry is a constant source of the others; see `with_source`.
    has_source: bool = False

    @property
    def is_open(self) -> bool:
        """Whether anything arrives from outside, so that an empty vector need not stay so."""
        return self.has_source or any(phase.arrivals for phase in self.phases)

    def with_source(self) -> "LawOfMotion":
        """Give a continuous law one more entry, which stays at 1 and from which the arrivals come.

        The size of that vector is never zero, so its logarithm can be integrated.
        """
        ((matrix, watched, _, arrivals),), size = self.phases, self.size
        assert arrivals is not None
        matrix += attrs.evolve(arrivals, columns=arrivals.columns + size)
        weights = self.scope.weights.copy()
        weights.resize(weights.shape[0], size + 1)
        phases = (PhaseLaw(attrs.evolve(matrix, size=size + 1), watched),)
        scope = attrs.evolve(self.scope, weights=weights)
        return attrs.evolve(self, scope=scope, phases=phases, has_source=True)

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
        return [self.rates[k] for k in np.flatnonzero(np.bincount(self.owners[phase.terms.rates]))]

    def renumbered(self, phase: PhaseLaw, matrix: RateMatrix) -> RateMatrix:
        """Return a phase's matrix, or its arrivals, in terms of the `rates_of` it alone."""
        is_used = np.bincount(self.owners[phase.terms.rates], minlength=len(self.rates)) > 0
        return attrs.evolve(matrix, rates=(np.cumsum(is_used[self.owners]) - 1)[matrix.rates])

    def framed(self, x: Symbolic) -> tuple[Symbolic, Symbolic]:
        """Split x into y and s. Under arrivals s is at least 0, so an empty vector can be fed."""
        y, s = x[:-1], x[-1]
        return (y * ca.exp(ca.fmin(s, 0)), ca.fmax(s, 0)) if self.is_open else (y, s)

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
                y, values = self._act(phase, y, scale, scale * sums, p, softness, guarded)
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
        sums = scale * times(self.scope.weights, y)
        return self._act(PhaseLaw(matrix, ()), y, scale, sums, p, None)[0]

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
            if phase.arrivals:
                y += phase.arrivals.apply(values, ca.DM(1)) / scale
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
        self,
        phase: PhaseLaw,
        y: Symbolic,
        scale: Symbolic,
        sums: Symbolic,
        p: Symbolic,
        softness: Symbolic,
    ) -> Symbolic:
        """Differentiate a phase's product with a vector by the sums that its rates take."""
        given = [y, scale, sums, 0 if softness is None else softness]
        own = [self.symbols.sym("v", self.symbols(each).numel()) for each in given]
        held, unit, counts, soft = own
        varies = np.array([rate.uses_population for rate in self.rates])[self.owners]
        part = PhaseLaw(phase.matrix.only(varies[phase.matrix.rates]), (), None, phase.arrivals)
        flows, _ = self._act(part, held, unit, counts, p, None if softness is None else soft)
        return ca.Function("slopes", [*own, p], [sparse_jacobian(flows, counts)])(*given, p)

    def _act(
        self,
        phase: PhaseLaw,
        y: Symbolic,
        scale: Symbolic,
        sums: Symbolic,
        p: Symbolic,
        softness: Symbolic,
        guarded: bool = True,
    ) -> tuple[Symbolic, Symbolic]:
        used, matrix = self.rates_of(phase), self.renumbered(phase, phase.matrix)
        values = self.scope.symbolic([*used, *phase.watched], sums, p, softness, guarded=guarded)
        image = matrix.apply(values, y)
        if phase.arrivals:
            image += self.renumbered(phase, phase.arrivals).apply(values, ca.DM(1)) / scale
        return image, values[sum(rate.length for rate in used) :, 0]

    @cached_property
    def _flows(self) -> list[tuple[Any, Any]]:
        y, scale = ca.SX.sym("y", self.size), ca.SX.sym("scale")
        p = ca.SX.sym("p", len(self.scope.parameters))
        sums, settings = scale * times(self.scope.weights, y), ca.vertcat(scale, p)
        result = []
        for phase in self.phases:
            change, watched = self._act(phase, y, scale, sums, p, 1e-16 * scale)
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

    def phase_matrices(self, n: Array, p: Array) -> list[tuple[sparse.csr_array, Array]]:
        """Return the matrix that carries the vector through each phase, and its arrivals."""
        result = []
        for phase in self.phases:
            if phase.length is None:
                matrix = self.matrix_at(phase.matrix, n, p)
            else:
                matrix = self._propagator(phase.matrix, phase.length, n, p)
            if self.discrete:
                matrix.data = np.maximum(matrix.data, 0)
            added = self.matrix_at(phase.arrivals, n, p).sum(axis=1) if phase.arrivals else 0 * n
            result.append((matrix, added))
            n = matrix @ n + added
        return result

    def entering(self, n: Array, p: Array) -> list[Array]:
        """Return the vector that enters each phase."""
        result = [n]
        for matrix, added in self.phase_matrices(n, p)[:-1] if len(self.phases) > 1 else ():
            result.append(matrix @ result[-1] + added)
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
