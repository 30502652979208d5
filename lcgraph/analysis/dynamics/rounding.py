"""Round a structure to whole individuals."""

import numpy as np

from lcgraph.model.compiled import Core
from lcgraph.numerics.evaluation.kernel import Array, Indices


def whole_individuals(core: Core, structure: Array, size: int) -> Indices:
    """Share out exactly `size` individuals, those in unions too, by the largest remainders."""
    heads = core.census.head_count(None).astype(np.intp)
    wanted = structure * (size / (structure @ heads))
    result = np.floor(wanted).astype(np.intp)
    left = size - int(result @ heads)
    for i in np.argsort(result - wanted, kind="stable").tolist():
        if wanted[i] > 0 and heads[i] <= left:
            result[i], left = result[i] + 1, left - heads[i]
    # Too few may be left for a union. They join the unmated of the kinds that lack the most.
    members, singles = core.census.members, np.flatnonzero(heads == 1)
    for _ in range(left):
        lacking = (members @ (wanted - result))[core.census.heads[singles]]
        result[singles[np.argmax(lacking)]] += 1
    return result
