"""`Simulation` against one that follows each animal, and against `project`."""

import numpy as np
import pytest
from individuals import Herd, Rates, life_cycle
from managed import random_year
from scipy import stats

import lcgraph as lg


def counted(herd):
    husbands = {wife.husband for wife in herd.wives()}
    return {
        "total()": len(herd.animals),
        "total(male)": sum(a.sex == "m" for a in herd.animals),
        "total(aa)": sum(a.genes == "aa" for a in herd.animals),
        "total(Aa)": sum(a.genes == "Aa" for a in herd.animals),
        "u": len(husbands),
        "total(female) - f": len(herd.wives()),
    }


@pytest.mark.filterwarnings("ignore:.*found no harem")
@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("seed", range(3))
def test_the_distributions_agree(seed, time):
    rates, herds = Rates.random(seed), []
    for k in range(2000):
        herds.append(herd := Herd(rates, k))
        if time == "discrete":
            for _ in range(3):
                herd.year()
        else:
            herd.events(3)
    model, start = life_cycle(rates, time)
    runs = lg.Simulation(model).run(start, times=[3], replicates=10_000, seed=seed)
    counts = list(map(counted, herds))
    for quantity in counts[0]:
        ours, theirs = runs.evaluate(quantity).loc[3], [each[quantity] for each in counts]
        assert stats.ttest_ind(ours, theirs, equal_var=False).pvalue > 1e-4, quantity
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-3, quantity


@pytest.mark.parametrize("seed", range(6))
def test_a_vast_population_follows_its_projection(seed):
    model = random_year(seed)
    model = model.with_parameters({name: 1e10 * model.parameters[name] for name in "QIK"})
    start = np.random.default_rng(seed).integers(1e10, 1e11, len(model.states))
    runs = lg.Simulation(model).run(start, 6, 2, seed=seed)
    path = lg.Dynamics(model).project(start, 6)
    for state, expected in path.abundance.iloc[-1].items():
        assert runs.evaluate(state).iloc[-1, 0] == pytest.approx(
            expected, abs=8 * expected**0.5 + 2e6
        )
    assert runs.harvest_yield()[0].tolist() == pytest.approx(path.harvest_yield()[:-1], rel=1e-3)
