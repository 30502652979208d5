"""Run some replicates of a simulation, with the same results in any batch, thread or process."""

import ctypes
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.forcing import Course, Forcing
from lcgraph.analysis.environments.weather import Weather, checked_rows
from lcgraph.compilers.draws.plan import Plan, plan_of
from lcgraph.errors import ConvergenceError, InputError, LimitError, UndefinedError, listing
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array, Indices
from lcgraph.numerics.sampling.tables import MOST_COUNTED, Job, Status, Work
from lcgraph.progress import notice

#: Replicates whose environments are drawn together. A batch begins at a multiple of it.
BLOCK = 64


class Design(NamedTuple):
    """All that decides the runs of a simulation."""

    model: Model
    weather: Weather | None
    start: Array
    times: np.ndarray
    seed: int
    #: Parameters by replicate, and through time.
    table: pd.DataFrame | None
    courses: Mapping[str, Course]
    max_events: int

    @property
    def varying(self) -> list[str]:
        """The parameters that change with time."""
        return list(dict.fromkeys([*self.courses, *(self.weather.names if self.weather else ())]))

    def changes(self) -> Array:
        """Return the times at which they change."""
        end, is_discrete = self.times[-1], self.model.time == "discrete"
        if is_discrete or not self.varying:
            return np.arange(float(end) * bool(self.varying))
        forcing = Forcing(self.model, self.courses)
        if forcing.is_smooth:
            raise InputError(
                "events are drawn exactly only between changes of the parameters. In continuous "
                "time give a course as a mapping {time: new value}."
            )
        draws = np.arange(0, end, self.weather.interval) if self.weather else np.zeros(0)
        return np.union1d([0, *draws], forcing.stops(0, self.times)[:-1])

    def base(self, first: int, count: int) -> Array:
        """Return the parameters of some replicates, before any change with time."""
        result = np.tile(values_of(self.model), (count, 1))
        for name, column in () if self.table is None else self.table.items():
            result[:, core_of(self.model).place_of(name)] = column.to_numpy()[first : first + count]
        return result

    def parameters(self, first: int, count: int) -> tuple[Array, Array]:
        """Return their `base`, and all their parameters at each of the `changes`."""
        model, changes, base = self.model, self.changes(), self.base(first, count)
        names = () if self.table is None else self.table.columns
        own = {name: base[:, [core_of(model).place_of(name)]] for name in names}
        if not self.varying or not count:
            return base, np.empty((count, len(changes), base.shape[1]))
        if self.courses:
            forcing = Forcing(model, self.courses)
            forced = (
                forcing.for_steps(0, len(changes))
                if model.time == "discrete"
                else forcing.at(changes)
            )
            own = {name: forced[None, :, core_of(model).place_of(name)] for name in self.courses}
        if not self.weather:
            return base, checked_rows(model, own, (count, len(changes)))
        blocks = []
        which = np.floor(changes / self.weather.interval + 1e-9).astype(np.intp)
        for low in range(0, count, BLOCK):
            size = min(BLOCK, count - low)
            values = {n: v if self.courses else v[low : low + size] for n, v in own.items()}
            seed = np.random.SeedSequence(self.seed, spawn_key=(1, (first + low) // BLOCK))
            drawn = self.weather.draw(seed, dict(model.parameters) | values, size, which)
            blocks.append(checked_rows(model, drawn, (size, len(changes))))
        return base, np.concatenate(blocks)


class Batch(NamedTuple):
    """The results of some replicates; see `Job`."""

    paths: np.ndarray
    least: np.ndarray
    taken: np.ndarray
    lost: Array
    #: See `Work.matings`.
    matings: Array


def _loop(plan: Plan, is_discrete: bool) -> Any:
    try:
        from numba.core import event

        from lcgraph.numerics.sampling.events import run_events
        from lcgraph.numerics.sampling.steps import run_steps
    except ImportError as error:
        raise UndefinedError(
            f"a simulation needs Numba, which cannot be imported: {error}."
        ) from None

    class Notice(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            notice("compiling the simulation's loops; they are kept on disk for the next time")

        def on_end(self, _: object) -> None:
            pass

    loop: Any = run_steps if is_discrete else run_events

    def run(work: Work, job: Job) -> Status:
        if loop.signatures:
            return Status(loop(plan.tables, work, job))
        with event.install_listener("numba:compile", Notice()):
            return Status(loop(plan.tables, work, job))

    return run


def drawn_batch(design: Design, first: int, count: int, stop: Indices | None = None) -> Batch:
    """Draw whole individuals."""
    core = core_of(design.model)
    plan, size = plan_of(core), len(core.states)
    tables, times, changes = plan.tables, design.times.astype(float), design.changes()
    places = np.array(list(map(core.place_of, design.varying)), dtype=np.intp)
    base, values = design.parameters(first, count)
    values, year = values[..., places], 1.0
    if core.has_flows:  # each season is a stretch in which one process is switched on
        ends = np.cumsum([0, *(phase.length or 0 for phase in core.phases)])
        year, steps = ends[-1], np.arange(times[-1])
        flags = [[phase.process == name for name in "UBT"] for phase in core.phases]
        switches = np.tile(flags, (count, len(steps), 1))
        varying = values.repeat(3, axis=1) if len(places) else switches[..., :0]
        values, places = (
            np.concatenate([varying, switches], axis=2),
            np.append(places, base.shape[1] + np.arange(3)),
        )
        base, times, changes = (
            np.pad(base, ((0, 0), (0, 3))),
            times * year,
            (steps[:, None] * year + ends[:-1]).ravel(),
        )
    work = Work(
        rng=np.zeros(4, dtype=np.uint64),
        inputs=np.ones(size + base.shape[1] + 1),
        rates=np.zeros(tables.phases[-1, 1]),
        whole=np.zeros((13, plan.width), dtype=np.intp),
        real=np.zeros((4, max(plan.width, len(tables.events)))),
        matings=np.zeros(2),
    )
    job = Job(
        addresses=np.array([ctypes.cast(k.native, ctypes.c_void_p).value for k in plan.kernels]),
        key=np.random.SeedSequence(design.seed, spawn_key=(0,)).generate_state(4, np.uint64),
        first=first,
        start=design.start.astype(np.intp),
        times=times,
        parameters=base,
        changes=changes,
        places=places,
        values=np.ascontiguousarray(values, dtype=float),
        most_events=design.max_events,
        stop=np.zeros(1, dtype=np.intp) if stop is None else stop,
        paths=np.zeros((count, len(times), size), dtype=np.intp),
        least=np.zeros((count, len(times)), dtype=np.intp),
        taken=np.zeros((count, len(times), len(plan.harvested)), dtype=np.intp),
        lost=np.full((count, len(tables.groups)), -1.0),
        failure=np.zeros(3),
    )
    status = _loop(plan, core.graph.time == "discrete")(work, job)
    if status not in (Status.DONE, Status.STOPPED):
        _refuse(design, plan, status, work, job.failure / [1, year, 1])
    lost = np.where(job.lost < 0, np.inf, np.ceil(job.lost / year) if core.has_flows else job.lost)
    least = np.where(job.least == MOST_COUNTED, -1, job.least)
    paths, least, taken = map(_narrow, (job.paths, least, job.taken[:, :-1]))
    return Batch(paths, least, taken, lost, work.matings)


def _narrow(counts: Indices) -> np.ndarray:
    """Store counts in as few bytes as hold them."""
    return counts.astype(np.min_scalar_type(-1 - max(int(counts.max(initial=0)), 0)))


def _refuse(design: Design, plan: Plan, status: Status, work: Work, failure: Array) -> None:
    replicate, time, phase = failure
    when = f" at time {time:.6g} of replicate {replicate:.0f}"
    if status == Status.TOO_MANY:
        raise LimitError(
            f"the population passes 2**53{when}, beyond which it cannot be counted exactly. Give "
            "it a ceiling or crowding, stop sooner, or use demographic=False."
        )
    if status == Status.RUNAWAY:
        raise LimitError(
            f"the limit of max_events={design.max_events:,} in a replicate is reached{when}. If "
            "the "
            "population grows without bound, give it crowding or stop sooner; else raise the limit."
        )
    n, p = np.split(work.inputs[:-1], [len(design.start)])
    plan.rates[int(phase)].check()(n, p, when=when)
    present = [label for label, number in zip(design.model.states, n, strict=True) if number]
    raise ConvergenceError(f"a rate is infinite or undefined{when}, with only {listing(present)}.")
