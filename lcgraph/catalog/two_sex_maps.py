"""Two-sex models in discrete time (Caswell and Weeks 1986; Shyu 2015, section 2.6.1)."""

import itertools

from lcgraph.errors import InputError, one_of
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.graph.mating_functions import Minimum, Sigmoid


def two_sex_lags(alpha: int = 2, beta: int = 3) -> LifeCycle:
    """Model 1: males mature in `alpha` steps and females in `beta`, and adults make zygotes.

    `P2` and `P4` are the survival of males and of females to maturity, all applied in the first
    juvenile step as printed; by default 0.5**alpha and 0.3**beta. `P3` and `P5` are adult
    survival, `rho` the share of males, `k` the clutch size and `h` the mean harem size.

    References
    ----------
    Caswell, H. and Weeks, D. E. (1986). Two-sex models: chaos, extinction, and other dynamic
    consequences of sex. The American Naturalist 128, 707-735, Fig. 1 and eq. 6.
    """
    if not all(lag in range(1, 1001) for lag in (alpha, beta)):
        raise InputError(f"alpha and beta must be whole numbers, 1 to 1000, not {alpha}, {beta}.")
    cycle = LifeCycle("two-sex lags", time="discrete")
    cycle.parameters(P2=0.5**alpha, P3=0.5, P4=0.3**beta, P5=0.3, rho=0.5, k=100, h=1)
    cycle.stage("zygote")
    for sex, lag, share, juvenile, adult in (
        ("male", alpha, "rho", "P2", "P3"),
        ("female", beta, "1 - rho", "P4", "P5"),
    ):
        chain = [*(f"juv_{sex}_{i + 1}" for i in range(int(lag))), f"adult_{sex}"]
        for name in chain:
            cycle.stage(name, sex=sex)
        cycle.transition("zygote", chain[0], rate=share)
        for i, (source, target) in enumerate(itertools.pairwise(chain)):
            cycle.transition(source, target, rate=1 if i else juvenile)
        cycle.transition(chain[-1], chain[-1], rate=adult)
    cycle.birth(("adult_male", "adult_female"), "zygote", rate="k", harem="h")
    return cycle


def mate_competition(alpha: int = 3, beta: int = 3) -> LifeCycle:
    """Model 2: young and old adults (males n3, n4; females n6, n7) compete for mates, by `D`.

    A male i and a female j have `kij` × `M_factor` × 2xy / (x + y) offspring. The published
    figures were made with ``M_factor=1``, half of what eq. 21 states. The defaults are those of
    Fig. 7; Fig. 8 has ``mate_competition(2, 3)`` with k36 = k37 = 10 and k46 = k47 = 1000.

    References
    ----------
    Caswell, H. and Weeks, D. E. (1986). The American Naturalist 128, 707-735, Fig. 6 and eq. 21.
    """
    cycle = _two_adult_classes("mate competition", alpha, beta)
    cycle.parameters(Pm=0.5, Pf=0.3, k36=100, k37=100, k46=100, k47=100, D=0, M_factor=1)
    for (i, his_rival), (j, her_rival) in itertools.product([(3, 4), (4, 3)], [(6, 7), (7, 6)]):
        rivals = {f"n{his_rival}": "D", f"n{her_rival}": "D"}
        cycle.birth((f"n{i}", f"n{j}"), "zygote", rate=f"M_factor * k{i}{j}", competition=rivals)
    return cycle


def sigmoid_fecundity() -> LifeCycle:
    """Model 3: fecundity is a sigmoid function of the number of females, with exponent `eps`.

    The paper leaves details open. This reading, eq. 21 with D = 0 and M = m f^ε / (m + f^ε), gives
    its eight outcomes when 1/9 of the initial population of 100 are zygotes.

    References
    ----------
    Caswell, H. and Weeks, D. E. (1986). The American Naturalist 128, 707-735, eq. 8 and Fig. 9.
    """
    cycle = _two_adult_classes("sigmoid fecundity", 2, 2)
    cycle.parameters(Pm=0.4, Pf=0.3, k=10, eps=3)
    for male, clutch in ("n3", "2 * k / 100"), ("n4", "2 * k"):
        for female, rival in ("n6", "n7"), ("n7", "n6"):
            cycle.birth(
                (male, female),
                "zygote",
                rate=clutch,
                function=Sigmoid("eps"),
                competition={rival: 0},
            )
    return cycle


def _two_adult_classes(name: str, alpha: int, beta: int) -> LifeCycle:
    cycle = LifeCycle(name, time="discrete")
    cycle.parameters(rho=0.5)
    cycle.stage("zygote")
    for sex, lag, share, survival, young, old in (
        ("male", alpha, "rho", "Pm", "n3", "n4"),
        ("female", beta, "1 - rho", "Pf", "n6", "n7"),
    ):
        juvenile = cycle.stage(f"juv_{sex}", sex=sex, survival=survival, lag=lag)
        cycle.stage(young, sex=sex, survival=survival)
        cycle.stage(old, sex=sex, survival=survival)
        cycle.transition("zygote", juvenile, rate=share)
        cycle.transition(juvenile, young, rate=1)
        cycle.transition(young, old, rate=1)
    return cycle


def seasonal_pairs(mating: str = "half_harmonic") -> LifeCycle:
    """Pairs in discrete time: a season of mating, one of births, and one of survival.

    `p_m1` and `p_f1` are the chances that a juvenile survives and stays, `a_m` and `a_f` that it
    survives and matures. `sigma` is the chance of divorce and `L` the litter size. The thesis
    gives no values; these are illustrative.

    Parameters
    ----------
    mating
        ``"half_harmonic"`` or ``"minimum"``. The full harmonic mean would mate more of the rarer
        sex than there are.

    References
    ----------
    Shyu, E. (2015). PhD thesis, MIT and WHOI, eqs. 2.26-2.29.
    """
    cycle = LifeCycle("seasonal pairs", time="discrete")
    cycle.parameters(p_m1=0.3, p_f1=0.35, a_m=0.3, a_f=0.4, p_m2=0.8, p_f2=0.9)
    cycle.parameters(sigma=0.2, L=3, s1=0.5)
    for x, sex in ("m", "male"), ("f", "female"):
        cycle.stage(f"{x}1", sex=sex)
        cycle.stage(f"{x}2", sex=sex, survival=f"p_{x}2")
        cycle.transition(f"{x}1", f"{x}1", rate=f"p_{x}1")
        cycle.transition(f"{x}1", f"{x}2", rate=f"a_{x}")
    cycle.union("u", male="m2", female="f2", divorce="sigma")
    if one_of("mating", mating, ["half_harmonic", "minimum"]) == "minimum":
        cycle.mating("m2", "f2", function=Minimum())
    else:
        cycle.mating("m2", "f2", rate=0.5)
    cycle.birth("u", {"m1": "s1", "f1": "1 - s1"}, rate="L")
    return cycle
