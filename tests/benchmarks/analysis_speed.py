"""Gradients, against the cost of the equilibrium that they belong to."""

from numpy.testing import assert_allclose
from timing import row, timed

import lcgraph as lg


def age_classes():
    """500 ages of each sex, each with its own mortality, and a harmonic mean of all adults."""
    cycle = lg.LifeCycle("ages")
    for x, sex in ("m", "male"), ("f", "female"):
        for age in range(500):
            cycle.parameters({f"mu_{x}{age}": 0.02 + (x == "m") * 0.01 + 1e-4 * age})
            cycle.stage(f"{x}{age}", sex=sex, mortality=f"mu_{x}{age}")
            if age:
                cycle.transition(f"{x}{age - 1}", f"{x}{age}", rate=10)
    cycle.define(mated="2 * total(male) / total()")
    for age in range(50, 500):
        cycle.birth(f"f{age}", {"m0": 0.5, "f0": 0.5}, rate="0.4 * mated")
    return cycle


def gradient():
    cycle = age_classes()

    def growth(model):
        return lg.Dynamics(model).equilibrium().growth_rate

    def slopes(model):
        return lg.Sensitivity(model).gradient()

    model = lg.compile(cycle)
    value, h = model.parameters["mu_f7"], 1e-4
    ends = [growth(model.with_parameters(mu_f7=value + side * h)) for side in (-1, 1)]
    assert len(slopes(model)) == len(model.states) == 1000
    assert_allclose(slopes(model)["mu_f7"], (ends[1] - ends[0]) / (2 * h), rtol=1e-6)
    work = "Equilibrium and gradient in 1,000 parameters of a 1,000-state nonlinear model"
    ours, theirs = (timed(lambda f=f: f(model))[0] for f in (slopes, growth))
    yield row(work, "The equilibrium alone", ours, theirs, at_most=5)
    ours, theirs = (timed(lambda f=f: f(lg.compile(cycle)))[0] for f in (slopes, growth))
    yield row("The same, compile included", "The equilibrium alone", ours, theirs, at_most=5)


BENCHMARKS = [gradient]
