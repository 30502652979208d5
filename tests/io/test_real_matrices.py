"""Matrices that are reducible, periodic, incomplete or slightly impossible."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import lcgraph as lg

from cycles import adults, quietly


def test_an_imprimitive_matrix():
    model = lg.compile(lg.from_matrix("0 0 8; .5 0 0; 0 .5 0"))
    assert lg.Dynamics(model).equilibrium().growth_rate == pytest.approx(2 ** (1 / 3), rel=1e-14)
    assert_allclose(lg.Sensitivity(model).elasticity("edges"), [1 / 3] * 3)
    assert (model.diagnose().period, model.diagnose().reducible) == (3, False)
    transients = lg.Transients(model)
    assert transients.maximal_amplification([0, 0, 1]) == pytest.approx(8 / 2 ** (1 / 3))
    with pytest.raises(lg.UndefinedError, match="period 3"):
        transients.inertia()


def test_survival_above_one():
    with pytest.warns(lg.LcgraphWarning, match="survival of 'n2' adds up to more than 1"):
        model = lg.compile(lg.from_matrices(survival=".2 0; .5 1.02"))
    found = model.diagnose()
    assert (found.survival_above_one, found.immortal, found.no_reproduction) == (
        ("n2",),
        ("n2",),
        True,
    )
    assert lg.Dynamics(model).equilibrium().growth_rate == pytest.approx(1.02)
    with pytest.raises(lg.UndefinedError, match="immortal stages 'n2'"):
        _ = lg.LifeHistory(model).life_expectancy


def test_a_column_that_rounds_above_one_is_accepted():
    model = lg.compile(
        lg.from_matrices(survival=".33 0 0; .56 .5 0; .11 .2 .5", fertility="0 1 1; 0 0 0; 0 0 0")
    )
    assert repr(model.diagnose()) == "no problems found"


@pytest.mark.parametrize("A", ["0 NA; .4 .8", [[0, np.nan], [0.4, 0.8]], [[0, None], [0.4, 0.8]]])
def test_a_missing_entry(A):
    cycle = lg.from_matrix(A)
    model = lg.compile(cycle)
    assert model.diagnose().problems == ["missing: A, row 1, column 2 ('n2' -> 'n1')."]
    for subject in cycle, model:
        assert "NA" in lg.Diagram(subject, labels="values").to_svg()
    for analysis in lg.Dynamics, lg.Sensitivity, lg.LifeHistory, lg.Transients, lg.Model.matrices:
        with pytest.raises(lg.InputError, match=r"row 1, column 2 .* is missing"):
            analysis(model)


def test_a_reducible_matrix_remembers_its_start():
    model = lg.compile(lg.from_matrix(".9 0; .05 .5"))
    dynamics = lg.Dynamics(model)
    assert_allclose(
        [dynamics.equilibrium([0, 1]).growth_rate, dynamics.attractor([0, 1]).growth_rate], 0.5
    )
    assert dynamics.equilibrium().growth_rate == pytest.approx(0.9)
    assert (model.diagnose().cut_off, model.diagnose().unreachable) == (("n2",), ())


def test_diagnosis_of_two_sex_models():
    for cycle in lg.catalog.harems(3), lg.catalog.seasonal_pairs(), lg.catalog.mate_competition():
        assert lg.compile(cycle).diagnose().problems == []
    assert not lg.compile(adults(male_mortality="total() / 1e9")).diagnose().immortal
    assert lg.compile(adults(male_mortality=0)).diagnose().immortal == ("m", "m in u")
    assert lg.compile(lg.catalog.monogamy()).with_parameters(k=0).diagnose().no_reproduction


def test_transients_against_powers_of_the_matrix():
    model = lg.compile(lg.catalog.calathea())
    A, transients = model.matrices().A.to_numpy(), lg.Transients(model)
    values, vectors = np.linalg.eig(A)
    w = np.abs(vectors[:, np.argmax(values.real)])
    sizes = np.array(
        [np.linalg.matrix_power(A / values.real.max(), t).sum(axis=0) for t in range(400)]
    )
    assert_allclose(transients.reactivity(), sizes[1], rtol=1e-12)
    assert_allclose(transients.inertia(), sizes[-1], rtol=1e-10)
    assert_allclose(transients.maximal_amplification(), sizes.max(axis=0), rtol=1e-10)
    assert_allclose(
        transients.maximal_attenuation({"seed": 9, "small": 1}),
        (sizes[:, [0, 4]] @ [0.9, 0.1]).min(),
    )
    assert_allclose(transients.keyfitz_distance(), 1 - w / w.sum(), rtol=1e-12)


def test_momentum_is_the_growth_after_fertility_falls_to_replacement():
    cycle = lg.from_matrix("0 f 2*f; .8 0 0; 0 .7 0", births="n1")
    cycle.parameters(f=1)
    model = lg.compile(cycle)
    stable = lg.Dynamics(model).equilibrium().structure
    after = lg.Dynamics(model.with_parameters(f=1 / (0.8 + 2 * 0.56))).project(stable, 500)
    assert_allclose(lg.Transients(model).momentum(), after.total().iloc[-1], rtol=1e-11)


def test_transients_in_continuous_time():
    cycle = lg.LifeCycle()
    for name, mortality in ("egg", 3), ("larva", 0.5), ("adult", 0.2):
        cycle.stage(name, mortality=mortality)
    cycle.transition("egg", "larva", 0.4)
    cycle.transition("larva", "adult", 0.1)
    cycle.birth("adult", "egg", 30)
    model = lg.compile(cycle)
    A = model.matrices().A.to_numpy() - lg.Dynamics(model).equilibrium().growth_rate * np.eye(3)
    sizes = expm(np.linspace(0, 6, 6001)[:, None, None] * A).sum(axis=1)
    transients = lg.Transients(model)
    assert_allclose(transients.maximal_amplification()["adult"], sizes[:, 2].max(), rtol=1e-6)
    assert_allclose(transients.maximal_attenuation()["egg"], sizes[:, 0].min(), rtol=1e-6)
    assert_allclose(transients.inertia(), expm(200 * A).sum(axis=0), rtol=1e-10)


@pytest.mark.parametrize(
    "options",
    [{}, {"sons": 0.3}, {"function": lg.HarmonicMean()}, {"function": lg.Minimum(), "harem": 4}],
)
def test_two_sexes_keep_the_growth_of_the_females(options):
    cycle = lg.two_sex(lg.catalog.calathea(), **options)
    found = lg.Dynamics(lg.compile(cycle)).equilibrium()
    assert found.growth_rate == pytest.approx(0.992330119366456, rel=1e-12)
    assert found.sex_ratio() == pytest.approx(options.get("sons", 0.5))
    cycle.locus("A", "a")
    assert lg.Polymorphism(lg.compile(cycle)).invasion_rate("AA") == pytest.approx(1, abs=1e-12)


def test_two_sexes_with_density_and_their_own_males():
    females = lg.from_matrix([[0, "2 / (1 + total() / 50 + n2 / 100)"], [0.5, 0.6]], births="n1")
    alone = lg.Dynamics(lg.compile(females)).equilibrium().abundance
    both = (
        lg.Dynamics(quietly(lg.two_sex(females, lg.from_matrices(survival="0 0; .25 .2"))))
        .equilibrium()
        .abundance
    )
    assert_allclose(both, [*alone, alone["n1"], alone["n1"] * 0.25 / 0.8])
    hunted = lg.two_sex(females, function=lg.HarmonicMean())
    hunted.harvest("n2_m", 0.3)
    assert lg.Dynamics(lg.compile(hunted)).equilibrium().abundance["n2_f"] < alone["n2"]
    with pytest.raises(lg.InputError, match="which entries"):
        lg.two_sex(lg.from_matrix("0 2; .5 0"))


def test_the_extremes_of_a_transient_that_lasts_for_millions_of_steps():
    nearly_periodic = lg.Transients(lg.compile(lg.from_matrix([[1e-9, 8], [0.5, 0]])))
    assert nearly_periodic.maximal_amplification().tolist() == pytest.approx([1, 4], rel=1e-9)
    # Two slow modes make a peak near step 14,000, far from the start and from the end.
    chain = lg.from_matrix([[0.9999, 0, 0], [0.01, 0.99995, 0], [0, 1e-9, 1]])
    A, sizes = lg.compile(chain).matrices().A.to_numpy(), [np.ones(3)]
    for _ in range(20_000):
        sizes.append(sizes[-1] @ A)
    found = lg.Transients(lg.compile(chain)).maximal_amplification([1, 0, 0])
    assert found == pytest.approx(np.max(sizes, axis=0)[0], rel=1e-10)
