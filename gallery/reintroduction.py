"""How many cranes to release, and over how many years? The rates are illustrative."""

import lcgraph as lg

crane = lg.LifeCycle("crane", time="discrete", seasons=["year"])
crane.parameters(s=0.88, b=1, released=0)
for x, sex in ("m", "male"), ("f", "female"):
    crane.stage(f"chick_{x}", sex=sex, survival=0.55)
    crane.stage(f"young_{x}", sex=sex, survival="0.9 * s")
    crane.stage(x, sex=sex, survival="s")
    crane.transition(f"chick_{x}", f"young_{x}", 1)
    crane.transition(f"young_{x}", x, 0.5)
    crane.immigration(f"young_{x}", "released / 2")
crane.union("pair", male="m", female="f", divorce=0.02)
crane.mating("m", "f", function=lg.Minimum(), rate=0.7)
crane.birth("pair", {"chick_m": 0.5, "chick_f": 0.5}, "b", brood=lg.Litter({1: 0.2, 2: 0.8}))
crane.ceiling(150)

weather = lg.Environment(
    {"s": lg.Beta(sd=0.04), "b": lg.Gamma(sd=0.12)},
    correlation={("s", "b"): 0.5},
    catastrophes=[lg.Catastrophe(0.03, {"s": "0.6 * s", "b": 0})],
)
simulation = lg.Simulation(lg.compile(crane), weather)
plans = {
    "40 at once": {0: 40, 1: 0},
    "4 a year for 10": {0: 4, 10: 0},
    "8 a year for 10": {0: 8, 10: 0},
}
runs = {
    name: simulation.run({}, 60, 3000, seed=1, parameters={"released": course})
    for name, course in plans.items()
}
compared = lg.Scenarios(runs, "sex_lost")
print(compared)
compared.plot().savefig("reintroduction.png", dpi=120)
