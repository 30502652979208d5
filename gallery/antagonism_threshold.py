"""Strong sexual antagonism protects a polymorphism (de Vries and Caswell 2019, Fig. 2).

The parameters are those of the catalog, not the paper's.
"""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

model = lg.compile(lg.catalog.sexual_conflict()).with_parameters(ratio=0.5)
costs = np.linspace(0, 1.1, 45)
rates = lg.sweep(model, {"df": costs}, {"rate": lambda m: lg.Polymorphism(m).invasion_rates()}).rate
(change,) = lg.Polymorphism(model).verdict_changes("df", costs)

figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
ax.axvspan(0, change.value, color="#E8E8E8", label=change.before)
for resident, allele in ("AA", "a"), ("aa", "A"):
    ax.plot(costs, rates.sel(resident=resident, allele=allele), label=f"{allele} into {resident}")
ax.axhline(1, color="black", linewidth=0.8)
ax.set(
    xlabel="cost of allele a to female fertility",
    ylabel="invasion rate ζ",
    xlim=(0, 1.1),
    title=f"Protected above {change.value:.3f}",
)
ax.legend()
figure.savefig("antagonism_threshold.png", dpi=120)
