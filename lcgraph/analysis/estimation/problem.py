"""The residuals of a model against some counts, and the conditions on its parameters."""

import attrs
import casadi as ca
import numpy as np

from lcgraph.analysis.estimation.counts import Counts
from lcgraph.errors import InputError
from lcgraph.expressions.tree import Expression, add
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.derivatives.forecasts import Forecasts
from lcgraph.numerics.evaluation.bridge import times
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel, Mask


@attrs.frozen(eq=False)
class Conditions:
    """The bounds of the model on its parameters, and the user's own `limits`."""

    model: Model
    places: Indices
    limits: Array

    def _kernel(self) -> tuple[Kernel, Array, Array]:
        """Return the function of the bounded values with their slopes, and their two ends."""
        core = core_of(self.model)

        def make() -> tuple[Kernel, Array, Array]:
            bounds = [(b.expression, b.lower, b.upper) for b in core.lowered.bounds]
            for moves in core.graph.transitions_from.values():  # imported survival is not bounded
                if rates := [move.rate for move in moves if move.imported == "survival"]:
                    bounds += [(add(*rates), 0, 1)] * (
                        not core.graph.axes and not core.graph.genome
                    )
            bounds = [b for b in bounds if not b[0].uses_population]
            p, watched = ca.SX.sym("p", len(values_of(self.model))), [b[0] for b in bounds]
            values = ca.vertcat(core.census.scope([]).symbolic(watched, None, p), ca.SX(0))
            ends = np.repeat(
                [*(b[1:] for b in bounds), (0, 0)], [*(e.length for e in watched), 1], 0
            )
            return Kernel([p], [values, ca.vec(ca.jacobian(values, p).T)]), *ends.T  # type: ignore[return-value]

        return core.derived("conditions", make)

    def _full(self, x: Array) -> Array:
        p = np.tile(values_of(self.model), (*x.shape[:-1], 1))
        p[..., self.places] = x[..., : len(self.places)]
        return p

    def margins(self, x: Array) -> tuple[Array, Array]:
        """Return how far each condition that the unknowns affect is from failing, with slopes."""
        (kernel, lower, upper), (low, high) = self._kernel(), self.limits
        values, slopes = kernel(self._full(x))
        G = np.pad(
            slopes.reshape(len(values), -1)[:, self.places],
            ((0, 0), (0, len(x) - len(self.places))),
        )
        g = np.concatenate([values - lower, upper - values, x - low, high - x])
        G = np.nan_to_num(np.vstack([G, -G, np.eye(len(x)), -np.eye(len(x))]))
        kept = (g != np.inf) & G.any(axis=1)
        return np.nan_to_num(g[kept], nan=-1), G[kept]

    def box(self, x: Array) -> Array:
        """Return the range of each unknown that its linear conditions on it alone leave."""
        (g, G), box = self.margins(x), self.limits.copy()
        other = self.margins(x * 0.987 + 1e-9)[1]
        for gap, row, again in zip(g, G, other, strict=True) if G.shape == other.shape else ():
            if np.count_nonzero(row) == 1 and (row == again).all():
                j = int(np.flatnonzero(row)[0])
                edge = float(np.round(x[j] - gap / row[j], 14))
                box[int(row[j] < 0), j] = (min if row[j] < 0 else max)(
                    edge, box[int(row[j] < 0), j]
                )
        return box

    def __call__(self, rows: Array) -> Mask:
        """Mark the rows of parameters that meet all."""
        (kernel, lower, upper), (low, high) = self._kernel(), self.limits[:, : rows.shape[1]]
        values, at_best = (
            kernel(self._full(x))[0] for x in (rows, values_of(self.model)[self.places])
        )
        fits = ((lower - 1e-12 <= values) & (values <= upper + 1e-12)) | (values == at_best)
        return np.asarray(fits.all(axis=1) & ((low <= rows) & (rows <= high)).all(axis=1))


