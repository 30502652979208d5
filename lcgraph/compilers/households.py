"""The states of a model: its kinds of single individual, and its households.

A household is one male and his wives; a pair is a household of one wife. Each wife is under the
union that is declared for his stage and hers. Wives who age one at a time make mixed households,
such as ``u11[2]+u12[1]``, and so do wives of different genotypes.
"""

import copy
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from lcgraph.compilers.binding import grouped
from lcgraph.compilers.chances import Chances
from lcgraph.compilers.context import Context
from lcgraph.compilers.fates import Fates
from lcgraph.errors import InputError, LimitError, listing
from lcgraph.expressions.tree import Expression
from lcgraph.expressions.vectors import choose, numbers
from lcgraph.graph.axes import PATCH
from lcgraph.graph.edges import Mating
from lcgraph.graph.locus import own_name
from lcgraph.graph.nodes import Union
from lcgraph.graph.options import MAX_STATES
from lcgraph.model.families import State
from lcgraph.model.kinds import GENOTYPE, too_many_states
from lcgraph.numerics.evaluation.kernel import Indices

#: The number of wives of each kind, in the order of the kinds.
Wives: TypeAlias = tuple[tuple[int, int], ...]
#: The kind of the male, and his wives.
Household: TypeAlias = tuple[int, Wives]


def tallied(wives: Iterable[tuple[int, int]]) -> Wives:
    """Add up numbers of wives by kind."""
    found: dict[int, int] = {}
    for kind, number in wives:
        found[kind] = found.get(kind, 0) + number
    return tuple(sorted(item for item in found.items() if item[1]))


class Marriages(NamedTuple):
    """An entry for each kind of wife in each household."""

    household: Indices
    male: Indices
    wife: Indices
    number: Indices
    #: Their share of the household's wives, and the position of their union.
    share: np.ndarray
    union: Indices


class Formation(NamedTuple):
    """New harems whose wives are of some genotypes, with a column for each of those."""

    male: Indices
    wives: Indices
    numbers: Indices


