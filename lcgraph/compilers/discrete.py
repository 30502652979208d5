"""Lower survival, harvest, transitions, moves and divorce to events in discrete time.

Within a step every individual meets one of its exclusive `Fates`, independently, and so does every
marriage. A household's column of T holds the expected numbers of singles and households left.

References
----------
Shyu, E. (2015). PhD thesis, MIT and WHOI, eq. 2.29.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcgraph.compilers.binding import grouped
from lcgraph.compilers.chances import Chances, join, power
from lcgraph.compilers.fates import by_stage
from lcgraph.compilers.households import StateSpace, tallied
from lcgraph.errors import LimitError
from lcgraph.expressions.tree import ONE, Expression, multiply
from lcgraph.expressions.vectors import choose, group_sum, numbers, stack, take
from lcgraph.graph.bounds import Bound
from lcgraph.model.families import NOTHING, Family, Party, Products
from lcgraph.numerics.evaluation.kernel import Indices, Mask

MAX_JOINT_FATES = 250_000


def transition_families(space: StateSpace) -> Iterator[Family]:
    """Yield the events of T."""
    context, fates = space.context, space.fates
    for stage, harvests in context.graph.removals_of.items():
        if harvests:
            kinds = context.live(stage)
            taken = Party(space.single[kinds], fates.removals.harvested(stage, kinds))
            yield Family("harvest", (taken,), NOTHING, subject=kinds)
    for origin, target, chance in fates.single:
        products = Products.one_each(space.single[target])
        yield Family("transition", (Party(space.single[origin], chance),), products, subject=origin)
    if space.households:
        yield from _Households(space).families()


def column_families(space: StateSpace) -> Iterator[Family]:
    """Yield the events of an imported matrix's columns, whose stages have one state each."""
    context, number = space.context, space.context.kinds.number
    for column in context.graph.columns:
        sources = np.full(len(column.targets), number[column.source])
        rate = ONE if column.is_birth else space.fates.spared(column.source, sources[:1])
        products = Products.one_each(np.array([number[target] for target in column.targets]))
        cause = "birth" if column.is_birth else "transition"
        yield Family(cause, (Party(sources, rate),), products, np.array(column.rates), sources)


class _Outcome(NamedTuple):
    """What becomes of the wives of one kind in a household."""

    #: As (entry of the table of those who stay, number), and the number of the others.
    staying: tuple[tuple[int, int], ...]
    lost: int
    ways: float


