"""The least release that establishes an allele which cannot invade when rare."""

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.motion import states_at, together
from lcgraph.analysis.genetics.boundary import Boundary
from lcgraph.errors import UndefinedError, collecting, listing, warn
from lcgraph.model.model import core_of
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import split

#: The logarithms of the ratios of released to residents that are tried first.
_SCAN = np.arange(-16, 14.1, 0.75)
_LOST = 1e-12


def least_release(boundary: Boundary, release: Array, alleles: list[str]) -> pd.Series:
    """See `Polymorphism.least_release`."""
    rest, margin = boundary.in_whole_model(), max(map(boundary.margin, alleles))
    model, core = rest.model, core_of(rest.model)
    heads, copies = core.census.head_count(None), core.census.copies(alleles).sum(axis=1)
    log_residents = rest._point[-1] + np.log(rest._point[:-1] @ heads)

    def result(ratio: float) -> pd.Series:
        number = {"number": ratio * np.exp(log_residents)} if rest._is_regulated else {}
        return pd.Series({"share": ratio / (1 + ratio), **number}, name="least_release")

    if (margin.sign or max(map(boundary.drift, alleles)).sign) > 0:
        return result(0.0)
    if not margin.sign:
        raise UndefinedError(
            f"{listing(alleles)} is neutral while rare, so no run shows that it is lost. See the "
            "unstable ones among Dynamics(model).equilibria()."
        )
    # A rare allele declines by the factor e⁻⁵⁰⁰ in this time; few runs linger for so long.
    end = np.ceil(500 / -margin.value + 500) if core.discrete else 500 / -margin.value
    if core.discrete and end > 1e7:
        raise UndefinedError(f"{listing(alleles)} declines too slowly to be followed.")
    times = np.array([end, 2 * end])

    def shares(log_ratio: float) -> Array:
        added = split(release / (release @ heads))
        added[-1] += log_ratio + log_residents
        with collecting():  # an allele that is lost becomes too rare to follow, as is meant
            path = states_at(model, together(np.array([rest._point, added])), times)
        # A population that the allele has wiped out has not lost it.
        return np.asarray(np.where(path[:, -1] > -np.inf, path[:, :-1] @ copies, 1))

    high = next((step for step in _SCAN if shares(step)[-1] > _LOST), None)
    if high is None:
        raise UndefinedError(f"{listing(alleles)} is lost after any release of this make-up.")
    low = high - 0.75 if high > _SCAN[0] else -40
    while high - low > 1e-11:
        middle = (low + high) / 2
        low, high = (low, middle) if shares(middle)[-1] > _LOST else (middle, high)
    if shares(low - 1e-9)[0] > _LOST:
        warn("runs near the threshold are slow to settle, so the least release may be too small.")
    return result(float(np.exp(high)))
