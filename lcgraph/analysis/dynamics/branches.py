"""The equilibria of a model, continued across the range of a parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.survey import Survey, read_range
from lcgraph.analysis.observables import observable, observe
from lcgraph.drawing.plots import branch_plot, expression_label, plot_label
from lcgraph.errors import UndefinedError
from lcgraph.expressions.parsing import Rate
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.equilibria.curves import Curves, Points, stacked
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_PER_STEP = 4


@attrs.frozen(eq=False, repr=False)
class Branches:
    """The equilibria along a parameter; see `Dynamics.branches`.

    A *branch* here runs from one bifurcation to the next, so it is stable throughout or nowhere,
    and has one equilibrium at each value. Tables have a row for each (branch, value).
    """

    #: The model solved.
    model: Model
    #: The name of the parameter.
    parameter: str
    _branch: Indices
    _values: Array
    #: Frequencies and log size.
    _x: Array
    _stable: Mask
    _is_fold: Mask

    @property
    def stable(self) -> pd.Series:
        """Whether each row lies on a stable branch."""
        return pd.Series(self._stable, self._index, name="stable", copy=True)

    @property
    def folds(self) -> list[float]:
        """The values of the parameter at which two equilibria meet and vanish."""
        values = np.sort(self._values[self._is_fold])
        is_new = np.diff(values, prepend=-np.inf) > 1e-9 * np.abs(values)
        return [float(value) for value in values[is_new]]

    @property
    def frequencies(self) -> pd.DataFrame:
        """The share of each state, a union counting as one."""
        return self._table(self._x[:, :-1].copy())

    @property
    def abundance(self) -> pd.DataFrame:
        """The number in each state, for a density-dependent model."""
        if self.model.dependence != "density":
            raise UndefinedError("density does not regulate this population; use frequencies.")
        return self._table(self._x[:, :-1] * np.exp(self._x[:, -1:]))

    @property
    def growth_rate(self) -> pd.Series:
        """The growth rate, as in `Equilibrium`."""
        core = core_of(self.model)
        rates = core.system.growth_rate(self._x, self._p)
        if self.model.dependence == "density":
            rates = np.full(len(rates), float(core.discrete))
        return pd.Series(rates, self._index, name="growth_rate")

    def evaluate(self, quantity: Rate) -> pd.Series:
        """Compute an expression of the state: of numbers if density-dependent, else frequencies."""
        core, sized = core_of(self.model), self.model.dependence == "density"
        values = observe(core, observable(core, quantity), self._x, self._p, sized=sized)
        return pd.Series(values, self._index, name=str(quantity))

    def plot(self, quantity: Rate | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw an expression against the parameter, and return the axes.

        Stable branches are solid, the others dashed, and folds are marked. The default is the
        total under density dependence, and otherwise the growth rate.
        """
        if quantity is None and self.model.dependence != "density":
            heights, label = self.growth_rate, "growth rate"
        else:
            quantity = "total()" if quantity is None else quantity
            heights = self.evaluate(quantity)
            label = expression_label(observable(core_of(self.model), quantity))
        points = np.column_stack([self._values, heights])
        lines = [
            (points[self._branch == k], bool(self._stable[self._branch == k][0]))
            for k in np.unique(self._branch)
        ]
        return branch_plot(lines, points[self._is_fold], plot_label(self.parameter), label, ax)

    def __repr__(self) -> str:
        lines = [f"Branches of {self.model.name!r} along {self.parameter!r}"]
        for k in np.unique(self._branch):
            values, (is_stable, *_) = (
                self._values[self._branch == k],
                self._stable[self._branch == k],
            )
            word = "stable" if is_stable else "not stable"
            lines.append(f"{k}: {word} from {values[0]:.7g} to {values[-1]:.7g}")
        if self.folds:
            lines.append("folds at " + ", ".join(f"{value:.7g}" for value in self.folds))
        return "\n".join(lines if len(lines) > 1 else [*lines, "none: nobody persists"])

    @property
    def _p(self) -> Array:
        p = np.tile(values_of(self.model), (len(self._values), 1))
        p[:, core_of(self.model).place_of(self.parameter)] = self._values
        return p

    @property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(
            [self._branch, self._values], names=["branch", self.parameter]
        )

    def _table(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._index, pd.Index(self.model.states, name="state"))


def find_branches(model: Model, parameter: str, within: Sequence[float]) -> Branches:
    """See `Dynamics.branches`."""
    survey = Survey(model, parameter, read_range(parameter, within))
    stretches = sorted(
        survey.stretches,
        key=lambda part: (not part.is_stable, part.points.mu[0], -part.points.x[0, -1]),
    )
    parts = [_finer(survey.curves, stretch.points) for stretch in stretches]
    counts = [len(part.x) for part in parts]
    is_fold = np.zeros(sum(counts), dtype=bool)
    for stretch, count, end in zip(stretches, counts, np.cumsum(counts), strict=True):
        is_fold[[end - count, end - 1]] = [event.kind == "fold" for event in stretch.ends]
    x = np.vstack([np.zeros((0, len(model.states) + 1)), *(part.x for part in parts)])
    return Branches(
        model,
        parameter,
        np.repeat(np.arange(len(parts)), counts),
        np.concatenate([[], *(part.mu for part in parts)]),
        np.where(np.abs(x) > 1e-99, x, 0),
        np.repeat([stretch.is_stable for stretch in stretches], counts).astype(bool),
        is_fold,
    )


def _finer(curves: Curves, points: Points) -> Points:
    """Put more points between those of a stretch, and keep those at which the parameter rises."""
    steps, k = np.divmod(np.arange(_POINTS_PER_STEP * (len(points.x) - 1)), _POINTS_PER_STEP)
    finer, found = curves.between(points.rows(steps), points.rows(steps + 1), k / _POINTS_PER_STEP)
    finer.put(k == 0, points.rows(slice(-1)))
    finer = finer.rows((found | (k == 0)) & (finer.mu < points.mu[-1]))
    rises = np.diff(np.maximum.accumulate(finer.mu), prepend=-np.inf) > 0
    return stacked([finer.rows(rises), points.rows([-1])])
