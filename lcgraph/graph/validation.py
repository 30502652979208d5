"""Checks on a whole life cycle, and the binding of the names in its rates."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import attrs
import networkx as nx

from lcgraph.errors import InputError, listing, located, unknown
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.tree import COMPARISONS, Expression, add, node, parts_of, substituter
from lcgraph.graph.axes import PATCH
from lcgraph.graph.bounds import SURVIVAL_SLACK
from lcgraph.graph.edges import Birth, Edge, Harvest, Immigration, Mating, Move, Transition
from lcgraph.graph.graph import Graph, R, rates_in, with_rates
from lcgraph.graph.heredity import check_inheritance
from lcgraph.graph.locus import own_name, split_name
from lcgraph.graph.nodes import SEXES
from lcgraph.graph.selections import stages_in


def resolver(graph: Graph) -> Callable[[Expression], Expression]:
    """Make the function that binds each name in a rate to its parameter, definition or stage."""
    definitions: dict[str, Expression] = {}

    def bind(leaf: Expression) -> Expression:
        if leaf.op == "total" and leaf.value:
            for name in leaf.value:
                stages_in(graph, name)
        if leaf.op != "name" or leaf.value in graph.parameters or leaf.value in graph.by_axis:
            return leaf
        if axis := graph.axes.get(leaf.value):
            if not axis.is_numeric:
                raise InputError(
                    f"the levels of {axis} are labels, not numbers. Give each its own value with "
                    f"parameters_by({axis.name!r}, ...)."
                )
            return node("level", value=leaf.value)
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
        if graph.genome and genotype and (name in graph.parameters or name in graph.own_values):
            own, values = graph.genome.read(genotype), graph.own_values.get(name, {})
            owners = {values.get(g, name) for g in graph.genome.carriers(own)}
            if own_name(name, own) in graph.parameters:
                owners = {own_name(name, own)}
            if len(owners) == 1 and owners <= {*graph.parameters, *definitions}:
                return bind(node("name", value=owners.pop()))
        known = [*graph.parameters, *graph.definitions, *graph.stages, *graph.unions, *graph.axes]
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
            return with_rates(record, lambda rate: _with_known_comparisons(bound(rate)))

    # A general value that no genotype uses is no parameter: changing it would do nothing.
    formulas = [formula for own, formula in graph.definitions.items() if split_name(own)[1]]
    general = {part.value for part in parts_of(map(bound, formulas)) if part.op == "name"}
    for name in graph.own_values:
        is_needed = name in general or not graph.is_all_own(name)
        if is_needed and name not in (*graph.parameters, *graph.definitions, *graph.by_axis):
            mend = f"Genotypes have values of it; give a general one with parameters({name}=...)."
            raise unknown("parameter", name, [p for p in graph.parameters if "[" not in p], mend)
    return attrs.evolve(
        graph,
        parameters={
            name: value
            for name, value in graph.parameters.items()
            if name in general or not graph.is_all_own(name)
        },
        genome=graph.genome and resolved(graph.genome),
        stages={name: resolved(stage) for name, stage in graph.stages.items()},
        unions={name: resolved(union) for name, union in graph.unions.items()},
        edges=tuple(map(resolved, graph.edges)),
    )


def _with_known_comparisons(rate: Expression) -> Expression:
    """Refuse a comparison that could flip, since nothing would have a derivative there."""
    for part in parts_of([rate]) if rate.args else ():
        if part.op in COMPARISONS:
            leaves = (leaf for leaf in parts_of([part]) if not leaf.args)
            if other := next((x for x in leaves if x.op not in ("number", "level")), None):
                raise InputError(
                    f"{part} compares {other}, but only axes and numbers compare. Write the "
                    "number, or use a smooth step such as logistic(10 * (age - a))."
                )
    return rate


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
    if graph.genome:
        check_inheritance(graph)
    _check_axes(graph)
    for edge, union in itertools.product(graph.edges_of(Harvest), graph.unions.values()):
        is_one_hazard = union.female_loss == "per_harem" and union.size > 1
        if edge.quota and is_one_hazard and union.female in graph.stages_with(edge.targets):
            raise InputError(
                f"{edge}: a quota takes each wife alike, but {union} has one hazard for them all. "
                'Use female_loss="per_female", or a rate.'
            )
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
        males, females = (
            [stage, *(move.target for move in graph.transitions_from[stage])]
            for stage in (union.male, union.female)
        )
        for pair in itertools.product(males, females):
            if (after := graph.union_of.get(pair)) and after not in formed:
                formed.add(after)
                waiting.append(after)
    for union in graph.unions.values():
        if union not in formed:
            raise InputError(
                f"{union}: nobody forms it. Add mating({union.male!r}, {union.female!r})."
            )


def _check_axes(graph: Graph) -> None:
    """Refuse a life cycle in which somebody's level on an axis would have to be guessed."""
    for axis in graph.axes.values():
        with located(axis):
            graph.select(axis.stages)
    if graph.axes and not graph.marks_births:
        raise InputError(
            "a projection matrix does not say which entries are births, so it cannot be divided by "
            "an axis. Name them with births=, or use from_matrices()."
        )
    for edge in graph.edges if graph.axes else ():
        with located(edge):
            _check_edge(graph, edge)


