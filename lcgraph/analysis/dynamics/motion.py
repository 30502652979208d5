"""Move a population forward, in either kind of time, and stop where the model has no meaning."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NoReturn

import casadi as ca
import numpy as np

from lcgraph.analysis.dynamics.forcing import Forcing
from lcgraph.analysis.harvest import framed
from lcgraph.errors import ConvergenceError, InputError, warn
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array, Kernel, Mask
from lcgraph.numerics.evaluation.law import LOG_SIZE_LIMIT
from lcgraph.numerics.evaluation.system import System, joined
from lcgraph.numerics.stepping.dips import Dips, Underflows
from lcgraph.numerics.stepping.explicit import Explicit
from lcgraph.numerics.stepping.integration import (
    OutOfSteps,
    Watcher,
    finest_for,
    integrate,
    resolution_for,
    resolved,
)
from lcgraph.numerics.stepping.iteration import first_invalid

_NUMBERS_AT_ONCE = 2**19
_MOST_EXPLICIT = 150
_FINE_STEPS = 100_000
_LOST = (
    "a state became too rare to follow and could then have grown again, so its later numbers are "
    "not reliable. A real population would have lost it."
)


def population_at(model: Model, x: Array) -> Array:
    """Return a population with the rates of x; its size is 1 where only frequencies matter."""
    return joined(x) if model.dependence == "density" else np.maximum(x[..., :-1], 0)


def in_each_phase(core: Core, x: Array, p: Array) -> list[Array]:
    """Return what enters each phase from each row of x, in the units of its `framed` size."""

    def make() -> Kernel:
        law = core.law
        at, values = law.symbols.sym("x", law.size + 1), law.symbols.sym("p", p.shape[-1])
        step = law.through_phases(at[:-1], law.scale(at[-1]), values, clip=True)
        return Kernel([at, values], step.vectors[:-1])

    rows = np.broadcast_to(p, (len(x), p.shape[-1]))
    return core.derived("each phase", make)(framed(core, x), rows)


def entering(core: Core, x: Array, p: Array, place: int) -> Array:
    """Take each row of x from the census to the start of a phase."""
    if not place:
        return x
    y = in_each_phase(core, x, p)[place]
    total = y.sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        size = framed(core, x)[:, -1:] + np.log(total)
    return np.hstack([y / np.where(total > 0, total, 1), size])


def states_at(
    model: Model,
    x: Array,
    times: np.ndarray,
    forcing: Forcing | None = None,
    start_time: float = 0,
    *,
    goes_on: bool = False,
) -> Array:
    """Start from x, and return the state at each of the increasing times.

    If a state that was too rare to resolve could come back, or the last state `goes_on` to start
    another run, the run is repeated at the finest resolution.
    """
    forcing = forcing or Forcing(model)
    if model.time == "discrete":
        return _iterated(model, x, times.astype(int, copy=False), forcing, int(start_time))
    core = core_of(model)
    if not core.is_open:
        return _resolved_path(model, core.system, x, times, forcing, start_time, goes_on)
    both = np.array([np.insert(x, -1, 0), np.append(np.zeros(len(x) - 1), [1, 0])])
    system = core.system_with_source
    return _without_source(
        _resolved_path(model, system, together(both), times, forcing, start_time, goes_on)
    )


def together(x: Array) -> Array:
    """Add up the populations in the rows of x, which are not all empty, without overflow."""
    size = np.logaddexp.reduce(x[:, -1])
    return np.asarray(np.append(np.exp(x[:, -1] - size) @ x[:, :-1], size))


def _without_source(x: Array) -> Array:
    total = np.maximum(x[..., :-2].sum(axis=-1, keepdims=True), 0)
    with np.errstate(divide="ignore"):
        size = x[..., -1:] + np.log(total)
    return np.asarray(np.append(x[..., :-2] / np.where(total > 0, total, np.inf), size, axis=-1))


def _resolved_path(
    model: Model,
    system: System,
    x: Array,
    times: np.ndarray,
    forcing: Forcing,
    start_time: float,
    goes_on: bool,
) -> Array:
    run = functools.partial(_integrated, model, x, times, forcing, start_time)
    dips = Dips(system, resolution_for(system, x), start_time)
    fine = Dips(system, finest_for(system), start_time)
    try:
        path = run(dips)
    except OutOfSteps:
        if not dips.has_resurgence or dips.resolution == fine.resolution:
            raise
        path, dips = run(fine), fine
    if dips.resolution > fine.resolution and (dips.has_resurgence or (goes_on and dips.has_rare)):
        with contextlib.suppress(ConvergenceError):
            path, dips = run(fine, _FINE_STEPS), fine
    if dips.has_resurgence:
        warn(_LOST)
    return path


def _integrated(
    model: Model,
    x: Array,
    times: np.ndarray,
    forcing: Forcing,
    start_time: float,
    dips: Dips,
    max_steps: int = 1_000_000,
) -> Array:
    system, resolution = dips.system, dips.resolution
    watch = _watcher(model, dips, rates=True)
    longest = (times[-1] - start_time) / 200 if forcing.is_smooth else np.inf
    stops = forcing.stops(start_time, times)
    found = _explicitly(model, x, times, forcing, start_time, stops, dips, longest)
    if found:
        return resolved(np.array(found), resolution)
    dips.reset(start_time)
    for end in stops:
        if x[-1] == -np.inf:
            found += [x] * (len(times) - len(found))
            break
        wanted = times[len(found) : np.searchsorted(times, end, "right")]
        dips.restart()
        *states, x = integrate(
            system,
            np.append(np.abs(x[:-1]), x[-1]),
            forcing.between(start_time, end),
            [*wanted, end],
            watch,
            resolution,
            start_time=start_time,
            longest_step=longest or np.inf,
            max_steps=max_steps,
        )
        found += states
        start_time = end
    return resolved(np.array(found), resolution)


def _explicitly(
    model: Model,
    x: Array,
    times: np.ndarray,
    forcing: Forcing,
    now: float,
    stops: Array,
    dips: Dips,
    longest: float,
) -> list[Array]:
    """Return the states at the times by an explicit method; none if it fails before the end."""
    core, system, found = core_of(model), dips.system, []
    if system.size > _MOST_EXPLICIT or system.law.symbols is not ca.SX or system.law.has_catch:
        return []
    if stops[-1] == now or len(times) * system.size > _NUMBERS_AT_ONCE:  # it steps to each time
        return []
    formulas, callables = forcing.formulas, forcing.callables
    key = "explicit", system, *formulas.items(), *callables
    method = core.derived(key, lambda: Explicit(system, formulas, list(callables)))
    spans, watch = forcing.spans(now, stops, times), _watcher(model, dips, rates=True)
    watch(now, x, spans[0].p)
    found += [x] * int(times[0] == now)
    starts, ends = np.append(now, stops), np.array([(span.first, span.last) for span in spans]).T
    steps = method.run(x, now, spans, list(callables.values()), dips.resolution, longest)
    for count, (when, path, owners) in enumerate(steps):
        if (
            not len(when)
            or path[:, :-1].min() < -1e-13
            or count > 200 + 20 * len(stops) + len(times)
        ):
            return []
        p = forcing.at(np.clip(when, *ends[:, owners]), starts[owners])
        # Only the steps at which there is something to see are watched.
        at = population_at(model, _without_source(path) if system.law.has_source else path)
        is_notable = dips.are_rare(path)
        if core.law.limits.size:
            is_notable |= ~core.population_check.holds(at, p)
        is_notable = np.convolve(is_notable, [1, 1, 1])[1:-1] > 0
        is_notable[[0, -1]] = True
        for i in np.flatnonzero(is_notable).tolist():
            if owners[i] != owners[i - 1]:
                dips.restart()
            watch(when[i], path[i], p[i])
        found += list(path[np.isin(when, times)])
    return found if len(found) == len(times) else []


def _iterated(model: Model, x: Array, times: np.ndarray, forcing: Forcing, now: int) -> Array:
    found = np.empty((len(times), len(x)))
    underflows = Underflows(core_of(model).stepper, len(x) - 1)
    while True:
        fits = max(1, _NUMBERS_AT_ONCE // (len(x) + len(values_of(model))))
        steps = min(times[-1] - now, max(32, 2 ** fits.bit_length()))
        p = forcing.for_steps(now, steps)
        first, last = np.searchsorted(times, [now, now + steps + 1])
        is_whole = last - first == steps + 1
        path = found[first:last] if is_whole else np.empty((steps + 1, len(x)))
        path[0] = x
        core_of(model).stepper.follow(path, p)
        if (bad := first_invalid(path)) is not None:
            refuse_step(
                model, path[bad - 1], p if p.ndim == 1 else p[bad - 1], f" at step {now + bad - 1}"
            )
        if not is_whole:
            found[first:last] = path[times[first:last] - now]
        x, now = path[-1], now + steps
        underflows(path, p)
        if now == times[-1]:
            if underflows.has_resurgence:
                warn(_LOST)
            return found


def refuse_step(model: Model, x: Array, p: Array, when: str) -> NoReturn:
    """Raise the reason why a step cannot be taken from x."""
    core_of(model).population_check(population_at(model, x), p, when=when)
    raise ConvergenceError(f"the population becomes infinite or undefined{when}.")


def milestones(model: Model, x: Array, *, check_rates: bool, free_size: bool) -> Iterator[Array]:
    """Yield the trajectory of x at ever longer times, while that is cheap."""
    core, p = core_of(model), values_of(model)
    if core.discrete:
        now, longest = 0, 300 if core.has_flows else 10**6 / len(x)
        for time in (4**k for k in range(2, 10) if 4 ** (k - 1) < max(longest, len(x))):
            (later,) = states_at(model, x, np.array([time]), start_time=now)
            x, now = (
                later if free_size or later[-1] == -np.inf else np.append(later[:-1], x[-1]),
                time,
            )
            yield x
        return
    pace = core.system.pace(x, p)
    times = 3.0 ** np.arange(2, 30) / (pace if 0 < pace < np.inf else 1.0)
    for resolution in dict.fromkeys([resolution_for(core.system, x), finest_for(core.system)]):
        dips = Dips(core.system, resolution)
        watch = _watcher(model, dips, rates=check_rates)
        with contextlib.suppress(OutOfSteps):
            for state in integrate(
                core.system,
                x,
                lambda _: p,
                times,
                watch,
                resolution,
                free_size=free_size,
                max_steps=20_000,
            ):
                if dips.has_resurgence and resolution > finest_for(core.system):
                    break
                yield resolved(state, resolution)
        if not dips.has_resurgence:
            return


def _watcher(model: Model, dips: Dips, *, rates: bool) -> Watcher:
    """Make a check for negative numbers and, with `rates`, for rates outside their bounds."""
    core = core_of(model)
    rates = rates and core.law.limits.size > 0

    def watch(time: float, x: Array, p: Array) -> None:
        dips(time, x, p)
        lowest = int(np.argmin(x[:-1]))
        if x[lowest] < -1e-9:
            if dips.has_resurgence and dips.resolution > finest_for(core.system):
                raise OutOfSteps("an error in a rare state has grown.")
            raise InputError(
                f"the number in {core.labels[lowest]!r} falls below zero at time {time:.6g}: more "
                "are taken from it than it holds. Use a mating function that vanishes with either "
                "sex, such as HarmonicMean() or Minimum(), and rates that stay finite: write a "
                "constant catch as harvest(quota=)."
            )
        if rates:
            x = _without_source(x) if dips.system.law.has_source else x
            core.population_check(population_at(model, x), p, when=f" at time {time:.6g}")

    return watch


def size_limit_holds(model: Model, x: Array, p: Array) -> Mask:
    """Tell whether the rates have stopped changing at the sizes beyond which they are held."""
    nearer = x.copy()
    nearer[:, -1] = np.sign(x[:, -1]) * LOG_SIZE_LIMIT / 2
    here, there = (core_of(model).system.change(at, p) for at in (x, nearer))
    return np.asarray(np.isclose(here, there, rtol=1e-10, atol=1e-12).all(axis=1))


def check_size_limit(model: Model, x: Array) -> None:
    """Insist on `size_limit_holds`, where it applies."""
    applies = model.dependence == "density" and LOG_SIZE_LIMIT <= abs(x[-1]) < np.inf
    if applies and not size_limit_holds(model, x[None], values_of(model)[None])[0]:
        size = "1e100" if x[-1] > 0 else "1e-100"
        raise ConvergenceError(f"the rates still change with density at a population of {size}.")
