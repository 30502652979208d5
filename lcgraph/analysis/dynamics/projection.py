"""Project a population through time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.census import group_totals, male_fraction, read_grouping
from lcgraph.analysis.dynamics.forcing import Course, Forcing
from lcgraph.analysis.dynamics.motion import (
    check_size_limit,
    entering,
    population_at,
    states_at,
    together,
)
from lcgraph.analysis.frequencies import Frequencies
from lcgraph.analysis.harvest import framed, relative_yield
from lcgraph.analysis.observables import observable, observe
from lcgraph.drawing.plots import expression_label, scatter, time_series
from lcgraph.errors import InputError, LimitError, UndefinedError, located, one_of
from lcgraph.expressions.parsing import Rate
from lcgraph.expressions.tree import finite
from lcgraph.graph.graph import Selection, names_in
from lcgraph.graph.options import items_of, opens_old_pickles
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population, as_population
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import split

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NUMBERS_KEPT = 200_000_000


@opens_old_pickles
@attrs.frozen(eq=False, repr=False)
class Trajectory(Frequencies):
    """A population through time; see `Dynamics.project`. Tables have a row for each time."""

    #: The model projected.
    model: Model
    _times: np.ndarray
    #: Frequencies and log size. An empty population has frequencies 0 and log size −∞.
    _x: Array
    #: The parameters at each time, if they vary.
    _parameters: Array | None = None
    #: The population at each census, where `_x` is that of a later season.
    _census: Array | None = None

    def at(self, season: str) -> Trajectory:
        """Return the population that enters a season, in the step that begins at each time."""
        core, census = core_of(self.model), self._x if self._census is None else self._census
        x = entering(core, census, self._p, core.place_of_season(season))
        if census[-1, -1] > -np.inf and x is not census:  # the last step has not been taken yet
            last = population_at(self.model, census[-1]), np.atleast_2d(self._p)[-1]
            core.population_check(*last, when=f" at step {self._times[-1]}")
        return Trajectory(self.model, self._times, x, self._parameters, census)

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
        return self._table(frequencies_in(self._x))

    @property
    def log_total(self) -> pd.Series:
        """The natural logarithm of the sum over the states, a union counting as one."""
        return pd.Series(self._x[:, -1], index=self.times, name="log_total", copy=True)

    def total(self, stages: Selection | None = None) -> pd.Series:
        """Count the individuals of some stages or sexes (by default all), in unions too."""
        heads = self._x[:, :-1] @ core_of(self.model).census.head_count(stages)
        return pd.Series(self._scaled(heads[:, None])[:, 0], index=self.times, name="total")

    def totals(
        self, by: str | Sequence[str] = "stage", stages: Selection | None = None
    ) -> pd.DataFrame:
        """Count the individuals in groups, as `Equilibrium.totals` does."""
        core = core_of(self.model)
        shares = group_totals(core, self._x[:, :-1], read_grouping(core, by), stages)
        return pd.DataFrame(self._scaled(shares.to_numpy()), self.times, shares.columns)

    def _counted(self) -> tuple[Core, Array]:
        return core_of(self.model), self._x[:, :-1]

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.set_axis(self.times)

    def sex_ratio(self, stages: Selection | None = None) -> pd.Series:
        """Return the fraction of males in some stages, union members counted; NaN while empty."""
        ratio = male_fraction(core_of(self.model), self._x[:, :-1], stages)
        return pd.Series(ratio, index=self.times, name="sex_ratio")

    def evaluate(self, quantity: Rate) -> pd.Series:
        """Compute an expression of the numbers and the parameters, such as ``"m2 / f2"``."""
        core = core_of(self.model)
        values = observe(core, observable(core, quantity), self._x, self._p, sized=True)
        return pd.Series(values, index=self.times, name=str(quantity))

    def harvest_yield(
        self, stages: Selection | None = None, *, season: str | None = None
    ) -> pd.Series:
        """Return the individuals taken from some stages (by default all) per unit of time.

        In discrete time they are those of the step that begins at each time, or of one season.
        """
        core = core_of(self.model)
        x = framed(core, self._x if self._census is None else self._census)
        taken = relative_yield(core, x, self._p, stages, season)
        taken[x[:, -1] == -np.inf] = 0
        numbers = self._scaled(taken[:, None], x[:, -1:])
        return pd.Series(numbers[:, 0], index=self.times, name="harvest_yield")

    def phase_plot(self, x: Rate, y: Rate, *, ax: Axes | None = None) -> Axes:
        """Draw one expression against another, and return the axes.

        For a growing population use shares, such as ``"m2 / total()"``.
        """
        across, up = (self.evaluate(axis).to_numpy() for axis in (x, y))
        x_label, y_label = (expression_label(observable(core_of(self.model), q)) for q in (x, y))
        return scatter(across, up, x_label, y_label, ax, joined=self.model.time == "continuous")

    def plot(
        self,
        what: str = "abundance",
        *,
        by: str | None = None,
        states: Sequence[str] | None = None,
        log: bool | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw ``"abundance"`` or ``"frequencies"`` against time, and return the axes.

        Parameters
        ----------
        by
            ``"stage"``, ``"sex"``, ``"genotype"``, an axis or ``"allele"``: draw the individuals
            (or the copies) in each such group, in place of the states.
        states
            The states, stages or unions to draw. By default all states; in a model of more than
            12, those of each declared stage or union are summed.
        log
            Whether the vertical axis is logarithmic; by default, if the total changes 1,000-fold.
        """
        core = core_of(self.model)
        shares = self._table(self._x[:, :-1].copy())
        is_abundance = one_of("what", what, ["abundance", "frequencies"]) == "abundance"
        if by is not None:
            if states is not None:
                raise InputError("give by= or states=, not both.")
            shares = group_totals(core, self._x[:, :-1], by).set_axis(self.times)
            if not is_abundance:
                shares = self._shares(shares)
            shares.columns = pd.Index(map(str, shares.columns))
        elif states is not None:
            parts = {name: core.census.states_of(name) for name in names_in(states)}
            shares = pd.DataFrame(
                {name: shares.iloc[:, i].sum(axis=1) for name, i in parts.items()}
            )
        elif len(core.states) > 12:
            shares = shares.T.groupby(["+".join(s.nodes) for s in core.states], sort=False).sum().T
        log_scale = self._x[:, -1] if is_abundance else np.zeros(len(self._times))
        sizes = log_scale[np.isfinite(log_scale)]
        if log is None:
            log = bool(sizes.size and np.ptp(sizes) > np.log(1e3))
        if not log and is_abundance:
            self._scaled(self._x[:, :-1])  # refuses numbers that overflow
        quantity = "abundance" if is_abundance else "frequency"
        is_genetic = by in ("genotype", "allele")
        quantity = f"{by} {quantity}" if is_genetic else quantity
        return time_series(shares, log_scale, quantity, log, ax, as_symbols=not is_genetic)

    def __repr__(self) -> str:
        return (
            f"<Trajectory of {self.model.name!r}: {len(self.model.states)} states at "
            f"{len(self._times)} times from {self._times[0]:g} to {self._times[-1]:g}>"
        )

    @property
    def _p(self) -> Array:
        return values_of(self.model) if self._parameters is None else self._parameters

    def _table(self, values: Array) -> pd.DataFrame:
        columns = pd.Index(self.model.states, name="state")
        return pd.DataFrame(values, index=self.times, columns=columns, copy=False)

    def _scaled(self, shares: Array, log_sizes: Array | None = None) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            numbers = shares * np.exp(self._x[:, -1:] if log_sizes is None else log_sizes)
        if not (fits := np.isfinite(numbers).all(axis=1)).all():
            raise UndefinedError(
                f"the numbers pass 1e308 by time {self._times[np.argmin(fits)]:g}; use "
                "frequencies and log_total, or plot on a logarithmic axis."
            )
        return np.asarray(numbers)


