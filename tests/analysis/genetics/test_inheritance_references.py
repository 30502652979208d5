"""Closed forms and recursions of classical models, each cited by its test."""

import numpy as np
import pytest
from inherited import adults, antagonism, homing, sex_determiners, two_loci, wolbachia

import lcgraph as lg


def exactly(value):
    return pytest.approx(value, abs=1e-9)


def summary(model):
    rest, invasion = lg.Dynamics(model).equilibrium(), lg.Polymorphism(model).invasion_rate
    shares = [rest.allele_frequencies(sex)["A"] for sex in ("female", "male")]
    return [invasion("a"), invasion("A"), *shares, rest.growth_rate, rest.sex_ratio()]


@pytest.mark.parametrize(
    ("arguments", "options", "expected"),
    [
        (
            ("X", (0.7, 0.97, 1), (1.2, 1, 1)),
            {},
            [
                1.04300374765,
                1.18152958776,
                0.227891156463,
                0.261548471047,
                0.971011711126,
                0.518488270371,
            ],
        ),
        (
            ("Z", (1.2, 1, 1), (0.7, 0.97, 1)),
            {},
            [
                1.04300374765,
                1.18152958776,
                0.261548471047,
                0.227891156463,
                1.04557823129,
                0.481511729629,
            ],
        ),
        (
            ("haplodiploid", (0.8, 1, 0.9), (0.85, 1, 1)),
            {"sons": 0.3},
            [
                1.0189813369,
                1.22516114613,
                0.0925925925926,
                0.0798122065728,
                1.28103286385,
                0.315943191647,
            ],
        ),
    ],
)
def test_sexual_antagonism(arguments, options, expected):
    """Rice (1984), Evolution 38:735; Hartl (1971), Am. Zool. 11:309."""
    assert summary(antagonism(*arguments, **options)) == exactly(expected)


@pytest.mark.parametrize(
    ("system", "expected", "neutral"),
    [
        ("autosomal", [1.10495335838, 1.10152097207, 0.410439819561, 0.514549247848], 7 / 12),
        ("X", [1.06342541903, 1.08039847666, 0.42125984252, 0.528264626018], 14 / 19),
        ("Z", [1.06012045259, 1.06399062534, 0.281437125749, 0.394957983193], 7 / 17),
        ("haplodiploid", [1.07318094582, 1.09695487138, 0.42125984252, 0.528264626018], 0.72),
    ],
)
def test_overlapping_generations(system, expected, neutral):
    sons = 0.3 if system == "haplodiploid" else 0.5
    options = {"sons": sons, "eggs": 1, "survival": (0.4, 0.6)}
    found = summary(antagonism(system, (0.6, 0.95, 1), (1, 0.93, 0.65), **options))
    assert found[:4] == exactly(expected)
    model = antagonism(system, (1, 1, 1), (1, 1, 1), **options)
    f, m = (
        model.states[len(model.states) - 3 + (system == "Z")],
        model.states[1 + (system in ("Z", "autosomal"))],
    )
    path = lg.Dynamics(model).project({f: 1, m: sons / (1 - sons + 0.2)}, 300)
    assert path.allele_frequencies()["A"][300] == exactly(neutral)


def test_a_neutral_x_linked_allele_oscillates_between_the_sexes():
    """Jennings (1916), Genetics 1:53."""
    path = lg.Dynamics(antagonism("X", (1, 1, 1), (1, 1, 1))).project({"f[AA]": 1, "m[a]": 1}, 4)
    assert path.allele_frequencies("female")["A"].tolist() == exactly([1, 0.5, 0.75, 0.625, 0.6875])
    assert path.allele_frequencies("male")["A"].tolist() == exactly([0, 1, 0.5, 0.75, 0.625])


COUPLED = {f"{x}[{g}]": 1 for x in "mf" for g in ("AB/AB", "ab/ab")}


@pytest.mark.parametrize(("female", "male"), [(0.1, 0.1), (0.3, 0), (0.5, 0.5)])
def test_linkage_disequilibrium_decays(female, male):
    """Robbins (1918), Genetics 3:375."""
    model = lg.compile(two_loci({"male": male, "female": female}))
    D = lg.Dynamics(model).project(COUPLED, 20).linkage_disequilibrium("A", "B")
    assert D[1:].tolist() == exactly(0.25 * (1 - (female + male) / 2) ** np.arange(20))


