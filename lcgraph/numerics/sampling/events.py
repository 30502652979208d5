"""Run replicates in continuous time, one event after another.

References
----------
Gillespie, D. T. (1977). Journal of Physical Chemistry 81, 2340-2361 (the direct method).
"""

import math
from typing import Any

import numpy as np

from lcgraph.numerics.sampling.distributions import uniform
from lcgraph.numerics.sampling.fates import litter_total, share_out
from lcgraph.numerics.sampling.jit import compiled, evaluate, inlined
from lcgraph.numerics.sampling.matings import with_wife
from lcgraph.numerics.sampling.records import begin, change_parameters, count_groups, note_losses
from lcgraph.numerics.sampling.tables import HAREM, MOST_COUNTED, PLAIN, Job, Status, Tables, Work

#: Why a run of events ends, if not at one that has more to be drawn.
_GOAL, _BAD, _PAUSE = -1, -2, -3


@compiled
def run_events(t: Tables, w: Work, job: Job) -> int:
    """Run every replicate of a job, and return the `Status`."""
    n, counts = w.inputs, w.whole[12]
    for replicate in range(len(job.paths)):
        begin(w, job, replicate, n)
        lost = job.lost[replicate]
        time, row, change, done, least = 0.0, 0, 0, 0, MOST_COUNTED
        while row < len(job.times):
            count_groups(t.groups, n, counts)
            is_awaited = note_losses(counts, lost, time)
            least = min(least, counts[0]) if lost[0] >= 0 else least
            job.failure[1] = time
            if job.stop[0] or done > job.most_events:
                return int(Status.STOPPED.value if job.stop[0] else Status.RUNAWAY.value)
            goal = job.times[row]
            if change < len(job.changes) and job.changes[change] < goal:
                goal = job.changes[change]
            most = (
                1
                if is_awaited
                else min(job.most_events + 1 - done, 1 + 2**22 // (1 + len(t.events)))
            )
            taken = job.taken[replicate, row - 1]
            event, time, count, fewest = _plain(
                t, w, job.addresses[0], taken, time, goal, most, counts[0]
            )
            done, least = done + count, min(least, fewest) if lost[0] >= 0 else least
            if event >= 0:
                _several(t, w, event, n)
            elif event == _BAD:
                job.failure[1] = time
                return int(Status.BAD_RATE.value)
            elif event == _GOAL and goal == job.times[row]:
                for state in range(len(job.start)):
                    job.paths[replicate, row, state] = n[state]
                job.least[replicate, row] = least
                row += 1
            elif event == _GOAL:
                change_parameters(w, job, replicate, change)
                change += 1
    return int(Status.DONE.value)


@inlined
def _plain(
    t: Tables, w: Work, address: int, taken: Any, time: float, goal: float, most: int, heads: int
) -> tuple[int, float, int, int]:
    """Draw at `most` so many events, until one empties a state or has more to be drawn.

    Return that event or why there is none, the time, their number, and the fewest `heads`.
    """
    events, factors, changes, sizes = t.events, t.factors, t.changes, t.groups[0]
    rng, rates, n, sums = w.rng, w.rates, w.inputs, w.real[3]
    valid, varies, fewest = t.phases[0, 1] - 1, t.phases[0, 2], heads
    for count in range(most if time < goal else 0):
        wait, u = -math.log(uniform(rng)), uniform(rng)
        if varies or count == 0:
            evaluate(address, n, rates, 0)
        total = 0.0
        for k in range(len(events)):
            # Unsigned places need no test for counting from the end.
            total += factors[k] * rates[np.uintp(events[k, 1])] * n[np.uintp(events[k, 0])]
            sums[k] = total
        if rates[np.uintp(valid)] != 1 or not total < np.inf:
            return _BAD, time, count, fewest
        time = time + wait / total if total > 0 else np.inf
        if time >= goal:  # events have no memory, so this one is forgotten
            return _GOAL, goal, count, fewest
        u, e, is_emptied = u * total, np.uintp(0), False
        while sums[e] < u:
            e += np.uintp(1)
        if events[e, 5] != PLAIN:
            return int(np.intp(e)), time, count + 1, fewest
        for c in range(np.uintp(events[e, 2]), np.uintp(events[e, 3])):
            state, units = np.uintp(changes[c, 0]), changes[c, 1]
            n[state] += units
            heads += units * sizes[state]
            is_emptied |= (n[state] == 0) & (units < 0)
        if events[e, 4] >= 0:
            taken[events[e, 4]] += 1
        fewest = min(fewest, heads)
        if is_emptied:
            return _PAUSE, time, count + 1, fewest
    return _PAUSE if time < goal else _GOAL, time, most * (time < goal), fewest


@compiled
def _several(t: Tables, w: Work, event: int, n: Any) -> None:
    """Draw a litter, or the wives of a harem."""
    first, end, item = t.events[event, 2], t.events[event, 3], t.events[event, 6]
    if t.events[event, 5] != HAREM:
        young = litter_total(w.rng, t.litters, t.laws[item, 1], t.laws[item, 2], 1)
        share_out(w.rng, w.rates, t.young, first, end, young, 1.0, n)
        return
    # The male's cells are those of the genotypes; each female has her share of her cell's rate.
    cells, weights, size = t.cells, w.real[0], t.columns[item, 0]
    free, market = 0.0, t.markets[t.columns[item, 3]]
    for k in range(market[3], market[4]):
        free += n[t.seekers[k, 0]]
    for c in range(first, end):
        weights[c - first] = w.rates[cells[c, 3]] / max(n[cells[c, 1]], 1)
    household, wives = cells[first, 0], 0
    n[household] -= 1
    while wives < size:
        mass, cell = 0.0, first
        for c in range(first, end):
            mass += weights[c - first] * n[cells[c, 1]]
        if not mass > 0:
            break
        u = uniform(w.rng) * mass
        for c in range(first, end):
            if u > 0 and weights[c - first] * n[cells[c, 1]] > 0:
                cell, u = c, u - weights[c - first] * n[cells[c, 1]]
        n[cells[cell, 1]] -= 1
        household = with_wife(
            t.marriage_keys, t.marriages, w.whole.shape[1], household, cells[cell, 2]
        )
        wives += 1
    n[household] += 1
    w.matings[0] += min(size, free)
    w.matings[1] += (min(size, free) - wives) * (market[1] - market[0] > 1)