class _Households:
    def __init__(self, space: StateSpace) -> None:
        self._space, self._marriages = space, space.marriages
        marriages, count = space.marriages, len(space.households)
        self._first = len(space.states) - count
        self._males = np.array([male for male, _ in space.households])
        harm = space.of_union("extra_male_mortality") * numbers(marriages.share)
        self._his, self._he_stays = self._fates(
            self._males, 1 - group_sum(harm, marriages.household, count)
        )
        self._hers, self._she_stays = self._fates(
            marriages.wife, 1 - space.of_union("extra_female_mortality")
        )
        self._divorce = space.of_union("divorce")

    def _fates(self, kinds: Indices, unharmed: Expression) -> tuple[Chances, Mask]:
        """Return the fates of some partners, by position, and mark those that keep them paired."""
        fates = self._space.fates.mated
        rows, entries = join(kinds, fates.origin)
        table = Chances(rows, fates.target[entries], take(fates.chance, entries)).weighted(unharmed)
        pairs = zip(kinds[rows].tolist(), table.target.tolist(), strict=True)
        return table, np.array([self._space.stays_paired(*pair) for pair in pairs], dtype=bool)

    def families(self) -> Iterator[Family]:
        space, marriages = self._space, self._marriages
        each = np.arange(len(self._males))
        for rows, kinds, times in (
            (each, self._males, np.ones(len(each))),
            (marriages.household, marriages.wife, marriages.number.astype(float)),
        ):
            taken = by_stage(space.context, kinds, space.fates.removals.harvested)
            yield Family("harvest", (Party(self._first + rows, taken),), NOTHING, times, kinds)
        yield self._single_wives()
        yield self._with_males()

    def _single_wives(self) -> Family:
        """Return the wives who survive and are single: divorced, widowed, or past mating."""
        marriages, (rows, targets, chance) = self._marriages, self._hers
        he_stays = take(
            self._his.rows(self._he_stays).totals(len(self._males)), marriages.household
        )
        alone = self._divorce + (1 - self._divorce) * (1 - he_stays)
        alone = choose(1 * self._she_stays, lambda k, some: take(alone, rows[some]) if k else ONE)
        party = Party(self._first + marriages.household[rows], chance * alone)
        products = Products.one_each(self._space.single[targets])
        return Family(
            "transition",
            (party,),
            products,
            marriages.number[rows].astype(float),
            marriages.wife[rows],
        )

    def _with_males(self) -> Family:
        """Return each fate of the male, with each set of wives that can stay with him."""
        space, marriages, his = self._space, self._marriages, self._his
        stays = self._hers.rows(self._she_stays).weighted(1 - self._divorce)
        lost = 1 - stays.totals(len(marriages.wife))
        outcomes = self._outcomes(stays)
        moves = self._moves()
        places, slots = (
            _lists(moves.origin, len(self._males)),
            _lists(marriages.household, len(self._males)),
        )
        hers, wives_of = stays.target.tolist(), marriages.wife.tolist()
        rows: list[tuple[int, int, float]] = []
        factors, wives = [], []
        entries = zip(
            his.origin.tolist(), his.target.tolist(), self._he_stays.tolist(), strict=True
        )
        for entry, (k, male, is_paired) in enumerate(entries):
            own = slots[k] if is_paired else []
            for joint in itertools.product(*(outcomes[slot] for slot in own)):
                kept = [
                    (slot, *part) for slot, o in zip(own, joint, strict=True) for part in o.staying
                ]
                household = male, tallied((hers[i], n) for _, i, n in kept)
                # The entries of one vector: those who stay, those who are lost, and the moves.
                powers = [(i, n) for _, i, n in kept]
                powers += [(len(hers) + slot, o.lost) for slot, o in zip(own, joint, strict=True)]
                for move in (places[k] if kept else []) or [None]:
                    after, shift = household, []
                    if move is not None:
                        after = space.in_patch(household, int(moves.target[move]))
                        shift = [(len(hers) + len(wives_of) + move, 1)]
                    moved = dict(
                        zip(
                            (kind for kind, _ in household[1]),
                            (kind for kind, _ in after[1]),
                            strict=True,
                        )
                    )
                    wives += [(len(rows), wives_of[slot], moved[hers[i]], n) for slot, i, n in kept]
                    rows.append((entry, space.state_of(*after), math.prod(o.ways for o in joint)))
                    factors.append(powers + shift)
        vector = stack(
            [stays.chance, lost, moves.chance], [len(hers), len(wives_of), len(moves.origin)]
        )
        columns = itertools.zip_longest(*factors, fillvalue=(0, 0))
        chances = [power(vector, *np.array(column, dtype=np.intp).T) for column in columns]
        table = np.array(rows, dtype=float).reshape(-1, 3)
        entry_of, targets = table[:, :2].astype(np.intp).T
        party = Party(
            self._first + his.origin[entry_of], multiply(take(his.chance, entry_of), *chances)
        )
        return Family(
            "transition",
            (party,),
            Products.one_each(targets),
            table[:, 2],
            self._males[his.origin[entry_of]],
            np.array(wives, dtype=np.intp).reshape(-1, 4),
        )

    def _moves(self) -> Chances:
        """Return the patches, its own too, that each household which can move may end in."""
        space, moves = self._space, self._space.relocations()
        movers, count = np.unique(moves.origin), len(self._males)
        leaving = take(moves.totals(count), movers)
        mend = "They are probabilities, and the rest stay."
        bound = Bound(leaving, "the sum of a union's chances of moving", upper=1, mend=mend)
        space.context.require(bound, self._males[movers])
        stay = Chances(movers, space.context.patch[self._males[movers]], 1 - leaving)
        return Chances.joined([moves, stay])

    def _outcomes(self, stays: Chances) -> list[list[_Outcome]]:
        """List, for each of the marriages, the multinomial ways in which its wives can stay."""
        marriages, space = self._marriages, self._space
        entries = _lists(stays.origin, len(marriages.wife))
        sizes = np.ones(len(self._males))
        for k, number, own in zip(
            marriages.household.tolist(), marriages.number.tolist(), entries, strict=True
        ):
            sizes[k] *= min(math.comb(number + len(own), number), 2 * MAX_JOINT_FATES)
        if sizes.sum() > MAX_JOINT_FATES:
            male, ((wife, _), *_) = space.households[int(np.argmax(sizes))]
            raise LimitError(
                f"{space.union(male, wife)}: in discrete time its wives have more than "
                f"{MAX_JOINT_FATES:,} joint fates. Use smaller harems, fewer levels, or continuous "
                "time."
            )
        return [
            list(_multinomial(*pair))
            for pair in zip(entries, marriages.number.tolist(), strict=True)
        ]


def _lists(keys: Indices, count: int) -> list[list[int]]:
    """List the positions of each key from 0 to count − 1."""
    result: list[list[int]] = [[] for _ in range(count)]
    for rows in grouped(keys) if len(keys) else ():
        result[keys[rows[0]]] = rows.tolist()
    return result


def _multinomial(entries: list[int], wives: int) -> Iterator[_Outcome]:
    if not entries or not wives:
        yield _Outcome((), wives, 1.0)
        return
    for k, entry in enumerate(entries):
        for count in range(1, wives + 1):
            for rest in _multinomial(entries[k + 1 :], wives - count):
                ways = rest.ways * math.comb(wives, count)
                yield _Outcome(((entry, count), *rest.staying), rest.lost, ways)
    yield _Outcome((), wives, 1.0)
