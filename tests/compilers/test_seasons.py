"""Named seasons, against matrices and maps typed by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import slope


def voles(seasons=("spring", "summer", "winter")):
    cycle = lg.LifeCycle(time="discrete", seasons=seasons)
    cycle.parameters(b=2.0, h=0.1)
    cycle.stage("young", survival={"spring": 0.7, "summer": 0.6, "winter": 0.3})
    cycle.stage("adult", survival={"summer": 0.8, "winter": 0.5})
    cycle.birth("adult", "young", "b", season=["spring", "summer"])
    cycle.transition("young", "adult", 1, season="winter")
    cycle.harvest("adult", "h", season="summer")
    return cycle


BIRTHS = np.array([[1, 2.0], [0, 1]])
SPRING = np.diag([0.7, 1]) @ BIRTHS
SUMMER = np.diag([1, 0.9]) @ np.diag([0.6, 0.8]) @ BIRTHS
WINTER = np.array([[0, 0], [0.3, 0.5]])


def test_the_year_is_the_product_of_its_seasons():
    matrices = lg.compile(voles()).matrices()
    assert_allclose(matrices.A, WINTER @ SUMMER @ SPRING)
    for season, expected in ("spring", SPRING), ("summer", SUMMER), ("winter", WINTER):
        own = matrices.at(season)
        assert_allclose(own.A, expected)
        assert_allclose(own.T.to_numpy() @ own.B.to_numpy() @ own.U.to_numpy(), expected)
    with pytest.raises(lg.UndefinedError, match=r"own T; use at\('spring'\)\.T"):
        _ = matrices.T


def test_each_season_in_symbols():
    summer = lg.compile(voles()).symbolic_matrices().at("summer")
    assert str(summer.B.loc["young", "adult"]) == "b"
    assert str(summer.T.loc["adult", "adult"]) == "0.8 * (1 - h)"
    assert str(summer.A.loc["young", "adult"]) == "0.6 * b"


def test_the_harvest_takes_from_the_survivors():
    trajectory = lg.Dynamics(lg.compile(voles())).project({"adult": 100}, 1)
    assert trajectory.harvest_yield()[0] == pytest.approx(100 * 0.8 * 0.1)


def test_life_history_follows_every_season():
    model = lg.compile(voles())
    history = lg.LifeHistory(model)
    survival, recruits = 0.8 * 0.9 * 0.5, 2 * (0.7 + 1) * 0.6 * 0.3
    assert history.net_reproductive_rate == pytest.approx(recruits / (1 - survival), rel=1e-12)
    assert history.life_expectancy["adult"] == pytest.approx(1 / (1 - survival), rel=1e-12)
    assert history.reproduction_probability["young"] == pytest.approx(0.7 * 0.6 * 0.3, rel=1e-12)
    assert history.age_at_first_reproduction["young"] == pytest.approx(2, rel=1e-12)

    def r0(h):
        return lg.LifeHistory(model.with_parameters(h=h)).net_reproductive_rate

    assert lg.Sensitivity(model, "R0").gradient()["h"] == pytest.approx(slope(r0, 0.1), rel=1e-9)


def test_two_generations_in_a_year_are_reported():
    cycle = voles()
    cycle.transition("young", "adult", 0.5, season="spring")
    with pytest.warns(lg.LcgraphWarning, match="breed in the step of their birth"):
        _ = lg.LifeHistory(lg.compile(cycle)).net_reproductive_rate


def test_pairs_form_part_and_die_in_their_own_seasons():
    cycle = lg.LifeCycle(time="discrete", seasons=["rut", "calving", "winter"])
    cycle.stage("m", sex="male", survival={"winter": 0.7})
    cycle.stage("f", sex="female", survival={"calving": 0.9, "winter": 0.8})
    cycle.union(
        "u", male="m", female="f", divorce={"winter": 0.25}, extra_mortality={"male": {"rut": 0.1}}
    )
    cycle.mating("m", "f", function=lg.Minimum(), season="rut")
    cycle.birth("u", {"m": 0.5, "f": 0.5}, 1.2, season="calving")
    pairs = 5 + 10
    m, f, u = 0, 20 + 0.1 * pairs, 0.9 * pairs
    m, f, u = m + 0.6 * u + 0.1 * u, 0.9 * (f + 0.6 * u), 0.9 * u
    lasting = 0.7 * 0.8 * 0.75 * u
    expected = [0.7 * (m + u) - lasting, 0.8 * (f + u) - lasting, lasting]
    after = lg.Dynamics(lg.compile(cycle)).project([10, 30, 5], 1).abundance.loc[1]
    assert_allclose(after, expected, rtol=1e-13)


def test_ages_advance_once_a_year_and_moves_in_their_season():
    cycle = lg.LifeCycle(time="discrete", seasons=["breeding", "autumn"])
    cycle.ages(3, last="die")
    cycle.patches("n", "s")
    cycle.stage("x", survival={"breeding": "0.9 - 0.1 * age", "autumn": 0.5})
    cycle.birth("x", "x", "2 * (age >= 1)", season="breeding")
    cycle.move("patch", {("n", "s"): 0.25}, season="autumn")
    after = lg.Dynamics(lg.compile(cycle)).project({"x[age=1,patch=n]": 100}, 1)
    expected = np.outer([0, 200 * 0.9, 100 * 0.8], [0.375, 0.125])
    assert_allclose(after.totals(["age", "patch"]).loc[1], expected.ravel(), rtol=1e-13)


@pytest.mark.parametrize("season", ["first", "second"])
def test_a_lag_lasts_its_number_of_years_whichever_season_ends_it(season):
    cycle = lg.LifeCycle(time="discrete", seasons=["first", "second"])
    for name, lag in ("a", None), ("j", 3), ("z", None):
        cycle.stage(name, lag=lag, survival=1)
    cycle.transition("a", "j", 1, season=season)
    cycle.transition("j", "z", 1, season=season)
    inside = lg.Dynamics(lg.compile(cycle)).project({"a": 1}, 5).total("j")
    assert inside.tolist() == [0, 1, 1, 1, 0, 0]


def test_one_season_needs_no_naming():
    cycle = lg.LifeCycle(time="discrete", seasons=["year"])
    cycle.birth(cycle.stage("x", survival=0.5), "x", 2)
    cycle.harvest("x", 0.2)
    assert lg.compile(cycle).matrices().T.loc["x", "x"] == pytest.approx(0.4)
    assert lg.Dynamics(lg.compile(cycle)).equilibrium().growth_rate == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda c: c.birth("adult", "young", 1), "birth from 'adult': say when.*'spring'"),
        (lambda c: c.harvest("adult", 0.1), "harvest of 'adult': say when"),
        (lambda c: c.transition("adult", "young", 0.1), "'adult' -> 'young': say when"),
        (lambda c: c.harvest("adult", 0.1, season="sumer"), "'adult': unknown season.*'summer'"),
        (lambda c: c.harvest("adult", 0.1, season=[]), "one or more seasons"),
        (lambda c: c.stage("old", survival=0.5), r"'old': say in which.*\{'winter': 0.5\}"),
        (lambda c: c.stage("old", survival={"fall": 0.5}), "'old': survival: unknown season"),
        (lambda c: c.stage("old", survival={"winter": 1.5}), "survival in 'winter' is 1.5"),
        (lambda c: c.transition("adult", "adult", 0.5, season="winter"), "stay by default"),
        (lambda c: lg.compile(c).with_parameters(h=2), "'adult': the rate in 'summer' is h = 2"),
        (lambda c: lg.compile(c).matrices().at("fall"), "unknown season 'fall'"),
        (lambda _: voles("spring"), "a list of names"),
        (lambda _: voles(["spring", "spring"]), "each once"),
        (lambda _: voles(None), "'young': survival: this life cycle has no seasons"),
        (lambda _: lg.LifeCycle(seasons=["wet", "dry"]), "for discrete time"),
        (lambda _: lg.LifeCycle(time="discrete", seasons=["a"], schedule="UBT"), "list the phases"),
    ],
)
def test_slips_name_the_edge_and_the_mend(declare, message):
    with pytest.raises(lg.InputError, match=message):
        declare(voles())


def test_a_stage_without_survival_is_not_taken_for_immortal_in_silence():
    cycle = voles()
    cycle.transition("adult", cycle.stage("old"), 0.1, season="winter")
    with pytest.warns(lg.LcgraphWarning, match="'old' has no survival"):
        lg.compile(cycle)
