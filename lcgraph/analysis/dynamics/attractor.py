"""What a population does in the long run, also when that is not an equilibrium."""

import attrs
import numpy as np

from lcgraph.analysis.dynamics.equilibrium import Equilibrium, at_root
from lcgraph.analysis.dynamics.motion import check_size_limit, milestones, states_at
from lcgraph.analysis.dynamics.projection import Trajectory
from lcgraph.errors import LimitError, UndefinedError, warn
from lcgraph.graph.options import whole_number
from lcgraph.graph.seasons import Phase
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.equilibria.fixed_points import FAR, FixedPoint, search
from lcgraph.numerics.equilibria.newton import Status
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.evaluation.law import LOG_SIZE_LIMIT
from lcgraph.numerics.evaluation.system import split
from lcgraph.numerics.spectra.spectrum import Stability, eigenvalues, margins, spectrum, stability
from lcgraph.numerics.stepping.iteration import Stepper
from lcgraph.numerics.stepping.orbits import (
    Orbit,
    aperiodic_orbit,
    cycle_exponents,
    invader_exponent,
    periodic_orbit,
)

MAX_STATES = 500
_POINTS_KEPT = 4096


@attrs.frozen(eq=False, repr=False)
class Attractor:
    """The long-run behaviour of a population; see `Dynamics.attractor`."""

    #: ``"equilibrium"``, ``"cycle"``, ``"quasiperiodic"``, ``"chaos"``, ``"extinction"``, or
    #: ``"undecided"`` if the run could not tell. Unless density regulates the population, this
    #: describes its frequencies. Extinction includes the loss of a sex in a declining population.
    kind: str
    #: The steps or the time of one cycle, 1 for a discrete equilibrium, and otherwise None.
    period: float | None
    #: One period of the attractor, or the end of the run. Its time starts at 0.
    orbit: Trajectory
    _growth_rate: float | None
    _exponents: Array | None

    @property
    def growth_rate(self) -> float:
        """The mean growth: a geometric mean in discrete time, an exponential rate in continuous."""
        if self._growth_rate is None:
            raise self._unknown("mean growth rate")
        return self._growth_rate

    @property
    def lyapunov_exponents(self) -> Array:
        """The leading exponents per step or unit of time, in natural logarithms, largest first."""
        if self._exponents is None:
            raise self._unknown("Lyapunov exponents")
        return self._exponents.copy()

    @property
    def invadable(self) -> bool:
        """Whether a class that is absent from the orbit would spread, once it had entered.

        The `kind` and the exponents leave out such classes: another genotype, say, or the other
        year class of a biennial.
        """
        if self.kind in ("extinction", "undecided"):
            raise self._unknown("resident to invade")
        model, x = self.orbit.model, self.orbit._x.copy()
        core, empty = core_of(model), x[:, :-1] == 0
        if not empty.any():
            return False
        if model.dependence == "density" and self.growth_rate != core.discrete:
            x[:, -1] = LOG_SIZE_LIMIT
        if self.kind == "equilibrium":
            free = np.append(empty[0], False)
            free[np.argmax(x[0, :-1])] = True
            values, errors = spectrum(core.system, x[0], values_of(model), free)
            return bool((margins(core.system, values) > errors).any())
        every = 8 if model.time == "continuous" and self.kind == "cycle" else 1
        stepper = _stepper(model, float(self.orbit.times[every]))
        exponent, error = invader_exponent(
            stepper, x[::every], values_of(model), self.kind == "cycle"
        )
        if abs(exponent) < error > 1e-6:
            warn("the run is too short to tell whether an absent class could invade this orbit.")
        return exponent > error + 1e3 * stepper.precision

    def _unknown(self, what: str) -> UndefinedError:
        why = "the population dies out" if self.kind == "extinction" else "the run is undecided"
        return UndefinedError(f"no {what}: {why}. Look at .orbit, or allow more steps.")

    def __repr__(self) -> str:
        lines = [f"Attractor of {self.orbit.model.name!r}: {self.kind}"]
        if self.kind == "cycle":
            lines[0] += f" of period {self.period:.9g}"
        if self._growth_rate is not None:
            lines.append(f"mean growth rate {self._growth_rate:.7g}")
        if self._exponents is not None and len(self._exponents):
            lines.append("Lyapunov exponents " + ", ".join(f"{e:.5f}" for e in self._exponents))
        if self.kind not in ("extinction", "undecided") and self.invadable:
            lines.append("a class that is absent from it could invade")
        return "\n".join(lines)


