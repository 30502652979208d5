"""Exact results for a finite population whose members live independently.

References
----------
Athreya, K. B. and Ney, P. E. (1972). Branching Processes, chapter 5.
Engen, S., Lande, R., Sæther, B.-E. and Weimerskirch, H. (2005). Mathematical Biosciences 195,
210-227, for the demographic variance.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.analysis.dynamics.projection import recorded_times
from lcgraph.analysis.simulation.descendants import of_events, of_phases
from lcgraph.compilers.draws.plan import plan_of
from lcgraph.errors import ConvergenceError, LimitError, UndefinedError
from lcgraph.graph.graph import Selection
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.model.population import Population, as_whole_start
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.spectra.linear import factorize, reachable
from lcgraph.numerics.spectra.perron import class_roots, leading_vectors


class Branching:
    """A linear model as a branching process: the exact counterpart of its `Simulation`.

    Examples
    --------
    >>> import lcgraph as lg
    >>> cycle = lg.LifeCycle()
    >>> _ = cycle.stage("x", mortality=0.8), cycle.birth("x", "x", 1)
    >>> round(lg.Branching(lg.compile(cycle)).extinction_probability({"x": 3}), 12)
    0.512
    """

    def __init__(self, model: Model) -> None:
        self._model, core = checked_model(model), core_of(model)
        if model.dependence != "linear" or core.graph.unions:
            raise UndefinedError(
                "a branching process needs lives that are independent, without matings, crowding, "
                "quotas or immigration. Use Simulation."
            )
        if core.has_flows:
            raise UndefinedError("use the continuous model, not the one that is run in seasons.")
        plan, self._is_rate = plan_of(core), not core.discrete
        rates = plan.values([np.ones(len(core.states))] * len(plan.rates), values_of(model))
        #: The last phase comes first, since all that follows is worked backwards.
        self._phases = [of_events(plan, rates)] if self._is_rate else of_phases(plan, rates)[::-1]
        #: What is lost from each state as it has its descendants.
        self._loss = self._phases[0].weights.sum(axis=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Branching, (self._model,)

    @property
    def model(self) -> Model:
        """The model analysed."""
        return self._model

    def _lasting(self, u: Array) -> Array:
        for phase in self._phases:
            u = phase.lasting(u)
        return u

    def _moved(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        for phase in self._phases:
            variance = phase.mean @ variance + phase.spread(mean, self._is_rate)
            mean = phase.mean @ mean
        return mean, variance

    def _slopes(self, u: Array) -> sparse.csr_array:
        J = sparse.eye_array(len(u), format="csr")
        for phase in self._phases:
            J, u = phase.slopes(u) @ J, phase.lasting(u)
        return J

    @cached_property
    def _mean(self) -> sparse.csr_array:
        return self._slopes(np.zeros(len(self._loss)))

    def _certain(self) -> Mask:
        """Mark the states whose lines cannot end."""
        marks, is_still = np.ones(len(self._loss), dtype=bool), self._loss == 0
        while True:
            kept = (
                marks & (self._lasting(marks.astype(float)) >= self._loss * (1 - 1e-15)) | is_still
            )
            if (kept == marks).all():
                return marks
            marks = kept

    @cached_property
    def _for_ever(self) -> Array:
        """The chance that the line of each state lasts. Newton's method falls to it from 1."""
        certain, loss = self._certain(), np.where(self._loss > 0, self._loss, 1)
        classes, roots = class_roots(sparse.diags_array(1 / loss) @ self._mean)
        hopeful = certain | (roots > 1 + 1e-13)[classes]
        u = (reachable(self._mean, hopeful) if hopeful.any() else hopeful).astype(float)
        free = np.flatnonzero((u > 0) & ~certain)
        for _ in range(200 if len(free) else 0):
            J = (sparse.diags_array(loss) - self._slopes(u)).tocsr()[free][:, free]
            gap = (self._lasting(u) - loss * u)[free]
            u[free] = np.clip(u[free] + factorize(J)[0](gap), 0, 1)
            if (np.abs(gap) <= 4e-15 * (loss * u)[free]).all():
                return u
        if len(free):
            raise ConvergenceError("the chance of extinction did not converge.")
        return u

    def extinction_probability(self, start: Population, until: float | None = None) -> float:
        """Return the chance that nobody is left by a time, or ever."""
        n = as_whole_start(core_of(self._model), start)
        if until is None:
            u = self._for_ever
        else:
            times = recorded_times(self._model, until, [until])
            u = self._path(self._lasting, np.ones(len(n)), times)[-1]
        with np.errstate(divide="ignore"):
            return float(np.exp(np.log1p(-np.clip(u[n > 0], 0, 1)) @ n[n > 0]))

    def moments(
        self, start: Population, until: float, stages: Selection | None = None
    ) -> pd.DataFrame:
        """Return by time the ``mean`` and ``variance`` of the number in some stages, or in all."""
        core, times = core_of(self._model), recorded_times(self._model, until, None)
        n, heads = as_whole_start(core, start), core.census.head_count(stages)
        both = np.append(heads, np.zeros(len(n)))
        path = self._path(lambda x: np.concatenate(self._moved(*np.split(x, 2))), both, times)
        values = path.reshape(len(times), 2, -1) @ n
        return pd.DataFrame(values, pd.Index(times, name="time"), ["mean", "variance"])

    def _path(self, step: Callable[[Array], Array], x: Array, times: np.ndarray) -> Array:
        """Work a vector, or two end to end, back from the end of a run to each length of it."""
        from scipy.integrate import solve_ivp

        def checked(x: Array) -> Array:
            if not x.max() < 1e150:
                raise LimitError("the variance passes 1e150; stop sooner.")
            return step(x)

        if self._is_rate and times[-1] > 0:
            loss, span = np.resize(self._loss, len(x)), (0, times[-1])
            options = {"t_eval": times, "rtol": 1e-12, "atol": 1e-40}
            found = solve_ivp(lambda _, x: checked(x) - loss * x, span, x, "LSODA", **options)
            if not found.success:
                raise ConvergenceError(f"the integration failed: {found.message}")
            return np.asarray(np.maximum(found.y.T, 0))
        path, now = [], 0
        for time in times.astype(int).tolist():
            for _ in range(time - now):
                x = checked(x)
            path.append(x)
            now = time
        return np.array(path)

    @property
    def demographic_variance(self) -> float:
        """The variance of the reproductive value that one individual leaves, per step or time.

        It is the mean over the stable structure w, with v·w = 1, and is not divided by λ².
        """
        matrix = self._mean - sparse.diags_array(self._loss * self._is_rate)
        _, w, v = leading_vectors(matrix.T)
        return float(w @ self._moved(v, np.zeros(len(v)))[1])

    def __repr__(self) -> str:
        return f"<Branching of {self._model.name!r}>"
