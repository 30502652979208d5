"""Published and random life cycles with seasons, quotas, ceilings and immigration."""

import numpy as np

import lcgraph as lg


def deer():
    """Hunter and Runge (2004), J. Wildl. Manage. 68:585. Females only."""
    deer = lg.LifeCycle("white-tailed deer", time="discrete", seasons=["summer", "winter"])
    deer.parameters(h=0.1)
    deer.define(N="yearling + adult", bag="h * N")
    deer.stage("fawn", survival={"summer": 0.744, "winter": 0.823})
    deer.stage("yearling", survival={"summer": 0.93, "winter": 0.846})
    deer.stage("adult", survival={"summer": 0.96, "winter": 0.853})
    deer.birth("adult", "fawn", "0.75 * max(0, min(1, (65.6 - N) / 46.3))", season="summer")
    deer.birth("yearling", "fawn", "0.1 * max(0, min(1, (30.9 - N) / 23.2))", season="summer")
    deer.harvest("yearling", quota="bag * 0.903 / 1.903", season="summer")
    deer.harvest("adult", quota="bag / 1.903", season="summer")
    deer.transition("fawn", "yearling", 1, season="winter")
    deer.transition("yearling", "adult", 1, season="winter")
    return deer


def redstart():
    """Runge and Marra (2005), Birds of Two Worlds, chapter 28."""
    seasons = ["winter", "spring", "settling", "summer", "autumn"]
    bird = lg.LifeCycle("redstart", time="discrete", seasons=seasons)
    for x, sex in ("m", "male"), ("f", "female"):
        bird.stage(x, sex=sex, survival={"winter": 0.8, "spring": 0.9})
    for place, summer, autumn in ("source", 0.95, 0.8), ("sink", 0.85, 0.75):
        for x, sex in ("m", "male"), ("f", "female"):
            bird.stage(f"{place}_{x}", sex=sex, survival={"summer": summer, "autumn": autumn})
            bird.stage(f"{place}_young_{x}", sex=sex, survival={"autumn": autumn})
            share = f"min(1, 1000 / {x})" if place == "source" else f"1 - min(1, 1000 / {x})"
            bird.transition(x, f"{place}_{x}", share, season="settling")
            for stage in f"{place}_{x}", f"{place}_young_{x}":
                bird.transition(stage, x, 1, season="autumn")
        young = {f"{place}_young_m": 0.5, f"{place}_young_f": 0.5}
        bird.birth((f"{place}_m", f"{place}_f"), young, 1.8, function=lg.Minimum(), season="summer")
    return bird


def sparrowhawk(managed=True):
    """Accipiter francesiae, from a scenario written for Vortex."""
    hawk = lg.LifeCycle("sparrowhawk", time="discrete", seasons=["year"])
    hawk.ages(12, last="die")
    hawk.stage("m", sex="male", survival=1 - 0.252828245)
    hawk.stage("f", sex="female", survival=1 - 0.252828245)
    hawk.birth("f", {"m": 0.5, "f": 0.5}, "2.5 * (age >= 2) * m[age>=2] / m[age>=2]")
    if managed:
        hawk.parameters(Q=643, K=20015)
        hawk.harvest("m[age>=2]", quota="Q")
        hawk.harvest("f[age>=2]", quota="Q")
        hawk.ceiling("K")
    return hawk


HAWKS = {
    f"{x}[age={age}]": number
    for x in "mf"
    for age, number in enumerate([4208, 2443, 1419, 823, 478, 278, 161, 93, 55, 31, 19], 1)
}


SEASONS = ["spring", "summer", "autumn"]


def random_year(seed, *, order=SEASONS, managed=True, apart=False):
    """Harems or pairs, perhaps in patches and with a locus, whose edges fall in random seasons.

    With `apart`, each phase is a season of its own, such as ``"spring harvest"``.
    """
    rng = np.random.default_rng(seed)
    phases = ["mating", "births", "fates", "harvest", "immigration", "ceiling"]
    seasons = [f"{s} {phase}" for s in order for phase in phases] if apart else order
    cycle = lg.LifeCycle(f"year {seed}", time="discrete", seasons=seasons)

    def when(phase):
        return SEASONS[rng.integers(3)] + f" {phase}" * apart

    def by_season(low, high, factor=""):
        return {s + " fates" * apart: f"{rng.uniform(low, high)}{factor}" for s in SEASONS}

    cycle.parameters(b=rng.uniform(2, 3), s=1, h=rng.uniform(0.05, 0.15))
    newcomer = "m"
    if seed % 3 == 1:
        cycle.patches("n", "s")
        newcomer += "[patch=n]"
    if seed % 3 == 2:
        cycle.locus("A", "a")
        cycle.genotype("aa", s=0.95)
        newcomer += "[Aa]"
    cycle.stage("j", survival=by_season(0.8, 0.95))
    for name, sex in ("m", "male"), ("f", "female"):
        cycle.stage(name, sex=sex, survival=by_season(0.88, 0.99, " * s"))
    maturing = when("fates")
    cycle.transition("j", "m", 0.4, season=maturing)
    cycle.transition("j", "f", 0.4, season=maturing)
    harem = 1 + seed % 2
    cycle.union("u", male="m", female="f", harem=harem, divorce={when("fates"): 0.3})
    cycle.mating("m", "f", rate=0.45, season=when("mating"))
    cycle.birth("u", "j", "b", season=when("births"))
    cycle.harvest("f", "h", season=when("harvest"))
    if seed % 3 == 1:
        cycle.move("patch", {("n", "s"): 0.2, ("s", "n"): 0.1}, season=when("fates"))
    if managed:
        cycle.parameters(Q=rng.uniform(2, 10), I=rng.uniform(1, 8), K=rng.uniform(300, 900))
        cycle.harvest(["m", "j"] if seed % 4 == 0 else "male", quota="Q", season=when("harvest"))
        cycle.immigration(newcomer, "I", season=when("immigration"))
        cycle.ceiling("K", season=when("ceiling"))
    return lg.compile(cycle)
