"""Properties of axes: against the same model declared by hand, and against conservation."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from axis_models import SEXES, age_by_stage, albatross, soay
from numpy.testing import assert_allclose
from scipy.stats import norm

import lcgraph as lg

from cycles import dynamics, slope

TIMES = ["continuous", "discrete"]


def breeders(time, kind, prepare=lambda cycle: None, genotypes=False, b="b"):
    """Two sexes that breed in pairs, in harems, without a bond, or with named fathers."""
    cycle = lg.LifeCycle(time=time)
    cycle.parameters(b=1.5, s=0.7)
    prepare(cycle)
    for x, sex in SEXES:
        cycle.stage(
            x, sex=sex, **{"survival": "s"} if time == "discrete" else {"mortality": "1 - s"}
        )
    rate, young = f"{b} / (1 + total() / 100)", {"m": 0.4, "f": 0.6}
    if kind in ("pair", "harem"):
        cycle.union("u", male="m", female="f", harem=2 if kind == "harem" else None, divorce=0.1)
        cycle.mating("m", "f", rate=0.4)
        cycle.birth("u", young, rate)
    elif kind == "no bond":
        cycle.birth(("m", "f"), young, rate)
    else:
        cycle.birth("f", young, rate, fathers={"m": 1})
    cycle.harvest("m", 0.1)
    if genotypes:
        cycle.locus("A", "a")
        cycle.genotype("aa", s=0.5, b=2)
    return cycle


def run(cycle, start, genotypes=False):
    """Project some singles, who have both alleles if there is a locus."""
    shares = {"[AA]": 0.5, "[Aa]": 0.2, "[aa]": 0.3} if genotypes else {"": 1}
    start = {f"{x}{g}": n * share for x, n in start.items() for g, share in shares.items()}
    return dynamics(cycle).project(start, times=[1, 4])


KINDS = [
    (time, kind, genotypes)
    for time, kind in itertools.product(TIMES, ["pair", "harem", "no bond", "fathers"])
    for genotypes in (False, True)
]


@pytest.mark.parametrize(("time", "kind", "genotypes"), KINDS)
def test_an_axis_that_no_rate_uses_changes_no_total(time, kind, genotypes):
    def prepare(cycle):
        cycle.axis("tag", ["red", "blue"])

    by = ["sex", "genotype"] if genotypes else "sex"
    plain = run(breeders(time, kind, genotypes=genotypes), {"m": 10, "f": 30}, genotypes)
    cycle = breeders(time, kind, prepare, genotypes)
    cycle.move("tag", {("red", "blue"): 0.3, ("blue", "red"): 0.1})
    tagged = run(
        cycle,
        {"m[tag=red]": 10, "f[tag=blue]": 30},
        genotypes,
    )
    assert_allclose(tagged.totals(by), plain.totals(by), rtol=1e-9)


@pytest.mark.parametrize(("time", "kind", "genotypes"), KINDS)
def test_unconnected_patches_are_separate_models(time, kind, genotypes):
    def prepare(cycle):
        cycle.patches("a", "z")
        cycle.parameters_by("patch", q=[1, 2])

    starts = {"a": {"m": 10, "f": 30}, "z": {"m": 50, "f": 5}}
    start = {f"{x}[patch={patch}]": n for patch in starts for x, n in starts[patch].items()}
    both = run(breeders(time, kind, prepare, genotypes, "q * b"), start, genotypes)
    by = ["sex", "genotype"] if genotypes else "sex"
    for q, patch in enumerate(starts, 1):
        alone = run(
            breeders(time, kind, genotypes=genotypes, b=f"{q} * b"), starts[patch], genotypes
        )
        assert_allclose(both.totals(by, patch), alone.totals(by), rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_ages_equal_the_same_model_declared_by_hand(seed):
    rng = np.random.default_rng(seed)
    s, harem = rng.uniform(0.4, 0.9, 3), [None, 2][seed % 2]
    short = lg.LifeCycle(time="discrete")
    short.ages(3)
    short.parameters_by("age", pd.DataFrame({"s": s}))
    long = lg.LifeCycle(time="discrete")
    for x, sex in SEXES:
        short.stage(x, sex=sex, survival="s")
        for age in range(3):
            long.stage(f"{x}{age}", sex=sex, survival=s[age])
        for age in range(2):
            long.transition(f"{x}{age}", f"{x}{age + 1}", 1)
    short.union("u", male="m", female="f", harem=harem, divorce="0.1 * father(age)")
    short.birth("u", {"m": 0.5, "f": 0.5}, "1 + age + 0.3 * father(age)")
    short.mating("m", "f", function=lg.Minimum())
    for i, j in np.ndindex(3, 3):
        long.union(f"u{i}{j}", male=f"m{i}", female=f"f{j}", harem=harem, divorce=0.1 * i)
        long.birth(f"u{i}{j}", {"m0": 0.5, "f0": 0.5}, 1 + j + 0.3 * i)
    long.mating(["m0", "m1", "m2"], ["f0", "f1", "f2"], function=lg.Minimum())
    start = dict(zip(itertools.product("mf", range(3)), rng.uniform(1, 9, 6), strict=True))
    ours = run(short, {f"{x}[age={age}]": n for (x, age), n in start.items()})
    theirs = run(long, {f"{x}{age}": n for (x, age), n in start.items()})
    assert_allclose(ours.totals(["stage", "age"]), theirs.totals(), rtol=1e-12)
    lives = [lg.LifeHistory(each.model).net_reproductive_rate for each in (ours, theirs)]
    assert_allclose(*lives, rtol=1e-10)


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("harem", [None, 2])
def test_moves_conserve_individuals(time, harem):
    rng = np.random.default_rng(0)
    cycle = lg.LifeCycle(time=time)
    cycle.patches("a", "b", "c")
    cycle.axis("size", lg.Mesh(0, 1, 2))
    for x, sex in SEXES:
        cycle.stage(x, sex=sex, **{"survival": 1} if time == "discrete" else {})
    cycle.union("u", male="m", female="f", harem=harem, divorce=0.2)
    cycle.mating("m", "f", rate=0.5)
    cycle.move("patch", rng.uniform(0, 0.4, (3, 3)) * (1 - np.eye(3)), stages=["m", "f", "u"])
    cycle.move("size", lg.Normal("size + 0.2", 0.4), rate=0.7)
    model = lg.compile(cycle)
    totals = (
        lg.Dynamics(model).project(rng.uniform(0, 1, len(model.states)), times=[0, 3]).totals("sex")
    )
    assert_allclose(totals.iloc[1], totals.iloc[0], rtol=1e-10)


def test_counts_are_local_unless_overall():
    cycle = lg.LifeCycle()
    cycle.patches("a", "b")
    cycle.birth(cycle.stage("x", mortality="overall(x)"), "x", "10 * x")
    model = lg.compile(cycle)
    assert_allclose(np.diag(model.matrices([1, 2]).A), [10 - 3, 20 - 3])
    assert str(model.symbolic_matrices().T.iloc[0, 0]) == "-x"


@pytest.mark.parametrize("function", ["males * females / (50 + males)", lg.Minimum()])
def test_splitting_a_stage_changes_no_matings(function):
    def matings(classes):
        cycle = lg.LifeCycle()
        males, females = (
            [cycle.stage(f"{x}{i}", sex=sex) for i in range(classes)] for x, sex in SEXES
        )
        for male, female in itertools.product(males, females):
            cycle.union(male.name + female.name, male=male, female=female)
        cycle.mating(males, females, function=function)
        model, shares = lg.compile(cycle), np.arange(1, classes + 1) / sum(range(classes + 1))
        n = np.concatenate([40 * shares, 70 * shares[::-1], np.zeros(classes**2)])
        return (model.matrices(n).U @ n).iloc[2 * classes :].sum()

    assert_allclose(matings(3), matings(1), rtol=1e-13)


def two_ages():
    cycle = lg.LifeCycle(time="discrete")
    for x, sex in SEXES:
        young = cycle.stage(f"{x}1", sex=sex, survival=0.35)
        cycle.transition(young, cycle.stage(f"{x}2", sex=sex, survival=0.5), 1)
    return cycle


def test_a_pooled_birth_counts_each_mate_once():
    cycle, young = two_ages(), {"m1": 0.5, "f1": 0.5}
    cycle.birth((["m1", "m2"], ["f1", "f2"]), young, 1.4, function=lg.Minimum())
    right = np.linalg.eigvals([[0.7, 0.7], [0.35, 0.5]]).max()
    assert_allclose(dynamics(cycle).equilibrium().growth_rate, right, rtol=1e-12)
    cycle = two_ages()
    for pair in itertools.product(["m1", "m2"], ["f1", "f2"]):
        cycle.birth(pair, young, 1.4)
    with pytest.warns(lg.LcgraphWarning, match="competition"):
        lg.compile(cycle)


def test_partners_who_age_in_step_need_only_their_own_unions():
    cycle = two_ages()
    for age in "12":
        cycle.birth(
            cycle.union(f"u{age}", male=f"m{age}", female=f"f{age}"), {"m1": 0.5, "f1": 0.5}, 2
        )
    cycle.mating("m1", "f1", function=lg.Minimum())
    assert lg.compile(cycle).states[-2:] == ("u1", "u2")


def test_sensitivity_by_age_is_that_to_a_parameter_by_age():
    cycle = lg.LifeCycle(time="discrete")
    cycle.ages(4)
    cycle.parameters_by("age", s=[0.5, 0.6, 0.7, 0.2], b=[0, 1, 2, 1])
    cycle.birth(cycle.stage("x", survival="s"), "x", "b")
    sensitivity = lg.Sensitivity(lg.compile(cycle))
    for wrt, name in ("survival", "s"), ("fertility", "b"):
        assert_allclose(sensitivity.gradient(wrt, by="age"), sensitivity.gradient(name), rtol=1e-12)
        assert_allclose(
            sensitivity.elasticity(wrt, by="age"), sensitivity.elasticity(name), atol=1e-14
        )
    leslie = (
        np.diag([0.5, 0.6, 0.7], -1) + np.diag([0, 0, 0, 0.2]) + np.eye(4)[:, :1] * [1, 1, 1, 1]
    )
    assert_allclose(sensitivity.model.with_parameters(b=[1] * 4).matrices().A, leslie)


def test_the_vec_permutation_of_ages_and_stages():
    blocks = pickle.loads(pickle.dumps(lg.VecPermutation(lg.compile(age_by_stage()), axis="age")))
    assert blocks.stages == ("x0", "x1", "x2")
    assert_allclose(blocks.D, np.eye(6, k=-1) + np.diag([0] * 5 + [1]))
    K, births = blocks.K.toarray(), blocks.projection("genotype", "B")
    assert_allclose(K.T @ np.kron(np.eye(3), blocks.H) @ K @ blocks.F, births, atol=1e-15)
    assert_allclose(blocks.survival(2).sum(), 0.95**2 * np.array([0.5, 0.75, 0.9]))


def test_a_poor_mesh_is_diagnosed():
    found = lg.compile(soay(10, within=(2.2, 3.3))).diagnose()
    assert found.coarse_mesh == ("move of 'size'",)
    assert_allclose(
        found.outside_mesh["move of 'size'"], norm.sf(3.3, 1.41 + 0.557 * 3.245, 0.0799)
    )
    assert not lg.compile(soay(100, within=(-2, 5))).diagnose().problems


def test_a_pickle_holds_only_declarations():
    model = lg.compile(albatross(30))
    stored = pickle.dumps(model)
    assert len(stored) < 8000
    assert pickle.loads(stored).states == model.states


def test_pyramids_and_diagrams():
    model = lg.compile(albatross(9, ())).with_parameters(b=3)
    found = lg.Dynamics(model).equilibrium()
    widths = [bar.get_width() for bar in found.plot("age").patches]
    assert_allclose(np.abs(widths), found.totals(["sex", "age"]))
    svg = lg.Diagram(model).to_svg()
    assert svg.count(">pair<") == 1
    assert "axis age: 0, 1, …, 8 and older" in svg


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda c: c.parameters_by("patch", K=[1, 2, 3]), "3 values"),
        (lambda c: c.parameters_by("pach", K=[1, 2]), "unknown axis"),
        (lambda c: c.move("patch", {("a", "c"): 0.1}), "level of 'patch'"),
        (lambda c: c.move("patch", {("a", "b"): 1.1}), "moving"),
        (lambda c: c.move("patch", np.zeros((3, 3))), "2 × 2 matrix"),
        (lambda c: c.move("patch", lg.Normal(0, 1)), "needs a Mesh"),
        (lambda c: c.harvest("x", "x > 3"), "compar"),
        (lambda c: c.harvest("x", "father(1)"), "father"),
        (lambda c: (c.ages(2000), c.axis("z", range(2000))), "limit of"),
    ],
)
def test_a_bad_axis_is_named(declare, message):
    cycle = lg.LifeCycle(time="discrete")
    cycle.patches("a", "b")
    cycle.birth(cycle.stage("x", survival=0.5), "x", 1)
    with pytest.raises(lg.LcgraphError, match=message):
        declare(cycle), lg.compile(cycle)


def test_a_large_matrix_is_its_own_projection():
    A = np.random.default_rng(0).uniform(0, 0.02, (80, 80))
    model = lg.compile(lg.from_matrix(A))
    assert_allclose(model.matrices().A, A, rtol=1e-15)
    growth = np.linalg.eigvals(A).real.max()
    assert_allclose(lg.Dynamics(model).equilibrium().growth_rate, growth, rtol=1e-13)
    assert lg.Diagram(model).to_svg().count("20 stages") == 4


def test_any_father_can_send_offspring_elsewhere():
    cycle = lg.LifeCycle(time="discrete")
    cycle.ages(2)
    cycle.patches("n", "s")
    for x, sex in SEXES:
        cycle.stage(x, sex=sex, survival=0.5)
    away = {("n", "s"): "0.5 * father(age)", ("s", "n"): 1}
    cycle.birth(("m", "f"), {"m": 0.5, "f": 0.5}, "age < 1", at={"patch": away})
    after = dynamics(cycle).project({"m[age=1,patch=n]": 100, "f[age=0,patch=n]": 100}, 1)
    assert_allclose(after.totals(["patch", "sex"], "age=0").iloc[-1], 25)


@pytest.mark.parametrize("time", TIMES)
def test_a_union_can_move_by_its_males_level(time):
    cycle = lg.LifeCycle(time=time)
    for x, sex in SEXES:
        cycle.stage(x, sex=sex, **{"survival": 1} if time == "discrete" else {})
    cycle.patches("n", "s")
    cycle.axis("x", [0, 1], stages="m")
    cycle.move("x", {(0, 1): 0.5})
    cycle.union("u", male="m", female="f")
    cycle.mating("m", "f", function=lg.Minimum())
    cycle.birth("u", {"m": 0.5, "f": 0.5}, 1, at={"patch": "n", "x": 0})
    cycle.move("patch", {("n", "s"): "0.3 * father(x)"}, stages="u")
    T = lg.compile(cycle).matrices({}).T
    assert T.loc["u[patch=s,x=1/]", "u[patch=n,x=1/]"] == pytest.approx(0.3)


@pytest.mark.parametrize("quantity", ["z", "k * z"])
def test_a_local_mean_counts_the_stages_without_patches(quantity):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(k=1)
    cycle.axis("z", [1, 3])
    cycle.stage("seed", survival=0.5)
    cycle.stage("a", survival=f"k * mean({quantity}) / 10")
    cycle.patches("n", "s", stages="a")
    cycle.transition("seed", "a", 0.1, at={"patch": "n"})
    cycle.move("patch", {("n", "s"): 0.5})
    cycle.birth("a", "seed", 1)
    T = lg.compile(cycle).matrices({"a[z=1,patch=n]": 100, "seed[z=3]": 100}).T.sum()
    assert_allclose(T[["a[z=1,patch=n]", "a[z=1,patch=s]"]], [0.2, 0.3])


def test_rounding_is_not_rescaled():
    cycle = lg.LifeCycle(time="discrete")
    cycle.axis("q", lg.Mesh(0, 1, 50, outside="rescale"))
    cycle.birth(cycle.stage("a", survival=0.5), "a", 1)
    cycle.move("q", lg.Normal(1.8, 0.1))
    with pytest.raises(lg.InputError, match="widen the mesh"):
        lg.compile(cycle)


def test_equal_unconnected_patches_are_no_unique_equilibrium():
    cycle = lg.LifeCycle(time="discrete")
    cycle.patches("a", "b")
    for x, sex in SEXES:
        cycle.stage(x, sex=sex, survival=0.5)
    cycle.birth(("m", "f"), {"m": 0.5, "f": 0.5}, 1)
    cycle.parameters_by("patch", h=[0.1, 0.1])
    cycle.harvest("m", "h")
    assert not dynamics(cycle).equilibrium().stable
    with pytest.raises(lg.UndefinedError, match="not isolated"):
        lg.Sensitivity(lg.compile(cycle)).gradient()


def test_the_functions_have_their_derivatives():
    cycle = lg.LifeCycle()
    cycle.parameters(x=0.3)
    rate = "logistic(x) - logit(x) + abs(-x) + tanh(x) + sin(x) + cos(x) - log10(x) + erf(x)"
    cycle.birth(cycle.stage("n"), "n", rate)
    model = lg.compile(cycle)
    expected = slope(lambda x: model.with_parameters(x=x).matrices().A.iloc[0, 0], 0.3)
    assert_allclose(lg.Sensitivity(model).gradient(), expected, rtol=1e-7)


def test_two_sexes_keep_the_growth_of_their_females():
    females = soay(20)
    both = lg.two_sex(females, function=lg.Minimum(), harem=5)
    expected = dynamics(females).equilibrium().growth_rate
    assert_allclose(dynamics(both).equilibrium().growth_rate, expected, rtol=1e-11)
