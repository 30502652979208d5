"""Many short projections at once, with their exact derivatives."""

import casadi as ca
import numpy as np

from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel
from lcgraph.numerics.evaluation.law import LawOfMotion

_OPTIONS = {
    "reltol": 1e-12,
    "abstol": 1e-12,
    "max_num_steps": 20_000,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}


class Forecasts:
    """Advances rows z = (n, ∂n/∂θ₁, ∂n/∂θ₂, ...), in numbers.

    The first unknowns θ are the parameters at some places, and `extra` more enter by the start.
    """

    def __init__(self, law: LawOfMotion, places: Indices, extra: int) -> None:
        symbol, count = law.symbols.sym, len(places) + extra
        self.n, self.p = symbol("n", law.size), symbol("p", len(law.scope.parameters))
        self._slopes = symbol("slopes", law.size * count)
        self._z, self._is_discrete = ca.vertcat(self.n, self._slopes), law.discrete
        self._units = np.pad(np.eye(self.p.numel())[:, places], ((0, 0), (0, extra)))
        step = law.through_phases(self.n, 1, self.p, softness=None if law.discrete else 1e-12)
        change = self.with_slopes(step.vectors[-1])
        if law.discrete:
            self._step = Kernel([self._z, self.p], [change])
        else:
            span = symbol("span")
            problem = {"x": self._z, "p": ca.vertcat(self.p, span), "ode": span * change}
            self._flow = ca.integrator("flow", "cvodes", problem, 0, 1, _OPTIONS)

    def with_slopes(self, values: ca.SX) -> ca.SX:
        """Follow a vector of symbols in `n` and `p` with its derivative by each unknown."""
        moves = ca.vertcat(
            ca.reshape(self._slopes, self.n.numel(), -1), ca.sparsify(ca.DM(self._units))
        )
        slopes = ca.jtimes(values, ca.vertcat(self.n, self.p), moves)
        return ca.densify(ca.vertcat(values, ca.vec(slopes)))

    def kernel(self, values: ca.SX) -> Kernel:
        """Make the function (z, p) → `with_slopes`."""
        return Kernel([self._z, self.p], [self.with_slopes(values)])

    def __call__(self, z: Array, p: Array, spans: Array) -> Array:
        """Advance each row by its span of time; NaN where that fails."""
        z, size = z.copy(), self.n.numel()
        for done in range(int(spans.max()) if self._is_discrete else 0):
            rows = spans > done
            # A ratio has no derivative where its denominator is zero.
            z[rows, :size] = np.maximum(z[rows, :size], 1e-150)
            z[rows] = self._step(z[rows], p[rows])[0]
        for i in () if self._is_discrete else np.flatnonzero(spans > 0):
            try:
                z[i] = self._flow(x0=z[i], p=np.append(p[i], spans[i]))["xf"].full().ravel()
            except RuntimeError:
                return z * np.nan
        return z
