"""Size-selective fishing of a sex-changing fish takes its males. The rates are illustrative.

Females that change sex sooner when males are scarce keep the eggs fertilised.
"""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

grouper = lg.LifeCycle("grouper", time="continuous")
grouper.parameters(F=0, response=0)
grouper.define(share="terminal / total(small, large, terminal)", crowding="1 + total() / 1000")
grouper.stage("recruit", mortality=0.8)
grouper.stage("small", sex="female", mortality=0.2)
grouper.stage("large", sex="female", mortality=0.2)
grouper.stage("terminal", sex="male", mortality=0.2)
grouper.transition("recruit", "small", rate=0.5)
grouper.transition("small", "large", rate=0.3)
grouper.transition("large", "terminal", rate="0.1 + response * exp(-share / 0.05)")
eggs = {"small": "1 / crowding", "large": "4 / crowding"}
grouper.birth(("terminal", ["small", "large"]), "recruit", rate=eggs, harem=8)
for stage, selectivity in ("small", 0.05), ("large", 0.5), ("terminal", 1):
    grouper.harvest(stage, rate=f"{selectivity} * F")

grid = {"F": np.linspace(0, 2, 81), "response": [0, 1]}
outputs = {
    "share of males among adults": "share",
    "fish": "total()",
    "fish caught per year": "harvest_yield",
}
fished = lg.sweep(lg.compile(grouper), grid, outputs)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
for ax, name in zip(axes, outputs, strict=True):
    ax.plot(fished.F, fished[name], label=["at a fixed rate", "sooner when males are scarce"])
    ax.set(xlabel="fishing mortality of the largest, $F$", ylabel=name)
axes[0].legend(title="Females change sex")
figure.savefig("sex_changing_fish.png", dpi=120)
