"""Equilibria along a parameter: folds, changes of stability, critical efforts and yields."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import lcgraph as lg

from cycles import (
    dynamics,
    harvested,
    one_stage,
    predator_and_prey,
    predator_pit,
    strong_allee,
    viability,
)


def effort_in_pit(x):
    return 0.55 * (1 - x / 1e4) - 1e3 * x / (1e6 + x * x)


def slope_in_pit(x):
    return -0.55e-4 - 1e3 * (1e6 - x * x) / (1e6 + x * x) ** 2


UPPER_FOLD = effort_in_pit(brentq(slope_in_pit, 2000, 9000))


def test_branches_pass_around_a_fold():
    found = pickle.loads(pickle.dumps(dynamics(predator_pit()).branches("E", (0, 0.6))))
    x = found.abundance["x"]
    assert_allclose(x.index.get_level_values("E"), effort_in_pit(x), atol=1e-12)
    is_clear = np.abs(slope_in_pit(x)) > 1e-9
    assert (found.stable == (slope_in_pit(x) < 0))[is_clear].all()
    assert_allclose(found.folds, [UPPER_FOLD], rtol=1e-12)
    assert x.index.get_level_values("branch").nunique() == 3
    assert_allclose(found.evaluate("E * x"), x * effort_in_pit(x), atol=1e-8)
    assert "folds at 0.0949" in repr(found)
    ax = found.plot()
    assert [line.get_linestyle() for line in ax.lines] == ["-", "-", "--", "None"]
    assert_allclose(ax.lines[-1].get_xdata(), UPPER_FOLD)


def test_a_closed_loop_is_found():
    # The equilibria are the circle (x − 3)² + (c − 5)² = 1.
    cycle = one_stage("1 + 6 * x + 10 * c", "34 + x**2 + c**2", c=5)
    found = dynamics(cycle).branches("c", (0, 10))
    x = found.abundance["x"]
    assert_allclose(np.hypot(x - 3, x.index.get_level_values("c") - 5), 1, rtol=1e-10)
    assert_allclose(found.folds, [4, 6], rtol=1e-12)
    assert x.index.get_level_values("branch").nunique() == 2


def test_branches_of_frequencies():
    cycle = viability([1, 1.2, 1.1])
    found = dynamics(cycle).branches("w[Aa]", (0.5, 2))
    w = found.growth_rate.index.get_level_values("w[Aa]").to_numpy()
    is_mixed = (found.frequencies["x[Aa]"] > 0).to_numpy()
    assert_allclose(found.growth_rate[is_mixed], ((w**2 - 1.1) / (2 * w - 2.1))[is_mixed])
    assert (w[is_mixed].min(), w[is_mixed].max(), found.folds) == (0.5, 2, [])
    assert found.plot().get_ylabel() == "growth rate"
    with pytest.raises(lg.UndefinedError, match="frequencies"):
        _ = found.abundance
    assert changes(cycle, "w[Aa]", (0.5, 2)) == [
        (1, "lost", "transcritical"),
        (1.1, "lost", "transcritical"),
    ]


def test_no_branch_where_nobody_persists():
    found = dynamics(strong_allee()).branches("E", (1, 2))
    assert found.abundance.empty
    assert "nobody" in repr(found)
    assert not found.plot().lines


def changes(cycle, parameter, ends, start=None):
    found = dynamics(cycle).stability_changes(parameter, ends, start)
    return [(pytest.approx(c.value, rel=1e-9), c.change, c.kind) for c in found]


@pytest.mark.parametrize("ends", [(0, 0.6), (0, 1e6), (0.09, 0.551)])
def test_no_fold_is_passed_unseen(ends):
    expected = [(UPPER_FOLD, "lost", "fold"), (0.55, "lost", "transcritical")]
    assert changes(predator_pit(), "E", ends) == expected
    with pytest.warns(lg.LcgraphWarning, match="at E = 0.0949.* vanishes in a fold"):
        assert_allclose(dynamics(predator_pit()).critical_effort("E", ends), 0.55, rtol=1e-11)


def test_a_start_keeps_to_its_own_changes():
    assert changes(predator_pit(), "E", (0, 0.6), [100]) == [(0.55, "lost", "transcritical")]


@pytest.mark.parametrize("width", [0.1, 3e-3])
def test_two_folds_close_together(width):
    # c = 5 + (x − 2)³ − 3 w² (x − 2) turns at x − 2 = ∓w.
    cycle = one_stage(
        f"c + {3 * width**2} * x + 3 + 6 * x**2", f"{6 * width**2} + 12 * x + x**3", c=5
    )
    found = dynamics(cycle).branches("c", (0, 20)).folds
    assert_allclose(found, 5 + 2 * width**3 * np.array([-1, 1]), rtol=1e-13)


@pytest.mark.parametrize("upper", [3, 1e3, 1e7])
def test_a_narrow_window_of_instability(upper):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(c=0)
    cycle.birth(cycle.stage("x"), "x", "exp(0.5 + 1.5001 / (1 + (c - 1)**2) - x)")
    half = np.sqrt(1.5001 / 1.5 - 1)
    assert changes(cycle, "c", (0, upper)) == [
        (1 - half, "lost", "flip"),
        (1 + half, "gained", "flip"),
    ]


@pytest.mark.parametrize("ends", [(0, 0.6), (0, 1e4), (0.08, 0.09)])
def test_the_largest_yield_is_on_the_upper_branch(ends):
    x = brentq(lambda x: effort_in_pit(x) + x * slope_in_pit(x), 4000, 9000, xtol=1e-12)
    with pytest.warns(lg.LcgraphWarning, match="another attractor, of 576.9"):
        best = dynamics(predator_pit()).maximum_yield("E", ends)
    assert_allclose(
        [best.effort, best.harvest_yield], np.array([1, x]) * effort_in_pit(x), rtol=1e-10
    )
    assert best.equilibrium.stable


def test_the_yield_of_a_stock_that_starts_in_the_pit():
    x = brentq(lambda x: effort_in_pit(x) + x * slope_in_pit(x), 10, 800, xtol=1e-12)
    best = dynamics(predator_pit()).maximum_yield("E", (0, 0.6), start=[100])
    assert_allclose(best.harvest_yield, x * effort_in_pit(x), rtol=1e-10)


def constant_catch():
    """x' = x / 2 − x² / 400 − E, which folds at E = 25 and x = 100."""
    return dynamics(harvested(0.5, "x / 400", "E / x", E=20))


