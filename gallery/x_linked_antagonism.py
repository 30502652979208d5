"""Where an allele that helps males and harms females stays polymorphic: autosome against X.

After Rice (1984), Evolution 38:735-742, with generations that overlap.
"""

import numpy as np
from matplotlib import pyplot

import lcgraph as lg


def life_cycle(inheritance):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(wm=1, wf=1, S=0.2, T=0.2, h=0.2)
    for x, sex in ("m", "male"), ("f", "female"):
        cycle.stage(x, sex=sex, survival=0.5)
    for x in "mf":
        cycle.birth("f", x, f"0.5 * offspring(w{x})", fathers="m")
    cycle.locus("A", "a", inheritance=inheritance)
    cycle.allele_effect("A", wm="S", wf="-T", dominance="h")
    return lg.compile(cycle)


def invasion_rates(model):
    return {a: lg.Polymorphism(model).invasion_rate(a) for a in "Aa"}


figure, panels = pyplot.subplots(1, 2, figsize=(8, 3.8), layout="constrained", sharey=True)
values = np.linspace(0.02, 0.8, 7)
for ax, inheritance, title in zip(
    panels, ["autosomal", "X"], ["autosomal", "X-linked"], strict=True
):
    rates = lg.sweep(life_cycle(inheritance), {"S": values, "T": values}, invasion_rates)
    of_a, of_A = np.moveaxis(rates.invasion_rates.values, -1, 0)
    ax.set_facecolor("#56B4E9")
    for rate in of_a, of_A:  # blank out where either allele cannot invade
        ax.contourf(values, values, rate, [0, 1], colors="white")
    ax.set(title=f"{title}: protected where shaded", xlabel="cost to females, T")
panels[0].set_ylabel("benefit to males, S")
figure.savefig("x_linked_antagonism.png", dpi=120)