@pytest.mark.parametrize(("r", "D", "growth"), [(0.02, 0.211441314134, 0.78), (0.1, 0, 0.7375)])
def test_symmetric_viabilities(r, D, growth):
    """Lewontin and Kojima (1960), Evolution 14:458."""
    cycle = two_loci(r, wm=0.6, wf=0.6)
    for pattern, w in ("Aa", 0.7), ("Bb", 0.65), ("Bb Aa", 1):
        cycle.genotype(pattern, wm=w, wf=w)
    rest = lg.Dynamics(lg.compile(cycle)).equilibrium(COUPLED)
    assert [rest.linkage_disequilibrium("A", "B"), rest.growth_rate] == exactly([D, growth])
    assert rest.haplotype_frequencies()["Ab"] == exactly(0.25 - D)


def test_a_homing_drive():
    """Deredec, Burt and Godfray (2008), Genetics 179:2013."""
    for settings, invasion, load, share in (
        ((0.9, 1, 0), 1.9, 0.81, 0.473684210526),
        ((0.6, 0.8, 0.1), 1.472, 0.4661, 0.537343135419),
    ):
        rest = lg.Dynamics(model := homing(*settings)).equilibrium()
        assert lg.Polymorphism(model).invasion_rate("aa") == exactly(invasion)
        assert [1 - rest.growth_rate, rest.allele_frequencies()["A"]] == exactly([load, share])
    (saddle,) = [e for e in lg.Dynamics(homing(0.8, 0.6, 0.9)).equilibria() if not e.stable]
    assert saddle.allele_frequencies()["A"] == exactly(0.232910469885)


def test_the_least_release_of_a_drive_reaches_its_threshold_among_gametes():
    found = lg.Polymorphism(homing(0.8, 0.6, 0.9)).least_release("aa", {"m[AA]": 1, "f[AA]": 1})
    assert found["share"] == exactly(0.358333333333)


def test_a_drive_that_sterilises_females():
    cycle = adults(eggs="2 * fertile", fertile=1)
    cycle.locus("A", "a")
    cycle.drive("A", over="a", share=0.8)
    cycle.genotype("AA", fertile=0)
    rest = lg.Dynamics(lg.compile(cycle)).equilibrium()
    assert [rest.growth_rate, rest.allele_frequencies()["A"]] == exactly([4 / 13, 0.836538461538])


def test_driving_sex_chromosomes():
    """Hamilton (1967), Science 156:477; Edwards (1961), Heredity 16:291."""
    cycle = adults(sons="father(k)", k=0.5)
    cycle.locus("D", "Y", inheritance="Y")
    cycle.genotype("D", k=0.9)
    path = lg.Dynamics(model := lg.compile(cycle)).project({"m[D]": 1, "m[Y]": 99, "f": 100}, 10)
    assert path.allele_frequencies()["D"][[5, 10]].tolist() == exactly(
        [0.160274574946, 0.782916979598]
    )
    assert lg.Polymorphism(model).invasion_rate("Y") == exactly(1.8)

    cycle = adults(sons="father(k)", k=0.5)
    cycle.locus("A", "a", inheritance="X")
    cycle.genotype("A", k=0.2, wm=0.9)
    cycle.genotype("AA", wf=0.5)
    cycle.genotype("Aa", wf=0.95)
    found = summary(lg.compile(cycle))
    del found[1]
    assert found == exactly(
        [1.09796862232, 0.265886287625, 0.245834049132, 1.07074557636, 0.436621186874]
    )


@pytest.mark.parametrize(
    ("settings", "threshold", "stable", "growth"),
    [
        ((0.95, 0.55, 0.04), 0.216631191527, 0.938369963475, 0.912),
        ((0.8, 0, 0), 0.2, 1, 0.8),
        ((1, 0.55, 0.045), 0.111973947497, 0.935146471351, 0.955),
    ],
)
def test_wolbachia(settings, threshold, stable, growth):
    """Hoffmann, Turelli and Harshman (1990), Genetics 126:933."""
    model, release = wolbachia(*settings), {"m[W]": 1, "f[W]": 1}
    assert lg.Polymorphism(model).least_release("U", release)["share"] == exactly(threshold)
    rest = lg.Dynamics(model).equilibrium(release | {"m[U]": 0.1, "f[U]": 0.1})
    assert [rest.allele_frequencies()["W"], rest.growth_rate] == exactly([stable, growth])


