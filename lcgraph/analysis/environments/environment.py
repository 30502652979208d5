"""A random environment, as its user describes it."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.environments.entries import Entry, entries_of, name_of
from lcgraph.analysis.environments.laws import Law
from lcgraph.errors import InputError, located, unknown
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import Expression, finite, parts_of
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.graph.options import items_of
from lcgraph.model.model import Model
from lcgraph.numerics.evaluation.kernel import Array

#: New values of some parameters, each a formula of the values before.
Changes: TypeAlias = tuple[tuple[str, Expression], ...]


def _changes(given: Mapping[str, Rate] | Changes) -> Changes:
    pairs = given if isinstance(given, tuple) else items_of("the changes", given)
    result = []
    for name, rate in pairs:
        with located(f"the value of {name!r}"):
            result.append((str(name), expression(rate)))
    return tuple(result)


def _is_matrix(state: object) -> bool:
    return isinstance(state, LifeCycle | Model) or hasattr(state, "model")


def _probability(value: float) -> float:
    if not 0 <= finite(value, "the probability of a catastrophe") <= 1:
        raise InputError(f"the probability of a catastrophe must lie between 0 and 1, not {value}.")
    return float(value)


@attrs.frozen
class Catastrophe:
    """An event that changes some parameters for one step: ``Catastrophe(0.02, {"s": "s / 2"})``.

    Each catastrophe strikes with its `probability`, independently of everything else.
    """

    probability: float = attrs.field(converter=_probability)
    changes: Changes = attrs.field(converter=_changes)


def _correlation(value: Any) -> float:
    if not -1 <= finite(value, "a correlation") <= 1:
        raise InputError(f"a correlation must lie between -1 and 1, not {value}.")
    return float(value)


class Environment:
    """Parameters that change at random, alike for the whole population.

    In each step the state is drawn and makes its changes, then the laws are drawn, and then any
    catastrophes strike.

    Parameters
    ----------
    laws
        ``{parameter: law}``, with `Beta`, `Gamma`, `LogNormal` or `Normal`. A mean or an SD may be
        a formula of the parameters.
    correlation
        ``{(parameter, parameter): correlation}``, or a labelled table. It is that of the parameters
        themselves; 1 and −1 stand for the strongest that their laws allow.
    autocorrelation
        From one step to the next: one number, or a mapping by parameter.
    states
        ``{name: {parameter: value or formula}}``; or a table of observed years, with a row for
        each year and a column for each parameter; or the matrices of `read_matrices` or `estimate`.
    switching
        The chances that each state (column) is followed by each (row). The first state is drawn
        from the stationary law.
    probabilities
        Of states that are drawn independently; by default equal.
    interval
        The time for which a draw holds. Continuous time needs one; in discrete time it is a step.

    Examples
    --------
    >>> import lcgraph as lg
    >>> lg.Environment({"s": lg.Beta(sd=0.05)}, catastrophes=[lg.Catastrophe(0.02, {"s": "s / 2"})])
    <Environment of 's'>
    """

    def __init__(
        self,
        laws: Mapping[str, Law] | None = None,
        *,
        correlation: Mapping[tuple[str, str], float] | pd.DataFrame | None = None,
        autocorrelation: float | Mapping[str, float] = 0,
        catastrophes: Sequence[Catastrophe] = (),
        states: Mapping[Any, Any] | pd.DataFrame | None = None,
        switching: Any = None,
        probabilities: Sequence[float] | Mapping[Any, float] | None = None,
        interval: float | None = None,
    ) -> None:
        if isinstance(laws, pd.DataFrame):
            raise InputError("give a table of years as states=.")
        self._laws = dict(items_of("the laws", laws))
        for name, law in self._laws.items():
            if not isinstance(law, Law):
                raise InputError(f"{name!r} needs a law, such as Beta(sd=0.05), not {law!r}.")
        self._correlations = self._pairs(correlation)
        if not isinstance(autocorrelation, Mapping):
            if autocorrelation and not self._laws:
                raise InputError("autocorrelation is for laws; give states theirs by switching=.")
            autocorrelation = dict.fromkeys(self._laws, autocorrelation)
        self._memory = {self._known(n): _correlation(rho) for n, rho in autocorrelation.items()}
        several: Any = catastrophes if isinstance(catastrophes, list | tuple) else [catastrophes]
        self._catastrophes: tuple[Catastrophe, ...] = tuple(several)
        if not all(isinstance(each, Catastrophe) for each in self._catastrophes):
            raise InputError("catastrophes must be a list of Catastrophe(probability, changes).")
        #: If the states are matrices, the entries of the first.
        self._entries: dict[Entry, float] = {}
        if isinstance(states, Mapping) and any(map(_is_matrix, states.values())):
            matrices = entries_of(states)
            self._entries = next(iter(matrices.values()))
            states = {k: {name_of(e): x for e, x in own.items()} for k, own in matrices.items()}
        rows = states.iterrows() if isinstance(states, pd.DataFrame) else items_of("states", states)
        names, self._states = [], []
        for name, changes in rows:
            with located(f"state {name!r}"):
                names.append(name)
                self._states.append(_changes(changes))
        self._labels = names
        if states is not None and not names:
            raise InputError("give one or more states.")
        self._first, self._switching = _chain(names, switching, probabilities)
        self._interval = interval if interval is None else finite(interval, "interval")
        if self._interval is not None and self._interval <= 0:
            raise InputError(f"interval must be positive, not {interval}.")

    def _known(self, name: str) -> str:
        if name not in self._laws:
            raise unknown("law", name, self._laws, "Only parameters with laws are correlated.")
        return name

    def _pairs(self, given: Any) -> dict[frozenset[str], float]:
        is_table = isinstance(given, pd.DataFrame)
        result: dict[frozenset[str], float] = {}
        for pair, value in items_of("correlation", given.stack() if is_table else given):
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise InputError(
                    f"a correlation is of two parameters, as in ('s', 'b'), not {pair!r}."
                )
            key, rho = frozenset(map(self._known, pair)), _correlation(value)
            if abs((result.setdefault(key, rho) if len(key) == 2 else 1) - rho) > 1e-12:
                raise InputError(f"the correlation of {pair[0]!r} and {pair[1]!r} has two values.")
        return result

    @property
    def _names(self) -> list[str]:
        """The parameters that it changes."""
        changes = (*self._states, *(each.changes for each in self._catastrophes))
        return list(dict.fromkeys([*self._laws, *(name for each in changes for name, _ in each)]))

    @property
    def _overridden(self) -> set[str]:
        """The parameters that it always sets, without reading the model's own values."""
        always = {name for name, law in self._laws.items() if law.mean is not None}
        if self._states:
            always |= set.intersection(*(set(dict(changes)) for changes in self._states))
        formulas = [formula for changes in self._states for _, formula in changes]
        formulas += [f for law in self._laws.values() for f in (law.mean, law.sd) if f is not None]
        return always - {part.value for part in parts_of(formulas) if part.op == "name"}

    def __repr__(self) -> str:
        return f"<Environment of {', '.join(map(repr, self._names)) or 'nothing'}>"


