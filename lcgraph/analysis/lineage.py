"""A rare type among residents: the model behind `Polymorphism` and `Invasion`."""

import numpy as np

from lcgraph.expressions.tree import ZERO
from lcgraph.graph.edges import Birth
from lcgraph.graph.genome import Genome
from lcgraph.graph.graph import Graph
from lcgraph.model.compiled import Core
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.evaluation.system import joined
from lcgraph.numerics.spectra.perron import leading_with_turnover
from lcgraph.numerics.spectra.rare import RareBlock


def common_and_rare(
    graph: Graph, genome: Genome, resident: set[str], rare: set[str], may_self: bool = True
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """List the genotypes of some residents' alleles, and those in which rare ones occur.

    A rare allele does not meet itself, unless by selfing.
    """
    most = 1 + (may_self and any(birth.selfing is not ZERO for birth in graph.edges_of(Birth)))
    others = {g: [a for a in genome.alleles_of(g) if a not in resident] for g in genome.genotypes}
    return (
        tuple(g for g, own in others.items() if not own),
        tuple(g for g, own in others.items() if 0 < len(own) <= most and rare.issuperset(own)),
    )


def places_in(whole: Core, part: Core) -> Indices:
    """Return where the states of a model of fewer genotypes are in a model of more."""
    return np.array([whole.census.index[label] for label in part.labels])


def embedded(x: Array, places: Indices, size: int) -> Array:
    """Put frequencies and log size into a longer vector, whose other states are empty."""
    result = np.zeros(size + 1)
    result[np.append(places, size)] = x
    return result


class Lineage:
    """The states of a `core` that hold a rare individual, and their matrix.

    The residents' frequencies are those of the states at the places `common`.
    """

    def __init__(self, core: Core, common: Indices) -> None:
        self.core, self.common = core, common
        rare = np.setdiff1d(np.arange(len(core.states)), common)
        self.block = RareBlock(core.law, common, rare)

    def population(self, x: Array) -> Array:
        """Return the residents among all the states, for each row of x."""
        n = np.zeros((*x.shape[:-1], len(self.core.states)))
        n[..., self.common] = joined(x) if self.core.dependence == "density" else x[..., :-1]
        return n

    def check(self, x: Array, p: Array) -> None:
        """Refuse rates of the rare type that are impossible among these residents."""
        self.core.parameter_check(p)
        self.core.population_check(self.population(x), p, when=" among the residents")

    def allows(self, x: Array, p: Array) -> Mask:
        """Tell for each row whether `check` would pass."""
        core = self.core
        return core.parameter_check.holds(p) & core.population_check.holds(self.population(x), p)

    def growth_rate(self, x: Array, p: Array) -> tuple[float, float]:
        """Return the growth rate of the rare type among residents at rest, and its turnover."""
        self.check(x, p)
        return leading_with_turnover(self.block.matrix(x, p))
