"""Selection in two-sex, stage-structured populations (de Vries 2019; de Vries and Caswell 2019)."""

from lcgraph.graph.lifecycle import LifeCycle


def sexual_conflict() -> LifeCycle:
    """An allele a that raises the mating success of males by `dm` and lowers fertility by `df`.

    Heterozygotes have the fertility `f` and the success `fm`; AA has f + df and fm − dm, and aa
    the reverse. `dm` is `ratio` × `df`. Juveniles survive with `sigma` and mature with `gamma`,
    adults survive with `s`, and `alpha` is the share of daughters.

    None of the values is the paper's. The defaults show evolutionary suicide, ``df=0.4, ratio=0.5``
    shows rescue, and ``df=1, ratio=0.5`` a protected polymorphism.

    References
    ----------
    de Vries, C. and Caswell, H. (2019). Selection in two-sex stage-structured populations:
    genetics, demography, and polymorphism. Theoretical Population Biology 130, 160-169.
    """
    cycle = _two_stages("sexual conflict", "sigma", "s", "f", "fm")
    cycle.parameters(sigma=0.7, gamma=0.2, s=0.8, alpha=0.5, f=1.4, fm=1.4, df=0.6, ratio=1.5)
    cycle.define(dm="ratio * df")
    cycle.genotype("AA", f="f + df", fm="fm - dm")
    cycle.genotype("aa", f="f - df", fm="fm + dm")
    return cycle


def density_dependent_selection() -> LifeCycle:
    """An allele a that raises survival (`beta`) and lowers fertility (`f`), most in a crowd (`r`).

    The values are those of Fig. 5.1, except `beta`. With the printed (0.3, 0.5, 0.6) every genotype
    is inviable; (0.85, 0.99, 1) gives the behaviour that the figure describes.

    References
    ----------
    de Vries, C. (2019). Selection in two-sex structured populations. PhD thesis, University of
    Amsterdam, eqs. 5.9-5.11.
    """
    fertility = "f * exp(-r * total())"
    cycle = _two_stages("density-dependent selection", "beta * sigma", "beta * s", fertility, "1")
    cycle.parameters(sigma=0.8, gamma=0.1, s=0.85, alpha=0.55)
    cycle.genotype("AA", beta=0.85, r=0.3, f=6)
    cycle.genotype("Aa", beta=0.99, r=0.5, f=1.5)
    cycle.genotype("aa", beta=1, r=0.6, f=1.25)
    return cycle


def _two_stages(name: str, juvenile: str, adult: str, fertility: str, success: str) -> LifeCycle:
    cycle = LifeCycle(name, time="discrete")
    for x, sex in ("f", "female"), ("m", "male"):
        cycle.stage(f"{x}1", sex=sex, survival=juvenile)
        cycle.stage(f"{x}2", sex=sex, survival=adult)
        cycle.transition(f"{x}1", f"{x}2", rate="gamma")
    cycle.birth("f2", {"f1": "alpha", "m1": "1 - alpha"}, rate=fertility, fathers={"m2": success})
    cycle.locus("A", "a")
    return cycle
