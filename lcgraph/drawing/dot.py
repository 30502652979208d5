"""Write a picture in the DOT language, with every position fixed, and render it.

Nodes are numbered and users' text goes only into escaped HTML labels, so no name can be read as
DOT.
"""

import threading
from collections.abc import Iterable, Mapping, Sequence

import graphviz
import numpy as np

from lcgraph.drawing.labels import KINDS, Labeller, is_key, on_white
from lcgraph.drawing.picture import Box, Picture
from lcgraph.drawing.routes import ARROWHEAD, route_arrows, sample
from lcgraph.drawing.rows import ROW, Shape, place_boxes
from lcgraph.numerics.evaluation.kernel import Array

_TEXT = {"fontname": "Helvetica,Arial,sans-serif", "fontsize": "11"}
_PLAIN = {"shape": "plain", "style": ""}
#: The heading, background and border of each group of boxes.
_GROUPS = {
    "male": ("Males", "#EAF3FA", "#9DBFD9"),
    "union": ("Unions", "#F4F4F4", "#BBBBBB"),
    "female": ("Females", "#FDF3E3", "#E3C48E"),
}

_lock = threading.Lock()  # Graphviz keeps global state


def render(source: str, kind: str, dpi: float = 72) -> bytes:
    """Render DOT with the Graphviz that pygraphviz carries."""
    import pygraphviz

    with _lock:
        graph = pygraphviz.AGraph(string=source)
        if kind == "png":
            graph.graph_attr["dpi"] = str(dpi)
        return bytes(graph.draw(format=kind, prog="nop2"))


def _measure(nodes: Sequence[Mapping[str, str]]) -> list[Array]:
    """Ask Graphviz for the size of each node, in points; no label takes no room."""
    dot = graphviz.Digraph(node_attr=_TEXT | {"pos": "0,0"})
    for i, node in enumerate(nodes):
        dot.node(f"n{i}", **node)
    lines = (line.split() for line in render(dot.source, "plain").decode().splitlines())
    sizes = {line[1]: 72 * np.array(line[4:6], dtype=float) for line in lines if line[0] == "node"}
    return [sizes[f"n{i}"] * bool(node["label"]) for i, node in enumerate(nodes)]


def write_dot(picture: Picture, labeller: Labeller, legend: bool) -> str:
    """Lay out a picture and return its source."""
    nodes = {name: _node(box, labeller.box(box)) for name, box in picture.boxes.items()}
    sizes = dict(zip(nodes, _measure(list(nodes.values())), strict=True))
    keyed: set[int] = set()
    for _ in range(6):  # labels that find no room give way to the numbers of notes
        texts = [labeller.arrow(arrow, i in keyed) for i, arrow in enumerate(picture.arrows)]
        labels = [_html(on_white(text) if is_key(text) else text) for text in texts]
        label_sizes = _measure([_PLAIN | {"label": label} for label in labels])
        shapes = place_boxes(picture, sizes, label_sizes)
        frames = _frames(picture, shapes)
        headings = [heading for _, heading in frames.values()]
        routes = route_arrows(picture, shapes, headings, label_sizes, list(map(is_key, texts)))
        crowded = {i for i, route in enumerate(routes) if route.is_crowded}
        if crowded <= keyed:
            break
        keyed |= crowded

    extent = _corners([*shapes.values(), *(frame for frame, _ in frames.values())])
    extent += _corners(
        Shape(r.label, size / 2) for r, size in zip(routes, label_sizes, strict=True)
    )
    extent += [point for route in routes for point in (*sample(route.controls), route.tip)]
    low, high = _bounds(extent)
    captions = []
    for name, words in labeller.captions(picture, legend).items():
        caption = _PLAIN | {"label": _html(words)}
        (size,) = _measure([caption])
        under = np.array([(low[0] + high[0]) / 2, low[1] - 8 - size[1] / 2])
        low, high = _bounds([low, high, *_corners([Shape(under, size / 2)])])
        captions.append((name, under, caption))

    def at(*points: Array, between: str = " ") -> str:
        return between.join(f"{x:.1f},{y:.1f}" for x, y in np.array(points) - low)

    dot = graphviz.Digraph(
        "life_cycle",
        graph_attr=_TEXT | {"layout": "nop2", "bb": at(low, high, between=","), "pad": "0.12"},
        node_attr=_TEXT,
        edge_attr=_TEXT | {"arrowsize": "0.7"},
    )
    ids = {name: f"n{i}" for i, name in enumerate(nodes)}
    for group in ROW:
        part = graphviz.Digraph(f"cluster_{group}" if group in frames else group)
        if group in frames:
            (title, fill, border), (frame, heading) = _GROUPS[group], frames[group]
            part.attr(label=title, lp=at(heading.centre), fontsize="12", fontcolor="#444444")
            part.attr(bb=at(*_corners([frame]), between=","), style="rounded,filled")
            part.attr(fillcolor=fill, color=border)
        for name, box in picture.boxes.items():
            if box.group == group:
                part.node(ids[name], pos=at(shapes[name].centre), **nodes[name])
        dot.subgraph(part)
    for i, (arrow, label, route) in enumerate(zip(picture.arrows, labels, routes, strict=True)):
        head = f"out{i}" if arrow.target is None else ids[arrow.target]
        if arrow.target is None:
            dot.node(head, "", pos=at(route.tip), shape="point", style="invis", width="0.01")
        text = {"label": label, "lp": at(route.label)} if label else {}
        tail, tip, controls = ids[arrow.source], route.tip, route.controls
        if arrow.kind == "immigration":  # it is routed as a harvest is, and points the other way
            way = (tip - controls[0]) / np.linalg.norm(tip - controls[0])
            controls, tip = np.linspace(tip, controls[0] + ARROWHEAD * way, 4), controls[0]
            tail, head = head, tail
        path = f"e,{at(tip)} {at(*controls)}"
        dot.edge(tail, head, pos=path, **text, **_line(arrow.kind, arrow.weight))
    for name, under, caption in captions:
        dot.node(name, pos=at(under), **caption)
    return str(dot.source)


