import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import adults, quietly

FORMULAS = [
    (lg.HarmonicMean(), lambda m, f: 2 * m * f / (m + f)),
    (lg.GeometricMean(), lambda m, f: np.sqrt(m * f)),
    (lg.Minimum(), min),
    (lg.FemaleDominance(), lambda m, f: f),
    (lg.MaleDominance(), lambda m, f: m),
    (lg.HolderMean(-2, 0.3), lambda m, f: (0.3 * f**-2 + 0.7 * m**-2) ** -0.5),
    (lg.HolderMean(1, 0.3), lambda m, f: 0.3 * f + 0.7 * m),
    (lg.HolderMean(0, 0.3), lambda m, f: f**0.3 * m**0.7),
    (lg.Sigmoid(3), lambda m, f: m * f**3 / (m + f**3)),
    ("males * females / (1 + males)", lambda m, f: m * f / (1 + m)),
    ("males * females / (males + 3 * females)", lambda m, f: m * f / (m + 3 * f)),
]


@pytest.mark.parametrize(("function", "formula"), FORMULAS)
@pytest.mark.parametrize("h", [1, 4])
def test_each_function_forms_its_number_of_harems(function, formula, h):
    model = lg.compile(adults(harem=h, function=function, rate=0.7))
    U = model.matrices({"m": 3, "f": 7}).U
    M = 0.7 * formula(3, 7 / h)
    assert_allclose(3 * U["m"][["m", "f", f"u[{h}]"]], [-M, 0, M / 2], rtol=1e-14)
    assert_allclose(7 * U["f"][["m", "f", f"u[{h}]"]], [0, -h * M, M / 2], rtol=1e-14)


@pytest.mark.parametrize("function", [function for function, _ in FORMULAS])
@pytest.mark.parametrize("n", [(0, 5, 1), (5, 0, 1), (0, 0, 1), (0, 0, 0)])
def test_an_empty_pool_gives_finite_rates_and_no_mating(function, n):
    U = lg.compile(adults(function=function)).matrices(n).U
    assert np.isfinite(U).all(axis=None)
    assert not (U @ n).any()


def test_a_very_negative_order_is_the_minimum_at_any_scale():
    model = lg.compile(adults(function=lg.HolderMean(-1e4)))
    for scale in 1e-200, 1, 1e200:
        assert model.matrices([scale, 3 * scale, 0]).U.loc["m", "m"] == pytest.approx(-1, rel=1e-4)


def market(pairs=(11, 21, 12, 22), harem=None, **mating):
    cycle = lg.LifeCycle()
    for name in "m1", "m2", "f1", "f2":
        cycle.stage(name, sex="male" if name[0] == "m" else "female")
    for ij in pairs:
        cycle.union(f"u{ij}", male=f"m{ij // 10}", female=f"f{ij % 10}", harem=harem)
    cycle.mating(["m1", "m2"], ["f1", "f2"], **mating)
    return lg.compile(cycle)


@pytest.mark.parametrize(("function", "formula"), FORMULAS)
def test_preferences_follow_eq_5_12(function, formula):
    m, f, c, b = np.array([[2.0, 5], [3, 11], [1, 4], [0.7, 0.2]])
    model = market(
        harem=2,
        function=function,
        female_preference=lg.Biased({"m1": c[0], "m2": c[1]}),
        male_preference=lg.Biased({"f1": b[0], "f2": b[1]}),
    )
    n = np.concatenate([m, f, np.zeros(8)])
    formed = model.matrices(n).U @ n
    g, h = c * m / (c @ m), b * f / (b @ f)
    for i, j in np.ndindex(2, 2):
        # For a homogeneous function this is formula(m[i] * h[j], f[j] * g[i] / 2).
        expected = g[i] * h[j] * formula(c @ m / c[i], b @ f / b[j] / 2)
        assert formed[f"u{i + 1}{j + 1}[2]"] == pytest.approx(expected, rel=1e-13)


def test_assortative_mating_needs_only_like_unions():
    both = {"female_preference": lg.Assortative(), "male_preference": lg.Assortative()}
    n = [2, 5, 3, 11, 0, 0]
    formed = market((11, 22), **both).matrices(n).U @ n
    assert_allclose(formed[["u11", "u22"]], [2 * 2 * 3 / 5, 2 * 5 * 11 / 16])


def test_one_sex_may_be_assortative_alone():
    n = [2, 5, 3, 11, 0, 0]
    formed = market((11, 22), female_preference=lg.Assortative()).matrices(n).U @ n
    x = 2 * 3 / 14
    assert formed["u11"] == pytest.approx(2 * x * 3 / (x + 3))


def test_an_absent_stage_has_the_rate_that_a_newcomer_would():
    U = market().matrices({"m2": 5, "f1": 3, "f2": 11}).U
    assert U.loc["m1", "m1"] == pytest.approx(-2 * 14 / 19)


def pair_births(**options):
    cycle = lg.LifeCycle()
    for name in "m", "rival", "f":
        cycle.stage(name, sex="female" if name == "f" else "male")
    cycle.birth(("m", "f"), "f", rate=10, **options)
    return quietly(cycle).matrices([3, 2, 7]).B.loc["f"]


@pytest.mark.parametrize("h", [0.5, 1, 5])
def test_births_from_a_pair_follow_caswell_and_weeks_eq_7(h):
    assert_allclose(pair_births(harem=h), np.array([7, 0, 3]) * 10 / (3 + 7 / h))


def test_rivals_dilute_only_their_own_sex():
    births = 10 * 2 * 3 * 7 / (3 + 7)
    assert_allclose(pair_births(competition={"rival": 4}), [births / 2 / (3 + 8), 0, births / 14])


def test_fathers_do_not_change_the_births():
    cycle = lg.LifeCycle()
    cycle.parameters(c=2)
    cycle.stage("m", sex="male")
    cycle.stage("f", sex="female")
    cycle.birth("f", {"m": 0.25, "f": 0.75}, rate=4, fathers={"m": "c"})
    assert_allclose(lg.compile(cycle).matrices().B, [[0, 1], [0, 3]])
