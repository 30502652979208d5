"""A positive dynamical system, written in frequencies and log size.

The state n is held as x = (y, s), with n = exp(s) y and y summing to 1. Exponential growth and
decline are then straight lines in s, so nothing overflows, and a stable structure is a root.

Sums over many states, z, and the growth rate λ are unknowns of their own. That keeps the
Jacobian sparse when a rate depends on a total: it is the matrix of the equations

    dy/dt = f(y, s, z) − λ y,    ds/dt = λ,    0 = h(y) − z,    0 = Σy − 1

in the unknowns (y, s, z, λ). The first n + 1 are *dynamic*, the rest *auxiliary*.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from lcgraph.expressions.tree import Expression
from lcgraph.numerics.bridge import RateMatrix, Scope, times
from lcgraph.numerics.kernel import Array, Kernel, Symbolic
from lcgraph.numerics.linear import Pattern

#: Beyond exp(±230) = 1e±100, rates are taken at that size.
LOG_SIZE_LIMIT = 230.0


class Linearization(NamedTuple):
    """A system at some points, a row for each."""

    change: Array
    #: The nonzeros of the Jacobian, in the order of `System.pattern`.
    jacobian: Array
    #: The summed sizes of the terms in each change, which set its rounding error.
    turnover: Array


class System:
    """dn/dt = A(n) n. It is `scaled` if A depends on the size of n and not only its direction."""

    def __init__(
        self, scope: Scope, rates: Sequence[Expression], matrix: RateMatrix, scaled: bool
    ) -> None:
        self.size = matrix.size
        self.scaled = scaled
        y, s = ca.SX.sym("y", self.size), ca.SX.sym("s")
        self._x, self._p = ca.vertcat(y, s), ca.SX.sym("p", len(scope.parameters))

        sums = times(scope.weights, y)
        wide = np.flatnonzero(np.diff(scope.weights.indptr) > 1).tolist()
        z = ca.SX.sym("z", len(wide))
        h = ca.vertcat(ca.SX(0, 1), *(sums[i] for i in wide))
        for k, i in enumerate(wide):
            sums[i] = z[k]
        size = ca.exp(ca.fmin(ca.fmax(s, -LOG_SIZE_LIMIT), LOG_SIZE_LIMIT)) if scaled else 1
        self._softness = ca.SX.sym("softness")
        f = matrix.apply(scope.symbolic(rates, size * sums, self._p, size * self._softness), y)

        growth = ca.SX.sym("growth")
        self._auxiliary = ca.vertcat(z, growth)
        self._equations = ca.vertcat(f - growth * y, growth, h - z, ca.sum1(y) - 1)
        (f,) = ca.substitute([f], [z], [h])
        self._auxiliary_values = ca.vertcat(h, ca.sum1(f) / ca.sum1(y))

    def _kernel(self, outputs: list[Symbolic]) -> Kernel:
        explicit = ca.substitute(outputs, [self._auxiliary], [self._auxiliary_values])
        return Kernel([self._x, self._p, self._softness], explicit)

    @cached_property
    def _change(self) -> Kernel:
        return self._kernel([self._equations[: self.size + 1]])

    @cached_property
    def _jacobian(self) -> Symbolic:
        # The columns of y have a few dense rows and the others are dense columns: taken apart,
        # each block costs a few sweeps.
        y, rest = self._x[: self.size], ca.vertcat(self._x[self.size], self._auxiliary)
        return ca.horzcat(
            ca.jacobian(self._equations, y, {"allow_forward": False}),
            ca.jacobian(self._equations, rest, {"allow_reverse": False}),
        )

    @cached_property
    def pattern(self) -> Pattern:
        """Where the nonzeros of the Jacobian are."""
        rows, columns = self._jacobian.sparsity().get_triplet()
        return Pattern(self._jacobian.size1(), self.size + 1, np.array(rows), np.array(columns))

    @cached_property
    def _linearization(self) -> Kernel:
        sizes = ca.fabs(ca.vertcat(self._x, self._auxiliary))
        sizes[self.size] += 1
        turnover = ca.mtimes(ca.fabs(self._jacobian), sizes)[: self.size]
        nonzeros = ca.vec(self._jacobian.nz[:])
        return self._kernel([self._equations[: self.size + 1], nonzeros, turnover])

    def change(self, x: Array, p: Array, softness: float = 0) -> Array:
        """Return dx/dt; its last entry is the growth rate.

        `softness` rounds off the corners that rates such as √y have at zero, within that distance.
        """
        return self._change(x, p, np.full((*x.shape[:-1], 1), softness))[0]

    def linearize(
        self, x: Array, p: Array, floor: float = 1e-100, softness: float = 0
    ) -> Linearization:
        """Evaluate with the Jacobian, at a row of x and of p for each point.

        A ratio has no derivative where its denominator is zero, so the Jacobian is taken just
        inside the positive cone: at frequencies of at least `floor`.
        """
        inside = x.copy()
        inside[:, :-1] = np.maximum(x[:, :-1], floor)
        result = Linearization(*self._linearization(inside, p, np.full((len(x), 1), softness)))
        if (moved := (inside != x).any(axis=1)).any():
            result.change[moved] = self.change(x[moved], p[moved], softness)
        return result


def split(n: Array) -> Array:
    """Turn a population that is not all zero into x = (frequencies, log size)."""
    largest = n.max()
    total = (n / largest).sum()
    return np.append(n / largest / total, np.log(largest) + np.log(total))


def joined(x: Array) -> Array:
    """Turn x into the population at which the rates are taken."""
    size = np.exp(np.clip(x[..., -1:], -LOG_SIZE_LIMIT, LOG_SIZE_LIMIT))
    return np.asarray(np.maximum(x[..., :-1], 0) * size)
