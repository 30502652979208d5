"""Life histories, against closed forms, popbio and conservation laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import KINDS, RandomCycle, adults, one_stage, quietly, with_knobs


def history(survival, fertility=None):
    return lg.LifeHistory(quietly(lg.from_matrices(survival=survival, fertility=fertility)))


def test_calathea():
    found = lg.LifeHistory(lg.compile(lg.catalog.calathea()))
    assert found.net_reproductive_rate == pytest.approx(0.8681357598727607, rel=1e-13)
    assert found.generation_time == pytest.approx(
        np.log(0.8681357598727607) / -0.007699445437374677, rel=1e-11
    )


def test_a_life_table():
    survival, m = np.array([0.5, 0.8, 0.6]), np.array([0, 1, 3, 2])
    alive, ages = np.cumprod([1, *survival]), np.arange(1, 5)
    found = history(np.diag(survival, -1), np.outer([1, 0, 0, 0], m))
    growth = np.roots([1, *(-alive * m)]).real.max()
    assert_allclose(found.net_reproductive_rate, alive @ m)
    assert_allclose(found.life_expectancy["n1"], alive.sum())
    assert_allclose(found.fundamental_matrix["n1"], alive)
    assert_allclose(found.cohort_generation_time, ages @ (alive * m) / (alive @ m))
    assert_allclose(found.mean_age_of_parents, ages @ (alive * m / growth**ages))
    assert_allclose(found.generation_time, np.log(alive @ m) / np.log(growth))
    assert_allclose(found.reproduction_probability, [0.5, 1, 1, 1])
    assert_allclose(found.age_at_first_reproduction, [2, 1, 1, 1])


def test_continuous_time():
    found = lg.LifeHistory(lg.compile(one_stage(0.6, 0.2)))
    assert_allclose(
        [found.life_expectancy["x"], found.lifespan_variance["x"], found.net_reproductive_rate],
        [5, 25, 3],
    )
    assert_allclose(
        [found.cohort_generation_time, found.mean_age_of_parents, found.generation_time],
        [5, 1 / 0.6, np.log(3) / 0.4],
    )


@pytest.mark.parametrize("fertility", [None, [[0, 1], [0, 0]]])
@pytest.mark.parametrize("name", ["life_expectancy", "net_reproductive_rate", "fundamental_matrix"])
def test_immortal_stages_are_named(name, fertility):
    with pytest.raises(lg.UndefinedError, match="immortal stages 'n1', 'n2'"):
        getattr(history([[0.7, 0.2], [0.3, 0.8]], fertility), name)


def test_an_immortal_stage_that_never_breeds_leaves_r0_alone():
    assert history([[0.5, 0], [0.5, 1]], [[1, 0], [0, 0]]).net_reproductive_rate == pytest.approx(2)


def test_several_kinds_of_offspring():
    found = history([[0, 0], [0, 0.5]], [[1, 1], [1, 1]])
    assert_allclose(found.next_generation_matrix, [[1, 2], [1, 2]])
    assert found.net_reproductive_rate == pytest.approx(3)


def test_variance_of_life():
    assert_allclose(history([[0.5, 0], [0.25, 0.5]]).lifespan_variance, [4, 2])


def test_a_stage_that_never_reproduces():
    found = history([[0.3, 0], [0, 0.6]], [[0, 2], [0, 0]])
    assert_allclose(found.reproduction_probability, [0, 1])
    assert_allclose(found.age_at_first_reproduction, [np.nan, 1])
    with pytest.raises(lg.UndefinedError, match="no generations"):
        _ = found.generation_time


@pytest.mark.parametrize("excess", [0, 1e-12, 1e-7, 9e-6, 2e-5])
def test_generation_time_near_replacement(excess):
    found = history([[0, 0], [0.5, 0.5]], [[0, 1 + excess], [0, 0]])
    assert found.net_reproductive_rate == pytest.approx(1 + excess, abs=1e-15)
    assert found.generation_time == pytest.approx(3 - excess / 3, abs=3e-10)
    assert found.mean_age_of_parents == pytest.approx(3, abs=excess + 1e-14)


def test_an_individual_goes_into_and_out_of_pairs():
    model = lg.compile(adults(male_mortality=0.3, female_mortality=0.1, birth=2))
    found, w = lg.LifeHistory(model), lg.Dynamics(model).equilibrium().structure
    assert found.life_expectancy.to_dict() == pytest.approx(
        {"m": 1 / 0.3, "f": 10, "m in u": 1 / 0.3, "f in u": 10}
    )
    his, hers = 2 * w[["f", "m"]] / (w["m"] + w["f"])
    assert_allclose(
        found.reproduction_probability[["m", "f"]], [his / (his + 0.3), hers / (hers + 0.1)]
    )
    assert_allclose(found.age_at_first_reproduction[["f", "f in u"]], [1 / (hers + 0.1), 0])
    mated = [rate / (rate + 0.4) / mortality for rate, mortality in ((his, 0.3), (hers, 0.1))]
    assert_allclose(found.net_reproductive_rate, np.mean(mated))


def test_a_single_adult_may_die_before_a_season_finds_it_a_mate():
    model = lg.compile(lg.catalog.seasonal_pairs())
    w = lg.Dynamics(model).equilibrium().structure
    mates = w["m2"] / (w["m2"] + w["f2"])
    assert_allclose(
        lg.LifeHistory(model).reproduction_probability["f2"], mates / (1 - 0.9 * (1 - mates))
    )


@pytest.mark.parametrize("seed", range(12))
def test_unions_do_not_change_the_life_of_a_male(seed):
    """In these cycles only wives have extra mortality."""
    schedule = ["birth", "transition", "mating"] if seed % 2 else None
    random = RandomCycle(seed, schedule=schedule, spread=0.3)
    found = lg.LifeHistory(quietly(random.build())).life_expectancy
    random.unions, random.edges = (
        [],
        [edge for edge in random.edges if edge[0] in ("transition", "harvest")],
    )
    alone = lg.LifeHistory(quietly(random.build())).life_expectancy
    males = [state for state in found.index if state.startswith("m")]
    assert_allclose(found[males], alone[[state.split()[0] for state in males]], rtol=1e-11)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_individuals_renew_the_population(seed, kind):
    """The mean age of parents exists only if the individuals grow at the model's rate."""
    model = with_knobs(seed + 20, kind)
    found = lg.LifeHistory(model)
    times = sorted([found.mean_age_of_parents, found.cohort_generation_time])
    assert times[0] - 1e-9 <= found.generation_time <= times[1] + 1e-9
    if "density" in kind:
        assert found.net_reproductive_rate == pytest.approx(1, abs=1e-11)


