"""Models with narrow refuges, vast broods, long lags, slow clocks and steep rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import one_stage, solve


@pytest.fixture(scope="module")
def annual():
    """With x = total / K, the growth is 4 (1 − E) x (1 − x) / (0.2 + x)."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(K=100, E=0)
    cycle.stage("m", sex="male", survival=0)
    cycle.stage("f", sex="female", survival=0)
    cycle.birth(
        "f", {"m": 0.5, "f": 0.5}, "(1 - E) * 8 * m / (K / 10 + m) * max(0, 1 - total() / K)"
    )
    return lg.compile(cycle)


@pytest.mark.parametrize("K", [1e-8, 100, 200, 1e4, 1e15])
def test_a_narrow_refuge_is_found_at_any_scale(annual, K):
    result = lg.Dynamics(annual.with_parameters(K=K)).equilibrium()
    assert_allclose(result.abundance.sum(), K * max(np.roots([4, -3, 0.2])), rtol=1e-10)


def test_a_refuge_is_found_until_it_closes(annual):
    x = np.sqrt(0.24) - 0.2
    critical = 1 - (0.2 + x) / (4 * x * (1 - x))
    assert_allclose(lg.Dynamics(annual).critical_effort("E", (0, 0.9)), critical, rtol=1e-9)
    grid = {"E": [0, critical - 1e-6, critical + 1e-6], "K": [100, 300, 1e12]}
    outcomes = lg.sweep(annual, grid, "outcome").outcome.values.tolist()
    assert outcomes == [["two_sex"] * 3, ["two_sex"] * 3, ["extinction"] * 3]


def test_a_refuge_with_no_births_on_either_side():
    model = lg.compile(one_stage("9 * max(0, x / K - 1) * max(0, 2 - x / K)", 0.5, K=1))
    sizes = np.geomspace(1e-6, 1e20, 15)
    found = lg.sweep(model, {"K": sizes}, "total()")["total()"]
    assert_allclose(found, sizes * max(np.roots([9, -27, 18.5])), rtol=1e-10)


@pytest.mark.parametrize("brood", [1e10, 1e12, 1e14])
def test_vast_broods(brood):
    spores = solve(lg.from_matrix([[0, 0, brood], [100 / brood, 0, 0], [0, 0.01, 0.5]]))
    assert_allclose(spores.growth_rate, np.roots([1, -0.5, 0, -1]).real.max(), rtol=1e-12)

    def eggs(births):
        cycle = lg.LifeCycle()
        cycle.stage("egg", mortality=1 - 1 / brood)
        cycle.stage("adult", mortality=0.2)
        cycle.transition("egg", "adult", 1 / brood)
        cycle.birth("adult", "egg", births)
        return solve(cycle)

    assert_allclose(eggs(brood).growth_rate, max(np.roots([1, 1.2, -0.8])), rtol=1e-12)
    assert_allclose(eggs(f"{brood} / (1 + adult)").abundance["adult"], 4, rtol=1e-12)


def delayed(lag, adult_survival, births):
    cycle = lg.LifeCycle(time="discrete")
    cycle.stage("young", survival=0.5 ** (1 / lag), lag=lag)
    cycle.stage("adult", survival=adult_survival)
    cycle.transition("young", "adult", 1)
    cycle.birth("adult", "young", births)
    return solve(cycle)


@pytest.mark.parametrize(("lag", "survival"), [(151, 0.5), (365, 0), (6000, 0.5)])
def test_a_linear_model_with_a_long_lag(lag, survival):
    result = delayed(lag, survival, 4)
    assert_allclose(result.growth_rate**lag * (result.growth_rate - survival), 2, rtol=1e-9)
    assert result.stable == (survival > 0)  # without a second brood the cohorts never mix


@pytest.mark.parametrize("r", [1.9, 2.1])
def test_a_crowded_model_with_a_long_lag(r):
    # Each cohort follows the Ricker map, which is stable for r < 2.
    result = delayed(200, 0, f"2 * exp({r} - adult)")
    assert_allclose(result.abundance["adult"], r, rtol=1e-11)
    assert result.stable == (r < 2)


@pytest.mark.parametrize("clock", [1e-9, 1, 1e9])
def test_a_change_of_stability_on_any_clock(clock):
    cycle = one_stage(f"{clock} / (1 + x)", f"{clock} * (0.25 + E)", E=0)
    (change,) = lg.Dynamics(lg.compile(cycle)).stability_changes("E", [0.1, 0.5, 0.749, 1.1])
    assert_allclose(change.value, 0.75, rtol=1e-9)


@pytest.mark.parametrize("upper", [10, 60, 200])
def test_steep_rates_far_away_do_not_flatten_a_peak(upper):
    model = lg.compile(one_stage("2 * z", "exp(z) / 2", z=1))
    (strategy,) = lg.Invasion(model, {"z": (0, upper)}).singular_strategies()
    assert (strategy.kind, strategy.classification) == ("interior", "ESS")
    assert_allclose(strategy.traits["z"], np.log(4), rtol=1e-9)
