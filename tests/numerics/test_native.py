"""Machine code against CasADi's interpreter, and as a guest in other people's programs."""

import gc
import os
import signal
import subprocess
import sys
import time
import weakref
from concurrent.futures import ProcessPoolExecutor

import casadi as ca
import numpy as np
import pytest
from managed import random_year
from numpy.testing import assert_allclose, assert_array_equal

import lcgraph as lg
from lcgraph.analysis.dynamics import choice, motion
from lcgraph.model.model import core_of, values_of
from lcgraph.numerics.evaluation import kernel
from lcgraph.numerics.native import machine

from cycles import KINDS, with_knobs


def both_ways(monkeypatch, work):
    """Do some work with everything interpreted, and again with everything compiled."""
    results, made, make = [], [], machine.Machine.of
    monkeypatch.setattr(machine.Machine, "of", lambda *a: made.append(make(*a)) or made[-1])
    for hot in np.inf, 0:
        monkeypatch.setattr(kernel, "HOT", hot)
        results.append(work())
        assert bool(made) == (hot == 0)
    assert any(made)
    return results


@pytest.mark.parametrize("unoptimized", [machine.UNOPTIMIZED, 0])
def test_every_operation_gives_the_same_bits(monkeypatch, unoptimized):
    monkeypatch.setattr(machine, "UNOPTIMIZED", unoptimized)
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    single = [ca.exp, ca.expm1, ca.log, ca.log1p, ca.sin, ca.cos, ca.tanh, ca.erf, ca.sqrt, ca.fabs]
    outputs = [f(a) for f in (*single, ca.sign, ca.logic_not)] + [-a, a**2, a + a, 1 / a, a**0.3]
    outputs += [f(a, b) for f in (ca.fmin, ca.fmax, ca.hypot, ca.logic_and, ca.logic_or, ca.power)]
    outputs += [a + b, a - b, a * b, a / b, a < b, a <= b, a == b, a != b, ca.if_else(a, b, 3), a]
    odd = [
        0,
        1,
        -1,
        np.inf,
        -np.inf,
        np.nan,
        5e-324,
        1e308,
        *np.random.default_rng(0).normal(size=9),
    ]
    x, y = (axis.reshape(-1, 1) for axis in np.meshgrid(odd, odd))
    assert_array_equal(*both_ways(monkeypatch, lambda: kernel.Kernel([a, b], outputs)(x, y)))


def starts(model, count):
    """Make random frequencies and log sizes, with many states empty."""
    rng = np.random.default_rng(1)
    y = rng.random((count, len(model.states)))
    y *= rng.random(y.shape) < np.linspace(0.1, 1.5, count)[:, None]
    y[:, 0] += 1e-3
    return np.column_stack([y / y.sum(axis=1, keepdims=True), rng.uniform(-3, 8, count)])


@pytest.mark.parametrize("kind", [*KINDS, "year 0", "year 1"])
def test_random_graphs_give_the_same_bits(monkeypatch, kind):
    def work():
        model = random_year(int(kind[-1])) if "year" in kind else with_knobs(3, kind)
        core, x = core_of(model), starts(model, 21)
        p = np.tile(values_of(model), (len(x), 1))
        with np.errstate(all="ignore"):
            found = [*core.system.linearize(x, p)]
            if core.discrete:
                found += [core.stepper.run_many(x, p, 3, 4), core.stepper.run(x[2], p, 21)]
                found += [core.stepper.run(x[-1], p[0], 30)]
            else:
                found += [lg.Dynamics(model).project(x[-1, :-1], times=[0.3]).abundance]
        return found

    for interpreted, compiled in zip(*both_ways(monkeypatch, work), strict=True):
        assert_array_equal(interpreted, compiled)


def chaos():
    return lg.Dynamics(lg.compile(lg.catalog.mate_competition()))


def test_lyapunov_exponents_are_the_same(monkeypatch):
    def work():
        dynamics = lg.Dynamics(chaos().model.with_parameters(D=3))
        return dynamics.attractor(np.ones(11), max_steps=2**15).lyapunov_exponents

    assert_array_equal(*both_ways(monkeypatch, work))


