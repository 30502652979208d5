"""A positive dynamical system, written in frequencies and log size.

The state n is held as x = (y, s), with n = exp(s) y and y summing to 1. Exponential growth and
decline are then straight lines in s, so nothing overflows, and a stable structure is a root.

Sums over many states, z, and the growth rate λ are unknowns of their own. That keeps the
Jacobian sparse when a rate depends on a total: it is the matrix of the equations

    dy/dt = f(y, s, z) − λ y,    ds/dt = λ,    0 = h(y) − z,    0 = Σy − 1

in the unknowns (y, s, z, λ). The first n + 1 are *dynamic*, the rest *auxiliary*.

For a map n → f(n) the same equations serve, with ds/dt = λ − 1. Their roots are its fixed points,
and an eigenvalue μ there belongs to its multiplier 1 + μ / λ.
"""

from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from lcgraph.numerics.derivatives.implicit import Equations
from lcgraph.numerics.evaluation.bridge import constant, places_of, sparse_jacobian
from lcgraph.numerics.evaluation.kernel import Array, Kernel, Mask, Symbolic
from lcgraph.numerics.evaluation.law import LOG_SIZE_LIMIT, LawOfMotion
from lcgraph.numerics.spectra.linear import Pattern

_MANY_STATES = 200


class Linearization(NamedTuple):
    """A system at some points, a row for each."""

    change: Array
    #: The nonzeros of the Jacobian, in the order of `System.pattern`.
    jacobian: Array
    #: The summed sizes of the terms in each change, which set its rounding error.
    turnover: Array


