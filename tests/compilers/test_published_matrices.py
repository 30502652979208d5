"""The compiled matrices against those printed in Shyu and Caswell (2018) and Shyu (2015)."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg
from lcgraph.expressions.evaluation import evaluate

from cycles import random_population


def generic(cycle, **fixed):
    """Give every parameter and state its own value, so that no two can be confused."""
    model = lg.compile(cycle)
    values = np.random.default_rng(1).uniform(0.05, 0.95, len(model.parameters))
    model = model.with_parameters(dict(zip(model.parameters, values, strict=True)), **fixed)
    n = random_population(model, 2)
    return model, n, SimpleNamespace(**model.parameters)


def check(model, n, U, B, T):
    expected = {"U": U, "B": B, "T": T, "A": (np.array(U) + B + T) / 3}
    numeric, symbolic = model.matrices(n), model.symbolic_matrices()
    values = {**model.parameters, **dict(zip(model.states, n, strict=True))}
    for name, matrix in expected.items():
        assert_allclose(getattr(numeric, name), matrix, rtol=1e-13)
        assert_allclose(numeric.sparse(name).toarray(), matrix, rtol=1e-13)
        entries = getattr(symbolic, name)
        assert_allclose(entries.map(lambda e: evaluate(e, values)), matrix, rtol=1e-13)
        entries = getattr(model.symbolic_matrices(expand=True), name)
        reread = entries.map(lambda e: evaluate(lg.expression(str(e)), values))
        assert_allclose(reread, matrix, rtol=1e-13)


def five_stages(p, n, k, mu_m2, mu_f2, mu_m2c, mu_f2c):
    M = 2 * n[1] * n[3] / (n[1] + n[3])
    U = [
        [0, 0, 0, 0, 0],
        [0, -M / n[1], 0, 0, 0],
        [0, 0, 0, 0, 0],
        [0, 0, 0, -M / n[3], 0],
        [0, M / (2 * n[1]), 0, M / (2 * n[3]), 0],
    ]
    B = np.zeros((5, 5))
    B[0, 4], B[2, 4] = k * p.s1, k * (1 - p.s1)
    T = [
        [-(p.mu_m1 + p.alpha_m), 0, 0, 0, 0],
        [p.alpha_m, -mu_m2, 0, 0, mu_f2c + p.d],
        [0, 0, -(p.mu_f1 + p.alpha_f), 0, 0],
        [0, 0, p.alpha_f, -mu_f2, mu_m2c + p.d],
        [0, 0, 0, 0, -(mu_m2c + mu_f2c + p.d)],
    ]
    return U, B, T


def test_monogamy_is_eqs_14_to_16_with_harvest_18():
    model, n, p = generic(lg.catalog.monogamy())
    male, female = p.mu_m2 + p.E * p.s_h, p.mu_f2 + p.E * (1 - p.s_h)
    assert model.states == ("m1", "m2", "f1", "f2", "u")
    check(model, n, *five_stages(p, n, p.k, male, female, male, female))


def test_harems_are_eqs_23_to_25():
    model, n, p = generic(lg.catalog.harems(3), E=0)
    Um, Uf = 2 * n[3] / (3 * n[1] + n[3]), 2 * n[1] / (3 * n[1] + n[3])
    U, B = np.zeros((2, 7, 7))
    U[1, 1], U[3, 3], U[6, 1], U[6, 3] = -Um, -3 * Uf, Um / 2, Uf / 2
    B[0, 4:] = p.k * p.s1 * np.array([1, 2, 3])
    B[2, 4:] = p.k * (1 - p.s1) * np.array([1, 2, 3])
    m, f, d = p.mu_m2, p.mu_f2, p.d
    T = [
        [-(p.mu_m1 + p.alpha_m), 0, 0, 0, 0, 0, 0],
        [p.alpha_m, -m, 0, 0, f + d, 0, 0],
        [0, 0, -(p.mu_f1 + p.alpha_f), 0, 0, 0, 0],
        [0, 0, p.alpha_f, -f, m + d, 2 * m + d, 3 * m + d],
        [0, 0, 0, 0, -(m + f + d), f + d, 0],
        [0, 0, 0, 0, 0, -(m + f + d), f + d],
        [0, 0, 0, 0, 0, 0, -(m + f + d)],
    ]
    assert model.states == ("m1", "m2", "f1", "f2", "u[1]", "u[2]", "u[3]")
    check(model, n, U, B, T)


def test_offspring_costs_are_eqs_3_7_and_3_43():
    model, n, p = generic(lg.catalog.offspring_costs())
    cost = p.R * (p.s1 * p.Dm + (1 - p.s1) * p.Df)
    Em, Ef = 2 * n[3] / (n[1] + n[3]) * cost, 2 * n[1] / (n[1] + n[3]) * cost
    k = p.R / (p.s1 * p.Cm + (1 - p.s1) * p.Cf)
    mated = p.mu_m2 + p.c * Em, p.mu_f2 + p.c * Ef
    check(model, n, *five_stages(p, n, k, p.mu_m2, p.mu_f2, *mated))


def test_without_unions_is_eqs_3_64_and_3_65():
    model, n, p = generic(lg.catalog.without_unions())
    births = p.R * 2 * n[1] * n[3] / (n[1] + n[3])
    Fm, Ff = births / (2 * n[1]), births / (2 * n[3])
    B = [[0, p.s1 * Fm, 0, p.s1 * Ff], [0] * 4, [0, (1 - p.s1) * Fm, 0, (1 - p.s1) * Ff], [0] * 4]
    T = [
        [-(p.mu_m1 + p.alpha_m), 0, 0, 0],
        [p.alpha_m, -p.mu_m2, 0, 0],
        [0, 0, -(p.mu_f1 + p.alpha_f), 0],
        [0, 0, p.alpha_f, -p.mu_f2],
    ]
    check(model, n, np.zeros((4, 4)), B, T)


def four_unions(size, m1, f1, Um, Uf):
    """Eqs. 5.29 and 5.42; m1 and f1 are the places of the first adult stages."""
    U = np.zeros((size, size))
    U[m1, m1], U[m1 + 1, m1 + 1] = -(Um[11] + Um[12]), -(Um[21] + Um[22])
    U[f1, f1], U[f1 + 1, f1 + 1] = -(Uf[11] + Uf[21]), -(Uf[12] + Uf[22])
    U[-4:, [m1, m1 + 1, f1, f1 + 1]] = 0.5 * np.array(
        [
            [Um[11], 0, Uf[11], 0],
            [0, Um[21], Uf[21], 0],
            [Um[12], 0, 0, Uf[12]],
            [0, Um[22], 0, Uf[22]],
        ]
    )
    return U


@pytest.mark.parametrize("cost", ["mortality", "resources"])
def test_maternal_age_is_eqs_5_25_to_5_33(cost):
    model, n, p = generic(lg.catalog.maternal_age(cost))
    assert model.states == ("m0", "m1", "m2", "f0", "f1", "f2", "u11", "u21", "u12", "u22")
    C1, C2 = (s * p.Cm + (1 - s) * p.Cf for s in (p.s1, p.s2))
    k1, k2 = (p.k1, p.k2) if cost == "mortality" else (p.R1 / C1, p.R2 / C2)
    g1, g2 = p.beta * k1 * C1, p.beta * k2 * C2
    B, T = np.zeros((2, 10, 10))
    B[0, 6:] = p.s1 * k1, p.s1 * k1, p.s2 * k2, p.s2 * k2
    B[3, 6:] = (1 - p.s1) * k1, (1 - p.s1) * k1, (1 - p.s2) * k2, (1 - p.s2) * k2
    m1, m2, f1, f2 = 2 * n[[1, 2, 4, 5]] / n[[1, 2, 4, 5]].sum()
    U = four_unions(10, 1, 4, {11: f1, 21: f1, 12: f2, 22: f2}, {11: m1, 12: m1, 21: m2, 22: m2})
    am, af, d = p.alpha_m2, p.alpha_f2, p.d
    T[:6, :6] = [
        [-(p.mu_m0 + p.alpha_m1), 0, 0, 0, 0, 0],
        [p.alpha_m1, -(p.mu_m1 + am), 0, 0, 0, 0],
        [0, am, -p.mu_m2, 0, 0, 0],
        [0, 0, 0, -(p.mu_f0 + p.alpha_f1), 0, 0],
        [0, 0, 0, p.alpha_f1, -(p.mu_f1 + af), 0],
        [0, 0, 0, 0, af, -p.mu_f2],
    ]
    T[:, 6:] = [
        [0, 0, 0, 0],
        [p.mu_f1 + g1 + d, 0, p.mu_f2 + g2 + d, 0],
        [0, p.mu_f1 + g1 + d, 0, p.mu_f2 + g2 + d],
        [0, 0, 0, 0],
        [p.mu_m1 + g1 + d, p.mu_m2 + g1 + d, 0, 0],
        [0, 0, p.mu_m1 + g2 + d, p.mu_m2 + g2 + d],
        [-(p.mu_m1 + p.mu_f1 + 2 * g1 + d + am + af), 0, 0, 0],
        [am, -(p.mu_m2 + p.mu_f1 + 2 * g1 + d + af), 0, 0],
        [af, 0, -(p.mu_m1 + p.mu_f2 + 2 * g2 + d + am), 0],
        [0, af, am, -(p.mu_m2 + p.mu_f2 + 2 * g2 + d)],
    ]
    check(model, n, U, B, T)


def test_maternal_quality_is_eqs_5_39_to_5_43():
    model, n, p = generic(lg.catalog.maternal_quality())
    assert model.states[:8] == ("m01", "m02", "m1", "m2", "f01", "f02", "f1", "f2")
    k1, k2 = (R / (s * p.Cm + (1 - s) * p.Cf) for R, s in ((p.R1, p.s1), (p.R2, p.s2)))
    q, r, s1, s2, d = p.q, 1 - p.q, p.s1, p.s2, p.d
    B, T = np.zeros((2, 12, 12))
    B[[0, 1, 4, 5], 8:] = np.repeat(
        [
            [s1 * k1 * q, s2 * k2 * r],
            [s1 * k1 * r, s2 * k2 * q],
            [(1 - s1) * k1 * q, (1 - s2) * k2 * r],
            [(1 - s1) * k1 * r, (1 - s2) * k2 * q],
        ],
        2,
        axis=1,
    )
    m1, m2, f1, f2 = n[[2, 3, 6, 7]]
    c1, c2, f = p.c1, 1 - p.c1, f1 + f2
    low, high = 2 * c1 / (c1 * (f + m1) + c2 * m2), 2 * c2 / (c1 * m1 + c2 * (f + m2))
    Um = {11: low * f1, 21: high * f1, 12: low * f2, 22: high * f2}
    Uf = {11: low * m1, 21: high * m2, 12: low * m1, 22: high * m2}
    for first, x in (0, "m"), (4, "f"):
        mu01, mu02, mu1, mu2 = (getattr(p, f"mu_{x}{i}") for i in ("01", "02", "1", "2"))
        a1, a2 = getattr(p, f"alpha_{x}1"), getattr(p, f"alpha_{x}2")
        T[first : first + 4, first : first + 4] = [
            [-(mu01 + a1), 0, 0, 0],
            [0, -(mu02 + a2), 0, 0],
            [a1, 0, -mu1, 0],
            [0, a2, 0, -mu2],
        ]
    T[[2, 3, 6, 7, 8, 9, 10, 11], 8:] = [
        [p.mu_f1 + d, 0, p.mu_f2 + d, 0],
        [0, p.mu_f1 + d, 0, p.mu_f2 + d],
        [p.mu_m1 + d, p.mu_m2 + d, 0, 0],
        [0, 0, p.mu_m1 + d, p.mu_m2 + d],
        [-(p.mu_m1 + p.mu_f1 + d), 0, 0, 0],
        [0, -(p.mu_m2 + p.mu_f1 + d), 0, 0],
        [0, 0, -(p.mu_m1 + p.mu_f2 + d), 0],
        [0, 0, 0, -(p.mu_m2 + p.mu_f2 + d)],
    ]
    check(model, n, four_unions(12, 2, 6, Um, Uf), B, T)
