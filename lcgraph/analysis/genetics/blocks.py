"""The projection matrix of a genotype model, taken apart as the papers build it."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.analysis.census import genome_of
from lcgraph.compilers.chances import Chances
from lcgraph.compilers.context import Context, Genetics
from lcgraph.compilers.inheritance import offspring, paternity
from lcgraph.compilers.pipeline import variant
from lcgraph.errors import InputError, UndefinedError, one_of, unknown
from lcgraph.expressions.tree import ZERO, parts_of
from lcgraph.graph.edges import Birth
from lcgraph.graph.graph import rates_in
from lcgraph.graph.nodes import Genotype
from lcgraph.model.compiled import Core
from lcgraph.model.kinds import GENOTYPE
from lcgraph.model.matrices import square_table
from lcgraph.model.model import Model, checked_model, core_of, values_of
from lcgraph.model.population import Population, as_population

_SEX_ORDER = (None, "female", "male")


class VecPermutation:
    """The blocks of a genotype model without unions, at the population `n`.

    The birth block of `projection` in the order ``"genotype"`` is Kᵀ (I ⊗ H) K F. Stages run
    over both sexes, females first, so `fertility` includes the sex ratio at birth.

    With the name of an `axis`, its levels take the place of the genotypes, and the stages carry
    their levels on the other axes. The survival block is then Kᵀ (I ⊗ D) K U.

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

    def __init__(self, model: Model, n: Population | None = None, axis: str | None = None) -> None:
        self._model, core = checked_model(model), core_of(model)
        graph, kinds = core.graph, core.kinds
        self._levels: list[str | float]
        if axis is None:
            self._axis, self._levels = GENOTYPE, list(genome_of(core).genotypes)
        elif axis in graph.axes:
            self._axis, self._levels = axis, list(graph.axes[axis].levels)
        else:
            raise unknown("axis", axis, graph.axes)
        if graph.unions or any(birth.function for birth in graph.edges_of(Birth)):
            raise UndefinedError(
                "with unions or births from pairs, offspring depend on both parents and there is "
                "no one parent-offspring map. Use model.matrices(n)."
            )
        births = graph.edges_of(Birth)
        parts = parts_of(rate for birth in births for rate in rates_in(birth))
        if axis is None and (
            genome_of(core).is_sex_linked
            or any(birth.selfing is not ZERO for birth in births)
            or any(part.op == "offspring" for part in parts)
        ):
            raise UndefinedError(
                "with sex linkage, selfing or offspring() there is no one parent-offspring map. "
                "Use model.matrices(n)."
            )
        if any(phase.process not in "AI" for phase in core.phases):
            raise UndefinedError(
                "the blocks are those of A = T + B; this model runs in seasons, or has a ceiling."
            )
        self._matrices = model.matrices(n)
        self._n = np.zeros(len(core.states)) if n is None else as_population(core, n)
        if (kinds.level[self._axis] < 0).any():
            raise UndefinedError(f"there are no blocks, since some stages lack the axis {axis!r}.")
        firsts = np.unique(kinds.moved(core.census.heads, self._axis, 0))
        sexes = [_SEX_ORDER.index(graph.stages[kinds.stage_of(kind)].sex) for kind in firsts]
        order = np.argsort(sexes, kind="stable")
        self._sexes = np.array(sexes)[order]
        #: The kind of each stage (column) at each level (row).
        self._kinds = np.array(
            [kinds.moved(firsts[order], self._axis, k) for k in range(len(self._levels))]
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return VecPermutation, (
            self._model,
            self._n,
            None if self._axis == GENOTYPE else self._axis,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:  # pickles of the first release
        vars(self).update(vars(VecPermutation(state["_model"], state["_n"])))

    @property
    def stages(self) -> tuple[str, ...]:
        """The stages, with their levels on any other axes, in the order of the blocks."""
        return tuple(core_of(self._model).kinds.label(kind, self._axis) for kind in self._kinds[0])

    def _all(self, name: str) -> sparse.csr_array:
        """Return a matrix by level and then stage, with zeros for the kinds that nobody reaches."""
        places = core_of(self._model).census.members[self._kinds.ravel()]
        return sparse.csr_array(places @ self._matrices.sparse(name) @ places.T)

    def _block(self, name: str, level: Any) -> pd.DataFrame:
        """Return what the stages at one level send to each stage, at any level."""
        core, size = core_of(self._model), self._kinds.shape[1]
        if self._axis == GENOTYPE:
            k = self._levels.index(_whole(core, level))
        else:
            k = core.graph.axes[self._axis].place(level)
        columns = self._all(name)[:, k * size : (k + 1) * size].toarray()
        return square_table(columns.reshape(-1, size, size).sum(axis=0), self.stages)

    def survival(self, genotype: str | float | Genotype) -> pd.DataFrame:
        """Return the survival and transitions of one genotype or level: the papers' U, our T."""
        return self._block("T", genotype)

    def fertility(self, genotype: str | float | Genotype) -> pd.DataFrame:
        """Return the offspring, of all genotypes or levels, of the mothers of one."""
        if self._axis != GENOTYPE:
            return self._block("B", genotype)
        # These count even where there is no father, and H then makes them zero.
        core = core_of(self._model)
        name = _whole(core, genotype)
        alone = core.derived("clonal", lambda: _clonal(core))
        births = alone.law.matrix_at(alone.births, self._n, values_of(self._model))
        places = core.census.members[self._kinds[self._levels.index(name)]]
        return square_table((places @ births @ places.T).toarray(), self.stages)

    @property
    def F(self) -> sparse.csr_array:
        """The `fertility` of each genotype, down the diagonal."""
        blocks = [sparse.csr_array(self.fertility(g).to_numpy()) for g in self._levels]
        return sparse.csr_array(sparse.block_diag(blocks))

    @property
    def H(self) -> pd.DataFrame:
        """The chance of each genotype or level (row) in the brood of each mother (column)."""
        return self._map("B").rename_axis(index="offspring", columns="mother")

    @property
    def D(self) -> pd.DataFrame:
        """The chance of each level (row) among the survivors of each level (column)."""
        return self._map("T").rename_axis(index="to", columns="from")

    def _map(self, name: str) -> pd.DataFrame:
        count, size = self._kinds.shape
        if self._axis == GENOTYPE and name == "B":
            levels, stages, ends, flows = self._heredity()
        else:
            entries = self._all(name).tocoo()
            (ends, to), (levels, source) = (
                np.divmod(entries.row, size),
                np.divmod(entries.col, size),
            )
            stages, flows = to * size + source, entries.data
            if self._model.time == "continuous" and name == "T":
                raise UndefinedError("in continuous time moves are rates; see projection().")
        # A row for each way between two stages at one level, with the shares of where it ends.
        ways, which = np.unique(np.column_stack([levels, stages]), axis=0, return_inverse=True)
        shares = np.zeros((len(ways), count))
        np.add.at(shares, (which.ravel(), ends), flows)
        shares /= np.where(total := shares.sum(axis=1, keepdims=True), total, 1)
        result = np.zeros((count, count))
        result[ways[:, 0]] = shares
        if not len(ways) or not np.allclose(shares, result[ways[:, 0]], rtol=0, atol=1e-13):
            raise UndefinedError(
                "there is no one parent-offspring map: births differ in their fathers."
                if self._axis == GENOTYPE
                else f"there is no one map: stages differ in how they change {self._axis!r}."
            )
        return pd.DataFrame(result.T, index=pd.Index(self._levels), columns=pd.Index(self._levels))

    def _heredity(self) -> list[np.ndarray]:
        """List the mother's genotype, her birth and stage, the child's genotype, and its chance."""
        core = core_of(self._model)
        context, parts = Context(core.graph, Genetics()), [[np.zeros(0, dtype=int)] * 4]
        context.is_live = np.isin(np.arange(len(core.kinds)), core.census.heads)
        for k, birth in enumerate(core.graph.edges_of(Birth)):
            mothers = context.live(birth.parents[0])
            young = Chances.certain(context.genotype[mothers])
            if not birth.clonal:
                sperm = paternity(context, birth, mothers, frozenset())[2][None]
                young = offspring(context, sperm, mothers, None)
            (chances,) = core.census.kernel([young.chance])(self._n, values_of(self._model))
            each = mothers[young.origin]
            ways = k * len(core.kinds) + each
            parts.append(
                [context.genotype[each], ways, young.target, np.resize(chances, len(each))]
            )
        return list(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def K(self) -> sparse.csr_array:
        """The permutation from stages within genotypes to genotypes within stages."""
        size = self._kinds.size
        columns = np.arange(size).reshape(self._kinds.shape).T.ravel()
        return sparse.csr_array((np.ones(size), (np.arange(size), columns)))

    def projection(self, order: str = "sex", name: str = "A") -> pd.DataFrame:
        """Return A, B or T with the states in an order of the papers.

        Parameters
        ----------
        order
            ``"sex"``: by sex, then genotype, then stage. ``"genotype"``: by genotype, then sex,
            then stage. The name of the axis serves for ``"genotype"``.
        """
        kinds, places = core_of(self._model).kinds, np.arange(self._kinds.size)
        if one_of("order", order, ["sex", "genotype", *{self._axis} - {GENOTYPE}]) == "sex":
            places = np.argsort(np.tile(self._sexes, len(self._levels)), kind="stable")
        matrix = self._all(one_of("name", name, ["A", "B", "T"]))[places][:, places]
        return square_table(matrix.toarray(), list(map(kinds.label, self._kinds.ravel()[places])))

    def __repr__(self) -> str:
        levels = "genotypes" if self._axis == GENOTYPE else f"levels of {self._axis!r}"
        count, size = self._kinds.shape
        return f"<VecPermutation of {self._model.name!r}: {size} stages × {count} {levels}>"


def _whole(core: Core, genotype: object) -> str:
    """Read the name of one genotype at all loci."""
    genome = genome_of(core)
    name, *others = sorted(genome.carriers(genome.read(genotype)))
    if others:
        raise InputError(f"{genotype!r} is several genotypes; name one, such as {name!r}.")
    return name


def _clonal(core: Core) -> Core:
    """Compile a model again, with every offspring of its mother's genotype."""
    edges = [attrs.evolve(e, clonal=True) if isinstance(e, Birth) else e for e in core.graph.edges]
    return variant(core, attrs.evolve(core.graph, edges=tuple(edges)))
