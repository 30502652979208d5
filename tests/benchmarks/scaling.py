"""Large models, and the time to start."""

import compileall
import subprocess
import sys

from numpy.testing import assert_allclose
from timing import row, timed

import lcgraph as lg


def python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout


def solved(h):
    return lg.Dynamics(lg.compile(lg.catalog.harems(h))).equilibrium()


def large_harems():
    (ours, large), (theirs, small) = timed(lambda: solved(10_000)), timed(lambda: solved(1000))
    for result in large, small:
        w = result.structure.to_numpy()
        assert_allclose(result.model.matrices(w).sparse() @ w, result.growth_rate * w, atol=1e-14)
    kilobytes = python(
        "import lcgraph as lg, pathlib, re\n"
        "lg.Dynamics(lg.compile(lg.catalog.harems(10_000))).equilibrium()\n"
        "print(re.search(r'VmHWM:\\s*(\\d+)', pathlib.Path('/proc/self/status').read_text())[1])"
    )
    assert int(kilobytes) < 1e6
    work = f"Compile and solve `harems(10000)`; peak {int(kilobytes) / 1e3:.0f} MB, of 1 GB allowed"
    yield row(work, "`harems(1000)`", ours, theirs, at_most=15)


def start_up():
    # pip compiles what it installs, but a checkout may have no bytecode yet.
    compileall.compile_dir(lg.__path__[0], quiet=1)
    code = (
        "import lcgraph as lg; print(lg.Dynamics(lg.compile(lg.catalog.monogamy())).equilibrium())"
    )
    baseline = "import numpy, scipy.sparse.linalg, pandas, networkx"
    # In turns, so that a busy moment of the machine slows both.
    turns = [[timed(lambda c=c: python(c), 1) for c in (code, baseline)] for _ in range(15)]
    (ours, printed), (theirs, _) = map(min, zip(*turns, strict=True))
    assert b"0.3311816817" in printed
    work = "A process that imports, compiles and solves `monogamy()`"
    yield row(
        work, "Importing numpy, scipy.sparse.linalg, pandas and networkx", ours, theirs, at_most=1.5
    )


def memory():
    printed = python(
        "import gc, lcgraph as lg\n"
        "from lcgraph.numerics.evaluation import kernel\n"
        "kernel.HOT = 0\n"
        "for i in range(10_001):\n"
        "    cycle = lg.LifeCycle(time='discrete')\n"
        "    cycle.birth(cycle.stage('x', survival=i / 1e5), 'x', f'{2 + i} / (1 + x)')\n"
        "    lg.Dynamics(lg.compile(cycle)).project([1], 3)\n"
        "    if i in (5000, 10_000):\n"
        "        gc.collect(), print(open('/proc/self/statm').read().split()[1])"
    )
    early, late = (int(pages) * 4096 / 1e6 for pages in printed.split())
    verdict = "met" if late < 1.02 * early else "MISSED"
    yield (
        f"| Memory after 10,000 models in machine code | After 5,000 | {late:.0f} MB | "
        f"{early:.0f} MB | {late / early:.3g}× | no growth | {verdict} |"
    )


BENCHMARKS = [large_harems, start_up, memory]
