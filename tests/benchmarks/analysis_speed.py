"""Gradients and invasibility plots."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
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
    # Each run has new values, since a model remembers its last searches.
    fresh = (model.with_parameters(mu_f7=value + k * h) for k in range(2, 12))
    ours, theirs = (timed(lambda f=f: f(next(fresh)), 5)[0] for f in (slopes, growth))
    yield row(work, "The equilibrium alone", ours, theirs, at_most=5)
    ours, theirs = (timed(lambda f=f: f(lg.compile(cycle)), 5)[0] for f in (slopes, growth))
    yield row("The same, compile included", "The equilibrium alone", ours, theirs, at_most=5)


def costs_matrix(p, s):
    """Shyu (2015), eqs. 3.6-3.8, for poor unions with Cm = 0.8."""
    mu, alpha, d, k = 0.1, 0.5, 1, 10 / (0.8 * s + 0.2 * (1 - s))
    his, hers = 2 * p[3] / (p[1] + p[3]), 2 * p[1] / (p[1] + p[3])
    rows = [
        [-mu - alpha, 0, 0, 0, k * s],
        [alpha, -mu - his, 0, 0, mu + d],
        [0, 0, -mu - alpha, 0, k * (1 - s)],
        [0, 0, alpha, -mu - hers, mu + d],
        [0, his / 2, 0, hers / 2, -2 * mu - d],
    ]
    return np.array(rows) / 3


def invasibility():
    values = np.linspace(0.05, 0.95, 200)

    def by_hand():
        table = np.empty((200, 200))
        for j, s in enumerate(values):

            def change(_, p, s=s):
                rates = costs_matrix(p, s) @ p
                return rates - p * rates.sum() / p.sum()

            p = solve_ivp(change, (0, 200), np.full(5, 0.2), rtol=1e-8, atol=1e-10).y[:, -1]
            growth = (costs_matrix(p, s) @ p).sum()
            table[:, j] = [
                np.linalg.eigvals(costs_matrix(p, m)).real.max() - growth for m in values
            ]
        return table

    def by_lcgraph():
        model = lg.compile(lg.catalog.offspring_costs()).with_parameters(R=10, d=1, Cm=0.8, Cf=0.2)
        return (
            lg.Invasion(model, {"s1": (0.05, 0.95)}, "phenotype").pairwise(resolution=200).fitness
        )

    (ours, found), (theirs, expected) = timed(by_lcgraph), timed(by_hand, 2)
    assert_allclose(found, expected, atol=1e-6)
    baseline = (
        "Hand-typed matrix: integrate each resident, then one eigenvalue call for each mutant"
    )
    yield row(
        "A 200 × 200 invasibility plot, compile included", baseline, ours, theirs, at_most=0.5
    )


BENCHMARKS = [gradient, invasibility]
