"""Recognise what a long run of a map has settled on, and measure its Lyapunov exponents.

References
----------
Das, S., Saiki, Y., Sander, E. and Yorke, J. A. (2017). Nonlinearity 30, 4111-4140, for weighted
averages along quasi-periodic orbits.
"""

from typing import NamedTuple

import numpy as np

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.spectra.spectrum import tangent_jacobians
from lcgraph.numerics.stepping.iteration import Stepper


class Orbit(NamedTuple):
    """A stretch of an attractor: one period if it has one, ending where it began."""

    kind: str
    points: Array
    exponents: Array
    #: The mean of the logarithm of the growth per step.
    log_growth: float


def _distance(a: Array, b: Array, free: Mask) -> Array:
    return np.asarray(np.abs(a[..., free] - b[..., free]).max(axis=-1))


def _open_states(points: Array) -> Mask:
    """Mark, at each point of an orbit, the states that a displacement of it can occupy.

    A state that is filled in some steps only, as by one year class of a biennial, is closed in the
    others: individuals there would belong to a class that the orbit never has.
    """
    occupied = points[:, :-1] > 0
    return np.asarray(occupied | ~occupied.any(axis=0))


def _dimension(points: Array, free: Mask) -> int:
    """Count the directions in which an orbit can be displaced."""
    return int((_open_states(points) & free[:-1]).sum(axis=1).min()) - 1 + int(free[-1])


def _orbit_jacobians(stepper: Stepper, points: Array, p: Array, free: Mask, pivot: int) -> Array:
    """Return the Jacobians along an orbit, for displacements into its `_open_states`."""
    jacobians, is_open = stepper.jacobians(points, p), _open_states(points)
    if not is_open.all():
        along = np.einsum("tij,tj->ti", jacobians[:, :, :-1], points[:, :-1])
        jacobians[:, :, :-1] = (jacobians[:, :, :-1] - along[:, :, None]) * is_open[:, None]
    return tangent_jacobians(jacobians, free, pivot)


