"""The summary of a database, against matpopmod 0.1.1.

It needs ``pip install matpopmod==0.1.1``, and the path of a COMPADRE file in the variable COMPADRE.
"""

import contextlib
import os
import warnings

import numpy as np
from numpy.testing import assert_allclose
from timing import row, timed

import lcgraph as lg


def compadre():
    try:
        import matpopmod

        database = lg.read_compadre(os.environ["COMPADRE"])
    except (ImportError, KeyError):
        yield "| `summary()` of COMPADRE | skipped: it needs matpopmod and $COMPADRE | | | | | |"
        return
    ours, summary = timed(database.summary)
    complete = database[summary.growth_rate.notna()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        matrices = [lg.compile(cycle).matrices().A.to_numpy() for cycle in complete]

        def baseline():
            rates = np.full(len(matrices), np.nan)
            for i, A in enumerate(matrices):
                with contextlib.suppress(Exception):  # it refuses some matrices
                    model = matpopmod.MPM(A=A)
                    rates[i], _ = model.lmbd, model.elasticities
            return rates

        theirs, rates = timed(baseline)
    both = np.isfinite(rates)
    assert_allclose(summary.growth_rate.dropna()[both], rates[both], rtol=1e-7, atol=1e-9)
    work = f"`summary()` of {len(database):,} COMPADRE matrices, reading excluded"
    yield row(work, "matpopmod 0.1.1: growth rate and elasticities", ours, theirs, faster=1)


BENCHMARKS = [compadre]
