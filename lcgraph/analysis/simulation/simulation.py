"""The entry point to simulations of finite populations."""

import contextlib
import functools
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.forcing import Course, Forcing
from lcgraph.analysis.dynamics.projection import recorded_times
from lcgraph.analysis.environments.environment import Environment
from lcgraph.analysis.environments.weather import Weather
from lcgraph.analysis.observables import observable
from lcgraph.analysis.simulation.batches import BLOCK, Batch, Design, drawn_batch
from lcgraph.analysis.simulation.expectations import expected_batch
from lcgraph.analysis.simulation.runs import LEAST, YIELD, Runs, values_in
from lcgraph.analysis.simulation.tallies import Tally
from lcgraph.compilers.draws.plan import groups_of, harvested_kinds, plan_of
from lcgraph.errors import InputError, listing, located, warn
from lcgraph.expressions.parsing import Rate
from lcgraph.expressions.tree import Expression, finite
from lcgraph.graph.nodes import SEXES
from lcgraph.graph.options import flag, merged, whole_number
from lcgraph.model.model import Model, checked_model, core_of
from lcgraph.model.population import Population, as_population, as_start, as_whole_start
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.native.machine import thread_count
from lcgraph.progress import progress_bar

#: Beyond so many numbers, only summaries of the runs are kept.
MAX_KEPT = 150_000_000
_NUMBERS_IN_A_BATCH = 2_000_000
_Tallies = dict[Expression | str, Tally]


