"""All the branches of a model's equilibria over the range of one parameter."""

from collections.abc import Callable, Sequence

import numpy as np

from lcgraph.analysis.dynamics.bifurcation import parameter_rows
from lcgraph.analysis.dynamics.choice import Equilibria, find_equilibria
from lcgraph.analysis.dynamics.layout import reached_states
from lcgraph.analysis.dynamics.listing import INCOMPLETE, list_equilibria
from lcgraph.errors import InputError, warn
from lcgraph.expressions.tree import finite
from lcgraph.model.model import Model, core_of
from lcgraph.model.population import Population
from lcgraph.numerics.equilibria.bifurcations import Event, Stretch, stretches
from lcgraph.numerics.equilibria.curves import Curves, Points
from lcgraph.numerics.equilibria.search import is_same_root
from lcgraph.numerics.equilibria.tracing import trace
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.spectra.spectrum import Stability

_MOST_BRANCHES = 200


def read_range(parameter: str, within: Sequence[float]) -> Array:
    """Check the two ends of a range."""
    ends = [finite(end, "an end of the range") for end in within] if np.ndim(within) == 1 else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"give the range of {parameter!r} as (lowest, highest).")
    return np.array(ends)


class Survey:
    """Searches for equilibria at some values of a parameter, and traces the branch through each.

    The `grid` has the ends of the range, and may have more values to search at. With `founders`,
    the states that such a population never reaches are left out, in judging stability too.
    """

    def __init__(
        self, model: Model, parameter: str, grid: Array, founders: Array | None = None
    ) -> None:
        self.model, self.parameter = model, parameter
        self.low, self.high = float(grid[0]), float(grid[-1])
        self._rows(grid)
        system, place = core_of(model).system, core_of(model).place_of(parameter)
        self.curves = Curves(system, model.dependence == "density", place, self.high - self.low)
        self._grid = np.union1d(grid, np.linspace(self.low, self.high, 17)[1:-1])
        self._grid = self._grid[np.append(True, np.diff(self._grid) > 1e-9 * np.diff(grid).min())]
        self._grid[-1] = self.high
        #: The stretches of each branch.
        self.branches: list[list[Stretch]] = []
        self._is_doubtful = False
        is_cheap = system.size <= 60 and not core_of(model).has_flows
        # Round numbers are apt to be bifurcations, so those between the ends are not.
        shares = (np.arange(11) + 0.618) / 11.3 if is_cheap else np.array([0.382])
        values = np.append(grid, self.low + shares * (self.high - self.low))
        self._states, searched = np.ones(system.size, dtype=bool), np.zeros(0)
        if founders is not None:
            self._states = reached_states(core_of(model), founders, self._rows(values))
        with np.errstate(all="ignore"):
            while len(values):
                self._trace_from(np.unique(values))
                searched = np.append(searched, values)
                values = np.setdiff1d(self._beside_crossings(), searched)
        self._report()

    def _rows(self, values: Array) -> Array:
        return parameter_rows(self.model, self.parameter, values)

    @property
    def stretches(self) -> list[Stretch]:
        """The stretches of all branches."""
        return [stretch for branch in self.branches for stretch in branch]

    @property
    def events(self) -> list[Event]:
        """The ends of the stretches within the range."""
        return [end for part in self.stretches for end in part.ends if end.kind != "range"]

    def is_same_value(self, first: float, second: float) -> bool:
        """Tell whether two events happen together."""
        return abs(first - second) <= 1e-9 * abs(first) + 1e-12 * (self.high - self.low)

    def breakpoints(self, more: Sequence[float] = ()) -> Array:
        """Return the ends of the range, and the distinct values of the events and some `more`."""
        values = [self.low]
        for value in sorted([*(event.value for event in self.events), *more]):
            if not self.is_same_value(value, values[-1]) and not self.is_same_value(
                value, self.high
            ):
                values.append(value)
        return np.array([*values, self.high])

    def _beside_crossings(self) -> Array:
        """List values on both sides of each point where a new branch may split off."""
        values, found = self.breakpoints(), []
        for event in self.events:
            k = int(np.argmin(np.abs(values - event.value)))
            splits = event.kind == "transcritical" and not event.fades
            if (splits or (event.kind == "fold" and self._is_loose(event))) and 0 < k < len(
                values
            ) - 1:
                step = 1e-4 * min(*np.diff(values[k - 1 : k + 2]), abs(values[k]) or np.inf)
                found += [float(f"{values[k] + side * step:.7g}") for side in (-1, 1)]
        return np.clip(found, self.low, self.high)

    def _is_loose(self, event: Event) -> bool:
        """Tell whether a branch was followed only up to a fold, which happens at a corner."""
        return sum(self.is_same_value(event.value, other.value) for other in self.events) == 1

    def _trace_from(self, values: Array) -> None:
        listing = list_equilibria(self.model, self._rows(values))
        roots = listing.roots
        self._is_doubtful |= bool(roots.is_doubtful.any())
        matters = listing.is_valid & (listing.is_living | (roots.verdict == Stability.STABLE))
        matters &= ~roots.x[:, :-1][:, ~self._states].any(axis=1)
        # Those at an end of the range, or at a bifurcation, are the worst to begin from.
        is_awkward = (roots.verdict == Stability.NEUTRAL) * 2 + np.isin(
            values[roots.row], [self.low, self.high]
        )
        for i in np.flatnonzero(matters)[np.argsort(is_awkward[matters], kind="stable")]:
            x, row = roots.x[i], roots.row[i]
            if len(self.branches) == _MOST_BRANCHES:
                self._is_doubtful = True
            elif not any(self._holds(part, x, values[row]) for part in self.stretches):
                found = trace(self.curves, x, listing.p[row], self._grid)
                if found and not self.is_same_value(found.points.mu.min(), found.points.mu.max()):
                    parts = stretches(self.curves, found, self._states)
                    # A branch that only tended to an end of the range is met again from there.
                    self.branches = [old for old in self.branches if not self._covers(parts, old)]
                    self.branches.append(list(map(self._with_true_ends, parts)))

    def _covers(self, new: list[Stretch], old: list[Stretch]) -> bool:
        """Tell whether one branch passes through the middle of each stretch of another."""
        middles = (p.rows([np.abs(p.mu - p.mu[[0, -1]].mean()).argmin()]) for p, *_ in old)
        return all(any(self._holds(part, at.x[0], at.mu[0]) for part in new) for at in middles)

    def _with_true_ends(self, stretch: Stretch) -> Stretch:
        """Take it for no event that a branch stops where the range does, as when all rates do."""
        points, ends = stretch.points, list(stretch.ends)
        for k, limit in (0, self.low), (-1, self.high):
            is_there = abs(ends[k].value - limit) < 1e-10 / np.sqrt(points.weights[k, -1])
            if is_there and ends[k].kind in ("fold", "invalid", "unfinished"):
                ends[k] = ends[k]._replace(kind="range")
        return stretch._replace(ends=(ends[0], ends[1]))

    def _holds(self, stretch: Stretch, x: Array, value: float) -> bool:
        """Tell whether an equilibrium lies on a stretch."""
        points = stretch.points
        if not points.mu[0] < value < points.mu[-1]:
            ends = [k for k in (0, -1) if self.is_same_value(points.mu[k], value)]
            return any(is_same_root(points.x[k], x, 1e-5) for k in ends)
        k = int(np.argmax(points.mu >= value))
        sides = points.x[k - 1 : k + 1]
        if (np.abs(x - sides.mean(axis=0)) > 2 * np.ptp(sides, axis=0) + 0.02).any():
            return False
        return is_same_root(self.on(stretch, value).x[0], x, 1e-7)

    def on(self, stretch: Stretch, value: float) -> Points:
        """Return the point of a stretch at a value that it spans."""
        points = stretch.points
        k = max(int(np.argmax(points.mu >= value)), 1)
        ends = points.rows([k - 1]), points.rows([k])
        return self.curves.located(*ends, lambda at: at.mu[0] - value)

    def _report(self) -> None:
        if self._is_doubtful or any(event.kind == "unfinished" for event in self.events):
            warn(INCOMPLETE)
        for stretch in self.stretches:
            for end in stretch.ends:
                if end.kind == "invalid" and stretch.is_stable:
                    warn(
                        f"beyond {self.parameter} = {end.value:.9g} a stable equilibrium has "
                        "impossible rates, so its branch ends there."
                    )

    def chosen(self, values: Sequence[float] | Array, start: Population | None) -> Equilibria:
        """Return what `Dynamics.equilibrium` would at some values."""
        return find_equilibria(self.model, self._rows(np.asarray(values)), start)

    def leads_to(self, point: Points, start: Population) -> bool:
        """Tell whether a start approaches, or cycles around, one point of a branch."""
        found = self.chosen(point.mu, start)
        return not found.notes and self.is_like(found, point)

    def is_like(self, found: Equilibria, point: Points) -> bool:
        """Tell whether an equilibrium is a point of a branch, but for any neutral alleles."""
        if found.errors or found.outcome[0] == "extinction":
            return False
        both = np.array([found.x[0], point.x[0]])
        both[:, -1] *= self.curves.free_size
        if not found.stable[0]:
            plain = core_of(self.model).census.plain
            both = np.array([np.append(np.bincount(plain, x[:-1]), x[-1]) for x in both])
        return is_same_root(both[0], both[1], 1e-5)


def last_true(test: Callable[[float], bool], inside: float, outside: float) -> float:
    """Find by halving how far from one value towards another a test holds."""
    for _ in range(60):
        if abs(outside - inside) <= 1e-11 * abs(inside):
            break
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if test(middle) else (inside, middle)
    return inside
