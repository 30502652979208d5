"""Attractors, bifurcation diagrams and changes of stability."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import lcgraph as lg

from cycles import biennial, dynamics, one_stage, predator_and_prey, ricker

FIGURE_7 = lg.compile(lg.catalog.mate_competition(3, 3))
FIGURE_8 = lg.compile(lg.catalog.mate_competition(2, 3)).with_parameters(
    k36=10, k37=10, k46=1000, k47=1000
)


def from_ones(model, **parameters):
    return lg.Dynamics(model.with_parameters(parameters)).attractor(np.ones(len(model.states)))


def test_figure_7_loses_and_regains_stability():
    lost, regained = lg.Dynamics(FIGURE_7).stability_changes("D", (0, 1000))
    assert (lost.change, regained.change, lost.kind) == ("lost", "gained", "neimark_sacker")
    assert lost.value == pytest.approx(2.35856717, abs=1e-8)
    assert regained.value == pytest.approx(14.6381114, abs=1e-7)
    assert abs(np.angle(lost.eigenvalue)) / (2 * np.pi) == pytest.approx(0.40013669, abs=1e-8)
    between = lg.Dynamics(FIGURE_7.with_parameters(D=10)).equilibrium()
    assert (between.outcome, between.stable) == ("two_sex", False)
    assert between.damping_ratio < 1


def test_figure_7_crosses_a_basin_boundary():
    cycle, point = from_ones(FIGURE_7, D=45.92), from_ones(FIGURE_7, D=45.93)
    assert (cycle.kind, cycle.period, point.kind, point.period) == ("cycle", 5, "equilibrium", 1)
    frequencies = cycle.orbit.frequencies
    assert_allclose(frequencies.loc[5], frequencies.loc[0], atol=1e-14)
    assert "period 5" in repr(pickle.loads(pickle.dumps(cycle)))


# Computed from the printed equations by a separate program.
@pytest.mark.parametrize(
    ("D", "kind", "period", "growth_rate", "exponents", "tolerance"),
    [
        (
            0.1,
            "equilibrium",
            1,
            1.89398080598,
            [-0.01574070632, -0.01574070632, -0.03550869056],
            1e-9,
        ),
        (0.5, "quasiperiodic", None, 1.8156383, [0.0, -0.0231355, -0.0231355], 1e-5),
        (7, "cycle", 5, 1.67582448131, [-0.03746399027, -0.10343490459, -0.10343490459], 1e-9),
        (360, "cycle", 5, 1.58509764249, [-0.0859567917, -0.0859567917, -0.30345935229], 1e-9),
        (370, "quasiperiodic", None, 0.8454845, [0.0, -0.0209449, -0.1747639], 1e-5),
        (6000, "quasiperiodic", None, 0.5883207, [0.0, 0.0, -0.0062066], 1e-5),
        (26000, "cycle", 7, 0.88289018334, [-0.00483394089, -0.00483394089, -0.05509545305], 1e-9),
        (300000.0, "quasiperiodic", None, 0.7437432, [7e-07, -0.0232188, -0.0430149], 1e-5),
    ],
)
def test_the_attractors_of_figure_8(D, kind, period, growth_rate, exponents, tolerance):
    found = from_ones(FIGURE_8, D=D)
    assert (found.kind, found.period) == (kind, period)
    assert found.growth_rate == pytest.approx(growth_rate, abs=tolerance)
    assert_allclose(found.lyapunov_exponents, exponents, atol=tolerance)


@pytest.mark.parametrize(
    ("k", "ratio", "grows"),
    [(10, 0.1, False), (10, 1, True), (10, 10, False), (20, 0.01, False), (20, 0.1, True),
     (20, 1, True), (20, 10, True), (20, 100, False)],
)  # fmt: skip
def test_the_eight_outcomes_of_figure_9(k, ratio, grows):
    model = lg.compile(lg.catalog.sigmoid_fecundity()).with_parameters(k=k)
    start = np.array([(ratio + 1) / 2, *[ratio] * 4, *[1] * 4])
    found = lg.Dynamics(model).attractor(100 * start / start.sum())
    assert found.kind == ("equilibrium" if grows else "extinction")
    assert (found.growth_rate > 1) == grows


@pytest.mark.parametrize(("r", "period"), [(1.5, 1), (1.999, 1), (2.001, 2), (2.526, 2), (2.527, 4),
                                           (2.656, 4), (2.657, 8), (3.12, 3)])  # fmt: skip
def test_ricker_doubles_its_period(r, period):
    found = dynamics(ricker(r)).attractor([0.5])
    assert (found.period, found.growth_rate) == (period, 1)
    x = np.resize(found.orbit.abundance["x"], period)
    assert x.mean() == pytest.approx(r, abs=1e-12)
    assert_allclose(found.lyapunov_exponents, [np.log(np.abs(1 - x)).mean()], atol=1e-10)


def test_ricker_is_chaotic():
    x, logs = 0.5, []
    for _ in range(200_000):
        x *= np.exp(3 - x)
        logs.append(np.log(abs(1 - x)))
    found = dynamics(ricker(3)).attractor([0.5])
    assert (found.kind, found.period) == ("chaos", None)
    assert found.lyapunov_exponents[0] == pytest.approx(np.mean(logs), abs=0.01)


@pytest.mark.parametrize(("r", "steps"), [(2, None), (1.99, 100), (3, 100)])
def test_a_run_that_cannot_tell_says_so(r, steps):
    found = dynamics(ricker(r)).attractor([0.5], max_steps=steps)
    assert found.kind == "undecided"
    with pytest.raises(lg.UndefinedError, match="undecided"):
        _ = found.lyapunov_exponents


def test_extinction_gradual_and_sudden():
    gradual = dynamics(ricker(-0.5)).attractor([1])
    assert gradual.kind == "extinction"
    assert gradual.growth_rate == pytest.approx(np.exp(-0.5))
    sudden = dynamics(lg.from_matrix([[0, 0], [1, 0]])).attractor([1, 1])
    assert (sudden.kind, sudden.growth_rate) == ("extinction", 0)


def test_a_periodic_matrix_cycles():
    found = dynamics(lg.from_matrix([[0, 0, 8], [0.5, 0, 0], [0, 0.5, 0]])).attractor([1, 2, 0])
    assert (found.kind, found.period) == ("cycle", 3)
    assert found.growth_rate == pytest.approx(2 ** (1 / 3), abs=1e-12)


def test_attractors_in_continuous_time():
    point = dynamics(lg.catalog.monogamy()).attractor({"m2": 1, "f2": 5})
    assert point.kind == "equilibrium"
    assert point.growth_rate == pytest.approx(0.3311816817, abs=1e-10)

    def change(_, n):
        x, y, _ = n
        divergence = 1 - 2 * x / 5 - y / (1 + x) ** 2 + x / (1 + x) - 0.5
        return x * (1 - x / 5 - y / (1 + x)), y * (x / (1 + x) - 0.5), divergence

    def crossing(_, n):
        return n[0] - 1

    run = solve_ivp(change, (0, 400), [2, 2, 0], "DOP853", events=crossing, rtol=1e-12, atol=1e-13)
    period = run.t_events[0][-1] - run.t_events[0][-3]
    contraction = (run.y_events[0][-1, 2] - run.y_events[0][-3, 2]) / period
    found = dynamics(predator_and_prey(5)).attractor([2, 2])
    assert found.kind == "cycle"
    assert found.period == pytest.approx(period, rel=1e-8)
    assert_allclose(found.lyapunov_exponents, [0, contraction], atol=1e-8)


def changes(cycle, parameter, ends):
    found = dynamics(cycle).stability_changes(parameter, ends)
    return [(pytest.approx(c.value, abs=1e-9), c.change, c.kind) for c in found]


def test_each_kind_of_change():
    assert changes(ricker(1), "r", np.linspace(-0.35, 3, 12)) == [
        (0, "lost", "transcritical"),
        (2, "lost", "flip"),
    ]
    assert changes(predator_and_prey(2), "K", np.linspace(0.6, 4, 8)) == [
        (1, "lost", "transcritical"),
        (3, "lost", "hopf"),
    ]
    allee = one_stage("b * x", "1 + x^2", b=3)
    assert changes(allee, "b", [1.7, 2.2, 3]) == [(2, "gained", "fold")]


def test_the_nearest_equilibrium_may_repel():
    threshold = dynamics(one_stage("0.11 * x", "1 + 0.001 * x^2")).equilibrium([12], nearest=True)
    assert threshold.abundance["x"] == pytest.approx(10, rel=1e-13)
    assert not threshold.stable


def test_a_bifurcation_diagram_holds_the_runs():
    values = [1.5, 2.3, 3.0]
    diagram = dynamics(ricker(1)).bifurcation("r", values, [0.5], transient=20, keep=5)
    for r in values:
        x = [0.5]
        for _ in range(25):
            x.append(x[-1] * np.exp(r - x[-1]))
        assert_allclose(diagram.abundance.loc[r, "x"], x[21:], rtol=1e-9)
        assert diagram.growth_rate[r] == pytest.approx((x[25] / x[20]) ** 0.2)
    assert_allclose(diagram.evaluate("x / r"), diagram.abundance["x"] / np.repeat(values, 5))
    ax = diagram.plot()
    assert_allclose(ax.lines[0].get_ydata(), diagram.abundance["x"])


def test_following_the_attractor_shows_hysteresis():
    options = {"values": np.geomspace(10, 100, 15), "start": np.ones(11), "keep": 10}
    fixed, followed = (
        lg.Dynamics(FIGURE_7).bifurcation("D", **options, follow=follow).sex_ratio().iloc[-10:]
        for follow in (False, True)
    )
    assert np.ptp(fixed) < 1e-9
    assert followed.round(8).nunique() == 5


def test_a_bifurcation_diagram_names_the_value_that_fails():
    cycle = lg.LifeCycle("logistic map", time="discrete")
    cycle.parameters(r=1)
    cycle.birth(cycle.stage("x"), "x", "r * (1 - x)")
    with pytest.raises(lg.InputError, match=r"with r = 4\.5: birth from 'x'"):
        dynamics(cycle).bifurcation("r", [3, 4.5], [0.4])


def test_a_bifurcation_diagram_in_continuous_time():
    diagram = dynamics(predator_and_prey(2)).bifurcation(
        "K", [2, 5], [2, 2], transient=400, keep=30
    )
    spread = diagram.evaluate("prey").groupby("K").std()
    assert spread[2] < 1e-9 < 0.5 < spread[5]


def test_a_phase_plot():
    orbit = from_ones(FIGURE_8, D=7).orbit
    ax = orbit.phase_plot("(n3 + n4) / total()", "juv_male[1]")
    ax.figure.canvas.draw()
    assert_allclose(ax.lines[0].get_xdata(), orbit.frequencies[["n3", "n4"]].sum(axis=1))


def test_a_slow_approach_beside_fast_rates_is_recognised():
    cycle = lg.LifeCycle()
    cycle.stage("a", mortality="0.001 * total()")
    cycle.stage("b")
    cycle.transition("a", "b", 50)
    cycle.transition("b", "a", 50)
    cycle.birth("a", "a", 0.002)
    found = dynamics(cycle).attractor([0.1, 0.1])
    assert found.kind == "equilibrium"
    assert_allclose(found.orbit.total(), 2)


def test_a_change_in_how_a_population_dies_out_is_no_change_of_stability():
    cycle = lg.LifeCycle()
    cycle.parameters(E=0)
    cycle.stage("m", sex="male", mortality="0.2 + E")
    cycle.stage("f", sex="female", mortality=0.1)
    cycle.birth(("m", "f"), {"m": 0.5, "f": 0.5}, "0.4 / (1 + total())")
    (change,) = dynamics(cycle).stability_changes("E", (0, 1))
    assert (change.change, change.value) == ("lost", pytest.approx(0.1, abs=1e-6))


def test_one_year_class_of_a_biennial_is_a_cycle():
    found = dynamics(biennial()).attractor({"a": 10})
    assert (found.kind, found.period, found.invadable) == ("cycle", 2, True)
    assert sorted(found.orbit.total()[:2].round(9)) == [100, 200]
    # Over two years the adults follow a → 2 a / (1 + a / 100), whose slope is 1/2.
    assert_allclose(found.lyapunov_exponents, [np.log(0.5) / 2])
    assert "could invade" in repr(found)
    assert not dynamics(biennial()).attractor([1, 1]).invadable


def test_a_year_class_that_keeps_the_other_out():
    found = dynamics(biennial("4 / (1 + a / 100 + j / 10)")).attractor({"a": 10})
    assert (found.kind, found.period, found.invadable) == ("cycle", 2, False)


def test_chaos_within_one_year_class():
    x, logs = 0.5, []
    for _ in range(100_000):
        x *= np.exp(3 - x)
        logs.append(np.log(abs(1 - x)))
    found = dynamics(biennial("2 * exp(3 - a)")).attractor({"a": 0.5})
    assert (found.kind, found.invadable) == ("chaos", True)
    assert_allclose(found.lyapunov_exponents, [np.mean(logs) / 2], atol=0.01)


@pytest.mark.parametrize(("K", "invadable"), [(0.5, False), (2, True)])
def test_an_absent_predator_could_invade(K, invadable):
    found = dynamics(predator_and_prey(K)).attractor({"prey": 1})
    assert (found.kind, found.invadable) == ("equilibrium", invadable)
    assert_allclose(found.lyapunov_exponents, [-1])


@pytest.mark.parametrize("r", [2.9999, 3.0001])
def test_chaos_is_invadable_by_a_slightly_fitter_allele(r):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(r=3)
    cycle.stage("x")
    cycle.birth("x", "x", "exp(r - total())")
    cycle.locus("A", "a")
    cycle.genotype("Aa", r=r)
    assert lg.Dynamics(lg.compile(cycle)).attractor({"x[AA]": 0.7}).invadable == (r > 3)
