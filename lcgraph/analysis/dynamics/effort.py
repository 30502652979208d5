"""The harvest effort that stops growth, and the one that gives the largest yield."""

from collections.abc import Sequence

import attrs
import casadi as ca
import numpy as np

from lcgraph.analysis.dynamics.bifurcation import parameter_rows
from lcgraph.analysis.dynamics.choice import find_equilibria
from lcgraph.analysis.dynamics.equilibrium import Equilibrium, find_equilibrium
from lcgraph.analysis.dynamics.thresholds import Scan
from lcgraph.analysis.harvest import equilibrium_yield, symbolic_yield
from lcgraph.errors import InputError, UndefinedError
from lcgraph.expressions.tree import finite
from lcgraph.graph.graph import Selection
from lcgraph.model.model import Model
from lcgraph.numerics.implicit import Implicit
from lcgraph.numerics.kernel import Array


@attrs.frozen(eq=False)
class MaximumYield:
    """The result of `Dynamics.maximum_yield`."""

    #: The value of the parameter.
    effort: float
    #: The individuals taken per step or unit of time.
    harvest_yield: float
    #: The equilibrium under that effort. See whether it is stable.
    equilibrium: Equilibrium = attrs.field(repr=False)


def _efforts(parameter: str, within: Sequence[float]) -> Array:
    ends = [finite(end, "an end of the range") for end in within] if np.ndim(within) == 1 else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"give the range of {parameter!r} as (lowest, highest).")
    return np.linspace(ends[0], ends[1], 33)


def _grid(model: Model, parameter: str, within: Sequence[float]) -> tuple[Array, Array]:
    efforts = _efforts(parameter, within)
    return efforts, parameter_rows(model, parameter, efforts)


def critical_effort(model: Model, parameter: str, within: Sequence[float]) -> float:
    """See `Dynamics.critical_effort`."""
    from scipy.optimize import brentq

    efforts = _efforts(parameter, within)
    regulated = model.dependence == "density"

    def surplus(effort: float) -> float:
        result = find_equilibrium(model.with_parameters({parameter: effort}), None)
        if regulated:
            return -1.0 if result.outcome == "extinction" else 1.0
        return result.growth_rate - model._core.discrete

    first = surplus(efforts[0])
    if first == 0:
        return float(efforts[0])
    for i in range(1, len(efforts)):
        if surplus(efforts[i]) * first <= 0:
            break
    else:
        state = "persists" if first > 0 else "declines"
        raise UndefinedError(
            f"the population {state} for every {parameter} from {efforts[0]:g} to "
            f"{efforts[-1]:g}; widen the range."
        )
    if regulated:
        living, dead = (efforts[i - 1], efforts[-1]) if first > 0 else (efforts[i], efforts[0])
        scan = Scan(model, parameter, None, efforts[-1] - efforts[0])
        return float(scan.last(scan.solved(living), dead).value)

    return float(
        brentq(surplus, efforts[i - 1], efforts[i], xtol=1e-15 * (efforts[-1] - efforts[0]))
    )


def maximum_yield(
    model: Model, parameter: str, within: Sequence[float], stages: Selection | None
) -> MaximumYield:
    """See `Dynamics.maximum_yield`."""
    core, place = model._core, model._place_of(parameter)
    if model.dependence != "density":
        raise UndefinedError(
            "without density dependence there is no equilibrium yield. The largest harvest that "
            "can last is at critical_effort()."
        )
    system = core.system
    equations = system.equations(free_size=True)
    taken = ca.exp(system.x[-1]) * symbolic_yield(core, system.x, system.p, stages)
    implicit = Implicit(equations, taken)

    efforts, p = _grid(model, parameter, within)
    for _ in range(8):  # a range that reaches far beyond the collapse is narrowed
        found = find_equilibria(model, p)
        living = np.array([found.single(i)._is_regulated for i in range(len(p))])
        if living.sum() > 4 or not living[0]:
            break
        efforts, p = _grid(model, parameter, [efforts[0], efforts[np.argmin(living)]])
    if not living.any():
        raise UndefinedError(f"the population dies out for every {parameter} in this range.")
    yields = np.zeros(len(p))
    yields[living] = equilibrium_yield(core, found.x[living], p[living], stages)
    best = int(np.argmax(np.where(living, yields, -1)))

    def solved(effort: float) -> tuple[Equilibrium, float]:
        """Return the equilibrium, and the slope of its yield; NaN beyond a collapse."""
        result = find_equilibrium(model.with_parameters({parameter: effort}), None)
        if not result._is_regulated:
            return result, np.nan
        values = result.model._values
        root = implicit.at(*system.root_point(result._point, values, free_size=True))
        return result, root.gradient([place])[0, 0]

    # Bisection on the sign of the slope also finds a maximum at a kink or at the edge of collapse.
    result, slope = solved(efforts[best])
    near, far = efforts[best], efforts[np.clip(best + int(np.sign(slope)), 0, len(p) - 1)]
    while abs(far - near) > 1e-12 * max(abs(near), efforts[1] - efforts[0]):
        middle = (near + far) / 2
        candidate, there = solved(middle)
        if there * slope > 0:
            near, result = middle, candidate
        else:
            far = middle
    return MaximumYield(float(near), result.harvest_yield(stages), result)
