"""Choose the equilibrium of a model by one rule, for one set of parameters or for many."""

import contextlib
from collections.abc import Iterator

import attrs
import casadi as ca
import numpy as np

from lcgraph.analysis.dynamics.approach import (
    approached,
    beyond_focus,
    displaced,
    extinction,
    sparse_population,
    unbounded_growth,
)
from lcgraph.analysis.dynamics.equilibrium import (
    LIVING,
    Equilibrium,
    described,
    is_sudden,
    outcomes,
)
from lcgraph.analysis.dynamics.layout import has_one_structure, reached_states, search_of
from lcgraph.analysis.dynamics.listing import INCOMPLETE, Listing, Standing, list_equilibria
from lcgraph.analysis.dynamics.motion import population_at, size_limit_holds
from lcgraph.errors import LcgraphError, warn
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.equilibria.batch import Batch
from lcgraph.numerics.equilibria.fixed_points import Unsettled, search
from lcgraph.numerics.equilibria.newton import Status, nearest_root
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.evaluation.system import split
from lcgraph.numerics.native.machine import can_compile
from lcgraph.numerics.spectra.perron import by_powers
from lcgraph.numerics.spectra.spectrum import Stability, stability

ESCAPES = "a small population dies out, but a large one grows without bound."
#: From this many rows on, a `Batch` repays its making.
_BATCH = 5000
_NOT_APPROACHED = (
    "this start does not approach the equilibrium, although that is stable: the population was "
    "still away from it when the run ended. See Dynamics(model).attractor(start)."
)


@attrs.define(eq=False)
class Equilibria:
    """The chosen equilibrium for each row of parameters; x is NaN where it has no structure."""

    model: Model
    p: Array
    x: Array
    outcome: np.ndarray
    stable: Mask
    #: Whether the start, if one was given, was seen to get there.
    arrives: Mask
    #: The number of living attractors, where they were sought; -1 if the search broke off.
    attractors: Indices
    errors: dict[int, LcgraphError] = attrs.Factory(dict)
    #: What the user should be warned of, by row.
    notes: dict[int, list[str]] = attrs.Factory(dict)

    @classmethod
    def blank(cls, model: Model, p: Array) -> "Equilibria":
        """Make a result in which no row is decided."""
        count = len(p)
        x, outcome = np.full((count, len(model.states) + 1), np.nan), np.full(count, "", object)
        flags = np.zeros(count, bool), np.ones(count, bool)
        return cls(model, p, x, outcome, *flags, np.zeros(count, np.intp))

    def single(self, i: int) -> Equilibrium:
        """Return one of them, or raise its error."""
        if i in self.errors:
            raise self.errors[i]
        x = None if np.isnan(self.x[i, 0]) else self.x[i]
        return Equilibrium(self._model(i), self.outcome[i], bool(self.stable[i]), x)

    def put(self, i: int, alone: "Equilibria") -> None:
        """Fill a row with the result for its parameters alone."""
        for name in "x", "outcome", "stable", "arrives", "attractors":
            getattr(self, name)[i] = getattr(alone, name)[0]
        if alone.errors:
            self.errors[i] = alone.errors[0]
        self.notes[i] = alone.notes.get(0, [])

    def _model(self, i: int) -> Model:
        return Model(core_of(self.model), self.p[i])

    @property
    def _open(self) -> Indices:
        is_open = self.outcome == ""
        is_open[list(self.errors)] = False
        return np.flatnonzero(is_open)

    def _note(self, i: int, message: str) -> None:
        self.notes.setdefault(int(i), []).append(message)

    def _set(self, i: int, found: Equilibrium) -> None:
        self.outcome[i], self.stable[i] = found.outcome, found.stable
        self.x[i] = np.nan if found._x is None else found._x

    @contextlib.contextmanager
    def _catching(self, i: int) -> Iterator[None]:
        try:
            yield
        except LcgraphError as error:
            self.errors[int(i)] = error


def find_equilibrium(model: Model, start: Population | None) -> Equilibrium:
    """See `Dynamics.equilibrium`."""
    found = find_equilibria(model, values_of(model)[None], start)
    for message in found.notes.get(0, ()):
        warn(message)
    return found.single(0)


