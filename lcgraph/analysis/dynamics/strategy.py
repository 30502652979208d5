"""The largest lasting yield over several parameters, or under conditions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.choice import find_equilibria
from lcgraph.analysis.dynamics.effort import MaximumYield, check_has_yield
from lcgraph.analysis.dynamics.equilibrium import Equilibrium, outcomes
from lcgraph.analysis.dynamics.layout import search_of
from lcgraph.analysis.dynamics.survey import last_true, read_range
from lcgraph.analysis.harvest import equilibrium_yield, symbolic_yield
from lcgraph.analysis.observables import read_conditions
from lcgraph.errors import InputError, LimitError, UndefinedError, warn
from lcgraph.graph.graph import Selection
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population
from lcgraph.numerics.equilibria.fixed_points import search
from lcgraph.numerics.equilibria.newton import Status
from lcgraph.numerics.equilibria.optimization import Optimizer
from lcgraph.numerics.evaluation.bridge import times
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.evaluation.system import joined, split
from lcgraph.numerics.spectra.spectrum import Stability, stability

MAX_STATES = 500
_SAMPLES, _STARTS = 150, 6


def read_bounds(parameter: Any, within: Any) -> dict[str, Array]:
    """Read one name or several with their ranges, or a mapping of names to ranges."""
    if isinstance(parameter, Mapping) != (within is None):
        raise InputError("give a parameter and its range, or one mapping {parameter: range}.")
    if within is None:
        pairs = list(parameter.items())
    else:
        names = list(parameter) if isinstance(parameter, list | tuple) else [parameter]
        is_each = isinstance(within, Sequence) and all(np.ndim(each) == 1 for each in within)
        ranges = list(within) if is_each else [within] * len(names)
        if len(ranges) != len(names) or len(set(names)) < len(names):
            raise InputError("name each parameter once, with one range for each.")
        pairs = list(zip(names, ranges, strict=True))
    if not pairs:
        raise InputError("name one or more parameters.")
    return {name: read_range(name, ends) for name, ends in pairs}


class _Point(NamedTuple):
    x: Array
    p: Array
    taken: float


class Strategies:
    """Samples the ranges for stable equilibria, and climbs from the best of them."""

    def __init__(
        self,
        model: Model,
        bounds: Mapping[str, Array],
        stages: Selection | None,
        conditions: Any,
        start: Population | None,
    ) -> None:
        self._model, self._core, self._stages, self._start = model, core_of(model), stages, start
        self._names, self._places = list(bounds), list(map(self._core.place_of, bounds))
        check_has_yield(model)
        if len(model.states) > MAX_STATES:
            raise LimitError(f"several parameters or a condition allow {MAX_STATES} states.")
        self._low, self._high = np.array(list(bounds.values())).T
        self._conditions = read_conditions(self._core, conditions)
        self._margins = self._core.census.kernel(self._conditions)

    def _rows(self, shares: Array) -> Array:
        p = np.tile(values_of(self._model), (len(shares), 1))
        p[:, self._places] = self._low * (1 - shares) + self._high * shares
        return p

    def _shares(self, p: Array) -> Array:
        return np.asarray((p[..., self._places] - self._low) / (self._high - self._low))

    def _settled(self, x: Array, p: Array) -> tuple[Array, Mask]:
        """Follow the dynamics from each row of x, and mark the ends that are valid and attract."""
        core, system = self._core, self._core.system
        x, status = search(system, x, p, True)
        is_found = (status == Status.ROOT) & core.parameter_check.holds(p)
        is_found[is_found] = core.population_check.holds(joined(x[is_found]), p[is_found])
        if is_found.any():
            verdicts = stability(system, x[is_found], p[is_found], system.all_free(True))
            is_found[is_found] = verdicts <= Stability.NEUTRAL
        return x, is_found

    def _samples(self) -> tuple[Array, Array]:
        """Return stable equilibria all over the ranges, and more densely near their lower ends."""
        rng, size = np.random.default_rng(0), len(self._core.states)
        shares = rng.random((_SAMPLES * len(self._names), len(self._names)))
        shares[::2] *= 10 ** rng.uniform(-4, 0, (len(shares[::2]), 1))
        shares[0] = 0
        p = self._rows(shares)
        p = p[self._core.parameter_check.holds(p)]
        if not len(p):
            self._core.parameter_check(self._rows(shares)[0])
        low, high = search_of(self._core).scales(p[:1])[0]
        x = np.column_stack([np.full((len(p), size), 1 / size), rng.uniform(low, high + 1, len(p))])
        x[::3, -1] = high
        x, is_found = self._settled(x, p)
        if not is_found.any():
            raise UndefinedError("no stable population was found anywhere in these ranges.")
        return x[is_found], p[is_found]

    def _point(self, x: Array, p: Array) -> _Point:
        return _Point(x, p, float(equilibrium_yield(self._core, x[None], p[None], self._stages)[0]))

    def _optimizer(self, units: Array, scales: Array, before_fold: bool) -> Optimizer:
        """Pose the problem in shares of the ranges, and in each state's own unit if it has one."""
        core, law, kept = self._core, self._core.law, np.flatnonzero(units).tolist()
        numbers, shares = ca.SX.sym("n", len(kept)), ca.SX.sym("shares", len(self._places))
        n, p = law.symbols.sym("n", law.size), law.symbols.sym("p", len(law.scope.parameters))
        scope = core.census.scope(self._conditions)
        taken = symbolic_yield(core, ca.vertcat(n, 0), p, self._stages)
        change = (law.through_phases(n, 1, p).vectors[-1] - law.discrete * n)[kept, 0] / units[kept]
        margins = scope.symbolic(self._conditions, times(scope.weights, n), p)
        outputs = [taken / scales[0], change / scales[1], margins / scales[2:]]
        values = ca.SX(ca.DM(values_of(self._model)))
        values[self._places, 0] = self._low * (1 - shares) + self._high * shares
        population = ca.SX.zeros(law.size)
        population[kept, 0] = numbers * units[kept]
        objective, equations, conditions = ca.Function("yield", [n, p], outputs).expand()(
            population, values
        )
        return Optimizer(ca.vertcat(numbers, shares), objective, equations, conditions, before_fold)

    def _beside(self, point: _Point, inward: _Point) -> tuple[Array, Mask]:
        """Change the parameters a little in each direction; mark where an attractor is near."""
        here = self._shares(point.p)
        steps = np.eye(len(here)) * np.maximum(here, 1e-9)
        moves = np.vstack([self._shares(inward.p) - here, -here, steps, -steps])
        p = self._rows(np.clip(here + 1e-6 * moves, 0, 1))
        n, is_near = joined(point.x), np.zeros(len(p), dtype=bool)
        for start in 1.001 * n, n + 0.003 * (joined(inward.x) - n):
            x, is_found = self._settled(np.tile(split(start), (len(p), 1)), p)
            is_near |= is_found & (np.abs(x - point.x).max(axis=1) < 0.02)
        return p, is_near

    def _verdict(self, point: _Point) -> int:
        system = self._core.system
        return int(stability(system, point.x[None], point.p[None], system.all_free(True))[0])

    def best(self, is_single: bool) -> MaximumYield:
        """Return the largest yield that is found."""
        x, p = self._samples()
        taken, n = equilibrium_yield(self._core, x, p, self._stages), joined(x)
        (margins,) = self._margins(n, p)
        sizes = np.median(np.abs(margins), axis=0) + 1e-300
        order = np.lexsort([-taken, np.maximum(-margins / sizes, 0).sum(axis=1)])
        # A state that is empty in every sample, as a stage of another season is, stays so.
        kept = n.any(axis=0)
        units = np.maximum(n[order[0]], 0.02 * n[order[0]].max()) * kept
        pace = 1 if self._core.discrete else self._core.system.pace(x[order[0]], p[order[0]])
        scales = np.concatenate([[taken.max() or 1, pace], sizes])
        optimizers = {False: self._optimizer(units, scales, False)}
        z = np.hstack([n[:, kept] / units[kept], self._shares(p)])
        firsts = {optimizers[False].piece(z[i]).tobytes(): i for i in order[::-1]}
        starts = [i for i in order if i in firsts.values()][:_STARTS]
        starts = list(dict.fromkeys([*starts, *order[: len(order) // 2 : 1 + len(order) // 6]]))
        low = np.append(np.full(kept.sum(), -np.inf), np.zeros(len(self._places)))
        high = np.where(low, np.inf, 1)

        def sample(i: int) -> _Point:
            return _Point(x[i], p[i], taken[i])

        def climbed(i: int, before_fold: bool) -> _Point | None:
            if before_fold not in optimizers:
                optimizers[True] = self._optimizer(units, scales, True)
            found = optimizers[before_fold](z[i], low, high)
            if found is None or found[: kept.sum()].max() < 1e-7 or found.min() < -1e-9:
                return None
            numbers = units.copy()
            factors, shares = np.split(np.where(found > 1e-11, found, 0), [kept.sum()])
            numbers[kept] *= factors
            shares = np.where(shares > 1 - 1e-11, 1, shares)
            point = self._point(split(numbers), self._rows(shares[None])[0])
            if (
                self._beside(point, sample(i))[1].any()
                or self._verdict(point) == Stability.UNSTABLE_FOCUS
            ):
                return point
            return None if before_fold else climbed(i, True)

        peaks = [(point, i) for i in starts if (point := climbed(i, False))]
        is_feasible = bool((margins[order[0]] >= 0).all())
        if is_feasible and not any(
            point.taken >= taken[order[0]] * (1 - 1e-9) for point, _ in peaks
        ):
            warn("the climb to the largest yield failed, so this is only the best of a sample.")
            peaks = [(sample(order[0]), order[0])]
        if not peaks:
            raise UndefinedError("no stable population was found that meets the conditions.")
        most = max(point.taken for point, _ in peaks)
        point, i = next(peak for peak in peaks if peak[0].taken >= most * (1 - 1e-10))
        return self._result(self._reached(point, p[i]), sample(i), is_single)

    def _reached(self, point: _Point, inward: Array) -> _Point:
        """Go back towards the lower ends until the start leads to such an equilibrium."""
        if self._start is None:
            return point
        lowest = self._rows(np.zeros((1, len(self._places))))[0]

        def arrival(p: Array) -> _Point | None:
            found = find_equilibria(self._model, p[None], self._start)
            if found.errors or found.notes or found.outcome[0] == "extinction":
                return None
            is_met = (self._margins(joined(found.x[0]), p)[0] >= 0).all() or p is nearby
            return self._point(found.x[0], p) if is_met else None

        nearby = point.p + 0.003 * (inward - point.p)
        if (there := arrival(nearby)) and np.abs(there.x - point.x).max() < 0.3:
            return point
        if not arrival(lowest):
            raise UndefinedError("this start leads neither to the largest yield nor to the least.")
        share = last_true(lambda s: bool(arrival(lowest + (s - 1) * (point.p - lowest))), 1, 2) - 1
        warn(
            "this start does not lead to the largest yield. The parameters were lowered in "
            "proportion until it reaches an equilibrium; another mix may yield more."
        )
        return arrival(lowest + share * (point.p - lowest)) or point

    def _result(self, point: _Point, inward: _Point, is_single: bool) -> MaximumYield:
        core, (beside, is_near) = self._core, self._beside(point, inward)
        model, verdict = Model(core, point.p), self._verdict(point)
        core.population_check(joined(point.x), point.p, when=" at the largest yield")
        if not is_near.any():
            warn(
                "at the largest yield the equilibrium is unstable, and a population that cycles "
                "yields another."
            )
        elif not is_near.all():
            warn(
                "at the largest yield the equilibrium is at a fold: with any more effort it "
                "vanishes."
            )
        if is_near.any() and self._start is None:
            rivals = find_equilibria(model, beside[is_near][:1], counting=True)
            if rivals.attractors[0] > 1 or not np.abs(rivals.x[0] - point.x).max() < 0.02:
                warn("at the largest yield there is another attractor. Give a start to choose.")
        is_stable = bool(is_near.all()) and verdict == Stability.STABLE
        found = Equilibrium(
            model, outcomes(core, point.x[None], point.p[None])[0], is_stable, point.x
        )
        effort = pd.Series(
            point.p[self._places], pd.Index(self._names, name="parameter"), name="effort"
        )
        return MaximumYield(effort.item() if is_single else effort, point.taken, found)
