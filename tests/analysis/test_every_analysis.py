"""Each analysis on each kind of model: it gives finite numbers, or refuses with its reason."""

import itertools
import pickle

import numpy as np
import pytest

import lcgraph as lg

KINDS = [
    " ".join(kind)
    for kind in itertools.product(
        ["continuous", "discrete"],
        ["linear", "frequency", "density"],
        ["plain", "pairs", "harems", "lags", "genotypes", "axes"],
    )
    # Unions and inheritance depend on frequencies, and lags need steps.
    if not (kind[1] == "linear" and kind[2] not in ("plain", "lags", "axes"))
    and kind[::2] != ("continuous", "lags")
]
KINDS += ["seasons frequency pairs", "discrete linear calendar", "discrete density calendar"]
KINDS += [f"{time} density {x}" for time in ("continuous", "discrete") for x in ("quota", "open")]
KINDS += ["discrete frequency X", "continuous density maternal", "continuous frequency loci"]


def build(kind):
    time, dependence, feature = kind.split()
    discrete = time == "discrete"
    seasons = ["wet", "dry"] if feature == "calendar" else None
    wet, dry = ({"season": name} for name in seasons or [None, None])
    cycle = lg.LifeCycle(kind, time="discrete" if discrete else "continuous", seasons=seasons)
    cycle.parameters(k=3, s=0.45, E=0.02)
    for x, sex in ("m", "male"), ("f", "female"):
        for i, risk in (1, 0.4), (2, 0.25 + 0.05 * (x == "m")):
            life = (
                {"survival": {"dry": 1 - risk} if seasons else 1 - risk}
                if discrete
                else {"mortality": risk}
            )
            cycle.stage(f"{x}{i}", sex=sex, lag=2 if (feature, i) == ("lags", 1) else None, **life)
        cycle.transition(f"{x}1", f"{x}2", 0.6, **dry)
    cycle.harvest("female", "E", **dry)
    young, rate = (
        {"m1": "s", "f1": "1 - s"},
        "k" + " / (1 + total() / 100)" * (dependence == "density"),
    )
    if feature in ("pairs", "harems", "genotypes"):
        cycle.union(
            "u", male="m2", female="f2", harem=2 if feature == "harems" else None, divorce=0.1
        )
        cycle.mating("m2", "f2", rate=0.5)
        cycle.birth("u", young, rate)
    elif dependence == "linear":
        cycle.birth("f2", young, rate, fathers="m2", **wet)
    else:
        cycle.birth(("m2", "f2"), young, rate, **wet)
    if feature in ("quota", "calendar") and dependence == "density":
        cycle.harvest("m1", quota=0.1, **wet)
        if discrete:
            cycle.ceiling(150, **wet)
    if feature == "open":
        cycle.immigration("f1", 0.5)
    if feature == "axes":
        cycle.patches("a", "b")
        cycle.parameters_by("patch", h=[0.01, 0.1])
        cycle.harvest("male", "h")
        cycle.move("patch", {("a", "b"): 0.2, ("b", "a"): 0.1}, stages=["m1", "f1"])
        if discrete:
            cycle.ages(3, stages=["m2", "f2"])
            cycle.harvest("f2", "0.05 * age")
    if feature == "genotypes":
        cycle.locus("A", "a")
        cycle.genotype("Aa", k=3.5)
    if feature == "X":
        cycle.locus("A", "a", inheritance="X")
        cycle.genotype("Aa", k=3.5)
    if feature == "maternal":
        cycle.locus("A", "a", inheritance="maternal", mutation={("a", "A"): 0.02})
        cycle.genotype("a", k=3.5)
    if feature == "loci":
        cycle.locus("A", "a")
        cycle.locus("W", "w", inheritance="maternal")
        cycle.genotype("Aa", k=3.5)
        cycle.harvest("f1[w]", 0.1)
    model = lg.compile(cycle)
    assert model.dependence == dependence
    return model.in_seasons(mating=1, birth=0.5, transition=0.5) if time == "seasons" else model


def ones(model):
    return np.ones(len(model.states))


def invasion(model):
    return lg.Invasion(model, {"s": (0.3, 0.6)}, "allele")


