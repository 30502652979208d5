"""Choose among the roots of a `System`: the one that the dynamics lead to."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lcgraph.errors import ConvergenceError, LcgraphError
from lcgraph.numerics.equilibria.newton import Status, find_roots
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.evaluation.system import System
from lcgraph.numerics.spectra.linear import reachable
from lcgraph.numerics.spectra.spectrum import Stability, stability

# Sizes beyond exp(±25), about 1e±11, count as on their way to infinity or zero.
FAR = 25.0


class Unsettled(ConvergenceError):
    """A trajectory was followed, and no root was found from any point of it."""


class FixedPoint(NamedTuple):
    """Where a system ends up."""

    x: Array
    status: Status
    #: Against every small displacement, also into states that are empty.
    stable: bool = False
    #: False if the trajectory was still away from the root when it ended.
    arrives: bool = True


def find_fixed_point(
    system: System,
    start: Array,
    p: Array,
    later: Callable[[], Iterable[Array]],
    *,
    follow: bool,
    free_size: bool,
) -> FixedPoint:
    """Find the root that attracts `start`, or failing that, one that it circles.

    Newton's method gives the root. The trajectory is computed only to tell which root is meant:
    always with `follow`, and otherwise if the first one found does not attract. `later` yields
    it at ever longer times.
    """
    everything = system.all_free(free_size)
    found: FixedPoint | None = None
    distances: list[float] = []
    #: The end that the last search gave, if that was no root, and the log sizes so far.
    escape, sizes = None, []
    #: The states that the population has had. One too rare to resolve now is still there.
    had = np.zeros(system.size, dtype=bool)

    def trajectory() -> Iterator[Array]:
        try:
            yield from later()
        except LcgraphError:
            # A start that the solver chose itself may be one where the rates have no meaning.
            if follow or found is None or not found.x[:-1].all():
                raise

    for x in itertools.chain([start], trajectory()):
        if x[-1] == -np.inf:
            return FixedPoint(x, Status.VANISHES)
        (root,), (code,) = search(system, x[None], p[None], free_size)
        status, escape = Status(code), None
        sizes.append(x[-1])
        had |= x[:-1] > 0
        if status == Status.FAILED or (
            follow and status == Status.VANISHES and _can_recover(system, x, p, had)
        ):
            continue
        if status != Status.ROOT:
            direction = 1 if status == Status.UNBOUNDED else -1
            if not follow or direction * x[-1] > max(FAR, direction * start[-1] + FAR):
                return FixedPoint(root, status)
            if len(sizes) > 3 and (direction * np.diff(sizes[-4:]) > 0).all():
                escape = FixedPoint(root, status)
            continue
        (verdict,) = stability(system, root[None], p[None], everything)
        found = FixedPoint(root, status, bool(verdict == Stability.STABLE))
        is_focus = verdict == Stability.UNSTABLE_FOCUS and root[:-1].all()
        if not follow and (found.stable or is_focus):
            return found
        distance = np.abs(root - x)[everything].max()
        now = had if x[:-1].all() else present_states(system, x[None], p[None])[0]
        if distance < 1e-13 and np.array_equal(root == 0, x == 0) and (had <= now).all():
            return found
        if verdict != Stability.STABLE and not (present := had | now).all():
            # States that stay empty cannot carry the population away.
            (verdict,) = stability(
                system, root[None], p[None], np.append(present | (root[:-1] > 0), free_size)
            )
        if verdict == Stability.NEUTRAL and free_size and abs(root[-1]) > FAR:
            # The growth rate only tends to zero as the size tends to zero or infinity.
            if distance > 1e-5:
                return FixedPoint(root, Status.VANISHES if root[-1] < 0 else Status.UNBOUNDED)
        elif verdict == Stability.STABLE and not follow:
            return found
        # A repeated eigenvalue is approached only as 1 / time; a steady approach has to serve.
        distances.append(distance)
        recent = np.array(distances[-4:])
        is_nearing = len(recent) == 4 and (recent[1:] < recent[:-1] / 2).all() and not follow
        if verdict <= Stability.NEUTRAL and distance < (1e-3 if is_nearing else 1e-6):
            return found
    if escape is not None:  # too slow to be followed to its end, but steady
        return escape
    if found is None:
        raise Unsettled("no equilibrium was found. Try another start, or look at a projection.")
    # Near a bifurcation the approach is slower than any run, but it is close and steady.
    is_nearing = len(distances) > 3 and bool((np.diff(distances[-4:]) < 0).all())
    return found._replace(arrives=is_nearing and verdict <= Stability.NEUTRAL and distance < 0.01)


def _can_recover(system: System, x: Array, p: Array, had: Mask) -> bool:
    """Tell whether the rare states of a dwindling population would take over and make it grow."""
    y = np.maximum(x[:-1], 1e-9 * had)
    if (y == x[:-1]).all():
        return False
    sparse = np.append(y / y.sum(), min(x[-1], -FAR))
    roots, (status,) = search(system, sparse[None], p[None], False)
    if status == Status.ROOT and system.change(roots, p[None])[0, -1] <= 0:
        return bool(stability(system, roots, p[None], np.append(had, False)) == Stability.UNSTABLE)
    return bool(status == Status.ROOT)


def present_states(system: System, x: Array, p: Array) -> Mask:
    """Mark, in each row, the states that are occupied or that the occupied ones feed."""
    here, pattern, size = system.linearize(x, p, floor=0), system.pattern, system.size
    inner = (pattern.rows < size) & (pattern.columns < size)
    point, entry = np.nonzero(np.nan_to_num(here.jacobian[:, inner]))
    # One graph holds all the rows side by side.
    ends = (point * size + axis[inner][entry] for axis in (pattern.rows, pattern.columns))
    flows = sparse.coo_array((np.ones(len(point)), tuple(ends)), (len(x) * size,) * 2)
    sources = (x[:, :-1] > 0) | (here.change[:, :-1] > 0)
    return reachable(flows, sources.ravel()).reshape(sources.shape)


def search(
    system: System, x: Array, p: Array, free_size: bool, is_near: bool = False
) -> tuple[Array, Indices]:
    """Find a root from each row, with exact zeros where it lies on the boundary."""
    roots, status = find_roots(system, x, p, free_size, is_near)
    rows = np.flatnonzero(status == Status.ROOT)
    # A repeated eigenvalue is approached slowly, so one face may lead on to the next.
    while len(rows):
        faces, exists = _nearby_faces(system, roots[rows], p[rows])
        if not exists.any():
            break
        rows = rows[exists]
        exact, on_face = find_roots(system, faces[exists], p[rows], free_size)
        emptied = (exact == 0)[:, :-1] & (roots[rows, :-1] > 0)
        moves = (on_face == Status.ROOT) & emptied.any(axis=1)
        # Rare states that the boundary repels are real, unless they are mere rounding.
        is_rounding = (roots[rows, :-1] * emptied).max(axis=1) < 1e-15
        is_rounding &= np.abs(exact - roots[rows]).max(axis=1) < 1e-5
        for i in np.flatnonzero(moves & ~is_rounding):
            free = np.append(emptied[i], False)
            free[np.argmax(exact[i, :-1])] = True
            moves[i] = stability(system, exact[[i]], p[rows[[i]]], free)[0] <= Stability.NEUTRAL
        rows = rows[moves]
        roots[rows] = exact[moves]
    return roots, status


def _nearby_faces(system: System, x: Array, p: Array) -> tuple[Array, Mask]:
    """Empty the rare states that the common ones do not feed, and tell which rows had any."""
    faces, y = x.copy(), x[:, :-1]
    rare = y < 1e-7
    rows = np.arange(len(x))
    while len(rows := rows[(rare[rows] & (y[rows] > 0)).any(axis=1)]):
        kept = np.where(rare[rows], 0, y[rows])
        faces[rows, :-1] = kept / kept.sum(axis=1, keepdims=True)
        fed = rare[rows] & present_states(system, faces[rows], p[rows])
        rare[rows] &= ~fed
        rows = rows[fed.any(axis=1)]
    return faces, np.asarray((rare & (y > 0)).any(axis=1))
