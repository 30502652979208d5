"""The distribution of a quantity at each time, without the replicates that make it."""

import numpy as np

from lcgraph.numerics.evaluation.kernel import Array


class Tally:
    """For each time, the distinct values and how often each was seen; NaN is left out."""

    def __init__(self, values: Array) -> None:
        """Count an array of (replicate, time)."""
        columns = np.ascontiguousarray(values.T)
        self._each = [np.unique(row[row == row], return_counts=True) for row in columns]

    def add(self, other: "Tally") -> None:
        """Count the replicates of another too."""
        for k, (own, more) in enumerate(zip(self._each, other._each, strict=True)):
            values, places = np.unique(np.append(own[0], more[0]), return_inverse=True)
            self._each[k] = values, np.bincount(places, np.append(own[1], more[1])).astype(np.intp)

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
        result = np.full((len(self._each), 2), np.nan)
        for row, (values, counts) in zip(result, self._each, strict=True):
            if len(values):
                row[0] = mean = np.average(values, weights=counts)
                row[1] = counts @ (values - mean) ** 2 / (counts.sum() - 1 or np.nan)
        return result

    def between(self, low: float, high: float) -> Array:
        """Count for each time the values in a closed range."""
        return np.array([counts[(low <= v) & (v <= high)].sum() for v, counts in self._each])
