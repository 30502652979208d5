"""What a diagram shows: boxes and arrows, taken from a life cycle as declared or as compiled."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import attrs
import pandas as pd

from lcgraph.errors import InputError, unknown
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.tree import ONE, ZERO, Expression, finite, node, number, weighted_sum
from lcgraph.graph.edges import Birth, Ceiling, Edge, Harvest, Immigration, Mating, Move, Transition
from lcgraph.graph.graph import Graph, amount_of
from lcgraph.graph.locus import own_name, split_name
from lcgraph.graph.nodes import SEXES, Stage, Union
from lcgraph.graph.validation import resolver
from lcgraph.model.compiled import Core

_PARTINGS = {
    "divorce": "divorce",
    "extra_male_mortality": "† male +",
    "extra_female_mortality": "† female +",
}


class Box(NamedTuple):
    """A stage, a union, a state, or the gap that stands for the middle of a chain."""

    name: str
    #: ``"male"``, ``"female"``, ``"union"`` or ``"other"``.
    group: str
    #: Lines under the name: words and a rate.
    notes: tuple[tuple[str, Expression | None], ...] = ()
    #: The declared node that a derived state comes from.
    family: str | None = None
    is_gap: bool = False
    #: Whether it is the meeting of the two parents of a birth, and holds nobody.
    is_junction: bool = False


class Arrow(NamedTuple):
    """An arrow between named boxes. A harvest or an immigration has no target."""

    source: str
    target: str | None
    kind: str
    rate: Expression | None
    #: The thickness of its line, from 0 to 1, in a diagram with weights.
    weight: float | None = None
    #: Words before the rate, and in a line below it.
    words: str = ""
    season: str = ""


class Picture(NamedTuple):
    """Boxes by name, and arrows."""

    boxes: dict[str, Box]
    arrows: list[Arrow]
    genotypes: "GenotypeTable | None" = None
    #: Lines under the figure, each of words and a rate: the seasons, ceilings and axes.
    lines: tuple[tuple[str, Expression | None], ...] = ()


class GenotypeTable(NamedTuple):
    """The genotypes, and for each parameter that differs between them, its values."""

    names: list[str]
    rows: dict[str, list[Expression]]


def genotype_table(
    graph: Graph, parameters: Mapping[str, float], as_numbers: bool
) -> GenotypeTable | None:
    """Tabulate the genotypes' own values: formulas as written, unless `as_numbers`."""
    if graph.genome is None:
        return None
    patterns = {
        name: dict.fromkeys(str(split_name(own)[1]) for own in each.values())
        for name, each in graph.own_values.items()
    }

    def value(name: str, pattern: str) -> Expression:
        own = own_name(name, pattern) if pattern in patterns[name] else name
        if own in parameters and (as_numbers or own != name):
            return number(parameters[own])
        written = graph.definitions.get(own, node("name", value=own))
        result = evaluate(resolver(graph)(written), parameters) if as_numbers else None
        return written if result is None or not math.isfinite(result) else number(result)

    names = [genotype.name for locus in graph.genome.loci for genotype in locus.genotypes]
    names += {p: None for each in patterns.values() for p in each if p not in names}
    return GenotypeTable(names, {name: [value(name, g) for g in names] for name in patterns})


def _notes(*notes: tuple[str, Expression]) -> tuple[tuple[str, Expression | None], ...]:
    return tuple(note for note in notes if note[1] is not ZERO)


def _by_season(record: Stage | Union, field: str, words: str) -> list[tuple[str, Expression]]:
    return [(f"{season} {words}", rate) for own, season, rate in record.by_season if own == field]


def _stage_notes(stage: Stage) -> tuple[tuple[str, Expression | None], ...]:
    survival = [] if stage.survival is None else [("survival", stage.survival)]
    survival += _by_season(stage, "survival", "survival")
    lag = [(f"lag {stage.lag}", None)] if stage.lag else []
    return (*_notes(("†", stage.mortality)), *survival, *lag)


