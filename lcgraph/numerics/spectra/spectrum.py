"""Eigenvalues and stability at a root of a `System`, and left eigenvectors."""

import enum

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.evaluation.system import Linearization, System
from lcgraph.numerics.spectra.linear import DENSE_LIMIT, MAX_DENSE_STATES, Pattern, regular_solvers
from lcgraph.numerics.spectra.perron import TIE, class_roots, period

# Roots on the boundary are linearised this far inside it.
_INSIDE = 1e-17
#: Up to this many states, all eigenvalues take less time than an iteration for the leading one.
_FEW_ENOUGH = 400


class Stability(enum.IntEnum):
    """What the displacements from a root do."""

    STABLE = -1
    NEUTRAL = 0
    #: Some grow without turning, or in a way that was not determined.
    UNSTABLE = 1
    #: Those that do not decay all circle the root.
    UNSTABLE_FOCUS = 2


def eigenvalues(system: System, x: Array, p: Array, free: Mask) -> np.ndarray:
    """Return the eigenvalues, or a map's multipliers, for moves of the `free` entries of x.

    Only moves that keep Σy = 1 count. The one that decays slowest comes first.
    """
    return spectrum(system, x, p, free)[0]


def spectrum(system: System, x: Array, p: Array, free: Mask) -> tuple[np.ndarray, Array]:
    """Return the `eigenvalues`, and the rounding error of each."""
    here = _linearized(system, x[None], p[None], free)
    J = _tangent(system, here.jacobian, x[None], p[None], free, int(np.argmax(x[:-1])))
    sizes = _sizes(system, here, system.growth_rate(x[None], p[None]))
    (values,), (errors,) = _eigenvalues_with_errors(system, J, *sizes)
    order = np.lexsort([values.imag, margins(system, values)])[::-1]
    return values[order], errors[order]


def margins(system: System, values: np.ndarray) -> Array:
    """Return how far eigenvalues lie beyond the threshold of stability."""
    return np.asarray(np.abs(values) - 1 if system.discrete else values.real)


def _sizes(system: System, here: Linearization, growth: Array) -> tuple[Array, Array]:
    """Return the turnover and the largest entry of each Jacobian, in the units of eigenvalues."""
    largest = np.abs(here.jacobian[:, system.pattern.rows < system.size]).max(axis=1)
    unit = growth if system.discrete else 1
    return here.turnover.sum(axis=1) / unit, largest / unit


def _eigenvalues_with_errors(
    system: System, J: Array, pace: Array, largest: Array
) -> tuple[np.ndarray, Array]:
    """Return the eigenvalues of a stack of Jacobians, with bounds on their rounding errors.

    A generous bound serves for those far from the threshold. One within it is computed again from
    its eigenvectors, which also tell how much rounding reaches it, so a slow process beside fast
    ones is not taken for none.
    """
    values = np.linalg.eigvals(J).astype(complex)
    if system.discrete:
        generous = np.full(len(J), 1e-11 + 1e3 * system.precision)
    else:
        generous = 1e-11 * pace + 1e-15 * largest
    errors = np.broadcast_to(generous[:, None], values.shape).copy()
    distances, least = np.abs(margins(system, values)), 50 * system.precision * pace
    for i in np.flatnonzero(((distances <= errors) & (distances > least[:, None])).any(axis=1)):
        values[i], left, right = linalg.eig(J[i], left=True)
        overlap = (left.conj() * right).sum(axis=0)
        with np.errstate(all="ignore"):
            flows = (np.abs(left) * (np.abs(J[i]) @ np.abs(right))).sum(axis=0) / np.abs(overlap)
            again = (left.conj() * (J[i] @ right)).sum(axis=0) / overlap
        own = least[i] + 50 * system.precision * flows
        values[i], errors[i] = np.where(own < errors[i], again, values[i]), np.fmin(own, errors[i])
    return values, errors


def tangent_jacobians(jacobians: Array, free: Mask, pivot: int) -> Array:
    """Restrict Jacobians to the `free` entries, with the `pivot` frequency 1 minus the others."""
    keep = np.flatnonzero(free & (np.arange(len(free)) != pivot))
    return np.asarray(
        jacobians[..., keep[:, None], keep]
        - jacobians[..., keep, pivot, None] * (keep < len(free) - 1)
    )


