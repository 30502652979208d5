"""A population with only some of the alleles, and the fate of a rare type that enters it.

References
----------
de Vries, C. (2019). PhD thesis, University of Amsterdam, eqs. 5.12-5.24.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcgraph.analysis.dynamics.attractor import Attractor, find_attractor
from lcgraph.analysis.dynamics.equilibrium import LIVING, Equilibrium, find_equilibrium
from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.analysis.lineage import Lineage, embedded, places_in
from lcgraph.compilers.heredity import Heredity
from lcgraph.compilers.pipeline import variant
from lcgraph.errors import ConvergenceError, UndefinedError, listing
from lcgraph.graph.locus import Locus
from lcgraph.model.core import Core
from lcgraph.model.model import Model
from lcgraph.numerics.kernel import Array
from lcgraph.numerics.orbits import scaled_product, weighted_mean
from lcgraph.numerics.perron import leading_eigenvalue
from lcgraph.numerics.rare import SlowDrift
from lcgraph.numerics.spectrum import Stability, stability


def with_genotypes(
    core: Core, genotypes: Iterable[str], rare: Iterable[str] = (), breeds_true: bool = False
) -> Core:
    """Compile a model again with only some genotypes, and perhaps some more that are rare."""
    common, rare = tuple(genotypes), tuple(rare)

    def make() -> Core:
        heredity = Heredity(core.graph, common + rare, rare=rare, breeds_true=breeds_true)
        return variant(core, heredity)

    return core.derived(("genotypes", common, rare, breeds_true), make)


class Estimate(NamedTuple):
    """A number, and the size below which it is lost in rounding."""

    value: float
    error: float

    @property
    def sign(self) -> int:
        """Its sign, or 0 if that cannot be told."""
        return int(np.sign(self.value)) if abs(self.value) > self.error else 0


class Boundary:
    """The residents that have only some alleles."""

    def __init__(self, model: Model, locus: Locus, alleles: tuple[str, ...]) -> None:
        self._whole, self._locus, self.alleles = model, locus, alleles
        self.genotypes = self._genotypes_of(alleles)
        self.model = Model(with_genotypes(model._core, self.genotypes), model._values)
        self._name = f"the resident {listing(self.genotypes)}"

    def _genotypes_of(self, alleles: Iterable[str]) -> tuple[str, ...]:
        return tuple(n for n, g in self._locus.genotypes.items() if {*g.alleles} <= {*alleles})

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The residents' equilibrium, in their own states."""
        if self._whole.dependence == "density" and self.model.dependence != "density":
            raise UndefinedError(f"{self._name} has no equilibrium size, but other genotypes do.")
        try:
            found = find_equilibrium(self.model, None)
        except ConvergenceError as error:
            raise ConvergenceError(f"{self._name}: {error}") from None
        if found.outcome not in LIVING:
            fate = "dies out" if found.outcome == "extinction" else "loses a sex"
            raise UndefinedError(
                f"{self._name} is inviable: on its own it {fate}, so there is nothing to invade."
            )
        census = self.model._core.census
        kept = {g for g in self.genotypes if found._point[:-1] @ census.head_count(g) > 0}
        alleles = {allele for g in kept for allele in self._locus.genotypes[g].alleles}
        if len(self.alleles) > 1 and alleles != set(self.alleles):
            raise UndefinedError(
                f"the alleles {listing(self.alleles)} do not coexist as residents."
            )
        return found

    def in_whole_model(self) -> Equilibrium:
        """Return the equilibrium in the states of all genotypes."""
        core, found = self._whole._core, self.equilibrium
        x = embedded(found._point, places_in(core, self.model._core), len(core.states))
        free = core.system.all_free(found._is_regulated)
        (verdict,) = stability(core.system, x[None], self._whole._values[None], free)
        return Equilibrium(self._whole, found.outcome, bool(verdict == Stability.STABLE), x)

    @cached_property
    def _oscillation(self) -> Attractor | None:
        """What the residents do, if they do not stay at their equilibrium."""
        if self.equilibrium.stable:
            return None
        n = population_at(self.model, self.equilibrium._point)
        found = find_attractor(self.model, n * np.linspace(1.001, 1.01, len(n)), None, 1)
        if found.kind == "equilibrium":
            return None
        if found.kind == "extinction":
            raise UndefinedError(
                f"{self._name} is inviable: it leaves its equilibrium and dies out."
            )
        if found.kind != "cycle" and (found.kind, self.model.time) != ("quasiperiodic", "discrete"):
            raise UndefinedError(
                f"{self._name} settles on neither an equilibrium nor a cycle ({found.kind}), so "
                "there is no exact invasion rate. Project a population with the allele introduced."
            )
        return found

    def _lineage(self, rare: tuple[str, ...], breeds_true: bool, step: float = 0) -> Lineage:
        def make() -> Lineage:
            core = with_genotypes(self._whole._core, self.genotypes, rare, breeds_true)
            core = core.with_seasons((("A", step),)) if step else core
            return Lineage(core, places_in(core, self.model._core))

        key = "lineage", self.genotypes, rare, breeds_true
        return make() if step else self._whole._core.derived(key, make)

    def resident_growth(self) -> float:
        """Return the residents' growth rate, or its mean over their cycle."""
        return (self._oscillation or self.equilibrium).growth_rate

    def growth_of(self, rare: tuple[str, ...], *, breeds_true: bool = False) -> float:
        """Return the growth rate of some rare genotypes among the residents."""
        p, cycle = self.model._values, self._oscillation
        if cycle is None:
            return self._lineage(rare, breeds_true).growth_rate(self.equilibrium._point, p)
        points, step = cycle.orbit._x[:-1], 0.0
        if self.model.time == "continuous":
            points, step = points[::8], 8 * float(cycle.orbit.times[1])
        lineage = self._lineage(rare, breeds_true, step)
        rows = np.tile(p, (len(points), 1))
        for x in points[~lineage.allows(points, rows)][:1]:
            lineage.check(x, p)
        blocks = lineage.block.matrices(points, rows)
        rate = _log_growth(blocks) if cycle.kind == "cycle" else self._log_growth_on_torus(blocks)
        return float(rate / step if step else np.exp(rate))

    def _log_growth_on_torus(self, blocks: Array) -> float:
        v, stretches = np.ones(blocks.shape[1]), np.empty(len(blocks))
        for t, block in enumerate(blocks):
            v = block @ v
            if not v.any():
                return -np.inf
            stretches[t], v = np.log(v.sum()), v / v.sum()
        long, short = (float(weighted_mean(stretches[len(blocks) // k :])) for k in (8, 3))
        if abs(long - short) > 1e-9:
            raise ConvergenceError(f"the mean growth does not settle on the torus of {self._name}.")
        return long

    def _carriers(self, allele: str) -> tuple[str, ...]:
        return tuple(self._locus.spellings[allele + other] for other in self.alleles)

    def invasion_rate(self, allele: str) -> float:
        """See `Polymorphism.invasion_rate`."""
        growth, residents = self.growth_of(self._carriers(allele)), self.resident_growth()
        return growth / residents if self.model.time == "discrete" else growth - residents

    def margin(self, allele: str) -> Estimate:
        """Return the invasion rate less its threshold."""
        margin = self.invasion_rate(allele) - (self.model.time == "discrete")
        system, x = self.model._core.system, self.equilibrium._point
        pace = system.pace(x, self.model._values)
        exact = self._oscillation is None and not self.model._core.has_flows
        return Estimate(margin, (1e-11 if exact else 1e-8) * pace)

    def drift(self, allele: str) -> Estimate:
        """Return a number with the sign of a neutral allele's change once it has homozygotes."""
        if self._oscillation is not None:
            return Estimate(0, 0)
        both = with_genotypes(self._whole._core, self._genotypes_of([*self.alleles, allele]))
        free_size = self.equilibrium._is_regulated
        drift = both.derived("drift", lambda: SlowDrift(both.system, free_size))
        x = embedded(self.equilibrium._point, places_in(both, self.model._core), len(both.states))
        heads = both.census.head_count
        copies = heads(self._carriers(allele)) + 2 * heads(allele * 2)
        return Estimate(*drift(x, self.model._values, np.flatnonzero(copies == 1)))


def _log_growth(blocks: Array) -> float:
    """Return the mean growth per step under a periodic product of matrices."""
    product, scale = scaled_product(blocks)
    with np.errstate(divide="ignore"):
        return float((np.log(leading_eigenvalue(product)) + scale) / len(blocks))
