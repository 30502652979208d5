"""Models with several equilibria: all are found, and one is never chosen in silence."""

import functools
import itertools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve

import lcgraph as lg

from cycles import (
    biennial,
    dynamics,
    harvested,
    one_stage,
    predator_pit,
    solve,
    strong_allee,
    two_ages,
    viability,
)

IGNORE = pytest.mark.filterwarnings("ignore::lcgraph.LcgraphWarning")


def sizes(cycle, state="total()"):
    return [found.evaluate(state) for found in dynamics(cycle).equilibria()]


@pytest.mark.parametrize("A", [1, 99, 100, 1e4])
def test_an_allee_threshold_is_not_the_equilibrium(A):
    cycle = strong_allee(A, 10 * A)
    assert [(e.evaluate("x"), e.stable) for e in dynamics(cycle).equilibria()] == [
        (pytest.approx(10 * A, rel=1e-12), True),
        (pytest.approx(A, rel=1e-12), False),
    ]
    assert_allclose(solve(cycle).abundance, 10 * A, rtol=1e-12)


def test_an_allele_invades_at_the_carrying_capacity():
    cycle = strong_allee()
    cycle.locus("B", "b")
    cycle.genotype("Bb", A=120, K=1100)
    rate = lg.Polymorphism(lg.compile(cycle)).invasion_rate("BB")
    assert_allclose(rate, 0.1 * (1000 / 120 - 1) * (1 - 1000 / 1100), rtol=1e-11)


@pytest.mark.parametrize("brood", [1e4, 1e5, 1e12])
def test_a_fish_with_many_eggs_that_must_find_mates(brood):
    fish = lg.LifeCycle()
    fish.transition(
        fish.stage("egg", mortality=1 - 1 / brood), fish.stage("x", mortality=0.25), 1 / brood
    )
    fish.birth("x", "egg", f"{brood} * (1 - exp(-x / 329)) * exp(-x / 1033)")

    def surplus(x):
        return (1 - np.exp(-x / 329)) * np.exp(-x / 1033) - 0.25

    adults = [brentq(surplus, *ends, xtol=1e-12) for ends in ((500, 1e4), (1, 500))]
    assert_allclose(sizes(fish, "x"), adults, rtol=1e-11)
    assert_allclose(solve(fish).abundance["x"], adults[0], rtol=1e-11)


def test_a_pit_below_unbounded_growth():
    with pytest.warns(lg.LcgraphWarning, match="large enough instead grows without bound"):
        found = solve(one_stage(1, "0.5 + 0.2 * x / (0.01 + x * x)"))
    assert_allclose(found.abundance, 0.2 - 0.03**0.5, rtol=1e-12)


@pytest.mark.parametrize("threshold", [1e-3, 1e3])
def test_extinction_below_unbounded_growth(threshold):
    with pytest.warns(lg.LcgraphWarning, match="a large one grows without bound"):
        assert solve(one_stage(f"2 * x / ({threshold} + x)", 1)).outcome == "extinction"


def test_underdominance_has_two_attractors_and_a_saddle():
    found = dynamics(viability([1.5, 1.2, 1.4]))
    p = (1.4 - 1.2) / (1.5 + 1.4 - 2 * 1.2)
    listed = found.equilibria()
    assert [each.stable for each in listed] == [True, True, False]
    assert_allclose([each.allele_frequencies()["A"] for each in listed], [1, 0, p], atol=1e-13)
    with pytest.warns(lg.LcgraphWarning, match=r"2 attractors.*growth rate 1.4 with .*'x\[aa\]'"):
        assert found.equilibrium().growth_rate == pytest.approx(1.5)
    assert found.equilibrium({"x[aa]": 9, "x[AA]": 1}).growth_rate == pytest.approx(1.4)


@IGNORE
def test_symmetry_does_not_hold_the_search_on_a_saddle():
    found = solve(viability([1.5, 1.2, 1.5]))
    assert (found.growth_rate, found.stable) == (pytest.approx(1.5), True)


