"""Notice when states that are too rare for a run to resolve may matter later."""

import contextlib

import numpy as np

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.evaluation.system import System
from lcgraph.numerics.spectra.linear import DENSE_LIMIT
from lcgraph.numerics.spectra.perron import leading_eigenvalue
from lcgraph.numerics.stepping.iteration import Stepper


class Dips:
    """Adds up how much the states with few digits left have been able to multiply themselves.

    An integration keeps the error of a frequency below a floor, so one near that floor is wrong in
    its leading digits. That does no harm while it declines, or is refilled from common states.
    """

    def __init__(self, system: System, resolution: float, start_time: float = 0) -> None:
        self.system, self.resolution, self._least = system, resolution, 1e8 * resolution
        self.reset(start_time)

    def reset(self, start_time: float) -> None:
        """Begin a run."""
        self._time, self._rate, self._pace, self._skipped = start_time, 0.0, np.inf, 0
        self._log_gain = 0.0
        #: Whether any state is that rare now.
        self.has_rare = False

    @property
    def has_resurgence(self) -> bool:
        """Whether an error in the rare states has been able to grow tenfold."""
        return bool(self._log_gain > np.log(10))

    def are_rare(self, x: Array) -> Mask:
        """Mark the rows in which some state has few digits left."""
        y = np.abs(x[:, :-1])
        return np.asarray(((y > 0) & (y < self._least)).any(axis=1))

    def restart(self) -> None:
        """Forget the last look, since the rates have changed."""
        self._pace, self._skipped = np.inf, DENSE_LIMIT

    def __call__(self, time: float, x: Array, p: Array) -> None:
        """Take note of one step."""
        y = np.abs(x[:-1])
        rare = np.flatnonzero((y > 0) & (y < self._least))
        self.has_rare, self._skipped = bool(len(rare)), self._skipped + 1
        elapsed, rate = time - self._time, 0.0
        if self.has_rare:
            is_costly = len(rare) > DENSE_LIMIT // 5 and self._skipped < 25
            if is_costly or (elapsed and elapsed * self._pace < 1):
                return
            # They are raised above the softness, which would hide their matings.
            y[rare] *= self._least / y[rare].max()
            x = np.append(y, x[-1])
            here = self.system.linearize(x[None], p[None], softness=1e-6 * self._least)
            pattern, nonzeros = self.system.pattern, np.nan_to_num(here.jacobian[0])
            with contextlib.suppress(ConvergenceError):
                if pattern.is_dense:
                    block = pattern.dense(nonzeros)[rare[:, None], rare]
                    rate = np.linalg.eigvals(block).real.max()
                else:
                    block = pattern.sparse(nonzeros)[rare][:, rare]
                    rate = leading_eigenvalue(block)
            self._pace, self._skipped = float(here.turnover.sum() + abs(block).max()), 0
            rate *= rate > 1e-12 * self._pace
        self._log_gain += elapsed * max(rate, self._rate)
        self._time, self._rate = time, rate


class Underflows:
    """Follows the states that an iteration loses to underflow, in a second run that keeps them."""

    def __init__(self, stepper: Stepper, size: int) -> None:
        self._stepper, self._lost, self._kept = stepper, np.zeros(size, dtype=bool), np.zeros(size)
        #: Whether they have been able to grow by a factor of 1e50.
        self.has_resurgence = False

    def __call__(self, path: Array, p: Array) -> None:
        """Take note of a run of steps; p is a vector, or a row for each step."""
        y = path[:, :-1]
        if self.has_resurgence or y[-1].min() > 1e-290 or path[-1, -1] == -np.inf:
            return
        is_gone = y[-64:].max(axis=0) < 1e-290
        if not (self._lost | y.any(axis=0))[is_gone].any():
            return
        for first in range(0, len(y) - 1, 256):
            part = y[first : first + 257]
            if self._lost.any():
                x = path[first].copy()
                x[:-1] = np.maximum(x[:-1], self._lost * np.maximum(self._kept, 1e-200))
                last = self._stepper.run(x, p if p.ndim == 1 else p[first:], len(part) - 1)[-1]
                self._kept = last[:-1]
                self.has_resurgence |= bool((self._kept[self._lost & is_gone] > 1e-150).any())
            self._lost |= is_gone & (part.max(axis=0) < 1e-200) & part.any(axis=0)
