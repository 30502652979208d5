"""Derivatives of a trajectory by the parameters, in frequencies and log size."""

from typing import Any

import casadi as ca
import numpy as np

from lcgraph.errors import ConvergenceError
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel
from lcgraph.numerics.evaluation.law import FLOW_OPTIONS, LawOfMotion
from lcgraph.numerics.evaluation.system import just_inside


class Along:
    """A CasADi function of (x, p), with its derivatives by parameters that also move x."""

    def __init__(self, function: Any) -> None:
        symbol = (ca.SX if function.is_a("SXFunction") else ca.MX).sym
        both = symbol("both", function.numel_in(0) + function.numel_in(1))
        direction = symbol("direction", both.numel())
        value = function(both[: function.numel_in(0)], both[function.numel_in(0) :])
        self._kernel = Kernel([both, direction], [value, ca.jtimes(value, both, direction)])

    def __call__(self, x: Array, p: Array, chosen: Indices, moves: Array) -> tuple[Array, Array]:
        """Take rows of x with their `moves` (row, entry, parameter); return values and slopes."""
        shape = len(x), len(chosen)
        inside = np.hstack([just_inside(x), np.tile(p, (len(x), 1))])
        units = np.broadcast_to(np.eye(len(p))[chosen], (*shape, len(p)))
        directions = np.concatenate([moves.transpose(0, 2, 1), units], axis=2)
        with np.errstate(all="ignore"):
            values, slopes = self._kernel(
                np.repeat(inside, len(chosen), axis=0), directions.reshape(-1, inside.shape[1])
            )
        return values[:: len(chosen)], slopes.reshape(*shape, -1).transpose(0, 2, 1)


def tangents(
    law: LawOfMotion, start: Array, p: Array, chosen: Indices, times: np.ndarray, path: Array
) -> Array:
    """Return dx/dp as (time, entry, parameter). In discrete time the path has every step."""
    x, q = law.symbols.sym("x", len(start)), law.symbols.sym("p", len(p))
    y, scale = x[:-1], law.scale(x[-1])
    softness = None if law.discrete else 1e-16 * scale
    image = law.through_phases(y, scale, q, softness=softness).vectors[-1]
    growth = ca.sum1(image) / ca.sum1(y)
    moves = np.zeros((len(times), len(start), len(chosen)))
    if law.discrete:
        step = Along(
            ca.Function("step", [x, q], [ca.vertcat(image / growth, x[-1] + ca.log(growth))])
        )
        for t in range(len(times) - 1):
            moves[t + 1] = step(path[[t]], p, chosen, moves[[t]])[1][0]
    elif (later := times > 0).any():
        problem = {"x": x, "p": q, "ode": ca.vertcat(image - growth * y, growth)}
        flow = ca.integrator(
            "flow", "cvodes", problem, 0, times[later].tolist(), FLOW_OPTIONS | {"abstol": 1e-15}
        )
        values = ca.MX.sym("p", len(p))
        ends = ca.vec(flow(x0=start, p=values)["xf"])
        slopes = ca.Function(
            "slopes", [values], [ca.jtimes(ends, values, np.eye(len(p))[:, chosen])]
        )
        try:
            moves[later] = slopes(p).full().reshape(-1, len(start), len(chosen))
        except RuntimeError:
            raise ConvergenceError("the derivatives cannot be followed through time.") from None
    return moves
