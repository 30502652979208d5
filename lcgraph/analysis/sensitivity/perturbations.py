"""The ways of changing a model, other than through its own parameters.

Each adds parameters whose value is zero, so that one method of differentiation serves for all.
"""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs
import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.compilers.pipeline import variant
from lcgraph.errors import InputError, UndefinedError
from lcgraph.expressions.tree import ONE, ZERO, Expression, add, apply, node
from lcgraph.expressions.vectors import stack, take
from lcgraph.graph.edges import Birth, Harvest, Immigration, Transition
from lcgraph.graph.graph import Graph, amount_of
from lcgraph.model.compiled import Compiled, Core
from lcgraph.model.families import PROCESS, Family, Party, Products
from lcgraph.numerics.evaluation.bridge import pick, times
from lcgraph.numerics.evaluation.kernel import Array, Indices, Symbolic


class Widened(NamedTuple):
    """A core with more parameters after its own, and their labels."""

    core: Core
    labels: pd.Index


def with_parameters(graph: Graph, count: int) -> tuple[Graph, list[Expression]]:
    """Add some parameters whose value is zero, and return them as expressions."""
    names = [f"#{i}" for i in range(count)]  # no user's parameter can have such a name
    widened = attrs.evolve(graph, parameters=graph.parameters | dict.fromkeys(names, 0.0))
    return widened, [node("name", value=name) for name in names]


#: A stage, or the parents of some births, and a season; "" is the whole step.
Node: TypeAlias = tuple[str, str]


def stage_losses(graph: Graph) -> dict[Node, Expression]:
    """Return each stage's mortality or, in discrete time, its survival in each season."""
    if graph.time == "continuous":
        return {(name, ""): stage.mortality for name, stage in graph.stages.items()}
    if graph.seasons:
        given = {
            (n, s): rate for n, stage in graph.stages.items() for _, s, rate in stage.by_season
        }
        return {key: given.get(key, ONE) for key in itertools.product(graph.stages, graph.seasons)}
    return {
        (name, ""): stage.survival or add(*(move.rate for move in graph.transitions_from[name]))
        for name, stage in graph.stages.items()
    }


def _parents(birth: Birth, by_season: bool) -> Node:
    return ",".join(birth.parents), birth.seasons[0] if by_season else ""


def _one_season_each(graph: Graph) -> Graph:
    """Split each edge that acts in several seasons."""
    edges = (attrs.evolve(edge, seasons=(s,)) for edge in graph.edges for s in edge.seasons)
    return attrs.evolve(graph, edges=tuple(edges))


def by_node(
    core: Core, is_fertility: bool, axes: tuple[str, ...], by_season: bool, relative: bool
) -> Widened:
    """Change the `stage_losses`, or the summed rate of some parents' births, at each level.

    The change is by an amount, or by a fraction of the rate itself.
    """
    graph = _one_season_each(core.graph) if by_season else core.graph.unpacked()
    rates, mothers = ({}, {}) if is_fertility else (stage_losses(graph), {})
    for birth in graph.edges_of(Birth) if is_fertility else ():
        key = _parents(birth, by_season)
        rates[key], mothers[key] = rates.get(key, ZERO) + birth.rate, birth.parents[-1]
    for key in list(rates):
        stage = mothers.get(key, key[0])
        stage = graph.unions[stage].female if stage in graph.unions else stage
        if not all(graph.has_axis(stage, axis) for axis in axes):
            del rates[key]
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
            key: node("name", value=symbol)
            * (rate if relative else apply("ratio", rate, rate) if keeps_zeros else 1)
            for (key, rate), symbol in zip(rates.items(), names, strict=True)
        }
        if is_fertility:
            widened = variant(core, _with_births(graph, rates, changes, by_season))
        else:
            widened = variant(core, _with_losses(graph, rates, changes))
        if widened.labels == core.labels:
            break
    levels = list(itertools.product(*(graph.axes[axis].index for axis in axes)))
    rows = [(*key[: 1 + by_season], *level) for key in rates for level in levels]
    titles = ["parents" if is_fertility else "stage", *["season"] * by_season, *axes]
    return Widened(widened, _index(rows, titles))


def _index(rows: list[tuple[Any, ...]], names: list[str]) -> pd.Index:
    if len(names) == 1:
        return pd.Index([label for (label,) in rows], name=names[0])
    return pd.MultiIndex.from_tuples(rows, names=names)


