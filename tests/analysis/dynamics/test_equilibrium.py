import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import OdeSolver

import lcgraph as lg

from cycles import (
    RandomCycle,
    adults,
    one_stage,
    predator_and_prey,
    quietly,
    random_population,
    solve,
)


def test_monogamy():
    result = solve(lg.catalog.monogamy())
    assert result.growth_rate == pytest.approx(0.3311816817, abs=1e-10)
    assert (result.outcome, result.stable) == ("two_sex", True)
    assert result.structure.sum() == pytest.approx(1, abs=1e-15)
    assert "growth rate 0.3311816817" in repr(result)
    with pytest.raises(lg.UndefinedError, match="no equilibrium size"):
        _ = result.abundance


def test_the_published_sex_bias_of_harems_comes_from_the_loss_of_wives():
    published, per_female = (
        solve(lg.catalog.harems(2, female_loss=loss), d=0).sex_ratio(["m2", "f2"])
        for loss in ("per_harem", "per_female")
    )
    assert published == pytest.approx(0.494843, abs=5e-7)
    assert per_female == pytest.approx(0.5, abs=1e-14)


# Computed from the printed equations by a separate program.
@pytest.mark.parametrize(
    ("h", "loss", "d", "E", "s_h", "growth_rate", "sex_ratio", "value_of_full_harem"),
    [
        (1, "per_harem", 2, 1, 0, 0.078345738831, 0.799387853694, 5.107825874585),
        (2, "per_harem", 0, 1, 1, 0.270763737707, 0.319161663876, 10.442698822289),
        (2, "per_female", 0, 1, 1, 0.265076194296, 0.320817891014, 10.388424679178),
        (3, "per_harem", 0.1, 1, 0.5, 0.288588085262, 0.467579615719, 15.905933026204),
        (3, "per_female", 0.1, 1, 0.5, 0.236165214675, 0.500000000000, 15.165504321701),
        (10, "per_harem", 0, 0, 0.5, 0.416842071097, 0.490081751228, 49.467719522152),
        (10, "per_female", 0, 0, 0.5, 0.402093252390, 0.500000000000, 49.143300570280),
        (10, "per_harem", 2, 1, 0, 0.310845642614, 0.589778754214, 54.818779123554),
        (10, "per_female", 2, 1, 0, 0.097460275986, 0.780149452081, 34.753802959053),
    ],
)
def test_harvested_harems(h, loss, d, E, s_h, growth_rate, sex_ratio, value_of_full_harem):
    result = solve(lg.catalog.harems(h, female_loss=loss), d=d, E=E, s_h=s_h)
    found = result.growth_rate, result.sex_ratio(["m2", "f2"]), result.reproductive_value.iloc[-1]
    assert_allclose(found, (growth_rate, sex_ratio, value_of_full_harem), atol=1e-11)


@pytest.mark.parametrize(
    ("cycle", "parameters", "growth_rate"),
    [
        (lg.catalog.offspring_costs, {}, 0.5224392553064818),
        (
            lg.catalog.offspring_costs,
            {"Cm": 1, "Cf": 1, "c": 0.1, "Dm": 0.1, "Df": 0.9, "s1": 0.7919986317041442},
            0.14429732432236753,
        ),
        (lg.catalog.without_unions, {"mu_m1": 0.3, "mu_f1": 0.7}, 0.5769663151971363),
        (lg.catalog.maternal_age, {"s1": 0.3, "s2": 0.9308613315851527}, 0.10825251621486087),
        (
            lg.catalog.maternal_quality,
            {"q": 0.55, "s1": 0, "s2": 0.7472216957890849},
            0.52048382068,
        ),
    ],
)
def test_the_models_of_the_thesis(cycle, parameters, growth_rate):
    assert solve(cycle(), **parameters).growth_rate == pytest.approx(growth_rate, abs=1e-11)


@pytest.mark.parametrize("birth", [0.1, 0.24, 3])
def test_negative_zero_and_positive_growth_in_closed_form(birth):
    # By symmetry m = f, and singles mate at the rate 1.
    A = [[-1.1, birth / 2 + 0.1], [1, -0.2]]
    result = solve(adults(birth=birth))
    assert result.growth_rate == pytest.approx(np.linalg.eigvals(A).max(), abs=1e-14)
    assert (result.outcome, result.stable) == ("two_sex", True)
    v = result.reproductive_value
    assert v["u"] / v["m"] == pytest.approx(2 * (1.1 + result.growth_rate))


