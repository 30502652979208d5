"""Put together all that a simulation of one model needs."""

from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import networkx as nx
import numpy as np

from lcgraph.compilers.draws.events import SWITCHES, add_events
from lcgraph.compilers.draws.reproduction import add_markets, add_mothers
from lcgraph.compilers.draws.sheets import Sheets
from lcgraph.compilers.draws.survival import add_arrivals, add_fates, add_removals
from lcgraph.compilers.households import StateSpace, tallied
from lcgraph.compilers.pipeline import Recipe, variant
from lcgraph.errors import UndefinedError
from lcgraph.expressions.tree import Expression
from lcgraph.graph.axes import PATCH
from lcgraph.graph.bounds import Bound
from lcgraph.graph.edges import Birth, Harvest, Transition
from lcgraph.graph.nodes import SEXES
from lcgraph.graph.seasons import Phase
from lcgraph.model.checks import Check, limits_of
from lcgraph.model.compiled import Core
from lcgraph.numerics.evaluation.bridge import Scope, symbols_for, times
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel
from lcgraph.numerics.sampling.tables import Tables

_WIDTHS = {
    "phases": 12,
    "markets": 5,
    "seekers": 2,
    "columns": 4,
    "cells": 4,
    "mothers": 6,
    "broods": 4,
    "young": 2,
    "laws": 3,
    "removals": 3,
    "targets": 3,
    "arrivals": 2,
    "outcomes": 3,
    "moves": 2,
    "events": 7,
    "changes": 2,
}


class Rates(NamedTuple):
    """The rates of one phase, and the conditions on them."""

    scope: Scope
    rates: list[Expression]
    bounds: list[Bound]

    def kernel(self) -> Kernel:
        """Make the function (n, p) → the rates, and 1 if every condition holds."""
        scope, watched = self.scope, [bound.expression for bound in self.bounds]
        symbol = symbols_for([*self.rates, *watched]).sym
        n, p = symbol("n", scope.weights.shape[1]), symbol("p", len(scope.parameters))
        values = scope.symbolic([*self.rates, *watched], times(scope.weights, n), p)
        count, (lower, upper) = sum(rate.length for rate in self.rates), limits_of(self.bounds)
        rest = values[count:, 0]
        holds = (
            ca.sum1(ca.logic_and(lower <= rest, rest <= upper)) == len(lower) if len(lower) else 1
        )
        holds = ca.logic_and(holds, ca.sum1(ca.fabs(values)) < np.inf)
        return Kernel([n, p], [ca.cse(ca.vertcat(values[:count, 0], holds))])

    def check(self) -> Check:
        """Return the conditions, to name the one that has failed."""
        kernel = self.scope.kernel([bound.expression for bound in self.bounds])
        return Check(self.scope.parameters, self.bounds, kernel)


def groups_of(core: Core) -> Indices:
    """Count in each state (row) everyone, all who are or can become each sex, and each allele."""
    graph, moves = core.graph, nx.DiGraph()
    moves.add_nodes_from(graph.stages)
    moves.add_edges_from(
        (edge.source, edge.target) for edge in graph.unpacked().edges_of(Transition)
    )
    heads = [core.census.head_count(None)]
    for sex in SEXES:
        stages = {s for own in graph.select(sex) for s in (own, *nx.ancestors(moves, own))}
        heads.append(core.census.head_count(sorted(stages) or None))
    if graph.genome:
        heads += list(core.census.copies(graph.genome.alleles).T)
    return np.ascontiguousarray(np.transpose(heads), dtype=np.intp)


def harvested_kinds(core: Core) -> Indices:
    """List the kinds that have a column in the yield."""
    marks = [core.kinds.chosen(edge.targets) for edge in core.graph.edges_of(Harvest)]
    return np.flatnonzero(
        np.any([*marks, core.kinds.stage < 0], axis=0) & (core.census.members.sum(axis=1) > 0)
    )


