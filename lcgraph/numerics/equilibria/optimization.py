"""Maximise over the roots of some equations, which may have corners from a min or a max.

The best point is often on a corner, where a smooth method stalls. So each min and max is held to
one of its arguments, with an inequality that keeps that choice true. IPOPT solves the smooth piece
that results, and the pieces that meet at its solution are tried in turn.

References
----------
Wächter, A. and Biegler, L. T. (2006). Mathematical Programming 106, 25-57.
"""

from typing import Any

import casadi as ca
import numpy as np

from lcgraph.numerics.evaluation.kernel import Array, Mask, Symbolic

_MOST_PIECES = 40
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-13,
        "acceptable_tol": 1e-9,
        "mu_init": 1e-4,
        "mu_min": 1e-15,
        "bound_push": 1e-5,
        "bound_frac": 1e-5,
        "bound_relax_factor": 0,
        "max_iter": 150,
    },
}


def _with_choices(function: Any, z: Symbolic, holds: bool) -> tuple[Symbolic, Symbolic, Symbolic]:
    """Evaluate a function of one vector again, with a symbol for the choice at each min and max.

    Return its result, those symbols, and the lead of each first argument over its second, with the
    sizes of the two below. Unless the choice `holds`, each takes its true value.
    """
    registers: dict[int, Symbolic] = {}
    result, choices, leads = ca.SX.zeros(function.nnz_out(0)), [], []
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            result[writes[1]] = registers[reads[0]]
        elif op == ca.OP_INPUT:
            registers[writes[0]] = z[reads[1]]
        elif op == ca.OP_CONST:
            registers[writes[0]] = ca.SX(function.instruction_constant(k))
        else:
            args = [registers[register] for register in reads]
            value = ca.SX.binary(op, *args) if len(args) == 2 else ca.SX.unary(op, *args)
            if op in (ca.OP_FMIN, ca.OP_FMAX):
                a, b = args
                choices.append(ca.SX.sym("choice"))
                leads.append(ca.vertcat(a - b if op == ca.OP_FMAX else b - a, ca.hypot(a, b)))
                value = ca.if_else(choices[-1], a, b) if holds else value
            registers[writes[0]] = value
    return result, ca.vertcat(ca.SX(0, 1), *choices), ca.horzcat(ca.SX(2, 0), *leads)


class Optimizer:
    """Maximises an objective of z, with `equations` = 0 and `conditions` ≥ 0, all of size about 1.

    The first unknowns are those that the equations solve for. With `before_fold`, a solution may
    not pass around a fold of them.
    """

    def __init__(
        self,
        z: Symbolic,
        objective: Symbolic,
        equations: Symbolic,
        conditions: Symbolic,
        before_fold: bool = False,
    ) -> None:
        self._size, self._states = z.numel(), equations.numel()
        whole = ca.cse(ca.densify(ca.vertcat(objective, equations, conditions)))
        self._whole = ca.Function("whole", [z], [whole])
        self._leads = ca.Function("leads", [z], [_with_choices(self._whole, z, False)[2]])
        held, choices, leads = _with_choices(self._whole, z, True)
        weights = ca.SX.sym("weights", choices.numel())
        sides = ca.if_else(weights != 0, weights * leads[0, :].T, 1)
        zeros, positive = held[1 : 1 + self._states], ca.vertcat(held[1 + self._states :, 0], sides)
        self._slopes = None
        if before_fold:
            # t / τ is the response to a push on every state. It passes through infinity at a fold.
            J = ca.jacobian(zeros, z[: self._states])
            self._slopes = ca.Function("slopes", [z, choices], [J])
            t, tau = ca.SX.sym("t", self._states), ca.SX.sym("tau")
            zeros = ca.vertcat(zeros, ca.mtimes(J, t) + tau * z[: self._states], ca.sumsqr(t) - 1)
            z, positive = ca.vertcat(z, t, tau), ca.vertcat(positive, tau)
        problem = {"x": z, "p": ca.vertcat(choices, weights), "f": -held[0]}
        problem["g"] = ca.vertcat(zeros, positive)
        self._solver = ca.nlpsol("piece", "ipopt", problem, _OPTIONS)
        self._upper = np.append(np.zeros(zeros.numel()), np.full(positive.numel(), np.inf))

    def piece(self, z: Array) -> Mask:
        """Tell for each min and max whether it takes its first argument."""
        return np.asarray(self._leads(z).full().reshape(2, -1)[0] >= 0)

    def _on_piece(self, z: Array, piece: Mask, low: Array, high: Array) -> Array | None:
        lead, size = self._leads(z).full().reshape(2, -1)
        with np.errstate(all="ignore"):
            sizes = np.where(np.abs(lead) > 1e-6 * size, size, np.maximum(size, 1e-3))
            weights = np.where(np.isfinite(lead) & (size > 0), (2 * piece - 1) / sizes, 0)
        if self._slopes is not None:
            J = self._slopes(z, 1.0 * piece).full()
            t = np.linalg.lstsq(J, -z[: self._states], rcond=1e-14)[0]
            more, free = np.append(t, 1) / np.linalg.norm(t), np.full(len(t) + 1, np.inf)
            z, low, high = np.append(z, more), np.append(low, -free), np.append(high, free)
        settings = np.append(piece, weights)
        found = self._solver(x0=z, p=settings, lbx=low, ubx=high, lbg=0, ubg=self._upper)
        z = found["x"].full().ravel()[: self._size]
        values = self._whole(z).full().ravel()[1:]
        misses = np.append(np.abs(values[: self._states]), -values[self._states :])
        return z if self._solver.stats()["success"] and misses.max() < 1e-9 else None

    def __call__(self, z: Array, low: Array, high: Array) -> Array | None:
        """Climb from a point to a local maximum within some bounds; None if none is reached."""
        rng, waiting = np.random.default_rng(0), [self.piece(z)]
        seen, best, most = {waiting[0].tobytes()}, None, -np.inf
        for _ in range(_MOST_PIECES):
            if not waiting:
                return best
            found = self._on_piece(z, waiting.pop(0), low, high)
            if found is not None and (value := float(self._whole(found)[0])) > most + 1e-11:
                z, best, most = found, found, value
                nearby = map(self.piece, z + 1e-6 * (z != 0) * rng.normal(size=(64, len(z))))
                waiting = [
                    p for key, p in {p.tobytes(): p for p in nearby}.items() if key not in seen
                ]
            seen.update(piece.tobytes() for piece in waiting[:1])
        return None
