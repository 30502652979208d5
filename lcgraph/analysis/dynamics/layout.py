"""Tell the search for equilibria which states belong together, and where it can be brief."""

import itertools

import numpy as np
from scipy import sparse

from lcgraph.analysis.census import genome_of
from lcgraph.expressions.tree import Expression, parts_of
from lcgraph.graph.edges import Birth, Mating
from lcgraph.graph.graph import rates_in
from lcgraph.graph.mating_functions import Formula
from lcgraph.model.compiled import Core
from lcgraph.numerics.equilibria.faces import MOST_FACES
from lcgraph.numerics.equilibria.search import Layout, Search
from lcgraph.numerics.evaluation.kernel import Array, Indices, Mask
from lcgraph.numerics.spectra.perron import strong_classes

MOST_GROUPS = 12
#: With more genotypes in one sex, the boundary has too many faces to be searched.
MOST_GENOTYPES = 10
_MOST_CORNERS = 32
_FEW_STATES = 30
_MOST_PAIRS = 300


def search_of(core: Core) -> Search:
    """Return the search for the equilibria of a core."""
    return core.derived(
        "search", lambda: Search(core.system, core.dependence == "density", _layout(core))
    )


def reached_states(core: Core, n: Array, p: Array) -> Mask:
    """Mark the states that a population can reach at any of some rows of parameters."""
    if n.all():
        return n > 0
    search = search_of(core)
    closures = [faces.closure(n > 0) for faces in search.faces(p, search.scales(p))]
    return np.asarray(np.any(closures, axis=0))


def has_one_structure(core: Core) -> bool:
    """Tell whether the form of a model allows just one attracting structure that keeps its sexes.

    That is so for a linear model, by the theorem of Perron and Frobenius, and for one that is
    linear but for a `_has_plain_mating`.
    """
    return core.derived(
        "one structure",
        lambda: (
            core.dependence == "linear"
            or (_has_plain_mating(core) and not core.graph.is_managed and not _counted(core))
        ),
    )


def _has_plain_mating(core: Core) -> bool:
    """Tell whether each sex has one genotype, and all births come from one kind of couple or none.

    With the other rates fixed, a growth rate λ then gives the males and females that there are for
    each mating. Both fall as λ rises, so a mating function that rises with each and is homogeneous
    is matched at one λ at most.
    """
    graph = core.graph
    births, matings = graph.edges_of(Birth), graph.edges_of(Mating)
    if (
        _genotypes_in_a_sex(core) > 1
        or any(len(e.seasons) > 1 for e in graph.edges if getattr(e, "function", None))
        or (graph.axes and (matings or any(b.function for b in births)))
        or any(birth.competition for birth in births)
    ):
        return False
    functions = [edge.function for edge in matings] + [b.function for b in births if b.function]
    if not functions:
        pools = {birth.fathers for birth in births if birth.fathers}
        return not graph.genome or len(pools) <= (not graph.axes)
    if len(functions) > 1 or isinstance(functions[0], Formula) or not functions[0].is_homogeneous:
        return False
    if not matings:
        return len(births) == 1
    (mating,) = matings
    return len(mating.males) == len(mating.females) == 1 and all(
        birth.parents[0] in graph.unions for birth in births
    )


def _genotypes_in_a_sex(core: Core) -> int:
    return max(len(core.kinds.genotypes_in(stage)) for stage in core.graph.stages)


def _counted(core: Core) -> list[Mask]:
    """List the groups of states that the declared rates count."""
    graph = core.graph
    declared = [rate for record in graph.records() for rate in rates_in(record)]
    if graph.axes or graph.is_managed:  # some counts are found only in the compiled rates
        declared = list(core.rates)
    elif graph.own_values:  # a genotype's own formula is found only in the compiled rates
        declared += [part for part in parts_of(core.rates) if part.op == "named"]
    return _groups_in(core, declared)


def _groups_in(core: Core, expressions: list[Expression]) -> list[Mask]:
    weights = core.census.scope(expressions).weights
    widest = np.argsort(-np.diff(weights.indptr), kind="stable")[: 2 * MOST_GROUPS]
    return list(weights[widest].toarray() > 0)


def _layout(core: Core) -> Layout:
    size = len(core.states)
    if core.dependence == "linear":
        firsts = np.unique(strong_classes(_arrows(core)), return_index=True)[1][: MOST_FACES + 1]
        return Layout([np.arange(size) == i for i in firsts], [], None)

    births = core.births.rates, core.births.columns
    newborn = np.unique(core.births.rows)
    if not len(newborn) or not core.graph.marks_births:
        births, newborn = (np.zeros(size, dtype=np.intp), np.arange(size)), np.arange(size)
    alleles, founders, edges = _alleles(core) if len(core.kinds.genotypes) > 1 else ([], [], [])
    if _genotypes_in_a_sex(core) > MOST_GENOTYPES:
        corners = tuple(each for each in founders if each.any())[:_MOST_CORNERS]
        return Layout([], [], births, core.graph.is_managed, corners)
    if edges:
        founders += edges
    elif not alleles and size > _FEW_STATES and core.graph.axes:
        founders += _newborn_by_class(core, newborn)
    elif not alleles or size <= _FEW_STATES:
        pairs = itertools.combinations_with_replacement(newborn, 2)
        founders += [np.isin(np.arange(size), two) for two in itertools.islice(pairs, _MOST_PAIRS)]

    groups, is_plain = _counted(core), _has_plain_mating(core)
    if is_plain and len(groups) == 1 and len(core.seasons) < 2:
        groups = []  # each value of the one count has one structure, so size tells them apart
    elif not is_plain:
        groups = [*alleles, core.census.head_count("male") > 0, *groups]
        if not alleles and size <= _FEW_STATES:
            groups += _groups_in(core, list(core.rates))
    distinct = {group.tobytes(): group for group in groups if group.any() and not group.all()}
    founders = [states for states in founders if states.any()]
    for arrivals in core.lowered.arrivals[:1]:
        founders.insert(0, np.isin(np.arange(size), arrivals.states))
    # Each group costs as much as the rest of the search, so a slow model gets fewer.
    most = 0 if core.has_flows else 1000 // size if core.graph.axes else MOST_GROUPS
    most = min(max(len(alleles), most), MOST_GROUPS)
    return Layout(founders, list(distinct.values())[:most], births, core.graph.is_managed)


def _alleles(core: Core) -> tuple[list[Mask], list[Mask], list[Mask]]:
    """List the states that carry each allele; those with only one at each locus, and at one."""
    genome = genome_of(core)
    carriers = dict(zip(genome.alleles, core.census.copies(genome.alleles).T > 0, strict=True))
    fixed = []
    for locus in genome.loci:
        count = np.sum([carriers[allele] for allele in locus.alleles], axis=0)
        fixed.append([count == carriers[allele] for allele in locus.alleles])
    founders = [np.all(each, axis=0) for each in itertools.product(*fixed)]
    return list(carriers.values()), founders, list(itertools.chain(*fixed)) * (len(fixed) > 1)


def _newborn_by_class(core: Core, newborn: Indices) -> list[Mask]:
    """List the newborn states of each group whose members all lead to each other."""
    classes = strong_classes(_arrows(core))
    is_newborn = np.isin(np.arange(len(classes)), newborn)
    return [is_newborn & (classes == k) for k in np.unique(classes[newborn])[: MOST_FACES + 1]]


def _arrows(core: Core) -> sparse.csr_array:
    """Return a matrix with an entry wherever one state can feed another."""
    ones = np.ones(len(core.law.owners))
    return sum(phase.matrix.at(ones) != 0 for phase in core.law.phases)
