"""Changes that act in one season alone: of a parameter, or of the entries of its matrix.

References
----------
Caswell, H. and Trevisan, M. C. (1994). Ecology 75, 1299-1303.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcgraph.analysis.sensitivity.perturbations import Widened, with_parameters
from lcgraph.errors import UndefinedError
from lcgraph.expressions.tree import ONE, ZERO, Expression, substituter
from lcgraph.expressions.vectors import stack
from lcgraph.graph.seasons import Phase
from lcgraph.model.compiled import Compiled, Core
from lcgraph.model.families import Family, Party, Products
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array


def parameters_by_season(core: Core, names: Sequence[str]) -> Widened:
    """Add an amount to each of some parameters, in each season alone."""
    labels = pd.MultiIndex.from_product([names, core.seasons], names=["parameter", "season"])
    graph, symbols = with_parameters(core.graph, len(labels))
    added = dict(zip(labels, symbols, strict=True))

    def changed(leaf: Expression, season: str) -> Expression:
        return leaf + added.get((leaf.value, season), ZERO) if leaf.op == "name" else leaf

    during = {s: substituter(lambda leaf, s=s: changed(leaf, s)) for s in core.seasons}  # type: ignore[misc]
    families = tuple(
        family._replace(
            parties=tuple(
                p._replace(rate=during[family.phase.season](p.rate)) for p in family.parties
            )
        )
        for family in core.lowered.families
    )
    arrivals = tuple(
        each._replace(amounts=during[each.phase.season](each.amounts))
        for each in core.lowered.arrivals
    )
    lowered = core.lowered._replace(families=families, arrivals=arrivals)
    return Widened(Core(Compiled.of(graph, lowered), core.phases), labels)


class SeasonalEntries(NamedTuple):
    """The entries of each season's matrix.

    To first order, an amount added to one of them pushes the state of its row, as the season ends,
    by that amount times the state of its column as the season began. So only the pushes are
    parameters. Each is made from the commonest state, in a phase of its own.
    """

    widened: Widened
    #: By season: the matrix, and the population that enters over the source of the pushes.
    matrices: Array
    entering: Array
    #: Which entries are wanted.
    chosen: np.ndarray

    @classmethod
    def of(cls, model: Model, n: Array, existing: bool) -> "SeasonalEntries":
        """Make them at a population."""
        core, found = core_of(model), core_of(model).matrices(n, values_of(model))
        matrices = np.array([found[season]["A"].toarray() for season in core.seasons])
        entering, sources = [], []
        for season, A in zip(core.seasons, matrices, strict=True):
            before, n = n, A @ n + found[season]["arrivals"]
            if not n.any():
                raise UndefinedError(f"nobody lives through {season!r}; use wrt='parameters'.")
            entering.append(before / n.max())
            sources.append(int(np.argmax(n)))
        widened = core.derived(("pushes", *sources), lambda: _with_pushes(core, sources))
        return cls(widened, matrices, np.array(entering), (matrices != 0) | (not existing))

    @property
    def pushes(self) -> np.ndarray:
        """Mark the pushes that some chosen entry makes."""
        return np.asarray((self.chosen & (self.entering[:, None] > 0)).any(axis=2).ravel())

    def table(self, slopes: Array, relative: bool) -> pd.DataFrame:
        """Turn the derivatives by the `pushes` into a table like A for each season."""
        by_row = np.zeros(len(self.pushes))
        by_row[self.pushes] = slopes
        values = by_row.reshape(len(self.matrices), -1, 1) * self.entering[:, None]
        values = np.where(self.chosen, values * (self.matrices if relative else 1) + 0.0, np.nan)
        labels = self.widened.labels
        states = pd.Index(self.widened.core.labels, name="from")
        return pd.DataFrame(values.reshape(len(labels), -1), labels, states)


def _with_pushes(core: Core, sources: list[int]) -> Widened:
    size, each = len(core.states), np.arange(len(core.states))
    labels = pd.MultiIndex.from_product([core.seasons, core.labels], names=["season", "to"])
    graph, symbols = with_parameters(core.graph, len(labels))
    families, phases = list(core.lowered.families), []
    for k, (season, own) in enumerate(itertools.groupby(core.phases, lambda phase: phase.season)):
        phases += [*own, Phase("E", season=season)]
        pushes = Party(np.full(size, sources[k]), stack(symbols[k * size : (k + 1) * size]))
        for party in Party(each, ONE), pushes:
            families.append(
                Family("transition", (party,), Products.one_each(each), phase=phases[-1])
            )
    lowered = core.lowered._replace(families=tuple(families))
    return Widened(Core(Compiled.of(graph, lowered), phases), labels)