class Problem:
    """The unknowns are the parameters at some places, and then any starts that are fitted."""

    def __init__(
        self, model: Model, counts: Counts, places: Indices, scale: str, fits_starts: bool
    ) -> None:
        core, stretches = core_of(model), counts.stretches
        self._core, self._places, self._scale, self._stretches = core, places, scale, stretches
        self._size, self._extra = len(core.states), len(core.states) * fits_starts
        self._forecasts, self._observe = core.derived(
            ("forecasts", *places.tolist(), fits_starts, *counts.quantities),
            lambda: self._compiled(counts.quantities),
        )
        self.first_guess = np.concatenate(
            [values_of(model)[places], *(s.start for s in stretches if fits_starts)]
        )
        self._last: tuple[bytes, tuple[Array, Array]] | None = None
        #: Every count, stretch after stretch; and those that give a residual.
        self.observed = np.concatenate([s.counts for s in stretches])
        self.is_used = ~np.isnan(self.observed)
        predicted, slopes = self.predicted(self.first_guess)
        # A zero that the model gives whatever its parameters says nothing.
        self.is_used &= ~(
            (self.observed == 0) & (np.abs(predicted) + np.abs(slopes).sum(axis=2) < 1e-100)
        )
        lowest = self.observed[self.is_used].min(initial=1)
        if (scale == "log" and lowest <= 0) or (scale == "sqrt" and lowest < 0):
            mend = '"sqrt"' if lowest == 0 else '"linear"'
            raise InputError(f"a count of {lowest:g} has no place on this scale; use scale={mend}.")

    def _compiled(self, quantities: list[Expression]) -> tuple[Forecasts, Kernel]:
        forecasts, scope = (
            Forecasts(self._core.law, self._places, self._extra),
            self._core.census.scope(quantities),
        )
        values = scope.symbolic(quantities, times(scope.weights, forecasts.n), forecasts.p)
        return forecasts, forecasts.kernel(values)

    def predicted(self, x: Array) -> tuple[Array, Array]:
        """Return what the model gives for each count, with its slopes; NaN where a rate fails."""
        stretches, size, count = self._stretches, self._size, len(self._places)
        z: Array = np.zeros((len(stretches), 1 + count + self._extra, size))
        z[:, 0] = x[count:].reshape(-1, size) if self._extra else [s.start for s in stretches]
        z[:, 1 + count :] = np.eye(size)[: self._extra]
        z, lengths = z.reshape(len(z), -1), np.array([len(s.counts) for s in stretches])
        firsts, width = np.cumsum(lengths) - lengths, self.observed.shape[1]
        found = np.empty((len(self.observed), 1 + count + self._extra, width))
        p, spans = (
            np.concatenate(part)
            for part in zip(*((s.parameters, np.diff(s.times)) for s in stretches), strict=True)
        )
        p[:, self._places] = x[:count]
        for k in range(lengths.max()):
            rows = firsts[going := lengths > k] + k
            is_valid = self._core.population_check.holds(
                np.maximum(z[going, :size], 0), p[rows]
            ).all()
            z[going] = self._forecasts(z[going], p[rows], spans[rows]) if is_valid else np.nan
            found[rows] = self._observe(z[going], p[rows])[0].reshape(len(rows), -1, width)
        slopes = np.zeros((*self.observed.shape, len(x)))
        slopes[..., :count] = found[:, 1 : 1 + count].transpose(0, 2, 1)
        for k, (first, length) in enumerate(
            zip(firsts, lengths, strict=True) if self._extra else ()
        ):
            own = slice(first, first + length)
            slopes[own, :, count + k * size :][..., :size] = found[own, 1 + count :].transpose(
                0, 2, 1
            )
        return found[:, 0], slopes

    def _scaled(self, values: Array) -> tuple[Array, Array]:
        if self._scale == "linear":
            return values, np.ones_like(values)
        values = np.maximum(values, 1e-300)
        return (
            (np.log(values), 1 / values)
            if self._scale == "log"
            else (values**0.5, 0.5 / values**0.5)
        )

    def residuals(self, x: Array) -> tuple[Array, Array]:
        """Return the predicted less the observed on the scale, with their Jacobian."""
        if self._last is None or self._last[0] != x.tobytes():
            predicted, slopes = (each[self.is_used] for each in self.predicted(x))
            values, factors = self._scaled(predicted)
            r, J = values - self._scaled(self.observed[self.is_used])[0], slopes * factors[:, None]
            self._last = x.tobytes(), (r if np.isfinite(J).all() else r * np.nan, J)
        return self._last[1]
