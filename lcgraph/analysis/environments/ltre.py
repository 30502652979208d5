"""Life table response experiments: which rates account for the differences between populations.

References
----------
Caswell, H. (2001). Matrix Population Models, 2nd edition, chapter 10.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.choice import are_connected
from lcgraph.analysis.dynamics.layout import has_one_structure
from lcgraph.analysis.environments.sets import as_model, check_alike, matrices_of, read_models
from lcgraph.analysis.sensitivity.sensitivity import Sensitivity
from lcgraph.errors import InputError, located, one_of, unknown, warn
from lcgraph.expressions.parsing import Rate
from lcgraph.graph.graph import Selection
from lcgraph.model.model import Model, core_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.spectra.perron import leading_vectors


def _form(model: Model) -> tuple[object, ...]:
    """Return all of a model but the values of its parameters."""
    core = core_of(model)
    terms = (list(matrix.terms()) for matrix in map(core.matrix_of, core.phases))
    return core.rates, *terms, core.phases, core.divisor, set(model.parameters)


def _is_hashable(item: object) -> bool:
    return all(map(_is_hashable, item)) if isinstance(item, tuple) else isinstance(item, Hashable)


class LTRE:
    """Decompose the differences in growth rate between some populations, to first order.

    Parameters
    ----------
    populations
        A mapping or a list of models, life cycles or projection matrices.
    by
        ``"entries"``, for linear models; or ``"parameters"``, for one model of any kind with
        different values.
    of, stages, start
        By parameters: any number that `Sensitivity` takes, the stages that a sex ratio or a yield
        is taken over, and the population whose equilibrium is meant.

    Examples
    --------
    >>> plots = {"wet": [[0, 3], [0.5, 0.5]], "dry": [[0, 2], [0.5, 0.5]]}
    >>> float(LTRE(plots).fixed(reference="dry").loc["wet"].loc["n1", "n2"].round(6))
    0.218218
    """

    # Pickles of the first release lack these.
    _stages: Selection | None = None
    _start: Population | None = None

    def __init__(
        self,
        populations: Mapping[Any, Any] | Iterable[Any],
        *,
        by: str = "entries",
        of: Rate = "growth_rate",
        stages: Selection | None = None,
        start: Population | None = None,
    ) -> None:
        self._stages, self._start = stages, start
        self._by, self._of = one_of("by", by, ["entries", "parameters"]), of
        self._models = read_models(populations)
        self._first = next(iter(self._models.values()))
        if by == "entries" and of != "growth_rate":
            raise InputError(
                'by entries it is the growth rate that is decomposed; use by="parameters".'
            )
        if by == "entries" and (stages is not None or start is not None):
            raise InputError('stages= and start= are for by="parameters".')
        if start is not None:
            as_start(core_of(self._first), start)
        self._values = np.array([self._terms(model) for model in self._models.values()])

    def _terms(self, model: Model) -> Array:
        """Return the parameters, or the entries column by column."""
        if self._by == "entries":
            return matrices_of([model], 'Use by="parameters".').ravel(order="F")
        first = self._first
        if _form(model) != _form(first):
            raise InputError(
                "by parameters, the models may differ only in their parameters; make them from "
                "one model with with_parameters()."
            )
        return np.array([model.parameters[name] for name in first.parameters])

    def _slopes(self, values: Array, varying: Array) -> Array:
        """Return the derivatives by the terms that vary, and zero for the rest."""
        if self._by == "entries":
            _, w, v = leading_vectors(values.reshape(len(self._first.states), -1).T)
            return np.outer(w, v).ravel()
        names = [
            name for name, varies in zip(self._first.parameters, varying, strict=True) if varies
        ]
        gradient = self._sensitivity(values).gradient(names)
        if gradient.ndim > 1:
            raise InputError(f"{self._of} is a vector; decompose one state or expression.")
        slopes = np.zeros(len(values))
        slopes[varying != 0] = gradient
        return slopes

    def _sensitivity(self, values: Array) -> Sensitivity:
        model = Model(core_of(self._first), values)
        return Sensitivity(model, self._of, stages=self._stages, start=self._start)

    def _check_branches(self, pairs: Iterable[tuple[Array, Array]]) -> None:
        """Warn if a difference is a leap between attractors, for which no slope accounts."""
        if self._by == "entries" or has_one_structure(core_of(self._first)):
            return
        for first, last in pairs:
            if not are_connected(self._first, first, last, self._start):
                warn(
                    "the equilibria compared are not on one branch: the population leaps from one "
                    "attractor to another between them, which the contributions do not account for."
                )
                return

    def _labels(self) -> pd.Index:
        if self._by == "parameters":
            return pd.Index(self._first.parameters, name="parameter")
        return pd.MultiIndex.from_product(
            [self._first.states] * 2, names=["from", "to"]
        ).swaplevel()

    def _mean(self) -> Array:
        # Taken about the first, so that what does not vary keeps its exact value.
        return np.asarray(self._values[0] + (self._values - self._values[0]).mean(axis=0))

    def fixed(self, reference: Any = None) -> pd.DataFrame:
        """Return each difference from a reference, times the sensitivity midway between the two.

        ``.loc[name]`` gives one population's contributions: a Series by parameter, or a table
        like A. They add up to about its difference from the reference.

        Parameters
        ----------
        reference
            The name of one of the populations, another model or matrix, or by default their mean.
        """
        if reference is None:
            base = self._mean()
        elif _is_hashable(reference) and reference in self._models:
            base = self._terms(self._models[reference])
        elif isinstance(reference, str | int):
            raise unknown("population", reference, list(map(str, self._models)))
        else:
            with located("reference"):
                check_alike(model := as_model(reference), self._first)
                base = self._terms(model)
        self._check_branches((base, values) for values in self._values)
        rows = [
            (values - base) * self._slopes((values + base) / 2, values - base) + 0.0
            for values in self._values
        ]
        names = pd.Index(list(self._models), name="population", tupleize_cols=False)
        if self._by == "parameters":
            return pd.DataFrame(rows, index=names, columns=self._labels())
        states = pd.Index(self._first.states, name="to")
        tables = np.vstack([row.reshape(len(states), -1).T for row in rows])
        return pd.DataFrame(
            tables, pd.MultiIndex.from_product([names, states]), states.rename("from")
        )

    def random(self) -> pd.DataFrame:
        """Return each sample covariance times its two sensitivities at the mean.

        The table covers the terms that vary, and adds up to about the variance between the
        populations.
        """
        if len(self._values) < 2:
            raise InputError("a random design needs two or more populations.")
        self._check_branches((self._mean(), values) for values in self._values)
        varying = np.ptp(self._values, axis=0)
        kept = np.flatnonzero(varying)
        effects = ((self._values - self._mean()) * self._slopes(self._mean(), varying))[:, kept]
        labels = self._labels()[kept]
        return pd.DataFrame(effects.T @ effects / (len(effects) - 1), index=labels, columns=labels)

    def __repr__(self) -> str:
        return f"<LTRE of {len(self._models)} populations, by {self._by}>"
