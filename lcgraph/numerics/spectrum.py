"""Eigenvalues and stability at a root of a `System`, and left eigenvectors."""

import enum

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.kernel import Array, Mask
from lcgraph.numerics.linear import DENSE_LIMIT, Pattern, factorize
from lcgraph.numerics.system import Linearization, System

# Roots on the boundary are linearised this far inside it.
_INSIDE = 1e-17


class Stability(enum.IntEnum):
    """Whether the slowest displacement decays, stays or grows."""

    STABLE = -1
    NEUTRAL = 0
    UNSTABLE = 1


def eigenvalues(system: System, x: Array, p: Array, free: Mask) -> np.ndarray:
    """Return the eigenvalues, or a map's multipliers, for moves of the `free` entries of x.

    Only moves that keep Σy = 1 count. The one that decays slowest comes first.
    """
    return _eigenvalues(system, _linearized(system, x, p, free).jacobian[0], x, p, free)


def tangent_jacobians(jacobians: Array, free: Mask, pivot: int) -> Array:
    """Restrict Jacobians to the `free` entries, with the `pivot` frequency 1 minus the others."""
    keep = np.flatnonzero(free & (np.arange(len(free)) != pivot))
    return np.asarray(
        jacobians[..., keep[:, None], keep]
        - jacobians[..., keep, pivot, None] * (keep < len(free) - 1)
    )


def _linearized(system: System, x: Array, p: Array, free: Mask) -> Linearization:
    """Linearise just inside the boundary, on the side from which the empty states would fill.

    A rate that is a ratio of two empty states has a different slope on each side. The side that
    counts is the one that is the leading eigenvector of its own linearisation.
    """
    empty = np.flatnonzero((x[:-1] == 0) & free[:-1])
    inside, pattern = np.append(np.maximum(x[:-1], _INSIDE), x[-1]), system.pattern
    here = system.linearize(inside[None], p[None])
    before = np.inf
    for _ in range(30 if 1 < len(empty) <= DENSE_LIMIT else 0):
        block = pattern.sparse(here.jacobian[0])[empty][:, empty].toarray()
        values, vectors = np.linalg.eig(np.nan_to_num(block))
        leading = np.argmax(values.real)
        if abs(values[leading].real - before) < 1e-10 * here.turnover.sum():
            break
        before, side = values[leading].real, np.abs(vectors[:, leading])
        inside[empty] = _INSIDE * np.maximum(side, 1e-6)
        here = system.linearize(inside[None], p[None])
    # Nothing flows into an empty state from the others. Exact zeros there keep the eigenvalues of
    # the two groups apart, and repeated ones accurate.
    is_empty = np.isin(np.arange(pattern.size), empty)
    here.jacobian[0, is_empty[pattern.rows] & ~is_empty[pattern.columns]] = 0
    return here


def _eigenvalues(system: System, jacobian: Array, x: Array, p: Array, free: Mask) -> np.ndarray:
    J = system.pattern.reduced(system.pattern.without(jacobian, ~free))
    values = np.linalg.eigvals(tangent_jacobians(J, free, int(np.argmax(x[:-1])))).astype(complex)
    if system.discrete:
        values = 1 + values / system.growth_rate(x, p)
    return values[np.lexsort([values.imag, np.abs(values) if system.discrete else values.real])][
        ::-1
    ]


def stability(system: System, x: Array, p: Array, free: Mask) -> Stability:
    """Classify a root against displacements of the `free` entries of x."""
    here = _linearized(system, x, p, free)
    pattern, jacobian, pace = system.pattern, here.jacobian[0], here.turnover.sum()
    if not np.isfinite(jacobian).all():
        raise ConvergenceError("a rate has no finite derivative at the equilibrium.")
    if system.discrete and system.growth_rate(x, p) <= 0:
        return Stability.NEUTRAL
    if not pattern.is_dense:
        held = pattern.without(jacobian, ~free)
        if system.discrete:
            margin = _map_radius(pattern, held, x, free, float(system.growth_rate(x, p))) - 1
        else:
            margin = _cayley_radius(pattern, held, x, free, pace) - 1
        tolerance = 1e-9
    elif system.discrete:
        margin = np.abs(_eigenvalues(system, jacobian, x, p, free)).max(initial=0) - 1
        tolerance = 1e-11 + 1e3 * system.precision
    else:
        margin = _eigenvalues(system, jacobian, x, p, free).real.max(initial=-np.inf)
        tolerance = 1e-11 * pace + 1e-15 * np.abs(jacobian[pattern.rows < system.size]).max()
    return Stability.NEUTRAL if abs(margin) <= tolerance else Stability(int(np.sign(margin)))


def _on_simplex(v: Array, x: Array, free: Mask) -> Array:
    v = v.ravel() * free
    y = (x * free)[:-1]
    v[:-1] -= y * v[:-1].sum() / y.sum()
    return v


def _map_radius(pattern: Pattern, jacobian: Array, x: Array, free: Mask, growth: float) -> float:
    product = pattern.product(jacobian)

    def apply(v: Array) -> Array:
        v = _on_simplex(v, x, free)
        return v + product(v) / growth

    return spectral_radius(LinearOperator((len(x), len(x)), apply, dtype=float))


def _cayley_radius(pattern: Pattern, jacobian: Array, x: Array, free: Mask, pace: float) -> float:
    """Return the spectral radius of Π (σ + J)(σ − J)⁻¹, which is below 1 just if J is stable.

    A shift σ for each decade of the rates draws every stable eigenvalue well into the unit disc.
    """
    rates = np.abs(jacobian[(pattern.rows == pattern.columns) & (pattern.rows < len(x))])
    rates = np.append(rates[rates > 1e-9 * pace], pace or 1.0)
    decades = np.log10(rates.max() / rates.min())
    shifts = 0.7 * np.geomspace(rates.min(), rates.max(), int(decades) + 2)
    resolvents = [(shift, pattern.resolvent(jacobian, shift)) for shift in shifts]

    def apply(v: Array) -> Array:
        v = _on_simplex(v, x, free)
        for shift, resolvent in resolvents:
            v = 2 * shift * resolvent(v) - v
        return v

    return spectral_radius(LinearOperator((len(x), len(x)), apply, dtype=float))


def spectral_radius(operator: LinearOperator) -> float:
    """Find the largest modulus of an eigenvalue: roughly, and then closely if it is near 1."""
    start = np.random.default_rng(0).random(operator.shape[0])
    for tolerance in (3e-2, 1e-4, 1e-12):
        try:
            found = eigs(operator, 1, v0=start, tol=tolerance, ncv=30, maxiter=300)[0]
        except ArpackError:
            raise ConvergenceError("the leading eigenvalue did not converge.") from None
        radius = float(np.abs(found).max())
        if abs(radius - 1) > 3 * tolerance:
            break
    return radius


def left_eigenvector(matrix: sparse.csr_array, value: float, right: Array) -> Array | None:
    """Return v with vA = value × v and v·right = 1, or None if the eigenvalue is not simple.

    The bordered system used is regular at value 0 too.
    """
    size = len(right)
    scale = abs(matrix).max() or 1.0
    shifted = (matrix.T - value * sparse.eye_array(size)) / scale
    bordered = sparse.block_array([[shifted, right[:, None]], [right[None, :], None]], format="csc")
    solve = factorize(bordered)
    probe = solve(np.random.default_rng(0).random(size + 1))
    if not np.abs(probe).max() < 1e12 * size:
        return None
    unit = np.append(np.zeros(size), 1.0)
    v = solve(unit)
    return np.asarray(v + solve(unit - bordered @ v))[:-1]
