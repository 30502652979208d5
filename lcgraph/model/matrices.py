"""The matrices of a model, as numbers or as expressions. They run from column to row."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from lcgraph.errors import InputError, LimitError, UndefinedError, one_of
from lcgraph.expressions.symbols import latex_name
from lcgraph.expressions.tree import ZERO, Expression
from lcgraph.graph.options import known_season, opens_old_pickles
from lcgraph.numerics.spectra.linear import MAX_DENSE_STATES


def square_table(values: np.ndarray, labels: Sequence[str]) -> pd.DataFrame:
    """Label a matrix that runs from column to row."""
    states = pd.Index(labels)
    return pd.DataFrame(values, index=states.rename("to"), columns=states.rename("from"))


@opens_old_pickles
@attrs.frozen(eq=False, repr=False)
class Matrices:
    """U, B, T and A. The entry in row i and column j is what a unit of state j does to state i.

    Get them from `Model.matrices` or `Model.symbolic_matrices`.
    """

    _states: tuple[str, ...]
    #: Gives a sparse array, or the symbolic entries, by the name of the matrix.
    _source: Callable[[str], Any]
    _seasons: dict[str, "Matrices"] = attrs.Factory(dict)

    @property
    def U(self) -> pd.DataFrame:
        """Union formation. Each sex's column is credited with half of a new union."""
        return self._frame("U")

    @property
    def B(self) -> pd.DataFrame:
        """Births."""
        return self._frame("B")

    @property
    def T(self) -> pd.DataFrame:
        """Transitions, deaths, harvest and the loss of partners."""
        return self._frame("T")

    @property
    def A(self) -> pd.DataFrame:
        """The projection matrix, which combines the other three."""
        return self._frame("A")

    @property
    def arrivals(self) -> pd.Series:
        """What immigration adds to each state: n′, or in continuous time dn/dt, is A n + arrivals.

        Those that arrive early in a step are counted as its later phases leave them.
        """
        found, index = self._source("arrivals"), pd.Index(self._states, name="state")
        if isinstance(found, dict):
            found = [found.get((i, 0), ZERO) for i in range(len(index))]
        return pd.Series(0.0 if found is None else found, index, name="arrivals", copy=True)

    def at(self, season: str) -> "Matrices":
        """Return the matrices of one season, for the population that enters it: A = T B U.

        T includes the season's harvest and ceiling.
        """
        return self._seasons[known_season(season, list(self._seasons))]

    def sparse(self, name: str = "A") -> sparse.csr_array:
        """Return one matrix of numbers as a SciPy sparse array, in the order of the states."""
        matrix = self._matrix(name)
        if isinstance(matrix, dict):
            raise InputError("a sparse array holds numbers; take it from model.matrices(n).")
        return matrix.copy()

    def latex(self, name: str = "A", *, labels: bool = False, digits: int = 6) -> str:
        """Write one matrix for LaTeX's mathematics mode. It needs the package amsmath.

        Parameters
        ----------
        labels
            Whether to head the rows and columns with the states.
        digits
            The significant digits of a matrix of numbers.
        """

        def written(entry: Expression | float) -> str:
            if isinstance(entry, Expression):
                return entry.latex()
            mantissa, _, exponent = f"{entry:.{digits}g}".partition("e")
            return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa

        rows = [list(map(written, row)) for row in self._frame(name).to_numpy()]
        columns, rule = "c" * len(rows), ""
        if labels:
            names = list(map(latex_name, self._states))
            rows = [[state, *row] for state, row in zip(names, rows, strict=True)]
            columns, rule = "c|" + columns, " & ".join(["", *names]) + " \\\\ \\hline\n"
        # An array, unlike amsmath's pmatrix, may have more than ten columns.
        body = " \\\\\n".join(" & ".join(row) for row in rows)
        array = f"\\begin{{array}}{{{columns}}}\n{rule}{body}\n\\end{{array}}"
        return array if labels else rf"\left({array}\right)"

    def __repr__(self) -> str:
        names = f"of {len(self._seasons)} seasons" if len(self._seasons) > 1 else "U, B, T and A"
        if len(self._states) > 12:
            return f"<Matrices {names} of {len(self._states):,} states>"
        return f"Matrices {names}, from column to row. A =\n{self.A}"

    def _matrix(self, name: str) -> Any:
        if one_of("the matrix", name, ["U", "B", "T", "A"]) != "A" and len(self._seasons) > 1:
            first = next(iter(self._seasons))
            raise UndefinedError(f"each season has its own {name}; use at({first!r}).{name}.")
        return self._source(name)

    def _frame(self, name: str) -> pd.DataFrame:
        matrix, size = self._matrix(name), len(self._states)
        if size > MAX_DENSE_STATES:
            raise LimitError(
                f"a table may have {MAX_DENSE_STATES:,} states and this model has {size:,}; "
                f"use model.matrices(n).sparse({name!r})."
            )
        if isinstance(matrix, dict):
            table = np.full((size, size), ZERO, dtype=object)
            for place, entry in matrix.items():
                table[place] = entry
        else:
            table = matrix.toarray()
        return square_table(table, self._states)
