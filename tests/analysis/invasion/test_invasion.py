"""Invasion fitness and its derivatives, against Shyu (2015), genotype models and differences."""

import functools
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import KINDS, adults, one_stage, ricker, slope, with_knobs

COSTS = lg.compile(lg.catalog.offspring_costs())
POOR = COSTS.with_parameters(R=10, d=1)
SONS = {"s1": (0, 1)}


def test_case_0():
    (found,) = lg.Invasion(COSTS, SONS, "phenotype").singular_strategies()
    values = found.traits["s1"], found.hessian.loc["s1", "s1"], found.jacobian.loc["s1", "s1"]
    assert_allclose(values, [0.5, 0, -0.9174163106], atol=5e-11)
    assert (found.kind, found.classification, found.active_bounds) == ("interior", "weak ESS", {})


def test_the_two_lineages_differ_with_unions():
    model = POOR.with_parameters(Cm=0.8, Cf=0.2)
    phenotype, allele = (lg.Invasion(model, SONS, lineage) for lineage in ("phenotype", "allele"))
    (first,), (second,) = phenotype.singular_strategies(), allele.singular_strategies()
    assert first.traits["s1"] == pytest.approx(0.147328, abs=5e-7)
    assert second.traits["s1"] == pytest.approx(0.2, abs=1e-11)
    v = first.reproductive_value
    assert v["m1"] / v["f1"] == pytest.approx(0.8 / 0.2, rel=1e-10)  # eq. 3.54
    with pytest.raises(lg.InputError, match="name a lineage"):
        lg.Invasion(model, SONS)


def test_the_mutant_matrix_is_equation_3_14():
    model = POOR.with_parameters(Cm=0.8, Cf=0.2, c=0.1, Dm=0.3)
    resident = lg.Dynamics(model.with_parameters(s1=0.4)).equilibrium()
    A = model.with_parameters(s1=0.7).matrices(resident.structure).A
    expected = np.linalg.eigvals(A).real.max() - resident.growth_rate
    assert_allclose(
        lg.Invasion(model, SONS, "phenotype").fitness(0.4, {"s1": 0.7}), expected, rtol=1e-12
    )


@pytest.mark.parametrize(
    ("model", "phenotype", "allele"),
    [
        (
            POOR.with_parameters(mu_f1=0.9, Cm=1.8126924692202, Cf=0.9274456797538),
            0.3219657106,
            0.3384667595,
        ),
        (POOR.with_parameters(mu_f1=0.9, Cm=1, Cf=1), 0.588, 0.5),
        (POOR.with_parameters(mu_f2=0.9, Cm=1, Cf=1), 0.4264564738, 0.5),
        (COSTS.with_parameters(Cm=1, Cf=1, c=0.1, Dm=0.1, Df=0.9), 0.7919986317, 0.8031200437),
        (lg.compile(lg.catalog.without_unions()).with_parameters(mu_m1=0.3, mu_f2=0.7), 0.5, 0.5),
        (lg.compile(lg.catalog.harems(10)).with_parameters(d=2), 0.5362255453, 0.5),
    ],
)
def test_published_sex_ratios(model, phenotype, allele):
    (first,), (second,) = (
        lg.Invasion(model, SONS, by).singular_strategies() for by in ("phenotype", "allele")
    )
    assert_allclose([first.traits["s1"], second.traits["s1"]], [phenotype, allele], atol=1e-10)
    if not model.parameters.get("c"):  # eqs. 3.54 and 3.57: a son is worth what he costs
        v, costs = (
            first.reproductive_value,
            [model.parameters.get(name, 1) for name in ("Cm", "Cf")],
        )
        assert_allclose(v["m1"] / v["f1"], costs[0] / costs[1], rtol=1e-10)


def test_identity_3_59():
    model = POOR.with_parameters(Cm=1, Cf=1, c=0.1, Dm=0.1, Df=0.9)
    (found,) = lg.Invasion(model, SONS, "phenotype").singular_strategies()
    v, (his, hers) = found.reproductive_value, map(found.equilibrium.evaluate, ["U_m", "U_f"])
    lost = hers * v["m2"] + his * v["f2"] - (his + hers) * v["u"]
    assert_allclose(v["m1"], v["f1"] + 0.1 * (0.9 - 0.1) * lost, rtol=1e-10)


@pytest.mark.parametrize("harem", [None, 3])
def test_the_allele_is_the_heterozygote_of_the_whole_genotype_model(harem):
    cycle = lg.catalog.harems(harem, female_loss="per_female") if harem else lg.catalog.monogamy()
    cycle.parameters(E=0.3, s_h=0.8)
    traits, mutant = (
        {"s1": (0, 1), "d": (0, 2), "mu_m2": (0, 1)},
        {"s1": 0.4, "d": 0.5, "mu_m2": 0.15},
    )
    fitness = lg.Invasion(lg.compile(cycle), traits, "allele", expressed_by="mother").fitness(
        {}, mutant
    )
    cycle.locus("A", "a")
    cycle.genotype("Aa", mutant)
    model = lg.compile(cycle)
    polymorphism = lg.Polymorphism(model)
    assert_allclose(fitness, polymorphism.invasion_rate("AA"), rtol=1e-11)

    boundary = polymorphism.boundary("AA")
    n = boundary.structure
    rare = [
        s for s in model.states if "aa" not in s and not re.search(r"Aa,Aa|Aa,.*,Aa|,Aa\]\[[23]", s)
    ]
    rare = [state for state in rare if "Aa" in state]

    def change(state):
        moved = n + 1e-9 * (n.index == state)
        return (model.matrices(moved).A @ moved)[rare] / 1e-9

    block = np.transpose([change(state) for state in rare])
    assert_allclose(fitness, np.linalg.eigvals(block).real.max() - boundary.growth_rate, atol=1e-7)


