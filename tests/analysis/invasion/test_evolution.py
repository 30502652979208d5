"""Singular strategies, the canonical equation and maps of trait space."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

BOTH = {"s1": (0, 1), "s2": (0, 1)}


def one_stage(birth, mortality, **parameters):
    cycle = lg.LifeCycle()
    cycle.parameters(parameters)
    cycle.birth(cycle.stage("n", mortality=mortality), "n", rate=birth)
    return cycle


def mothers(cycle, **parameters):
    return lg.Invasion(lg.compile(cycle).with_parameters(parameters), BOTH, "phenotype")


def with_gradient(*slopes, **bounds):
    """A model with a given gradient: fitness is Σ slope(resident) × (mutant − resident)."""
    fitness = " + ".join(
        f"mean({slope}) * ({name} - mean({name}))"
        for name, slope in zip(bounds, slopes, strict=True)
    )
    model = lg.compile(one_stage(f"100 + {fitness}", "total()", **dict.fromkeys(bounds, 0)))
    return lg.Invasion(model, bounds)


def competition(width, unit=1):
    """Dieckmann and Doebeli (1999): branching, if competition is narrower than the resource."""
    rivalry = f"exp(-(x - mean(x))**2 / (2 * {width * unit}**2))"
    model = one_stage(
        unit, f"{unit} * total() * {rivalry} / (100 * exp(-(x / {unit} - 0.3)**2 / 2))", x=0
    )
    return lg.Invasion(lg.compile(model), {"x": (-2 * unit, 2 * unit)})


@pytest.mark.parametrize(
    ("q", "traits", "active"),
    [
        (0.55, [0, 0.747221696], {"s1": "lower"}),
        (0.65, [0.279908569, 0.576216904], {}),
        (0.8, [1, 0.466651486], {"s1": "upper"}),
    ],
)
def test_maternal_quality(q, traits, active):
    (found,) = mothers(lg.catalog.maternal_quality(), q=q).singular_strategies()
    assert_allclose(found.traits, traits, atol=5e-10)
    assert (found.active_bounds, found.classification) == (active, "weak ESS")
    if not active:
        v = found.reproductive_value
        assert_allclose([v["m02"] / v["m01"], v["f02"] / v["f01"]], 2.540909129, atol=5e-10)


def test_maternal_age():
    invasion = mothers(lg.catalog.maternal_age())
    (line,) = invasion.singular_strategies()
    assert (line.kind, line.classification) == ("neutral line", "weak ESS")
    assert line.points["s2"].iloc[[0, -1]].tolist() == [1, 0]
    for _, point in line.points.iloc[::7].iterrows():
        w = invasion.resident(point).structure
        young, old = w[["u11", "u21"]].sum(), w[["u12", "u22"]].sum()
        assert point @ [young, old] / (young + old) == pytest.approx(0.6043196420, abs=1e-10)
    (face,) = mothers(lg.catalog.maternal_age(), k1=15, k2=5).singular_strategies()
    assert_allclose(face.traits, [0.854825538, 0], atol=5e-10)
    (corner,) = mothers(
        lg.catalog.maternal_age(), k1=15, k2=5, Cm=0.1, Cf=0.9
    ).singular_strategies()
    assert (corner.kind, corner.active_bounds) == ("corner", {"s1": "upper", "s2": "lower"})


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("width", "classification"), [(0.5, "branching point"), (1, "weak ESS"), (2, "ESS")]
)
def test_branching_on_any_scale(width, classification, unit):
    (found,) = competition(width, unit).singular_strategies()
    assert (found.classification, found.uninvadable) == (classification, width >= 1)
    assert_allclose(found.traits / unit, 0.3, rtol=1e-10)
    assert_allclose(
        [found.hessian * unit, found.jacobian * unit], [[[width**-2 - 1]], [[-1]]], atol=1e-10
    )


def test_a_repeller_between_two_bounds():
    found = pickle.loads(pickle.dumps(with_gradient("x - 0.31", x=(0, 1)).singular_strategies()))
    assert_allclose(found.traits["x"], [0, 0.31, 1])
    assert [(s.kind, s.classification) for s in found] == [
        ("corner", "ESS"),
        ("interior", "repeller"),
        ("corner", "ESS"),
    ]


@pytest.mark.parametrize(
    ("slope", "converges"), [("-(x - 0.31)**3", True), ("-(x - 0.31)**2", False)]
)
def test_a_zero_with_no_slope(slope, converges):
    (found,) = (
        s for s in with_gradient(slope, x=(0, 1)).singular_strategies() if s.kind != "corner"
    )
    assert (found.kind, found.convergence_stable) == ("interior", converges)
    assert found.traits["x"] == pytest.approx(0.31, abs=1e-4)


def test_convergence_need_not_be_strong():
    (found,) = with_gradient("-x + 4 * y", "-y", x=(-1, 1), y=(-1, 1)).singular_strategies()
    assert (found.convergence_stable, found.strongly_convergence_stable) == (True, False)


def test_four_traits():
    bounds = dict.fromkeys("wxyz", (0, 1))
    (found,) = with_gradient(
        "0.3 - w + 0.1 * z", "1.5 - x", "-0.2 - y", "0.6 - z", **bounds
    ).singular_strategies()
    assert_allclose(found.traits, [0.36, 1, 0, 0.6])
    assert (found.kind, found.active_bounds) == ("face", {"x": "upper", "y": "lower"})


def test_neutral_sets():
    square = {"x": (-1, 1), "y": (-1, 1)}
    found = with_gradient(
        "x * (0.3 - x*x - y*y)", "y * (0.3 - x*x - y*y)", **square
    ).singular_strategies()
    centre, ring = sorted(found, key=lambda strategy: strategy.kind)
    assert (ring.kind, centre.classification) == ("neutral line", "repeller")
    assert_allclose((ring.points**2).sum(axis=1), 0.3)
    (plane,) = with_gradient(
        *["1 - x - y - z"] * 3, **dict.fromkeys("xyz", (0, 1))
    ).singular_strategies()
    assert (plane.kind, plane.convergence_stable) == ("neutral set", True)
    (line,) = with_gradient("0 * x", x=(0, 1)).singular_strategies()
    assert line.points["x"].iloc[[0, -1]].tolist() == [0, 1]


def test_the_canonical_equation_against_closed_forms():
    times = np.array([0, 1, 2, 5])
    logistic = with_gradient("0.7", x=(0, 2)).trajectory(0.5, times=times)
    assert_allclose(logistic["x"], 2 / (1 + 3 * np.exp(-1.4 * times)), rtol=1e-7)
    invasion = with_gradient("1", "0.5 - y", x=(0, 1), y=(0, 1))
    stopped = invasion.trajectory([0.5, 0.1], times=times, covariance={"x": 0.3, "y": 2})
    assert_allclose(
        stopped,
        np.transpose([np.minimum(0.5 + 0.3 * times, 1), 0.5 - 0.4 * np.exp(-2 * times)]),
        rtol=1e-7,
    )
    correlated = invasion.trajectory([0.5, 0.1], covariance=lambda _: [[1, 0.8], [0.8, 1]])
    assert_allclose(correlated.iloc[-1], [1, 0.5], atol=1e-9)


def test_a_stiff_trajectory_comes_to_rest():
    path = mothers(lg.catalog.maternal_quality()).trajectory([0.8, 0.2])
    assert_allclose(path.iloc[-1], [0.279908569, 0.576216904], atol=1e-8)
    assert len(path) < 1000


def suicidal():
    """Selection raises x, though the population dies out beyond 0.6."""
    return lg.Invasion(
        lg.compile(one_stage("1.6 + x - 2 * mean(x)", "1 + total()", x=0)), {"x": (0, 0.8)}
    )


def test_regions_without_a_resident_are_mapped():
    invasion = suicidal()
    assert invasion.singular_strategies() == []
    field = invasion.gradient_field(resolution=6)
    assert field.outcome.tolist() == ["one_sex"] * 4 + ["extinction"] * 2
    assert_allclose(field.gradient["x"], [1, 1, 1, 1, np.nan, np.nan])
    with pytest.warns(lg.LcgraphWarning, match="no resident"):
        assert invasion.trajectory(0.1, covariance=1)["x"].iloc[-1] == pytest.approx(0.6, abs=1e-5)


def test_pairwise_and_its_plot():
    pairwise = competition(0.5).pairwise(resolution=21)
    table = pairwise.fitness
    x, y = table.columns.to_numpy(), table.index.to_numpy()[:, None]
    assert_allclose(
        table, 1 - np.exp(-2 * (y - x) ** 2 + ((y - 0.3) ** 2 - (x - 0.3) ** 2) / 2), atol=1e-12
    )
    ax = pairwise.plot()
    (mark,) = (line for line in ax.lines if line.get_label() == "branching point")
    assert_allclose(mark.get_xydata(), [[0.3, 0.3]])


def test_a_field_with_a_trajectory():
    invasion = with_gradient("0.3 - x", "x - y", x=(0, 1), y=(0, 1))
    ax = invasion.gradient_field(resolution=5).plot([invasion.trajectory([0.9, 0.1])])
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "selection",
        "trajectory",
        "weak ESS",
    ]


def test_strategies_as_an_output_of_a_sweep():
    def strategies(model):
        return lg.Invasion(model, {"s1": (0, 1)}, "allele").singular_strategies()

    swept = lg.sweep(lg.compile(lg.catalog.offspring_costs()), {"Cm": [0.25, 1]}, strategies)
    assert_allclose(swept.strategies.sel(strategy=0, trait="s1"), [2 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("birth", "bounds", "expected"),
    [
        ("2 + 1 / (1 + exp(13 - x)) - 0.002 * x", (0, 500), ["ESS", "repeller", "ESS"]),
        ("1 + min(2 * x, 1 - x)", (0, 1), ["ESS"]),
        ("3 - sqrt(x) - sqrt(1 - x)", (0, 1), ["ESS", "repeller", "ESS"]),
        ("1 + exp(-(x - 0.37)**2 / 2)", (-10, 10), ["repeller", "ESS", "repeller"]),
        ("1 + exp(-(x - 0.512)**2 / 0.00045)", (0, 1), ["repeller", "ESS", "repeller"]),
    ],
)
def test_narrow_peaks_corners_and_flat_tails(birth, bounds, expected):
    """Crowding is the same for all, so the peaks of the birth rate are the ESSs."""
    model = lg.compile(one_stage(birth, "0.1 + total() / 100", x=0.2))
    found = lg.Invasion(model, {"x": bounds}).singular_strategies()
    assert [strategy.classification for strategy in found] == expected
    best = max(strategy.equilibrium.abundance["n"] for strategy in found)
    grid = lg.sweep(model, {"x": np.linspace(*bounds, 2001)}, "abundance").abundance
    assert best >= grid.max() * (1 - 1e-12)


@pytest.mark.parametrize("a", [0.01, 1e-5])
def test_a_strategy_beside_the_edge_of_viability(a):
    """Smith and Fretwell (1974): fecundity exp(−a / x) / x is largest at the seed size a."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(x=a)
    cycle.birth(cycle.stage("p", survival=0.5), "p", f"10 / x * exp(-{a} / x) / (1 + p / 100)")
    (found,) = lg.Invasion(lg.compile(cycle), {"x": (0, 1)}).singular_strategies()
    assert (found.traits["x"], found.classification) == (pytest.approx(a, rel=1e-9), "ESS")


