"""Checks on a whole life cycle, and the binding of the names in its rates."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import attrs
import networkx as nx

from lcgraph.errors import InputError, listing, located, unknown
from lcgraph.expressions.tree import Expression, node, parts_of, substituter
from lcgraph.graph.edges import Birth, Mating, Transition
from lcgraph.graph.graph import Graph, R, rates_in, with_rates


def resolver(graph: Graph) -> Callable[[Expression], Expression]:
    """Make the function that binds each name in a rate to its parameter, definition or stage."""
    definitions: dict[str, Expression] = {}

    def bind(leaf: Expression) -> Expression:
        if leaf.op == "total" and leaf.value:
            graph.select(leaf.value)
        if leaf.op != "name" or leaf.value in graph.parameters:
            return leaf
        if leaf.value in definitions:
            return definitions[leaf.value]
        if leaf.value in graph.stages or leaf.value in graph.unions:
            return node("count", value=leaf.value)
        known = [*graph.parameters, *graph.definitions, *graph.stages, *graph.unions]
        mend = f"To make it a parameter, call parameters({leaf.value}=...)."
        raise unknown("name", leaf.value, known, mend)

    bound = substituter(bind)
    for name in _definition_order(graph):
        with located(f"definition {name!r}"):
            definitions[name] = node("named", (bound(graph.definitions[name]),), name)
    return bound


def resolve(graph: Graph) -> Graph:
    """Bind the names in every node and edge."""
    bound = resolver(graph)

    def resolved(record: R) -> R:
        with located(record):
            return with_rates(record, bound)

    return attrs.evolve(
        graph,
        stages={name: resolved(stage) for name, stage in graph.stages.items()},
        unions={name: resolved(union) for name, union in graph.unions.items()},
        edges=tuple(map(resolved, graph.edges)),
    )


def _definition_order(graph: Graph) -> list[str]:
    uses = nx.DiGraph()
    uses.add_nodes_from(graph.definitions)
    for name, formula in graph.definitions.items():
        for part in parts_of([formula]):
            if part.op == "name" and part.value in graph.definitions:
                uses.add_edge(part.value, name)
    if not nx.is_directed_acyclic_graph(uses):
        circle = [name for name, _ in nx.find_cycle(uses)]
        raise InputError(f"the definition of {listing(circle)} is circular; break the circle.")
    return list(nx.topological_sort(uses))


def check_structure(graph: Graph) -> None:
    """Refuse a life cycle whose matings and unions do not fit together."""
    if not graph.stages:
        raise InputError(f"life cycle {graph.name!r} has no stages; add some with stage().")
    formed = set()
    for mating in graph.edges_of(Mating):
        for male, female in mating.pairs():
            if (male, female) not in graph.union_of:
                raise InputError(
                    f"{mating}: no union is declared for {male!r} and {female!r}. Add "
                    f"union(..., male={male!r}, female={female!r}), or keep them apart with a "
                    "preference or with separate matings."
                )
            formed.add(graph.union_of[male, female])
    waiting = sorted(formed, key=lambda union: union.name)
    for union in waiting:
        for move in graph.transitions_from[union.male] + graph.transitions_from[union.female]:
            after = graph.union_after(union, move)
            if after is not None and after not in formed:
                formed.add(after)
                waiting.append(after)
    for union in graph.unions.values():
        if union not in formed:
            raise InputError(
                f"{union}: nobody forms it. Add mating({union.male!r}, {union.female!r})."
            )


def doubts(graph: Graph) -> Iterator[str]:
    """Yield a warning for each thing that is valid but probably a slip."""
    parts = parts_of(rate for record in graph.records() for rate in rates_in(record))
    used = {part.value for part in parts if part.op in ("name", "named")}
    for kind, names in ("parameter", graph.parameters), ("definition", graph.definitions):
        if unused := [name for name in names if name not in used]:
            yield f"unused {kind} {listing(unused)}: no rate depends on it."
    if unreachable := _unreachable(graph):
        yield f"unreachable stage {listing(unreachable)}: no newborn ever gets there."
    for edge, times in Counter(graph.edges).items():
        if times > 1:
            yield f"{edge} is declared {times} times, and the rates add up."


def _unreachable(graph: Graph) -> list[str]:
    moves = nx.DiGraph()
    moves.add_nodes_from(graph.stages)
    moves.add_edges_from((edge.source, edge.target) for edge in graph.edges_of(Transition))
    newborn = {child for birth in graph.edges_of(Birth) for child, _ in birth.offspring}
    if not newborn or any(
        edge.imported for edge in graph.edges_of(Transition)
    ):  # a cohort starts anywhere
        return []
    layers: Iterable[list[str]] = nx.bfs_layers(moves, list(newborn))
    reached = {stage for layer in layers for stage in layer}
    return [name for name in graph.stages if name not in reached]
