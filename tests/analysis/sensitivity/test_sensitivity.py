"""Derivatives, against published values and finite differences."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import KINDS, adults, one_stage, quietly, slope, with_knobs

CALATHEA = lg.compile(lg.catalog.calathea())


def entry(i, j):
    return CALATHEA.states[i - 1], CALATHEA.states[j - 1]


@pytest.mark.parametrize(
    ("of", "wrt", "first", "second", "expected"),
    [
        ("growth_rate", "entries", entry(3, 1), entry(3, 1), -217.53230865475),
        ("growth_rate", "entries", entry(3, 1), entry(4, 2), -75.635881786546),
        ("log_growth_rate", "entries", entry(3, 1), entry(4, 2), -88.240728100329),
        ("R0", "survival_entries", entry(5, 4), entry(6, 5), 49.394877067439),
        ("R0", "fertility_entries", entry(2, 4), entry(3, 5), -6.9778876833480e-4),
        ("growth_rate", "survival", "seed", "seedling", 0.90739744250353),
    ],
)
def test_hessians_of_calathea(of, wrt, first, second, expected):
    assert_allclose(
        lg.Sensitivity(CALATHEA, of).hessian(wrt).loc[first, second], expected, rtol=1e-11
    )


def test_entries_of_a_linear_model():
    sensitivity, equilibrium = lg.Sensitivity(CALATHEA), lg.Dynamics(CALATHEA).equilibrium()
    assert sensitivity.value == pytest.approx(0.9923301194, abs=5e-11)
    assert_allclose(
        sensitivity.gradient("entries"),
        np.outer(equilibrium.reproductive_value, equilibrium.structure),
        rtol=1e-11,
    )
    has_edge = CALATHEA.matrices().A > 0
    assert sensitivity.gradient("entries", existing=True).notna().equals(has_edge)
    assert len(sensitivity.hessian("entries", existing=True)) == has_edge.sum().sum()
    assert sensitivity.elasticity("edges").sum() == pytest.approx(1, abs=1e-13)
    parts = (
        sensitivity.elasticity(part).sum().sum()
        for part in ("survival_entries", "fertility_entries")
    )
    assert sum(parts) == pytest.approx(1, abs=1e-13)
    assert sensitivity.elasticity("survival").sum() == pytest.approx(
        sensitivity.elasticity("survival_entries").sum().sum()
    )


@pytest.mark.parametrize("seed", range(10))
def test_entry_elasticities_sum_to_one(seed):
    rng = np.random.default_rng(seed)
    A = rng.random((6, 6)) * (rng.random((6, 6)) < 0.4) + np.diag(rng.random(6))
    elasticities = lg.Sensitivity(lg.compile(lg.from_matrix(A))).elasticity("entries")
    assert elasticities.sum().sum() == pytest.approx(1, abs=1e-12)


def test_total_and_frozen_derivatives_of_published_models():
    hunted = lg.compile(lg.catalog.monogamy()).with_parameters(E=1, s_h=1)
    assert lg.Sensitivity(hunted).gradient()["s_h"] == pytest.approx(-0.061517, abs=5e-7)
    assert lg.Sensitivity(hunted, frozen=True).gradient()["s_h"] == pytest.approx(
        0.060766, abs=5e-7
    )
    lags = lg.compile(lg.catalog.two_sex_lags())
    assert lg.Sensitivity(lags).gradient()["P3"] == pytest.approx(0.0197900, abs=5e-8)
    pairs = lg.compile(lg.catalog.seasonal_pairs())
    found = [lg.Sensitivity(pairs, frozen=frozen).gradient()["s1"] for frozen in (False, True)]
    assert_allclose(found, [0.3482554485009628, 0.0027408271346099243], rtol=1e-11)


def test_vital_rates_of_the_kestrel():
    """The values of popbio's vitalsens (Stubben and Milligan 2007)."""
    cycle = lg.from_matrix([["co * b * so", "ca * b * so"], ["sa", "sa"]])
    cycle.parameters(b=0.9321, co=0.3847, ca=0.925, so=0.3409, sa=0.7107)
    gradient = lg.Sensitivity(lg.compile(cycle)).gradient(["b", "so"])
    assert_allclose(gradient, [0.23622391304458518, 0.6458911978552591], rtol=1e-13)


