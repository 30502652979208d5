"""The harvest effort that stops growth, and the one that gives the largest yield."""

import itertools
from collections.abc import Iterator, Sequence

import attrs
import casadi as ca
import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.approach import beyond_focus
from lcgraph.analysis.dynamics.choice import ESCAPES, Equilibria
from lcgraph.analysis.dynamics.equilibrium import Equilibrium, described, is_alive, outcomes
from lcgraph.analysis.dynamics.survey import Survey, last_true, read_range
from lcgraph.analysis.harvest import symbolic_yield
from lcgraph.errors import ConvergenceError, UndefinedError, warn
from lcgraph.graph.graph import Selection
from lcgraph.model.model import Model, core_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.equilibria.bifurcations import Stretch
from lcgraph.numerics.equilibria.curves import Points, stacked
from lcgraph.numerics.equilibria.search import is_same_root
from lcgraph.numerics.evaluation.kernel import Array, Kernel, Mask
from lcgraph.numerics.evaluation.system import just_inside
from lcgraph.numerics.spectra.spectrum import Stability, stability


@attrs.frozen(eq=False)
class MaximumYield:
    """The result of `Dynamics.maximum_yield`."""

    #: The value of the parameter; for several, a Series.
    effort: float | pd.Series
    #: The individuals taken per step or unit of time.
    harvest_yield: float
    #: The equilibrium under that effort. See whether it is stable.
    equilibrium: Equilibrium = attrs.field(repr=False)


def _survey(
    model: Model, parameter: str, within: Sequence[float], start: Population | None
) -> Survey:
    ends = read_range(parameter, within)
    return Survey(
        model, parameter, ends, None if start is None else as_start(core_of(model), start)
    )


def critical_effort(
    model: Model, parameter: str, within: Sequence[float], start: Population | None
) -> float:
    """See `Dynamics.critical_effort`.

    Between the events on the branches nothing changes, so one value tells for each interval
    whether the population persists. Only a start can also cross the edge of a basin.
    """
    survey = _survey(model, parameter, within, start)
    standstills = [] if model.dependence == "density" else list(_standstills(survey))
    if any(survey.is_same_value(value, survey.low) for value in standstills):
        return survey.low
    edges = survey.breakpoints(standstills)
    values = np.append(edges[0], (edges[:-1] + edges[1:]) / 2)
    if start is not None:
        values = np.union1d(values, survey.low + (np.arange(8) + 0.6) / 8 * np.ptp(edges))

    # A traced branch is surer than a new search, which may miss an equilibrium near its fold.
    is_traced = start is None and model.dependence == "density"
    lasting = [
        part.points.mu[[0, -1]] for part in survey.stretches if is_traced and _lasts(survey, part)
    ]

    def persists(value: float) -> bool:
        if any(low < value < high for low, high in lasting):
            return True
        found = survey.chosen([value], start)
        if ESCAPES in found.notes.get(0, ()):
            raise UndefinedError(f"with {parameter} = {value:.6g} {ESCAPES} Give a start.")
        return bool(_persists(survey, found)[0])

    values = np.append(values, edges[-1])
    states = map(persists, values)
    first = next(states)
    k = next((k for k, state in enumerate(states, 1) if state != first), None)
    if k is None:
        raise UndefinedError(
            f"the population {'persists' if first else 'declines'} for every {parameter} from "
            f"{survey.low:g} to {survey.high:g}; widen the range."
        )
    before, after = values[k - 1 : k + 1]
    for edge in edges[(before <= edges) & (edges <= after)].tolist():
        step = 1e-7 * min(abs(edge) or np.inf, after - before)
        sides = np.clip([edge - step, edge + step], before, after)
        found = survey.chosen(sides, start)
        is_held = [any(low < side < high for low, high in lasting) for side in sides]
        if (_persists(survey, found) | is_held).tolist() == [first, not first]:
            break
    else:
        edge = last_true(lambda value: persists(value) == first, before, after)
        found = survey.chosen([edge, edge], start)
    _warn_of_collapse(survey, found, int(not first), edge, start is None and first)
    return float(edge)