def frequencies_in(x: Array) -> Array:
    """Copy the frequencies from an array of states, with NaN where the population is empty."""
    result = x[..., :-1].copy()
    result[~np.isfinite(x[..., -1])] = np.nan
    return result.reshape(-1, result.shape[-1])


def project(
    model: Model,
    start: Population,
    until: float | None,
    times: Sequence[float] | Array | None,
    parameters: Mapping[str, Course] | None,
    introduce: Mapping[float, Population] | None,
) -> Trajectory:
    """See `Dynamics.project`."""
    recorded, forcing = recorded_times(model, until, times), Forcing(model, parameters)
    forcing.check_reach(recorded[-1])
    arrivals = {0.0: as_population(core_of(model), start)}
    with located("introduce"):
        for time, population in items_of("it", introduce):
            if not 0 <= finite(time, "a time") <= recorded[-1]:
                raise InputError(f"the time {time} is outside the projection.")
            if model.time == "discrete" and time % 1:
                raise InputError("in discrete time, times are whole numbers of steps.")
            arrivals[time] = arrivals.get(time, 0) + as_population(core_of(model), population)
    now, parts = np.append(np.zeros(len(model.states)), -np.inf), []
    for first, last in itertools.pairwise([*sorted(arrivals), np.inf]):
        now = together(np.array([now, split(arrivals[first])])) if arrivals[first].any() else now
        kept = recorded[slice(*np.searchsorted(recorded, [first, last]))]
        wanted = kept if last == np.inf else np.append(kept, last)
        if now[-1] == -np.inf and not core_of(model).is_open:
            path = np.tile(now, (len(wanted), 1))
        else:
            path = states_at(model, now, wanted, forcing, first, goes_on=last < np.inf)
            if model.dependence == "density":
                check_size_limit(model, path[np.argmax(np.abs(path[:, -1]))])
        now = path[-1]
        parts.append(path[: len(kept)])
    x = np.vstack(parts) if len(parts) > 1 else parts[0]
    return Trajectory(model, recorded, x, forcing.at(recorded) if parameters else None)


