"""How far a linear model strays from its long-run growth before it settles."""

from collections import deque
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from lcgraph.analysis.census import by_state
from lcgraph.analysis.life_history.split import Split
from lcgraph.errors import ConvergenceError, UndefinedError
from lcgraph.model.model import Model, checked_model, core_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.spectra.perron import leading_eigenvalue, leading_vectors, period
from lcgraph.numerics.spectra.powers import late_maximum

_FEW_STEPS, _MOST_STEPS = 2_000, 1_000_000


class Transients:
    """Indices of the transient dynamics of a linear model.

    Each compares a population of size 1 with one at the stable structure. With a `start` a method
    returns a number. Without, it returns a Series with the value for a start in each single stage;
    its largest and smallest values are the bounds for all starts.

    Examples
    --------
    >>> import lcgraph as lg
    >>> transients = lg.Transients(lg.compile(lg.from_matrix("0 3; .5 .5")))
    >>> transients.reactivity().round(4).tolist(), round(transients.inertia([1, 1]), 4)
    ([0.3333, 2.3333], 1.2)
    """

    def __init__(self, model: Model) -> None:
        self._model = checked_model(model)
        if model.dependence != "linear":
            raise UndefinedError("transient indices are for linear models; project this one.")
        self._discrete, matrices = model.time == "discrete", model.matrices()
        self._A, self._sparse = matrices.A.to_numpy(), matrices.sparse()

    @property
    def model(self) -> Model:
        """The model analysed."""
        return self._model

    @cached_property
    def _standard(self) -> Array:
        """The matrix with its long-run growth taken out."""
        growth = leading_eigenvalue(self._sparse)
        if not self._discrete:
            return np.asarray(self._A - growth * np.eye(len(self._A)))
        if growth <= 0:
            raise UndefinedError("the growth rate is zero, so there is nothing to compare with.")
        return np.asarray(self._A / growth)

    def _starts(self, start: Population | None) -> Array:
        """Return starts of size 1, one in each column."""
        if start is None:
            return np.eye(len(self._A))
        n = as_start(core_of(self._model), start)
        return np.asarray(n[:, None] / n.sum())

    def _result(self, values: Array, start: Population | None, name: str) -> float | pd.Series:
        return by_state(core_of(self._model), values, name) if start is None else float(values[0])

    def reactivity(self, start: Population | None = None) -> float | pd.Series:
        """Return the relative size after one step; in continuous time, its first rate of change."""
        return self._result(self._standard.sum(axis=0) @ self._starts(start), start, "reactivity")

    def maximal_amplification(self, start: Population | None = None) -> float | pd.Series:
        """Return the largest relative size that is ever reached, which is at least 1."""
        return self._result(self._extreme(self._starts(start), 1), start, "maximal_amplification")

    def maximal_attenuation(self, start: Population | None = None) -> float | pd.Series:
        """Return the smallest relative size that is ever reached, which is at most 1."""
        return self._result(self._extreme(self._starts(start), -1), start, "maximal_attenuation")

    def _settling_values(self, A: Array) -> Array:
        """Return the reproductive values of a matrix whose structure settles."""
        _, _, v = leading_vectors(A)
        if self._discrete and (steps := period(sparse.csr_array(A))) > 1:
            raise UndefinedError(
                f"the model is imprimitive: it cycles with period {steps} for ever."
            )
        return v

    def inertia(self, start: Population | None = None) -> float | pd.Series:
        """Return the relative size in the long run."""
        return self._result(
            self._settling_values(self._standard) @ self._starts(start), start, "inertia"
        )

    def keyfitz_distance(self, start: Population | None = None) -> float | pd.Series:
        """Return half the summed differences from the stable structure, between 0 and 1."""
        gaps = self._starts(start) - leading_vectors(self._A)[1][:, None]
        return self._result(np.abs(gaps).sum(axis=0) / 2, start, "keyfitz_distance")

    def momentum(self, start: Population | None = None) -> float:
        """Return the final size over the present one, if fertility is at once divided by R0.

        The start is by default the stable structure under the present fertility.
        """
        chain = Split(self._model, core_of(self._model), np.zeros(len(self._A))).chain
        chain.generation_time(leading_eigenvalue(self._sparse))  # there must be births to change
        v = self._settling_values((chain.S + chain.F / chain.net_reproductive_rate).toarray())
        return float(
            v @ (leading_vectors(self._A)[1] if start is None else self._starts(start)[:, 0])
        )

    def _extreme(self, starts: Array, sign: int) -> Array:
        """Follow the relative sizes until they settle or repeat, and return the most extreme."""
        standard = self._standard
        leading_vectors(standard)  # with a repeated eigenvalue they may grow without bound
        if not self._discrete:
            return self._continuous_extreme(starts, sign)
        steps = period(self._sparse)
        recent, best = deque([np.ones(len(standard))], steps), np.full(starts.shape[1], float(sign))
        for time in range(_MOST_STEPS):
            sizes = recent[-1] @ standard
            best = np.maximum(best, sign * sizes @ starts)
            if (
                len(recent) == steps
                and np.abs(sizes - recent[0]).max() <= 1e-14 * steps * sizes.max()
            ):
                break
            recent.append(sizes)
            is_long = time == _FEW_STEPS + 4 * steps
            if is_long and (late := late_maximum(standard, sign * sizes, starts, best)) is not None:
                best = late
                break
        else:
            raise ConvergenceError(f"the transient has not ended after {_MOST_STEPS:,} steps.")
        return np.asarray(np.where(np.abs(best) > 1e-11 * sizes.max(), sign * best, 0))

    def _continuous_extreme(self, starts: Array, sign: int) -> Array:
        from scipy.optimize import minimize_scalar

        standard, (_, _, v) = self._standard, leading_vectors(self._standard)
        values = np.linalg.eigvals(standard)
        # A step must be short beside every mode that has not yet died away.
        step, time, path, times = 0.0, 0.0, [np.ones(len(v))], [0.0]
        while np.abs(path[-1] - v).max() > 1e-12 * v.max():
            fastest = np.sort(np.abs(values[values.real * time > -40]))[1:].max(initial=0)
            if not fastest:
                break
            if len(path) * len(v) > 10 * _MOST_STEPS:
                raise ConvergenceError("the transient oscillates for too long to be followed.")
            if 0.05 / fastest > 2 * step:
                step = 0.05 / fastest
                advance = linalg.expm(standard * step)
            path.append(path[-1] @ advance)
            times.append(time := time + step)
        sizes = sign * np.array([*path, v]) @ starts
        best = sizes.max(axis=0)
        for column, i in enumerate(np.argmax(sizes[:-1], axis=0)):
            low, high = max(i - 1, 0), min(i + 1, len(path) - 1)

            def loss(t: float, row: Array = path[low], n: Array = starts[:, column]) -> float:
                return -sign * float(row @ linalg.expm(standard * t) @ n)

            span = times[high] - times[low]
            found = minimize_scalar(loss, bounds=(0, span), options={"xatol": 1e-8 * span})
            best[column] = max(best[column], -found.fun)
        return np.asarray(sign * best)

    def __repr__(self) -> str:
        return f"<Transients of {self._model.name!r}>"
