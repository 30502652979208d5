"""The entry point to sensitivities of an equilibrium."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.analysis.census import grouping
from lcgraph.analysis.dynamics.attractor import Attractor
from lcgraph.analysis.dynamics.choice import reached_equilibrium
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.analysis.life_history.split import check_births_known, lives_at
from lcgraph.analysis.sensitivity.cycle import CycleProblem, reached_cycle
from lcgraph.analysis.sensitivity.problem import Problem, Setting
from lcgraph.analysis.sensitivity.quantities import Quantity
from lcgraph.analysis.sensitivity.variables import (
    By,
    Variables,
    check_hessian_size,
    check_table_size,
    read_variables,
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
from lcgraph.numerics.derivatives.implicit import Root
from lcgraph.numerics.derivatives.kinks import kink_error, parted, tied
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import split
from lcgraph.numerics.spectra.perron import check_simple, class_roots, leading_with_turnover
from lcgraph.numerics.spectra.rare import RareBlock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATES = ("growth_rate", "log_growth_rate", "net_reproductive_rate")
#: The quantities that a projection matrix gives, with no size of the population.
_OF_MATRIX = (*_RATES, "structure", "reproductive_value", "sex_ratio")
NAMED = (*_OF_MATRIX, "abundance", "harvest_yield")


class _Solved(NamedTuple):
    x: Array
    #: The unknowns beyond the equilibrium.
    more: Array
    #: The vectors that a change in the entries multiplies.
    vectors: dict[str, Array]
    free_size: bool


class Sensitivity:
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

    _over = "equilibrium"  # pickles of the first release lack it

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
        if frozen and what not in _OF_MATRIX:
            raise InputError(f"frozen=True is for {listing(_OF_MATRIX)}.")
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

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        return reached_equilibrium(self._model, self._start)

    @cached_property
    def _cycle(self) -> Attractor:
        assert self._start is not None
        return reached_cycle(self._model, self._start)

    @cached_property
    def _solved(self) -> _Solved:
        model, what = self._model, self._quantity.what
        if self._over == "cycle":
            x, free_size = self._cycle.orbit._x[0], model.dependence == "density"
        elif (
            what == "net_reproductive_rate" and model.dependence == "linear" and self._start is None
        ):
            x, free_size = split(np.ones(len(model.states))), False
        else:
            x, free_size = self._equilibrium._point, self._equilibrium._is_regulated
            if model.dependence == "linear" or self._frozen:
                A = model.matrices(population_at(model, x)).sparse("A")
                check_simple(A, class_roots(A)[1], self._equilibrium.growth_rate)
        if what == "abundance" and model.dependence != "density":
            raise UndefinedError(
                'without density dependence there is no abundance; use "structure".'
            )
        if model.dependence == "density" and not free_size and what not in _OF_MATRIX:
            raise UndefinedError("the population dies out; only its final decline has derivatives.")
        vectors, more = {"w": x[:-1]}, np.zeros(0)
        if what == "reproductive_value":
            vectors["v"] = self._equilibrium.reproductive_value.to_numpy()
            more = np.append(vectors["v"], 0)
        elif what == "net_reproductive_rate":
            chain = lives_at(model, self._start, lambda: self._equilibrium).chain
            time = chain.stable_cohort()
            vectors["z"] = time / time.sum()
            more = np.append(vectors["z"], chain.net_reproductive_rate)
        return _Solved(x, more, vectors, free_size)

    def _variables(
        self, wrt: str | Sequence[str], existing: bool, relative: bool = False, by: By = None
    ) -> Variables:
        variables = read_variables(
            self._model,
            self._solved.x,
            wrt,
            flag("existing", existing),
            relative,
            by,
        )
        what = self._quantity.what
        if variables.seasonal and (what == "net_reproductive_rate" or self._quantity.is_by_state):
            raise UndefinedError(
                "the entries of a season give the derivatives of one number, other than R0. Name "
                "a state, or differentiate by survival, fertility or parameters."
            )
        if self._over == "cycle" and (variables.part or variables.seasonal):
            raise UndefinedError("the entries change around a cycle; differentiate by parameters.")
        if self._quantity.what == "net_reproductive_rate":
            if variables.part == "entries":
                raise InputError('for R0, say which: "survival_entries" or "fertility_entries".')
            if core_of(self._model).graph.unions and (variables.part or variables.name == "edges"):
                raise UndefinedError(
                    "R0 follows individuals, and with unions the entries of A are not theirs. "
                    "Differentiate by parameters."
                )
        return variables

    def _root(
        self, variables: Variables, order: int
    ) -> tuple[Problem | CycleProblem, Root, list[int]]:
        """Return the problem at its root, and the places of the variables among its parameters."""
        core, solved = variables.core, self._solved
        setting = Setting(self._quantity, self._frozen, solved.free_size, variables.part)
        problem: Problem | CycleProblem
        x = solved.x
        if self._over == "cycle":
            x = self._cycle.orbit._x[: int(self._cycle.period or 1)]
            key = self._quantity, len(x)
            problem = core.derived(("cycle", *key), lambda: CycleProblem(core, *key))
        elif variables.part and order == 2:
            check_hessian_size(len(variables.chosen))
            columns, rows = np.divmod(variables.chosen, len(core.states))
            problem = Problem(core, setting, (rows, columns))
        else:
            problem = core.derived(setting, lambda: Problem(core, setting))
        p = np.pad(
            values_of(self._model), (0, len(core.graph.parameters) - len(values_of(self._model)))
        )
        point = problem.point(x, p, solved.more)
        chosen = list(range(len(p), len(point[1]))) if variables.part else variables.chosen.tolist()
        if order and problem.kinks and (met := tied(problem.kink_values(x, p).full())).any():
            if order == 2 or variables.part:
                raise kink_error(
                    problem.kinks[np.argmax(met)],
                    "of second order" if order == 2 else "by the entries",
                )
            parts = problem.at_kinks.at(*point)
            if (left := parted(parts.values, parts.gradient(chosen))).any():
                which = f"by {listing(variables.labels[left.any(axis=0)])}"
                raise kink_error(problem.kinks[np.argmax(left.any(axis=1))], which)
        if order and chosen and self._is_invadable:
            self._check_invaders(variables, setting, x, p)
        root = problem.implicit.at(*point)
        if not np.isfinite(root.values).all():
            raise UndefinedError(f"{self._name} has no finite value at this equilibrium.")
        return problem, root, chosen

    @cached_property
    def _is_invadable(self) -> bool:
        """Whether states that are empty here would grow, once anything entered them."""
        if self._over == "cycle":
            return self._cycle.invadable
        x, core, p = self._solved.x, core_of(self._model), values_of(self._model)
        if x[:-1].all() or self._equilibrium.stable:
            return False
        common, empty = np.flatnonzero(x[:-1]), np.flatnonzero(x[:-1] == 0)
        block = RareBlock(core.law, common, empty).matrix(np.append(x[common], x[-1]), p)
        growth, turnover = leading_with_turnover(block)
        return growth > self._equilibrium.growth_rate + core.system.rounding(x, p, turnover)

    def _check_invaders(self, variables: Variables, setting: Setting, x: Array, p: Array) -> None:
        empty, structure = x[..., :-1] == 0, Quantity("structure", None)
        if variables.part:
            columns, rows = np.divmod(variables.chosen, len(empty))
            feeds = empty[rows] & ~empty[columns]
        else:
            problem = (
                CycleProblem(variables.core, structure, len(x))
                if self._over == "cycle"
                else Problem(variables.core, setting._replace(quantity=structure))
            )
            root = problem.implicit.at(*problem.point(x, p, np.zeros(0)))
            # The unknowns begin with the frequencies, and with the log size if that is free.
            is_empty = np.append(empty, np.zeros((*x.shape[:-1], int(setting.free_size))), axis=-1)
            moves = root.directions(variables.chosen.tolist())[:, np.flatnonzero(is_empty)]
            feeds = np.abs(moves).max(axis=1) > 1e-30
        if feeds.any():
            raise UndefinedError(
                f"there is no derivative by {listing(variables.labels[feeds])}: the least change "
                "would feed states that are empty here, and they would take over."
            )

    @property
    def _is_constant(self) -> bool:
        """Whether density holds the quantity at one value, whatever the parameters."""
        # Immigrants make up for an R0 below 1.
        held = _RATES[:2] if core_of(self._model).is_open else _RATES
        return self._solved.free_size and not self._frozen and self._quantity.what in held

    def _slopes(self, variables: Variables) -> tuple[Array, Array]:
        """Return the values of the quantity, and a row of derivatives for each."""
        problem, root, chosen = self._root(variables, 1)
        slopes = root.gradient(chosen) if chosen else np.zeros((len(root.values), 0))
        if variables.part:
            assert isinstance(problem, Problem)
            check_table_size(len(slopes) * len(variables.core.states) ** 2)
            slopes = problem.entries.gradient(slopes, self._solved.vectors)[:, variables.chosen]
        return root.values, self._checked(slopes)

    def _checked(self, derivatives: Array) -> Array:
        # Empty states are taken at 1e-100, where a slope that is truly infinite is merely vast.
        if not np.abs(derivatives).max(initial=0) < np.inf or (
            not self._solved.x[:-1].all() and np.abs(derivatives).max(initial=0) > 1e30
        ):
            raise UndefinedError("there is no derivative here: a rate has an infinite slope.")
        return np.zeros_like(derivatives) if self._is_constant else derivatives + 0.0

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
