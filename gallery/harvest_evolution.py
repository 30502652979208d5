"""The sex ratio at birth evolves under harvest (Shyu 2015, Fig. 6-1)."""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg


def singular(model):
    invasion = lg.Invasion(model, {"s1": (0.2, 0.8)}, "phenotype")
    (strategy,) = invasion.singular_strategies(resolution=3)
    return strategy.traits["s1"]


grid = {"h": [1, 2, 3, 5, 7, 10], "d": np.linspace(0, 2, 6)}
natural = lg.sweep(lg.catalog.harems, grid, singular).singular
hunted = lg.sweep(lg.catalog.harems, {**grid, "E": 1, "s_h": [0.5, 0, 1]}, singular).singular

figure, axes = plt.subplots(1, 4, figsize=(14, 3.2), layout="constrained")
panels = {"No harvest": (natural, "singular share of sons $s^*$")}
for s_h, whom in (0.5, "both sexes"), (0, "females"), (1, "males"):
    panels[f"Harvest of {whom}"] = hunted.sel(s_h=s_h) - natural, "change in $s^*$"
for ax, (title, (values, label)) in zip(axes, panels.items(), strict=True):
    values.plot.contourf(x="d", ax=ax, levels=11, center=False, cbar_kwargs={"label": label})
    ax.set(xlabel="divorce rate $d$", ylabel="harem size $h$", title=title)
figure.savefig("harvest_evolution.png", dpi=100)
