"""The yield of a harvest."""

import numpy as np

from lcgraph.errors import UndefinedError
from lcgraph.graph.edges import Harvest
from lcgraph.graph.graph import Selection
from lcgraph.graph.options import known_season
from lcgraph.model.compiled import Core
from lcgraph.numerics.evaluation.bridge import RateMatrix
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel, Symbolic


def framed(core: Core, x: Array) -> Array:
    """Do as `LawOfMotion.framed` for each row, since immigrants may join an empty population."""
    if not core.is_open:
        return x
    return np.hstack([x[:, :-1] * np.exp(np.minimum(x[:, -1:], 0)), np.maximum(x[:, -1:], 0)])


def symbolic_yield(
    core: Core, x: Symbolic, p: Symbolic, stages: Selection | None, season: str | None = None
) -> Symbolic:
    """Return the individuals taken per step or unit of time, from a population of size 1."""
    if not core.graph.edges_of(Harvest):
        raise UndefinedError("there is no yield: the life cycle has no harvest.")
    if core.has_flows:
        raise UndefinedError("the yield is not tallied within seasons; use the continuous model.")
    return symbolic_catch(core, x, p, core.kinds.chosen(stages) - 1, season)[0]


def symbolic_catch(
    core: Core, x: Symbolic, p: Symbolic, rows: Indices, season: str | None = None
) -> Symbolic:
    """Return the `symbolic_yield` as a vector, in which each kind has a row, or −1 for none."""
    scale, total = core.law.scale(x[-1]), 0 * x[:-1]
    seasons = [known_season(season, core.seasons)] if season is not None else ["", *core.seasons]
    for i, phase in enumerate(core.phases):
        terms = [
            (np.maximum(own, 0), party.source, factors * (own >= 0) / core.divisor, rates)
            for family, party, rates, factors in core.sides
            if family.cause == "harvest" and (family.phase == phase or phase.process == "A")
            for own in [rows[family.subject]]
        ]
        if terms and phase.season in seasons:
            total += core.law.tally(RateMatrix.joined(len(core.states), terms), i, x[:-1], scale, p)
    return total


def relative_yield(
    core: Core, x: Array, p: Array, stages: Selection | None, season: str | None = None
) -> Array:
    """Evaluate `symbolic_yield` at each row of x."""
    symbols = core.law.symbols.sym("x", x.shape[1]), core.law.symbols.sym("p", p.shape[-1])
    kernel = Kernel(symbols, [symbolic_yield(core, *symbols, stages, season)])
    return kernel(x, np.broadcast_to(p, (len(x), p.shape[-1])))[0][:, 0]


def equilibrium_yield(
    core: Core, x: Array, p: Array, stages: Selection | None, season: str | None = None
) -> Array:
    """Return the yield in individuals under density dependence, and otherwise per individual."""
    x = framed(core, x)
    relative = relative_yield(core, x, p, stages, season)
    if core.dependence == "density":
        return relative * np.exp(x[:, -1])
    return relative / (x[:, :-1] @ core.census.head_count(None))
