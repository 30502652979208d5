"""Sex ratios under four kinds of cost of sons and daughters (Shyu 2015, sections 3.4.2-3.4.5)."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import lcgraph as lg

model = lg.compile(lg.catalog.offspring_costs()).with_parameters(Cm=1, Cf=1)
values = np.linspace(0.1, 0.9, 5)


def cost(mortality):
    """What an offspring consumes before it dies or matures (eq. 3.41)."""
    return (1 - np.exp(-mortality / 0.5)) / mortality


cases = {
    "1. Resources": ("cost of a son $C_m$", {"Cm": values, "Cf": 1 - values}),
    "2. Deaths during care": (
        "juvenile male mortality $μ_{m1}$",
        {"mu_m1": values, "mu_f1": 1 - values, "Cm": cost(values), "Cf": cost(1 - values)},
    ),
    "3. Deaths after care": (
        "adult male mortality $μ_{m2}$",
        {"mu_m2": values, "mu_f2": 1 - values},
    ),
    "4. Parental deaths": ("risk of a son $D_m$", {"Dm": values, "Df": 1 - values, "c": 0.1}),
}


def singular(model):
    invasion = lg.Invasion(model, {"s1": (0.02, 0.98)}, "phenotype")
    (strategy,) = invasion.singular_strategies(resolution=5)
    return strategy.traits["s1"]


figure, axes = plt.subplots(1, 4, figsize=(13, 3.6), sharey=True, layout="constrained")
for ax, (title, (label, columns)) in zip(axes, cases.items(), strict=True):
    table = pd.DataFrame({"Cm": 1, "Cf": 1, **columns})
    ax.plot(values, table.Cf / (table.Cm + table.Cf), "k:", label="equal investment")
    for name, unions in ("productive", {"R": 20, "d": 0}), ("poor", {"R": 10, "d": 1}):
        found = lg.sweep(model.with_parameters(unions), table, singular)
        ax.plot(values, found.singular, "o-", markersize=4, label=f"{name} unions")
    ax.set(xlabel=label, title=title)
axes[0].set_ylabel("singular share of sons $s_1^*$")
axes[0].legend()
figure.savefig("offspring_costs.png", dpi=110)
