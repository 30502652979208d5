"""Compute the outputs of a sweep for one chunk of points. This is what a worker runs."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lcgraph.analysis.census import sexed_head_counts
from lcgraph.analysis.dynamics.choice import Equilibria, find_equilibria
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.listing import INCOMPLETE
from lcgraph.analysis.harvest import equilibrium_yield
from lcgraph.analysis.invasion.strategies import SingularStrategies, SingularStrategy
from lcgraph.analysis.observables import named_or_observable, observable, observe
from lcgraph.errors import ConvergenceError, InputError, LcgraphWarning, Notice, collecting
from lcgraph.expressions.tree import Expression
from lcgraph.model.model import Model, core_of
from lcgraph.model.population import Population
from lcgraph.numerics.evaluation.kernel import Array

Output: TypeAlias = str | Expression | Callable[[Model], Any]

#: The number of attractors, and the outputs that are attributes or methods of an `Equilibrium`.
NAMED = (
    "attractors",
    "growth_rate",
    "structure",
    "abundance",
    "sex_ratio",
    "stable",
    "outcome",
    "damping_ratio",
    "reproductive_value",
    "harvest_yield",
)


class Column(NamedTuple):
    """An output at some points: a row for each, with labelled axes after the first."""

    values: np.ndarray
    axes: tuple[pd.Index, ...] = ()


class Chunk(NamedTuple):
    """The outputs at some points, and what went wrong at which."""

    columns: dict[str, Column]
    problems: dict[int, str]
    notices: dict[int, list[Notice]]


def read_outputs(outputs: Output | Sequence[Output] | Mapping[str, Output]) -> dict[str, Output]:
    """Name each output."""
    if isinstance(outputs, Mapping):
        named = list(outputs.items())
    else:
        listed = (
            outputs if isinstance(outputs, Sequence) and not isinstance(outputs, str) else [outputs]
        )
        named = [(getattr(output, "__name__", str(output)), output) for output in listed]
    if not named or len(dict(named)) < len(named) or ("<lambda>" in dict(named) and len(named) > 1):
        raise InputError("give one or more outputs, each with its own name: {name: output}.")
    return {"value" if name == "<lambda>" else name: output for name, output in named}


def check_outputs(model: Model, outputs: Mapping[str, Output]) -> None:
    """Refuse an expression that cannot be read."""
    for output in outputs.values():
        if not callable(output):
            named_or_observable(core_of(model), output, NAMED)


def describe(error: BaseException) -> str:
    """Word the status of a point that failed."""
    return f"{type(error).__name__}: {error}"


def compute(
    model: Model, p: Array, outputs: Mapping[str, Output], start: Population | None
) -> Chunk:
    """Compute every output at each row of parameters. No failure reaches beyond its own entry."""
    problems: dict[int, str] = {}
    valid = np.isfinite(p).all(axis=1) & core_of(model).parameter_check.holds(p)
    for i in np.flatnonzero(~valid).tolist():
        try:
            model.with_parameters(dict(zip(model.parameters, p[i], strict=True)))
        except InputError as error:
            problems[i] = describe(error)
    rows = np.flatnonzero(valid)
    notices: dict[int, list[Notice]] = {}
    # A state or a parameter of this name was an expression first.
    counts = not _is_declared(model, "attractors") and any(
        isinstance(output, str) and output == "attractors" for output in outputs.values()
    )

    @functools.cache
    def solved(from_start: bool = start is not None) -> Equilibria:
        chosen = start if from_start else None
        found = _equilibria(model, p[rows], chosen, counts)
        for i, notes in found.notes.items():
            kept = [note for note in notes if chosen is start or note == INCOMPLETE]
            notices.setdefault(int(rows[i]), []).extend((LcgraphWarning, note) for note in kept)
        return found

    columns = {}
    for name, output in outputs.items():
        if callable(output):
            column, alone = None, range(len(rows))
        elif isinstance(output, str) and output == "attractors" and counts:
            found = solved() if start is None else solved(False)
            is_unknown = found.attractors < 0
            column, alone = Column(np.where(is_unknown, np.nan, found.attractors)), range(0)
            for i in np.flatnonzero(is_unknown).tolist():
                problems.setdefault(int(rows[i]), describe(found.errors[i]))
        else:
            if isinstance(output, str) and output == "attractors":
                output = observable(core_of(model), output)
            column = _together(solved(), output)
            alone = range(len(rows)) if column is None else _open_rows(column)
        singles = {}
        for i in alone:
            with collecting() as heard:
                try:
                    if callable(output):
                        value = output(Model(core_of(model), p[rows[i]]))
                    else:
                        value = _alone(solved().single(i), output)
                    singles[i] = _as_column(value)
                except Exception as error:  # a user's function may raise anything
                    problems.setdefault(int(rows[i]), describe(error))
            if heard:
                notices.setdefault(int(rows[i]), []).extend(heard)
        parts = [(rows, column)] if column else []
        parts += [(rows[[i]], single) for i, single in singles.items()]
        if parts:
            columns[name] = gather(len(p), parts)
    return Chunk(columns, problems, notices)


def _equilibria(model: Model, p: Array, start: Population | None, counting: bool) -> Equilibria:
    """Solve all rows at once; if one of them stops that, each alone, so that it keeps its error."""
    with contextlib.suppress(ConvergenceError):
        return find_equilibria(model, p, start, counting=counting)
    result = Equilibria.blank(model, p)
    for i in range(len(p)):
        try:
            result.put(i, find_equilibria(model, p[[i]], start, counting=counting))
        except ConvergenceError as error:
            result.errors[i], result.attractors[i] = error, -1
    return result


def _is_declared(model: Model, name: str) -> bool:
    try:
        observable(core_of(model), name)
    except InputError:
        return False
    return True


def _open_rows(column: Column) -> Any:
    missing = column.values == "" if column.values.dtype == object else ~np.isfinite(column.values)
    return (
        np.flatnonzero(missing.reshape(len(missing), -1).any(axis=1)).tolist()
        if len(missing)
        else []
    )


def _together(solved: Equilibria, output: str | Expression) -> Column | None:
    """Compute an output for all rows at once, leaving NaN where the single call must speak."""
    model, core, p = solved.model, core_of(solved.model), solved.p
    states, sized = (pd.Index(model.states, name="state"),), model.dependence == "density"
    extinct = solved.outcome == "extinction"
    x = solved.x.copy()
    x[extinct, -1] = -np.inf
    with np.errstate(all="ignore"):
        match output:
            case "growth_rate":
                growth = core.system.growth_rate(solved.x, p)
                growth = np.where(sized & ~extinct, float(core.discrete), growth)
                values = growth + 0 * solved.x[:, 0]
            case "structure":
                return Column(x[:, :-1], states)
            case "abundance" if sized:
                return Column(x[:, :-1] * np.exp(x[:, -1:]), states)
            case "sex_ratio":
                males, females = (x[:, :-1] @ heads for heads in sexed_head_counts(core, None))
                values = males / (males + females)
            case "stable":
                values = np.where(solved.outcome == "", np.nan, solved.stable)
            case "outcome":
                return Column(solved.outcome)
            case "harvest_yield" if (
                any(f.cause == "harvest" for f in core.lowered.families) and not core.has_flows
            ):
                x[extinct & core.is_open, :-1] = 0
                values = equilibrium_yield(core, x, p, None) + 0 * x[:, 0]
            case _ if output in NAMED:
                return None
            case _:
                values = observe(core, observable(core, output), x, p, sized=sized) + 0 * x[:, 0]
    return Column(np.where(np.isfinite(values), values, np.nan))


def _alone(equilibrium: Equilibrium, output: str | Expression) -> Any:
    if not isinstance(output, str) or output not in NAMED:
        return equilibrium.evaluate(output)
    value = getattr(equilibrium, output)
    return value() if callable(value) else value


def _as_column(value: Any) -> Column:
    """Read a number, a word, or a vector or table of numbers as a column of one row."""
    if isinstance(value, str):
        return Column(np.array([value], dtype=object))
    if isinstance(value, SingularStrategies | SingularStrategy):
        value = value.traits
    if isinstance(value, Mapping):
        value = pd.Series(value, dtype=float)
    if value is None or np.iscomplexobj(value):
        raise InputError(f"an output must be real numbers or a word, not {value!r}.")
    numbers = np.asarray(value, dtype=float)
    axes = value.axes if hasattr(value, "axes") else map(pd.RangeIndex, numbers.shape)
    return Column(numbers[None], tuple(axes))


def gather(count: int, parts: Sequence[tuple[Any, Column]]) -> Column:
    """Put columns at their rows in one of `count` rows, with all their labels; the rest is NaN."""
    axes = list(parts[0][1].axes)
    if any(len(column.axes) != len(axes) for _, column in parts):
        raise InputError("an output must have the same number of dimensions at every point.")
    for _, column in parts:
        axes = [
            a if a.equals(b) else a.union(b, sort=False)
            for a, b in zip(axes, column.axes, strict=True)
        ]
    is_text = any(column.values.dtype == object for _, column in parts)
    values = np.full(
        (count, *map(len, axes)), "" if is_text else np.nan, object if is_text else float
    )
    for rows, column in parts:
        places = [
            np.arange(len(a)) if a.equals(b) else a.get_indexer(b)
            for a, b in zip(axes, column.axes, strict=True)
        ]
        values[np.ix_(rows, *places)] = column.values
    return Column(values, tuple(axes))