@pytest.mark.parametrize("seed", range(4))
def test_every_equilibrium_of_three_alleles(seed):
    """On each face the marginal fitnesses are equal, so W p is constant."""
    W = np.random.default_rng(seed).uniform(0.5, 1.5, (3, 3))
    W = W + W.T
    expected = []
    for face in (f for k in (1, 2, 3) for f in itertools.combinations(range(3), k)):
        p = np.linalg.solve(W[np.ix_(face, face)], np.ones(len(face)))
        expected += [1 / p.sum()] * bool((p / p.sum() > 0).all())
    cycle = viability(W[np.triu_indices(3)], "ABC")
    found = [each.growth_rate for each in dynamics(cycle).equilibria()]
    assert_allclose(found, sorted(expected, reverse=True), rtol=1e-12)


def test_a_recessive_allele_is_judged_by_its_second_order():
    assert solve(viability([1, 1, 0.9])).allele_frequencies()["A"] == 1
    assert solve(viability([1, 1, 1.1])).allele_frequencies()["a"] == 1


def test_two_patches_with_an_allee_effect_in_each():
    cycle = lg.LifeCycle()
    for patch in "ab":
        cycle.birth(
            cycle.stage(patch, mortality=f"1 + {patch}**2 / 1000"), patch, f"0.11 * {patch}"
        )
    cycle.transition("a", "b", 0.01)
    cycle.transition("b", "a", 0.02)

    def change(n):
        return n * (0.11 * n - 1 - n**2 / 1000) + np.array([-1, 1]) * (0.01 * n[0] - 0.02 * n[1])

    starts = list(itertools.product([0, 10, 100], repeat=2))[1:]
    expected = sorted((fsolve(change, start, xtol=1e-13) for start in starts), key=sum)[::-1]
    listed = dynamics(cycle).equilibria()
    assert_allclose([each.abundance for each in listed], expected, rtol=1e-10)
    with pytest.warns(lg.LcgraphWarning, match="3 attractors"):
        assert_allclose(solve(cycle).abundance, expected[0], rtol=1e-10)


def test_competitors_that_exclude_each_other():
    cycle = lg.LifeCycle()
    cycle.birth(cycle.stage("a", mortality="(a + 2 * b) / 100"), "a", 1)
    cycle.birth(cycle.stage("b", mortality="(b + 3 * a) / 120"), "b", 1)
    listed = dynamics(cycle).equilibria()
    assert_allclose([each.abundance for each in listed], [[0, 120], [100, 0], [28, 36]], rtol=1e-12)
    assert [each.stable for each in listed] == [True, True, False]


def test_the_classes_of_a_linear_model():
    cycle = lg.from_matrix([[0.9, 0, 0], [0.1, 0.5, 0], [0, 0.1, 0.7]])
    assert_allclose([each.growth_rate for each in dynamics(cycle).equilibria()], [0.9, 0.7])
    assert dynamics(lg.from_matrix(0.3 * np.eye(12, k=-1))).equilibria() == []


@pytest.mark.parametrize(
    "birth", ["2 * (1 - exp(-x)) / x", "2 * log(1 + x) / x", "2 * (1 - (1 + x / 3)**-3) / x"]
)
def test_rounding_in_a_sparse_population_makes_no_false_threshold(birth):
    (found,) = dynamics(one_stage(birth, 1)).equilibria()
    assert_allclose(found.evaluate(birth), 1, rtol=1e-13)
    assert_allclose(solve(one_stage(birth, 3)).growth_rate, -1, rtol=1e-13)


def test_a_stable_equilibrium_that_the_start_never_approaches():
    model = lg.compile(two_ages())
    with pytest.warns(lg.LcgraphWarning, match="does not approach"):
        lg.Dynamics(model).equilibrium([30, 1])
    with pytest.warns(lg.LcgraphWarning, match="does not approach"):
        lg.Sensitivity(model, "total()", start=[30, 1]).gradient()
    assert_allclose(lg.Dynamics(model).equilibrium([14, 15]).abundance, 5 * np.log(19))
    with pytest.warns(lg.LcgraphWarning, match="does not approach"):
        solve(biennial(), {"a": 10})


