"""Results at any season, whole starts, and parameters as formulas of time."""

import pickle

import numpy as np
import pytest
from managed import HAWKS, deer, redstart, sparrowhawk
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import dynamics, one_stage, slope


def test_the_deer_that_enter_the_winter():
    found = dynamics(deer()).equilibrium()
    winter = pickle.loads(pickle.dumps(found.at("winter")))
    expected = [9.348952803127, 5.871715359013, 18.479343745256]
    assert_allclose(winter.abundance, expected, rtol=1e-11)
    assert_allclose(lg.Dynamics(winter.model).equilibrium().abundance, expected, rtol=1e-11)
    assert_allclose(winter.at("summer").abundance, found.abundance, rtol=1e-12)
    assert winter.harvest_yield() == pytest.approx(found.harvest_yield(), rel=1e-12)
    assert winter.harvest_yield(season="winter") == 0
    carried = winter.reproductive_value @ found.model.matrices(found.abundance).at("summer").A
    assert_allclose(carried / (carried @ found.structure), found.reproductive_value, rtol=1e-10)


def test_any_analysis_can_take_its_census_in_another_season():
    model = lg.compile(deer())

    def fawns(h):
        return lg.Dynamics(model.with_parameters(h=h)).equilibrium().at("winter").evaluate("fawn")

    found = lg.Sensitivity(model.at("winter"), "fawn").gradient()["h"]
    assert found == pytest.approx(slope(fawns, 0.1), rel=1e-8)


def test_the_redstarts_that_breed():
    trajectory = dynamics(redstart()).project({"m": 10, "f": 10}, 196)
    breeders = trajectory.at("autumn").at("summer").total()
    assert_allclose(breeders[[0, 195]], [14.4, 4382.329859765], rtol=1e-11)
    found = dynamics(redstart()).equilibrium().at("summer")
    assert found.totals().sum() == pytest.approx(4385.454545455, rel=1e-11)
    assert found.abundance["source_f"] == pytest.approx(1000, rel=1e-12)


def test_an_annual_keeps_its_sexes_though_the_census_finds_only_eggs():
    cycle = lg.LifeCycle(time="discrete", seasons=["spring", "summer"])
    cycle.stage("egg", survival={"spring": 0.1})
    for name, sex in ("m", "male"), ("f", "female"):
        cycle.stage(name, sex=sex, survival={"summer": 0})
        cycle.transition("egg", name, 0.5, season="spring")
    cycle.birth(("m", "f"), "egg", 30, season="summer")
    found = dynamics(cycle).equilibrium()
    assert (found.outcome, found.growth_rate) == ("two_sex", pytest.approx(1.5))
    assert found.at("summer").sex_ratio() == pytest.approx(0.5)


def test_a_model_without_seasons_has_none_to_ask_for():
    with pytest.raises(lg.UndefinedError, match="has no seasons"):
        dynamics(lg.catalog.monogamy()).equilibrium().at("winter")


@pytest.mark.parametrize("size", [1, 2, 3, 7, 40, 1001, 10**9])
def test_a_population_has_exactly_its_size(size):
    herd = dynamics(lg.catalog.harems(5))
    found = herd.equilibrium()
    start = found.population(size)
    heads = np.array([1, 1, 1, 1, 2, 3, 4, 5, 6])
    assert start.dtype.kind == "i"
    assert start @ heads == size
    assert np.abs(start - found.structure * size / (found.structure @ heads)).max() < 3
    assert herd.project(start, 0).total()[0] == pytest.approx(size)


def test_a_population_is_by_default_the_abundance():
    assert dynamics(deer()).equilibrium().population().tolist() == [0, 8, 20]


@pytest.mark.parametrize(
    ("formula", "integral"),
    [
        ("1 + sin(2 * pi * t)", (1 - np.cos(0.5 * np.pi)) / (2 * np.pi)),
        ("b * (1 + t / 100)", 10.25**2 / 200),
        (lg.expression("1 + (time >= 10)"), 0.25),
        ("1 + 1e4 * (3 <= t < 3.0001)", 1),
    ],
)
def test_a_formula_of_time(formula, integral):
    trajectory = dynamics(one_stage("b", 1, b=1)).project(
        [1], times=[10.25], parameters={"b": formula}
    )
    assert trajectory.log_total.item() == pytest.approx(integral, rel=1e-9)


def test_a_quota_from_the_second_year():
    trajectory = dynamics(sparrowhawk()).project(HAWKS, 2, parameters={"Q": "Q * (t >= 1)"})
    assert_allclose(trajectory.harvest_yield(), [0, 1286, 1286])


def test_a_parameter_called_t_keeps_its_meaning():
    cycle = one_stage("b", "t", b=1, t=2)
    with pytest.warns(lg.LcgraphWarning, match="write 'time'"):
        fixed = dynamics(cycle).project([1], times=[3], parameters={"b": "t"})
    varying = dynamics(cycle).project([1], times=[3], parameters={"b": "t * time"})
    assert_allclose([fixed.log_total.item(), varying.log_total.item()], [0, 3], atol=1e-10)


@pytest.mark.parametrize(
    ("courses", "message"),
    [
        ({"b": "1 + x"}, "course of 'b': unknown name 'x'.*population"),
        ({"b": "total()"}, "not one number"),
        ({"b": "sin(t)"}, "must not be negative"),
        ({"b": "log(1 - t)"}, "must be finite"),
        ({"b": "mu", "mu": "t"}, "'mu' has a course of its own"),
        ({"b": "__import__('os')"}, "unknown function"),
    ],
)
def test_a_bad_formula_is_named(courses, message):
    with pytest.raises(lg.InputError, match=message):
        dynamics(one_stage("b", "mu", b=1, mu=1)).project([1], 10, parameters=courses)
