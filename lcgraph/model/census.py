"""What the names of stages, sexes and unions count in a population vector."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from lcgraph.errors import located, unknown
from lcgraph.expressions.tree import Expression, parts_of
from lcgraph.graph.graph import Graph, Selection, rates_in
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
        """Refuse a rate that counts something unknown."""
        for record in self._graph.records():
            with located(record):
                for leaf in _sums_in(rates_in(record)):
                    if leaf.op == "count":
                        self.states_of(leaf.value)

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for i, state in enumerate(self._states):
            for name in {state.label, *state.nodes}:
                found.setdefault(name, []).append(i)
        return found

    def states_of(self, name: str) -> list[int]:
        """List the states that a state's label or a declared node stands for."""
        if name not in self._by_name:
            raise unknown("stage or state", name, self._by_name)
        return self._by_name[name]

    @cached_property
    def _members(self) -> sparse.csr_array:
        row = {name: i for i, name in enumerate(self._graph.stages)}
        entries = [
            (number, row[stage], column)
            for column, state in enumerate(self._states)
            for stage, number in state.members
        ]
        numbers, rows, columns = zip(*entries, strict=True)
        return sparse.csr_array((numbers, (rows, columns)), (len(row), len(self._states)), float)

    def head_count(self, selection: Selection | None, sex: str | None = None) -> Array:
        """Count, in a unit of each state, the individuals of some stages (and of one sex)."""
        chosen = set(self._graph.select(selection))
        stages = self._graph.stages.values()
        counted = [stage.name in chosen and sex in (None, stage.sex) for stage in stages]
        return np.asarray(np.array(counted, dtype=float) @ self._members)

    def scope(self, expressions: Iterable[Expression]) -> Scope:
        """Say what the leaves of some resolved expressions stand for."""
        sums = _sums_in(expressions)
        rows: list[int] = []
        columns: list[int] = []
        weights: list[float] = []
        for row, leaf in enumerate(sums):
            if leaf.op == "count":
                states = self.states_of(leaf.value)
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
