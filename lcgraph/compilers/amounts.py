"""Bind a number of individuals: a quota, a ceiling or a release."""

from typing import NamedTuple

import attrs
import numpy as np

from lcgraph.compilers.binding import Who
from lcgraph.compilers.context import Context
from lcgraph.errors import located
from lcgraph.expressions.tree import Expression, folder, node, rebuilt
from lcgraph.graph.axes import PATCH
from lcgraph.graph.conditions import bounds_of
from lcgraph.graph.edges import Edge
from lcgraph.numerics.evaluation.kernel import Indices


class Amounts(NamedTuple):
    """Some kinds, the pool that each belongs to, and the number for each pool."""

    kinds: Indices
    pool: Indices
    values: Expression


def axes_of(context: Context, amount: Expression) -> frozenset[str]:
    """Return the axes at whose levels an amount has its own values. Its counts make none."""

    def visit(part: Expression, args: list[Expression]) -> Expression:
        is_count = part.op in ("count", "total", "mean")
        return node("pool", value="") if is_count else rebuilt(part, args)

    return context.bind.reads(folder(visit)(amount)).own


def amounts(context: Context, edge: Edge, amount: Expression, kinds: Indices) -> Amounts:
    """Share one number among some kinds, or one for each level of the axes by which it differs.

    Its counts are those of one patch only if its pool lies in one.
    """
    axes, patches = axes_of(context, amount), context.patch[kinds]
    keys = context.kinds.classes(kinds, axes)
    _, firsts, pool = np.unique(keys, return_index=True, return_inverse=True)
    is_local = PATCH in axes or bool((patches == patches[0]).all())
    with located(edge):
        values = context.bind(amount, Who(kinds[firsts]), local=is_local)
    (bound,) = bounds_of(edge, context.graph.time)
    context.require(attrs.evolve(bound, expression=values).at(edge, "T"), kinds[firsts])
    return Amounts(kinds, pool, values)
