import io
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import lcgraph as lg

from cycles import adults, one_stage, predator_and_prey, ricker

MONOGAMY = lg.compile(lg.catalog.monogamy())


def allee():
    return one_stage("b * x / (50 + x) / (1 + x / 400)", 1, b=3)


def test_a_grid_is_labelled():
    outputs = ["growth_rate", "structure", "sex_ratio", "stable", "outcome", "m2 / f2"]
    result = lg.sweep(MONOGAMY, {"d": [0.1, 1], "E": [0, 0.5, 1], "s_h": 0.9}, outputs)
    assert result.structure.dims == ("d", "E", "state")
    assert (result.status == "ok").all()
    point = result.sel(d=1, E=0.5)
    single = lg.Dynamics(MONOGAMY.with_parameters(d=1, E=0.5, s_h=0.9)).equilibrium()
    assert_allclose(point.structure.to_series(), single.structure, rtol=1e-12)
    assert_allclose(point.sex_ratio, single.sex_ratio(), rtol=1e-12)
    assert_allclose(point["m2 / f2"], single.structure["m2"] / single.structure["f2"], rtol=1e-12)
    assert (point.stable, point.outcome) == (1, "two_sex")
    assert_allclose(result.growth_rate.sel(d=0.1, E=0), 0.3311816817, rtol=1e-9)


def test_a_table_keeps_its_index():
    table = pd.DataFrame({"d": [0.1, 2], "k": [20, 1]}, pd.Index(["a", "b"], name="site"))
    result = lg.sweep(MONOGAMY, table)
    assert result.k.sel(site="b") == 1
    assert_allclose(result.growth_rate.sel(site="a"), 0.3311816817, rtol=1e-9)
    assert_allclose(lg.sweep(MONOGAMY, table.to_dict("records")).growth_rate, result.growth_rate)


@pytest.mark.parametrize(
    ("cycle", "grid"),
    [
        (lg.catalog.harems(4), {"E": np.linspace(0, 12, 20), "s_h": np.linspace(0, 1, 20)}),
        (lg.catalog.maternal_age(), {"s1": np.linspace(0, 1, 18), "s2": np.linspace(0, 1, 18)}),
        (lg.catalog.seasonal_pairs(), {"L": np.linspace(0, 4, 20), "s1": np.linspace(0, 1, 16)}),
        (lg.catalog.mate_competition(), {"D": np.linspace(0, 30, 320)}),
        (allee(), {"b": np.linspace(0, 4, 320)}),
        (ricker(1), {"r": np.linspace(-1, 3, 320)}),
        (predator_and_prey(2), {"K": np.linspace(0.5, 5, 320)}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_batch_gives_what_the_single_call_gives(cycle, grid):
    model = lg.compile(cycle)
    result = lg.sweep(model, grid, ["growth_rate", "structure", "outcome", "stable"])
    points = result.stack(point=list(grid))
    for i in [*range(0, points.sizes["point"], 29), -1]:
        point = points.isel(point=i)
        values = {name: float(point[name]) for name in grid}
        single = lg.Dynamics(model.with_parameters(values)).equilibrium()
        assert (point.outcome, point.stable) == (single.outcome, single.stable)
        assert_allclose(point.growth_rate, single.growth_rate, atol=1e-11)
        assert_allclose(point.structure, single.structure, atol=1e-10)


def test_a_start_chooses_the_equilibrium():
    model = lg.compile(allee())
    assert lg.sweep(model, {"b": [3]}, "x").x > 500
    assert lg.sweep(model, {"b": [3]}, "x", start=[1]).x == 0


def test_a_structural_argument_goes_to_the_builder():
    result = lg.sweep(
        lg.catalog.harems, {"h": [1, 3, 0], "E": [0, 1]}, ["growth_rate", "structure"]
    )
    single = lg.Dynamics(lg.compile(lg.catalog.harems(3)).with_parameters(E=1)).equilibrium()
    assert_allclose(result.structure.sel(h=3, E=1).to_series(), single.structure)
    assert np.isnan(result.structure.sel(h=1, state="u[3]")).all()
    assert "harem must be a whole number" in result.status.sel(h=0, E=0).item()


def test_a_failure_costs_only_its_own_entry():
    def picky(model):
        return 1 / (model.parameters["d"] - 1)

    result = lg.sweep(MONOGAMY, {"d": [0.1, -1, np.nan, 1]}, ["growth_rate", picky])
    assert np.isnan(result.growth_rate).values.tolist() == [False, True, True, False]
    assert np.isnan(result.picky).values.tolist() == [False, True, True, True]
    for status, words in zip(
        result.status.values, ["ok", "negative", "finite", "Zero"], strict=True
    ):
        assert words in status
    unbounded = lg.sweep(lg.compile(one_stage("b + 1 / (1 + x)", 1, b=0)), {"b": [0.5, 2]}, "x")
    assert_allclose(unbounded.x, [1, np.nan])
    assert "without bound" in unbounded.status.values[1]


def test_a_function_may_return_labelled_values():
    outputs = {"A": lambda m: m.matrices([1] * 5).A, "word": lambda m: m.time}
    result = lg.sweep(MONOGAMY, {"k": [6, 12]}, outputs)
    assert_allclose(result.A.sel({"to": "m1", "from": "u"}), [1, 2])
    assert result.word.values.tolist() == ["continuous"] * 2


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"dd": [1]}, {}, "unknown parameter 'dd'"),
        ({"d": []}, {}, "no points"),
        ({"d": ["a"]}, {}, "must be numbers"),
        ({"d": [[1, 2]]}, {}, "flat list"),
        ([1, 2], {}, "give a grid"),
        ({"d": [1]}, {"outputs": "growth"}, "growth_rate"),
        ({"d": [1]}, {"outputs": "d"}, "two things"),
        ({"d": [1]}, {"executor": 4}, "get_executor"),
    ],
)
def test_a_mistake_in_the_call_raises(values, options, words):
    with pytest.raises(lg.InputError, match=words):
        lg.sweep(MONOGAMY, values, **options)


