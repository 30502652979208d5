"""Whether alleles can invade each other's homozygotes."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import networkx as nx
import numpy as np
import pandas as pd

from lcgraph.analysis.census import genome_of
from lcgraph.analysis.dynamics.approach import sparse_growth_rate
from lcgraph.analysis.dynamics.choice import reached_equilibrium
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.thresholds import range_or_grid
from lcgraph.analysis.genetics.boundary import Boundary, Estimate, mutations, with_genotypes
from lcgraph.analysis.genetics.release import least_release
from lcgraph.compilers.pipeline import without_genotypes
from lcgraph.errors import (
    InputError,
    LcgraphError,
    UndefinedError,
    collecting,
    listing,
    located,
    warn,
    without_numbers,
)
from lcgraph.graph.graph import name_of
from lcgraph.graph.locus import Locus
from lcgraph.graph.nodes import Genotype
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.evaluation.kernel import Array

Resident = str | Genotype | Sequence[str]


@attrs.frozen(kw_only=True)
class VerdictChange:
    """One change in a verdict; see `Polymorphism.verdict_changes`."""

    #: The value of the parameter.
    value: float
    #: The verdict below it.
    before: str
    #: The verdict above it.
    after: str
    #: The homozygote that becomes open to invasion there, or closed to it.
    resident: str


class Polymorphism:
    """The fate of rare alleles in a model with loci.

    A resident is a homozygote such as ``"AA"``, one allele, or a list of alleles that coexist. A
    locus that it does not name keeps all its alleles, at their equilibrium. No mutation may lead
    from the resident's alleles to others.

    Parameters
    ----------
    start
        The population from which each resident begins, where it has several attractors. Only the
        number in each stage counts, so the stages may be named without genotypes. With several
        loci, its genotypes count at those where the resident keeps all alleles.
    locus
        With several loci, an allele of the one that the `verdict` is about.

    Examples
    --------
    >>> import lcgraph as lg
    >>> polymorphism = lg.Polymorphism(lg.compile(lg.catalog.density_dependent_selection()))
    >>> round(polymorphism.invasion_rate(resident="AA", allele="a"), 9), polymorphism.verdict
    (1.053646263, 'protected')

    References
    ----------
    de Vries, C. (2019). PhD thesis, University of Amsterdam, section 5.5.
    """

    def __init__(
        self, model: Model, *, start: Population | None = None, locus: str | None = None
    ) -> None:
        self._model, self._genome = checked_model(model), genome_of(core_of(model))
        self._focus = locus if locus is None else self._genome.locus(locus).alleles[0]
        self._start = None if start is None else _by_stage(core_of(model), start)
        self._boundaries: dict[tuple[tuple[str, ...], ...], Boundary] = {}
        if nx.is_strongly_connected(arrows := mutations(model)):
            source, to = next(iter(arrows.edges))
            raise UndefinedError(
                f"with mutation from {source!r} to {to!r} and back, no allele is ever absent. Set "
                "it to 0, or find the balance with Dynamics(model).equilibrium()."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_start": self._start, "_focus": self._focus}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Polymorphism(state["_model"], locus=state.get("_focus"))))
        self._start = state.get("_start")

    @property
    def _locus(self) -> Locus:
        return self._genome.locus(self._focus)

    @property
    def model(self) -> Model:
        """The model analysed."""
        return self._model

    def _boundary(self, resident: Resident) -> Boundary:
        genome = self._genome
        if isinstance(resident, list | tuple) and resident:
            given = {genome.locus(allele).allele(allele) for allele in resident}
        elif resident in genome.alleles and not genome.pattern(str(resident)):
            given = {str(resident)}
        else:
            given = set(genome.node(genome.read(resident)).alleles)
            if len(given) > len(set(map(genome.place, given))):
                raise InputError(
                    f"a resident is a homozygote, not {resident!r}; for alleles that coexist "
                    f"give a list, {sorted(given)}."
                )
        own = [[a for a in locus.alleles if a in given] for locus in genome.loci]
        alleles = tuple(
            a for x, locus in zip(own, genome.loci, strict=True) for a in x or locus.alleles
        )
        named = tuple(allele for each in own if len(each) > 1 for allele in each)
        if (alleles, named) not in self._boundaries:
            self._boundaries[alleles, named] = Boundary(self._model, alleles, named, self._start)
        return self._boundaries[alleles, named]

    def _others(self, boundary: Boundary) -> list[str]:
        return [allele for allele in self._genome.alleles if allele not in boundary.alleles]

    def _invader(self, boundary: Boundary, allele: str | None) -> str:
        others = self._others(boundary)
        if allele is None and len(others) == 1:
            return others[0]
        if allele is None or self._genome.locus(allele).allele(allele) not in others:
            raise InputError(
                f"name an allele that the resident lacks: {listing(others) or 'none'}."
            )
        return allele

    def boundary(self, resident: Resident) -> Equilibrium:
        """Return the equilibrium of a resident alone. It is `stable` only if nothing can invade.

        Raises
        ------
        UndefinedError
            If the resident is inviable: it dies out under density dependence, or loses a sex.
        """
        return self._boundary(resident).in_whole_model()

    def invasion_rate(self, resident: Resident, allele: str | None = None) -> float:
        """Return the growth of a rare allele, in heterozygotes, relative to the resident's.

        It invades above 1 in discrete time, and above 0 in continuous time. If the resident
        cycles, this is the mean over the cycle. `allele` may be left out if there is one other.
        """
        boundary = self._boundary(resident)
        return boundary.invasion_rate(self._invader(boundary, allele)).value

    def invasion_rates(self) -> pd.DataFrame:
        """Return `invasion_rate` for each homozygote (row) and each other allele (column).

        A homozygote whose allele mutates is never on its own, and has no row.
        """
        alleles, arrows = self._locus.alleles, mutations(self._model)
        alone = [allele for allele in alleles if not arrows.out_degree[allele]]
        rates = [[self.invasion_rate([r], a) if a != r else np.nan for a in alleles] for r in alone]
        residents = pd.Index([allele * self._locus.copies[0] for allele in alone], name="resident")
        return pd.DataFrame(rates, index=residents, columns=pd.Index(alleles, name="allele"))

    def least_release(
        self, resident: Resident, release: Population, allele: str | None = None
    ) -> pd.Series:
        """Find the least release after which a new allele is not lost.

        Parameters
        ----------
        release
            Its make-up, such as ``{"m[W]": 1, "f[W]": 1}``. It is added once, at the census, to the
            resident's equilibrium.
        allele
            The one that is to last, if the released bring several.

        Returns
        -------
        Series
            The ``share`` of all individuals that the released then make, and with density
            dependence their ``number``. Both are 0 if the smallest release will do.

        Raises
        ------
        UndefinedError
            If the allele is lost after any release.
        """
        boundary, core = self._boundary(resident), core_of(self._model)
        with located("release"):
            n, others = as_start(core, release), self._others(boundary)
            new = [
                a for a, count in zip(others, n @ core.census.copies(others), strict=True) if count
            ]
            if not new:
                raise InputError("it has no allele that the resident lacks.")
        if allele not in new and (allele is not None or len(new) > 1):
            raise InputError(f"say which allele is to last, with allele= one of {listing(new)}.")
        return least_release(boundary, n, allele or new[0])

    def _openness(self, allele: str) -> int:
        """Return 1 if a homozygote can be invaded, −1 if it cannot, and 0 if that is neutral."""
        return self._decider(allele)[1].sign

    def _decider(self, allele: str, order: int | None = None) -> tuple[int, Estimate]:
        """Return the best invader's change, at some order or at the first that decides."""
        boundary = self._boundary([allele])
        margins = {other: boundary.margin(other) for other in self._others(boundary)}
        if order == 1 or (order is None and max(margins.values()).sign):
            return 1, max(margins.values())
        neutral = [other for other, margin in margins.items() if not margin.sign]
        return 2, max(map(boundary.drift, neutral), default=max(margins.values()))

    @property
    def verdict(self) -> str:
        """What the homozygotes' resistance to rare alleles shows.

        ``"protected"``: every homozygote can be invaded, so no allele can become fixed.
        ``"fixation of A"``: AA alone resists every allele. ``"bistable"``: several homozygotes
        resist. ``"neutral"``: at some homozygote a rare allele neither spreads nor declines.

        An allele whose heterozygote equals the resident is judged by its second-order change.
        The verdict concerns only homozygous residents: it does not rule out a stable polymorphism
        far from them, and with three or more alleles ``"protected"`` does not say which persist.
        """
        return _verdict({allele: self._openness(allele) for allele in self._locus.alleles})

    @property
    def protected(self) -> bool:
        """Whether the `verdict` is ``"protected"``."""
        return self.verdict == "protected"

    def genotype_growth_rates(self, resident: Resident | None = None) -> pd.Series:
        """Return the growth rate that each genotype would have if it bred true.

        With a `resident`, that population sets the densities and the pools of partners (de Vries
        2019, eqs. 5.14-5.16). Without, each genotype is alone, and too sparse for density to act.
        """
        boundary = None if resident is None else self._boundary(resident)
        if self._genome.is_sex_linked:
            raise UndefinedError("no sex-linked genotype breeds true; see invasion_rates().")
        if boundary and len(boundary.genotypes) > 1:
            raise InputError("genotype growth rates need a homozygote as the resident.")

        def growth(genotype: str) -> float:
            if boundary is None:
                core = with_genotypes(core_of(self._model), [genotype], breeds_true=True)
                alone = Model(core, values_of(self._model))
                if alone.dependence == "density":
                    return sparse_growth_rate(alone)
                return reached_equilibrium(alone, None).growth_rate
            if genotype in boundary.genotypes:
                return boundary.resident_growth()
            return boundary.growth_of((genotype,), breeds_true=True).value

        names = pd.Index(list(self._genome.genotypes), name="genotype")
        return pd.Series(list(map(growth, names)), index=names, name="growth_rate")

    def verdict_changes(
        self, parameter: str, values: Sequence[float] | Array
    ) -> list[VerdictChange]:
        """Find the values of a parameter at which the `verdict` changes.

        Parameters
        ----------
        values
            The two ends of a range, which is scanned at 41 points, or a grid of your own. Two
            changes between neighbouring points may go unseen.

        Examples
        --------
        >>> import lcgraph as lg
        >>> model = lg.compile(lg.catalog.sexual_conflict()).with_parameters(ratio=0.5)
        >>> (change,) = lg.Polymorphism(model).verdict_changes("df", (0.1, 1))
        >>> round(change.value, 9), change.before, change.after
        (0.7, 'fixation of A', 'protected')
        """
        grid = range_or_grid(self._model, parameter, values)
        scan = _Scan(self._model, parameter, self._start)
        grid = np.linspace(grid[0], grid[1], 41) if len(grid) == 2 else grid
        signs, crossings = {}, []
        for allele in self._locus.alleles:
            points = [(v, *found) for v in grid.tolist() if (found := scan.at(v, allele))[1].sign]
            signs[allele] = points[0][2].sign if points else 0
            crossings += [(value, allele) for value in scan.crossings(allele, points)]
        changes: list[VerdictChange] = []
        for value, allele in sorted(crossings):
            before, signs[allele] = _verdict(signs), -signs[allele]
            change = VerdictChange(
                value=value,
                before=before,
                after=_verdict(signs),
                resident=allele * self._locus.copies[0],
            )
            # Both homozygotes can change at once, as where an allele's effect changes its sign.
            if changes and value - changes[-1].value < 1e-9 * np.ptp(grid):
                change = attrs.evolve(changes.pop(), after=change.after)
            if change.before != change.after:
                changes.append(change)
        return changes

    def __repr__(self) -> str:
        title = f"Polymorphism in {self._model.name!r}"
        try:
            lines = [f"{title}: {self.verdict}", self.invasion_rates().to_string(na_rep="")]
        except LcgraphError as error:
            return f"{title}: no verdict, as {error}"
        lines.append(f"An allele invades above {int(self._model.time == 'discrete')}.")
        if len(self._locus.alleles) > 2:
            lines.append("This covers homozygous residents only, not which alleles persist.")
        return "\n".join(lines)