def measured(model, of, solve=lambda model: lg.Dynamics(model).equilibrium()):
    if of == "R0":
        return lg.LifeHistory(model).net_reproductive_rate
    equilibrium = solve(model)
    value = getattr(equilibrium, of) if of.isidentifier() else equilibrium.evaluate(of)
    return value() if callable(value) else value


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS, 20)))
def test_gradients_and_hessians_against_finite_differences(seed, kind):
    model = with_knobs(seed, kind)
    quantities = [
        "growth_rate",
        "R0",
        "structure",
        "reproductive_value",
        "sex_ratio",
        "harvest_yield",
        "s * f1 / total(male)",
    ]
    quantities += ["abundance"] * ("density" in kind)
    moved = functools.cache(lambda b: model.with_parameters(b=b))
    solve = functools.cache(lambda model: lg.Dynamics(model).equilibrium())
    scalars = ["growth_rate", "R0", "sex_ratio", "harvest_yield", quantities[6]]
    for of in quantities:
        sensitivity = lg.Sensitivity(model, of)
        assert_allclose(sensitivity.value, measured(model, of, solve), rtol=1e-10, atol=1e-14)
        expected = slope(lambda b, of=of: measured(moved(b), of, solve), 0.8)
        assert_allclose(
            sensitivity.gradient()["b"],
            expected,
            atol=1e-8 * (1 + np.abs(expected).max()),
            err_msg=of,
        )
        if of == scalars[seed % 5] or (of in scalars and "genotypes" not in kind and seed % 2):
            bends = slope(
                lambda s, of=of: lg.Sensitivity(model.with_parameters(s=s), of).gradient(), 0.45
            )
            assert_allclose(
                sensitivity.hessian()["s"], bends, atol=1e-7 * (1 + np.abs(bends).max()), err_msg=of
            )


@pytest.mark.parametrize("of", ["growth_rate", "reproductive_value", "structure", "R0"])
@pytest.mark.parametrize("frozen", [False, True])
def test_entries_of_a_nonlinear_model_act_like_parameters(of, frozen):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(x=0, y=0)
    cycle.stage("m", sex="male")
    cycle.stage("f", sex="female")
    cycle.transition("m", "m", 0.3)
    cycle.transition("f", "f", 0.6)
    cycle.transition("f", "m", "x")
    cycle.birth("m", "f", "y")
    cycle.birth(("m", "f"), {"m": 0.4, "f": 0.6}, rate=2)
    sensitivity = lg.Sensitivity(lg.compile(cycle), of, frozen=frozen)
    for name, wrt, place in (
        ("x", "survival_entries", ("m", "f")),
        ("y", "fertility_entries", ("f", "m")),
    ):
        table = sensitivity.gradient(wrt)
        found = table[place] if table.columns.nlevels == 2 else table.loc[place]
        assert_allclose(found, sensitivity.gradient()[name], rtol=1e-11)
        if np.ndim(found) == 0:
            assert_allclose(
                sensitivity.hessian(wrt).loc[place, place],
                sensitivity.hessian().loc[name, name],
                rtol=1e-10,
            )


def test_stage_mortality_and_survival_reach_into_unions():
    harems = lg.Sensitivity(lg.compile(lg.catalog.harems(3)))
    assert_allclose(
        harems.gradient("mortality"),
        harems.gradient(["mu_m1", "mu_m2", "mu_f1", "mu_f2"]),
        rtol=1e-12,
    )
    pairs = lg.Sensitivity(lg.compile(lg.catalog.seasonal_pairs()))
    by_parameter = pairs.elasticity()
    expected = [
        by_parameter[names].sum()
        for names in (["p_m1", "a_m"], ["p_m2"], ["p_f1", "a_f"], ["p_f2"])
    ]
    assert_allclose(pairs.elasticity("survival"), expected, rtol=1e-12)
    assert pairs.elasticity("edges").xs("birth", level="kind").sum() == pytest.approx(
        by_parameter["L"]
    )


def test_a_model_run_in_seasons():
    model = lg.compile(lg.catalog.monogamy()).in_seasons(mating=0.2, birth=0.1, transition=0.5)
    expected = slope(
        lambda k: lg.Dynamics(model.with_parameters(k=k)).equilibrium().growth_rate, 20, 0.01
    )
    assert_allclose(lg.Sensitivity(model).gradient()["k"], expected, rtol=1e-7)


def test_a_kink_has_derivatives_only_along_itself():
    cycle = adults(birth="k", male_mortality="mu", function=lg.Minimum())
    cycle.parameters(k=1, mu=0.1)
    model = lg.compile(cycle)
    with pytest.raises(lg.UndefinedError, match="no derivative by 'mu': the two sides of max"):
        lg.Sensitivity(model).gradient()
    expected = slope(lambda k: lg.Dynamics(model.with_parameters(k=k)).equilibrium().growth_rate, 1)
    assert_allclose(lg.Sensitivity(model).gradient("k"), expected, rtol=1e-9)
    with pytest.raises(lg.UndefinedError, match="of this projection"):
        lg.TransientSensitivity(model, [1, 1, 0], 2).gradient()
    assert lg.Sensitivity(model.with_parameters(mu=0.2)).gradient()["mu"] < 0