def _lasts(survey: Survey, stretch: Stretch) -> bool:
    """Tell whether a stretch is a stable equilibrium of a living population."""
    core, at = core_of(survey.model), stretch.points.rows([len(stretch.points.x) // 2])
    return stretch.is_stable and bool(is_alive(core, at.x, at.p, outcomes(core, at.x, at.p))[0])


def _standstills(survey: Survey) -> Iterator[float]:
    """Yield the values at which the growth rate on a branch passes that of a constant size."""
    system = survey.curves.system

    def surplus(at: Points) -> Array:
        return system.growth_rate(at.x, at.p) - system.discrete

    for points in (stretch.points for stretch in survey.stretches):
        signs = np.sign(surplus(points))
        for k in np.flatnonzero(signs[:-1] != signs[1:]).tolist():
            ends = points.rows([k]), points.rows([k + 1])
            yield float(survey.curves.located(*ends, lambda at: surplus(at)[0]).mu[0])


def _persists(survey: Survey, found: Equilibria) -> Mask:
    """Tell at which rows the population does not dwindle; growth without bound counts too."""
    model, result = survey.model, is_alive(core_of(survey.model), found.x, found.p, found.outcome)
    for i, error in found.errors.items():
        if not (isinstance(error, ConvergenceError) and "without bound" in str(error)):
            value = found.p[i, survey.curves.place]
            raise type(error)(f"with {survey.parameter} = {value:.12g}: {error}")
    if model.dependence != "density":
        result &= core_of(model).system.growth_rate(found.x, found.p) > core_of(model).discrete
    return np.asarray(result)


def _warn_of_collapse(
    survey: Survey, found: Equilibria, living: int, value: float, sees_folds: bool
) -> None:
    """Say what a single value hides: an earlier fold, another attractor, or a cycle."""
    name = survey.parameter
    for message in found.notes.get(living, ()):
        warn(f"at {name} = {value:.9g} {message}")
    if survey.model.dependence != "linear" and living not in found.errors:
        x, system = found.x[living], survey.curves.system
        free = np.append(x[:-1] > 0, survey.curves.free_size)
        if (
            np.isfinite(x).all()
            and found.outcome[living] != "extinction"
            and stability(system, x[None], found.p[[living]], free) > 0
        ):
            warn(
                f"the equilibrium is unstable near {name} = {value:.9g}, and a population that "
                "cycles may die out at another value. See Dynamics(model).bifurcation()."
            )
    folds = [part.ends[1] for part in survey.stretches if part.is_stable and sees_folds]
    for fold in sorted(end.value for end in folds if end.kind == "fold"):
        if fold < value and not survey.is_same_value(fold, value):
            warn(
                f"at {name} = {fold:.9g} a stable equilibrium vanishes in a fold, and the "
                "population leaps to another. See Dynamics(model).branches()."
            )


class _Yield:
    """The yield at points of the branches, and its slope along them."""

    def __init__(self, model: Model, place: int, stages: Selection | None) -> None:
        system, self._place = core_of(model).system, place
        x, p = system.x, system.p
        taken = ca.exp(x[-1]) * symbolic_yield(core_of(model), x, p, stages)
        direction = system.law.symbols.sym("direction", x.numel() + p.numel())
        slope = ca.jtimes(taken, ca.vertcat(x, p), direction)
        self._kernel = Kernel([x, p, direction], [taken, slope])

    def __call__(self, at: Points) -> tuple[Array, Array]:
        moves = np.zeros_like(at.p)
        moves[:, self._place] = at.tangent[:, -1]
        direction = np.hstack([at.slopes, at.tangent[:, -2:-1], moves])
        taken, slope = self._kernel(just_inside(at.x), at.p, direction)
        return taken[:, 0], slope[:, 0]


def check_has_yield(model: Model) -> None:
    """Refuse a model that has no yield at equilibrium."""
    if model.dependence != "density":
        raise UndefinedError(
            "without density dependence there is no equilibrium yield. The largest harvest that "
            "can last is at critical_effort()."
        )


def maximum_yield(
    model: Model,
    parameter: str,
    within: Sequence[float],
    stages: Selection | None,
    start: Population | None,
) -> MaximumYield:
    """See `Dynamics.maximum_yield`."""
    place = core_of(model).place_of(parameter)
    check_has_yield(model)
    taken, survey = _Yield(model, place, stages), _survey(model, parameter, within, start)
    parts = [_with_peaks(survey, part, taken) for part in survey.stretches if not part.is_saddle]
    best, most = None, -np.inf
    for part in sorted(parts, key=lambda part: (-taken(part.points)[0].max(), not part.is_stable)):
        # Of equal yields, the first stands.
        if taken(part.points)[0].max() > most * (1 + 1e-12):
            point = _best_lasting(survey, part, taken, start)
            if point and taken(point)[0][0] > most * (1 + 1e-12):
                best, most = (point, part), taken(point)[0][0]
    if best is None:
        ends = survey.chosen([survey.low, survey.high], None)
        if any(
            "without bound" in str(said) for said in (*ends.notes.values(), *ends.errors.values())
        ):
            raise UndefinedError(
                "no equilibrium lasts: a population either dies out or grows without bound. The "
                f"largest {parameter} that one can bear is its critical_effort(start=...)."
            )
        raise UndefinedError(f"the population dies out for every {parameter} in this range.")
    result = _equilibrium(survey, best[0])
    _warn_of_yield(survey, *best, start)
    return MaximumYield(float(best[0].mu[0]), result.harvest_yield(stages), result)


def _equilibrium(survey: Survey, point: Points) -> Equilibrium:
    core, x = core_of(survey.model), np.where(np.abs(point.x) > 1e-99, point.x, 0)
    (verdict,) = stability(core.system, x, point.p, core.system.all_free(True))
    is_stable = bool(verdict == Stability.STABLE) and not _is_on_edge(survey, point)
    return Equilibrium(Model(core, point.p[0]), outcomes(core, x, point.p)[0], is_stable, x[0])


def _is_on_edge(survey: Survey, point: Points) -> bool:
    """Tell whether a point is where a stretch ends, other than at an end of the range."""
    return any(
        end.kind != "range" and np.array_equal(part.points.x[-k], point.x[0])
        for part in survey.stretches
        for k, end in enumerate(part.ends)
    )


def _with_peaks(survey: Survey, stretch: Stretch, taken: _Yield) -> Stretch:
    """Add to a stretch the points at which its yield stops rising, at a corner too."""
    points, (_, slopes) = stretch.points, taken(stretch.points)
    parts = [points.rows([0])]
    for k, (rise, fall) in enumerate(itertools.pairwise(slopes)):
        if rise > 0 > fall:
            ends = points.rows([k]), points.rows([k + 1])
            parts.append(survey.curves.located(*ends, lambda at: taken(at)[1][0]))
        parts.append(points.rows([k + 1]))
    return stretch._replace(points=stacked(parts))


def _best_lasting(
    survey: Survey, stretch: Stretch, taken: _Yield, start: Population | None
) -> Points | None:
    """Return the point of a stretch with the largest yield, of those that a population stays by."""
    points, curves = stretch.points, survey.curves
    yields, last = taken(points)[0], len(points.x) - 1
    if stretch.is_stable and start is None:
        return points.rows([int(np.argmax(yields))])

    def towards(k: int, other: int, share: float) -> Points:
        return curves.between(points.rows([k]), points.rows([other]), np.array([share]))[0]

    def lasts(point: Points) -> bool:
        if start is not None:
            return survey.leads_to(point, start)
        found = survey.chosen(point.mu, None)
        if found.errors or survey.is_like(found, point):
            return not found.errors
        system = curves.system
        (verdict,) = stability(system, point.x, point.p, system.all_free(True))
        is_focus = bool(verdict == Stability.UNSTABLE_FOCUS)
        return is_focus and beyond_focus(_equilibrium(survey, point)) == "cycles"

    def lasts_at(k: int) -> bool:
        # At a bifurcation itself the approach is too slow to follow.
        inward = {0: 1, last: last - 1}.get(k)
        return lasts(points.rows([k]) if inward is None else towards(k, inward, 0.003))

    order = np.argsort(-yields, kind="stable").tolist()
    tried = order[:1] + order[1 :: max(1, len(order) // 8)]
    best = next((k for k in tried if lasts_at(k)), None)
    if best is None or best == order[0]:
        return None if best is None else points.rows([best])
    # The yield rises on, up to where the population no longer gets there.
    while True:
        other = max(best, max(best - 1, 0), min(best + 1, last), key=yields.__getitem__)
        if other == best:
            return points.rows([best])
        if not lasts_at(other):
            break
        best = other
    return towards(best, other, last_true(lambda s: lasts(towards(best, other, s - 1)), 1, 2) - 1)


def _warn_of_yield(
    survey: Survey, point: Points, stretch: Stretch, start: Population | None
) -> None:
    """Say so if the largest yield is on a brink, is not stable, or has a rival attractor."""
    value = float(point.mu[0])
    place = f"at the largest yield, with {survey.parameter} = {value:.9g},"
    kinds = [end.kind for end in stretch.ends if end.kind != "range" and end.value == value]
    if "fold" in kinds:
        warn(f"{place} the equilibrium is at a fold: with any more effort it vanishes.")
    elif not stretch.is_stable:
        x, system = point.x, survey.curves.system
        if stability(system, x, point.p, system.all_free(True)) > Stability.NEUTRAL:
            warn(
                f"{place} the equilibrium is unstable, and a population that cycles yields another."
            )
    others = [
        survey.on(other, value)
        for other in survey.stretches
        if other.is_stable and other.points.mu[0] <= value <= other.points.mu[-1] and start is None
    ]
    for other in others:
        if not is_same_root(other.x[0], point.x[0], 1e-5) and not _is_on_edge(survey, other):
            warn(
                f"{place} there is another attractor, of {described(_equilibrium(survey, other))}. "
                "Give a start to choose."
            )