def test_progress_shows_when_asked(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    lg.sweep(MONOGAMY, {"d": [1, 2]})
    assert not sys.stderr.getvalue()
    lg.sweep(MONOGAMY, {"d": [1, 2]}, progress=True)
    assert "2/2" in sys.stderr.getvalue()


def peak_memory(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_grid():
    def run(count):
        return peak_memory(lambda: lg.sweep(MONOGAMY, {"d": np.linspace(0, 1, count)}))[1]

    run(400)
    assert run(40_000) < 2 * run(5000)


def test_a_large_model_with_a_total_stays_sparse():
    cycle = adults(harem=2500, birth="2 / (1 + total() / 1000)")
    result, peak = peak_memory(lambda: lg.Dynamics(lg.compile(cycle)).equilibrium())
    assert peak < 2500**2 * 8 / 2
    n = result.abundance.to_numpy()
    assert result.stable
    assert_allclose(result.model.matrices(n).sparse() @ n, 0, atol=1e-9)


def logistic_fishery(birth="1 / (1 + x / 100)"):
    cycle = one_stage(birth, 0.25, E=0)
    cycle.harvest("x", "E")
    return lg.compile(cycle)


def test_yield_and_efforts_match_closed_forms():
    # x = 100 (1 / (0.25 + E) − 1), so the yield E x is largest at E = √0.25 − 0.25.
    model = logistic_fishery()
    best = lg.Dynamics(model).maximum_yield("E", (0, 50))
    assert_allclose([best.effort, best.harvest_yield], [0.25, 25], rtol=1e-10)
    assert_allclose(lg.Dynamics(model).critical_effort("E", (0, 2)), 0.75, rtol=1e-10)
    swept = lg.sweep(model, {"E": [0, 0.15, 1]}, "harvest_yield")
    assert_allclose(swept.harvest_yield, [0, 22.5, 0], atol=1e-10)


def test_the_critical_effort_of_a_population_that_collapses():
    # Births per head peak at x = √(50 × 400).
    model, x = logistic_fishery("3 * x / (50 + x) / (1 + x / 400)"), np.sqrt(20_000)
    expected = 3 * x / (50 + x) / (1 + x / 400) - 0.25
    assert_allclose(lg.Dynamics(model).critical_effort("E", (0, 3)), expected, rtol=1e-9)


def test_the_critical_effort_stops_growth():
    def growth(E):  # with even sexes, all the unmated mate at the rate 1
        mu = 0.1 + E / 2
        A = [[-1, 0, 10], [0.5, -mu - 1, mu + 0.1], [0, 1, -2 * mu - 0.1]]
        return np.linalg.det(A)

    dynamics = lg.Dynamics(MONOGAMY)
    assert_allclose(dynamics.critical_effort("E", (0, 10)), brentq(growth, 0, 10), rtol=1e-10)
    with pytest.raises(lg.UndefinedError, match="persists"):
        dynamics.critical_effort("E", (0, 1))
    with pytest.raises(lg.UndefinedError, match="critical_effort"):
        dynamics.maximum_yield("E", (0, 1))


def test_the_yield_counts_members_of_unions():
    cycle = adults(harem=3)
    cycle.harvest("f", 0.2)
    cycle.harvest("m", 0.05)
    trajectory = lg.Dynamics(lg.compile(cycle)).project({"m": 3, "f": 5}, 4)
    assert_allclose(trajectory.harvest_yield("female"), 0.2 * trajectory.total("f"))
    expected = 0.2 * trajectory.total("f") + 0.05 * trajectory.total("m")
    assert_allclose(trajectory.harvest_yield(), expected)


def test_the_discrete_yield_is_taken_in_its_own_season():
    cycle = lg.catalog.seasonal_pairs()
    cycle.harvest("m1", 0.3)
    trajectory = lg.Dynamics(lg.compile(cycle)).project({"u": 10}, 1)
    assert_allclose(trajectory.harvest_yield()[0], 0.3 * 10 * 3 * 0.5)
