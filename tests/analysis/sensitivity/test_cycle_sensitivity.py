"""Derivatives of the mean over a cycle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import biennial, predator_and_prey, ricker, slope


def test_the_two_cycle_of_the_flour_beetle():
    """The model of Dennis et al. (1995); the values are from plain iteration and a complex step."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(b=11.6772, c_el=0.0093, c_ea=0.011, c_pa=0.0178, mu_l=0.5129, mu_a=0.1108)
    cycle.transition(cycle.stage("L"), cycle.stage("P"), "1 - mu_l")
    cycle.transition("P", cycle.stage("A", survival="1 - mu_a"), "exp(-c_pa * A)")
    cycle.birth("A", "L", "b * exp(-c_el * L - c_ea * A)")
    found = lg.Sensitivity(lg.compile(cycle), "total()", over="cycle", start=[250, 5, 100])
    assert_allclose(found.value, 367.880582829, rtol=1e-11)
    assert_allclose(found.elasticity()["b"], 1.053311550627, rtol=1e-11)
    assert_allclose(found.gradient("survival")["A"], -found.gradient()["mu_a"], rtol=1e-11)


@pytest.mark.parametrize("r", [1.5, 2.3, 2.6, 3.12])
def test_the_mean_of_any_ricker_cycle_is_r(r):
    found = lg.Sensitivity(lg.compile(ricker(r)), "x", over="cycle", start=[0.5])
    assert_allclose([found.value, *found.gradient(), *found.hessian()["r"]], [r, 1, 0], atol=1e-9)


@pytest.mark.parametrize("of", ["growth_rate", "sex_ratio", "n3 / n4"])
def test_a_cycle_of_frequencies_against_finite_differences(of):
    model, start = lg.compile(lg.catalog.mate_competition()), np.ones(11)

    def mean(D):
        found = lg.Dynamics(model.with_parameters(D=D)).attractor(start)
        values = found.orbit.sex_ratio() if of == "sex_ratio" else found.orbit.evaluate("n3 / n4")
        return found.growth_rate if of == "growth_rate" else values[:-1].mean()

    found = lg.Sensitivity(model.with_parameters(D=10), of, over="cycle", start=start)
    assert_allclose([found.value, found.gradient()["D"]], [mean(10), slope(mean, 10)], rtol=1e-7)


def test_one_year_class():
    # The adults number a = 100 (b / 2 − 1), and the juveniles a year later 2 a.
    cycle = biennial("b / (1 + a / 100)", b=4, stay=0)
    cycle.transition("a", "a", "stay")
    found = lg.Sensitivity(lg.compile(cycle), "abundance", over="cycle", start={"a": 10})
    assert_allclose(found.gradient(["b"])["b"], [50, 25], rtol=1e-11)
    with pytest.raises(lg.UndefinedError, match=r"by 'stay'.*take over"):
        found.gradient()


def test_what_has_no_such_derivative():
    model = lg.compile(ricker(2.3))
    with pytest.raises(lg.InputError, match="needs a start"):
        lg.Sensitivity(model, "x", over="cycle")
    with pytest.raises(lg.UndefinedError, match="'chaos'"):
        lg.Sensitivity(model.with_parameters(r=3), "x", over="cycle", start=[1]).gradient()
    with pytest.raises(lg.UndefinedError, match="entries change"):
        lg.Sensitivity(model, "x", over="cycle", start=[1]).gradient("entries")
    with pytest.raises(lg.UndefinedError, match="one matrix"):
        lg.Sensitivity(model, "R0", over="cycle", start=[1])
    with pytest.raises(lg.UndefinedError, match="discrete time"):
        lg.Sensitivity(lg.compile(predator_and_prey(5)), "prey", over="cycle", start=[1, 1])
