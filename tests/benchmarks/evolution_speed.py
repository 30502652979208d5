"""Ordinary calls that are made of many small solves, against a few such solves."""

import numpy as np
from numpy.testing import assert_allclose
from timing import row, timed

import lcgraph as lg


def crowded_pairs():
    cycle = lg.LifeCycle()
    cycle.parameters(E=0)
    for x, sex in ("m", "male"), ("f", "female"):
        cycle.stage(f"{x}1", sex=sex, mortality=0.5)
        cycle.stage(f"{x}2", sex=sex, mortality=0.1)
        cycle.transition(f"{x}1", f"{x}2", 0.5)
    cycle.union("u", male="m2", female="f2", divorce=0.1)
    cycle.mating("m2", "f2")
    cycle.birth("u", {"m1": 0.5, "f1": 0.5}, "20 / (1 + total() / 1000)")
    cycle.harvest(["m2", "f2"], "E")
    return cycle


def fishery(time, birth):
    cycle = lg.LifeCycle(time=time)
    cycle.parameters(E=0)
    cycle.birth(
        cycle.stage("x", **{"mortality" if time == "continuous" else "survival": 0.1}), "x", birth
    )
    return cycle


def allee():
    cycle = fishery("continuous", "0.0011 * x / (1 + x**2 / 1e5)")
    cycle.harvest("x", "E")
    return cycle


def by_quota(time):
    cycle = fishery(time, "2 / (1 + x / 100)")
    cycle.harvest("x", quota="E")
    return cycle


def mate_finding():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(E=0)
    for x, sex in ("m", "male"), ("f", "female"):
        cycle.stage(x, sex=sex, survival=0.7)
    cycle.birth("f", {"m": 0.5, "f": 0.5}, "1.2 * m / (m + 20) / (1 + total() / 1000)")
    cycle.harvest(["m", "f"], "E")
    return cycle


DYING = {
    "pairs": (crowded_pairs, 1.4),
    "an Allee effect": (allee, 0.07),
    "mate finding": (mate_finding, 0.3),
    "a quota": (lambda: by_quota("continuous"), 130),
}


def dying():
    for name, (build, edge) in DYING.items():
        edge = lg.Dynamics(lg.compile(build())).critical_effort("E", (0, 2 * edge))

        def swept(last, build=build):
            return lg.sweep(lg.compile(build()), {"E": np.linspace(0, last, 1000)}, "outcome")

        (ours, half), (theirs, none) = (
            timed(lambda e=edge: swept(2 * e)),
            timed(lambda e=edge: swept(0.99 * e)),
        )
        assert [(each.outcome == "extinction").sum() for each in (half, none)] == [500, 0]
        yield row(
            f"A sweep in which half die out: {name}",
            "One in which none do",
            ours,
            theirs,
            at_most=3,
        )


def aged(ages=20):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(effort=0.3)
    cycle.ages(ages, last="die")
    cycle.stage("x", survival="0.9 * (1 - effort**2)")
    cycle.birth("x", "x", "2 * effort * (age >= 2) / (1 + total() / 1000)")
    return cycle


def one_state():
    cycle = lg.LifeCycle()
    cycle.parameters(effort=0.3)
    cycle.birth(cycle.stage("x", mortality="0.1 + effort**2 + x / 1000"), "x", "2 * effort")
    return cycle


def evolution():
    def invasion(build, most):
        return lg.Invasion(lg.compile(build()), {"effort": (0.01, most)})

    first, _ = timed(lambda: lg.Dynamics(lg.compile(aged())).equilibrium())
    ours, found = timed(lambda: invasion(aged, 0.99).singular_strategies())
    assert len(found) == 1
    yield row(
        "`singular_strategies` with 20 ages", "Its first `equilibrium()`", ours, first, at_most=20
    )

    first, _ = timed(lambda: lg.Dynamics(lg.compile(one_state())).equilibrium())
    ours, found = timed(lambda: invasion(one_state, 1.5).trajectory(0.3))
    assert_allclose(found.iloc[-1], 1, rtol=1e-7)
    yield row(
        "`Invasion.trajectory` with one state", "Its first `equilibrium()`", ours, first, at_most=20
    )


BENCHMARKS = [dying, evolution]