def _tangent(system: System, nonzeros: Array, x: Array, p: Array, free: Mask, pivot: int) -> Array:
    """Return the dense Jacobians of the flow, or of the map."""
    pattern = system.pattern
    J = tangent_jacobians(pattern.reduced(pattern.without(nonzeros, ~free)), free, pivot)
    if system.discrete:
        return np.asarray(np.eye(J.shape[-1]) + J / system.growth_rate(x, p)[:, None, None])
    return J


def _linearized(system: System, x: Array, p: Array, free: Mask) -> Linearization:
    """Linearise each row just inside the boundary, on the side from which it would fill."""
    pattern, empty = system.pattern, (x == 0) & free
    empty[:, -1] = False
    here = system.linearize(x, p, _INSIDE)
    if not empty.any():
        return here
    rows = np.flatnonzero((empty.sum(axis=1) > 1) & (empty.sum(axis=1) <= DENSE_LIMIT))
    uneven = np.where(empty[rows], _INSIDE * np.geomspace(1, 3, x.shape[1]), x[rows])
    other = system.linearize(uneven, p[rows], _INSIDE).jacobian
    for i in rows[~np.isclose(other, here.jacobian[rows], rtol=1e-9, atol=1e-12).all(axis=1)]:
        here.jacobian[i] = _from_leading_side(system, x[i], p[i], np.flatnonzero(empty[i]))
    # Nothing flows into an empty state from the others. Exact zeros there keep the eigenvalues of
    # the two groups apart, and repeated ones accurate.
    empty = np.pad(empty, ((0, 0), (0, pattern.size - x.shape[1])))
    here.jacobian[empty[:, pattern.rows] & ~empty[:, pattern.columns]] = 0
    return here


def _from_leading_side(system: System, x: Array, p: Array, empty: Indices) -> Array:
    """Return the Jacobian where a rate is a ratio of empty states, with a slope for each side.

    The side that counts is the one that is the leading eigenvector of its own linearisation.
    """
    inside, before = np.append(np.maximum(x[:-1], _INSIDE), x[-1]), np.inf
    for _ in range(30):
        here = system.linearize(inside[None], p[None])
        block = system.pattern.sparse(here.jacobian[0])[empty][:, empty].toarray()
        values, vectors = np.linalg.eig(np.nan_to_num(block))
        leading = np.argmax(values.real)
        if abs(values[leading].real - before) < 1e-10 * here.turnover.sum():
            break
        before = values[leading].real
        inside[empty] = _INSIDE * np.maximum(np.abs(vectors[:, leading]), 1e-6)
    return np.asarray(here.jacobian[0])


