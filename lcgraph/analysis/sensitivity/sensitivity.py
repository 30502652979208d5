"""The entry point to sensitivities of an equilibrium."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcgraph.analysis.census import grouping
from lcgraph.analysis.life_history.split import check_births_known
from lcgraph.analysis.sensitivity.differentiable import (
    NAMED,
    OF_MATRIX,
    Differentiable,
    _Solved,  # noqa: F401 (pickles of the first release name it here)
)
from lcgraph.analysis.sensitivity.quantities import Quantity
from lcgraph.analysis.sensitivity.variables import (
    By,
    Variables,
)
from lcgraph.drawing.charts import chart
from lcgraph.drawing.diagram import Diagram
from lcgraph.errors import InputError, UndefinedError, listing, one_of
from lcgraph.expressions.parsing import Rate
from lcgraph.graph.graph import Selection
from lcgraph.graph.options import flag
from lcgraph.model.matrices import square_table
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.model.population import Population
from lcgraph.numerics.evaluation.kernel import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sensitivity(Differentiable):
    """Exact derivatives of a quantity at equilibrium. They are total: the equilibrium moves.

    Each method takes `wrt`, what to differentiate by:

    ``"parameters"``, or a list of their names
        The model's parameters.
    ``"entries"``, ``"survival_entries"``, ``"fertility_entries"``
        Amounts added to the entries of A = S + F, or of one part. With ``existing=True``, only
        those that are not zero.
    ``"survival"``, or ``"mortality"`` in continuous time
        That of each stage, with its transitions keeping their proportions.
    ``"fertility"``
        The rate of the births of each stage, union or pair.
    ``"quota"``, ``"immigration"``
        The number of each such edge.
    ``"edges"``
        For elasticities only: each flow of the compiled diagram.

    With `by`, an axis or a list of axes, survival, mortality or fertility is changed at each level
    alone, and the derivatives by entries are summed over the states of each two levels. With
    ``by="season"`` a parameter, a rate or a number is changed in each season alone, and
    ``"entries"`` are those of each season's matrix. Several seasons always split survival so.

    Parameters
    ----------
    of
        ``"growth_rate"``, ``"log_growth_rate"``, ``"net_reproductive_rate"`` (or ``"R0"``),
        ``"structure"``, ``"reproductive_value"``, ``"abundance"``, ``"sex_ratio"``,
        ``"harvest_yield"``, or an expression as in `Equilibrium.evaluate`.
    stages
        Those that a sex ratio or a yield is taken over.
    frozen
        Whether to hold the population in the rates at its equilibrium, as the textbook formula
        v wᵀ does. For a nonlinear model that is not how the quantity would change.
    start
        As in `Dynamics.equilibrium`.
    over
        ``"cycle"``, in discrete time, for the mean over the cycle that `start` reaches. The mean
        of the growth rate is geometric.

    Examples
    --------
    >>> import lcgraph as lg
    >>> model = lg.compile(lg.catalog.monogamy()).with_parameters(E=1, s_h=1)
    >>> [round(lg.Sensitivity(model, frozen=f).gradient()["s_h"].item(), 6) for f in (False, True)]
    [-0.061517, 0.060766]
    """

    def __init__(
        self,
        model: Model,
        of: Rate = "growth_rate",
        *,
        stages: Selection | None = None,
        frozen: bool = False,
        start: Population | None = None,
        over: str = "equilibrium",
    ) -> None:
        self._model, self._frozen, self._start = checked_model(model), flag("frozen", frozen), start
        core = core_of(model)
        if isinstance(of, str) and of == "R0" and of not in core.graph.parameters:
            of = "net_reproductive_rate"
        self._quantity, self._name = Quantity.of(core, of, stages, NAMED), str(of)
        what = self._quantity.what
        if what == "log_growth_rate" and model.time == "continuous":
            raise UndefinedError('in continuous time "growth_rate" is a logarithm already; use it.')
        if what == "net_reproductive_rate":
            check_births_known(core)
        if core.has_flows and (frozen or what == "reproductive_value"):
            raise UndefinedError(
                "the matrix of a model run in seasons is not differentiated, so there is no "
                "frozen derivative and none of reproductive values. Use the continuous model."
            )
        if core.is_open and (frozen or what == "reproductive_value"):
            raise UndefinedError(
                "with immigration the equilibrium is not an eigenvector of A, so there is no "
                "frozen derivative and none of reproductive values."
            )
        if frozen and what not in OF_MATRIX:
            raise InputError(f"frozen=True is for {listing(OF_MATRIX)}.")
        self._over = one_of("over", over, ["equilibrium", "cycle"])
        if over == "cycle":
            if model.time == "continuous":
                raise UndefinedError(
                    "the mean over a cycle is differentiated in discrete time only."
                )
            if start is None:
                raise InputError('over="cycle" needs a start, since cycles may coexist.')
            if frozen or what in ("net_reproductive_rate", "reproductive_value"):
                raise UndefinedError(
                    "R0, reproductive values and frozen derivatives belong to one matrix, and the "
                    "matrix changes around a cycle."
                )

    @property
    def model(self) -> Model:
        """The model analysed."""
        return self._model

    def _table(
        self, values: Array, variables: Variables, name: str, by: By
    ) -> pd.Series | pd.DataFrame:
        states = pd.Index(self._model.states, name="state")
        if self._quantity.is_by_state:
            if variables.part and by is not None:
                raise UndefinedError(f"{self._name} is a vector; by= sums the entries of a number.")
            return pd.DataFrame(values, index=states, columns=variables.labels)
        if variables.seasonal:
            return variables.seasonal.table(values[0], name == "elasticity")
        if not variables.part:
            return pd.Series(values[0], index=variables.labels, name=name)
        matrix = np.full(len(states) ** 2, np.nan)
        matrix[variables.chosen] = values[0]
        table = matrix.reshape(len(states), -1).T
        if by is None:
            return square_table(table, self._model.states)
        groups, labels = grouping(core_of(self._model), by)
        groups = groups[core_of(self._model).census.heads]
        return pd.DataFrame(groups.T @ np.nan_to_num(table) @ groups, labels, labels)

    @property
    def value(self) -> float | pd.Series:
        """The quantity itself."""
        values = self._root(self._variables([], False), 0)[1].values
        if self._quantity.is_by_state:
            states = pd.Index(self._model.states, name="state")
            return pd.Series(np.where(np.abs(values) > 1e-90, values, 0), states, name=self._name)
        return float(values[0])

    def gradient(
        self, wrt: str | Sequence[str] = "parameters", *, existing: bool = False, by: By = None
    ) -> pd.Series | pd.DataFrame:
        """Return the first derivatives.

        Those of a number are a Series, or by entries a table like A, with NaN where an entry is
        left out. Those of a vector have a row for each state and a column for each variable.

        Raises
        ------
        UndefinedError
            At a repeated dominant eigenvalue, or at the kink of a minimum or maximum.
        """
        variables = self._variables(wrt, existing, by=by)
        return self._table(self._slopes(variables)[1], variables, "gradient", by)

    def elasticity(
        self, wrt: str | Sequence[str] = "parameters", *, existing: bool = False, by: By = None
    ) -> pd.Series | pd.DataFrame:
        """Return the `gradient` as relative changes; NaN for a state that is empty.

        Raises
        ------
        UndefinedError
            If the quantity is zero.
        """
        variables = self._variables(wrt, existing, True, by)
        values, slopes = self._slopes(variables)
        changes = slopes * variables.scales + 0.0
        noise = 1e-90
        if self._quantity.what in ("growth_rate", "log_growth_rate"):
            system, p = core_of(self._model).system, values_of(self._model)
            noise = system.rounding(self._solved.x, p)
        is_zero = np.abs(values) <= noise
        if is_zero.all():
            mend = (
                'density holds it there; try of="total()"'
                if self._is_constant
                else "use gradient()"
            )
            raise UndefinedError(f"there is no elasticity, since {self._name} is zero: {mend}.")
        return self._table(
            changes / np.where(is_zero, np.nan, values)[:, None], variables, "elasticity", by
        )

    def hessian(
        self, wrt: str | Sequence[str] = "parameters", *, existing: bool = False
    ) -> pd.DataFrame:
        """Return the second derivatives of a number. An entry is labelled (to, from)."""
        if self._quantity.is_by_state:
            raise UndefinedError(
                f"{self._name} is a vector; take the Hessian of one state or expression."
            )
        variables = self._variables(wrt, existing)
        _, root, chosen = self._root(variables, 2)
        values = self._checked(root.hessian(chosen)) if chosen else None
        return pd.DataFrame(values, index=variables.labels, columns=variables.labels)

    def plot(
        self,
        what: str = "elasticity",
        wrt: str | Sequence[str] = "parameters",
        *,
        existing: bool = True,
        by: By = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the ``"elasticity"``, ``"gradient"`` or ``"hessian"`` as bars or as a heat map."""
        if what == "hessian" and by is not None:
            raise InputError("by= is for the gradient and the elasticity.")
        table = getattr(self, one_of("what", what, ["elasticity", "gradient", "hessian"]))(
            wrt, existing=existing, **({} if by is None else {"by": by})
        )
        words = {"gradient": "sensitivity", "hessian": "second derivative"}.get(what, what)
        name = self._name.replace("_", " ") if self._name in NAMED else self._name
        return chart(table, label=f"{words} of {name}", ax=ax)

    def diagram(self) -> Diagram:
        """Draw the compiled life cycle, with each edge weighted by its elasticity."""
        if self._quantity.is_by_state:
            raise UndefinedError(f"{self._name} is a vector; draw one state or expression.")
        return Diagram(self._model, weights=self.elasticity("edges"))

    def __repr__(self) -> str:
        kind = "frozen" if self._frozen else "total"
        mean = "the mean over a cycle of " * (self._over == "cycle")
        return f"<Sensitivity of {mean}{self._name} in {self._model.name!r}: {kind} derivatives>"
