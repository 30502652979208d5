"""Parameters that vary with time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from lcgraph.errors import InputError, located
from lcgraph.expressions.tree import finite
from lcgraph.graph.options import merged
from lcgraph.model.model import Model
from lcgraph.numerics.kernel import Array

#: A function of time, a mapping from the times of changes to new values, or a value for each step.
Course: TypeAlias = Callable[[float], float] | Mapping[float, float] | Sequence[float] | Array


class Forcing:
    """The values of a model's parameters at each time."""

    def __init__(self, model: Model, courses: Mapping[str, Course] | None = None) -> None:
        self._model = model
        self._functions: dict[int, Callable[[float], float]] = {}
        self._tables: dict[int, tuple[Array, Array]] = {}
        self._ends: dict[int, int] = {}
        for name, course in merged(courses, {}).items():
            i = model._place_of(name)
            with located(f"the course of {name!r}"):
                if callable(course):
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
                "give a function of time, a mapping {time: new value} or, in discrete time, a "
                "value for each step. Set a constant with with_parameters()."
            )
        values = [self._model._values[i], *(finite(value, "a value") for _, value in changes)]
        return np.array([time for time, _ in changes]), np.array(values)

    def check_reach(self, end: float) -> None:
        """Refuse a course whose changes all come after the end, as calendar years would."""
        for i, (times, _) in self._tables.items():
            if len(times) and times[0] > end:
                raise InputError(
                    f"the course of {list(self._model.parameters)[i]!r} begins at time "
                    f"{times[0]:g}, after the projection ends. Count time from 0."
                )

    @property
    def is_smooth(self) -> bool:
        """Whether something varies between the known `jumps`."""
        return bool(self._functions)

    @property
    def jumps(self) -> list[float]:
        """The times at which a parameter is known to jump."""
        return sorted({time for times, _ in self._tables.values() for time in times})

    def since(self, jump: float) -> Callable[[float], Array]:
        """Return the parameters as a function of time, from one jump until the next."""
        if self._functions:
            return lambda time: self.at(np.array([time]), np.array([jump]))[0]
        (constant,) = self.at(np.array([jump]))
        return lambda _: constant

    def for_steps(self, first: int, steps: int) -> Array:
        """Return a row for each step, or one vector if nothing varies."""
        if not self._functions and not self._tables:
            return self._model._values
        for i, end in self._ends.items():
            if first + steps > end:
                name = list(self._model.parameters)[i]
                raise InputError(
                    f"the course of {name!r} has {end} values; give one for each step."
                )
        return self.at(np.arange(first, first + steps))

    def at(self, times: np.ndarray, jumps: Array | None = None) -> Array:
        """Return checked parameters, a row for each time."""
        model = self._model
        p = np.tile(model._values, (len(times), 1))
        for i, (changes, values) in self._tables.items():
            p[:, i] = values[np.searchsorted(changes, times if jumps is None else jumps, "right")]
        for i, function in self._functions.items():
            what = f"parameter {list(model.parameters)[i]!r} at time"
            p[:, i] = [finite(_scalar(function(t)), f"{what} {t:g}") for t in times.tolist()]
        if self._functions or self._tables:
            check = model._core.parameter_check
            for row in np.flatnonzero(~check.holds(p))[:1]:
                check(p[row], when=f" at time {times[row]:g}")
        return p


def _scalar(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
