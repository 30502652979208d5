"""Counts and labels that several results share."""

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, UndefinedError, listing
from lcgraph.graph.graph import Selection
from lcgraph.model.core import Core
from lcgraph.numerics.kernel import Array


def by_state(core: Core, values: Array, name: str) -> pd.Series:
    """Label a vector."""
    return pd.Series(values, index=pd.Index(core.labels, name="state"), name=name, copy=True)


def sexed_head_counts(core: Core, stages: Selection | None) -> tuple[Array, Array]:
    """Count the males and the females of some stages in a unit of each state."""
    if stages is not None:
        chosen = core.graph.select(stages)
        if sexless := [name for name in chosen if core.graph.stages[name].sex is None]:
            raise InputError(f"{listing(sexless)} has no sex; leave it out of the sex ratio.")
    return core.census.head_count(stages, "male"), core.census.head_count(stages, "female")


def male_fraction(core: Core, frequencies: Array, stages: Selection | None) -> Array:
    """Return the fraction of males among the individuals of some stages; NaN if there are none."""
    males, females = (frequencies @ heads for heads in sexed_head_counts(core, stages))
    if not np.any(males + females > 0):
        raise UndefinedError("there is no sex ratio: these stages hold no males and no females.")
    with np.errstate(invalid="ignore"):
        return np.asarray(males / (males + females))