def _chain(names: list[Any], switching: Any, probabilities: Any) -> tuple[Array, Array | None]:
    """Return the stationary law of some states, and their switching if it has a memory."""
    count = len(names)
    if switching is not None and probabilities is not None:
        raise InputError("give switching or probabilities, not both.")
    if switching is None and probabilities is None:
        return np.full(count, 1 / max(count, 1)), None
    given = switching if probabilities is None else probabilities
    if hasattr(given, "items"):
        labels = (
            [*given.index, *given.columns]
            if isinstance(given, pd.DataFrame)
            else list(given.keys())
        )
        for label in labels:
            if label not in names:
                raise unknown("state", label, list(map(str, names)))
        is_table = isinstance(given, pd.DataFrame)
        given = (
            given.reindex(index=names, columns=names)
            if is_table
            else [given.get(n, 0) for n in names]
        )
    try:
        chances = np.array(given, dtype=float)
    except (TypeError, ValueError):
        chances = np.zeros(0)
    shape = (count,) * (1 + (probabilities is None))
    if (
        not count
        or chances.shape != shape
        or not (chances >= 0).all()
        or np.abs(chances.sum(axis=0) - 1).max() > 1e-9
    ):
        raise InputError(
            f"switching must have a row and a column for each of {count} states, and run from "
            "column to row: each column adds up to 1."
            if probabilities is None
            else f"probabilities must be {count} numbers, one for each state, that add up to 1."
        )
    if probabilities is not None:
        return chances, None
    system = np.vstack([chances - np.eye(count), np.ones(count)])
    law, _, rank, _ = np.linalg.lstsq(system, np.append(np.zeros(count), 1))
    if rank < count:
        raise InputError(
            "switching has no one stationary law: some states never lead to the others."
        )
    return np.maximum(law, 0), chances