def test_expression_by_either_parent_adds_up():
    model = lg.compile(lg.catalog.harems(3)).with_parameters(s1=0.3)
    traits = {"s1": (0, 1), "k": (1, 30)}
    either, mother, father = (
        lg.Invasion(model, traits, "allele", expressed_by=who).gradient({})
        for who in ("either", "mother", "father")
    )
    assert_allclose(either, mother + father, rtol=1e-11)
    assert min(mother.min(), father.min()) > 0


def test_a_mutant_has_its_own_attractiveness_in_the_residents_pools():
    cycle = adults(female_preference=lg.Biased({"m": "c"}), male_mortality=0.2)
    cycle.parameters(c=1)
    model = lg.compile(cycle)
    resident = lg.Dynamics(model).equilibrium()
    matrices = model.matrices(resident.structure)
    A = matrices.A + matrices.U * [0.5, 0, 0]
    expected = np.linalg.eigvals(A).real.max() - resident.growth_rate
    assert_allclose(
        lg.Invasion(model, {"c": (0.1, 5)}, "phenotype").fitness(2, 3), expected, rtol=1e-12
    )


def test_an_allele_passes_through_fathers():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(s=0.5)
    cycle.stage("m", sex="male")
    cycle.stage("f", sex="female")
    cycle.birth("f", {"m": "s", "f": "1 - s"}, rate=3, fathers="m")
    invasion = lg.Invasion(lg.compile(cycle), {"s": (0, 1)}, "allele", expressed_by="mother")
    shaw_mohler = np.linalg.eigvals(
        [[0.5, 0.5 * 0.6 / 0.7], [0.5 * 0.7 / 0.3, 0.5 * 0.4 / 0.7]]
    ).max()
    assert_allclose(invasion.fitness(0.3, 0.6), shaw_mohler - 1, rtol=1e-12)
    assert_allclose(invasion.singular_strategies().traits, [[0.5]], rtol=1e-11)


shared_model = functools.lru_cache(1)(with_knobs)


@pytest.mark.parametrize("lineage", ["phenotype", "allele"])
@pytest.mark.parametrize(
    ("seed", "kind"), [case for case in enumerate(KINDS, 20) if "genotypes" not in case[1]]
)
def test_derivatives_against_finite_differences(seed, kind, lineage):
    invasion = lg.Invasion(shared_model(seed, kind), {"b": (0, 2), "s": (0, 1)}, lineage)
    here = np.array([0.8, 0.45])
    assert abs(invasion.fitness(here, here)) < 1e-13

    def along(function):
        return np.transpose([slope(lambda h, e=e: function(here + h * e), 0) for e in np.eye(2)])

    assert_allclose(invasion.gradient(here), along(lambda m: invasion.fitness(here, m)), atol=1e-9)
    assert_allclose(invasion.jacobian(here), along(invasion.gradient), atol=1e-8)
    bends = [invasion.fitness(here, here + h * np.ones(2)) for h in (-1e-3, 1e-3)]
    assert_allclose(invasion.hessian(here).sum().sum(), sum(bends) / 1e-6, atol=2e-5)


def test_a_kink_has_a_gradient_but_no_jacobian():
    cycle = lg.LifeCycle()
    cycle.parameters(s=0.3)
    cycle.stage("m", sex="male", mortality=0.1)
    cycle.stage("f", sex="female", mortality=0.1)
    cycle.birth(("m", "f"), {"m": "s", "f": "1 - s"}, rate=1, function=lg.Minimum())
    (found,) = lg.Invasion(lg.compile(cycle), {"s": (0, 1)}, "allele").singular_strategies()
    assert found.traits["s"] == pytest.approx(0.5, abs=1e-10)
    assert found.convergence_stable
    with pytest.raises(lg.UndefinedError, match="two sides"):
        _ = found.jacobian


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: lg.Invasion(COSTS, ["s1"], "allele"), "with their bounds"),
        (lambda: lg.Invasion(COSTS, {"s1": (1, 0)}, "allele"), "lower bound"),
        (lambda: lg.Invasion(COSTS, {"s": (0, 1)}, "allele"), "mean 's1'"),
        (lambda: lg.Invasion(COSTS, SONS, "phenotype", expressed_by="mother"), "is for lineage"),
        (lambda: lg.Invasion(COSTS, SONS, "allele").fitness(0, 0.5), "s1 = 0 loses its males"),
        (
            lambda: lg.Invasion(COSTS, SONS, "allele").fitness(0.5, 1.5),
            "the mutant: .*between 0 and 1",
        ),
        (
            lambda: lg.Invasion(lg.compile(ricker(2.5)), {"r": (1, 3)}).gradient(2.5),
            "does not settle",
        ),
        (
            lambda: lg.Invasion(lg.compile(lg.catalog.sexual_conflict()), {"s": (0, 1)}),
            "Polymorphism",
        ),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(lg.LcgraphError, match=message):
        attempt()


@pytest.mark.parametrize("lineage", ["allele", "phenotype"])
def test_a_hermaphrodite_does_not_lend_its_fecundity_to_its_mates(lineage):
    model = lg.compile(one_stage("2 * z / (1 + z)", "0.1 + z / 2 + x", z=1))
    found = lg.Invasion(model, {"z": (0.2, 2.5)}, lineage).fitness(1, 1.2)
    assert_allclose(found, 2.4 / 2.2 - 1 - 0.1, rtol=1e-10)
