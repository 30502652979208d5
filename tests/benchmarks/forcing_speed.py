"""Projections under a yearly sine, against SciPy's LSODA on equations typed by hand."""

import math

import numpy as np
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from timing import row, timed

import lcgraph as lg

YEARS = np.arange(101.0)


def wave(t):
    return 1 + 0.8 * math.sin(2 * math.pi * t)


def pairs():
    cycle = lg.LifeCycle()
    cycle.parameters(b=1)
    for x, sex, mortality in ("m", "male", 0.3), ("f", "female", 0.2):
        cycle.stage(f"{x}1", sex=sex, mortality="0.5 + total() / 1000")
        cycle.stage(f"{x}2", sex=sex, mortality=mortality)
        cycle.transition(f"{x}1", f"{x}2", 0.5)
    cycle.union("u", male="m2", female="f2", divorce=0.1)
    cycle.mating("m2", "f2")
    cycle.birth("u", {"m1": 0.5, "f1": 0.5}, "4 * b")
    return cycle


def pairs_by_hand(t, n):
    m1, m2, f1, f2, u = n
    matings, young = 2 * m2 * f2 / (m2 + f2), 2 * wave(t) * u
    leaving = 1 + (m1 + m2 + f1 + f2 + 2 * u) / 1000
    return [
        young - leaving * m1,
        0.5 * m1 - 0.3 * m2 - matings + 0.3 * u,
        young - leaving * f1,
        0.5 * f1 - 0.2 * f2 - matings + 0.4 * u,
        matings - 0.6 * u,
    ]


def one_state():
    cycle = lg.LifeCycle()
    cycle.parameters(b=1)
    cycle.birth(cycle.stage("x", mortality="0.5 + x / 1000"), "x", "b")
    return cycle


def compared(build, course, by_hand, start):
    """Time both, with the loosest tolerance at which LSODA is as accurate, or else its finest."""

    def ours():
        dynamics = lg.Dynamics(lg.compile(build()))
        return dynamics.project(start, times=YEARS, parameters={"b": course}).abundance.to_numpy()

    def scipy(method, rtol):
        return solve_ivp(by_hand, YEARS[[0, -1]], start, method, YEARS, rtol=rtol, atol=1e-14).y.T

    exact, (time, found) = scipy("DOP853", 3e-14), timed(ours, 5)
    assert_allclose(found, exact, rtol=1e-10)
    for rtol in 1e-10, 1e-11, 1e-12, 1e-13, 3e-14:
        if np.abs(scipy("LSODA", rtol) / exact - 1).max() <= np.abs(found / exact - 1).max():
            break
    return time, timed(lambda: scipy("LSODA", rtol))[0]


def forcing():
    baseline = "`solve_ivp`, LSODA, same accuracy"
    times = compared(pairs, "1 + 0.8 * sin(2 * pi * t)", pairs_by_hand, [10.0] * 5)
    yield row("Pairs under a yearly sine for 100 years, as a formula", baseline, *times, faster=10)
    times = compared(one_state, wave, lambda t, x: (wave(t) - 0.5 - x / 1000) * x, [10.0])
    yield row("One state under the same, as a Python function", baseline, *times, at_most=3)


BENCHMARKS = [forcing]