def test_a_constant_catch_is_largest_at_its_fold():
    with pytest.warns(lg.LcgraphWarning, match="at a fold"):
        best = constant_catch().maximum_yield("E", (0, 50))
    assert_allclose(
        [best.effort, best.harvest_yield, best.equilibrium.evaluate("x")], [25, 25, 100]
    )
    assert not best.equilibrium.stable
    assert_allclose(constant_catch().critical_effort("E", (0, 50)), 25, rtol=1e-12)


def test_a_small_stock_bears_only_its_own_surplus():
    surplus = 50 / 2 - 50**2 / 400
    assert_allclose(constant_catch().critical_effort("E", (0, 50), start=[50]), surplus, rtol=1e-9)
    best = constant_catch().maximum_yield("E", (0, 50), start=[50])
    assert_allclose(best.harvest_yield, surplus, rtol=1e-9)


def test_a_constant_catch_empties_the_stock():
    found = lg.Dynamics(constant_catch().model.with_parameters(E=26))
    # With u = x − 100, u' = −1 − u² / 400, so x = 100 − 20 tan(t / 20).
    end = 20 * np.arctan(5)
    run = found.project([100], times=[10, end - 1e-3, end + 1e-3, 100])
    expected = np.maximum(100 - 20 * np.tan(run.times[:3] / 20), 0)
    assert_allclose(run.abundance["x"], [*expected, 0], atol=1e-6)
    assert_allclose(run.harvest_yield(), [26, 26, 0, 0])
    assert found.equilibrium().outcome == found.equilibrium([100]).outcome == "extinction"
    assert found.attractor([100]).kind == "extinction"
    restocked = found.project([100], times=[60], introduce={50: [100]})
    assert_allclose(restocked.abundance["x"], expected[0], rtol=1e-9)


def evolving_stock(**effects):
    cycle = harvested("b", "0.1 + total() / 1000", "q * E", b=1, q=1)
    cycle.locus("A", "a")
    cycle.allele_effect("a", **{"b": -0.45, "q": -0.55} | effects)
    return dynamics(cycle)


@pytest.mark.parametrize("ends", [(0, 20), (0, 1.01), (0.95, 1e5)])
@pytest.mark.parametrize("dominance", [0, 0.5])
def test_a_stock_lasts_as_long_as_its_hardiest_genotype(ends, dominance):
    assert_allclose(evolving_stock(dominance=dominance).critical_effort("E", ends), 1, rtol=1e-10)


def test_a_start_without_the_hardy_allele():
    assert_allclose(evolving_stock().critical_effort("E", (0, 20), start={"x[AA]": 9}), 0.9)


def test_the_yield_is_that_of_the_genotype_that_takes_over():
    # AA alone would give 202.5 at E = 0.45, but aa wins from E = 0.2 / 0.55 on.
    best = evolving_stock(b=-0.2).maximum_yield("E", (0, 5))
    switch = 0.2 / 0.55
    assert_allclose(best.harvest_yield, 1000 * switch * (0.9 - switch), rtol=1e-9)


