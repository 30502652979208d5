"""The compiled model."""

import functools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import attrs
import numpy as np
import pandas as pd

from lcgraph.errors import InputError, LimitError, UndefinedError, listing, located
from lcgraph.expressions.tree import finite
from lcgraph.graph.axes import PATCH
from lcgraph.graph.axis_builder import values_by_level
from lcgraph.graph.lifecycle import LifeCycle, thaw
from lcgraph.graph.options import merged, phase_order
from lcgraph.graph.seasons import Phase, phases_of
from lcgraph.model.compiled import Core
from lcgraph.model.diagnosis import Diagnosis, diagnose
from lcgraph.model.kinds import GENOTYPE
from lcgraph.model.matrices import Matrices
from lcgraph.model.population import Population, as_population
from lcgraph.model.symbolic import symbolic_matrix
from lcgraph.numerics.evaluation.kernel import Array

MAX_FLOW_STATES = 100


@attrs.frozen(eq=False, repr=False)
class Model:
    """A compiled life cycle with values for its parameters. Make one with `lcgraph.compile`.

    A model is immutable and can be pickled.
    """

    _core: Core
    _values: Array

    def __attrs_post_init__(self) -> None:
        self._core.parameter_check(self._values)

    @property
    def name(self) -> str:
        """The name of the life cycle."""
        return self._core.graph.name

    @property
    def time(self) -> str:
        """``"continuous"`` or ``"discrete"``."""
        return "discrete" if self._core.discrete else "continuous"

    @property
    def states(self) -> tuple[str, ...]:
        """The labels of the population vector: stages and then unions, in the order declared."""
        return self._core.labels

    @property
    def coordinates(self) -> pd.DataFrame:
        """The node of each state, with its level on each axis and its genotype.

        Those of a union are its first wife's, and the male's are in columns such as ``father_age``.
        """
        core = self._core
        kinds, graph = core.kinds, core.graph
        table = pd.DataFrame(
            {"node": ["+".join(state.nodes) for state in core.states]},
            pd.Index(self.states, name="state"),
        )
        males = np.array([state.members[0][0] for state in core.states])
        is_union = np.array([state.head_count > 1 for state in core.states])
        axes = [(name, name, axis.index) for name, axis in graph.axes.items()]
        axes += [("genotype", GENOTYPE, pd.Index(kinds.genotypes))] * bool(graph.genome)
        for name, key, levels in axes:
            places = {name: kinds.level[key][core.census.heads]}
            if is_union.any() and key != PATCH:
                places[f"father_{name}"] = np.where(is_union, kinds.level[key][males], -1)
            for column, each in places.items():
                table[column] = pd.Series(levels).reindex(each).to_numpy()
        return table

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values of the parameters."""
        names = self._core.graph.parameters
        return MappingProxyType(dict(zip(names, self._values.tolist(), strict=True)))

    @property
    def dependence(self) -> str:
        """``"linear"``, ``"frequency"`` or ``"density"``: what of the population the rates use.

        It follows from the form of the rates, not from the values of the parameters. A fixed
        quota, a ceiling and immigration make it ``"density"``, since size then matters.
        """
        return self._core.dependence

    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> "Model":
        """Return the model with some parameters changed, without compiling again.

        `values` may also be a table of names and values, as from `lcgraph.read_parameters`. A
        parameter by axis takes a value for each level, or is named with one: ``"K[north]"``.

        Raises
        ------
        InputError
            If a name is unknown, or a value makes a rate negative or undefined.
        """
        changed, graph = self._values.copy(), self._core.graph
        for name, value in merged(values, more).items():
            if name in graph.by_axis:
                with located(f"parameter {name!r}"):
                    each = values_by_level(graph.axes[graph.by_axis[name][0]], value)
                changed[list(map(self._core.place_of, graph.names_by_level(name)))] = each
            else:
                changed[self._core.place_of(name)] = finite(value, f"parameter {name!r}")
        return Model(self._core, changed)

    def matrices(self, n: Population | None = None) -> Matrices:
        """Evaluate U, B, T and A at the population `n`, which a linear model does not need.

        Where A is a product of phases, each is evaluated on the population that enters it.
        """
        core = self._core
        if n is None and any(rate.uses_population for rate in core.rates):
            raise InputError(
                f"the matrices of a {self.dependence}-dependent model depend on the population; "
                "pass one, or use symbolic_matrices()."
            )
        population = np.zeros(len(self.states)) if n is None else as_population(core, n)
        core.population_check(population, self._values, when=" at this population")
        found = core.matrices(population, self._values)
        seasons = {name: Matrices(self.states, found[name].get) for name in core.seasons}
        return Matrices(self.states, found[None].get, seasons)

    def symbolic_matrices(self, *, expand: bool = False) -> Matrices:
        """Return U, B, T and A with an `Expression` in each entry.

        Parameters
        ----------
        expand
            Whether to write out the sub-expressions named with `LifeCycle.define`.

        Examples
        --------
        >>> import lcgraph as lg
        >>> lg.compile(lg.catalog.offspring_costs()).symbolic_matrices().B.loc["m1", "u"]
        (R / Ca) * s1
        """
        source = functools.partial(symbolic_matrix, self._core, expand=expand)
        seasons = {
            name: Matrices(self.states, functools.partial(source, season=name))
            for name in self._core.seasons
        }
        return Matrices(self.states, source, seasons)

    def at(self, season: str) -> "Model":
        """Return the model with its census just before a season, for any analysis at that time."""
        return Model(self._core.rotated(self._core.place_of_season(season)), self._values)

    def to_life_cycle(self) -> LifeCycle:
        """Return its declarations, with the present values of the parameters, to change or save.

        Raises
        ------
        UndefinedError
            After `in_seasons` or `at`, which are no declarations.
        """
        if tuple(self._core.phases) != tuple(phases_of(self._core.graph)):
            raise UndefinedError(
                "in_seasons() and at() are not declared; use the model before them."
            )
        return thaw(self._core.graph, self.parameters)

    def diagnose(self) -> Diagnosis:
        """Say what happens in a step, and look for what makes results misleading or undefined.

        Examples
        --------
        >>> import lcgraph as lg
        >>> lg.compile(lg.from_matrix("0 0 8; .5 0 0; 0 .5 0")).diagnose().period
        3
        """
        return diagnose(self._core, self._values)

    def in_seasons(self, lengths: Mapping[str, float] | None = None, /, **more: float) -> "Model":
        """Run a continuous model one process after another, giving a discrete model.

        Each process acts alone for the length of its season, and the rates follow the population
        within it. With equal lengths δ, log(growth rate) / δ tends to the growth rate of
        U + B + T as δ shrinks (Shyu 2015, eq. 2.30 without its division).

        Parameters
        ----------
        lengths
            Of ``mating``, ``birth`` and ``transition``, in the order in which they happen.

        Examples
        --------
        >>> import lcgraph as lg
        >>> model = lg.compile(lg.catalog.monogamy())
        >>> model.in_seasons(mating=0.25, birth=0.25, transition=0.5).time
        'discrete'
        """
        if self.time != "continuous":
            raise InputError("the model is discrete already; declare it with seasons=.")
        if self._core.graph.is_managed:
            raise InputError(
                "a quota or an immigration belongs to none of the three processes. Declare a "
                "discrete life cycle with seasons=, or give it a formula of time in project()."
            )
        if len(self.states) > MAX_FLOW_STATES:
            raise LimitError(f"a model run in seasons may have {MAX_FLOW_STATES} states.")
        given = merged(lengths, more)
        order = phase_order(given)
        spans = [finite(length, f"the length of {name!r}") for name, length in given.items()]
        if min(spans) <= 0:
            raise InputError(f"every season must have a positive length, not {min(spans):g}.")
        return Model(self._core.with_phases(map(Phase, order, spans)), self._values)

    def __repr__(self) -> str:
        kind = "linear" if self.dependence == "linear" else f"{self.dependence}-dependent"
        values = [f"{name}={value:g}" for name, value in self.parameters.items()]
        return (
            f"Model {self.name!r}: {self.time} time, {kind}\n"
            f"  states: {listing(self.states)}\n"
            f"  parameters: {', '.join(values[:30]) or 'none'}{', ...' * (len(values) > 30)}"
        )


def checked_model(model: object) -> Model:
    """Refuse anything but a complete model, for the analyses."""
    if not isinstance(model, Model):
        raise InputError(
            f"expected a Model, not {type(model).__name__}; pass lcgraph.compile(cycle)."
        )
    model._core.check_complete()
    return model


def core_of(model: Model) -> Core:
    """Return all of a model that does not change with its parameters, for the analyses."""
    return model._core


def values_of(model: Model) -> Array:
    """Return the vector of a model's parameters, which nobody may change."""
    return model._values
