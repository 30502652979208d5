"""Expand unions into states, and work out what becomes of one when a member is lost or moves.

A state of a union is a *household*: one male and his wives, each wife counted under the union
declared for his stage and hers. A pair is a household of one wife. Wives who age one at a time
make mixed households, such as ``u11[2]+u12[1]``.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

import networkx as nx

from lcgraph.errors import InputError, LimitError, listing
from lcgraph.graph.edges import Transition
from lcgraph.graph.graph import Graph
from lcgraph.graph.lifecycle import MAX_STATES
from lcgraph.graph.nodes import Union
from lcgraph.model.events import State

#: The number of wives under each union, sorted by the union's name.
Household: TypeAlias = tuple[tuple[str, int], ...]
Products: TypeAlias = tuple[tuple[int, float], ...]


def _changed(household: Household, lost: str, gained: Union | None = None) -> Household:
    wives = dict(household)
    wives[lost] -= 1
    if gained is not None:
        wives[gained.name] = wives.get(gained.name, 0) + 1
    return tuple(sorted(item for item in wives.items() if item[1]))


class StateSpace:
    """The states of a life cycle: its stages, and then its households."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._check_size()
        self.single = {name: i for i, name in enumerate(graph.stages)}
        self.households = {
            household: len(self.single) + i for i, household in enumerate(self._enumerate())
        }
        self.states = [State(s.name, (s.family,), ((s.family, 1),)) for s in graph.stages.values()]
        self.states += map(self._state, self.households)
        labels = Counter(state.label for state in self.states)
        if clashes := [label for label, times in labels.items() if times > 1]:
            raise InputError(
                f"{listing(clashes)} is both a declared name and the label of a derived state; "
                "choose another name."
            )

    def wives(self, household: Household) -> list[tuple[Union, int]]:
        """List the unions of a household with the number of wives under each."""
        return [(self.graph.unions[name], count) for name, count in household]

    def husband(self, household: Household) -> str:
        """Return the stage of the male."""
        return self.graph.unions[household[0][0]].male

    def formed(self, union: Union) -> int:
        """Return the state in which a union begins: full."""
        return self.households[((union.name, union.size),)]

    def remaining(self, household: Household, male: str) -> Products:
        """Return a household, or the lone male if it has no wives."""
        return ((self.households[household] if household else self.single[male], 1),)

    def widows(self, household: Household) -> Products:
        """Return what is left without the male."""
        return tuple((self.single[union.female], count) for union, count in self.wives(household))

    def without_wife(self, household: Household, union: Union) -> Products:
        """Return what is left without one wife."""
        return self.remaining(_changed(household, union.name), union.male)

    def after_his_move(self, household: Household, move: Transition) -> Products:
        """Return what a household becomes when the male changes stage."""
        moved = self._with_male_moved(household, move)
        if moved:
            return ((self.households[moved], 1),)
        return ((self.single[move.target], 1), *self.widows(household))

    def after_her_move(self, household: Household, union: Union, move: Transition) -> Products:
        """Return what a household becomes when one wife changes stage."""
        after = self.graph.union_after(union, move)
        rest = self.remaining(_changed(household, union.name, after), union.male)
        return rest if after else (*rest, (self.single[move.target], 1))

    def _with_male_moved(self, household: Household, move: Transition) -> Household:
        moved = [(self.graph.union_after(union, move), n) for union, n in self.wives(household)]
        return tuple(sorted((union.name, n) for union, n in moved if union is not None))

    def _wives_moves(self, union: Union) -> Iterator[Union]:
        for move in self.graph.transitions_from[union.female]:
            if move.target != move.source and (after := self.graph.union_after(union, move)):
                yield after

    def _check_size(self) -> None:
        mixing = nx.Graph()
        mixing.add_nodes_from(self.graph.unions.values())
        for union in self.graph.unions.values():
            mixing.add_edges_from((union, after) for after in self._wives_moves(union))
        sizes = {
            min(group, key=lambda union: union.name): _multisets(group)
            for group in nx.connected_components(mixing)
        }
        if len(self.graph.stages) + sum(sizes.values()) > MAX_STATES:
            cause = f"{max(sizes, key=sizes.__getitem__)}: " if sizes else ""
            raise LimitError(
                f"{cause}the model would pass the limit of {MAX_STATES:,} states. Use smaller "
                "harems, or fewer kinds of wife in one harem."
            )

    def _enumerate(self) -> list[Household]:
        unions = self.graph.unions.values()
        found: list[Household] = [((u.name, n),) for u in unions for n in range(1, u.size + 1)]
        pure, seen = len(found), set(found)
        if any(union.size > 1 and any(self._wives_moves(union)) for union in unions):
            for household in found:
                for successor in self._successors(household):
                    if successor and successor not in seen:
                        seen.add(successor)
                        found.append(successor)
        return found[:pure] + sorted(found[pure:])

    def _successors(self, household: Household) -> Iterator[Household]:
        for move in self.graph.transitions_from[self.husband(household)]:
            yield self._with_male_moved(household, move)
        for union, _ in self.wives(household):
            for after in (None, *self._wives_moves(union)):
                yield _changed(household, union.name, after)

    def _state(self, household: Household) -> State:
        wives = self.wives(household)
        label = "+".join(f"{u.name}[{n}]" if u.harem else u.name for u, n in wives)
        members = ((self.husband(household), 1), *((union.female, n) for union, n in wives))
        return State(label, tuple(name for name, _ in household), members)


def _multisets(group: set[Union]) -> int:
    """Count the households that can be made of some kinds of wife."""
    return math.comb(max(union.size for union in group) + len(group), len(group)) - 1
