"""The growth of a population in an environment that is drawn anew at each step."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.analysis.covariance import covariance_factor
from lcgraph.analysis.environments.environment import Environment
from lcgraph.analysis.environments.noise import (
    FromSet,
    Noise,
    OfEntries,
    OfEnvironment,
    OfParameters,
)
from lcgraph.analysis.environments.sets import as_model, read_models
from lcgraph.errors import InputError, UndefinedError, located, one_of, unknown, warn
from lcgraph.expressions.tree import finite
from lcgraph.graph.options import whole_number
from lcgraph.model.matrices import square_table
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.spectra.perron import leading_vectors, period

_BATCHES = 50


@attrs.frozen(kw_only=True)
class SimulatedGrowth:
    """An estimate of the stochastic growth rate; see `StochasticGrowth.simulate`."""

    #: The mean logarithm of the growth per step.
    log_growth_rate: float
    #: Its standard error.
    standard_error: float
    #: The ends of the confidence interval.
    interval: tuple[float, float]


class _Expansion(NamedTuple):
    mean: Array
    changes: Array
    growth: float
    w: Array
    v: Array
    #: The change in the growth rate along each of the `changes`.
    effects: Array


class StochasticGrowth:
    """The long-run mean of log growth, log λs, of a discrete model without density dependence.

    Parameters
    ----------
    environments
        A list or a mapping of models, life cycles or projection matrices; or, with `noise` or
        `covariance`, one of them.
    probabilities
        Of each environment in a set; by default equal.
    ddof
        1 takes the set as a sample, with the covariance n / (n − 1) times its own. 0 takes it as
        all that can happen, as `simulate` does. By default it is 0 with `probabilities`, else 1.
    covariance
        A DataFrame labelled by parameters, or by entries (to, from); or a mapping of variances.
    noise
        An `Environment`, as in `Simulation`.

    Examples
    --------
    >>> years = StochasticGrowth([[[1.1]], [[0.9]]], ddof=0)
    >>> round(years.approximation, 6), round(years.simulate(seed=1).log_growth_rate, 2)
    (-0.005, -0.01)

    References
    ----------
    Shyu, E. (2015). PhD thesis, MIT and WHOI, eqs. 4.3-4.5.
    """

    def __init__(
        self,
        environments: Any,
        *,
        probabilities: Sequence[float] | Mapping[Any, float] | None = None,
        ddof: int | None = None,
        covariance: Any = None,
        noise: Environment | None = None,
    ) -> None:
        self._noise: Noise
        if noise is not None:
            if any(given is not None for given in (probabilities, ddof, covariance)):
                raise InputError("give noise= alone; it says all about the environment.")
            models = [as_model(environments)]
            if models[0].time == "discrete":
                self._noise = OfEnvironment(models[0], noise)
        elif covariance is None:
            ddof = int(probabilities is None) if ddof is None else ddof
            if ddof not in (0, 1):
                raise InputError(f"ddof must be 0 or 1, not {ddof!r}.")
            named = read_models(environments)
            if isinstance(probabilities, Mapping | pd.Series):
                for name, _ in probabilities.items():
                    if name not in named:
                        raise unknown("environment", name, list(map(str, named)))
                probabilities = [probabilities.get(name, 0) for name in named]
            models = list(named.values())
            self._noise = FromSet(models, probabilities, ddof)
        elif probabilities is not None:
            raise InputError("give probabilities for a set, or a covariance for one model.")
        else:
            models = [as_model(environments)]
            with located("covariance"):
                labels, factor = covariance_factor(covariance)
                are_entries = all(isinstance(label, tuple) and len(label) == 2 for label in labels)
                self._noise = (OfEntries if are_entries else OfParameters)(
                    models[0], labels, factor
                )
        if models[0].time != "discrete":
            raise UndefinedError(
                "the environment is drawn at each step, so the model must be discrete; see "
                "Model.in_seasons()."
            )
        if any(model.dependence == "density" for model in models):
            raise UndefinedError(
                "a density-dependent population has no long-run growth. Use "
                "Simulation(model, noise=...), or Dynamics(model).project(..., parameters=...)."
            )

    @cached_property
    def _expansion(self) -> _Expansion:
        mean, changes = self._noise.moments()
        growth, w, v = leading_vectors(mean)
        if growth <= 0:
            raise UndefinedError(
                "the mean matrix has a growth rate of zero, which has no logarithm."
            )
        if (steps := period(sparse.csr_array(mean))) > 1:
            raise UndefinedError(
                f"the mean matrix is imprimitive, with period {steps}, and the approximation needs "
                "a structure that settles; use simulate()."
            )
        return _Expansion(mean, changes, growth, w, v, changes @ w @ v)

    def _trusted_expansion(self) -> _Expansion:
        """Return the expansion, and warn if its next terms are too large to leave out."""
        mean, changes, growth, w, v, effects = found = self._expansion
        variance = float(effects @ effects) / growth**2
        # How a departure from the stable structure decays, and what noise adds to it in a step.
        decay = mean / growth - np.outer(w, v)
        pushes, reactions = (changes @ w - np.outer(effects, w)) / growth, v @ changes / growth
        gap = -np.log(max(np.abs(np.linalg.eigvals(decay)).max(), 1e-300))
        spread, power = pushes.T @ pushes, decay
        for _ in range(50):  # the sum over 2⁵⁰ steps, by doubling
            spread, power = spread + power @ spread @ power.T, power @ power
        of_structure = float(np.einsum("ki,ij,kj->", reactions, spread, reactions)) / 2
        of_tails = abs(self._noise.small.higher_moments(v, w, variance))
        estimate = np.log(growth) - variance / 2
        if of_tails > max(min(variance / 6, abs(estimate) / 2), 1e-4):
            why = "some environments are far from the mean, as rare catastrophes are"
        elif variance / 2 > gap / 2 or not of_structure <= max(variance / 2, 1e-4):
            why = "the noise is too strong for the rate at which the structure settles"
        else:
            return found
        warn(f"the approximation is not to be trusted here: {why}. Use simulate().")
        return found

    @property
    def approximation(self) -> float:
        """Tuljapurkar's small-noise approximation of log λs, for a linear model.

        It is log λ − τ² / 2λ², where λ belongs to the mean matrix and τ² is its variance to first
        order. The mean matrix allows for the curvature of the entries in the parameters.

        Warns
        -----
        LcgraphWarning
            If the terms left out are not small beside τ² / 2λ², as with rare catastrophes, or if
            a second eigenvalue is so near λ that the noise can put it ahead.
        """
        found = self._trusted_expansion()
        return float(np.log(found.growth) - found.effects @ found.effects / (2 * found.growth**2))

    def gradient(self, wrt: str = "entries") -> pd.Series | pd.DataFrame:
        """Return the derivatives of the `approximation` by the means, at a fixed covariance.

        `wrt` is ``"entries"`` or, with a covariance of parameters, ``"parameters"``.
        """
        mean, changes, growth, w, v, effects = self._trusted_expansion()
        # The Hessian of λ is needed only along one matrix, which moves w and v by two solves.
        Z, slopes = np.tensordot(effects, changes, 1), np.outer(v, w)
        shifted, rise = growth * np.eye(len(w)) - mean + growth * slopes.T, effects @ effects
        dw = np.linalg.solve(shifted, Z @ w - rise * w)
        dv = np.linalg.solve(shifted.T, v @ Z - rise * v)
        by_mean = (
            slopes / growth * (1 + rise / growth**2)
            - (np.outer(dv, w) + np.outer(v, dw)) / growth**2
        )
        model, small = self._noise.model, self._noise.small
        if one_of("wrt", wrt, ["entries", "parameters"]) == "entries":
            return square_table(by_mean, model.states)
        if not isinstance(small, OfParameters):
            raise InputError('wrt="parameters" needs a covariance of parameters, or laws.')
        found = small.gradient(by_mean, -effects[:, None, None] * slopes / growth**2)
        return pd.Series(found, index=pd.Index(model.parameters, name="parameter"), name="gradient")

    def simulate(
        self,
        steps: int = 50_000,
        *,
        seed: int = 0,
        confidence: float = 0.95,
        distribution: str = "normal",
    ) -> SimulatedGrowth:
        """Estimate log λs from one long run, after a tenth as many steps to forget the start.

        The interval comes from the means of 50 batches of steps, which allows for their
        correlation. The same seed gives the same result.

        Parameters
        ----------
        distribution
            With a covariance: ``"normal"``, or ``"uniform"`` for draws that are bounded. If some
            are impossible, Beta and Gamma laws with the same moments are used, with a warning.
        """
        from scipy.special import stdtrit

        steps = whole_number("steps", steps, least=10 * _BATCHES)
        if not 0 < finite(confidence, "confidence") < 1:
            raise InputError(f"confidence must lie between 0 and 1, not {confidence}.")
        one_of("distribution", distribution, ["normal", "uniform"])
        rng = np.random.default_rng(whole_number("seed", seed, least=0))
        growth = self._noise.log_growth(rng, steps + steps // 10, distribution)[-steps:]
        if not np.isfinite(growth).all():
            raise UndefinedError("some run of environments ends the population, so log λs is −∞.")
        means = [batch.mean() for batch in np.array_split(growth, _BATCHES)]
        mean, error = float(growth.mean()), float(np.std(means, ddof=1) / np.sqrt(_BATCHES))
        gaps = np.subtract(means, mean)
        if error > 1e-9 and gaps[1:] @ gaps[:-1] > 0.45 * (gaps @ gaps):
            warn("the environment has too long a memory for this interval; take more steps.")
        half = error * float(stdtrit(_BATCHES - 1, (1 + confidence) / 2))
        return SimulatedGrowth(
            log_growth_rate=mean, standard_error=error, interval=(mean - half, mean + half)
        )

    def elasticity(self, steps: int = 50_000, *, seed: int = 0) -> pd.DataFrame:
        """Estimate the elasticities of λs from one long run: to each parameter, or else each entry.

        The column ``mean`` is for a shift of every step's value, ``variance`` for a stretch of
        its departures from the mean, and ``total`` = mean + 2 × variance for a rise in proportion.
        Each has a standard error beside it.

        References
        ----------
        Tuljapurkar, S., Horvitz, C. C. and Pascarella, J. B. (2003). The American Naturalist 162,
        489-502.
        """
        steps = whole_number("steps", steps, least=10 * _BATCHES)
        rng, spare = np.random.default_rng(whole_number("seed", seed, least=0)), steps // 10
        labels, *both = self._noise.slopes(rng, steps + 2 * spare)
        values, slopes = (each[spare:-spare] for each in both)
        if not np.isfinite(slopes).all():
            raise UndefinedError("some run of environments ends the population, so log λs is −∞.")
        mean, columns = values[0] + (values - values[0]).mean(axis=0), {}
        # The second term of each is what the error of the estimated mean adds.
        drift = (values - mean) * slopes.mean(axis=0)
        for name, terms in (
            ("mean", mean * slopes + drift),
            ("variance", ((values - mean) * slopes - drift) / 2),
            ("total", values * slopes),
        ):
            batches = [batch.mean(axis=0) for batch in np.array_split(terms, _BATCHES)]
            columns[name] = terms.mean(axis=0)
            columns[f"{name}_error"] = np.std(batches, axis=0, ddof=1) / np.sqrt(_BATCHES)
        return pd.DataFrame(columns, labels)

    def __repr__(self) -> str:
        return f"<StochasticGrowth of {self._noise.model.name!r}>"
