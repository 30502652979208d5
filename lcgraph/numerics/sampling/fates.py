"""Draw the births, removals and fates of one phase."""

from typing import Any

import numpy as np

from lcgraph.numerics.sampling.distributions import (
    binomial,
    gamma,
    hypergeometric,
    poisson,
    rounded,
)
from lcgraph.numerics.sampling.jit import compiled, inlined
from lcgraph.numerics.sampling.matings import gathered, with_wife
from lcgraph.numerics.sampling.tables import (
    BERNOULLI,
    BY_QUOTA,
    BY_RATE,
    LITTER,
    MOST_COUNTED,
    NEGATIVE_BINOMIAL,
    POISSON,
    Tables,
    Work,
)


@inlined
def _given(chance: float, mass: float) -> float:
    """Return a chance, given that one of a mass of them comes up; within rounding it is certain."""
    if mass > chance * (1 + 1e-12) + 1e-15:
        return chance if mass == 1 else chance / mass
    return 1.0 * (chance > 0)


@inlined
def share_out(
    rng: Any, rates: Any, table: Any, first: int, end: int, count: int, mass: float, n: Any
) -> None:
    """Add a multinomial draw to some states; rows give each with the slot of its part of a mass."""
    for k in range(first, end):
        if count == 0:
            return
        chance = rates[table[k, 1]]
        drawn = binomial(rng, count, _given(chance, mass))
        n[table[k, 0]] += drawn
        count, mass = count - drawn, mass - chance


@compiled
def litter_total(rng: Any, litters: Any, first: int, end: int, count: int) -> int:
    """Draw the young in some litters."""
    total, mass = 0, 1.0
    for k in range(first + 1, end):
        drawn = binomial(rng, count, litters[k, 1] / mass if k < end - 1 else 1.0)
        total, count, mass = total + drawn * int(litters[k, 0]), count - drawn, mass - litters[k, 1]
    return total


@inlined
def give_birth(t: Tables, w: Work, first: int, end: int, n: Any, born: Any) -> bool:
    """Draw the young of some rows of mothers; tell whether they can be counted."""
    rng, rates, broods, means = w.rng, w.rates, t.broods, w.real[0]
    for state in range(len(n)):
        means[state] = 0
    for row in range(first, end):
        state, times, low, high, law, is_mixed = t.mothers[row]
        left, total = n[state] * times, 0.0
        for k in range(low, high if left else low):
            total += rates[broods[k, 0]]
        kind, least, most = t.laws[law]
        mass, scale = total, t.litters[least, 0]
        for k in range(low, high if total > 0 else low):
            weight, mean = rates[broods[k, 0]], total * rates[broods[k, 1]]
            if not left * mean < MOST_COUNTED:
                return False
            mothers, expected = 0, left * weight * rates[broods[k, 1]]
            if is_mixed or kind != POISSON:
                mothers = binomial(rng, left, weight / mass if mass > weight * (1 + 1e-12) else 1.0)
                left, mass, expected = left - mothers, mass - weight, mothers * mean
            if kind == POISSON:  # these add up, to one draw for each state
                for y in range(broods[k, 2], broods[k, 3]):
                    means[t.young[y, 0]] += expected * rates[t.young[y, 1]]
            elif mothers:
                young = binomial(rng, mothers, mean / scale) if kind != NEGATIVE_BINOMIAL else 0
                if kind == LITTER:
                    young = litter_total(rng, t.litters, least, most, young)
                elif kind != BERNOULLI:
                    young = poisson(rng, gamma(rng, mothers * scale) * mean / scale)
                share_out(rng, rates, t.young, broods[k, 2], broods[k, 3], young, 1.0, born)
    for state in range(len(n)):
        if not means[state] < MOST_COUNTED:
            return False
        if means[state] > 0:
            born[state] += poisson(rng, means[state])
    return True


