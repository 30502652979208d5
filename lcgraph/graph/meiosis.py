"""The gametes of a genotype, and the genotypes that gametes make. Every cross comes from these.

Crossovers between different pairs of neighbouring loci are independent (Haldane 1919).
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias, TypeVar

import networkx as nx

from lcgraph.expressions.tree import ONE, ZERO, Expression, multiply, number
from lcgraph.graph.genome import Copies, Genome, Haplotype

#: A haplotype for each set of loci; an empty one for a set that this parent does not pass on.
Gamete: TypeAlias = tuple[Haplotype, ...]

T = TypeVar("T")


def _together(
    tables: Sequence[Mapping[T, Expression]],
) -> Iterator[tuple[tuple[T, ...], Expression]]:
    """Yield each combination of some independent choices, with its chance."""
    for entries in itertools.product(*(table.items() for table in tables)):
        yield tuple(key for key, _ in entries), multiply(*(chance for _, chance in entries))


def _strands(
    genome: Genome, chromosome: set[int], pairs: Mapping[int, tuple[str, ...]], parent: str
) -> dict[tuple[tuple[int, int], ...], Expression]:
    """Return the chance of each way to copy some linked loci from the two haplotypes."""
    tree = genome.linkage.subgraph(chromosome).copy()
    while dull := [i for i, n in tree.degree if n < 2 and pairs[i][0] == pairs[i][1]]:
        tree.remove_nodes_from(dull)
    if not (loci := sorted(tree)):
        return {(): ONE}
    shares = {i: genome.loci[i].drive(pairs[i][0], pairs[i][1], parent) for i in loci}
    root = next((i for i in loci if shares[i] is not None), loci[0])
    share, found = shares[root] or number(0.5), {}
    for strands in itertools.product((0, 1), repeat=len(loci)):
        own = dict(zip(loci, strands, strict=True))
        chance = 1 - share if own[root] else share
        for i, j, rates in tree.edges(data="rate"):
            rate = getattr(rates, parent)
            chance *= 1 - rate if own[i] == own[j] else rate
        found[tuple(own.items())] = chance
    return found


def _of_set(
    genome: Genome, loci: list[int], copies: Copies, parent: str
) -> dict[Haplotype, Expression]:
    """Return the haplotypes that a parent passes on: recombined, and then mutated."""
    pairs = dict(zip(loci, zip(copies[0], copies[-1], strict=True), strict=True))
    chromosomes = nx.connected_components(genome.linkage.subgraph(loci))
    found: dict[Haplotype, Expression] = {}
    for parts, chance in _together([_strands(genome, c, pairs, parent) for c in chromosomes]):
        strands = dict(itertools.chain(*parts))
        mutants = [genome.loci[i].mutants(pairs[i][strands.get(i, 0)]) for i in loci]
        for haplotype, change in _together(mutants):
            found[haplotype] = found.get(haplotype, ZERO) + chance * change
    return found


def gametes_of(
    genome: Genome, genotype: str, parent: str, child: str | None
) -> dict[Gamete, Expression]:
    """Return the gametes that a parent of one sex gives to an offspring of one sex."""
    tables: list[dict[Haplotype, Expression]] = [
        _of_set(genome, loci, copies, parent)
        if parent in genome.loci[loci[0]].givers(child)
        else {(): ONE}
        for loci, copies in zip(genome.sets, genome.genotypes[genotype], strict=True)
    ]
    return dict(_together(tables))


def every_gamete(genome: Genome, parent: str, child: str | None) -> list[Gamete]:
    """List all that `gametes_of` can give."""
    options = (
        genome.haplotypes(loci) if parent in genome.loci[loci[0]].givers(child) else [()]
        for loci in genome.sets
    )
    return list(itertools.product(*options))


def zygote(genome: Genome, egg: Gamete, sperm: Gamete) -> str:
    """Name the genotype that two gametes make."""
    return genome.name(filter(None, copies) for copies in zip(egg, sperm, strict=True))
