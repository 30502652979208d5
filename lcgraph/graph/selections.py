"""Read the names by which users pick out individuals: ``"female[age>=6,patch=north][Aa]"``."""

import operator
import re
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from lcgraph.errors import InputError, unknown
from lcgraph.graph.axes import Axis
from lcgraph.graph.graph import Graph

_CONDITION = re.compile(r"\s*(\w+)\s*(<=|>=|==|<|>|=)\s*(.+?)\s*", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge, ">": operator.gt}


class Selector(NamedTuple):
    """A name taken apart."""

    #: What stands before the conditions: a stage, sex or union; None for everybody.
    node: str | None
    #: For each axis named, the positions of the levels that are meant.
    levels: dict[str, set[int]]
    genotype: str | None


def selector(graph: Graph, name: str) -> Selector:
    """Take the levels and the genotype off a name. Whether the rest exists is not checked."""
    levels: dict[str, set[int]] = {}
    rest: str | None = name
    genotype = None
    while rest and rest not in graph.stages and rest not in graph.unions:
        match = re.fullmatch(r"(.*)\[([^][]+)\]", rest, re.DOTALL)
        before, inside = (match[1] or None, match[2]) if match else (None, rest)
        if graph.genome and genotype is None and (pattern := graph.genome.pattern(inside)):
            genotype = pattern
        elif conditions := _conditions(graph, inside):
            for axis, places in conditions:
                levels[axis] = levels.get(axis, places) & places
        else:
            break
        rest = before
    return Selector(rest, levels, genotype)


def _conditions(graph: Graph, text: str) -> list[tuple[str, set[int]]]:
    """Read ``age>=6,patch=north``, in which a label may stand alone; none if it is not that."""
    found = []
    for part in text.split(","):
        if graph.axes and (match := _CONDITION.fullmatch(part)):
            if match[1] not in graph.axes:
                raise unknown("axis", match[1], graph.axes)
            found.append((match[1], _places(graph.axes[match[1]], match[2], match[3])))
            continue
        axes = [a for a in graph.axes.values() if not a.is_numeric and part.strip() in a.labels]
        if len(axes) > 1:
            raise InputError(f"{part!r} is a level of several axes; write {axes[0].name}={part}.")
        if not axes:
            return []
        found.append((axes[0].name, {axes[0].place(part.strip())}))
    return found


def _places(axis: Axis, sign: str, level: str) -> set[int]:
    if sign not in _ORDERS:
        return {axis.place(level)}
    try:
        return set(
            np.flatnonzero(_ORDERS[sign](np.array(axis.levels, float), float(level))).tolist()
        )
    except ValueError:
        raise InputError(f"{axis.name}{sign}{level} needs numbers on both sides.") from None


def stages_in(graph: Graph, name: str) -> tuple[list[str], Selector]:
    """Return the stages that a name of individuals covers, with its conditions."""
    found = selector(graph, name)
    stages = graph.select(found.node)
    if graph.genome and found.genotype:
        possible = (graph.genome.of_sex(graph.stages[stage].sex) for stage in stages)
        if all(map(graph.genome.carriers(found.genotype).isdisjoint, possible)):
            raise InputError(f"nobody can be {name!r}: that sex has another number of copies.")
    return stages, found


def without_genome(graph: Graph) -> Graph:
    """Drop the loci, and the genotypes from the names that its edges act on."""

    def plain(names: tuple[str, ...]) -> Iterator[str]:
        for name in names:
            if graph.genome and name not in graph.stages:
                for text in [name, *re.findall(r"\[([^][]+)\]", name)]:
                    if graph.genome.pattern(text):
                        name = "" if name == text else name.replace(f"[{text}]", "")
            yield from [name] if name else graph.stages

    edges = (
        attrs.evolve(edge, targets=tuple(plain(names)))  # type: ignore[arg-type]
        if (names := getattr(edge, "targets", None))
        else edge
        for edge in graph.edges
    )
    return attrs.evolve(graph, genome=None, edges=tuple(edges))
