"""The genotype pass, against matrices and recursions typed from the literature."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import lcgraph as lg

from cycles import RandomCycle, adults, quietly, random_population, viability

GENOTYPES = ["AA", "Aa", "aa"]
GAMETES = np.array([[1, 0], [0.5, 0.5], [0, 1]])


def mendel(father, mother):
    (A, a), (B, b) = GAMETES[father], GAMETES[mother]
    return np.array([A * B, A * b + a * B, a * b])


def test_matrix_is_equation_5_8():
    model = lg.compile(lg.catalog.density_dependent_selection())
    order = [f"{x}{i}[{g}]" for x in "fm" for g in GENOTYPES for i in (1, 2)]
    m = np.arange(1, 13) / 20
    U = [beta * np.array([[0.8 * 0.9, 0], [0.8 * 0.1, 0.85]]) for beta in (0.85, 0.99, 1)]
    F = [
        np.exp(-r * m.sum()) * np.array([[0, f], [0, 0]])
        for r, f in [(0.3, 6), (0.5, 1.5), (0.6, 1.25)]
    ]
    qA, qa = m[7::2] @ GAMETES / m[7::2].sum()
    O = np.zeros((2, 2))  # noqa: E741
    births = np.block(
        [
            [qA * F[0], qA * F[1] / 2, O],
            [qa * F[0], F[1] / 2, qA * F[2]],
            [O, qa * F[1] / 2, qa * F[2]],
        ]
    )
    A = block_diag(*U, *U) + np.kron([[0.55, 0], [0.45, 0]], births)

    n = dict(zip(order, m, strict=True))
    view = lg.VecPermutation(model, n)
    assert_allclose(model.matrices(n).A.loc[order, order], A, atol=1e-15)
    assert_allclose(view.projection("sex"), A, atol=1e-15)
    assert_allclose(view.H, [[qA, qA / 2, 0], [qa, 0.5, qA], [0, qa / 2, qa]], atol=1e-15)
    assert_allclose(view.survival("Aa"), block_diag(U[1], U[1]), atol=1e-15)
    assert_allclose(view.fertility("aa"), np.kron([[0.55, 0], [0.45, 0]], F[2]), atol=1e-15)
    K, mixing = view.K, np.kron(np.eye(4), view.H)
    assert_allclose(K.T @ mixing @ K @ view.F, view.projection("genotype", "B"), atol=1e-15)
    assert not np.allclose(K @ mixing @ K.T @ view.F, view.projection("genotype", "B"))


@pytest.mark.parametrize("mutation", [0, 0.01])
def test_viability_selection_is_the_textbook_recursion(mutation):
    w = np.array([1.0, 0.9, 0.6])
    model = lg.compile(viability(w, mutation={("A", "a"): mutation}))
    found = lg.Dynamics(model).project([0.04, 0.32, 0.64], 30).allele_frequencies()["A"]
    p = [0.2]
    for _ in range(30):
        shares = w * [p[-1] ** 2, 2 * p[-1] * (1 - p[-1]), (1 - p[-1]) ** 2]
        p.append((1 - mutation) * (shares[0] + shares[1] / 2) / shares.sum())
    assert_allclose(found, p, rtol=1e-13)


def test_mutation_selection_balance():
    model = lg.compile(viability([1, 1, 0.9], mutation={("A", "a"): 1e-5}))
    assert_allclose(lg.Dynamics(model).equilibrium().allele_frequencies()["a"], 0.01, rtol=1e-9)
    with pytest.raises(lg.UndefinedError, match="mutation from 'A' to 'a'"):
        lg.Polymorphism(model).invasion_rate("AA")


@pytest.mark.parametrize("harem", [None, 3])
def test_unions_against_equations_typed_by_hand(harem):
    """Male success c, female choosiness p, mortality mu and the mother's fertility k all vary."""
    c, p, mu, k = np.array([[1, 2, 4], [1, 1.5, 3], [0.1, 0.2, 0.3], [1, 1.3, 0.8]])
    cycle = lg.LifeCycle()
    cycle.stage("m", sex="male", mortality="mu")
    cycle.stage("f", sex="female", mortality="mu")
    cycle.union("u", male="m", female="f", harem=harem)
    cycle.mating("m", "f", female_preference=lg.Biased({"m": "c"}))
    cycle.birth("u", {"m": 0.4, "f": 0.6}, rate="k")
    for i, genotype in enumerate(cycle.locus("A", "a")):
        cycle.genotype(genotype, c=c[i], p=p[i], mu=mu[i], k=k[i])
    cycle.mate_choice({"aa": "p"})
    model, h = lg.compile(cycle), harem or 1
    n = dict(zip(model.states, random_population(model, 0), strict=True))
    m, f = ([f"{x}[{g}]" for g in GENOTYPES] for x in "mf")
    males, females = (np.array([n[s] for s in sex]) for sex in (m, f))

    def label(g, wives):
        parts = [
            f"u[{GENOTYPES[g]},{GENOTYPES[j]}]" + f"[{wives.count(j)}]" * (h > 1)
            for j in sorted(set(wives))
        ]
        return "+".join(parts) or m[g]

    change = {state: -mu[i % 3] * n[state] if i < 6 else 0 for i, state in enumerate(model.states)}
    formed = 2 * males.sum() * females.sum() / h / (males.sum() + females.sum() / h)
    weights = np.array([c * males * [1, 1, p[j]] for j in range(3)])
    joining = (weights / weights.sum(axis=1, keepdims=True) * females[:, None] / females.sum()).T
    for g in range(3):
        change[m[g]] -= formed * joining[g].sum()
        change[f[g]] -= h * formed * joining[:, g].sum()
        for wives in itertools.product(range(3), repeat=h):
            chance = np.prod(joining[g, wives] / joining[g].sum())
            change[label(g, wives)] += formed * joining[g].sum() * chance
        for size in range(1, h + 1):
            for wives in itertools.combinations_with_replacement(range(3), size):
                number = n[state := label(g, wives)]
                change[state] -= (mu[g] + mu[list(wives)].sum()) * number
                for i, j in enumerate(wives):
                    change[f[j]] += mu[g] * number
                    change[label(g, wives[:i] + wives[i + 1 :])] += mu[j] * number
                    for child, share in enumerate(k[j] * number * mendel(g, j)):
                        change[m[child]] += 0.4 * share
                        change[f[child]] += 0.6 * share
    assert_allclose(model.matrices(n).A @ list(n.values()), list(change.values()), rtol=1e-12)


