"""Populations that come near to nothing, and what is said of them afterwards."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import lcgraph as lg

from cycles import dynamics


def test_two_sexes_come_back_from_a_dip():
    # Each sex changes at the rate 1 − p.
    cycle = lg.LifeCycle()
    cycle.parameters(p=0)
    cycle.stage("m", sex="male", mortality="p")
    cycle.stage("f", sex="female", mortality="p")
    cycle.birth(("m", "f"), {"m": 0.5, "f": 0.5}, 2)
    cycle.stage("z", mortality=1)
    cycle.birth("z", "z", 1)
    run = dynamics(cycle).project([1, 1, 1], times=[0, 45], parameters={"p": {0: 45, 1: 0}})
    assert_allclose(run.abundance.iloc[-1], 1, rtol=1e-8)


def test_an_underflow_is_reported_only_if_the_state_could_return():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(p=np.exp(-1), q=1)
    cycle.stage("x", survival="p")
    cycle.stage("y", survival="q")
    assert dynamics(cycle).project([1, 1], 1600).frequencies.iloc[-1].tolist() == [0, 1]
    with pytest.warns(lg.LcgraphWarning, match="too rare to follow"):
        dynamics(cycle).project([1, 1], 1600, parameters={"p": {800: 1}, "q": {800: np.exp(-1)}})


def test_a_catch_that_tails_off_leaves_its_stage_positive():
    def change(_, n):
        j, a = n
        return [0.7 * (a - j), 0.5 * j - (0.1 + a / 400) * a - min(60, 1000 * a)]

    cycle = lg.LifeCycle()
    cycle.stage("j", mortality=0.2)
    cycle.stage("a", mortality=".1 + a / 400")
    cycle.transition("j", "a", 0.5)
    cycle.birth("a", "j", 0.7)
    cycle.harvest("a", "min(60 / a, 1000)")
    right = solve_ivp(change, (0, 10), [100, 100], "Radau", rtol=1e-11, atol=1e-14).y[:, -1]
    assert_allclose(dynamics(cycle).project([100, 100], 10).abundance.iloc[-1], right, rtol=1e-7)


@pytest.mark.parametrize("K", [20, 100])
def test_a_cycle_through_vanishing_numbers_is_no_extinction(K):
    cycle = lg.LifeCycle()
    cycle.stage("x", mortality=f"x / {K} + y / (1 + x)")
    cycle.stage("y", mortality=0.5)
    cycle.birth("x", "x", 1)
    cycle.birth("y", "y", "x / (1 + x)")
    focus = dynamics(cycle).equilibrium([1, 0.1])
    assert_allclose(focus.abundance, [1, 2 * (1 - 1 / K)], rtol=1e-10)
    assert not focus.stable


@pytest.mark.parametrize(("r", "dies"), [(3.5, False), (4.5, True)])
def test_a_focus_is_not_chosen_if_its_cycles_end_below_an_allee_threshold(r, dies):
    cycle = lg.LifeCycle(time="discrete")
    cycle.stage("x")
    cycle.birth("x", "x", f"exp({r} * (1 - x)) * 5 * x / (1 + 5 * x)")
    x = 0.9
    for _ in range(1000):
        x *= np.exp(r * (1 - x)) * 5 * x / (1 + 5 * x)
    assert (x == 0) == dies == (dynamics(cycle).equilibrium().outcome == "extinction")