def read_times(until: float | None, times: Sequence[float] | Array | None) -> Array | None:
    """Check the end of a run, and the times to record if there are any."""
    if until is not None and finite(until, "until") < 0:
        raise InputError(f"until is {until}, but must not be negative.")
    if times is None:
        return None
    if np.ndim(times) != 1 or not len(times):
        raise InputError("times must be a list of one or more numbers.")
    recorded = np.array([finite(time, "a time") for time in times])
    if recorded[0] < 0 or (np.diff(recorded) <= 0).any():
        raise InputError("times must increase, and none may be negative.")
    if until is not None and recorded[-1] > until:
        raise InputError(f"times go on to {recorded[-1]:g}, beyond until={until}.")
    return recorded


def recorded_times(
    model: Model, until: float | None, times: Sequence[float] | Array | None
) -> np.ndarray:
    """Return the times that a run is to record."""
    if (given := read_times(until, times)) is not None:
        recorded = given
    elif until is None:
        raise InputError("say how far to project: give until= or times=.")
    elif model.time == "continuous":
        recorded = np.linspace(0, until, 201 if until else 1)
    elif until * len(model.states) > MAX_NUMBERS_KEPT:
        raise LimitError(f"a projection may keep {MAX_NUMBERS_KEPT:,} numbers; choose times=.")
    elif until % 1 == 0:
        return np.arange(int(until) + 1)
    else:
        recorded = np.array([until])
    if model.time == "continuous":
        return recorded
    if (recorded % 1).any():
        raise InputError("in discrete time, times are whole numbers of steps.")
    return recorded.astype(int)
