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
    """The sign of the largest real part among the eigenvalues."""

    STABLE = -1
    NEUTRAL = 0
    UNSTABLE = 1


def eigenvalues(system: System, x: Array, p: Array, free: Mask) -> np.ndarray:
    """Return the eigenvalues for displacements of the `free` entries of x that keep Σy = 1."""
    return _eigenvalues(system.pattern, _linearized(system, x, p, free).jacobian[0], x, free)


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
    return here


def _eigenvalues(pattern: Pattern, jacobian: Array, x: Array, free: Mask) -> np.ndarray:
    J = pattern.reduced(pattern.without(jacobian, ~free))
    # The largest frequency is 1 minus the others.
    largest = np.argmax(x[:-1])
    J[:, :-1] -= J[:, [largest]]
    keep = free & (np.arange(len(x)) != largest)
    return np.linalg.eigvals(J[np.ix_(keep, keep)])


def stability(system: System, x: Array, p: Array, free: Mask) -> Stability:
    """Classify a root against displacements of the `free` entries of x."""
    here = _linearized(system, x, p, free)
    pattern, jacobian, pace = system.pattern, here.jacobian[0], here.turnover.sum()
    if not np.isfinite(jacobian).all():
        raise ConvergenceError("a rate has no finite derivative at the equilibrium.")
    if pattern.is_dense:
        margin = _eigenvalues(pattern, jacobian, x, free).real.max(initial=-np.inf)
        tolerance = 1e-11 * pace + 1e-15 * np.abs(jacobian[pattern.rows < system.size]).max()
    else:
        margin = _cayley_radius(pattern, pattern.without(jacobian, ~free), x, free, pace) - 1
        tolerance = 1e-9
    return Stability.NEUTRAL if abs(margin) <= tolerance else Stability(int(np.sign(margin)))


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
        v = v.ravel() * free
        v[:-1] -= x[:-1] * v[:-1].sum()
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
