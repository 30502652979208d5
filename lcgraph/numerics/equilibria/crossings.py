"""Follow curves of imposed loss, and find where the loss is zero."""

from typing import NamedTuple

import numpy as np

from lcgraph.numerics.equilibria.continuation import Continuation, End, first_end
from lcgraph.numerics.equilibria.curves import Curves, Points, stacked
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.evaluation.system import joined
from lcgraph.numerics.spectra.spectrum import Stability, stability


class Crossings(NamedTuple):
    """What was seen along some curves."""

    #: The points with no loss, and the number of the curve that each lies on.
    roots: Points
    curve: Indices
    #: For each curve, the least and the largest log size that it reaches.
    sizes: Array
    #: Whether the loss is positive somewhere, and whether it stays so as the size grows unbounded.
    grows: Mask
    escapes: Mask
    #: Whether a zero may have been missed.
    is_doubtful: Mask


def crossings(curves: Curves, starts: Points, scales: Array) -> Crossings:
    """Follow each curve both ways from a start. `scales` has a row of `Scales` for each."""
    count, both = len(starts.x), stacked([starts, starts.reversed()])
    walk = _Walk(curves, both, np.vstack([scales, scales]))
    last, ends = walk.follow(both)
    walk.sizes[ends == End.VANISHES, 0], walk.sizes[ends == End.UNBOUNDED, 1] = -np.inf, np.inf
    ids = np.concatenate([np.zeros(0, dtype=np.intp), *(ids for ids, _, _ in walk.brackets)])
    firsts = stacked([both.rows([]), *(first for _, first, _ in walk.brackets)])
    lasts = stacked([both.rows([]), *(second for _, _, second in walk.brackets)])
    roots, found = _zeros(curves, firsts, lasts)
    is_doubtful = ends == End.OUT_OF_STEPS
    is_doubtful[ids[~found]] = True
    escapes = (ends == End.UNBOUNDED) & (_signs(walk.anchors) > 0)
    if escapes.any():  # but not at impossible rates, nor in a structure that would be left
        system, far = curves.system, last.rows(escapes)
        verdicts = stability(system, far.x, far.p, system.all_free(False))
        is_possible = system.law.allows(joined(far.x), far.p)
        escapes[escapes] = is_possible & (verdicts != Stability.UNSTABLE)
    sizes = walk.sizes.reshape(2, count, 2)
    at_rest = np.flatnonzero((_signs(starts) == 0) & (np.abs(_log_odds(starts)[0]) < 12))
    return Crossings(
        stacked([roots.rows(found), starts.rows(at_rest)]),
        np.append(ids[found] % count, at_rest),
        np.column_stack([sizes[..., 0].min(axis=0), sizes[..., 1].max(axis=0)]),
        *(marks[:count] | marks[count:] for marks in (walk.grows, escapes, is_doubtful)),
    )


def has_nobody(at: Points) -> Mask:
    """Tell where the group that bears the loss is empty, to within rounding."""
    return np.asarray(((at.x[:, :-1] - 1e-6 * at.offset) * at.group).sum(axis=1) <= 0)


def _signs(at: Points) -> Array:
    """Return the sign of the loss, or 0 where that is lost in rounding."""
    return np.asarray(np.sign(at.mu) * (np.abs(at.mu) > 8 * at.error[:, -1]))


def _log_odds(at: Points) -> tuple[Array, Array]:
    """Return the log odds of being in the group, and their slope; both 0 if everyone is."""
    inside, outside = ((at.units * side).sum(axis=1) for side in (at.group, ~at.group))
    rise = [(at.slopes * side).sum(axis=1) for side in (at.group, ~at.group)]
    return (
        np.where(outside > 0, np.log(inside / outside), 0),
        np.where(outside > 0, rise[0] / inside - rise[1] / outside, 0),
    )


def _longest(level: Array, slope: Array, low: Array | float, high: Array | float) -> Array:
    """Return the step that takes a logarithm up to a range, and then little further into it."""
    ahead = np.where(slope > 0, low - level, level - high)
    has_passed = np.where(slope > 0, level > high, level < low)
    longest = (0.6 + np.maximum(ahead, 0)) / np.abs(slope)
    return np.where(has_passed | np.isnan(longest), np.inf, longest)


