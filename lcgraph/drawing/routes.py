"""Route the arrows of a picture and place their labels.

Graphviz's own layouts cannot keep three rows in order. So each arrow here tries a few curves, and
each label a few places, and takes the one that covers least of what is already drawn.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lcgraph.drawing.picture import Arrow, Picture
from lcgraph.drawing.rows import ROW, Shape
from lcgraph.numerics.evaluation.kernel import Array, Indices

ARROWHEAD = 8.0
_CELL = 2.0
_SOLID = 60.0  # the cost of covering a box or a label, against 1 for a line


class Route(NamedTuple):
    """A cubic Bézier curve, the tip of its arrowhead and the centre of its label."""

    controls: Array
    tip: Array
    label: Array
    #: Whether the label found no clear place.
    is_crowded: bool


class _Canvas:
    """A coarse image of the ink laid down so far."""

    def __init__(self, shapes: Iterable[Shape]) -> None:
        centres = np.array([shape.centre for shape in shapes])
        self._origin = centres.min(axis=0) - 320
        self._ink = np.zeros(((centres.max(axis=0) + 320 - self._origin) / _CELL).astype(int))

    def _cells(self, points: Array) -> Indices:
        cells = ((points - self._origin) / _CELL).astype(np.intp)
        return np.asarray(np.clip(cells, 0, np.array(self._ink.shape) - 1))

    def _area(self, centre: Array, half: Array) -> Array:
        (left, bottom), (right, top) = self._cells(np.array([centre - half, centre + half]))
        return self._ink[left : right + 1, bottom : top + 1]

    def under_line(self, points: Array) -> float:
        return float(self._ink[tuple(self._cells(points).T)].sum())

    def under_area(self, centre: Array, half: Array) -> float:
        return float(self._area(centre, half).sum())

    def draw_line(self, points: Array, width: int) -> None:
        brush = np.array(list(itertools.product(_CELL * np.arange(-width, width + 1), repeat=2)))
        self._ink[tuple(self._cells((points[:, None] + brush).reshape(-1, 2)).T)] += 1

    def fill(self, centre: Array, half: Array, ink: float) -> None:
        self._area(centre, half)[:] += ink


def route_arrows(
    picture: Picture,
    shapes: Mapping[str, Shape],
    headings: Iterable[Shape],
    label_sizes: Sequence[Array],
    is_key: Sequence[bool],
) -> list[Route]:
    """Return a route for each arrow. A label goes beside its line, and a key on it."""
    if not picture.arrows:
        return []
    # Arrows keep their distance from each other, on the canvas; labels need only miss the lines.
    canvas, lines = _Canvas(shapes.values()), _Canvas(shapes.values())
    for shape in (*shapes.values(), *headings):
        canvas.fill(shape.centre, shape.half + 5, _SOLID)
        lines.fill(shape.centre, shape.half, _SOLID)

    def length(i: int) -> tuple[bool, float]:
        source, target, *_ = picture.arrows[i]
        if target is None or target == source:
            return True, target is None
        return False, float(np.hypot(*(shapes[source].centre - shapes[target].centre)))

    curves: dict[int, tuple[Array, Array]] = {}
    for i in sorted(range(len(picture.arrows)), key=length):
        arrow = picture.arrows[i]
        options = []
        for controls, dislike in _curves(picture, arrow, shapes):
            controls, tip = _trimmed(controls, shapes[arrow.source], shapes.get(arrow.target or ""))
            points = np.vstack([sample(controls), tip])
            away = ~shapes[arrow.source].contains(points, 16)
            away &= ~shapes[arrow.target or arrow.source].contains(points, 16)
            crowding = min(canvas.under_line(controls[3:]) % _SOLID, 8)
            options.append(
                (dislike + canvas.under_line(points[away]) + 2 * crowding, controls, tip)
            )
        _, controls, tip = min(options, key=lambda option: option[0])
        curves[i] = controls, tip
        canvas.draw_line(np.vstack([sample(controls), tip]), 3)
        lines.draw_line(np.vstack([sample(controls), tip]), 0)
        for image in canvas, lines:
            image.fill((controls[3] + tip) / 2, np.full(2, 3.0), 3)

    labels = {}
    for i in sorted(curves, key=lambda i: len(sample(curves[i][0]))):
        half, is_open = label_sizes[i] / 2, picture.arrows[i].target is None
        is_loop = picture.arrows[i].target == picture.arrows[i].source
        on_line = is_key[i] and not is_open and not is_loop  # a key would hide a whole loop
        labels[i] = _place_label(lines, *curves[i], half, on_line, is_open)
    return [Route(*curves[i], *labels[i]) for i in range(len(curves))]


def _curves(
    picture: Picture, arrow: Arrow, shapes: Mapping[str, Shape]
) -> Iterator[tuple[Array, float]]:
    """Yield curves from centre to centre, each with how much less it pleases the eye."""
    start = shapes[arrow.source]
    row = ROW[picture.boxes[arrow.source].group]
    if arrow.target is None or arrow.target == arrow.source:
        for dislike, degrees in enumerate((90, 60, 0, 120, -90, -55, -125, 180)):
            angle = np.radians(degrees) * (row or -1)
            if arrow.target is None:
                reach = _reach(start, angle, 34)
                yield start.centre + np.linspace(0, 1, 4)[:, None] * reach, 2 * dislike
            else:
                arms = [1.5 * _reach(start, angle + side, 24) for side in (0.55, -0.55)]
                yield start.centre + np.array([(0, 0), *arms, (0, 0)]), 2 * dislike
        return
    chord = shapes[arrow.target].centre - start.centre
    span = np.hypot(*chord)
    normal = np.array([-chord[1], chord[0]]) / span
    in_row = chord[1] == 0
    # Within a row, arcs go on the outer side; in the middle row, births go above.
    outward = row or (1 if arrow.kind == "birth" else -1)
    bends = (30, 45, 65, 85, 110, 140, 175, 215) if in_row else (12, 24, 40, 60, 85)
    for bend in (0, *bends, *(-bend for bend in bends)):
        offset = bend * normal
        inset = 0.18 if in_row else 0.3
        controls = np.array([(0, 0), inset * chord + offset, (1 - inset) * chord + offset, chord])
        inward = in_row and offset[1] * outward < 0
        yield start.centre + controls, abs(bend) / 7 + 14 * inward


def _reach(shape: Shape, angle: float, beyond: float) -> Array:
    return np.asarray((shape.half + beyond) * np.array([np.cos(angle), np.sin(angle)]))


def _blossom(controls: Array, *ts: float) -> Array:
    for t in ts:
        controls = (1 - t) * controls[:-1] + t * controls[1:]
    return np.asarray(controls[0])


def _at(controls: Array, t: Array) -> Array:
    u = 1 - t
    return np.asarray(np.column_stack([u**3, 3 * u * u * t, 3 * u * t * t, t**3]) @ controls)


def sample(controls: Array) -> Array:
    """Return points along a curve, close together."""
    length = np.hypot(*np.diff(controls, axis=0).T).sum()
    return _at(controls, np.linspace(0, 1, int(length / _CELL) + 4))


def _trimmed(controls: Array, source: Shape, target: Shape | None) -> tuple[Array, Array]:
    """Cut off what lies inside the two boxes, and leave room for the arrowhead."""
    t = np.linspace(0, 1, 4 * len(sample(controls)))
    points = _at(controls, t)
    first = int(np.argmin(source.contains(points)))
    last = len(t) - 1 - (int(np.argmin(target.contains(points[::-1], 1))) if target else 0)
    clear = np.flatnonzero(np.hypot(*(points[:last] - points[last]).T) >= ARROWHEAD)
    a, b = t[first], t[max(clear.max(initial=0), first + 1)]
    part = [_blossom(controls, *ts) for ts in ((a, a, a), (a, a, b), (a, b, b), (b, b, b))]
    return np.array(part), points[last]


def _place_label(
    canvas: _Canvas, controls: Array, tip: Array, half: Array, on_line: bool, at_tip: bool
) -> tuple[Array, bool]:
    """Return the centre of a label, and whether it covers something."""
    if not half.any():
        return tip, False

    def beside(point: Array, direction: Array) -> Array:
        unit = direction / np.hypot(*direction)
        return np.asarray(point + unit * (np.abs(unit) @ half + 3))

    t = np.linspace(0.22, 0.86, 33)
    points = _at(controls, t)
    normals = (_at(controls, t + 1e-3) - points)[:, ::-1] * (-1, 1)
    onward = (tip - controls[3]) / np.hypot(*(tip - controls[3]))
    corner = np.where(np.abs(onward) > 0.3, np.sign(onward), 0) * (half + 2)
    options = [(-30.0, tip + corner)] * at_tip
    for dislike, point, normal in zip(8 * np.abs(t - 0.55), points, normals, strict=True):
        if on_line:
            options.append((dislike, point))
        else:
            options += [(dislike + 2 * (n[1] < 0), beside(point, n)) for n in (normal, -normal)]

    def cost(option: tuple[float, Array]) -> float:
        dislike, centre = option
        # Ink just around the label counts too: it would leave in doubt whose label this is.
        around = canvas.under_area(centre, half + 6)
        return dislike + 4 * canvas.under_area(centre, half - 1) + 0.5 * around

    _, best = min(options, key=cost)
    own_line = Shape(best, half + 5).contains(np.vstack([sample(controls), tip])).sum()
    is_ambiguous = canvas.under_area(best, half + 3) > 1.5 * own_line + 12
    is_covering = canvas.under_area(best, half - 2) > 2
    # A label no wider than the number of a note gains nothing by giving way to one.
    is_crowded = not (on_line or at_tip) and half[0] > 10 and (is_ambiguous or is_covering)
    canvas.fill(best, half + 1, 5)
    return best, is_crowded
