"""Bar charts and heat maps of labelled tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lcgraph.drawing.plots import PALETTE, axes, plot_label
from lcgraph.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BARS = 30
_MOST_TICKS = 50


def chart(
    table: pd.Series | pd.DataFrame, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a Series as bars, or a DataFrame as a heat map, and return the axes.

    Of more than 30 bars the largest are drawn. Cells that are NaN stay blank.

    Parameters
    ----------
    label
        What the numbers are; by default the name of a Series.

    Examples
    --------
    >>> import lcgraph as lg
    >>> elasticities = lg.Sensitivity(lg.compile(lg.catalog.monogamy())).elasticity()
    >>> chart(elasticities).get_xlabel()
    'elasticity'
    """
    if not isinstance(table, pd.Series | pd.DataFrame) or table.empty:
        raise InputError("chart() needs a pandas Series or DataFrame that is not empty.")
    try:
        table = table.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"chart() draws only numbers: {error}.") from None
    if isinstance(table, pd.Series):
        return _bars(table, plot_label(label or str(table.name or "value"), False), axes(ax))
    return _heat_map(table, plot_label(label or "value", False), axes(ax, (6.8, 5.4)))


def _ticks(index: pd.Index) -> list[str]:
    if not isinstance(index, pd.MultiIndex):
        return [plot_label(str(name)) for name in index]
    if list(index.names) == ["to", "from"]:
        return [f"{plot_label(source)} → {plot_label(to)}" for to, source in index]
    if list(index.names) == ["from", "to", "kind"]:
        return [f"{plot_label(source)} → {plot_label(to)}, {kind}" for source, to, kind in index]
    return [", ".join(plot_label(str(part)) for part in name) for name in index]


def _title(index: pd.Index) -> str:
    if index.nlevels > 1 and "from" in index.names:
        return "entry"
    return plot_label(", ".join(str(name) for name in index.names if name), False)


def _bars(values: pd.Series, label: str, ax: Axes) -> Axes:
    title = _title(values.index)
    if len(values) > MOST_BARS:
        title = f"{title} (the {MOST_BARS} largest of {len(values):,})"
        values = values.iloc[np.sort(np.argsort(-values.abs().fillna(0).to_numpy())[:MOST_BARS])]
    colours = np.where(values < 0, PALETTE["vermilion"], PALETTE["blue"])
    ax.barh(range(len(values)), values, color=colours)
    ax.set_yticks(range(len(values)), _ticks(values.index), fontsize=10 if len(values) <= 18 else 7)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlabel=label, ylabel=title, ylim=(len(values) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _heat_map(table: pd.DataFrame, label: str, ax: Axes) -> Axes:
    from matplotlib.colors import Normalize, SymLogNorm

    values = table.to_numpy(dtype=float)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    largest = sizes.max() if sizes.size else 1.0
    lowest = -largest if (values < -1e-12 * largest).any() else 0.0
    # A few vast entries would leave all the others white.
    is_skewed = sizes.size and np.quantile(sizes, 0.9) < largest / 20
    norm = (
        SymLogNorm(10 ** np.floor(np.log10(largest) - 3), vmin=lowest, vmax=largest)
        if is_skewed
        else Normalize(lowest, largest)
    )
    image = ax.imshow(values, cmap="RdBu" if lowest else "Blues", norm=norm, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=label)
    for axis, index in (ax.xaxis, table.columns), (ax.yaxis, table.index):
        every = 1 + (len(index) - 1) // _MOST_TICKS
        ticks = _ticks(index[::every])
        is_long = axis is ax.xaxis and (
            len(index) > 12 or max(len(str(name)) for name in index) > 5
        )
        axis.set_ticks(
            range(0, len(index), every),
            ticks,
            fontsize=9 if len(ticks) <= 20 else 5.5,
            rotation=90 * is_long,
        )
        axis.set_label_text(_title(index))
    if max(values.shape) <= 10:
        for (row, column), value in np.ndenumerate(values):
            if np.isfinite(value):
                is_dark = abs(float(norm(value)) - float(norm(0))) > (0.3 if lowest else 0.6)
                text = f"{value:.0f}" if abs(value) >= 100 else f"{value:.2g}"
                ax.text(
                    column,
                    row,
                    text,
                    ha="center",
                    va="center",
                    fontsize=7,
                    color="white" if is_dark else "black",
                )
    return ax
