"""The frequencies of genotypes, alleles and haplotypes, for equilibria and trajectories alike."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.analysis.census import genome_of, group_totals
from lcgraph.errors import InputError, UndefinedError
from lcgraph.graph.graph import Selection, names_in
from lcgraph.model.compiled import Core
from lcgraph.numerics.evaluation.kernel import Array


def shares_within_loci(core: Core, copies: pd.DataFrame) -> pd.DataFrame:
    """Turn the copies of each allele into its share at its locus."""
    loci = np.array(list(map(genome_of(core).place, copies.columns)))
    return copies / copies.T.groupby(loci).transform("sum").T


class Frequencies(ABC):
    """Each is counted in the living individuals of some `stages` or sexes, by default in all.

    That includes the members of unions. Alleles and haplotypes are shares of the copies that those
    individuals carry, so at an X-linked locus a female counts twice and a male once.
    """

    __slots__ = ()

    @abstractmethod
    def _counted(self) -> tuple[Core, Array]:
        """Return the core, and rows of frequencies of the states."""

    @abstractmethod
    def _labelled(self, table: pd.DataFrame) -> Any:
        """Label a table that has those rows."""

    def _shares(self, counts: pd.DataFrame) -> pd.DataFrame:
        what = counts.columns.name
        if not counts.to_numpy().any():
            raise UndefinedError(
                f"there are no {what} frequencies: these stages hold nobody, or no copies."
            )
        if what == "allele":
            return shares_within_loci(self._counted()[0], counts)
        return counts.div(counts.sum(axis=1), axis=0)

    def genotype_frequencies(
        self, stages: Selection | None = None, *, locus: str | None = None
    ) -> Any:
        """Return the share of each genotype among the individuals of some stages or sexes.

        With a `locus`, named by an allele, they are the genotypes at that one.
        """
        core, y = self._counted()
        if locus is None:
            return self._labelled(self._shares(group_totals(core, y, "genotype", stages)))
        genome = genome_of(core)
        names = [genotype.name for genotype in genome.locus(locus).genotypes]
        heads = core.census.of_genotypes(lambda g: [g in genome.carriers(n) for n in names], stages)
        counts = pd.DataFrame(y @ heads, columns=pd.Index(names, name="genotype"))
        return self._labelled(self._shares(counts))

    def allele_frequencies(self, stages: Selection | None = None) -> Any:
        """Return each allele's share of the copies of its locus, in some stages or sexes."""
        return self._labelled(self._shares(group_totals(*self._counted(), "allele", stages)))

    def _haplotypes(self, loci: Sequence[int], stages: Selection | None) -> pd.DataFrame:
        core, y = self._counted()
        genome = genome_of(core)
        if len({genome.loci[i].inheritance for i in loci}) > 1 or len(set(loci)) < len(loci):
            raise InputError("haplotypes need different loci that are inherited alike; name some.")
        every = genome.haplotypes(loci)
        copies = core.census.of_genotypes(
            lambda g: [*map(genome.copies_at(g, loci).count, every)], stages
        )
        names = pd.Index(list(map("".join, every)), name="haplotype")
        return self._shares(pd.DataFrame(y @ copies, columns=names))

    def haplotype_frequencies(
        self, stages: Selection | None = None, *, loci: Sequence[str] | None = None
    ) -> Any:
        """Return the share of each haplotype among those that some stages or sexes inherited.

        The `loci`, by default all, are each named by an allele.
        """
        genome = genome_of(self._counted()[0])
        places = range(len(genome.loci)) if loci is None else map(genome.place, names_in(loci))
        return self._labelled(self._haplotypes(sorted(places), stages))

    def linkage_disequilibrium(
        self, first: str, second: str, stages: Selection | None = None
    ) -> Any:
        """Return D = x(AB) − p(A) p(B) for two alleles, in the `haplotype_frequencies`."""
        genome = genome_of(self._counted()[0])
        loci = [genome.place(first), genome.place(second)]
        x = self._haplotypes(loci, stages).to_numpy()
        a, b = (np.array(genome.haplotypes(loci)) == [first, second]).T
        return self._labelled(pd.DataFrame({"D": x @ (a & b) - (x @ a) * (x @ b)}))["D"]
