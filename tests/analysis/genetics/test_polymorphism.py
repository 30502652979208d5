"""Invasion rates and verdicts, against de Vries (2019), closed forms and simulations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import adults, ricker, viability


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def two_stages(alpha, **own):
    cycle = lg.catalog.sexual_conflict()
    cycle.parameters(alpha=alpha)
    for i, genotype in enumerate(["AA", "Aa", "aa"]):
        cycle.genotype(genotype, {name: values[i] for name, values in own.items()})
    with pytest.warns(lg.LcgraphWarning, match="unused"):
        return lg.Polymorphism(lg.compile(cycle))


def test_invasion_rates_are_equations_5_23_and_5_24():
    own = {
        "sigma": [0.6, 0.7, 0.65],
        "s": [0.8, 0.78, 0.7],
        "f": [2, 1.6, 1.9],
        "fm": [0.7, 1, 0.9],
    }
    polymorphism, alpha = two_stages(0.3, **own), 0.3
    U = [
        np.array([[0.8 * a, 0], [0.2 * a, s]]) for a, s in zip(own["sigma"], own["s"], strict=True)
    ]
    F, Fm = ([np.array([[0, f], [0, 0]]) for f in own[name]] for name in ("f", "fm"))
    for i, resident in (0, "AA"), (2, "aa"):
        boundary = polymorphism.boundary(resident)
        n, n_male = (boundary.structure[[f"{x}1[{resident}]", f"{x}2[{resident}]"]] for x in "fm")
        D = np.outer(F[i] @ n, Fm[1].sum(axis=0)) / (Fm[i] @ n_male).sum()
        a, b = alpha / 2, (1 - alpha) / 2
        M = np.block([[U[1] + a * F[1], a * D], [b * F[1], U[1] + b * D]])
        assert_allclose(boundary.growth_rate, radius(U[i] + alpha * F[i]), rtol=1e-12)
        assert_allclose(
            polymorphism.invasion_rate(resident), radius(M) / boundary.growth_rate, rtol=1e-12
        )


def test_repaired_figure_5_1():
    model = lg.compile(lg.catalog.density_dependent_selection())
    polymorphism = lg.Polymorphism(model)
    assert_allclose(
        polymorphism.invasion_rates().max(axis=1), [1.053646263, 1.003038827], atol=5e-10
    )
    assert polymorphism.protected
    assert_allclose(
        polymorphism.genotype_growth_rates("aa"), [1.113509337942, 1.014490687888, 1], atol=1e-11
    )
    before = polymorphism.boundary("AA")
    assert not before.stable
    run = lg.Dynamics(model).project(before.abundance, 6000, introduce={500: {"f1[Aa]": 0.002}})
    assert (run.totals().loc[6000] < run.totals().loc[499]).all()
    after = lg.Dynamics(model).equilibrium()
    assert_allclose(after.allele_frequencies()["A"], 0.428293197587, atol=1e-11)
    assert_allclose(after.totals(), run.totals().loc[6000], rtol=1e-6)


def test_figure_5_1_as_printed_is_inviable():
    printed = {"beta[AA]": 0.3, "beta[Aa]": 0.5, "beta[aa]": 0.6}
    polymorphism = lg.Polymorphism(
        lg.compile(lg.catalog.density_dependent_selection()).with_parameters(printed)
    )
    assert_allclose(
        polymorphism.genotype_growth_rates(),
        [0.517599716412, 0.577043355340, 0.656798277710],
        atol=1e-11,
    )
    with pytest.raises(lg.UndefinedError, match="'AA' is inviable"):
        polymorphism.invasion_rate("AA", "a")


def test_suicide_rescue_and_the_threshold():
    model = lg.compile(lg.catalog.sexual_conflict())
    assert (
        lg.Polymorphism(model).boundary("AA").growth_rate
        > 1
        > lg.Dynamics(model).equilibrium().growth_rate
    )
    rescue = model.with_parameters(df=0.4, ratio=0.5)
    assert (
        lg.Polymorphism(rescue).boundary("aa").growth_rate
        < 1
        < lg.Dynamics(rescue).equilibrium().growth_rate
    )
    assert_allclose(lg.Polymorphism(rescue).invasion_rate("AA"), 0.995543869879, atol=1e-11)
    (change,) = lg.Polymorphism(rescue).verdict_changes("df", (0, 1.3))
    assert (change.before, change.after, change.resident) == ("fixation of A", "protected", "AA")
    assert change.value == pytest.approx(0.7, abs=1e-11)
    swept = lg.sweep(rescue, {"df": [0.6, 0.8]}, lambda m: lg.Polymorphism(m).verdict)
    assert swept.value.values.tolist() == [change.before, change.after]


@pytest.mark.parametrize("seed", range(12))
def test_without_dimorphism_the_verdict_is_heterozygote_superiority(seed):
    rng = np.random.default_rng(seed)
    f = rng.uniform(2, 3, 3)
    polymorphism = two_stages(rng.uniform(0.1, 0.9), sigma=rng.uniform(0.6, 0.7, 3), f=f, fm=3 * f)
    AA, Aa, aa = polymorphism.genotype_growth_rates()
    verdicts = [["bistable", "fixation of A"], ["fixation of a", "protected"]]
    assert polymorphism.verdict == verdicts[int(Aa > AA)][int(Aa > aa)]


@pytest.mark.parametrize(
    ("w", "verdict"),
    [
        ([1, 1, 0.9], "fixation of A"),
        ([1, 1, 1.1], "fixation of a"),
        ([1, 0.9, 0.9], "fixation of A"),
        ([1, 0.9, 1.1], "bistable"),
        ([1, 1, 1], "neutral"),
    ],
)
def test_complete_dominance_is_decided_at_second_order(w, verdict):
    assert lg.Polymorphism(lg.compile(viability(w))).verdict == verdict


def test_a_recessive_allele_in_pairs_changes_the_verdict_where_its_effect_changes_sign():
    cycle = lg.catalog.monogamy()
    cycle.locus("A", "a")
    cycle.parameters(gain=1)
    cycle.allele_effect("a", k="gain", dominance=0)
    (change,) = lg.Polymorphism(lg.compile(cycle)).verdict_changes("gain", [-2, 1])
    assert (change.before, change.after) == ("fixation of A", "fixation of a")
    assert abs(change.value) < 1e-9


def test_three_alleles():
    w = np.array([[1.0, 1.3, 1.1], [1.3, 0.9, 1.2], [1.1, 1.2, 0.8]])
    polymorphism = lg.Polymorphism(lg.compile(viability(w[np.triu_indices(3)], "ABC")))
    expected = np.where(np.eye(3), np.nan, w / np.diag(w)[:, None])
    assert_allclose(polymorphism.invasion_rates(), expected, rtol=1e-13)
    p = np.array([0.4, 0.3]) / 0.7
    assert_allclose(
        polymorphism.invasion_rate(["A", "B"]), w[2, :2] @ p / (w[0, :2] @ p), rtol=1e-12
    )
    assert "homozygous residents only" in repr(polymorphism)


def paired(time, harem):
    """A life cycle in which an allele changes a male's appeal and a mother's births."""
    if time == "discrete":
        cycle = lg.LifeCycle(time="discrete")
        cycle.stage("m", sex="male", survival=0.7)
        cycle.stage("f", sex="female", survival="1 - mu")
    else:
        cycle = lg.LifeCycle()
        cycle.stage("m", sex="male", mortality=0.3)
        cycle.stage("f", sex="female", mortality="mu")
    cycle.parameters(c=1, k=1.5, mu=0.3)
    cycle.union("u", male="m", female="f", harem=harem, divorce=0.2)
    cycle.mating("m", "f", rate=0.3, female_preference=lg.Biased({"m": "c"}))
    cycle.birth("u", {"m": 0.5, "f": 0.5}, rate="k * 3 / (1 + total() / 50)")
    cycle.locus("A", "a")
    cycle.genotype("Aa", c=1.5, k=1.2, mu=0.25)
    return lg.compile(cycle)


@pytest.mark.parametrize("harem", [None, 3])
@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_the_invasion_rate_predicts_a_simulation(time, harem):
    model = paired(time, harem)
    polymorphism = lg.Polymorphism(model)
    start = polymorphism.boundary("AA").abundance
    run = lg.Dynamics(model).project(start, times=[80, 90], introduce={0: {"f[Aa]": 1e-12}})
    rate = np.diff(np.log(run.allele_frequencies()["a"]))[0] / 10
    expected = polymorphism.invasion_rate("AA")
    assert_allclose(np.exp(rate) if time == "discrete" else rate, expected, atol=1e-9)
    assert abs(rate) > 0.005


def test_a_model_run_in_seasons():
    model = paired("continuous", None).in_seasons(mating=1, birth=0.5, transition=1)
    polymorphism = lg.Polymorphism(model)
    start = polymorphism.boundary("AA").abundance
    run = lg.Dynamics(model).project(start, 60, introduce={0: {"f[Aa]": 1e-6}})
    before, after = run.allele_frequencies()["a"].iloc[-2:]
    assert_allclose(polymorphism.invasion_rate("AA"), after / before, rtol=1e-6)


@pytest.mark.parametrize("r", [2.2, 2.6])
def test_a_cycling_resident(r):
    """In a Ricker cycle the mean of x is r, so an allele's mean log growth is its own r less r."""
    cycle = ricker(r)
    cycle.locus("A", "a")
    cycle.genotype("Aa", r=r + 0.05)
    assert_allclose(
        lg.Polymorphism(lg.compile(cycle)).invasion_rate("AA"), np.exp(0.05), rtol=1e-11
    )


