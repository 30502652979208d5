"""All the loci of a species: its genotypes, and the names that pick them out.

Loci that are inherited alike make a *set*, within which a genotype keeps its phase: ``AB/ab``. A
genotype's name lists its sets, as in ``AB/ab W``. A *pattern* names some loci only, such as
``Aa Bb``, and stands for all the genotypes that carry it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import networkx as nx

from lcgraph.errors import InputError, LimitError, listing, unknown
from lcgraph.expressions.tree import Expression
from lcgraph.graph.bounds import Bound
from lcgraph.graph.locus import SYSTEMS, BySex, Locus
from lcgraph.graph.nodes import SEXES, Genotype

MAX_GENOTYPES = 600
#: The name of the genotype with no copies, as a female has of a Y-linked locus.
NO_COPIES = "-"

#: An allele for each locus of a set.
Haplotype: TypeAlias = tuple[str, ...]
#: The haplotypes that an individual has of one set, in a fixed order: none, one or two.
Copies: TypeAlias = tuple[Haplotype, ...]

_COMPATIBLE = [{"autosomal", "X", "Y"}, {"autosomal", "Z", "W"}, {"haplodiploid"}]


@attrs.frozen(kw_only=True, slots=False)
class Genome:
    """See `LifeCycle.locus`."""

    loci: tuple[Locus, ...]
    #: Two loci, by their positions, and the rate of recombination between them.
    links: tuple[tuple[int, int, BySex], ...] = ()
    #: The weight that females give to the males of some patterns.
    choice: tuple[tuple[str, Expression], ...] = ()

    @classmethod
    def of_stored(cls, locus: Any) -> "Genome | None":
        """Read the one locus of a pickle of the first release."""
        if locus is None:
            return None
        only = Locus(alleles=locus.alleles, mutation=locus.mutation)
        return cls(loci=(only,), choice=locus.choice)

    def checked(self) -> "Genome":
        """Refuse loci that do not fit together, or have too many genotypes to list."""
        if twice := [allele for allele in set(self.alleles) if self.alleles.count(allele) > 1]:
            raise InputError(f"the allele {listing(sorted(twice))} belongs to another locus.")
        systems = {locus.inheritance for locus in self.loci} - {"maternal"}
        if not any(systems <= each for each in _COMPATIBLE):
            raise InputError(f"no species has all of {listing(sorted(systems))} inheritance.")
        count = sum(
            math.prod(
                math.comb(math.prod(len(self.loci[i].alleles) for i in each) + n - 1, n)
                for each, n in zip(self.sets, self._counts(sex), strict=True)
            )
            for sex in self.sexes
        )
        if count > MAX_GENOTYPES:
            raise LimitError(
                f"there would be {count:,} genotypes, and the limit is {MAX_GENOTYPES}. Use fewer "
                "loci or alleles."
            )
        if self.links and not nx.is_forest(self.linkage):
            raise InputError("the other linkages decide this one; link only neighbouring loci.")
        for chromosome in nx.connected_components(self.linkage):
            if sum(bool(self.loci[i].drives) for i in chromosome) > 1:
                raise InputError("linked loci go into a gamete together, so only one can drive.")
        _ = self.spellings
        return self

    @cached_property
    def alleles(self) -> tuple[str, ...]:
        """Those of all loci."""
        return tuple(allele for locus in self.loci for allele in locus.alleles)

    def place(self, allele: object) -> int:
        """Return the position of the locus that has an allele."""
        if not isinstance(allele, str) or allele not in self.alleles:
            raise unknown("allele", allele, self.alleles)
        return next(i for i, locus in enumerate(self.loci) if allele in locus.alleles)

    def locus(self, allele: object | None) -> Locus:
        """Return the locus that one of its alleles names; None will do if there is only one."""
        if allele is None and len(self.loci) > 1:
            raise InputError(f"name the locus by an allele, as in locus={self.alleles[0]!r}.")
        return self.loci[0 if allele is None else self.place(allele)]

    @cached_property
    def sets(self) -> list[list[int]]:
        """The positions of the loci of each set."""
        systems = [locus.inheritance for locus in self.loci]
        return [[i for i, s in enumerate(systems) if s == own] for own in dict.fromkeys(systems)]

    @cached_property
    def linkage(self) -> nx.Graph:
        """The loci, with an edge and its ``rate`` between those that are linked."""
        graph = nx.empty_graph(len(self.loci))
        graph.add_edges_from((i, j, {"rate": rate}) for i, j, rate in self.links)
        return graph

    @cached_property
    def is_sex_linked(self) -> bool:
        """Whether sons and daughters inherit differently."""
        return any(len({*SYSTEMS[locus.inheritance]}) > 1 for locus in self.loci)

    @cached_property
    def has_fatherless_sons(self) -> bool:
        """Whether males come from unfertilised eggs."""
        return any(locus.inheritance == "haplodiploid" for locus in self.loci)

    @property
    def sexes(self) -> list[str | None]:
        """The sexes that have genotypes of their own, the one with more copies first."""
        if not self.is_sex_linked:
            return [None]
        return sorted(SEXES, key=self._counts, reverse=True)

    def _counts(self, sex: str | None) -> list[int]:
        return [len(self.loci[each[0]].givers(sex)) for each in self.sets]

    def haplotypes(self, loci: Iterable[int]) -> list[Haplotype]:
        """List the haplotypes at some loci."""
        return list(itertools.product(*(self.loci[i].alleles for i in loci)))

    def _ordered(self, copies: Iterable[Haplotype]) -> Copies:
        return tuple(sorted(copies, key=lambda own: list(map(self.alleles.index, own))))

    def name(self, genotype: Iterable[Iterable[Haplotype]]) -> str:
        """Write a genotype, from the haplotypes of each set."""
        return " ".join(filter(None, (_written(self._ordered(c)) for c in genotype))) or NO_COPIES

    @cached_property
    def _by_sex(self) -> dict[str | None, dict[str, tuple[Copies, ...]]]:
        found = {}
        for sex in self.sexes:
            options = (
                itertools.combinations_with_replacement(self.haplotypes(each), count)
                for each, count in zip(self.sets, self._counts(sex), strict=True)
            )
            found[sex] = {self.name(each): each for each in itertools.product(*options)}
        return found

    def of_sex(self, sex: str | None) -> Mapping[str, tuple[Copies, ...]]:
        """Return the `genotypes` that one sex can have."""
        return self._by_sex[sex] if self.is_sex_linked and sex else self.genotypes

    @cached_property
    def genotypes(self) -> dict[str, tuple[Copies, ...]]:
        """The copies of each set in every genotype, by its name."""
        return {name: g for each in self._by_sex.values() for name, g in each.items()}

    def copies_at(self, genotype: str, loci: Sequence[int]) -> Copies:
        """Return the haplotypes of a genotype at some loci of one set."""
        k = next(k for k, each in enumerate(self.sets) if loci[0] in each)
        places = [self.sets[k].index(i) for i in loci]
        return self._ordered(tuple(h[i] for i in places) for h in self.genotypes[genotype][k])

    def alleles_of(self, genotype: str) -> list[str]:
        """List every copy that a genotype has, at all loci."""
        return [allele for copies in self.genotypes[genotype] for own in copies for allele in own]

    @cached_property
    def spellings(self) -> dict[str, tuple[tuple[int, ...], Copies]]:
        """The loci and the haplotypes that each word of a pattern stands for."""
        found: dict[str, tuple[tuple[int, ...], Copies]] = {}
        for each in self.sets:
            subsets = (s for n in range(len(each)) for s in itertools.combinations(each, n + 1))
            for loci, count in itertools.product(subsets, self.loci[each[0]].copies):
                for copies in itertools.product(self.haplotypes(loci), repeat=count):
                    meaning = loci, self._ordered(copies)
                    if found.setdefault(_written(copies), meaning) != meaning:
                        raise InputError(
                            f"{listing(self.alleles)} spell two genotypes alike; rename an allele."
                        )
        return found

    def _words(self, text: str) -> list[tuple[tuple[int, ...], Copies]]:
        words = [self.spellings.get(word) for word in text.split()]
        found = sorted(word for word in words if word)
        loci = [i for named, _ in found for i in named]
        return found if all(words) and len(set(loci)) == len(loci) else []

    def pattern(self, text: str) -> str | None:
        """Return the standard spelling of a pattern; None if the text is not one."""
        if text in self.genotypes:
            return text
        return " ".join(_written(copies) for _, copies in self._words(text)) or None

    def read(self, given: object) -> str:
        """Return the `pattern` that is given as a `Genotype` or by name."""
        name = given.name if isinstance(given, Genotype) else given
        if not isinstance(name, str) or not (found := self.pattern(name)):
            known = [genotype.name for locus in self.loci for genotype in locus.genotypes]
            mend = " Put a space between loci." * (len(self.loci) > 1)
            raise InputError(f"unknown genotype {name!r}. Known: {listing(known)}.{mend}")
        return found

    def node(self, pattern: str) -> Genotype:
        """Return the node of a pattern."""
        alleles = tuple(a for _, copies in self._words(pattern) for own in copies for a in own)
        return Genotype(alleles, "" if "".join(alleles) == pattern else pattern)

    @cached_property
    def _carriers(self) -> dict[str, frozenset[str]]:
        return {NO_COPIES: frozenset([NO_COPIES])}

    def carriers(self, pattern: str) -> frozenset[str]:
        """Return the genotypes that carry a pattern."""
        if pattern not in self._carriers:
            words = self._words(pattern)
            self._carriers[pattern] = frozenset(
                g
                for g in self.genotypes
                if all(self.copies_at(g, loci) == own for loci, own in words)
            )
        return self._carriers[pattern]

    def most_specific(self, patterns: Iterable[str], what: str) -> dict[str, str]:
        """Return for each carrier of some patterns the one that names the most loci, or phase."""
        ranked: dict[str, list[tuple[tuple[int, int], str]]] = {}
        for pattern in patterns:
            words = self._words(pattern)
            phased = sum(len(loci) - 1 for loci, own in words if len(own) > 1)
            for genotype in self.carriers(pattern):
                rank = sum(len(loci) for loci, _ in words), phased
                ranked.setdefault(genotype, []).append((rank, pattern))
        found = {}
        for genotype in filter(ranked.__contains__, self.genotypes):
            (rank, found[genotype]), *rest = sorted(ranked[genotype], reverse=True)
            if rest and rest[0][0] == rank:
                raise InputError(
                    f"{genotype!r} carries both {rest[0][1]!r} and {found[genotype]!r}, and each "
                    f"has its own {what}. Give one to those that carry both, or use two parameters."
                )
        return found

    def bounds(self) -> Iterator[Bound]:
        """Yield the conditions on its rates."""
        for locus in self.loci:
            yield from locus.bounds()
        for i, j, rates in self.links:
            ends = self.loci[i].alleles[0], self.loci[j].alleles[0]
            for rate in rates:
                yield Bound(rate, f"the recombination between {listing(ends)}", upper=0.5)
        for genotype, weight in self.choice:
            yield Bound(weight, f"the weight of {genotype!r} males")

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __str__(self) -> str:
        return "locus"


def _written(copies: Copies) -> str:
    return ("/" if copies and len(copies[0]) > 1 else "").join(map("".join, copies))
