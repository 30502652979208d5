"""The equilibrium of a model: a stable structure, or a constant abundance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.census import (
    by_state,
    group_totals,
    male_fraction,
    read_grouping,
)
from lcgraph.analysis.dynamics.motion import entering, in_each_phase, population_at
from lcgraph.analysis.dynamics.rounding import whole_individuals
from lcgraph.analysis.frequencies import Frequencies
from lcgraph.analysis.harvest import equilibrium_yield
from lcgraph.analysis.observables import observable, observe
from lcgraph.drawing.plots import distribution
from lcgraph.errors import (
    InputError,
    LimitError,
    UndefinedError,
)
from lcgraph.expressions.parsing import Rate
from lcgraph.graph.graph import Selection
from lcgraph.graph.nodes import SEXES
from lcgraph.graph.options import whole_number
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.equilibria.fixed_points import FixedPoint
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.evaluation.system import joined
from lcgraph.numerics.spectra.linear import MAX_DENSE_STATES
from lcgraph.numerics.spectra.spectrum import eigenvalues, left_eigenvector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The outcomes in which the population keeps all its sexes.
LIVING = ("two_sex", "one_sex")


@attrs.frozen(eq=False, repr=False)
class Equilibrium(Frequencies):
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
        """A multiplier in discrete time, and an exponential rate in continuous time.

        Under density regulation it is 1 or 0. In extinction it is that of the final decline.
        """
        core = core_of(self.model)
        if self._is_regulated:
            return float(core.discrete)
        if self._x is None and core.discrete:
            return 0.0
        return float(core.system.growth_rate(self._point, values_of(self.model)))

    @property
    def structure(self) -> pd.Series:
        """The frequency of each state, summing to 1. A union counts as one."""
        return by_state(core_of(self.model), self._point[:-1], "structure")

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
        return by_state(core_of(self.model), n, "abundance")

    @property
    def reproductive_value(self) -> pd.Series:
        """The left eigenvector v of A at the equilibrium, scaled so that v · structure = 1.

        In a nonlinear model v holds the rates fixed, so v wᵀ is not the sensitivity of the growth
        rate.
        """
        if core_of(self.model).is_open:
            raise UndefinedError(
                "there are no reproductive values: with immigration the equilibrium is not an "
                "eigenvector of A. LifeHistory gives the lifetime offspring."
            )
        A = self.model.matrices(population_at(self.model, self._point)).sparse("A")
        v = left_eigenvector(A, self.growth_rate, self._point[:-1])
        if v is None or v.min() < -1e-9 * v.max():
            raise UndefinedError(
                "there are no reproductive values: the growth rate is a repeated eigenvalue of A, "
                "or states that are empty here would outgrow it."
            )
        return by_state(core_of(self.model), np.maximum(v, 0), "reproductive_value")

    @property
    def eigenvalues(self) -> np.ndarray:
        """The eigenvalues of the dynamics near the equilibrium, the slowest to decay first.

        In discrete time they are multipliers per step.
        Without density regulation they belong to the frequencies, so there is one fewer than
        there are states.
        """
        system = core_of(self.model).system
        if system.size > MAX_DENSE_STATES:
            raise LimitError(f"all eigenvalues are found for at most {MAX_DENSE_STATES:,} states.")
        free = system.all_free(self._is_regulated)
        return eigenvalues(system, self._point, values_of(self.model), free)

    @property
    def damping_ratio(self) -> float:
        """The factor by which a displacement shrinks in a step or a unit of time, at the least.

        For a linear discrete model it is λ₁ over the modulus of λ₂. It is below 1 at an unstable
        equilibrium.
        """
        slowest = self.eigenvalues[:1]
        with np.errstate(divide="ignore", over="ignore"):
            factors = (
                1 / np.abs(slowest) if self.model.time == "discrete" else np.exp(-slowest.real)
            )
        return float(factors.min(initial=np.inf))

    def at(self, season: str) -> Equilibrium:
        """Return the equilibrium of the population that enters a season: that of `Model.at`."""
        return self._moved(self.model.at(season))

    @property
    def _numbers(self) -> Array | None:
        """The frequencies and log size; those of nobody, where immigrants come and all go."""
        if self.outcome == "extinction" and core_of(self.model).is_open:
            return np.append(np.zeros(len(self.model.states)), -np.inf)
        return self._x

    def _moved(self, model: Model) -> Equilibrium:
        """Return the same equilibrium in a model that has its census before another phase."""
        core, x, p = core_of(self.model), self._numbers, values_of(model)
        if x is None:
            return Equilibrium(model, self.outcome, self.stable, None)
        (x,) = entering(core, x[None], p, core.phases.index(core_of(model).phases[0]))
        if core.is_open and x[-1] == -np.inf:
            return Equilibrium(model, "extinction", self.stable, None)
        outcome = outcomes(core_of(model), x[None], p)[0] if core.is_open else self.outcome
        return Equilibrium(model, outcome, self.stable, x)

    def population(self, size: int | None = None) -> pd.Series:
        """Return whole individuals at this structure, as a start.

        There are exactly `size` of them, counting the members of unions; by default, as many as
        the `abundance` has.
        """
        core = core_of(self.model)
        if size is None and self.model.dependence != "density":
            raise InputError("without density dependence there is no abundance; give a size.")
        count = round(self.totals().sum()) if size is None else whole_number("size", size)
        if count > 2**53:
            raise LimitError("more than 2**53 individuals cannot be counted one by one.")
        if not self._point[:-1].any():
            raise UndefinedError("there is no structure: nobody is alive at this time of year.")
        return by_state(core, whole_individuals(core, self._point[:-1], count), "population")  # type: ignore[arg-type]

    def evaluate(self, quantity: Rate) -> float:
        """Compute an expression: of the abundance if density regulates, else of the structure."""
        core, x = core_of(self.model), self._point[None]
        sized = self.model.dependence == "density"
        if self.outcome == "extinction":
            x = np.append(self._point[:-1], -np.inf)[None]
        (value,) = observe(core, observable(core, quantity), x, values_of(self.model), sized=sized)
        if not np.isfinite(value):
            raise UndefinedError(f"{quantity} is {value} at this equilibrium.")
        return float(value)

    def sex_ratio(self, stages: Selection | None = None) -> float:
        """Return the fraction of males in some stages (by default all), union members counted."""
        return float(male_fraction(core_of(self.model), self._point[:-1], stages))

    def totals(
        self, by: str | Sequence[str] = "stage", stages: Selection | None = None
    ) -> pd.Series:
        """Count the individuals of some stages (by default all), in unions too, in groups.

        `by` is ``"stage"``, ``"sex"``, ``"genotype"``, an axis, or a list of those. Without density
        dependence these are shares of all individuals.
        """
        core = core_of(self.model)
        if self.model.dependence == "density":
            n = self.abundance.to_numpy()
        else:
            n = self._point[:-1] / (self._point[:-1] @ core.census.head_count(None))
        return group_totals(core, n[None], read_grouping(core, by), stages).iloc[0].rename("total")

    def plot(
        self, by: str = "stage", stages: Selection | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw the `totals` along one axis: a pyramid for two sexes, and otherwise bars."""
        table = self.totals([by, "sex"], stages).unstack(sort=False)
        quantity = "individuals" if self.model.dependence == "density" else "share of individuals"
        return distribution(table.drop(index=f"no {by}", errors="ignore"), quantity, ax)

    def _counted(self) -> tuple[Core, Array]:
        return core_of(self.model), self._point[None, :-1]

    def _labelled(self, table: pd.DataFrame) -> pd.Series:
        return table.iloc[0].rename("frequency")

    def harvest_yield(self, stages: Selection | None = None, *, season: str | None = None) -> float:
        """Return the individuals taken from some stages (by default all) per step or unit of time.

        Without density dependence this is per individual in the population. A `season` keeps
        to that part of the step.
        """
        core, x = core_of(self.model), self._numbers
        if x is None or (self.outcome == "extinction" and not core.is_open):
            return 0.0
        return float(equilibrium_yield(core, x[None], values_of(self.model), stages, season)[0])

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


