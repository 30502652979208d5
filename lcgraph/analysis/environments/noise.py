"""The three ways to describe a random environment: a set, and covariances of two kinds."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from lcgraph.analysis.dynamics.motion import refuse_step
from lcgraph.analysis.environments.sets import matrices_of
from lcgraph.errors import InputError, UndefinedError, located
from lcgraph.expressions.tree import finite
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import state_label
from lcgraph.numerics.evaluation.kernel import Array, Kernel, Symbolic
from lcgraph.numerics.evaluation.system import split
from lcgraph.numerics.stepping.iteration import first_invalid

_NONLINEAR = "Tuljapurkar's approximation does not hold for it; use simulate()."
_UNIFORM = 'Lower the variances, or use distribution="uniform", which stays within 1.73 deviations.'
_STEPS_AT_ONCE = 4096


class Noise(ABC):
    """Environments that are drawn independently at each step."""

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


def _run(matrices: Iterator[Array], size: int) -> Array:
    n, growth = np.full(size, 1 / size), []
    for A in matrices:
        n = A @ n
        growth.append(total := n.sum())
        n /= total or 1
    with np.errstate(divide="ignore"):
        return np.log(growth)


def _standard(rng: np.random.Generator, shape: tuple[int, int], distribution: str) -> Array:
    return (
        rng.normal(size=shape)
        if distribution == "normal"
        else np.sqrt(3) * rng.uniform(-1, 1, shape)
    )


def _advanced(model: Model, x: Array, p: Array, steps: int) -> tuple[Array, Array]:
    """Take steps from the frequencies of x; return the last state and each log growth."""
    path = core_of(model).stepper.run(np.append(x[:-1], 0), p, steps)
    if (bad := first_invalid(path)) is not None:
        at = p if p.ndim == 1 else p[bad - 1]
        refuse_step(model, path[bad - 1], at, " in the simulation")
    with np.errstate(invalid="ignore"):
        return path[-1], np.diff(path[:, -1])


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
            x, growth[t : t + 1] = _advanced(self._models[k], x, values_of(self._models[k]), 1)
        return growth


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

    def log_growth(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        def drawn() -> Iterator[Array]:
            for _ in range(steps):
                changes = _standard(rng, (1, len(self._factor)), distribution) @ self._factor.T
                A = self._mean + self._matrices(changes)[0]
                if A.min() < 0:
                    raise InputError(f"a drawn entry is negative. {_UNIFORM}")
                yield A

        return _run(drawn(), len(self._mean))


class OfParameters(Noise):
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

    def log_growth(self, rng: np.random.Generator, steps: int, distribution: str) -> Array:
        model, check = self.model, core_of(self.model).parameter_check
        x, parts = split(np.ones(len(model.states))), []
        for done in range(0, steps, _STEPS_AT_ONCE):
            shape = min(_STEPS_AT_ONCE, steps - done), self._factor.shape[1]
            p = values_of(model) + _standard(rng, shape, distribution) @ self._factor.T
            with located(f"a drawn environment is impossible. {_UNIFORM} The fault"):
                for row in p[~check.holds(p)][:1]:
                    check(row)
            x, growth = _advanced(model, x, p, len(p))
            parts.append(growth)
        return np.concatenate(parts)
