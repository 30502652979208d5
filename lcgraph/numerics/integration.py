"""Follow a `System` through time with a stiff solver and its exact Jacobian."""

import warnings
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.kernel import Array
from lcgraph.numerics.system import System

#: Is shown each accepted time, state and parameters, and raises if they are not valid.
Watcher = Callable[[float, Array, Array], None]

#: A frequency below this is lost in the solver's error, and is reported as zero.
RESOLUTION = 1e-18


class OutOfSteps(ConvergenceError):
    """The solver took more steps than it was allowed."""


def integrate(
    system: System,
    x: Array,
    parameters: Callable[[float], Array],
    times: Iterable[float],
    watch: Watcher,
    *,
    start_time: float = 0.0,
    longest_step: float = np.inf,
    free_size: bool = True,
    max_steps: int = 1_000_000,
) -> Iterator[Array]:
    """Start from x, and yield the state at each of the increasing times."""
    from scipy.integrate import BDF, LSODA

    times = list(times)
    pattern = system.pattern
    # A rare type may matter later, so the error is kept well below the rarest one at the start.
    resolution = max(min(RESOLUTION, 1e-12 * x[:-1][x[:-1] > 0].min()), 1e-140)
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
    solver = method(
        change,
        start_time,
        x,
        times[-1],
        max_step=longest_step,
        jac=jacobian,
        rtol=1e-12,
        atol=tolerance,
    )
    steps, between = 0, None
    for time in times:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            while solver.t < time:
                solver.step()
                steps, between = steps + 1, None
                if solver.status == "failed" or not np.isfinite(solver.y).all():
                    raise ConvergenceError(
                        f"the solution cannot be followed beyond time {solver.t:.6g}: a rate or "
                        "the population becomes infinite or undefined."
                    )
                watch(solver.t, solver.y, parameters(solver.t))
                if steps > max_steps or solver.t == solver.t_old:
                    raise OutOfSteps(f"{steps:,} steps reached only time {solver.t:.6g}.")
        if time == solver.t:
            state = solver.y.copy()
        else:
            between = between or solver.dense_output()
            state = between(time)
        y = np.where(state[:-1] > resolution, state[:-1], 0.0)
        yield np.append(y / y.sum(), state[-1] + np.log(y.sum()))
