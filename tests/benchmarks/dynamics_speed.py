"""Equilibria and trajectories, against models typed by hand."""

import itertools

import numpy as np
import xarray  # noqa: F401  (imports are timed on their own, not within a sweep)
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import root
from timing import row, timed

import lcgraph as lg

H = 10
GRID = {"d": np.linspace(0, 2, 25), "E": np.linspace(0, 1, 20), "s_h": np.linspace(0, 1, 20)}
FINE_GRID = GRID | {"d": np.linspace(0, 2, 250)}


def harem_model(d, E, s_h):
    """Return p → A(p) p, with the constant part of the matrix built once."""
    mu_m, mu_f = 0.1 + E * s_h, 0.1 + E * (1 - s_h)
    sizes, harems = np.arange(1, H + 1), np.arange(4, H + 4)
    A = np.zeros((H + 4, H + 4))
    A[0, 0] = A[2, 2] = -1
    A[1, 0] = A[3, 2] = 0.5
    A[1, 1], A[3, 3] = -mu_m, -mu_f
    A[0, 4:] = A[2, 4:] = 10 * sizes
    A[3, 4:] = sizes * mu_m + d
    A[harems, harems] = -(mu_m + mu_f + d)
    A[harems[:-1], harems[1:]] = A[1, 4] = mu_f + d
    A /= 3

    def change(p):
        result = A @ p
        M = 2 * p[1] * p[3] / (H * p[1] + p[3]) / 3
        result[1] -= M
        result[3] -= H * M
        result[-1] += M
        return result

    return change


def by_integration(d, E, s_h):
    change, p = harem_model(d, E, s_h), np.full(H + 4, 1 / (H + 4))

    def frequencies(_, p):
        f = change(p)
        return f - p * f.sum() / p.sum()

    while True:
        p, before = solve_ivp(frequencies, (0, 20), p, rtol=1e-8, atol=1e-10).y[:, -1], p
        if np.abs(p - before).max() < 1e-8:
            return change(p).sum()


def by_root_finding():
    found = np.empty([len(values) for values in GRID.values()])
    guess = solve_ivp(lambda _, p: harem_model(0, 0, 0)(p), (0, 40), np.ones(H + 4)).y[:, -1]
    guess /= guess.sum()
    # The path turns back at each edge of the grid, so every start is a neighbour's solution.
    rows, columns, _ = found.shape
    path = [(i, j) for i in range(rows) for j in range(columns)[:: -1 if i % 2 else 1]]
    for turn, (i, j) in enumerate(path):
        for k in range(found.shape[2])[:: -1 if turn % 2 else 1]:
            change = harem_model(GRID["d"][i], GRID["E"][j], GRID["s_h"][k])

            def residual(p, change=change):
                f = change(p)
                f -= p * f.sum()
                f[0] = p.sum() - 1
                return f

            guess = root(residual, guess, tol=1e-10).x
            found[i, j, k] = change(guess).sum()
    return found


def equilibria():
    def swept(grid):
        return lg.sweep(lg.compile(lg.catalog.harems(H)), grid, ["growth_rate", "stable"])

    ours, result = timed(lambda: swept(FINE_GRID))
    assert result.stable.all()
    sample = list(itertools.product(*FINE_GRID.values()))[::499]
    theirs, expected = timed(lambda: [by_integration(*point) for point in sample], 1)
    assert_allclose(result.growth_rate.to_numpy().ravel()[::499], expected, atol=1e-6)
    work = "100,000 equilibria of `harems(10)`, with stability"
    yield row(work, "RK45 to 1e-8", ours, theirs * result.stable.size / len(sample), faster=1000)

    (ours, result), (theirs, expected) = timed(lambda: swept(GRID)), timed(by_root_finding, 2)
    assert_allclose(result.growth_rate, expected, atol=1e-9)
    yield row("10,000 of them", "`scipy.optimize.root`, warm-started", ours, theirs, faster=3)


def competition_step(n, D, out):
    """Take one step of model 2, for a vector or for an array with a column for each D."""
    n3, n4, n6, n7 = n[4], n[5], n[9], n[10]
    M36, M37 = n3 * n6 / (n3 + n6), n3 * n7 / (n3 + n7)
    M46, M47 = n4 * n6 / (n4 + n6), n4 * n7 / (n4 + n7)
    out[0] = 100 * (
        (M36 + M37) * n3 / (n3 + D * n4)
        + (M46 + M47) * n4 / (n4 + D * n3)
        + (M36 + M46) * n6 / (n6 + D * n7)
        + (M37 + M47) * n7 / (n7 + D * n6)
    )
    out[1] = out[6] = 0.5 * n[0]
    out[2:6] = 0.5 * n[1:5]
    out[5] += 0.5 * n4
    out[7:] = 0.3 * n[6:10]
    out[10] += 0.3 * n7
    out /= out.sum(axis=0)


def bifurcation():
    values = np.linspace(0, 60, 1000)

    def by_hand():
        n, following, kept = np.ones((11, 1000)), np.empty((11, 1000)), np.empty((100, 11, 1000))
        for step in range(5000):
            competition_step(n, values, following)
            n, following = following, n
            if step >= 4900:
                kept[step - 4900] = n
        return kept.transpose(2, 0, 1).reshape(-1, 11)

    def by_lcgraph():
        dynamics = lg.Dynamics(lg.compile(lg.catalog.mate_competition()))
        return dynamics.bifurcation("D", values, np.ones(11), transient=4900, keep=100).frequencies

    (ours, found), (theirs, expected) = timed(by_lcgraph, 5), timed(by_hand, 5)
    assert_allclose(found, expected, rtol=1e-7)
    work = "Bifurcation diagram of `mate_competition`, 1,000 × 5,000 steps"
    yield row(work, "Hand-vectorised NumPy", ours, theirs, faster=3)


def trajectory():
    steps = 1_000_000

    def by_hand():
        path = np.empty((steps + 1, 11))
        path[0] = 1 / 11
        for step in range(steps):
            competition_step(path[step], 10.0, path[step + 1])
        return path

    def by_lcgraph():
        model = lg.compile(lg.catalog.mate_competition()).with_parameters(D=10)
        return lg.Dynamics(model).project(np.ones(11), steps).frequencies

    (ours, found), (theirs, expected) = timed(by_lcgraph), timed(by_hand, 2)
    assert_allclose(found, expected, rtol=1e-9)
    yield row("One trajectory of 1,000,000 steps", "Hand-typed NumPy loop", ours, theirs, faster=60)


BENCHMARKS = [equilibria, bifurcation, trajectory]
