"""Form the unions of one market in a step."""

from typing import Any

import numpy as np

from lcgraph.numerics.sampling.distributions import binomial, hypergeometric, uniform
from lcgraph.numerics.sampling.jit import compiled
from lcgraph.numerics.sampling.samples import choose
from lcgraph.numerics.sampling.tables import Tables, Work


@compiled
def with_wife(keys: Any, marriages: Any, kinds: int, state: int, wife: int) -> int:
    """Return the state of a male or a household that gains a wife of some kind."""
    return int(marriages[np.searchsorted(keys, state * kinds + wife)])


@compiled
def mate(t: Tables, w: Work, market: int, n: Any) -> None:
    """Draw the females that mate, then the males for each class of them, then who joins whom."""
    rng, rates, cells, seekers = w.rng, w.rates, t.cells, t.seekers
    counts, chosen, brides, before, own = w.whole[0], w.whole[1], w.whole[2], w.whole[3], w.whole[4]
    weights, planned, in_column = w.real[0], w.real[1], w.real[2]
    first, end, males, females, last = t.markets[market]
    # A female's plan is the wives still expected of her state; a male's, those not yet spoken for.
    for k in range(males, last):
        before[seekers[k, 0]], planned[seekers[k, 0]] = n[seekers[k, 0]], 0
    expected, room, free = 0.0, 0.0, 0
    for c in range(t.columns[first, 1], t.columns[end - 1, 2]):
        wives = rates[cells[c, 3]] * n[cells[c, 0]]
        planned[cells[c, 0]] += wives
        planned[cells[c, 1]] += wives
        expected += wives
    for k in range(males, females):
        state = seekers[k, 0]
        room += (planned[state] > 0) * float(n[state]) * seekers[k, 1]
        planned[state] = n[state]
    for k in range(females, last):
        state = seekers[k, 0]
        counts[k - females], weights[k - females] = n[state], planned[state] / max(n[state], 1)
        free += (planned[state] > 0) * n[state]
    most = int(min(free, room))
    wanted = binomial(rng, most, expected / max(most, 1))
    w.matings[0] += choose(rng, counts, weights, last - females, wanted, chosen)
    for k in range(females, last):
        brides[seekers[k, 0]] = chosen[k - females]

    # Where males run short, no class of females is always the last.
    turn = int(uniform(rng) * (end - first))
    for j in range(end - first if wanted else 0):
        size, low, high, _ = t.columns[first + (j + turn) % (end - first)]
        each = 1
        while low + each < high and cells[low + each, 0] == cells[low, 0]:
            each += 1
        wives, kinds_of_male = 0, (high - low) // each
        for g in range(each):
            state, in_column[g] = cells[low + g, 1], 0
            for c in range(low + g, high, each):
                in_column[g] += rates[cells[c, 3]] * before[cells[c, 0]]
            share = (
                in_column[g] / planned[state] if planned[state] > in_column[g] * (1 + 1e-9) else 1.0
            )
            own[g] = binomial(rng, brides[state], share if in_column[g] > 0 else 0.0)
            brides[state], planned[state] = brides[state] - own[g], planned[state] - in_column[g]
            wives += own[g]
        for i in range(kinds_of_male):
            state, harems = cells[low + i * each, 0], 0.0
            for c in range(low + i * each, low + (i + 1) * each):
                harems += rates[cells[c, 3]] * before[state] / size
            counts[i], weights[i] = n[state], harems / max(planned[state], harems, 1e-300)
            planned[state] -= harems
        if wives:
            grooms = w.whole[5]
            harems = choose(rng, counts, weights, kinds_of_male, -(-wives // size), grooms)
            w.matings[1] += max(wives - harems * size, 0) * (size > 1)
            # One harem, of any of these males, may be short of wives.
            short, shortest = max(harems * size - wives, 0), int(uniform(rng) * harems)
            for i in range(kinds_of_male):
                if grooms[i]:
                    lacking = short * (0 <= shortest < grooms[i])
                    _marry(t, w, n, low + i * each, each, size, grooms[i], lacking)
                    shortest -= grooms[i]
                for g in range(each):
                    in_column[g] -= (
                        rates[cells[low + i * each + g, 3]] * before[cells[low + i * each, 0]]
                    )


@compiled
def _marry(
    t: Tables, w: Work, n: Any, cell: int, each: int, size: int, males: int, lacking: int
) -> None:
    """Give some males of one kind their wives, from the genotypes of one column."""
    counts, wives, before, own = w.whole[0], w.whole[1], w.whole[3], w.whole[4]
    weights, in_column, male = w.real[0], w.real[2], t.cells[cell, 0]
    for g in range(each):
        wanted = w.rates[t.cells[cell + g, 3]] * before[male]
        counts[g], weights[g] = own[g], wanted / max(in_column[g], wanted, 1e-300)
    left = choose(w.rng, counts, weights, each, males * size - lacking, wives)
    for g in range(each):
        own[g] -= wives[g]
        n[t.cells[cell + g, 1]] -= wives[g]
    for harems, length in (left // size, size), (int(left % size > 0), left % size):
        states, numbers, sums, classes = w.whole[6], w.whole[7], w.whole[8], int(harems > 0)
        states[0], numbers[0] = male, harems
        n[male] -= harems
        for _ in range(length * classes):  # each of them gains a wife
            touched, found = w.whole[9], 0
            for k in range(classes):
                need, pool = numbers[k], left
                for g in range(each):
                    drawn = hypergeometric(w.rng, wives[g], pool - wives[g], need)
                    pool, need, left = pool - wives[g], need - drawn, left - drawn
                    wives[g] -= drawn
                    if drawn:
                        after = with_wife(
                            t.marriage_keys, t.marriages, len(sums), states[k], t.cells[cell + g, 2]
                        )
                        touched[found] = after
                        found += sums[after] == 0
                        sums[after] += drawn
            classes = gathered(touched, found, sums, states, numbers)
        for k in range(classes):
            n[states[k]] += numbers[k]


@compiled
def gathered(touched: Any, count: int, sums: Any, states: Any, numbers: Any) -> int:
    """Move the sums of some states into a list, leaving zeros; return its length."""
    for k in range(count):
        states[k], numbers[k] = touched[k], sums[touched[k]]
        sums[touched[k]] = 0
    return count
