"""The equilibrium that a given population approaches, and how a population dies out."""

import functools

import numpy as np

from lcgraph.analysis.dynamics.equilibrium import Equilibrium, at_root
from lcgraph.analysis.dynamics.motion import (
    check_size_limit,
    milestones,
    population_at,
    size_limit_holds,
)
from lcgraph.errors import ConvergenceError, LcgraphError
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.equilibria.fixed_points import FixedPoint, Unsettled, find_fixed_point
from lcgraph.numerics.equilibria.newton import Status, nearest_root
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.law import LOG_SIZE_LIMIT
from lcgraph.numerics.spectra.spectrum import Stability, stability


def unbounded_growth() -> ConvergenceError:
    """Make the error for a density-dependent population that nothing stops."""
    return ConvergenceError(
        "no equilibrium: the population grows without bound. Its density dependence is too "
        "weak to stop it, or acts on the wrong rates; attractor() describes the growth."
    )


def approached(model: Model, x: Array, *, follow: bool = True) -> tuple[Equilibrium, bool]:
    """Return the equilibrium that x approaches or circles, and whether it was seen to arrive.

    Without `follow`, any attracting equilibrium that Newton's method finds from x will do.
    """
    rest = _settle(model, x, follow=follow, free_size=model.dependence == "density")
    if rest.status == Status.UNBOUNDED:
        raise unbounded_growth()
    if rest.status == Status.VANISHES:
        return extinction(model, rest.x, follow=follow), True
    return at_root(model, rest), rest.arrives


def beyond_focus(focus: Equilibrium) -> str:
    """Tell whether a population that leaves an unstable focus ``"cycles"``, or else its outcome."""
    try:
        found, arrives = approached(focus.model, displaced(focus._point))
    except Unsettled:
        return "cycles"
    except LcgraphError:
        return "unknown"
    return found.outcome if arrives else "cycles"


def nearest_equilibrium(model: Model, x: Array) -> Equilibrium:
    """Find the equilibrium near x, whether it attracts or not."""
    system, p, free_size = core_of(model).system, values_of(model), model.dependence == "density"
    root = nearest_root(system, x, p, free_size)
    if root is None:
        raise ConvergenceError("no equilibrium was found near this start; try another.")
    root[:-1][root[:-1] < 1e-20] = 0
    (verdict,) = stability(system, root[None], p[None], system.all_free(free_size))
    return at_root(model, FixedPoint(root, Status.ROOT, bool(verdict == Stability.STABLE)))


def displaced(x: Array) -> Array:
    """Move x a little, in no special direction, and into its empty states as well."""
    y = x[:-1] * np.linspace(1.001, 1.01, len(x) - 1) + 1e-9 * (x[:-1] == 0)
    return np.append(y / y.sum(), x[-1] + np.log(y.sum()))


def _settle(model: Model, x: Array, *, follow: bool, free_size: bool) -> FixedPoint:
    core, p = core_of(model), values_of(model)
    if follow:
        core.population_check(population_at(model, x), p, when=" at the start")
    later = functools.partial(milestones, model, x, check_rates=follow, free_size=free_size)
    try:
        return find_fixed_point(core.system, x, p, later, follow=follow, free_size=free_size)
    except ConvergenceError:
        core.population_check(population_at(model, x), p, when=" at the start")
        raise


def sparse_population(model: Model) -> Array:
    """Return x for a population that has every state, and is too small for density to matter."""
    size = len(model.states)
    return np.append(np.full(size, 1 / size), -LOG_SIZE_LIMIT)


def sparse_growth_rate(model: Model) -> float:
    """Return the growth rate of a population too small for density to matter."""
    rest = _settle(model, sparse_population(model), follow=False, free_size=False)
    if rest.status == Status.VANISHES:
        return 0.0
    check_size_limit(model, rest.x)
    return float(core_of(model).system.growth_rate(rest.x, values_of(model)))


def extinction(model: Model, x: Array, *, follow: bool) -> Equilibrium:
    """Find how the population declines once it is too small for density to matter."""
    unknown, sparse = Equilibrium(model, "extinction", True, None), sparse_population(model)
    if x[-1] == -np.inf or not size_limit_holds(model, sparse[None], values_of(model)[None])[0]:
        return unknown
    try:
        rest = _settle(model, np.append(x[:-1], sparse[-1]), follow=follow, free_size=False)
        check_size_limit(model, rest.x)
        if rest.status != Status.ROOT or at_root(model, rest)._x is None:
            return unknown
        # The start may lack some states, and a population with them may live.
        is_partial = follow and not rest.stable
        fullest = _settle(model, sparse, follow=False, free_size=False) if is_partial else rest
    except ConvergenceError:
        return unknown
    declines = core_of(model).system.change(fullest.x, values_of(model))[-1] < 0
    return Equilibrium(model, "extinction", bool(declines), rest.x)
