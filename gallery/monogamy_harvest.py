"""Divorce and sex-biased harvest under monogamy (Shyu and Caswell 2018, Fig. 4)."""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

model = lg.compile(lg.catalog.monogamy())
outputs = {
    "growth": "growth_rate",
    "mated": "2 * u / total(m2, f2)",
    "males": "total(m2) / total(m2, f2)",
}
divorce = np.linspace(0, 2, 41)
natural = lg.sweep(model, {"d": divorce}, outputs)
hunted = lg.sweep(model, {"d": divorce, "s_h": np.linspace(0, 1, 41), "E": 1}, outputs)

figure, ((a, b), (c, d)) = plt.subplots(2, 2, figsize=(9.5, 7), layout="constrained")
for ax, name, label in (a, "mated", "share of adults in pairs"), (b, "growth", "growth rate λ"):
    ax.plot(divorce, natural[name])
    ax.set(xlabel="divorce rate $d$", ylabel=label, title="No harvest")
for ax, name, label in (
    (c, "growth", "change in λ"),
    (d, "males", "change in the adult share of males"),
):
    (hunted[name] - natural[name]).plot.contourf(
        x="d", levels=13, ax=ax, cbar_kwargs={"label": label}
    )
    ax.set(
        xlabel="divorce rate $d$",
        ylabel="share of harvest on males $s_h$",
        title="Harvest at $E$ = 1",
    )
figure.savefig("monogamy_harvest.png", dpi=120)
