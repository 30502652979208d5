"""The life table that a model implies.

References
----------
Cochran, M. E. and Ellner, S. (1992). Ecological Monographs 62, 345-364.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.analysis.life_history.split import Split
from lcgraph.numerics.evaluation.kernel import Array

#: Unless ages are given, a table ends where so few are left, or at so many steps.
_FEW, _OLDEST = 1e-4, 1000


def _in_steps(S: sparse.csr_array, cohort: Array, ages: Array | None) -> tuple[Array, Array]:
    rows = [cohort]
    while len(rows) < (_OLDEST if ages is None else ages[-1]):
        if (following := S @ rows[-1]).sum() < _FEW and ages is None:
            break
        rows.append(following)
    steps: Any = np.arange(len(rows) + 1) if ages is None else ages.astype(int)
    return steps, np.array([0 * cohort, *rows])[steps]


def _at_rates(S: sparse.csr_array, cohort: Array, ages: Array) -> Array:
    from scipy.integrate import solve_ivp

    if not ages[-1]:
        return cohort[None]
    options = {"t_eval": ages, "jac": S, "rtol": 1e-11, "atol": 1e-16}
    return np.asarray(solve_ivp(lambda _, n: S @ n, (0, ages[-1]), cohort, "Radau", **options).y.T)


def life_table(split: Split, ages: Array | None) -> pd.DataFrame:
    """See `LifeHistory.life_table`."""
    chain, born = split.chain, split.born()
    cohort = chain.newborns()
    if chain.discrete:
        # Of those born, this share lives to its first census.
        time = chain.solvers(chain.accrued(born) > 0)[0](cohort)
        ages, alive = _in_steps(chain.S, cohort * (chain.F @ time).sum() / (born @ time), ages)
    else:
        if ages is None:
            mean, variance = (each @ cohort for each in chain.lifespan())
            ages = np.linspace(0, float(f"{mean + 6 * variance**0.5:.1g}"), 51)
        alive = np.maximum(_at_rates(chain.S, cohort, ages), 0)
    lx = np.where(ages == 0, 1, alive.sum(axis=1))
    mx = alive @ born / np.where(lx > 0, lx, np.nan)
    return pd.DataFrame({"lx": lx, "mx": mx}, pd.Index(ages, name="age"))