def _when(graph: Graph, edge: Edge) -> str:
    return ", ".join(edge.seasons) if len(graph.seasons) > 1 else ""


def captions(graph: Graph, seasons: Sequence[str]) -> tuple[tuple[str, Expression | None], ...]:
    """Give the order of the seasons, the ceilings, and each axis with its levels and stages."""
    lines: list[tuple[str, Expression | None]] = []
    if len(seasons) > 1:
        lines.append((" → ".join(["census", *seasons]), None))
    for edge in graph.edges_of(Ceiling):
        when, who = _when(graph, edge), ", ".join(edge.targets or ["everyone"])
        lines.append((f"ceiling on {who}{f' in {when}' * bool(when)}:", edge.amount))
    for name, axis in graph.axes.items():
        labels = axis.labels
        levels = ", ".join(labels if len(labels) <= 6 else [*labels[:2], "…", labels[-1]])
        if axis.mesh:
            levels = f"{axis.mesh.low:g} to {axis.mesh.high:g} in {axis.mesh.classes} classes"
        levels += " and older" * (axis.last == "stay")
        having = f" (in {', '.join(axis.stages)})" if axis.stages else ""
        lines.append((f"axis {name}: {levels}{having}", None))
    return tuple(lines)


def _junction(birth: Birth, taken: Collection[str]) -> Box:
    """Make the box in which the parents of a birth meet, with its mating function."""
    name = " × ".join(map(", ".join, birth.pools))
    while name in taken:
        name += "′"
    kind = re.sub("(?<=[a-z])(?=[A-Z])", " ", type(birth.function).__name__).lower()
    fields = attrs.asdict(birth.function, recurse=False).items()  # type: ignore[arg-type]
    settings = [(field, rate) for field, rate in fields if isinstance(rate, Expression)]
    harem = [] if birth.harem is ONE else [("harem of", birth.harem)]
    return Box(name, "union", ((kind, None), *settings, *harem), is_junction=True)


def as_declared(graph: Graph, junctions: bool = True) -> Picture:
    """Picture the nodes and edges that the user wrote. The levels of a stage share one box."""
    boxes = {
        name: Box(name, stage.sex or "other", _stage_notes(stage))
        for name, stage in graph.stages.items()
    }
    for name, union in graph.unions.items():
        size = [(f"harem of {union.harem}", None)] if union.harem else []
        notes = _notes(
            *(
                note
                for field, words in _PARTINGS.items()
                for note in [(words, getattr(union, field)), *_by_season(union, field, words)]
            )
        )
        boxes[name] = Box(name, "union", (*size, *notes))
    arrows = []
    for edge in graph.unpacked().edges:
        when = _when(graph, edge)
        if isinstance(edge, Move):
            for box in map(boxes.__getitem__, graph.movers(edge)):
                lines = *box.notes, (f"changes {edge.route.axis}{f' in {when}' * bool(when)}", None)
                boxes[box.name] = box._replace(notes=tuple(dict.fromkeys(lines)))
        elif isinstance(edge, Birth) and edge.function and junctions:
            box, own = _junction(edge, boxes), dict(edge.by_mother)
            boxes[box.name] = box
            arrows += [Arrow(name, box.name, "mating", own.get(name)) for name in edge.parents]
            arrows += [
                Arrow(box.name, child, "birth", edge.rate * s, season=when)
                for child, s in edge.offspring
            ]
        elif not isinstance(edge, Ceiling):
            arrows += [arrow._replace(season=when) for arrow in _arrows(graph, edge)]
    return Picture(boxes, arrows)


