"""Quotas and ceilings, against published models and closed forms."""

import numpy as np
import pytest
from managed import HAWKS, deer, redstart, sparrowhawk
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import dynamics, one_stage


def test_the_deer():
    found = dynamics(deer()).equilibrium()
    assert_allclose(found.abundance, [0, 7.694188156974, 20.730351408428], rtol=1e-11)
    assert found.harvest_yield() == pytest.approx(2.705673233808, rel=1e-11)


def test_the_redstart():
    birds = dynamics(redstart())
    totals = birds.project({"m": 10, "f": 10}, 196).total()
    assert_allclose(totals[[1, 196]], [21.312, 6086.807940941], rtol=1e-11)
    assert birds.equilibrium().totals().sum() == pytest.approx(6090.909090909, rel=1e-11)


def test_the_sparrowhawk():
    hawks = dynamics(sparrowhawk())
    for found in hawks.equilibrium(), hawks.equilibrium(HAWKS):
        assert found.totals().sum() == pytest.approx(20015, rel=1e-12)
        assert found.harvest_yield() == pytest.approx(1286, rel=1e-12)
        assert found.abundance["f[age=1]"] == pytest.approx(4362.15965201, rel=1e-11)
    free = lg.compile(sparrowhawk(managed=False))
    assert lg.Dynamics(free).equilibrium().growth_rate == pytest.approx(1.287, abs=5e-4)
    assert lg.LifeHistory(free).net_reproductive_rate == pytest.approx(2.6104, abs=5e-5)


def herd(seasons=("year",), harem=3):
    cycle = lg.LifeCycle(time="discrete", seasons=seasons)
    cycle.stage("m", sex="male", survival=1)
    cycle.stage("f", sex="female", survival=1)
    cycle.union("u", male="m", female="f", harem=harem)
    cycle.mating("m", "f", function=lg.Minimum(), rate=1e-300)
    return cycle


def after(cycle, start):
    trajectory = dynamics(cycle).project(start, 1)
    return trajectory.abundance.loc[1], trajectory.harvest_yield()[0]


@pytest.mark.parametrize("seasons", [None, ["year"]])
def test_a_quota_reaches_into_harems(seasons):
    cycle = herd(seasons)
    cycle.harvest("f", quota=10)
    left, taken = after(cycle, {"f": 10, "u[3]": 10})
    assert taken == pytest.approx(10)
    assert_allclose(left, [10 / 64, 7.5, 90 / 64, 270 / 64, 270 / 64])


def test_the_wives_of_a_male_that_is_shot_are_widowed():
    cycle = herd()
    cycle.harvest("male", quota=5)
    assert_allclose(after(cycle, {"m": 10, "u[2]": 10})[0], [7.5, 5, 0, 7.5, 0], atol=1e-14)


@pytest.mark.parametrize("seasons", [None, ["year"]])
@pytest.mark.parametrize(("quota", "taken"), [(30, 50 + 30), (140, 50 + 140), (500, 200)])
def test_a_quota_is_filled_from_what_earlier_harvests_leave(seasons, quota, taken):
    cycle = herd(seasons)
    cycle.harvest("m", 0.5)
    cycle.harvest(["m", "f"], quota=quota)
    left, found = after(cycle, {"m": 100, "f": 100})
    assert found == pytest.approx(taken)
    assert_allclose(left[["m", "f"]], np.array([1, 2]) * (200 - taken) / 3, atol=1e-12)


def in_patches():
    cycle = lg.LifeCycle(time="discrete", seasons=["year"])
    cycle.patches("n", "s")
    cycle.locus("A", "a")
    cycle.stage("x", survival=1)
    return cycle, {"x[patch=n][AA]": 100, "x[patch=n][aa]": 100, "x[patch=s][aa]": 200}


@pytest.mark.parametrize(
    ("targets", "quota", "left"),
    [
        ("x", 40, [90, 90, 180]),
        ("x", "min(40, 0.2 * total())", [90, 90, 180]),
        ("x", "Q", [85, 85, 190]),
        ("x[patch=n]", "0.1 * total()", [90, 90, 200]),
        ("x[aa]", 30, [100, 90, 180]),
        ("aa", 30, [100, 90, 180]),
        ("x[n][aa]", 30, [100, 70, 200]),
    ],
)
def test_who_shares_a_quota(targets, quota, left):
    cycle, start = in_patches()
    if quota == "Q":
        cycle.parameters_by("patch", Q=[30, 10])
    cycle.harvest(targets, quota=quota)
    assert_allclose(after(cycle, start)[0][list(start)], left)


def test_a_rate_may_take_only_some_levels():
    cycle, start = in_patches()
    cycle.harvest("x[patch=n][aa]", 0.25)
    assert_allclose(after(cycle, start)[0][list(start)], [100, 75, 200])


def test_each_patch_has_its_own_ceiling():
    cycle, start = in_patches()
    cycle.parameters_by("patch", K=[50, 300])
    cycle.ceiling("K")
    assert_allclose(dynamics(cycle).project(start, 1).abundance.loc[1, list(start)], [25, 25, 200])


