"""The compiled model."""

from collections.abc import Mapping
from types import MappingProxyType

import attrs
import numpy as np

from lcgraph.errors import InputError, listing, unknown
from lcgraph.expressions.tree import finite, substituter
from lcgraph.graph.lifecycle import merged
from lcgraph.model.core import Core
from lcgraph.model.matrices import Matrices, symbolic_entries
from lcgraph.model.population import Population, as_population
from lcgraph.numerics.kernel import Array


@attrs.frozen(eq=False, repr=False)
class Model:
    """A compiled life cycle with values for its parameters. Make one with `lcgraph.compile`.

    A model is immutable and can be pickled.
    """

    _core: Core
    _values: Array

    def __attrs_post_init__(self) -> None:
        self._core.parameter_check(np.zeros(len(self.states)), self._values)

    @property
    def name(self) -> str:
        """The name of the life cycle."""
        return self._core.graph.name

    @property
    def time(self) -> str:
        """How time runs."""
        return self._core.graph.time

    @property
    def states(self) -> tuple[str, ...]:
        """The labels of the population vector: stages and then unions, in the order declared."""
        return self._core.labels

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values of the parameters."""
        names = self._core.graph.parameters
        return MappingProxyType(dict(zip(names, self._values.tolist(), strict=True)))

    @property
    def dependence(self) -> str:
        """``"linear"``, ``"frequency"`` or ``"density"``: what of the population the rates use.

        It follows from the form of the rates, not from the values of the parameters.
        """
        return self._core.dependence

    def with_parameters(
        self, values: Mapping[str, float] | None = None, /, **more: float
    ) -> "Model":
        """Return the model with some parameters changed, without compiling again.

        Raises
        ------
        InputError
            If a name is unknown, or a value makes a rate negative or undefined.
        """
        parameters = dict(self.parameters)
        for name, value in merged(values, more).items():
            if name in self._core.graph.definitions:
                raise InputError(f"{name!r} is a definition; change the parameters in it.")
            if name not in parameters:
                raise unknown("parameter", name, parameters)
            parameters[name] = finite(value, f"parameter {name!r}")
        return Model(self._core, np.array(list(parameters.values()), dtype=float))

    def matrices(self, n: Population | None = None) -> Matrices:
        """Evaluate U, B, T and A at the population `n`, which a linear model does not need."""
        core = self._core
        if n is None and self.dependence != "linear":
            raise InputError(
                f"the matrices of a {self.dependence}-dependent model depend on the population; "
                "pass one, or use symbolic_matrices()."
            )
        population = np.zeros(len(self.states)) if n is None else as_population(core, n)
        core.population_check(population, self._values, " at this population")
        (rates,) = core.rate_values(population, self._values)
        return Matrices(self.states, {name: M.at(rates) for name, M in core.processes.items()})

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
        core = self._core
        inline = substituter(lambda part: part.args[0] if part.op == "named" else part)
        rates = list(map(inline, core.rates)) if expand else core.rates
        entries = {
            name: symbolic_entries(M, rates, core.divisor if name == "A" else 1)
            for name, M in core.processes.items()
        }
        return Matrices(self.states, entries)

    def __repr__(self) -> str:
        kind = "linear" if self.dependence == "linear" else f"{self.dependence}-dependent"
        values = [f"{name}={value:g}" for name, value in self.parameters.items()]
        return (
            f"Model {self.name!r}: {self.time} time, {kind}\n"
            f"  states: {listing(self.states)}\n"
            f"  parameters: {', '.join(values[:30]) or 'none'}{', ...' * (len(values) > 30)}"
        )


def checked_model(model: object) -> Model:
    """Refuse anything but a model, for the analyses."""
    if not isinstance(model, Model):
        raise InputError(
            f"expected a Model, not {type(model).__name__}; pass lcgraph.compile(cycle)."
        )
    return model
