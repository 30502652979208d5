"""Second derivatives of the growth rate of Calathea (Shyu 2015, Figs. 4-1 and 4-2)."""

import matplotlib.pyplot as plt

import lcgraph as lg

sensitivity = lg.Sensitivity(lg.compile(lg.catalog.calathea()))

figure, (left, right) = plt.subplots(
    1, 2, figsize=(14, 6.5), width_ratios=[5, 4], layout="constrained"
)
sensitivity.plot("hessian", "entries", ax=left).set_title("By the entries of the matrix")
sensitivity.plot("hessian", "survival", ax=right).set_title("By the survival of the stages")
figure.savefig("calathea_hessians.png", dpi=110)
