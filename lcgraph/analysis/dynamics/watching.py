"""Stop a solver when the population leaves the range in which the model has a meaning."""

import numpy as np

from lcgraph.errors import ConvergenceError, InputError
from lcgraph.model.model import Model
from lcgraph.numerics.integration import Watcher
from lcgraph.numerics.kernel import Array
from lcgraph.numerics.system import LOG_SIZE_LIMIT, joined


def watcher(model: Model, *, rates: bool) -> Watcher:
    """Make a check for negative numbers and, with `rates`, for rates outside their bounds."""
    core, p = model._core, model._values

    def watch(time: float, x: Array) -> None:
        lowest = int(np.argmin(x[:-1]))
        if x[lowest] < -1e-9:
            raise InputError(
                f"the number in {core.labels[lowest]!r} falls below zero at time {time:.6g}: more "
                "are taken from it than it holds. Use a mating function that vanishes with either "
                "sex, such as HarmonicMean() or Minimum(), and rates that stay finite."
            )
        if rates and model.dependence != "linear":
            core.population_check(population_at(model, x), p, f" at time {time:.6g}")

    return watch


def population_at(model: Model, x: Array) -> Array:
    """Return a population with the rates of x; its size is 1 where only frequencies matter."""
    return joined(x) if model.dependence == "density" else np.maximum(x[..., :-1], 0)


def check_size_limit(model: Model, x: Array) -> None:
    """Beyond the sizes at which rates can be computed, insist that they have stopped changing."""
    if model.dependence != "density" or abs(x[-1]) < LOG_SIZE_LIMIT:
        return
    nearer = np.append(x[:-1], np.sign(x[-1]) * LOG_SIZE_LIMIT / 2)
    here, there = (model._core.system.change(at, model._values) for at in (x, nearer))
    if not np.allclose(here, there, rtol=1e-10, atol=1e-12):
        size = "1e100" if x[-1] > 0 else "1e-100"
        raise ConvergenceError(f"the rates still change with density at a population of {size}.")