def _by_stage(core: Core, start: Population) -> dict[str, float]:
    """Read a start, with or without genotypes, as numbers in the states of the plain model.

    With several loci, those of its own states are kept too.
    """
    plain = without_genotypes(core)
    if hasattr(start, "items"):
        is_plain = all(name_of(key) not in core.census.index for key, _ in start.items())
    else:
        is_plain = np.shape(start) == (len(plain.states),)
    source = plain if is_plain else core
    result = dict.fromkeys(plain.labels, 0.0)
    for state, number in zip(source.states, as_start(source, start), strict=True):
        result[state.plain] += float(number)
        if len(genome_of(core).loci) > 1 and state.label != state.plain:
            result[state.label] = float(number)
    return result


def _verdict(openness: dict[str, int]) -> str:
    closed = [allele for allele, value in openness.items() if value < 0]
    if len(closed) > 1:
        return "bistable"
    if not all(openness.values()):
        return "neutral"
    return f"fixation of {closed[0]}" if closed else "protected"


@attrs.frozen
class _Scan:
    """The openness of the homozygotes along one parameter."""

    model: Model
    parameter: str
    start: dict[str, float] | None
    #: The warnings given so far, without their numbers, so that each is given once.
    _heard: set[str] = attrs.Factory(set)

    def _of(self, model: Model) -> Polymorphism:
        result = Polymorphism(model)
        result._start = self.start
        return result

    def at(self, value: float, allele: str, order: int | None = None) -> tuple[int, Estimate]:
        try:
            changed = self.model.with_parameters({self.parameter: value})
            with collecting() as notices:
                result = self._of(changed)._decider(allele, order)
        except LcgraphError as error:
            raise type(error)(
                f"with {self.parameter} = {value:.12g}: {error} Narrow the range."
            ) from None
        for _, text in notices:
            if (kind := without_numbers(text)) not in self._heard:
                self._heard.add(kind)
                warn(f"with {self.parameter} = {value:.9g}: {text}")
        return result

    def crossings(self, allele: str, points: list[tuple[float, int, Estimate]]) -> Iterator[float]:
        from scipy.optimize import brentq

        def change(value: float, order: int | None) -> float:
            return self.at(value, allele, order)[1].value

        for (low, first, below), (high, second, above) in itertools.pairwise(points):
            if below.sign != above.sign:
                order = first if first == second else None
                yield brentq(change, low, high, args=(order,), xtol=1e-13 * (high - low))
