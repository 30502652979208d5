"""Sex ratios that depend on the mother's age or quality (Shyu 2015, chapter 5)."""

from lcgraph.errors import one_of
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.graph.preferences import Biased

_SEXES = ("m", "male"), ("f", "female")


def maternal_age(cost: str = "mortality") -> LifeCycle:
    """Young and old adults of each sex, who age inside their four kinds of pair.

    The union ``uij`` joins a male of age i and a female of age j; her share of sons is `sj`.

    Parameters
    ----------
    cost
        ``"mortality"`` (case 1a): mothers give birth at the rates `k1` and `k2`, and offspring
        add to their parents' mortality. ``"resources"`` (case 1b): mothers invest at the rates
        `R1` and `R2`, and `beta` is 0.

    References
    ----------
    Shyu, E. (2015). Evolutionary demography of structured two-sex populations and sex ratios.
    PhD thesis, MIT and WHOI, eqs. 5.25-5.33, Table 5.1.
    """
    one_of("cost", cost, ["mortality", "resources"])
    cycle = LifeCycle("maternal age", time="continuous", combine="average")
    for x, sex in _SEXES:
        for age in 0, 1, 2:
            cycle.parameters({f"mu_{x}{age}": 0.1})
            cycle.stage(f"{x}{age}", sex=sex, mortality=f"mu_{x}{age}")
        for age in 1, 2:
            cycle.parameters({f"alpha_{x}{age}": 0.5})
            cycle.transition(f"{x}{age - 1}", f"{x}{age}", rate=f"alpha_{x}{age}")
    cycle.parameters(d=0.1, beta=0.2 if cost == "mortality" else 0, Cm=0.4, Cf=0.6, s1=0.5, s2=0.5)
    for j in 1, 2:
        mean_cost = f"(s{j} * Cm + (1 - s{j}) * Cf)"
        if cost == "mortality":
            cycle.parameters({f"k{j}": 10})
        else:
            cycle.parameters({f"R{j}": 10})
            cycle.define({f"k{j}": f"R{j} / {mean_cost}"})
        cycle.define({f"gamma{j}": f"beta * k{j} * {mean_cost}"})
        extra = {"male": f"gamma{j}", "female": f"gamma{j}"}
        for i in 1, 2:
            union = cycle.union(
                f"u{i}{j}", male=f"m{i}", female=f"f{j}", divorce="d", extra_mortality=extra
            )
            cycle.birth(union, {"m0": f"s{j}", "f0": f"1 - s{j}"}, rate=f"k{j}")
    cycle.mating(["m1", "m2"], ["f1", "f2"])
    return cycle


def maternal_quality() -> LifeCycle:
    """Individuals of low (1) and high (2) quality: the setting of the Trivers-Willard hypothesis.

    An offspring has its mother's quality with probability `q`. Mothers invest at the rates `R1`
    and `R2`, with the shares of sons `s1` and `s2`. Females weigh males by `c1` and 1 − `c1`;
    males choose at random.

    References
    ----------
    Shyu, E. (2015). PhD thesis, MIT and WHOI, eqs. 5.39-5.43, Table 5.1.
    """
    cycle = LifeCycle("maternal quality", time="continuous", combine="average")
    for x, sex in _SEXES:
        for stage in f"{x}01", f"{x}02", f"{x}1", f"{x}2":
            cycle.parameters({f"mu_{stage}": 0.1})
            cycle.stage(stage, sex=sex, mortality=f"mu_{stage}")
        for i in 1, 2:
            cycle.parameters({f"alpha_{x}{i}": 1})
            cycle.transition(f"{x}0{i}", f"{x}{i}", rate=f"alpha_{x}{i}")
    cycle.parameters(d=0.1, Cm=0.5, Cf=0.5, c1=0.1, R1=10, R2=20, q=0.65, s1=0.5, s2=0.5)
    cycle.define(c2="1 - c1")
    for j, other in (1, 2), (2, 1):
        cycle.define({f"k{j}": f"R{j} / (s{j} * Cm + (1 - s{j}) * Cf)"})
        offspring = {
            f"m0{j}": f"s{j} * q",
            f"m0{other}": f"s{j} * (1 - q)",
            f"f0{j}": f"(1 - s{j}) * q",
            f"f0{other}": f"(1 - s{j}) * (1 - q)",
        }
        for i in 1, 2:
            union = cycle.union(f"u{i}{j}", male=f"m{i}", female=f"f{j}", divorce="d")
            cycle.birth(union, offspring, rate=f"k{j}")
    cycle.mating(["m1", "m2"], ["f1", "f2"], female_preference=Biased({"m1": "c1", "m2": "c2"}))
    return cycle
