"""Place the boxes of a picture in three rows: males, unions and sexless stages, females.

Lengths are in points, and y runs upwards.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from lcgraph.drawing.picture import Picture
from lcgraph.numerics.evaluation.kernel import Array, Mask

ROW = {"male": 1, "union": 0, "other": 0, "female": -1}


class Shape(NamedTuple):
    """An ellipse or a rectangle."""

    centre: Array
    half: Array
    is_round: bool = False

    def contains(self, points: Array, margin: float = 0) -> Mask:
        """Tell which points lie inside, or within the margin."""
        scaled = np.abs(points - self.centre) / (self.half + margin)
        return np.asarray(((scaled**2).sum(axis=-1) if self.is_round else scaled.max(axis=-1)) <= 1)


def place_boxes(
    picture: Picture, sizes: Mapping[str, Array], label_sizes: Sequence[Array]
) -> dict[str, Shape]:
    """Order each row from birth onwards, with room for the labels between neighbours."""
    group = {name: box.group for name, box in picture.boxes.items()}
    room: dict[frozenset[str | None], float] = {}
    crossing = 0
    for arrow, size in zip(picture.arrows, label_sizes, strict=True):
        ends = frozenset((arrow.source, arrow.target))
        room[ends] = max(room.get(ends, 0), size[0] + 34)
        crossing += arrow.target is not None and group[arrow.source] != group[arrow.target]
    least_gap = min(44 + 3 * crossing, 120)

    x: dict[str, float] = {}

    def lay(kind: str, left: float) -> list[str]:
        names = _in_order(picture, kind)
        for name, following in zip(names, [*names[1:], ""], strict=False):
            x[name] = left + sizes[name][0] / 2
            left += sizes[name][0] + max(least_gap, room.get(frozenset((name, following)), 0))
        return names

    sexless = lay("other", 0)
    left = max((x[name] + sizes[name][0] / 2 + 30 for name in sexless), default=0)
    rows = [row for row in (lay("male", left), lay("female", left)) if row]
    if len(rows) == 2:
        _align(x, *rows)
    if unions := lay("union", 0):
        partners = [x[arrow.source] for arrow in picture.arrows if arrow.kind == "mating"]
        middle = np.mean(partners or [left]) + (70 if len(unions) == 1 else 0)
        shift = max(middle - np.mean([x[name] for name in unions]), left + 70)
        x.update({name: x[name] + shift for name in unions})

    tallest = max((size[1] for size in sizes.values()), default=0)
    step = tallest + min(36 + 7 * crossing, 300)
    if not unions:
        step *= 0.7
    return {
        name: Shape(np.array([x[name], ROW[kind] * step]), sizes[name] / 2, kind != "union")
        for name, kind in group.items()
    }


def _align(x: dict[str, float], males: list[str], females: list[str]) -> None:
    """Put the stages of the two sexes in columns if they are as many, else end the rows level."""
    if len(males) == len(females):
        steps = np.maximum(*(np.diff([0, *(x[name] for name in row)]) for row in (males, females)))
        for male, female, column in zip(males, females, np.cumsum(steps), strict=True):
            x[male] = x[female] = column
    else:
        shorter, longer = sorted((males, females), key=lambda row: x[row[-1]])
        places = np.array([x[name] for name in shorter])
        places += np.linspace(x[longer[-1]] - places[-1], 0, len(shorter))[::-1]
        x.update(zip(shorter, places, strict=True))


def _in_order(picture: Picture, group: str) -> list[str]:
    names = [name for name, box in picture.boxes.items() if box.group == group]
    declared = {name: i for i, name in enumerate(names)}
    moves = nx.DiGraph()
    moves.add_nodes_from(names)
    moves.add_edges_from(
        (source, target)
        for source, target, kind, *_ in picture.arrows
        if kind in ("transition", "parting") and source in declared and target in declared
    )
    # Stages that lead to each other stay in the order declared.
    blocks = nx.condensation(moves)
    members = {b: sorted(blocks.nodes[b]["members"], key=declared.__getitem__) for b in blocks}
    order = nx.lexicographical_topological_sort(blocks, key=lambda b: declared[members[b][0]])
    return [name for block in order for name in members[block]]
