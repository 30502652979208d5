"""The entry point to adaptive dynamics."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.projection import read_times
from lcgraph.analysis.invasion.canonical import trajectory
from lcgraph.analysis.invasion.landscape import Landscape, Slopes
from lcgraph.analysis.invasion.maps import GradientField, Pairwise, gradient_field, pairwise
from lcgraph.analysis.invasion.strategies import SingularStrategies, singular_strategies
from lcgraph.errors import InputError, LimitError, UndefinedError, listing, located, one_of, unknown
from lcgraph.expressions.tree import ZERO, finite, parts_of
from lcgraph.graph.edges import Birth
from lcgraph.graph.graph import amount_of
from lcgraph.graph.locus import SYSTEMS
from lcgraph.graph.options import items_of, whole_number
from lcgraph.model.model import Model, checked_model, core_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.evaluation.kernel import Array

#: A mapping by trait, where a missing one has the model's value; a list; or a number for one trait.
Traits: TypeAlias = Mapping[str, float] | Sequence[float] | Array | float

MAX_GRID = 4_000_000


class Invasion:
    """Where the invasion of rare mutants takes some parameters.

    The resident's values and equilibrium set the environment: densities, pools of partners and
    the totals in preferences. The mutant's values act on its own rates and attractiveness.

    Parameters
    ----------
    traits
        ``{parameter: (lower, upper)}``.
    lineage
        ``"allele"`` follows a rare dominant allele, which remembers the partner that
        carries it and passes to half of the offspring. ``"phenotype"`` is the mutant matrix of
        Shyu (2015, eq. 3.14), whose unions and offspring are all mutant. A two-sex model must
        name one. Otherwise the default is the allele if a birth names ``fathers=``, since only
        the allele passes through them, and else the phenotype.
    expressed_by
        For the allele, who must carry it for a couple's own rates to take the mutant's values:
        ``"either"`` partner (the default), the ``"mother"`` or the ``"father"``. By default, then,
        a male's allele sets his mate's fecundity, in a union and in a birth from a pair of stages.
        For a trait of females, such as clutch size, give ``"mother"``.
    start
        As in `Dynamics.equilibrium`, for every resident.
    inheritance
        Of the allele, as in `LifeCycle.locus`: on a sex chromosome, say, or ``"maternal"``.

    Examples
    --------
    >>> import lcgraph as lg
    >>> model = lg.compile(lg.catalog.offspring_costs()).with_parameters(Cm=0.8, Cf=0.2)
    >>> lg.Invasion(model, {"s1": (0, 1)}, lineage="allele").singular_strategies()
    weak ESS (interior) at s1 = 0.2
    """

    def __init__(
        self,
        model: Model,
        traits: Mapping[str, tuple[float, float]],
        lineage: str | None = None,
        *,
        expressed_by: str | None = None,
        start: Population | None = None,
        inheritance: str | None = None,
    ) -> None:
        core = core_of(checked_model(model))
        if core.graph.genome:
            raise UndefinedError(
                "the model has genotypes already; use Polymorphism, or leave out the locus."
            )
        if core.has_flows:
            raise UndefinedError(
                "mutants are not followed through in_seasons(); use the continuous model."
            )
        if core.is_open:
            raise UndefinedError(
                "immigrants would have to share the residents' trait, whatever that is, and no "
                "mutant could replace it. Declare a locus, and give the immigrants a genotype."
            )
        if inheritance is not None:
            if lineage == "phenotype":
                raise InputError('inheritance is for lineage="allele".')
            lineage = "allele" if lineage is None else lineage
        system = one_of("inheritance", "autosomal" if inheritance is None else inheritance, SYSTEMS)
        if lineage is None and core.graph.select("male") and core.graph.select("female"):
            raise InputError(
                'name a lineage: "allele" follows a rare dominant gene, which remembers the '
                'partner that carries it and passes to half of the offspring, while "phenotype" is '
                "the mutant matrix of Shyu (2015), whose unions and offspring are all mutant. They "
                'differ in models with unions, where "allele" is what Mendelian inheritance gives.'
            )
        if lineage is None:
            has_fathers = any(birth.fathers for birth in core.graph.edges_of(Birth))
            lineage = "allele" if has_fathers else "phenotype"
        self._lineage = one_of("lineage", lineage, ["allele", "phenotype"])
        if expressed_by is not None and self._lineage != "allele":
            raise InputError('expressed_by is for lineage="allele".')
        self._expressed_by = one_of(
            "expressed_by",
            "either" if expressed_by is None else expressed_by,
            ["either", "mother", "father"],
        )
        self._bounds = _read_bounds(traits)
        for edge in core.graph.edges:
            parts = parts_of([amount_of(edge) or ZERO])
            if shared := [p.value for p in parts if p.op == "name" and p.value in self._bounds]:
                raise UndefinedError(
                    f"the trait {shared[0]!r} is in the number of the {edge}, which residents and "
                    "mutants share. A trait must be an individual's own rate."
                )
        n = None if start is None else as_start(core, start)
        self._landscape = Landscape(
            model, self._bounds, self._lineage, self._expressed_by, n, system
        )

    @property
    def model(self) -> Model:
        """The model analysed."""
        return self._landscape.model

    def resident(self, traits: Traits) -> Equilibrium:
        """Return the equilibrium of a resident.

        Raises
        ------
        UndefinedError
            If it dies out, loses a sex or does not settle, so that there is nothing to invade.
        """
        return self._landscape.resident(self._landscape.read(traits, "resident"))

    def fitness(self, resident: Traits, mutant: Traits) -> float:
        """Return the mutant's growth rate λ′ against the resident's λ. It invades above 0.

        That is λ′ − λ in continuous time, and λ′ / λ − 1 in discrete time.
        """
        read = self._landscape.read
        return self._landscape.fitness(read(resident, "resident"), read(mutant, "mutant"))

    def _slopes(self, resident: Traits) -> tuple[Slopes, UndefinedError | None]:
        traits = self._landscape.read(resident, "resident")
        return self._landscape.checked_slopes(traits, self._landscape.resident(traits))

    def gradient(self, resident: Traits) -> pd.Series:
        """Return the selection gradient: the slope of fitness in the mutant, at the resident."""
        return self._landscape.series(self._slopes(resident)[0].gradient, "gradient")

    def hessian(self, resident: Traits) -> pd.DataFrame:
        """Return H, the second derivatives of fitness in the mutant, at the resident."""
        return self._landscape.frame(self._slopes(resident)[0].hessian)

    def jacobian(self, resident: Traits) -> pd.DataFrame:
        """Return J, the derivatives of the gradient (rows) by the resident's traits (columns)."""
        slopes, no_jacobian = self._slopes(resident)
        if no_jacobian:
            raise no_jacobian
        return self._landscape.frame(slopes.jacobian)

    def singular_strategies(self, *, resolution: int | None = None) -> SingularStrategies:
        """Find where the gradient is zero, or presses against the bounds, and classify each place.

        Parameters
        ----------
        resolution
            The starts of the search along each trait: by default 41 for one trait, 9 for two, 5
            for three and 3 for more, and others up to the edge of the region that has a resident.
            Strategies closer together than the starts may go unseen.
        """
        resolution = None if resolution is None else whole_number("resolution", resolution, 2)
        return singular_strategies(self._landscape, resolution)

    def trajectory(
        self,
        start: Traits,
        until: float | None = None,
        *,
        times: Sequence[float] | Array | None = None,
        covariance: Any = None,
    ) -> pd.DataFrame:
        """Solve the canonical equation ds/dt = V × gradient, and return the traits through time.

        Parameters
        ----------
        until, times
            By default it runs until the traits come to rest, and records each step of the solver.
        covariance
            V: a variance, a mapping of variances, a matrix, or a function of the traits that
            returns one. By default each trait has the variance (s − lower)(upper − s), which
            vanishes at the bounds (Shyu 2015, eq. 5.20). With another, the bounds stop the traits.

        Warns
        -----
        LcgraphWarning
            If the traits reach the edge of a region with no resident, or a corner of fitness; the
            table ends there.
        """
        recorded = read_times(until, times)
        last = until if recorded is None else recorded[-1]
        return trajectory(
            self._landscape, self._landscape.read(start, "start"), last, recorded, covariance
        )

    def pairwise(self, trait: str | None = None, *, resolution: int = 101) -> Pairwise:
        """Compute the fitness of every mutant in every resident, over the range of one trait.

        Other traits keep the model's values.
        """
        if trait is None and len(self._bounds) > 1:
            raise InputError(f"name one of the traits {listing(self._bounds)}.")
        if trait is not None and trait not in self._bounds:
            raise unknown("trait", trait, self._bounds)
        bounds = self._bounds if trait is None else {trait: self._bounds[trait]}
        settings = self._lineage, self._expressed_by, self._landscape.start
        landscape = Landscape(self.model, bounds, *settings)
        return pairwise(landscape, _grid_size(resolution, 2))

    def gradient_field(self, *, resolution: int = 21) -> GradientField:
        """Compute the gradient over a grid of residents, and map where there is no resident."""
        return gradient_field(self._landscape, _grid_size(resolution, len(self._bounds)))

    def __repr__(self) -> str:
        return f"<Invasion of {listing(self._bounds)} in {self.model.name!r}, by {self._lineage}>"


def _read_bounds(traits: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    if not hasattr(traits, "items") or not len(traits):
        raise InputError('give the traits with their bounds, as in {"s": (0, 1)}.')
    bounds = {}
    for name, ends in items_of("traits", traits):
        with located(f"trait {name!r}"):
            if np.shape(ends) != (2,):
                raise InputError(f"give its bounds as (lower, upper), not {ends!r}.")
            low, high = (finite(end, "a bound") for end in ends)
            if not low < high:
                raise InputError("its lower bound must be below its upper bound.")
            bounds[name] = low, high
    return bounds


def _grid_size(resolution: int, dimensions: int) -> int:
    resolution = whole_number("resolution", resolution, 2)
    if resolution**dimensions > MAX_GRID:
        raise LimitError(f"a grid of traits may have {MAX_GRID:,} points; lower the resolution.")
    return resolution
