"""Follow a `System` with an explicit Runge-Kutta method, for as long as it is not stiff.

A whole step, with its stages and its error, is one kernel. So it costs a single call, and is
compiled like any other once it is hot.

References
----------
Hairer, E., Nørsett, S. P. and Wanner, G. (1993). Solving Ordinary Differential Equations I, 2nd
edition, section II.10 (DOP853); and volume II, section IV.2, for the test of stiffness.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from lcgraph.expressions.tree import Expression
from lcgraph.numerics.evaluation.bridge import Scope
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel, Symbolic
from lcgraph.numerics.evaluation.system import System
from lcgraph.numerics.stepping.integration import largest_log_change

#: The name of the time in a formula.
TIME = "#time"
_BATCH = 500
#: The places of the scalars among a kernel's inputs; x, p and the sampled values follow.
_T, _H, _FIRST, _LAST, _RESOLUTION, _X = range(6)


class Span(NamedTuple):
    """A stretch of time in which no parameter jumps."""

    #: The times to step to; the last is its end.
    times: list[float]
    #: The range within which functions of time are read, and the other parameters.
    first: float
    last: float
    p: Array


class Explicit:
    """The steps of one system, some of whose parameters are `formulas` or are `sampled`."""

    def __init__(
        self, system: System, formulas: Mapping[int, Expression], sampled: Sequence[int]
    ) -> None:
        from scipy.integrate import DOP853 as method

        self._size, self._nodes = system.size + 1, method.C.tolist()
        scalars, x = ca.SX.sym("scalars", _X), ca.SX.sym("x", self._size)
        t, h, first, last, resolution = ca.vertsplit(scalars)
        p, samples = ca.SX.sym("p", system.p.numel()), ca.SX.sym("v", len(method.C), len(sampled))
        now, q, given = ca.SX.sym("now"), ca.SX(p), ca.SX.sym("given", len(sampled))
        scope = Scope((TIME,), (), sparse.csr_array((0, 0)))
        for i, formula in formulas.items():
            q[i] = scope.symbolic([formula], None, now)
        q[list(sampled), 0] = given
        velocity = system.velocity(x, q, 100 * resolution)
        change = ca.Function("change", [x, p, resolution, now, given], [ca.cse(velocity)])

        def slope(at: Symbolic, k: int) -> Symbolic:
            when = ca.fmin(ca.fmax(t + method.C[k] * h, first), last)
            return change(at, p, resolution, when, samples[k, :].T)

        def mixed(weights: Array) -> Symbolic:
            return ca.mtimes(ca.horzcat(*slopes), ca.sparsify(ca.DM(weights[: len(slopes)])))

        slopes, stage = [slope(x, 0)], x
        for k in range(1, len(method.C)):
            slopes.append(slope(stage := x + h * mixed(method.A[k]), k))
        following = x + h * mixed(method.B)
        floor = ca.vertcat(ca.repmat(0.01 * resolution, system.size), 1e-13)
        allowed = floor + 1e-12 * ca.fmax(ca.fabs(x), ca.fabs(following))
        fifth, third = (ca.sumsqr(mixed(E) / allowed) for E in (method.E5, method.E3))
        error = h * fifth / ca.sqrt((fifth + 0.01 * third) * self._size + 1e-300)
        if system.law.scaled:
            leap = (following[-1] - x[-1]) / largest_log_change(ca.fabs(x[-1]))
            error = ca.fmax(error, leap**8) + 0 * error  # fmax alone would drop a NaN
        # The last stage and the result are at one time, so their slopes show the fastest rate.
        gaps = (
            ca.sumsqr(slope(following, len(slopes) - 1) - slopes[-1]),
            ca.sumsqr(following - stage),
        )
        is_stiff = h**2 * gaps[0] >= 9 * gaps[1]
        self._kernel = Kernel(
            [scalars, x, p, ca.vec(samples)], [following, error + 0 * gaps[0], is_stiff]
        )
        self._inputs = _X + self._size + p.numel() + samples.numel()

    def run(
        self,
        x: Array,
        time: float,
        spans: Sequence[Span],
        functions: Sequence[Callable[[float], float]],
        resolution: float,
        longest: float,
    ) -> Iterator[tuple[Array, Array, Indices]]:
        """Yield the times, the states and the spans' numbers of the steps, some hundreds at once.

        It ends early where a stiff solver would do better, or a step cannot be taken.
        """
        size, end, nodes = self._size, spans[-1].times[-1], self._nodes
        inputs, outputs = np.zeros(self._inputs), np.empty(size + 2)
        state, result, first_sample = (
            inputs[_X : _X + size],
            outputs[:size],
            _X + size + len(spans[0].p),
        )
        put: Any = inputs.data  # these index faster than arrays
        get = outputs.data
        state[:], put[_RESOLUTION] = x, resolution
        step = self._kernel.bound(inputs, outputs, 0)
        times: list[float] = []
        path, owners = np.empty((_BATCH, size)), []
        h, tries, stiff = 1e-4 * (spans[0].times[0] - time or end - time), 0, 0.0
        for k, (goals, first, last, p) in enumerate(spans):
            put[_FIRST], put[_LAST], inputs[_X + size : first_sample] = first, last, p
            for goal in goals:
                while time < goal:
                    h = min(h, longest)
                    taken = goal - time if 1.05 * h >= goal - time else min(h, (goal - time) / 2)
                    put[_T], put[_H] = time, taken
                    if functions:
                        at = [min(max(time + c * taken, first), last) for c in nodes]
                        inputs[first_sample:] = [function(t) for function in functions for t in at]
                    step()
                    error, tries = get[size], tries + 1
                    factor = min(0.9 * (error + 1e-10) ** -0.125, 6) if error < 1e6 else 0.15
                    if error <= 1:
                        time = goal if taken == goal - time else time + taken
                        state[:] = path[len(times)] = result
                        times.append(time)
                        owners.append(k)
                        h, stiff = max(taken * factor, h * (taken < h)), stiff + get[size + 1]
                    else:
                        h = taken * factor
                    is_stuck = not time + 1e-4 * h > time
                    if tries == _BATCH or is_stuck or time == end:
                        yield np.array(times), path[: len(times)], np.array(owners, dtype=np.intp)
                        is_far = end - time > 4 * _BATCH * h
                        if is_stuck or (is_far and max(stiff, tries - len(times)) > 0.4 * tries):
                            return
                        step = self._kernel.bound(inputs, outputs, tries)
                        times, owners, tries, stiff = [], [], 0, 0.0
