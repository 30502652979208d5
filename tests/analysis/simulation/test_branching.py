"""Exact results of branching processes: closed forms, and iterated generating functions."""

import numpy as np
import pytest
from finite import birth_death, continuous_pairs, galton_watson

import lcgraph as lg

START = {"a": 2, "b": 1, "c": 1}


def exactly(value):
    return pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("b", "d", "n", "nobody", "mean", "variance"),
    [
        (1, 0.8, 3, 0.367972966814, 8.15484548538, 126.110905303),
        (0.5, 0.5, 5, 0.185934432082, 5, 25),
        (0.4, 0.6, 10, 0.169818489492, 3.67879441171, 11.6272078967),
    ],
)
def test_birth_and_death(b, d, n, nobody, mean, variance):
    process = lg.Branching(birth_death(b, d))
    assert process.extinction_probability([n], 5) == exactly(nobody)
    assert process.extinction_probability([n]) == exactly(min(1, d / b) ** n)
    assert process.moments([n], 5).iloc[-1].tolist() == exactly([mean, variance])
    assert process.demographic_variance == exactly(b + d)


@pytest.mark.parametrize(("b", "d", "n"), [(1, 1 - 1e-7, 10**7), (1e-9, 1e-12, 2), (1, 0, 1)])
def test_extreme_rates(b, d, n):
    found = lg.Branching(birth_death(b, d)).extinction_probability([n])
    assert found == pytest.approx((d / b) ** n, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("law", "by_50", "ever", "variance", "demographic"),
    [
        ("poisson", 0.575319140559, 0.642468406592, 749.949155603, 0.470435953211),
        ("bernoulli", 0.528628926485, 0.596957646229, 631.376071635, 0.397377018456),
        ("survivors", 0.669167070274, 0.725186446628, 1033.47819351, 0.648508750057),
    ],
)
def test_three_stages(law, by_50, ever, variance, demographic):
    process = lg.Branching(galton_watson(law))
    assert process.extinction_probability(START, 50) == exactly(by_50)
    assert process.extinction_probability(START) == exactly(ever)
    assert process.moments(START, 50).iloc[-1].tolist() == exactly([15.0581195979, variance])
    assert process.demographic_variance == exactly(demographic)


def two_stages(time="continuous", brood=None):
    cycle = lg.LifeCycle(time=time)
    for name, risk in ("j", 0.5), ("a", 0.2):
        cycle.stage(name, **{"mortality": risk} if time == "continuous" else {"survival": 1 - risk})
    cycle.transition("j", "a", 0.5)
    cycle.birth("a", "j", 0.6 if brood is None else 1.2, brood=brood)
    if brood:
        cycle.harvest("a", 0.1)
    return lg.compile(cycle)


def test_two_stages_in_continuous_time():
    process = lg.Branching(two_stages())
    assert process.extinction_probability({"j": 1}, 10) == exactly(0.757357733651)
    assert process.extinction_probability({"a": 1}, 2) == exactly(0.241918209548)
    assert process.extinction_probability({"j": 1, "a": 1}) == exactly(5 / 6 * 2 / 3)


def test_an_immortal_stage_saves_a_line_that_shrinks():
    cycle = lg.LifeCycle(time="discrete")
    cycle.stage("x", survival=0.5)
    cycle.stage("spore", survival=1)
    cycle.transition("x", "spore", 0.5)
    assert lg.Branching(lg.compile(cycle)).extinction_probability({"x": 1}) == exactly(2 / 3)


@pytest.mark.parametrize(
    ("time", "brood"),
    [
        ("discrete", lg.NegativeBinomial(0.7)),
        ("discrete", lg.Litter({1: 0.2, 4: 0.8})),
        ("continuous", lg.Litter({1: 0.2, 4: 0.8})),
    ],
)
def test_simulated_broods_agree(time, brood):
    model, count = two_stages(time, brood), 40_000
    totals = lg.Simulation(model).run({"a": 2}, 6, count, times=[6], seed=1).total("j").loc[6]
    mean, variance = lg.Branching(model).moments({"a": 2}, 6, "j").iloc[-1]
    assert abs(totals.mean() - mean) < 4 * np.sqrt(variance / count)
    assert abs(totals.var() - variance) < 4 * ((totals - mean) ** 2).std() / np.sqrt(count)
    risk = (
        lg.Simulation(model).run({"a": 2}, 6, count, seed=2).extinction("nobody", confidence=0.9999)
    )
    assert risk.low[6] < lg.Branching(model).extinction_probability({"a": 2}, 6) < risk.high[6]


@pytest.mark.parametrize(
    ("law", "variance", "childless"),
    [
        (
            "poisson",
            [6.79699672462, 11.4546938776, 13.32],
            [0.689241550391, 0.30079348838, 0.146232770851],
        ),
        (
            "bernoulli",
            [5.87255228017, 9.37469387755, 10.08],
            [0.656632241998, 0.227422544496, 0.027027027027],
        ),
    ],
)
def test_lifetime_offspring(law, variance, childless):
    table = lg.LifeHistory(galton_watson(law)).lifetime_offspring
    assert table["mean"].tolist() == exactly([1.16825396825, 2.62857142857, 3.6])
    assert table["variance"].tolist() == exactly(variance)
    assert table["childless"].tolist() == exactly(childless)


def test_lifetime_offspring_is_geometric_in_continuous_time():
    mean, variance, childless = lg.LifeHistory(two_stages()).lifetime_offspring.loc["a"]
    assert (mean, variance, childless) == exactly((3, 3 * 4, 1 / 4))


def test_a_wife_has_all_the_young_of_her_pair():
    history = lg.LifeHistory(continuous_pairs(100))
    table = history.lifetime_offspring
    assert list(table.index) == ["f1", "f2", "f2 in u"]
    assert 0.45 * table["mean"]["f1"] == exactly(1)  # at the equilibrium, one daughter
