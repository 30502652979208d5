"""The least release that establishes an allele which cannot invade when rare."""

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.motion import states_at, together
from lcgraph.analysis.genetics.boundary import Boundary
from lcgraph.errors import UndefinedError, collecting, warn
from lcgraph.model.model import core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array
from lcgraph.numerics.evaluation.system import split

#: The logarithms of the ratios of released to residents that are tried first.
_SCAN = np.arange(-16, 14.1, 0.75)
_LOST = 1e-12


def least_release(boundary: Boundary, release: Array, allele: str) -> pd.Series:
    """See `Polymorphism.least_release`."""
    rest, margin = boundary.in_whole_model(), boundary.margin(allele)
    model, core = rest.model, core_of(rest.model)
    heads, copies = core.census.head_count(None), core.census.copies([allele])[:, 0]
    log_residents = rest._point[-1] + np.log(rest._point[:-1] @ heads)

    def result(ratio: float) -> pd.Series:
        number = {"number": ratio * np.exp(log_residents)} if rest._is_regulated else {}
        return pd.Series({"share": ratio / (1 + ratio), **number}, name="least_release")

    invades = (margin.sign or boundary.drift(allele).sign) > 0
    if not margin.sign and not invades:
        raise UndefinedError(
            f"{allele!r} is neutral while rare, so no run shows that it is lost. See the "
            "unstable ones among Dynamics(model).equilibria()."
        )
    # A rare allele changes by the factor e⁵⁰⁰ in this time; few runs linger for so long.
    rate = abs(margin.value) if margin.sign else core.system.pace(rest._point, values_of(model))
    end = np.ceil(500 / rate + 500) if core.discrete else 500 / rate
    if core.discrete and end > 1e7:
        raise UndefinedError(f"{allele!r} changes too slowly to be followed.")
    times = np.array([end, 2 * end])

    def shares(log_ratio: float) -> Array:
        added = split(release / (release @ heads))
        added[-1] += log_ratio + log_residents
        with collecting():  # an allele that is lost becomes too rare to follow, as is meant
            path = states_at(model, together(np.array([rest._point, added])), times)
        # A population that the allele has wiped out has not lost it.
        return np.asarray(np.where(path[:, -1] > -np.inf, path[:, :-1] @ copies, 1))

    def lasts(log_ratio: float) -> bool:
        early, late = shares(log_ratio)
        return bool(late > _LOST and (late > 1e-6 or late > early / 2))

    if (high := next(filter(lasts, _SCAN), None)) is None:
        raise UndefinedError(f"{allele!r} is lost after any release of this make-up.")
    if invades and high == _SCAN[0]:
        return result(0.0)
    low = high - 0.75 if high > _SCAN[0] else -40
    while high - low > 1e-11:
        middle = (low + high) / 2
        low, high = (low, middle) if lasts(middle) else (middle, high)
    if shares(low - 1e-9)[0] > _LOST:
        warn("runs near the threshold are slow to settle, so the least release may be too small.")
    return result(float(np.exp(high)))
