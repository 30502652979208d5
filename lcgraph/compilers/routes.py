"""Where individuals go along an axis, and where newcomers to a stage begin."""

import math
from collections.abc import Sequence

import numpy as np

from lcgraph.compilers.binding import Who
from lcgraph.compilers.chances import Chances, join
from lcgraph.compilers.context import Context
from lcgraph.expressions.tree import ONE, Expression, add, apply
from lcgraph.expressions.vectors import choose, group_sum, numbers, take
from lcgraph.graph.axes import AGE, Mesh, Normal, Route
from lcgraph.graph.bounds import Bound
from lcgraph.graph.edges import Birth, Immigration, Move, Transition
from lcgraph.model.families import MeshUse


def departures(
    context: Context, edge: Move | Birth | Transition | Immigration, route: Route, who: Who
) -> tuple[Chances, Expression]:
    """Return each individual's chance of going to each level, and of leaving its own at all.

    The second is the larger by what a mesh loses.
    """
    count = len(who.kinds)
    if route.level is not None:
        return Chances.certain(np.full(count, route.level)), ONE
    if route.law is not None:
        mesh = context.graph.axes[route.axis].mesh
        assert mesh is not None
        return _on_mesh(context, edge, route.law, mesh, who), ONE
    sources, targets = (
        np.array([entry[k] for entry in route.table], dtype=np.intp) for k in (0, 1)
    )
    origin, entry = join(context.kinds.level[route.axis][who.kinds], sources)
    distinct = {rate: k for k, rate in enumerate(dict.fromkeys(row[2] for row in route.table))}
    rates, which = (
        list(distinct),
        np.array([distinct[row[2]] for row in route.table], dtype=np.intp),
    )
    rate = choose(
        which[entry], lambda k, rows: context.rate(edge, rates[k], who.rows(origin[rows]))
    )
    table = Chances(origin, targets[entry], rate)
    return table, table.totals(count)


def _on_mesh(context: Context, edge: object, law: Normal, mesh: Mesh, who: Who) -> Chances:
    """Share a normal distribution out among the classes of a mesh."""
    count, size = len(who.kinds), mesh.classes
    assert law.mean is not None
    mean, sd = (context.rate(edge, rate, who) for rate in (law.mean, law.sd))
    edges, width = np.linspace(mesh.low, mesh.high, size + 1), (mesh.high - mesh.low) / size
    origin, level = join(np.zeros(count, dtype=np.intp), np.zeros(size, dtype=np.intp))

    def standardised(points: np.ndarray, rows: np.ndarray) -> Expression:
        return (numbers(points) - take(mean, rows)) * take(1 / sd, rows)

    def below(points: np.ndarray, rows: np.ndarray) -> Expression:
        """Return the distribution function, less a half."""
        return 0.5 * apply("erf", standardised(points, rows) * math.sqrt(0.5))

    each = np.arange(count)
    tails = 0.5 + below(edges[:1], each), 0.5 - below(edges[-1:], each)
    if mesh.rule == "bins":
        rows, points = np.divmod(np.arange(count * (size + 1)), size + 1)
        cumulative, lower = below(edges[points], rows), origin * (size + 1) + level
        chance = take(cumulative, lower + 1) - take(cumulative, lower)
    else:
        z = standardised(edges[level] + width / 2, origin)
        chance = apply("exp", -0.5 * z**2) * take(width / math.sqrt(2 * math.pi) / sd, origin)
    table = Chances(origin, level, chance)
    context.meshes.append(MeshUse(str(edge), add(*tails), sd / width))
    if mesh.outside == "rescale":
        # A smaller share is mostly the rounding of the distribution function.
        inside, mend = group_sum(chance, origin, count), "It cannot be rescaled; widen the mesh."
        bound = Bound(inside, "the probability within the mesh", lower=1e-6, mend=mend)
        context.require(
            bound.at(edge, "B" if isinstance(edge, Birth) else "T"), who.kinds, who.fathers
        )
        return table.weighted(1 / inside)
    if mesh.outside == "lost":
        return table
    ends = (
        Chances(each, np.full(count, k), tail) for k, tail in zip((0, size - 1), tails, strict=True)
    )
    return Chances.joined([table, *ends])


def with_stays(
    context: Context,
    axis: str,
    who: Who,
    going: Sequence[tuple[Chances, Expression]],
    place: object,
) -> Chances:
    """Join some `departures`, and let those who take none keep their level."""
    leaving = add(*(total for _, total in going))
    mend = "They are probabilities, and the rest stay."
    bound = Bound(leaving, f"the sum of the chances of moving on {axis!r}", upper=1, mend=mend)
    process = "B" if isinstance(place, Birth) else "T"
    context.require(bound.at(place, process), who.kinds)
    stays = Chances.certain(context.kinds.level[axis][who.kinds])._replace(chance=1 - leaving)
    return Chances.joined([*(table for table, _ in going), stays.possible()])


def arrivals(
    context: Context, edge: Birth | Transition | Immigration, stage: str, who: Who
) -> Chances:
    """Return the kinds in which each individual, or each mother's offspring, enters a stage."""
    kinds = context.kinds
    targets = kinds.entering(who.kinds, stage)
    if isinstance(edge, Birth) and AGE in context.graph.axes and context.graph.axes[AGE].last:
        targets = kinds.moved(targets, AGE, 0)
    result = Chances.certain(targets)
    for route in edge.at:
        if context.graph.has_axis(stage, route.axis):
            table, leaving = departures(context, edge, route, who)
            if route.law is None and route.level is None:
                table = with_stays(context, route.axis, who, [(table, leaving)], edge)
            result, levels = result.beside(table)
            result = result._replace(target=kinds.moved(result.target, route.axis, levels))
    return result
