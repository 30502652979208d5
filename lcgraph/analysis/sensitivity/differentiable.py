"""Solve for a quantity at an equilibrium or over a cycle, and differentiate its equations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lcgraph.analysis.dynamics.attractor import Attractor
from lcgraph.analysis.dynamics.choice import reached_equilibrium
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.analysis.life_history.split import lives_at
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
from lcgraph.errors import InputError, UndefinedError, listing
from lcgraph.graph.options import flag
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population
from lcgraph.numerics.derivatives.implicit import Root
from lcgraph.numerics.derivatives.kinks import kink_error, parted, tied
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import split
from lcgraph.numerics.spectra.perron import check_simple, class_roots, leading_with_turnover
from lcgraph.numerics.spectra.rare import RareBlock

_RATES = ("growth_rate", "log_growth_rate", "net_reproductive_rate")
#: The quantities that a projection matrix gives, with no size of the population.
OF_MATRIX = (*_RATES, "structure", "reproductive_value", "sex_ratio")
NAMED = (*OF_MATRIX, "abundance", "harvest_yield")


class _Solved(NamedTuple):
    x: Array
    #: The unknowns beyond the equilibrium.
    more: Array
    #: The vectors that a change in the entries multiplies.
    vectors: dict[str, Array]
    free_size: bool


class Differentiable:
    """The numerical side of `Sensitivity`, which sets these attributes and labels the results."""

    _model: Model
    _frozen: bool
    _start: Population | None
    _quantity: Quantity
    _name: str
    _over = "equilibrium"  # pickles of the first release lack it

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
        if model.dependence == "density" and not free_size and what not in OF_MATRIX:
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
