"""The discrete compiler, and continuous models run in seasons."""

import itertools
import math
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import lcgraph as lg
from lcgraph.expressions.evaluation import evaluate

from cycles import RandomCycle, quietly, random_population, ricker, solve

SCHEDULES = list(itertools.permutations(["mating", "birth", "transition"]))


def discrete(**options):
    return lg.LifeCycle(time="discrete", **options)


def test_survive_then_mature():
    cycle = discrete()
    cycle.stage("young", survival=0.8)
    cycle.stage("adult")
    cycle.transition("young", "adult", 0.5)
    cycle.transition("adult", "adult", 0.9)
    cycle.birth("adult", "young", 2)
    assert_allclose(lg.compile(cycle).matrices().A, [[0.4, 2], [0.4, 0.9]])
    cycle.harvest("adult", 0.5)
    cycle.harvest(["young", "adult"], 0.25)
    assert_allclose(lg.compile(cycle).matrices().A, [[0.3, 2], [0.3, 0.9 * 0.5 * 0.75]])


def test_a_schedule_makes_a_product_without_unions_too():
    cycle = discrete(schedule=["mating", "birth", "transition"])
    cycle.stage("x", survival=0.5)
    cycle.birth("x", "x", 3)
    assert solve(cycle).growth_rate == pytest.approx(0.5 * (1 + 3))


def test_a_lag_is_a_chain_with_survival_at_each_step():
    cycle = discrete()
    cycle.stage("j", survival=0.5, lag=3)
    cycle.stage("a", survival="0.9 * j / total(j)")
    cycle.transition("j", "a", 0.8)
    cycle.birth("a", "j", 7)
    cycle.birth("j", "j", 0.1)
    model = lg.compile(cycle)
    assert model.states == ("j[1]", "j[2]", "j[3]", "a")
    expected = [[0.1, 0.1, 0.1, 7], [0.5, 0, 0, 0], [0, 0.5, 0.1, 0], [0, 0, 0.4, 0.9]]
    assert_allclose(model.matrices([1, 2, 3, 4]).A, expected)


def test_the_printed_matrix_of_caswell_and_weeks():
    P2, P3, P4, P5, rho, k, h = 0.4, 0.7, 0.55, 0.85, 0.4, 2, 3
    model = lg.compile(lg.catalog.two_sex_lags(2, 3))
    model = model.with_parameters(P2=P2, P3=P3, P4=P4, P5=P5, rho=rho, k=k, h=h)
    n = random_population(model, 0)
    F3, F5 = k * n[[7, 3]] / (n[3] + n[7] / h)
    expected = [
        [0, 0, 0, F3, 0, 0, 0, F5],
        [rho, 0, 0, 0, 0, 0, 0, 0],
        [0, P2, 0, 0, 0, 0, 0, 0],
        [0, 0, 1, P3, 0, 0, 0, 0],
        [1 - rho, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, P4, 0, 0, 0],
        [0, 0, 0, 0, 0, 1, 0, 0],
        [0, 0, 0, 0, 0, 0, 1, P5],
    ]
    assert_allclose(model.matrices(n).A, expected, rtol=1e-15)


def test_model_1_and_eqs_10_to_13():
    result = solve(lg.catalog.two_sex_lags(2, 3))
    lam, P2, P3, P4, P5 = result.growth_rate, 0.5**2, 0.5, 0.3**3, 0.3
    R = result.evaluate("adult_male / adult_female")
    assert lam == pytest.approx(1.270559188, abs=1e-9)
    assert pytest.approx(14.81791734, abs=1e-8) == R
    assert 1 / result.damping_ratio == pytest.approx(0.95137593, abs=1e-8)
    F3, F5 = 100 / (1 + R), 100 * R / (1 + R)
    male, female = P2 / lam**2 / (lam - P3), P4 / lam**3 / (lam - P5)
    w, v = (x.iloc[[1, 3, 4, 7]] / x.iloc[0] for x in (result.structure, result.reproductive_value))
    assert_allclose(w, [0.5 / lam, 0.5 * male, 0.5 / lam, 0.5 * female])
    assert 0.5 * (male * F3 + female * F5) / lam == pytest.approx(1, abs=1e-14)
    assert pytest.approx(P2 / P4 * lam * (lam - P5) / (lam - P3), rel=1e-13) == R
    assert_allclose(v, [male * F3, F3 / (lam - P3), female * F5, F5 / (lam - P5)])


def test_model_1_need_not_have_a_two_sex_equilibrium():
    result = solve(lg.catalog.two_sex_lags(5, 5), P2=0.8**5, P3=0.8, P4=0.2**5, P5=0.2)
    assert (result.outcome, result.growth_rate) == ("females_lost", 0.8)


