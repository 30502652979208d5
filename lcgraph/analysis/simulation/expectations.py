"""Run replicates in which only the environment is random."""

import numpy as np

from lcgraph.analysis.dynamics.forcing import Forcing
from lcgraph.analysis.dynamics.motion import states_at
from lcgraph.analysis.harvest import framed, symbolic_catch
from lcgraph.analysis.simulation.batches import Batch, Design
from lcgraph.compilers.draws.plan import groups_of, harvested_kinds
from lcgraph.errors import LimitError
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model, core_of
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel
from lcgraph.numerics.evaluation.system import split
from lcgraph.numerics.stepping.iteration import first_invalid


def expected_batch(design: Design, first: int, count: int, stop: Indices | None = None) -> Batch:
    """Project the expected numbers in each replicate's environment."""
    core, changes = core_of(design.model), design.changes()
    times = (
        np.arange(design.times[-1] + 1)
        if core.discrete
        else np.union1d(design.times, [0, *changes])
    )
    start = split(design.start) if design.start.any() else np.append(design.start, -np.inf)
    base, values = design.parameters(first, count)
    x = np.zeros((count, len(times), len(start)))
    for k in range(count):
        if stop is None or not stop[0]:
            x[k] = _path(design, start, times, base[k], values[k])
    if x[..., -1].max(initial=0) > 700:
        raise LimitError("the numbers pass 1e304; see StochasticGrowth for the long run.")
    n = x[..., :-1] * np.exp(x[..., -1:])
    counts, rows = n @ groups_of(core), np.searchsorted(times, design.times)
    is_founded = np.logical_or.accumulate(counts > 0, axis=1)
    is_lost = is_founded & (counts == 0)
    lost = np.where(is_lost.any(axis=1), times[is_lost.argmax(axis=1)], np.inf)
    least = np.minimum.accumulate(np.where(is_founded[..., 0], counts[..., 0], np.inf), axis=1)
    taken = np.zeros((count, len(rows) - 1, 0))
    if core.graph.time == "discrete" and len(harvested_kinds(core)):
        p = values if design.varying else np.repeat(base[:, None], len(times) - 1, axis=1)
        steps = _yields(core, x[:, :-1], p)
        taken = np.add.reduceat(steps, rows[:-1], axis=1) if len(rows) > 1 else steps[:, :0]
    least = np.where(least == np.inf, -1, least)[:, rows]
    return Batch(n[:, rows], least, taken, lost, np.zeros(2))


def _path(design: Design, start: Array, times: Array, base: Array, values: Array) -> Array:
    core = core_of(design.model)
    if core.discrete:
        path = core.stepper.run(start, values if design.varying else base, len(times) - 1)
        if first_invalid(path) is None:
            return path
    model, changes = Model(core, base), design.changes().tolist()
    courses = {
        n: dict(zip(changes, values[:, core.place_of(n)].tolist(), strict=True))
        for n in design.varying
    }
    return states_at(model, start, times, Forcing(model, courses))


def _yields(core: Core, x: Array, p: Array) -> Array:
    """Return the harvest of each kind, by replicate and step."""

    def make() -> Kernel:
        symbols = core.law.symbols.sym("x", x.shape[-1]), core.law.symbols.sym("p", p.shape[-1])
        columns = np.full(len(core.kinds), -1)
        columns[kinds] = np.arange(len(kinds))
        return Kernel(symbols, [symbolic_catch(core, *symbols, columns)[: len(kinds)]])

    kinds, rows = harvested_kinds(core), framed(core, x.reshape(-1, x.shape[-1]))
    (taken,) = core.derived("catch by kind", make)(rows, p.reshape(len(rows), p.shape[-1]))
    return np.asarray(np.nan_to_num(taken) * np.exp(rows[:, -1:])).reshape(*x.shape[:2], len(kinds))