def test_a_cycle_is_not_its_equilibrium():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(c=0)
    cycle.stage("x")
    cycle.birth("x", "x", rate="exp(2.3 - x) + c")
    cycle.locus("A", "a")
    cycle.genotype("Aa", c=0.1)
    x = [1.0]
    for _ in range(500):
        x.append(x[-1] * np.exp(2.3 - x[-1]))
    expected = np.sqrt(np.prod(np.exp(2.3 - np.array(x[-2:])) + 0.1))
    assert_allclose(lg.Polymorphism(lg.compile(cycle)).invasion_rate("AA"), expected, rtol=1e-11)


def test_a_resident_on_a_torus():
    """The delayed Ricker model, where again the mean of x is r."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(r=1.1)
    cycle.stage("x")
    cycle.stage("old")
    cycle.transition("x", "old", 1)
    cycle.birth("x", "x", rate="exp(r - old)")
    cycle.locus("A", "a")
    cycle.genotype("Aa", r=1.15)
    assert_allclose(lg.Polymorphism(lg.compile(cycle)).invasion_rate("AA"), np.exp(0.05), rtol=1e-9)


def test_a_limit_cycle_in_continuous_time():
    cycle = lg.LifeCycle()
    cycle.parameters(mu=0)
    cycle.stage("prey", mortality="prey / 4 + predator / (1 + prey) + mu")
    cycle.stage("predator", mortality="0.5 + 10 * mu")
    cycle.birth("prey", "prey", 1, clonal=True)
    cycle.birth("predator", "predator", "prey / (1 + prey)", clonal=True)
    cycle.locus("A", "a")
    cycle.genotype("Aa", mu=0.02)
    assert_allclose(lg.Polymorphism(lg.compile(cycle)).invasion_rate("AA"), -0.02, atol=1e-8)


def test_a_chaotic_resident_is_refused():
    cycle = ricker(3.0)
    cycle.locus("A", "a")
    with pytest.raises(lg.UndefinedError, match="chaos"):
        lg.Polymorphism(lg.compile(cycle)).invasion_rate("AA")


def test_genotype_growth_rates_with_unions_are_those_of_pure_populations():
    cycle = adults(harem=2, birth="k")
    cycle.parameters(k=1)
    pure = [
        lg.Dynamics(lg.compile(cycle).with_parameters(k=k)).equilibrium().growth_rate
        for k in (1, 1.5, 2)
    ]
    cycle.locus("A", "a")
    cycle.allele_effect("a", k=1)
    assert_allclose(lg.Polymorphism(lg.compile(cycle)).genotype_growth_rates(), pure, rtol=1e-12)


@pytest.mark.parametrize(
    ("r", "verdict"), [(2.4, "fixation of a"), (2.2999, "fixation of A"), (2.3, "neutral")]
)
def test_a_recessive_allele_among_residents_that_cycle(r, verdict):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(r=2.3)
    cycle.stage("x")
    cycle.birth("x", "x", "exp(r - total())")
    cycle.locus("A", "a")
    cycle.genotype("aa", r=r)
    assert lg.Polymorphism(lg.compile(cycle)).verdict == verdict


@pytest.mark.parametrize("speed", [1, 1e4, 1e5])
@pytest.mark.parametrize(("g", "verdict"), [(1.01, "fixation of a"), (1, "neutral")])
def test_fast_pairing_does_not_hide_a_recessive_allele(speed, g, verdict):
    cycle = lg.LifeCycle()
    cycle.parameters(g=1)
    cycle.stage("m", sex="male", mortality="total() / 1000")
    cycle.stage("f", sex="female", mortality="total() / 1000")
    cycle.union("u", male="m", female="f", divorce=speed)
    cycle.mating("m", "f", rate=speed)
    cycle.birth("u", {"m": 0.5, "f": 0.5}, "g")
    cycle.locus("A", "a")
    cycle.genotype("aa", g=g)
    assert lg.Polymorphism(lg.compile(cycle)).verdict == verdict