def test_births_from_a_pair_follow_mendel():
    cycle = lg.LifeCycle(time="discrete")
    cycle.stage("m", sex="male")
    cycle.stage("f", sex="female")
    cycle.birth(("m", "f"), {"m": 0.5, "f": 0.5}, rate="k")
    cycle.locus("A", "a")
    cycle.parameters(k=2)
    cycle.allele_effect("a", k=1, dominance=0.25)
    cycle.mate_choice({"Aa": 3})
    m, f, k = np.array([[1, 2, 3], [5, 1, 2], [2, 2.25, 3]])
    fathers = m * [1, 3, 1] / (m @ [1, 3, 1])
    expected = sum(fathers[g] * f[j] / 8 * k[j] * mendel(g, j) for g in range(3) for j in range(3))
    after = lg.Dynamics(lg.compile(cycle)).project([*m, *f], 1).totals("genotype").loc[1]
    assert_allclose(after, 2 * 6 * 8 / 14 * expected, rtol=1e-13)


@pytest.mark.parametrize("seed", range(8))
def test_identical_genotypes_change_nothing(seed):
    schedule = ["mating", "birth", "transition"] if seed % 2 else None
    cycle = RandomCycle(
        seed, harem=[None, None, 2, 2][seed % 4], density=seed > 3, schedule=schedule
    ).build()
    plain = quietly(cycle)
    cycle.locus("A", "a")
    genetic = quietly(cycle)
    start = {"m0[AA]": 2, "m0[aa]": 1, "m1[Aa]": 4, "f0[aa]": 2, "f1[AA]": 1, "f1[Aa]": 2}
    expected = lg.Dynamics(plain).project({"m0": 3, "m1": 4, "f0": 2, "f1": 3}, times=[1, 4])
    found = lg.Dynamics(genetic).project(start, times=[1, 4])
    assert_allclose(found.totals(), expected.totals(), rtol=1e-9)
    for state in plain.states:
        quantity = f'n("{state}")'
        assert_allclose(
            found.evaluate(quantity), expected.evaluate(quantity), rtol=1e-8, atol=1e-14
        )
    if lg.Dynamics(plain).equilibrium().outcome == "two_sex":
        polymorphism = lg.Polymorphism(genetic)
        assert_allclose(polymorphism.invasion_rate("AA"), bool(schedule), atol=1e-12)
        assert polymorphism.verdict == "neutral"


