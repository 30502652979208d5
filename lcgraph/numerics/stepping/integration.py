"""Follow a `System` through time with a stiff solver and its exact Jacobian."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.law import FASTEST_CATCH, LOG_SIZE_LIMIT
from lcgraph.numerics.evaluation.system import System

#: Is shown each accepted time, state and parameters, and raises if they are not valid.
Watcher = Callable[[float, Array, Array], None]

#: A frequency below the resolution is lost in the solver's error. The finest takes more steps.
RESOLUTION, FINEST = 1e-18, 1e-140
#: So many explicit steps at a steady growth show that LSODA has failed to notice stiffness.
_IDLE_STEPS = 100


def finest_for(system: System) -> float:
    """Return the finest resolution that can be had. A catch is too stiff to allow much."""
    return 1e-22 if system.law.has_catch else FINEST


def resolution_for(system: System, x: Array) -> float:
    """Keep the error well below the rarest type at the start, since that may matter later."""
    return float(max(min(RESOLUTION, 1e-12 * x[:-1][x[:-1] > 0].min()), finest_for(system)))


def resolved(x: Array, resolution: float) -> Array:
    """Report the frequencies below a resolution as zero."""
    y = np.where(x[..., :-1] > resolution, x[..., :-1], 0.0)
    total = np.where(x[..., -1:] == -np.inf, 1, y.sum(axis=-1, keepdims=True))
    return np.asarray(np.append(y / total, x[..., -1:] + np.log(total), axis=-1))


def largest_log_change(distance: Any) -> Any:
    """Return how far one step may move a log size that is at some distance from 0.

    Exponential growth is a straight line, which has no error to keep steps short. Without a limit
    they would pass over the range of sizes in which density acts.
    """
    return 0.25 + 0.02 * distance


class OutOfSteps(ConvergenceError):
    """The solver took more steps than it was allowed."""


def integrate(
    system: System,
    x: Array,
    parameters: Callable[[float], Array],
    times: Iterable[float],
    watch: Watcher,
    resolution: float,
    *,
    start_time: float = 0.0,
    longest_step: float = np.inf,
    free_size: bool = True,
    max_steps: int = 1_000_000,
) -> Iterator[Array]:
    """Start from x, and yield the state at each of the increasing times; see `resolved`.

    A population that is emptied in a finite time has frequencies 0 and log size −∞ from then on.
    """
    from scipy.integrate import BDF, LSODA, OdeSolver

    times = list(times)
    pattern = system.pattern
    softness = 100 * resolution

    def change(time: float, x: Array) -> Array:
        p = parameters(time)
        result = system.change(x, p, softness)
        if not np.isfinite(result).all():
            # The solver may try a state just below zero, where a root or a logarithm fails.
            result = system.change(np.append(np.maximum(x[:-1], 0), x[-1]), p, softness)
        result[-1] *= free_size
        return result

    def jacobian(time: float, x: Array) -> object:
        here = system.linearize(x[None], parameters(time)[None], softness=softness)
        held = (x == 0) & (here.change[0] == 0)
        held[-1] = not free_size
        nonzeros = np.nan_to_num(pattern.without(here.jacobian[0], held), posinf=0, neginf=0)
        if pattern.is_dense:
            return pattern.reduced(nonzeros)
        # Leaving out the dense coupling through the totals costs iterations, not accuracy.
        return pattern.sparse(nonzeros)[: len(x), : len(x)]

    tolerance = np.append(np.full(system.size, 0.01 * resolution), 1e-13)
    method = LSODA if pattern.is_dense else BDF
    watch(start_time, x, parameters(start_time))
    # From a point of rest, the solver's own first step would be a leap to the last time.
    pace = system.pace(x, parameters(start_time))
    is_at_rest = np.abs(change(start_time, x) / (tolerance + 1e-12 * np.abs(x))).max() < 1e8 * pace
    is_at_rest &= pace * (times[-1] - start_time) > 1

    def started(
        x: Array, first_step: float | None, max_step: float, method: type[OdeSolver] = method
    ) -> OdeSolver:
        """Count time from the `origin`, so that a late event can take the shortest of steps."""
        if system.law.has_catch:  # LSODA begins with an explicit method, which a stiff start fails
            first_step = min(first_step or np.inf, 1e-16 / FASTEST_CATCH)
        return method(
            lambda time, x: change(origin + time, x),
            0.0,
            x,
            times[-1] - origin,
            first_step=first_step and min(first_step, times[-1] - origin),
            max_step=max_step,
            jac=lambda time, x: jacobian(origin + time, x),
            rtol=1e-12,
            atol=tolerance,
        )

    origin = start_time
    solver = started(x, 1e-3 / pace if is_at_rest else None, longest_step)
    #: After a step below zero or too far, shorter ones are taken for a while.
    wary_until, retries = np.inf, 0
    steps, stride, between, is_empty = 0, np.inf, None, False
    earlier, jacobians = x, -1
    for time in times:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            while solver.t < time - origin and not is_empty:
                is_cramped = system.law.has_catch and stride < 1e-7 * solver.t
                if (solver.t >= wary_until or is_cramped) and origin + solver.t < time:
                    origin, wary_until, retries = origin + solver.t, np.inf, 0
                    solver = started(solver.y, stride / 10 if is_cramped else None, longest_step)
                if (steps + 1) % _IDLE_STEPS == 0 and isinstance(solver, LSODA):
                    # At rest its error estimates are all rounding, and it may never turn implicit.
                    latest = np.append(solver.y[:-1], change(origin + solver.t, solver.y)[-1])
                    slack = np.append(np.full(system.size, resolution), 1e-12 * pace)
                    is_idle = (np.abs(latest - earlier) <= 1e-10 * np.abs(latest) + slack).all()
                    is_idle &= solver.njev == jacobians and 2 * stride < longest_step
                    earlier, jacobians = latest, solver.njev
                    if is_idle and wary_until == np.inf and origin + solver.t < time:
                        origin += solver.t
                        solver = started(solver.y, stride, longest_step, BDF)
                before, size, began = solver.y.copy(), solver.y[-1], solver.t
                solver.step()
                steps, between, now = steps + 1, None, origin + solver.t
                has_failed = solver.status == "failed" or not np.isfinite(solver.y).all()
                if has_failed and 1e-6 * began < stride < np.inf and retries < 2:
                    # Errors below the resolution may have grown in long steps; clear them.
                    origin, wary_until, retries = origin + began, 10 * stride, retries + 1
                    solver = started(resolved(before, 0.01 * resolution), None, stride / 8)
                    continue
                if has_failed:
                    raise ConvergenceError(
                        f"the solution cannot be followed beyond time {now:.6g}: a rate or "
                        "the population becomes infinite or undefined."
                    )
                stride = solver.t - solver.t_old
                if solver.y[:-1].min() < -1e-9 and stride > 1e-9 * solver.t and retries < 12:
                    # The step may have passed over a narrow band in which a loss tails off.
                    origin, wary_until, retries = origin + solver.t_old, stride, retries + 1
                    solver = started(before, None, stride / 8)
                    continue
                leap = abs(solver.y[-1] - size) / largest_log_change(abs(size))
                is_beyond = abs(size) > LOG_SIZE_LIMIT < np.sign(size) * solver.y[-1]
                if leap > 1 and system.law.scaled and not is_beyond and stride > 1e-9 * solver.t:
                    origin, wary_until = origin + solver.t_old, 30 * stride / leap
                    first = min(1e-3 / system.pace(before, parameters(origin)), stride / leap / 2)
                    solver = started(before, first, min(0.8 * stride / leap, longest_step))
                    continue
                watch(now, solver.y, parameters(now))
                if (fall := (size - solver.y[-1]) * (not system.law.is_open)) * now > 1e10 * stride:
                    is_empty = _runs_out(system, solver.y, parameters(now))
                is_empty |= bool(stride and system.law.is_emptied(-fall / stride))
                if not is_empty and (steps > max_steps or not stride):
                    raise OutOfSteps(f"{steps:,} steps reached only time {now:.6g}.")
        if time - origin == solver.t:
            yield solver.y.copy()
        elif time - origin > solver.t:
            yield np.append(np.zeros(system.size), -np.inf)
        else:
            between = between or solver.dense_output()
            yield between(time - origin)


def _runs_out(system: System, x: Array, p: Array) -> bool:
    """Tell whether a decline quickens without bound as numbers fall, as under a constant catch."""
    now, later = (system.change(np.append(x[:-1], x[-1] - fall), p)[-1] for fall in (0, 40))
    return bool(later < 100 * now < 0)
