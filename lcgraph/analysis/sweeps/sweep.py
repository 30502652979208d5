"""The entry point to sweeps."""

from __future__ import annotations

import inspect
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.choice import suits_a_batch
from lcgraph.analysis.dynamics.layout import has_one_structure
from lcgraph.analysis.simulation.runs import Runs
from lcgraph.analysis.simulation.simulation import Simulation, Variants
from lcgraph.analysis.sweeps.execution import Task, check_outputs_reach, run_tasks, this_process
from lcgraph.analysis.sweeps.notices import Notices
from lcgraph.analysis.sweeps.outputs import (
    Column,
    Output,
    check_outputs,
    describe,
    gather,
    read_outputs,
)
from lcgraph.analysis.sweeps.points import Points, read_points
from lcgraph.compilers.pipeline import compile
from lcgraph.errors import InputError, listing
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.evaluation.kernel import Indices
from lcgraph.progress import progress_bar

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    model: Model | Simulation | Runs | Callable[..., LifeCycle | Model],
    values: Mapping[str, Any] | pd.DataFrame | Sequence[Mapping[str, Any]],
    outputs: Output | Sequence[Output] | Mapping[str, Output] = ("growth_rate",),
    *,
    executor: Executor | None = None,
    start: Population | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compute outputs over a grid or a table of parameters.

    A point that fails gives NaN, and the reason in the variable ``status``, which is otherwise
    ``"ok"``. The points' warnings are given at the end, each kind once, from any executor.

    Parameters
    ----------
    model
        A model; or a function that builds a life cycle or a model. The swept names that are
        arguments of the function go to it, and the rest are parameters. Or a `Simulation`, or its
        `Runs` to repeat with the same seed; the outputs are then functions of one of those.
    values
        ``{name: values}`` for a grid with a dimension for each list; or a DataFrame, or a list of
        mappings, with a point for each row.
    outputs
        Any of ``"growth_rate"``, ``"structure"``, ``"abundance"``, ``"sex_ratio"``, ``"stable"``
        (1 or 0), ``"outcome"``, ``"damping_ratio"``, ``"reproductive_value"`` and
        ``"harvest_yield"``, as in `Equilibrium`; ``"attractors"``, the number of living ones; an
        expression of the equilibrium; or a function of the model that returns a number, a word, a
        mapping, a pandas object or singular strategies. Give a mapping to name them.
    executor
        Any `concurrent.futures.Executor`, to share out the work.
    start
        As in `Dynamics.equilibrium`. Each point then needs its own trajectory, which is slower.
    progress
        Whether to show a bar; by default, for a long run in a terminal or a notebook.

    Examples
    --------
    >>> import lcgraph as lg
    >>> result = lg.sweep(lg.catalog.harems, {"h": [1, 3], "E": [0, 0.5, 1]})
    >>> round(float(result.growth_rate.sel(h=1, E=0)), 9)
    0.331181682
    """
    points, wanted = read_points(values), read_outputs(outputs)
    if isinstance(model, Simulation | Runs):
        if start is not None or not all(map(callable, wanted.values())):
            raise InputError(
                "the outputs of a simulation are functions of it, as in outputs={'risk': lambda "
                "runs: runs.extinction('nobody').probability}; its start is given to run()."
            )
        source = Variants(model, points.settings)
        model, wanted = model.model, {n: source.output(f) for n, f in wanted.items()}
    names = Counter([*wanted, *{*points.settings, *points.dimensions}, "status"])
    if clashes := [name for name, times in names.items() if times > 1]:
        raise InputError(f"{listing(clashes)} would name two things; use outputs={{name: ...}}.")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError("executor must be an Executor; for Dask, pass client.get_executor().")
    check_outputs_reach(wanted, executor)
    status = np.full(points.count, "ok", dtype=object)
    parts: dict[str, list[tuple[Indices, Column]]] = {name: [] for name in wanted}
    notices = Notices()
    with progress_bar(points.count, "point", progress) as bar:
        for done, chunk in run_tasks(_tasks(model, points, wanted, start, status), executor):
            for name, column in chunk.columns.items():
                parts[name].append((done, column))
            for i, problem in chunk.problems.items():
                status[done[i]] = problem
            for i, heard in chunk.notices.items():
                notices.add(int(done[i]), heard)
            bar.update(len(done))
    notices.give(points.described)
    return _dataset(points, parts, status)


def _tasks(
    source: Model | Callable[..., LifeCycle | Model],
    points: Points,
    outputs: Mapping[str, Output],
    start: Population | None,
    status: np.ndarray,
) -> Iterator[Task]:
    """Cut the points into tasks, noting in `status` those whose model cannot be built."""
    structural = []
    if callable(source):
        structural = [
            name for name in points.settings if name in inspect.signature(source).parameters
        ]
    else:
        checked_model(source)
    numeric = [name for name in points.settings if name not in structural]
    for name in numeric:
        if points.settings[name][1].dtype.kind not in "iuf":
            raise InputError(f"the values of the parameter {name!r} must be numbers.")

    first_error, any_built = None, False
    for arguments, group in _structures(points, structural):
        try:
            built = source(**arguments) if callable(source) else source
            model = built if isinstance(built, Model) else compile(built)
            places = [core_of(model).place_of(name) for name in numeric]
            check_outputs(model, outputs)
            if start is not None:
                as_start(core_of(model), start)
        except Exception as error:  # a user's function may raise anything
            status[group], first_error = describe(error), first_error or error
            continue
        any_built, token = True, uuid.uuid4().hex
        size = _chunk_size(model, outputs, start, len(group))
        for first in range(0, len(group), size):
            chunk = group[first : first + size]
            p = np.tile(values_of(model), (len(chunk), 1))
            for name, place in zip(numeric, places, strict=True):
                p[:, place] = points.values(name, chunk)
            yield Task(token, model, chunk, p, outputs, start, this_process())
    if first_error and not any_built:  # a mistake in the call, not at a point
        raise first_error


def _structures(points: Points, names: list[str]) -> Iterator[tuple[dict[str, Any], Indices]]:
    """Yield each distinct set of structural arguments, with its points."""
    everything = np.arange(points.count)
    if not names:
        yield {}, everything
        return
    table = pd.DataFrame({name: points.values(name, everything) for name in names})
    for group in table.groupby(names, sort=False, dropna=False).indices.values():
        yield {name: points.values(name, group[:1]).tolist()[0] for name in names}, group


def _chunk_size(model: Model, outputs: Mapping[str, Output], start: object, count: int) -> int:
    """Choose the points in a task: the same with any executor, so that results are too."""
    one_by_one = ("damping_ratio", "reproductive_value")
    is_slow = start is not None or core_of(model).has_flows
    is_slow |= any(callable(output) or output in one_by_one for output in outputs.values())
    # A full search follows several curves for each point.
    most = 2500 if has_one_structure(core_of(model)) else 500
    fits = max(1, min(most, 2**21 // (len(model.states) + 2) ** 2))
    if not is_slow and count > 5000 and suits_a_batch(core_of(model)):
        return 10_000
    if any(getattr(output, "is_costly", False) for output in outputs.values()):
        return 1
    return min(fits, 64, max(1, count // 32)) if is_slow else fits


def _dataset(
    points: Points, parts: dict[str, list[tuple[Indices, Column]]], status: np.ndarray
) -> xr.Dataset:
    import xarray as xr

    coordinates: dict[str, Any] = dict(points.dimensions)
    for name, (dimension, values) in points.settings.items():
        if name != dimension:
            coordinates[name] = (dimension, values) if dimension else values[0]
    variables: dict[str, Any] = {}
    for name in list(parts):
        found = sorted(parts.pop(name), key=lambda part: part[0][0])
        column = gather(points.count, found) if found else Column(np.full(points.count, np.nan))
        dimensions = list(points.dimensions)
        for k, axis in enumerate(column.axes):
            label = axis.name or f"{name}_{k}"
            taken = label in dimensions or label in parts or label in (name, *variables)
            if taken or (label in coordinates and not axis.equals(pd.Index(coordinates[label]))):
                label = f"{name}_{label}"
            dimensions.append(label)
            coordinates[label] = axis.to_numpy()
        variables[name] = dimensions, column.values.reshape(points.shape + column.values.shape[1:])
    variables["status"] = list(points.dimensions), status.reshape(points.shape)
    return xr.Dataset(variables, coordinates)
