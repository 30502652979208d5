"""Run replicates in discrete time, phase by phase."""

from lcgraph.numerics.sampling.distributions import rounded
from lcgraph.numerics.sampling.fates import give_birth, meet_fates, remove, share_out
from lcgraph.numerics.sampling.jit import compiled, evaluate
from lcgraph.numerics.sampling.matings import mate
from lcgraph.numerics.sampling.records import begin, change_parameters, count_groups, note_losses
from lcgraph.numerics.sampling.tables import MOST_COUNTED, Job, Status, Tables, Work


@compiled
def run_steps(t: Tables, w: Work, job: Job) -> int:
    """Run every replicate of a job, and return the `Status`."""
    size, counts = len(job.start), w.whole[12]
    n, after = w.whole[10, :size], w.whole[11, :size]
    for replicate in range(len(job.paths)):
        begin(w, job, replicate, n)
        row, change, least = 0, 0, MOST_COUNTED
        for step in range(int(job.times[-1]) + 1):
            count_groups(t.groups, n, counts)
            note_losses(counts, job.lost[replicate], step)
            job.failure[1] = step
            if counts[0] >= MOST_COUNTED or job.stop[0]:
                return int(Status.STOPPED.value if job.stop[0] else Status.TOO_MANY.value)
            if job.lost[replicate, 0] >= 0:
                least = min(least, counts[0])
            if step == job.times[row]:
                for state in range(size):
                    job.paths[replicate, row, state] = n[state]
                job.least[replicate, row] = least
                row += 1
            if row == len(job.times):
                break
            if counts[0] == 0 and not len(t.arrivals):
                for later in range(row, len(job.times)):
                    job.least[replicate, later] = least
                break
            is_new = step == 0
            if change < len(job.changes) and job.changes[change] == step:
                change_parameters(w, job, replicate, change)
                change, is_new = change + 1, True
            # What is taken before the first time recorded goes to the spare last row.
            taken = job.taken[replicate, row - 1]
            for k in range(len(t.phases)):
                phase = t.phases[k]
                if is_new or phase[2]:
                    for state in range(size):
                        w.inputs[state] = n[state]
                    evaluate(job.addresses[k], w.inputs, w.rates, phase[0])
                    if w.rates[phase[1] - 1] != 1:
                        job.failure[2] = k
                        return int(Status.BAD_RATE.value)
                for market in range(phase[3], phase[4]):
                    mate(t, w, market, n)
                for state in range(size):
                    after[state] = n[state] * (phase[11] < 0)
                if phase[6] > phase[5] and not give_birth(t, w, phase[5], phase[6], n, after):
                    return int(Status.TOO_MANY.value)
                if phase[11] >= 0:
                    remove(t, w, phase[7], phase[8], n, taken)
                    meet_fates(t, w, phase[11], n, after)
                for a in range(phase[9], phase[10]):
                    first, end = t.arrivals[a]
                    number = 0.0
                    for y in range(first, end):
                        number += w.rates[t.young[y, 1]]
                    if not number < MOST_COUNTED:
                        return int(Status.TOO_MANY.value)
                    share_out(
                        w.rng, w.rates, t.young, first, end, rounded(w.rng, number), number, after
                    )
                n, after = after, n
    return int(Status.DONE.value)
