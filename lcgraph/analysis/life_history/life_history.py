"""The entry point to life histories."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.census import grouping
from lcgraph.analysis.dynamics.choice import reached_equilibrium
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.projection import recorded_times
from lcgraph.analysis.life_history.chain import Chain
from lcgraph.analysis.life_history.life_table import life_table
from lcgraph.analysis.life_history.offspring import lifetime_offspring
from lcgraph.analysis.life_history.split import Split, check_births_known, lives_at
from lcgraph.compilers.pipeline import variant
from lcgraph.errors import LcgraphError, LimitError, UndefinedError, listing
from lcgraph.graph.edges import Birth
from lcgraph.model.matrices import square_table
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.model.population import Population
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.spectra.linear import MAX_DENSE_STATES
from lcgraph.numerics.spectra.perron import leading_eigenvalue


def _without_unknown_births(model: Model) -> Model:
    """Drop the births of an imported matrix that has missing entries."""
    if not isinstance(model, Model) or not (core := core_of(model)).missing:
        return model
    graph = core.graph.unpacked()
    barren = attrs.evolve(graph, edges=tuple(e for e in graph.edges if not isinstance(e, Birth)))
    result = Model(core.derived("barren", lambda: variant(core, barren)), values_of(model))
    is_linear = not any(rate.uses_population for rate in core.rates)
    return result if is_linear else model


class LifeHistory:
    """The life of an individual; in a nonlinear model, in the population at its equilibrium.

    Results are by the state in which the individual starts. It is followed into and out of unions,
    as in the state ``"f2 in u"``, and half of a union's births count for each parent. Times are in
    steps or units of time, and in discrete time they count the starting step as 1.

    Parameters
    ----------
    start
        As in `Dynamics.equilibrium`.

    Examples
    --------
    >>> import lcgraph as lg
    >>> history = lg.LifeHistory(lg.compile(lg.catalog.calathea()))
    >>> round(history.net_reproductive_rate, 10), round(history.generation_time, 3)
    (0.8681357599, 18.366)
    """

    def __init__(self, model: Model, start: Population | None = None) -> None:
        self._model, self._start = model, start
        checked_model(_without_unknown_births(model))
        check_births_known(core_of(model))

    def __reduce__(self) -> tuple[Any, ...]:
        return LifeHistory, (self._model, self._start)

    @property
    def model(self) -> Model:
        """The model analysed."""
        return self._model

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        return reached_equilibrium(self._model, self._start)

    @cached_property
    def _split(self) -> Split:
        return lives_at(checked_model(self._model), self._start, lambda: self._equilibrium)

    @property
    def _chain(self) -> Chain:
        return self._split.chain

    @cached_property
    def _lives(self) -> Chain:
        """A chain with the right survival. In a linear model that needs no known births."""
        if (model := _without_unknown_births(self._model)) is self._model:
            return self._chain
        return Split(model, core_of(model), np.zeros(len(model.states))).chain

    @cached_property
    def _growth_rate(self) -> float:
        checked_model(self._model)
        # With immigration, a life's own rates give a slower growth than the population has.
        is_linear = self._model.dependence == "linear" and self._start is None
        if is_linear or core_of(self._model).is_open:
            return leading_eigenvalue(self._chain.S + self._chain.F)
        return self._equilibrium.growth_rate

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=pd.Index(self._lives.labels, name="state"), name=name)

    @property
    def next_generation_matrix(self) -> pd.DataFrame:
        """The offspring of each kind (row) that a newborn of each kind (column) has in its life."""
        chain = self._chain
        return square_table(chain.next_generation()[0], [chain.labels[i] for i in chain.newborn])

    @property
    def net_reproductive_rate(self) -> float:
        """R0, the leading eigenvalue of the `next_generation_matrix`. Clonal offspring count."""
        return self._chain.net_reproductive_rate

    @property
    def fundamental_matrix(self) -> pd.DataFrame:
        """The mean time in each state (row) for an individual that starts in each (column)."""
        labels = list(self._lives.labels)
        if len(labels) > MAX_DENSE_STATES:
            raise LimitError(f"a table may have {MAX_DENSE_STATES:,} states.")
        return square_table(self._lives.lifetime[0](np.eye(len(labels))), labels)

    @property
    def life_expectancy(self) -> pd.Series:
        """The mean remaining life.

        Raises
        ------
        UndefinedError
            If some stages are immortal.
        """
        return self._series(self._lives.lifespan()[0], "life_expectancy")

    def life_expectancy_by(self, by: str | Sequence[str]) -> pd.Series:
        """Return the mean remaining life at each age, or in the groups of `Equilibrium.totals`.

        Within a group, each state counts by the time that a cohort spends in it. A group that no
        cohort reaches has NaN.
        """
        core = core_of(self._model)
        groups, labels = grouping(core, by)
        groups = groups[[kind for state in core.states for kind, _ in state.members]]
        time, life = self._chain.stable_cohort(), self._chain.lifespan()[0]
        with np.errstate(invalid="ignore"):
            means = ((time * life) @ groups) / (time @ groups)
        return pd.Series(means, index=labels, name="life_expectancy")

    @property
    def lifespan_variance(self) -> pd.Series:
        """The variance of the remaining life."""
        mean, variance = self._lives.lifespan()
        if (negative := variance < -1e-9 * mean**2).any():
            names = listing(np.array(self._lives.labels, dtype=object)[negative])
            raise UndefinedError(f"survival above 1 leaves no variance of the life of {names}.")
        return self._series(np.maximum(variance, 0), "lifespan_variance")

    @property
    def lifetime_offspring(self) -> pd.DataFrame:
        """The ``mean`` and ``variance`` of the young still to be borne, and the chance of none.

        A mother counts all her young at their birth, by the law in ``birth(brood=)``. Males that
        will never be mothers are left out, since a model does not say how paternity is shared.
        """
        core, found = core_of(self._model), lifetime_offspring(self._model, self._split)
        is_male = np.array([s.sex == "male" for s in core.graph.stages.values()])[core.kinds.stage]
        members = [kind for state in core.states for kind, _ in state.members]
        table = pd.DataFrame(
            np.maximum(found, 0),
            pd.Index(self._chain.labels, name="state"),
            ["mean", "variance", "childless"],
        )
        return table[~is_male[members] | (found[:, 0] > 0)]

    @cached_property
    def _first(self) -> tuple[Array, Array]:
        return self._split.first_reproduction()

    @property
    def reproduction_probability(self) -> pd.Series:
        """The chance of living to be in a state that gives birth, such as a union."""
        return self._series(self._first[0].copy(), "reproduction_probability")

    @property
    def age_at_first_reproduction(self) -> pd.Series:
        """The mean time until such a state, for those that get there; NaN where none do.

        It runs from a census in the starting state, whose step counts as 1. That is the age only
        for a state in which newborns are at their first census; see `life_table`.
        """
        return self._series(self._first[1].copy(), "age_at_first_reproduction")

    def life_table(self, ages: Sequence[float] | Array | None = None) -> pd.DataFrame:
        """Return the survivorship ``lx`` and the fertility ``mx`` of newborns, by age from birth.

        In discrete time, those born in one step have age 1 at the next census. ``lx`` is counted
        there, and ``mx`` are the young born in the step that follows, so that Σ lx mx = R0. The
        cohort is the stable mix of newborns, of both sexes. By default it is followed until one in
        10,000 is left.
        """
        given = None if ages is None else recorded_times(self._model, None, ages)
        return life_table(self._split, given)

    @cached_property
    def _maturity(self) -> Array:
        chances = self._split.maturity(self._chain.newborns())
        return np.asarray(chances / chances.sum())

    @property
    def stage_at_first_reproduction(self) -> pd.Series:
        """Of the newborns that reach a state that gives birth, the share that does so in each."""
        return self._series(self._maturity.sum(axis=0), "stage_at_first_reproduction")

    @property
    def life_expectancy_at_maturity(self) -> float:
        """Their mean remaining life from then; in discrete time that step counts as 1."""
        return float(np.sum(self._maturity * self._split.remaining_life()))

    @property
    def generation_time(self) -> float:
        """The time in which the population grows by the factor R0: log R0 / log λ, or its limit."""
        return self._chain.generation_time(self._growth_rate)

    @property
    def cohort_generation_time(self) -> float:
        """The mean age at which a cohort has its offspring, μ₁."""
        return self._chain.parental_age()

    @property
    def mean_age_of_parents(self) -> float:
        """The mean age of the parents of newborns at the stable structure, Ā."""
        if core_of(self._model).is_open:
            raise UndefinedError(
                "the ages of immigrants are not known; use cohort_generation_time."
            )
        return self._chain.parental_age(self._growth_rate)

    def __repr__(self) -> str:
        lines = [f"Life history of {self._model.name!r}"]
        for name in "net_reproductive_rate", "generation_time", "life_expectancy":
            try:
                value = getattr(self, name)
                shown = f"{value:.10g}" if isinstance(value, float) else ""
            except LcgraphError as error:
                value, shown = None, f"none, as {error}"
            lines.append(f"{name.replace('_', ' ')}: {shown}".rstrip())
            if isinstance(value, pd.Series):
                lines.append(value.rename_axis(None).to_string(max_rows=24))
        return "\n".join(lines)
