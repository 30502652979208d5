"""Several simulations side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lcgraph.analysis.simulation.runs import YIELD, Runs
from lcgraph.drawing.risk import FAN, fan_chart, risk_curves
from lcgraph.errors import InputError, UndefinedError
from lcgraph.expressions.parsing import Rate
from lcgraph.graph.options import items_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Scenarios:
    """Compare the `Runs` of some plans or models, under one definition of extinction.

    Parameters
    ----------
    runs
        ``{name: runs}``. All must end at the same time.
    """

    def __init__(self, runs: Mapping[Any, Runs], definition: str | float) -> None:
        self._runs, self._definition = dict(items_of("the scenarios", runs)), definition
        if not self._runs or not all(isinstance(each, Runs) for each in self._runs.values()):
            raise InputError("give a mapping of names to the results of Simulation.run().")
        if len({each.times[-1] for each in self._runs.values()}) > 1:
            raise InputError("the scenarios end at different times, so their risks do not compare.")
        self._risks = {name: each.extinction(definition) for name, each in self._runs.items()}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each: the risk by the end with its limits, and sizes, and the total yield.

        ``median_time`` is the first time recorded by which half are extinct. The sizes and the
        yield are over all replicates.
        """
        rows = {}
        for name, runs in self._runs.items():
            risk = self._risks[name]
            rows[name] = row = dict(risk.iloc[-1])
            row["median_time"] = risk.index[risk.probability >= 0.5].min()
            row["mean_size"] = runs.moments()["mean"].iloc[-1]
            row["median_size"] = runs.quantiles(levels=[0.5]).iloc[-1].item()
            row["mean_least_size"] = runs.least_size.mean()
            try:
                row["mean_yield"] = runs.moments(YIELD)["mean"].sum()
            except UndefinedError:
                row["mean_yield"] = np.nan
        table = pd.DataFrame.from_dict(rows, "index").astype(float).rename_axis("scenario")
        return table.drop(columns="mean_yield") if table.mean_yield.isna().all() else table

    def plot(self, quantity: Rate = "total()") -> Figure:
        """Draw the risks beside the fan charts of a quantity, and return the figure."""
        from matplotlib import pyplot

        figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
        risk_curves({str(name): risk for name, risk in self._risks.items()}, self._definition, left)
        fans = {str(name): runs.quantiles(quantity, FAN) for name, runs in self._runs.items()}
        fan_chart(fans, next(iter(self._runs.values()))._label(quantity), right)
        return figure

    def __repr__(self) -> str:
        return str(self.table.to_string(float_format="{:.4g}".format))
