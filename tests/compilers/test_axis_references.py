"""Models with axes against numbers computed from hand-built matrices in 40 digits."""

import numpy as np
import pytest
from axis_models import (
    age_by_stage,
    albatross,
    sex_biased_dispersal,
    soay,
    source_and_sink,
    two_colonies,
)
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import dynamics, slope


def by_patch(values):
    return values.to_numpy().reshape(-1, 2).T.ravel()


def test_falcons_in_two_patches():
    # Wootton and Bell (1992), as in Hunter and Caswell (2005).
    demography = [[[0, fertility], [0.72, 0.77]] for fertility in (0.2556, 0.1908)]
    cycle = two_colonies(demography, {("a", "b"): "d", ("b", "a"): "d"})
    cycle.parameters(d=0.27)
    found = dynamics(cycle).equilibrium()
    assert_allclose(found.growth_rate, 0.94332217136, rtol=1e-10)
    v = [0.977844068542, 1.28114165276, 0.573759404386, 0.751722176644]
    assert_allclose(by_patch(found.reproductive_value), v, rtol=1e-10)
    sensitivity = lg.Sensitivity(found.model)
    assert_allclose(sensitivity.gradient("d"), -0.0192606102923, rtol=1e-10)
    assert_allclose(sensitivity.gradient("a11"), [0.578137599468, 0.266645412697], rtol=1e-10)
    fertility = sensitivity.gradient("fertility", by="patch")
    assert_allclose(fertility["x1"], [0.392034679517, 0.242219926163], rtol=1e-10)


def test_a_source_and_a_sink_in_continuous_time():
    found = dynamics(source_and_sink()).equilibrium()
    assert_allclose(found.growth_rate, 0.163774300834, rtol=1e-10)
    w = [0.314712877399, 0.399698151027, 0.125021285843, 0.160567685731]
    assert_allclose(by_patch(found.structure), w, rtol=1e-10)


def test_sex_biased_dispersal():
    sensitivity = lg.Sensitivity(lg.compile(sex_biased_dispersal(0.1, 0.5)))
    assert_allclose(sensitivity.value, 1.07044719585, rtol=1e-10)
    expected = [-0.0555068726448, -0.356284608215]
    assert_allclose(sensitivity.gradient(["d_m", "d_f"]), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("last", "growth", "newborn", "R0", "life"),
    [
        ("stay", 1.00372691867, 0.410259594159, 1.01455451653, [2.33794299123, 3.48419283416]),
        ("die", 0.965736227003, 0.417753276413, 0.892736596267, [2.1944282469, 3.15152315722]),
    ],
)
def test_ages_by_stages(last, growth, newborn, R0, life):
    found = dynamics(age_by_stage(last)).equilibrium()
    history = lg.LifeHistory(found.model)
    ours = found.growth_rate, found.totals("age")[0], history.net_reproductive_rate
    assert_allclose(ours, [growth, newborn, R0], rtol=1e-10)
    assert_allclose(history.life_expectancy_by("age")[0], np.dot([0.9, 0.1], life), rtol=1e-10)
    assert_allclose(history.life_expectancy_by(["age", "stage"])[0][:2], life, rtol=1e-10)


@pytest.mark.parametrize(
    ("settings", "growth"),
    [
        ({"classes": 10}, 1.07268055657),
        ({"classes": 20, "rule": "bins"}, 1.020401737),
        ({"within": (2.2, 3.3), "rule": "bins"}, 0.96441217583),
        ({"within": (2.2, 3.3), "rule": "bins", "outside": "rescale"}, 1.01323887795),
        ({"within": (2.2, 3.3), "rule": "bins", "outside": "ends"}, 1.01749154173),
        ({"classes": 50, "aged": True}, 1.01483270668),
    ],
)
def test_soay_sheep(settings, growth):
    assert_allclose(dynamics(soay(**settings)).equilibrium().growth_rate, growth, rtol=1e-10)


def test_the_sensitivities_of_a_kernel():
    sensitivity = lg.Sensitivity(lg.compile(soay()))
    expected = [0.141512640215, 3.64701242191, 0.0263970122163, 0.786382239359]
    assert_allclose(sensitivity.gradient(["s0", "g1", "b0", "l1"]), expected, rtol=1e-8)
    assert_allclose(sensitivity.elasticity("entries", by="size").to_numpy().sum(), 1, rtol=1e-12)
    # This is the limit for a fine mesh.
    assert_allclose(sensitivity.elasticity("fertility", by="size").sum(), 0.09256998, rtol=1e-6)


def test_a_crowded_kernel_has_exact_derivatives():
    cycle = soay(60)
    cycle.parameters(K=5000)
    cycle.harvest("ewe", "total() * mean(size) / (3 * K + total())")
    model = lg.compile(cycle)
    found = lg.Dynamics(model).equilibrium()
    n = found.abundance
    assert_allclose(model.matrices(n).A @ n, n, rtol=1e-11)

    def total(s0):
        changed = lg.Dynamics(model.with_parameters(s0=s0))
        return changed.equilibrium(n, nearest=True).evaluate("total()")

    gradient = lg.Sensitivity(model, "total()", start=n).gradient("s0")
    assert_allclose(gradient, slope(total, -9.65), rtol=1e-6)


def test_the_design_of_a_bird_with_fifty_ages_compiles():
    model = lg.compile(albatross())
    assert len(model.states) == 2 * (2 * 7 + 2 * 43 + 43**2)
    row = model.coordinates.loc["pair[age=9/7,patch=south]"]
    assert row.to_dict() == {"node": "pair", "age": 7, "father_age": 9, "patch": "south"}


def test_gulls_move_unequally_between_two_colonies():
    # Lebreton (1996), as in Hunter and Caswell (2005).
    survival = np.diag([0.8, 0.82, 0.82, 0.82], -1) + np.diag([0, 0, 0, 0, 0.82])
    fertilities = [0, 0.096, 0.16, 0.224, 0.32], [0, 0.1, 0.16, 0.2, 0.2]
    demography = [survival + np.eye(5)[:, :1] * row for row in fertilities]
    cycle = two_colonies(demography, [["1 - d", 0.375], ["d", 0.625]])
    cycle.parameters(d=0.25)
    sensitivity = lg.Sensitivity(lg.compile(cycle))
    assert_allclose(sensitivity.value, 0.997085858592, rtol=1e-10)
    assert_allclose(sensitivity.gradient("d"), 0.0647432084113 - 0.108116469763, rtol=1e-10)


def test_a_wide_mesh_loses_no_sheep():
    found = dynamics(soay(100, within=(0, 5))).equilibrium()
    mean, square = found.evaluate("mean(size)"), found.evaluate("mean(size**2)")
    R0 = lg.LifeHistory(found.model).net_reproductive_rate
    expected = 1.02026088053, 2.98617992868, 0.282913654468, 1.26401329247
    assert_allclose([found.growth_rate, mean, np.sqrt(square - mean**2), R0], expected, rtol=1e-10)
