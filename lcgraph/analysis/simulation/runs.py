"""The results of a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np
import pandas as pd

from lcgraph.analysis.census import genome_of
from lcgraph.analysis.observables import observable
from lcgraph.analysis.simulation.batches import Design
from lcgraph.analysis.simulation.tallies import Tally, coarse
from lcgraph.compilers.draws.plan import harvested_kinds
from lcgraph.drawing.plots import expression_label
from lcgraph.drawing.risk import FAN, fan_chart, risk_curves
from lcgraph.errors import InputError, UndefinedError, listing, unknown
from lcgraph.expressions.parsing import Rate
from lcgraph.expressions.tree import Expression, finite, parts_of
from lcgraph.graph.edges import Harvest
from lcgraph.graph.graph import Selection
from lcgraph.graph.options import flag
from lcgraph.model.model import Model, core_of
from lcgraph.numerics.evaluation.kernel import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The names of the tallies that are no expression of the state.
LEAST, YIELD = "least size", "harvest_yield"


def values_in(design: Design, quantity: Expression, paths: np.ndarray, first: int = 0) -> Array:
    """Compute an expression by replicate and time."""
    core = core_of(design.model)
    names = {part.value for part in parts_of([quantity]) if part.op == "name"}
    if varying := names & set(design.varying):
        raise UndefinedError(f"the values that {listing(varying)} took on the way are not kept.")
    if quantity.op in ("total", "count"):
        return weighted(paths, core.census.scope([quantity]).weights.toarray()[0])
    kernel = core.derived(("values", quantity), lambda: core.census.kernel([quantity]))
    base, result = design.base(first, len(paths)), np.empty(paths.shape[:2])
    for t in range(paths.shape[1]):
        result[:, t] = kernel(paths[:, t].astype(float), base)[0][:, 0]
    return result


def weighted(paths: np.ndarray, weights: np.ndarray) -> Array:
    """Sum over the states with whole weights, in whole numbers if the paths are."""
    dtype = np.int64 if paths.dtype.kind == "i" else float
    return np.asarray(np.einsum("rts,s->rt", paths, weights.astype(dtype), dtype=dtype))


@attrs.frozen(eq=False, repr=False)
class Runs:
    """The replicates of a `Simulation`. Tables have a row for each time.

    A *definition* of extinction is ``"nobody"``; ``"sex_lost"``, when nobody is or can become male,
    or nobody female; or a number, for a population of that many individuals or fewer. A replicate
    counts as extinct from the first time that this holds, even if immigrants come later. But with
    immigration, a population or a sex that the start lacks is not lost until it has been there.
    """

    _design: Design
    _is_demographic: bool
    #: By replicate: when each group was first lost, and the least size.
    _lost: Array
    _least_of_all: Array
    #: By replicate and time, as in `Job`; None if only the `_tallies` are kept.
    _paths: np.ndarray | None
    _least: np.ndarray | None
    _taken: np.ndarray | None
    _tallies: dict[Expression | str, Tally]

    @property
    def model(self) -> Model:
        """The model simulated."""
        return self._design.model

    @property
    def seed(self) -> int:
        """The seed that was given or drawn. It gives the same runs again."""
        return self._design.seed

    @property
    def replicates(self) -> int:
        """Their number."""
        return len(self._lost)

    @property
    def times(self) -> pd.Index:
        """The times recorded."""
        return pd.Index(self._design.times, name="time", copy=True)

    @property
    def _columns(self) -> pd.Index:
        return pd.RangeIndex(self.replicates, name="replicate")

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values.T, self.times[: values.shape[1]], self._columns)

    def _kept(self, array: np.ndarray | None) -> np.ndarray:
        if array is None:
            raise UndefinedError(
                "only summaries of these runs were kept. Ask for quantiles() or moments() of an "
                "expression named in run(keep=[...]), or run fewer replicates or times=."
            )
        return array

    def total(self, stages: Selection | None = None) -> pd.DataFrame:
        """Count the individuals of some stages or sexes (by default all), by time and replicate."""
        heads = core_of(self.model).census.head_count(stages)
        return self._table(weighted(self._kept(self._paths), heads))

    def evaluate(self, quantity: Rate) -> pd.DataFrame:
        """Compute a state or an expression of the numbers, by time and replicate."""
        found = observable(core_of(self.model), quantity)
        return self._table(values_in(self._design, found, self._kept(self._paths)))

    def harvest_yield(self, stages: Selection | None = None) -> pd.DataFrame:
        """Return those taken from some stages between each time and the next, by replicate."""
        self._check_yield()
        core = core_of(self.model)
        chosen = core.kinds.chosen(stages)[harvested_kinds(core)]
        return self._table(weighted(self._kept(self._taken), chosen))

    def _check_yield(self) -> None:
        graph = core_of(self.model).graph
        if not graph.edges_of(Harvest):
            raise UndefinedError("there is no yield: the life cycle has no harvest.")
        if graph.time == "continuous" and not self._is_demographic:
            raise UndefinedError(
                "with demographic=False the yield is tallied only in discrete time."
            )

    def _tally(self, quantity: Rate) -> Tally:
        is_yield = isinstance(quantity, str) and quantity == YIELD
        if is_yield:
            self._check_yield()
        key = YIELD if is_yield else observable(core_of(self.model), quantity)
        if key in self._tallies:
            return self._tallies[key]
        return Tally((self.harvest_yield() if is_yield else self.evaluate(quantity)).to_numpy().T)

    def quantiles(
        self, quantity: Rate = "total()", levels: Sequence[float] = (0.05, 0.5, 0.95)
    ) -> pd.DataFrame:
        """Return quantiles of an expression, or of ``"harvest_yield"``, over all replicates."""
        shares = np.array([finite(level, "a level") for level in np.atleast_1d(levels).tolist()])
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"the levels of quantiles lie between 0 and 1, not {levels}.")
        values = self._tally(quantity).quantiles(shares)
        return pd.DataFrame(values, self.times[: len(values)], pd.Index(shares, name="quantile"))

    def moments(self, quantity: Rate = "total()") -> pd.DataFrame:
        """Return the ``mean`` and the ``variance`` of what `quantiles` takes."""
        values = self._tally(quantity).moments()
        return pd.DataFrame(values, self.times[: len(values)], ["mean", "variance"])

    @property
    def least_size(self) -> pd.Series:
        """The fewest individuals that each replicate has had, at any census or after any event."""
        sizes = pd.Series(self._least_of_all, self._columns, name="least_size")
        return sizes.where(sizes >= 0)

    def _ends(self, definition: str | float) -> Array:
        """Return when each replicate died out; infinity if it did not."""
        if not isinstance(definition, str):
            least, most = self._kept(self._least), _threshold(definition)
            is_low = (least >= 0) & (least <= most)
            return np.where(is_low.any(axis=1), self._design.times[is_low.argmax(axis=1)], np.inf)
        if definition not in ("nobody", "sex_lost"):
            raise unknown("definition", definition, ["nobody", "sex_lost"], "Or give a threshold.")
        graph = core_of(self.model).graph
        if definition == "sex_lost" and not (graph.select("male") and graph.select("female")):
            raise UndefinedError('the life cycle does not have two sexes; use "nobody".')
        return np.asarray(
            self._lost[:, 0] if definition == "nobody" else self._lost[:, 1:3].min(axis=1)
        )

    def _share_by_time(self, ends: Array) -> Array:
        return np.searchsorted(np.sort(ends), self._design.times, "right") / self.replicates

    def extinction(self, definition: str | float, *, confidence: float = 0.95) -> pd.DataFrame:
        """Return the ``probability`` of extinction by each time, with ``low`` and ``high`` limits.

        The limits are Clopper and Pearson's, for the error of having only so many replicates.
        """
        from scipy.special import betaincinv

        if not 0 < finite(confidence, "confidence") < 1:
            raise InputError(f"confidence must lie between 0 and 1, not {confidence}.")
        n, tail = self.replicates, (1 - confidence) / 2
        if self._least is None and not isinstance(definition, str):
            if (near := coarse(np.array(most := _threshold(definition)))) != most:
                raise UndefinedError(
                    f"only summaries were kept, to 12 bits; use the threshold {near}."
                )
            k = self._tallies[LEAST].between(0, most)
        else:
            k = np.rint(self._share_by_time(self._ends(definition)) * n)
        low = np.where(k > 0, betaincinv(np.maximum(k, 1), n - k + 1, tail), 0)
        high = np.where(k < n, betaincinv(k + 1, np.maximum(n - k, 1), 1 - tail), 1)
        return pd.DataFrame({"probability": k / n, "low": low, "high": high}, self.times)

    def time_to_extinction(self, definition: str | float) -> pd.Series:
        """Return when each replicate died out; infinity if it lasted, so that no mean hides those.

        For a threshold, it is the first time recorded by which that was reached.
        """
        return pd.Series(
            self._ends(definition), self._columns, name="time_to_extinction", copy=True
        )

    @property
    def time_to_allele_loss(self) -> pd.DataFrame:
        """When each replicate (row) first lost each allele; infinity if it kept it."""
        alleles = pd.Index(genome_of(core_of(self.model)).alleles, name="allele")
        return pd.DataFrame(self._lost[:, 3:], self._columns, alleles, copy=True)

    @property
    def allele_loss(self) -> pd.DataFrame:
        """The chance that each allele has been lost by each time, with the population or not."""
        ends = self.time_to_allele_loss
        return pd.DataFrame(
            {a: self._share_by_time(ends[a]) for a in ends}, self.times, ends.columns
        )

    @property
    def fixation(self) -> pd.DataFrame:
        """The chance that each allele has outlasted the others of its locus by each time."""
        ends, shares = self.time_to_allele_loss, {}
        for allele in ends:
            locus = genome_of(core_of(self.model)).locus(allele)
            others = ends[list(locus.alleles)].drop(columns=allele).max(axis=1)
            shares[allele] = self._share_by_time(others.where(others < ends[allele], np.inf))
        return pd.DataFrame(shares, self.times, ends.columns)

    def _ratio(self, some: Array, every: Array) -> pd.DataFrame:
        above, below = (weighted(self._kept(self._paths), w) for w in (some, every))
        return self._table(above / np.where(below == 0, np.nan, below))

    def allele_frequency(self, allele: str, stages: Selection | None = None) -> pd.DataFrame:
        """Return an allele's share of the copies in some stages or sexes, by time and replicate."""
        core = core_of(self.model)
        alleles = genome_of(core).locus(allele).alleles
        copies = core.census.copies(alleles, stages)
        return self._ratio(copies[:, alleles.index(allele)], copies.sum(axis=1))

    def heterozygosity(self, *, locus: str | None = None, observed: bool = False) -> pd.DataFrame:
        """Return 1 − Σ p² at a locus, by time and replicate; NaN where no copies are left.

        The `observed` one is the share of heterozygotes among those with two copies.
        """
        core, genome = core_of(self.model), genome_of(core_of(self.model))
        alleles = genome.locus(locus).alleles
        if not flag("observed", observed):
            return 1 - sum(self.allele_frequency(allele) ** 2 for allele in alleles)
        own = {g: genome.copies_at(g, [genome.place(alleles[0])]) for g in genome.genotypes}
        heads = core.census.of_genotypes(lambda g: [len(set(own[g])) > 1, len(own[g]) > 1])
        return self._ratio(*heads.T)

    def plot(self, quantity: Rate = "total()", *, ax: Axes | None = None) -> Axes:
        """Draw a fan chart: the median, and the bands that hold 50% and 90% of the replicates."""
        return fan_chart({"": self.quantiles(quantity, FAN)}, self._label(quantity), ax)

    def _label(self, quantity: Rate) -> str:
        is_yield = isinstance(quantity, str) and quantity == YIELD
        return "yield" if is_yield else expression_label(observable(core_of(self.model), quantity))

    def plot_extinction(self, definition: str | float, *, ax: Axes | None = None) -> Axes:
        """Draw the `extinction` against time, with its limits."""
        return risk_curves({"": self.extinction(definition)}, definition, ax)

    def __repr__(self) -> str:
        (end,), risk = self.times[-1:], self.extinction("nobody").probability.iloc[-1]
        low, median, high = self.quantiles().iloc[-1]
        return (
            f"{self.replicates:,} runs of {self.model.name!r}, seed {self.seed}\n"
            f"at time {end:g}: nobody in {risk:.1%}; median size {median:.6g}, and 90% from "
            f"{low:.6g} to {high:.6g}"
        )


def _threshold(definition: float) -> float:
    if finite(definition, 'a definition other than "nobody" and "sex_lost"') < 0:
        raise InputError(f"a threshold must not be negative, not {definition}.")
    return float(definition)