@inlined
def remove(t: Tables, w: Work, first: int, end: int, n: Any, taken: Any) -> None:
    """Count each kind, and draw how many of it some rows of removals take."""
    rng, targets, there, gone = w.rng, t.targets, w.whole[0], w.whole[1]
    for kind in range(len(there)):
        there[kind] = gone[kind] = 0
    for state in range(len(n) if end > first else 0):
        for k in range(t.states[state, 0], t.states[state, 1]):
            there[t.members[k, 0]] += n[state] * t.members[k, 1]
    for row in range(first, end):
        how, low, high = t.removals[row]
        pool, wanted = 0, 0
        if how != BY_RATE:
            for k in range(low, high):
                pool += there[targets[k, 0]] - gone[targets[k, 0]]
            number = min(w.rates[targets[low, 1]], pool)
            wanted = (
                min(rounded(rng, number), pool)
                if how == BY_QUOTA
                else pool - int(np.floor(number * (1 + 1e-15)))
            )
        for k in range(low, high):
            kind, slot, column = targets[k]
            own = there[kind] - gone[kind]
            if how == BY_RATE:
                drawn = binomial(rng, own, w.rates[slot])
            else:
                drawn = hypergeometric(rng, own, pool - own, max(wanted, 0))
                pool, wanted = pool - own, wanted - drawn
            gone[kind] += drawn
            if column >= 0:
                taken[column] += drawn


@inlined
def _spared(rng: Any, there: Any, gone: Any, kind: int, count: int) -> int:
    """Draw how many of the next few of a kind are not among those that are removed."""
    if gone[kind] == 0:
        return count
    drawn = hypergeometric(rng, gone[kind], there[kind] - gone[kind], count)
    there[kind], gone[kind] = there[kind] - count, gone[kind] - drawn
    return count - drawn


@inlined
def meet_fates(t: Tables, w: Work, fates: int, n: Any, after: Any) -> None:
    """Let everyone be removed, die or move, after `remove` has drawn the numbers."""
    rng, rates, there, gone = w.rng, w.rates, w.whole[0], w.whole[1]
    for state in range(len(n)):
        if n[state] == 0:
            continue
        if t.states[state, 1] > t.states[state, 0] + 1:
            _households(t, w, fates, state, n[state], after)
        else:
            count = _spared(rng, there, gone, t.members[t.states[state, 0], 0], n[state])
            first, end = t.state_fates[fates, state, 0], t.state_fates[fates, state, 1]
            share_out(rng, rates, t.outcomes, first, end, count, 1.0, after)


@compiled
def _households(t: Tables, w: Work, fates: int, state: int, count: int, after: Any) -> None:
    """Draw the fates of the males, and then of one wife after another.

    The households are kept in classes by what they hold so far, each of which is itself a state.
    """
    rng, rates, outcomes, there, gone = w.rng, w.rates, t.outcomes, w.whole[0], w.whole[1]
    states, numbers, sums, touched = w.whole[6], w.whole[7], w.whole[8], w.whole[9]
    classes, widowed = 0, count
    for member in range(t.states[state, 0], t.states[state, 1]):
        kind, number = t.members[member]
        first, end, unharmed, divorce = t.member_fates[fates, member]
        is_male = member == t.states[state, 0]
        if not is_male:
            alive = binomial(
                rng, _spared(rng, there, gone, kind, widowed * number), rates[unharmed]
            )
            share_out(rng, rates, outcomes, first, end, alive, 1.0, after)
        for _ in range(number):
            found = 0
            for k in range(1 if is_male else classes):
                unchanged = count if is_male else numbers[k]
                left = binomial(rng, _spared(rng, there, gone, kind, unchanged), rates[unharmed])
                mass = 1.0
                for o in range(first, end):
                    single, slot, paired = outcomes[o]
                    chance = rates[slot]
                    drawn = binomial(rng, left, _given(chance, mass))
                    left, mass = left - drawn, mass - chance
                    staying = 0 if paired < 0 else drawn - binomial(rng, drawn, rates[divorce])
                    after[single] += drawn - staying
                    if staying:
                        joined = (
                            single
                            if is_male
                            else with_wife(
                                t.marriage_keys, t.marriages, len(sums), states[k], paired
                            )
                        )
                        touched[found] = joined
                        found += sums[joined] == 0
                        sums[joined] += staying
                        unchanged -= staying
                if is_male:
                    widowed = unchanged
                elif unchanged:
                    touched[found] = states[k]
                    found += sums[states[k]] == 0
                    sums[states[k]] += unchanged
            classes = gathered(touched, found, sums, states, numbers)
    for k in range(classes):
        left, mass = numbers[k], 1.0
        if t.states[states[k], 1] > t.states[states[k], 0] + 1:
            for m in range(t.state_fates[fates, state, 2], t.state_fates[fates, state, 3]):
                chance = rates[t.moves[m, 1]]
                drawn = binomial(rng, left, chance / max(mass, chance, 1e-300))
                left, mass = left - drawn, mass - chance
                if drawn:
                    after[t.in_patch[states[k], t.moves[m, 0]]] += drawn
        after[states[k]] += left
