"""The projection matrix of a genotype model, taken apart as the papers build it."""

import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.analysis.census import locus_of
from lcgraph.compilers.births import sires
from lcgraph.compilers.heredity import Heredity
from lcgraph.compilers.lags import expand_lags
from lcgraph.errors import UndefinedError, one_of
from lcgraph.expressions.tree import ZERO, Expression, add
from lcgraph.graph.edges import Birth
from lcgraph.graph.locus import own_name
from lcgraph.graph.nodes import Genotype
from lcgraph.model.matrices import square_table
from lcgraph.model.model import Model, checked_model
from lcgraph.model.population import Population, as_population
from lcgraph.numerics.kernel import Array

_SEX_ORDER = (None, "female", "male")


class VecPermutation:
    """The blocks of a genotype model without unions, at the population `n`.

    The birth block of `projection` in the order ``"genotype"`` is Kᵀ (I ⊗ H) K F. Stages run
    over both sexes, females first, so `fertility` includes the sex ratio at birth.

    Examples
    --------
    >>> import lcgraph as lg
    >>> model = lg.compile(lg.catalog.sexual_conflict())
    >>> lg.VecPermutation(model, {"m2[Aa]": 1}).H.loc["aa"].tolist()
    [0.0, 0.25, 0.5]

    References
    ----------
    de Vries, C. (2019). PhD thesis, University of Amsterdam, eqs. 5.1-5.8.
    """

    def __init__(self, model: Model, n: Population) -> None:
        self._model, core = checked_model(model), model._core
        self._locus, self._graph = locus_of(core), expand_lags(core.graph)
        self._births = self._graph.edges_of(Birth)
        if core.graph.unions or any(birth.function for birth in self._births):
            raise UndefinedError(
                "with unions or births from pairs, offspring depend on both parents and there is "
                "no one parent-offspring map. Use model.matrices(n)."
            )
        if core.is_periodic:
            raise UndefinedError("the blocks are those of A = T + B; this model runs in seasons.")
        self._heredity = Heredity(core.graph)
        self._n, self._matrices = as_population(core, n), model.matrices(n)
        stages = self._graph.stages
        self._stages = sorted(stages, key=lambda name: _SEX_ORDER.index(stages[name].sex))

    @property
    def stages(self) -> tuple[str, ...]:
        """The stages, in the order of the blocks."""
        return tuple(self._stages)

    def _values(self, table: list[list[Expression]]) -> Array:
        kernel = self._model._core.census.kernel([entry for row in table for entry in row])
        return kernel(self._n, self._model._values)[0].reshape(len(table), -1)

    def survival(self, genotype: str | Genotype) -> pd.DataFrame:
        """Return the survival and transitions of one genotype: the papers' U, and our T."""
        name = self._locus.genotype(genotype).name
        states = [own_name(stage, name) for stage in self._stages]
        return square_table(self._matrices.T.loc[states, states].to_numpy(), self._stages)

    def fertility(self, genotype: str | Genotype) -> pd.DataFrame:
        """Return the offspring, of all genotypes, of the mothers of one genotype."""
        name, place = self._locus.genotype(genotype).name, self._stages.index
        table = [[ZERO] * len(self._stages) for _ in self._stages]
        for birth in self._births:
            for mother in self._graph.select(birth.parents):
                for child, share in birth.offspring:
                    table[place(child)][place(mother)] += self._heredity.own(
                        birth.rate * share, name
                    )
        return square_table(self._values(table), self._stages)

    @property
    def F(self) -> sparse.csr_array:
        """The `fertility` of each genotype, down the diagonal."""
        blocks = [sparse.csr_array(self.fertility(g).to_numpy()) for g in self._locus.genotypes]
        return sparse.csr_array(sparse.block_diag(blocks))

    @property
    def H(self) -> pd.DataFrame:
        """The chance of each genotype (row) among the offspring of each mother (column)."""
        genotypes, maps = list(self._locus.genotypes), []
        for birth in self._births:
            columns = []
            for mother in genotypes:
                fathers = self._heredity.fathers(sires(self._graph, birth), mother)
                shares = self._heredity.offspring(fathers, mother, add(*fathers.values()))
                columns.append([shares.get(child, ZERO) for child in genotypes])
            maps.append(np.eye(len(genotypes)) if birth.clonal else self._values(columns).T)
        if not maps or not np.allclose(maps, maps[0], rtol=0, atol=1e-14):
            raise UndefinedError(
                "there is no one parent-offspring map: births differ in their fathers."
            )
        labels = pd.Index(genotypes)
        return pd.DataFrame(
            maps[0], index=labels.rename("offspring"), columns=labels.rename("mother")
        )

    @property
    def K(self) -> sparse.csr_array:
        """The permutation from stages within genotypes to genotypes within stages."""
        size = len(self._model.states)
        columns = np.arange(size).reshape(-1, len(self._stages)).T.ravel()
        return sparse.csr_array((np.ones(size), (np.arange(size), columns)))

    def projection(self, order: str = "sex", name: str = "A") -> pd.DataFrame:
        """Return A, B or T with the states in an order of the papers.

        Parameters
        ----------
        order
            ``"sex"``: by sex, then genotype, then stage. ``"genotype"``: by genotype, then sex,
            then stage.
        """
        pairs = [(stage, g) for g in self._locus.genotypes for stage in self._stages]
        if one_of("order", order, ["sex", "genotype"]) == "sex":
            pairs.sort(key=lambda pair: _SEX_ORDER.index(self._graph.stages[pair[0]].sex))
        states = [own_name(*pair) for pair in pairs]
        return getattr(self._matrices, one_of("name", name, ["A", "B", "T"])).loc[states, states]

    def __repr__(self) -> str:
        return (
            f"<VecPermutation of {self._model.name!r}: {len(self._stages)} stages × "
            f"{len(self._locus.genotypes)} genotypes>"
        )
