"""Make a large picture readable: cut the middle out of long chains, or merge boxes."""

import re
from collections import defaultdict

import networkx as nx

from lcgraph.drawing.picture import Arrow, Box, Picture

#: A chain of more boxes than this is abbreviated.
LONGEST = 5
#: A picture with more boxes or arrows than this is condensed.
READABLE_BOXES, READABLE_ARROWS = 24, 100
_ALONG = ("transition", "parting")


def abbreviated(picture: Picture) -> Picture:
    """Shorten the chains. If that is not enough, merge numbered boxes, or else runs of boxes."""
    if _is_readable(shortened := _shortened(picture)):
        return shortened
    merged = _merged(picture, {name: re.sub("[0-9]+", "#", name) for name in picture.boxes})
    if _is_readable(merged) and len(merged.boxes) > 1:
        return merged
    runs: dict[str, str] = {}
    for group in {box.group for box in picture.boxes.values()}:
        names = [name for name, box in picture.boxes.items() if box.group == group]
        step = -(-len(names) // (2 if group == "union" else 4))
        for run in (names[i : i + step] for i in range(0, len(names), step)):
            runs |= dict.fromkeys(run, f"{run[0]} … {run[-1]}")
    return _merged(picture, runs)


def _is_readable(picture: Picture) -> bool:
    return len(picture.boxes) <= READABLE_BOXES and len(picture.arrows) <= READABLE_ARROWS


def _merged(picture: Picture, names: dict[str, str]) -> Picture:
    """Merge the boxes of a group that get the same name. Only the rates they share are kept."""
    members = defaultdict(list)
    for box in picture.boxes.values():
        members[box.group, names[box.name]].append(box)
    boxes: dict[str, Box] = {}
    merged: dict[str, str] = {}
    for (group, name), some in members.items():
        name = some[0].name if len(some) == 1 else name
        while name in boxes:
            name += "′"
        shared = [note for note in some[0].notes if all(note in box.notes for box in some)]
        count = [(f"{len(some):,} {'unions' if group == 'union' else 'stages'}", None)]
        boxes[name] = some[0]._replace(name=name, notes=(*count * (len(some) > 1), *shared))
        merged |= {box.name: name for box in some}
    alike = defaultdict(list)
    for arrow in picture.arrows:
        alike[merged[arrow.source], arrow.target and merged[arrow.target], arrow.kind].append(arrow)
    arrows = []
    for ends, each in alike.items():
        is_shared = len({arrow.rate for arrow in each}) == 1
        weight = None if each[0].weight is None else min(sum(a.weight or 0 for a in each), 1)
        keeps_rate = is_shared and (weight is None or len(each) == 1)
        words, season = each[0][5:] if len({arrow[5:] for arrow in each}) == 1 else ("", "")
        arrows.append(Arrow(*ends, each[0].rate if keeps_rate else None, weight, words, season))
    return Picture(boxes, arrows)


def _shortened(picture: Picture) -> Picture:
    """Shorten the chains that a compiler made, and then those that were declared."""
    families = defaultdict(list)
    for box in picture.boxes.values():
        families[box.family or box.name].append(box.name)
    picture = _with_gaps(picture, [f[2:-1] for f in families.values() if len(f) > LONGEST])
    return _with_gaps(picture, [run[1:-1] for run in _runs(picture) if len(run) >= LONGEST])


def _runs(picture: Picture) -> list[list[str]]:
    """Find the rows of boxes that each have one way in, one way on, and like arrows otherwise."""
    steps = nx.DiGraph()
    steps.add_nodes_from(picture.boxes)
    others = defaultdict(set)
    for source, target, kind, *_ in picture.arrows:
        if target is None or target == source:
            others[source].add((kind, "", "loop"))
        elif kind in _ALONG and picture.boxes[source].group == picture.boxes[target].group:
            steps.add_edge(source, target)
        else:
            others[source].add((kind, target, "out"))
            others[target].add((kind, source, "in"))
    plain = {
        name
        for name, box in picture.boxes.items()
        if steps.in_degree(name) == steps.out_degree(name) == 1 and not box.is_gap
    }
    links = nx.DiGraph((a, b) for a, b in steps.edges if {a, b} <= plain and others[a] == others[b])
    firsts = [name for name in links if links.in_degree(name) == 0]
    return [list(nx.dfs_preorder_nodes(links, first)) for first in firsts]


def _with_gaps(picture: Picture, hidden: list[list[str]]) -> Picture:
    # A gap takes the name of the first box that it hides, so it clashes with no other.
    gap_of = {name: names[0] for names in hidden for name in names}
    boxes = {name: box for name, box in picture.boxes.items() if gap_of.get(name, name) == name}
    for names in hidden:
        note = ((f"{len(names):,} more", None),)
        boxes[names[0]] = Box(names[0], boxes[names[0]].group, note, is_gap=True)
    arrows, through_gaps = [], {}
    for arrow in picture.arrows:
        if arrow.source not in gap_of and arrow.target not in gap_of:
            arrows.append(arrow)
        elif arrow.target is not None:
            source, target = (gap_of.get(end, end) for end in (arrow.source, arrow.target))
            along = arrow.kind in _ALONG and boxes[source].group == boxes[target].group
            if source != target and (along or arrow.target in gap_of):
                through_gaps[Arrow(source, target, arrow.kind, None)] = True
    return Picture(boxes, [*arrows, *through_gaps])