@pytest.mark.parametrize("function", [lg.HarmonicMean(), lg.Minimum(), lg.HolderMean(-2)])
def test_loss_of_one_sex(function):
    result = solve(adults(birth=0.5, male_mortality=2, function=function))
    assert (result.outcome, result.stable) == ("males_lost", True)
    assert list(result.structure) == [0, 1, 0]
    assert result.growth_rate == pytest.approx(-0.1, abs=1e-15)
    assert result.sex_ratio() == 0
    assert solve(adults(birth=0.5, female_mortality=2)).outcome == "females_lost"


def test_a_start_without_males_stays_without_them():
    result = solve(adults(), {"f": 5})
    assert (result.outcome, result.stable) == ("males_lost", False)
    with pytest.raises(lg.UndefinedError, match="outgrow"):
        _ = result.reproductive_value
    assert solve(adults(), {"f": 5, "m": 1e-30}).outcome == "two_sex"


def test_a_rare_sex_is_not_a_lost_one():
    cycle = lg.LifeCycle()
    cycle.stage("m", sex="male", mortality=1)
    cycle.stage("f", sex="female", mortality=1)
    cycle.birth("f", {"m": 1e-13, "f": 1 - 1e-13}, rate=2)
    result = solve(cycle)
    assert result.outcome == "two_sex"
    assert result.sex_ratio() == pytest.approx(1e-13, rel=1e-9, abs=0)


def two_stages(first, second, move):
    cycle = lg.LifeCycle()
    cycle.stage("a", mortality=first)
    cycle.stage("b", mortality=second)
    cycle.transition("a", "b", move)
    return cycle


def test_a_reducible_linear_model_depends_on_the_start():
    cycle = two_stages(0.05, 0.5, 0.05)
    assert solve(cycle).growth_rate == pytest.approx(-0.1, abs=1e-15)
    assert solve(cycle, [0, 1]).growth_rate == -0.5
    assert solve(cycle).outcome == "one_sex"


def test_a_repeated_eigenvalue():
    neutral = solve(two_stages(0.5, 0.5, 0), [1, 3])
    assert_allclose(neutral.structure, [0.25, 0.75])
    assert not neutral.stable
    with pytest.raises(lg.UndefinedError, match="repeated"):
        _ = neutral.reproductive_value
    defective = solve(two_stages(0.25, 0.5, 0.25))
    assert (defective.growth_rate, list(defective.structure)) == (-0.5, [0, 1])


def test_a_continuum_of_equilibria_is_resolved_by_the_start():
    cycle = adults(birth=0, male_mortality=0, female_mortality=0)
    assert_allclose(solve(cycle, {"m": 1, "f": 4}).structure, [0, 0.75, 0.25], atol=1e-10)


@pytest.mark.parametrize("K", [1e-6, 1, 1e9])
def test_logistic_growth(K):
    result = solve(one_stage(3, "1 + x / K", K=K))
    assert result.abundance["x"] == pytest.approx(2 * K, rel=1e-13)
    assert (result.growth_rate, result.stable) == (0, True)
    assert_allclose(result.eigenvalues, [-2])


def test_a_birth_rate_that_is_negative_at_the_default_start():
    assert solve(one_stage("2 * (1 - x / 0.01)", 1)).abundance["x"] == pytest.approx(0.005)


def test_extinction():
    result = solve(one_stage("0.7 / (1 + x)", 1))
    assert (result.outcome, result.stable, result.abundance["x"]) == ("extinction", True, 0)
    assert result.growth_rate == pytest.approx(-0.3)


def test_extinction_at_the_threshold_of_viability():
    assert solve(one_stage("1 / (1 + x)", 1)).outcome == "extinction"


def test_an_allee_threshold_separates_two_outcomes():
    cycle = one_stage("0.11 * x", "1 + 0.001 * x^2")  # roots at 10 and 100
    assert solve(cycle).abundance["x"] == pytest.approx(100, rel=1e-13)
    assert solve(cycle, [10.001]).abundance["x"] == pytest.approx(100, rel=1e-13)
    assert solve(cycle, [9.999]).outcome == "extinction"
    threshold = solve(cycle, [10])
    assert threshold.abundance["x"] == pytest.approx(10, rel=1e-12)
    assert not threshold.stable


