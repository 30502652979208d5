"""The ways to describe a random environment: a set, covariances, and an `Environment`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from lcgraph.analysis.covariance import covariance_factor
from lcgraph.analysis.dynamics.motion import refuse_step
from lcgraph.analysis.environments.environment import Environment
from lcgraph.analysis.environments.laws import Beta, Gamma, correlated
from lcgraph.analysis.environments.sets import matrices_of
from lcgraph.analysis.environments.weather import Weather, checked_rows
from lcgraph.errors import InputError, UndefinedError, located, warn
from lcgraph.expressions.tree import finite
from lcgraph.graph.axes import Normal
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import state_label
from lcgraph.numerics.evaluation.kernel import Array, Kernel, Symbolic
from lcgraph.numerics.evaluation.system import split
from lcgraph.numerics.stepping.iteration import first_invalid

_NONLINEAR = "Tuljapurkar's approximation does not hold for it; use simulate()."
_STEPS_AT_ONCE = 4096


class Noise(ABC):
    """Environments that are drawn anew at each step."""

    #: One of the models, for its states.
    model: Model

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Return the mean matrix, and matrices whose products with themselves add up to C."""

    def higher_moments(self, v: Array, w: Array, variance: float) -> float:
        """Return what the mean of log(v A w) has beyond its second order, given its variance."""
        return -0.75 * variance**2  # as for a normal law

    @abstractmethod
    def log_growth(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        """Run a population, and return the logarithm of its growth in each step."""

    @abstractmethod
    def slopes(self, rng: np.random.Generator, steps: int) -> tuple[pd.Index, Array, Array]:
        """Return what varies, its values by step, and the slope of the final log size by each."""

    @property
    def small(self) -> "Noise":
        """The description that the approximation for small noise takes."""
        return self


def _run(matrices: Iterator[Array], size: int) -> Array:
    n, growth = np.full(size, 1 / size), []
    for A in matrices:
        n = A @ n
        growth.append(total := n.sum())
        n /= total or 1
    with np.errstate(divide="ignore"):
        return np.log(growth)


def _drawn(
    rng: np.random.Generator,
    steps: int,
    distribution: str,
    mean: Array,
    factor: Array,
    is_valid: Callable[[Array], Any],
) -> Array:
    """Draw values with a mean and a covariance; from bounded laws, if the others are not valid."""
    shape = steps, factor.shape[1]
    z = rng.normal(size=shape) if distribution == "normal" else 3**0.5 * rng.uniform(-1, 1, shape)
    if np.all(is_valid(values := mean + z @ factor.T)):
        return np.asarray(values)
    below, above = (~is_valid(mean + np.diag(edge - mean)) for edge in (-1e-6, 1 + 1e-6))
    kinds = [
        Beta if low and high and m < 1 else Gamma if low else Normal
        for m, low, high in zip(mean, below, above, strict=True)
    ]
    with located(f"some {distribution} draws are impossible, and for bounded ones"):
        values = correlated(kinds, mean, factor @ factor.T, rng.normal(size=(steps, len(mean))))
    if np.all(is_valid(values)):
        warn(
            f"some {distribution} draws are impossible, so Beta and Gamma laws with the same means "
            "and covariance are used. Choose the laws yourself with noise=Environment(...)."
        )
    return values


def _entry_slopes(
    model: Model, places: tuple[Any, Any], values: Array
) -> tuple[pd.Index, Array, Array]:
    """Do `Noise.slopes` for a matrix that has some values, by step, at some places."""
    (rows, columns), size, states = places, len(model.states), np.array(model.states, dtype=object)
    w: list[Any]
    v: Any
    w, v, slopes = [np.full(size, 1 / size)], np.ones(size), np.empty(values.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        for entries in values[:-1]:
            n = np.bincount(rows, entries * w[-1][columns], size)
            w.append(n / n.sum())
        for t in reversed(range(len(values))):
            slopes[t] = v[rows] * w[t][columns]
            slopes[t] /= slopes[t] @ values[t]
            v = np.bincount(columns, values[t] * v[rows], size)
            v /= v.sum()
    labels = pd.MultiIndex.from_arrays([states[rows], states[columns]], names=["to", "from"])
    return labels, values, slopes


def _advanced(model: Model, x: Array, p: Array, steps: int) -> tuple[Array, Array]:
    """Take steps from the frequencies of x; return the path and each log growth."""
    path = core_of(model).stepper.run(np.append(x[:-1], 0), p, steps)
    if (bad := first_invalid(path)) is not None:
        at = p if p.ndim == 1 else p[bad - 1]
        refuse_step(model, path[bad - 1], at, " in the simulation")
    with np.errstate(invalid="ignore"):
        return path, np.diff(path[:, -1])


class FromSet(Noise):
    """One of some models, with given probabilities."""

    def __init__(
        self, models: Sequence[Model], probabilities: Sequence[float] | None, ddof: int
    ) -> None:
        self.model, self._models, self._ddof = models[0], models, ddof
        given = [1 / len(models)] * len(models) if probabilities is None else probabilities
        listed = given if np.ndim(given) == 1 else []
        self._weights = np.array([finite(weight, "a probability") for weight in listed])
        if (
            len(self._weights) != len(models)
            or self._weights.min() < 0
            or abs(self._weights.sum() - 1) > 1e-9
        ):
            raise InputError(f"probabilities must be {len(models)} numbers that add up to 1.")

    def moments(self) -> tuple[Array, Array]:
        matrices, weights = matrices_of(self._models, _NONLINEAR), self._weights
        mean = np.tensordot(weights, matrices, 1)
        count = np.count_nonzero(weights)
        shares = weights * count / (count - self._ddof or 1)
        return mean, (matrices - mean) * np.sqrt(shares)[:, None, None]

    def higher_moments(self, v: Array, w: Array, variance: float) -> float:
        weights = self._weights[self._weights > 0]
        growth = (matrices_of(self._models, _NONLINEAR) @ w @ v)[self._weights > 0]
        ratios = growth / (weights @ growth)
        with np.errstate(divide="ignore"):
            return float(weights @ (np.log(ratios) + (ratios - 1) ** 2 / 2))

    def log_growth(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        drawn = rng.choice(len(self._models), steps, p=self._weights).tolist()
        if all(model.dependence == "linear" for model in self._models):
            matrices = list(matrices_of(self._models, ""))
            return _run((matrices[k] for k in drawn), len(self.model.states))
        x, growth = split(np.ones(len(self.model.states))), np.empty(steps)
        for t, k in enumerate(drawn):
            (_, x), growth[t : t + 1] = _advanced(self._models[k], x, values_of(self._models[k]), 1)
        return growth

    def slopes(self, rng: np.random.Generator, steps: int) -> tuple[pd.Index, Array, Array]:
        matrices = matrices_of(self._models, "Give one model, with noise=Environment(states=...).")
        rows, columns = np.nonzero(matrices.sum(axis=0))
        drawn = rng.choice(len(matrices), steps, p=self._weights)
        return _entry_slopes(self.model, (rows, columns), matrices[:, rows, columns][drawn])


class OfEntries(Noise):
    """A matrix whose entries, labelled (to, from), have a covariance."""

    def __init__(self, model: Model, labels: list[Any], factor: Array) -> None:
        self.model, self._factor, index = model, factor, core_of(model).census.index
        places = [
            [index[state_label(core_of(model), state)] for state in label] for label in labels
        ]
        self._rows, self._columns = np.transpose(places)
        (self._mean,) = matrices_of([model], "Give a covariance of its parameters.")

    def _matrices(self, changes: Array) -> Array:
        result = np.zeros((len(changes), *self._mean.shape))
        result[:, self._rows, self._columns] = changes
        return result

    def moments(self) -> tuple[Array, Array]:
        return self._mean, self._matrices(self._factor.T)

    def _entries(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        mean = self._mean[self._rows, self._columns]
        return _drawn(rng, steps, distribution, mean, self._factor, lambda x: x.min(axis=1) >= 0)

    def log_growth(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        mean = self._mean[self._rows, self._columns]
        changes = self._entries(rng, steps, distribution) - mean
        return _run((self._mean + self._matrices(c[None])[0] for c in changes), len(self._mean))

    def slopes(self, rng: np.random.Generator, steps: int) -> tuple[pd.Index, Array, Array]:
        is_used = self._mean > 0
        is_used[self._rows, self._columns] = True
        values, place = np.tile(self._mean[is_used], (steps, 1)), is_used.cumsum() - 1
        varying = place.reshape(is_used.shape)[self._rows, self._columns]
        values[:, varying] = self._entries(rng, steps, "normal")
        rows, columns = is_used.nonzero()
        return _entry_slopes(self.model, (rows, columns), values)


class _OfModel(Noise):
    """One model, whose parameters are drawn."""

    @abstractmethod
    def _parameters(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        """Return a row of all the parameters for each step."""

    def _paths(self, p: Array) -> Iterator[tuple[Array, Array]]:
        x = split(np.ones(len(self.model.states)))
        for done in range(0, len(p), _STEPS_AT_ONCE):
            part = p[done : done + _STEPS_AT_ONCE]
            path, growth = _advanced(self.model, x, part, len(part))
            x = path[-1]
            yield path[:-1], growth

    def log_growth(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        return np.concatenate(
            [g for _, g in self._paths(self._parameters(rng, steps, distribution))]
        )

    def slopes(self, rng: np.random.Generator, steps: int) -> tuple[pd.Index, Array, Array]:
        p = self._parameters(rng, steps, "normal")
        path = np.vstack([x for x, _ in self._paths(p)])
        slopes = core_of(self.model).stepper.size_slopes(path, p)
        return pd.Index(self.model.parameters, name="parameter"), p, slopes


class OfParameters(_OfModel):
    """A model whose parameters have a covariance about their values."""

    def __init__(self, model: Model, labels: list[Any], factor: Array) -> None:
        self.model = model
        self._factor = np.zeros((len(model.parameters), len(labels)))
        self._factor[[core_of(model).place_of(name) for name in labels]] = factor

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "_factor": self._factor}

    @cached_property
    def _symbolic(self) -> tuple[Symbolic, Symbolic, Symbolic]:
        """The parameters; the mean of A to second order; and its change along each factor."""
        core = core_of(self.model)
        matrices_of([self.model], _NONLINEAR)
        if core.has_flows:
            raise UndefinedError(
                "the matrix of a model run in seasons is not differentiated; use simulate()."
            )
        y, p = ca.SX.sym("y", len(core.states)), ca.SX.sym("p", len(self._factor))
        A = ca.vec(ca.jacobian(core.law.through_phases(y, 1, p).vectors[-1], y).T)
        directions = [ca.sparsify(ca.DM(column)) for column in self._factor.T]
        changes = [ca.jtimes(A, p, direction) for direction in directions]
        bends = (ca.jtimes(change, p, d) for change, d in zip(changes, directions, strict=True))
        return p, A + sum(bends) / 2, ca.horzcat(*changes)

    def moments(self) -> tuple[Array, Array]:
        p, mean, changes = self._symbolic
        size = len(self.model.states)
        at_mean, along = Kernel([p], [mean, ca.vec(changes)])(values_of(self.model))
        if at_mean.min() < 0:
            raise UndefinedError(
                "the variances are too large for the approximation; use simulate()."
            )
        return at_mean.reshape(size, size), along.reshape(-1, size, size)

    def gradient(self, by_mean: Array, by_changes: Array) -> Array:
        """Turn derivatives by the two `moments` into derivatives by the parameters."""
        p, mean, changes = self._symbolic
        total = ca.dot(by_mean.ravel(), mean) + ca.dot(by_changes.ravel(), ca.vec(changes))
        return Kernel([p], [ca.gradient(total, p)])(values_of(self.model))[0]

    def _parameters(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        model, holds = self.model, core_of(self.model).parameter_check.holds
        p = _drawn(rng, steps, distribution, values_of(model), self._factor, holds)
        return checked_rows(model, dict(zip(model.parameters, p.T, strict=True)), (steps,))


class OfEnvironment(_OfModel):
    """A model whose parameters an `Environment` draws."""

    def __init__(self, model: Model, environment: Environment) -> None:
        self._weather = Weather(environment, model)
        self.model = self._weather.model

    def _parameters(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        if distribution != "normal":
            raise InputError("distribution= is for a covariance; an Environment has its own laws.")
        seed, which = np.random.SeedSequence(rng.integers(2**63)), np.arange(steps)
        which //= int(self._weather.interval)
        drawn = self._weather.draw(seed, dict(self.model.parameters), 1, which)
        return np.asarray(checked_rows(self.model, drawn, (1, steps))[0])

    @cached_property
    def small(self) -> Noise:
        if (found := self._weather.independent_states()) is not None:
            return FromSet([self.model.with_parameters(each) for each in found[0]], found[1], 0)
        means, covariance = self._weather.independent_moments()
        return OfParameters(self.model.with_parameters(means), *covariance_factor(covariance))

    def moments(self) -> tuple[Array, Array]:
        return self.small.moments()
