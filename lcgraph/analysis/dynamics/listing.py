"""Every equilibrium of a model, in order, with the standing of each."""

import enum
import functools
from typing import NamedTuple

import numpy as np

from lcgraph.analysis.dynamics.equilibrium import LIVING, Equilibrium, is_alive, outcomes
from lcgraph.analysis.dynamics.layout import MOST_GENOTYPES, search_of
from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.errors import warn
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.equilibria.search import Roots
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.spectra.perron import class_roots
from lcgraph.numerics.spectra.rare import SlowDrift
from lcgraph.numerics.spectra.spectrum import Stability

INCOMPLETE = (
    "the search for equilibria was cut short, or could not follow a curve to its end, so some may "
    "be missing. Check with equilibrium(start) or a projection."
)


class Standing(enum.IntEnum):
    """What an equilibrium is to the populations near it. The lower are preferred."""

    ATTRACTS = 0
    #: An unstable focus: they may keep cycling around it.
    UNSTABLE_FOCUS = 1
    NEUTRAL = 2
    REPELS = 3


class Listing(NamedTuple):
    """The equilibria at some rows of parameters, by row and then in the order of `equilibria`."""

    model: Model
    p: Array
    roots: Roots
    outcome: np.ndarray
    #: Whether its rates are within their bounds.
    is_valid: Mask
    #: Whether it keeps its sexes or, having lost one, does not decline.
    is_living: Mask

    def single(self, i: int) -> Equilibrium:
        """Return one of them."""
        roots = self.roots
        model = Model(core_of(self.model), self.p[roots.row[i]])
        is_stable = bool(roots.verdict[i] == Stability.STABLE)
        return Equilibrium(model, self.outcome[i], is_stable, roots.x[i])

    def standings(self) -> Indices:
        """Give the `Standing` of each."""
        roots, core = self.roots, core_of(self.model)
        kinds = Stability.STABLE, Stability.UNSTABLE_FOCUS, Stability.NEUTRAL
        result = np.select([roots.verdict == kind for kind in kinds], range(3), Standing.REPELS)
        # A rare recessive allele is neutral at first order. Its fate matters only given a rival.
        is_candidate = self.is_living & self.is_valid & (result != Standing.REPELS)
        has_rival = np.bincount(roots.row, is_candidate, len(self.p))[roots.row] > 1
        is_open = is_candidate & has_rival & (result == Standing.NEUTRAL)
        for i in np.flatnonzero(is_open & (roots.x[:, :-1] == 0).any(axis=1)):
            free_size = core.dependence == "density"
            drift = core.derived("drift", lambda f=free_size: SlowDrift(core.system, f))  # type: ignore[misc]
            empty = np.flatnonzero(roots.x[i, :-1] == 0)
            change, error = drift(roots.x[i], self.p[roots.row[i]], empty)
            if abs(change) > error:
                result[i] = Standing.REPELS if change > 0 else Standing.ATTRACTS
        return result


def _roots(core: Core, p: Array) -> Roots:
    """Search, and remember the last few small searches: each analysis of a model repeats one."""
    if not 0 < len(p) * len(core.states) <= 5000:
        return search_of(core)(p)

    def search(values: bytes, rows: int) -> Roots:
        return search_of(core)(np.frombuffer(values).reshape(rows, len(values) // 8 // rows).copy())

    remembered = core.derived("roots", lambda: functools.lru_cache(32)(search))
    return remembered(np.asarray(p, dtype=float).tobytes(), len(p))


def list_equilibria(model: Model, p: Array) -> Listing:
    """Search at each row of parameters."""
    core = core_of(model)
    roots = _roots(core, p)
    x, each = roots.x, p[roots.row]
    growth = core.system.growth_rate(x, each)
    if core.dependence == "density":
        merit, scale = np.exp(x[:, -1]) * (x[:, :-1] @ core.census.head_count(None)), 0
    else:
        merit, scale = growth, core.system.linearize(x, each).turnover.sum(axis=1)
    order = _order(roots.row, x, merit, 1e-10 * np.abs(merit) + 1e-14 * np.nan_to_num(scale))
    order = order[(growth[order] > 0) | (not core.discrete)]
    if core.dependence == "linear":
        order = order[np.flatnonzero([_is_class_root(core, each[i], growth[i]) for i in order])]
    roots = roots._replace(row=roots.row[order], x=x[order], verdict=roots.verdict[order])
    outcome = outcomes(core, roots.x, each[order])
    if core.dependence == "density":
        is_living = is_alive(core, roots.x, each[order], outcome)
    else:
        is_living = np.isin(outcome, LIVING) | (growth[order] >= core.discrete)
    is_valid = core.population_check.holds(population_at(model, roots.x), each[order])
    return Listing(model, p, roots, outcome, is_valid, is_living)


def _is_class_root(core: Core, p: Array, growth: float) -> bool:
    """Tell a true growth rate from one that rounding has split off a repeated eigenvalue."""
    A = core.matrices(np.zeros(len(core.states)), p)[None]["A"]
    scale = abs(growth) + np.abs(A.diagonal()).max()
    return bool(np.abs(class_roots(A)[1] - growth).min() <= 1e-8 * scale)


def _order(rows: Indices, x: Array, merit: Array, tolerance: Array) -> Indices:
    """Sort by row and by falling merit. Of equals, the fullest is first, and then by state."""
    order = np.lexsort([-merit, rows])
    is_tied = -np.diff(merit[order], prepend=np.inf) <= tolerance[order]
    rank = np.cumsum(~is_tied | (np.diff(rows[order], prepend=-1) > 0))
    y = x[order, :-1]
    centre = (y @ np.arange(y.shape[1])).round(9)
    return np.asarray(order[np.lexsort([centre, -(y > 0).sum(axis=1), rank])])


def all_equilibria(model: Model) -> list[Equilibrium]:
    """See `Dynamics.equilibria`."""
    listing = list_equilibria(model, values_of(model)[None])
    if search_of(core_of(model)).layout.corners:
        warn(
            f"with over {MOST_GENOTYPES} genotypes only the equilibria that some starts lead to "
            "are listed. For those that lack an allele, use Polymorphism(model).boundary()."
        )
    elif listing.roots.is_doubtful[0]:
        warn(INCOMPLETE)
    return [listing.single(i) for i in np.flatnonzero(listing.is_valid).tolist()]