def _html(text: str) -> str:
    return f"<{text}>" if text else ""


def _node(box: Box, label: str) -> dict[str, str]:
    common = {"label": _html(label), "fontsize": "15"}
    if box.is_gap:
        return common | {"shape": "plaintext", "margin": "0.08,0.05"}
    if box.is_junction:
        look = {"shape": "box", "style": "filled,dotted", "margin": "0.05,0.02", "fontsize": "12"}
    elif box.group == "union":
        look = {"shape": "box", "style": "rounded,filled", "margin": "0.08,0.04"}
    else:
        look = {"shape": "ellipse", "style": "filled", "margin": "0.02,0.01", "width": "0.7"}
    return common | look | {"fillcolor": "white", "height": "0.55"}


def _line(kind: str, weight: float | None) -> dict[str, str]:
    _, colour, line = KINDS[kind]
    style = {"color": colour, "fontcolor": colour, "style": line, "penwidth": "1.3"}
    if line == "double":
        style |= {"color": f"{colour}:invis:{colour}", "style": "solid", "penwidth": "0.9"}
    elif line in ("tapered", "bold"):
        style["penwidth"] = "2.4"
    if weight is not None:
        style["penwidth"] = f"{(0.4 + 4.6 * weight) / (2 if line == 'double' else 1):.2f}"
    return style


def _corners(shapes: Iterable[Shape]) -> list[Array]:
    return [shape.centre + side * shape.half for shape in shapes for side in (-1, 1)]


def _bounds(points: Sequence[Array]) -> tuple[Array, Array]:
    stacked = np.array(points or [np.zeros(2)])
    return stacked.min(axis=0), stacked.max(axis=0)


def _frames(picture: Picture, shapes: Mapping[str, Shape]) -> dict[str, tuple[Shape, Shape]]:
    """Frame each group, and place its heading where few arrows pass."""
    frames = {}
    for group, (title, *_) in _GROUPS.items():
        boxes = (box for box in picture.boxes.values() if not box.is_junction)
        members = [shapes[box.name] for box in boxes if box.group == group]
        if not members:
            continue
        low, high = _bounds(_corners(members))
        low, high, half = low - 9, high + 9, np.array([3.6 * len(title), 7])
        if group == "union":
            high[0] += 2 * half[0] + 4
            centre = np.array([high[0] - half[0] - 6, 0])
        else:
            low[0] -= 52
            middle, outer = (low[1] + high[1]) / 2, (high[1] - low[1]) / 2 - 13
            centre = np.array([low[0] + half[0] + 7, middle + ROW[group] * outer])
        frames[group] = Shape((low + high) / 2, (high - low) / 2), Shape(centre, half)
    return frames
