"""A skewed sex ratio can doom a population (Caswell and Weeks 1986, Fig. 9)."""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

model = lg.compile(lg.catalog.sigmoid_fecundity())


def start(ratio):
    """A hundred individuals, with this many males per female in each class."""
    numbers = np.array([(ratio + 1) / 2, *[ratio] * 4, *[1] * 4])
    return 100 * numbers / numbers.sum()


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ratio in 0.01, 0.1, 1, 10, 100:
    trajectory = lg.Dynamics(model.with_parameters(k=20)).project(start(ratio), until=60)
    left.semilogy(trajectory.total(), label=ratio)
left.set(xlabel="time", ylabel="individuals", ylim=(1e-3, 1e12), title="Clutch size $k$ = 20")
left.legend(title="males per female", ncols=2)

clutches, ratios = np.linspace(5, 40, 106), np.geomspace(0.003, 300, 81)
growth = [
    lg.Dynamics(model).bifurcation("k", clutches, start(ratio), transient=150, keep=30).growth_rate
    for ratio in ratios
]
regions = right.contourf(clutches, ratios, growth, [0, 1, np.inf], colors=["#D9D9D9", "#A9D3EE"])
right.legend(regions.legend_elements()[0], ["extinction", "growth"])
right.set(xlabel="clutch size $k$", ylabel="males per female at the start", yscale="log")
figure.savefig("extinction.png", dpi=120)
