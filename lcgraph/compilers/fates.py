"""What can become of one individual: in a step, or at rates in continuous time."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from lcgraph.compilers.binding import Who
from lcgraph.compilers.chances import Chances
from lcgraph.compilers.context import Context
from lcgraph.compilers.removals import Removals
from lcgraph.compilers.routes import arrivals, departures, with_stays
from lcgraph.expressions.tree import ONE, ZERO, Expression, add
from lcgraph.expressions.vectors import choose, take
from lcgraph.graph.axes import AGE, PATCH
from lcgraph.graph.edges import Move, Transition
from lcgraph.graph.nodes import Union
from lcgraph.graph.seasons import parts_of_step
from lcgraph.model.kinds import LAG
from lcgraph.numerics.evaluation.kernel import Indices


class Fates:
    """Tables from the kinds that have states to the kinds that they can become.

    A partner has the fates of a single individual, but for the moves between patches.
    """

    def __init__(self, context: Context) -> None:
        self.context, self._graph = context, context.graph
        self.removals = Removals(context)
        #: The moves of each stage and union, by axis.
        self.moves: dict[str, dict[str, list[Move]]] = {}
        for move in context.graph.edges_of(Move):
            for name in context.graph.movers(move):
                self.moves.setdefault(name, {}).setdefault(move.route.axis, []).append(move)

    @cached_property
    def single(self) -> list[Chances]:
        """The tables of the unmated."""
        return [table for stage in self._graph.stages for table in self._tables(stage, False)]

    @cached_property
    def mated(self) -> Chances:
        """The table of partners."""
        stages = dict.fromkeys(stage for pair in self._graph.union_of for stage in pair)
        return Chances.joined([table for stage in stages for table in self._tables(stage, True)])

    def going(self, name: str, axis: str, who: Who) -> list[tuple[Chances, Expression]]:
        """Return the `departures` of each move of a stage or union along an axis."""
        result = []
        for move in self.moves.get(name, {}).get(axis, ()):
            table, leaving = departures(self.context, move, move.route, who)
            rate = self.context.rate(move, move.rate, who)
            result.append((table.weighted(rate).possible(), rate * leaving))
        return result

    def destinations(self, union: Union) -> list[tuple[int, int]]:
        """List each kind of wife with each patch to which her union can move, with any male."""
        context = self.context
        found: set[tuple[int, int]] = set()
        moves = self.moves.get(union.name, {}).get(PATCH, [])
        who = context.every_couple(moves, context.live(union.male), context.live(union.female))
        for table, _ in self.going(union.name, PATCH, who):
            found.update(zip(who.kinds[table.origin].tolist(), table.target.tolist(), strict=True))
        return sorted(found)

    def losses_to_mesh(self, stage: str, kinds: Indices) -> Expression:
        """Return the rate at which some kinds move off a mesh, in continuous time."""
        axes = self._graph.axes
        lost: list[Expression] = []
        for axis, moves in self.moves.get(stage, {}).items():
            if (mesh := axes[axis].mesh) and mesh.outside == "lost":
                going = zip(moves, self.going(stage, axis, Who(kinds)), strict=True)
                lost += (out - table.totals(len(kinds)) for m, (table, out) in going if m.route.law)
        return add(*lost)

    def _tables(self, stage: str, is_mated: bool) -> Iterator[Chances]:
        kinds = self.context.live(stage)
        axes = [axis for axis in self.moves.get(stage, ()) if not (is_mated and axis == PATCH)]
        lower = self._in_a_step if self._graph.time == "discrete" else self._at_rates
        for table in lower(stage, kinds, axes) if len(kinds) else ():
            if len((table := table.possible()).origin):
                yield table._replace(origin=kinds[table.origin])

    def _transition(self, edge: Transition, rate: Expression, kinds: Indices) -> Chances:
        context = self.context
        return arrivals(context, edge, edge.target, Who(kinds)).weighted(
            context.rate(edge, rate, kinds)
        )

    def _at_rates(self, stage: str, kinds: Indices, axes: list[str]) -> Iterator[Chances]:
        for edge in self._graph.transitions_from[stage]:
            yield self._transition(edge, edge.rate, kinds)
        for axis in axes:
            for table, _ in self.going(stage, axis, Who(kinds)):
                targets = self.context.kinds.moved(kinds[table.origin], axis, table.target)
                yield table._replace(target=targets).rows(targets != kinds[table.origin])

    def _in_a_step(self, stage: str, kinds: Indices, axes: list[str]) -> Iterator[Chances]:
        """Each survivor changes its stage, ages and moves, all by the rates that it began with."""
        context, graph, who = self.context, self._graph, Who(kinds)
        spared = self.spared(stage, kinds)
        moves = {
            axis: with_stays(context, axis, who, self.going(stage, axis, who), graph.stages[stage])
            for axis in axes
        }
        for table in self._changes_of_stage(stage, kinds):
            if not len((table := table.possible()).origin):
                continue
            table = self._aged(table.weighted(spared), kinds)
            for axis, levels in moves.items():
                if len(table.target) and context.kinds.level[axis][table.target[0]] >= 0:
                    table, new = table.beside(levels)
                    table = table._replace(target=context.kinds.moved(table.target, axis, new))
            yield table

    def spared(self, stage: str, kinds: Indices) -> Expression:
        """Return the chance of escaping death, where a stage has a survival, and every removal."""
        record = self._graph.stages[stage]
        survival = self.context.rate(record, record.survival or ONE, kinds)
        return survival * self.removals.spared(stage, kinds)

    def _changes_of_stage(self, stage: str, kinds: Indices) -> Iterator[Chances]:
        context, record = self.context, self._graph.stages[stage]
        steps = context.kinds.level[LAG][kinds]
        is_last = steps + 1 >= (record.lag or 0)
        if record.lag:
            steps = steps + (stage in context.part.lags)
            yield Chances.certain(context.kinds.moved(kinds, LAG, steps)).rows(~is_last)
        last, edges = np.flatnonzero(is_last), self._graph.transitions_from[stage]
        alike: dict[object, list[Transition]] = {}
        for edge in edges:
            alike.setdefault((edge.target, edge.at), []).append(edge)
        for group in alike.values():
            table = self._transition(group[0], add(*(edge.rate for edge in group)), kinds[last])
            yield table._replace(origin=last[table.origin])
        staying = ZERO if record.survival is None else 1 - add(*(edge.rate for edge in edges))
        yield Chances(last, kinds[last], context.rate(record, staying, kinds[last]))

    def _aged(self, table: Chances, kinds: Indices) -> Chances:
        axis, levels = self._graph.axes.get(AGE), self.context.kinds.level
        if not (axis and axis.last and self.context.part.ages) or levels[AGE][kinds[0]] < 0:
            return table
        ages, oldest = levels[AGE][table.target] + 1, len(axis.levels) - 1
        aged = self.context.kinds.moved(table.target, AGE, np.minimum(ages, oldest))
        table = table._replace(target=aged)
        return table.rows(ages <= oldest) if axis.last == "die" else table


def by_stage(
    context: Context, kinds: Indices, make: Callable[[str, Indices], Expression]
) -> Expression:
    """Make a vector over kinds of any stages, from a function of one stage and its kinds."""
    distinct, places = np.unique(kinds, return_inverse=True)
    stages, names = context.kinds.stage[distinct], context.kinds.stages
    return take(choose(stages, lambda k, rows: make(names[k], distinct[rows])), places)


def fates_of_step(context: Context) -> list[Fates]:
    """Return the fates in each part of the step."""
    return [Fates(context.during(part)) for part in parts_of_step(context.graph)]
