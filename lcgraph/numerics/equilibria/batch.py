"""Pseudo-transient continuation for thousands of points, with each whole step in machine code.

It has no safeguards, and suits a model whose stable structure is known to be unique. Points that
it does not bring to a stable root are left to `newton.find_roots`.
"""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from lcgraph.numerics.evaluation.kernel import Array, Mask, Symbolic
from lcgraph.numerics.evaluation.recurrence import Recurrence
from lcgraph.numerics.evaluation.system import System
from lcgraph.numerics.spectra.elimination import eliminated

_NEWTON_STEPS, _DECAY_STEPS = (13, 4, 8, 16), (96, 400, 2000)


class Batch:
    """Finds the stable structure of one system, whose size does not matter."""

    def __init__(self, system: System) -> None:
        self._system, n, pattern = system, system.size, system.pattern
        self._y, self._p = ca.SX.sym("y", n), ca.SX.sym("p", system.p.numel())
        change, nonzeros, self._turnover = system.linearization(ca.vertcat(self._y, 0), self._p, 0)
        self._change, self._pace = change[:n], ca.sum1(self._turnover)
        places = zip(pattern.rows.tolist(), pattern.columns.tolist(), strict=True)
        self._entries = {(i, j): nonzeros[k] for k, (i, j) in enumerate(places) if n not in (i, j)}
        self._newton, self._decay = self._newton_step(), self._decay_step()

    def _resolvent(self, shift: Symbolic, v: Symbolic) -> Symbolic:
        """Do as `Pattern.resolvent`, in symbols."""
        entries, each = dict(self._entries), range(v.numel())
        for i in each:
            entries[i, i] = entries.get((i, i), 0) - shift
        u = eliminated(entries, {i: -v[i] for i in each})
        return ca.vertcat(*(u[i] for i in each))

    def _newton_step(self) -> Recurrence:
        system, y, change, pace = self._system, self._y, self._change, self._pace
        dt, before, unused = (ca.SX.sym(name) for name in ("dt", "before", "is_root"))
        noise = system.precision * np.sqrt(system.size + 1) * (self._turnover + y * pace)
        is_root, residual = (
            ca.sum1(ca.fabs(change) <= noise) == system.size,
            ca.mmax(ca.fabs(change)),
        )
        # dt is in units of the turnover. Its limit keeps the last pivot from vanishing.
        longer = ca.fmin(dt * ca.fmin(ca.fmax(2 * before / residual, 1.2), 1e3), 1e8)
        trial = y + self._resolvent(pace / longer, change)
        trial = ca.if_else(trial > 0, trial, 0.01 * y)
        following = ca.if_else(is_root, y, trial * (1 / ca.sum1(trial)))
        state = ca.vertcat(following, longer, residual, is_root)
        return Recurrence(ca.vertcat(y, dt, before, unused), self._p, ca.cse(state))

    def _decay_step(self) -> Recurrence:
        """Apply to a displacement the linearised map, or the Cayley transform of the flow.

        Either has a spectral radius below 1 just if the root is stable.
        """
        system, y, v = self._system, self._y, ca.SX.sym("v", self._system.size)
        if system.discrete:
            change = system.velocity(ca.vertcat(y, 0), self._p, 0)
            image = v + ca.jtimes(change[:-1], y, v) / (1 + change[-1])
            image -= y * ca.sum1(image)
        else:
            shift = 0.3 * self._pace
            image = 2 * shift * self._resolvent(shift, v) - v
        return Recurrence(v, ca.vertcat(y, self._p), ca.cse(image))

    def __call__(self, x: Array, p: Array) -> tuple[Array, Mask]:
        """Step from each row of x, and mark the stable roots that are reached, with no empty state.

        A root is stable if a random displacement from it all but vanishes.
        """
        state = np.zeros((len(x), x.shape[1] + 2), order="F")
        state[:, :-3], state[:, -3] = x[:, :-1], 3
        is_root = _until(lambda at: at[:, -1] == 1, self._newton, state, p, _NEWTON_STEPS)
        v = np.random.default_rng(0).normal(size=self._system.size)
        moves, settings = np.tile(v - v.mean(), (len(x), 1)), np.hstack([state[:, :-3], p])
        is_root &= _until(
            lambda at: np.abs(at).max(axis=1) < 1e-12, self._decay, moves, settings, _DECAY_STEPS
        )
        state[:, -3] = x[:, -1]
        return state[:, :-2], is_root & (state[:, :-3].min(axis=1) > 1e-100)


def _until(
    test: Callable[[Array], Mask], steps: Recurrence, state: Array, p: Array, rounds: Sequence[int]
) -> Mask:
    """Advance the rows of a state in place until they pass a test, and mark those that do."""
    is_done = np.zeros(len(state), dtype=bool)
    for count in rounds:
        rows = np.flatnonzero(~is_done) if is_done.any() else slice(None)
        state[rows] = found = steps.many(state[rows], p[rows], count)[:, 0]
        is_done[rows] = test(found)
        if is_done.all():
            break
    return is_done
