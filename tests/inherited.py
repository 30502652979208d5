"""The textbook life cycles of population genetics."""

import lcgraph as lg


def adults(sons=0.5, eggs=2, survival=(0, 0), egg="offspring({})", **parameters):
    """Adults, whose eggs have the viabilities `wm` and `wf` by their own genotype."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters({"wm": 1, "wf": 1} | parameters)
    for x, sex, p in zip("mf", ("male", "female"), survival, strict=True):
        cycle.stage(x, sex=sex, survival=p)
    for x, share in ("m", sons), ("f", f"1 - {sons}"):
        cycle.birth("f", x, f"{eggs} * ({share}) * {egg.format('w' + x)}", fathers="m")
    return cycle


def antagonism(inheritance, females, males, **options):
    """Viabilities of AA, Aa and aa; one who has a single copy counts as the homozygote."""
    cycle = adults(**options)
    for genotype in cycle.locus("A", "a", inheritance=inheritance):
        k = 2 * genotype.name.count("a") // len(genotype.name)
        cycle.genotype(genotype, wf=females[k], wm=males[k])
    return lg.compile(cycle)


def wolbachia(F, H, mu):
    cycle = adults(eggs="2 * F * (1 - father(kills) * offspring(exposed))", F=1, kills=0, exposed=1)
    cycle.locus("W", "U", inheritance="maternal", mutation={("W", "U"): mu})
    cycle.genotype("W", F=F, kills=1 - H, exposed=0)
    return lg.compile(cycle)


def homing(e, s, h):
    cycle = adults()
    cycle.locus("A", "a")
    cycle.drive("A", over="a", share=(1 + e) / 2)
    for genotype, w in ("AA", 1 - s), ("Aa", 1 - h * s):
        cycle.genotype(genotype, wm=w, wf=w)
    return lg.compile(cycle)


def two_loci(r, **options):
    cycle = adults(**options)
    cycle.locus("A", "a")
    cycle.locus("B", "b")
    cycle.linkage("A", "B", r)
    return cycle


def sex_determiners():
    """Sex by genotype: X and Y are the alleles of a locus, and `son` is 1 for a male."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(wm=1, wf=1, son=1)
    for x, sex in ("m", "male"), ("f", "female"):
        cycle.stage(x, sex=sex, survival=0)
    shares = {"m": "offspring(son)", "f": "1 - offspring(son)"}
    cycle.birth("f", shares, "2 * offspring(son * wm + (1 - son) * wf)", fathers="m")
    cycle.locus("X", "Y")
    cycle.genotype("XX", son=0)
    return cycle
