"""Project a population through time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.census import male_fraction
from lcgraph.analysis.dynamics.watching import check_size_limit, watcher
from lcgraph.drawing.plots import time_series
from lcgraph.errors import InputError, UndefinedError, one_of
from lcgraph.expressions.tree import finite
from lcgraph.graph.graph import Selection, names_in
from lcgraph.model.model import Model
from lcgraph.model.population import Population, as_population, state_label
from lcgraph.numerics.integration import integrate
from lcgraph.numerics.kernel import Array
from lcgraph.numerics.system import split

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(eq=False, repr=False)
class Trajectory:
    """A population through time; see `Dynamics.project`. Tables have a row for each time."""

    #: The model projected.
    model: Model
    _times: Array
    #: Frequencies and log size. An empty population has frequencies 0 and log size −∞.
    _x: Array

    @property
    def times(self) -> pd.Index:
        """The times recorded."""
        return pd.Index(self._times, name="time", copy=True)

    @property
    def abundance(self) -> pd.DataFrame:
        """The number in each state.

        Raises
        ------
        UndefinedError
            If the numbers pass 1e308. `frequencies` and `log_total` never overflow.
        """
        return self._table(self._scaled(self._x[:, :-1]))

    @property
    def frequencies(self) -> pd.DataFrame:
        """The share of each state, a union counting as one; NaN while the population is empty."""
        return self._table(np.where(np.isfinite(self._x[:, -1:]), self._x[:, :-1], np.nan))

    @property
    def log_total(self) -> pd.Series:
        """The natural logarithm of the sum over the states, a union counting as one."""
        return pd.Series(self._x[:, -1], index=self.times, name="log_total", copy=True)

    def total(self, stages: Selection | None = None) -> pd.Series:
        """Count the individuals of some stages or sexes (by default all), in unions too."""
        heads = self._x[:, :-1] @ self.model._core.head_count(stages)
        return pd.Series(self._scaled(heads[:, None])[:, 0], index=self.times, name="total")

    def sex_ratio(self, stages: Selection | None = None) -> pd.Series:
        """Return the fraction of males in some stages, union members counted; NaN while empty."""
        ratio = male_fraction(self.model._core, self._x[:, :-1], stages)
        return pd.Series(ratio, index=self.times, name="sex_ratio")

    def plot(
        self,
        what: str = "abundance",
        *,
        states: Sequence[str] | None = None,
        log: bool | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw ``"abundance"`` or ``"frequencies"`` against time, and return the axes.

        Parameters
        ----------
        states
            The states to draw. By default all; in a model of more than 12, the states of each
            declared stage or union are summed.
        log
            Whether the vertical axis is logarithmic; by default, if the total changes 1,000-fold.
        """
        core = self.model._core
        shares = self._table(self._x[:, :-1])
        if states is not None:
            shares = shares[[state_label(core, state) for state in names_in(states)]]
        elif len(core.states) > 12:
            shares = shares.T.groupby(["+".join(s.nodes) for s in core.states], sort=False).sum().T
        is_abundance = one_of("what", what, ["abundance", "frequencies"]) == "abundance"
        log_scale = self._x[:, -1] if is_abundance else np.zeros(len(self._times))
        sizes = log_scale[np.isfinite(log_scale)]
        if log is None:
            log = bool(sizes.size and np.ptp(sizes) > np.log(1e3))
        if not log and is_abundance:
            self._scaled(self._x[:, :-1])  # refuses numbers that overflow
        return time_series(shares, log_scale, "abundance" if is_abundance else "frequency", log, ax)

    def __repr__(self) -> str:
        return (
            f"<Trajectory of {self.model.name!r}: {len(self.model.states)} states at "
            f"{len(self._times)} times from {self._times[0]:g} to {self._times[-1]:g}>"
        )

    def _table(self, values: Array) -> pd.DataFrame:
        columns = pd.Index(self.model.states, name="state")
        return pd.DataFrame(values, index=self.times, columns=columns, copy=True)

    def _scaled(self, shares: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            numbers = shares * np.exp(self._x[:, -1:])
        if not (fits := np.isfinite(numbers).all(axis=1)).all():
            raise UndefinedError(
                f"the numbers pass 1e308 by time {self._times[np.argmin(fits)]:g}; use "
                "frequencies and log_total, or plot on a logarithmic axis."
            )
        return np.asarray(numbers)


def project(
    model: Model, start: Population, until: float | None, times: Sequence[float] | Array | None
) -> Trajectory:
    """See `Dynamics.project`."""
    n = as_population(model._core, start)
    recorded = _recorded_times(until, times)
    if not n.any():
        return Trajectory(model, recorded, np.tile(np.append(n, -np.inf), (len(recorded), 1)))
    watch = watcher(model, rates=True)
    x = np.array(list(integrate(model._core.system, split(n), model._values, recorded, watch)))
    check_size_limit(model, x[np.argmax(np.abs(x[:, -1]))])
    return Trajectory(model, recorded, x)


def _recorded_times(until: float | None, times: Sequence[float] | Array | None) -> Array:
    if until is not None and finite(until, "until") < 0:
        raise InputError(f"until is {until}, but must not be negative.")
    if times is None:
        if until is None:
            raise InputError("say how far to project: give until= or times=.")
        return np.linspace(0, until, 201 if until else 1)
    if np.ndim(times) != 1 or not len(times):
        raise InputError("times must be a list of one or more numbers.")
    recorded = np.array([finite(time, "a time") for time in times])
    if recorded[0] < 0 or (np.diff(recorded) <= 0).any():
        raise InputError("times must increase, and none may be negative.")
    if until is not None and recorded[-1] > until:
        raise InputError(f"times go on to {recorded[-1]:g}, beyond until={until}.")
    return recorded