def test_selfing():
    """Haldane (1924), with selfed seeds that survive less well."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.stage("x", survival=0)
    cycle.birth("x", "x", 0.5 * 0.6, selfing=1)
    cycle.birth("x", "x", 0.5)
    cycle.locus("A", "a")
    path = lg.Dynamics(lg.compile(cycle)).project([0.09, 0.42, 0.49], 5)
    found = path.genotype_frequencies()["Aa"][[1, 2, 5]].tolist()
    assert found == exactly([0.34125, 0.326484375, 0.323099384308])


def test_a_new_feminiser():
    """Bull and Charnov (1977), Heredity 39:1."""
    cycle = sex_determiners()
    cycle.locus("W", "w")
    for carriers in "WW", "Ww":
        cycle.genotype(carriers, wf=1.1)
        for sex_chromosomes in "XY", "YY":
            cycle.genotype(f"{sex_chromosomes} {carriers}", son=0)
    start = {"f[XX Ww]": 1, "f[XX ww]": 9, "m[XY ww]": 10}
    path = lg.Dynamics(model := lg.compile(cycle)).project(start, 100)
    assert 1 - path.genotype_frequencies("f", locus="W")["ww"][100] == exactly(0.949056721846)
    assert path.allele_frequencies("m")["Y"][100] == exactly(0.808673708875)
    assert lg.Polymorphism(model).invasion_rate("ww") == exactly(1.1)


@pytest.mark.parametrize(("r", "invasion"), [(0, 1.06241068982), (0.05, 1.0474046895), (0.5, 1)])
def test_a_new_masculiniser_beside_an_antagonistic_locus(r, invasion):
    """van Doorn and Kirkpatrick (2007), Nature 449:909."""
    cycle = sex_determiners()
    cycle.locus("A", "a")
    cycle.locus("M", "n")
    cycle.linkage("A", "M", r)
    for genotype, wf, wm in ("AA", 1, 0.6), ("Aa", 0.825, 0.8), ("aa", 0.65, 1):
        cycle.genotype(genotype, wf=wf, wm=wm)
    for carriers in "MM", "Mn":
        cycle.genotype(f"XX {carriers}", son=1)
    assert lg.Polymorphism(lg.compile(cycle)).invasion_rate("nn", "M") == exactly(invasion)


def test_a_release_is_judged_by_one_allele_and_by_who_carries_it():
    cycle = adults(eggs="2 * F", F=1)
    cycle.locus("W", "U", inheritance="maternal")
    cycle.locus("A", "a")
    cycle.genotype("W", F=1.5)
    cycle.genotype("Aa", wm=0.5, wf=0.5)
    release = lg.Polymorphism(lg.compile(cycle)).least_release
    assert release("U AA", {"f[W AA]": 1})["share"] == 0
    assert release("U AA", {"m[W aa]": 1, "f[U aa]": 1}, "a")["share"] == exactly(0.5)
    with pytest.raises(lg.UndefinedError, match="any release"):
        release("U AA", {"m[W AA]": 1})


def test_a_start_chooses_the_background_for_every_resident():
    cycle = two_loci(0.5, egg="offspring({} * v)", v=1)
    cycle.genotype("Bb", wm=0.7, wf=0.7)
    cycle.genotype("Aa BB", v=1.2)
    cycle.genotype("Aa bb", v=0.8)
    found = lg.Polymorphism(lg.compile(cycle), locus="A", start={"m[Ab/Ab]": 9, "f[Ab/Ab]": 9})
    assert (found.invasion_rate("aa"), found.verdict) == (exactly(0.8), "bistable")
    with pytest.raises(lg.UndefinedError, match="leaves its equilibrium"):
        lg.Polymorphism(found.model, start={"m": 9, "f": 9}).invasion_rate("aa")


def test_a_recessive_allele_that_cannot_recombine():
    cycle = two_loci(0, egg="offspring({} * v)", v=1)
    cycle.genotype("Bb", wm=1.3, wf=1.3)
    cycle.genotype("aa", v=1.1)
    assert lg.Polymorphism(lg.compile(cycle), locus="A").verdict == "fixation of a"
