"""A life as an absorbing Markov chain with births: A = S + F.

References
----------
Caswell, H. (2001). Matrix Population Models, 2nd edition, chapter 5.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from lcgraph.errors import UndefinedError, listing
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.spectra.linear import Solver, factorize, reachable
from lcgraph.numerics.spectra.perron import TIE, lasting_states, leading_eigenvalue, leading_vectors

#: Below this log R0, log R0 / log λ has lost more digits than the mean of the two parental ages,
#: which equals it to second order.
NEAR_REPLACEMENT = 1e-5


def _from(arrows: sparse.sparray, sources: Mask) -> Mask:
    return reachable(arrows, sources) if sources.any() else sources


class Chain:
    """Survival S and fertility F, per step or as rates.

    Generations are those of the states that are `present`, by default all.
    """

    def __init__(
        self,
        S: sparse.csr_array,
        F: sparse.csr_array,
        labels: Sequence[str],
        discrete: bool,
        present: Mask | None = None,
    ) -> None:
        self._present = np.ones(len(labels), dtype=bool) if present is None else present
        self.S, self.labels, self.discrete = S, labels, discrete
        self.F = sparse.csr_array(F @ sparse.diags_array(self._present.astype(float)))
        self.newborn: Indices = np.flatnonzero(self.F.sum(axis=1))

    def solvers(
        self, states: Mask, S: sparse.csr_array | None = None, growth: float | None = None
    ) -> tuple[Solver, Solver]:
        """Return the products with N and Nᵀ, for the time N spent among some states.

        With a `growth` rate, time is discounted at that rate.
        """
        kept = np.flatnonzero(states)
        S = (self.S if S is None else S)[kept][:, kept]
        rate = float(self.discrete) if growth is None else growth
        if not len(kept):
            return (np.zeros_like,) * 2
        if (lasting := lasting_states(S, rate)).any():
            names = listing(self.labels[i] for i in kept[lasting])
            if growth is not None:
                raise UndefinedError(
                    f"the growth rate is set by the survival of {names}, not by births."
                )
            raise UndefinedError(
                f"life has no end in the immortal stages {names}: "
                + (
                    "their survival adds up to 1 or more."
                    if self.discrete
                    else "nobody there dies."
                )
            )

        def padded(solve: Solver) -> Solver:
            def apply(right: Array) -> Array:
                result = np.zeros_like(right)
                result[kept] = np.maximum(solve(right[kept]), 0)
                return result

            return apply

        forward, backward = factorize(rate * sparse.eye_array(len(kept)) - S)
        return padded(forward), padded(backward)

    @cached_property
    def lifetime(self) -> tuple[Solver, Solver]:
        """The `solvers` for all states."""
        return self.solvers(np.ones(len(self.labels), dtype=bool))

    def lifespan(self) -> tuple[Array, Array]:
        """Return the mean and the variance of the remaining life from each state."""
        mean = self.lifetime[1](np.ones(len(self.labels)))
        return mean, 2 * self.lifetime[1](mean) - self.discrete * mean - mean**2

    @cached_property
    def _breeding(self) -> Mask:
        """The states on a way from birth to reproduction."""
        born, fertile = self.F.sum(axis=1) > 0, self.F.sum(axis=0) > 0
        return _from(self.S, born) & _from(self.S.T, fertile) if born.any() else ~born

    def next_generation(self, growth: float | None = None) -> tuple[Array, Solver]:
        """Return the lifetime offspring of each `newborn` state, with the product by N."""
        solve, _ = self.solvers(self._breeding, growth=growth)
        return (self.F @ solve(self._cohorts(np.eye(len(self.newborn)))))[self.newborn], solve

    def _cohorts(self, numbers: Array) -> Array:
        result = np.zeros((len(self.labels), *numbers.shape[1:]))
        result[self.newborn] = numbers
        return result

    @cached_property
    def net_reproductive_rate(self) -> float:
        """R0."""
        G, _ = self.next_generation()
        return leading_eigenvalue(G) if len(G) else 0.0

    def _check_generations(self) -> None:
        if not self.net_reproductive_rate:
            raise UndefinedError("there are no generations: no newborn ever has descendants.")

    def _generation(self, growth: float | None) -> tuple[float, Array, Array, Solver]:
        self._check_generations()
        G, solve = self.next_generation(growth)
        return *leading_vectors(G), solve

    def newborns(self) -> Array:
        """Return the stable mix of newborns."""
        return self._cohorts(self._generation(None)[1])

    def stable_cohort(self) -> Array:
        """Return the time that the stable mix of newborns spends in each state."""
        return self.solvers(self._present)[0](self.newborns())

    def parental_age(self, growth: float | None = None) -> float:
        """Return the mean age of parents: in a cohort, or in a population with a growth rate.

        Offspring of several kinds are weighted by their reproductive values.
        """
        value, mix, worth, solve = self._generation(growth)
        if growth is not None and abs(value - 1) > 1e5 * TIE:
            raise UndefinedError("the growth rate is not that of the stages that reproduce.")
        age = worth @ (self.F @ solve(solve(self._cohorts(mix))))[self.newborn] / value
        return float(age * (growth if self.discrete and growth is not None else 1))

    def generation_time(self, growth: float) -> float:
        """Return log R0 / log λ, or its limit, where λ is the growth rate."""
        self._check_generations()
        self.solvers(self._present, growth=growth)  # λ must need births
        log_r0 = math.log(self.net_reproductive_rate)
        if abs(log_r0) < NEAR_REPLACEMENT or growth == self.discrete:
            return (self.parental_age() + self.parental_age(growth)) / 2
        return log_r0 / (math.log(growth) if self.discrete else growth)

    def passage(self, arrival: Array, waiting: sparse.sparray) -> tuple[Array, Array]:
        """Return the chance of ever arriving somewhere, and that times the mean time it takes.

        From each state, `arrival` is the way there and `waiting` the survival of the rest.
        """
        _, solve = self.solvers(_from(waiting.T, arrival > 0), sparse.csr_array(waiting))
        chance = solve(arrival)
        return chance, solve(chance)

    def accrued(self, rewards: Array, S: sparse.sparray | None = None) -> Array:
        """Return the rewards that are gathered over a life, by default one with the survival S."""
        lives = self.S if S is None else sparse.csr_array(S)
        return self.solvers(_from(lives.T, rewards > 0), lives)[1](rewards)
