"""Immigration and releases, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import lcgraph as lg

from cycles import dynamics, one_stage


def sink(time, number=5):
    cycle = lg.LifeCycle(time=time)
    cycle.parameters(I=number, b=0.1)
    cycle.stage("x", **{"survival": 0.7} if time == "discrete" else {"mortality": 0.3})
    cycle.birth("x", "x", "b")
    cycle.immigration("x", "I")
    return lg.compile(cycle)


TIMES = pytest.mark.parametrize("time", ["discrete", "continuous"])


@TIMES
@pytest.mark.parametrize("number", [0, 1e-12, 5, 1e15])
def test_a_sink_has_an_abundance(time, number):
    found = lg.Dynamics(sink(time, number)).equilibrium()
    assert found.abundance.item() == pytest.approx(5 * number, rel=1e-12, abs=0)
    assert found.stable


@TIMES
def test_an_empty_place_fills_once_the_immigrants_come(time):
    totals = lg.Dynamics(sink(time, 0)).project({}, times=[0, 40, 45], parameters={"I": {40: 5}})
    left = 0.8**5 if time == "discrete" else np.exp(-1)
    assert_allclose(totals.total(), [0, 0, 25 * (1 - left)], rtol=1e-10)


@TIMES
def test_what_is_undefined_under_immigration_says_so(time):
    model = sink(time)
    with pytest.raises(lg.ConvergenceError, match="grows without bound"):
        lg.Dynamics(model.with_parameters(b=0.4)).equilibrium()
    with pytest.raises(lg.UndefinedError, match="not an eigenvector"):
        _ = lg.Dynamics(model).equilibrium().reproductive_value
    with pytest.raises(lg.UndefinedError, match="give the immigrants a genotype"):
        lg.Invasion(model, {"b": (0, 0.2)})
    history = lg.LifeHistory(model)
    own_growth = np.log(0.8) if time == "discrete" else -0.2
    assert history.generation_time == pytest.approx(np.log(1 / 3) / own_growth)


def test_early_arrivals_meet_the_later_phases():
    cycle = lg.LifeCycle(time="discrete", seasons=["spring", "autumn"])
    cycle.parameters(I=100)
    cycle.stage("x", survival={"spring": 0.9, "autumn": 0.5})
    cycle.immigration("x", "I", season="spring")
    cycle.harvest("x", quota=20, season="autumn")
    cycle.ceiling(400, season="spring")
    model = lg.compile(cycle)
    trajectory = lg.Dynamics(model).project({}, 1)
    assert_allclose([trajectory.total()[1], trajectory.harvest_yield()[0]], [30, 20])
    matrices = model.matrices([1000])
    assert matrices.at("spring").arrivals.item() == pytest.approx(40)
    assert 1000 * matrices.A.loc["x", "x"] + matrices.arrivals.item() == pytest.approx(180)
    written, found = model.symbolic_matrices(), lg.Dynamics(model).equilibrium()
    image = found.evaluate(written.A.loc["x", "x"] * lg.expression("x") + written.arrivals["x"])
    assert (image, found.abundance.item()) == pytest.approx((30 / 0.55, 30 / 0.55), rel=1e-12)


def islands():
    cycle = lg.LifeCycle(time="discrete")
    cycle.patches("n", "s")
    cycle.ages(3, last="stay")
    cycle.locus("A", "a")
    cycle.stage("x", survival=0.5)
    cycle.birth("x", "x", 0.2)
    return cycle


def test_a_release_is_of_one_genotype_in_one_patch():
    for name, at in ("x[age=1,patch=s][Aa]", None), ("x[Aa]", {"patch": "s", "age": 1}):
        cycle = islands()
        cycle.immigration(name, 7, at=at)
        after = dynamics(cycle).project({}, 1).abundance.loc[1]
        assert after[after > 0].to_dict() == {"x[patch=s,age=1][Aa]": pytest.approx(7)}


def test_a_parameter_by_patch_gives_each_its_own_number():
    cycle = islands()
    cycle.parameters_by("patch", I=[3, 6])
    cycle.immigration("x[age=2][AA]", "I")
    assert_allclose(dynamics(cycle).equilibrium().totals("patch"), [10, 20], rtol=1e-12)
    # A rare allele has only the residents' own growth.
    assert lg.Polymorphism(lg.compile(cycle)).invasion_rate("AA") == pytest.approx(0.7, rel=1e-10)
    with pytest.raises(lg.UndefinedError, match="'AA' keeps arriving"):
        lg.Polymorphism(lg.compile(cycle)).invasion_rate("aa")


@pytest.mark.parametrize(
    ("name", "number", "message"),
    [
        ("x[age=1][Aa]", 1, r"say which patch they have, as in 'x\[age=1\]\[Aa\]\[patch=n\]'"),
        ("x[age=1,patch=n]", 1, "say which genotype"),
        ("x[age>=1,patch=n][AA]", 1, "say which age"),
        ("x[age=1,patch=n][AA]", -1, "immigration of .* the number is -1.*harvest"),
        ("y", 1, "immigration of 'y': unknown stage"),
    ],
)
def test_immigrants_are_not_guessed(name, number, message):
    cycle = islands()
    with pytest.raises(lg.InputError, match=message):  # noqa: PT012
        cycle.immigration(name, number)
        lg.compile(cycle)


def test_a_quota_takes_the_immigrants_of_an_empty_place():
    cycle = one_stage(0, 0.1)
    cycle.immigration("x", 3)
    cycle.harvest("x", quota=50)
    trajectory = dynamics(cycle).project([100], times=[1, 10])
    assert_allclose(trajectory.harvest_yield(), [50, 3], rtol=1e-8)


def test_sterile_males_have_a_threshold_that_no_rare_population_leads_to():
    flies = lg.LifeCycle()
    flies.parameters(release=500)
    flies.define(share="wild / (wild + sterile / 2)")
    flies.stage("larva", mortality="0.05 * (1 + larva / 2000)")
    for name, mortality in ("wild", 0.1), ("sterile", 0.15):
        flies.stage(name, sex="male", mortality=mortality)
    for name in "virgin", "fertile", "barren":
        flies.stage(name, sex="female", mortality=0.08)
    flies.transition("larva", "wild", 0.025)
    flies.transition("larva", "virgin", 0.025)
    flies.transition("virgin", "fertile", "0.5 * share")
    flies.transition("virgin", "barren", "0.5 * (1 - share)")
    flies.birth("fertile", "larva", 2)
    flies.immigration("sterile", "release")

    def release(larvae):
        share = (0.1 + larvae / 40000) / (2 * 0.025 / 0.58 * 0.5 / 0.08)
        return 0.3 * 0.25 * larvae * (1 / share - 1)

    most = -minimize_scalar(lambda larvae: -release(larvae), (1000, 5000, 17000), tol=1e-12).fun
    pests = dynamics(flies)
    assert pests.critical_effort("release", (0, 5000)) == pytest.approx(most, rel=1e-9)
    assert [each.stable for each in pests.equilibria()] == [True, False, True]
    assert release(pests.equilibrium().abundance["larva"]) == pytest.approx(500, rel=1e-9)
    beyond = lg.Dynamics(pests.model.with_parameters(release=600)).equilibrium()
    assert (beyond.outcome, beyond.totals().sum()) == ("females_lost", pytest.approx(4000))
    assert not pests.model.diagnose().unreachable


def test_r0_has_derivatives_although_the_abundance_is_steady():
    gradient = lg.Sensitivity(sink("continuous"), "R0").gradient()
    assert_allclose(gradient[["I", "b"]], [0, 1 / 0.3], atol=1e-12)


@TIMES
def test_an_empty_start_has_an_equilibrium_and_an_attractor(time):
    place = lg.Dynamics(sink(time))
    assert place.equilibrium({}).abundance.item() == pytest.approx(25, rel=1e-12)
    assert place.attractor({}).kind == "equilibrium"


def test_stocking_that_is_all_taken_before_the_census_still_yields():
    cycle = lg.LifeCycle(time="discrete", seasons=["spring", "summer"])
    cycle.parameters(I=10)
    cycle.stage("x", survival={"summer": 0.9})
    cycle.immigration("x", "I", season="spring")
    cycle.harvest("x", quota=20, season="summer")
    found = dynamics(cycle).equilibrium()
    assert (found.outcome, found.harvest_yield()) == ("extinction", pytest.approx(9))
    assert found.at("summer").abundance.item() == pytest.approx(10)
    assert found.at("summer").at("spring").outcome == "extinction"
    assert_allclose(lg.sweep(found.model, {"I": [10, 30]}, "harvest_yield").harvest_yield, [9, 20])
    best = dynamics(cycle).maximum_yield("I", (0, 20))
    assert (best.effort, best.equilibrium.harvest_yield()) == pytest.approx((20, 18))


def test_a_stock_that_a_quota_keeps_empty_does_not_persist():
    cycle = one_stage(1, "x / 1000", Q=0)
    cycle.immigration("x", 100)
    cycle.harvest("x", quota="Q")
    assert dynamics(cycle).critical_effort("Q", (0, 1000)) == pytest.approx(350, rel=1e-9)


def test_the_first_males_may_arrive_under_a_quota():
    cycle = lg.LifeCycle()
    cycle.locus("A", "a")
    cycle.stage("m", sex="male", mortality=0.1)
    cycle.stage("f", sex="female", mortality=0.3)
    cycle.birth("f", "f", 0.2, fathers="m")
    cycle.immigration("m[aa]", 50)
    cycle.harvest("m", quota=10)
    totals = dynamics(cycle).project({"f[AA]": 100}, times=[1]).totals().iloc[0]
    assert_allclose(totals, [400 * (1 - np.exp(-0.1)), 100 * np.exp(-0.1)], rtol=1e-9)
