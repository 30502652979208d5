"""The samplers against SciPy's exact distributions."""

import numpy as np
import pytest
from scipy import stats

from lcgraph.numerics.sampling import distributions as draw


@pytest.mark.parametrize(
    ("sampler", "args", "law"),
    [
        *((draw.binomial, a, stats.binom(*a)) for a in [(5, 0.3), (60, 0.8), (300, 0.01)]),
        *((draw.binomial, a, stats.binom(*a)) for a in [(40, 0.5), (5000, 0.7), (10**14, 0.2)]),
        *((draw.poisson, (m,), stats.poisson(m)) for m in [0.4, 9.9, 10.0, 800.0]),
        (draw.poisson, (1e14,), stats.norm(1e14, 1e7)),
        *((draw.gamma, (k,), stats.gamma(k)) for k in [0.3, 2.5, 1e6]),
        (draw.hypergeometric, (7, 12, 6), stats.hypergeom(19, 7, 6)),
        (draw.hypergeometric, (70, 120, 150), stats.hypergeom(190, 70, 150)),
        (draw.hypergeometric, (3000, 9000, 4000), stats.hypergeom(12000, 3000, 4000)),
    ],
)
def test_a_sampler_has_its_distribution(sampler, args, law):
    rng = np.random.SeedSequence(1).generate_state(4, np.uint64)
    values = np.array([sampler(rng, *args) for _ in range(40_000)])
    edges = np.unique(np.quantile(values, [0.002, *np.arange(1, 20) / 20, 0.998], method="lower"))
    expected = np.diff([0, *law.cdf(edges), 1]) * len(values)
    seen = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    assert not seen[expected == 0].any()
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-4
