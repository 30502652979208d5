"""The table of one cross."""

import numpy as np
import pandas as pd

from lcgraph.analysis.census import genome_of
from lcgraph.compilers.context import Context, Genetics
from lcgraph.compilers.inheritance import crossed
from lcgraph.errors import InputError, UndefinedError, located
from lcgraph.graph.graph import rates_in
from lcgraph.graph.nodes import Genotype
from lcgraph.model.kinds import GENOTYPE
from lcgraph.model.model import Model, checked_model, core_of, values_of


def cross(model: Model, *, mother: str | Genotype, father: str | Genotype) -> pd.DataFrame:
    """Return the chance of each genotype among the ``daughters`` and the ``sons`` of two parents.

    It is that of conception, with linkage, drive and mutation, and before any rate of a birth.

    Examples
    --------
    >>> import lcgraph as lg
    >>> cycle = lg.catalog.monogamy()
    >>> _ = cycle.locus("A", "a", inheritance="X")
    >>> lg.cross(lg.compile(cycle), mother="Aa", father="a").sons.to_dict()
    {'Aa': 0.0, 'aa': 0.0, 'A': 0.5, 'a': 0.5}
    """
    core = core_of(checked_model(model))
    genome, context, parents = genome_of(core), Context(core.graph, Genetics()), []
    bare = rates_in(type(genome)(loci=genome.loci, links=genome.links))
    if any(context.bind.reads(r).own - {GENOTYPE} or r.uses_population for r in bare):
        raise UndefinedError("the crosses change with an axis or with density; see matrices().")
    for word, sex, given in ("father", "male", father), ("mother", "female", mother):
        with located(word):
            names = sorted(genome.carriers(genome.read(given)).intersection(genome.of_sex(sex)))
            if len(names) != 1:
                example = (names or list(genome.of_sex(sex)))[0]
                raise InputError(f"name one whole genotype of that sex, such as {example!r}.")
        parents.append(np.array([context.kinds.genotypes.index(names[0])]))
    tables, chances = crossed(context, *parents), {}
    for word, sex in ("daughters", "female"), ("sons", "male"):
        table = tables[None if None in tables else sex]
        (values,) = core.census.kernel([table.chance])(np.ones(len(core.states)), values_of(model))
        count = len(genome.genotypes)
        chances[word] = np.bincount(table.target, np.resize(values, len(table.target)), count)
    result = pd.DataFrame(chances, pd.Index(list(genome.genotypes), name="genotype"))
    return result[result.any(axis=1)]
