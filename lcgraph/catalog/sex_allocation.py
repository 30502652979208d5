"""Sons and daughters that differ in cost (Shyu 2015, chapter 3)."""

from lcgraph.catalog.stages import juveniles_and_adults
from lcgraph.graph.lifecycle import LifeCycle


def offspring_costs() -> LifeCycle:
    """Pairs that invest resources at the rate `R` in sons and daughters of different costs.

    The defaults are case 0, identical sexes, with productive unions. Poor unions have ``R=10``
    and ``d=1``. The other cases are values of the parameters:

    1. Resource costs: `Cm` and `Cf` differ.
    2. Mortality during investment: `mu_m1` and `mu_f1` differ, and each sex's cost is
       (1 − exp(−μ/α)) / μ, from its juvenile mortality μ and maturation α.
    3. Mortality after investment: ``Cm=1, Cf=1``, and the sexes' mortalities differ.
    4. Parental mortality: ``Cm=1, Cf=1, c=0.1``, and `Dm` and `Df` differ.

    References
    ----------
    Shyu, E. (2015). Evolutionary demography of structured two-sex populations and sex ratios.
    PhD thesis, MIT and WHOI, eqs. 3.6-3.8, 3.35 and 3.41-3.44, Table 3.2.
    """
    cycle = juveniles_and_adults("offspring costs", juvenile_mortality=0.1)
    cycle.parameters(R=20, d=0, Cm=0.5, Cf=0.5, c=0, Dm=0.5, Df=0.5)
    cycle.define(
        Ca="s1 * Cm + (1 - s1) * Cf",
        Da="s1 * Dm + (1 - s1) * Df",
        U_m="2 * f2 / (m2 + f2)",
        U_f="2 * m2 / (m2 + f2)",
        E_m="U_m * R * Da",
        E_f="U_f * R * Da",
    )
    extra = {"male": "c * E_m", "female": "c * E_f"}
    cycle.union("u", male="m2", female="f2", divorce="d", extra_mortality=extra)
    cycle.mating("m2", "f2")
    cycle.birth("u", {"m1": "s1", "f1": "1 - s1"}, rate="R / Ca")
    return cycle


def without_unions() -> LifeCycle:
    """Adults that give birth without forming pairs, at `R` times the harmonic mean of the sexes.

    References
    ----------
    Shyu, E. (2015). PhD thesis, MIT and WHOI, eqs. 3.60-3.65.
    """
    cycle = juveniles_and_adults("without unions", juvenile_mortality=0.1)
    cycle.parameters(R=20)
    cycle.birth(("m2", "f2"), {"m1": "s1", "f1": "1 - s1"}, rate="R")
    return cycle
