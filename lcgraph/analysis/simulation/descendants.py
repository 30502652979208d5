"""What one individual of a linear model leaves after a phase, or after an event."""

import numpy as np
from scipy import sparse

from lcgraph.analysis.broods import SINGLE, Counts
from lcgraph.compilers.draws.plan import Plan
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.sampling.tables import BROOD, Tables

#: An outcome, the law and mean of a number, and the states of those counted, with their chances.
_Part = tuple[int, int, float, list[tuple[int, float]]]


class Descendants:
    """An individual has one of some *outcomes*, each of which is a sum of independent *parts*.

    In discrete time a state has one outcome, whose parts are the individual itself and its broods.
    In continuous time the outcomes are events, and their `weights` are rates.
    """

    def __init__(self, tables: Tables, weights: sparse.csr_array, parts: list[_Part]) -> None:
        size, count = weights.shape
        entries = [(k, *entry) for k, part in enumerate(parts) for entry in part[3]]
        rows, states, chances = np.reshape(entries, (-1, 3)).T
        owners, laws, means = np.array([part[:3] for part in parts], dtype=float).reshape(-1, 3).T
        #: By state and outcome.
        self.weights = weights
        self._counts = Counts(tables, laws.astype(np.intp), means)
        self._owners = sparse.csr_array(
            (np.ones(len(parts)), (owners.astype(np.intp), np.arange(len(parts)))),
            shape=(count, len(parts)),
        )
        self._states = sparse.csr_array(
            (chances, (rows.astype(np.intp), states.astype(np.intp))), shape=(len(parts), size)
        )
        #: The mean number in each state (column) that an individual of each (row) leaves.
        self.mean = weights @ self._owners @ sparse.diags_array(means) @ self._states

    def _log_none(self, u: Array) -> tuple[Array, Array]:
        return self._counts.log_none(np.clip(self._states @ u, 0, 1))

    def log_none(self, u: Array) -> Array:
        """Return by outcome the log chance that no line lasts, if each does with the chance u."""
        return np.asarray(self._owners @ self._log_none(u)[0])

    def lasting(self, u: Array) -> Array:
        """Return by state the chance, or the rate, that some line lasts."""
        return np.asarray(self.weights @ -np.expm1(self.log_none(u)))

    def slopes(self, u: Array) -> sparse.csr_array:
        """Return the Jacobian of `lasting`, just below u."""
        value, slope = self._log_none(np.minimum(u, 1 - 1e-12))
        none = sparse.diags_array(np.exp(self._owners @ value))
        return self.weights @ none @ self._owners @ sparse.diags_array(-slope) @ self._states

    def spread(self, worth: Array, is_rate: bool) -> Array:
        """Return by state the variance of the summed worth that is left, or its rate of rise."""
        each, means = self._states @ worth, self._counts.means
        parts = means * (self._states @ worth**2) + (self._counts.pairs() - means**2) * each**2
        outcomes = self._owners @ parts
        if is_rate:
            before = (self.weights != 0).T @ worth
            outcomes += (self._owners @ (means * each) - before) ** 2
        return np.asarray(np.maximum(self.weights @ outcomes, 0))


def _listed(table: np.ndarray, first: int, end: int, rates: Array) -> list[tuple[int, float]]:
    return [(row[0], rates[row[1]]) for row in table[first:end]]


def of_phases(plan: Plan, rates: Array) -> list[Descendants]:
    """Read the phases of a discrete step."""
    t, found = plan.tables, []
    size = len(t.states)
    for *_, first, end, low, high, _, _, fates in t.phases:
        spared = np.ones(plan.width)
        for _, *targets in t.removals[low:high]:
            kinds, slots, _ = t.targets[slice(*targets)].T
            spared[kinds] *= 1 - rates[slots]
        parts: list[_Part] = []
        for state in range(size):
            after = [(state, 1.0)]
            if fates >= 0:
                low, high, _, _ = t.state_fates[fates, state]
                after = _listed(t.outcomes, low, high, rates)
            parts.append((state, SINGLE, spared[t.members[t.states[state, 0], 0]], after))
        for state, _, low, high, law, _ in t.mothers[first:end]:
            for weight, mean, *young in t.broods[low:high]:
                young = _listed(t.young, young[0], young[1], rates)
                parts.append((state, law, rates[weight] * rates[mean], young))
        found.append(Descendants(t, sparse.eye_array(size, format="csr"), parts))
    return found


def of_events(plan: Plan, rates: Array) -> Descendants:
    """Read the events of continuous time."""
    t = plan.tables
    parts: list[_Part] = []
    for event, (source, _, first, end, _, kind, law) in enumerate(t.events):
        after = {source: 1}
        if kind == BROOD:
            young = _listed(t.young, first, end, rates)
            parts.append((event, law, t.litters[t.laws[law, 1], 0], young))
        for state, units in () if kind == BROOD else t.changes[first:end]:
            after[state] = after.get(state, 0) + units
        parts += [(event, SINGLE, 1, [(s, 1.0)]) for s, n in after.items() for _ in range(n)]
    places = t.events[:, 0], np.arange(len(t.events))
    shape = len(t.states), len(t.events)
    weights = sparse.csr_array((t.factors * rates[t.events[:, 1]], places), shape=shape)
    return Descendants(t, weights, parts)