class _Walk(Continuation):
    def __init__(self, curves: Curves, starts: Points, scales: Array) -> None:
        super().__init__(curves)
        self._scales, weights = scales, curves.system.law.scope.weights
        self._weights = weights.toarray() if curves.system.pattern.is_dense else weights
        self._pace = np.where(starts.weights[:, :-2] > 0, starts.pace, 0).max(axis=1)
        #: The last point of each curve at which the loss had a sign.
        self.anchors = starts.copy()
        #: For how many steps in a row each curve has got nowhere.
        self._idle = np.zeros(len(starts.x))
        self._steps, self._earlier = np.zeros(len(starts.x), dtype=np.intp), starts.copy()
        self.brackets: list[tuple[Indices, Points, Points]] = []
        self.sizes, self.grows = np.tile(starts.x[:, -1:], 2), _signs(starts) > 0

    def _room(self, ids: Indices, at: Points) -> Array:
        """Return the longest step that leaps over no feature of the rates."""
        longest = _longest(*_log_odds(at), -4.0, 4.0)
        if self.curves.free_size:
            counts = (self._weights @ at.units.T).T
            slopes = (self._weights @ at.slopes.T).T / counts + at.tangent[:, -2:-1]
            low, high = self._scales[ids].T[:, :, None]
            each = _longest(np.log(counts) + at.x[:, -1:], slopes, low, high)
            longest = np.minimum(longest, each.min(axis=1, initial=np.inf))
        return longest

    def predicted(self, ids: Indices, at: Points, length: Array) -> tuple[Points, Array, Array]:
        length = np.minimum(np.minimum(length, 40), self._room(ids, at))
        guess = self.curves.moved(at, length[:, None] * at.tangent)
        return guess, at.weights * at.tangent, length

    def load(self, before: Points, after: Points, length: Array) -> Array:
        """A step hides no pair of zeros if any one of three tests holds."""
        mu = np.array([before.mu, after.mu])
        rises = length * np.array([before.tangent[:, -1], after.tangent[:, -1]])
        noise = before.error[:, -1] + after.error[:, -1]
        same_sign = mu[0] * mu[1] > 0

        def bend(values: Array, rises: Array) -> Array:
            """Bound the distance of a cubic through the two ends from their chord."""
            return np.asarray(np.abs(rises - (values[1] - values[0])).max(axis=0))

        straight = bend(mu, rises) / (0.5 * np.abs(mu[1] - mu[0]) + 4 * noise)
        far_from_zero = np.sqrt(bend(mu, rises) / np.abs(mu).min(axis=0))
        exponential = np.sqrt(bend(np.log(np.abs(mu)), rises / mu))
        # Rounding hides the slopes as well.
        straight[np.abs(mu).max(axis=0) <= noise] = 0
        keeps_away = np.where(same_sign, np.fmin(far_from_zero, exponential), np.inf)
        return np.asarray(np.fmin(straight, keeps_away))

    def _is_crawling(self, ids: Indices, at: Points) -> Mask:
        """Tell, at every 40th step, which curves are caught at a corner."""
        self._steps[ids] += 1
        is_due, earlier = self._steps[ids] % 40 == 0, self._earlier.rows(ids)
        if not is_due.any():
            return np.asarray(is_due)
        self._earlier.put(ids[is_due], at.rows(is_due))
        is_near = np.abs(at.x - earlier.x).max(axis=1) < 1e-4
        is_near &= np.abs(at.mu - earlier.mu) < 1e-3 * np.abs(at.mu)
        return np.asarray(is_due & is_near & (at.length(earlier.moves_to(at)) < 1))

    def taken(self, ids: Indices, before: Points, after: Points) -> Indices:
        signs, anchors = _signs(after), self.anchors.rows(ids)
        if (crosses := signs * _signs(anchors) < 0).any():
            self.brackets.append((ids[crosses], anchors.rows(crosses), after.rows(crosses)))
        self.anchors.put(ids[signs != 0], after.rows(signs != 0))
        self.grows[ids] |= signs > 0
        size, slopes = after.x[:, -1], after.tangent
        self.sizes[ids] = np.sort(np.column_stack([self.sizes[ids], size]))[:, ::2]

        is_level = np.abs(slopes[:, -1]) <= 1e-8 * np.abs(after.mu) + after.error[:, -1]
        has_settled = is_level & (np.abs(after.slopes).max(axis=1) < 1e-9)
        has_settled &= self._room(ids, after) == np.inf
        is_still = np.abs(slopes[:, -2]) < 1e-9
        is_empty = has_nobody(after)
        # Where births have all but ceased, the structure is indifferent and cannot be followed.
        is_lost = is_level & (after.length(after.error) > 1e-7) & (signs != 0)
        is_idle = (np.abs(after.x - before.x).max(axis=1) < np.where(is_level, 0.02, 1e-9)) & (
            signs != 0
        )
        self._idle[ids] = (self._idle[ids] + 1) * is_idle
        is_lost |= (self._idle[ids] > 50) | (self._is_crawling(ids, after) & (signs != 0))
        odds, rise = _log_odds(after)
        is_vast = (np.abs(after.mu) > 1e3 * self._pace[ids]) & (after.mu * slopes[:, -1] > 0)
        # A line of equilibria, as with a neutral allele, is not followed into rounding.
        is_empty |= (signs == 0) & (_signs(before) == 0) & (np.abs(odds) > 12) & (odds * rise > 0)
        return first_end(
            [
                (odds * rise > 0) & ((np.abs(odds) > 60) | (is_vast & (np.abs(odds) > 4))),
                (has_settled & is_still) | is_empty,
                has_settled & (slopes[:, -2] < 0),
                has_settled,
                is_lost,
            ],
            [End.OUTSIDE, End.BOUNDARY, End.VANISHES, End.UNBOUNDED, End.STALLED],
        )


def _zeros(curves: Curves, first: Points, last: Points) -> tuple[Points, Mask]:
    """Find the zero between each pair of points: by Newton's method, and failing that by halves."""
    roots, found, active = first.copy(), np.zeros(len(first.x), dtype=bool), np.arange(len(first.x))
    for _ in range(40):
        if not len(active):
            break
        chord = first.moves_to(last)
        guess = curves.moved(first, (first.mu / (first.mu - last.mu))[:, None] * chord)
        guess.mu[:] = 0
        root, fits = curves.corrected(guess, curves.fixing_mu(guess), 1e-11, 10)
        reach = 1.01 * first.length(chord) + root.length(root.error)
        for end in first, last:
            fits &= first.length(end.moves_to(root)) <= reach
        roots.put(active[fits], root.rows(fits))
        found[active[fits]] = True
        active, first, last = active[~fits], first.rows(~fits), last.rows(~fits)
        middle, exists = curves.between(first, last, np.full(len(active), 0.5))
        # Where the loss stays zero over a stretch, any point of it has to serve.
        is_zero = exists & (_signs(middle) == 0)
        roots.put(active[is_zero], middle.rows(is_zero))
        found[active[is_zero]] = True
        is_past = middle.mu * first.mu < 0
        first.put(~is_past, middle.rows(~is_past))
        last.put(is_past, middle.rows(is_past))
        going = exists & ~is_zero
        active, first, last = active[going], first.rows(going), last.rows(going)
    return roots, found
