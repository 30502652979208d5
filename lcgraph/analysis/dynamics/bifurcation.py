"""Bifurcation diagrams: the long run of a model across the values of a parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.census import male_fraction
from lcgraph.analysis.dynamics.motion import states_at
from lcgraph.analysis.dynamics.projection import MAX_NUMBERS_KEPT, frequencies_in
from lcgraph.analysis.observables import observable, observe
from lcgraph.drawing.plots import expression_label, plot_label, scatter
from lcgraph.errors import InputError, LcgraphError, LimitError, UndefinedError
from lcgraph.expressions.parsing import Rate
from lcgraph.expressions.tree import finite
from lcgraph.graph.graph import Selection
from lcgraph.graph.options import whole_number
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import split

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class Bifurcation:
    """The states kept at each value of a parameter; see `Dynamics.bifurcation`.

    Tables have a row for each (value, step).
    """

    #: The model run.
    model: Model
    #: The name of the parameter.
    parameter: str
    _values: Array
    #: Frequencies and log size by value and step, from the step before the first one kept.
    _x: Array

    @property
    def frequencies(self) -> pd.DataFrame:
        """The share of each state; NaN where the population has died out."""
        return self._table(frequencies_in(self._x[:, 1:]))

    @property
    def abundance(self) -> pd.DataFrame:
        """The number in each state, for a density-dependent model."""
        if self.model.dependence != "density" or self._kept[:, -1].max() > 709:
            raise UndefinedError("density does not regulate this population; use frequencies.")
        return self._table(self._kept[:, :-1] * np.exp(self._kept[:, -1:]))

    @property
    def growth_rate(self) -> pd.Series:
        """The mean growth over the steps kept, for each value."""
        first, last = self._x[:, 0, -1], self._x[:, -1, -1]
        rate = (last - np.where(np.isfinite(last), first, 0)) / (self._x.shape[1] - 1)
        rate = np.exp(rate) if self.model.time == "discrete" else rate
        return pd.Series(rate, pd.Index(self._values, name=self.parameter), name="growth_rate")

    def sex_ratio(self, stages: Selection | None = None) -> pd.Series:
        """Return the fraction of males in some stages, union members counted."""
        ratio = male_fraction(core_of(self.model), self._kept[:, :-1], stages)
        return pd.Series(ratio, self._index, name="sex_ratio")

    def evaluate(self, quantity: Rate) -> pd.Series:
        """Compute an expression of the state: of numbers if density-dependent, else frequencies."""
        model = self.model
        p = np.tile(values_of(model), (len(self._kept), 1))
        p[:, core_of(model).place_of(self.parameter)] = self._index.get_level_values(0)
        sized = model.dependence == "density"
        values = observe(
            core_of(model), observable(core_of(model), quantity), self._kept, p, sized=sized
        )
        return pd.Series(values, self._index, name=str(quantity))

    def plot(self, quantity: Rate | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw an expression of the state against the parameter, and return the axes.

        The default is the total under density dependence; otherwise the fraction of males, or in
        a model without two sexes the frequency of the first state.
        """
        sexes = {stage.sex for stage in core_of(self.model).graph.stages.values()}
        if quantity is None and self.model.dependence != "density" and {"male", "female"} <= sexes:
            values, label = self.sex_ratio(), "fraction of males"
        else:
            if quantity is None:
                quantity = "total()" if self.model.dependence == "density" else self.model.states[0]
            values = self.evaluate(quantity)
            label = expression_label(observable(core_of(self.model), quantity))
        x = self._index.get_level_values(0).to_numpy()
        return scatter(x, values.to_numpy(), plot_label(self.parameter), label, ax)

    def __repr__(self) -> str:
        return (
            f"<Bifurcation of {self.model.name!r}: {self._x.shape[1] - 1} states at each of "
            f"{len(self._values)} values of {self.parameter!r}>"
        )

    @property
    def _kept(self) -> Array:
        return self._x[:, 1:].reshape(-1, self._x.shape[-1])

    @property
    def _index(self) -> pd.MultiIndex:
        steps = range(self._x.shape[1] - 1)
        return pd.MultiIndex.from_product([self._values, steps], names=[self.parameter, "step"])

    def _table(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(
            values, self._index, pd.Index(self.model.states, name="state"), copy=False
        )


def parameter_rows(model: Model, parameter: str, values: Sequence[float] | Array) -> Array:
    """Return the model's parameters with one of them set to each of the values, all checked."""
    place = core_of(model).place_of(parameter)
    if np.ndim(values) != 1 or not len(values):
        raise InputError(f"the values of {parameter!r} must be a list of one or more numbers.")
    p = np.tile(values_of(model), (len(values), 1))
    p[:, place] = [finite(value, f"a value of {parameter!r}") for value in values]
    for row in p[~core_of(model).parameter_check.holds(p)][:1]:
        core_of(model).parameter_check(row)
    return p


def bifurcation(
    model: Model,
    parameter: str,
    values: Sequence[float] | Array,
    start: Population,
    transient: int,
    keep: int,
    follow: bool,
) -> Bifurcation:
    """See `Dynamics.bifurcation`."""
    p = parameter_rows(model, parameter, values)
    settings = p[:, core_of(model).place_of(parameter)].copy()
    transient, keep = whole_number("transient", transient, 0), whole_number("keep", keep)
    first = split(as_start(core_of(model), start))
    if len(p) * (keep + 1) * len(first) > MAX_NUMBERS_KEPT:
        raise LimitError(
            f"a bifurcation diagram may keep {MAX_NUMBERS_KEPT:,} numbers; lower keep=."
        )

    if model.time == "discrete" and not follow:
        x = core_of(model).stepper.run_many(np.tile(first, (len(p), 1)), p, transient, keep)
    else:
        x = np.full((len(p), keep + 1, len(first)), np.nan)
    # What is left runs alone, which also finds the reason for any failure above.
    times, state = np.arange(transient, transient + keep + 1.0), first
    for i in np.flatnonzero(~(x[:, -1, -1] < np.inf)):
        try:
            x[i] = states_at(Model(core_of(model), p[i]), state, times)
        except LcgraphError as error:
            raise type(error)(f"with {parameter} = {settings[i]:.12g}: {error}") from None
        if follow:
            state = _carried_over(model, x[i, -1], first)
    return Bifurcation(model, parameter, settings, x)


def _carried_over(model: Model, x: Array, start: Array) -> Array:
    """Add a trace of the start, so that a state which has lost its stability is left."""
    if model.dependence == "density" and x[-1] < start[-1] - 25:
        return start
    size = x[-1] if model.dependence == "density" else 0
    return (
        np.append((x[:-1] + 1e-7 * start[:-1]) / (1 + 1e-7), size + 1e-7)
        if np.isfinite(x[-1])
        else start
    )
