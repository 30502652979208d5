"""Lower deaths, harvest, transitions, moves and divorce to events in continuous time.

Two things never happen at the same instant, so each hazard of each member is an event of its own.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eqs. 16 and 25.
"""

from collections.abc import Iterator

import numpy as np

from lcgraph.compilers.chances import join
from lcgraph.compilers.households import StateSpace, Wives, tallied
from lcgraph.expressions.tree import Expression
from lcgraph.expressions.vectors import take
from lcgraph.model.families import NOTHING, Family, Party, Products
from lcgraph.numerics.evaluation.kernel import Array, Indices


def transition_families(space: StateSpace) -> Iterator[Family]:
    """Yield the events of T."""
    for stage in space.context.graph.stages:
        kinds = space.context.live(stage)
        for cause, rate in _removals(space, stage, kinds):
            yield Family(cause, (Party(space.single[kinds], rate, 1),), NOTHING, subject=kinds)
    for origin, target, rate in space.fates.single:
        products = Products.one_each(space.single[target])
        yield Family(
            "transition", (Party(space.single[origin], rate, 1),), products, subject=origin
        )
    if space.households:
        yield from _of_males(space)
        yield from _of_wives(space)
        yield _relocations(space)


def _removals(space: StateSpace, stage: str, kinds: Indices) -> Iterator[tuple[str, Expression]]:
    context, record = space.context, space.context.graph.stages[stage]
    yield "death", context.rate(record, record.mortality, kinds)
    yield "death", space.fates.losses_to_mesh(stage, kinds)
    for rate, _ in space.fates.removals.each(stage, kinds):
        yield "harvest", rate


def _family(
    space: StateSpace,
    cause: str,
    households: Indices,
    rate: Expression,
    products: list[list[tuple[int, float]]],
    subjects: Indices,
    times: Array | float = 1.0,
) -> Family:
    sources = households + len(space.states) - len(space.households)
    return Family(cause, (Party(sources, rate, 1),), Products.of(products), times, subjects)


def _removed(space: StateSpace, kinds: Indices) -> Iterator[tuple[str, Expression, Indices]]:
    """Yield each hazard of some partners, with the positions of those that it threatens."""
    names, stages = space.context.kinds.stages, space.context.kinds.stage[kinds]
    for k in np.unique(stages).tolist():
        rows = np.flatnonzero(stages == k)
        yield from ((cause, rate, rows) for cause, rate in _removals(space, names[k], kinds[rows]))


def _widows(space: StateSpace, wives: Wives) -> list[tuple[int, float]]:
    return [(int(space.single[wife]), number) for wife, number in wives]


def _of_males(space: StateSpace) -> Iterator[Family]:
    households, marriages = space.households, space.marriages
    males = np.array([male for male, _ in households])
    widows = [_widows(space, wives) for _, wives in households]
    for cause, rate, rows in _removed(space, males):
        yield _family(space, cause, rows, rate, [widows[k] for k in rows.tolist()], males[rows])
    left = [widows[k] for k in marriages.household.tolist()]
    extra = space.of_union("extra_male_mortality")
    yield _family(space, "death", marriages.household, extra, left, marriages.male, marriages.share)

    fates = space.fates.mated
    rows, entries = join(males, fates.origin)
    products = []
    for k, after in zip(rows.tolist(), fates.target[entries].tolist(), strict=True):
        male, wives = households[k]
        stays = space.stays_paired(male, after)
        products.append([(space.state_of(after, wives * stays), 1.0), *widows[k] * (not stays)])
    yield _family(space, "transition", rows, take(fates.chance, entries), products, males[rows])


def _of_wives(space: StateSpace) -> Iterator[Family]:
    household, _, wife, number, share, union = space.marriages
    unions = space.context.graph.unions.values()
    at_risk = np.where(
        np.array([u.female_loss == "per_harem" for u in unions])[union], share, number
    )
    each = [
        (*space.households[k], kind)
        for k, kind in zip(household.tolist(), wife.tolist(), strict=True)
    ]
    rest = [
        [(space.state_of(male, tallied([*wives, (her, -1)])), 1.0)] for male, wives, her in each
    ]
    for cause, rate, rows in _removed(space, wife):
        left = [rest[k] for k in rows.tolist()]
        yield _family(space, cause, household[rows], rate, left, wife[rows], at_risk[rows])
    extra = space.of_union("extra_female_mortality")
    yield _family(space, "death", household, extra, rest, wife, at_risk)
    parted = [
        [*left, (state, 1.0)] for left, state in zip(rest, space.single[wife].tolist(), strict=True)
    ]
    yield _family(space, "divorce", household, space.of_union("divorce"), parted, wife, at_risk)

    fates = space.fates.mated
    rows, entries = join(wife, fates.origin)
    products, times = [], at_risk[rows]
    for i, (k, after) in enumerate(zip(rows.tolist(), fates.target[entries].tolist(), strict=True)):
        male, wives, her = each[k]
        if space.stays_paired(her, after):
            products.append([(space.state_of(male, tallied([*wives, (her, -1), (after, 1)])), 1.0)])
            times[i] = number[k]
        else:
            products.append([*rest[k], (int(space.single[after]), 1.0)])
    rate = take(fates.chance, entries)
    yield _family(space, "transition", household[rows], rate, products, wife[rows], times)


def _relocations(space: StateSpace) -> Family:
    rows, patches, rate = space.relocations()
    products, males, wives = [], [], []
    for i, (k, patch) in enumerate(zip(rows.tolist(), patches.tolist(), strict=True)):
        before, after = space.households[k], space.in_patch(space.households[k], patch)
        products.append([(space.index[after], 1.0)])
        males.append(before[0])
        wives += [(i, old, new, n) for (old, n), (new, _) in zip(before[1], after[1], strict=True)]
    family = _family(space, "transition", rows, rate, products, np.array(males, dtype=np.intp))
    return family._replace(wives=np.array(wives, dtype=np.intp).reshape(-1, 4))
