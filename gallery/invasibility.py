"""Invasibility plots of the sex ratio at birth (Shyu 2015, section 3.4)."""

import matplotlib.pyplot as plt

import lcgraph as lg

model = lg.compile(lg.catalog.offspring_costs())
cases = {
    "Identical sexes": model,
    "Sons cost four times as much": model.with_parameters(Cm=0.8, Cf=0.2),
}

figure, axes = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
for ax, (title, case) in zip(axes, cases.items(), strict=True):
    invasion = lg.Invasion(case, {"s1": (0.01, 0.99)}, lineage="phenotype")
    invasion.pairwise().plot(ax=ax).set_title(title)
figure.savefig("invasibility.png", dpi=120)