def find_attractor(
    model: Model, start: Population, max_steps: int | None, exponents: int
) -> Attractor:
    """See `Dynamics.attractor`."""
    core = core_of(model)
    if len(model.states) > MAX_STATES:
        raise LimitError(f"an attractor is sought for at most {MAX_STATES} states.")
    x = split(as_start(core, start))
    is_slow = core.has_flows or not core.discrete
    budget = whole_number(
        "max_steps", (2**13 if is_slow else 2**20) if max_steps is None else max_steps
    )
    return _Run(
        model, x, whole_number("exponents", exponents), budget, 2**7 if is_slow else 2**11
    ).result()


def _stepper(model: Model, interval: float) -> Stepper:
    """Return the steps of a discrete model, or the flow of a continuous one over an interval."""
    core = core_of(model)
    return (core if core.discrete else core.with_phases([Phase("A", interval)])).stepper


class _Run:
    """Runs for ever longer, and after each stretch tries to recognise where it is."""

    def __init__(self, model: Model, x: Array, count: int, budget: int, first: int) -> None:
        self.model, self.x, self.count = model, x, count
        self.budget, self.first = budget, first
        self.p, self.present = values_of(model), x[:-1] > 0
        # Continuous time is sampled at about the pace at which the population turns over.
        pace = core_of(model).system.pace(x, self.p)
        self.interval: float = (
            1.0 if model.time == "discrete" or not 0 < pace < np.inf else float(2 / pace)
        )
        self.escape = 0

    @property
    def free(self) -> Mask:
        return np.append(self.present, self.model.dependence == "density" and not self.escape)

    def result(self) -> Attractor:
        done, was_chaotic = 0, False
        while True:
            steps = min(max(self.first, 3 * done), self.budget - done)
            path = self._advance(done, steps)
            done += steps
            if self.x[-1] == -np.inf:
                return Attractor("extinction", None, self._trajectory(path[-1:]), 0.0, None)
            if found := self._equilibrium() or self._cycle(path):
                return found
            if done == 4 * self.first and (found := self._distant_equilibrium()):
                return found
            if done >= min(16 * self.first, self.budget) and steps >= 64:
                window = min(steps, 128 * self.first)
                zeros = int(self.model.time == "continuous")
                stepper = _stepper(self.model, self.interval)
                orbit = aperiodic_orbit(
                    stepper, self.x, self.p, self.free, self.count, window, zeros
                )
                # Chaos may be a transient, so it must be seen twice.
                if orbit.kind == "quasiperiodic" or (orbit.kind == "chaos" and was_chaotic):
                    return self._attractor(orbit, None, self.interval)
                was_chaotic = orbit.kind == "chaos"
            if done >= self.budget:
                kind = "extinction" if self.escape < 0 else "undecided"
                return Attractor(kind, None, self._trajectory(path), None, None)

    def _advance(self, done: int, steps: int) -> Array:
        recorded = np.arange(max(done, done + steps - 2 * _POINTS_KEPT), done + steps + 1)
        path = states_at(
            self.model,
            self.x,
            self.interval * recorded,
            start_time=self.interval * done,
            goes_on=True,
        )
        self.x, self.present = path[-1], self.present | (path[:, :-1] > 0).any(axis=0)
        sizes = path[len(path) // 2 :, -1]
        if self.model.dependence == "density" and np.abs(sizes).min() > LOG_SIZE_LIMIT:
            with np.errstate(invalid="ignore"):
                self.escape = int(np.sign(sizes[-1])) if abs(sizes[-1]) > abs(sizes[0]) else 0
            check_size_limit(self.model, self.x)
        return path

    def _equilibrium(self) -> Attractor | None:
        system, free = core_of(self.model).system, self.free
        (root,), (status,) = search(system, self.x[None], self.p[None], bool(free[-1]))
        if status == Status.VANISHES and self.x[-1] < -FAR:
            self.escape, self.x = -1, np.append(self.x[:-1], -2 * LOG_SIZE_LIMIT)
            return self._equilibrium()
        distance = np.abs(root - self.x)[free].max()
        if status != Status.ROOT or distance > 1e-6:
            return None
        (verdict,) = stability(system, root[None], self.p[None], free)
        is_stuck = distance < 1e-13 and np.array_equal(root == 0, self.x == 0)
        if verdict != Stability.STABLE and not is_stuck:
            return None
        result: Equilibrium = at_root(self.model, FixedPoint(root, status))
        values = eigenvalues(system, root, self.p, free)[: self.count]
        discrete = self.model.time == "discrete"
        growth = float(discrete) if free[-1] else float(system.growth_rate(root, self.p))
        with np.errstate(divide="ignore"):
            exponents = np.log(np.abs(values)) if discrete else values.real
        dying = self.escape < 0 or (result.outcome.endswith("_lost") and growth < discrete)
        period = 1 if discrete and not dying else None
        orbit = self._trajectory(root[None])
        return Attractor("extinction" if dying else "equilibrium", period, orbit, growth, exponents)

    def _distant_equilibrium(self) -> Attractor | None:
        """Look far ahead in continuous time, where a slow approach to rest takes few steps."""
        system, free, now = core_of(self.model).system, self.free, self.x
        if self.model.time == "discrete" or self.escape:
            return None
        roots, (status,) = search(system, now[None], self.p[None], bool(free[-1]))
        if (
            status == Status.ROOT
            and stability(system, roots, self.p[None], free) == Stability.STABLE
        ):
            for later in milestones(self.model, now, check_rates=True, free_size=True):
                self.x = later
                if found := self._equilibrium():
                    return found
        self.x = now
        return None

    def _cycle(self, path: Array) -> Attractor | None:
        if self.model.time == "continuous":
            return self._limit_cycle(path)
        orbit = periodic_orbit(_stepper(self.model, 1), path, self.p, self.free, self.count)
        if orbit is None or len(orbit.points) == 2:
            return None
        return self._attractor(orbit, len(orbit.points) - 1, 1.0)

    def _limit_cycle(self, path: Array) -> Attractor | None:
        """Look for a return to the plane through x that is square to the motion."""
        system, free, x = core_of(self.model).system, self.free, self.x
        normal = system.change(x, self.p) * free
        back = (path[::-1] - x) * free
        height, stride = back @ normal, np.linalg.norm(np.diff(back, axis=0), axis=1)
        near = np.linalg.norm(back[1:], axis=1) < 1.5 * stride
        for i in np.flatnonzero((height[:-1] > 0) & (height[1:] <= 0) & near)[:4]:
            period = self.interval * (i + height[i] / (height[i] - height[i + 1]))
            for _ in range(5):
                points = states_at(self.model, x, np.linspace(0, period, 257))
                gap = (points[-1] - x) * free
                shift = gap @ normal / (system.change(points[-1], self.p) @ normal)
                if abs(shift) < 1e-11 * period or not abs(shift) < period / 4:
                    break
                period -= shift
            if np.abs(gap).max() < 1e-8 * np.ptp(points[:, free], axis=0).max():
                stepper = _stepper(self.model, period / 32)
                exponents = cycle_exponents(stepper, points[:-1:8], self.p, free, self.count) / 8
                if exponents[0] < 1e-7:
                    orbit = Orbit("cycle", points, exponents, (points[-1, -1] - x[-1]) / 256)
                    return self._attractor(orbit, float(period), period / 256)
        return None

    def _attractor(self, orbit: Orbit, period: float | None, interval: float) -> Attractor:
        rate = 0.0 if self.free[-1] else float(orbit.log_growth / interval)
        return Attractor(
            "extinction" if self.escape < 0 else orbit.kind,
            period,
            self._trajectory(orbit.points, interval),
            float(np.exp(rate)) if self.model.time == "discrete" else rate,
            orbit.exponents[: self.count] / interval,
        )

    def _trajectory(self, points: Array, interval: float | None = None) -> Trajectory:
        points = points[-_POINTS_KEPT - 1 :].copy()
        if not self.free[-1] and np.isfinite(points[0, -1]):
            points[:, -1] -= points[0, -1]  # only the frequencies belong to the attractor
        times = np.arange(len(points))
        step = interval or self.interval
        return Trajectory(
            self.model, times if self.model.time == "discrete" else step * times, points
        )
