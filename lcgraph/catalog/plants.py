"""A stage-classified plant (Shyu 2015, chapter 4)."""

import numpy as np

from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.io.matrices import from_matrices


def calathea() -> LifeCycle:
    """The herb *Calathea ovandensis*: eight stages, from seed to extra-large, and a step of a year.

    Fertility is the first row of the matrix, without the seeds that stay dormant.

    References
    ----------
    Horvitz, C. C. and Schemske, D. W. (1995). Ecological Monographs 65, 155-192, Table 8, as given
    by Shyu, E. (2015). PhD thesis, MIT and WHOI, eq. 4.59.
    """
    survival = [
        [0.4983, 0, 0, 0, 0, 0, 0, 0],
        [0.0973, 0.0110, 0.0191, 0, 0, 0, 0, 0],
        [0.0041, 0.0442, 0.3378, 0.0698, 0.0251, 0.0065, 0.0085, 0],
        [0, 0.0014, 0.1355, 0.4286, 0.1736, 0.0968, 0.0427, 0.0435],
        [0, 0, 0.0363, 0.3841, 0.6025, 0.4258, 0.2991, 0.2174],
        [0, 0, 0.0019, 0.0254, 0.1130, 0.2387, 0.1709, 0.2826],
        [0, 0, 0, 0.0095, 0.0272, 0.1548, 0.3248, 0.1957],
        [0, 0, 0, 0.0032, 0.0063, 0.0452, 0.1282, 0.2391],
    ]
    fertility = np.zeros((8, 8))
    fertility[0, 2:] = 0.5935, 7.139, 14.2715, 24.6953, 34.9027, 40.5437
    stages = [
        "seed",
        "seedling",
        "juvenile",
        "pre-reproductive",
        "small",
        "medium",
        "large",
        "extra-large",
    ]
    return from_matrices(survival=survival, fertility=fertility, stages=stages, name="Calathea")
