"""The ways of changing a model, other than through its own parameters.

Each adds parameters whose value is zero, so that one method of differentiation serves for all.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.compilers.heredity import Heredity
from lcgraph.compilers.pipeline import variant
from lcgraph.expressions.tree import Expression, add, apply, node
from lcgraph.graph.edges import Transition
from lcgraph.graph.graph import Graph
from lcgraph.model.compiled import Core
from lcgraph.model.events import PROCESS, Event
from lcgraph.numerics.bridge import pick, times
from lcgraph.numerics.kernel import Array, Indices, Symbolic


class Widened(NamedTuple):
    """A core with more parameters after its own, and their labels."""

    core: Core
    labels: pd.Index


def _with_parameters(graph: Graph, count: int) -> tuple[Graph, list[Expression]]:
    names = [f"#{i}" for i in range(count)]  # no user's parameter can have such a name
    widened = attrs.evolve(graph, parameters=graph.parameters | dict.fromkeys(names, 0.0))
    return widened, [node("name", value=name) for name in names]


def stage_losses(graph: Graph) -> dict[str, Expression]:
    """Return each stage's mortality or, in discrete time, its survival."""
    if graph.time == "continuous":
        return {name: stage.mortality for name, stage in graph.stages.items()}
    return {
        name: stage.survival or add(*(move.rate for move in graph.transitions_from[name]))
        for name, stage in graph.stages.items()
    }


def by_stage(core: Core, relative: bool) -> Widened:
    """Change each of the `stage_losses` by an amount, or by a fraction of itself."""
    losses = stage_losses(core.graph)
    graph, symbols = _with_parameters(core.graph, len(losses))
    changes = {
        name: symbol * losses[name] if relative else symbol
        for name, symbol in zip(losses, symbols, strict=True)
    }
    stages, edges = dict(graph.stages), list(graph.edges)
    for name, stage in graph.stages.items():
        if graph.time == "continuous":
            stages[name] = attrs.evolve(stage, mortality=stage.mortality + changes[name])
        elif stage.survival is not None:
            stages[name] = attrs.evolve(stage, survival=stage.survival + changes[name])
    for i, edge in enumerate(edges):
        if (
            graph.time == "discrete"
            and isinstance(edge, Transition)
            and stages[edge.source].survival is None
        ):
            factor = 1 + apply("ratio", changes[edge.source], losses[edge.source])
            edges[i] = attrs.evolve(edge, rate=edge.rate * factor)
    graph = attrs.evolve(graph, stages=stages, edges=tuple(edges))
    return Widened(variant(core, Heredity(graph)), pd.Index(losses, name="stage"))


def by_edge(core: Core) -> Widened:
    """Change each flow of the compiled diagram by a fraction of itself."""
    kinds = {"U": "mating", "B": "birth", "T": "transition"}
    flows: dict[tuple[str, str, str], list[Event]] = {}
    for event in core.events:
        for product in event.produced:
            ends = core.states[event.source].plain, core.states[product[0]].plain
            alone = event._replace(consumed=0, produced=(product,))
            flows.setdefault((*ends, kinds[PROCESS[event.cause]]), []).append(alone)
    graph, symbols = _with_parameters(core.graph, len(flows))
    more = [
        event._replace(rate=symbol * event.rate)
        for symbol, events in zip(symbols, flows.values(), strict=True)
        for event in events
    ]
    widened = Core(graph, core.states, [*core.events, *more], core.bounds, core.seasons)
    return Widened(widened, pd.MultiIndex.from_tuples(flows, names=["from", "to", "kind"]))


class Entries:
    """A matrix E that is added to A. With `places`, it has a symbol for each of those entries.

    Without, it stands for all entries, and each product of E with a vector is one vector of
    symbols. That serves for first derivatives, which are then sums of outer products.
    """

    def __init__(self, symbols: Any, size: int, places: tuple[Indices, Indices] | None) -> None:
        self._symbol, self._size, self._places = symbols.sym, size, places
        self._products: list[tuple[str, bool]] = []
        self.parameters = self._symbol("entries", 0 if places is None else len(places[0]))

    def times(self, name: str, vector: Symbolic, transposed: bool = False) -> Symbolic:
        """Return E or its transpose times a named vector."""
        if self._places is None:
            product = self._symbol("product", self._size)
            self._products.append((name, transposed))
            self.parameters = ca.vertcat(self.parameters, product)
            return product
        rows, columns = self._places[::-1] if transposed else self._places
        spread = sparse.coo_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (self._size, len(rows))
        )
        return times(spread, self.parameters * pick(vector, columns))

    def gradient(self, slopes: Array, vectors: Mapping[str, Array]) -> Array:
        """Turn derivatives by the products into derivatives by all entries, column by column."""
        result = np.zeros((len(slopes), self._size, self._size))
        for k, (name, transposed) in enumerate(self._products):
            outer = slopes[:, None, k * self._size : (k + 1) * self._size] * vectors[name][:, None]
            result += outer.transpose(0, 2, 1) if transposed else outer
        return result.reshape(len(slopes), -1)
