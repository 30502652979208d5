"""Expand each stage with a lag into a chain of one-step stages."""

import itertools

import attrs

from lcgraph.errors import InputError, LimitError
from lcgraph.expressions.tree import ONE
from lcgraph.graph.edges import Birth, Edge, Transition
from lcgraph.graph.graph import Graph
from lcgraph.graph.nodes import Stage
from lcgraph.graph.options import MAX_STATES


def expand_lags(graph: Graph) -> Graph:
    """Replace a stage j by j[1] to j[lag]: arrivals enter the first, transitions leave the last."""
    lagged = {name: stage for name, stage in graph.stages.items() if stage.lag}
    if not lagged:
        return graph
    if sum(stage.lag or 1 for stage in graph.stages.values()) > MAX_STATES:
        raise LimitError(f"the lags would pass the limit of {MAX_STATES:,} states; shorten them.")

    stages: dict[str, Stage] = {}
    edges: list[Edge] = []
    for name, stage in graph.stages.items():
        chain = [f"{name}[{i + 1}]" for i in range(stage.lag)] if stage.lag else [name]
        for link in chain:
            if stage.lag and link in graph.stages:
                raise InputError(
                    f"{stage}: its lag makes a derived state {link!r}; rename that stage."
                )
            stages[link] = attrs.evolve(stage, name=link, lag=None, family=name)
        edges += (Transition(source=a, target=b, rate=ONE) for a, b in itertools.pairwise(chain))

    def first(name: str) -> str:
        return f"{name}[1]" if name in lagged else name

    for edge in graph.edges:
        if isinstance(edge, Transition):
            source = (
                f"{edge.source}[{lagged[edge.source].lag}]"
                if edge.source in lagged
                else edge.source
            )
            edge = attrs.evolve(edge, source=source, target=first(edge.target))
        elif isinstance(edge, Birth):
            edge = attrs.evolve(edge, offspring=tuple((first(c), s) for c, s in edge.offspring))
        edges.append(edge)
    return attrs.evolve(graph, stages=stages, edges=tuple(edges))