def test_a_cycle_beside_a_stable_point_is_named():
    cycle = lg.LifeCycle(time="discrete")
    # With u = log x, the map has the slope 1 − 1.5 at u = π, and 1 − 2.3 at u = 3π.
    steepness = "(1.5 + 0.8 / (1 + exp(20 * (6.3 - log(x)))))"
    wave = "(u - 3.14159265) * (u - 6.28318531) * (u - 9.42477796)".replace("u", "log(x)")
    cycle.birth(cycle.stage("x"), "x", f"exp(-{steepness} * max(-1, min(1, {wave} / 19.7392)))")
    with pytest.warns(lg.LcgraphWarning, match="cycles around 12391"):
        assert_allclose(solve(cycle).abundance, np.exp(np.pi), rtol=1e-7)


def polynomial(coefficients, variable):
    """Write the positive and the negative terms of a polynomial as two rates."""
    terms = [
        (c, f"{abs(c)!r} * ({variable})**{k}") for k, c in enumerate(coefficients[::-1].tolist())
    ]
    return [" + ".join(term for c, term in terms if sign * c > 0) or "0" for sign in (1, -1)]


def random_roots(seed, low, high):
    rng = np.random.default_rng(seed)
    return rng, np.sort(np.exp(rng.uniform(np.log(low), np.log(high), 1 + seed % 5)))[::-1]


@pytest.mark.parametrize("seed", range(20))
def test_one_state_has_the_roots_of_its_polynomial(seed):
    rng, roots = random_roots(seed, 1, [3, 30, 3000, 1e6][seed % 4])
    unit = 10 ** rng.uniform(-8, 8)
    listed = dynamics(one_stage(*polynomial(-np.poly(roots), f"x / {unit!r}"))).equilibria()
    assert_allclose([each.evaluate("x") for each in listed], unit * roots, rtol=1e-9)
    assert [each.stable for each in listed] == [k % 2 == 0 for k in range(len(roots))]


def test_equilibria_close_together():
    roots = np.array([100.2, 100.1, 100, 1.00001, 1])
    growth = " * ".join(f"(x / {root} - 1)" for root in roots)
    assert_allclose(sizes(one_stage(f"max(0, 1 - {growth})", 1)), roots, rtol=1e-8)


def two_states(seed, unit=1.0, clock=1.0):
    """Juveniles and adults, whose births balance their deaths at the roots of a polynomial."""
    rng, roots = random_roots(seed, 1, 30)
    gains, losses = polynomial(-np.poly(roots) / roots.prod(), f"a / {unit!r}")
    maturing, dying = rng.uniform(0.1, 2, 2).tolist()
    cycle = lg.LifeCycle()
    cycle.stage("j", mortality=dying * clock)
    cycle.stage("a", mortality=f"{clock} * (0.3 + {losses})")
    cycle.transition("j", "a", maturing * clock)
    cycle.birth("a", "j", f"{clock * (1 + dying / maturing)!r} * (0.3 + {gains})")
    return cycle, unit * roots


