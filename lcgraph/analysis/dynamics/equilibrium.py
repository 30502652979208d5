"""The equilibrium of a model: a stable structure, or a constant abundance."""

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.census import by_state, male_fraction
from lcgraph.analysis.dynamics.watching import check_size_limit, population_at, watcher
from lcgraph.errors import ConvergenceError, InputError, LcgraphError, LimitError, UndefinedError
from lcgraph.graph.graph import Selection
from lcgraph.graph.nodes import SEXES
from lcgraph.model.matrices import MAX_DENSE_STATES
from lcgraph.model.model import Model
from lcgraph.model.population import Population, as_population
from lcgraph.numerics.kernel import Array
from lcgraph.numerics.newton import Status
from lcgraph.numerics.spectrum import eigenvalues, left_eigenvector
from lcgraph.numerics.steady import Rest, settle
from lcgraph.numerics.system import LOG_SIZE_LIMIT, split


@attrs.frozen(eq=False, repr=False)
class Equilibrium:
    """Where a population ends up; see `Dynamics.equilibrium`."""

    #: The model solved.
    model: Model
    #: ``"two_sex"``; ``"one_sex"`` for a model that does not have both sexes; ``"males_lost"``,
    #: ``"females_lost"`` or ``"sexes_lost"``; or ``"extinction"``, when a density-dependent
    #: population tends to zero. A decline at a stable structure is ``"two_sex"``.
    outcome: str
    #: Whether every small displacement dies away exponentially, also one into an empty state.
    #: Without density dependence this concerns the structure, not the size.
    stable: bool
    #: Frequencies and log size; None for an extinction that has no final structure.
    _x: Array | None

    @property
    def _point(self) -> Array:
        if self._x is None:
            raise UndefinedError("the population dies out, at no steady rate or structure.")
        return self._x

    @property
    def _is_regulated(self) -> bool:
        return self.model.dependence == "density" and self.outcome != "extinction"

    @property
    def growth_rate(self) -> float:
        """The exponential rate of growth: 0 under density regulation, negative in extinction."""
        if self._is_regulated:
            return 0.0
        return float(self.model._core.system.change(self._point, self.model._values)[-1])

    @property
    def structure(self) -> pd.Series:
        """The frequency of each state, summing to 1. A union counts as one."""
        return by_state(self.model._core, self._point[:-1], "structure")

    @property
    def abundance(self) -> pd.Series:
        """The number in each state, for a density-dependent model."""
        if self.model.dependence != "density":
            raise UndefinedError(
                "without density dependence the population has no equilibrium size; "
                "use structure and growth_rate."
            )
        extinct = self.outcome == "extinction"
        n = np.zeros(len(self.model.states)) if extinct else population_at(self.model, self._point)
        return by_state(self.model._core, n, "abundance")

    @property
    def reproductive_value(self) -> pd.Series:
        """The left eigenvector v of A at the equilibrium, scaled so that v · structure = 1.

        In a nonlinear model v holds the rates fixed, so v wᵀ is not the sensitivity of the growth
        rate.
        """
        A = self.model.matrices(population_at(self.model, self._point)).sparse("A")
        v = left_eigenvector(A, self.growth_rate, self._point[:-1])
        if v is None or v.min() < -1e-9 * v.max():
            raise UndefinedError(
                "there are no reproductive values: the growth rate is a repeated eigenvalue of A, "
                "or states that are empty here would outgrow it."
            )
        return by_state(self.model._core, np.maximum(v, 0), "reproductive_value")

    @property
    def eigenvalues(self) -> np.ndarray:
        """The eigenvalues of the dynamics near the equilibrium, the slowest to decay first.

        Without density regulation they belong to the frequencies, so there is one fewer than
        there are states.
        """
        size = len(self.model.states)
        if size > MAX_DENSE_STATES:
            raise LimitError(f"all eigenvalues are found for at most {MAX_DENSE_STATES:,} states.")
        free = np.append(np.ones(size, dtype=bool), self._is_regulated)
        values = eigenvalues(self.model._core.system, self._point, self.model._values, free)
        return np.sort_complex(values)[::-1]

    def sex_ratio(self, stages: Selection | None = None) -> float:
        """Return the fraction of males in some stages (by default all), union members counted."""
        return float(male_fraction(self.model._core, self._point[:-1], stages))

    def __repr__(self) -> str:
        lines = [
            f"Equilibrium of {self.model.name!r}: {self.outcome}, "
            + ("stable" if self.stable else "not stable")
        ]
        if self._x is not None:
            lines.append(f"growth rate {self.growth_rate:.10g}")
            columns = [self.structure, *([self.abundance] if self._is_regulated else [])]
            lines.append(pd.concat(columns, axis=1).rename_axis(None).to_string(max_rows=24))
        return "\n".join(lines)


