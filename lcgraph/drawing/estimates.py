"""Figures of estimated parameters, and of a fit to counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from lcgraph.drawing.plots import PALETTE, legend, plot_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def parameter_figure(table: pd.DataFrame) -> Figure:
    """Draw each estimate, with two standard errors to either side."""
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(6, 1.2 + 0.28 * len(table)), layout="constrained")
    ax.errorbar(table.estimate, range(len(table)), xerr=2 * table.standard_error, fmt="o")
    ax.set_yticks(range(len(table)), [plot_label(name, False) for name in table.index])
    ax.set(xlabel="estimate ± 2 standard errors", ylim=(len(table) - 0.5, -0.5))
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def fit_figure(residuals: pd.DataFrame) -> Figure:
    """Draw the counts as points and their predictions as lines, beside the residuals."""
    from matplotlib import pyplot

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    colours = list(PALETTE.values())
    for k, (name, rows) in enumerate(residuals.reset_index().groupby("count", sort=False)):
        style = {"color": colours[k % len(colours)], "ms": 4}
        for _, own in rows.groupby("replicate"):
            left.plot(own.time, own.predicted, lw=1, **style)
        left.plot(rows.time, rows.observed, "o", **style)
        right.plot(rows.time, rows.residual, "o", label=plot_label(str(name), False), **style)
    right.axhline(0, color="0.6", lw=0.8)
    left.set(xlabel="time", ylabel="counted (points) and predicted (lines)")
    right.set(xlabel="time", ylabel="residual")
    for ax in left, right:
        ax.spines[["top", "right"]].set_visible(False)
    legend(right)
    return figure
