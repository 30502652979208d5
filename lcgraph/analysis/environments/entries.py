"""Let whole matrices be the states of an environment, by making their entries parameters."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lcgraph.analysis.environments.sets import read_models
from lcgraph.compilers.pipeline import variant
from lcgraph.errors import InputError, listing, located
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.tree import node
from lcgraph.graph.edges import Birth, Edge, Transition, entry_edge
from lcgraph.model.model import Model, core_of

#: The part of a matrix, the source and the target.
Entry = tuple[str, str, str]


def name_of(entry: Entry) -> str:
    """Name the parameter of an entry."""
    return "{}[{}->{}]".format(*entry)


def _entry(edge: Edge) -> Entry | None:
    """Return the entry that an edge is, if it is no more than that."""
    if isinstance(edge, Transition) and edge.imported:
        return edge.imported, edge.source, edge.target
    if isinstance(edge, Birth):
        found = "clonal" if edge.clonal else "fertility", edge.parents[0], edge.offspring[0][0]
        return found if edge == entry_edge(*found, edge.rate) else None
    return None


def entries_of(matrices: Mapping[Any, Any]) -> dict[Any, dict[Entry, float]]:
    """Return for each matrix the value of every entry that any of them has."""
    found: dict[Any, dict[Entry, float]] = {}
    for key, model in read_models(matrices).items():
        graph, found[key] = core_of(model).graph.unpacked(), {}
        with located(f"state {key!r}"):
            for edge in graph.edges:
                entry = _entry(edge)
                rate = edge.rate if entry and isinstance(edge, Birth | Transition) else None
                value = None if rate is None else evaluate(rate, model.parameters)
                if not entry or value is None or np.isnan(value):
                    raise InputError(
                        f"its {edge} is no known entry of a matrix. Give the state as "
                        f"{{parameter: value}}."
                    )
                found[key][entry] = found[key].get(entry, 0) + value
            if any(stage.survival is not None for stage in graph.stages.values()):
                raise InputError("it is not a matrix. Give the state as {parameter: value}.")
    every = {entry: 0.0 for own in found.values() for entry in own}
    return {key: every | own for key, own in found.items()}


def with_entries(model: Model, entries: Mapping[Entry, float]) -> Model:
    """Replace the matrix of a model by one of parameters. Its harvests and the like remain."""
    if not entries:
        return model
    core = core_of(model)
    graph, parts = core.graph.unpacked(), {entry[0] == "A" for entry in entries}
    own = {entry for edge in graph.edges if (entry := _entry(edge))}
    stages = {stage for entry in entries for stage in entry[1:]}
    if (
        not stages <= set(graph.stages)
        or {entry[0] == "A" for entry in own} != parts
        or graph.seasons
    ):
        raise InputError(
            f"the states are matrices of {listing(sorted(stages))}, so the model must be one of "
            "them, perhaps with harvests, ceilings or immigration added."
        )
    edges = [entry_edge(*entry, node("name", value=name_of(entry))) for entry in entries]
    edges += [edge for edge in graph.edges if _entry(edge) not in entries]  # type: ignore[misc]
    values = dict(model.parameters) | {name_of(entry): x for entry, x in entries.items()}
    graph = attrs.evolve(graph, edges=tuple(edges), parameters=values)
    return Model(variant(core, graph), np.array(list(values.values())))