@pytest.mark.parametrize("seed", range(15))
def test_two_states_have_the_roots_of_their_polynomial(seed):
    cycle, roots = two_states(seed, 10.0 ** (seed - 7), 10.0 ** (seed % 7 - 3))
    assert_allclose(sizes(cycle, "a"), roots, rtol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_two_morphs_have_the_roots_of_their_polynomial(seed):
    """The share p of one morph changes as p (1 − p) times the polynomial."""
    _, roots = random_roots(seed, 0.02, 0.98)
    cycle = lg.LifeCycle()
    gains, losses = polynomial(np.poly(roots), "a / total()")
    cycle.birth(cycle.stage("a", mortality=losses), "a", gains)
    cycle.birth(cycle.stage("b", mortality=1), "b", 1)
    assert_allclose(sorted(sizes(cycle, "a")), [0, *roots[::-1], 1], rtol=1e-8)


@pytest.mark.parametrize("seed", [2, 3, 4, 7, 9])
def test_a_long_projection_ends_at_a_listed_attractor(seed):
    cycle, _ = two_states(seed)
    found = dynamics(cycle)
    attractors = [each.abundance for each in found.equilibria() if each.stable]
    for start in 10 ** np.random.default_rng(seed).uniform(-0.5, 2, (3, 2)):
        end = found.project(start, times=[1e6]).abundance.iloc[-1]
        assert end.sum() < 1e-20 or any(np.allclose(end, n, rtol=1e-8) for n in attractors)
        assert_allclose(found.equilibrium(start).abundance, end, rtol=1e-8, atol=1e-20)


@functools.cache
def everything(unit, clock):
    """Answer many questions of the predator pit, in units that undo its scaling."""
    cycle = predator_pit(unit, clock)
    found, ends = dynamics(cycle), (0, 0.6 * clock)
    with warnings.catch_warnings(record=True, action="always") as caught:
        listed, best = found.equilibria(), found.maximum_yield("E", ends)
        changes = found.stability_changes("E", ends)
        numbers = [each.abundance["x"] / unit for each in (*listed, found.equilibrium())]
        numbers += [each.eigenvalues[0].real / clock for each in listed]
        numbers += [best.effort / clock, best.harvest_yield / unit / clock]
        numbers += [found.critical_effort("E", ends) / clock, *(c.value / clock for c in changes)]
        numbers += [found.equilibrium([300 * unit]).abundance["x"] / unit]
        numbers += [lg.Sensitivity(found.model, "x").elasticity()["P"]]
    verdicts = [each.stable for each in listed], [(c.change, c.kind) for c in changes], len(caught)
    return numbers, verdicts


@pytest.mark.parametrize(
    ("unit", "clock"), [(1e-8, 1), (1e-4, 1e3), (3.7e3, 1e-3), (1e8, 0.03), (1e8, 1e3)]
)
def test_units_change_no_answer(unit, clock):
    (numbers, verdicts), (expected, same) = everything(unit, clock), everything(1, 1)
    assert_allclose(numbers, expected, rtol=1e-9)
    assert verdicts == same


def test_a_sweep_makes_the_same_choice_and_counts_the_attractors():
    model, efforts = lg.compile(predator_pit()), [0, 0.05, 0.2, 0.6]
    with pytest.warns(lg.LcgraphWarning, match="at E = 0 and 1 more points: there are 2") as caught:
        result = lg.sweep(model, {"E": efforts}, ["x", "attractors"])
    assert len(caught) == 1
    assert result.attractors.values.tolist() == [2, 2, 1, 0]
    with warnings.catch_warnings(action="ignore"):
        singles = [solve(predator_pit(), E=E).abundance["x"] for E in efforts]
    assert_allclose(result.x, singles, rtol=1e-12)
    from_pit = lg.sweep(model, {"E": [0]}, ["x", "attractors"], start=[100])
    assert (from_pit.x < 1000, from_pit.attractors) == (True, 2)
    thresholds = lg.sweep(lg.compile(strong_allee()), {"A": [99, 100, 101]}, "x")
    assert_allclose(thresholds.x, 1000, rtol=1e-12)


def test_a_parameter_named_attractors_keeps_its_meaning():
    model = lg.compile(one_stage("attractors / (1 + x)", "d", attractors=5, d=1))
    assert lg.sweep(model, {"d": [1]}, "attractors").attractors == 5


def test_each_resident_of_a_polymorphism_begins_at_the_start():
    high, _, low = sizes(predator_pit())
    cycle = harvested(
        "r", "r * total() / K + P * total() / (1e6 + total()**2)", r=0.55, K=1e4, P=1e3
    )
    cycle.locus("A", "a")
    cycle.genotype("Aa", P=900, K=9000)
    model = lg.compile(cycle)

    def rate(x):
        return 0.55 * (1 - x / 9000) - 900 * x / (1e6 + x * x)

    with pytest.warns(lg.LcgraphWarning, match="the resident 'AA': there are 2 attractors"):
        assert_allclose(lg.Polymorphism(model).invasion_rate("AA"), rate(high), rtol=1e-10)
    for start in {"x": 100}, {"x[Aa]": 100}, [100], [50, 0, 50]:
        found = lg.Polymorphism(model, start=start)
        assert_allclose(found.invasion_rates().stack().dropna(), rate(low), rtol=1e-10)
    assert lg.Polymorphism(model, start=[100]).verdict == "protected"
    assert lg.Polymorphism(model, start=[9000]).verdict == "bistable"


def test_a_resident_on_a_cycle_beside_a_stable_point():
    a, b, product = 30.0, 1.0, np.eye(2)
    for step in range(3003):
        crowding = np.exp(-0.1 * (a + b))
        if step >= 3000:
            product = np.array([[9.75 * crowding] * 2, [1, 0]]) @ product
        a, b = 9.5 * (a + b) * crowding, a
    cycle = two_ages()
    cycle.locus("B", "c")
    cycle.genotype("Bc", f=9.75)
    found = lg.Polymorphism(lg.compile(cycle), start=[30, 1]).invasion_rate("BB")
    assert_allclose(found, np.abs(np.linalg.eigvals(product)).max() ** (1 / 3), rtol=1e-10)


def test_an_invasion_takes_the_resident_of_its_start():
    model, (high, _, low) = lg.compile(predator_pit()), sizes(predator_pit())
    for x in low, high:
        invasion = lg.Invasion(model, {"P": (990, 1010)}, start=[x * 1.1])
        assert_allclose(invasion.gradient(1000), -x / (1e6 + x * x), rtol=1e-10)
    assert_allclose(
        invasion.pairwise(resolution=3).fitness[1000],
        np.array([10, 0, -10]) * x / (1e6 + x * x),
        atol=1e-13,
    )
    unspecified = lg.Invasion(model, {"P": (990, 1010)})
    for ask in (
        unspecified.singular_strategies,
        unspecified.pairwise,
        lambda: unspecified.gradient(1e3),
    ):
        with pytest.warns(lg.LcgraphWarning, match="2 attractors"):
            ask()
    with pytest.raises(lg.UndefinedError, match="does not settle"):
        lg.Invasion(lg.compile(two_ages()), {"f": (9, 10)}, start=[30, 1]).gradient(9.5)


def test_an_ltre_takes_a_start_and_stages():
    model = lg.compile(predator_pit())
    pair = [model.with_parameters(E=E) for E in (0.02, 0.0201)]
    for start in [100], [9000]:
        first, last = (lg.Dynamics(each).equilibrium(start).harvest_yield() for each in pair)
        ltre = lg.LTRE(pair, by="parameters", of="harvest_yield", stages="x", start=start)
        assert_allclose(ltre.fixed(0).loc[1].sum(), last - first, rtol=1e-6)
    apart = [model.with_parameters(E=E) for E in (0.02, 0.2)]
    with pytest.warns(lg.LcgraphWarning, match="not on one branch"):
        lg.LTRE(apart, by="parameters", of="x", start=[9000]).fixed(0)

    hunted = [lg.compile(lg.catalog.monogamy()).with_parameters(E=E, s_h=1) for E in (0.1, 0.1001)]
    first, last = (lg.Dynamics(each).equilibrium().sex_ratio(["m2", "f2"]) for each in hunted)
    ltre = lg.LTRE(hunted, by="parameters", of="sex_ratio", stages=["m2", "f2"])
    assert_allclose(ltre.fixed(0).loc[1].sum(), last - first, rtol=1e-6)
    with pytest.raises(lg.InputError, match="parameters"):
        lg.LTRE([[[1.1]], [[1.2]]], start=[1])


@pytest.mark.parametrize("mixing", [1, 1e6])
def test_slow_selection_beside_fast_mixing(mixing):
    def patches(heterozygote):
        cycle = lg.LifeCycle()
        cycle.parameters(g=1.0)
        for patch in "xy":
            cycle.birth(cycle.stage(patch, mortality="total() / 1e6"), patch, "0.001 * g")
        cycle.transition("x", "y", mixing)
        cycle.transition("y", "x", mixing)
        cycle.locus("A", "a")
        cycle.genotype("Aa", g=heterozygote)
        cycle.genotype("aa", g=0.9 if heterozygote > 1 else 1)
        return lg.compile(cycle)

    assert lg.Polymorphism(patches(1.005)).verdict == "protected"
    assert lg.Polymorphism(patches(1)).verdict == "neutral"
    assert lg.Polymorphism(patches(0.995)).boundary("AA").stable
    found = lg.Dynamics(patches(1.005)).equilibrium()
    assert found.stable
    assert_allclose(found.allele_frequencies()["a"], 0.005 / 0.11, rtol=1e-4)
