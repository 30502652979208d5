"""Pseudo-transient continuation: Newton's method, made global by following the dynamics.

Each step is an implicit Euler step, whose length grows as the residual falls, until it is a
Newton step. Many points advance together, each as it would alone.

References
----------
Kelley, C. T. and Keyes, D. E. (1998). SIAM Journal on Numerical Analysis 35, 508-523.
"""

import enum
import functools

import numpy as np

from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.evaluation.system import Linearization, System

MAX_STEPS = 300
#: A size that passes exp(±115) = 1e±50 is taken to go on to infinity or zero.
LOG_SIZE_ESCAPE = 115.0


class Status(enum.IntEnum):
    """How a search ended."""

    FAILED = 0
    ROOT = 1
    VANISHES = 2
    UNBOUNDED = 3


def find_roots(
    system: System, x: Array, p: Array, free_size: bool, is_near: bool = False
) -> tuple[Array, Indices]:
    """Search from each row of x, and return the end points with their `Status`.

    With `free_size` the growth rate must be zero at a root. Without, the log size is held. A start
    that `is_near` a root begins with long steps.
    """
    with np.errstate(all="ignore"):
        return _search(system, np.asfortranarray(x), np.asfortranarray(p), free_size, is_near)


def _search(
    system: System, x: Array, p: Array, free_size: bool, is_near: bool
) -> tuple[Array, Indices]:
    linearize = functools.partial(_linearize, system, free_size=free_size)
    ends, statuses = x.copy(), np.full(len(x), Status.FAILED, dtype=np.intp)
    active = np.arange(len(x))
    here = linearize(x, p)
    pace = np.maximum(here.turnover.sum(axis=1), 1e-300)
    dt = (1e3 if is_near else 1) / pace
    stalled = np.zeros(len(x), dtype=bool)

    for _ in range(MAX_STEPS):
        pace = _slowed(system, here, pace)
        status = _status(system, x, here, pace, stalled, free_size)
        done = (status != Status.FAILED) | ~(dt * (pace + here.turnover.sum(axis=1)) > 1e-12)
        if done.any():
            ends[active[done]], statuses[active[done]] = x[done], status[done]
            if done.all():
                break
            active, x, p, dt, pace = (_rows(part, ~done) for part in (active, x, p, dt, pace))
            here = Linearization(*(_rows(part, ~done) for part in here))

        # Short steps in size, so as not to leap over a threshold.
        dt = np.minimum(dt, 2 / np.abs(here.change[:, -1]))
        step = _step(system, x, here, dt, free_size)
        length = np.abs(step).max(axis=1)
        trial, inside = _advance(x, step)
        there = linearize(trial, p)
        before, after = (np.abs(at.change).max(axis=1) for at in (here, there))
        accepted = (
            inside & np.isfinite(there.jacobian).all(axis=1) & (after <= 10 * before + 1e-12 * pace)
        )

        # Too long an implicit step runs backwards against growth that feeds on itself.
        against = np.maximum(*(np.sign(step[:, -1]) * at.change[:, -1] for at in (here, there))) < 0
        accepted &= ~(against & (np.abs(step[:, -1]) > 0.1))

        stalled = accepted & (length < 25 * system.precision) & (dt * pace > 1e9)
        stalled &= _same_turnover(here, there, pace)
        for old, new in zip((x, *here), (trial, *there), strict=True):
            new[~accepted] = old[~accepted]
        x, here = trial, there
        factor = np.where(length < 1e-6, 1e3, np.clip(np.nan_to_num(2 * before / after), 1.2, 1e3))
        dt = np.minimum(dt * np.where(accepted, factor, 0.25), 1e14 / pace)
    return ends, statuses


def _slowed(system: System, here: Linearization, pace: Array) -> Array:
    """Lower a pace that was set by a far-off start, as when each adult has 1e12 spores.

    The turnover alone would die away in a population that comes to a standstill; the rates at
    which the states empty do not.
    """
    pattern, now = system.pattern, 100 * here.turnover.sum(axis=1)
    if (slow := now < pace).any():
        is_own = (pattern.rows == pattern.columns) & (pattern.rows < system.size)
        now[slow] += 100 * np.abs(here.jacobian[slow][:, is_own]).max(axis=1)
    return np.where(now > 0, np.fmin(pace, now), pace)