def reached_equilibrium(model: Model, start: Population | None) -> Equilibrium:
    """Find the equilibrium for an analysis, and warn if the population does not stay there."""
    found = find_equilibrium(model, start)
    if not found.stable and model.dependence != "linear" and found._x is not None:
        x, free = found._x, np.append(found._x[:-1] > 0, found._is_regulated)
        (verdict,) = stability(core_of(model).system, x[None], values_of(model)[None], free)
        if verdict > Stability.NEUTRAL:
            warn(
                "the equilibrium is unstable, so this describes a state that the population "
                "leaves or cycles around. See Dynamics(model).attractor(start), and "
                'Sensitivity(over="cycle").'
            )
    return found


def are_connected(model: Model, first: Array, last: Array, start: Population | None) -> bool:
    """Tell whether the equilibrium at some parameters turns smoothly into that at others."""
    found = find_equilibria(model, np.array([first, last]), start)
    if "extinction" in found.outcome or found.errors:
        return bool(found.outcome[0] == found.outcome[1])
    system, free_size = core_of(model).system, model.dependence == "density"
    x, done, stride = found.x[0], 0.0, 0.25
    while done < 1 and stride > 1e-4:
        goal = min(done + stride, 1)
        root = nearest_root(system, x, first + goal * (last - first), free_size)
        if root is None or np.abs(root - x).max() > 0.2:
            stride /= 2
        else:
            x, done, stride = root, goal, 1.5 * stride
    return done == 1 and bool(np.abs(x - found.x[1])[system.all_free(free_size)].max() < 1e-6)


def find_equilibria(
    model: Model,
    p: Array,
    start: Population | None = None,
    *,
    near: Array | None = None,
    counting: bool = False,
) -> Equilibria:
    """Choose the equilibrium at each row of valid parameters.

    Parameters
    ----------
    near
        An equilibrium at nearby parameters for each row. Where it continues to a stable one, that
        is taken without a search.
    counting
        Whether `Equilibria.attractors` must be right also where there is no choice to make.
    """
    result = Equilibria.blank(model, p)
    if near is not None:
        _accept_from(result, near, [Stability.STABLE], is_near=True)
    if start is not None:
        _from_start(result, as_start(core_of(model), start))
        return result
    if has_one_structure(core_of(model)):
        guess, core = _first_guess(model, p), core_of(model)
        if len(p) >= _BATCH and suits_a_batch(core):
            batch = core.derived("batch", lambda: Batch(core.system))
            _accept_from(result, guess, [Stability.STABLE], batch=batch)
        _accept_from(result, guess, [Stability.STABLE])
    if model.dependence == "linear":
        _from_everyone(result)
    if len(rows := result._open):
        listing = list_equilibria(model, p[rows])
        _choose(result, rows, listing, counting)
        _without_attractor(result, rows, listing)
    return result


def suits_a_batch(core: Core) -> bool:
    """Tell whether a model is small and plain enough for a `Batch` to find its structure."""
    is_small = len(core.states) <= 60 and core.law.symbols is ca.SX
    return has_one_structure(core) and is_small and core.dependence != "density" and can_compile()


def _first_guess(model: Model, p: Array) -> Array:
    """Return an even population; or for a large matrix, where that saves time, its eigenvector."""
    core, n = core_of(model), np.ones(len(model.states))
    if model.dependence != "linear" or not (core.discrete and core.law.has_kernel):
        return split(n)
    found = (by_powers(core.matrices(n, row)[None]["A"]) for row in p)
    return np.array([split(each[1] if each else n) for each in found])


def _from_start(result: Equilibria, n: Array) -> None:
    follow = result.model.dependence != "linear" or not n.all()
    for i in result._open.tolist():
        with result._catching(i):
            found, result.arrives[i] = approached(result._model(i), split(n), follow=follow)
            result._set(i, found)
            if found.stable and not result.arrives[i]:
                result._note(i, _NOT_APPROACHED)
        is_astray = not (result.arrives[i] or result.stable[i])
        if is_astray or isinstance(result.errors.get(i), Unsettled):
            _to_focus(result, i, n)


