"""The methods of `LifeCycle` that take individuals out of a population, or put them in."""

from collections.abc import Mapping
from typing import Any

from lcgraph.errors import InputError, located
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import ZERO
from lcgraph.graph.declarations import Declarations, When, shown
from lcgraph.graph.edges import Ceiling, Harvest, Immigration
from lcgraph.graph.graph import Graph, Selection, name_of, names_in
from lcgraph.graph.nodes import SEXES, Stage
from lcgraph.graph.selections import selector


class ManagementBuilder(Declarations):
    """A part of `LifeCycle`."""

    def harvest(
        self,
        targets: Selection,
        rate: Rate | None = None,
        *,
        quota: Rate | None = None,
        season: When = None,
    ) -> Harvest:
        """Add a harvest, by rate or by quota. It reaches into unions.

        Parameters
        ----------
        targets
            A stage, a sex or a list of them, perhaps with levels: ``"male[age>=3]"``.
        rate
            The fraction taken in a step, or in continuous time the rate.
        quota
            The number taken in a step or a unit of time, but never more than there are. The
            targets share it in proportion to their numbers. If it differs by an axis or by
            genotype, each level has its own.
        """
        with located(f"harvest of {shown(targets)}"):
            if (rate is None) == (quota is None):
                raise InputError("give either rate=, a fraction, or quota=, a number.")
            harvest = Harvest(
                targets=self._individuals(targets),
                rate=ZERO if rate is None else expression(rate),
                quota=None if quota is None else expression(quota),
                seasons=self._when(season),
            )
            return self._add(harvest)

    def immigration(
        self,
        stage: str | Stage,
        number: Rate,
        *,
        at: Mapping[str, Any] | None = None,
        season: When = None,
    ) -> None:
        """Add individuals from outside, as by immigration or release. They arrive unmated.

        Parameters
        ----------
        stage
            A stage, with a level on each axis and a genotype if it has those:
            ``"male[patch=north][Aa]"``.
        number
            How many arrive in a step or a unit of time. A parameter by axis gives each level its
            own number, and that level is then not named.
        at
            Another way to give levels: ``{axis: level}``, or a `Normal` on a `Mesh`.
        """
        with located(f"immigration of {shown(stage)}"):
            found = selector(self._so_far(), name_of(stage))
            if found.node in self._unions:
                raise InputError("immigrants arrive unmated; name the stage of each partner.")
            name, routes = self._stage(found.node or name_of(stage)), self._routes(at)
            for axis in *found.levels, *(route.axis for route in routes):
                if not self._so_far().has_axis(name, axis):
                    raise InputError(f"{name!r} does not have the axis {axis!r}.")
            for route in routes:
                if route.axis in found.levels or (route.law is None and route.level is None):
                    raise InputError(f"give their {route.axis} once: a level, or a distribution.")
            targets, amount, when = (name_of(stage),), expression(number), self._when(season)
            self._add(Immigration(targets=targets, amount=amount, at=routes, seasons=when))

    def ceiling(self, size: Rate, *, stages: Selection | None = None, season: When = None) -> None:
        """Thin the population in proportion, in unions too, whenever it is above some size.

        It is for discrete time, and ends its season or the step.

        Parameters
        ----------
        size
            The number of individuals that may remain. If it differs by an axis, as a parameter
            by patch does, each level has its own.
        stages
            Those that are counted and thinned, as in `harvest`; by default everyone.
        """
        with located("ceiling" if stages is None else f"ceiling on {shown(stages)}"):
            self._needs("discrete", "a ceiling", "Give a mortality that rises with total().")
            targets = None if stages is None else self._individuals(stages)
            self._add(Ceiling(targets=targets, amount=expression(size), seasons=self._when(season)))

    def _individuals(self, selection: Selection) -> tuple[str, ...]:
        """Check some names of stages or sexes, which may have levels and a genotype."""
        names = names_in(selection)
        for name in names:
            if (node := selector(self._so_far(), name).node) is not None and node not in SEXES:
                if "[" in node:
                    raise InputError(
                        f"unknown stage, level or genotype in {node!r}. Declare stages, axes and "
                        "loci before the edges that select them."
                    )
                self._stage(node, others=SEXES)
        return names

    def _so_far(self) -> Graph:
        """Return the nodes and axes declared until now, by which a name is read."""
        return Graph(
            name="",
            time=self._time,
            combine="sum",
            schedule=None,
            parameters={},
            definitions={},
            stages=self._stages,
            unions=self._unions,
            edges=(),
            genome=self._genome,
            axes=self._axes,
        )
