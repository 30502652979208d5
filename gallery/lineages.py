"""A mutant phenotype against a mutant allele (Shyu 2015, sections 3.4.2 and 6.2).

The thesis finds sex ratios that depart from equal investment. A Mendelian allele does not.
"""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg


def singular(model):
    found = {}
    for lineage in "phenotype", "allele":
        (strategy,) = lg.Invasion(model, {"s1": (0.02, 0.98)}, lineage).singular_strategies()
        found[lineage] = strategy.traits["s1"]
    return found


poor_unions = lg.compile(lg.catalog.offspring_costs()).with_parameters(R=10, d=1)
costs = [{"Cm": cost, "Cf": 1 - cost} for cost in np.linspace(0.1, 0.9, 9)]
by_cost = lg.sweep(poor_unions, costs, singular)
by_divorce = lg.sweep(lg.compile(lg.catalog.harems(3)), {"d": np.linspace(0, 2, 9)}, singular)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(by_cost.Cm, by_cost.singular, "o-", label=["phenotype", "allele"])
left.set(xlabel="cost of a son $C_m$", title="Pairs with costly offspring")
right.plot(by_divorce.d, by_divorce.singular, "o-", label=["phenotype", "allele"])
right.set(xlabel="divorce rate $d$", title="Harems of three")
for ax in left, right:
    ax.set_ylabel("singular share of sons")
    ax.legend(title="lineage")
figure.savefig("lineages.png", dpi=120)
