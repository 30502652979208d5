"""Models with axes, and large matrices. Declaring and compiling are included."""

import resource
import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import eigs
from scipy.special import expit
from scipy.stats import norm
from timing import row, timed

import lcgraph as lg

sys.path.append(str(Path(__file__).parent.parent))
from axis_models import albatross, ring, soay


def soay_by_hand(classes=100, ages=22):
    width = 2.1 / classes
    z = 1.6 + width * (np.arange(classes) + 0.5)
    blocks = np.full((ages, ages), None)
    for age in range(ages):
        s = expit(-17 + 6.68 * z - 0.334 * age)
        grown = norm.pdf(z[:, None], 1.27 + 0.612 * z - 0.00724 * age, 0.0787)
        blocks[min(age + 1, ages - 1), age] = sparse.csr_array(width * grown * s)
        if age:
            lambs = s * expit(-7.88 + 3.11 * z - 0.078 * age) * expit(1.11 + 0.184 * age) / 2
            born = norm.pdf(z[:, None], 0.362 + 0.709 * z, 0.159)
            blocks[0, age] = sparse.csr_array(width * born * lambs)
    return eigs(sparse.block_array(blocks, format="csr"), 1)[0][0].real


def soay_sheep():
    def solved():
        sensitivity = lg.Sensitivity(lg.compile(soay(aged=True)))
        return sensitivity.value, sensitivity.gradient()

    (ours, (growth, _)), (theirs, right) = timed(solved), timed(soay_by_hand)
    assert_allclose(growth, right, rtol=1e-12)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    work = f"Soay sheep, 22 ages × 100 sizes: growth rate and gradient; peak {peak:.0f} MB"
    yield row(work, "Hand-built sparse matrix and `eigs`", ours, theirs, at_most=15)


def dense_matrix():
    A = np.random.default_rng(0).uniform(0, 1 / 150, (300, 300))
    ours, found = timed(
        lambda: lg.Dynamics(lg.compile(lg.from_matrix(A))).equilibrium().growth_rate
    )
    theirs, (values, _) = timed(lambda: np.linalg.eig(A))
    assert_allclose(found, values.real.max(), rtol=1e-12)
    yield row(
        "Growth rate of a dense 300 × 300 matrix", "`numpy.linalg.eig`", ours, theirs, at_most=10
    )


def aged_pairs():
    def solved(ages):
        model = lg.compile(albatross(ages, ())).with_parameters(b=2)
        sensitivity = lg.Sensitivity(model, "total()")
        assert_allclose(sensitivity.elasticity()["K"], 1)

    ours, theirs = (timed(lambda ages=ages: solved(ages), 2)[0] for ages in (50, 20))
    work = "Pairs with 50 ages: equilibrium and gradient"
    yield row(work, "20 ages, a tenth of the states", ours, theirs, at_most=15)


def ring_of_patches():
    def mean(count):
        return lg.Dynamics(lg.compile(ring(count))).equilibrium().totals().sum() / count

    (ours, many), (theirs, few) = (timed(lambda n=n: mean(n), 2) for n in (1000, 100))
    assert_allclose(many, few, rtol=1e-10)
    yield row(
        "1,000 patches in a ring, two sexes, crowding", "100 patches", ours, theirs, at_most=15
    )


BENCHMARKS = [soay_sheep, dense_matrix, aged_pairs, ring_of_patches]