def invader_exponent(
    stepper: Stepper, points: Array, p: Array, is_cycle: bool
) -> tuple[float, float]:
    """Return the mean log growth per step of the share of the states that an orbit leaves empty.

    The second number is three standard errors of it, which is zero on a cycle.
    """
    empty = points[:, :-1] == 0
    blocks = np.vstack(
        [
            stepper.jacobians(part, p)[:, :-1, :-1]
            for part in np.array_split(points[:-1], 1 + len(points) // 64)
        ]
    )
    blocks = np.where(empty[1:, :, None] & empty[:-1, None], blocks, 0)
    if is_cycle:
        product, scale = scaled_product(blocks)
        with np.errstate(divide="ignore"):
            return float(np.log(np.abs(np.linalg.eigvals(product)).max()) + scale) / len(blocks), 0
    stretches = log_stretches(blocks)[len(blocks) // 8 :]
    if not np.isfinite(stretches).all():
        return -np.inf, 0
    means = np.array([weighted_mean(part) for part in np.array_split(stretches, 9)])
    return float(weighted_mean(stretches)), float(means.std())


def log_stretches(matrices: Array) -> Array:
    """Return the log growth of a positive vector at each of some matrices, applied in turn."""
    v, stretches = np.ones(matrices.shape[1]), np.full(len(matrices), -np.inf)
    for t, matrix in enumerate(matrices):
        v = matrix @ v
        if not (size := np.abs(v).sum()):
            break
        stretches[t], v = np.log(size), v / size
    return stretches


def periodic_orbit(stepper: Stepper, path: Array, p: Array, free: Mask, count: int) -> Orbit | None:
    """Find the cycle that the end of a run lies close to, if it does not repel the run."""
    x = path[-1]
    gaps = _distance(path[-2 : len(path) // 2 : -1], x, free)
    for period in (np.flatnonzero(gaps < 1e-7) + 1)[:3].tolist():
        points = _closed(stepper, x, p, free, period)
        if points is None or _distance(points[0], x, free) > 1e-5:
            continue
        shortest = int(np.argmax(_distance(points[1:], points[0], free) < 1e-9)) + 1
        points = points[: shortest + 1]
        exponents = cycle_exponents(stepper, points[:-1], p, free, count)
        if exponents.max(initial=0) < 1e-9:
            return Orbit("cycle", points, exponents, (points[-1, -1] - points[0, -1]) / shortest)
    return None


def _closed(stepper: Stepper, x: Array, p: Array, free: Mask, period: int) -> Array | None:
    """Close an almost periodic run by Newton's method."""
    pivot = int(np.argmax(x[:-1]))
    moving = free & (np.arange(len(x)) != pivot)
    # Without a free size, only its changes matter; they keep their digits near a small value.
    x = x if free[-1] else np.append(x[:-1], np.clip(x[-1], -1e3, 1e3))
    for _ in range(8):
        points = stepper.run(x, p, period)
        gap = (points[-1] - x)[moving]
        if not np.isfinite(points).all():
            return None
        if np.abs(gap).max(initial=0) < 25 * stepper.precision * np.sqrt(period):
            return points
        J, scale = scaled_product(_orbit_jacobians(stepper, points[:-1], p, free, pivot))
        step = np.linalg.lstsq(np.eye(len(gap)) - J * np.exp(min(scale, 300)), gap, rcond=1e-10)[0]
        x = x.copy()
        x[moving] += step
        x[pivot] -= step[: moving[:-1].sum()].sum()
        x[:-1] = np.maximum(x[:-1], 0) * (points[0, :-1] > 0)
    return None


def scaled_product(matrices: Array) -> tuple[Array, float]:
    """Multiply in the order of time, and return the result as a matrix and a log scale."""
    result, scale = np.eye(matrices.shape[-1]), 0.0
    for matrix in matrices:
        result = matrix @ result
        largest = np.abs(result).max(initial=0) or 1.0
        result, scale = result / largest, scale + np.log(largest)
    return result, scale


def cycle_exponents(stepper: Stepper, points: Array, p: Array, free: Mask, count: int) -> Array:
    """Return the leading Lyapunov exponents of a cycle, from its multipliers."""
    jacobians = _orbit_jacobians(stepper, points, p, free, int(np.argmax(points[0, :-1])))
    count = min(count, _dimension(points, free))
    if not np.isfinite(jacobians).all():
        raise ConvergenceError("a rate has no finite derivative on the cycle.")
    monodromy, scale = scaled_product(jacobians)
    moduli = np.sort(np.abs(np.linalg.eigvals(monodromy)))[::-1][:count]
    with np.errstate(divide="ignore"):
        exponents = (np.log(moduli) + scale) / len(points)
        if len(points) > 1 and (lost := moduli < 1e-7 * moduli.max(initial=0)).any():
            # The product has no digits left for these, so they are averaged over many rounds.
            frame = np.random.default_rng(0).normal(size=(len(monodromy), len(moduli)))
            stretches = []
            for J in np.tile(jacobians, (max(4, 4000 // len(points)), 1, 1)):
                frame, upper = np.linalg.qr(J @ frame)
                stretches.append(np.log(np.abs(np.diag(upper))))
            exponents[lost] = np.mean(
                stretches[-len(points) * max(2, 2000 // len(points)) :], axis=0
            )[lost]
    return np.asarray(exponents)


def weighted_mean(values: Array) -> Array:
    """Average with weights that fade at both ends; on a torus this converges very fast."""
    t = np.linspace(0, 1, len(values) + 2)[1:-1]
    weights = np.exp(-1 / (t * (1 - t)))
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ values / weights.sum())


def aperiodic_orbit(
    stepper: Stepper, x: Array, p: Array, free: Mask, count: int, steps: int, zeros: int = 0
) -> Orbit:
    """Run on from x with tangent vectors, and class the run as chaos, quasiperiodic or undecided.

    `zeros` is the number of exponents that are zero on any attractor but a point: 1 for a flow.
    """
    sample = stepper.run(x, p, min(steps, 16 + 2 * len(x)))
    count = min(max(count, zeros + 1), _dimension(sample, free))
    alternates = ~np.asarray(_open_states(sample).all(axis=0))
    points, stretches = stepper.run_with_tangents(x, p, free, alternates, count, steps + steps // 8)
    points, stretches = points[steps // 8 :], stretches[steps // 8 :]
    growth = np.diff(points[:, -1])
    plain = Orbit("undecided", points, stretches.mean(axis=0), growth.mean())
    if count <= zeros or not np.isfinite(points).all():
        return plain

    blocks = np.array([weighted_mean(block) for block in np.array_split(stretches[:, 0], 16)])
    if blocks.mean() > 5 * blocks.std() / 4 + 20 / steps and blocks[-4:].mean() > 0:
        return plain._replace(kind="chaos")

    halves = np.array_split(points[:, free], 2)
    means = [weighted_mean(half) for half in halves]
    spreads = [
        np.sqrt(weighted_mean((half - mean) ** 2).sum())
        for half, mean in zip(halves, means, strict=True)
    ]
    drift = max(np.abs(means[0] - means[1]).max(), abs(spreads[0] - spreads[1]))
    exponents = np.sort(weighted_mean(stretches))[::-1]
    is_neutral = np.abs(exponents[: zeros + 1]).max() < 0.1 / steps
    early, late = (weighted_mean(half) for half in np.array_split(stretches, 2))
    is_steady = np.isclose(np.sort(early), np.sort(late), rtol=0, atol=max(2e-5, 0.3 / steps))
    if (
        is_neutral
        and (is_steady.all() or steps >= 2**18)
        and drift < 1e-4 * spreads[0]
        and spreads[0] > 1e-8
    ):
        return Orbit("quasiperiodic", points, exponents, float(weighted_mean(growth)))
    return plain
