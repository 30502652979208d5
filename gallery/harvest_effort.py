"""Growth against harvest in four mating systems (Shyu and Caswell 2018, Fig. 9)."""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

effort = np.linspace(0, 4, 41)
grid = {"h": [2, 10], "d": [0, 2], "s_h": [0, 0.5, 1], "E": effort}
growth = lg.sweep(lg.catalog.harems, grid).growth_rate

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
for ax, s_h, whom in zip(axes, grid["s_h"], ["females", "both sexes", "males"], strict=True):
    for h, colour in (2, "C0"), (10, "C1"):
        for d, line in (0, "-"), (2, "--"):
            ax.plot(
                effort, growth.sel(h=h, d=d, s_h=s_h), colour + line, label=f"$h$ = {h}, $d$ = {d}"
            )
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.set(xlabel="harvest rate $E$", title=f"Harvest of {whom}")
axes[0].set_ylabel("growth rate λ")
axes[-1].legend(title="harem size, divorce", loc="upper left", bbox_to_anchor=(1, 1))
figure.savefig("harvest_effort.png", dpi=120)
