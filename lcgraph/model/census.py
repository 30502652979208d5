"""What the names of stages, sexes and unions count in a population vector."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from lcgraph.errors import located, unknown
from lcgraph.expressions.tree import POPULATION, Expression, node, parts_of
from lcgraph.graph.axes import PATCH
from lcgraph.graph.graph import Selection, rates_in
from lcgraph.graph.selections import selector
from lcgraph.graph.validation import resolver
from lcgraph.model.families import State
from lcgraph.model.kinds import GENOTYPE, Kinds
from lcgraph.numerics.evaluation.bridge import Scope
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel, Mask


class Census:
    """Maps the declared nodes of a graph, and their levels, to the states made of them."""

    def __init__(self, kinds: Kinds, states: Sequence[State]) -> None:
        self._kinds, self._graph, self._states = kinds, kinds.graph, states
        self.labels = tuple(state.label for state in states)
        self.index = {label: i for i, label in enumerate(self.labels)}
        self._counted: dict[Expression, tuple[Indices, Array]] = {}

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
            elif leaf.op == "local":
                self.check_counts(leaf.value[:1])

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for i, state in enumerate(self._states):
            for name in state.names:
                found.setdefault(name, []).append(i)
        return found

    def states_of(self, name: str) -> list[int]:
        """List the states that a label, or a declared node with any levels, stands for."""
        if (found := self.matches(name)) is None:
            raise unknown("stage or state", name, self._by_name)
        return found

    def matches(self, name: str) -> list[int] | None:
        """Do as `states_of`, with None for a name that means nothing."""
        if name in self._by_name:
            return self._by_name[name]
        graph, found = self._graph, selector(self._graph, name)
        if found.node not in graph.stages and (found.node not in graph.unions or found.genotype):
            return None
        states = np.array(self._by_name.get(found.node, []), dtype=np.intp)
        return states[self._kinds.matching(found)[self.heads[states]]].tolist()  # type: ignore[no-any-return]

    @cached_property
    def heads(self) -> Indices:
        """The kind whose levels each state has: the individual, or in a union the first wife."""
        return np.array([state.members[:2][-1][0] for state in self._states], dtype=np.intp)

    @cached_property
    def plain(self) -> Indices:
        """A number for each state, shared by those that differ only in their genotypes."""
        return np.unique([state.plain for state in self._states], return_inverse=True)[1]

    @cached_property
    def members(self) -> sparse.csr_array:
        """The number of individuals of each kind (row) in a unit of each state (column)."""
        entries = [(*member, i) for i, state in enumerate(self._states) for member in state.members]
        kinds, numbers, states = np.array(entries).T
        shape = len(self._kinds), len(self._states)
        return sparse.csr_array((1.0 * numbers, (kinds, states)), shape)

    def head_count(self, selection: Selection | None, among: Selection | None = None) -> Array:
        """Count, in a unit of each state, the individuals that belong to both selections."""
        return np.asarray(
            1.0 * (self._kinds.chosen(selection) & self._kinds.chosen(among)) @ self.members
        )

    def of_genotypes(self, weights: Callable[[str], Any], among: Selection | None = None) -> Array:
        """Sum over the individuals in a unit of each state (row) some numbers by their genotype."""
        table = np.array(list(map(weights, self._kinds.genotypes)), dtype=float)
        chosen = np.flatnonzero(self._kinds.chosen(among))
        return np.asarray(self.members[chosen].T @ table[self._kinds.level[GENOTYPE][chosen]])

    def copies(self, alleles: Sequence[str], among: Selection | None = None) -> Array:
        """Count the copies of each of some alleles (column) in a unit of each state."""
        genome = self._graph.genome
        assert genome is not None
        return self.of_genotypes(lambda g: list(map(genome.alleles_of(g).count, alleles)), among)

    def _weights(self, leaf: Expression) -> tuple[Indices, Array]:
        """Return the states that a leaf counts, with their weights."""
        if leaf.op == "count":
            # In a model of only some genotypes, the names of the others count nobody.
            states = np.array(self.matches(leaf.value) or [], dtype=np.intp)
            return states, np.ones(len(states))
        if leaf.op == "local":
            states, weights = self._counts(leaf.value[0])
            patches = self._kinds.level[PATCH][self.heads[states]]
            is_here = (patches == self._graph.axes[PATCH].place(leaf.value[1])) | (patches < 0)
            return states[is_here], weights[is_here]
        if leaf.op == "total":
            heads = self.head_count(leaf.value or None)
        else:
            _, kinds, weights, is_unmated = leaf.value
            heads = np.frombuffer(weights) @ self.members[np.frombuffer(kinds, dtype=np.intp)]
            heads = heads * self._is_single if is_unmated else heads
        return np.flatnonzero(heads), heads[heads != 0]

    @cached_property
    def _is_single(self) -> Mask:
        return np.asarray(self.members.sum(axis=0) == 1)

    def _counts(self, leaf: Expression) -> tuple[Indices, Array]:
        if leaf not in self._counted:
            self._counted[leaf] = self._weights(leaf)
        return self._counted[leaf]

    def scope(self, expressions: Iterable[Expression]) -> Scope:
        """Say what the leaves of some resolved expressions stand for."""
        sums = _sums_in(expressions)
        rows = [(np.zeros(0, dtype=np.intp), np.zeros(0)), *map(self._counts, sums)]
        states, weights = map(np.concatenate, zip(*rows, strict=True))
        ends = np.cumsum([len(row) for row, _ in rows])
        matrix = sparse.csr_array((weights, states, ends), (len(sums), len(self._states)))
        return Scope(tuple(self._graph.parameters), sums, matrix)

    def kernel(self, expressions: Sequence[Expression]) -> Kernel:
        """Make the function (population, parameters) → the values of the expressions."""
        return self.scope(expressions).kernel(expressions)


def _sums_in(expressions: Iterable[Expression]) -> tuple[Expression, ...]:
    return tuple(
        part for part in parts_of(expressions) if part.op in POPULATION and part.op != "pool"
    )
