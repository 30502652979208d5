"""What a replicate begins with and notes down, in either kind of time."""

from typing import Any

import numpy as np

from lcgraph.numerics.sampling.distributions import seed
from lcgraph.numerics.sampling.jit import compiled, inlined
from lcgraph.numerics.sampling.tables import Job, Work


@compiled
def begin(w: Work, job: Job, replicate: int, n: Any) -> None:
    """Set the generator, the population and the parameters."""
    seed(w.rng, job.key, job.first + replicate)
    for state in range(len(job.start)):
        n[state] = job.start[state]
    for k in range(job.parameters.shape[1]):
        w.inputs[len(job.start) + k] = job.parameters[replicate, k]
    job.failure[0] = job.first + replicate


@compiled
def change_parameters(w: Work, job: Job, replicate: int, change: int) -> None:
    """Give the parameters that vary their next values."""
    for k in range(len(job.places)):
        w.inputs[len(job.start) + job.places[k]] = job.values[replicate, change, k]


@inlined
def count_groups(groups: Any, n: Any, counts: Any) -> None:
    """Count the individuals of each group whose loss is timed."""
    for g in range(len(groups)):
        total = 0
        for state in range(groups.shape[1]):
            total += groups[g, state] * int(n[state])
        counts[g] = total


@inlined
def note_losses(counts: Any, lost: Any, time: float) -> bool:
    """Time the first loss of each group, and tell whether any has yet to appear.

    Until a group has been present, its entry is negative.
    """
    is_awaited = False
    for g in range(len(lost)):
        if counts[g] == 0:
            if lost[g] > time:
                lost[g] = time
        elif lost[g] < 0:
            lost[g] = np.inf
        is_awaited |= lost[g] < 0
    return is_awaited
