"""Should good mothers have sons? Heritability decides (Shyu 2015, section 5.6)."""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg


def outcome(model):
    invasion = lg.Invasion(model, {"s1": (0, 1), "s2": (0, 1)}, "phenotype")
    (strategy,) = invasion.singular_strategies(resolution=5)
    v = strategy.reproductive_value
    return {**strategy.traits, "sons": v["m02"] / v["m01"], "daughters": v["f02"] / v["f01"]}


q = np.union1d(np.arange(55, 95, 5), np.arange(62, 70)) / 100
found = lg.sweep(lg.compile(lg.catalog.maternal_quality()), {"q": q}, outcome).outcome.to_pandas()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(
    found[["s1", "s2"]], "o-", markersize=4, label=["low-quality mothers", "high-quality mothers"]
)
right.plot(found[["sons", "daughters"]], "o-", markersize=4, label=["sons", "daughters"])
for ax, label in (
    (left, "singular share of sons"),
    (right, "reproductive value, high over low quality"),
):
    ax.set(xlabel="chance of inheriting the mother's quality $q$", ylabel=label)
    ax.legend()
figure.savefig("trivers_willard.png", dpi=120)
