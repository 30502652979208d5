"""Expand unions into states, and work out what becomes of one when a member is lost or moves.

A state of a union is a *household*: one male and his wives, each wife counted under the union
declared for his stage and hers. A pair is a household of one wife. Wives who age one at a time
make mixed households, such as ``u11[2]+u12[1]``, and so do wives of different genotypes.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

import networkx as nx

from lcgraph.compilers.heredity import Heredity, Type
from lcgraph.errors import InputError, LimitError, listing
from lcgraph.graph.edges import Transition
from lcgraph.graph.graph import Graph
from lcgraph.graph.locus import own_name, split_name
from lcgraph.graph.nodes import Stage, Union
from lcgraph.graph.options import MAX_STATES
from lcgraph.model.events import Member, State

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

    def __init__(self, graph: Graph, heredity: Heredity) -> None:
        self.graph, self.heredity = graph, heredity
        #: The unions that one male's wives can be under, when a declared union forms.
        self._kin: dict[tuple[str, Type], list[Union]] = {}
        for union in graph.unions.values():
            self._kin.setdefault((union.family, graph.stages[union.male].genotype), []).append(
                union
            )
        self._check_size()
        self.single = {name: i for i, name in enumerate(graph.stages)}
        self.households = {
            household: len(self.single) + i for i, household in enumerate(self._enumerate())
        }
        self.states = list(map(_single_state, graph.stages.values()))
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

    def formations(self, union: str, male: Type) -> Iterator[tuple[dict[Type, int], int]]:
        """Yield the states in which a declared union begins, full, with their wives' genotypes."""
        for household in self._full(self._kin[union, male]):
            wives = {self.graph.stages[u.female].genotype: n for u, n in self.wives(household)}
            yield wives, self.households[household]

    def _is_rare(self, union: Union) -> bool:
        """Tell whether a harem holds at most one wife under this union."""
        genotype = self.graph.stages[union.female].genotype
        return genotype in self.heredity.rare and not self.heredity.breeds_true

    def _full(self, kin: list[Union]) -> Iterator[Household]:
        common = [union.name for union in kin if not self._is_rare(union)]
        for rare in [], *([union.name] for union in kin if self._is_rare(union)):
            for rest in itertools.combinations_with_replacement(common, kin[0].size - len(rare)):
                yield tuple(sorted(Counter([*rare, *rest]).items()))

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
        for kin in self._kin.values():
            common = [union for union in kin if not self._is_rare(union)]
            nx.add_path(mixing, common)
            for union in common:
                mixing.add_edges_from((union, after) for after in self._wives_moves(union))
        sizes = {
            min(group, key=lambda union: union.name): _multisets(group)
            for group in nx.connected_components(mixing)
        }
        if len(self.graph.stages) + sum(sizes.values()) > MAX_STATES:
            cause = f"union {max(sizes, key=sizes.__getitem__).family!r}: " if sizes else ""
            raise LimitError(
                f"{cause}the model would pass the limit of {MAX_STATES:,} states. Use smaller "
                "harems, or fewer kinds (stages and genotypes) of wife in one harem."
            )

    def _enumerate(self) -> list[Household]:
        unions = self.graph.unions.values()
        found: list[Household] = [
            ((u.name, n + 1),) for u in unions for n in range(1 if self._is_rare(u) else u.size)
        ]
        pure = len(found)
        found += (full for kin in self._kin.values() for full in self._full(kin) if len(full) > 1)
        seen = set(found)
        if len(found) > pure or any(u.size > 1 and any(self._wives_moves(u)) for u in unions):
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
        wives, stages = self.wives(household), self.graph.stages
        declared: Counter[str] = Counter()
        for union, n in wives:
            declared[union.family] += n
        unions = self.heredity.graph.unions
        members = ((self.husband(household), 1), *((union.female, n) for union, n in wives))
        return State(
            label=_label(wives),
            nodes=tuple(declared),
            members=tuple(Member(stages[s].family, stages[s].genotype, n) for s, n in members),
            plain=_label([(unions[name], n) for name, n in sorted(declared.items())]),
            kinds=tuple(name for name, _ in household),
        )


def _label(wives: list[tuple[Union, int]]) -> str:
    return "+".join(f"{union.name}[{n}]" if union.harem else union.name for union, n in wives)


def _single_state(stage: Stage) -> State:
    return State(
        label=stage.name,
        nodes=(stage.family,),
        members=(Member(stage.family, stage.genotype, 1),),
        plain=split_name(stage.name)[0] if stage.genotype else stage.name,
        kinds=(own_name(stage.family, stage.genotype),),
    )


def _multisets(group: set[Union]) -> int:
    """Count the households that can be made of some kinds of wife."""
    return math.comb(max(union.size for union in group) + len(group), len(group)) - 1
