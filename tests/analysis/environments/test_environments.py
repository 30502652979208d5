"""Stochastic growth and life table response experiments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import ricker, slope

YEARS = {
    "good": [[0.1, 3.0], [0.5, 0.6]],
    "fair": [[0.1, 2.5], [0.45, 0.5]],
    "poor": [[0.1, 2.6], [0.35, 0.55]],
}
MATRICES = np.array(list(YEARS.values()))


def growth(A):
    return np.linalg.eigvals(A).real.max()


def slopes(A):
    units = np.eye(4).reshape(4, 2, 2)
    return np.array([slope(lambda h, E=E: growth(A + h * E), 0) for E in units])


def kestrel():
    cycle = lg.from_matrix([["0.4 * b * so", "b * so"], ["sa", "sa"]])
    cycle.parameters(b=0.9, so=0.35, sa=0.7)
    return lg.compile(cycle)


def test_tuljapurkar_for_calathea():
    model = lg.compile(lg.catalog.calathea())
    a = model.matrices().A.stack()
    C = pd.DataFrame(0.01 * np.outer(a, a) * (0.3 + 0.7 * np.eye(64)), a.index, a.index)
    stochastic = lg.StochasticGrowth(model, covariance=C)
    assert_allclose(stochastic.approximation, -0.009526108081443298, rtol=1e-11)
    assert_allclose(
        stochastic.gradient()["seed"].iloc[:3],
        [0.10657088691327, 0.29376816442788, 5.8600159781992],
        rtol=1e-11,
    )


@pytest.mark.parametrize("ddof", [0, 1])
def test_a_set_of_matrices(ddof):
    mean = MATRICES.mean(axis=0)
    variance = slopes(mean) @ np.cov(MATRICES.reshape(3, 4).T, ddof=ddof) @ slopes(mean)
    expected = np.log(growth(mean)) - variance / (2 * growth(mean) ** 2)
    assert_allclose(lg.StochasticGrowth(YEARS, ddof=ddof).approximation, expected, rtol=1e-10)


def test_simulation_covers_the_exact_rate_and_is_seeded():
    stochastic = lg.StochasticGrowth([[[2.0]], [[0.7]]], probabilities=[0.25, 0.75])
    exact = 0.25 * np.log(2) + 0.75 * np.log(0.7)
    intervals = [stochastic.simulate(1000, seed=seed).interval for seed in range(100)]
    assert 89 <= sum(low < exact < high for low, high in intervals) <= 99
    assert stochastic.simulate(1000, seed=7).interval == intervals[7]
    spread = np.log(2 / 0.7) * np.sqrt(0.25 * 0.75 / 50_000)
    assert stochastic.simulate().standard_error == pytest.approx(spread, rel=0.25)


def test_correlated_parameters_move_the_mean_matrix():
    sd = np.array([0.1, 0.04])
    C = pd.DataFrame(np.outer(sd, sd) * [[1, 0.9], [0.9, 1]], ["b", "so"], ["b", "so"])
    stochastic = lg.StochasticGrowth(kestrel(), covariance=C)
    simulated = stochastic.simulate(400_000, confidence=0.999)
    assert simulated.interval[0] < stochastic.approximation < simulated.interval[1]
    assert simulated.log_growth_rate > np.log(lg.Sensitivity(kestrel()).value) - 0.002
    expected = slope(
        lambda b: lg.StochasticGrowth(kestrel().with_parameters(b=b), covariance=C).approximation,
        0.9,
    )
    assert_allclose(stochastic.gradient("parameters")["b"], expected, rtol=1e-9)


def test_simulation_of_a_two_sex_model():
    model = lg.compile(lg.catalog.seasonal_pairs())
    exact = np.log(lg.Dynamics(model).equilibrium().growth_rate)
    steady = lg.StochasticGrowth([model, model]).simulate(2000)
    assert steady.log_growth_rate == pytest.approx(exact, abs=1e-12)
    noisy = lg.StochasticGrowth(model, covariance={"L": 2.9})
    assert noisy.simulate(distribution="uniform").interval[1] < exact
    with pytest.warns(lg.LcgraphWarning, match="normal draws are impossible"):
        assert noisy.simulate().interval[1] < exact
    with pytest.raises(lg.UndefinedError, match="use simulate"):
        _ = noisy.approximation


def test_ltre_by_entries():
    ltre, mean = lg.LTRE(YEARS), MATRICES.mean(axis=0)
    for reference, base in (None, mean), ("poor", MATRICES[2]), (MATRICES[1], MATRICES[1]):
        expected = (MATRICES[0] - base).ravel() * slopes((MATRICES[0] + base) / 2)
        assert_allclose(ltre.fixed(reference).loc["good"], expected.reshape(2, 2), atol=1e-11)
    contributions = ltre.random()
    expected = np.cov(MATRICES.reshape(3, 4).T) * np.outer(slopes(mean), slopes(mean))
    assert contributions.shape == (3, 3)
    assert_allclose(contributions.loc[("n1", "n2"), ("n2", "n1")], expected[1, 2], rtol=1e-9)
    assert_allclose(contributions.sum().sum(), expected.sum(), rtol=1e-9)


def test_ltre_by_parameters_adds_up_in_a_nonlinear_model():
    model = lg.compile(lg.catalog.harems(2))
    sites = [model, model.with_parameters(k=21, d=0.11), model.with_parameters(E=0.02)]
    rates = np.array([lg.Dynamics(site).equilibrium().growth_rate for site in sites])
    ltre = lg.LTRE(sites, by="parameters")
    assert_allclose(ltre.fixed(0).sum(axis=1), rates - rates[0], rtol=1e-3)
    assert list(ltre.random().index) == ["k", "d", "E"]
    assert_allclose(ltre.random().sum().sum(), rates.var(ddof=1), rtol=0.02)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: lg.LTRE([[[1]], [[1, 1], [1, 1]]]), "item 1: it has the states"),
        (lambda: lg.LTRE([lg.catalog.monogamy()]), 'by="parameters"'),
        (lambda: lg.LTRE(YEARS, by="parameters"), "only in their parameters"),
        (lambda: lg.LTRE(YEARS).fixed("por"), "mean 'poor'"),
        (lambda: lg.StochasticGrowth(YEARS, probabilities=[0.5, 0.4, 0.2]), "add up to 1"),
        (lambda: lg.StochasticGrowth(YEARS, probabilities=0.5), "add up to 1"),
        (
            lambda: lg.StochasticGrowth({"wet": [[1]]}, probabilities={"wte": 1}),
            "unknown environment",
        ),
        (lambda: lg.StochasticGrowth(kestrel(), covariance={"b": -1}), "negative variance"),
        (lambda: lg.StochasticGrowth(kestrel(), covariance={"bb": 1}), "unknown parameter"),
        (lambda: lg.StochasticGrowth([lg.catalog.monogamy()]), "must be discrete"),
        (lambda: lg.StochasticGrowth(["0 9; .1 0", "0 11; .1 0"]).approximation, "period 2"),
        (lambda: lg.StochasticGrowth([ricker(1)]), "density-dependent"),
        (lambda: lg.StochasticGrowth([[[0]], [[2]]]).simulate(), "ends the population"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(lg.LcgraphError, match=message):
        attempt()


def test_a_rare_catastrophe_is_a_distribution_and_not_a_sample():
    years = [[[1.03]], [[0.7]]]
    mean, variance = 0.95 * 1.03 + 0.05 * 0.7, 0.95 * 0.05 * 0.33**2
    for ddof, factor in (None, 1), (1, 2):
        found = lg.StochasticGrowth(years, probabilities=[0.95, 0.05], ddof=ddof).approximation
        assert_allclose(found, np.log(mean) - factor * variance / (2 * mean**2), rtol=1e-12)


@pytest.mark.parametrize(
    ("years", "chances", "words"),
    [
        # The pool survives at 0.999 in every year, so log λs is at least log 0.999.
        ([[[k, 0], [0.1, 0.999]] for k in (0.9, 1.101)], [0.5, 0.5], "structure settles"),
        # Two patches, all but unconnected, have their good years in turn.
        ([[[k, 1e-5], [1e-5, 2 - k]] for k in (0.8, 1.2)], [0.5, 0.5], "structure settles"),
        ([[[1.05]], [[0.01]]], [0.98, 0.02], "rare catastrophes"),
        ([[[1.05]], [[0]]], [0.999, 0.001], "rare catastrophes"),
    ],
)
def test_the_approximation_says_where_it_fails(years, chances, words):
    found = lg.StochasticGrowth(years, probabilities=chances)
    with pytest.warns(lg.LcgraphWarning, match=words):
        _ = found.approximation
    with pytest.warns(lg.LcgraphWarning, match=words):
        found.gradient()
