"""The ways of changing a model, other than through its own parameters.

Each adds parameters whose value is zero, so that one method of differentiation serves for all.
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.compilers.pipeline import variant
from lcgraph.errors import InputError
from lcgraph.expressions.tree import Expression, add, apply, node
from lcgraph.expressions.vectors import stack, take
from lcgraph.graph.edges import Birth, Transition
from lcgraph.graph.graph import Graph
from lcgraph.model.compiled import Compiled, Core
from lcgraph.model.families import PROCESS, Family, Party, Products
from lcgraph.model.kinds import Kinds
from lcgraph.numerics.evaluation.bridge import pick, times
from lcgraph.numerics.evaluation.kernel import Array, Indices, Symbolic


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


def fertilities(graph: Graph) -> dict[str, Expression]:
    """Return the summed rate of the births of each stage, union or pair."""
    rates: dict[str, list[Expression]] = {}
    for birth in graph.edges_of(Birth):
        rates.setdefault(_parents(birth), []).append(birth.rate)
    return {name: add(*each) for name, each in rates.items()}


def _parents(birth: Birth) -> str:
    return ",".join(birth.parents)


def by_node(core: Core, is_fertility: bool, axes: tuple[str, ...], relative: bool) -> Widened:
    """Change the `stage_losses` or the `fertilities`, at each level of some axes.

    The change is by an amount, or by a fraction of the rate itself.
    """
    graph = core.graph.unpacked()
    rates = fertilities(graph) if is_fertility else stage_losses(graph)
    mothers = {_parents(birth): birth.parents[-1] for birth in graph.edges_of(Birth)}
    for name in list(rates):
        stage = mothers[name] if is_fertility else name
        stage = graph.unions[stage].female if stage in graph.unions else stage
        if not all(graph.has_axis(stage, axis) for axis in axes):
            del rates[name]
    if not rates:
        raise InputError("no stage has such a rate, with all the axes that are named.")
    names = [f"#{i}" for i in range(len(rates))]
    if axes:
        graph = attrs.evolve(graph, by_axis=graph.by_axis | dict.fromkeys(names, axes))
    added = [own for name in names for own in (graph.names_by_level(name) if axes else [name])]
    graph = attrs.evolve(graph, parameters=graph.parameters | dict.fromkeys(added, 0.0))
    # A change may not lead to levels that nobody reaches. If it would, a rate of zero stays so.
    for keeps_zeros in False, True:
        changes = {
            name: node("name", value=symbol)
            * (rate if relative else apply("ratio", rate, rate) if keeps_zeros else 1)
            for (name, rate), symbol in zip(rates.items(), names, strict=True)
        }
        widened = variant(core, _changed(graph, is_fertility, rates, changes))
        if widened.labels == core.labels:
            break
    first = "parents" if is_fertility else "stage"
    if not axes:
        return Widened(widened, pd.Index(rates, name=first))
    labels = itertools.product(rates, *(graph.axes[axis].index for axis in axes))
    return Widened(widened, pd.MultiIndex.from_tuples(labels, names=[first, *axes]))


def _changed(
    graph: Graph, is_fertility: bool, rates: dict[str, Expression], changes: dict[str, Expression]
) -> Graph:
    """Add to some nodes' rates. Edges that make up such a rate keep their proportions."""
    stages, edges, without_survival = dict(graph.stages), list(graph.edges), set()
    for name, change in () if is_fertility else changes.items():
        stage = stages[name]
        if graph.time == "continuous":
            stages[name] = attrs.evolve(stage, mortality=stage.mortality + change)
        elif stage.survival is not None:
            stages[name] = attrs.evolve(stage, survival=stage.survival + change)
        else:
            without_survival.add(name)
    for i, edge in enumerate(edges):
        if isinstance(edge, Birth) and is_fertility and (name := _parents(edge)) in changes:
            share = 1 if edge.rate is rates[name] else apply("ratio", edge.rate, rates[name])
            edges[i] = attrs.evolve(edge, rate=edge.rate + changes[name] * share)
        elif isinstance(edge, Transition) and edge.source in without_survival:
            factor = 1 + apply("ratio", changes[edge.source], rates[edge.source])
            edges[i] = attrs.evolve(edge, rate=edge.rate * factor)
    return attrs.evolve(graph, stages=stages, edges=tuple(edges))


def by_edge(core: Core) -> Widened:
    """Change each flow of the compiled diagram by a fraction of itself."""
    kinds = {"U": "mating", "B": "birth", "T": "transition"}
    drawn = [state.nodes[0] if core.graph.axes else state.plain for state in core.states]
    names, boxes = np.unique(drawn, return_inverse=True)
    flows: dict[tuple[str, ...], int] = {}
    places = []
    for family, party, _, _ in core.sides:
        event, state, _ = family.products
        ends, which = np.unique(
            boxes[party.source[event]] * len(names) + boxes[state], return_inverse=True
        )
        keys = [
            (*names[[*divmod(k, len(names))]].tolist(), kinds[PROCESS[family.cause]]) for k in ends
        ]
        places.append(
            np.array([flows.setdefault(key, len(flows)) for key in keys], dtype=np.intp)[which]
        )
    graph, symbols = _with_parameters(core.graph, len(flows))
    vector, more = stack(symbols), []
    for (family, party, _, _), flow in zip(core.sides, places, strict=True):
        if len(flow):
            event, state, units = family.products
            rate = take(vector, flow) * take(party.rate, event)
            times = np.broadcast_to(family.times * party.credit, family.size)[event] * units
            parties = (Party(party.source[event], rate),)
            made = Products.one_each(state)
            more.append(Family(family.cause, parties, made, times, phase=family.phase))
    lowered = core.lowered._replace(families=(*core.lowered.families, *more))
    lowered = lowered._replace(kinds=Kinds(graph, core.kinds.genotypes))
    labels = pd.MultiIndex.from_tuples(flows, names=["from", "to", "kind"])
    return Widened(Core(Compiled(graph, lowered), core.phases), labels)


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
