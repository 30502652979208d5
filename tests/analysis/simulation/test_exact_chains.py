"""Simulations against the exact distributions of small Markov chains, within 4 standard errors."""

import numpy as np
import pytest
from finite import FERTILITY, U, birth_death, continuous_pairs, discrete_pairs, galton_watson
from managed import HAWKS

import lcgraph as lg


def assert_mean(values, expected):
    values = np.asarray(values, dtype=float)
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))


def check(runs, time, nobody, mean, variance, sex_lost=None):
    totals = runs.total().loc[time]
    assert_mean(totals == 0, nobody)
    assert runs.extinction("nobody").probability[time] == (totals == 0).mean()
    assert_mean(totals, mean)
    assert_mean((totals - mean) ** 2, variance)
    if sex_lost:
        assert_mean(runs.time_to_extinction("sex_lost") <= time, sex_lost)


def run(model, start, times, noise=None):
    return lg.Simulation(model, noise).run(start, times=times, replicates=40_000, seed=1)


def test_birth_and_death():
    """Kendall (1948)."""
    check(run(birth_death(1, 0.8), [3], [1, 5]), 5, 0.367972966814, 8.15484548538, 126.110905303)


@pytest.mark.parametrize(
    ("law", "nobody", "variance"),
    [
        ("poisson", 0.420028841272, 79.1923768611),
        ("bernoulli", 0.373551853512, 65.7631557734),
        ("survivors", 0.532010296714, 109.381589187),
    ],
)
def test_three_stages(law, nobody, variance):
    runs = run(galton_watson(law), {"a": 2, "b": 1, "c": 1}, [20])
    check(runs, 20, nobody, 6.4464653977, variance)


def test_pairs_in_continuous_time():
    runs = run(continuous_pairs(12), {"m2": 2, "f2": 2, "u": 1}, [5, 20, 600])
    check(runs, 5, 0.0117941281932, 6.23974983477, 7.29783139941, 0.163051041673)
    check(runs, 20, 0.335118831334, 3.14041856121, 11.6851350852, 0.635025550614)
    assert_mean(runs.evaluate("u").loc[5], 1.26653538416)
    assert_mean(runs.time_to_extinction("nobody"), 30.9638569563)
    assert_mean(runs.time_to_extinction("sex_lost"), 19.7617613689)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (0.193605030972, 7.26892899173, 27.9089556345, 0.33531588107)),
        ({"mating": 0.5}, (0.505842150923, 2.52377399745, 13.6361161806, 0.710448234673)),
        ({"harem": 1}, (0.193605030972, 7.26892899173, 27.9089556345, 0.33531588107)),
        ({"harem": 3}, (0.0930530244188, 11.3602263172, 26.7883224271, 0.129892404678)),
        ({"harem": 1000}, (0.0882575404683, 11.6400749078, 26.2716260034, 0.115616669651)),
    ],
)
def test_mating_systems_in_discrete_time(options, expected):
    start = {"m": 4, "f": 3} if "harem" in options else {"m": 3, "f": 2, "u": 1}
    check(run(discrete_pairs(**options), start, [20]), 20, *expected)


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (
            lg.Environment(catastrophes=[lg.Catastrophe(0.1, {"weather": "weather / 2"})]),
            (0.509380371141, 3.39019323361, 21.9105794914, 0.652713845342),
        ),
        (
            lg.Environment(
                states={"good": {}, "bad": {"weather": 0.5}}, switching=[[0.96, 0.36], [0.04, 0.64]]
            ),
            (0.471884000898, 4.19736425123, 26.9826963809, 0.598780812434),
        ),
    ],
)
def test_catastrophes(noise, expected):
    check(run(discrete_pairs(harem=1), {"m": 4, "f": 3}, [20], noise), 20, *expected)


@pytest.mark.parametrize(
    ("deaths", "fixed", "time"),
    [((0.2, 0.2), 0.187177049224, 38.4453655991), ((0.1, 0.15), 0.630650665647, 54.3957022876)],
)
def test_fixation_among_hermaphrodites(deaths, fixed, time):
    cycle = lg.LifeCycle()
    cycle.parameters(d=0.2)
    cycle.stage("x", mortality="d")
    cycle.birth("x", "x", "max(0, 1 - total() / 12)")
    cycle.locus("A", "a")
    cycle.genotype("AA", d=deaths[0])
    cycle.genotype("Aa", d=deaths[1])
    start = {"x[Aa]": 3, "x[aa]": 5}
    runs = lg.Simulation(lg.compile(cycle)).run(start, 800, 6000, times=[0, 800], seed=1)
    assert abs(runs.fixation["A"].iloc[-1] - fixed) < 4 * np.sqrt(fixed * (1 - fixed) / 6000)
    assert_mean(runs.time_to_allele_loss.min(axis=1), time)
    assert runs.heterozygosity().iloc[0, 0] == pytest.approx(2 * 3 / 16 * 13 / 16)
    assert runs.heterozygosity(observed=True).iloc[0, 0] == 3 / 8


def test_drift_with_two_males_and_six_females():
    """Wright (1931). Vast broods and ceilings keep the numbers fixed."""
    cycle = lg.LifeCycle(time="discrete", seasons=["year"])
    for x, sex, count in ("m", "male", 2), ("f", "female", 6):
        cycle.stage(x, sex=sex, survival=0)
        cycle.stage(f"young_{x}", sex=sex, survival=1)
        cycle.transition(f"young_{x}", x, 1)
        cycle.ceiling(count, stages=x)
    cycle.locus("A", "a")
    cycle.birth("f", {"young_m": 0.5, "young_f": 0.5}, 1e6, fathers="m")
    start = {"m[Aa]": 1, "m[aa]": 1, "f[aa]": 6}
    runs = lg.Simulation(lg.compile(cycle)).run(start, times=[200], replicates=8000, seed=1)
    assert_mean(runs.allele_frequency("A").loc[200], 0.125)


def test_the_sparrowhawk_agrees_with_vortex():
    hawk = lg.LifeCycle(time="discrete", seasons=["year"])
    hawk.parameters(young=1 - 0.252828245, old=1 - 0.252828245, Q=643, K=20015)
    hawk.ages(12, last="die")
    for x, sex in ("m", "male"), ("f", "female"):
        hawk.stage(x, sex=sex, survival="young * (age == 0) + old * (age > 0)")
        hawk.harvest(f"{x}[age>=2]", quota="Q")
    hawk.birth("f", {"m": 0.5, "f": 0.5}, "2.5 * (age >= 2) * min(1, m[age>=2])")
    hawk.ceiling("K")
    laws = {"young": lg.Beta(sd=0.1), "old": lg.Beta(sd=0.03), "K": lg.Normal(sd=2002)}
    noise = lg.Environment(laws, correlation={("young", "old"): 1})
    courses = {"Q": {0: 0, 1: 643}}
    runs = lg.Simulation(lg.compile(hawk), noise).run(HAWKS, 100, 3000, seed=1, parameters=courses)
    mean, variance = runs.moments().loc[100]
    assert mean == pytest.approx(19687, rel=0.01)
    assert variance**0.5 == pytest.approx(1829, rel=0.05)
    assert runs.extinction("nobody").probability[100] == 0
    assert runs.harvest_yield().iloc[[0, 50], 0].tolist() == [0, 1286]


def test_matrices_with_marked_births_are_simulated():
    model = lg.compile(lg.from_matrices(survival=U, fertility=np.outer([1, 0, 0], FERTILITY)))
    check(run(model, [2, 1, 1], [20]), 20, 0.420028841272, 6.4464653977, 79.1923768611)
