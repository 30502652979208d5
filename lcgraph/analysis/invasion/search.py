"""Find where selection stops within the bounds: zeros of the gradient, and points held by a bound.

Traits are measured here as shares z of their ranges.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcgraph.analysis.dynamics.equilibrium import LIVING
from lcgraph.analysis.invasion.landscape import Landscape
from lcgraph.errors import UndefinedError, listing
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask

#: A slope below this share of the typical one is zero.
FLAT = 1e-8
_STRIDE = 0.04
_MOST_STARTS = 750
_MOST_RETREATS = 12
_SECTIONS = 8


class Found(NamedTuple):
    """A point, or the points of a neutral set; those of a line are in order."""

    points: Array
    #: The traits that selection presses against a bound.
    held: Mask
    dimension: int


class _State(NamedTuple):
    z: Array
    gradient: Array
    jacobian: Array
    pace: Array
    #: The resident, from which that of nearby traits is found.
    x: Array

    def rows(self, which: Mask | Indices | list[int]) -> "_State":
        return _State(*(part[which] for part in self))


def _stacked(states: list[_State]) -> _State:
    return _State(*map(np.concatenate, zip(*states, strict=True)))


def inset(z: Array) -> Array:
    """Move points off the bounds by a hair."""
    return np.asarray(np.clip(z, 1e-12, 1 - 1e-12))


def starts(count: int, resolution: int | None) -> Array:
    """Spread points over the unit cube and its faces."""
    resolution = resolution or {1: 41, 2: 9, 3: 5}.get(count, 3)
    if resolution**count <= max(_MOST_STARTS, resolution**2):
        return np.array(list(itertools.product(np.linspace(0, 1, resolution), repeat=count)))
    spread = np.random.default_rng(0).uniform(
        -0.25, 1.25, (max(_MOST_STARTS, resolution**2), count)
    )
    return np.clip(spread, 0, 1)


def _neighbours(z: Array) -> tuple[Indices, Indices, Indices]:
    """List the pairs of points that are next to each other along one trait, with that trait."""
    pairs = []
    for trait in range(z.shape[1]):
        others = np.delete(z, trait, axis=1)
        order = np.lexsort([z[:, trait], *others.T])
        low, high = order[:-1], order[1:]
        in_line = (others[low] == others[high]).all(axis=1)
        pairs.append(np.array([low, high, np.full(len(low), trait)])[:, in_line])
    low, high, traits = np.hstack(pairs)
    return low, high, traits


class Search:
    """Newton's method from many starts at once, on the traits that no bound holds."""

    def __init__(self, landscape: Landscape, resolution: int | None) -> None:
        self._landscape = landscape
        z = starts(len(landscape.names), resolution)
        first, outcomes = self._at(z)
        living = np.asarray(np.isfinite(first.gradient).all(axis=1))
        if not living.any():
            raise UndefinedError(
                f"there is no resident at any of {len(z)} starts within the bounds, only "
                f"{listing(sorted(set(outcomes)))}. Narrow the bounds, or raise resolution=."
            )
        #: What the user should be warned of.
        self.notes: list[str] = []
        if (left_out := np.isin(outcomes, ["unstable", "unsolved"]) & (z % 1).all(axis=1)).any():
            self.notes.append(
                f"at {left_out.sum()} of {len(z)} starts, such as "
                f"{landscape.named(landscape.unscaled(z[left_out][0]))}, the population does not "
                "settle at an equilibrium. Strategies among such residents are not sought."
            )
        self._first = first.rows(living)
        self._typical = np.median(np.abs(self._first.gradient).max(axis=1))
        edges = list(self._towards_edges(first, living))
        self._grid = _stacked([first, *edges])
        if edges and z.shape[1] > 1:
            some = np.unique(np.linspace(0, living.sum() - 1, 6).astype(int))
            self._first = _stacked([self._first, self._uphill(self._first.rows(some))])

    def _towards_edges(self, grid: _State, living: Mask) -> Iterator[_State]:
        """Yield residents ever nearer to the edge, between each start that has one and the next."""
        low, high, _ = _neighbours(grid.z)
        low, high = low[living[low] != living[high]], high[living[low] != living[high]]
        inside = grid.rows(np.where(living[low], low, high))
        outside = grid.z[np.where(living[low], high, low)]
        shares = np.arange(1, _SECTIONS)[:, None] / _SECTIONS
        for _ in range((8 if grid.z.shape[1] == 1 else 2) * bool(len(outside))):
            z = inside.z[:, None] + shares * (outside - inside.z)[:, None]
            at, _ = self._at(z.reshape(-1, z.shape[2]), np.repeat(inside.x, len(shares), axis=0))
            lives = np.isfinite(at.gradient).all(axis=1).reshape(len(z), -1).cumprod(axis=1)
            counts, each = lives.sum(axis=1), np.arange(len(z))
            yield at.rows(lives.ravel() > 0)
            outside[counts < len(shares)] = z[each, counts % len(shares)][counts < len(shares)]
            for whole, part in zip(inside, at.rows(each * len(shares) + counts - 1), strict=True):
                whole[counts > 0] = part[counts > 0]

    def _uphill(self, at: _State) -> _State:
        """Follow the signs of the gradient, with a step for each trait that halves at each turn.

        That reaches a strategy in a nook of the edge, from which Newton's method leads away.
        """
        steps = np.full(at.z.shape, 0.1)
        for _ in range(30):
            z = np.clip(at.z + steps * np.sign(at.gradient), 0, 1)
            # A bound may itself be the edge, so a trait mostly stops short of it.
            z = np.where((z % 1 == 0) & (np.abs(z - at.z) > 1e-6), 0.8 * z + 0.2 * at.z, z)
            if (np.abs(z - at.z) <= 0.03 * np.minimum(z, 1 - z)).all():
                break
            after, _ = self._at(z, at.x)
            lives = np.isfinite(after.gradient).all(axis=1)
            is_onward = after.gradient * at.gradient > 0
            steps = np.where(is_onward, steps, np.abs(z - at.z) / 2)
            for whole, part in zip(at, after, strict=True):
                whole[lives] = part[lives]
        return at

    def scale(self, pace: Array) -> Array:
        """Return the typical size of the gradient, as far as it suits residents of some pace.

        It stays above their rounding error, and below the gradients of far faster residents.
        """
        return np.asarray(np.clip(self._typical, 1e-5 * pace, 1e3 * pace) + 1e-300)

    def _at(self, z: Array, near: Array | None = None) -> tuple[_State, np.ndarray]:
        width = self._landscape.width
        slopes, outcomes = self._landscape.slopes(self._landscape.unscaled(z), near=near)
        # On a bound, a slope that is infinite, or zero for want of fathers, is taken just inside.
        steep = ~np.isfinite(slopes.jacobian).all(axis=(1, 2))
        steep |= ((z % 1 == 0) & (slopes.gradient == 0)).any(axis=1)
        steep &= np.isin(outcomes, LIVING)
        if steep.any():
            traits = self._landscape.unscaled(inset(z[steep]))
            inside, _ = self._landscape.slopes(traits, near=slopes.x[steep])
            for whole, part in zip(slopes, inside, strict=True):
                whole[steep] = part
        jacobian = slopes.jacobian * np.outer(width, width)
        return _State(z, slopes.gradient * width, jacobian, slopes.pace, slopes.x), outcomes

    def _held(self, at: _State) -> Mask:
        least = 0.1 * FLAT * self.scale(at.pace)[:, None]
        return np.asarray(
            ((at.z <= 0) & (at.gradient < -least)) | ((at.z >= 1) & (at.gradient > least))
        )

    def _spectrum(self, at: _State, fixed: Mask) -> tuple[Array, Array, Array]:
        """Decompose J on the other traits, with the singular values that are flat set to zero."""
        scale = self.scale(at.pace)[:, None]
        inner = at.jacobian * ~(fixed[..., None] | fixed[..., None, :])
        left, values, right = np.linalg.svd(
            inner + (scale * fixed)[..., None] * np.eye(fixed.shape[-1])
        )
        return left, values * (values > FLAT * np.maximum(values[..., :1], scale)), right

    def _solve(self, at: _State, pinned: Mask | None = None) -> _State:
        """Return the points at which the starts come to rest; `pinned` traits do not move."""
        done = [at.rows([])]
        retreats = np.zeros(len(at.z))
        for _ in range(60):
            usable = np.isfinite(at.jacobian).all(axis=(1, 2))
            usable &= np.isfinite(at.gradient).all(axis=1)
            # Selection can fade towards the edge of viability. That is no place to rest.
            usable &= retreats < _MOST_RETREATS
            at, retreats = at.rows(usable), retreats[usable]
            held = self._held(at)
            residual = np.where(held, 0, at.gradient)
            fixed = held if pinned is None else held | pinned
            left, values, right = self._spectrum(at, fixed)
            shares = np.einsum("nij,ni->nj", left, residual) / np.where(values, values, np.inf)
            step = -np.einsum("nji,nj->ni", right, shares) * ~fixed
            length = np.abs(step).max(axis=1, keepdims=True)
            z = np.clip(at.z + step * np.minimum(1, 0.25 / (length + 1e-300)), 0, 1)
            error = np.abs(residual).max(axis=1) / self.scale(at.pace)
            stops = (np.abs(z - at.z).max(axis=1) < 1e-12) | (error < 1e-14)
            done.append(at.rows(stops & (error < FLAT)))
            if stops.all():
                break
            # Starts that have met need to go on only once.
            going = np.flatnonzero(~stops)[
                np.unique(z[~stops].round(7), axis=0, return_index=True)[1]
            ]
            at = self._retreating(at.rows(going), z[going])
            retreats = retreats[going] + (at.z != z[going]).any(axis=1)
        else:
            error = np.abs(np.where(self._held(at), 0, at.gradient)).max(axis=1)
            done.append(at.rows(error < 1e-3 * FLAT * self.scale(at.pace)))
        return _stacked(done)

    def _retreating(self, origin: _State, z: Array) -> _State:
        """Evaluate at z, or twice more on the way back to the origin where there is no resident."""
        at, _ = self._at(z.copy(), origin.x)
        for _ in range(2):
            lost = ~np.isfinite(at.gradient).all(axis=1)
            if not lost.any():
                break
            halfway, _ = self._at((origin.z[lost] + at.z[lost]) / 2, origin.x[lost])
            for whole, part in zip(at, halfway, strict=True):
                whole[lost] = part
        return at

    def _flat_directions(self, at: _State) -> Array:
        """Return the directions, as rows, in which the gradient at one point does not change."""
        _, values, right = self._spectrum(at, self._held(at))
        return np.asarray(right[values == 0])

    def _along(self, at: _State, direction: Array) -> Iterator[_State]:
        """Follow a neutral line one way, to a bound, to its end, or round to its beginning."""
        first, held = at.z[0], self._held(at)
        for count in range(1000):
            z = at.z[0]
            with np.errstate(divide="ignore", invalid="ignore"):
                room = np.where(np.abs(direction) > 1e-9, ((direction > 0) - z) / direction, np.inf)
            if room.min() < 1e-9:
                return
            pinned = room <= min(room.min(), _STRIDE)
            stride = min(room.min(), _STRIDE)
            goal = np.where(pinned, direction > 0, np.clip(z + stride * direction, 0, 1))
            at = self._solve(self._at(goal[None], at.x)[0], pinned[None])
            if (
                not len(at.z)
                or (self._held(at) != held).any()
                or (at.z[0] - z) @ direction < stride / 2
            ):
                return
            flat = self._flat_directions(at)
            if len(flat) != 1:
                return
            yield at
            direction = flat[0] * np.sign(flat[0] @ direction)
            if count > 2 and np.linalg.norm(at.z[0] - first) < _STRIDE:
                return

    def _brackets(self) -> tuple[_State, _State, Indices]:
        """Find neighbouring starts between which one trait's gradient changes its sign."""
        grid = self._grid
        low, high, traits = _neighbours(grid.z)
        sides = grid.gradient[low, traits], grid.gradient[high, traits]
        turns = sides[0] * sides[1] < 0
        turns &= np.abs(sides).max(axis=0) > FLAT * self.scale(grid.pace[low])
        rising, falling = (
            np.where(sides[0] > 0, *ends)[turns] for ends in ((low, high), (high, low))
        )
        return grid.rows(rising), grid.rows(falling), traits[turns]

    def _bisected(self, rising: _State, falling: _State, traits: Indices, times: int) -> _State:
        """Narrow brackets in place, and return their middles."""
        for _ in range(times):
            at, _ = self._at((rising.z + falling.z) / 2, rising.x)
            rises = at.gradient[np.arange(len(traits)), traits] > 0
            rising.z[rises], rising.x[rises] = at.z[rises], at.x[rises]
            falling.z[~rises] = at.z[~rises]
        return at

    def _between_starts(self, found: _State) -> tuple[_State, list[Found]]:
        """Look into the brackets that Newton's method has left empty.

        Return the zeros there, and for one trait the places where the gradient jumps across zero.
        """
        rising, falling, traits = self._brackets()
        is_single = rising.z.shape[1] == 1
        reach = np.abs(rising.z - falling.z).max(axis=1, initial=0)[:, None] / (1 + is_single)
        gaps = np.abs((rising.z + falling.z)[:, None] / 2 - found.z).max(axis=2)
        empty = ~(gaps <= reach).any(axis=1)
        if not empty.any():
            return found.rows([]), []
        rising, falling, traits = rising.rows(empty), falling.rows(empty), traits[empty]
        if not is_single:
            return self._solve(self._bisected(rising, falling, traits, 6)), []
        typical = np.minimum(np.abs(rising.gradient), np.abs(falling.gradient))[:, 0]
        at = self._bisected(rising, falling, traits, 48)
        is_zero = np.abs(at.gradient[:, 0]) < FLAT * np.maximum(self.scale(at.pace), typical)
        kinks = []
        for z, values in zip(at.z[~is_zero], self._landscape.unscaled(at.z[~is_zero]), strict=True):
            if self._landscape.has_kink(values):
                kinks.append(Found(z[None], np.zeros(1, bool), 0))
            else:
                self.notes.append(
                    f"selection turns at {self._landscape.named(values)} without passing through "
                    "zero, as where the population leaps to another attractor. It is not listed."
                )
        return at.rows(is_zero), kinks

    def results(self) -> list[Found]:
        """Search, and gather what is found into points, lines and larger sets."""
        ends = self._solve(self._first)
        more, found = self._between_starts(ends)
        ends = _stacked([ends, more])
        flats = [self._flat_directions(ends.rows([i])) for i in range(len(ends.z))]
        dimensions, holds = np.array(list(map(len, flats))), self._held(ends)
        for i in np.argsort(-dimensions, kind="stable").tolist():
            at, z, held, flat = ends.rows([i]), ends.z[i], holds[i], flats[i]
            if any(_covers(other, z, len(flat) > 0) for other in found):
                continue
            points = at.z
            if len(flat) == 1:
                ahead = [step.z[0] for step in self._along(at, flat[0])]
                is_loop = len(ahead) > 3 and np.linalg.norm(ahead[-1] - z) < _STRIDE
                behind = [] if is_loop else [step.z[0] for step in self._along(at, -flat[0])]
                points = np.array([*behind[::-1], z, *ahead])
                points = points[::-1] if tuple(points[-1]) < tuple(points[0]) else points
            elif len(flat) > 1:
                alike = (dimensions == len(flat)) & (holds == held).all(axis=1)
                points = np.unique(ends.z[alike], axis=0)
            found.append(Found(points, held, len(flat) if len(points) > 1 else 0))
        return sorted(found, key=lambda each: tuple(each.points[0]))


def _covers(found: Found, z: Array, is_flat: bool) -> bool:
    """Tell whether a point belongs to something found already."""
    if found.dimension != 1:
        # A zero at which J vanishes too is approached slowly, from all sides.
        return bool(np.abs(found.points - z).max(axis=1).min() < 1e-4)
    first, along = found.points[:-1], np.diff(found.points, axis=0)
    shares = np.clip(((z - first) * along).sum(axis=1) / (along**2).sum(axis=1), 0, 1)
    to_line = np.linalg.norm(first + shares[:, None] * along - z, axis=1).min()
    to_ends = np.linalg.norm(found.points[[0, -1]] - z, axis=1).min()
    return bool(is_flat and (to_line < _STRIDE / 4 or to_ends < _STRIDE))
