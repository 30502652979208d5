"""What the passes of the compiler share."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, overload

import attrs
import numpy as np

from lcgraph.compilers.binding import Binder, Who, grouped, weighted_count
from lcgraph.compilers.chances import join
from lcgraph.errors import located
from lcgraph.expressions.tree import ONE, Expression, add, node
from lcgraph.expressions.vectors import group_sum, stack, take
from lcgraph.graph.axes import PATCH
from lcgraph.graph.bounds import Bound
from lcgraph.graph.graph import Graph, Record, rates_in
from lcgraph.graph.seasons import Part
from lcgraph.model.families import MeshUse
from lcgraph.model.kinds import GENOTYPE, Kinds
from lcgraph.numerics.evaluation.kernel import Indices


class Genetics(NamedTuple):
    """Which genotypes get states, and how. The options make the models behind invasions."""

    #: By default all. Offspring of any other genotype are left out.
    genotypes: tuple[str, ...] | None = None
    #: Genotypes so rare that no household holds two such individuals.
    rare: tuple[str, ...] = ()
    #: Whose genotype sets the rates of a couple: ``"mother"``, ``"father"``, or ``"either"``,
    #: which is that of the rare partner.
    expressed_by: str = "mother"
    #: Whether, in its own column, an individual's partners and offspring take its genotype.
    breeds_true: bool = False


class Classes(NamedTuple):
    """The unmated individuals of a stage, divided by some axes."""

    #: One kind of each class, and the number in the class.
    kinds: Indices
    counts: Expression
    #: The class of each of the stage's kinds.
    of_kind: Indices


class Context:
    """A checked graph with its kinds of individual, and the conditions found so far."""

    def __init__(self, graph: Graph, genetics: Genetics) -> None:
        self.graph, self.genetics, self.part = graph, genetics, Part(graph)
        every = tuple(graph.genome.genotypes) if graph.genome else ()
        self.kinds = kinds = Kinds(graph, genetics.genotypes or every)
        self.bind = Binder(kinds)
        self.breeds_true = genetics.breeds_true or graph.genome is None
        self.genotype, self.patch = kinds.level[GENOTYPE], kinds.level[PATCH]
        self.is_rare = np.array([g in genetics.rare for g in kinds.genotypes] + [False])[
            self.genotype
        ]
        #: Which kinds get states; until that is known, all that are possible.
        self.is_live = kinds.is_possible
        #: What `compilers.inheritance` has worked out.
        self.crosses: dict[object, Any] = {}
        self.bounds: list[Bound] = []
        self.meshes: list[MeshUse] = []
        self._classes: dict[tuple[str, frozenset[str]], Classes] = {}

    def during(self, part: Part) -> "Context":
        """Return the context of one part of the step, whose graph has only what acts there."""
        result = copy.copy(self)
        result.graph, result.part = part.graph, part
        return result

    def live(self, stage: str) -> Indices:
        """Return the kinds of a stage that get states."""
        kinds = self.kinds.of(stage)
        return kinds[self.is_live[kinds]]

    def firsts(self, stage: str) -> Indices:
        """Return for each of a stage's levels the kind to which a genotype's number is added."""
        alike = self.live(stage)[:: len(self.kinds.genotypes_in(stage))]
        return self.kinds.moved(alike, GENOTYPE, 0)

    def rate(self, record: object, rate: Expression, who: Who | Indices) -> Expression:
        """Bind one rate of a node or edge."""
        if not any(self.bind.reads(rate)):
            return rate
        with located(record):
            return self.bind(rate, who if isinstance(who, Who) else Who(who))

    def require(self, bound: Bound, kinds: Indices, fathers: Indices | None = None) -> None:
        """Note a condition whose expression has an entry for each of some kinds."""
        if len(kinds):
            places = _Places(self.kinds, kinds, fathers) if bound.expression.length > 1 else ()
            self.note(attrs.evolve(bound, places=places))

    def note(self, bound: Bound) -> None:
        """Note a condition, for the phase of this part in which it is tested."""
        process, _, season = self.part.phase(bound.process)
        what = f"{bound.what} in {season!r}" if len(self.graph.seasons) > 1 else bound.what
        self.bounds.append(attrs.evolve(bound, what=what, process=process, season=season))

    def meeting(self, males: Indices, females: Indices) -> tuple[Indices, Indices]:
        """Return the positions of every male and female that are in one patch, or in none."""
        patches = self.patch[males], self.patch[females]
        is_local = all(patch.min(initial=0) >= 0 for patch in patches)
        return join(patches[0] * is_local, patches[1] * is_local)

    def couple(self, males: Indices, females: Indices) -> Who:
        """Return whose values the rates of some couples take."""
        by = self.genetics.expressed_by
        is_his = (by == "father") | ((by == "either") & self.is_rare[males])
        return Who(females, males, self.genotype[np.where(is_his, males, females)])

    def every_couple(self, records: Iterable[Record], males: Indices, females: Indices) -> Who:
        """Pair some females with each male that the rates of some records can tell from others."""
        axes = {a for r in records for rate in rates_in(r) for a in self.bind.reads(rate).father}
        males = males[np.unique(self.kinds.classes(males, {PATCH, *axes}), return_index=True)[1]]
        his, hers = self.meeting(males, females)
        return Who(females[hers], males[his])

    def count(self, kinds: Indices) -> Expression:
        """Return the number of unmated individuals of each of some kinds."""
        distinct, places = np.unique(kinds, return_inverse=True)
        labels = map(self.kinds.label, distinct.tolist())
        return take(stack([node("count", value=label) for label in labels]), places)

    def classes(self, stage: str, axes: Iterable[str]) -> Classes:
        """Divide a stage by patch and by some other axes."""
        if (key := (stage, frozenset({PATCH, *axes}))) not in self._classes:
            kinds, whole = self.live(stage), node("count", value=stage)
            keys = self.kinds.classes(kinds, key[1])
            _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
            if len(firsts) == 1:
                counts = whole
            elif len(firsts) == len(kinds):
                counts = self.count(kinds[firsts])
            else:
                parts = (kinds[rows] for rows in grouped(keys))
                counts = stack([weighted_count(whole, k, np.ones(len(k)), True) for k in parts])
            of_kind = np.full(len(self.kinds.of(stage)), -1)
            of_kind[kinds - self.kinds.of(stage)[0]] = places
            self._classes[key] = Classes(kinds[firsts], counts, of_kind)
        return self._classes[key]

    def class_of(self, classes: Classes, kinds: Indices) -> Indices:
        """Return the class of each of some kinds of its stage."""
        first = self.kinds.of(self.kinds.stage_of(classes.kinds[0]))[0]
        return np.asarray(classes.of_kind[kinds - first])

    def pool(
        self, record: object, weights: Mapping[str, Expression], seekers: Indices
    ) -> Expression:
        """Sum weight × number over the unmated of some stages, in the patch of each seeker."""
        terms = []
        patches, places = np.unique(self.patch[seekers], return_inverse=True)
        for stage, weight in weights.items():
            classes = self.classes(stage, self.bind.reads(weight).own)
            each = self.rate(record, weight, classes.kinds) * classes.counts
            if len(classes.kinds) > 1 or self.patch[classes.kinds[0]] >= 0:
                is_local = patches.min() >= 0 and self.patch[classes.kinds[0]] >= 0
                groups, members = join(patches * is_local, self.patch[classes.kinds] * is_local)
                each = group_sum(take(each, members), groups, len(patches))
            terms.append(each)
        return take(add(*terms), places)

    def numbers_in(self, stages: Sequence[str], seekers: Indices) -> Expression:
        """Count the unmated of some stages in the patch of each seeker."""
        return self.pool("", dict.fromkeys(stages, ONE), seekers)


class _Places(Sequence[str]):
    """Words for the entries of a condition, written only when one fails."""

    def __init__(self, kinds: Kinds, own: Indices, fathers: Indices | None) -> None:
        self._kinds, self._own, self._fathers = kinds, own, fathers

    def __len__(self) -> int:
        return len(self._own)

    @overload
    def __getitem__(self, i: int) -> str: ...
    @overload
    def __getitem__(self, i: slice) -> Sequence[str]: ...
    def __getitem__(self, i: int | slice) -> str | Sequence[str]:
        if isinstance(i, slice):
            return [self[k] for k in range(len(self))[i]]
        kinds, own = self._kinds, int(self._own[i])
        words = " ".join(filter(None, [kinds.levels_text(own), kinds.genotype_of(own)]))
        mate = "" if self._fathers is None else f" with {kinds.label(int(self._fathers[i]))}"
        return (words or kinds.label(own)) + mate
