"""Properties of every system of inheritance, on life cycles with harems, patches and seasons."""

import itertools

import numpy as np
import pytest
from inherited import adults, antagonism, two_loci, wolbachia

import lcgraph as lg

SYSTEMS = ["autosomal", "X", "Y", "Z", "W", "maternal", "haplodiploid"]


def herd(kind, sexes=("male", "female")):
    time = "continuous" if kind == "pairs" else "discrete"
    cycle = lg.LifeCycle(time=time, seasons=["year"] if kind == "harems" else None)
    cycle.parameters(risk=0.2, s=0.45)
    for x, sex in zip("mf", sexes, strict=True):
        life = {"mortality": "risk"} if kind == "pairs" else {"survival": "1 - risk"}
        cycle.stage(x, sex=sex, **life)
    partners = tuple("mf" if sexes[0] == "male" else "fm")
    if kind == "stages":
        cycle.birth(partners, {"m": "s", "f": "1 - s"}, 1)
        cycle.patches("n", "s")
        cycle.move("patch", {("n", "s"): 0.2, ("s", "n"): 0.1})
    else:
        cycle.union(
            "u",
            male=partners[0],
            female=partners[1],
            harem=2 if kind == "harems" else None,
            divorce=0.2,
        )
        cycle.mating(*partners, rate=0.4)
        cycle.birth("u", {"m": "s", "f": "1 - s"}, 1)
    return cycle


def singles(model, seed=0):
    numbers = np.random.default_rng(seed).integers(1, 9, len(model.states))
    return {s: n for s, n in zip(model.states, numbers, strict=True) if s[0] != "u"}


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_cross_adds_up_to_one(system):
    cycle = herd("stages")
    cycle.locus("A", "a", inheritance=system, mutation=0.01)
    cycle.locus("B", "b", inheritance=system)
    cycle.locus("C", "c", inheritance="maternal")
    if system not in ("Y", "W", "maternal"):
        cycle.linkage("A", "B", {"male": 0.1, "female": 0.3})
        cycle.drive("B", over="b", share={"male": 0.9, "female": 0.4})
    model = lg.compile(cycle)
    mothers, fathers = ({s.split("][")[1][:-1] for s in model.states if s[0] == x} for x in "fm")
    for mother, father in itertools.product(sorted(mothers)[::3], sorted(fathers)[::5]):
        assert lg.cross(model, mother=mother, father=father).sum().tolist() == pytest.approx([1, 1])


def test_recombination_in_three_loci_has_no_interference():
    cycle = two_loci(0.1)
    cycle.locus("C", "c")
    cycle.linkage("B", "C", 0.2)
    table = lg.cross(lg.compile(cycle), mother="ABC/abc", father="aa bb cc").sons
    assert table[["ABC/abc", "AbC/abc"]].tolist() == pytest.approx([0.9 * 0.8 / 2, 0.1 * 0.2 / 2])


@pytest.mark.parametrize("kind", ["pairs", "harems", "stages"])
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_locus_on_any_life_cycle(system, kind):
    cycle, plain = herd(kind), lg.compile(herd(kind))
    genotypes = cycle.locus("A", "a", inheritance=system)
    carriers = [g.name for g in genotypes if g.alleles.count("A") == 1]
    for name in carriers:
        cycle.genotype(name, risk=0.2)
    model = lg.compile(cycle)
    start, totals = singles(model), {}
    for state, number in start.items():
        key = state.split("]")[0] + "]" if kind == "stages" else state[0]
        totals[key] = totals.get(key, 0) + number
    neutral, expected = lg.Dynamics(model).project(start, 5), lg.Dynamics(plain).project(totals, 5)
    assert np.allclose(neutral.totals(), expected.totals(), rtol=1e-9)

    # The invasion rate is the growth of a rare allele; and Invasion agrees with Polymorphism.
    better = model.with_parameters({f"risk[{name}]": 0.1 for name in carriers})
    polymorphism = lg.Polymorphism(better)
    rate, rest = polymorphism.invasion_rate("a"), polymorphism.boundary("a").structure
    path = lg.Dynamics(better).project(
        rest + 1e-18 * np.array(["A" in s for s in rest.index]), times=[89, 90]
    )
    rise = np.log(path.allele_frequencies()["A"]).diff().iloc[-1]
    assert rise == pytest.approx(rate if kind == "pairs" else np.log(rate), abs=1e-7)
    fitness = lg.Invasion(plain, {"risk": (0, 1)}, inheritance=system).fitness(0.2, 0.1)
    assert fitness == pytest.approx(rate - (kind != "pairs"), abs=1e-10)

    vast = {state: number * 10**11 for state, number in start.items()}
    found = lg.Simulation(better).run(vast, 3, 1, seed=1) if kind != "pairs" else None
    for sex in ("male", "female") if found else ():
        if system != {"male": "W", "female": "Y"}[sex]:
            shares = lg.Dynamics(better).project(vast, 3).allele_frequencies(sex)["A"]
            assert np.allclose(found.allele_frequency("A", sex)[0], shares, atol=1e-5)


@pytest.mark.parametrize(("first", "second"), [("X", "Z"), ("Y", "W")])
def test_sex_chromosomes_mirror_each_other(first, second):
    def path(system, sexes):
        cycle = herd("pairs", sexes)
        for k, genotype in enumerate(cycle.locus("A", "a", inheritance=system)):
            cycle.genotype(genotype, risk=0.1 + 0.05 * k)
        model = lg.compile(cycle)
        return lg.Dynamics(model).project(singles(model), 5).totals(["stage", "genotype"])

    assert np.allclose(path(first, ("male", "female")), path(second, ("female", "male")), rtol=1e-9)


