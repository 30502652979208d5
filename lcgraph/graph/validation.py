"""Checks on a whole life cycle, and the binding of the names in its rates."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import attrs
import networkx as nx

from lcgraph.errors import InputError, listing, located, unknown
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.tree import Expression, node, parts_of, substituter
from lcgraph.graph.bounds import SURVIVAL_SLACK
from lcgraph.graph.edges import Birth, Mating, Transition
from lcgraph.graph.graph import Graph, R, rates_in, with_rates
from lcgraph.graph.locus import own_name, split_name


def resolver(graph: Graph) -> Callable[[Expression], Expression]:
    """Make the function that binds each name in a rate to its parameter, definition or stage."""
    definitions: dict[str, Expression] = {}

    def bind(leaf: Expression) -> Expression:
        if leaf.op == "total" and leaf.value:
            graph.select_kinds(leaf.value)
        if leaf.op != "name" or leaf.value in graph.parameters:
            return leaf
        if leaf.value in definitions:
            return definitions[leaf.value]
        if any(
            name in graph.stages or name in graph.unions
            for name in (leaf.value, leaf.value.partition("[")[0])
        ):
            return node("count", value=leaf.value)
        if graph.is_all_own(leaf.value):
            return leaf
        name, genotype = split_name(leaf.value)
        if graph.locus and genotype and (name in graph.parameters or name in graph.own_values):
            own = own_name(name, graph.locus.genotype(genotype).name)
            if own in graph.parameters or (
                name in graph.parameters and own not in graph.definitions
            ):
                return node("name", value=own if own in graph.parameters else name)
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

    # A general value that no genotype uses is no parameter: changing it would do nothing.
    formulas = [formula for own, formula in graph.definitions.items() if split_name(own)[1]]
    general = {part.value for part in parts_of(map(bound, formulas)) if part.op == "name"}
    for name in graph.own_values:
        is_needed = name in general or not graph.is_all_own(name)
        if is_needed and name not in graph.parameters and name not in graph.definitions:
            mend = f"Genotypes have values of it; give a general one with parameters({name}=...)."
            raise unknown("parameter", name, [p for p in graph.parameters if "[" not in p], mend)
    return attrs.evolve(
        graph,
        parameters={
            name: value
            for name, value in graph.parameters.items()
            if name in general or not graph.is_all_own(name)
        },
        locus=graph.locus and resolved(graph.locus),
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
    if graph.locus:
        check_inheritance(graph)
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


def check_inheritance(graph: Graph) -> None:
    """Refuse a life cycle through which genes cannot be followed."""
    if not graph.marks_births:
        raise InputError(
            "a projection matrix does not say which entries are births, so genes cannot "
            "be followed. Name them with births=, or use from_matrices()."
        )
    for birth in graph.edges_of(Birth):
        parent = graph.stages.get(birth.parents[0])
        is_alone = not (birth.fathers or birth.function or birth.clonal)
        if is_alone and parent and parent.sex and graph.select("male"):
            raise InputError(
                f"{birth}: for genes, the offspring need a father. Add fathers={{stage: mating "
                "success}, or clonal=True."
            )


def doubts(graph: Graph) -> Iterator[str]:
    """Yield a warning for each thing that is valid but probably a slip."""
    parts = parts_of(rate for record in graph.records() for rate in rates_in(record))
    used = {part.value for part in parts if part.op in ("name", "named")}
    own = [own for name in used for own in graph.own_values.get(name, {}).values()]
    parts = parts_of(map(resolver(graph), (node("name", value=name) for name in own)))
    used |= {part.value for part in parts if part.op in ("name", "named")}
    for kind, names in ("parameter", graph.parameters), ("definition", graph.definitions):
        if unused := [name for name in names if name not in used]:
            yield f"unused {kind} {listing(unused)}: no rate depends on it."
    if unreachable := _unreachable(graph):
        yield f"unreachable stage {listing(unreachable)}: no newborn ever gets there."
    fertile = {parent for birth in graph.edges_of(Birth) for parent in birth.parents}
    for birth in graph.edges_of(Birth):
        unions = [u.name for u in graph.unions.values() if u.female == birth.parents[-1]]
        if unions and not fertile & {*unions} and not birth.clonal:
            yield (
                f"{birth} counts only the unmated, and those in {listing(unions)} have no births. "
                f"Add birth({unions[0]!r}, ...)."
            )
    if excess := _survival_above_one(graph):
        yield (
            f"the survival of {listing(excess)} adds up to more than 1 (at most "
            f"{max(excess.values()):.6g}). The growth rate stands, but lives come out too long."
        )
    for edge, times in Counter(graph.edges).items():
        if times > 1:
            yield f"{edge} is declared {times} times, and the rates add up."


def _survival_above_one(graph: Graph) -> dict[str, float]:
    """Find the imported stages that break a bound which other stages must keep."""
    sums = {
        name: sum(
            evaluate(m.rate, graph.parameters) or 0 for m in moves if m.imported == "survival"
        )
        for name, moves in graph.transitions_from.items()
    }
    return {name: total for name, total in sums.items() if total > 1 + SURVIVAL_SLACK}


def _unreachable(graph: Graph) -> list[str]:
    moves = nx.DiGraph()
    moves.add_nodes_from(graph.stages)
    moves.add_edges_from((edge.source, edge.target) for edge in graph.edges_of(Transition))
    newborn = {child for birth in graph.edges_of(Birth) for child, _ in birth.offspring}
    is_imported = any(edge.imported for edge in graph.edges_of(Transition))
    if not newborn or is_imported:  # a cohort starts anywhere
        return []
    layers: Iterable[list[str]] = nx.bfs_layers(moves, list(newborn))
    reached = {stage for layer in layers for stage in layer}
    return [name for name in graph.stages if name not in reached]