class System:
    """The equations of a `LawOfMotion`, with their Jacobian."""

    def __init__(self, law: LawOfMotion) -> None:
        self.law = law
        self.size, self.discrete = law.size, law.discrete
        self.precision = law.precision
        symbol = law.symbols.sym
        y, s, growth = symbol("y", self.size), symbol("s"), symbol("growth")
        self._y, self._s, self._softness = y, s, symbol("softness")
        self.x, self.p = ca.vertcat(y, s), symbol("p", len(law.scope.parameters))

        scale = law.scale(s)
        softness = None if self.discrete else scale * self._softness
        self._vectors, _, sums, self.environments = law.through_phases(
            y, scale, self.p, softness=softness, lift_sums=True
        )
        f = self._vectors[-1]
        self._equations = ca.vertcat(
            f - growth * y, growth - self.discrete, *(h - z for z, h in sums), ca.sum1(y) - 1
        )
        # Each auxiliary unknown is a function of x and of those before it.
        self._unknowns: list[Symbolic] = []
        self._values: list[Symbolic] = []
        for unknown, value in (*sums, (growth, ca.sum1(f) / ca.sum1(y))):
            self._values += self._explicit([value])
            self._unknowns.append(unknown)
        self._auxiliary = ca.vertcat(*self._unknowns)
        self.growth = growth

    def _explicit(self, outputs: list[Symbolic]) -> list[Symbolic]:
        return (
            list(ca.substitute(outputs, self._unknowns, self._values)) if self._values else outputs
        )

    def _kernel(self, outputs: list[Symbolic]) -> Kernel:
        return Kernel([self.x, self.p, self._softness], self._explicit(outputs))

    def _function(self, outputs: list[Symbolic]) -> Any:
        return ca.Function("system", [self.x, self.p, self._softness], self._explicit(outputs))

    @cached_property
    def velocity(self) -> Any:
        """`change` as a function of symbols."""
        return self._function([self._equations[: self.size + 1]])

    @cached_property
    def _change(self) -> Kernel:
        return self._kernel([self._equations[: self.size + 1]])

    @cached_property
    def _jacobian(self) -> Symbolic:
        unknowns = ca.vertcat(self._y, self._s, self._auxiliary)
        law, size = self.law, self.size
        is_simple = len(law.phases) == 1 and len(law.scope.sums) < 20
        if not law.has_kernel and (law.has_flows or is_simple or size < _MANY_STATES):
            return sparse_jacobian(self._equations, unknowns)
        # Automatic differentiation would take a sweep through all phases for each column of a full
        # block. So the chain rule is applied here, and each matrix is its own derivative.
        units = sparse.eye_array(unknowns.numel(), format="csr")
        of_y, of_size, of_growth = map(constant, (units[:size], units[[size]], units[[-1]]))
        scale, first, rows = law.symbols(law.scale(self._s)), size + 1, [of_growth]
        log_slope = ca.jacobian(scale, self._s) / scale
        softness = None if self.discrete else scale * self._softness
        slopes = of_y
        for phase, y, sums in zip(law.phases, self._vectors, self.environments, strict=False):
            rates = law.scope.symbolic(law.rates_of(phase), sums, self.p, softness)
            following = ca.mtimes(law.renumbered(phase, phase.matrix).symbolic(rates), slopes)
            if phase.arrivals:
                added = law.renumbered(phase, phase.arrivals).apply(rates, ca.DM(1)) / scale
                following -= ca.mtimes(log_slope * added, of_size)
            if used := law.scope.sums_in(law.rates_of(phase)):
                wide, weights = law.wide_sums(phase), law.scope.weights
                places = sparse.eye_array(weights.shape[0], format="csr")
                narrow, lifted = places[np.setdiff1d(used, wide)], units[first : first + len(wide)]
                rows.append(ca.mtimes(constant(weights[wide]), slopes) - constant(lifted))
                counts = ca.mtimes(constant(narrow.T @ narrow @ weights), slopes)
                counts = scale * (counts + constant(places[wide].T @ lifted))
                if law.scaled:
                    counts += ca.mtimes(log_slope * sums, of_size)
                following += ca.mtimes(
                    law.slopes_by_sums(phase, y, scale, sums, self.p, softness), counts
                )
                first += len(wide)
            slopes = following
        slopes = slopes - self.growth * of_y - ca.mtimes(self._y, of_growth)
        return ca.vertcat(slopes, *rows, ca.sum1(of_y))

    @cached_property
    def pattern(self) -> Pattern:
        """Where the nonzeros of the Jacobian are."""
        return Pattern(self._jacobian.size1(), self.size + 1, *places_of(self._jacobian))

    @cached_property
    def linearization(self) -> Any:
        """`linearize` as a function of symbols, for a point inside the positive cone."""
        return self._function(self._linear_parts)

    @cached_property
    def _linearization(self) -> Kernel:
        return self._kernel(self._linear_parts)

    @cached_property
    def _linear_parts(self) -> list[Symbolic]:
        sizes = ca.fabs(ca.vertcat(self.x, self._auxiliary))
        sizes[self.size] += 1
        turnover = ca.mtimes(ca.fabs(self._jacobian), sizes)[: self.size]
        if not self.discrete and (gains := self.law.phases[0].matrix.gains()).rows.size:
            # Births into a state and deaths from it cancel in the Jacobian, but not their errors.
            scale = self.law.scale(self._s)
            turnover += ca.fabs(self.law.tally(gains, 0, self._y, scale, self.p))
        nonzeros = ca.vec(self._jacobian.nz[:])
        return [self._equations[: self.size + 1], nonzeros, turnover]

    def equations(self, free_size: bool) -> Equations:
        """Return the equations of a root; without a free size, s is a constant in them."""
        keep = [i for i in range(self._equations.numel()) if free_size or i != self.size]
        unknowns = ca.vertcat(self._y, *[self._s] * free_size, self._auxiliary)
        constants = ca.vertcat(self._softness, *[self._s] * (not free_size))
        return Equations(
            unknowns, self.p, constants, self._equations[keep], self._jacobian[keep, keep]
        )

    def root_point(self, x: Array, p: Array, free_size: bool) -> tuple[Array, Array, Array]:
        """Return the unknowns, parameters and constants of `equations`, just inside the cone."""
        inside, softness = just_inside(x), np.zeros((*x.shape[:-1], 1))
        (auxiliary,) = self._auxiliary_values(inside, p, softness)
        unknowns = np.concatenate([inside if free_size else inside[..., :-1], auxiliary], axis=-1)
        return unknowns, p, softness if free_size else np.append(softness, x[..., -1:], axis=-1)

    def change(self, x: Array, p: Array, softness: float = 0) -> Array:
        """Return dx/dt.

        `softness` rounds off the corners that rates such as √y have at zero, within that distance.
        """
        return self._change(x, p, np.full((*x.shape[:-1], 1), softness))[0]

    def growth_rate(self, x: Array, p: Array) -> Array:
        """Return λ."""
        return self._auxiliary_values(x, p, np.zeros((*x.shape[:-1], 1)))[0][..., -1]

    @cached_property
    def _auxiliary_values(self) -> Kernel:
        return self._kernel([self._auxiliary])

    def parameter_slope(self, x: Array, p: Array, place: int) -> Array:
        """Return the derivative of every equation by one parameter, at each row of x."""
        unit = np.zeros(p.shape)
        unit[:, place] = 1
        return self._parameter_slope(just_inside(x), p, np.zeros((len(x), 1)), unit)[0]

    @cached_property
    def _parameter_slope(self) -> Kernel:
        direction = self.law.symbols.sym("direction", self.p.numel())
        slope = self._explicit([ca.jtimes(self._equations, self.p, direction)])
        return Kernel([self.x, self.p, self._softness, direction], slope)

    def gross_inflow(self, x: Array, p: Array) -> Array:
        """Evaluate `LawOfMotion.gross_inflow`; zero where a step is an integration."""
        if self.law.has_flows:
            return np.zeros_like(x[..., :-1])
        (inflow,) = self._gross_inflow(x, p)
        return np.where(np.isfinite(inflow), inflow, 0)

    @cached_property
    def _gross_inflow(self) -> Kernel:
        inflow = self.law.gross_inflow(self._y, self.law.scale(self._s), self.p)
        return Kernel([self.x, self.p], [inflow])

    def all_free(self, free_size: bool) -> Mask:
        """Mark every frequency of x, and with `free_size` the log size."""
        return np.append(np.ones(self.size, dtype=bool), free_size)

    def pace(self, x: Array, p: Array) -> float:
        """Return the rate at which the population turns over at one point."""
        return float(self.linearize(x[None], p[None]).turnover.sum())

    def rounding(self, x: Array, p: Array, more: float = 0) -> float:
        """Bound the rounding error of λ at a root, or of a rate with `more` turnover besides."""
        return 50 * self.precision * (self.pace(x, p) + more)

    def linearize(
        self, x: Array, p: Array, floor: float = 1e-100, softness: float = 0
    ) -> Linearization:
        """Evaluate with the Jacobian, at a row of x and of p for each point.

        A ratio has no derivative where its denominator is zero, so the Jacobian is taken just
        inside the positive cone: at frequencies of at least `floor`.
        """
        inside = x.copy(order="K")
        inside[:, :-1] = np.maximum(x[:, :-1], floor)
        result = Linearization(*self._linearization(inside, p, np.full((len(x), 1), softness)))
        if (moved := (inside != x).any(axis=1)).any():
            result.change[moved] = self.change(x[moved], p[moved], softness)
        return result


def just_inside(x: Array) -> Array:
    """Raise empty frequencies to 1e-100, where a ratio of them has a derivative."""
    return np.append(np.maximum(x[..., :-1], 1e-100), x[..., -1:], axis=-1)


def split(n: Array) -> Array:
    """Turn a population that is not all zero into x = (frequencies, log size)."""
    largest = n.max()
    total = (n / largest).sum()
    return np.append(n / largest / total, np.log(largest) + np.log(total))


def joined(x: Array) -> Array:
    """Turn x into the population at which the rates are taken."""
    size = np.exp(np.clip(x[..., -1:], -LOG_SIZE_LIMIT, LOG_SIZE_LIMIT))
    return np.asarray(np.maximum(x[..., :-1], 0) * size)
