"""Counts and labels that several results share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.errors import InputError, UndefinedError, listing, one_of
from lcgraph.graph.genome import Genome
from lcgraph.graph.graph import Selection
from lcgraph.graph.nodes import SEXES
from lcgraph.model.compiled import Core
from lcgraph.model.kinds import GENOTYPE
from lcgraph.numerics.evaluation.kernel import Array, Indices


def by_state(core: Core, values: Array, name: str) -> pd.Series:
    """Label a vector."""
    return pd.Series(values, index=pd.Index(core.labels, name="state"), name=name, copy=True)


def sexed_head_counts(core: Core, stages: Selection | None) -> tuple[Array, Array]:
    """Count the males and the females of some stages in a unit of each state."""
    if stages is not None:
        chosen = sorted(
            core.kinds.stages[k] for k in set(core.kinds.stage[core.kinds.chosen(stages)])
        )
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


def genome_of(core: Core) -> Genome:
    """Return the loci of a model that must have some."""
    if core.graph.genome is None:
        raise UndefinedError('the life cycle has no genotypes; add them with locus("A", "a").')
    return core.graph.genome


def read_grouping(core: Core, by: str | Sequence[str]) -> list[str]:
    """Check the axes, or the stage, sex or genotype, by which individuals are to be grouped."""
    names = list(by) if isinstance(by, list | tuple) and by else [by]
    checked = [one_of("by", name, ["stage", "sex", "genotype", *core.graph.axes]) for name in names]
    if len(set(checked)) < len(checked):
        raise InputError(f"by= names something twice: {listing(checked)}.")
    return checked


def _levels(core: Core, name: str) -> tuple[Indices, pd.Index]:
    """Return the group of each kind, with the labels. Those that lack an axis make a last one."""
    kinds, graph = core.kinds, core.graph
    if name == "stage":
        return kinds.stage, pd.Index(kinds.stages, name=name)
    if name == "genotype":
        labels = pd.Index(list(genome_of(core).genotypes), name=name)
        return labels.get_indexer(pd.Index(kinds.genotypes))[kinds.level[GENOTYPE]], labels
    if name == "sex":
        labels = pd.Index(SEXES, name=name)
        places = labels.get_indexer(pd.Index([s.sex or "" for s in graph.stages.values()]))[
            kinds.stage
        ]
    else:
        places, labels = kinds.level[name], graph.axes[name].index
    if places.min() < 0:
        labels = pd.Index([*labels, f"no {name}"], name=name)
    return places % len(labels), labels


def grouping(core: Core, by: str | Sequence[str]) -> tuple[sparse.csr_array, pd.Index]:
    """Return a matrix with a 1 for each kind (row) in its group (column), and the labels."""
    places, levels = zip(*(_levels(core, name) for name in read_grouping(core, by)), strict=True)
    labels = pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0].copy()
    groups, size = np.ravel_multi_index(places, tuple(map(len, levels))), len(core.kinds)
    return sparse.csr_array((np.ones(size), (np.arange(size), groups)), (size, len(labels))), labels


def group_totals(
    core: Core, n: Array, by: str | Sequence[str], stages: Selection | None = None
) -> pd.DataFrame:
    """Count the individuals, or the alleles, of each group (column) in each row of n."""
    if isinstance(by, str) and by == "allele":
        alleles = genome_of(core).alleles
        counts = n @ core.census.copies(alleles, stages)
        return pd.DataFrame(counts, columns=pd.Index(alleles, name=by))
    groups, labels = grouping(core, by)
    chosen = sparse.diags_array(1.0 * core.kinds.chosen(stages))
    return pd.DataFrame(n @ (core.census.members.T @ chosen @ groups), columns=labels)