def _same_turnover(here: Linearization, there: Linearization, pace: Array) -> Mask:
    """Tell where a step has changed no flow that matters, however rare its source."""
    before, after = here.turnover.sum(axis=1), there.turnover.sum(axis=1)
    return np.asarray(np.abs(after - before) <= 1e-10 * (before + 1e-4 * pace))


def _rows(array: np.ndarray, keep: Mask) -> np.ndarray:
    """Select rows, and keep each column in one piece of memory, as the kernels like it."""
    return array.T.compress(keep, axis=-1).T


def nearest_root(system: System, x: Array, p: Array, free_size: bool) -> Array | None:
    """Find a root near one point by damped Newton steps, whether it attracts or not."""
    x, p = x[None], p[None]
    with np.errstate(all="ignore"):
        here = _linearize(system, x, p, free_size)
        pace, stalled = np.maximum(here.turnover.sum(axis=1), 1e-300), np.zeros(1, dtype=bool)
        for _ in range(80):
            pace = _slowed(system, here, pace)
            status = _status(system, x, here, pace, stalled, free_size)
            if status != Status.FAILED:
                return x[0] if status == Status.ROOT else None
            step = _step(system, x, here, 1e14 / pace, free_size)
            is_short = np.abs(step).max() < 25 * system.precision
            for damping in 0.5 ** np.arange(12):
                trial, inside = _advance(x, damping * step)
                there = _linearize(system, trial, p, free_size)
                before, after = (np.linalg.norm(at.change) for at in (here, there))
                if inside and after < before + 10 * system.precision * pace:
                    break
            else:
                break
            stalled = is_short & _same_turnover(here, there, pace)
            x, here = trial, there
    return None


def _linearize(system: System, x: Array, p: Array, free_size: bool) -> Linearization:
    result = system.linearize(x, p)
    if not free_size:
        result.change[:, -1] = 0
    return result


def _step(system: System, x: Array, here: Linearization, dt: Array, free_size: bool) -> Array:
    held = (x == 0) & (here.change == 0)
    held[:, -1] = not free_size
    return system.pattern.solve(system.pattern.without(here.jacobian, held), 1 / dt, here.change)


def _advance(x: Array, step: Array) -> tuple[Array, Mask]:
    """Take a step; tell where it stayed, all but slightly, in the positive cone."""
    trial = x + step
    y, moved = trial[:, :-1], np.abs(step[:, :-1]).max(axis=1)
    inside = (y.min(axis=1) >= -0.01 * moved - 1e-15) & (np.abs(step[:, -1]) <= 4)
    y[:] = np.where(y > 0, y, 0.01 * x[:, :-1])
    y /= y.sum(axis=1, keepdims=True)
    return trial, inside


def _status(
    system: System, x: Array, here: Linearization, pace: Array, stalled: Mask, free_size: bool
) -> Indices:
    # A root is a point where every change is as small as its own rounding error.
    total = here.turnover.sum(axis=1, keepdims=True)
    noise = np.hstack([here.turnover + x[:, :-1] * total, total])
    excess = (np.abs(here.change) - system.precision * np.sqrt(x.shape[1]) * noise).max(axis=1)
    # States that empty never get there. Their floor is lower if a tiny frequency has a vast effect.
    floor = 1e-24 * pace
    if (doubtful := (excess > 0) & (excess <= floor)).any():
        steepest = np.abs(here.jacobian[doubtful][:, system.pattern.rows < system.size]).max(axis=1)
        floor[doubtful] *= np.clip(1e6 * pace[doubtful] / steepest, 1e-40, 1)
    is_root = (excess <= floor) | stalled
    status = np.where(is_root, Status.ROOT, Status.FAILED)
    if free_size:
        size, growth = x[:, -1], here.change[:, -1]
        status[(size < -LOG_SIZE_ESCAPE) & (growth <= 0)] = Status.VANISHES
        status[(size > LOG_SIZE_ESCAPE) & (growth >= 0)] = Status.UNBOUNDED
    return status