def test_mate_competition_is_eq_21():
    k = {"k36": 2, "k37": 3, "k46": 5, "k47": 7}
    model = lg.compile(lg.catalog.mate_competition(1, 1)).with_parameters(k, D=4, M_factor=2)
    n = dict(zip(model.states, random_population(model, 0), strict=True))
    n3, n4, n6, n7 = (n[f"n{i}"] for i in (3, 4, 6, 7))

    def M(x, y):
        return 2 * x * y / (x + y)

    expected = [
        (2 * M(n3, n6) + 3 * M(n3, n7)) / (n3 + 4 * n4),
        (5 * M(n4, n6) + 7 * M(n4, n7)) / (n4 + 4 * n3),
        (2 * M(n3, n6) + 5 * M(n4, n6)) / (n6 + 4 * n7),
        (3 * M(n3, n7) + 7 * M(n4, n7)) / (n7 + 4 * n6),
    ]
    assert_allclose(model.matrices(n).A.loc["zygote", ["n3", "n4", "n6", "n7"]], expected)


def test_seasonal_pairs_are_eqs_2_26_to_2_29():
    model = lg.compile(lg.catalog.seasonal_pairs()).with_parameters(s1=0.45)
    p, n = SimpleNamespace(**model.parameters), random_population(model, 0)
    Mm, Mf = n[[3, 1]] / (n[1] + n[3])
    U, B = np.eye(5), np.eye(5)
    U[1, 1], U[3, 3], U[4, 1], U[4, 3] = 1 - Mm, 1 - Mf, Mm / 2, Mf / 2
    B[0, 4], B[2, 4] = p.L * p.s1, p.L * (1 - p.s1)
    T = [
        [p.p_m1, 0, 0, 0, 0],
        [p.a_m, p.p_m2, 0, 0, p.sigma * p.p_m2 + (1 - p.sigma) * (1 - p.p_f2) * p.p_m2],
        [0, 0, p.p_f1, 0, 0],
        [0, 0, p.a_f, p.p_f2, p.sigma * p.p_f2 + (1 - p.sigma) * (1 - p.p_m2) * p.p_f2],
        [0, 0, 0, 0, (1 - p.sigma) * p.p_m2 * p.p_f2],
    ]
    values = {**model.parameters, **dict(zip(model.states, n, strict=True))}
    for name, expected in {"U": U, "B": B, "T": T, "A": T @ B @ U}.items():
        assert_allclose(getattr(model.matrices(n), name), expected, rtol=1e-14)
        symbolic = getattr(model.symbolic_matrices(), name)
        assert_allclose(symbolic.map(lambda e: evaluate(e, values)), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("mating", "growth_rate"),
    [("half_harmonic", 1.2727142355256762), ("minimum", 1.3755206074732156)],
)
def test_growth_of_seasonal_pairs(mating, growth_rate):
    assert solve(lg.catalog.seasonal_pairs(mating)).growth_rate == pytest.approx(
        growth_rate, abs=1e-13
    )


def couples(harem=None, schedule=None, survival=0.9, **mating):
    cycle = discrete(schedule=schedule)
    cycle.stage("m", sex="male", survival=0.8)
    cycle.stage("f", sex="female", survival=survival)
    cycle.union("u", male="m", female="f", harem=harem, divorce=0.25)
    cycle.mating("m", "f", **mating or {"rate": 0.5})
    cycle.birth("u", {"m": 0.5, "f": 0.5}, 2)
    return cycle


def test_wives_meet_their_fates_independently():
    T = lg.compile(couples(harem=3)).matrices(np.ones(5)).T["u[3]"]
    q = 0.9 * 0.75
    harems = [0.8 * math.comb(3, k) * q**k * (1 - q) ** (3 - k) for k in range(4)]
    assert_allclose(T, [harems[0], 3 * (0.9 - 0.8 * q), *harems[1:]], rtol=1e-14)