def _with_births(
    graph: Graph, rates: dict[Node, Expression], changes: dict[Node, Expression], by_season: bool
) -> Graph:
    """Add to the births of some parents, whose edges keep their proportions."""
    edges = list(graph.edges)
    for i, edge in enumerate(edges):
        if isinstance(edge, Birth) and (key := _parents(edge, by_season)) in changes:
            share = 1 if edge.rate is rates[key] else apply("ratio", edge.rate, rates[key])
            edges[i] = attrs.evolve(edge, rate=edge.rate + changes[key] * share)
    return attrs.evolve(graph, edges=tuple(edges))


def _with_losses(
    graph: Graph, rates: dict[Node, Expression], changes: dict[Node, Expression]
) -> Graph:
    """Add to some stages' losses. Transitions that make up a survival keep their proportions."""
    stages, factors = dict(graph.stages), {}
    for (name, season), change in changes.items():
        stage, changed = stages[name], rates[name, season] + change
        if graph.time == "continuous":
            stages[name] = attrs.evolve(stage, mortality=changed)
        elif season:  # of two rates for a season, the later stands
            by_season = (*stage.by_season, ("survival", season, changed))
            stages[name] = attrs.evolve(stage, by_season=by_season)
        elif stage.survival is not None:
            stages[name] = attrs.evolve(stage, survival=changed)
        else:
            factors[name] = 1 + apply("ratio", change, rates[name, season])
    edges = (
        attrs.evolve(edge, rate=edge.rate * factors[edge.source])
        if isinstance(edge, Transition) and edge.source in factors
        else edge
        for edge in graph.edges
    )
    return attrs.evolve(graph, stages=stages, edges=tuple(edges))


def by_amount(core: Core, what: str, by_season: bool, relative: bool) -> Widened:
    """Change each ``"quota"`` or ``"immigration"``, by a number or by a fraction of itself."""
    graph = _one_season_each(core.graph) if by_season else core.graph
    kind, field = (Harvest, "quota") if what == "quota" else (Immigration, "amount")
    edges = list(graph.edges)
    places = [i for i, e in enumerate(edges) if isinstance(e, kind) and amount_of(e) is not None]
    if not places:
        raise InputError(f"the life cycle has no {what}.")
    graph, symbols = with_parameters(graph, len(places))
    rows = []
    for i, symbol in zip(places, symbols, strict=True):
        edge: Any = edges[i]
        amount = getattr(edge, field)
        edges[i] = attrs.evolve(edge, **{field: amount + symbol * (amount if relative else 1)})
        rows.append((", ".join(edge.targets), *edge.seasons[:by_season]))
    widened = variant(core, attrs.evolve(graph, edges=tuple(edges)))
    if (widened.labels, widened.dependence) != (core.labels, core.dependence):
        raise UndefinedError(
            f"a number added to this {what} makes another kind of model; differentiate by a "
            "parameter in it."
        )
    return Widened(widened, _index(rows, [what, *["season"] * by_season]))


def by_edge(core: Core) -> Widened:
    """Change each flow of the compiled diagram by a fraction of itself."""
    kinds = {"U": "mating", "B": "birth", "T": "transition"}
    drawn = [
        state.nodes[0] if core.graph.is_drawn_as_declared else state.plain for state in core.states
    ]
    names, boxes = np.unique(drawn, return_inverse=True)
    flows: dict[tuple[str, ...], int] = {}
    # Those that a harvest or a ceiling leaves take no edge.
    sides, places = [side for side in core.sides if side.family.phase.process in "UBT"], []
    for family, party, _, _ in sides:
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
    graph, symbols = with_parameters(core.graph, len(flows))
    vector, more = stack(symbols), []
    for (family, party, _, _), flow in zip(sides, places, strict=True):
        if len(flow):
            event, state, units = family.products
            rate = take(vector, flow) * take(party.rate, event)
            times = np.broadcast_to(family.times * party.credit, family.size)[event] * units
            parties = (Party(party.source[event], rate),)
            made = Products.one_each(state)
            more.append(Family(family.cause, parties, made, times, phase=family.phase))
    lowered = core.lowered._replace(families=(*core.lowered.families, *more))
    labels = pd.MultiIndex.from_tuples(flows, names=["from", "to", "kind"])
    return Widened(Core(Compiled.of(graph, lowered), core.phases), labels)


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