def test_a_hermaphrodite_keeps_its_male_function():
    """Charnov (1982): with gains in proportion to investment, half goes to each function."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(r=0.3)
    cycle.stage("x", survival=0.5)
    cycle.birth("x", "x", "4 * (1 - r) / (1 + total() / 100)", fathers={"x": "r"})
    (found,) = lg.Invasion(lg.compile(cycle), {"r": (0.01, 0.8)}).singular_strategies()
    assert found.traits["r"] == pytest.approx(0.5, rel=1e-10)


def plants(fecundity, survival=0.5, fathers=None, **traits):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(**traits)
    cycle.stage("p", survival=survival)
    cycle.birth("p", "p", fecundity, fathers=fathers)
    return lg.Invasion(lg.compile(cycle), dict.fromkeys(traits, (0, 1)))


@pytest.mark.parametrize(
    ("seeds", "best"),
    [(".1 / x / y * exp(-.01 / x - .01 / y)", [0.01, 0.01]), ("exp(y - .001 / x) / x", [0.001, 1])],
)
def test_two_traits_have_a_strategy_in_a_nook_of_the_edge(seeds, best):
    (found,) = plants(f"{seeds} / (1 + p / 100)", x=0.01, y=0.5).singular_strategies()
    assert_allclose(found.traits, best, rtol=1e-9)


def test_a_bound_without_fathers_is_no_strategy():
    invasion = plants("4 * (1 - r) / (1 + total() / 100)", fathers={"p": "r"}, r=0.3)
    (found,) = invasion.singular_strategies()
    assert_allclose(found.traits, 0.5, rtol=1e-9)


def test_residents_that_cycle_are_not_left_out_in_silence():
    with pytest.warns(lg.LcgraphWarning, match="does not settle at an equilibrium"):
        assert not plants("exp(2.5 - 4 * (x - .5)**2 - p)", 0, x=0.1).singular_strategies()


def test_a_trait_stops_at_a_narrow_peak_on_a_constant_slope():
    cycle = lg.LifeCycle()
    cycle.parameters(x=0.5)
    cycle.stage("n", mortality="1 + n")
    cycle.birth("n", "n", rate="3 + x + 0.3 * exp(-((x - 0.6) / 0.03)**2)")
    invasion = lg.Invasion(lg.compile(cycle), {"x": (0, 1)})
    u = (invasion.trajectory(0.05, covariance=1.0, until=10)["x"].iloc[-1] - 0.6) / 0.03
    assert 0 < u < 0.5
    assert 20 * u * np.exp(-(u**2)) == pytest.approx(1, rel=1e-6)