def stability(system: System, x: Array, p: Array, free: Mask) -> Indices:
    """Give the `Stability` of each row of x against displacements of the `free` entries.

    A root without a finite Jacobian, or where a map's population ends, counts as neutral.
    """
    verdicts = np.full(len(x), Stability.NEUTRAL, dtype=np.intp)
    here, pattern = _linearized(system, x, p, free), system.pattern
    pace, growth = here.turnover.sum(axis=1), system.growth_rate(x, p)
    usable = np.isfinite(here.jacobian).all(axis=1) & ((growth > 0) | (not system.discrete))
    is_large = system.size > _FEW_ENOUGH or not (pattern.is_dense or system.law.scope.sums)
    for i in np.flatnonzero(usable) if is_large else ():
        held = pattern.without(here.jacobian[i], ~free)
        verdict = _sparse_verdict(system, held, x[i], free, growth[i], pace[i])
        # Only all the eigenvalues tell whether an unstable root is a focus or a saddle.
        is_open = verdict == Stability.UNSTABLE and system.law.scope.sums
        if verdict is not None and not (is_open and system.size <= MAX_DENSE_STATES // 2):
            verdicts[i], usable[i] = verdict, False
        elif system.size > MAX_DENSE_STATES:
            raise ConvergenceError(
                "an equilibrium was found, but too many of its eigenvalues are nearly equal to "
                f"decide its stability with more than {MAX_DENSE_STATES:,} states. Shorten the "
                "lags by taking longer steps."
            )
    pivots = np.argmax(x[:, :-1], axis=1)
    for pivot in np.unique(pivots[usable]).tolist():
        rows = np.flatnonzero(usable & (pivots == pivot))
        J = _tangent(system, here.jacobian[rows], x[rows], p[rows], free, pivot)
        sizes = _sizes(system, Linearization(*(part[rows] for part in here)), growth[rows])
        verdicts[rows] = _dense_verdicts(system, J, *sizes)
    return verdicts


def _sparse_verdict(
    system: System, jacobian: Array, x: Array, free: Mask, growth: float, pace: float
) -> Stability | None:
    """Decide without a dense matrix. That fails if a long lag puts eigenvalues on a ring."""
    pattern = system.pattern
    if not system.law.scope.sums:
        kept = np.flatnonzero(free[:-1])
        return _linear_verdict(
            pattern.sparse(jacobian)[kept][:, kept], growth, system.discrete, pace
        )
    if system.discrete:
        radius = _map_radius(pattern, jacobian, x, free, growth)
    else:
        radius = _cayley_radius(pattern, jacobian, x, free, pace)
    if np.isnan(radius):
        return None
    return Stability(int(np.sign(radius - 1)) * (abs(radius - 1) > 1e-9))


def _linear_verdict(
    shifted: sparse.sparray, growth: float, discrete: bool, pace: float
) -> Stability:
    """Decide from the graph of A, given A − growth × I, by the theorem of Perron and Frobenius."""
    own = shifted.diagonal()
    staying = np.where(np.abs(own + growth) > 1e-14 * abs(growth), own + growth, 0)
    A = sparse.csr_array(shifted - sparse.diags_array(own) + sparse.diags_array(staying))
    beyond = (class_roots(A)[1] - growth) / (growth if discrete else pace or 1)
    if beyond.max() > TIE:
        return Stability.UNSTABLE
    if (beyond >= -TIE).sum() > 1:
        return Stability.NEUTRAL
    return Stability.UNSTABLE_FOCUS if discrete and period(A) > 1 else Stability.STABLE


def _dense_verdicts(system: System, J: Array, pace: Array, largest: Array) -> Indices:
    verdicts = np.full(len(J), Stability.STABLE, dtype=np.intp)
    doubtful = np.ones(len(J), dtype=bool)
    if len(J) > 20:
        dt = 1 / (2 * largest + 1e-300)[:, None, None]
        doubtful = ~_contracts(J if system.discrete else np.eye(J.shape[1]) + dt * J)
    values, errors = _eigenvalues_with_errors(
        system, J[doubtful], pace[doubtful], largest[doubtful]
    )
    beyond = margins(system, values)
    turns = np.abs(np.angle(values)) > 1e-4
    if not system.discrete:
        turns = np.abs(values.imag) > 1e-4 * np.abs(values.real) + 1e3 * errors
    lasts, grows = beyond >= -errors, beyond > errors
    verdicts[doubtful] = np.select(
        [~lasts.any(axis=1), (turns | ~lasts).all(axis=1), grows.any(axis=1)],
        [Stability.STABLE, Stability.UNSTABLE_FOCUS, Stability.UNSTABLE],
        Stability.NEUTRAL,
    )
    return verdicts


def _contracts(steps: Array) -> Mask:
    """Prove, far faster than by eigenvalues, that most matrices have a spectral radius below 1.

    It is so if some power has a norm below 1. A flow is stable if an Euler step contracts.
    """
    proven, rows = np.zeros(len(steps), dtype=bool), np.arange(len(steps))
    with np.errstate(all="ignore"):
        for squarings in 6, 2, 3, 4:
            for _ in range(squarings):
                steps = steps @ steps
            small = np.einsum("ijk,ijk->i", steps, steps) < 0.25
            proven[rows[small]] = True
            rows, steps = rows[~small], steps[~small]
    return proven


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

    return _spectral_radius(LinearOperator((len(x), len(x)), apply, dtype=float))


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

    return _spectral_radius(LinearOperator((len(x), len(x)), apply, dtype=float))


def _spectral_radius(operator: LinearOperator) -> float:
    """Find the largest modulus of an eigenvalue: roughly, and closely near 1. NaN is failure."""
    start = np.random.default_rng(0).random(operator.shape[0])
    # A random vector that all but vanishes shows stability, where a cluster would defeat ARPACK.
    v = start
    for steps in range(20, 220, 20):
        for _ in range(20):
            v = operator @ v
        if (left := np.linalg.norm(v)) < 1e-10:
            return float((left / np.linalg.norm(start)) ** (1 / steps))
        if not left < 1e3 * np.linalg.norm(start) * 0.85**steps:
            break
    for tolerance in (3e-2, 1e-4, 1e-12):
        try:
            found = eigs(operator, 1, v0=start, tol=tolerance, ncv=30, maxiter=300)[0]
        except ArpackError:
            return np.nan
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
    solvers = regular_solvers(bordered)
    return solvers[0](np.append(np.zeros(size), 1.0))[:-1] if solvers else None
