"""Derivatives of a projection by the parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.motion import states_at
from lcgraph.analysis.dynamics.projection import project
from lcgraph.analysis.sensitivity.quantities import Quantity, kink_function, state_function
from lcgraph.analysis.sensitivity.variables import Variables, parameter_variables
from lcgraph.errors import InputError, LimitError, UndefinedError, listing
from lcgraph.expressions.parsing import Rate
from lcgraph.graph.graph import Selection
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.derivatives.kinks import kink_error, parted, tied
from lcgraph.numerics.derivatives.tangents import Along, tangents
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import split

MAX_NUMBERS = 50_000_000


class TransientSensitivity:
    """Exact derivatives of a projection from a fixed start, at each of its times.

    Parameters
    ----------
    start, until, times
        As in `Dynamics.project`.
    of
        ``"abundance"``, ``"frequencies"``, ``"sex_ratio"``, ``"harvest_yield"``, or an expression
        such as ``"total()"``.
    stages
        Those that a sex ratio or a yield is taken over.

    Examples
    --------
    >>> import lcgraph as lg
    >>> model = lg.compile(lg.catalog.seasonal_pairs())
    >>> transient = lg.TransientSensitivity(model, {"u": 10}, until=1, of="m1")
    >>> float(transient.elasticity().loc[1, "L"].round(9))
    1.0
    """

    def __init__(
        self,
        model: Model,
        start: Population,
        until: float | None = None,
        *,
        times: Sequence[float] | Array | None = None,
        of: Rate = "abundance",
        stages: Selection | None = None,
    ) -> None:
        self._model, core = checked_model(model), core_of(model)
        names = "abundance", "frequencies", "sex_ratio", "harvest_yield"
        self._quantity, self._name = Quantity.of(core, of, stages, names), str(of)
        self._start = split(as_start(core, start))
        self._trajectory = project(model, start, until, times, None, None)

    @cached_property
    def _path(self) -> tuple[np.ndarray, Array]:
        """The times at which derivatives are needed, every step if discrete, and the states."""
        times = self._trajectory._times
        if self._model.time == "continuous":
            return times, self._trajectory._x
        steps = np.arange(times[-1] + 1)
        return steps, states_at(self._model, self._start, steps)

    def _derivatives(self, variables: Variables) -> tuple[Array, Array]:
        """Return the values (time, entry) and their slopes (time, entry, parameter)."""
        core, p, chosen = core_of(self._model), values_of(self._model), variables.chosen
        if not len(chosen):
            raise InputError("name one or more parameters.")
        recorded = self._trajectory._times
        count = recorded[-1] + 1 if core.discrete else len(recorded)
        if count * len(self._start) * len(chosen) > MAX_NUMBERS:
            raise LimitError(
                f"the derivatives would pass {MAX_NUMBERS:,} numbers; name fewer parameters."
            )
        times, path = self._path
        if not np.isfinite(path).all():
            raise UndefinedError("the population dies out on the way; stop the projection before.")
        kinks, parts = kink_function(core, self._quantity, True)
        met = [i for i in range(len(times)) if kinks and tied(parts(path[i], p).full()).any()]
        # In continuous time only a tie that lasts can matter, not one at the start.
        if not core.discrete and met and times[met[-1]] > 0:
            kink = kinks[np.argmax(tied(parts(path[met[-1]], p).full()))]
            raise kink_error(kink, "of this projection")
        moves = tangents(core.law, self._start, p, chosen, times, path)
        if core.discrete and met:
            for i, *found in zip(met, *Along(parts)(path[met], p, chosen, moves[met]), strict=True):
                if (left := parted(*found)).any():
                    which = f"by {listing(variables.labels[left.any(axis=0)])} at time {times[i]}"
                    raise kink_error(kinks[np.argmax(left.any(axis=1))], which)
        kept = np.searchsorted(times, recorded)
        values, slopes = Along(state_function(core, self._quantity, True))(
            path[kept], p, chosen, moves[kept]
        )
        if not np.isfinite(slopes).all():
            raise UndefinedError(
                f"{self._name} has no finite derivative at some time. If the numbers overflow, "
                'ask for "frequencies" or a ratio.'
            )
        least = 1e-90 * np.exp(np.minimum(path[kept, -1:], 0))
        return np.where(np.abs(values) > least, values, 0), slopes

    def _table(self, values: Array, variables: Variables) -> pd.DataFrame:
        index = self._trajectory.times
        if self._quantity.is_by_state:
            index = pd.MultiIndex.from_product([index, self._model.states], names=["time", "state"])
        return pd.DataFrame(values.reshape(len(index), -1), index=index, columns=variables.labels)

    def gradient(self, wrt: str | Sequence[str] = "parameters") -> pd.DataFrame:
        """Return a row for each time (and state), and a column for all or the named parameters."""
        variables = parameter_variables(self._model, wrt)
        return self._table(self._derivatives(variables)[1], variables)

    def elasticity(self, wrt: str | Sequence[str] = "parameters") -> pd.DataFrame:
        """Return the `gradient` as relative changes; NaN while the quantity is zero."""
        variables = parameter_variables(self._model, wrt)
        values, slopes = self._derivatives(variables)
        return self._table(
            slopes * variables.scales / np.where(values, values, np.nan)[..., None], variables
        )

    def __repr__(self) -> str:
        return f"<TransientSensitivity of {self._name} in {self._model.name!r}>"