def at_root(model: Model, rest: FixedPoint) -> Equilibrium:
    """Check the rates at a root of the dynamics, and name its outcome."""
    core = core_of(model)
    core.population_check(
        population_at(model, rest.x), values_of(model), when=" at the equilibrium"
    )
    if is_sudden(core, core.system.growth_rate(rest.x, values_of(model))):
        return Equilibrium(model, "extinction", True, None)
    return Equilibrium(
        model, outcomes(core, rest.x[None], values_of(model)[None])[0], rest.stable, rest.x
    )


def is_sudden(core: Core, growth: Array) -> Mask:
    """Tell which growth rates are those of a population that is gone in a finite time."""
    return np.asarray(growth <= 0) if core.discrete else core.law.is_emptied(growth)


def described(found: Equilibrium) -> str:
    """Tell an equilibrium from others in a few words."""
    model, x = found.model, found._point
    if found._is_regulated:
        words = f"{found.totals().sum():.6g} individuals"
    else:
        words = f"growth rate {found.growth_rate:.6g}"
    if len(model.states) > 1:
        words += f" with {x[:-1].max():.1%} in {model.states[np.argmax(x[:-1])]!r}"
    return words


def _beyond_remnants(core: Core, x: Array, p: Array) -> Array:
    """Return the frequencies, without the traces in the states that a quota keeps empty."""
    y = x[:, :-1].copy()
    for i in np.flatnonzero(np.isfinite(x).all(axis=1)) if core.law.has_catch else ():
        A = core.law.matrix_at(core.law.phases[0].matrix, joined(x[i]), np.atleast_2d(p)[i])
        y[i, core.law.is_emptied(A.diagonal())] = 0
    return y


def outcomes(core: Core, x: Array, p: Array) -> np.ndarray:
    """Name, for each row, which sexes are left. With seasons, any part of the year counts."""
    heads = core.derived("sexes", lambda: [core.census.head_count(sex) for sex in SEXES])
    if not all(sex.any() for sex in heads):
        return np.full(len(x), "one_sex", dtype=object)
    y = sum(in_each_phase(core, x, p)) if core.seasons else _beyond_remnants(core, x, p)
    males, females = (y @ sex > 0 for sex in heads)
    names = np.array(["sexes_lost", "males_lost", "females_lost", "two_sex"], dtype=object)
    return np.asarray(names[2 * males + females])


def is_alive(core: Core, x: Array, p: Array, outcome: np.ndarray) -> Mask:
    """Tell where a density-dependent population is more than immigrants that cannot breed."""
    result = np.asarray(outcome != "extinction")
    if core.is_open:
        result &= _beyond_remnants(core, x, p).any(axis=1)
        rows = np.flatnonzero(result & ~np.isin(outcome, LIVING) & np.isfinite(x[:, -1]))
        births = [matrix for _, matrix in core.survival_and_births]
        for i in rows.tolist():
            entering = zip(births, core.law.entering(joined(x[i]), p[i]), strict=True)
            result[i] = any((core.law.matrix_at(B, n, p[i]) @ n).any() for B, n in entering if B)
    return result
