import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lcgraph as lg


def ricker(rate="exp(r - a * x)", **more):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(r=1, a=0.01, **more)
    cycle.birth(cycle.stage("x"), "x", rate)
    return lg.compile(cycle)


def noisy_ricker(rng, steps=30):
    x = [20.0]
    for error in rng.normal(0, 0.2, steps):
        x.append(x[-1] * np.exp(1.3 - 0.02 * x[-1] + error))
    return pd.DataFrame({"x": x})


def test_one_step_of_a_ricker_map_is_a_linear_regression():
    counts = noisy_ricker(np.random.default_rng(0))
    counts.loc[12, "x"] = np.nan
    parts = [counts[:12], counts[13:]]
    x, y = (
        np.concatenate(each)
        for each in zip(*((p.x[:-1], np.diff(np.log(p.x))) for p in parts), strict=True)
    )
    line, found = stats.linregress(-x, y), lg.fit(ricker(), parts, ["r", "a"]).parameters
    assert found.estimate.tolist() == pytest.approx([line.intercept, line.slope], rel=1e-9)
    assert found.standard_error.tolist() == pytest.approx(
        [line.intercept_stderr, line.stderr], rel=1e-9
    )
    assert (
        len(lg.fit(ricker(), counts, ["r", "a"]).residuals) == len(x) + 1
    )  # two steps span the gap


def test_intervals_cover_the_truth():
    rng, model, covered = np.random.default_rng(1), ricker(), []
    for seed in range(500):
        draws = lg.fit(model, noisy_ricker(rng), ["r", "a"], tries=1).draws(400, seed=seed)
        low, high = np.quantile(draws.r / draws.a, [0.025, 0.975])
        covered.append(low < 1.3 / 0.02 < high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_logistic_trajectories_at_uneven_times_with_a_covariate():
    cycle = lg.LifeCycle()
    cycle.parameters(r=0.1, K=20, food=1)
    cycle.birth(cycle.stage("N", mortality="r * N / (K * food)"), "N", "r")
    times, foods = np.array([0, 5, 12, 30, 41.5]), np.array([[4], [16]])

    def curves(_, r, K, *starts):
        return np.log(
            K * foods / (1 + (K * foods / np.c_[list(starts)] - 1) * np.exp(-r * times))
        ).ravel()

    logs = curves(0, 0.3, 37, 2, 3) + np.random.default_rng(0).normal(0, 0.1, 10)
    tables = [
        pd.DataFrame({"total()": np.exp(own), "food": g}, times)
        for own, (g,) in zip(logs.reshape(2, 5), foods, strict=True)
    ]
    found = lg.fit(lg.compile(cycle), tables, ["r", "K"], "trajectory", start="fit", tries=2)
    best, covariance = optimize.curve_fit(
        curves, None, logs, [0.3, 37, 2, 3], xtol=1e-15, ftol=1e-15
    )
    assert found.parameters.estimate.tolist() == pytest.approx(best[:2], rel=1e-6)
    assert np.allclose(found.covariance, covariance[:2, :2], rtol=1e-4, atol=0)
    assert len(found.plot().axes[0].lines) == 3


def test_survival_keeps_within_one():
    """With the sum on its bound, the two entries are a regression in one unknown."""
    cycle = lg.from_matrices(survival="P 0; G 0.5", fertility="0 1; 0 0", stages=["j", "a"])
    cycle.parameters(P=0.3, G=0.3)
    n = [np.array([10.0, 2.0])]
    for _ in range(5):
        n.append(np.array([[0.5, 1], [0.7, 0.5]]) @ n[-1])
    with pytest.warns(lg.LcgraphWarning, match="on a bound"):
        found = lg.fit(
            lg.compile(cycle), pd.DataFrame(n, columns=["j", "a"]), ["P", "G"], scale="linear"
        )
    assert found.parameters.estimate.tolist() == pytest.approx([0.4, 0.6], abs=1e-11)
    assert (found.draws(300).sum(axis=1) <= 1 + 1e-12).all()


@pytest.mark.parametrize("time", ["discrete", "continuous", "in seasons"])
def test_exact_counts_of_pairs_give_back_their_parameters(time):
    model = lg.compile(lg.catalog.seasonal_pairs() if time == "discrete" else lg.catalog.monogamy())
    model = model.in_seasons(mating=1, birth=0.1, transition=0.5) if time == "in seasons" else model
    path = lg.Dynamics(model).project(start := {"m2": 5, "f2": 9}, times=[0, 1, 2, 4])
    counts = pd.DataFrame({q: path.evaluate(q) for q in ("total(male)", "u + f2")})
    truth = {name: model.parameters[name] for name in ("s1", "L" if time == "discrete" else "d")}
    guess = model.with_parameters({name: 0.7 * value + 0.01 for name, value in truth.items()})
    found = lg.fit(guess, counts, list(truth), "trajectory", start=start, tries=1)
    assert found.parameters.estimate.to_dict() == pytest.approx(truth, abs=1e-7)


def test_parameters_that_cannot_be_told_apart():
    counts, model = noisy_ricker(np.random.default_rng(0)), ricker("exp(r - a * b * x)", b=1)
    with pytest.warns(lg.LcgraphWarning, match="cannot determine 'a', 'b'"):
        found = lg.fit(model, counts, ["r", "a", "b"])
    assert np.isfinite(found.parameters.standard_error).tolist() == [True, False, False]
    with pytest.raises(lg.UndefinedError, match="do not determine"):
        found.interval()


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (pd.DataFrame({"x": [5, 0, 3, 4]}), 'scale="sqrt"'),
        (pd.DataFrame({"x": [5, 6]}), "too few"),
        (pd.DataFrame({"x": [5, 6, 7, 8]}, [0, 1, 1, 2]), "increase"),
        (pd.DataFrame({"x": [5, 6, 7, 8]}, [0, 1, 1.5, 2]), "whole numbers"),
        (pd.DataFrame({"2 * x": [5, 6, 7, 8]}), "does not count 'x'"),
        (pd.DataFrame({"y": [5, 6, 7, 8]}), "unknown name 'y'"),
    ],
)
def test_bad_counts(counts, words):
    with pytest.raises(lg.InputError, match=words):
        lg.fit(ricker(), counts, ["r", "a"])


def test_the_times_are_found_however_a_table_is_saved(tmp_path):
    counts = noisy_ricker(np.random.default_rng(0), 12).drop(index=[3, 4])
    dated = counts.rename_axis("year").reset_index()
    counts.to_csv(path := tmp_path / "counts.csv")
    right = lg.fit(ricker(), counts, ["r", "a"], tries=1).parameters
    for given in path, dated.set_axis(range(0, 33, 3)).iloc[list(range(11))]:
        assert np.allclose(lg.fit(ricker(), given, ["r", "a"], tries=1).parameters, right)
    counts.assign(N=counts.x).to_csv(path, index=False)
    with pytest.raises(lg.InputError, match="column of times"):
        lg.fit(ricker(), path, ["r", "a"])
