"""The distribution of a quantity at each time, without the replicates that make it."""

import numpy as np

from lcgraph.numerics.evaluation.kernel import Array


def coarse(values: Array) -> Array:
    """Round up to 12 binary digits, which keeps whole numbers up to 4,096."""
    fraction, exponent = np.frexp(values.astype(float))
    return np.asarray(np.ldexp(np.ceil(fraction * 4096), exponent - 12))


class Tally:
    """For each time, the distinct values and how often each was seen; NaN is left out."""

    def __init__(self, values: Array, is_coarse: bool = False) -> None:
        """Count an array of (replicate, time). `coarse` values take a bounded room."""
        rows = [row[row == row] for row in np.ascontiguousarray(values.T)]
        self._each = [np.unique(coarse(r) if is_coarse else r, return_counts=True) for r in rows]
        #: The number of values, their mean, and the sum of their squares about it.
        sums = [(len(r), r.mean(), r.var() * len(r)) if len(r) else (0, 0, 0) for r in rows]
        self._sums = np.array(sums, dtype=float).reshape(-1, 3).T

    def add(self, other: "Tally") -> None:
        """Count the replicates of another too."""
        for k, (own, more) in enumerate(zip(self._each, other._each, strict=True)):
            values, places = np.unique(np.append(own[0], more[0]), return_inverse=True)
            self._each[k] = values, np.bincount(places, np.append(own[1], more[1])).astype(np.intp)
        (n, mean, squares), (m, other_mean, more_squares) = self._sums, other._sums
        gap, share = other_mean - mean, m / np.maximum(n + m, 1)
        self._sums = np.array(
            [n + m, mean + gap * share, squares + more_squares + gap**2 * n * share]
        )

    def quantiles(self, levels: Array) -> Array:
        """Return for each time the least values that some shares of the replicates do not pass."""
        result = np.full((len(self._each), len(levels)), np.nan)
        for row, (values, counts) in zip(result, self._each, strict=True):
            if len(values):
                row[:] = values[
                    np.searchsorted(np.cumsum(counts), levels * counts.sum() * (1 - 1e-14))
                ]
        return result

    def moments(self) -> Array:
        """Return for each time the mean, and the variance of a sample."""
        n, mean, squares = self._sums
        return np.transpose([np.where(n, mean, np.nan), squares / np.where(n > 1, n - 1, np.nan)])

    def between(self, low: float, high: float) -> Array:
        """Count for each time the values in a closed range."""
        return np.array([counts[(low <= v) & (v <= high)].sum() for v, counts in self._each])
