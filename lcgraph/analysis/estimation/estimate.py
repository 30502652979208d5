"""A model whose parameters are uncertain."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.sweeps.outputs import Output
from lcgraph.analysis.sweeps.sweep import sweep
from lcgraph.drawing.estimates import fit_figure, parameter_figure
from lcgraph.errors import InputError, UndefinedError, listing, located, warn
from lcgraph.expressions.tree import finite
from lcgraph.graph.options import whole_number
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array, Mask

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Draws so many rows of the estimated parameters.
Sampler = Callable[[np.random.Generator, int], Array]


@attrs.frozen
class Bell:
    """Student's law about some estimates, or the normal, cut to where it is valid."""

    mean: Array
    covariance: Array
    freedom: float
    is_valid: Callable[[Array], Mask]

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        """Draw, and reject what is not valid."""
        scale = np.sqrt(np.diag(self.covariance))
        unit = np.where(scale > 0, scale, 1)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(unit, unit))
        root, kept = vectors * np.sqrt(np.maximum(values, 0)) * scale[:, None], []
        for _ in range(100):
            z = rng.normal(size=(max(count, 200), len(scale))) @ root.T
            if self.freedom < np.inf:
                z /= np.sqrt(rng.chisquare(self.freedom, (len(z), 1)) / self.freedom)
            kept.append((self.mean + z)[self.is_valid(self.mean + z)])
            if sum(map(len, kept)) >= count:
                return np.concatenate(kept)[:count]
        return self._by_slices(rng, count, root)

    def _by_slices(self, rng: np.random.Generator, count: int, root: Array) -> Array:
        """Draw where little is valid, by elliptical slice sampling (Murray et al. 2010)."""
        y = np.zeros((count, len(root)))
        for _ in range(300):
            squares = np.sum((y @ np.linalg.pinv(root).T) ** 2, axis=1)
            other = rng.normal(size=y.shape) @ root.T
            if self.freedom < np.inf:  # Student's law is a mixture of normal ones
                mixing = rng.chisquare(self.freedom + len(root), count)
                other *= np.sqrt((self.freedom + squares) / mixing)[:, None]
            rows, angle = np.arange(count), rng.uniform(0, 2 * np.pi, count)
            low, high = angle - 2 * np.pi, angle
            for _ in range(30):
                trial = y[rows] * np.cos(angle)[:, None] + other[rows] * np.sin(angle)[:, None]
                fits = self.is_valid(self.mean + trial)
                y[rows[fits]] = trial[fits]
                if fits.all():
                    break
                low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
                rows, low, high = rows[~fits], low[~fits], high[~fits]
                angle = rng.uniform(low, high)
        if not y.any(axis=1).all():
            raise UndefinedError("the bounds of the model leave no room for a draw.")
        return self.mean + y


@attrs.frozen
class _Allowed:
    model: Model
    places: list[int]

    def __call__(self, rows: Array) -> Mask:
        p = np.tile(values_of(self.model), (len(rows), 1))
        p[:, self.places] = rows
        return core_of(self.model).parameter_check.holds(p)