class StateSpace:
    """Finds the households that can occur, and numbers the states."""

    def __init__(self, context: Context, step: list[Fates]) -> None:
        self.context, self.fates, self._step = context, step[0], step
        self._graph, self._kinds = context.graph, context.kinds
        singles = np.flatnonzero(context.is_live)
        if len(singles) > MAX_STATES:
            raise too_many_states(self._graph, len(singles))
        #: The state of each kind, while it is unmated.
        self.single = np.cumsum(context.is_live) - 1
        self._room = MAX_STATES - len(singles)
        self._check_size()
        self.households = self._enumerate() if self._graph.unions else []
        self.index = {household: len(singles) + i for i, household in enumerate(self.households)}
        self.states = [
            *map(self._single_state, singles.tolist()),
            *map(self._state, self.households),
        ]
        labels = Counter(state.label for state in self.states)
        derived = {name for state in self.states for name in state.names - set(state.nodes)}
        clashes = [label for label, times in labels.items() if times > 1]
        if clashes := clashes or [
            name for name in (*self._graph.stages, *self._graph.unions) if name in derived
        ]:
            raise InputError(
                f"{listing(clashes)} is both a declared name and the label of a derived state; "
                "choose another name."
            )

    def during(self, fates: Fates) -> "StateSpace":
        """Return the same states, with the context and the fates of one part of the step."""
        result = copy.copy(self)
        result.context, result.fates = fates.context, fates
        return result

    def union(self, male: int, wife: int) -> Union:
        """Return the union of two kinds."""
        return self._graph.union_of[self._kinds.stage_of(male), self._kinds.stage_of(wife)]

    def state_of(self, male: int, wives: Wives) -> int:
        """Return the state of a household, or of the lone male if it has no wives."""
        return self.index[male, wives] if wives else int(self.single[male])

    def stays_paired(self, before: int, after: int) -> bool:
        """Tell whether a partner that changes its kind can remain in a union."""
        return self._graph.stays_paired(self._kinds.stage_of(before), self._kinds.stage_of(after))

    def in_patch(self, household: Household, patch: int) -> Household:
        """Move a whole household."""
        male, wives = household
        moved = self._kinds.moved(np.array([male, *(kind for kind, _ in wives)]), PATCH, patch)
        return int(moved[0]), tuple(zip(moved[1:].tolist(), (n for _, n in wives), strict=True))

    @cached_property
    def marriages(self) -> Marriages:
        """The wives of all households."""
        place = {name: k for k, name in enumerate(self._graph.unions)}
        rows = [
            (k, male, wife, number, place[self.union(male, wife).name])
            for k, (male, wives) in enumerate(self.households)
            for wife, number in wives
        ]
        household, male, wife, number, union = np.array(rows, dtype=np.intp).reshape(-1, 5).T
        share = number / np.bincount(household, number)[household]
        return Marriages(household, male, wife, number, share, union)

    def marriages_under(self, union: str) -> Indices:
        """Return the positions of the `marriages` of one union."""
        return self._by_union.get(union, np.zeros(0, dtype=np.intp))

    @cached_property
    def _by_union(self) -> dict[str, Indices]:
        names, unions = list(self._graph.unions), self.marriages.union
        return {names[unions[rows[0]]]: rows for rows in grouped(unions) if len(rows)}

    def of_union(self, field: str) -> Expression:
        """Bind one rate of the unions, for each of the `marriages`."""
        context, marriages = self.context, self.marriages
        unions = list(context.graph.unions.values())
        who = context.couple(marriages.male, marriages.wife)
        return choose(
            marriages.union,
            lambda k, rows: context.rate(unions[k], getattr(unions[k], field), who.rows(rows)),
        )

    def relocations(self) -> Chances:
        """Return each household's chance or rate of going to each other patch: its wives' mean."""
        marriages, parts = self.marriages, []
        for name in self._graph.unions:
            if name in self.fates.moves and len(rows := self.marriages_under(name)):
                who = self.context.couple(marriages.male[rows], marriages.wife[rows])
                for table, _ in self.fates.going(name, PATCH, who):
                    table = table.weighted(numbers(marriages.share[rows]))
                    table = table.rows(table.target != self.context.patch[who.kinds[table.origin]])
                    parts.append(table._replace(origin=marriages.household[rows[table.origin]]))
        return Chances.joined(parts).summed()

    def formations(self, union: Union) -> Iterator[Formation]:
        """Yield the harems in which a union begins: full, and with wives of the same levels."""
        context, possible = self.context, self._kinds.genotypes_in(union.female)
        males, firsts = context.live(union.male), context.firsts(union.female)
        his, hers = context.meeting(males, firsts)
        males, firsts = males[his], firsts[hers]
        if context.breeds_true:
            wives = self._kinds.moved(firsts, GENOTYPE, context.genotype[males])
            yield Formation(males, wives[:, None], np.full((len(males), 1), union.size))
            return
        is_rare = context.is_rare[self._kinds.of(union.female)]
        common, rare = possible[~is_rare[possible]].tolist(), possible[is_rare[possible]].tolist()
        alike: dict[tuple[int, ...], list[list[int]]] = {}
        for one in [], *([g] for g in rare):
            for rest in itertools.combinations_with_replacement(common, union.size - len(one)):
                drawn = sorted(Counter([*one, *rest]).items())
                alike.setdefault(tuple(g for g, _ in drawn), []).append([n for _, n in drawn])
        for genotypes, counts in alike.items():
            rows = np.flatnonzero(~(context.is_rare[males] & is_rare[list(genotypes)].any()))
            rows, tiled = np.repeat(rows, len(counts)), np.tile(counts, (len(rows), 1))
            if len(rows):
                yield Formation(males[rows], firsts[rows, None] + genotypes, tiled)

    def _check_size(self) -> None:
        """Refuse, before listing them, households that are sure to be too many."""
        graph, context, mixing = self._graph, self.context, nx.Graph()
        mixing.add_nodes_from(graph.unions.values())
        for union in graph.unions.values() if not graph.axes else ():
            for move in graph.transitions_from[union.female] if union.size > 1 else ():
                if after := graph.union_of.get((union.male, move.target)):
                    mixing.add_edge(union, after)

        def common(stage: str) -> int:
            possible = self._kinds.of(stage)[self._kinds.genotypes_in(stage)]
            return 1 if context.breeds_true else int((~context.is_rare[possible]).sum())

        sizes = {}
        for group in nx.connected_components(mixing):
            union = min(group, key=lambda union: union.name)
            kinds, size = len(group) * common(union.female), max(u.size for u in group)
            sizes[union] = (math.comb(size + kinds, kinds) - 1) * common(union.male)
        if sum(sizes.values()) > self._room:
            raise _too_many(max(sizes, key=sizes.__getitem__))

    def _enumerate(self) -> list[Household]:
        graph, context = self._graph, self.context
        formed = {
            graph.union_of[pair] for mating in graph.edges_of(Mating) for pair in mating.pairs()
        }
        found: dict[Household, None] = {}
        # Without axes every declared union has all its states, whether or not they can occur.
        for union in graph.unions.values():
            if union in formed or not graph.axes:
                males, females = context.live(union.male), context.firsts(union.female)
                per_patch = [
                    np.bincount(context.patch[k] + 1, minlength=context.patch.max() + 2)
                    for k in (males, females)
                ]
                if per_patch[0] @ per_patch[1] * union.size > self._room:
                    raise _too_many(union)
                for formation in self.formations(union):
                    for male, wives, counts in zip(*(a.tolist() for a in formation), strict=True):
                        found[male, tuple(zip(wives, counts, strict=True))] = None
        waiting, parts = list(found), list(map(self.during, self._step))
        for household in waiting:
            for following in (each for part in parts for each in part._successors(household)):
                if following[1] and following not in found:
                    found[following] = None
                    waiting.append(following)
            if len(waiting) > self._room:
                raise _too_many(self.union(household[0], household[1][0][0]))
        place = {name: k for k, name in enumerate(graph.unions)}

        def order(household: Household) -> tuple[object, ...]:
            male, ((wife, number), *others) = household
            if others:
                return 1, sorted((self._name(male, kind), n) for kind, n in household[1])
            return 0, place[self.union(male, wife).name], male, wife, number

        return sorted(waiting, key=order)

    @cached_property
    def _paired_fates(self) -> dict[int, list[int]]:
        """The kinds that a partner can become and remain in a union."""
        table, result = self.fates.mated, {}  # type: ignore[var-annotated]
        for origin, target in zip(table.origin.tolist(), table.target.tolist(), strict=True):
            if self.stays_paired(origin, target):
                result.setdefault(origin, {})[target] = None
        return {origin: list(targets) for origin, targets in result.items()}

    @cached_property
    def _patches_from(self) -> dict[tuple[str, int], set[int]]:
        result: dict[tuple[str, int], set[int]] = {}
        for name, union in self._graph.unions.items():
            for wife, patch in self.fates.destinations(union) if name in self.fates.moves else ():
                result.setdefault((name, wife), set()).add(patch)
        return result

    def _successors(self, household: Household) -> Iterator[Household]:
        male, wives = household
        is_discrete = self._graph.time == "discrete"
        if len(wives) > 1 or wives[0][1] > 1:
            yield from ((male, tallied([*wives, (wife, -1)])) for wife, _ in wives)
        moved = list(self._after_a_step(household)) if is_discrete else []
        yield from moved
        if not is_discrete or not self._graph.axes:
            yield from self._after_one_move(household, strict=not is_discrete)
        if self.fates.moves:
            known = self._patches_from
            for patch in {
                p for wife, _ in wives for p in known.get((self.union(male, wife).name, wife), ())
            }:
                yield from (
                    self.in_patch(each, patch) for each in (moved if is_discrete else [household])
                )

    def _after_a_step(self, household: Household) -> Iterator[Household]:
        """Let the male and all his wives meet their fates at once."""
        (male, wives), fates = household, self._paired_fates
        splits = [list(_shared_out(number, fates.get(wife, []))) for wife, number in wives]
        for after, parts in itertools.product(fates.get(male, ()), itertools.product(*splits)):
            for (wife, _), part in zip(wives, parts, strict=True):
                for kind, _ in part:
                    self._check_union(male, wife, after, kind)
            yield after, tallied(itertools.chain(*parts))

    def _after_one_move(self, household: Household, strict: bool) -> Iterator[Household]:
        """Move the male, or one wife. Unless `strict`, a union that is not declared is left out."""
        male, wives = household
        stage_of, declared = self._kinds.stage_of, self._graph.union_of

        def exists(wife: int, his: int, hers: int) -> bool:
            if strict:
                self._check_union(male, wife, his, hers)
            return (stage_of(his), stage_of(hers)) in declared

        for after in self._paired_fates.get(male, ()):
            if after != male and all([exists(wife, after, wife) for wife, _ in wives]):  # noqa: C419
                yield after, wives
        for wife, _ in wives:
            for after in self._paired_fates.get(wife, ()):
                if after != wife and exists(wife, male, after):
                    yield male, tallied([*wives, (wife, -1), (after, 1)])

    def _check_union(self, male: int, wife: int, his: int, hers: int) -> None:
        stage_of = self._kinds.stage_of
        self._graph.union_after(self.union(male, wife), stage_of(his), stage_of(hers))

    def _name(self, male: int, wife: int, genotypes: bool = True) -> str:
        kinds = self._kinds
        name = own_name(self.union(male, wife).name, kinds.levels_text(male, wife))
        return (
            own_name(name, kinds.genotype_of(male), kinds.genotype_of(wife)) if genotypes else name
        )

    def _label(self, household: Household, genotypes: bool) -> str:
        male, wives = household
        counts: dict[tuple[str, bool], int] = {}
        for wife, number in wives:
            key = self._name(male, wife, genotypes), bool(self.union(male, wife).harem)
            counts[key] = counts.get(key, 0) + number
        return "+".join(
            f"{name}[{n}]" if many else name for (name, many), n in sorted(counts.items())
        )

    def _state(self, household: Household) -> State:
        (male, wives), genotype = household, self._kinds.genotype_of
        wives = tuple(sorted(wives, key=lambda w: self._name(male, w[0]))) if wives[1:] else wives
        names = [self.union(male, wife).name for wife, _ in wives]
        label = self._label(household, True)
        return State(
            label=label,
            nodes=tuple(dict.fromkeys(names)),
            members=((male, 1), *wives),
            plain=self._label(household, False) if self._graph.genome else label,
            aliases=tuple(
                own_name(n, genotype(male), genotype(w))
                for n, (w, _) in zip(names, wives, strict=True)
            ),
        )

    def _single_state(self, kind: int) -> State:
        kinds, stage = self._kinds, self._kinds.stage_of(kind)
        aliases = own_name(stage, kinds.genotype_of(kind)), kinds.step_label(kind)
        return State(kinds.label(kind), (stage,), ((kind, 1),), kinds.plain_label(kind), aliases)


def _shared_out(number: int, kinds: list[int]) -> Iterator[Wives]:
    """Yield the ways in which some wives can be divided among some kinds."""
    if len(kinds) == 1:
        return iter([((kinds[0], number),)])
    draws = itertools.combinations_with_replacement(kinds, number)
    return (tallied((kind, 1) for kind in drawn) for drawn in draws)


def _too_many(union: Union) -> LimitError:
    return LimitError(
        f"{union}: the model would pass the limit of {MAX_STATES:,} states. Use smaller harems, or "
        "fewer kinds (stages, levels and genotypes) of partner in one household."
    )
