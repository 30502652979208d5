"""Derivatives by season, and by quotas and releases, against finite differences."""

import numpy as np
import pytest
from managed import SEASONS, deer, random_year
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import slope


def settled(model, quantity):
    start = np.full(len(model.states), 20.0)
    end = lg.Dynamics(model).project(start, times=[4000])
    return (end.harvest_yield() if quantity == "harvest_yield" else end.evaluate(quantity)).item()


@pytest.mark.parametrize("seed", [0, 1, 3, 8])
@pytest.mark.parametrize("quantity", ["harvest_yield", "total(female)"])
def test_derivatives_agree_with_finite_differences(seed, quantity):
    model = random_year(seed).with_parameters(s=0.99)
    sensitivity = lg.Sensitivity(model, quantity, start=np.full(len(model.states), 20.0))
    gradient = sensitivity.gradient()
    for name, value in model.parameters.items():
        expected = slope(lambda v, n=name: settled(model.with_parameters({n: v}), quantity), value)
        assert gradient[name] == pytest.approx(expected, rel=1e-6, abs=1e-8)
    by_season = sensitivity.gradient(by="season").unstack().loc[gradient.index]
    assert_allclose(by_season.sum(axis=1), gradient, rtol=1e-9, atol=1e-10)
    assert sensitivity.gradient("quota").item() == pytest.approx(gradient["Q"], rel=1e-9)
    released = sensitivity.elasticity("immigration", by="season").item()
    assert released == pytest.approx(sensitivity.elasticity()["I"], rel=1e-9)


def voles(s=(0.9, 0.8, 0.5), b=(1.0, 1.0), crowding=0.01):
    cycle = lg.LifeCycle(time="discrete", seasons=SEASONS)
    cycle.parameters(c=crowding)
    cycle.stage("young", survival={"summer": "0.6 / (1 + c * total())", "autumn": "0.7 - c"})
    cycle.stage("adult", survival=dict(zip(SEASONS, s, strict=True)))
    if b[0] == b[1]:
        cycle.birth("adult", "young", b[0], season=SEASONS[:2])
    else:
        for season, rate in zip(SEASONS, b, strict=False):
            cycle.birth("adult", "young", rate, season=season)
    cycle.transition("young", "adult", 1, season="autumn")
    return lg.compile(cycle)


def test_survival_and_fertility_by_season():
    sensitivity = lg.Sensitivity(voles(), "adult")
    for k, season in enumerate(SEASONS):
        unit = np.arange(3) == k
        expected = slope(
            lambda d, u=unit: settled(voles(s=[0.9, 0.8, 0.5] + d * u), "adult"), 0, 1e-4
        )
        assert sensitivity.gradient("survival")["adult", season] == pytest.approx(
            expected, rel=1e-7
        )
    fertility = sensitivity.gradient("fertility", by="season")
    expected = slope(lambda b: settled(voles(b=(1, b)), "adult"), 1)
    assert fertility["adult", "summer"] == pytest.approx(expected, rel=1e-7)
    assert fertility.sum() == pytest.approx(sensitivity.gradient("fertility").item(), rel=1e-10)


def test_the_entries_of_each_season_of_a_linear_model():
    """The sensitivity of a periodic product, Caswell and Trevisan (1994)."""
    cycle = lg.LifeCycle(time="discrete", seasons=SEASONS)
    cycle.stage("young", survival={"spring": 0.5, "autumn": 0.7})
    cycle.stage("adult", survival={"summer": 0.8, "autumn": 0.6})
    cycle.birth("adult", "young", 3, season="spring")
    cycle.transition("young", "adult", 0.4, season="autumn")
    model = lg.compile(cycle)
    B = [model.matrices().at(season).A.to_numpy() for season in SEASONS]
    sensitivity = lg.Sensitivity(model)
    for k, season in enumerate(SEASONS):
        rest = B[k - 1] @ B[k - 2]
        values, right = np.linalg.eig(rest @ B[k])
        w, v = right[:, values.argmax()], np.linalg.inv(right)[values.argmax()]
        found = sensitivity.gradient("entries", by="season").loc[season]
        assert_allclose(found, rest.T @ np.outer(v, w), rtol=1e-11)
        shares = sensitivity.elasticity("entries", by="season", existing=True).loc[season]
        assert np.nansum(shares) == pytest.approx(1, rel=1e-11)


def test_the_entries_of_a_season_under_density_dependence():
    sensitivity = lg.Sensitivity(lg.compile(deer()), "harvest_yield")
    entries = sensitivity.gradient("entries", by="season")
    survival = sensitivity.gradient("survival")["fawn", "winter"]
    assert entries.loc[("winter", "yearling"), "fawn"] == pytest.approx(survival, rel=1e-10)
    assert sensitivity.plot(wrt="survival", by="season").patches


def test_what_has_no_meaning_by_season_is_refused():
    with pytest.raises(lg.UndefinedError, match="other than R0"):
        lg.Sensitivity(voles(), "R0").gradient("entries", by="season")
    with pytest.raises(lg.InputError, match="has no quota"):
        lg.Sensitivity(voles(), "adult").gradient("quota")
    with pytest.raises(lg.InputError, match="unknown axis 'season'"):
        lg.Sensitivity(lg.compile(lg.catalog.monogamy())).gradient(by="season")