def test_a_ceiling_counts_heads_and_keeps_its_digits_in_a_vast_crowd():
    cycle = herd()
    cycle.ceiling(100)
    totals = dynamics(cycle).project({"f": 1e30, "u[3]": 1e30}, 1).totals("sex").loc[1]
    assert_allclose(totals, [20, 80], rtol=1e-12)


def test_without_seasons_a_ceiling_ends_the_step():
    cycle = lg.LifeCycle(time="discrete")
    cycle.birth(cycle.stage("x", survival=0.5), "x", 1.5)
    cycle.ceiling(100)
    model = lg.compile(cycle)
    assert_allclose(lg.Dynamics(model).project([30], 3).total(), [30, 60, 100, 100])
    matrices = model.matrices([100])
    assert_allclose([matrices.T, matrices.B, matrices.A], [[[0.25]], [[0.75]], [[1]]])
    written = model.symbolic_matrices().B.loc["x", "x"]
    assert lg.Dynamics(model).equilibrium().evaluate(written) == pytest.approx(0.75)


def fishery(quota):
    """x' = 0.5 x (1 − x / 500) − Q."""
    cycle = one_stage(0.5, "x / 1000", Q=quota)
    cycle.harvest("x", quota="Q")
    return dynamics(cycle)


def test_a_continuous_quota_has_two_equilibria_that_meet_in_a_fold():
    sizes = [(each.abundance.item(), each.stable) for each in fishery(40).equilibria()]
    assert sizes == [(pytest.approx(400), True), (pytest.approx(100), False)]
    assert fishery(40).critical_effort("Q", (0, 200)) == pytest.approx(62.5, rel=1e-10)
    with pytest.warns(lg.LcgraphWarning, match="at a fold"):
        best = fishery(40).maximum_yield("Q", (0, 200))
    assert (best.effort, best.harvest_yield) == pytest.approx((62.5, 62.5), rel=1e-10)


def test_a_continuous_quota_empties_the_stock_in_a_finite_time():
    # With u = x − 250, u' = −(u² + 17500) / 1000.
    root = np.sqrt(17500)
    end = 2000 / root * np.arctan(250 / root)
    trajectory = fishery(80).project([500], times=[end - 1, end + 1e-6, 1000])
    last = 250 + root * np.tan(np.arctan(250 / root) - root * (end - 1) / 1000)
    assert_allclose(trajectory.total(), [last, 0, 0], rtol=1e-9)
    assert_allclose(trajectory.harvest_yield(), [80, 0, 0])
    for found in fishery(80).equilibrium(), fishery(40).equilibrium([99]):
        with pytest.raises(lg.UndefinedError, match="no steady rate"):
            _ = found.growth_rate


def test_a_continuous_quota_takes_only_the_recruits_of_an_empty_stage():
    cycle = one_stage(0.5, "x / 1000")
    cycle.transition("x", cycle.stage("old", mortality=0.1), 0.1)
    cycle.harvest("old", quota=100)
    assert dynamics(cycle).equilibrium().harvest_yield() == pytest.approx(40, rel=1e-9)
    trajectory = dynamics(cycle).project([400, 600], times=[1, 50])
    assert_allclose(trajectory.harvest_yield(), [100, 40], rtol=1e-9)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda c: c.harvest("f", quota=-5), "harvest of 'f': the quota is -5.*immigration"),
        (lambda c: c.harvest("f"), "either rate=.*or quota="),
        (lambda c: c.harvest("f", 0.1, quota=5), "either rate=.*or quota="),
        (lambda c: c.harvest("u", quota=5), "'u' is a union"),
        (lambda c: c.harvest("f[age>2]", quota=5), "unknown stage"),
        (lambda c: c.ceiling(-1), "ceiling: the size is -1"),
        (lambda _: lg.LifeCycle().ceiling(5), "for discrete time"),
        (lambda _: fishery(-1), "the quota is Q = -1"),
        (
            lambda _: lg.Dynamics(lg.compile(deer()).with_parameters(h=-1)).project([0, 5, 5], 1),
            "harvest of 'yearling': the quota in 'summer' is",
        ),
    ],
)
def test_slips_name_the_edge_and_the_mend(declare, message):
    with pytest.raises(lg.InputError, match=message):
        declare(herd())


def test_a_quota_on_an_unchecked_population_needs_a_start():
    cycle = lg.LifeCycle(time="discrete", seasons=["year"])
    cycle.parameters(Q=1)
    cycle.birth(cycle.stage("x", survival=0.9), "x", 0.5)
    cycle.harvest("x", quota="Q")
    hunted = dynamics(cycle)
    with pytest.raises(lg.UndefinedError, match=r"grows without bound\. Give a start"):
        hunted.critical_effort("Q", (0, 100))
    with pytest.raises(lg.UndefinedError, match=r"critical_effort\(start="):
        hunted.maximum_yield("Q", (0, 100))
    assert hunted.critical_effort("Q", (0, 100), start=[100]) == pytest.approx(35, rel=1e-9)


def test_a_quota_cannot_be_filled_from_harems_that_have_one_hazard():
    cycle = lg.catalog.harems(3)
    cycle.harvest("female", quota=7)
    with pytest.raises(lg.InputError, match="one hazard for them all"):
        lg.compile(cycle)
