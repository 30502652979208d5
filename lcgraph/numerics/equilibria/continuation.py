"""Pseudo-arclength continuation: predict along the tangent, and correct square to it.

References
----------
Allgower, E. L. and Georg, K. (1990). Numerical Continuation Methods. Springer.
"""

import enum
from abc import ABC, abstractmethod

import numpy as np

from lcgraph.numerics.equilibria.curves import Curves, Points
from lcgraph.numerics.equilibria.newton import LOG_SIZE_ESCAPE
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask

_MOST_STEPS = 1500
#: A step as short as this is accepted even at a corner, such as that of a min or a max.
SHORT = 1e-8


class End(enum.IntEnum):
    """Why a curve was not followed further."""

    #: It still goes on.
    NONE = 0
    #: It leaves the region of interest.
    OUTSIDE = 1
    #: Its size tends to zero or to infinity.
    VANISHES = 2
    UNBOUNDED = 3
    #: It arrives where some states are empty.
    BOUNDARY = 4
    #: It has come back to its first point.
    CLOSED = 5
    #: No step could be taken, however short.
    STALLED = 6
    OUT_OF_STEPS = 7


def first_end(conditions: list[Mask], ends: list[End | Indices]) -> Indices:
    """Return the end of the first condition that holds: `np.select`, without its overhead."""
    result = np.zeros(len(conditions[0]), dtype=np.intp)
    for holds, end in zip(conditions[::-1], ends[::-1], strict=True):
        np.copyto(result, end, where=holds)
    return result


class Continuation(ABC):
    """Follows many curves side by side, each with its own length of step.

    A subclass says how long a step may be, and keeps what it needs of each.
    """

    #: A curve is given up if no point of it can be found this far ahead.
    least_step = 1e-4
    #: The last correction of each point. At a corner, its error is no smaller.
    tolerance = 1e-6

    def __init__(self, curves: Curves) -> None:
        self.curves = curves

    @abstractmethod
    def predicted(self, ids: Indices, at: Points, length: Array) -> tuple[Points, Array, Array]:
        """Return the guesses for steps of at most some length, their normals and their lengths."""

    @abstractmethod
    def load(self, before: Points, after: Points, length: Array) -> Array:
        """Return each step's length over the longest that would pass nothing unseen."""

    @abstractmethod
    def taken(self, ids: Indices, before: Points, after: Points) -> Indices:
        """Note the steps of the curves with some numbers, and return an `End` for each."""

    def follow(self, starts: Points) -> tuple[Points, Indices]:
        """Follow each curve along its tangent; return the last points with their `End`."""
        at, count = starts.copy(), len(starts.x)
        ends, lengths = np.zeros(count, dtype=np.intp), np.full(count, 0.3)
        travelled = np.zeros(count)
        for _ in range(_MOST_STEPS):
            if not len(ids := np.flatnonzero(ends == End.NONE)):
                break
            before = at.rows(ids)
            guess, normal, length = self.predicted(ids, before, lengths[ids])
            after, found = self.curves.corrected(guess, normal, self.tolerance)
            # A long correction may have leapt to another curve.
            load = guess.length(guess.moves_to(after)) / np.maximum(0.4 * length, 3e-3)
            load = np.maximum(load, self.load(before, after, length) * (length > SHORT))
            load = np.where(found & ~np.isnan(load), load, np.inf)
            fine = load <= 1
            lengths[ids] = length * np.clip(0.75 / load, 0.25, 3)
            least = np.where(found, 0.01 * SHORT, self.least_step)
            ends[ids[~fine & (length < least)]] = End.STALLED
            if fine.any():
                ids, before, after = ids[fine], before.rows(fine), after.rows(fine)
                own = self.taken(ids, before, after)
                is_closed = (travelled[ids] > 2 * length[fine]) & _passes(
                    before, after, starts.rows(ids)
                )
                size = after.x[:, -1] * (after.x[:, -1] * after.tangent[:, -2] > 0)
                ends[ids] = first_end(
                    [own > 0, size < -LOG_SIZE_ESCAPE, size > LOG_SIZE_ESCAPE, is_closed],
                    [own, End.VANISHES, End.UNBOUNDED, End.CLOSED],
                )
                at.put(ids, after)
                travelled[ids] += length[fine]
        ends[ends == End.NONE] = End.OUT_OF_STEPS
        return at, ends


def _passes(before: Points, after: Points, origin: Points) -> Mask:
    """Tell which steps pass through the first point of their curve, in its first direction."""
    step, way = before.moves_to(after), before.moves_to(origin)
    length = before.length(step)
    share = (before.weights * step * way).sum(axis=1) / length**2
    is_near = before.length(way - share[:, None] * step) < 0.1 * length
    is_parallel = (before.weights * step * origin.tangent).sum(axis=1) > 0.8 * length
    return np.asarray((share >= 0) & (share <= 1) & is_near & is_parallel)
