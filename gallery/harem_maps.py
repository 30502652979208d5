"""Harem size against divorce, without and with harvest (Shyu and Caswell 2018, Figs. 7 and 8)."""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

grid = {"h": range(1, 11), "d": np.linspace(0, 2, 21)}
outputs = {"growth": "growth_rate", "males": "total(m2) / total(m2, f2)"}
natural = lg.sweep(lg.catalog.harems, grid, outputs)
hunted = lg.sweep(lg.catalog.harems, {**grid, "E": 1, "s_h": [0, 0.5, 1]}, outputs)

figure, axes = plt.subplots(2, 4, figsize=(14, 6), layout="constrained")
for row, name, label in zip(axes, outputs, ["λ", "adult share of males"], strict=True):
    panels = {"No harvest": (natural[name], label)}
    for s_h, whom in (0, "females"), (0.5, "both sexes"), (1, "males"):
        panels[f"Harvest of {whom}"] = (
            hunted[name].sel(s_h=s_h) - natural[name],
            f"change in {label}",
        )
    for ax, (title, (values, meaning)) in zip(row, panels.items(), strict=True):
        values.plot(x="d", ax=ax, center=False, cbar_kwargs={"label": meaning})
        ax.set(xlabel="divorce rate $d$", ylabel="harem size $h$", title=title)
figure.savefig("harem_maps.png", dpi=100)