def test_partners_age_together_and_apart():
    cycle = discrete()
    for x, sex, survival, ageing in ("m", "male", 0.8, 0.25), ("f", "female", 0.9, 0.4):
        cycle.stage(f"{x}1", sex=sex, survival=survival)
        cycle.stage(f"{x}2", sex=sex, survival=0.5)
        cycle.transition(f"{x}1", f"{x}2", ageing)
    for i, j in itertools.product("12", repeat=2):
        extra = {"male": 0.5}
        cycle.union(f"u{i}{j}", male=f"m{i}", female=f"f{j}", divorce=0.1, extra_mortality=extra)
    cycle.mating("m1", "f1", rate=0.5)
    male, female = 0.4 * np.array([0.75, 0.25]), 0.9 * np.array([0.6, 0.4])
    together = 0.9 * np.outer(male, female)
    expected = [*male - together.sum(1), *female - together.sum(0), *together.ravel()]
    assert_allclose(lg.compile(cycle).matrices(np.ones(8)).T["u11"], expected, rtol=1e-14)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_each_season_sees_the_population_that_enters_it(schedule):
    def mating(m, f, u):
        M = m * f / (m + f)
        return m - M, f - M, u + M

    def birth(m, f, u):
        return m + u, f + u, u

    def transition(m, f, u):
        s = 1 / (1 + (m + f + 2 * u) / 50)
        kept = 0.8 * s * 0.75 * u
        return 0.8 * (m + u) - kept, s * (f + u) - kept, kept

    model = lg.compile(couples(schedule=schedule, survival="1 / (1 + total() / 50)"))
    n = start = [3, 20, 5]
    for season in schedule:
        n = {"mating": mating, "birth": birth, "transition": transition}[season](*n)
    assert_allclose(model.matrices(start).A @ start, n, rtol=1e-14)
    assert_allclose(lg.Dynamics(model).project(start, 1).abundance.loc[1], n, rtol=1e-14)
    A = model.symbolic_matrices().A.map(
        lambda e: lg.Dynamics(model).project(start, 0).evaluate(e).iloc[0]
    )
    assert_allclose(A @ start, n, rtol=1e-14)
    result = lg.Dynamics(model).equilibrium()
    assert_allclose(
        lg.Dynamics(model).project(start, 2000).abundance.iloc[-1], result.abundance, atol=1e-9
    )


def test_more_matings_than_individuals_is_an_error():
    model = lg.compile(couples(function=lg.HarmonicMean()))
    message = r"mating of 'm' with 'f': the probability that one of 'm' mates.*rate=0\.5"
    with pytest.raises(lg.InputError, match=message):
        model.matrices([1, 3, 0])
    with pytest.raises(lg.InputError, match="at step 1"):
        lg.Dynamics(model).project([1, 1, 0], 10)
    with pytest.raises(lg.InputError, match="mating of"):
        lg.Dynamics(model).equilibrium()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda c: c.stage("x", survival=1.2), "stage 'x': the survival is 1.2"),
        (lambda c: c.stage("x", mortality=0.1), "Give survival="),
        (lambda c: c.stage("x", lag=10**9), "200,000"),
        (lambda c: c.transition("m", "f", 1.5), "transition 'm' -> 'f'.*probability"),
        (lambda c: c.transition("m", "m", 0.5), "stay by default"),
        (lambda c: c.harvest("m", 2), "fraction removed"),
        (
            lambda c: c.union("v", male=c.stage("x", sex="male", lag=2), female="f"),
            "lag cannot mate",
        ),
        (lambda c: [c.transition("m", c.stage(x), 0.6) for x in "xy"], "stage 'm'.*sum.*1.2"),
        (lambda c: lg.LifeCycle(time="discrete", schedule="TBU"), "order in which they happen"),
        (lambda c: lg.LifeCycle(time="discrete", combine="average"), "continuous time"),
        (lambda c: lg.LifeCycle().stage("x", survival=0.5), "Give mortality="),
        (lambda c: lg.compile(couples(harem=5000)), "joint fates"),
        (lambda c: lg.Dynamics(lg.compile(c)).project([1, 1, 1], 2.5), "whole numbers"),
    ],
)
def test_mistakes(mistake, message):
    cycle = couples()
    with pytest.raises(lg.InputError, match=message):
        lg.compile((mistake(cycle), cycle)[1])


def test_probabilities_that_sum_to_one_only_after_rounding():
    cycle = discrete()
    cycle.stage("x", survival=1)
    for name, chance in zip("abc", (0.33, 0.56, 0.11), strict=True):
        cycle.transition("x", cycle.stage(name), chance)
    model = lg.compile(cycle)
    assert model.matrices().A.min(axis=None) == 0
    assert lg.Dynamics(model).project({"x": 1}, 1).abundance.min(axis=None) == 0


@pytest.mark.parametrize(("seed", "schedule"), list(enumerate(SCHEDULES * 3)))
def test_without_births_or_deaths_every_schedule_conserves_individuals(seed, schedule):
    spec = RandomCycle(seed, schedule=schedule, closed=True)
    model = quietly(spec.build())
    abundance = lg.Dynamics(model).project(random_population(model, seed), 30).abundance
    assert abundance.min(axis=None) >= 0
    for sex in "male", "female":
        heads = abundance @ spec.heads(model.states, sex)
        assert_allclose(heads, heads[0], rtol=1e-13)