class Plan:
    """The `Tables` of a model, and the `rates` of each of its phases.

    With `only_births` they list every mother's broods, in either kind of time, and nothing else.
    """

    def __init__(self, core: Core, only_births: bool = False) -> None:
        if not core.graph.marks_births:
            raise UndefinedError(
                "a projection matrix does not say which entries are births, and those are drawn "
                "otherwise than survival. Name them with births=, or use from_matrices()."
            )
        self._core = core = variant(core, core.graph.unpacked()) if core.graph.columns else core
        assert isinstance(core.source, Recipe)
        whole, step = core.source.prepared()
        self._space, self._sheets, self._only_births = whole, Sheets(), only_births
        #: The length of a row of scratch, and the base of the keys of marriages.
        self.width = max(len(core.states), len(core.kinds), 32) + 1
        columns, self.harvested = np.full(len(core.kinds), -1), harvested_kinds(core)
        columns[self.harvested] = np.arange(len(self.harvested))
        spaces = {(f.context.part.process, f.context.part.season): whole.during(f) for f in step}
        self.rates: list[Rates] = []
        for phase in core.phases if core.graph.time == "discrete" else [Phase("A")]:
            process = "T" if phase.process in "UBA" else phase.process
            self._add_phase(phase, spaces[process, phase.season], columns)

    def _add_phase(self, phase: Phase, space: StateSpace, columns: Indices) -> None:
        core, sheets, names = (
            self._core,
            self._sheets,
            ("markets", "mothers", "removals", "arrivals"),
        )
        first, before, fates = sheets.slot_count, [sheets[name] for name in names], -1
        births = space.context.graph.edges_of(Birth) if phase.process in "BA" else ()
        if self._only_births:
            for birth in births:
                add_mothers(sheets, space, birth)
        elif core.graph.time == "continuous":
            add_events(sheets, space, core, columns)
        elif phase.process == "U":
            add_markets(sheets, space)
        elif phase.process == "I":
            add_arrivals(sheets, space)
        else:
            for birth in births:
                add_mothers(sheets, space, birth)
            if phase.process != "B":
                fates = sheets["state_fates"] // len(core.states)
                add_removals(sheets, space, columns)
                add_fates(sheets, space)
        rates, bounds = sheets.end_phase()
        bounds = [*core.watched_in(phase), *bounds]
        every = [*rates, *(bound.expression for bound in bounds)]
        scope = core.census.scope(every)
        parameters = (*scope.parameters, *(SWITCHES.values() if core.has_flows else ()))
        self.rates.append(Rates(Scope(parameters, scope.sums, scope.weights), rates, bounds))
        spans = (
            end for name, low in zip(names, before, strict=True) for end in (low, sheets[name])
        )
        sheets.add("phases", first, sheets.slot_count, int(bool(scope.sums)), *spans, fates)

    @cached_property
    def kernels(self) -> list[Kernel]:
        """The function of each phase's rates."""
        return [rates.kernel() for rates in self.rates]

    def values(self, entering: list[Array], p: Array) -> Array:
        """Return what the slots hold, for the population that enters each phase."""
        found = [kernel(n, p)[0] for kernel, n in zip(self.kernels, entering, strict=True)]
        for rates, values, n in zip(self.rates, found, entering, strict=True):
            if values[-1] != 1:
                rates.check()(n, p)
        return np.concatenate(found)

    @property
    def mothers(self) -> list[Any]:
        """The state and the kind in each row of `Tables.mothers`."""
        return self._sheets.rows["kinds of mothers"]

    @cached_property
    def tables(self) -> Tables:
        """The tables."""
        space, rows, size = self._space, self._sheets.rows, len(self._core.states)
        singles = np.flatnonzero(space.context.is_live).tolist()
        members = [((kind, 1),) for kind in singles] + [
            ((m, 1), *wives) for m, wives in space.households
        ]
        ends = np.cumsum([0, *map(len, members)])
        marriages = sorted(
            (space.state_of(male, tallied([*wives, (wife, -1)])) * self.width + wife, state)
            for (male, wives), state in space.index.items()
            for wife, _ in wives
        )
        patches = len(self._core.graph.axes[PATCH].levels) if rows["moves"] else 0
        in_patch = np.full((size, patches), -1)
        for household, state in space.index.items() if patches else ():
            in_patch[state] = [
                space.index.get(space.in_patch(household, k), -1) for k in range(patches)
            ]

        def table(listed: object, *shape: int) -> Indices:
            return np.array(listed, dtype=np.intp).reshape(-1, *shape)

        return Tables(
            **{name: table(rows[name], width) for name, width in _WIDTHS.items()},
            marriage_keys=table([key for key, _ in marriages]),
            marriages=table([state for _, state in marriages]),
            litters=np.array(rows["litters"], dtype=float).reshape(-1, 2),
            states=table(np.column_stack([ends[:-1], ends[1:]]), 2),
            members=table([member for each in members for member in each], 2),
            state_fates=table(rows["state_fates"], size, 4),
            member_fates=table(rows["member_fates"], ends[-1], 4),
            in_patch=in_patch,
            factors=np.array(rows["factors"], dtype=float).ravel(),
            groups=groups_of(self._core).T.copy(),
        )


def plan_of(core: Core) -> Plan:
    """Return the plan of a core."""
    return core.derived("plan", lambda: Plan(core))