@pytest.mark.parametrize("birth", ["2 + 1 / (1 + x)", "1 + 1 / (1 + x)", "2 + x"])
def test_unbounded_growth_is_no_convergence(birth):
    with pytest.raises(lg.ConvergenceError, match="without bound"):
        solve(one_stage(birth, 1))


def test_the_equilibrium_inside_a_limit_cycle_is_reported_unstable():
    result = solve(predator_and_prey(5))
    assert_allclose(result.abundance, [1, 1.6], rtol=1e-12)
    assert not result.stable
    assert_allclose(
        np.sort(result.eigenvalues), np.sort(np.linalg.eigvals([[0.2, -0.5], [0.4, 0]]))
    )


def test_stiff_rates():
    result = solve(adults(birth=0.3, rate=1e7))
    roots = np.roots([1, 1e7 + 0.3, 0.2 * (1e7 + 0.1) - 0.25e7])
    assert result.growth_rate == pytest.approx(roots.max(), rel=1e-11)


def test_dominance_that_uses_up_a_sex_is_an_error():
    cycle = adults(function=lg.FemaleDominance(), male_mortality=3)
    with pytest.raises(lg.InputError, match=r"'m' falls below zero.*HarmonicMean"):
        solve(cycle)


@pytest.mark.parametrize("seed", range(10))
def test_equilibrium_agrees_with_a_long_projection(seed):
    model = lg.compile(RandomCycle(seed, density=seed % 2, spread=1 + seed % 3).build())
    dynamics = lg.Dynamics(model)
    result = dynamics.equilibrium()
    trajectory = dynamics.project(random_population(model, seed), times=[19_000, 20_000])
    assert result.stable
    assert_allclose(trajectory.frequencies.iloc[-1], result.structure, atol=1e-9)
    assert np.diff(trajectory.log_total)[0] / 1000 == pytest.approx(result.growth_rate, abs=1e-9)
    if seed % 2:
        assert_allclose(trajectory.abundance.iloc[-1], result.abundance, rtol=1e-8, atol=1e-9)


def test_a_population_at_rest_is_projected_in_long_steps(monkeypatch):
    """Left to itself, LSODA stays explicit here and takes 250,000 steps."""
    steps, step = [], OdeSolver.step
    monkeypatch.setattr(OdeSolver, "step", lambda solver: steps.append(1) or step(solver))
    model = lg.compile(RandomCycle(7, density=1, spread=2).build())
    lg.Dynamics(model).project(random_population(model, 7), times=[19_000, 20_000])
    assert 0 < len(steps) < 20_000


@pytest.mark.parametrize("loss", ["per_harem", "per_female"])
def test_a_large_model_is_solved_sparsely(loss):
    cycle = lg.catalog.harems(300, female_loss=loss)
    cycle.harvest("f1", "total() / 1000")
    model = lg.compile(cycle)
    result = lg.Dynamics(model).equilibrium()
    A = model.matrices(result.abundance).A
    assert_allclose(A @ result.structure, 0, atol=1e-14)
    assert_allclose(result.reproductive_value @ A, 0, atol=1e-9)
    assert result.stable
    assert result.eigenvalues[0].real < 0


@pytest.mark.parametrize(("birth", "stable"), [(1.5, True), (30, False)])
def test_sparse_stability_agrees_with_all_eigenvalues(birth, stable):
    cycle = lg.LifeCycle("blowflies")
    names = [f"larva{i}" for i in range(160)]
    for name in names:
        cycle.stage(name)
    cycle.stage("fly", mortality=1)
    for source, target in zip(names, [*names[1:], "fly"], strict=True):
        cycle.transition(source, target, 16)
    cycle.birth("fly", "larva0", f"{birth} * exp(-fly)")
    result = lg.Dynamics(quietly(cycle)).equilibrium()
    assert result.abundance["fly"] == pytest.approx(np.log(birth), rel=1e-12)
    assert result.stable == stable == (result.eigenvalues[0].real < 0)


def test_results_are_immutable_and_pickle():
    result = solve(lg.catalog.harems(2))
    structure = result.structure
    structure.iloc[0] = 99
    copy = pickle.loads(pickle.dumps(result))
    assert copy.structure.equals(result.structure)
    assert copy.structure.sum() == pytest.approx(1)
    with pytest.raises(AttributeError):
        result.stable = False
