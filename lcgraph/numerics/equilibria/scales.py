"""The numbers of individuals at which the rates of a model change their behaviour."""

import casadi as ca
import numpy as np

from lcgraph.expressions.vectors import entries_of
from lcgraph.numerics.equilibria.newton import LOG_SIZE_ESCAPE
from lcgraph.numerics.evaluation.kernel import Array, Kernel
from lcgraph.numerics.evaluation.law import LawOfMotion

_LOG_COUNTS = np.arange(-LOG_SIZE_ESCAPE, LOG_SIZE_ESCAPE, 0.25)
_NUMBERS_AT_ONCE = 2**20
_MOST_ENTRIES = 64


class Scales:
    """Finds the range of log counts outside which each rate, and their sum, is a power law.

    Features such as a half-saturation constant or a narrow peak all lie within that range, so a
    search takes short steps there and long ones elsewhere. It moves with the model's units.
    """

    def __init__(self, law: LawOfMotion) -> None:
        scope, entry = law.scope, entries_of()
        # Of a rate with very many entries, an even sample has to serve.
        places = (np.linspace(0, r.length - 1, min(r.length, _MOST_ENTRIES)) for r in law.rates)
        pairs = zip(law.rates, places, strict=True)
        sample = list(dict.fromkeys(entry(rate, round(i)) for rate, some in pairs for i in some))
        fed = {
            k for phase in law.phases if phase.arrivals for k in law.owners[phase.arrivals.rates]
        }
        numbers = {law.rates[k] for k in fed}
        count, p = ca.SX.sym("count"), ca.SX.sym("p", len(scope.parameters))
        # Unequal counts keep a difference of two from vanishing.
        sums = count * np.geomspace(0.9, 1.1, len(scope.sums))
        varying, constant = (
            ca.fabs(scope.symbolic(rates, sums, p))
            for rates in (
                [rate for rate in sample if rate.uses_population],
                [rate for rate in sample[1:] if not rate.uses_population and rate not in numbers],
            )
        )
        # What arrives counts as a rate per individual.
        if fed:
            amounts = scope.symbolic([law.rates[k] for k in sorted(fed)], sums, p)
            varying = ca.vertcat(varying, ca.sum1(ca.fabs(amounts)) / count)
        # In discrete time, the population must be matched by the rates as well.
        base = ca.sum1(constant) + law.discrete
        self._width = varying.numel() + 1
        self._rates = Kernel([count, p], [varying, ca.sum1(varying) + base])
        self._constants = Kernel([p], [constant, ca.SX.ones(int(law.discrete))])

    def __call__(self, p: Array) -> Array:
        """Return the lowest and the highest log count, as columns with a row for each of p."""
        step = 1 + _NUMBERS_AT_ONCE // (len(_LOG_COUNTS) * (self._width + p.shape[1]))
        return np.vstack([self._ranges(p[i : i + step]) for i in range(0, len(p), step)])

    def _ranges(self, p: Array) -> Array:
        counts = np.tile(np.exp(_LOG_COUNTS), len(p))[:, None]
        rates = np.hstack(self._rates(counts, np.repeat(p, len(_LOG_COUNTS), axis=0)))
        rates = np.where(np.isfinite(rates), rates, 0).reshape(len(p), len(_LOG_COUNTS), -1)
        constants = np.hstack(self._constants(p))
        least = np.where(constants > 0, constants, np.inf).min(axis=1, initial=np.inf)
        least = np.where(np.isfinite(least), least, rates[:, :, -1].min(axis=1))
        matters = rates > 1e-7 * np.minimum(rates.max(axis=1), least[:, None])[:, None]
        bends = np.abs(np.diff(np.log(rates + 1e-300), 2, axis=1)) > 0.004
        bends &= matters[:, :-2] | matters[:, 1:-1] | matters[:, 2:]
        marks = np.asarray(bends.any(axis=2))
        ends = marks.argmax(axis=1), marks.shape[1] + 1 - marks[:, ::-1].argmax(axis=1)
        return np.where(marks.any(axis=1, keepdims=True), _LOG_COUNTS[np.column_stack(ends)], 0)
