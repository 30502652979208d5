"""Finite populations, against rebop and against NumPy."""

import os
from unittest import mock

import numpy as np
from timing import row, timed

import lcgraph as lg


def events_against_rebop():
    try:
        import rebop
    except ImportError:
        return
    cycle, theirs = lg.LifeCycle(), rebop.Gillespie()
    for x, sex, young, old, mate, share in (
        ("m", "male", 0.5, 0.25, "f", 0.55),
        ("f", "female", 0.4, 0.15, "m", 0.45),
    ):
        cycle.stage(f"{x}1", sex=sex, mortality=young)
        cycle.stage(f"{x}2", sex=sex, mortality=old)
        cycle.transition(f"{x}1", f"{x}2", 0.8)
        theirs.add_reaction(young, [f"{x}1"], [])
        theirs.add_reaction(old, [f"{x}2"], [])
        theirs.add_reaction(old, ["u"], [f"{mate}2"])
        theirs.add_reaction(0.8, [f"{x}1"], [f"{x}2"])
        rate = f"{3 * share} * u / (1 + (m1 + f1 + m2 + f2 + 2 * u) / 500)"
        theirs.add_reaction(rate, ["u"], ["u", f"{x}1"])
    cycle.union("u", male="m2", female="f2", divorce=0.1)
    cycle.mating("m2", "f2", function=lg.HarmonicMean())
    cycle.birth("u", {"m1": 0.55, "f1": 0.45}, "3 / (1 + total() / 500)")
    theirs.add_reaction(0.1, ["u"], ["m2", "f2"])
    theirs.add_reaction("2 * m2 * f2 / (m2 + f2)", ["m2", "f2"], ["u"])
    start = {"m1": 100, "f1": 100, "m2": 100, "f2": 100, "u": 200}
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
        ours, runs = timed(lambda: lg.Simulation(lg.compile(cycle)).run(start, 20_000, 1, seed=1))
    baseline, path = timed(lambda: theirs.run(start, 20_000, 200, rng=1))
    assert abs(runs.evaluate("u").mean().item() / float(path.u.mean()) - 1) < 0.05
    yield row("Pairs with crowding, event by event, on one core", "rebop", ours, baseline, faster=3)


def _ages(count):
    cycle = lg.LifeCycle(time="discrete")
    cycle.ages(count, last="die")
    cycle.stage("m", sex="male", survival=0.8)
    cycle.stage("f", sex="female", survival=0.85)
    brood = "0.6 * (age >= 2) / (1 + total() / 2000)"
    cycle.birth("f", {"m": 0.5, "f": 0.5}, brood)
    return cycle, {f"{x}[age={age}]": 10 for x in "mf" for age in range(count)}


def _with_numpy(replicates):
    rng, n = np.random.default_rng(1), np.full((replicates, 2, 20), 10)
    totals, survival = [n.sum(axis=(1, 2))], np.array([[0.8], [0.85]])
    for _ in range(100):
        mean = 0.3 * n[:, 1, 2:].sum(axis=1) / (1 + totals[-1] / 2000)
        n[:, :, 1:] = rng.binomial(n[:, :, :-1], survival)
        n[:, :, 0] = rng.poisson(mean[:, None], (replicates, 2))
        totals.append(n.sum(axis=(1, 2)))
    return np.array(totals)


def _ours(ages, replicates):
    cycle, start = _ages(ages)
    return lg.Simulation(lg.compile(cycle)).run(start, 100, replicates, seed=1).total()


def replicates_against_numpy():
    ours, totals = timed(lambda: _ours(20, 10_000))
    baseline, expected = timed(lambda: _with_numpy(10_000), 2)
    error = expected[-1].std() * (2 / 10_000) ** 0.5
    assert abs(totals.iloc[-1].mean() - expected[-1].mean()) < 4 * error
    work = "20 ages × 2 sexes, 10,000 replicates × 100 years"
    yield row(work, "NumPy, vectorised over replicates", ours, baseline, faster=2)
    few, _ = timed(lambda: _ours(20, 1_000))
    yield row("The same", "1,000 replicates", ours, few, at_most=12)
    large, _ = timed(lambda: _ours(200, 1_000))
    yield row("200 ages, 1,000 replicates", "20 ages", large, few, at_most=12)


BENCHMARKS = [events_against_rebop, replicates_against_numpy]
