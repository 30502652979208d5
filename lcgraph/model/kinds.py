"""The kinds of individual: a stage, with a level on each axis that the stage has."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from lcgraph.errors import LimitError, listing
from lcgraph.graph.axes import PATCH
from lcgraph.graph.genome import NO_COPIES
from lcgraph.graph.graph import Graph, Selection, names_in
from lcgraph.graph.locus import own_name
from lcgraph.graph.options import MAX_STATES
from lcgraph.graph.selections import Selector, stages_in
from lcgraph.numerics.evaluation.kernel import Indices, Mask

#: The axes that the compiler adds. No axis of a user's can have these names.
LAG, GENOTYPE = "#lag", "#genotype"


class Kinds:
    """Numbers the kinds by stage, then step of a lag, then each declared axis, then genotype."""

    def __init__(self, graph: Graph, genotypes: Sequence[str]) -> None:
        self.graph, self.genotypes = graph, tuple(genotypes)
        self.stages = list(graph.stages)
        self.number = {name: i for i, name in enumerate(self.stages)}
        #: For each axis, the number of its levels in each stage; 0 where a stage lacks it.
        sizes = {LAG: [stage.lag or 0 for stage in graph.stages.values()]}
        for name, axis in graph.axes.items():
            sizes[name] = [len(axis.levels) * graph.has_axis(stage, name) for stage in self.stages]
        sizes[GENOTYPE] = [len(genotypes)] * len(self.stages)
        _check_count(graph, sizes)
        counts, self._strides = np.ones(len(self.stages), dtype=np.intp), {}
        for name, size in reversed(sizes.items()):
            self._strides[name] = counts * (np.array(size) > 0)
            counts = counts * np.maximum(size, 1)
        self._firsts = np.append(0, np.cumsum(counts))
        #: The stage of each kind, and its level on each axis, which is −1 if it has none.
        self.stage = np.repeat(np.arange(len(self.stages)), counts)
        within = np.arange(len(self.stage)) - self._firsts[self.stage]
        self.level: dict[str, Indices] = {}
        for name, size in sizes.items():
            stride, span = self._strides[name][self.stage], np.array(size)[self.stage]
            self.level[name] = np.where(
                span, within // np.maximum(stride, 1) % np.maximum(span, 1), -1
            )
        self.level.setdefault(PATCH, np.full(len(self.stage), -1))

    def __len__(self) -> int:
        return len(self.stage)

    def of(self, stage: str) -> Indices:
        """Return the kinds of one stage."""
        return np.arange(*self._firsts[self.number[stage] : self.number[stage] + 2])

    def genotypes_in(self, stage: str) -> Indices:
        """Return the genotypes that the sex of a stage can have; without a locus, one level."""
        if not (genome := self.graph.genome):
            return np.zeros(1, dtype=np.intp)
        possible = genome.of_sex(self.graph.stages[stage].sex)
        return np.flatnonzero([genotype in possible for genotype in self.genotypes])

    @cached_property
    def is_possible(self) -> Mask:
        """Marks the kinds whose genotype fits their sex."""
        fits = np.zeros((len(self.stages), len(self.genotypes) or 1), dtype=bool)
        for row, stage in zip(fits, self.stages, strict=True):
            row[self.genotypes_in(stage)] = True
        return np.asarray(fits[self.stage, self.level[GENOTYPE]])

    def moved(self, kinds: Indices, axis: str, levels: Indices | int) -> Indices:
        """Give some kinds other levels on an axis. Those without the axis stay as they are."""
        if axis not in self._strides:
            return kinds
        return kinds + (levels - self.level[axis][kinds]) * self._strides[axis][self.stage[kinds]]

    def entering(self, kinds: Indices, stage: str) -> Indices:
        """Put some kinds into the first step of a stage, with their levels or else the first."""
        k = self.number[stage]
        result = np.full(len(kinds), self._firsts[k])
        for axis, strides in self._strides.items():
            if axis != LAG and strides[k]:
                result += np.maximum(self.level[axis][kinds], 0) * strides[k]
        return result

    def classes(self, kinds: Indices, axes: Iterable[str]) -> Indices:
        """Return for each kind a number that is shared by those with its levels on some axes."""
        keys = np.zeros(len(kinds), dtype=np.intp)
        for axis in sorted(axes):
            keys = keys * (self.level[axis].max() + 2) + self.level[axis][kinds] + 1
        return keys

    def matching(self, found: Selector) -> Mask:
        """Mark the kinds that have the levels and the genotype of a name, whatever its stage."""
        result = np.ones(len(self), dtype=bool)
        for axis, places in found.levels.items():
            result &= np.isin(self.level[axis], list(places))
        if found.genotype and self.graph.genome:
            carriers = self.graph.genome.carriers(found.genotype)
            result &= np.array([g in carriers for g in self.genotypes])[self.level[GENOTYPE]]
        return result

    def chosen(self, selection: Selection | None) -> Mask:
        """Mark the kinds that any name of a selection covers; None is everybody."""
        result = np.full(len(self), selection is None)
        for name in () if selection is None else names_in(selection):
            stages, found = stages_in(self.graph, name)
            is_in = np.zeros(len(self.stages), dtype=bool)
            is_in[[self.number[stage] for stage in stages]] = True
            result |= is_in[self.stage] & self.matching(found)
        return result

    def stage_of(self, kind: int) -> str:
        """Return the name of a kind's stage."""
        return self.stages[self._stage_numbers[kind]]

    def genotype_of(self, kind: int) -> str | None:
        """Return the name of a kind's genotype, if there is a locus."""
        return self.genotypes[self._levels[GENOTYPE][kind]] if self.genotypes else None

    @cached_property
    def _stage_numbers(self) -> list[int]:
        return self.stage.tolist()

    @cached_property
    def _levels(self) -> dict[str, list[int]]:
        return {axis: levels.tolist() for axis, levels in self.level.items()}

    def levels_text(self, *kinds: int, without: str = "") -> str:
        """Write ``age=7,patch=north`` for one kind, or ``age=7/5,patch=north`` for a couple."""
        parts = []
        for name, axis in self.graph.axes.items():
            places = [self._levels[name][kind] for kind in kinds]
            if max(places) >= 0 and name != without:
                labels = [axis.labels[place] if place >= 0 else "" for place in places]
                parts.append(f"{name}={labels[0] if name == PATCH else '/'.join(labels)}")
        return ",".join(parts)

    def step_label(self, kind: int) -> str:
        """Write a kind's stage, with the step of its lag."""
        step = self._levels[LAG][kind]
        return self.stage_of(kind) + (f"[{step + 1}]" if step >= 0 else "")

    def plain_label(self, kind: int) -> str:
        """Write a kind without its genotype."""
        return own_name(self.step_label(kind), self.levels_text(kind))

    def label(self, kind: int, without: str = "") -> str:
        """Write a kind, as in ``adult[age=7,patch=north][Aa]``, perhaps `without` one axis."""
        plain = own_name(self.step_label(kind), self.levels_text(kind, without=without))
        genotype = self.genotype_of(kind)
        return plain if without == GENOTYPE or genotype == NO_COPIES else own_name(plain, genotype)


def _check_count(graph: Graph, sizes: dict[str, list[int]]) -> None:
    count = sum(
        math.prod(size or 1 for size in stage) for stage in zip(*sizes.values(), strict=True)
    )
    # With declared axes, the combinations that nobody reaches have yet to be left out.
    if count > MAX_STATES * (5 if graph.axes else 1):
        raise too_many_states(graph, count)


def too_many_states(graph: Graph, count: int) -> LimitError:
    """Make the error for too many kinds of individual, with what makes them many."""
    causes = [f"the axes {listing(graph.axes)}"] * bool(graph.axes)
    causes += ["the lags"] * any(stage.lag for stage in graph.stages.values())
    causes += ["the genotypes"] * bool(graph.genome)
    return LimitError(
        f"{' and '.join(causes) or 'the stages'} would pass the limit of {MAX_STATES:,} states, "
        f"with {count:,}. Use fewer levels, or give an axis to fewer stages."
    )