def _arrows(graph: Graph, edge: Transition | Harvest | Immigration | Mating | Birth) -> list[Arrow]:
    ends = graph.arrows(edge)
    match edge:
        case Transition():
            return [Arrow(edge.source, edge.target, "transition", edge.rate)]
        case Harvest() | Immigration():
            amount = amount_of(edge)
            words = [name for name in edge.targets if name not in (*graph.stages, *SEXES)]
            if isinstance(edge, Harvest) and amount is not None:
                words.insert(0, "shared quota" if len(ends) > 1 else "quota")
            text = " ".join(words) + ":" * bool(words)
            kind = "harvest" if isinstance(edge, Harvest) else "immigration"
            rate = edge.rate if isinstance(edge, Harvest) and amount is None else amount
            return [Arrow(stage, None, kind, rate, words=text) for stage, _ in ends]
        case Mating():
            rate = None if edge.rate is ONE else edge.rate
            return [Arrow(stage, union, "mating", rate) for stage, union in ends]
        case Birth():
            share = dict(edge.offspring)
            born = [
                Arrow(parent, child, "birth", edge.rate * share[child]) for parent, child in ends
            ]
            sired = [Arrow(male, edge.parents[0], "paternity", c) for male, c in edge.fathers]
            return born + sired


def as_compiled(core: Core) -> Picture:
    """Picture the states and every flow between them, the derived ones too.

    An arrow carries the entry of U, B or T that it adds to.
    """
    flows: dict[tuple[int, int | None, str], dict[Expression, float]] = defaultdict(dict)

    def add(source: int, target: int | None, kind: str, rate: Expression, times: float) -> None:
        weights = flows[source, target, kind]
        weights[rate] = weights.get(rate, 0) + times

    rates = core.rate_entries()
    for cause, source, k, times, _, produced, *_ in core.events:
        heads, rate = core.states[source].head_count, rates[k]
        if heads == 1 and not produced:
            add(source, None, cause, rate, times)
        for target, units in produced:
            parts = cause not in ("mating", "birth") and core.states[target].head_count < heads
            add(source, target, "parting" if parts else cause, rate, times * units)

    boxes = {}
    for i, state in enumerate(core.states):
        is_union = state.head_count > 1
        group = "union" if is_union else core.graph.stages[state.nodes[0]].sex or "other"
        notes = _notes(("†", weighted_sum(flows.pop((i, None, "death"), {}))))
        boxes[state.label] = Box(state.label, group, notes, "+".join(state.nodes))
    labels = core.labels
    arrows = [
        Arrow(labels[source], None if target is None else labels[target], kind, weighted_sum(terms))
        for (source, target, kind), terms in flows.items()
    ]
    return Picture(boxes, arrows)


def with_weights(
    picture: Picture, weights: pd.Series | pd.DataFrame, plain: Mapping[str, str]
) -> Picture:
    """Put weights on the arrows in place of their rates; `plain` gives each state's box.

    Weights below a fiftieth of the largest get no label.
    """
    if isinstance(weights, pd.DataFrame):
        weights = weights.T.stack()
    if not isinstance(weights, pd.Series) or weights.index.nlevels not in (2, 3):
        raise InputError('weights must be a table like A, or an elasticity by "edges".')
    totals: dict[tuple[str, ...], float] = defaultdict(float)
    for (source, target, *kind), weight in weights.dropna().items():
        ends = plain.get(source, source), plain.get(target, target)
        for end in ends:
            if end not in picture.boxes:
                raise unknown("node", end, picture.boxes, "Draw the compiled model.")
        totals[*ends, *kind] += finite(weight, "a weight")
    # A weight is that of the whole year, so arrows that differ only in their season are one.
    alike = {
        (a[:3] if a.season else k): a._replace(season="", words="")
        for k, a in enumerate(picture.arrows)
    }
    picture, found = picture._replace(arrows=list(alike.values())), []
    for source, target, kind, *_ in picture.arrows:
        key = source, str(target), "transition" if kind == "parting" else kind
        found.append(
            totals.get(key[: weights.index.nlevels]) if target and kind != "paternity" else None
        )
    largest = max((abs(weight) for weight in found if weight), default=1)
    arrows = [
        arrow._replace(
            rate=number(float(f"{w:.2g}")) if w and abs(w) > 0.02 * largest else None,
            weight=abs(w or 0) / largest,
        )
        for arrow, w in zip(picture.arrows, found, strict=True)
    ]
    return picture._replace(arrows=arrows)
