"""Competition for mates makes the sex ratio oscillate (Caswell and Weeks 1986, Figs. 7 and 8)."""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

equal_ages = lg.compile(lg.catalog.mate_competition())
unequal = lg.compile(lg.catalog.mate_competition(2, 3)).with_parameters(
    k36=10, k37=10, k46=1000, k47=1000
)

figure, axes = plt.subplot_mosaic("aaaa;bcde", figsize=(12, 6.5), layout="constrained")
diagram = lg.Dynamics(equal_ages).bifurcation(
    "D", np.linspace(0, 60, 601), np.ones(11), transient=4000
)
diagram.plot("(n3 + n4) / (n6 + n7)", ax=axes["a"])
axes["a"].set(
    xlabel="competition $D$", ylabel="adult males per female", title="Equal ages at maturity"
)
for panel, D in zip("bcde", [0.5, 5, 6000, 22_000], strict=True):
    attractor = lg.Dynamics(unequal.with_parameters(D=D)).attractor(np.ones(10))
    ax = attractor.orbit.phase_plot("(n3 + n4) / total()", "(n6 + n7) / total()", ax=axes[panel])
    ax.set(
        xlabel="share of adult males",
        ylabel="share of adult females",
        title=f"$D$ = {D:,}: {attractor.kind}",
    )
    ax.locator_params(nbins=3)
figure.savefig("mate_competition.png", dpi=120)
