"""Find all the equilibria of a `System`, for many sets of parameters at once.

One equation at a time is set aside, by imposing a loss μ on a group of states. What remains is a
curve, and the equilibria are the points on it with μ = 0. The curves followed are

- under density dependence, in each closed face, the one on which everyone bears the loss: μ is
  then the growth rate of a population that is held at a fixed size;
- from each equilibrium found, one for each group that the rates count;
- from each equilibrium found, one for each absent type, as it goes from rare to common.

References
----------
Branin, F. H. (1972). IBM Journal of Research and Development 16, 504-522.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcgraph.numerics.equilibria.crossings import Crossings, crossings, has_nobody
from lcgraph.numerics.equilibria.curves import Curves, Points
from lcgraph.numerics.equilibria.faces import Faces
from lcgraph.numerics.equilibria.fixed_points import search
from lcgraph.numerics.equilibria.newton import Status
from lcgraph.numerics.equilibria.scales import Scales
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.evaluation.system import System
from lcgraph.numerics.spectra.spectrum import Stability, stability

MOST_ROOTS = 256


class Layout(NamedTuple):
    """What a search needs to know of the meaning of the states."""

    #: Sets of states from which the closed faces are reached.
    founders: list[Mask]
    #: The groups of states whose shares may make for several equilibria of one size.
    groups: list[Mask]
    #: The rate and the parent's state of each birth; None for a linear system.
    births: tuple[Indices, Indices] | None
    #: Whether a quota or the like can empty states, which cuts the curves into separate pieces.
    is_broken: bool = False
    #: Where the faces are too many to search, the sets of states near which the dynamics are
    #: followed instead. No curves are then taken from the equilibria that they lead to.
    corners: tuple[Mask, ...] = ()


class Roots(NamedTuple):
    """The equilibria found, each with the row of parameters that it belongs to."""

    row: Indices
    x: Array
    verdict: Indices
    #: For each row under density dependence, whether a population may grow at some size, and
    #: whether one grows without bound.
    may_grow: Mask
    escapes: Mask
    #: For each row, whether the search was cut short or failed somewhere.
    is_doubtful: Mask


class Search:
    """The search for one system. With `free_size`, its size is one of the unknowns."""

    def __init__(self, system: System, free_size: bool, layout: Layout) -> None:
        self.system, self.free_size, self.layout = system, free_size, layout
        self._faces: dict[bytes, Faces] = {}

    @cached_property
    def curves(self) -> Curves:
        """Newton's method on the curves of imposed loss."""
        return Curves(self.system, self.free_size)

    @cached_property
    def _scales(self) -> Scales:
        return Scales(self.system.law)

    def scales(self, p: Array) -> Array:
        """Return the `Scales` of each row; zero where size does not matter."""
        return self._scales(p) if self.free_size else np.zeros((len(p), 2))

    def faces(self, p: Array, scales: Array) -> list[Faces]:
        """Return the faces for each row. Rows in which the same rates vanish share them."""
        law, size = self.system.law, self.system.size
        # Neither the shape nor the size of this population may be special.
        n = np.exp(scales.mean(axis=1, keepdims=True)) * np.geomspace(0.7, 1.3, size) / size
        keys = np.hstack([law.rate_values(n, p)[0] == 0, p == 0, p == 1])
        if len(self._faces) > 1000:
            self._faces = {}
        known, result = self._faces, []
        for i, key in enumerate(map(np.ndarray.tobytes, keys)):
            if key not in known:
                count = min(200, 1 + int(4 * np.ptp(scales[i])))
                sizes = np.exp(np.linspace(scales[i, 0] - 1, scales[i, 1] + 1, count))
                known[key] = Faces(law, p[i], sizes, self.layout.founders, self.layout.births)
            result.append(known[key])
        return result

    def __call__(self, p: Array) -> Roots:
        """Search at each row of parameters."""
        with np.errstate(all="ignore"):
            return _Run(self, p).result()