def _to_focus(result: Equilibria, i: int, n: Array) -> None:
    """Name the focus of a cycle so wide that, from the cycle, Newton's method has missed it."""
    model, p = result.model, result.p[[i]]
    system, free_size = core_of(model).system, model.dependence == "density"
    states = reached_states(core_of(model), n, p)
    free = np.append(states, free_size)
    if i not in result.errors and stability(system, result.x[[i]], p, free) != Stability.UNSTABLE:
        return
    listing = list_equilibria(model, p)
    x = listing.roots.x
    is_within = ~x[:, :-1][:, ~states].any(axis=1)
    for k in np.flatnonzero(listing.is_valid & listing.is_living & is_within).tolist():
        if stability(system, x[[k]], p, free) == Stability.UNSTABLE_FOCUS:
            result._set(i, listing.single(k))
            result.errors.pop(i, None)
            result.arrives[i] = False
            return


def _from_everyone(result: Equilibria) -> None:
    """Follow a population with one of each state, until some equilibrium near it attracts."""
    even = split(np.ones(len(result.model.states)))
    for i in result._open.tolist():
        with result._catching(i):
            result._set(i, approached(result._model(i), even, follow=False)[0])
            result.attractors[i] = result.outcome[i] in LIVING


def _accept_from(
    result: Equilibria,
    starts: Array,
    verdicts: list[Stability],
    is_near: bool = False,
    batch: Batch | None = None,
) -> None:
    """Accept, for the open rows, the roots with some verdicts to which the dynamics lead.

    With `is_near` the starts are living equilibria of nearby parameters, and must lead to living
    ones.
    """
    model, core, rows = result.model, core_of(result.model), result._open
    if not len(rows):
        return
    free_size, starts = model.dependence == "density", np.broadcast_to(starts, result.x.shape)
    if batch is None:
        x, status = search(core.system, starts[rows], result.p[rows], free_size, is_near)
        is_root = status == Status.ROOT
    else:
        x, is_root = batch(starts[rows], result.p[rows])
    if not len(rows := rows[is_root]):
        return
    x = x[is_root]
    p, named = result.p[rows], outcomes(core, x, result.p[rows])
    found = np.full(len(x), Stability.STABLE, dtype=np.intp)
    if batch is None:
        found = stability(core.system, x, p, core.system.all_free(free_size))
    keep = np.isin(found, verdicts) & core.population_check.holds(population_at(model, x), p)
    has_sexes = np.isin(named, LIVING)
    keep &= has_sexes | (not is_near)
    if core.discrete:
        keep &= core.system.growth_rate(x, p) > 0
    rows = rows[keep]
    result.x[rows], result.outcome[rows] = x[keep], named[keep]
    result.stable[rows], result.attractors[rows] = found[keep] == Stability.STABLE, has_sexes[keep]


def _choose(result: Equilibria, rows: Indices, listing: Listing, counting: bool) -> None:
    """Take the first living equilibrium of the best standing, and name its rivals."""
    roots, standings = listing.roots, listing.standings()
    for row in rows[roots.is_doubtful]:
        result._note(row, INCOMPLETE)
    found = np.flatnonzero(listing.is_valid & listing.is_living & (standings != Standing.REPELS))
    counts = np.bincount(roots.row[found], minlength=len(rows))
    # Whether anything cycles around an unstable focus takes a trajectory to tell.
    foci = found[standings[found] == Standing.UNSTABLE_FOCUS]
    for i, is_at_risk in zip(foci, _small_ones_decline(listing, roots.row[foci]), strict=True):
        if is_at_risk or counting or counts[roots.row[i]] > 1:
            fate = beyond_focus(listing.single(i))
            standings[i] = Standing.UNSTABLE_FOCUS if fate == "cycles" else Standing.REPELS
            if is_at_risk and fate == "extinction":
                found = found[found != i]
    found = found[np.lexsort([standings[found], roots.row[found]])]
    decided, firsts = np.unique(roots.row[found], return_index=True)
    chosen, done = found[firsts], rows[decided]
    result.x[done], result.outcome[done] = roots.x[chosen], listing.outcome[chosen]
    result.stable[done] = roots.verdict[chosen] == Stability.STABLE
    result.attractors[done] = standings[chosen] != Standing.REPELS

    rivals: dict[int, list[str]] = {}
    for i in np.setdiff1d(found[standings[found] <= Standing.UNSTABLE_FOCUS], chosen).tolist():
        around = "cycles around " * int(standings[i] == Standing.UNSTABLE_FOCUS)
        rivals.setdefault(rows[roots.row[i]], []).append(around + described(listing.single(i)))
    for row, names in rivals.items():
        result.attractors[row] += len(names)
        more = f"; and {len(names) - 4} more" * (len(names) > 4)
        result._note(
            row,
            f"there are {len(names) + 1} attractors. This is the one of "
            f"{described(result.single(row))}; a population may instead end at "
            f"{'; or '.join(names[:4])}{more}. Give a start to choose, or see equilibria().",
        )
    for row in done[roots.escapes[decided]]:
        result._note(row, "a population that is large enough instead grows without bound.")


