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

FLOW_OPTIONS = {
    "reltol": 1e-13,
    "abstol": 1e-18,
    "max_num_steps": 100_000,
    "enable_reverse": False,
    "fsens_err_con": True,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class Season(NamedTuple):
    """A matrix M(n), and the expressions to watch on the vector that it meets.

    Without a `length`, n becomes M(n) n. With one, dn/dt = M(n) n runs for that long.
    """

    matrix: RateMatrix
    watched: tuple[Expression, ...]
    length: float | None = None


class SeasonalStep(NamedTuple):
    """A symbolic vector taken through the seasons."""

    #: The vector that enters each season, and last the one that leaves.
    vectors: list[Symbolic]
    watched: Symbolic
    #: Symbols that stand in for sums over many entries, and what each equals, season by season.
    sums: list[tuple[Symbolic, Symbolic]]
    #: The values of the scope's sums as each season begins.
    environments: list[Symbolic]


@attrs.frozen(eq=False)
class LawOfMotion:
    """The seasons give n(t + 1) if the law is `discrete`; else the one season gives dn/dt."""

    scope: Scope
    rates: tuple[Expression, ...]
    seasons: tuple[Season, ...]
    discrete: bool
    #: Whether the rates depend on the size of n, and not only on its direction.
    scaled: bool
    #: The range allowed to each watched expression, as two rows.
    limits: Array

    @property
    def size(self) -> int:
        """The length of the vector."""
        return self.seasons[0].matrix.size

    @property
    def has_flows(self) -> bool:
        """Whether a step needs an integration, and so is exact only to its tolerance."""
        return self.seasons[0].length is not None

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
        """Whether some season's matrix is large and has full blocks."""
        terms = max(len(season.matrix.rows) for season in self.seasons)
        return not self.has_flows and terms > max(3000, 20 * self.size)

    @cached_property
    def owners(self) -> Indices:
        """The place among the `rates` of the one that each entry belongs to."""
        return np.repeat(np.arange(len(self.rates)), [rate.length for rate in self.rates])

    def rates_of(self, season: Season) -> list[Expression]:
        """List the rates that a season uses."""
        return [
            self.rates[k] for k in np.flatnonzero(np.bincount(self.owners[season.matrix.rates]))
        ]

    def renumbered(self, season: Season) -> RateMatrix:
        """Return a season's matrix in terms of the `rates_of` it alone."""
        matrix = season.matrix
        is_used = np.bincount(self.owners[matrix.rates], minlength=len(self.rates)) > 0
        return attrs.evolve(matrix, rates=(np.cumsum(is_used[self.owners]) - 1)[matrix.rates])

    def scale(self, log_size: Symbolic) -> Symbolic:
        """Return the size at which the rates are taken; 1 if it does not matter."""
        if not self.scaled:
            return 1
        return ca.exp(ca.fmin(ca.fmax(log_size, -LOG_SIZE_LIMIT), LOG_SIZE_LIMIT))

    def through_seasons(
        self,
        y: Symbolic,
        scale: Symbolic,
        p: Symbolic,
        *,
        softness: Symbolic = None,
        lift_sums: bool = False,
        clip: bool = False,
        guarded: bool = True,
    ) -> SeasonalStep:
        """Take n = scale × y through the seasons, in units of `scale`.

        With `clip`, an entry that rounding has left below zero is set to zero after each season.
        """
        vectors, watched, lifted, environments = [y], [], [], []
        for i, season in enumerate(self.seasons):
            sums = times(self.scope.weights, y)
            if self.has_flows:
                flow, watch = self._flows[i]
                settings = ca.vertcat(scale, p)
                watched.append(watch(y, settings))
                y = flow(x0=y, p=settings)["xf"]
            else:
                if lift_sums and (wide := self.wide_sums(season)):
                    lifted.append((type(y).sym(f"z{i}", len(wide)), sums[wide, 0]))
                    sums[wide, 0] = lifted[-1][0]
                y, values = self._act(season, y, scale * sums, p, softness, guarded)
                watched.append(values)
            if clip and (rows := self._signed_rows(season)):
                y[rows, 0] = (y[rows, 0] + ca.fabs(y[rows, 0])) * 0.5
            vectors.append(y)
            environments.append(scale * sums)
        return SeasonalStep(vectors, ca.vertcat(*watched), lifted, environments)

    def carry(
        self,
        environments: Sequence[Symbolic],
        p: Symbolic,
        v: Symbolic,
        matrices: Sequence[RateMatrix | None] | None = None,
    ) -> Symbolic:
        """Take a vector through the seasons, at the rates that another vector has set.

        Other `matrices` of these rates may stand in for the seasons' own; None skips a season.
        """
        own = [season.matrix for season in self.seasons]
        for matrix, sums in zip(matrices or own, environments, strict=True):
            if matrix is not None:
                v = matrix.apply(self.scope.symbolic(self.rates, sums, p), v)
        return v

    def tally(
        self, matrix: RateMatrix, season: int, y: Symbolic, scale: Symbolic, p: Symbolic
    ) -> Symbolic:
        """Apply another matrix of these rates to the vector that enters a season."""
        y = self.through_seasons(y, scale, p).vectors[season] if season else y
        return self._act(Season(matrix, ()), y, scale * times(self.scope.weights, y), p, None)[0]

    def gross_inflow(self, y: Symbolic, scale: Symbolic, p: Symbolic) -> Symbolic:
        """Return what would enter each state if no term of its formula cancelled another.

        That is the size of a state which is empty only for now: the single females while all of
        them mate, say, or the eggs while max(0, ...) stops the births.
        """
        rates = gross_forms(self.rates)
        for season, sums in zip(
            self.seasons, self.through_seasons(y, scale, p).environments, strict=True
        ):
            matrix = season.matrix
            weights = np.abs(matrix.coefficients) * (
                self.discrete | (matrix.rows != matrix.columns)
            )
            values = ca.fabs(self.scope.symbolic(rates, sums, p))
            y = attrs.evolve(matrix, coefficients=weights).apply(values, y)
        return y

    def _signed_rows(self, season: Season) -> list[int]:
        """List the entries whose formula has a subtraction, which rounding can take below zero."""
        if self.has_flows:
            return list(range(self.size))
        has_minus = folder(
            lambda part, found: (
                any(found) or (part.op in ("number", "numbers") and numbers_in(part).min() < 0)
            )
        )
        matrix, signed = season.matrix, np.array(list(map(has_minus, self.rates)))[self.owners]
        return np.unique(matrix.rows[signed[matrix.rates] | (matrix.coefficients < 0)]).tolist()  # type: ignore[no-any-return]

    def wide_sums(self, season: Season) -> list[int]:
        """List the sums over several entries that a season uses."""
        used = self.scope.sums_in(self.rates_of(season))
        widths = np.diff(self.scope.weights.indptr)
        return [i for i in used if widths[i] > 1]

    def slopes_by_sums(
        self, season: Season, y: Symbolic, sums: Symbolic, p: Symbolic, softness: Symbolic
    ) -> Symbolic:
        """Differentiate a season's product with a vector by the sums that its rates take."""
        given = [y, sums, 0 if softness is None else softness]
        held, counts, soft = (self.symbols.sym("v", self.symbols(each).numel()) for each in given)
        varies = np.array([rate.uses_population for rate in self.rates])[self.owners]
        part = Season(season.matrix.only(varies[season.matrix.rates]), ())
        flows, _ = self._act(part, held, counts, p, None if softness is None else soft)
        slopes = ca.Function("slopes", [held, counts, soft, p], [sparse_jacobian(flows, counts)])
        return slopes(*given, p)

    def _act(
        self,
        season: Season,
        y: Symbolic,
        sums: Symbolic,
        p: Symbolic,
        softness: Symbolic,
        guarded: bool = True,
    ) -> tuple[Symbolic, Symbolic]:
        used, matrix = self.rates_of(season), self.renumbered(season)
        values = self.scope.symbolic([*used, *season.watched], sums, p, softness, guarded=guarded)
        return matrix.apply(values, y), values[sum(rate.length for rate in used) :, 0]

    @cached_property
    def _flows(self) -> list[tuple[Any, Any]]:
        y, scale = ca.SX.sym("y", self.size), ca.SX.sym("scale")
        p = ca.SX.sym("p", len(self.scope.parameters))
        sums, settings = scale * times(self.scope.weights, y), ca.vertcat(scale, p)
        result = []
        for season in self.seasons:
            change, watched = self._act(season, y, sums, p, 1e-16 * scale)
            problem = {"x": y, "p": settings, "ode": change}
            flow = ca.integrator("flow", "cvodes", problem, 0, season.length, FLOW_OPTIONS)
            result.append((flow, ca.Function("watch", [y, settings], [watched])))
        return result

    @cached_property
    def watched_values(self) -> Kernel:
        """The function (n, p) → the watched expressions, each on the vector that it meets."""
        if len(self.seasons) == 1:
            return self.scope.kernel(self.seasons[0].watched)
        n, p = self.symbols.sym("n", self.size), self.symbols.sym("p", len(self.scope.parameters))
        return Kernel([n, p], [self.through_seasons(n, 1, p, clip=True).watched])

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

    def season_matrices(self, n: Array, p: Array) -> list[sparse.csr_array]:
        """Return the matrix that carries the vector through each season in turn."""
        result = []
        for season in self.seasons:
            if season.length is None:
                matrix = self.matrix_at(season.matrix, n, p)
            else:
                matrix = self._propagator(season.matrix, season.length, n, p)
            if self.discrete:
                matrix.data = np.maximum(matrix.data, 0)
            result.append(matrix)
            n = matrix @ n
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
            raise ConvergenceError(f"a season cannot be integrated: {solution.message}")
        return sparse.csr_array(solution.y.reshape(self.size, self.size))
