"""What the names of stages, sexes and unions count in a population vector."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from lcgraph.errors import located, unknown
from lcgraph.expressions.tree import Expression, node, parts_of
from lcgraph.graph.graph import Graph, Selection, rates_in
from lcgraph.graph.validation import resolver
from lcgraph.model.events import State
from lcgraph.numerics.bridge import Scope
from lcgraph.numerics.kernel import Array, Kernel


class Census:
    """Maps the declared nodes of a graph to the states that were made of them."""

    def __init__(self, graph: Graph, states: Sequence[State]) -> None:
        self._graph = graph
        self._states = states
        self.labels = tuple(state.label for state in states)
        self.index = {label: i for i, label in enumerate(self.labels)}

    def check_names(self) -> None:
        """Refuse a life cycle with a rate that counts something unknown."""
        for record in self._graph.records():
            with located(record):
                self.check_counts(rates_in(record))
        bind = resolver(self._graph)
        for own in self._graph.own_values.values():
            for name in own.values():
                with located(f"definition {name!r}"):
                    self.check_counts([bind(node("name", value=name))])

    def check_counts(self, expressions: Iterable[Expression]) -> None:
        """Refuse an expression that counts something unknown."""
        for leaf in _sums_in(expressions):
            if leaf.op == "count":
                self.states_of(leaf.value)

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for i, state in enumerate(self._states):
            for name in state.names:
                found.setdefault(name, []).append(i)
        return found

    def states_of(self, name: str) -> list[int]:
        """List the states that a state's label or a declared node stands for."""
        if name not in self._by_name:
            raise unknown("stage or state", name, self._by_name)
        return self._by_name[name]

    @cached_property
    def _kinds(self) -> dict[tuple[str, str | None], int]:
        found = dict.fromkeys(member[:2] for state in self._states for member in state.members)
        return {kind: i for i, kind in enumerate(found)}

    @cached_property
    def _members(self) -> sparse.csr_array:
        entries = [
            (number, self._kinds[stage, genotype], column)
            for column, state in enumerate(self._states)
            for stage, genotype, number in state.members
        ]
        numbers, rows, columns = zip(*entries, strict=True)
        shape = len(self._kinds), len(self._states)
        return sparse.csr_array((numbers, (rows, columns)), shape, float)

    def head_count(self, selection: Selection | None, among: Selection | None = None) -> Array:
        """Count, in a unit of each state, the individuals that belong to both selections."""
        chosen = self._graph.select_kinds(selection) & self._graph.select_kinds(among)
        return np.asarray(np.array([kind in chosen for kind in self._kinds], float) @ self._members)

    def scope(self, expressions: Iterable[Expression]) -> Scope:
        """Say what the leaves of some resolved expressions stand for."""
        sums = _sums_in(expressions)
        rows: list[int] = []
        columns: list[int] = []
        weights: list[float] = []
        for row, leaf in enumerate(sums):
            if leaf.op == "count":
                # In a model of only some genotypes, the names of the others count nobody.
                states = self._by_name.get(leaf.value, [])
                weights += [1.0] * len(states)
            else:
                heads = self.head_count(leaf.value or None)
                states = np.flatnonzero(heads).tolist()
                weights += heads[states].tolist()
            rows += [row] * len(states)
            columns += states
        matrix = sparse.csr_array((weights, (rows, columns)), (len(sums), len(self._states)))
        return Scope(tuple(self._graph.parameters), sums, matrix)

    def kernel(self, expressions: Sequence[Expression]) -> Kernel:
        """Make the function (population, parameters) → the values of the expressions."""
        return self.scope(expressions).kernel(expressions)


def _sums_in(expressions: Iterable[Expression]) -> tuple[Expression, ...]:
    return tuple(part for part in parts_of(expressions) if part.op in ("count", "total"))
