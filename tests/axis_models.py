"""Life cycles with axes, from the literature and of our own."""

import numpy as np

import lcgraph as lg

SEXES = ("m", "male"), ("f", "female")


def albatross(ages=50, patches=("north", "south")):
    bird = lg.LifeCycle("albatross", time="discrete")
    bird.ages(ages, last="stay")
    bird.parameters(b=0.6)
    if patches:
        bird.patches(*patches)
        bird.parameters_by("patch", K=[900, 300])
    else:
        bird.parameters(K=900)
    for x, sex in SEXES:
        bird.stage(f"young_{x}", sex=sex, survival=0.8)
        bird.stage(f"adult_{x}", sex=sex, survival="logistic(3 - 0.04 * age)")
        bird.transition(f"young_{x}", f"adult_{x}", rate="age >= 6")
    bird.union("pair", male="adult_m", female="adult_f", divorce=0.02)
    bird.mating("adult_m", "adult_f", function=lg.Minimum())
    bird.birth("pair", {"young_m": 0.5, "young_f": 0.5}, rate="b / (1 + total() / K)")
    if patches:
        bird.move("patch", {("north", "south"): 0.1, ("south", "north"): 0.02}, stages="young_f")
    return bird


def two_colonies(demography, first_moves):
    """Stages in two patches, of which the first moves (Hunter and Caswell 2005)."""
    demography = np.array(demography)
    cycle = lg.LifeCycle(time="discrete")
    cycle.patches("a", "b")
    stages = [cycle.stage(f"x{i}") for i in range(demography.shape[1])]
    for i, j in np.argwhere(demography.any(axis=0)):
        cycle.parameters_by("patch", {f"a{i}{j}": demography[:, i, j]})
        if i:
            cycle.transition(stages[j], stages[i], f"a{i}{j}")
        else:
            cycle.birth(stages[j], stages[0], f"a{i}{j}", at={"patch": first_moves})
    return cycle


def source_and_sink():
    cycle = lg.LifeCycle()
    cycle.patches("source", "sink")
    cycle.parameters_by("patch", b=[1.2, 0.2], mu=[0.2, 0.3])
    cycle.transition(cycle.stage("j", mortality=0.5), cycle.stage("a", mortality="mu"), 0.5)
    cycle.birth("a", "j", "b")
    cycle.move("patch", [[-0.4, 0.1], [0.4, -0.1]], stages="j")
    cycle.move("patch", [[0, 0.05], [0.05, 0]], stages="a")
    return cycle


def sex_biased_dispersal(d_m, d_f):
    cycle = lg.LifeCycle(time="discrete")
    cycle.patches("a", "b")
    cycle.parameters(d_m=d_m, d_f=d_f)
    cycle.parameters_by("patch", k=[1.2, 0.4], p_m=[0.6, 0.5], p_f=[0.7, 0.6])
    for x, sex in SEXES:
        cycle.stage(x, sex=sex, survival=f"p_{x}")
    for x in "mf":
        away = f"0.9 * d_{x} / (1 - 0.1 * d_{x})"
        moves = {("a", "b"): away, ("b", "a"): away}
        cycle.birth(("m", "f"), x, f"k / 2 * (1 - 0.1 * d_{x})", at={"patch": moves})
    return cycle


def age_by_stage(last="stay", ageing=1):
    """Three stages and six ages, after Caswell (2012)."""
    G = [[0.5, 0.1, 0.0], [0.5, 0.6, 0.2], [0.0, 0.3, 0.8]]
    cycle = lg.LifeCycle(time="discrete")
    cycle.ages(6, last=last)
    for j, survival in enumerate([0.5, 0.75, 0.9]):
        cycle.stage(f"x{j}", survival=f"{survival} * 0.95**({ageing} * age)")
    for j, fertility in (1, 0.8), (2, 2.0):
        cycle.birth(f"x{j}", {"x0": 0.9, "x1": 0.1}, f"{fertility} * (1 - {0.1 * ageing} * age)")
    for i, j in np.argwhere(G):
        if i != j:
            cycle.transition(f"x{j}", f"x{i}", G[i][j])
    return cycle


def soay(classes=100, aged=False, within=(1.6, 3.7), rule="midpoint", outside="lost"):
    """Soay sheep by log mass, and perhaps age (Ellner, Childs and Rees 2016, ch. 2 and 6)."""
    sheep = lg.LifeCycle("Soay sheep", time="discrete")
    sheep.axis("size", lg.Mesh(*within, classes, rule=rule, outside=outside))
    lines = {"s": (-9.65, 3.77), "g": (1.41, 0.557), "b": (-7.23, 2.6), "l": (0.362, 0.709)}
    if aged:
        sheep.ages(22)
        lines |= {
            "s": (-17, 6.68, -0.334),
            "g": (1.27, 0.612, -0.00724),
            "b": (-7.88, 3.11, -0.078),
        }
    for x, values in lines.items():
        sheep.parameters({f"{x}{i}": value for i, value in enumerate(values)})
        sheep.define({x: f"{x}0 + {x}1 * size" + f" + {x}2 * age" * (len(values) > 2)})
    recruits = "(age > 0) * logistic(1.11 + 0.184 * age)" if aged else "logistic(1.93)"
    sheep.stage("ewe", survival="logistic(s)")
    sheep.move("size", lg.Normal("g", 0.0787 if aged else 0.0799))
    lambs = {"size": lg.Normal("l", 0.159)}
    sheep.birth("ewe", "ewe", f"logistic(s) * logistic(b) * {recruits} / 2", at=lambs)
    return sheep


def ring(count):
    """Two sexes in a ring of patches, each with its own crowding."""
    cycle = lg.LifeCycle("ring")
    cycle.patches(range(count))
    cycle.parameters_by("patch", K=100 + 50 * np.sin(np.arange(count) * 2 * np.pi / 10))
    for x, sex in SEXES:
        cycle.stage(x, sex=sex, mortality="0.1 + 0.4 * total() / K")
    cycle.birth(("m", "f"), {"m": 0.5, "f": 0.5}, 1)
    cycle.move("patch", {(i, (i + k) % count): 0.1 for i in range(count) for k in (-1, 1)})
    return cycle