def test_two_loci_without_recombination_are_one_of_four_alleles():
    linked, single, haplotypes = two_loci(0), adults(), ["AB", "Ab", "aB", "ab"]
    single.locus(*haplotypes)
    for w, (a, b) in enumerate(itertools.combinations_with_replacement(haplotypes, 2), 5):
        linked.genotype(f"{b}/{a}", wm=w / 10, wf=10 / w)
        single.genotype(a + b, wm=w / 10, wf=10 / w)
    two, one = (lg.Dynamics(lg.compile(c)).project(np.arange(1, 21), 9) for c in (linked, single))
    assert np.allclose(two.haplotype_frequencies(), one.allele_frequencies(), rtol=1e-12)


def test_effects_at_several_loci_add_up():
    cycle = herd("pairs")
    cycle.locus("A", "a")
    cycle.allele_effect("a", risk=0.1)
    cycle.locus("B", "b", inheritance="X")
    cycle.allele_effect("b", risk=0.4, dominance=0)
    T = lg.compile(cycle).matrices({"m[AA B]": 1}).T
    found = [-T.loc[s, s] for s in ("m[Aa b]", "f[aa Bb]", "f[AA BB]")]
    assert found == pytest.approx([0.65, 0.3, 0.2])


def test_mothers_alone_drive_the_sex_ratio_to_all_daughters():
    model, traits = lg.compile(herd("pairs")), {"s": (0.02, 0.98)}
    assert lg.Invasion(model, traits, "allele").trajectory(0.2)["s"].iloc[-1] == pytest.approx(0.5)
    maternal = lg.Invasion(model, traits, inheritance="maternal")
    assert maternal.trajectory(0.5)["s"].iloc[-1] == pytest.approx(0.02)


def test_unmated_haplodiploid_females_have_sons():
    model = antagonism("haplodiploid", (1, 1, 1), (1, 1, 1), sons=0.3)
    young = lg.Dynamics(model).project({"f[Aa]": 10}, 1).abundance.loc[1]
    assert young[young > 0].to_dict() == pytest.approx({"m[A]": 3, "m[a]": 3})
    runs = lg.Simulation(model).run({"f[Aa]": 10}, 1, 4000, seed=1)
    assert runs.moments("m")["mean"][1] == pytest.approx(6, abs=4 * (6 / 4000) ** 0.5)
    bees = herd("pairs")
    bees.birth("f", "m", 2)
    bees.locus("A", "a", inheritance="haplodiploid")
    assert lg.compile(bees).matrices({"f[Aa]": 1}).B.loc["m[a]", "f[Aa]"] == 1


def test_a_selfing_allele_has_fishers_advantage():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(own=0)
    cycle.stage("x", survival=0)
    cycle.birth("x", "x", 1, selfing="own")
    found = lg.Invasion(lg.compile(cycle), {"own": (0, 1)}, "allele").fitness(0, 1)
    assert found == pytest.approx(0.5)  # two copies in its own seeds, and one in as many others


def test_a_brood_with_incompatible_eggs_is_simulated():
    model, start = wolbachia(0.9, 0.3, 0.1), dict.fromkeys(["m[W]", "m[U]", "f[W]", "f[U]"], 10**12)
    shares = lg.Simulation(model).run(start, 4, 1, seed=1).allele_frequency("W")[0]
    assert np.allclose(
        shares, lg.Dynamics(model).project(start, 4).allele_frequencies()["W"], atol=1e-5
    )


def test_with_many_genotypes_the_attractors_are_still_found():
    cycle = adults(wm=0.5, wf=0.5)
    for allele in cycle.locus(*"ABCDE") and "ABCDE":
        cycle.genotype(allele * 2, wm=1, wf=1 + ord(allele) / 1000)
    with pytest.warns(lg.LcgraphWarning, match="5 attractors"):
        rest = lg.Dynamics(lg.compile(cycle)).equilibrium()
    assert rest.allele_frequencies()["E"] == 1


def declared(*steps, cycle=None):
    def run():
        made = cycle or herd("pairs")
        for name, *args, options in steps:
            getattr(made, name)(*args, **options)
        lg.compile(made)

    return run


A, B, X = (
    ("locus", "A", "a", {}),
    ("locus", "B", "b", {}),
    ("locus", "A", "a", {"inheritance": "X"}),
)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (declared(X, ("stage", "egg", {}), ("birth", "u", "egg", 1, {})), "'egg' has no sex"),
        (declared(X, ("transition", "m", "f", 1, {})), "changes the sex"),
        (declared(X, ("harvest", "m[Aa]", 1, {})), "nobody can be"),
        (declared(X, ("locus", "B", "b", {"inheritance": "Z"})), "no species"),
        (declared(A, B, ("linkage", "A", "B", 0.6, {})), "recombination.*0.5"),
        (declared(A, ("drive", "A", {"over": "a", "share": 1.1})), "between 0 and 1"),
        (declared(*(("locus", a, a.lower(), {}) for a in "ABCDEG")), "2,080 genotypes"),
        (declared(A, B, ("genotype", "Aa", {"s": 0}), ("genotype", "bb", {"s": 1})), "both"),
        (declared(("birth", "f", "f", 1, {"selfing": 0.5})), "no sex"),
        (declared(("harvest", "f", "offspring(s)", {})), "for the rate and the shares of a birth"),
        (lambda: lg.Polymorphism(wolbachia(1, 0, 0.1)).invasion_rate("W"), "never on its own"),
        (
            lambda: lg.Polymorphism(wolbachia(1, 0, 0.1)).least_release("U", {"m[W]": 1}),
            "any release",
        ),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(lg.LcgraphError, match=words):
        call()