class Estimate:
    """A model with the uncertainty of its parameters, as `estimate` and `fit` give it.

    Parameters
    ----------
    parameters
        To make one from published values: a table with the columns ``estimate`` and
        ``standard_error``, as from ``read_parameters(path, errors=True)``. Their draws are normal
        and independent, without those that break a bound of the model.
    """

    def __init__(self, model: Model, parameters: pd.DataFrame) -> None:
        if not {"estimate", "standard_error"} <= set(getattr(parameters, "columns", ())):
            raise InputError("give a table with the columns 'estimate' and 'standard_error'.")
        model = checked_model(model).with_parameters(parameters.estimate)
        with located("standard_error"):
            errors = np.array([finite(error, "each") for error in parameters.standard_error])
            if (errors < 0).any():
                raise InputError("none may be negative.")
        names, covariance = list(parameters.index), np.diag(errors**2)
        places = list(map(core_of(model).place_of, names))
        law = Bell(values_of(model)[places], covariance, np.inf, _Allowed(model, places))
        self._fill(model, names, covariance, law)

    def _fill(
        self,
        model: Model,
        names: list[str],
        covariance: Array,
        sampler: Sampler,
        residuals: pd.DataFrame | None = None,
    ) -> Estimate:
        self._model, self._names = model, pd.Index(names, name="parameter")
        self._covariance, self._sampler, self._residuals = covariance, sampler, residuals
        return self

    @property
    def model(self) -> Model:
        """The model at the estimates."""
        return self._model

    @property
    def parameters(self) -> pd.DataFrame:
        """The ``estimate`` and ``standard_error`` of each."""
        values = [self._model.parameters[name] for name in self._names]
        errors = np.sqrt(np.diag(self._covariance))
        return pd.DataFrame({"estimate": values, "standard_error": errors}, self._names)

    @property
    def covariance(self) -> pd.DataFrame:
        """That of the estimates."""
        return pd.DataFrame(self._covariance, self._names, self._names, copy=True)

    @property
    def residuals(self) -> pd.DataFrame:
        """For a `fit`: each count ``observed`` and ``predicted``, and its scaled ``residual``."""
        if self._residuals is None:
            raise UndefinedError("only a fit to counts has residuals.")
        return self._residuals.copy()

    def draws(self, n: int = 1000, *, seed: int = 0) -> pd.DataFrame:
        """Draw sets of plausible parameters: a table for `sweep` and for `Simulation.run`."""
        if (unknown := ~np.isfinite(np.diag(self._covariance))).any():
            raise UndefinedError(f"the data do not determine {listing(self._names[unknown])}.")
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        rows = self._sampler(rng, whole_number("n", n))
        return pd.DataFrame(rows, pd.RangeIndex(n, name="draw"), list(self._names))

    def interval(
        self,
        output: Output = "growth_rate",
        n: int = 1000,
        *,
        confidence: float = 0.95,
        seed: int = 0,
        executor: Executor | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Return the ``estimate`` of an output, its ``low`` and ``high`` limits, and its error.

        The limits are percentiles over n `draws`. The output is any that `sweep` takes, so it may
        be a function of the model, such as its elasticities or its risk of extinction. One with
        several numbers gives a row for each.
        """
        if not 0 < finite(confidence, "confidence") < 1:
            raise InputError(f"confidence must lie between 0 and 1, not {confidence}.")
        table = pd.concat([self.parameters.estimate.to_frame().T, self.draws(n, seed=seed)])
        # The resamples of a small table repeat.
        distinct, places = np.unique(table.to_numpy(), axis=0, return_inverse=True)
        points = pd.DataFrame(distinct, columns=list(self._names))
        found = sweep(self._model, points, {"#": output}, executor=executor).isel(
            point=places.ravel()
        )
        status, values = found.status.values, found["#"]
        if status[0] != "ok":
            raise UndefinedError(f"the output fails at the estimates, with {status[0]}")
        if values.dtype == object:
            raise InputError("an interval needs an output of numbers.")
        if (failed := status != "ok").any():
            warn(
                f"{failed.sum()} of {n} draws gave no value, so the interval is only of the "
                f"others. The first: {status[failed][0]}"
            )
        rows, tail = (
            values.values[1:][~failed[1:]].reshape(-1, values[0].size),
            (1 - confidence) / 2,
        )
        if len(rows) < 2:
            raise UndefinedError("fewer than two draws gave a value.")
        low, high = np.quantile(rows, [tail, 1 - tail], axis=0)
        columns = values.values[0].ravel(), low, high, rows.std(axis=0, ddof=1)
        result = pd.DataFrame(
            dict(zip(["estimate", "low", "high", "standard_error"], columns, strict=True))
        )
        if values.ndim == 1:
            return result.iloc[0].rename(getattr(output, "__name__", str(output)))
        index = values[0].to_series().index
        return result.set_axis(index.set_names([None if "#" in n else n for n in index.names]))

    def plot(self) -> Figure:
        """Draw a fit beside its residuals; or else each parameter with two standard errors."""
        if self._residuals is None:
            return parameter_figure(self.parameters)
        return fit_figure(self._residuals)

    def __repr__(self) -> str:
        table = self.parameters.rename_axis(None).to_string(
            float_format="{:.6g}".format, max_rows=30
        )
        return f"Estimate of {self._model.name!r}\n{table}"


def assembled(*parts: Any) -> Estimate:
    """Make an estimate from what `Estimate._fill` takes."""
    return Estimate.__new__(Estimate)._fill(*parts)