def test_a_yield_from_an_equilibrium_that_the_stock_cycles_around():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(E=0)
    cycle.birth(cycle.stage("x", survival=0.1), "x", "exp(3 - x)")
    cycle.harvest("x", "E")
    with pytest.warns(lg.LcgraphWarning, match="unstable"):
        best = dynamics(cycle).maximum_yield("E", (0, 1))
    assert_allclose([best.effort, best.harvest_yield], [1, 3], rtol=1e-10)


def test_a_corner_is_no_change_of_stability():
    cycle = lg.LifeCycle()
    cycle.parameters(b=1)
    cycle.birth(cycle.stage("home", mortality="home / 100"), "home", "b")
    cycle.transition("home", cycle.stage("away", mortality=1), "max(0, home - 200) / 100")
    found = dynamics(cycle).branches("b", (1, 4))
    b = found.stable.index.get_level_values("b").to_numpy()
    home = np.minimum(100 * b, 50 * b + 100)
    expected = np.column_stack([home, home * np.maximum(0, home - 200) / 100])
    assert_allclose(found.abundance, expected, rtol=1e-9, atol=1e-7)
    assert found.stable.all()
    assert changes(cycle, "b", (1, 4)) == []


def test_a_fold_at_a_corner():
    # Births per head rise as x / 10 and then fall as 40 / x, so they peak at 2.
    cycle = harvested("min(x / 10, 40 / x)", 0.5)
    assert changes(cycle, "E", (0, 3)) == [(1.5, "lost", "fold")]
    assert_allclose(dynamics(cycle).critical_effort("E", (0, 3)), 1.5, rtol=1e-9)


def test_a_branch_that_splits_off_another_in_a_wide_range():
    expected = [(1, "lost", "transcritical"), (3, "lost", "hopf")]
    assert changes(predator_and_prey(2), "K", (0.01, 1e3)) == expected


@pytest.mark.parametrize("within", [(1, 1), (2, 1), (0, np.nan), 3, (0, 1, 2)])
def test_a_bad_range(within):
    with pytest.raises(lg.InputError, match="range"):
        dynamics(predator_pit()).branches("E", within)


def one_locus(**genotypes):
    cycle = lg.LifeCycle()
    cycle.parameters(b=1, E=0)
    cycle.stage("x", mortality=".2 + total() / 100")
    cycle.birth("x", "x", "b")
    cycle.harvest("x", "E")
    cycle.locus("A", "a")
    for name, b in genotypes.items():
        cycle.genotype(name, b=b)
    return cycle


def test_a_branch_that_the_parameter_does_not_move_has_no_folds():
    cycle = lg.LifeCycle()
    cycle.parameters(a=2)
    for stage, mortality in ("x", "x + a * y"), ("y", "y + 2 * x"):
        cycle.stage(stage, mortality=mortality)
        cycle.birth(stage, stage, 1)
    (change,) = dynamics(cycle).stability_changes("a", (0, 3))
    assert (change.value, change.kind) == (pytest.approx(1, rel=1e-12), "transcritical")


@pytest.mark.parametrize(("Aa", "aa"), [("b + s / 2", "b + s"), ("b + s", "b")])
def test_an_allele_changes_stability_once_as_its_effect_passes_zero(Aa, aa):
    cycle = one_locus(Aa=Aa, aa=aa)
    cycle.parameters(s=0.1)
    (change,) = dynamics(cycle).stability_changes("s", (-0.3, 0.4))
    assert change.value == pytest.approx(0, abs=1e-11)


def test_a_range_may_begin_where_nothing_happens():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(r=1)
    cycle.stage("x")
    cycle.birth("x", "x", "exp(r * (1 - x / 100))")
    (change,) = dynamics(cycle).stability_changes("r", (0, 3))
    assert (change.value, change.kind) == (pytest.approx(2, rel=1e-12), "flip")


@pytest.mark.parametrize(
    ("genotypes", "start", "surplus"),
    [({}, None, 0.8), ({}, [5, 1, 3], 0.8), ({"aa": 0.9}, [0, 0, 30], 0.7)],
    ids=["neutral allele", "neutral mixture", "the fitter allele is absent"],
)
def test_the_yield_of_a_logistic_stock_with_a_locus(genotypes, start, surplus):
    found = dynamics(one_locus(**genotypes))
    best = found.maximum_yield("E", (0, 1), start=start)
    assert_allclose([best.effort, best.harvest_yield], [surplus / 2, 25 * surplus**2], rtol=1e-9)
    assert_allclose(found.critical_effort("E", (0, 1), start=start), surplus, rtol=1e-9)
