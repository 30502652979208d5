"""Releasing sterile males: above a threshold the pest collapses. The rates are illustrative.

A female mates once. Released males stand at release / mortality, and compete with wild ones.
"""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

flies = lg.LifeCycle("fruit flies", time="continuous")
flies.parameters(release=0, vigour=0.5)
flies.define(sterile="vigour * release / 0.15", fertile_share="wild_male / (wild_male + sterile)")
flies.stage("larva", mortality="0.05 * (1 + larva / 2000)")
flies.stage("wild_male", sex="male", mortality=0.1)
for name in "virgin", "fertile", "barren":
    flies.stage(name, sex="female", mortality=0.08)
flies.transition("larva", "wild_male", rate=0.025)
flies.transition("larva", "virgin", rate=0.025)
flies.transition("virgin", "fertile", rate="0.5 * fertile_share")
flies.transition("virgin", "barren", rate="0.5 * (1 - fertile_share)")
flies.birth("fertile", "larva", rate=2)
model = lg.compile(flies)

natural = lg.Dynamics(model).equilibrium().abundance
threshold = lg.Dynamics(model).critical_effort("release", (0, 5000))
releases = threshold * (1 - np.linspace(1, 0.01, 40) ** 2)
settled = lg.sweep(model, {"release": releases}, {"females": "total(female)"}).females

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(releases, settled, label="equilibrium")
left.axvline(threshold, color="black", linestyle=":", label=f"threshold, {threshold:.0f} a day")
left.set(xlabel="sterile males released per day", ylabel="adult females", ylim=(0, None))
left.legend()
for share in 0.8, 0.95, 1.1, 1.5:
    campaign = lg.Dynamics(model.with_parameters(release=share * threshold)).project(natural, 700)
    right.plot(campaign.total("female"), label=f"{share:.0%}")
right.set(xlabel="days", ylabel="adult females")
right.legend(title="release, of the threshold")
figure.savefig("sterile_males.png", dpi=120)