def find_equilibrium(model: Model, start: Population | None) -> Equilibrium:
    """See `Dynamics.equilibrium`."""
    core = model._core
    regulated = model.dependence == "density"
    if start is None:
        # A small population may lie below a threshold of survival, so larger ones are tried.
        starts = [np.full(len(model.states), size) for size in (1.0, 1e2, 1e4, 1e6, 1e9)]
    else:
        starts = [as_population(core, start)]
        if not starts[0].any():
            raise InputError("population: the start is empty; put individuals in some state.")
    follow = start is not None and (model.dependence != "linear" or not starts[0].all())

    rest = _settle(model, split(starts[0]), follow=follow, free_size=regulated)
    for larger in starts[1:] if rest.status == Status.VANISHES else []:
        try:
            other = _settle(model, split(larger), follow=False, free_size=True)
            if other.status == Status.ROOT:
                return at_root(model, other)
        except LcgraphError:
            break  # the rates have no meaning at such sizes
    if rest.status == Status.UNBOUNDED:
        raise ConvergenceError(
            "no equilibrium: the population grows without bound. Its density dependence is too "
            "weak to stop it, or acts on the wrong rates; project() shows the growth."
        )
    return (
        _extinction(model, rest.x, follow)
        if rest.status == Status.VANISHES
        else at_root(model, rest)
    )


def _settle(model: Model, x: Array, *, follow: bool, free_size: bool) -> Rest:
    core, p = model._core, model._values
    try:
        watch = watcher(model, rates=follow)
        return settle(core.system, x, p, watch, follow=follow, free_size=free_size)
    except ConvergenceError:
        core.population_check(population_at(model, x), p, " at the start")
        raise


def at_root(model: Model, rest: Rest) -> Equilibrium:
    """Check the rates at a root of the dynamics, and name its outcome."""
    core = model._core
    core.population_check(population_at(model, rest.x), model._values, " at the equilibrium")
    heads = [core.head_count(sex) for sex in SEXES]
    if all(sex.any() for sex in heads):
        males, females = (bool(sex @ rest.x[:-1] > 0) for sex in heads)
        outcome = [["sexes_lost", "males_lost"], ["females_lost", "two_sex"]][males][females]
    else:
        outcome = "one_sex"
    return Equilibrium(model, outcome, rest.stable, rest.x)


def _extinction(model: Model, x: Array, follow: bool) -> Equilibrium:
    """Find how the population declines once it is too small for density to matter."""
    try:
        rest = _settle(model, np.append(x[:-1], -LOG_SIZE_LIMIT), follow=follow, free_size=False)
        check_size_limit(model, rest.x)
    except ConvergenceError:
        return Equilibrium(model, "extinction", True, None)
    at_root(model, rest)
    result = Equilibrium(model, "extinction", True, rest.x)
    if not rest.stable:
        # The start lacked some states, and a population that has them may live.
        everywhere = np.append(np.full(len(x) - 1, 1 / (len(x) - 1)), -LOG_SIZE_LIMIT)
        fullest = _settle(model, everywhere, follow=False, free_size=False)
        growth = attrs.evolve(result, x=fullest.x).growth_rate
    else:
        growth = result.growth_rate
    return attrs.evolve(result, stable=growth < 0)
