"""Expand each stage and union into one for each genotype or couple of genotypes.

Matings and births stay as declared: they are worked out between stages, and shared among
genotypes when they are lowered to events.
"""

from collections.abc import Iterator

import attrs

from lcgraph.compilers.heredity import Heredity
from lcgraph.errors import InputError, LimitError, listing
from lcgraph.graph.bounds import Bound
from lcgraph.graph.conditions import all_bounds
from lcgraph.graph.edges import Edge, Harvest, Transition
from lcgraph.graph.graph import Graph
from lcgraph.graph.locus import own_name
from lcgraph.graph.options import MAX_STATES


def expand_genotypes(graph: Graph, heredity: Heredity) -> Graph:
    """Replace a stage m by m[AA], m[Aa] and so on, and a union u by u[AA,AA] and so on."""
    if graph.locus is None:
        return graph
    genotypes, couples = heredity.genotypes, list(heredity.couples())
    if len(graph.stages) * len(genotypes) + len(graph.unions) * len(couples) > MAX_STATES:
        raise LimitError(f"the genotypes would pass the limit of {MAX_STATES:,} states.")
    stages = [
        attrs.evolve(heredity.own(stage, g), name=own_name(name, g), genotype=g)
        for name, stage in graph.stages.items()
        for g in genotypes
    ]
    unions = [
        attrs.evolve(
            heredity.own(union, heredity.expressed(his, hers)),
            name=own_name(name, his, hers),
            male=own_name(union.male, his),
            female=own_name(union.female, hers),
        )
        for name, union in graph.unions.items()
        for his, hers in couples
    ]
    made = {stage.name for stage in stages} | {union.name for union in unions}
    if clashes := [name for name in (*graph.stages, *graph.unions) if name in made]:
        raise InputError(f"{listing(clashes)} is the label of a genotype's state; rename it.")
    return attrs.evolve(
        graph,
        stages={stage.name: stage for stage in stages},
        unions={union.name: union for union in unions},
        edges=tuple(own for edge in graph.edges for own in _edges(graph, heredity, edge)),
    )


def _edges(graph: Graph, heredity: Heredity, edge: Edge) -> Iterator[Edge]:
    if not isinstance(edge, Transition | Harvest):
        yield edge
        return
    for g in heredity.genotypes:
        rate = heredity.own(edge.rate, g)
        if isinstance(edge, Harvest):
            targets = tuple(own_name(stage, g) for stage in graph.select(edge.targets))
            yield Harvest(targets=targets, rate=rate)
        else:
            ends = own_name(edge.source, g), own_name(edge.target, g)
            yield attrs.evolve(edge, source=ends[0], target=ends[1], rate=rate)


def genotype_bounds(graph: Graph, heredity: Heredity) -> Iterator[Bound]:
    """Yield the conditions of a life cycle, for each genotype where they differ."""
    for bound in all_bounds(graph):
        own = {heredity.own(bound.expression, g): g for g in heredity.genotypes}
        for rate, g in own.items():
            what = bound.what if rate is bound.expression else f"{bound.what} for {g}"
            yield attrs.evolve(bound, expression=rate, what=what)
