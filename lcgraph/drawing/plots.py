"""Plots of plain labelled arrays."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcgraph.errors import InputError
from lcgraph.expressions.symbols import as_symbol, latex_name, printable
from lcgraph.expressions.tree import Expression
from lcgraph.numerics.evaluation.kernel import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Colours that stay distinct under the common forms of colour blindness.
PALETTE = {
    "blue": "#0072B2",
    "vermilion": "#D55E00",
    "green": "#009E73",
    "purple": "#AA4499",
    "orange": "#E69F00",
    "sky": "#56B4E9",
    "black": "#000000",
}
_DASHES = ("-", "--", "-.", ":")


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4)) -> Axes:
    """Return the given axes, or new ones."""
    if ax is not None:
        if not hasattr(ax, "set_xlabel"):
            raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plot_label(name: str, as_symbols: bool = True) -> str:
    """Write a name for Matplotlib: a symbol as mathematics, anything else as plain text."""
    if as_symbols and as_symbol(name):
        return f"${latex_name(name)}$"
    # Matplotlib reads text between dollars as mathematics, and hides a label that starts with _.
    return "\u200b" * name.startswith("_") + printable(name).replace("$", r"\$")


def expression_label(quantity: Expression) -> str:
    """Write an expression for Matplotlib: as mathematics if all its names are symbols."""
    if quantity.op == "count":
        return plot_label(quantity.value)
    if quantity.op == "total" and not quantity.value:
        return "individuals"
    written = quantity.latex().replace(r"\frac", r"\dfrac")
    # Matplotlib's own mathematics cannot set escaped text.
    is_plain = re.fullmatch(r"([^\\]|\\(?!text)|\\text\{[A-Za-z0-9 -]*\})*", written)
    return f"${written}$" if is_plain else plot_label(str(quantity))


def scatter(
    x: Array, y: Array, x_label: str, y_label: str, ax: Axes | None, *, joined: bool = False
) -> Axes:
    """Draw points, smaller the more there are, or a line through them."""
    ax = axes(ax)
    size = float(np.clip(60 / np.sqrt(len(x)), 0.8, 6))
    if joined and len(x) > 1:
        ax.plot(x, y, color=PALETTE["blue"])
    else:
        ax.plot(x, y, "o", ms=size, mew=0, color=PALETTE["blue"], rasterized=len(x) > 5000)
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def branch_plot(
    lines: list[tuple[Array, bool]], folds: Array, x_label: str, y_label: str, ax: Axes | None
) -> Axes:
    """Draw lines of points (x, y), solid if they are stable, and mark some folds."""
    ax = axes(ax)
    styles = {True: ("stable", "blue", "-", 2.0), False: ("not stable", "vermilion", "--", 1.3)}
    for kind, (label, colour, dashes, width) in styles.items():
        for k, points in enumerate(points for points, is_stable in lines if is_stable == kind):
            name = None if k else label
            ax.plot(*points.T, dashes, color=PALETTE[colour], lw=width, label=name, zorder=2 + kind)
    if len(folds):
        ax.plot(*folds.T, "o", color="black", mfc="white", ms=6, label="fold", zorder=4)
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    if lines:
        legend(ax)
    return ax


def distribution(table: pd.DataFrame, quantity: str, ax: Axes | None) -> Axes:
    """Draw numbers by level (row) and sex (column); males and females make a pyramid."""
    ax, levels = axes(ax), table.index.tolist()
    is_numeric = not any(isinstance(level, str) for level in levels)
    places = np.array(levels, dtype=float) if is_numeric else np.arange(len(levels))
    width = 0.9 * (np.diff(np.sort(places)).min() if len(places) > 1 else 1)
    is_pyramid = bool(table["male"].any() and table["female"].any())
    along, across = (ax.yaxis, ax.xaxis) if is_pyramid else (ax.xaxis, ax.yaxis)
    if is_pyramid:
        ax.barh(places, -table["male"], width, color=PALETTE["blue"], label="males")
        ax.barh(places, table["female"], width, color=PALETTE["orange"], label="females")
        if "no sex" in table:
            both = table["no sex"]
            ax.barh(places, both, width, left=table["female"], color="grey", label="no sex")
        across.set_major_formatter(lambda value, _: f"{abs(value):g}")
        legend(ax)
    else:
        ax.bar(places, table.sum(axis=1), width, color=PALETTE["blue"])
    if not is_numeric:
        along.set_ticks(places, [plot_label(str(level)) for level in levels])
    elif all(isinstance(level, int) for level in levels):
        along.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    along.set_label_text(plot_label(str(table.index.name), False))
    across.set_label_text(quantity)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line_style(i: int) -> dict[str, str]:
    """Give the i-th line a colour and dashes, so that lines which coincide both show."""
    return {"color": list(PALETTE.values())[i % len(PALETTE)], "linestyle": _DASHES[i % 4]}


def legend(ax: Axes) -> None:
    """Put the legend beside the axes, where it hides nothing."""
    entries = len(ax.get_legend_handles_labels()[0])
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + (entries - 1) // 15)


def time_series(
    shares: pd.DataFrame,
    log_scale: Array,
    quantity: str,
    log: bool,
    ax: Axes | None,
    *,
    as_symbols: bool = True,
) -> Axes:
    """Draw each column × exp(log_scale) against the index, even beyond the range of floats."""
    ax = axes(ax)
    beyond = log and np.abs(log_scale[np.isfinite(log_scale)]).max(initial=0) > 300
    for i, (name, column) in enumerate(shares.items()):
        if beyond:
            values = np.log10(column.where(column > 0)) + log_scale / np.log(10)
        else:
            values = column * np.exp(log_scale)
        ax.plot(shares.index, values, label=plot_label(name, as_symbols), **line_style(i))  # type: ignore[arg-type]
    if log and not beyond:
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel="time", ylabel=rf"$\log_{{10}}$ {quantity}" if beyond else quantity)
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax)
    return ax
