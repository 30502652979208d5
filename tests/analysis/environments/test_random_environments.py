import numpy as np
import pandas as pd
import pytest

import lcgraph as lg
from lcgraph.analysis.environments.weather import Weather


def two_stages(**values):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters({"s0": 0.5, "s": 0.9, "b0": 0, "b": 1} | values)
    cycle.stage("j", survival="s0")
    cycle.stage("a", survival="s")
    cycle.transition("j", "a", 1)
    cycle.birth("j", "j", "b0")
    cycle.birth("a", "j", "b")
    return lg.compile(cycle)


def drawn(noise):
    model = two_stages()
    seed, steps = np.random.SeedSequence(1), np.arange(200)
    return Weather(noise, model).draw(seed, dict(model.parameters), 2000, steps)


@pytest.mark.parametrize("law", [lg.Gamma, lg.LogNormal, lg.Normal])
def test_moments_and_correlations_are_those_of_the_parameters(law):
    laws = {"s": lg.Beta(sd=0.1), "b": law(2, 1.5)}
    values = drawn(lg.Environment(laws, correlation={("s", "b"): 0.5}, autocorrelation=0.4))
    s, b = values["s"], values["b"]
    assert [s.mean(), s.std(), b.mean(), b.std()] == pytest.approx([0.9, 0.1, 2, 1.5], rel=0.01)
    pairs = (s, b), (s[:, 1:], s[:, :-1]), (b[:, 1:], b[:, :-1])
    found = [np.corrcoef(x.ravel(), y.ravel())[0, 1] for x, y in pairs]
    assert found == pytest.approx([0.5, 0.4, 0.4], abs=0.008)


def test_observed_years_are_drawn_whole():
    values = drawn(lg.Environment(states=pd.DataFrame({"s": [0.7, 0.8, 0.9], "b": [3, 1, 2]})))
    assert set(zip(values["s"].flat, values["b"].flat, strict=True)) == {
        (0.7, 3),
        (0.8, 1),
        (0.9, 2),
    }


@pytest.mark.parametrize(
    ("laws", "correlation", "words"),
    [
        ({"s": lg.Beta(sd=0.4)}, None, "must be below 0.3"),
        ({"s": lg.Beta(sd=0.2), "b": lg.LogNormal(sd=3)}, {("s", "b"): 0.9}, "allow one between"),
        (
            dict.fromkeys(["s", "b", "s0"], lg.Normal(sd=0.01)),
            {("s", "b"): 0.9, ("s", "s0"): 0.9, ("b", "s0"): -0.9},
            "cannot all hold",
        ),
        ({"sx": lg.Beta(sd=0.1)}, None, "sx"),
    ],
)
def test_impossible_environments(laws, correlation, words):
    with pytest.raises(lg.InputError, match=words):
        lg.Simulation(two_stages(), lg.Environment(laws, correlation=correlation))


STATES = {0: {"s": 0.8, "b0": 0.2, "b": 1.2}, 1: {"s0": 0.3, "s": 0.6, "b": 0.3}}


@pytest.mark.parametrize(
    ("switching", "growth", "extinct"),
    [
        ([[0.44, 0.84], [0.56, 0.16]], 0.0377116485046, 0.391514018331),
        ([[0.84, 0.24], [0.16, 0.76]], 0.0412769492811, 0.421375308238),
    ],
)
def test_a_markov_environment(switching, growth, extinct):
    """The exact values are from a transfer operator, and from a sum over all sequences."""
    noise = lg.Environment(states=STATES, switching=switching)
    found = lg.StochasticGrowth(two_stages(), noise=noise).simulate(150_000)
    assert abs(found.log_growth_rate - growth) < 4 * found.standard_error
    runs = lg.Simulation(two_stages(), noise).run([1, 2], 12, 40_000, seed=1)
    _, low, high = runs.extinction("nobody", confidence=0.9999).loc[12]
    assert low < extinct < high


def test_survival_near_one_may_vary():
    noise = lg.Environment({"s": lg.Beta(sd=0.07)})
    growth = lg.StochasticGrowth(two_stages(), noise=noise)
    plain = lg.StochasticGrowth(two_stages(), covariance={"s": 0.07**2})
    assert growth.approximation == pytest.approx(plain.approximation, rel=1e-12)
    with pytest.warns(lg.LcgraphWarning, match="Beta and Gamma"):
        results = growth.simulate(), plain.simulate()
    for found in results:
        assert abs(found.log_growth_rate - growth.approximation) < 4 * found.standard_error


def test_elasticities_are_the_slopes_of_the_same_run():
    def growth(mean, sd):
        years = pd.DataFrame({"b": [mean - sd, mean + sd], "s": [0.5, 0.9]})
        return lg.StochasticGrowth(two_stages(), noise=lg.Environment(states=years))

    def slope(up, down):
        high, low = (growth(*each).simulate(200_000).log_growth_rate for each in (up, down))
        return (high - low) / 2e-4

    found = growth(1, 0.6).elasticity(200_000).loc["b"]
    for name, expected in (
        ("mean", slope((1.0001, 0.6), (0.9999, 0.6))),
        ("variance", slope((1, 0.60006), (1, 0.59994)) / 2),
    ):
        assert abs(found[name] - expected) < 6 * found[f"{name}_error"] < 0.01
    assert found["total"] == pytest.approx(found["mean"] + 2 * found["variance"])


def test_elasticities_to_entries_add_up_to_one():
    matrices = [two_stages(**state).matrices().A for state in STATES.values()]
    table = lg.StochasticGrowth(matrices).elasticity(20_000)
    by_parameters = lg.StochasticGrowth(two_stages(), noise=lg.Environment(states=STATES))
    assert table.total.sum() == pytest.approx(1)
    assert table.total["j", "a"] == pytest.approx(by_parameters.elasticity().total["b"], abs=0.005)
