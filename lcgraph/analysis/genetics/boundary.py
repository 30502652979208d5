"""A population with only some of the alleles, and the fate of a rare type that enters it.

References
----------
de Vries, C. (2019). PhD thesis, University of Amsterdam, eqs. 5.12-5.24.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from lcgraph.analysis.census import genome_of
from lcgraph.analysis.dynamics.approach import displaced
from lcgraph.analysis.dynamics.attractor import Attractor, find_attractor
from lcgraph.analysis.dynamics.choice import Equilibria, find_equilibria
from lcgraph.analysis.dynamics.equilibrium import LIVING, Equilibrium
from lcgraph.analysis.dynamics.motion import population_at, states_at
from lcgraph.analysis.lineage import Lineage, common_and_rare, embedded, places_in
from lcgraph.compilers.binding import Binder, Who
from lcgraph.compilers.context import Genetics
from lcgraph.compilers.pipeline import variant
from lcgraph.errors import ConvergenceError, UndefinedError, listing, warn
from lcgraph.graph.seasons import Phase
from lcgraph.model.compiled import Core
from lcgraph.model.families import State
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.spectra.perron import leading_eigenvalue
from lcgraph.numerics.spectra.rare import SlowDrift
from lcgraph.numerics.spectra.spectrum import Stability, stability
from lcgraph.numerics.stepping.orbits import log_stretches, scaled_product, weighted_mean


def with_genotypes(
    core: Core, genotypes: Iterable[str], rare: Iterable[str] = (), breeds_true: bool = False
) -> Core:
    """Compile a model again with only some genotypes, and perhaps some more that are rare."""
    common, rare = tuple(genotypes), tuple(rare)

    def make() -> Core:
        return variant(core, genetics=Genetics(common + rare, rare, breeds_true=breeds_true))

    return core.derived(("genotypes", common, rare, breeds_true), make)


class Estimate(NamedTuple):
    """A number, and the size below which it is lost in rounding."""

    value: float
    error: float

    @property
    def sign(self) -> int:
        """Its sign, or 0 if that cannot be told."""
        return int(np.sign(self.value)) if abs(self.value) > self.error else 0


def mutations(model: Model) -> nx.DiGraph:
    """Return the alleles, with an arrow for each mutation that is not zero for everybody."""
    core, result = core_of(model), nx.DiGraph()
    bind, n = Binder(core.kinds), np.ones(len(core.states))
    result.add_nodes_from(genome_of(core).alleles)
    for source, to, rate in (each for locus in genome_of(core).loci for each in locus.mutation):
        having = [core.kinds.level[axis] >= 0 for axis in bind.reads(rate).own]
        kinds = np.flatnonzero(np.all([core.kinds.is_possible, *having], axis=0))
        if core.census.kernel([bind(rate, Who(kinds))])(n, values_of(model))[0].any():
            result.add_edge(source, to)
    return result


class Boundary:
    """The residents that have only some `alleles`, of which those that are `named` must coexist."""

    def __init__(
        self,
        model: Model,
        alleles: tuple[str, ...],
        named: Sequence[str],
        start: Mapping[str, float] | None,
    ) -> None:
        self._whole, self._genome = model, genome_of(core_of(model))
        self.alleles, self._named, self._mutations = alleles, named, mutations(model)
        self.genotypes, _ = self._with(())
        self.model = Model(with_genotypes(core_of(model), self.genotypes), values_of(model))
        self._name, self._start = f"the resident {listing(self.genotypes)}", None
        for source, to in nx.edge_boundary(self._mutations, alleles):
            raise UndefinedError(
                f"with mutation from {source!r} to {to!r}, {self._name} is never on its own. Set "
                "it to 0, or find the balance with Dynamics(model).equilibrium()."
            )
        if start is not None:
            self._start = self._spread(start)

    def _spread(self, start: Mapping[str, float]) -> Array:
        """Share each number evenly among the states that are alike at the unchanged loci."""
        genome, whole, own = self._genome, core_of(self._whole), core_of(self.model)
        typed = {s: start[s.label] for s in whole.states if s.label != s.plain and s.label in start}
        kept = [
            [i for i in each if {*genome.loci[i].alleles} <= {*self.alleles}]
            for each in genome.sets
        ]

        def key(core: Core, state: State) -> object:
            genotypes = [(str(core.kinds.genotype_of(kind)), n) for kind, n in state.members]
            copies = [
                ([genome.copies_at(g, loci) for loci in kept if loci], n) for g, n in genotypes
            ]
            return state.plain, str(copies) * bool(typed and any(kept))

        numbers: Counter[object] = Counter()
        for state, number in typed.items() if any(kept) else ():
            numbers[key(whole, state)] += number  # type: ignore[assignment]
        keys = [key(own, state) for state in own.states]
        sharers = Counter(keys)
        found = (
            numbers.get(k, start.get(s.plain, 0)) / sharers[k]
            for k, s in zip(keys, own.states, strict=True)
        )
        return np.array(list(found))

    def _with(self, rare: Iterable[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return common_and_rare(core_of(self._whole).graph, self._genome, {*self.alleles}, {*rare})

    def _arriving(self) -> set[str]:
        """Return the genotypes of the immigrants."""
        core = core_of(self._whole)
        found: set[str] = set()
        for _, states, amounts in core.lowered.arrivals:
            n, p = np.ones(len(core.states)), values_of(self._whole)
            is_on = amounts.uses_population | (core.census.kernel([amounts])(n, p)[0] != 0)
            kinds = core.census.heads[states[np.resize(is_on, len(states))]]
            found.update(str(core.kinds.genotype_of(kind)) for kind in kinds.tolist())
        return found

    @cached_property
    def _solved(self) -> Equilibria:
        return find_equilibria(self.model, values_of(self.model)[None], self._start)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The residents' equilibrium, in their own states."""
        if foreign := self._arriving() - set(self.genotypes):
            raise UndefinedError(
                f"{self._name} is never on its own, since {listing(sorted(foreign))} keeps "
                "arriving. Set that immigration to 0, or see Dynamics(model).equilibria()."
            )
        is_sized = self._whole.dependence == "density" and not core_of(self._whole).is_open
        if is_sized and self.model.dependence != "density":
            raise UndefinedError(f"{self._name} has no equilibrium size, but other genotypes do.")
        try:
            found = self._solved.single(0)
        except ConvergenceError as error:
            raise ConvergenceError(f"{self._name}: {error}") from None
        if self._solved.arrives[0]:
            for note in self._solved.notes.get(0, ()):
                warn(f"{self._name}: {note}")
        if found.outcome not in LIVING:
            fate = "dies out" if found.outcome == "extinction" else "loses a sex"
            raise UndefinedError(
                f"{self._name} is inviable: on its own it {fate}, so there is nothing to invade."
            )
        if not (found._point[:-1] @ core_of(self.model).census.copies(self._named) > 0).all():
            raise UndefinedError(f"the alleles {listing(self._named)} do not coexist as residents.")
        return found

    def in_whole_model(self) -> Equilibrium:
        """Return the equilibrium in the states of all genotypes."""
        core, found = core_of(self._whole), self.equilibrium
        if found.stable and not self._solved.arrives[0]:
            warn(f"{self._name}: {self._solved.notes[0][0]}")
        x = embedded(found._point, places_in(core, core_of(self.model)), len(core.states))
        free = core.system.all_free(found._is_regulated)
        (verdict,) = stability(core.system, x[None], values_of(self._whole)[None], free)
        return Equilibrium(self._whole, found.outcome, bool(verdict == Stability.STABLE), x)

    @cached_property
    def _oscillation(self) -> Attractor | None:
        """What the residents do, if they do not stay at their equilibrium."""
        rest = self.equilibrium
        if self._solved.arrives[0] and rest.stable:
            return None
        n = population_at(self.model, displaced(rest._point))
        # An even share of several genotypes may sit on a point that repels all other starts.
        is_mixed = len(self.alleles) > len(self._genome.loci)
        is_free = self._start is None or (is_mixed and self._start.all())
        found = find_attractor(
            self.model, n if is_free or self._start is None else self._start, None, 1
        )
        if found.kind == "equilibrium":
            if np.abs(found.orbit._x[0] - rest._point)[:-1].max() > 1e-2 or (
                rest._is_regulated and abs(found.orbit._x[0, -1] - rest._point[-1]) > 1e-2
            ):
                raise UndefinedError(
                    f"{self._name} leaves its equilibrium for another. Give a start near that one."
                )
            if is_free and is_mixed and not rest.stable:
                warn(f"{self._name} has a line of equilibria; choose one with start=, by genotype.")
            elif found.invadable:
                warn(f"{self._name} lacks stages that could invade it, as the start does.")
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
            core = with_genotypes(core_of(self._whole), self.genotypes, rare, breeds_true)
            core = core.with_phases([Phase("A", step)]) if step else core
            return Lineage(core, places_in(core, core_of(self.model)))

        key = "lineage", self.genotypes, rare, breeds_true
        return make() if step else core_of(self._whole).derived(key, make)

    def resident_growth(self) -> float:
        """Return the residents' growth rate, or its mean over their cycle."""
        return (self._oscillation or self.equilibrium).growth_rate

    def growth_of(self, rare: tuple[str, ...], *, breeds_true: bool = False) -> Estimate:
        """Return the growth rate of some rare genotypes among the residents."""
        p, cycle, x = values_of(self.model), self._oscillation, self.equilibrium._point
        system = core_of(self.model).system
        if cycle is None:
            growth, turnover = self._lineage(rare, breeds_true).growth_rate(x, p)
            return Estimate(growth, system.rounding(x, p, turnover))
        points, step = cycle.orbit._x[:-1], 0.0
        if self.model.time == "continuous":
            points, step = points[::8], 8 * float(cycle.orbit.times[1])
        lineage = self._lineage(rare, breeds_true, step)
        rows = np.tile(p, (len(points), 1))
        for x in points[~lineage.allows(points, rows)][:1]:
            lineage.check(x, p)
        blocks = lineage.block.matrices(points, rows)
        rate = _log_growth(blocks) if cycle.kind == "cycle" else self._log_growth_on_torus(blocks)
        # A discrete cycle is closed to rounding; a torus or a limit cycle only to a tolerance.
        is_exact = cycle.kind == "cycle" and not step
        error = 100 * system.rounding(x, p) if is_exact else 1e-8 * system.pace(x, p)
        return Estimate(float(rate / step if step else np.exp(rate)), error)

    def _log_growth_on_torus(self, blocks: Array) -> float:
        stretches = log_stretches(blocks)
        if stretches[-1] == -np.inf:
            return -np.inf
        long, short = (float(weighted_mean(stretches[len(blocks) // k :])) for k in (8, 3))
        if abs(long - short) > 1e-9:
            raise ConvergenceError(f"the mean growth does not settle on the torus of {self._name}.")
        return long

    def _carriers(self, allele: str) -> tuple[str, ...]:
        """List the genotypes of a rare allele, and of any others that mutate to and from it."""
        absent = self._mutations.subgraph(set(self._genome.alleles) - set(self.alleles))
        return self._with(
            {allele} | (nx.descendants(absent, allele) & nx.ancestors(absent, allele))
        )[1]

    def invasion_rate(self, allele: str) -> Estimate:
        """See `Polymorphism.invasion_rate`."""
        (growth, error), residents = self.growth_of(self._carriers(allele)), self.resident_growth()
        if self.model.time == "discrete":
            return Estimate(growth / residents, error / residents)
        return Estimate(growth - residents, error)

    def margin(self, allele: str) -> Estimate:
        """Return the invasion rate less its threshold."""
        rate, error = self.invasion_rate(allele)
        return Estimate(rate - (self.model.time == "discrete"), error)

    def drift(self, allele: str) -> Estimate:
        """Return a number with the sign of a neutral allele's change once it has homozygotes."""
        whole = core_of(self._whole)
        genotypes, _ = common_and_rare(whole.graph, self._genome, {*self.alleles, allele}, set())
        both = with_genotypes(whole, genotypes)
        cycle, places = self._oscillation, places_in(both, core_of(self.model))
        x = self.equilibrium._point if cycle is None else cycle.orbit._x[0]
        x, copies = embedded(x, places, len(both.states)), both.census.copies([allele])[:, 0]
        if cycle is not None:
            return self._drift_on(cycle.period, Model(both, values_of(self.model)), x, copies)
        free_size = self.equilibrium._is_regulated
        drift = both.derived("drift", lambda: SlowDrift(both.system, free_size))
        found = Estimate(*drift(x, values_of(self.model), np.flatnonzero(copies == 1)))
        if not found.error and len(self._genome.loci) > 1:  # several haplotypes may be neutral
            return self._drift_on(None, Model(both, values_of(self.model)), x, copies)
        return found

    def _drift_on(self, period: float | None, model: Model, x: Array, copies: Array) -> Estimate:
        """Follow a few carriers for ever twice as long, until their change doubles too."""
        core, y = core_of(model), x[:-1].copy()
        plain = core.census.plain
        y += 1e-4 * (copies == 1) * np.bincount(plain, y)[plain]
        x, time, shares = np.append(y / y.sum(), x[-1]), 0.0, []
        for doublings in range(3, 15 if core.discrete and not core.has_flows else 10):
            now, time = time, (period or 16) * 2**doublings
            (x,) = states_at(model, x, np.array([time]), start_time=now)
            shares.append(np.log(x[:-1] @ copies / (x[:-1] @ core.census.head_count(None))))
            changes = np.diff(shares[-4:])
            if len(changes) > 1 and np.abs(changes[-2:]).max() < 1e-9:
                return Estimate(0, 0)
            if len(changes) == 3 and (changes[1:] / changes[:-1] > 1.5).all():
                return Estimate(changes[-1], 1e-9)
        raise ConvergenceError(
            f"an allele is neutral while rare, and its drift among {self._name} does "
            "not settle. Project a population with the allele introduced."
        )


def _log_growth(blocks: Array) -> float:
    """Return the mean growth per step under a periodic product of matrices."""
    product, scale = scaled_product(blocks)
    with np.errstate(divide="ignore"):
        return float((np.log(leading_eigenvalue(product)) + scale) / len(blocks))
