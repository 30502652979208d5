"""The model of a rare mutant among residents, and the equations of its fitness."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import casadi as ca
import numpy as np

from lcgraph.analysis.lineage import Lineage, common_and_rare
from lcgraph.compilers.context import Genetics
from lcgraph.compilers.pipeline import variant
from lcgraph.expressions.tree import node
from lcgraph.graph.genome import Genome
from lcgraph.graph.heredity import check_inheritance
from lcgraph.graph.locus import Locus, own_name
from lcgraph.model.compiled import Core
from lcgraph.numerics.derivatives.implicit import Implicit
from lcgraph.numerics.evaluation.kernel import Array


class Mutants:
    """A core with a second genotype, whose values of the traits follow the core's parameters.

    The allele lineage is those with one copy of a rare allele. The phenotype lineage is a rare type
    that breeds true, which gives the mutant matrix of Shyu (2015, eq. 3.14).
    """

    def __init__(
        self, core: Core, traits: Sequence[str], lineage: str, expressed_by: str, inheritance: str
    ) -> None:
        self._core, graph, allele = core, core.graph, "R"
        while any(name.startswith(allele) for name in (*graph.stages, *graph.unions)):
            allele = f"_{allele}"
        mutant = f"{allele}m"
        genome = Genome(loci=(Locus(alleles=(allele, mutant), inheritance=inheritance),))
        if lineage == "allele":
            check_inheritance(attrs.evolve(graph, genome=genome))
        common, rare = common_and_rare(graph, genome, {allele}, {mutant}, lineage == "allele")
        # The first of the carriers has the mutant's values, and the others share them.
        own = {own_name(trait, rare[0]): 0.0 for trait in traits}
        shared = {
            own_name(t, g): node("name", value=own_name(t, rare[0]))
            for t in traits
            for g in rare[1:]
        }
        graph = attrs.evolve(
            graph,
            genome=genome,
            parameters=graph.parameters | own,
            definitions=graph.definitions | shared,
        )
        both = variant(
            core, graph, Genetics(common + rare, rare, expressed_by, lineage == "phenotype")
        )
        has_mutant = both.census.copies([mutant])[:, 0] > 0
        places = {state.plain: i for i, state in enumerate(both.states) if not has_mutant[i]}
        self.lineage = Lineage(both, np.array([places[label] for label in core.labels]))

    def fitness(self, mutant: Array, resident: Array) -> Array:
        """Compare the two growth rates, as numbers or as symbols."""
        return mutant / resident - 1 if self._core.discrete else mutant - resident

    @cached_property
    def implicit(self) -> Implicit:
        """Fitness, at the residents' equilibrium and the mutant's eigenvector and growth rate."""
        core, block = self._core, self.lineage.block
        system, symbol = core.system, core.law.symbols.sym
        own = symbol("mutant", len(self.lineage.core.graph.parameters) - len(core.graph.parameters))
        p, w, growth = ca.vertcat(system.p, own), symbol("w", block.size), symbol("growth")
        residuals = ca.vertcat(block.product(system.x, p, w) - growth * w, ca.sum1(w) - 1)
        equations = system.equations(core.dependence == "density")._replace(parameters=p)
        equations = equations.extended(ca.vertcat(w, growth), residuals)
        return Implicit(equations, self.fitness(growth, system.growth))

    def point(self, x: Array, p: Array) -> tuple[Array, Array, Array]:
        """Return the roots of `implicit` for rows in which the mutant equals the resident."""
        core, count = self._core, len(self._core.graph.parameters)
        u, _, constants = core.system.root_point(x, p[:, :count], core.dependence == "density")
        w = self.lineage.block.eigenvectors(x, p, u[:, -1])
        return np.hstack([u, w, u[:, -1:]]), p, constants
