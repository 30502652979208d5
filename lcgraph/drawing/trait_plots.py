"""Plots of trait space, from plain labelled arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.drawing.plots import PALETTE, axes, legend, plot_label
from lcgraph.numerics.evaluation.kernel import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INVADES, _NO_RESIDENT = "#A9D3EE", "#D9D9D9"
#: The marker of each class of singular strategy, and whether it is filled.
_MARKERS = {
    "ESS": ("o", True),
    "weak ESS": ("s", True),
    "branching point": ("D", True),
    "repeller": ("o", False),
}


class Mark(NamedTuple):
    """A singular strategy: a row for each of its points."""

    points: Array
    classification: str
    kind: str


def _mark(ax: Axes, marks: Sequence[Mark]) -> None:
    colour, named = PALETTE["vermilion"], set()
    for points, classification, kind in marks:
        label = f"{kind}, {classification}" if len(points) > 1 else classification
        common = {
            "color": colour,
            "label": None if label in named else label,
            "zorder": 5,
            "clip_on": False,
        }
        named.add(label)
        marker, filled = _MARKERS[classification]
        if kind == "neutral line":
            style = {"linewidth": 3, "linestyle": "-" if filled else "--"}
        else:
            style = {
                "linestyle": "",
                "marker": marker,
                "markersize": 8,
                "mfc": colour if filled else "white",
            }
        ax.plot(points[:, 0], points[:, -1], **common, **style)  # type: ignore[arg-type]


def _key(ax: Axes, colour: str, label: str) -> None:
    ax.fill([], [], facecolor=colour, edgecolor="#777777", linewidth=0.5, label=label)


def _shade(ax: Axes, x: Array, y: Array, missing: np.ndarray) -> None:
    from matplotlib.colors import ListedColormap

    if missing.any():
        ax.pcolormesh(
            x,
            y,
            np.where(missing, 1, np.nan),
            cmap=ListedColormap([_NO_RESIDENT]),
            zorder=0.5,
            rasterized=True,
        )
        _key(ax, _NO_RESIDENT, "no resident")


def _finish(ax: Axes, x: Array, y: Array, x_label: str, y_label: str) -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label, xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    ax.set_box_aspect(1)
    legend(ax)
    return ax


def invasibility_plot(
    fitness: pd.DataFrame, trait: str, marks: Sequence[Mark], ax: Axes | None
) -> Axes:
    """Shade the mutants (rows) that invade each resident (columns)."""
    ax, values = axes(ax), fitness.columns.to_numpy()
    table = fitness.to_numpy()
    # Dividing by the distance from the diagonal takes out the zero that is always there.
    gaps = values[:, None] - values
    slopes = (
        pd.DataFrame(table / np.where(gaps, gaps, np.nan))
        .interpolate(limit=1, limit_direction="both")
        .to_numpy()
    )
    slopes = np.where(np.isnan(table), np.nan, slopes)
    largest = np.abs(slopes[np.isfinite(slopes)]).max(initial=0)
    if largest * np.ptp(values) > 1e-12:
        low, high = values[0], values[-1]
        for sign, corner in (1, (low, high)), (-1, (high, low)):
            half = ax.fill([low, high, corner[0]], [low, high, corner[1]], visible=False)[0]
            area = ax.contourf(
                values, values, sign * slopes, [1e-10 * largest, 2 * largest], colors=[_INVADES]
            )
            area.set_clip_path(half)
        if np.nanmin(slopes) < 0 < np.nanmax(slopes):
            ax.contour(values, values, slopes, [0], colors="black", linewidths=0.8)
    ax.plot(values, values, color="black", linewidth=0.8)
    _key(ax, _INVADES, "mutant invades")
    _key(ax, "white", "mutant does not")
    _shade(ax, values, values, np.isnan(table))
    _mark(ax, marks)
    return _finish(
        ax, values, values, f"resident {plot_label(trait)}", f"mutant {plot_label(trait)}"
    )


def field_plot(
    gradient: pd.DataFrame, paths: Sequence[Array], marks: Sequence[Mark], ax: Axes | None
) -> Axes:
    """Draw the direction of a gradient over a grid of two traits, with paths through it."""
    ax, (first, second) = axes(ax), gradient.columns
    across, up = (gradient[name].unstack(0) for name in (first, second))
    x, y = across.columns.to_numpy(), across.index.to_numpy()
    arrows = np.array([across * np.ptp(x), up * np.ptp(y)])
    length = np.hypot(*arrows)
    arrows /= np.where(length > 1e-9 * np.nanmax(length, initial=0), length, np.nan)
    every = 1 + len(x) // 26
    ax.quiver(
        x[::every],
        y[::every],
        *arrows[:, ::every, ::every],
        color="#666666",
        pivot="middle",
        scale=1.4 * len(x) / every,
        width=0.004,
    )
    ax.plot(
        [],
        [],
        linestyle="",
        marker=r"$\rightarrow$",
        markersize=12,
        color="#666666",
        label="selection",
    )
    _shade(ax, x, y, np.isnan(length))
    for i, path in enumerate(paths):
        ax.plot(
            *path.T,
            color=PALETTE["blue"],
            marker="o",
            markersize=4,
            markevery=[0],
            label=None if i else "trajectory",
        )
    _mark(ax, marks)
    return _finish(ax, x, y, plot_label(first), plot_label(second))
