"""Axes, which divide stages by age, patch, size or anything else, and the ways along them."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from lcgraph.errors import InputError, LimitError, listing, located, one_of, unknown
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import ONE, ZERO, Expression, add, finite
from lcgraph.graph.bounds import Bound
from lcgraph.graph.options import MAX_STATES, whole_number

Level: TypeAlias = str | float

#: The axes that have a meaning of their own.
AGE, PATCH = "age", "patch"


def _end(value: float) -> float:
    return finite(value, "an end of a Mesh")


def _classes(value: int) -> int:
    return whole_number("classes", value, 2)


@attrs.frozen
class Mesh:
    """A continuous trait, such as size, cut into equal classes. Rates take their midpoints.

    Parameters
    ----------
    low, high, classes
        The range, and the number of classes.
    rule
        ``"bins"`` gives each class its probability, and ``"midpoint"`` its density × width.
    outside
        What a distribution puts outside the range goes to the ``"ends"``, is ``"lost"``, or with
        ``"rescale"`` is shared out in proportion.
    """

    low: float = attrs.field(converter=_end)
    high: float = attrs.field(converter=_end)
    classes: int = attrs.field(converter=_classes)
    rule: str = attrs.field(default="bins", kw_only=True)
    outside: str = attrs.field(default="ends", kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError(f"a Mesh runs from low to high, not {self.low:g} to {self.high:g}.")
        one_of("rule", self.rule, ["bins", "midpoint"])
        one_of("outside", self.outside, ["ends", "lost", "rescale"])
        _check_count(self.classes)


def _sd(given: Rate | None) -> Expression:
    if given is None:
        raise InputError("a law needs its standard deviation, as in sd=0.1.")
    return expression(given)


@attrs.frozen
class Distribution:
    """A law, given by its mean and its standard deviation, which are rates."""

    mean: Expression | None = attrs.field(
        default=None, converter=attrs.converters.optional(expression)
    )
    sd: Expression = attrs.field(default=None, converter=_sd)


@attrs.frozen
class Normal(Distribution):
    """A normal law: on a `Mesh`, or in an `Environment`, where the mean may be left out."""


def _check_count(levels: int) -> None:
    if levels > MAX_STATES:
        raise LimitError(f"{levels:,} levels would pass the limit of {MAX_STATES:,} states.")


@attrs.frozen(kw_only=True, slots=False)
class Axis:
    """See `LifeCycle.axis`."""

    name: str
    levels: tuple[Level, ...]
    #: The stages and sexes that have it; None for all.
    stages: tuple[str, ...] | None = None
    mesh: Mesh | None = None
    #: For ages, what the survivors of the last one do.
    last: str | None = None

    @classmethod
    def of(cls, name: str, given: Mesh | Iterable[Level], stages: tuple[str, ...] | None) -> "Axis":
        """Check what a user has declared."""
        if isinstance(given, Mesh):
            edges = np.linspace(given.low, given.high, given.classes + 1)
            levels = tuple(((edges[:-1] + edges[1:]) / 2).tolist())
            return cls(name=name, levels=levels, stages=stages, mesh=given)
        if isinstance(given, str | set | Mapping) or not isinstance(given, Iterable):
            raise InputError(
                f"give its levels as a list of labels or numbers, or a Mesh, not {given!r}."
            )
        listed = list(given)
        _check_count(len(listed))
        if all(isinstance(level, str) for level in listed):
            if bad := [
                level for level in listed if not re.fullmatch(r"\w([\w .-]*\w)?", str(level))
            ]:
                raise InputError(
                    f"write {listing(bad)} with letters, digits, spaces, - and . only."
                )
            levels = tuple(map(str, listed))
        else:
            levels = tuple(finite(level, "a level, among numbers,") for level in listed)
        if not levels or len(set(levels)) < len(levels):
            raise InputError("give one or more levels, each once.")
        return cls(name=name, levels=levels, stages=stages)

    @property
    def is_numeric(self) -> bool:
        """Whether rates can use the level itself."""
        return not isinstance(self.levels[0], str)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The levels as written in states and parameters, with no more digits than needed."""
        for digits in 6, 10, 17:
            labels = tuple(x if isinstance(x, str) else f"{x:.{digits}g}" for x in self.levels)
            if len(set(labels)) == len(labels):
                break
        return labels

    @cached_property
    def index(self) -> pd.Index:
        """The levels, as results are labelled with them."""
        is_whole = (
            self.is_numeric and not self.mesh and all(float(x).is_integer() for x in self.levels)
        )
        return pd.Index(list(map(int, self.levels)) if is_whole else self.levels, name=self.name)

    @cached_property
    def _places(self) -> dict[Level, int]:
        return {x: i for names in (self.levels, self.labels) for i, x in enumerate(names)}

    def place(self, level: object) -> int:
        """Return the position of a level. On a mesh, any number stands for its class."""
        if isinstance(level, str | numbers.Real) and level in self._places:
            return self._places[level]  # type: ignore[index]
        if self.is_numeric and re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", str(level)):
            value = float(str(level))
            if value in self._places:
                return self._places[value]
            if self.mesh and self.mesh.low <= value <= self.mesh.high:
                return int(np.argmin(np.abs(np.array(self.levels) - value)))
        if self.is_numeric:
            raise InputError(
                f"{level!r} is no level of {self.name!r}, which runs from {self.labels[0]} to "
                f"{self.labels[-1]}."
            )
        raise unknown(f"level of {self.name!r}", level, self.labels)

    def __str__(self) -> str:
        return f"axis {self.name!r}"


