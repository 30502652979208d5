"""The equations that define a quantity at equilibrium, ready to be differentiated."""

from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from lcgraph.analysis.sensitivity.perturbations import Entries
from lcgraph.analysis.sensitivity.quantities import Quantity, kink_function, state_function
from lcgraph.model.compiled import Core
from lcgraph.model.individuals import individuals
from lcgraph.numerics.derivatives.implicit import Equations, Implicit
from lcgraph.numerics.evaluation.kernel import Array, Indices, Symbolic


class Setting(NamedTuple):
    """Everything that decides the form of the equations."""

    quantity: Quantity
    #: Whether the rates are held at the population of the equilibrium.
    frozen: bool
    #: Whether density sets the size of the population.
    free_size: bool
    #: ``"entries"``, ``"survival_entries"`` or ``"fertility_entries"``, if any of those change.
    part: str | None = None


class Problem:
    """The equilibrium, and beside it the eigenvector v or z that the quantity may need."""

    def __init__(
        self, core: Core, setting: Setting, places: tuple[Indices, Indices] | None = None
    ) -> None:
        self._core, self._setting, self._symbol = core, setting, core.law.symbols.sym
        self.entries = Entries(core.law.symbols, len(core.states), places)
        what = setting.quantity.what
        # R0 of a linear model does not depend on any equilibrium.
        self._is_bare = what == "net_reproductive_rate" and (
            setting.frozen or core.dependence == "linear"
        )
        if setting.frozen or self._is_bare:
            self._freeze()
        else:
            system = core.system
            self._equations = system.equations(setting.free_size)
            self._x, self._p, self._growth = system.x, system.p, system.growth
            self._rates_x, self._environments = system.x, system.environments
        if setting.part and not self._is_bare:
            residuals = self._equations.residuals
            push = self.entries.times("w", self._x[:-1])
            push = ca.vertcat(push, np.zeros(residuals.numel() - push.numel()))
            self._equations = self._equations._replace(residuals=residuals + push)

        if what == "growth_rate":
            value = self._growth
        elif what == "log_growth_rate":
            value = ca.log(self._growth)
        elif what == "reproductive_value":
            value = self._reproductive_value()
        elif what == "net_reproductive_rate":
            value = self._net_reproductive_rate()
        else:
            value = state_function(core, setting.quantity, setting.free_size)(self._x, self._p)
        parameters = ca.vertcat(self._p, self.entries.parameters)
        self._equations = self._equations._replace(parameters=parameters)
        self.implicit = Implicit(self._equations, value)
        self.kinks, self.kink_values = kink_function(core, setting.quantity, setting.free_size)

    @cached_property
    def at_kinks(self) -> Implicit:
        """The parts of the `kinks`, as quantities."""
        return Implicit(self._equations, self.kink_values(self._rates_x, self._p))

    def _freeze(self) -> None:
        """Write the eigenproblem of the matrix at a constant population."""
        law, size = self._core.law, len(self._core.states)
        fixed, self._p = self._symbol("x", size + 1), self._symbol("p", len(law.scope.parameters))
        scale = law.scale(fixed[-1])
        self._rates_x = fixed
        self._environments = law.through_phases(fixed[:-1], scale, self._p).environments
        nothing = law.symbols(0, 1)
        self._equations = Equations(nothing, self._p, fixed, nothing, law.symbols(0, 0))
        if not self._is_bare:
            w, self._growth = self._symbol("w", size), self._symbol("growth")
            self._x = ca.vertcat(w, fixed[-1])
            image = law.carry(self._environments, self._p, w)
            self._extend([w, self._growth], [image - self._growth * w, ca.sum1(w) - 1])

    def _extend(self, unknowns: list[Symbolic], residuals: list[Symbolic]) -> None:
        self._equations = self._equations.extended(ca.vertcat(*unknowns), ca.vertcat(*residuals))

    def _reproductive_value(self) -> Symbolic:
        w, size = self._x[:-1], len(self._core.states)
        v, slack, any_vector = (
            self._symbol("v", size),
            self._symbol("slack"),
            self._symbol("u", size),
        )
        image = self._core.law.carry(self._environments, self._p, any_vector)
        image = ca.jtimes(image, any_vector, v, True)
        if self._setting.part:
            image += self.entries.times("v", v, transposed=True)
        # The slack is zero. It makes as many unknowns as equations.
        self._extend([v, slack], [image - self._growth * v + slack * w, ca.dot(v, w) - 1])
        return v

    def _net_reproductive_rate(self) -> Symbolic:
        """Solve F z = R0 (I − S) z, for the time z that a cohort spends in each state."""
        core, units = self._core, individuals(self._core)
        z, rate = self._symbol("z", len(units.labels)), self._symbol("R0")
        kept, born = z, 0 * z
        for (survival, births), sums in zip(
            units.survival_and_births, self._environments, strict=True
        ):
            rates = core.law.scope.symbolic(core.law.rates, sums, self._p)
            young = 0 if births is None else births.apply(rates, kept + born)
            kept, born = survival.apply(rates, kept), survival.apply(rates, born) + young
        if self._setting.part == "survival_entries":
            kept += self.entries.times("z", z)
        elif self._setting.part == "fertility_entries":
            born += self.entries.times("z", z)
        self._extend([z, rate], [born - rate * (int(core.discrete) * z - kept), ca.sum1(z) - 1])
        return rate

    def point(self, x: Array, p: Array, more: Array) -> tuple[Array, Array, Array]:
        """Return the unknowns, parameters and constants; `more` are the unknowns with v or z."""
        if self._is_bare:
            unknowns, constants = np.zeros(0), x
        elif self._setting.frozen:
            unknowns, constants = np.append(x[:-1], self._core.system.growth_rate(x, p)), x
        else:
            unknowns, _, constants = self._core.system.root_point(x, p, self._setting.free_size)
        return np.append(unknowns, more), np.pad(p, (0, self.entries.parameters.numel())), constants
