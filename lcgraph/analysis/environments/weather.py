"""Draw the parameters of one model from an `Environment`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.analysis.environments.entries import with_entries
from lcgraph.analysis.environments.environment import Changes, Environment
from lcgraph.analysis.environments.laws import (
    check_law,
    hermite_weights,
    interpolated,
    normal_correlation,
    symmetric_root,
    transformed,
)
from lcgraph.errors import InputError, UndefinedError, located
from lcgraph.expressions.evaluation import computed
from lcgraph.expressions.tree import Expression, node, parts_of
from lcgraph.graph.validation import resolver
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array, Indices

#: Values by parameter, each a number or an array that broadcasts to (replicate, step).
Values = dict[str, Any]


class Weather:
    """An environment, checked against a model and ready to be drawn."""

    def __init__(self, environment: Environment, model: Model) -> None:
        if not isinstance(environment, Environment):
            raise InputError(f"noise must be an Environment, not {type(environment).__name__}.")
        #: The model given, with parameters for the entries of any matrices that are drawn.
        self.model = model = with_entries(model, environment._entries)
        self.environment, core = environment, core_of(model)
        self._resolve = resolver(core.graph)
        with located("the environment"):
            self.names = environment._names
            self.places = np.array(list(map(core.place_of, self.names)), dtype=np.intp)
            self.interval = environment._interval or 1.0
            if not core.discrete and environment._interval is None:
                raise InputError("in continuous time, say how long a draw holds, with interval=.")
            if core.discrete and self.interval % 1:
                raise InputError("in discrete time, interval is a whole number of steps.")
            values = dict(model.parameters)
            for changes in (
                *environment._states,
                *(each.changes for each in environment._catastrophes),
            ):
                self._changed(values, changes)
            self._memory, self._start, self._shocks = self._normal_process(values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Weather, (self.environment, self.model)

    def _value(self, formula: Expression, values: Values) -> Any:
        if formula.op == "number":
            return formula.value
        resolved = self._resolve(formula)
        for part in parts_of([resolved]):
            if (
                not part.args
                and part.op != "number"
                and (part.op != "name" or part.value not in values)
            ):
                raise InputError(f"{formula} must be a formula of the parameters alone.")
        return computed(resolved, lambda leaf: values[leaf.value])

    def _changed(self, values: Values, changes: Changes) -> Values:
        return {name: self._value(formula, values) for name, formula in changes}

    def moments(self, name: str, values: Values) -> tuple[Any, Any]:
        """Return the mean and the SD of a parameter's law."""
        law = self.environment._laws[name]
        with located(repr(name)):
            found = tuple(
                self._value(f, values) for f in (law.mean or node("name", value=name), law.sd)
            )
            check_law(law, *found)
        return found

    def _normal_process(self, values: Values) -> tuple[Array, Array, Array]:
        """Return the autocorrelations of the normal numbers, and factors of two covariances.

        They are those of the first step, and of the shocks that each later one adds.
        """
        environment, names = self.environment, list(self.environment._laws)
        is_plain = not environment._correlations and not any(environment._memory.values())
        weights = {}
        for name, law in environment._laws.items():
            moments = self.moments(name, values)
            weights[name] = np.zeros(1) if is_plain else hermite_weights(type(law), *moments)
        matrix, memory = np.eye(len(names)), np.zeros(len(names))
        for (a, b), rho in ((sorted(pair), rho) for pair, rho in environment._correlations.items()):
            with located(f"the correlation of {a!r} and {b!r}"):
                i, j = names.index(a), names.index(b)
                matrix[i, j] = matrix[j, i] = normal_correlation(weights[a], weights[b], rho)
        for name, rho in environment._memory.items():
            with located(f"the autocorrelation of {name!r}"):
                memory[names.index(name)] = normal_correlation(weights[name], weights[name], rho)
        start = symmetric_root(matrix, 1e-9, "these correlations cannot all hold at once.")
        words = "parameters that are so strongly correlated need more alike autocorrelations."
        return memory, start, symmetric_root(matrix * (1 - np.outer(memory, memory)), 1e-3, words)

    def independent_states(self) -> tuple[list[Values], list[float]] | None:
        """Return the changes of each state with its chance, if such states are all there is."""
        e, values = self.environment, dict(self.model.parameters)
        if not e._states or e._laws or e._catastrophes or e._switching is not None:
            return None
        return (
            None
            if self.interval > 1
            else ([self._changed(values, c) for c in e._states], e._first.tolist())
        )

    def independent_moments(self) -> tuple[Values, pd.DataFrame]:
        """Return the means and the covariance of the laws, if steps are drawn from those alone."""
        e, names = self.environment, list(self.environment._laws)
        if not names or e._states or e._catastrophes or self._memory.any() or self.interval > 1:
            raise UndefinedError(
                "the approximation is for steps that are independent, and drawn from laws alone or "
                "from states alone. Use simulate()."
            )
        moments = [self.moments(name, dict(self.model.parameters)) for name in names]
        a = np.array(
            [hermite_weights(type(e._laws[n]), *m) for n, m in zip(names, moments, strict=True)]
        )
        powers = (self._start @ self._start.T)[..., None] ** np.arange(1, a.shape[1] + 1)
        means, sds = np.transpose(moments)
        covariance = np.einsum("ik,jk,ijk->ij", a, a, powers) * np.outer(sds, sds)
        return dict(zip(names, means, strict=True)), pd.DataFrame(covariance, names, names)

    def draw(
        self, seed: np.random.SeedSequence, values: Values, count: int, which: Indices
    ) -> Values:
        """Return new values for some replicates; each one's do not depend on those after it.

        `which` is the number of the draw that holds in each step.
        """
        environment, result, shape = (
            self.environment,
            dict(values),
            (count, which.max(initial=0) + 1),
        )
        is_shared = not any(map(np.ndim, values.values()))
        for_states, for_laws, for_catastrophes = map(np.random.default_rng, seed.spawn(3))
        states = self._states(for_states.random(shape))[:, which] if environment._states else None
        options = [values | self._changed(values, changes) for changes in environment._states]
        for name in self.names if states is not None else ():
            if is_shared:
                result[name] = np.array([each[name] for each in options])[states]
            else:
                for k, each in enumerate(options):
                    result[name] = np.where(states == k, each[name], result[name])
        drawn, normal = (
            {},
            self._normal(for_laws.standard_normal((*shape, len(self._memory))))[:, which],
        )
        for z, (name, law) in zip(
            normal.transpose(2, 0, 1), environment._laws.items(), strict=True
        ):
            if not is_shared or len(options) > 20:
                drawn[name] = transformed(type(law), z, *self.moments(name, result))
                continue
            drawn[name] = np.empty(z.shape)
            for k, each in enumerate(options or [values]):
                where = ... if states is None else states == k
                drawn[name][where] = interpolated(
                    type(law), z[where], *map(float, self.moments(name, each))
                )
        result |= drawn
        chances = for_catastrophes.random((*shape, len(environment._catastrophes)))[:, which]
        for u, blow in zip(chances.transpose(2, 0, 1), environment._catastrophes, strict=True):
            struck = self._changed(result, blow.changes)
            result |= {n: np.where(u < blow.probability, v, result[n]) for n, v in struck.items()}
        return result

    def _states(self, u: Array) -> Indices:
        first, switching = self.environment._first, self.environment._switching
        states = np.searchsorted(np.cumsum(first)[:-1], u)
        if switching is not None:
            bounds = np.cumsum(switching, axis=0)[:-1]
            for t in range(1, u.shape[1]):
                states[:, t] = (bounds[:, states[:, t - 1]] < u[:, t]).sum(axis=0)
        return np.asarray(states)

    def _normal(self, noise: Array) -> Array:
        z = noise @ self._shocks.T
        z[:, :1] = noise[:, :1] @ self._start.T
        for t in range(1, z.shape[1] if self._memory.any() else 0):
            z[:, t] += self._memory * z[:, t - 1]
        return np.asarray(z)


def checked_rows(model: Model, values: Mapping[str, Any], shape: tuple[int, ...]) -> Array:
    """Return all the parameters for each drawn environment, and refuse any that is impossible."""
    core, p = core_of(model), np.tile(values_of(model), (*shape, 1))
    for name, value in values.items():
        if np.ndim(value):
            p[..., core.place_of(name)] = value
    rows = p.reshape(-1, p.shape[-1]) if p.size else p.reshape(0, p.shape[-1])
    for row in rows[~core.parameter_check.holds(rows)][:1]:
        try:
            core.parameter_check(row)
        except InputError as error:
            raise InputError(
                f"a drawn environment is impossible: {error} Beta stays between 0 and 1, and Gamma "
                "and LogNormal above 0."
            ) from None
    return p
