"""Split a model's matrix into survival and fertility."""

import functools
import operator
from collections.abc import Callable

import numpy as np
from scipy import sparse

from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.analysis.life_history.chain import Chain
from lcgraph.errors import UndefinedError
from lcgraph.model.compiled import Core, Processes
from lcgraph.model.individuals import individuals
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population, as_start
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.spectra.linear import reachable


def check_births_known(core: Core) -> None:
    """Refuse a model whose projection matrix cannot be split into survival and fertility."""
    if not core.graph.marks_births:
        raise UndefinedError(
            "a projection matrix does not say which entries are births. Name them with births=, "
            "or use from_matrices(survival=..., fertility=...)."
        )
    if core.has_flows:
        raise UndefinedError(
            "survival and fertility are not kept apart within seasons; use the continuous model."
        )


class Split:
    """A = S + F at a population n, for the states of `units`: the model's own, or individuals.

    S is the product of what happens `before` and `after` the moment of births.
    """

    def __init__(
        self, model: Model, units: Processes, n: Array, present: Mask | None = None
    ) -> None:
        core, p = core_of(model), values_of(model)
        check_births_known(core)
        identity = sparse.eye_array(len(units.labels), format="csr")
        if core.is_periodic:
            order, matrices = [name for name, _ in core.phases], []
            for name, whole in zip(order, core.law.phase_matrices(n, p), strict=True):
                matrices.append(core.law.matrix_at(units.processes[name], n, p))
                if name == "B":
                    births = core.law.matrix_at(units.births, n, p)
                n = whole @ n
            self.before, self.after = (
                functools.reduce(operator.matmul, part[::-1], identity)
                for part in (matrices[: order.index("B")], matrices[order.index("B") + 1 :])
            )
            S, F = self.after @ self.before, self.after @ births @ self.before
        else:
            U, births, T = (core.law.matrix_at(units.processes[name], n, p) for name in "UBT")
            S, F = (U + T) / core.divisor, births / core.divisor
            self.before, self.after = identity, S
        if present is not None:
            present = np.repeat(present, [len(state.members) for state in core.states])
        self.fertile = np.asarray(births.sum(axis=0) > 0)
        self.chain = Chain(
            sparse.csr_array(S), sparse.csr_array(F), units.labels, core.discrete, present
        )


def lives_at(
    model: Model, start: Population | None, equilibrium: Callable[[], Equilibrium]
) -> Split:
    """Split the matrix of individuals, leaving out the births of types that are not there."""
    core = core_of(model)
    if model.dependence == "linear" and start is None:
        return Split(model, core, np.zeros(len(model.states)))
    n = population_at(model, equilibrium()._point)
    chain = Split(model, core, n).chain
    present = reachable(chain.S + chain.F, n > 0)
    if not (chain.F @ present).any():
        # What remains is the last of a dying population; the breeders that it came from count.
        sources = np.ones(len(n), dtype=bool) if start is None else as_start(core, start) > 0
        present = reachable(chain.S + chain.F, sources)
    return Split(model, individuals(core), n, present)
