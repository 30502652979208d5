"""Lower immigration to numbers that arrive in states."""

from collections.abc import Iterator

import numpy as np

from lcgraph.compilers.amounts import amounts, axes_of
from lcgraph.compilers.binding import Who
from lcgraph.compilers.chances import Chances
from lcgraph.compilers.context import Context
from lcgraph.compilers.routes import arrivals
from lcgraph.errors import InputError
from lcgraph.expressions.vectors import take
from lcgraph.graph.edges import Immigration
from lcgraph.model.kinds import GENOTYPE, LAG
from lcgraph.numerics.evaluation.kernel import Indices


def immigrants(context: Context) -> Iterator[Chances]:
    """Yield for each immigration the kinds that arrive, with their numbers as the chances."""
    for edge in context.graph.edges_of(Immigration):
        if len(kinds := _named(context, edge)):
            found = amounts(context, edge, edge.amount, kinds)
            table = arrivals(context, edge, context.kinds.stage_of(kinds[0]), Who(kinds))
            yield table.weighted(take(found.values, found.pool)).possible()


def _named(context: Context, edge: Immigration) -> Indices:
    """Return the one kind for each number that an immigration gives."""
    kinds, graph = context.kinds, context.graph
    is_named = kinds.chosen(edge.targets) & kinds.is_possible
    for axis in LAG, *(route.axis for route in edge.at):
        is_named &= kinds.level[axis] <= 0
    result, own = np.flatnonzero(is_named), axes_of(context, edge.amount)
    (name,) = edge.targets
    for axis in graph.axes:
        if axis not in own and len(levels := np.unique(kinds.level[axis][result])) > 1:
            raise InputError(
                f"{edge}: say which {axis} they have, as in "
                f"'{name}[{axis}={graph.axes[axis].labels[levels[0]]}]', or give a parameter by "
                "that axis."
            )
    if GENOTYPE not in own and len(np.unique(context.genotype[result])) > 1:
        stage, genotype = name.partition("[")[0], kinds.genotype_of(result[0])
        raise InputError(f"{edge}: say which genotype they have, as in '{stage}[{genotype}]'.")
    return result
