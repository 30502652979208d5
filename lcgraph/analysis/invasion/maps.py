"""Maps of trait space: pairwise invasibility, and the field of the selection gradient."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.invasion.landscape import Landscape
from lcgraph.analysis.invasion.strategies import singular_strategies
from lcgraph.drawing.trait_plots import Mark, field_plot, invasibility_plot
from lcgraph.errors import InputError, UndefinedError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _marks(landscape: Landscape) -> list[Mark]:
    with contextlib.suppress(UndefinedError):  # with no resident anywhere there is nothing to mark
        return [
            Mark(strategy.points.to_numpy(), strategy.classification, strategy.kind)
            for strategy in singular_strategies(landscape)
        ]
    return []


@attrs.frozen(eq=False, repr=False)
class Pairwise:
    """The fitness of each mutant in each resident; see `Invasion.pairwise`."""

    _landscape: Landscape
    _fitness: pd.DataFrame
    _outcome: pd.Series

    @property
    def fitness(self) -> pd.DataFrame:
        """A row for each mutant and a column for each resident; NaN where either is impossible."""
        return self._fitness.copy()

    @property
    def outcome(self) -> pd.Series:
        """What becomes of each resident alone, as in `GradientField.outcome`."""
        return self._outcome.copy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw where mutants invade, with the singular strategies marked, and return the axes."""
        return invasibility_plot(
            self._fitness, self._landscape.names[0], _marks(self._landscape), ax
        )

    def __repr__(self) -> str:
        return f"<Pairwise of {self._landscape.names[0]!r} at {len(self._outcome)} values>"


@attrs.frozen(eq=False, repr=False)
class GradientField:
    """The selection gradient over a grid of residents; see `Invasion.gradient_field`."""

    _landscape: Landscape
    _gradient: pd.DataFrame
    _outcome: pd.Series

    @property
    def gradient(self) -> pd.DataFrame:
        """A row for each resident and a column for each trait; NaN where there is no resident."""
        return self._gradient.copy()

    @property
    def outcome(self) -> pd.Series:
        """What becomes of each resident alone: an `Equilibrium.outcome`, or else a word.

        ``"unstable"`` is a resident that does not settle, ``"invalid"`` one with an impossible
        rate, and ``"unsolved"`` one for which no equilibrium was found.
        """
        return self._outcome.copy()

    def plot(self, trajectories: Sequence[pd.DataFrame] = (), *, ax: Axes | None = None) -> Axes:
        """Draw the field of two traits, their singular strategies and some trajectories."""
        names = list(self._landscape.names)
        if len(names) != 2:
            raise InputError(
                f"a field is drawn for two traits, not {len(names)}; for one, see pairwise()."
            )
        paths = [trajectories] if isinstance(trajectories, pd.DataFrame) else trajectories
        return field_plot(
            self._gradient, [path[names].to_numpy() for path in paths], _marks(self._landscape), ax
        )

    def __repr__(self) -> str:
        counts = ", ".join(f"{n:,} {word}" for word, n in self._outcome.value_counts().items())
        return f"<GradientField of {len(self._outcome):,} residents: {counts}>"


def pairwise(landscape: Landscape, resolution: int) -> Pairwise:
    """See `Invasion.pairwise`."""
    values = landscape.unscaled(np.linspace(0, 1, resolution)[:, None])
    table, outcome = landscape.fitness_table(values, values)
    mutants, residents = (pd.Index(values[:, 0], name=name) for name in ("mutant", "resident"))
    return Pairwise(
        landscape,
        pd.DataFrame(table, mutants, residents),
        pd.Series(outcome, residents, name="outcome"),
    )


def gradient_field(landscape: Landscape, resolution: int) -> GradientField:
    """See `Invasion.gradient_field`."""
    axes = landscape.unscaled(np.linspace(0, 1, resolution)[:, None]).T
    grid = pd.MultiIndex.from_product(axes, names=landscape.names)
    slopes, outcome = landscape.slopes(grid.to_frame().to_numpy(), False)
    return GradientField(
        landscape,
        pd.DataFrame(slopes.gradient, grid, landscape.names),
        pd.Series(outcome, grid, name="outcome"),
    )
