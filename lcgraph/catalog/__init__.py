"""Published life cycles, built with the public builder.

Each function returns a new `LifeCycle` with the publication's conventions and parameters.
"""

from lcgraph.catalog.harvesting import harems, monogamy
from lcgraph.catalog.maternal_condition import maternal_age, maternal_quality
from lcgraph.catalog.sex_allocation import offspring_costs, without_unions

__all__ = [
    "harems",
    "maternal_age",
    "maternal_quality",
    "monogamy",
    "offspring_costs",
    "without_unions",
]
