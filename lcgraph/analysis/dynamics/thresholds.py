"""The values of a parameter at which an equilibrium gains or loses its stability."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from lcgraph.analysis.dynamics.bifurcation import parameter_rows
from lcgraph.analysis.dynamics.equilibrium import find_equilibrium
from lcgraph.errors import ConvergenceError, InputError
from lcgraph.model.model import Model
from lcgraph.model.population import Population
from lcgraph.numerics.kernel import Array
from lcgraph.numerics.newton import nearest_root
from lcgraph.numerics.spectrum import eigenvalues


@attrs.frozen(kw_only=True)
class StabilityChange:
    """One change in the stability of an equilibrium; see `Dynamics.stability_changes`."""

    #: The value of the parameter.
    value: float
    #: ``"lost"`` or ``"gained"``, as the parameter increases.
    change: str
    #: ``"flip"`` (period doubling), ``"neimark_sacker"`` or ``"hopf"`` (oscillations begin),
    #: ``"fold"`` (the equilibrium ceases to exist), or ``"transcritical"`` (another equilibrium
    #: crosses it, as at a threshold of extinction).
    kind: str
    #: The eigenvalue that crosses; in discrete time a multiplier.
    eigenvalue: complex


class _Point(NamedTuple):
    value: float
    x: Array
    #: Whether the size is an unknown; in a density-dependent model, whether it is not extinct.
    free_size: bool
    leading: complex
    #: Negative where stable.
    margin: float

    @property
    def is_stable(self) -> bool:
        return self.margin < -1e-12


def range_or_grid(model: Model, parameter: str, values: Sequence[float] | Array) -> Array:
    """Check two or more values of a parameter, and return them in order."""
    grid = np.unique(parameter_rows(model, parameter, values)[:, model._place_of(parameter)])
    if len(grid) < 2:
        raise InputError("give the two ends of a range, or a grid of values.")
    return grid


def stability_changes(
    model: Model, parameter: str, values: Sequence[float] | Array, start: Population | None
) -> list[StabilityChange]:
    """See `Dynamics.stability_changes`."""
    grid = range_or_grid(model, parameter, values)
    if len(grid) == 2:
        # Even steps, and finer ones towards the lower end, for ranges that span decades.
        shares = np.union1d(np.linspace(0, 1, 81), np.geomspace(1e-6, 1, 49))
        grid = np.unique(np.clip(grid[0] + shares * (grid[1] - grid[0]), *grid))
    scan = Scan(model, parameter, start, grid[-1] - grid[0])
    points = [scan.solved(grid[0])]
    for value in grid[1:]:
        last = points[-1]
        point = scan.continued(last, value) if scan.is_worth_following(last) else None
        points.append(point if point and scan.is_worth_following(point) else scan.solved(value))
    changes: list[StabilityChange] = []
    for left, right in itertools.pairwise(points):
        for change in scan.between(left, right):
            # Where two equilibria exchange stability, the loss stands for both.
            if not changes or abs(change.value - changes[-1].value) > 1e-7 * scan.span:
                changes.append(change)
    return changes


class Scan:
    """Follows equilibria along one parameter."""

    def __init__(self, model: Model, parameter: str, start: Population | None, span: float) -> None:
        self.model, self.parameter, self.start, self.span = model, parameter, start, span
        self.system = model._core.system
        self.neutral = 1.0 if model.time == "discrete" else 0.0

    def _model_at(self, value: float) -> Model:
        return self.model.with_parameters({self.parameter: value})

    def _is_extinct(self, free_size: bool) -> bool:
        return self.model.dependence == "density" and not free_size

    def _point(self, value: float, x: Array, free_size: bool) -> _Point:
        p = self._model_at(value)._values
        if self._is_extinct(free_size):
            leading = complex(self.system.growth_rate(x, p))
        else:
            free = self.system.all_free(free_size)
            leading = complex([*eigenvalues(self.system, x, p, free), self.neutral - 1][0])
        margin = abs(leading) - 1 if self.neutral else leading.real / (self.system.pace(x, p) or 1)
        return _Point(value, x, free_size, leading, margin)

    def solved(self, value: float) -> _Point:
        try:
            result = find_equilibrium(self._model_at(value), self.start)
        except ConvergenceError as error:
            raise ConvergenceError(f"with {self.parameter} = {value:.12g}: {error}") from None
        return self._point(value, result._point, result._is_regulated)

    def is_worth_following(self, point: _Point) -> bool:
        """An extinct state may hide a living one, and a saddle has handed over to another."""
        is_saddle = not point.is_stable and point.leading.imag == 0 < point.leading.real
        return not self._is_extinct(point.free_size) and not is_saddle

    def _step(self, point: _Point, value: float) -> _Point | None:
        x = nearest_root(self.system, point.x, self._model_at(value)._values, point.free_size)
        if x is None or np.abs(x - point.x).max() > 0.2:
            return None
        # A state that empties at a stroke means a leap to another branch, on the boundary.
        if ((x[:-1] < 0.01 * point.x[:-1]) & (point.x[:-1] > 1e-14)).any():
            return None
        return self._point(value, x, point.free_size)

    def _follow(self, point: _Point, value: float) -> Iterator[_Point]:
        """Yield points along the branch towards a value, until it arrives or the branch ends."""
        stride = value - point.value
        small = 1e-3 * self.span
        while point.value != value and abs(stride) > 1e-13 * max(abs(point.value), small):
            goal = value if abs(stride) >= abs(value - point.value) else point.value + stride
            if following := self._step(point, goal):
                point, stride = following, 1.5 * stride
                yield point
            else:
                stride /= 2

    def last(self, point: _Point, value: float) -> _Point:
        """Follow a branch as far towards a value as it goes."""
        return [point, *self._follow(point, value)][-1]

    def continued(self, point: _Point, value: float) -> _Point | None:
        last = self.last(point, value)
        return last if last.value == value else None

    def between(self, left: _Point, right: _Point) -> Iterator[StabilityChange]:
        """Follow each stable end towards the other."""
        ends = ((left, right, "lost"), (right, left, "gained"))
        for near, far, change in ends:
            if near.is_stable and (found := self._first_change(near, far.value)):
                value, kind, eigenvalue = found
                yield StabilityChange(
                    value=float(value), change=change, kind=kind, eigenvalue=eigenvalue
                )

    def _first_change(self, point: _Point, value: float) -> tuple[float, str, complex] | None:
        origin = point
        for following in self._follow(point, value):
            if not following.is_stable:
                return self._crossing(point, following)
            point = following
        # The structure in which a population dies out may change; that is no change of stability.
        if point.value == value or self._is_extinct(point.free_size):
            return None
        # The branch ends: by leaving through the boundary, or by turning back.
        fades = point.x[-1] < origin.x[-1] - 5 or (point.x[:-1] < 1e-6 * origin.x[:-1]).any()
        return point.value, "transcritical" if fades else "fold", complex(self.neutral)

    def _crossing(self, stable: _Point, other: _Point) -> tuple[float, str, complex]:
        from scipy.optimize import brentq

        def at(value: float) -> _Point:
            point = self.continued(stable, value)
            if point is None:
                raise ConvergenceError(
                    f"the equilibrium is lost near {self.parameter} = {value:g}."
                )
            return point

        if other.margin > 0:
            other = at(
                brentq(lambda v: at(v).margin, stable.value, other.value, xtol=1e-15 * self.span)
            )
        leading = other.leading
        p = self._model_at(other.value)._values
        if abs(leading.imag) > 1e-7 * (self.neutral or self.system.pace(other.x, p)):
            kind = "neimark_sacker" if self.neutral else "hopf"
        else:
            kind = "flip" if self.neutral and leading.real < 0 else "transcritical"
        return other.value, kind, leading
