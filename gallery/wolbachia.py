"""Wolbachia released into one of two patches: migration first hinders it, and then spreads it.

After Turelli and Hoffmann (1995), Genetics 140:1319-1338. The rates are illustrative.
"""

import numpy as np
from matplotlib import pyplot

import lcgraph as lg

fly = lg.LifeCycle("fly", time="discrete", seasons=["year"])
fly.parameters(eggs=6, kills=0, exposed=1, d=0.01)
fly.patches("town", "village")
for x, sex in ("m", "male"), ("f", "female"):
    fly.stage(x, sex=sex, survival=0)
    fly.stage(f"young_{x}", sex=sex, survival="1 / (1 + total() / 4000)")
    fly.transition(f"young_{x}", x, 1)
hatched = "eggs * (1 - father(kills) * offspring(exposed))"
fly.birth("f", {"young_m": 0.5, "young_f": 0.5}, hatched, fathers="m")
fly.move("patch", {("town", "village"): "d", ("village", "town"): "d"})
fly.locus("W", "U", inheritance="maternal")
fly.genotype("W", eggs=4.8, kills=0.9, exposed=0)
model, release = lg.compile(fly), {"m[town][W]": 1, "f[town][W]": 1}

migration, needed, reached = np.linspace(0.002, 0.03, 6), [], []
for d in migration:
    polymorphism = lg.Polymorphism(model.with_parameters(d=d))
    needed.append(number := polymorphism.least_release("U", release)["number"])
    more = {0: dict.fromkeys(release, 0.55 * number)}
    path = lg.Dynamics(polymorphism.model).project(
        polymorphism.boundary("U").abundance, 1000, introduce=more
    )
    reached.append(path.allele_frequencies("village")["W"].iloc[-1])

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(migration, needed, "o-")
left.set(xlabel="migration", ylabel="least release in the town", ylim=0)
right.plot(migration, reached, "o-")
right.set(xlabel="migration", ylabel="infected share in the village, in the end")
figure.savefig("wolbachia.png", dpi=120)
