"""A life cycle and an environment that use nearly every declaration."""

import lcgraph as lg


def everything():
    cycle = lg.LifeCycle("red deer", time="discrete", seasons=["rut", "winter"])
    cycle.parameters(b=1.1, Q=3, s=0.9)
    cycle.define(crowding="1 / (1 + total() / K)")
    cycle.patches("hill", "glen")
    cycle.parameters_by("patch", K=[300, 500.5])
    cycle.ages(2, stages="male calf")
    cycle.stage("male calf", sex="male", survival={"winter": "0.6 + 0.1 * age"})
    cycle.stage("stag", sex="male", survival={"rut": 0.95, "winter": "s"})
    cycle.stage("calf", sex="female", survival={"winter": 0.7}, lag=2)
    cycle.stage("hind", sex="female", survival={"winter": "s"})
    cycle.locus("A", "a", inheritance="Y", mutation={("A", "a"): 1e-3})
    cycle.genotype("a", s=0.85)
    cycle.mate_choice({"a": 1.2})
    extra = {"male": {"rut": 0.01}}
    cycle.union(
        "herd", male="stag", female="hind", harem=2, divorce={"winter": 1}, extra_mortality=extra
    )
    cycle.mating("stag", "hind", function=lg.Minimum(), rate=0.8, season="rut")
    young = {"male calf": 0.5, "calf": 0.5}
    cycle.birth("herd", young, "b * crowding", brood=lg.Litter({1: 0.8, 2: 0.2}), season="rut")
    cycle.transition("male calf", "stag", "age >= 1", season="winter")
    cycle.transition("calf", "hind", 1, season="winter")
    cycle.move("patch", [[0.9, 0.2], [0.1, 0.8]], stages="stag", season="winter")
    cycle.ceiling(400, stages="female", season="winter")
    cycle.harvest("stag[hill]", quota="Q", season=["rut", "winter"])
    cycle.immigration("hind[glen]", 0.5, season="rut")
    noise = lg.Environment(
        {"s": lg.Beta(sd=0.02), "b": lg.Gamma(1, "0.03 * b")},
        correlation={("s", "b"): 0.5},
        autocorrelation=0.3,
        catastrophes=[lg.Catastrophe(0.02, {"s": "s / 2"})],
        states={"good": {}, "bad": {"Q": 0}},
        switching=[[0.9, 0.4], [0.1, 0.6]],
    )
    return cycle, noise
