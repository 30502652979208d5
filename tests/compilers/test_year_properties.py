"""What must hold in any year of seasons, quotas, immigration and ceilings."""

import itertools

import numpy as np
import pytest
from managed import SEASONS, random_year
from numpy.testing import assert_allclose

import lcgraph as lg

SEEDS = pytest.mark.parametrize("seed", range(8))


def start_of(model, seed, size):
    return size * np.random.default_rng(seed).dirichlet(np.ones(len(model.states)))


@SEEDS
@pytest.mark.parametrize("size", [3, 200, 5000])
def test_the_head_count_balances_in_every_season(seed, size):
    model, stepwise = random_year(seed), random_year(seed, apart=True)
    start, p = start_of(model, seed, size), model.parameters
    year, steps = (lg.Dynamics(each).project(start, 1) for each in (model, stepwise))
    graph = lg.model.model.core_of(stepwise).graph
    ends = [year.at(season).total()[0] for season in SEASONS] + [year.total()[1]]
    for season, (before, after) in zip(SEASONS, itertools.pairwise(ends), strict=True):

        def entering(phase, season=season):
            return steps.at(f"{season} {phase}")

        def has(words, season=season):
            return any(
                str(edge).startswith(words) and edge.seasons[0].startswith(season)
                for edge in graph.edges
            )

        wives = entering("births").total("f")[0] - entering("births").evaluate("f")[0]
        births = has("birth") * p["b"] * wives
        deaths = 0
        for stage, (_, when, rate) in (
            (name, each) for name, record in graph.stages.items() for each in record.by_season
        ):
            if when.startswith(season):
                factor = float(str(rate).removesuffix(" * s"))
                weaker = entering("fates").total(f"{stage}[aa]")[0] if graph.genome else 0
                exposed = entering("fates").total(stage)[0]
                deaths += exposed - factor * (exposed - 0.05 * weaker * (stage != "j"))
        stock = entering("harvest").total(["m", "j"] if seed % 4 == 0 else "m")[0]
        taken = has("harvest of 'm") * min(p["Q"], stock)
        taken += has("harvest of 'f") * p["h"] * entering("harvest").total("f")[0]
        assert year.harvest_yield(season=season)[0] == pytest.approx(taken, rel=1e-12)
        left = before + births + has("immigration") * p["I"] - deaths - taken
        thinning = has("ceiling") * max(0, left - p["K"])
        assert after == pytest.approx(left - thinning, rel=1e-12)


@SEEDS
def test_the_matrices_give_the_step(seed):
    model = random_year(seed)
    n = start_of(model, seed, 700)
    matrices, after = model.matrices(n), lg.Dynamics(model).project(n, 1).abundance.loc[1]
    assert_allclose(matrices.A @ n + matrices.arrivals, after, rtol=1e-12, atol=1e-12)
    for season in SEASONS:
        n = matrices.at(season).A.to_numpy() @ n + matrices.at(season).arrivals.to_numpy()
    assert_allclose(n, after, rtol=1e-12, atol=1e-12)


@SEEDS
def test_an_empty_season_changes_nothing(seed):
    order = SEASONS.copy()
    order.insert(seed % 4, "idle")
    plain, longer = random_year(seed), random_year(seed, order=order)
    start = start_of(plain, seed, 100)
    paths = (lg.Dynamics(model).project(start, 5).abundance for model in (plain, longer))
    assert_allclose(*paths, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_rotating_the_seasons_keeps_the_growth_rate(seed):
    first = lg.Dynamics(random_year(seed, managed=False)).equilibrium()
    for k in 1, 2:
        rotated = random_year(seed, managed=False, order=SEASONS[k:] + SEASONS[:k])
        found = lg.Dynamics(rotated).equilibrium()
        assert found.growth_rate == pytest.approx(first.growth_rate, rel=1e-11)
        assert_allclose(found.structure, first.at(SEASONS[k]).structure, atol=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_every_end_of_a_projection_is_among_the_equilibria(seed):
    dynamics = lg.Dynamics(random_year(seed))
    nobody = np.zeros(len(dynamics.model.states))
    known = np.array([nobody, *(each.abundance for each in dynamics.equilibria())])
    for size in 0, 30, 5000:
        end = dynamics.project(start_of(dynamics.model, seed, size), times=[20_000]).abundance
        assert np.abs(known - end.to_numpy()).max(axis=1).min() < 1e-8
