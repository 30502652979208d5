"""Counts and labels that several results share."""

import numpy as np
import pandas as pd

from lcgraph.errors import InputError, UndefinedError, listing, one_of
from lcgraph.graph.graph import Selection
from lcgraph.graph.locus import Locus
from lcgraph.graph.nodes import SEXES
from lcgraph.model.compiled import Core
from lcgraph.numerics.kernel import Array


def by_state(core: Core, values: Array, name: str) -> pd.Series:
    """Label a vector."""
    return pd.Series(values, index=pd.Index(core.labels, name="state"), name=name, copy=True)


def sexed_head_counts(core: Core, stages: Selection | None) -> tuple[Array, Array]:
    """Count the males and the females of some stages in a unit of each state."""
    if stages is not None:
        chosen = sorted({stage for stage, _ in core.graph.select_kinds(stages)})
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


def locus_of(core: Core) -> Locus:
    """Return the locus of a model that must have one."""
    if core.graph.locus is None:
        raise UndefinedError('the life cycle has no genotypes; add them with locus("A", "a").')
    return core.graph.locus


def group_counts(core: Core, by: str, stages: Selection | None = None) -> pd.DataFrame:
    """Count, in a unit of each state (row), the individuals or alleles of each group (column)."""
    graph = core.graph
    if one_of("by", by, ["stage", "sex", "genotype", "allele"]) == "allele":
        locus = locus_of(core)
        copies = [[g.alleles.count(a) for a in locus.alleles] for g in locus.genotypes.values()]
        counts = group_counts(core, "genotype", stages).to_numpy() @ np.array(copies)
        return pd.DataFrame(counts, columns=pd.Index(locus.alleles, name=by))
    names = list(
        locus_of(core).genotypes if by == "genotype" else graph.stages if by == "stage" else SEXES
    )
    counts = np.transpose([core.census.head_count(name, stages) for name in names])
    if by == "sex" and (sexless := core.census.head_count(stages) - counts.sum(axis=1)).any():
        names, counts = [*names, "no sex"], np.column_stack([counts, sexless])
    return pd.DataFrame(counts, columns=pd.Index(names, name=by))


def group_frequencies(core: Core, y: Array, by: str, stages: Selection | None) -> pd.DataFrame:
    """Return the share of each group at each row of frequencies; NaN where there is nobody."""
    counts = group_counts(core, by, stages)
    totals = pd.DataFrame(y @ counts.to_numpy(), columns=counts.columns)
    if not totals.to_numpy().any():
        raise UndefinedError(f"there are no {by} frequencies: these stages hold nobody.")
    return totals.div(totals.sum(axis=1), axis=0)
