import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from finite import birth_death, discrete_pairs, galton_watson
from scipy import stats

import lcgraph as lg

START = {"m": 3, "f": 2, "u": 1}
NOISE = lg.Environment({"weather": lg.LogNormal(sd=0.03)}, autocorrelation=0.5)
SIMULATION = lg.Simulation(discrete_pairs(), NOISE)


def run(replicates=2500, seed=7, **options):
    return SIMULATION.run(START, 20, replicates, seed=seed, **options)


def test_a_seed_gives_the_same_runs_however_they_are_shared_out(monkeypatch):
    expected = run().total()
    assert run(100).total().equals(expected.iloc[:, :100])
    assert not run(seed=8).total().equals(expected)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert run(executor=pool).total().equals(expected)
    options = {"n_workers": 2, "processes": False, "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert run(executor=client.get_executor()).total().equals(expected)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert run().total().equals(expected)


def test_a_seed_is_drawn_and_recorded():
    first = pickle.loads(pickle.dumps(run(50, None)))
    assert run(50, first.seed).total().equals(first.total())
    assert str(first.seed) in repr(first)


def test_summaries_equal_those_of_the_whole_runs():
    whole, brief = run(), run(keep=["u / (1 + m)"])
    for quantity in "total()", "total(female)", "u / (1 + m)":
        assert np.allclose(
            brief.quantiles(quantity), whole.quantiles(quantity), rtol=2**-11, atol=0
        )
        assert np.allclose(brief.moments(quantity), whole.moments(quantity))
    for definition in "nobody", "sex_lost", 4:
        assert brief.extinction(definition).equals(whole.extinction(definition))
    assert brief.least_size.equals(whole.least_size)
    with pytest.raises(lg.UndefinedError, match="only summaries"):
        brief.total()


def test_results_agree_with_the_paths():
    runs = run()
    totals = runs.total()
    assert (runs.least_size == totals.min()).all()
    assert np.allclose(runs.extinction(4).probability, (totals.cummin() <= 4).mean(axis=1))
    assert (runs.quantiles()[0.5] == totals.quantile(0.5, axis=1, interpolation="lower")).all()
    limits = stats.binomtest(int((totals.loc[20] == 0).sum()), 2500).proportion_ci()
    assert runs.extinction("nobody").loc[20, ["low", "high"]].tolist() == pytest.approx(limits)


def test_each_replicate_can_have_its_own_parameters():
    table = pd.DataFrame({"weather": [0, 1] * 50})
    alive = lg.Simulation(discrete_pairs()).run(START, 1, parameters=table, seed=1).total().loc[1]
    assert (alive > 0).tolist() == [False, True] * 50


def test_without_demographic_chance_a_run_is_a_projection():
    model, start = discrete_pairs(), {"m": 2.5, "f": 2}
    runs = lg.Simulation(model, demographic=False).run(start, 9, 2)
    assert np.allclose(runs.total()[1], lg.Dynamics(model).project(start, 9).total(), rtol=1e-12)


def test_a_continuous_environment_holds_for_its_interval():
    cycle = lg.LifeCycle()
    cycle.parameters(d=0.5)
    cycle.stage("x", mortality="d")
    noise = lg.Environment(states={"calm": {"d": 0}, "storm": {"d": 1}}, interval=2)
    totals = lg.Simulation(lg.compile(cycle), noise).run([1000], 4, 4000, seed=1).total().loc[4]
    assert (totals == 1000).mean() == pytest.approx(0.25, abs=0.028)
    assert abs(totals.mean() - 1000 * ((1 + np.exp(-2)) / 2) ** 2) < 4 * totals.sem()


def test_three_females_and_a_male_can_breed():
    runs = lg.Simulation(lg.compile(lg.catalog.harems(10))).run({"m2": 1, "f2": 3}, 2, 200, seed=1)
    assert runs.total().max().max() > 4


def test_sweep_repeats_runs_with_their_seed():
    risk = {"risk": lambda runs: runs.extinction("nobody").probability}
    found = lg.sweep(runs := run(300), {"weather": [0.8, 1]}, risk).risk
    assert found.sel(weather=1).values.tolist() == runs.extinction("nobody").probability.tolist()
    assert found.sel(weather=0.8, time=20) > 2 * found.sel(weather=1, time=20)
    seeds = lg.sweep(SIMULATION, {"weather": [1]}, lambda s: s.run(START, 1, 2, seed=3).seed)
    assert seeds.value.item() == 3
    with pytest.raises(lg.InputError, match="functions of it"):
        lg.sweep(SIMULATION, {"weather": [1]})


def test_scenarios_in_a_table_and_a_figure():
    runs = {"a": run(), "b": lg.Simulation(discrete_pairs(0.5)).run(START, 20, seed=1)}
    both = lg.Scenarios(runs, "sex_lost")
    assert both.table.probability["b"] == runs["b"].extinction("sex_lost").probability[20]
    assert both.table.mean_size["a"] == pytest.approx(runs["a"].total().loc[20].mean())
    assert [len(ax.lines) for ax in both.plot().axes] == [2, 2]
    assert runs["a"].plot().lines[0].get_ydata().tolist() == runs["a"].quantiles()[0.5].tolist()


def test_the_risk_by_a_time_does_not_depend_on_the_length_of_the_run():
    cycle = lg.LifeCycle(time="discrete", seasons=["year"])
    cycle.stage("m", sex="male", survival=0.8)
    cycle.stage("f", sex="female", survival=0.8)
    cycle.immigration("m", 0.1)
    simulation = lg.Simulation(lg.compile(cycle))
    short, long = (simulation.run({"f": 50}, end, seed=1).extinction("sex_lost") for end in (3, 40))
    assert short.equals(long.loc[:3])
    assert short.probability[0] == 0


def test_a_preferred_male_mates_as_often_as_the_model_says():
    cycle = lg.LifeCycle(time="discrete", seasons=["year"])
    for name, sex in ("m1", "male"), ("m2", "male"), ("f", "female"):
        cycle.stage(name, sex=sex, survival=1)
    for male in "m1", "m2":
        cycle.union(f"with_{male}", male=male, female="f")
    choice = lg.Biased({"m1": 1, "m2": 1.5})
    cycle.mating(["m1", "m2"], "f", function=lg.Minimum(), female_preference=choice)
    simulation = lg.Simulation(lg.compile(cycle))
    for k in 1, 10, 100:
        pairs = (
            simulation.run([2 * k, k, 2 * k, 0, 0], 1, 20_000, seed=1).evaluate("with_m2").loc[1]
        )
        assert abs(pairs.mean() - 6 / 7 * k) < 4 * pairs.sem()


def test_a_sweep_of_what_the_runs_set_themselves_warns():
    with pytest.warns(lg.LcgraphWarning, match="no effect"):
        lg.sweep(run(5, parameters={"weather": {0: 0.9}}), {"weather": [1]}, lambda runs: 0)


def simulate(model, *args, **options):
    return lambda: lg.Simulation(model).run(*args, **options)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (simulate(birth_death(1, 1), [2.5], 1), lg.InputError, "individuals are whole"),
        (simulate(birth_death(2, 1), [50], 99, max_events=9999), lg.LimitError, "max_events=9,999"),
        (simulate(galton_watson("poisson"), [10**15] * 3, 99, 1), lg.LimitError, r"2\*\*53"),
        (simulate(lg.compile(lg.from_matrix([[2]])), [1], 1), lg.UndefinedError, "are births"),
        (lambda: run(5).extinction("none"), lg.InputError, "nobody"),
        (lambda: lg.Branching(discrete_pairs()), lg.UndefinedError, "Use Simulation"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