def diagram(_=None):
    found = chaos().bifurcation("D", np.linspace(0, 60, 1003), np.ones(11), transient=900, keep=3)
    return found.frequencies.to_numpy()


def test_threads_and_processes_change_nothing(monkeypatch):
    results = []
    for threads in "1", "2", "7":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(diagram())
    with ProcessPoolExecutor(1) as pool:
        results += pool.map(diagram, [0])
    for other in results[1:]:
        assert_array_equal(other, results[0])


def test_a_platform_without_llvmlite_interprets(monkeypatch):
    compiled = chaos().project(np.ones(11), 50_000).frequencies
    monkeypatch.setattr(machine, "_llvm", lambda: None)
    assert_array_equal(chaos().project(np.ones(11), 50_000).frequencies, compiled)


@pytest.mark.parametrize(
    ("cycle", "grid"),
    [
        (lg.catalog.harems(4), {"E": np.linspace(0, 9, 60), "s_h": [0, 0.5, 0.9, 1]}),
        (lg.catalog.seasonal_pairs(), {"L": np.geomspace(1e-3, 1e6, 50)}),
        (lg.from_matrix("0 0 8; .5 0 0; 0 .5 a"), {"a": [0, 1e-9, 1e-3, 0.5] * 5}),
    ],
)
def test_a_batch_finds_what_the_general_search_does(monkeypatch, cycle, grid):
    if "a" in grid:
        cycle.parameters(a=0)
    model = lg.compile(cycle)
    p = np.tile(values_of(model), (np.prod(list(map(len, grid.values()))), 1))
    for name, values in zip(grid, np.meshgrid(*grid.values()), strict=True):
        p[:, core_of(model).place_of(name)] = values.ravel()
    general = choice.find_equilibria(model, p)
    monkeypatch.setattr(choice, "_BATCH", 1)
    batch = choice.find_equilibria(model, p)
    assert "batch" in core_of(model)._derived
    assert_allclose(batch.x[:, :-1], general.x[:, :-1], atol=1e-12)
    assert_array_equal(batch.stable, general.stable)
    assert_array_equal(batch.outcome, general.outcome)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "continuous" in kind])
def test_the_explicit_and_the_stiff_solver_agree(monkeypatch, kind):
    model = with_knobs(5, kind)
    start = starts(model, 5)[2, :-1]
    explicit = lg.Dynamics(model).project(start, 20).abundance
    monkeypatch.setattr(motion, "_MOST_EXPLICIT", 0)
    stiff = lg.Dynamics(model).project(start, 20).abundance
    assert_allclose(explicit, stiff, rtol=1e-9, atol=1e-15 * stiff.max().max())


def test_machine_code_is_freed_with_its_model(monkeypatch):
    made, make = [], machine.Machine.of

    def noted(*arguments):
        result = make(*arguments)
        made.append(weakref.ref(result._engine))
        return result

    monkeypatch.setattr(machine.Machine, "of", noted)
    chaos().project(np.ones(11), 50_000)
    gc.collect()
    assert [engine() for engine in made] == [None]


def script(text, **options):
    head = "import sys, numpy as np, lcgraph as lg\n"
    command = [sys.executable, "-c", head + text]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


def test_a_small_job_imports_no_compiler():
    text = """
dynamics = lg.Dynamics(lg.compile(lg.catalog.monogamy()))
dynamics.equilibrium(), dynamics.project(np.ones(5), 20)
lg.sweep(dynamics.model, {"E": np.linspace(0, 1, 100)})
print("llvmlite" in sys.modules)"""
    assert script(text).communicate()[0] == "False\n"


@pytest.mark.skipif(os.name == "nt", reason="it sends a POSIX signal")
def test_a_run_of_hours_can_be_interrupted():
    text = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
dynamics = lg.Dynamics(lg.compile(lg.catalog.mate_competition()))
print(flush=True)
try:
    dynamics.bifurcation("D", np.linspace(0, 60, 5000), np.ones(11), transient=10**10, keep=1)
except KeyboardInterrupt:
    print("stopped")"""
    with script(text) as run:
        run.stdout.readline()
        time.sleep(0.5)
        run.send_signal(signal.SIGINT)
        try:
            assert run.communicate(timeout=60)[0] == "stopped\n"
        finally:
            run.kill()
