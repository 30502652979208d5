import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import lcgraph as lg

from cycles import adults, one_stage


def project(cycle, start, until=None, **options):
    return lg.Dynamics(lg.compile(cycle)).project(start, until, **options)


@pytest.mark.parametrize("fast", [1, 1e7])
def test_a_linear_model_follows_its_matrix_exponential(fast):
    cycle = lg.LifeCycle()
    cycle.stage("a", mortality=0.5)
    cycle.stage("b", mortality=0.25)
    cycle.transition("a", "b", fast)
    cycle.birth("b", "a", 1)
    # The two eigenvalues, without cancellation.
    trace, determinant = -(fast + 0.75), 0.25 * (fast + 0.5) - fast
    low = (trace - np.sqrt(trace**2 - 4 * determinant)) / 2
    high = determinant / low
    abundance = project(cycle, {"a": 10}, 30).abundance
    t = abundance.index.to_numpy()
    b = 10 * fast * (np.exp(high * t) - np.exp(low * t)) / (high - low)
    assert_allclose(abundance["b"], b, rtol=1e-9)
    assert (t[0], t[-1]) == (0, 30)


def test_logistic_growth_in_closed_form():
    trajectory = project(one_stage(3, "1 + x / 50"), [1], times=[0.5, 2, 40])
    expected = 100 / (1 + 99 * np.exp(-2 * trajectory.times))
    assert_allclose(trajectory.total(), expected, rtol=1e-9)


def test_pairs_follow_equations_typed_by_hand():
    def change(_, n):
        m, f, u = n
        M = 2 * m * f / (m + f)
        return [-M - 0.3 * m + 0.6 * u, -M - 0.1 * f + 0.8 * u, M - 0.4 * u]

    trajectory = project(adults(male_mortality=0.3), [1, 20, 0], 25)
    m, f, u = solve_ivp(
        change, (0, 25), [1, 20, 0], "DOP853", trajectory.times, rtol=1e-13, atol=1e-13
    ).y
    assert_allclose(trajectory.abundance, np.transpose([m, f, u]), rtol=1e-9)
    assert_allclose(trajectory.total("male"), m + u, rtol=1e-9)
    assert_allclose(trajectory.sex_ratio(), (m + u) / (m + f + 2 * u), rtol=1e-9)


def test_long_growth_does_not_overflow():
    trajectory = project(lg.catalog.monogamy(), {"m1": 1, "f1": 1}, 1e6)
    assert np.diff(trajectory.log_total)[-1] / 5000 == pytest.approx(0.3311816817, abs=1e-10)
    assert_allclose(trajectory.frequencies.sum(axis=1), 1)
    with pytest.raises(lg.UndefinedError, match="use frequencies and log_total"):
        _ = trajectory.abundance
    assert "log" in trajectory.plot().get_ylabel()


def test_long_decline_keeps_its_frequencies():
    trajectory = project(adults(birth=0.1), [1, 5, 0], 1e5)
    result = lg.Dynamics(trajectory.model).equilibrium()
    assert not trajectory.abundance.iloc[-1].any()
    assert_allclose(trajectory.frequencies.iloc[-1], result.structure, atol=1e-10)


def test_an_absent_sex_never_appears_by_rounding():
    trajectory = project(lg.catalog.harems(3), {"f1": 3, "f2": 1}, 5000)
    assert not trajectory.total("male").any()


def test_a_rare_type_is_followed_accurately():
    cycle = one_stage(1, 1)
    cycle.stage("rare")
    cycle.birth("rare", "rare", 1)
    final = project(cycle, [1, 1e-40], 100).abundance.iloc[-1]
    assert_allclose(final, [1, 1e-40 * np.exp(100)], rtol=1e-8)


def test_a_frequency_among_nobody_is_zero():
    cycle = lg.catalog.offspring_costs()
    cycle.parameters(c=0.1)
    assert project(cycle, {"m1": 1, "f1": 1}, 5).abundance.iloc[-1].min() > 0


def test_the_geometric_mean_may_use_up_a_sex():
    cycle = adults(birth=0, male_mortality=0, female_mortality=0, function=lg.GeometricMean())
    assert_allclose(project(cycle, [1, 4, 0], 50).abundance.iloc[-1], [0, 3, 1], atol=1e-9)


def test_a_large_model():
    model = lg.compile(lg.catalog.harems(200, female_loss="per_female")).with_parameters(k=0)
    final = lg.Dynamics(model).project({"u[200]": 1}, 1).total("female").iloc[-1]
    assert final == pytest.approx(200 * np.exp(-0.1 / 3), rel=1e-9)


def test_an_empty_population_stays_empty():
    assert not project(adults(), {}, 5).abundance.any(axis=None)


def test_a_rate_that_turns_negative_names_its_edge():
    with pytest.raises(lg.InputError, match=r"birth from 'x'.*at time.*max\(0"):
        project(one_stage("1 - x / 100", 0.1), [200], 10)


def test_a_population_that_explodes_is_an_error():
    with pytest.raises(lg.ConvergenceError):
        project(one_stage("x", 0), [1], 2)


