"""Random numbers of young, as their generating functions and moments."""

from typing import NamedTuple

import numpy as np

from lcgraph.numerics.evaluation.kernel import Array, Indices
from lcgraph.numerics.sampling.tables import LITTER, NEGATIVE_BINOMIAL, POISSON, Tables

#: The number of the law of one or none, beside those of `Tables.laws`.
SINGLE = -1


class Counts(NamedTuple):
    """Some independent numbers, each with one of the laws in the tables and a mean."""

    tables: Tables
    laws: Indices
    means: Array

    def _each(self) -> list[tuple[Indices, int, float, Array]]:
        """List the rows of each law, with its kind, its scale, and its sizes with their chances."""
        found = []
        for law in np.unique(self.laws).tolist():
            kind, first, end = self.tables.laws[law] if law != SINGLE else (LITTER, 0, 0)
            rows = self.tables.litters[first:end]
            sizes = rows[1:] if len(rows) > 1 else np.ones((1, 2))
            found.append((np.flatnonzero(self.laws == law), kind, rows[:1, 0].prod(), sizes))
        return found

    def log_none(self, x: Array) -> tuple[Array, Array]:
        """Return the log chance that none is marked, each with the chance x; and its slope."""
        value, slope = np.empty((2, len(x)))
        for rows, kind, scale, sizes in self._each():
            m, own = self.means[rows], x[rows]
            if kind == POISSON:
                value[rows], slope[rows] = -m * own, -m
            elif kind == NEGATIVE_BINOMIAL:
                value[rows] = -scale * np.log1p(m * own / scale)
                slope[rows] = -m / (1 + m * own / scale)
            else:
                size, chance = sizes.T
                with np.errstate(divide="ignore", invalid="ignore"):
                    some = m / scale * (-np.expm1(np.outer(np.log1p(-own), size)) @ chance)
                    some = np.where(some > 1 - 1e-14, 1, some)
                    rise = m / scale * ((1 - own[:, None]) ** (size - 1) @ (size * chance))
                    value[rows], slope[rows] = np.log1p(-some), -rise / (1 - some)
        return value, slope

    def pairs(self) -> Array:
        """Return the mean of N (N − 1)."""
        result = self.means**2
        for rows, kind, scale, sizes in self._each():
            if kind == NEGATIVE_BINOMIAL:
                result[rows] *= 1 + 1 / scale
            elif kind != POISSON:
                size, chance = sizes.T
                result[rows] = self.means[rows] / scale * ((size * (size - 1)) @ chance)
        return result

    def frequency(self) -> Array:
        """Return the rate of litters, where the means are rates in continuous time."""
        result = self.means.copy()
        for rows, _, scale, _ in self._each():
            result[rows] /= scale
        return result
