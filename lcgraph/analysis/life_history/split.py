"""Split a model's matrix into survival and fertility."""

import itertools
import operator
from collections.abc import Callable

import numpy as np
from scipy import sparse

from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.analysis.life_history.chain import Chain
from lcgraph.errors import UndefinedError, warn
from lcgraph.model.compiled import Core
from lcgraph.model.individuals import individuals
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.model.population import Population, as_start
from lcgraph.model.processes import Processes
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

    F holds the descendants that are alive at the next census.
    """

    def __init__(
        self, model: Model, units: Processes, n: Array, present: Mask | None = None
    ) -> None:
        core, p = core_of(model), values_of(model)
        check_births_known(core)
        self.population = n
        #: The survival and the births of each phase.
        self._phases: list[tuple[sparse.csr_array, sparse.csr_array | None]] = []
        S = sparse.eye_array(len(units.labels), format="csr")
        F = 0 * S
        #: Whether anybody breeds in the step of its own birth.
        self.has_grandchildren = False
        entering = core.law.entering(n, p)
        for (survival, births), at in zip(units.survival_and_births, entering, strict=True):
            lives = core.law.matrix_at(survival, at, p)
            young = None if births is None else core.law.matrix_at(births, at, p)
            self._phases.append((lives, young))
            if young is None:
                S, F = lives @ S, lives @ F
            else:
                self.has_grandchildren |= bool((young @ F).count_nonzero())
                S, F = lives @ S, lives @ F + young @ (S + F)
        if present is not None:
            present = np.repeat(present, [len(state.members) for state in core.states])
        self.chain = Chain(
            sparse.csr_array(S), sparse.csr_array(F), units.labels, core.discrete, present
        )

    @property
    def survivals(self) -> list[sparse.csr_array]:
        """The matrix of survival in each phase."""
        return [lives for lives, _ in self._phases]

    def born(self) -> Array:
        """Return the young that one of each state has in a step, counted at their birth."""
        result = np.zeros(len(self.chain.labels))
        for lives, young in reversed(self._phases):
            result = result @ lives * self.chain.discrete + (
                0 if young is None else young.sum(axis=0)
            )
        return result

    def maturity(self, newborn: Array) -> Array:
        """Return the chance that some newborns first breed in each phase (row) and state."""
        chain, size = self.chain, len(newborn)
        waiting, arrivals = sparse.eye_array(size, format="csr"), []
        for lives, young in self._phases:
            fertile = np.zeros(size) if young is None else 1.0 * (young.sum(axis=0) > 0)
            there, barren = sparse.diags_array(fertile), sparse.diags_array(1 - fertile)
            arrivals.append(there @ (waiting if chain.discrete else lives @ barren))
            waiting = lives @ barren @ waiting if chain.discrete else barren @ lives @ barren
        is_hopeful = (
            chain.accrued(np.sum([each.sum(axis=0) for each in arrivals], axis=0), waiting) > 0
        )
        time = chain.solvers(is_hopeful, sparse.csr_array(waiting))[0](newborn)
        at_birth = newborn * fertile * (not chain.discrete)
        return np.asarray([each @ time + at_birth for each in arrivals])

    def remaining_life(self) -> Array:
        """Return that of each state at the start of each phase, the step in hand counting as 1."""
        life = self.chain.lifespan()[0]
        if not self.chain.discrete:
            return life[None]
        return 1 + np.array(
            list(itertools.accumulate(self.survivals[::-1], operator.matmul, initial=life))[:0:-1]
        )

    def first_reproduction(self) -> tuple[Array, Array]:
        """Return the chance of ever being fertile at a time of births, and the mean time to it."""
        chain, size = self.chain, len(self.chain.labels)
        waiting, arrival = sparse.eye_array(size, format="csr"), np.zeros(size)
        for lives, young in self._phases:
            if young is not None:
                fertile = np.asarray(young.sum(axis=0) > 0)
                barren = sparse.diags_array(1.0 * ~fertile)
                if not chain.discrete:
                    chance, waited = chain.passage(
                        fertile @ lives @ barren, barren @ lives @ barren
                    )
                    return _mean_time(chance + fertile, waited)
                arrival, waiting = arrival + fertile @ waiting, barren @ waiting
            waiting = lives @ waiting
        return _mean_time(*chain.passage(arrival, waiting))


def _mean_time(chance: Array, waited: Array) -> tuple[Array, Array]:
    return chance, waited / np.where(chance > 0, chance, np.nan)


def lives_at(
    model: Model, start: Population | None, equilibrium: Callable[[], Equilibrium]
) -> Split:
    """Split the matrix of individuals, leaving out the births of types that are not there."""
    core = core_of(model)
    if model.dependence == "linear" and start is None:
        return _warned(Split(model, core, np.zeros(len(model.states))))
    n = population_at(model, equilibrium()._point)
    chain = Split(model, core, n).chain
    present = reachable(chain.S + chain.F, n > 0)
    if not (chain.F @ present).any():
        # What remains is the last of a dying population; the breeders that it came from count.
        sources = np.ones(len(n), dtype=bool) if start is None else as_start(core, start) > 0
        present = reachable(chain.S + chain.F, sources)
    return _warned(Split(model, individuals(core), n, present))


def _warned(split: Split) -> Split:
    if split.has_grandchildren:
        warn(
            "some breed in the step of their birth, so R0 and generation times count all the "
            "descendants that one step leaves at the next census as offspring."
        )
    return split
