"""The share of each kind of individual that a harvest takes, or that a ceiling thins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcgraph.compilers.amounts import Amounts, amounts
from lcgraph.compilers.binding import weighted_count
from lcgraph.compilers.context import Context
from lcgraph.expressions.tree import ONE, ZERO, Expression, add, apply, multiply, node
from lcgraph.expressions.vectors import choose, entries_of, stack, take
from lcgraph.graph.edges import Ceiling, Harvest
from lcgraph.graph.graph import amount_of
from lcgraph.numerics.evaluation.kernel import Indices, Mask
from lcgraph.numerics.evaluation.law import FASTEST_CATCH


class _Removal(NamedTuple):
    covered: Mask
    #: For a quota or a ceiling: the pool of each kind, and each pool's share that is taken or kept.
    pool: Indices | None = None
    share: Expression = ZERO


class Removals:
    """The harvests and ceilings of one part of the step.

    In discrete time each acts on what those declared before it leave. Their own rates and
    quotas are all read at the start of the phase.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._graph = context, context.graph
        self._done: dict[int, _Removal] = {}

    def each(self, stage: str, kinds: Indices) -> Iterator[tuple[Expression, Expression]]:
        """Yield for each removal from some kinds of a stage what it harvests and what it leaves."""
        for edge in self._graph.removals_of[stage]:
            yield self._shares(edge, kinds)

    def spared(self, stage: str, kinds: Indices) -> Expression:
        """Return the chance of escaping them all."""
        return multiply(*(kept for _, kept in self.each(stage, kinds)))

    def harvested(self, stage: str, kinds: Indices) -> Expression:
        """Return the fraction that is harvested in a step."""
        shares = list(self.each(stage, kinds))
        return add(
            *(multiply(r, *(kept for _, kept in shares[:i])) for i, (r, _) in enumerate(shares))
        )

    def _shares(self, edge: Harvest | Ceiling, kinds: Indices) -> tuple[Expression, Expression]:
        if id(edge) not in self._done:
            self._done[id(edge)] = self._removal(edge)
        covered, pool, share = self._done[id(edge)]

        def of(is_covered: int, rows: Indices) -> Expression:
            if not is_covered:
                return ONE if isinstance(edge, Ceiling) else ZERO
            if pool is None:
                assert isinstance(edge, Harvest)
                return self._context.rate(edge, edge.rate, kinds[rows])
            return take(share, pool[kinds[rows]])

        result = choose(1 * covered[kinds], of)
        # A ceiling gives what it keeps, which as 1 minus the rest would be lost in a vast crowd.
        return (ZERO, result) if isinstance(edge, Ceiling) else (result, 1 - result)

    def _removal(self, edge: Harvest | Ceiling) -> _Removal:
        context, graph = self._context, self._graph
        covered = context.kinds.chosen(edge.targets) & context.is_live
        given = amount_of(edge)
        if given is None or not covered.any():
            return _Removal(covered)
        found = amounts(context, edge, given, np.flatnonzero(covered))
        stock, most = self._stock(edge, found), found.values
        if graph.time == "discrete":
            share = apply("ratio", most, apply("max", stock, most))
        else:  # A is divided by 3 where the processes are averaged, and a quota is not
            share = apply("ratio", most, apply("max", stock, most * (1 / FASTEST_CATCH)))
            share *= 3 if graph.combine == "average" else 1
        pool = np.zeros(len(covered), dtype=np.intp)
        pool[found.kinds] = found.pool
        return _Removal(covered, pool, share)

    def _stock(self, edge: Harvest | Ceiling, found: Amounts) -> Expression:
        """Count those in each pool, in unions too, that the earlier removals leave."""
        kinds, entry = self._context.kinds, entries_of()
        alike: dict[tuple[int, Expression], list[int]] = {}
        for k in np.unique(kinds.stage[found.kinds]).tolist():
            rows, edges = kinds.stage[found.kinds] == k, self._graph.removals_of[kinds.stages[k]]
            place = next(i for i, other in enumerate(edges) if other is edge)
            earlier = edges[:place] if self._graph.time == "discrete" else []
            left = multiply(*(self._shares(other, found.kinds[rows])[1] for other in earlier))
            for i, (kind, pool) in enumerate(zip(found.kinds[rows], found.pool[rows], strict=True)):
                alike.setdefault((pool, entry(left, i)), []).append(kind)
        everyone = node("total", value=edge.targets or ())
        terms: list[list[Expression]] = [[] for _ in range(found.pool.max() + 1)]
        for (pool, left), members in alike.items():
            if len(alike) > 1:
                shown = node("total", value=tuple(map(kinds.label, members)))
                everyone = weighted_count(shown, np.array(members), np.ones(len(members)), False)
            terms[pool].append(left * everyone)
        return stack([add(*each) for each in terms])
