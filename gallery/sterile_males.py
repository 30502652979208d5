"""Releasing sterile males: above a threshold the pest collapses. The rates are illustrative.

A female mates once, with a wild or a released male in proportion to their numbers and vigour.
"""

import matplotlib.pyplot as plt

import lcgraph as lg

flies = lg.LifeCycle("fruit flies", time="continuous")
flies.parameters(release=0, vigour=0.5)
flies.define(fertile_share="wild_male / (wild_male + vigour * sterile_male)")
flies.stage("larva", mortality="0.05 * (1 + larva / 2000)")
flies.stage("wild_male", sex="male", mortality=0.1)
flies.stage("sterile_male", sex="male", mortality=0.15)
for name in "virgin", "fertile", "barren":
    flies.stage(name, sex="female", mortality=0.08)
flies.transition("larva", "wild_male", rate=0.025)
flies.transition("larva", "virgin", rate=0.025)
flies.transition("virgin", "fertile", rate="0.5 * fertile_share")
flies.transition("virgin", "barren", rate="0.5 * (1 - fertile_share)")
flies.birth("fertile", "larva", rate=2)
flies.immigration("sterile_male", "release")
pest = lg.Dynamics(lg.compile(flies))

natural = pest.equilibrium().abundance
branches = pest.branches("release", (0, 700))
(threshold,) = branches.folds

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
branches.plot("total(female)", ax=left)
left.set(xlabel="sterile males released per day", ylabel="adult females")
left.set_title(f"The threshold is {threshold:.0f} a day")
for share in 0.8, 0.95, 1.1, 1.5:
    campaign = pest.project(
        natural, 700, parameters={"release": f"{share * threshold} * (t >= 50)"}
    )
    right.plot(campaign.total("female"), label=f"{share:.0%}")
right.set(xlabel="days", ylabel="adult females")
right.legend(title="release, of the threshold")
figure.savefig("sterile_males.png", dpi=120)
