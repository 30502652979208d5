"""Models of many genotypes, against those with a tenth of the states."""

from timing import row, timed

import lcgraph as lg


def _loci(count):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters({f"w{k}": 1 for k in range(count)})
    fitness = " * ".join(f"w{k}" for k in range(count))
    for x, sex in ("m", "male"), ("f", "female"):
        for i, survival in enumerate([f"0.5 * {fitness}", 0.7, 0.8]):
            cycle.stage(f"{x}{i}", sex=sex, survival=survival)
        for i in range(2):
            cycle.transition(f"{x}{i}", f"{x}{i + 1}", 0.6)
    cycle.birth("f2", {"m0": 0.5, "f0": 0.5}, 3, fathers="m2")
    for k, (A, a) in enumerate(["Aa", "Bb", "Cc"][:count]):
        cycle.locus(A, a)
        cycle.genotype(A + A, {f"w{k}": 0.9})
        cycle.genotype(a + a, {f"w{k}": 0.8})
        if k:
            cycle.linkage("ABC"[k - 1], A, 0.1)
    return cycle


def _alleles(count):
    cycle = lg.catalog.monogamy()
    for k, allele in enumerate(alleles := "ABCDEFGHIJ"[:count]):
        if not k:
            cycle.locus(*alleles)
        cycle.genotype(allele * 2, k=16 + 0.1 * k)
    return cycle


def many_genotypes():
    for work, baseline, build, large, small in (
        ("Three loci in six stages, 216 states", "One locus, 18 states", _loci, 3, 1),
        ("Ten alleles with pairs, 3,245 states", "Five alleles, 285 states", _alleles, 10, 5),
    ):
        (ours, rest), (theirs, _) = (
            timed(lambda n=n, build=build: lg.Dynamics(lg.compile(build(n))).equilibrium(), 2)
            for n in (large, small)
        )
        assert rest.stable
        assert rest.allele_frequencies().min() > 0.05
        yield row(f"{work}: compile and solve", baseline, ours, theirs, at_most=15)


BENCHMARKS = [many_genotypes]
