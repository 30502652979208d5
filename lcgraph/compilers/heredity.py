"""How rates depend on genotypes, and how genotypes pass from parents to offspring.

References
----------
de Vries, C. (2019). PhD thesis, University of Amsterdam, eqs. 5.4-5.6.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TypeAlias, TypeVar

from lcgraph.expressions.tree import ONE, ZERO, Expression, add, apply, node
from lcgraph.graph.graph import Graph, with_rates
from lcgraph.graph.locus import Gametes, own_name
from lcgraph.graph.validation import resolver

#: The name of a genotype. A life cycle without a locus has the one genotype None.
Type: TypeAlias = str | None

T = TypeVar("T")


def count(stage: str, genotype: Type = None) -> Expression:
    """Return the number of unmated individuals in a stage, of one genotype or of all."""
    return node("count", value=own_name(stage, genotype))


class Heredity:
    """The genetics of a resolved life cycle. The options make the models behind invasions.

    Parameters
    ----------
    genotypes
        The genotypes that get states, by default all. Offspring of any other are left out.
    rare
        Genotypes so rare that no household holds two such individuals.
    expressed_by
        Whose genotype sets the rates of a couple: ``"mother"``, ``"father"``, or ``"either"``,
        which is that of the rare partner.
    breeds_true
        Whether, in its own column, an individual's partners and offspring take its genotype.
    """

    def __init__(
        self,
        graph: Graph,
        genotypes: Sequence[str] | None = None,
        *,
        rare: Collection[str] = (),
        expressed_by: str = "mother",
        breeds_true: bool = False,
    ) -> None:
        self.graph, self.locus = graph, graph.locus
        self.genotypes: Sequence[Type] = genotypes or list(
            self.locus.genotypes if self.locus else [None]
        )
        self.rare, self.expressed_by = rare, expressed_by
        self.breeds_true = breeds_true or self.locus is None
        self._bind = resolver(graph) if self.locus else None
        self._done: dict[tuple[Expression, Type], Expression] = {}

    def own(self, item: T, genotype: Type) -> T:
        """Put a genotype's values into a rate, node or edge; None keeps the general ones."""
        return with_rates(item, lambda rate: self._own(rate, genotype)) if self.locus else item

    def _own(self, part: Expression, genotype: Type) -> Expression:
        if (part, genotype) not in self._done:
            self._done[part, genotype] = self._specialized(part, genotype)
        return self._done[part, genotype]

    def _specialized(self, part: Expression, genotype: Type) -> Expression:
        assert self._bind is not None
        if part.op == "mean":
            values = {g: self._own(part.args[0], g) for g in self.genotypes}
            if len(set(values.values())) == 1:
                return values[self.genotypes[0]]
            heads = (value * node("total", value=(g,)) for g, value in values.items())
            return apply("ratio", add(*heads), node("total", value=()))
        if part.op in ("name", "named") and genotype in self.graph.own_values.get(part.value, ()):
            return self._own(self._bind(node("name", value=own_name(part.value, genotype))), None)
        if part.op == "named":
            genotype = None if part.value.endswith("]") else genotype
            inside = self._own(part.args[0], genotype)
            differs = genotype and inside is not self._own(part.args[0], None)
            return node("named", (inside,), own_name(part.value, genotype if differs else None))
        args = tuple(self._own(arg, genotype) for arg in part.args)
        return part if args == part.args else apply(part.op, *args)

    def couples(self) -> Iterator[tuple[Type, Type]]:
        """Yield the (male, female) genotypes that get unions."""
        for male, female in itertools.product(self.genotypes, repeat=2):
            if (
                male == female
                if self.breeds_true
                else not (male in self.rare and female in self.rare)
            ):
                yield male, female

    def expressed(self, male: Type, female: Type) -> Type:
        """Return the genotype whose values a couple uses."""
        is_his = self.expressed_by == "father" or (
            self.expressed_by == "either" and male in self.rare
        )
        return male if is_his else female

    def pool(self, stages: Mapping[str, Expression]) -> Expression:
        """Sum weight × number over some stages, each individual with its own genotype's weight."""
        terms = []
        for stage, weight in stages.items():
            own = {g: self.own(weight, g) for g in self.genotypes}
            if len(set(own.values())) == 1:
                own = {None: own[self.genotypes[0]]}
            terms += [w * count(stage, g) for g, w in own.items()]
        return add(*terms)

    def mean_weight(self, stage: str, weight: Expression) -> Expression:
        """Average a weight over the unmated individuals of a stage."""
        own = {self.own(weight, g) for g in self.genotypes}
        return (
            own.pop() if len(own) == 1 else apply("ratio", self.pool({stage: weight}), count(stage))
        )

    def choice(self, male: Type, female: Type) -> Expression:
        """Return the weight that a female gives to a male for his genotype."""
        return self.own(dict(self.locus.choice).get(str(male), ONE), female) if self.locus else ONE

    def advantage(self, stage: str, weight: Expression, male: Type, female: Type) -> Expression:
        """Return a male's `choice` over the mean of his stage, where each male has a `weight`."""
        choices = {g: self.choice(g, female) for g in self.genotypes}
        if len(set(choices.values())) == 1:
            return ONE
        chosen = add(*(w * self.own(weight, g) * count(stage, g) for g, w in choices.items()))
        return choices[male] * apply("ratio", self.pool({stage: weight}), chosen)

    def fathers(
        self, stages: Sequence[tuple[str, Expression]], mother: Type
    ) -> dict[Type, Expression]:
        """Return each genotype's number of males, weighted by success and by her choice."""
        return {
            g: self.choice(g, mother) * add(*(self.own(w, g) * count(s, g) for s, w in stages))
            for g in self.genotypes
        }

    def offspring(
        self, fathers: Mapping[Type, Expression], mother: Type, over: Expression = ONE
    ) -> dict[Type, Expression]:
        """Return each genotype's share of a brood, with the fathers' weights `over` a total."""
        assert self.locus is not None
        sperm: Gametes = {}
        for father, weight in fathers.items():
            for allele, share in self.own_gametes(father).items():
                sperm[allele] = sperm.get(allele, ZERO) + share * weight
        shares: dict[Type, Expression] = {}
        for (his, weight), (hers, share) in itertools.product(
            sperm.items(), self.own_gametes(mother).items()
        ):
            child = self.locus.spellings[his + hers]
            shares[child] = shares.get(child, ZERO) + share * apply("ratio", weight, over)
        return {child: share for child, share in shares.items() if child in self.genotypes}

    def own_gametes(self, genotype: Type) -> Gametes:
        """Return a parent's gametes, with its own rates of mutation."""
        assert self.locus is not None
        gametes = self.locus.gametes(str(genotype))
        return {allele: self.own(share, genotype) for allele, share in gametes.items()}
