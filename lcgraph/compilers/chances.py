"""Sparse tables of chances, whose entries are one vector expression."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcgraph.errors import LimitError
from lcgraph.expressions.tree import ONE, Expression
from lcgraph.expressions.vectors import choose, group_sum, known_entries, stack, take
from lcgraph.numerics.evaluation.kernel import Indices, Mask

MAX_EVENTS = 20_000_000


def join(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Return the positions of every two equal keys, in the order of the first."""
    order = np.argsort(second, kind="stable")
    low, high = (np.searchsorted(second[order], first, side) for side in ("left", "right"))
    if (count := int((high - low).sum())) > MAX_EVENTS:
        raise LimitError(
            f"the model would have over {MAX_EVENTS:,} events of one kind, with {count:,}. Use "
            "fewer levels, or give an axis to fewer stages."
        )
    left = np.repeat(np.arange(len(first)), high - low)
    return left, order[np.arange(count) + (high - np.cumsum(high - low))[left]]


def power(vector: Expression, places: Indices, exponents: Indices) -> Expression:
    """Raise some entries to whole powers, each written out so that 0⁰ has a derivative."""
    return choose(exponents, lambda k, rows: take(vector, places[rows]) ** k if k else ONE)


class Chances(NamedTuple):
    """The chance, or the rate, at which each `origin` leads to each `target`."""

    origin: Indices
    target: Indices
    chance: Expression

    @classmethod
    def certain(cls, targets: Indices) -> "Chances":
        """Let each position lead to one target."""
        return cls(np.arange(len(targets)), targets, ONE)

    @classmethod
    def joined(cls, parts: Sequence["Chances"]) -> "Chances":
        """Put tables end to end."""
        if len(parts) == 1:
            return parts[0]
        empty = np.zeros(0, dtype=np.intp)
        return cls(
            np.concatenate([empty, *(part.origin for part in parts)]),
            np.concatenate([empty, *(part.target for part in parts)]),
            stack([part.chance for part in parts], [len(part.origin) for part in parts]),
        )

    def rows(self, which: Mask | Indices) -> "Chances":
        """Select entries."""
        places = np.flatnonzero(which) if which.dtype == bool else which
        return Chances(self.origin[places], self.target[places], take(self.chance, places))

    def possible(self) -> "Chances":
        """Leave out the entries that are zero for all parameters."""
        is_zero = known_entries(self.chance) == 0
        return self.rows(~np.broadcast_to(is_zero, len(self.origin))) if is_zero.any() else self

    def weighted(self, factor: Expression) -> "Chances":
        """Multiply by a vector with an entry for each origin."""
        return self._replace(chance=take(factor, self.origin) * self.chance)

    def totals(self, count: int) -> Expression:
        """Sum over the targets, for each of `count` origins."""
        return group_sum(self.chance, self.origin, count)

    def summed(self) -> "Chances":
        """Add up the entries that have the same origin and target."""
        keys = self.origin * (self.target.max(initial=0) + 1) + self.target
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        chance = group_sum(self.chance, groups, len(firsts))
        return Chances(self.origin[firsts], self.target[firsts], chance)

    def beside(self, other: "Chances") -> tuple["Chances", Indices]:
        """Combine with an independent choice of the same origins; also return its targets."""
        ours, theirs = join(self.origin, other.origin)
        chance = take(self.chance, ours) * take(other.chance, theirs)
        return Chances(self.origin[ours], self.target[ours], chance), other.target[theirs]
