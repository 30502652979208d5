"""Life cycles of small populations, whose exact distributions are known."""

import numpy as np

import lcgraph as lg

U = np.array([[0.1, 0, 0], [0.4, 0.3, 0], [0, 0.4, 0.75]])
FERTILITY = [0, 0.4, 0.9]


def galton_watson(law):
    """Three stages, whose broods are "poisson", "bernoulli", or Poisson for the "survivors"."""
    is_late = law == "survivors"
    cycle = lg.LifeCycle(law, time="discrete", seasons=["first", "then"] if is_late else None)
    for j, name in enumerate("abc"):
        s = U[:, j].sum()
        cycle.stage(name, survival={"first": s} if is_late else s)
    if is_late:
        cycle.stage("young", survival=1)
    for j, (name, following) in enumerate(zip("abc", "bc ", strict=True)):
        s, when = U[:, j].sum(), {"season": "then"} if is_late else {}
        if j < 2:
            cycle.transition(name, following, U[j + 1, j] / s, **when)
        if j:
            brood = lg.Bernoulli() if law == "bernoulli" else None
            cycle.birth(
                name, "young" if is_late else "a", FERTILITY[j] / s**is_late, brood=brood, **when
            )
    if is_late:
        cycle.transition("young", "a", 1, season="then")
    return lg.compile(cycle)


def birth_death(b, d):
    cycle = lg.LifeCycle("birth and death")
    cycle.stage("x", mortality=d)
    cycle.birth("x", "x", b)
    return lg.compile(cycle)


def continuous_pairs(K):
    cycle = lg.LifeCycle("pairs")
    for x, sex, young, old in ("m", "male", 0.5, 0.25), ("f", "female", 0.4, 0.15):
        cycle.stage(f"{x}1", sex=sex, mortality=young)
        cycle.stage(f"{x}2", sex=sex, mortality=old)
        cycle.transition(f"{x}1", f"{x}2", 0.8)
    cycle.union("u", male="m2", female="f2", divorce=0.1)
    cycle.mating("m2", "f2", function=lg.HarmonicMean())
    cycle.birth("u", {"m1": 0.55, "f1": 0.45}, f"3 * max(0, 1 - total() / {K})")
    return lg.compile(cycle)


def discrete_pairs(mating=1.0, harem=None):
    """Lasting pairs; or with a `harem`, mates that are matched afresh in each step."""
    cycle = lg.LifeCycle("pairs", time="discrete", seasons=["year"])
    cycle.parameters(weather=1)
    for x, sex, s in ("m", "male", 0.7), ("f", "female", 0.8):
        cycle.stage(x, sex=sex, survival=f"{s} * weather")
        cycle.stage(f"young_{x}", sex=sex, survival="0.5 * weather")
        cycle.transition(f"young_{x}", x, 1)
    young, brood = {"young_m": 0.55, "young_f": 0.45}, "3 * max(0, 1 - total() / 20)"
    if harem:
        cycle.birth(("m", "f"), young, brood, function=lg.Minimum(), harem=harem)
    else:
        cycle.union("u", male="m", female="f", divorce=0.1)
        cycle.mating("m", "f", function=lg.Minimum(), rate=mating)
        cycle.birth("u", young, brood)
    return lg.compile(cycle)