def test_a_patch_that_the_start_never_reaches_does_not_count():
    cycle = lg.from_matrices(
        survival="0 0 0 0; .5 .5 0 0; 0 0 0 0; 0 m .9 .9",
        fertility="0 f 0 0; 0 0 0 0; 0 0 0 1; 0 0 0 0",
    )
    cycle.parameters(m=0, f=1.2)
    model, start = lg.compile(cycle), {"n1": 1}
    assert lg.LifeHistory(model).net_reproductive_rate == pytest.approx(9)
    growth = lg.Dynamics(model).equilibrium(start).growth_rate
    assert lg.LifeHistory(model, start).generation_time == pytest.approx(
        np.log(1.2) / np.log(growth)
    )
    assert lg.Sensitivity(model, "R0", start=start).gradient("f").item() == pytest.approx(1)
    for wrt in "parameters", "entries":
        with pytest.raises(lg.UndefinedError, match="would take over"):
            lg.Sensitivity(model, start=start).gradient(wrt)


def test_an_absent_allele_does_not_count():
    model = lg.compile(lg.catalog.density_dependent_selection())
    start = lg.Polymorphism(model).boundary("aa").abundance
    assert lg.LifeHistory(model, start).net_reproductive_rate == pytest.approx(1)


@pytest.mark.parametrize("cycle", [lg.catalog.seasonal_pairs(), lg.catalog.two_sex_lags()])
def test_the_life_table_gives_the_growth_rate(cycle):
    history = lg.LifeHistory(model := lg.compile(cycle))
    table, growth = history.life_table(range(600)), lg.Dynamics(model).equilibrium().growth_rate
    births = (table.lx * table.mx).fillna(0)
    assert births.sum() == pytest.approx(history.net_reproductive_rate, rel=1e-9)
    assert births @ growth ** -np.arange(600.0) == pytest.approx(1, rel=1e-9)


@pytest.mark.filterwarnings("ignore:the equilibrium is unstable")  # its cohorts never mix
def test_a_semelparous_pair_breeds_at_one_age_from_birth():
    cycle = lg.LifeCycle(time="discrete")
    for x, sex in ("m", "male"), ("f", "female"):
        for k, survival in enumerate([0.5, 0.4]):
            cycle.stage(f"{x}{k}", sex=sex, survival=survival)
        cycle.stage(x, sex=sex, survival=0)
        cycle.transition(f"{x}0", f"{x}1", 1)
        cycle.transition(f"{x}1", x, 1)
    cycle.union("u", male="m", female="f")
    cycle.mating("m", "f", function=lg.Minimum())
    cycle.birth("u", {"m0": 0.5, "f0": 0.5}, 12)
    history = lg.LifeHistory(lg.compile(cycle))
    assert np.allclose(history.life_table(), [[1, 0], [0.5, 0], [0.2, 6]])
    assert history.age_at_first_reproduction["f1"] == pytest.approx(2)
    assert history.stage_at_first_reproduction["f in u"] == pytest.approx(0.5)
    assert history.life_expectancy_at_maturity == pytest.approx(1)


def test_a_life_table_in_continuous_time():
    cycle = lg.LifeCycle()
    cycle.stage("j", mortality=0.5)
    cycle.stage("a", mortality=0.2)
    cycle.transition("j", "a", 0.5)
    cycle.birth("a", "j", 3)
    history, x = lg.LifeHistory(lg.compile(cycle)), np.array([0, 1, 7.5])
    adults = (np.exp(-0.2 * x) - np.exp(-x)) * 0.5 / 0.8
    expected = np.column_stack([adults + np.exp(-x), 3 * adults / (adults + np.exp(-x))])
    assert np.allclose(history.life_table(x), expected, rtol=1e-9, atol=0)
    assert history.life_expectancy_at_maturity == pytest.approx(5)