def efforts(model):
    return (0, 0.5 if "seasons" in model.name else 0.99 if "open" in model.name else 1)


def varied(model):
    return [model, model.with_parameters(k=3.2)]


SHARES = [0.44999, 0.45, 0.45001]
NONLINEAR = "frequency|density"
#: For each analysis, how to run it, and the kinds that it refuses with the words of each reason.
ANALYSES = {
    "matrices": (lambda m: m.matrices(ones(m)).A, {}),
    "symbolic matrices": (
        lambda m: len(m.symbolic_matrices().latex("A" if "calendar" in m.name else "T")),
        {"seasons": "no formula"},
    ),
    "diagram": (lambda m: len(lg.Diagram(m).to_dot()), {}),
    "diagnose": (lambda m: m.diagnose().period, {}),
    "project": (lambda m: lg.Dynamics(m).project(ones(m), 5).abundance, {}),
    "equilibrium": (
        lambda m: lg.Dynamics(m).equilibrium().reproductive_value,
        {"open": "not an eigenvector"},
    ),
    "attractor": (lambda m: lg.Dynamics(m).attractor(ones(m)).growth_rate, {}),
    "bifurcation": (
        lambda m: lg.Dynamics(m).bifurcation("k", [3, 4], ones(m), transient=5, keep=3).frequencies,
        {},
    ),
    "stability changes": (lambda m: len(lg.Dynamics(m).stability_changes("E", efforts(m))), {}),
    "critical effort": (
        lambda m: lg.Dynamics(m).critical_effort("E", efforts(m)),
        {"open": "persists for every"},
    ),
    "maximum yield": (
        lambda m: lg.Dynamics(m).maximum_yield("E", efforts(m)).harvest_yield,
        {"linear|frequency": "without density"},
    ),
    "sweep": (lambda m: lg.sweep(m, {"s": SHARES}).growth_rate, {}),
    "sensitivity": (lambda m: lg.Sensitivity(m, "sex_ratio").hessian(), {}),
    "sensitivity by entries": (lambda m: lg.Sensitivity(m, "sex_ratio").elasticity("entries"), {}),
    "frozen sensitivity": (
        lambda m: lg.Sensitivity(m, frozen=True).gradient(),
        {"seasons": "not differentiated", "open": "not an eigenvector"},
    ),
    "sensitivity of R0": (
        lambda m: lg.Sensitivity(m, "R0").gradient(),
        {"seasons": "not kept apart"},
    ),
    "transient sensitivity": (lambda m: lg.TransientSensitivity(m, ones(m), 3).gradient(), {}),
    "life history": (
        lambda m: [lg.LifeHistory(m).generation_time, *lg.LifeHistory(m).life_expectancy],
        {"seasons": "not kept apart"},
    ),
    "transients": (
        lambda m: lg.Transients(m).maximal_amplification(),
        {NONLINEAR: "for linear models"},
    ),
    "LTRE by parameters": (lambda m: lg.LTRE(varied(m)[1:], by="parameters").fixed(m), {}),
    "LTRE by entries": (
        lambda m: lg.LTRE(varied(m)).random(),
        {NONLINEAR: "changes with the population"},
    ),
    "stochastic simulation": (
        lambda m: lg.StochasticGrowth(varied(m)).simulate(500).interval,
        {"continuous": "must be discrete", "density": "no long-run growth"},
    ),
    "stochastic approximation": (
        lambda m: lg.StochasticGrowth(m, covariance={"k": 0.01}).approximation,
        {
            "continuous": "must be discrete",
            "density": "no long-run growth",
            "frequency": "use simulate",
        },
    ),
    "simulation": (lambda m: lg.Simulation(m).run(ones(m), 3, 5, seed=1).moments(), {}),
    "branching": (
        lambda m: lg.Branching(m).extinction_probability(ones(m)),
        {NONLINEAR: "Use Simulation"},
    ),
    "lifetime offspring": (
        lambda m: lg.LifeHistory(m).lifetime_offspring,
        {"seasons": "not kept apart"},
    ),
    "polymorphism": (
        lambda m: lg.Polymorphism(m).invasion_rate("A" if "maternal" in m.name else "AA", "a"),
        {"plain|pairs|harems|lags|axes|calendar|quota|open": "no genotypes"},
    ),
    "invasion": (
        lambda m: invasion(m).singular_strategies(resolution=4).traits,
        {
            "genotypes|X|maternal|loci": "use Polymorphism",
            "seasons": "continuous model",
            "open": "immigrants",
        },
    ),
}


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    return pickle.loads(pickle.dumps(build(request.param)))


