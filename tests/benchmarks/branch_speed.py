"""Questions along a parameter, against a single equilibrium."""

import numpy as np
from numpy.testing import assert_allclose
from timing import row, timed

import lcgraph as lg


def allee():
    cycle = lg.LifeCycle("Allee effect")
    cycle.parameters(E=0)
    cycle.birth(cycle.stage("x", mortality="0.1 + x**2 / 1e6"), "x", "0.0011 * x")
    cycle.harvest("x", "E")
    return cycle


def aged_pairs(ages=15):
    """Birds that pair from the age of 2, with a union for each two ages."""
    cycle = lg.LifeCycle("pairs", time="discrete")
    cycle.parameters(E=0)
    for x, sex in ("m", "male"), ("f", "female"):
        for age in range(ages):
            cycle.stage(f"{x}{age}", sex=sex, survival=0.9 - 0.01 * age - 0.02 * (x == "m"))
            if age:
                cycle.transition(f"{x}{age - 1}", f"{x}{age}", 1)
    males, females = ([f"{x}{age}" for age in range(2, ages)] for x in "mf")
    for male in males:
        for female in females:
            union = cycle.union(f"u_{male}{female}", male=male, female=female, divorce=0.1)
            cycle.birth(union, {"m0": 0.5, "f0": 0.5}, "2 / (1 + total() / 1000)")
    cycle.mating(males, females, rate=0.5)
    cycle.harvest(females, "E")
    return cycle


def along_a_parameter():
    for name, build, ends in (
        ("one state", allee, (0, 1)),
        ("15 ages with pairs", aged_pairs, (0, 1)),
    ):

        def dynamics(build=build):
            return lg.Dynamics(lg.compile(build()))

        first, _ = timed(lambda: dynamics().equilibrium())
        answers = {}
        for method in "stability_changes", "critical_effort", "maximum_yield":
            ours, answers[method] = timed(
                lambda m=method, e=ends: getattr(dynamics(), m)("E", e), 2
            )
            work = f"`{method}` of {name}, compile included"
            yield row(work, "The first `equilibrium()`", ours, first, at_most=20)
        assert_allclose(answers["stability_changes"][-1].value, answers["critical_effort"])
        assert 0 < answers["maximum_yield"].effort < answers["critical_effort"]


def unstable_lag():
    def solved(lag):
        cycle = lg.LifeCycle(time="discrete")
        cycle.stage("young", survival=0.999, lag=lag)
        cycle.transition("young", cycle.stage("adult", survival=0.9), 1)
        cycle.birth("adult", "young", "5 * exp(-adult / 100)")
        found = lg.Dynamics(lg.compile(cycle)).equilibrium()
        assert not found.stable
        assert_allclose(found.abundance["adult"], 100 * np.log(50 * 0.999**lag))

    ours, theirs = (timed(lambda lag=lag: solved(lag))[0] for lag in (160, 140))
    yield row("The unstable equilibrium of a lag of 160", "A lag of 140", ours, theirs, at_most=3)


BENCHMARKS = [along_a_parameter, unstable_lag]
