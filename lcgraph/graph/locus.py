"""One autosomal locus: its alleles, genotypes, mutation and mate choice."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs

from lcgraph.errors import InputError, LimitError, listing, unknown
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import ONE, ZERO, Expression, add
from lcgraph.graph.bounds import Bound
from lcgraph.graph.nodes import Genotype

MAX_ALLELES = 20

#: The share of each allele among some gametes.
Gametes = dict[str, Expression]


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
    #: As (from, to, probability).
    mutation: tuple[tuple[str, str, Expression], ...] = ()
    #: The weight that females give to the males of some genotypes.
    choice: tuple[tuple[str, Expression], ...] = ()

    @classmethod
    def of(cls, alleles: Sequence[Any], mutation: Rate | Mapping[Any, Rate] | None) -> "Locus":
        """Check what a user has declared."""
        if not all(isinstance(a, str) and re.fullmatch(r"\w+", a) for a in alleles):
            raise InputError('name each allele with letters or digits, as in locus("A", "a").')
        if len(alleles) > MAX_ALLELES:
            raise LimitError(f"it may have {MAX_ALLELES} alleles.")
        if len(alleles) < 2 or len(set(alleles)) < len(alleles):
            raise InputError('give two or more different alleles, as in locus("A", "a").')
        if len({a + b for a in alleles for b in alleles}) < len(alleles) ** 2:
            raise InputError(f"{listing(alleles)} spell two genotypes alike; rename an allele.")
        plain = cls(alleles=tuple(alleles))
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

    @cached_property
    def genotypes(self) -> dict[str, Genotype]:
        """Every genotype by name, in the order AA, Aa, aa."""
        pairs = itertools.combinations_with_replacement(self.alleles, 2)
        return {"".join(pair): Genotype(pair) for pair in pairs}

    @cached_property
    def spellings(self) -> dict[str, str]:
        """The name of a genotype, from its alleles in either order."""
        return {
            "".join(order): name
            for name, genotype in self.genotypes.items()
            for order in (genotype.alleles, genotype.alleles[::-1])
        }

    def genotype(self, given: object) -> Genotype:
        """Return a genotype that is given as itself or by name."""
        name = given.name if isinstance(given, Genotype) else given
        if not isinstance(name, str) or name not in self.spellings:
            raise InputError(f"unknown genotype {name!r}. Known: {listing(self.genotypes)}.")
        return self.genotypes[self.spellings[name]]

    def allele(self, given: object) -> str:
        """Check the name of an allele."""
        if not isinstance(given, str) or given not in self.alleles:
            raise unknown("allele", given, self.alleles)
        return given

    def gametes(self, genotype: str) -> Gametes:
        """Return Mendel's shares, after mutation."""
        shares: Gametes = {}
        for allele in self.genotypes[genotype].alleles:
            changes = {to: rate for source, to, rate in self.mutation if source == allele}
            for result, chance in {allele: 1 - add(*changes.values()), **changes}.items():
                shares[result] = shares.get(result, ZERO) + 0.5 * chance
        return shares

    def effects(
        self, allele: str, parameter: str, effect: Expression, dominance: Expression
    ) -> Iterator[tuple[str, Expression]]:
        """Yield what an allele adds to the parameter of each genotype that carries it."""
        for name, genotype in self.genotypes.items():
            if copies := genotype.alleles.count(allele):
                yield own_name(parameter, name), effect * (ONE if copies == 2 else dominance)

    def bounds(self) -> Iterator[Bound]:
        """Yield the conditions on mutation and mate choice."""
        for source, to, rate in self.mutation:
            yield Bound(rate, f"the chance of mutation from {source!r} to {to!r}", upper=1)
            total = add(*(u for other, _, u in self.mutation if other == source))
            yield Bound(total, f"the chance that {source!r} mutates", upper=1)
        for genotype, weight in self.choice:
            yield Bound(weight, f"the weight of {genotype!r} males")

    def __str__(self) -> str:
        return "locus"
