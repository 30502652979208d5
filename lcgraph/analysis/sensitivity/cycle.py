"""The equations that define the mean of a quantity over a cycle, ready to be differentiated.

References
----------
Caswell, H. (2008). Demographic Research 18, 59-116.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from lcgraph.analysis.dynamics.attractor import Attractor, find_attractor
from lcgraph.analysis.sensitivity.quantities import Quantity, kink_function, state_function
from lcgraph.errors import LimitError, UndefinedError
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model
from lcgraph.model.population import Population
from lcgraph.numerics.derivatives.implicit import Equations, Implicit
from lcgraph.numerics.evaluation.bridge import sparse_jacobian
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import just_inside

MAX_UNKNOWNS = 5_000


def reached_cycle(model: Model, start: Population) -> Attractor:
    """Find the cycle that a start reaches. An equilibrium is a cycle of one step."""
    found = find_attractor(model, start, None, 1)
    if found.period is None:
        raise UndefinedError(
            f"this start reaches no cycle: its attractor is {found.kind!r}. For the derivatives of "
            "a projection, see TransientSensitivity."
        )
    if model.dependence == "density" and found.growth_rate != 1:
        raise UndefinedError("density does not regulate this population: it grows without bound.")
    if found.period * len(model.states) > MAX_UNKNOWNS:
        raise LimitError(f"the period times the number of states may be {MAX_UNKNOWNS:,}.")
    return found


class CycleProblem:
    """Every point of a cycle as an unknown, each the image of the one before. See `Problem`."""

    def __init__(self, core: Core, quantity: Quantity, period: int) -> None:
        law, size = core.law, len(core.states)
        self._free_size = sized = core.dependence == "density"
        symbol = law.symbols.sym
        p, unknowns = symbol("p", len(core.graph.parameters)), symbol("x", size + sized, period)
        points = [ca.vertcat(x, np.zeros(1 - sized)) for x in ca.horzsplit(unknowns)]
        residuals, log_growth = [], 0
        for x, following in zip(points, [*points[1:], points[0]], strict=True):
            image = law.through_phases(x[:-1], law.scale(x[-1]), p).vectors[-1]
            rise = ca.log(ca.sum1(image) / ca.sum1(x[:-1]))
            residual = ca.vertcat(image / ca.sum1(image), x[-1] + rise) - following
            residuals.append(residual[: size + sized])
            log_growth += rise / period
        u, G = ca.vec(unknowns), ca.vertcat(*residuals)
        self._equations = Equations(u, p, symbol("constants", 0), G, sparse_jacobian(G, u))

        if quantity.what in ("growth_rate", "log_growth_rate"):
            value = ca.exp(log_growth) if quantity.what == "growth_rate" else log_growth
        else:
            function = state_function(core, quantity, sized)
            value = sum(function(x, p) for x in points) / period
        self.implicit = Implicit(self._equations, value)
        kinks, parts = kink_function(core, quantity, sized)
        self.kinks = kinks * period
        if kinks:
            self._kink_parts = ca.vertcat(*(parts(x, p) for x in points))
            self._kink_values = ca.Function("kinks", [u, p], [self._kink_parts])

    @cached_property
    def at_kinks(self) -> Implicit:
        """The parts of the `kinks`, as quantities."""
        return Implicit(self._equations, self._kink_parts)

    def kink_values(self, x: Array, p: Array) -> ca.DM:
        """Evaluate the parts of the `kinks`."""
        return self._kink_values(self.point(x, p, np.zeros(0))[0], p)

    def point(self, x: Array, p: Array, more: Array) -> tuple[Array, Array, Array]:
        """Return the unknowns, parameters and constants, from a row of x for each step."""
        inside = just_inside(x)
        return (inside if self._free_size else inside[:, :-1]).ravel(), p, more