@attrs.frozen(kw_only=True)
class Route:
    """Where individuals go on one axis: by a table, by a distribution, or all to one level."""

    axis: str
    #: As (from, to, rate), by the positions of two different levels.
    table: tuple[tuple[int, int, Expression], ...] = ()
    #: What must hold of the columns of a matrix that was given with its diagonal.
    columns: tuple[tuple[int, Expression], ...] = ()
    law: Normal | None = None
    level: int | None = None

    @classmethod
    def of(cls, axis: Axis, given: Any, is_rate: bool) -> "Route":
        """Read the `to` of `LifeCycle.move`, or a value of `at`; `is_rate` for continuous moves."""
        if isinstance(given, Normal):
            if axis.mesh is None:
                raise InputError(f"a distribution needs a Mesh, and {axis} has none.")
            if given.mean is None:
                raise InputError("on a Mesh, a Normal needs its mean.")
            return cls(axis=axis.name, law=given)
        if isinstance(given, str | numbers.Real):
            return cls(axis=axis.name, level=axis.place(given))
        if isinstance(given, Mapping):
            return cls(axis=axis.name, table=tuple(_from_pairs(axis, given)))
        entries = _from_matrix(axis, given)
        table = tuple(entry for entry in entries if entry[0] != entry[1])
        if len(table) == len(entries):
            return cls(axis=axis.name, table=table)
        sums = [[ONE] * is_rate for _ in axis.levels]
        for source, _, rate in entries:
            sums[source].append(rate)
        return cls(axis=axis.name, table=table, columns=tuple(enumerate(add(*s) for s in sums)))

    def bounds(self, axis: Axis, is_rate: bool) -> Iterator[Bound]:
        """Yield the conditions on the entries; those on their sums come with the stays."""
        if self.law:
            yield Bound(self.law.sd, "the standard deviation", lower=1e-300, mend="")
        for source, target, rate in self.table:
            yield Bound(rate, f"the entry from {axis.labels[source]!r} to {axis.labels[target]!r}")
        for k, total in self.columns:
            what = "1 plus the sum" if is_rate else "the sum"
            mend = "The matrix runs from column to row. With zeros on its diagonal, the rest stay."
            yield Bound(total, f"{what} of the column of {axis.labels[k]!r}", 1, 1, mend)


def _from_pairs(axis: Axis, given: Mapping[Any, Rate]) -> Iterator[tuple[int, int, Expression]]:
    for pair, rate in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"a key is a pair of levels (from, to), not {pair!r}.")
        with located(pair):
            source, target = map(axis.place, pair)
            if source == target:
                raise InputError("those that do not move stay by default; leave it out.")
            yield source, target, expression(rate)


def _from_matrix(axis: Axis, given: Any) -> list[tuple[int, int, Expression]]:
    size = len(axis.levels)
    table = np.array(given.toarray() if hasattr(given, "toarray") else given, dtype=object)
    if table.shape != (size, size):
        raise InputError(
            f"{axis} has {size} levels, so give a {size} × {size} matrix from column to row, "
            f"{{(from, to): rate}} or a distribution; this has the shape {table.shape}."
        )
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        if (given.index.name, given.columns.name) == ("from", "to"):
            raise InputError("its rows are labelled 'from'; pass its transpose, table.T.")
        sides = [list(map(axis.place, labels)) for labels in (given.index, given.columns)]
        if any(len(set(side)) < size for side in sides):
            raise InputError("its rows and its columns must each name every level once.")
        table = table[np.ix_(*map(np.argsort, sides))]
    entries = ((j, i, expression(table[i, j])) for j, i in np.argwhere(table.T != 0).tolist())
    return [entry for entry in entries if entry[2] is not ZERO]