def _check_edge(graph: Graph, edge: Edge) -> None:
    has = graph.has_axis
    if isinstance(edge, Move):
        for name in edge.stages or ():
            union = graph.unions.get(name)
            if name not in SEXES and not has(union.female if union else name, edge.route.axis):
                raise InputError(f"{name!r} does not have that axis.")
    partners = edge.parents if isinstance(edge, Birth) and edge.function else ()
    partners = (*edge.males, *edge.females) if isinstance(edge, Mating) else partners
    if PATCH in graph.axes and len({has(stage, PATCH) for stage in partners}) > 1:
        raise InputError("partners meet in a patch, so all of these stages need patches, or none.")
    if not isinstance(edge, Birth | Transition):
        return
    given = [route.axis for route in edge.at]
    if isinstance(edge, Transition):
        sources, targets = [edge.source], [edge.target]
        if kept := [axis for axis in given if has(edge.source, axis)]:
            raise InputError(f"individuals keep their {kept[0]!r}; change it with move().")
    else:
        union = graph.unions.get(edge.parents[0])
        sources = [union.female] if union else list(edge.pools[1] or edge.parents)
        targets = [child for child, _ in edge.offspring]
    for axis in given:
        if not any(has(target, axis) for target in targets):
            raise InputError(f"at= names {axis!r}, which {listing(targets)} does not have.")
    for source, target, axis in itertools.product(sources, targets, graph.axes):
        route = next((route for route in edge.at if route.axis == axis), None)
        needs_source = not route or (route.law is None and route.level is None)
        is_age = graph.axes[axis].last and not route
        if has(target, axis) and not has(source, axis) and needs_source and not is_age:
            raise InputError(
                f"{target!r} has the axis {axis!r} and {source!r} does not. Say where they begin, "
                f"with at={{{axis!r}: a level or a distribution}}."
            )


def doubts(graph: Graph) -> Iterator[str]:
    """Yield a warning for each thing that is valid but probably a slip."""
    parts = parts_of(rate for record in graph.records() for rate in rates_in(record))
    used = {part.value for part in parts if part.op in ("name", "named")}
    used |= {own for name in used & set(graph.by_axis) for own in graph.names_by_level(name)}
    own = [own for name in used for own in graph.own_values.get(name, {}).values()]
    parts = parts_of(map(resolver(graph), (node("name", value=name) for name in own)))
    used |= {part.value for part in parts if part.op in ("name", "named")}
    used |= {own for name in used & set(graph.by_axis) for own in graph.names_by_level(name)}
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
    for season in graph.seasons or [None]:
        births = [b for b in graph.edges_of(Birth) if season is None or season in b.seasons]
        yield from _shared_mates(births)
    if deathless := _without_survival(graph):
        yield (
            f"{listing(deathless)} has no survival, so with seasons those that stay in it never "
            "die. Give survival=, or survival=1 if that is meant."
        )
    if excess := _survival_above_one(graph):
        yield (
            f"the survival of {listing(excess)} adds up to more than 1 (at most "
            f"{max(excess.values()):.6g}). The growth rate stands, but lives come out too long."
        )
    for edge, times in Counter(graph.edges).items():
        if times > 1:
            yield f"{edge} is declared {times} times, and each acts."


def _without_survival(graph: Graph) -> list[str]:
    """List the stages whose stayers would die in a life cycle without seasons, and here do not."""

    def is_emptied(stage: str, season: str) -> bool:
        rate = add(*(m.rate for m in graph.transitions_from[stage] if season in m.seasons))
        return rate.uses_population or abs((evaluate(rate, graph.parameters) or 0) - 1) < 1e-12

    return [
        name
        for name, stage in graph.stages.items()
        if graph.seasons and not stage.by_season
        if not any(is_emptied(name, season) for season in graph.seasons)
    ]


def _shared_mates(births: list[Birth]) -> Iterator[str]:
    """Warn of a stage whose members each mate in full with several partner stages."""
    partners: dict[str, set[tuple[str, ...]]] = {}
    for birth in births:
        if birth.function and not birth.competition:
            for own, others in birth.pools, birth.pools[::-1]:
                for stage in own:
                    partners.setdefault(stage, set()).add(tuple(sorted(others)))
    if shared := [stage for stage, pools in partners.items() if len(pools) > 1]:
        yield (
            f"separate births pair {listing(shared)} with different partners, so each "
            "individual is counted in every one. Pool the stages in one birth, as in "
            "birth(([males], [females]), ...), or give competition=."
        )


def _survival_above_one(graph: Graph) -> dict[str, float]:
    """Find the imported stages that break a bound which other stages must keep."""
    sums = {
        name: sum(
            evaluate(m.rate, graph.parameters) or 0 for m in moves if m.imported == "survival"
        )
        for name, moves in graph.transitions_from.items()
    }
    for column in graph.columns:
        sums[column.source] += sum(column.rates) * (column.part == "survival")
    return {name: total for name, total in sums.items() if total > 1 + SURVIVAL_SLACK}


def _unreachable(graph: Graph) -> list[str]:
    moves = nx.DiGraph()
    moves.add_nodes_from(graph.stages)
    moves.add_edges_from((edge.source, edge.target) for edge in graph.edges_of(Transition))
    newborn = {child for birth in graph.edges_of(Birth) for child, _ in birth.offspring}
    is_imported = graph.columns or any(edge.imported for edge in graph.edges_of(Transition))
    if not newborn or is_imported:  # a cohort starts anywhere
        return []
    newborn |= {s for edge in graph.edges_of(Immigration) for s in graph.stages_with(edge.targets)}
    layers: Iterable[list[str]] = nx.bfs_layers(moves, list(newborn))
    reached = {stage for layer in layers for stage in layer}
    return [name for name in graph.stages if name not in reached]
