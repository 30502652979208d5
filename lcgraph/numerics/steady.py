"""Choose among the roots of a `System`: the one that the dynamics lead to."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lcgraph.errors import ConvergenceError, LcgraphError
from lcgraph.numerics.kernel import Array, Mask
from lcgraph.numerics.linear import reachable
from lcgraph.numerics.newton import Status, find_roots
from lcgraph.numerics.spectrum import Stability, stability
from lcgraph.numerics.system import System

# Sizes beyond exp(±25), about 1e±11, count as on their way to infinity or zero.
FAR = 25.0


class Rest(NamedTuple):
    """Where a system ends up."""

    x: Array
    status: Status
    #: Against every small displacement, also into states that are empty.
    stable: bool = False


def settle(
    system: System,
    start: Array,
    p: Array,
    later: Callable[[], Iterable[Array]],
    *,
    follow: bool,
    free_size: bool,
) -> Rest:
    """Find the root that attracts `start`, or failing that, one that it circles.

    Newton's method gives the root. The trajectory is computed only to tell which root is meant:
    always with `follow`, and otherwise if the first one found does not attract. `later` yields
    it at ever longer times.
    """
    everything = np.append(np.ones(system.size, dtype=bool), free_size)
    found: Rest | None = None

    def trajectory() -> Iterator[Array]:
        try:
            yield from later()
        except LcgraphError:
            # A start that the solver chose itself may be one where the rates have no meaning.
            if follow or found is None or not found.x[:-1].all():
                raise

    for x in itertools.chain([start], trajectory()):
        if x[-1] == -np.inf:
            return Rest(x, Status.VANISHES)
        root, status = search(system, x, p, free_size)
        if status == Status.FAILED:
            continue
        if status != Status.ROOT:
            direction = 1 if status == Status.UNBOUNDED else -1
            if not follow or direction * x[-1] > FAR:
                return Rest(root, status)
            continue
        verdict = stability(system, root, p, everything)
        found = Rest(root, status, verdict == Stability.STABLE)
        distance = np.abs(root - x)[everything].max()
        if distance < 1e-13 and np.array_equal(root == 0, x == 0):
            return found
        if verdict != Stability.STABLE and not (present := present_states(system, x, p)).all():
            # States that stay empty cannot carry the population away.
            verdict = stability(system, root, p, np.append(present | (root[:-1] > 0), free_size))
        if verdict == Stability.NEUTRAL and free_size and abs(root[-1]) > FAR:
            # The growth rate only tends to zero as the size tends to zero or infinity.
            if distance > 1e-5:
                return Rest(root, Status.VANISHES if root[-1] < 0 else Status.UNBOUNDED)
        elif verdict == Stability.STABLE and not follow:
            return found
        if verdict != Stability.UNSTABLE and distance < 1e-6:
            return found
    if found is None:
        raise ConvergenceError(
            "no equilibrium was found. Try another start, or look at a projection."
        )
    return found


def present_states(system: System, x: Array, p: Array) -> Mask:
    """Mark the states that are occupied at x, or that the occupied ones feed."""
    here = system.linearize(x[None], p[None], floor=0)
    flows = system.pattern.sparse(np.nan_to_num(here.jacobian[0]))[: system.size, : system.size]
    return reachable(flows, (x[:-1] > 0) | (here.change[0, :-1] > 0))


def search(system: System, x: Array, p: Array, free_size: bool) -> tuple[Array, Status]:
    """Find a root, with exact zeros where it lies on the boundary."""
    (root,), (status,) = find_roots(system, x[None], p[None], free_size)
    # A repeated eigenvalue is approached slowly, so one face may lead on to the next.
    while status == Status.ROOT and (face := _nearby_face(system, root, p)) is not None:
        (exact,), (on_face,) = find_roots(system, face[None], p[None], free_size)
        if on_face != Status.ROOT or (exact == 0).sum() <= (root == 0).sum():
            break
        # Rare states that the boundary repels are real, unless they are mere rounding.
        is_rounding = np.abs(exact - root).max() < 1e-5 and root[exact == 0].max() < 1e-15
        free = np.append((root > 0)[:-1] & (exact == 0)[:-1], False)
        free[np.argmax(exact[:-1])] = True
        if not is_rounding and stability(system, exact, p, free) == Stability.UNSTABLE:
            break
        root = exact
    return root, Status(status)


def _nearby_face(system: System, x: Array, p: Array) -> Array | None:
    """Empty the rare states that the common ones do not feed; None if there are none."""
    rare = x[:-1] < 1e-7
    while (x[:-1][rare] > 0).any():
        face = np.append(np.where(rare, 0, x[:-1]) / x[:-1][~rare].sum(), x[-1])
        fed = rare & present_states(system, face, p)
        if not fed.any():
            return face
        rare &= ~fed
    return None
