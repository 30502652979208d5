"""The largest yield over several parameters, against closed forms."""

import pytest
from managed import deer
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import dynamics

QUOTAS = {"Qm": (0, 500), "Qf": (0, 500)}


def herd(function, by="quota"):
    """Both sexes die at 0.2, and each gains half of 1.5 (1 − N / 1000) × 4 M(m, f / 4)."""
    cycle = lg.LifeCycle()
    cycle.parameters(Qm=0, Qf=0)
    for x, sex in ("m", "male"), ("f", "female"):
        cycle.stage(x, sex=sex, mortality=0.2)
        cycle.harvest(x, **{by: f"Q{x}"})
    births = "1.5 * max(0, 1 - total() / 1000)"
    cycle.birth(("m", "f"), {"m": 0.5, "f": 0.5}, births, function=function, harem=4)
    return dynamics(cycle)


def quotas(m, f, mothers):
    recruits = 0.75 * (1 - (m + f) / 1000) * mothers
    return [recruits - 0.2 * m, recruits - 0.2 * f]


def test_the_best_quotas_leave_just_enough_males():
    # The yield is 1.2 N (1 − N / 1000) − 0.2 N on the corner f = 4 m.
    with pytest.warns(lg.LcgraphWarning, match="at a fold"):
        best = herd(lg.Minimum()).maximum_yield(QUOTAS)
    assert_allclose(best.effort, quotas(250 / 3, 1000 / 3, 1000 / 3), rtol=1e-10)
    assert best.harvest_yield == pytest.approx(625 / 3, rel=1e-11)
    assert not best.equilibrium.stable


def test_efforts_reach_the_same_yield_with_no_brink():
    best = herd(lg.HarmonicMean(), "rate").maximum_yield(["Qm", "Qf"], (0, 2))
    m, f = 425 / 3, 850 / 3  # the harmonic mean is largest with f = 2 m
    assert_allclose(best.effort * [m, f], quotas(m, f, 4 * f / 3), rtol=1e-9)
    assert best.equilibrium.stable


def test_a_least_share_of_males():
    best = herd(lg.Minimum()).maximum_yield(QUOTAS, subject_to="sex_ratio >= 0.4")
    size = 3500 / 9  # the largest of 0.9 N (1 − N / 1000) − 0.2 N
    assert_allclose(best.effort, quotas(0.4 * size, 0.6 * size, 0.6 * size), rtol=1e-9)
    again = lg.Dynamics(best.equilibrium.model).equilibrium()
    assert (again.sex_ratio(), again.harvest_yield()) == pytest.approx((0.4, best.harvest_yield))


def test_one_parameter_under_a_condition():
    best = herd(lg.Minimum()).maximum_yield("Qm", (0, 500), subject_to=["m / total() >= 0.3"])
    assert best.effort == pytest.approx(quotas(220, 1540 / 3, 1540 / 3)[0], rel=1e-10)


def test_the_ranges_bind():
    assert herd(lg.Minimum()).maximum_yield(["Qm", "Qf"], [(0, 20), (0, 9)]).effort.tolist() == [
        20,
        9,
    ]


def test_one_parameter_in_a_mapping_agrees_with_its_branch():
    hunted = dynamics(deer())
    climbed, traced = hunted.maximum_yield({"h": (0, 1)}), hunted.maximum_yield("h", (0, 1))
    assert climbed.effort["h"] == pytest.approx(traced.effort, rel=1e-9)


def test_a_small_start_cannot_bear_the_largest_quotas():
    cycle = lg.LifeCycle(time="discrete", seasons=["year"])
    cycle.parameters(Q=0)
    cycle.birth(cycle.stage("x", survival=1 / 1.5), "x", "2 / (1 + x / 100)")
    cycle.harvest("x", quota="Q")
    with pytest.warns(lg.LcgraphWarning, match="lowered in proportion"):
        best = dynamics(cycle).maximum_yield({"Q": (0, 200)}, start=[40])
    assert best.harvest_yield == pytest.approx(40 * (1 + 2 / 1.4) / 1.5 - 40, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ([QUOTAS], {"subject_to": "total() >= 2000"}, lg.UndefinedError, "meets the conditions"),
        ([QUOTAS], {"subject_to": "total()"}, lg.InputError, "is an inequality"),
        ([QUOTAS, (0, 1)], {}, lg.InputError, "or one mapping"),
        ([["Qm", "Qf"], [(0, 1)]], {}, lg.InputError, "one range for each"),
        ([{"Qm": (900, 999), "Qf": (900, 999)}], {}, lg.UndefinedError, "no stable population"),
    ],
)
def test_what_cannot_be_answered_says_why(arguments, options, error, message):
    with pytest.raises(error, match=message):
        herd(lg.Minimum()).maximum_yield(*arguments, **options)
