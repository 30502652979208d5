"""Turn a declared rate into a vector, with the value that each of some individuals gives it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lcgraph.errors import InputError
from lcgraph.expressions.evaluation import computed
from lcgraph.expressions.tree import (
    COMPARISONS,
    ONE,
    Expression,
    add,
    apply,
    folder,
    node,
    rebuilt,
)
from lcgraph.expressions.vectors import choose, group_sum, numbers, numbers_in, stack, take
from lcgraph.graph.axes import PATCH
from lcgraph.graph.graph import Graph
from lcgraph.graph.locus import own_name
from lcgraph.graph.selections import selector
from lcgraph.graph.validation import resolver
from lcgraph.model.kinds import GENOTYPE, Kinds
from lcgraph.numerics.evaluation.kernel import Array, Indices


class Who(NamedTuple):
    """The individuals, or the mothers in couples, whose values a rate takes."""

    kinds: Indices
    fathers: Indices | None = None
    #: The genotype that each expresses, where that need not be its own.
    genotypes: Indices | None = None
    #: The kind of each one's offspring.
    young: Indices | None = None

    def rows(self, which: Indices) -> "Who":
        """Select some of them."""
        return Who._make(None if part is None else part[which] for part in self)


class Reads(NamedTuple):
    """The axes on which a rate depends, through an individual, its mate and its offspring."""

    own: frozenset[str] = frozenset()
    father: frozenset[str] = frozenset()
    has_father: bool = False
    has_mean: bool = False
    offspring: frozenset[str] = frozenset()
    has_offspring: bool = False


def weighted_count(shown: Expression, kinds: Indices, weights: Array, unmated: bool) -> Expression:
    """Make the leaf that sums weight × number over some kinds; it prints as the sum of `shown`."""
    return node("weighted", value=(shown, kinds.tobytes(), weights.tobytes(), unmated))


class Binder:
    """Binds the rates of a resolved graph to its `kinds`."""

    def __init__(self, kinds: Kinds) -> None:
        self.kinds, self.graph = kinds, kinds.graph
        self._resolve = resolver(kinds.graph)
        self.reads = folder(self._reads)

    def named(self, name: str) -> Expression:
        """Return the parameter or the definition of a name."""
        return self._resolve(node("name", value=name))

    def _reads(self, part: Expression, inside: list[Reads]) -> Reads:
        graph = self.graph
        own: set[str] = set()
        if part.op in ("name", "named"):
            values = set(graph.own_values.get(part.value, {}).values())
            if part.value in graph.by_axis:
                own.update(graph.by_axis[part.value])
                if any(name in graph.own_values for name in graph.names_by_level(part.value)):
                    own.add(GENOTYPE)
            own.update([GENOTYPE] * bool(values))
            # A genotype's formula may hold the general name, so it is read without this method.
            own.update(axis for name in values for axis in _axes_in(graph, self.named(name)))
        elif part.op == "level" or (part.op in ("count", "total") and PATCH in graph.axes):
            own.add(part.value if part.op == "level" else PATCH)
        if part.op == "father":
            return Reads(frozenset(), inside[0].own, True, inside[0].has_mean)
        if part.op == "offspring":
            return Reads(has_mean=inside[0].has_mean, offspring=inside[0].own, has_offspring=True)
        if part.op == "mean":
            if inside[0].has_father or inside[0].has_offspring:
                raise InputError("father() and offspring() cannot be averaged; use mean(x) itself.")
            return Reads(frozenset({PATCH} & set(graph.axes)), has_mean=bool(inside[0].own))
        return Reads(
            frozenset(own).union(*(each.own for each in inside)),
            frozenset().union(*(each.father for each in inside)),
            any(each.has_father for each in inside),
            any(each.has_mean for each in inside),
            frozenset().union(*(each.offspring for each in inside)),
            any(each.has_offspring for each in inside),
        )

    def __call__(self, rate: Expression, who: Who, *, local: bool = True) -> Expression:
        """Return a rate for each of some individuals; their counts are `local` to their patch."""
        reads, kinds = self.reads(rate), self.kinds
        if reads.has_father and who.fathers is None:
            raise InputError(
                "father() is for the rates of a union, a mating, or a birth that has a father."
            )
        if reads.has_offspring and who.young is None:
            raise InputError("offspring() is for the rate and the shares of a birth.")
        if not any(reads) or not len(who.kinds):
            return rate
        # Those that the rate cannot tell apart share one entry.
        genotypes = kinds.level[GENOTYPE][who.kinds] if who.genotypes is None else who.genotypes
        genotypes = genotypes if GENOTYPE in reads.own else np.full(len(genotypes), -1)
        keys = kinds.classes(who.kinds, reads.own - {GENOTYPE}) * (len(kinds.genotypes) + 1)
        keys += genotypes + 1
        for others, axes in (who.fathers, reads.father), (who.young, reads.offspring):
            if others is not None and axes:
                theirs = kinds.classes(others, axes)
                keys = keys * (theirs.max() + 1) + theirs
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)

        def of_genotype(k: int, rows: Indices) -> Expression:
            genotype = kinds.genotypes[k] if k >= 0 else None
            return _Binding(self, who.rows(firsts[rows])).value(rate, genotype, local)

        return take(choose(genotypes[firsts], of_genotype), places)

    def general(self, rate: Expression) -> Expression:
        """Return an expression of the whole population, which is nobody's own."""
        return _Binding(self, None).value(rate, None, False)

    def mean(self, quantity: Expression, by_patch: bool) -> Expression:
        """Average over the individuals that have the axes of a quantity: in each patch, or all."""
        kinds, axes = self.kinds, self.reads(quantity).own
        if not self.graph.axes and self.graph.genome and len(self.graph.genome.loci) == 1:
            values = {g: _Binding(self, None).value(quantity, g, False) for g in kinds.genotypes}
            if len(set(values.values())) == 1:
                return values[kinds.genotypes[0]]
            heads = (value * node("total", value=(g,)) for g, value in values.items())
            return apply("ratio", add(*heads), node("total", value=()))
        having = np.flatnonzero(
            np.all([kinds.is_possible, *(kinds.level[a] >= 0 for a in axes)], axis=0)
        )
        # Those that are in no patch make a last group, which counts in every patch.
        count = len(self.graph.axes[PATCH].levels) if by_patch else 0
        patches = kinds.level[PATCH][having] % (count + 1)
        value, ones = self(quantity, Who(having), local=by_patch), np.ones(len(having))

        def sums(
            shown: Expression, weights: Array, keys: Indices, factor: Expression
        ) -> Expression:
            groups = grouped(keys)
            firsts = np.array([rows[0] for rows in groups])
            each = stack([weighted_count(shown, having[g], weights[g], False) for g in groups])
            totals = group_sum(take(factor, firsts) * each, patches[firsts], count + 1)
            return take(totals, np.arange(count)) + take(totals, [count])

        if value.op in ("number", "numbers"):
            total = sums(quantity, np.resize(numbers_in(value), len(having)), patches, ONE)
        else:
            total = sums(ONE, ones, kinds.classes(having, axes) * (count + 1) + patches, value)
        return apply("ratio", total, sums(ONE, ones, patches, ONE))