@pytest.mark.parametrize(("seed", "schedule"), list(enumerate(SCHEDULES * 2)))
def test_random_discrete_models(seed, schedule):
    spec = RandomCycle(seed, schedule=schedule, density=seed % 2)
    model = lg.compile(spec.build())
    start = random_population(model, seed)
    survivors = [
        sum(n * (1 - spec.loss[k]) for k, n in spec.members(state).items() if spec.sex[k] == "male")
        for state in model.states
    ]
    assert_allclose(
        spec.heads(model.states, "male") @ model.matrices(start).T, survivors, atol=1e-14
    )
    trajectory, result = lg.Dynamics(model).project(start, 5000), lg.Dynamics(model).equilibrium()
    assert trajectory.frequencies.min(axis=None) >= 0
    assert_allclose(trajectory.frequencies.iloc[-1], result.structure, atol=1e-9)
    assert np.exp(np.diff(trajectory.log_total)[-1]) == pytest.approx(result.growth_rate, abs=1e-9)


def test_from_matrix():
    A = [[0, 0, 8], [0.5, 0, 0], [0, 0.5, 0]]
    result = solve(lg.from_matrix(A))
    assert_allclose(result.model.matrices().A, A)
    assert result.growth_rate == pytest.approx(2 ** (1 / 3), abs=1e-14)
    assert (result.stable, round(result.damping_ratio, 12)) == (False, 1)


def test_from_matrices_with_labels_and_expressions():
    survival = pd.DataFrame(
        [[0.5, "g"], [0, 0.2]], index=["big", "small"], columns=["big", "small"]
    )
    fertility = pd.DataFrame([[0, 3], [0, 0]], index=["small", "big"], columns=["small", "big"])
    cycle = lg.from_matrices(survival=survival, fertility=fertility, clonal=[[0.1, 0], [0, 0]])
    cycle.parameters(g=0.3)
    matrices = lg.compile(cycle).matrices()
    assert list(matrices.A.index) == ["big", "small"]
    assert_allclose(matrices.T, [[0.5, 0.3], [0, 0.2]])
    assert_allclose(matrices.B, [[0.1, 0], [3, 0]])


@pytest.mark.parametrize(
    ("A", "options", "message"),
    [
        ([[1, 2]], {}, "square"),
        ([[1, 2], [3]], {}, "square"),
        ([[0, -1], [1, 0]], {}, "row 1, column 2.*negative"),
        ([[1]], {"stages": ["a", "b"]}, "1 names"),
        (pd.DataFrame([[1]], index=["a"], columns=["b"]), {}, "same stages"),
    ],
)
def test_bad_matrices(A, options, message):
    with pytest.raises(lg.InputError, match=message):
        lg.from_matrix(A, **options)


@pytest.mark.parametrize("size", [2, 12, 40])
@pytest.mark.parametrize("stay", [0, 0.5])
def test_a_chain_without_births_has_a_defective_growth_rate(size, stay):
    result = solve(lg.from_matrix(stay * np.eye(size) + 0.3 * np.eye(size, k=-1)))
    assert result.growth_rate == stay
    assert result.outcome == ("one_sex" if stay else "extinction")


def test_a_large_discrete_model_is_solved_sparsely():
    cycle = discrete()
    cycle.stage("young", survival=0.999, lag=200)
    cycle.stage("adult", survival=0.99)
    cycle.transition("young", "adult", 1)
    cycle.parameters(b=0.02)
    cycle.birth("adult", "young", "b * exp(-adult / 100)")
    for b, stable in (0.02, True), (1, False):
        result = solve(cycle, b=b)
        assert result.abundance["adult"] == pytest.approx(100 * np.log(b * 0.999**200 / 0.01))
        assert result.stable == stable == (result.damping_ratio > 1)


def test_parameters_that_vary_by_step():
    dynamics = lg.Dynamics(lg.compile(ricker(1)))
    expected = [0.5]
    for r in 1, 1, 2, 2:
        expected.append(expected[-1] * np.exp(r - expected[-1]))
    for course in [1, 1, 2, 2], {2: 2}, lambda t: 1 + t // 2 % 2:
        trajectory = dynamics.project([0.5], 4, parameters={"r": course})
        assert_allclose(trajectory.abundance["x"], expected, rtol=1e-14)
    assert list(trajectory.evaluate("r")) == [1, 1, 2, 2, 1]
    with pytest.raises(lg.InputError, match="3 values"):
        dynamics.project([0.5], 4, parameters={"r": [1, 1, 2]})


