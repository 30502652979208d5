"""Parameters that vary with time."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from lcgraph.analysis.dynamics.formulas import Formula
from lcgraph.errors import InputError, located
from lcgraph.expressions.tree import Expression, finite
from lcgraph.graph.options import merged
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.stepping.breakpoints import turns_and_jumps
from lcgraph.numerics.stepping.explicit import Span

#: A formula or a function of time, a mapping from times to new values, or a value for each step.
Course: TypeAlias = (
    str | Expression | Callable[[float], float] | Mapping[float, float] | Sequence[float] | Array
)

#: Times that differ by less than this fraction are one.
_ROUNDING = 4e-15


class Forcing:
    """The values of a model's parameters at each time."""

    def __init__(self, model: Model, courses: Mapping[str, Course] | None = None) -> None:
        self._model = model
        self._functions: dict[int, Formula | Callable[[float], float]] = {}
        self._tables: dict[int, tuple[Array, Array]] = {}
        self._ends: dict[int, int] = {}
        courses = merged(courses, {})
        for name, course in courses.items():
            i = core_of(model).place_of(name)
            with located(f"the course of {name!r}"):
                if isinstance(course, str | Expression):
                    self._functions[i] = Formula(model, course, courses.keys() - {name})
                elif callable(course):
                    self._functions[i] = course
                else:
                    self._tables[i] = self._table(i, course)

    def _table(self, i: int, course: Any) -> tuple[Array, Array]:
        if hasattr(course, "items"):
            changes = sorted((finite(time, "a time"), value) for time, value in course.items())
        elif self._model.time == "discrete" and np.ndim(course) == 1:
            changes, self._ends[i] = list(enumerate(course)), len(course)
        else:
            raise InputError(
                "give a formula or a function of time, a mapping {time: new value} or, in discrete "
                "time, a value for each step. Set a constant with with_parameters()."
            )
        values = [values_of(self._model)[i], *(finite(value, "a value") for _, value in changes)]
        return np.array([time for time, _ in changes]), np.array(values)

    def check_reach(self, end: float) -> None:
        """Refuse a course whose changes all come after the end, as calendar years would."""
        for i, (times, _) in self._tables.items():
            if len(times) and times[0] > end:
                raise InputError(
                    f"the course of {self._name(i)!r} begins at time "
                    f"{times[0]:g}, after the projection ends. Count time from 0."
                )

    @property
    def is_smooth(self) -> bool:
        """Whether something varies between the `stops`."""
        return bool(self._functions)

    def stops(self, start: float, recorded: Array) -> Array:
        """Return the times after a start at which a parameter jumps or turns, and the last time."""
        end = recorded[-1]
        known = np.concatenate([[start, end], *(times for times, _ in self._tables.values())])
        for i, course in self._functions.items() if end > start else ():
            functions = course.switches() if isinstance(course, Formula) else []
            functions.append(partial(self._values, i))
            for function in functions:
                with located(f"the course of {self._name(i)!r}"):
                    found = np.unique(turns_and_jumps(function, start, end, recorded))
                known = _with_distinct(np.unique(known), found)
        return np.append(np.unique(known[(start < known) & (known < end)]), end)

    @property
    def formulas(self) -> dict[int, Expression]:
        """The courses that are formulas, by the places of their parameters."""
        return {i: f.expression for i, f in self._functions.items() if isinstance(f, Formula)}

    @property
    def callables(self) -> dict[int, Callable[[float], float]]:
        """The courses that are Python's functions."""
        return {i: f for i, f in self._functions.items() if not isinstance(f, Formula)}

    def spans(self, start: float, stops: Array, recorded: Array) -> list[Span]:
        """Describe the stretch up to each of the `stops`, with the times recorded in it."""
        starts = np.append(start, stops[:-1])
        first, last = _inside(starts, stops)
        within = np.split(recorded, np.searchsorted(recorded, stops[:-1], "right"))
        times = ([*own.tolist(), stop] for own, stop in zip(within, stops.tolist(), strict=True))
        return list(map(Span, times, first.tolist(), last.tolist(), self.at(first, starts)))

    def between(self, start: float, stop: float) -> Callable[[float], Array]:
        """Return the parameters as a function of time, from one of the `stops` to the next."""
        if not self._functions:
            (constant,) = self.at(np.array([start]))
            return lambda _: constant
        first, last = _inside(start, stop)
        return lambda time: self.at(np.clip([time], first, last), np.array([start]))[0]

    def _name(self, i: int) -> str:
        return list(self._model.parameters)[i]

    def _values(self, i: int, times: np.ndarray) -> Array:
        course = self._functions[i]
        if isinstance(course, Formula):
            if np.isfinite(found := course(times)).all():
                return found
            values = found.tolist()
        else:
            values = list(map(course, times.tolist()))
        if not all(isinstance(value, float) and math.isfinite(value) for value in values):
            what = f"parameter {self._name(i)!r} at time"
            values = [
                finite(_scalar(v), f"{what} {t:g}") for t, v in zip(times, values, strict=True)
            ]
        return np.array(values)

    def for_steps(self, first: int, steps: int) -> Array:
        """Return a row for each step, or one vector if nothing varies."""
        if not self._functions and not self._tables:
            return values_of(self._model)
        for i, end in self._ends.items():
            if first + steps > end:
                raise InputError(
                    f"the course of {self._name(i)!r} has {end} values; give one for each step."
                )
        return self.at(np.arange(first, first + steps))

    def at(self, times: np.ndarray, jumps: Array | None = None) -> Array:
        """Return checked parameters, a row for each time."""
        model = self._model
        p = np.tile(values_of(model), (len(times), 1))
        for i, (changes, values) in self._tables.items():
            p[:, i] = values[np.searchsorted(changes, times if jumps is None else jumps, "right")]
        for i in self._functions:
            p[:, i] = self._values(i, times)
        if self._functions or self._tables:
            check = core_of(model).parameter_check
            for row in np.flatnonzero(~check.holds(p))[:1]:
                check(p[row], when=f" at time {times[row]:g}")
        return p


def _inside(start: Any, stop: Any) -> tuple[Array, Array]:
    """Narrow a stretch by a hair, since at a jump a function may give the value of either side."""
    margin = np.minimum(2 * _ROUNDING * stop, (stop - start) / 2)
    return start + margin, stop - margin


def _scalar(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def _with_distinct(known: Array, more: Array) -> Array:
    """Add to some sorted times those of `more` that differ from every other."""
    more = more[np.diff(more, prepend=-np.inf) > _ROUNDING * more]
    gap = _ROUNDING * more
    is_alone = np.searchsorted(known, more - gap) == np.searchsorted(known, more + gap, "right")
    return np.append(known, more[is_alone])
