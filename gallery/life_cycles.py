"""Life cycles with pairs and with harems (Shyu and Caswell 2018, Figs. 2, 5 and 6).

The compiled diagram shows the widowing and shrinking of harems, which nobody had to declare.
"""

import matplotlib.pyplot as plt

import lcgraph as lg

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 6.5), width_ratios=[2, 3], layout="constrained"
)
lg.Diagram(lg.catalog.monogamy()).plot(ax=left).set_title("Monogamy, as declared")
lg.Diagram(lg.compile(lg.catalog.harems(3))).plot(ax=right).set_title(
    "Harems of three, as compiled"
)
figure.savefig("life_cycles.png", dpi=120)
