"""One locus: its alleles, how it is inherited, and its mutation and drive."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from lcgraph.errors import InputError, LimitError, one_of, unknown
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import ONE, Expression, add
from lcgraph.graph.bounds import Bound
from lcgraph.graph.nodes import Genotype

MAX_ALLELES = 20


class Parents(NamedTuple):
    """Those who give a son, and a daughter, a copy of a locus."""

    male: tuple[str, ...]
    female: tuple[str, ...]


_BOTH = ("female", "male")
#: The systems of inheritance. All else about them follows from this table.
SYSTEMS = {
    "autosomal": Parents(_BOTH, _BOTH),
    "X": Parents(("female",), _BOTH),
    "Y": Parents(("male",), ()),
    "Z": Parents(_BOTH, ("male",)),
    "W": Parents((), ("female",)),
    "maternal": Parents(("female",), ("female",)),
    "haplodiploid": Parents(("female",), _BOTH),
}


class BySex(NamedTuple):
    """A rate in the making of sperm, and of eggs."""

    male: Expression
    female: Expression


def own_name(name: str, *genotypes: str | None) -> str:
    """Name a genotype's own parameter or stage, ``f[Aa]``, or a couple's union, ``u[AA,Aa]``."""
    return f"{name}[{','.join(map(str, genotypes))}]" if all(genotypes) else name


def split_name(name: str) -> tuple[str, str | None]:
    """Take ``f[Aa]`` apart; the second part is None if there are no brackets."""
    match = re.fullmatch(r"(.+)\[([^][]+)\]", name, re.DOTALL)
    return (match[1], match[2]) if match else (name, None)


@attrs.frozen(kw_only=True, slots=False)
class Locus:
    """See `LifeCycle.locus`."""

    alleles: tuple[str, ...]
    inheritance: str = "autosomal"
    #: As (from, to, probability).
    mutation: tuple[tuple[str, str, Expression], ...] = ()
    #: As (allele, the other allele, the first's share of the gametes).
    drives: tuple[tuple[str, str, BySex], ...] = ()

    @classmethod
    def of(
        cls, alleles: Sequence[Any], inheritance: str, mutation: Rate | Mapping[Any, Rate] | None
    ) -> "Locus":
        """Check what a user has declared."""
        if not all(isinstance(a, str) and re.fullmatch(r"\w+", a) for a in alleles):
            raise InputError('name each allele with letters or digits, as in locus("A", "a").')
        if len(alleles) > MAX_ALLELES:
            raise LimitError(f"it may have {MAX_ALLELES} alleles.")
        if len(alleles) < 2 or len(set(alleles)) < len(alleles):
            raise InputError('give two or more different alleles, as in locus("A", "a").')
        plain = cls(alleles=tuple(alleles), inheritance=one_of("inheritance", inheritance, SYSTEMS))
        if isinstance(mutation, Mapping):
            rates = dict(mutation)
        elif mutation is None:
            rates = {}
        else:
            each = expression(mutation) * (1 / (len(alleles) - 1))
            rates = dict.fromkeys(itertools.permutations(alleles, 2), each)
        for pair in rates:
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise InputError(f"a key of mutation is a pair (from, to), not {pair!r}.")
        changes = ((plain.allele(a), plain.allele(b), expression(u)) for (a, b), u in rates.items())
        return attrs.evolve(plain, mutation=tuple(changes))

    def givers(self, sex: str | None) -> tuple[str, ...]:
        """Return the sexes of the parents from whom an offspring of one sex has a copy."""
        parents = SYSTEMS[self.inheritance]
        return parents.male if sex == "male" else parents.female

    @property
    def copies(self) -> list[int]:
        """The numbers of copies that its carriers can have, the larger first."""
        return sorted({*map(len, SYSTEMS[self.inheritance])} - {0}, reverse=True)

    @property
    def genotypes(self) -> list[Genotype]:
        """Its genotypes, in the order AA, Aa, aa, A, a."""
        draws = (itertools.combinations_with_replacement(self.alleles, n) for n in self.copies)
        return list(map(Genotype, itertools.chain(*draws)))

    def allele(self, given: object) -> str:
        """Check the name of an allele."""
        if not isinstance(given, str) or given not in self.alleles:
            raise unknown("allele", given, self.alleles)
        return given

    def mutants(self, allele: str) -> dict[str, Expression]:
        """Return the chance of each allele in a gamete that was to carry one."""
        changes = {to: rate for source, to, rate in self.mutation if source == allele}
        return {allele: 1 - add(*changes.values()), **changes}

    def drive(self, first: str, second: str, sex: str) -> Expression | None:
        """Return the first allele's share of a heterozygote's gametes, if it is not Mendel's."""
        for allele, other, share in self.drives:
            if {allele, other} == {first, second}:
                own: Expression = getattr(share, sex)
                return own if allele == first else 1 - own
        return None

    def effects(
        self, allele: str, parameter: str, effect: Expression, dominance: Expression
    ) -> Iterator[tuple[str, Expression]]:
        """Yield what an allele adds to the parameter of each genotype that carries it."""
        for genotype in self.genotypes:
            if allele in genotype.alleles:
                is_alone = {*genotype.alleles} == {allele}
                yield own_name(parameter, genotype.name), effect * (ONE if is_alone else dominance)

    def bounds(self) -> Iterator[Bound]:
        """Yield the conditions on mutation and drive."""
        for source, to, rate in self.mutation:
            yield Bound(rate, f"the chance of mutation from {source!r} to {to!r}", upper=1)
            total = add(*(u for other, _, u in self.mutation if other == source))
            yield Bound(total, f"the chance that {source!r} mutates", upper=1)
        for allele, other, shares in self.drives:
            for share in shares:
                yield Bound(share, f"the share of {allele!r} against {other!r}", upper=1)