def test_parameters_that_vary_continuously():
    cycle = lg.LifeCycle()
    cycle.parameters(mu=0)
    cycle.stage("x", mortality="mu")
    dynamics = lg.Dynamics(lg.compile(cycle))
    smooth = dynamics.project([1], 10, parameters={"mu": lambda t: 1 + np.sin(t)})
    assert_allclose(smooth.log_total, np.cos(smooth.times) - 1 - smooth.times, atol=1e-9)
    pulse = dynamics.project([1], 1e4, parameters={"mu": {5000: 8, 5000.125: 0}})
    assert pulse.log_total.iloc[-1] == pytest.approx(-1, abs=1e-10)
    with pytest.raises(lg.InputError, match=r"stage 'x'.*at time 1"):
        dynamics.project([1], 10, parameters={"mu": lambda t: 1 - t})


def hunted():
    return lg.compile(lg.catalog.monogamy()).with_parameters(E=1, s_h=1)


def test_seasons_of_a_continuous_model():
    model, n = hunted(), np.array([1.0, 2, 3, 7, 1])
    frozen = model.matrices(n)

    def mating(_, x):
        return 2 * x[1] * x[3] / (x[1] + x[3]) * np.array([0, -1, 0, -1, 1])

    born = expm(0.9 * frozen.B.to_numpy()) @ n
    mated = solve_ivp(mating, (0, 0.7), born, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    expected = expm(1.1 * frozen.T.to_numpy()) @ mated
    seasonal = pickle.loads(pickle.dumps(model.in_seasons(birth=0.9, mating=0.7, transition=1.1)))
    assert_allclose(lg.Dynamics(seasonal).project(n, 1).abundance.loc[1], expected, rtol=1e-10)
    matrices = seasonal.matrices(n)
    assert_allclose(matrices.A @ n, expected, rtol=1e-10)
    change = matrices.U @ born - born
    assert change["m2"] == pytest.approx(change["f2"], rel=1e-10)

    seasonal = seasonal.with_parameters(E=0.2)
    result = lg.Dynamics(seasonal).equilibrium()
    after = lg.Dynamics(seasonal).project(result.structure, 1).abundance.loc[1]
    assert_allclose(after, result.growth_rate * result.structure, rtol=1e-10)
    assert (result.outcome, result.stable) == ("two_sex", True)
    assert lg.Dynamics(seasonal).attractor(n).growth_rate == pytest.approx(result.growth_rate)


def test_a_population_that_explodes_within_a_season_is_refused_in_words():
    cycle = lg.LifeCycle()
    cycle.stage("x", mortality=0.1)
    cycle.birth("x", "x", rate="2 * x")
    dynamics = lg.Dynamics(lg.compile(cycle).in_seasons(mating=1, birth=0.5, transition=1))
    # dx/dt = 2x² gives x / (1 - x) after the births, and infinity from x = 1 on.
    assert dynamics.project([0.5], 1).abundance.loc[1, "x"] == pytest.approx(np.exp(-0.1), 1e-10)
    for ask in lambda: dynamics.project([10], 5), dynamics.equilibria:
        with pytest.raises(lg.ConvergenceError, match="grows without bound within it"):
            ask()


def test_a_season_that_overflows_fails_only_its_own_point_of_a_sweep():
    cycle = lg.LifeCycle()
    cycle.parameters(r=2)
    cycle.stage("x", mortality=0.1)
    cycle.birth("x", "x", rate="r")
    model = lg.compile(cycle).in_seasons(mating=1, birth=0.5, transition=1)
    result = lg.sweep(model, {"r": [2, 2000, 1]})
    assert_allclose(result.growth_rate, np.exp([0.9, np.nan, 0.4]), rtol=1e-10)
    assert result.status.values[[0, 2]].tolist() == ["ok", "ok"]
    assert "a season cannot be integrated" in result.status.values[1]
    counted = lg.sweep(model, {"r": [2, 2000, 1]}, "attractors")
    assert_allclose(counted.attractors, [1, np.nan, 1])
    assert counted.status.equals(result.status)


def test_short_seasons_tend_to_the_continuous_model():
    errors = []
    for dt in 1e-1, 1e-2, 1e-3:
        seasonal = hunted().in_seasons(mating=dt, birth=dt, transition=dt)
        errors.append(
            np.log(lg.Dynamics(seasonal).equilibrium().growth_rate) / (3 * dt) - 0.1636701077
        )
    assert abs(errors[2]) < 3e-4
    assert errors[1] / errors[2] == pytest.approx(10, rel=0.05)
