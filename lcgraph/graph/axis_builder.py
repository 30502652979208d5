"""The methods of `LifeCycle` that declare axes, values by level, and moves."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from lcgraph.errors import InputError, listing, located, one_of
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import finite
from lcgraph.graph.axes import AGE, PATCH, Axis, Level, Mesh, Route
from lcgraph.graph.bounds import check_constants
from lcgraph.graph.declarations import Declarations, When
from lcgraph.graph.edges import Move
from lcgraph.graph.graph import Selection, names_in
from lcgraph.graph.locus import own_name
from lcgraph.graph.nodes import SEXES
from lcgraph.graph.options import MAX_STATES, items_of, whole_number

#: The words by which results are grouped already.
_GROUPINGS = ("stage", "sex", "genotype", "allele", "state")


class AxisBuilder(Declarations):
    """The part of `LifeCycle` that concerns axes."""

    def ages(self, count: int, *, last: str = "stay", stages: Selection | None = None) -> None:
        """Add the axis ``"age"``, from 0 to count − 1. Survivors gain one in each step.

        Parameters
        ----------
        last
            Whether the survivors of the last age ``"stay"`` at it, or ``"die"``.
        stages
            As in `axis`. An individual that enters these from another stage begins at 0.
        """
        with located(f"axis {AGE!r}"):
            self._needs("discrete", "age", "Declare axis() with a move() at a rate.")
            one_of("last", last, ["stay", "die"])
            levels = range(min(whole_number("the number of ages", count), MAX_STATES + 1))
            self._axes[AGE] = attrs.evolve(self._new_axis(AGE, levels, stages), last=last)

    def patches(self, *names: Level | Iterable[Level], stages: Selection | None = None) -> None:
        """Add the axis ``"patch"``. Mating, fathers and the counts in rates are then local."""
        is_list = (
            len(names) == 1 and isinstance(names[0], Iterable) and not isinstance(names[0], str)
        )
        self.axis(PATCH, names[0] if is_list else names, stages=stages)  # type: ignore[arg-type]

    def axis(
        self, name: str, levels: Mesh | Iterable[Level], *, stages: Selection | None = None
    ) -> None:
        """Divide the stages by a trait. States become ``adult[name=level]``.

        In a rate, the name of an axis of numbers is the individual's own level.

        Parameters
        ----------
        levels
            A `Mesh`, or a list of labels or of numbers.
        stages
            The stages or sexes that have the axis; by default all.

        Examples
        --------
        >>> import lcgraph as lg
        >>> cycle = lg.LifeCycle(time="discrete")
        >>> cycle.axis("rank", [1, 2])
        >>> _ = cycle.birth(cycle.stage("hen", survival=0.5), "hen", rate="0.3 * rank")
        >>> lg.compile(cycle).states
        ('hen[rank=1]', 'hen[rank=2]')
        """
        with located(f"axis {name!r}"):
            if name == AGE and self._time == "discrete":
                raise InputError("declare ages with ages(), which makes them advance.")
            self._axes[name] = self._new_axis(name, levels, stages)

    def _new_axis(self, name: str, levels: Any, stages: Selection | None) -> Axis:
        self._check_symbol(name)
        if name in _GROUPINGS:
            raise InputError(
                f"results are grouped by {listing(_GROUPINGS)} already; choose another name."
            )
        return Axis.of(name, levels, None if stages is None else names_in(stages))

    def parameters_by(
        self, axis: str, table: Mapping[str, Any] | pd.DataFrame | None = None, /, **more: Any
    ) -> None:
        """Declare parameters with a value for each level: ``parameters_by("patch", K=[9, 3])``.

        In a rate, ``K`` is then the individual's own value, and the model has the parameters
        ``K[north]`` and so on. Values are a list in the order of the levels, or a mapping by level.
        A `table` has a column for each parameter, and the levels as its index or in a column named
        after the axis.
        """
        with located(f"parameters by {axis!r}"):
            found = self._the_axis(axis)
            if isinstance(table, pd.DataFrame):
                columns = list((table.set_index(axis) if axis in table else table).items())
            else:
                columns = items_of("the table", table)
            checked = {}
            for name, values in [*columns, *more.items()]:
                with located(f"parameter {name!r}"):
                    if self._by_axis.get(name) != (axis,):
                        self._check_symbol(name)
                    checked[name] = values_by_level(found, values)
        for name, numbers in checked.items():
            self._by_axis[name] = (axis,)
            names = (own_name(name, label) for label in found.labels)
            self._parameters.update(zip(names, numbers, strict=True))

    def move(
        self,
        axis: str,
        to: Any,
        *,
        stages: Selection | None = None,
        rate: Rate | None = None,
        season: When = None,
    ) -> None:
        """Let individuals change their level on an axis: disperse, or grow.

        In discrete time the entries are chances given survival, read at the start of the phase,
        and the rest stay. In continuous time they are rates.

        Parameters
        ----------
        to
            ``{(from, to): rate}``; a matrix from column to row; or a `Normal`, on a `Mesh`.
        stages
            Those that move; by default every stage with the axis. Partners move each on their own,
            except between patches: there a union moves as one, and only if it is named here.
        rate
            A factor on the entries. A distribution needs one in continuous time.
        """
        with located(f"move of {axis!r}"):
            found, is_rate = self._the_axis(axis), self._time == "continuous"
            if found.last:
                raise InputError("ages advance by themselves.")
            route = Route.of(found, to, is_rate)
            if is_rate and rate is None and (route.law or route.level is not None):
                raise InputError("say how often this happens, with rate=.")
            names = None if stages is None else names_in(stages)
            for name in names or ():
                if name in self._unions and axis != PATCH:
                    raise InputError(f"partners move each on their own; name stages, not {name!r}.")
                if name not in (*SEXES, *self._unions):
                    self._stage(name, others=SEXES)
            check_constants(route.bounds(found, is_rate))
            factor = expression(1 if rate is None else rate)
            self._add(Move(route=route, stages=names, rate=factor, seasons=self._when(season)))


def values_by_level(axis: Axis, given: Any) -> list[float]:
    """Read a number for each level of an axis: a list in their order, or a mapping by level."""
    is_unlabelled = isinstance(given, pd.Series) and isinstance(given.index, pd.RangeIndex)
    if hasattr(given, "items") and not (is_unlabelled and given.index.name != axis.name):
        by_place = {axis.place(level): value for level, value in items_of("the values", given)}
        if missing := [x for i, x in enumerate(axis.labels) if i not in by_place]:
            raise InputError(f"there is no value for {listing(missing)}; give one for each level.")
        given = [by_place[i] for i in range(len(axis.levels))]
    is_list = isinstance(given, Sequence | np.ndarray | pd.Series) and np.ndim(given) == 1
    if not is_list or len(given) != len(axis.levels):
        count = f"{len(given)} values were" if is_list else f"only {given!r} was"
        raise InputError(
            f"{axis} has {len(axis.levels)} levels ({listing(axis.labels, 6)}), but {count} "
            "given; give one for each."
        )
    return [finite(value, "a value") for value in given]
