"""Ages and patches in a bird that pairs, and an integral projection model of Soay sheep."""

import matplotlib.pyplot as plt

import lcgraph as lg

bird = lg.LifeCycle("petrel", time="discrete")
bird.ages(10, last="stay")
bird.patches("north", "south")
bird.parameters_by("patch", K=[900, 300])
for x, sex in ("m", "male"), ("f", "female"):
    bird.stage(f"young_{x}", sex=sex, survival=0.8)
    bird.stage(f"adult_{x}", sex=sex, survival="logistic(3 - 0.1 * age)")
    bird.transition(f"young_{x}", f"adult_{x}", rate="age >= 3")
bird.union("pair", male="adult_m", female="adult_f", divorce=0.02)
bird.mating("adult_m", "adult_f", function=lg.Minimum())
bird.birth("pair", {"young_m": 0.5, "young_f": 0.5}, rate="1.5 / (1 + total() / K)")
bird.move("patch", {("north", "south"): 0.1, ("south", "north"): 0.02}, stages="young_f")
lg.Diagram(bird).save("petrel.png", dpi=110)

# Ellner, Childs and Rees (2016), Data-driven Modelling of Structured Populations, chapter 2.
sheep = lg.LifeCycle("Soay sheep", time="discrete")
sheep.axis("size", lg.Mesh(1.6, 3.7, 60))
sheep.define(survives="logistic(-9.65 + 3.77 * size)", breeds="logistic(-7.23 + 2.6 * size)")
sheep.stage("ewe", survival="survives")
sheep.move("size", lg.Normal("1.41 + 0.557 * size", 0.0799))
lambs = {"size": lg.Normal("0.362 + 0.709 * size", 0.159)}
sheep.birth("ewe", "ewe", rate="survives * breeds * logistic(1.93) / 2", at=lambs)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
lg.Dynamics(lg.compile(bird)).equilibrium().plot("age", "north", ax=left)
lg.Dynamics(lg.compile(sheep)).equilibrium().plot("size", ax=right)
left.set_title("Petrels in the north")
right.set_title("Soay sheep, by log mass")
figure.savefig("age_and_size.png", dpi=110)
