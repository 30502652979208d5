"""The number of young that a mother bears in her life.

References
----------
van Daalen, S. F. and Caswell, H. (2017). Theoretical Ecology 10, 355-374.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lcgraph.analysis.broods import SINGLE, Counts
from lcgraph.analysis.life_history.split import Split
from lcgraph.compilers.draws.plan import Plan
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.sampling.tables import LITTER


def _broods(model: Model, n: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield for each phase the mean and variance of each one's young, and the log chance of none.

    In continuous time they are rates.
    """
    core, p = core_of(model), values_of(model)
    plan = core.derived("births", lambda: Plan(core, only_births=True))
    t, rates = plan.tables, plan.values(core.law.entering(n, p), p)
    members = [(i, kind) for i, state in enumerate(core.states) for kind, _ in state.members]
    index = {member: k for k, member in enumerate(members)}
    places = np.array([index[member] for member in plan.mothers], dtype=np.intp)
    # A mother has one of her rows of broods, by the father's weight.
    mother = np.repeat(np.arange(len(places)), t.mothers[:, 3] - t.mothers[:, 2])
    weights = rates[t.broods[:, 0]]
    total = np.bincount(mother, weights, len(places))[mother]
    shares = weights / np.where(total > 0, total, 1)
    laws = t.mothers[mother, 4]
    if not core.discrete:  # young come singly, or in litters
        laws = np.where(t.laws[laws, 0] == LITTER, laws, SINGLE)
    counts = Counts(t, laws, total * rates[t.broods[:, 1]])
    sums = np.append(0, np.cumsum(rates[t.young[:, 1]]))
    born = np.clip(np.round(sums[t.broods[:, 3]] - sums[t.broods[:, 2]], 12), 0, 1)

    def by_mother(values: Array) -> Array:
        return np.bincount(mother, shares * values, len(places)).astype(float)

    mean = by_mother(counts.means * born)
    variance = by_mother(counts.pairs() * born**2) + mean - core.discrete * mean**2
    if core.discrete:
        with np.errstate(divide="ignore"):
            none = np.log1p(np.maximum(by_mother(np.expm1(counts.log_none(born)[0])), -1))
    else:
        litters = counts.frequency()
        one = counts._replace(means=counts.means / np.where(litters > 0, litters, 1))
        none = by_mother(litters * np.expm1(one.log_none(born)[0]))
    for rows in (slice(*phase[5:7]) for phase in t.phases):
        a, b, c = (np.bincount(places[rows], x[rows], len(index)) for x in (mean, variance, none))
        yield a.astype(float), b.astype(float), c.astype(float)


def lifetime_offspring(model: Model, split: Split) -> Array:
    """Return by individual the mean and the variance of its young, and the chance of none."""
    chain, size = split.chain, len(split.chain.labels)
    phases = list(zip(split.survivals, _broods(model, split.population), strict=True))[::-1]
    if not chain.discrete:
        ((S, (rate, spread, none)),) = phases
        mean = chain.accrued(rate)
        square = chain.accrued(spread + 2 * rate * mean)
        some = chain.accrued(-none, S + sparse.diags_array(none))
        return np.column_stack([mean, square - mean**2, 1 - some])

    def back(mean: Array) -> tuple[Array, Array]:
        """Work a mean back through a step, with what that adds to the mean square."""
        square = np.zeros(size)
        for lives, (young, variance, _) in phases:
            later = mean @ lives
            mean, square = young + later, variance + young * (young + 2 * later) + square @ lives
        return mean, square

    mean = chain.accrued(back(np.zeros(size))[0])
    square = chain.accrued(back(mean)[1])
    first, waiting = np.zeros(size), sparse.eye_array(size, format="csr")
    for lives, (_, _, none) in phases:
        childless = lives @ sparse.diags_array(np.exp(none))
        first, waiting = first @ childless - np.expm1(none), waiting @ childless
    return np.column_stack([mean, square - mean**2, 1 - chain.accrued(first, waiting)])