@pytest.mark.parametrize(
    "options",
    [{}, {"until": -1}, {"until": np.nan}, {"times": [2, 1]}, {"times": []}, {"times": 3},
     {"until": 1, "times": [0, 2]}],
)  # fmt: skip
def test_bad_times(options):
    with pytest.raises(lg.InputError):
        project(adults(), [1, 1, 1], **options)


def test_plots_show_the_data_and_keep_names_as_text():
    cycle = adults()
    cycle.stage("_$x^$", mortality=1)
    cycle.transition("m", "_$x^$", 1)
    trajectory = project(cycle, {"m": 5, "f": 5}, 3)
    ax = trajectory.plot("frequencies")
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 4
    assert_allclose(ax.lines[0].get_ydata(), trajectory.frequencies["m"])
    (line,) = trajectory.plot(states=["u"]).lines
    assert_allclose(line.get_ydata(), trajectory.abundance["u"])
    assert len(project(lg.catalog.harems(20), {"m2": 1, "f2": 1}, 1).plot().lines) == 5


@pytest.mark.parametrize(
    ("births", "years"),
    [
        (lambda t: 2 * (0.25 < t % 1 < 0.5), 100),
        (lambda t: 2.0 * (t % 1 <= 0.25), 100),
        (lambda t: 50.0 * (0.3 < t % 1 < 0.31), 100),
        (lambda t: np.pi * max(0, np.sin(2 * np.pi * t / 10)) / 2, 150),
        (lambda t: 0.5 + (t + 0.1) - t - 0.1, 100),
    ],
)
def test_no_season_is_stepped_over(births, years):
    # Births and deaths balance over each year.
    result = project(one_stage("b", 0.5, b=1), [1], years, parameters={"b": births})
    assert_allclose(result.abundance.iloc[-1], 1, rtol=1e-9)


def test_a_pulse_at_a_recorded_time_is_seen():
    pulse = {"b": lambda t: 2.0**20 * (40 - 2.0**-21 <= t < 40 + 2.0**-21)}
    result = project(one_stage("b", 0, b=1), [1], times=[40, 100], parameters=pulse)
    assert_allclose(result.log_total, [0.5, 1], rtol=1e-7)


def test_a_course_that_cannot_be_followed_is_refused(monkeypatch):
    monkeypatch.setattr("lcgraph.numerics.stepping.breakpoints._SAMPLES", [100, 400, 1600])
    rng = np.random.default_rng(0)
    with pytest.raises(lg.LimitError, match=r"course of 'b'.*mapping"):
        project(one_stage("b", 0.5, b=1), [1], 10, parameters={"b": lambda t: rng.random()})


def turn_about(rate, **options):
    """Each of two states dies at some rate for one unit of time, so they end alike."""
    cycle = lg.LifeCycle()
    cycle.parameters(p=1, q=1)
    cycle.stage("x", mortality="p")
    cycle.stage("y", mortality="q")
    course = {"p": {0: rate, 1: 0.0}, "q": {0: 0.0, 1: rate}}
    dynamics = lg.Dynamics(lg.compile(cycle))
    return dynamics.project([1, 1], times=[0, 2], parameters=course, **options)


@pytest.mark.parametrize("rate", [30.0, 50.0, 250.0])
@pytest.mark.parametrize("introduce", [None, {1: [0, 0]}])
def test_a_state_that_dips_below_the_floor_comes_back(rate, introduce):
    assert_allclose(
        turn_about(rate, introduce=introduce).abundance.loc[2], np.exp(-rate), rtol=1e-8
    )


def test_a_dip_too_deep_to_follow_is_reported():
    with pytest.warns(lg.LcgraphWarning, match="too rare to follow"):
        turn_about(500.0)


def test_a_predator_comes_back_from_a_deep_trough():
    """Lotka and Volterra's cycles conserve x − log x + y − log y."""
    cycle = lg.LifeCycle()
    cycle.birth(cycle.stage("x", mortality="y"), "x", 1)
    cycle.birth(cycle.stage("y", mortality=1), "y", "x")
    n = lg.Dynamics(lg.compile(cycle)).project([60, 1], 150).abundance
    assert n["x"].min() < 1e-22
    assert_allclose((n - np.log(n)).sum(axis=1), 61 - np.log(60), rtol=1e-8)


@pytest.mark.parametrize("fast", [0, 1e5], ids=["explicit", "stiff"])
@pytest.mark.parametrize(
    ("crowding", "start", "until", "rest"),
    [
        ("exp(-((N - 1000) / 100)**2)", 18, 1000, 1000 - 100 * np.log(3) ** 0.5),
        ("exp(-log(N / 100)**2)", 1e-6, 1e5, 100 * np.exp(-(np.log(3) ** 0.5))),
        ("N / (1 + N * N)", 1e-36, 1e5, (3 - 5**0.5) / 2),
    ],
)
def test_growth_stops_at_the_first_equilibrium_however_narrow(crowding, start, until, rest, fast):
    cycle = lg.LifeCycle()
    for stage in "xy":
        cycle.stage(stage, mortality="1 + 3 * " + crowding.replace("N", "total()"))
        cycle.birth(stage, stage, rate=2)
    cycle.transition("x", "y", rate=fast)
    cycle.transition("y", "x", rate=fast)
    path = lg.Dynamics(lg.compile(cycle)).project({"x": start}, until=until)
    assert path.total().iloc[-1] == pytest.approx(rest, rel=1e-9)