def test_a_smooth_mean_has_no_kink_at_equal_pools():
    cycle = adults(male_mortality="mu", function=lg.HolderMean(-5))
    cycle.parameters(mu=0.1)
    model = lg.compile(cycle)
    expected = slope(lambda mu: lg.Sensitivity(model.with_parameters(mu=mu)).gradient(), 0.1)
    assert_allclose(lg.Sensitivity(model).hessian()["mu"], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "of", "method", "message"),
    [
        (lg.from_matrix([[0.5, 0], [0, 0.5]]), "growth_rate", "gradient", "repeated"),
        (lg.from_matrix([[0.5, 0], [0.3, 0.5]]), "growth_rate", "gradient", "repeated"),
        (
            lg.from_matrix(np.kron([[1, 0], [1, 1]], [[0.3, 2], [0.4, 0.1]])),
            "growth_rate",
            "hessian",
            "repeated",
        ),
        (one_stage(0.3, 0.3), "growth_rate", "elasticity", "is zero"),
        (one_stage(0.3, 0.1), "log_growth_rate", "gradient", "logarithm already"),
        (one_stage(0.3, 0.1), "abundance", "gradient", "without density"),
        (one_stage(0.3, 0.1), "structure", "hessian", "is a vector"),
        (one_stage(0.3, 0.1), "growthrate", "gradient", "mean 'growth_rate'"),
        (one_stage(0.3, 0.1), "R0", "gradient", "say which"),
        (lg.from_matrix([[0, 2], [0.5, 0.5]]), "R0", "gradient", "from_matrices"),
    ],
)
def test_what_does_not_exist_is_said(model, of, method, message):
    with pytest.raises(lg.LcgraphError, match=message):
        getattr(lg.Sensitivity(quietly(model), of), method)("entries")


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS))[::2])
def test_transient_sensitivity_against_finite_differences(seed, kind):
    model, start, times = with_knobs(seed, kind), {"m0": 30, "f0": 20, "f1": 5}, [0, 1, 3, 8]

    def run(b):
        return lg.Dynamics(model.with_parameters(b=b)).project(start, times=times)

    expected = slope(lambda b: run(b).abundance, 0.8, 0.002)
    found = lg.TransientSensitivity(model, start, times=times).gradient()["b"]
    assert_allclose(found, expected.ravel(), atol=2e-7 * np.abs(expected).max())
    elasticity = lg.TransientSensitivity(model, start, times=times, of="total(female)").elasticity(
        "b"
    )
    assert_allclose(
        elasticity["b"],
        0.8 * slope(lambda b: np.log(run(b).total("female")), 0.8, 0.002),
        atol=1e-7,
    )


def test_transient_sensitivity_of_exponential_growth():
    model = lg.compile(one_stage("b", 0.1, b=0.6))
    found = lg.TransientSensitivity(model, [2], times=[1, 40], of="x").gradient()["b"]
    assert_allclose(found, [2 * t * np.exp(0.5 * t) for t in (1, 40)], rtol=1e-10)


def test_charts_and_weighted_diagrams():
    sensitivity = lg.Sensitivity(lg.compile(lg.catalog.monogamy()))
    assert_allclose(
        [bar.get_width() for bar in sensitivity.plot().patches], sensitivity.elasticity()
    )
    assert sensitivity.plot("hessian").images[0].get_array().shape == (11, 11)
    assert len(lg.chart(pd.Series(range(100))).patches) == 30
    cycle = lg.from_matrix([[0, 2], [0.5, 0.5]])
    elasticities = lg.Sensitivity(lg.compile(cycle)).elasticity("entries")
    dot = lg.Diagram(cycle, weights=elasticities).to_dot()
    assert dot.count("penwidth=5.00") == 2
    assert f"{elasticities.loc['n2', 'n2']:.2g}" in dot
    assert lg.Sensitivity(lg.compile(cycle)).diagram().to_dot().count("penwidth=5.00") == 2


def test_an_equilibrium_that_the_population_leaves_is_flagged():
    model = lg.compile(lg.catalog.mate_competition()).with_parameters(D=8)
    for attempt in lg.Sensitivity(model).gradient, lambda: lg.LifeHistory(model).generation_time:
        with pytest.warns(lg.LcgraphWarning, match="unstable") as caught:
            attempt()
        assert caught[0].filename == __file__