class Simulation:
    """A population of whole individuals, whose births, matings and deaths are left to chance.

    Parameters
    ----------
    noise
        An `Environment` that makes parameters vary at random.
    demographic
        False keeps only the environment: numbers are then their expectations, and not whole.

    Examples
    --------
    >>> import lcgraph as lg
    >>> model = lg.compile(lg.catalog.seasonal_pairs())
    >>> runs = lg.Simulation(model).run({"m2": 1}, until=1, replicates=5, seed=1)
    >>> runs.extinction("sex_lost").probability.tolist()
    [1.0, 1.0]
    """

    def __init__(
        self, model: Model, noise: Environment | None = None, *, demographic: bool = True
    ) -> None:
        self._model, self._noise = checked_model(model), noise
        self._is_demographic = flag("demographic", demographic)
        self._weather = None if noise is None else Weather(noise, model)
        self._model = self._weather.model if self._weather else model
        if demographic:
            plan_of(core_of(self._model))

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Simulation, demographic=self._is_demographic), (
            self._model,
            self._noise,
        )

    @property
    def model(self) -> Model:
        """The model simulated."""
        return self._model

    def run(
        self,
        start: Population,
        until: float | None = None,
        replicates: int | None = None,
        *,
        seed: int | None = None,
        times: Sequence[float] | Array | None = None,
        parameters: pd.DataFrame | Mapping[str, Course] | None = None,
        keep: Sequence[Rate] | None = None,
        max_events: int = 50_000_000,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Runs:
        """Run replicates from one start, by default 1,000.

        Parameters
        ----------
        start, until, times
            As in `Dynamics.project`, with whole individuals; see `Equilibrium.population`.
        seed
            It gives the same runs with any threads or executor, and the same first ones with more
            replicates. Without one, one is drawn and recorded.
        parameters
            A DataFrame with a row of values for each replicate. Or a mapping of parameters to their
            courses through time, as in `Dynamics.project`; in continuous time, ``{time: value}``.
        keep
            Keeps only summaries: extinction, alleles lost, least sizes, and the quantiles and
            moments of the yield, of ``total()``, of each sex and of these expressions. That is also
            all that is kept of more than 150 million numbers.
        max_events
            In continuous time, the most events in one replicate.
        executor, progress
            As in `sweep`. Without an executor the replicates are shared among threads.

        Raises
        ------
        LimitError
            If a population outgrows exact counting, or passes `max_events`.
        """
        model, is_table = self._model, isinstance(parameters, pd.DataFrame)
        core = core_of(model)
        table = _checked_table(model, parameters) if is_table else None
        count = whole_number(
            "replicates",
            replicates if replicates is not None else 1000 if table is None else len(table),
        )
        if table is not None and len(table) != count:
            raise InputError(
                f"the table has {len(table):,} rows; give one for each of {count:,} replicates."
            )
        if executor is not None and not isinstance(executor, Executor):
            raise InputError("executor must be an Executor; for Dask, pass client.get_executor().")
        design = Design(
            model,
            self._weather,
            as_whole_start(core, start)
            if self._is_demographic
            else (as_population if core.is_open else as_start)(core, start),
            recorded_times(model, until, times),
            secrets.randbits(63) if seed is None else whole_number("seed", seed, 0),
            table,
            {} if is_table else merged(parameters, {}),
            whole_number("max_events", max_events),
        )
        Forcing(model, design.courses).check_reach(design.times[-1])
        if table is not None:
            _warn_of_overridden(table.columns, self._noise, None)
        return self._runs(design, count, keep, executor, progress)

    def _runs(
        self,
        design: Design,
        count: int,
        keep: Sequence[Rate] | None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Runs:
        core = core_of(self._model)
        each = len(design.times) * (len(core.states) + len(harvested_kinds(core)) + 1)
        named = [keep] if isinstance(keep, str | Expression) else keep or ()
        wanted = [
            observable(core, q)
            for q in ("total()", *(f"total({sex})" for sex in SEXES), *named)
            if q != YIELD
        ]
        kept = None if keep is None and each * count <= MAX_KEPT else list(dict.fromkeys(wanted))
        each += len(design.changes()) * len(core.graph.parameters)
        if not self._is_demographic and core.discrete:
            each += int(design.times[-1]) * len(core.states)
        size = BLOCK * max(
            1,
            min(_NUMBERS_IN_A_BATCH * (1 if executor is None else 8) // each, count // 16) // BLOCK,
        )
        work = functools.partial(
            _batch, drawn_batch if self._is_demographic else expected_batch, design, kept
        )
        batches, tallies = [], {}  # type: ignore[var-annotated]
        with progress_bar(count, "run", progress) as bar:
            for batch, more in _results(work, count, size, executor):
                batches.append(batch)
                for key, tally in more.items():
                    tallies[key].add(tally) if key in tallies else tallies.setdefault(key, tally)
                bar.update(len(batch.lost))
        paths, least, taken, lost, matings = map(np.concatenate, zip(*batches, strict=True))
        if (share := matings[1::2].sum() / max(matings[::2].sum(), 1)) > 0.01:
            warn(
                f"{share:.0%} of the females that were to mate found no harem, since one forms "
                "only "
                "from wives of the same stage and levels. Give adult females fewer of those, or "
                "use births from a pair of stages with harem=."
            )
        lost[:, _lost_at_once(design)] = 0
        fewest = least[:, -1].astype(np.result_type(least, np.int64))
        if kept is not None:
            return Runs(design, self._is_demographic, lost, fewest, None, None, None, tallies)
        return Runs(design, self._is_demographic, lost, fewest, paths, least, taken, tallies)

    def __repr__(self) -> str:
        return f"<Simulation of {self._model.name!r}>"


def _warn_of_overridden(
    varied: Iterable[str], noise: Environment | None, design: Design | None
) -> None:
    taken = noise._overridden if noise else set()
    if design:
        courses = design.courses.items()
        taken |= {name for name, own in courses if not hasattr(own, "items") or 0 in dict(own)}  # type: ignore[arg-type]
        taken |= set(() if design.table is None else design.table.columns)
    if idle := [name for name in varied if name in taken]:
        warn(f"the runs set {listing(idle)} themselves, so the values given here have no effect.")


def _lost_at_once(design: Design) -> Mask:
    """Mark the groups that the start lacks, and that neither immigrants nor mutants can bring."""
    core, genome = core_of(design.model), core_of(design.model).graph.genome
    mutants = {to for locus in genome.loci for _, to, _ in locus.mutation} if genome else set()
    may_come = np.array([False] * 3 + [a in mutants for a in (genome.alleles if genome else ())])
    return np.asarray((design.start @ groups_of(core) == 0) & ~(may_come | core.is_open))


class Variants:
    """Makes a simulation, or its runs with the same seed, for other values of the parameters."""

    def __init__(self, source: Simulation | Runs, varied: Iterable[str]) -> None:
        self._runs: tuple[Design, int, list[Expression] | None] | None = None
        self._last: tuple[object, Any] = None, None
        self._is_demographic = source._is_demographic
        if isinstance(source, Simulation):
            self._noise = source._noise
            _warn_of_overridden(varied, self._noise, None)
            return
        self._noise = source._design.weather.environment if source._design.weather else None
        _warn_of_overridden(varied, self._noise, source._design)
        kept = [q for q in source._tallies if isinstance(q, Expression)]
        self._runs = source._design, source.replicates, kept or None

    def output(self, function: Any) -> Callable[[Model], Any]:
        """Turn a function of the source into one of its model."""
        output: Any = functools.partial(self._apply, function)
        output.is_costly = True  # so that a sweep takes its points one at a time
        return output  # type: ignore[no-any-return]

    def _apply(self, function: Callable[[Any], Any], model: Model) -> Any:
        key, made = self._last
        if key != dict(model.parameters):  # several outputs share the runs of a point
            made = Simulation(model, self._noise, demographic=self._is_demographic)
            if self._runs:
                design, count, keep = self._runs
                design = design._replace(model=made.model, weather=made._weather)
                made = made._runs(design, count, keep, progress=False)
            self._last = dict(model.parameters), made
        return function(made)


def _checked_table(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    core, p = core_of(model), np.tile(list(model.parameters.values()), (len(table), 1))
    with located("parameters"):
        if table.columns.has_duplicates:
            raise InputError("a parameter has two columns.")
        for name, column in table.items():
            is_plain = column.dtype.kind in "if" and np.isfinite(column).all()
            p[:, core.place_of(name)] = (
                column if is_plain else [finite(v, f"a value of {name!r}") for v in column]
            )
        for row in np.flatnonzero(~core.parameter_check.holds(p))[:1]:
            core.parameter_check(p[row], when=f" in replicate {row}")
    return table.astype(float)


def _batch(
    make: Callable[..., Batch],
    design: Design,
    kept: list[Expression] | None,
    first: int,
    count: int,
    stop: Indices | None = None,
) -> tuple[Batch, _Tallies]:
    """Run some replicates; if only some quantities are `kept`, tally those and drop the paths."""
    batch = make(design, first, count, stop)
    if kept is None or not count:
        return batch, {}
    tallies: _Tallies = {q: Tally(values_in(design, q, batch.paths, first), True) for q in kept}
    tallies |= {LEAST: Tally(batch.least, True), YIELD: Tally(batch.taken.sum(axis=2), True)}
    nothing = np.zeros(0)
    return batch._replace(paths=nothing, least=batch.least[:, -1:].copy(), taken=nothing), tallies


def _results(
    work: Callable[..., Any], count: int, size: int, executor: Executor | None
) -> Iterator[Any]:
    """Yield the result of each batch in turn, with a bounded number under way."""
    stop, running = np.zeros(1, dtype=np.intp), deque[Future[Any]]()
    with contextlib.ExitStack() as cleanup:
        if executor is None:
            work(0, 0)  # compiles here, where it can be interrupted
            pool, most = (
                cleanup.enter_context(ThreadPoolExecutor(thread_count())),
                2 * thread_count(),
            )
        else:
            pool, most = executor, 256  # type: ignore[assignment]
        cleanup.callback(stop.fill, 1)
        cleanup.callback(lambda: [future.cancel() for future in running])
        for first in range(0, count, size):
            running.append(
                pool.submit(
                    work, first, min(size, count - first), stop if executor is None else None
                )
            )
            if len(running) >= most:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