def test_lags_harvest_and_clones_keep_their_genotype():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(E=0.5)
    cycle.stage("j", survival=0.8, lag=2)
    cycle.stage("x", survival=0.5)
    cycle.transition("j", "x", 1)
    cycle.birth("x", "j", 3, clonal=True)
    cycle.harvest("j", "E")
    cycle.locus("A", "a")
    cycle.genotype("aA", E=0.25)
    model = lg.compile(cycle)
    states = ["j[1][Aa]", "j[2][Aa]", "x[Aa]"]
    assert_allclose(model.matrices().A.loc[states, states], [[0, 0, 3], [0.6, 0, 0], [0, 0.6, 0.5]])
    now = lg.Dynamics(model).project({"j[1][Aa]": 4, "j[2][AA]": 2}, 0)
    assert now.harvest_yield("j[Aa]")[0] == pytest.approx(1)
    assert now.evaluate("mean(E) + total(Aa) + j[AA] + E[aa]")[0] == pytest.approx(1 / 3 + 6.5)


def test_introduction_adds_individuals_at_its_time():
    for model in lg.compile(lg.catalog.sexual_conflict()), lg.compile(adults()):
        dynamics, n = lg.Dynamics(model), random_population(model, 1)
        whole = dynamics.project(n, times=range(7), introduce={3: n[::-1]}).abundance
        first = dynamics.project(n, 3).abundance.loc[3] + n[::-1]
        assert_allclose(whole.loc[3], first, rtol=1e-10)
        assert_allclose(whole.loc[6], dynamics.project(first, 3).abundance.loc[3], rtol=1e-9)
        assert dynamics.project({}, 3, introduce={3: n}).total().iloc[-2] == 0


def test_plots_and_diagrams():
    cycle = lg.catalog.harems(2)
    cycle.locus("A", "a")
    cycle.genotype("aa", k=12.5)
    model = pickle.loads(pickle.dumps(lg.compile(cycle)))
    for subject in cycle, model:
        dot = lg.Diagram(subject, labels="values").to_dot()
        assert "12.5" in dot
        assert "[Aa]" not in dot
    trajectory = lg.Dynamics(model).project(np.ones(len(model.states)), 2)
    lines = trajectory.plot("frequencies", by="genotype").lines
    assert [line.get_label() for line in lines] == GENOTYPES
    assert_allclose(lines[1].get_ydata(), trajectory.genotype_frequencies()["Aa"])
    assert_allclose(trajectory.totals("sex")["male"], trajectory.total("male"))


def with_locus(cycle, *steps):
    cycle.locus("A", "a")
    for step in steps:
        step(cycle)
    return lg.compile(cycle)


def fatherless():
    cycle = adults()
    cycle.birth("f", "f", 1)
    return cycle


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: adults().locus("A"), "two or more different alleles"),
        (lambda: adults().locus("A", "AB", "B", "BB"), "spell two genotypes alike"),
        (lambda: adults().locus("A", "a", mutation=2), "between 0 and 1"),
        (lambda: adults().genotype("AA", k=1), "declare the alleles first"),
        (lambda: with_locus(adults(), lambda c: c.genotype("AB")), "Known: 'AA', 'Aa', 'aa'"),
        (lambda: with_locus(adults(), lambda c: c.locus("B", "a")), "another locus"),
        (lambda: with_locus(adults(), lambda c: c.stage("Aa")), "name of a genotype"),
        (lambda: with_locus(lg.catalog.monogamy(), lambda c: c.genotype("aa", kk=1)), "mean 'k'"),
        (lambda: with_locus(lg.catalog.monogamy(), lambda c: c.genotype("aa", k=-1)), "for aa"),
        (lambda: with_locus(fatherless()), "need a father"),
        (lambda: with_locus(lg.from_matrix([[0, 2], [1, 0]])), "from_matrices"),
        (lambda: with_locus(adults(harem=100)), "union 'u'.*200,000 states"),
        (lambda: lg.compile(viability([1, 1, 1])).with_parameters(w=2), "its own 'w'"),
        (lambda: lg.Dynamics(with_locus(adults())).project({"m": 1}, 1), r"'m\[AA\]'"),
        (lambda: lg.VecPermutation(with_locus(adults()), {}), "both parents"),
        (lambda: lg.Polymorphism(lg.compile(adults())), "no genotypes"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(lg.LcgraphError, match=message):
        attempt()
