"""Solve for the equilibria of many sets of parameters together."""

from typing import NamedTuple

import numpy as np

from lcgraph.analysis.dynamics.equilibrium import (
    LIVING,
    START_SIZES,
    Equilibrium,
    find_equilibrium,
    outcomes,
)
from lcgraph.analysis.dynamics.motion import population_at, size_limit_holds
from lcgraph.errors import LcgraphError
from lcgraph.model.model import Model
from lcgraph.model.population import Population
from lcgraph.numerics.kernel import Array, Indices, Mask
from lcgraph.numerics.newton import Status
from lcgraph.numerics.refuges import refuges
from lcgraph.numerics.rules import LOG_SIZE_LIMIT
from lcgraph.numerics.spectrum import Stability, stability
from lcgraph.numerics.steady import is_final, search
from lcgraph.numerics.system import split


class Equilibria(NamedTuple):
    """An equilibrium for each row of parameters; x is NaN where there is none to describe."""

    model: Model
    p: Array
    x: Array
    outcome: np.ndarray
    stable: Mask
    errors: dict[int, LcgraphError]

    def single(self, i: int) -> Equilibrium:
        """Return one of them, or raise its error."""
        if i in self.errors:
            raise self.errors[i]
        x = None if np.isnan(self.x[i, 0]) else self.x[i]
        return Equilibrium(
            Model(self.model._core, self.p[i]), self.outcome[i], bool(self.stable[i]), x
        )


def find_equilibria(
    model: Model, p: Array, start: Population | None = None, *, trust_loss: bool = False
) -> Equilibria:
    """Give for each row of valid parameters what `find_equilibrium` would.

    Its first search, which nearly always decides, runs for all rows at once. Any row that it
    leaves open gets the single call. With `trust_loss`, the loss of a sex that nothing pushes
    back is accepted at once; the structure that remains is then one of many.
    """
    size = len(model.states)
    x = np.full((len(p), size + 1), np.nan)
    result = Equilibria(model, p, x, np.full(len(p), "", dtype=object), np.zeros(len(p), bool), {})
    if start is None and not model._core.has_flows:
        _solve_together(result, trust_loss)
    for i in np.flatnonzero(result.outcome == "").tolist():
        try:
            found = find_equilibrium(Model(model._core, p[i]), start)
        except LcgraphError as error:
            result.errors[i] = error
        else:
            result.outcome[i], result.stable[i] = found.outcome, found.stable
            x[i] = np.nan if found._x is None else found._x
    return result


def _solve_together(result: Equilibria, trust_loss: bool) -> None:
    model, system = result.model, result.model._core.system
    regulated = model.dependence == "density"

    def vanishing(rows: Indices, starts: Array) -> tuple[Mask, Array]:
        """Accept the roots found from some starts; return which searches die out, and the ends."""
        ends, status = search(system, starts, result.p[rows], regulated)
        is_root = status == Status.ROOT
        _accept(result, rows[is_root], ends[is_root], regulated, trust_loss)
        return status == Status.VANISHES, ends

    rows, first = np.arange(len(result.p)), None
    for size in START_SIZES:
        dies, ends = vanishing(rows, np.tile(split(np.full(system.size, size)), (len(rows), 1)))
        rows, first = rows[dies], (ends if first is None else first)[dies]
        if not len(rows):
            return
    assert first is not None
    hopeful, starts = refuges(system, result.p[rows])
    if len(hopeful):
        kept = np.delete(np.arange(len(rows)), hopeful[~vanishing(rows[hopeful], starts)[0]])
        rows, first = rows[kept], first[kept]
    if not len(rows):
        return
    first[:, -1] = -LOG_SIZE_LIMIT
    roots, status = search(system, first, result.p[rows], False)
    declines = (status == Status.ROOT) & (system.change(roots, result.p[rows])[:, -1] < 0)
    declines &= size_limit_holds(model, roots, result.p[rows])
    done = _accept(result, rows[declines], roots[declines], False)
    result.outcome[done] = np.where(result.stable[done], "extinction", "")


def _accept(
    result: Equilibria, rows: Indices, roots: Array, free_size: bool, trust_loss: bool = False
) -> Indices:
    core, p = result.model._core, result.p[rows]
    verdicts = stability(core.system, roots, p, core.system.all_free(free_size))
    valid = core.population_check.holds(population_at(result.model, roots), p)
    named = outcomes(core, roots)
    is_lost = (verdicts == Stability.NEUTRAL) & ~np.isin(named, LIVING)
    keep = valid & (is_final(verdicts, roots) | (is_lost & trust_loss))
    done = rows[keep]
    result.x[done], result.stable[done] = roots[keep], verdicts[keep] == Stability.STABLE
    result.outcome[done] = named[keep]
    return np.asarray(done)
