"""The stages that several published life cycles share."""

from lcgraph.graph.lifecycle import LifeCycle


def juveniles_and_adults(name: str, juvenile_mortality: float) -> LifeCycle:
    """Start the life cycle of Shyu and Caswell (2018, Fig. 2): two stages of each sex."""
    cycle = LifeCycle(name, time="continuous", combine="average")
    cycle.parameters(mu_m1=juvenile_mortality, mu_f1=juvenile_mortality, mu_m2=0.1, mu_f2=0.1)
    cycle.parameters(alpha_m=0.5, alpha_f=0.5, s1=0.5)
    for x, sex in ("m", "male"), ("f", "female"):
        cycle.stage(f"{x}1", sex=sex, mortality=f"mu_{x}1")
        cycle.stage(f"{x}2", sex=sex, mortality=f"mu_{x}2")
        cycle.transition(f"{x}1", f"{x}2", rate=f"alpha_{x}")
    return cycle
