"""Mating systems under sex-biased harvest (Shyu and Caswell 2018)."""

from lcgraph.catalog.stages import juveniles_and_adults
from lcgraph.graph.lifecycle import LifeCycle


def monogamy() -> LifeCycle:
    """Juveniles and adults of each sex, and pairs, with a harvest of adults.

    `E` is the harvest rate and `s_h` the share of it aimed at males; `k` is a pair's birth rate,
    `s1` the share of sons and `d` the divorce rate.

    References
    ----------
    Shyu, E. and Caswell, H. (2018). Mating, births, and transitions: a flexible two-sex matrix
    model for evolutionary demography. Population Ecology 60, 21-36, eqs. 14-16 and 18, Fig. 3.
    """
    return _harvested("monogamy", None, "per_female")


def harems(h: int, *, female_loss: str = "per_harem") -> LifeCycle:
    """The life cycle of `monogamy` with harems of `h` wives, in states ``u[1]`` to ``u[h]``.

    As published, a harem loses a wife at one rate whatever its size, so a wife in a large harem
    outlives a single female. ``female_loss="per_female"`` gives each wife her own hazards.

    References
    ----------
    Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eqs. 20 and 23-25.
    """
    return _harvested("harems", h, female_loss)


def _harvested(name: str, harem: int | None, female_loss: str) -> LifeCycle:
    cycle = juveniles_and_adults(name, juvenile_mortality=0.5)
    cycle.parameters(k=20, d=0.1, E=0, s_h=0.5)
    cycle.union("u", male="m2", female="f2", harem=harem, divorce="d", female_loss=female_loss)
    cycle.mating("m2", "f2")
    cycle.birth("u", {"m1": "s1", "f1": "1 - s1"}, rate="k")
    cycle.harvest("m2", rate="E * s_h")
    cycle.harvest("f2", rate="E * (1 - s_h)")
    return cycle