@pytest.mark.parametrize("analysis", ANALYSES)
def test_it_works_or_says_why_not(model, analysis):
    run, refusals = ANALYSES[analysis]
    words = set(model.name.split())
    if reasons := [reason for kinds, reason in refusals.items() if words & set(kinds.split("|"))]:
        with pytest.raises(lg.UndefinedError, match=reasons[0]):
            run(model)
    else:
        result = np.asarray(run(model), dtype=float)
        assert result.size
        assert np.isfinite(result).all()


def test_the_analyses_agree_with_one_another(model):
    """Each number has a second way to it: a projection, a finite difference or an identity."""
    dynamics, step = lg.Dynamics(model), SHARES[1] - SHARES[0]
    rest = dynamics.equilibrium()
    run = dynamics.project(rest.abundance if model.dependence == "density" else rest.structure, 2)
    growth = (run.log_total.iloc[-1] - run.log_total.iloc[0]) / 2
    assert np.allclose(run.frequencies.iloc[-1], rest.structure, atol=1e-9)
    assert growth == pytest.approx(
        rest.growth_rate if model.time == "continuous" else np.log(rest.growth_rate), abs=1e-8
    )
    low, middle, high = lg.sweep(model, {"s": SHARES}, "sex_ratio").sex_ratio.values
    assert middle == pytest.approx(rest.sex_ratio(), abs=1e-9)
    slope = lg.Sensitivity(model, "sex_ratio").gradient()["s"]
    assert slope == pytest.approx((high - low) / (2 * step), rel=1e-6)
    low, high = (
        lg.Dynamics(model.with_parameters(s=s)).project(ones(model), 3).abundance.iloc[-1]
        for s in SHARES[::2]
    )
    slopes = lg.TransientSensitivity(model, ones(model), times=[3]).gradient()["s"]
    assert np.allclose(slopes, (high - low) / (2 * step), rtol=1e-5, atol=1e-6)
    if not {"seasons", "open"} & {*model.name.split()}:
        history = lg.LifeHistory(model)
        assert np.log(history.net_reproductive_rate) == pytest.approx(
            growth * history.generation_time, abs=1e-7
        )


@pytest.mark.parametrize(
    ("kind", "make", "use"),
    [
        ("discrete linear plain", lg.LifeHistory, lambda a: a.life_expectancy),
        ("discrete linear plain", lg.Transients, lambda a: a.inertia()),
        (
            "discrete linear plain",
            lambda m: lg.StochasticGrowth(m, covariance={"k": 0.1}),
            lambda a: a.gradient("parameters"),
        ),
        ("discrete linear plain", lambda m: lg.LTRE(varied(m)), lambda a: a.fixed()),
        (
            "discrete density pairs",
            lambda m: lg.Sensitivity(m, "R0", frozen=True),
            lambda a: a.hessian(),
        ),
        (
            "discrete density pairs",
            lambda m: lg.TransientSensitivity(m, ones(m), 2),
            lambda a: a.gradient(),
        ),
        ("discrete density genotypes", lg.Polymorphism, lambda a: a.invasion_rates()),
        ("continuous density pairs", invasion, lambda a: a.jacobian(0.4)),
        (
            "continuous density pairs",
            lambda m: invasion(m).pairwise(resolution=3),
            lambda a: a.fitness,
        ),
        (
            "continuous density pairs",
            lambda m: invasion(m).gradient_field(resolution=3),
            lambda a: a.gradient,
        ),
    ],
)
def test_analyses_can_be_pickled_after_use(kind, make, use):
    analysis = make(build(kind))
    expected = use(analysis)
    assert use(pickle.loads(pickle.dumps(analysis))).equals(expected)
    assert "object at" not in repr(analysis)
