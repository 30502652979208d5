"""Published life cycles, built with the public builder.

Each function returns a new `LifeCycle` with the publication's conventions and parameters.
"""

from lcgraph.catalog.harvesting import harems, monogamy
from lcgraph.catalog.maternal_condition import maternal_age, maternal_quality
from lcgraph.catalog.plants import calathea
from lcgraph.catalog.selection import density_dependent_selection, sexual_conflict
from lcgraph.catalog.sex_allocation import offspring_costs, without_unions
from lcgraph.catalog.two_sex_maps import (
    mate_competition,
    seasonal_pairs,
    sigmoid_fecundity,
    two_sex_lags,
)

__all__ = [
    "calathea",
    "density_dependent_selection",
    "harems",
    "mate_competition",
    "maternal_age",
    "maternal_quality",
    "monogamy",
    "offspring_costs",
    "seasonal_pairs",
    "sexual_conflict",
    "sigmoid_fecundity",
    "two_sex_lags",
    "without_unions",
]