def grouped(keys: Indices) -> list[Indices]:
    """List the positions of each distinct key, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _axes_in(graph: Graph, formula: Expression) -> Iterator[str]:
    def visit(part: Expression, inside: list[set[str]]) -> set[str]:
        own: Iterable[str] = graph.by_axis.get(part.value, ()) if part.op == "name" else ()
        if part.op == "level" or (part.op in ("count", "total", "mean") and PATCH in graph.axes):
            own = [part.value if part.op == "level" else PATCH]
        return set(own).union(*inside)

    return iter(folder(visit)(formula))


class _Binding:
    """One rate's parts for some individuals, or with None for nobody in particular."""

    def __init__(self, binder: Binder, who: Who | None) -> None:
        self._binder, self._who, self._graph = binder, who, binder.graph
        self._done: dict[tuple[Expression, str | None, bool], Expression] = {}

    def value(self, part: Expression, genotype: str | None, local: bool) -> Expression:
        """Put in the levels, and a genotype's values; None keeps the general ones."""
        if (key := (part, genotype, local)) not in self._done:
            self._done[key] = self._value(*key)
        return self._done[key]

    def _levels(self, axis: str, shown: Expression) -> Indices:
        if self._who is None:
            raise InputError(f"{shown} differs by {axis!r}; name one level, or use mean({shown}).")
        kinds = self._binder.kinds
        levels = kinds.level[axis][self._who.kinds]
        if levels.min() < 0:
            stage = kinds.stage_of(self._who.kinds[np.argmin(levels)])
            raise InputError(f"{shown} needs the axis {axis!r}, which {stage!r} does not have.")
        return levels

    def _patches(self, local: bool) -> Indices | None:
        """Return the patch of each individual, or −1; None if their counts are not local."""
        if not local or self._who is None or PATCH not in self._graph.axes:
            return None
        return self._binder.kinds.level[PATCH][self._who.kinds]

    def _value(self, part: Expression, genotype: str | None, local: bool) -> Expression:
        binder, graph, patches = self._binder, self._graph, self._patches(local)
        match part.op:
            case "level":
                return numbers(
                    np.array(graph.axes[part.value].levels)[self._levels(part.value, part)]
                )
            case "name" | "named" if genotype and genotype in graph.own_values.get(part.value, ()):
                return self.value(binder.named(graph.own_values[part.value][genotype]), None, local)
            case "name" if part.value in graph.by_axis:
                return self._by_level(part, genotype, local)
            case "named":
                genotype = None if part.value.endswith("]") else genotype
                inside = self.value(part.args[0], genotype, local)
                reads = binder.reads(part)
                if reads.own - {GENOTYPE} or reads.has_father or reads.has_offspring:
                    return inside
                differs = genotype and inside is not self.value(part.args[0], None, local)
                return node("named", (inside,), own_name(part.value, genotype if differs else None))
            case "count" | "total" if patches is not None and not self._names_patch(part):
                labels = graph.axes[PATCH].labels
                return choose(
                    patches, lambda k, _: part if k < 0 else node("local", value=(part, labels[k]))
                )
            case "overall":
                return self.value(part.args[0], genotype, False)
            case "father":
                if self._who is None or self._who.fathers is None:
                    raise InputError("father() needs a couple, and cannot be averaged or nested.")
                return binder(part.args[0], Who(self._who.fathers), local=local)
            case "offspring":
                if self._who is None or self._who.young is None:
                    raise InputError("offspring() needs a birth, and cannot be averaged or nested.")
                return binder(part.args[0], Who(self._who.young), local=local)
            case "mean" if binder.reads(part).has_mean:
                if patches is None or patches.min() < 0:
                    return binder.mean(part.args[0], False)
                return take(binder.mean(part.args[0], True), patches)
            case "mean" if graph.genome or graph.axes:
                return self.value(part.args[0], None, local)
        return _folded(part, [self.value(arg, genotype, local) for arg in part.args])

    def _by_level(self, part: Expression, genotype: str | None, local: bool) -> Expression:
        graph, places = self._graph, 0
        for axis in graph.by_axis[part.value]:
            places = places * len(graph.axes[axis].levels) + self._levels(axis, part)  # type: ignore[assignment]
        names = graph.names_by_level(part.value)
        return choose(
            np.asarray(places),
            lambda k, _: self.value(node("name", value=names[k]), genotype, local),
        )

    def _names_patch(self, leaf: Expression) -> bool:
        names: Sequence[str] = leaf.value if leaf.op == "total" else [leaf.value]
        return any(PATCH in selector(self._graph, name).levels for name in names)


def _folded(part: Expression, args: list[Expression]) -> Expression:
    """Rebuild an expression, and work out at once what the levels alone decide."""
    result = rebuilt(part, args)
    is_known = result.args and all(arg.op in ("number", "numbers") for arg in result.args)
    if is_known and (result is not part or part.op in COMPARISONS):
        values = computed(result)
        if np.isfinite(values).all():
            return numbers(np.atleast_1d(values))
    return result
