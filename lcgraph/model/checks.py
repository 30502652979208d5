"""Test many conditions on rates at once."""

from collections.abc import Sequence

import numpy as np

from lcgraph.graph.bounds import Bound
from lcgraph.numerics.evaluation.kernel import Array, Kernel, Mask


def limits_of(bounds: Sequence[Bound]) -> Array:
    """Return the lower and the upper limits as two rows; infinity itself is never allowed."""
    limits = np.reshape([bound.limits for bound in bounds], (-1, 2)).T
    limits = np.repeat(limits, [bound.expression.length for bound in bounds], axis=1)
    return np.asarray(np.minimum(limits, np.finfo(float).max))


class Check:
    """Some conditions, and the function that gives their values.

    That function takes the parameters last, after the population if it needs one.
    """

    def __init__(self, parameters: Sequence[str], bounds: Sequence[Bound], kernel: Kernel) -> None:
        self._parameters = parameters
        self._bounds = bounds
        self._kernel = kernel
        self._lower, self._upper = limits_of(bounds)

    def holds(self, *inputs: Array) -> Mask:
        """Tell, for each row of the inputs, whether every condition holds."""
        (values,) = self._kernel(*inputs)
        return np.asarray(((self._lower <= values) & (values <= self._upper)).all(axis=-1))

    def __call__(self, *inputs: Array, when: str = "") -> None:
        """Raise the error of the first condition that fails."""
        if not self.holds(*inputs):
            given = dict(zip(self._parameters, inputs[-1], strict=True))
            (values,) = self._kernel(*inputs)
            i = int(np.argmin((self._lower <= values) & (values <= self._upper)))
            firsts = np.cumsum([0, *(bound.expression.length for bound in self._bounds)])
            k = int(np.searchsorted(firsts, i, "right")) - 1
            raise self._bounds[k].entry(i - firsts[k]).error(values[i], given, when)
