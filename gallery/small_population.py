"""Monogamy against polygyny: the same rates, and a very different risk of extinction.

After Legendre, Clobert, Møller and Sorci (1999), Am. Nat. 153:449-463. The rates are illustrative.
"""

import lcgraph as lg


def songbird(harem):
    bird = lg.LifeCycle("songbird", time="discrete", seasons=["year"])
    for x, sex in ("m", "male"), ("f", "female"):
        bird.stage(f"young_{x}", sex=sex, survival=0.25)
        bird.stage(x, sex=sex, survival=0.55)
        bird.transition(f"young_{x}", x, 1)
    young = {"young_m": 0.5, "young_f": 0.5}
    bird.birth(("m", "f"), young, 4.5, function=lg.Minimum(), harem=harem)
    bird.ceiling(200)
    return lg.compile(bird)


runs = {
    name: lg.Simulation(songbird(harem)).run({"m": 10, "f": 10}, 50, 4000, seed=1)
    for name, harem in [("monogamy", 1), ("two wives", 2), ("ten wives", 10)]
}
systems = lg.Scenarios(runs, "sex_lost")
print(systems)
systems.plot().savefig("small_population.png", dpi=120)