def _small_ones_decline(listing: Listing, rows: Indices) -> Mask:
    """Tell at which rows density matters and a sparse population dies out."""
    sparse = Equilibria.blank(listing.model, listing.p[rows])
    if listing.model.dependence == "density":
        _accept_extinctions(sparse)
    return np.asarray(sparse.outcome == "extinction")


def _without_attractor(result: Equilibria, rows: Indices, listing: Listing) -> None:
    """Tell what happens instead: extinction, the loss of a sex, or an error."""
    model, roots = result.model, listing.roots
    for i in np.flatnonzero(~listing.is_valid & (roots.verdict != Stability.UNSTABLE)):
        if result.outcome[row := rows[roots.row[i]]] == "" and row not in result.errors:
            with result._catching(row):
                n = population_at(model, roots.x[i])
                core_of(model).population_check(n, result.p[row], when=" at the equilibrium")
    even = split(np.ones(len(model.states)))
    if model.dependence != "density":
        _accept_from(result, even, [Stability.STABLE, Stability.UNSTABLE_FOCUS, Stability.NEUTRAL])
        _from_everyone(result)
        return

    # Under immigration, what a population dies out to is the immigrants alone.
    for i in np.flatnonzero(listing.is_valid & (roots.verdict == Stability.STABLE)):
        if result.outcome[row := rows[roots.row[i]]] == "" and row not in result.errors:
            result._set(int(row), listing.single(int(i)))
    _accept_extinctions(result)
    for i in result._open.tolist():
        k, single = int(np.searchsorted(rows, i)), result._model(i)
        with result._catching(i):
            found = extinction(single, sparse_population(model), follow=False)
            if roots.may_grow[k] and not (found.stable and _declines_when_small(single)):
                if roots.escapes[k]:
                    raise unbounded_growth()
                found = _by_trajectory(single, listing, k)
            result._set(i, found)
    for row in rows[roots.escapes & (result.outcome[rows] == "extinction")]:
        result._note(row, ESCAPES)


def _declines_when_small(model: Model) -> bool:
    """Tell whether a sparse population declines, where its rates have no limit to decline at."""
    system, x, p = core_of(model).system, sparse_population(model)[None], values_of(model)[None]
    return bool(size_limit_holds(model, x, p)[0] or system.change(x, p)[0, -1] < 0)


def _by_trajectory(model: Model, listing: Listing, row: int) -> Equilibrium:
    """Follow a population from beside the largest equilibrium, or else from a typical size."""
    known = listing.roots.x[listing.is_valid & (listing.roots.row == row)]
    size = search_of(core_of(model)).scales(values_of(model)[None]).mean()
    x = displaced(known[0]) if len(known) else np.append(sparse_population(model)[:-1], size)
    return approached(model, x, follow=bool(len(known)))[0]


def _accept_extinctions(result: Equilibria) -> None:
    """Accept the open rows in which a sparse population settles to a steady decline."""
    model, system, rows = result.model, core_of(result.model).system, result._open
    if not len(rows):
        return
    p = result.p[rows]
    x, status = search(system, np.tile(sparse_population(model), (len(rows), 1)), p, False)
    keep = (status == Status.ROOT) & (system.change(x, p)[:, -1] < 0)
    keep &= size_limit_holds(model, x, p) & ~is_sudden(core_of(model), system.growth_rate(x, p))
    keep &= core_of(model).population_check.holds(population_at(model, x), p)
    rows, x, p = rows[keep], x[keep], p[keep]
    keep = stability(system, x, p, system.all_free(False)) != Stability.UNSTABLE
    rows = rows[keep]
    result.x[rows], result.outcome[rows], result.stable[rows] = x[keep], "extinction", True