class _Seeds(NamedTuple):
    """Populations from which to begin, each with its row of parameters and its face."""

    row: Indices
    face: Mask
    log_size: Array

    @property
    def x(self) -> Array:
        """An even share of each state of the face."""
        return np.column_stack([self.face / self.face.sum(axis=1, keepdims=True), self.log_size])

    def rows(self, which: Mask | Indices) -> "_Seeds":
        return _Seeds._make(part[which] for part in self)


class _Root(NamedTuple):
    row: int
    x: Array
    error: float
    #: The groups whose curves through it have been followed.
    followed: set[bytes]


class _Run:
    def __init__(self, search: Search, p: Array) -> None:
        self.search, self.system, self.p = search, search.system, p
        self.free_size, self.scales = search.free_size, search.scales(p)
        self.faces = search.faces(p, self.scales)
        self.roots: list[_Root] = []
        self.of_row: list[list[_Root]] = [[] for _ in p]
        self.verdicts: list[int] = []
        self.is_doubtful = np.array([faces.is_cut_short for faces in self.faces])
        self.grows, self.escapes, self.has_curve = np.zeros((3, len(p)), dtype=bool)

    def result(self) -> Roots:
        pairs = [
            (row, face)
            for row, faces in enumerate(self.faces)
            for face in faces.faces
            if faces.is_fertile(face) or (face.all() and not self.free_size)
        ]
        rows = np.array([row for row, _ in pairs], dtype=np.intp)
        faces = np.reshape([face for _, face in pairs], (-1, self.system.size)).astype(bool)
        seeds = _Seeds(rows, faces, self.scales[rows].mean(axis=1))
        if self.free_size:
            self._along_sizes(seeds)
            if self.search.layout.is_broken:
                self._from_each_size(seeds)
        else:
            self._settle(seeds.row, seeds.x)
        self._from_corners()
        self._spread()
        may_grow = self.grows | ~self.has_curve
        if self.free_size:
            # A line of equilibria, as with a neutral allele, has no curve that crosses it alone.
            is_open = may_grow.copy()
            for root, verdict in zip(self.roots, self.verdicts, strict=True):
                is_open[root.row] &= verdict != Stability.STABLE
            rows = np.flatnonzero(is_open)
            sizes = [
                max((root.x[-1] for root in self.of_row[row]), default=self.scales[row].mean())
                for row in rows
            ]
            everyone = np.ones((len(rows), self.system.size), dtype=bool)
            self._settle(rows, _Seeds(rows, everyone, np.array(sizes)).x)
            self._spread()
        rows = np.array([root.row for root in self.roots], dtype=np.intp)
        x = np.reshape([root.x for root in self.roots], (-1, self.system.size + 1))
        verdicts = np.array(self.verdicts, dtype=np.intp)
        keep = (verdicts != Stability.NEUTRAL) | ~self._is_far_out(rows, x)
        return Roots(rows[keep], x[keep], verdicts[keep], may_grow, self.escapes, self.is_doubtful)

    def _is_far_out(self, rows: Indices, x: Array) -> Mask:
        """Mark sizes at which growth that only tends to zero can be zero to within rounding."""
        counts = np.log(self.system.law.scope.weights @ x[:, :-1].T) + x[:, -1]
        low, high = self.scales[rows].T
        return np.asarray(((counts < low - 15) | (counts > high + 15)).all(axis=0) & self.free_size)

    def _add(self, row: int, x: Array, error: float = 0, group: Mask | None = None) -> None:
        """Keep a root unless it is known, and note the curve that led to it."""
        for root in self.of_row[row]:
            if is_same_root(root.x, x, error + root.error):
                break
        else:
            if len(self.of_row[row]) == MOST_ROOTS:
                self.is_doubtful[row] = True
                return
            self.roots.append(root := _Root(row, x, error, set()))
            self.of_row[row].append(root)
        if group is not None:
            root.followed.add(self._key(x, group))

    def _key(self, x: Array, group: Mask) -> bytes:
        """Name a curve. Where only frequencies matter, a group and the rest have the same one."""
        present = x[:-1] > 0
        inside, outside = (present & group).tobytes(), (present & ~group).tobytes()
        return inside if self.free_size else min(inside, outside)

    def _settle(self, rows: Indices, x: Array) -> None:
        """Add the roots to which the dynamics lead."""
        if len(rows):
            ends, status = search(self.system, x, self.p[rows], self.free_size)
            for i in np.flatnonzero(status == Status.ROOT):
                self._add(rows[i], ends[i].copy())

    def _follow(self, rows: Indices, starts: Points) -> Crossings:
        found = crossings(self.search.curves, starts, self.scales[rows])
        self.is_doubtful[rows[found.is_doubtful]] = True
        roots, rows = found.roots, rows[found.curve]
        y = roots.x[:, :-1]
        # States too rare for the curve to follow get their exact values, which may be zero.
        is_rough = (y > 0) & (y < 1e-25 + 1e-4 * roots.offset)
        for i in np.flatnonzero(~is_rough.any(axis=1)):
            error = float(roots.error[i, :-1].max())
            self._add(rows[i], roots.x[i], error, roots.group[i])
        self._settle(rows[is_rough.any(axis=1)], roots.x[is_rough.any(axis=1)])
        return found

    def _along_sizes(self, seeds: _Seeds) -> None:
        """Follow the growth rate of each face from one size, then from any that this missed."""
        first = self._structures(seeds)
        covered = np.full((len(seeds.row), 2), np.nan)
        covered[first[0]] = self._follow_sizes(seeds.row[first[0]], first[1])
        # The faces within a larger one lead to its equilibria, if they have any themselves.
        owners, sizes = [], []
        for i, (row, face, _) in enumerate(zip(*seeds, strict=True)):
            if np.isinf(covered[i]).all():
                continue
            if not self.of_row[row] or self.faces[row].is_minimal(face):
                grid = _sizes_to_try(self.scales[row], self.system.pattern.is_dense)
                sizes.append(grid[~((covered[i, 0] <= grid) & (grid <= covered[i, 1]))])
                owners += [i] * len(sizes[-1])
        if not owners:
            return
        more = seeds.rows(np.array(owners))._replace(log_size=np.concatenate(sizes))
        kept, points = self._structures(more)
        owner = np.array(owners)[kept]
        for _ in range(4):
            if not len(owner):
                break
            order = np.lexsort([-points.mu, owner])
            best = order[np.unique(owner[order], return_index=True)[1]]
            covered[owner[best]] = self._follow_sizes(seeds.row[owner[best]], points.rows(best))
            low, high = covered[owner].T
            # Where a population declines at every size that is left, no equilibrium lies.
            left = ((points.x[:, -1] < low) | (points.x[:, -1] > high)) & (points.mu > 0)
            owner, points = owner[left], points.rows(left)
        self.is_doubtful[seeds.row[owner]] = True

    def _from_each_size(self, seeds: _Seeds) -> None:
        """Add the roots to which the dynamics lead, from populations of many sizes in each face."""
        low, high = self.scales[seeds.row].T
        shares = np.linspace(0, 1, 12 if self.system.pattern.is_dense else 3)
        each = seeds.rows(np.arange(len(low)).repeat(len(shares)))
        sizes = low[:, None] + (high + 1 - low)[:, None] * shares
        self._settle(each.row, each._replace(log_size=sizes.ravel()).x)

    def _from_corners(self) -> None:
        """Add the roots to which the dynamics lead, from populations nearly in a corner."""
        for corner in self.search.layout.corners:
            y = 0.99 * corner / corner.sum() + 0.01 / len(corner)
            sizes = [
                max((root.x[-1] for root in own), default=scales.mean())
                for own, scales in zip(self.of_row, self.scales, strict=True)
            ]
            self._settle(
                np.arange(len(sizes)), np.column_stack([np.tile(y, (len(sizes), 1)), sizes])
            )

    def _structures(self, seeds: _Seeds) -> tuple[Indices, Points]:
        """Let the structures settle at fixed sizes; return the seeds that stay in their faces."""
        p = self.p[seeds.row]
        x, status = search(self.system, seeds.x, p, False)
        kept = np.flatnonzero(
            [
                code == Status.ROOT and np.array_equal(self.faces[row].closure(y > 0), face)
                for row, face, y, code in zip(seeds.row, seeds.face, x[:, :-1], status, strict=True)
            ]
        )
        x, p = x[kept], p[kept]
        guess = Points.guessed(x, self.system.change(x, p)[:, -1], p, x[:, :-1] >= 0)
        points, found = self.search.curves.corrected(guess, _fixing_size(guess))
        return kept[found], points.rows(found)

    def _follow_sizes(self, rows: Indices, starts: Points) -> Array:
        found = self._follow(rows, starts)
        self.has_curve[rows] = True
        self.grows[rows[found.grows]] = self.escapes[rows[found.escapes]] = True
        return found.sizes

    def _spread(self) -> None:
        """Follow the curves through each new root, until they lead to no more."""
        curves = self.search.curves
        while new := self.roots[len(self.verdicts) :]:
            rows, x = np.array([root.row for root in new]), np.array([root.x for root in new])
            free = self.system.all_free(self.free_size)
            self.verdicts += stability(self.system, x, self.p[rows], free).tolist()
            if self.search.layout.births is None or self.search.layout.corners:
                return
            for starts, solve in (self._through, curves.corrected), (self._invaded, curves.relaxed):
                if listed := [(root.row, *start) for root in new for start in starts(root)]:
                    rows, x, groups = map(np.array, zip(*listed, strict=True))
                    guess = Points.guessed(x, np.zeros(len(x)), self.p[rows], groups)
                    points, found = solve(guess, _fixing_size(guess))
                    found &= ~has_nobody(points)
                    self._follow(rows[found], points.rows(found))

    def _through(self, root: _Root) -> Iterator[tuple[Array, Mask]]:
        present = root.x[:-1] > 0
        if not self.faces[root.row].is_fertile(present):
            return
        for group in [present] * self.free_size + self.search.layout.groups:
            has_effect = (present & group).any() and (self.free_size or (present & ~group).any())
            if has_effect and (key := self._key(root.x, group)) not in root.followed:
                root.followed.add(key)
                yield root.x, group | ~present if (present <= group).all() else group

    def _invaded(self, root: _Root) -> Iterator[tuple[Array, Mask]]:
        present, faces = root.x[:-1] > 0, self.faces[root.row]
        if faces.is_fertile(present):
            for face in faces.just_above(present):
                absent = face & ~faces.closure(present)
                y = root.x[:-1] + 1e-9 * absent / absent.sum()
                yield np.append(y / y.sum(), root.x[-1]), absent


def _sizes_to_try(scales: Array, is_cheap: bool) -> Array:
    """Cover a range of counts, and beyond it the totals of which those counts are a small share."""
    low, high = scales
    count = min(64 if is_cheap else 8, 3 + int(2 * (high - low)))
    beyond = np.arange(2.0, 36, 1.5 if is_cheap else 8)
    return np.append(np.linspace(low, high + 1, count), high + beyond)


def _fixing_size(at: Points) -> Array:
    """Return the normal of the planes on which the number in the group is constant."""
    counted = at.x[:, :-1] * at.group
    shares = counted / counted.sum(axis=1, keepdims=True)
    return np.column_stack([shares, np.ones(len(shares)), np.zeros(len(shares))])


def is_same_root(first: Array, second: Array, error: float = 0) -> bool:
    """Tell whether two equilibria differ by no more than their relative errors."""
    tolerance = 1e-8 + 10 * error
    if abs(first[-1] - second[-1]) > tolerance:
        return False
    y, other = first[:-1], second[:-1]
    return bool((np.abs(y - other) <= tolerance * (y + other) + 1e-15).all())
