"""Fan charts and curves of risk, for one simulation or several."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from lcgraph.drawing.plots import PALETTE, axes, plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The quantiles of a fan chart.
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
_COLOURS, _DASHES = list(PALETTE.values()), ("-", "--", "-.", ":")


def _line(ax: Axes, k: int, values: pd.Series, label: str) -> str:
    colour = _COLOURS[k % len(_COLOURS)]
    ax.plot(values.index, values, _DASHES[k % 4], color=colour, label=plot_label(label, False))
    return colour


def _finished(ax: Axes, label: str) -> Axes:
    ax.set(xlabel="time", ylabel=label)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def fan_chart(fans: Mapping[str, pd.DataFrame], label: str, ax: Axes | None) -> Axes:
    """Draw the median of each table of `FAN`. One has both its bands, and several the inner."""
    ax, is_single = axes(ax), len(fans) == 1
    for k, (name, fan) in enumerate(fans.items()):
        colour = _line(ax, k, fan[0.5], name or "median")
        for low, high, alpha in [(0.25, 0.75, 0.2), *[(0.05, 0.95, 0.12)] * is_single]:
            words = f"{high - low:.0%} of runs" if is_single else None
            ax.fill_between(
                fan.index, fan[low], fan[high], color=colour, alpha=alpha, lw=0, label=words
            )
    ax.legend(framealpha=0.9, edgecolor="none", title=None if is_single else "median and quartiles")
    return _finished(ax, label)


def risk_curves(
    risks: Mapping[str, pd.DataFrame], definition: str | float, ax: Axes | None
) -> Axes:
    """Draw each table of `Runs.extinction`."""
    ax = axes(ax)
    for k, (name, risk) in enumerate(risks.items()):
        colour = _line(ax, k, risk.probability, name)
        ax.fill_between(risk.index, risk.low, risk.high, color=colour, alpha=0.2, lw=0)
    if any(risks):
        ax.legend(frameon=False)
    ax.set_ylim(0, None)
    words = {"nobody": "nobody is left", "sex_lost": "a sex is lost"}
    event = (
        words[definition] if isinstance(definition, str) else f"{definition:g} or fewer are left"
    )
    return _finished(ax, f"probability that {event}")
