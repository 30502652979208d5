"""Turn expressions, and matrices of them, into CasADi symbols."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs
import casadi as ca
import numpy as np
from scipy import sparse

from lcgraph.expressions.evaluation import Arithmetic, evaluator
from lcgraph.expressions.tree import Expression, parts_of
from lcgraph.expressions.vectors import indices_in, numbers_in
from lcgraph.numerics.evaluation.kernel import Array, Indices, Kernel, Mask, Symbolic

_FEW = 30
#: Beyond this many entries in all parts of some expressions, they are not expanded to scalars.
_MOST_SCALARS = 30_000


def constant(matrix: sparse.sparray) -> ca.DM:
    """Hand a sparse matrix to CasADi."""
    columns = sparse.csc_array(matrix)
    columns.sum_duplicates()
    columns.eliminate_zeros()
    pattern = ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return ca.DM(pattern, columns.data.tolist())


def times(matrix: sparse.sparray, vector: Symbolic) -> Symbolic:
    """Multiply a symbolic vector by a constant sparse matrix."""
    return ca.densify(ca.mtimes(constant(matrix), vector))


def pick(vector: Symbolic, indices: Indices | Sequence[int]) -> Symbolic:
    """Select entries of a symbolic vector as a column, whatever its length."""
    return vector[np.asarray(indices).tolist(), 0] if len(indices) else type(vector)(0, 1)


def places_of(matrix: Symbolic) -> tuple[Indices, Indices]:
    """Return the rows and the columns of a symbolic matrix's nonzeros."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)


def sparse_jacobian(outputs: Symbolic, inputs: Symbolic) -> Symbolic:
    """Differentiate, in a few sweeps even where there are both dense rows and dense columns.

    CasADi sweeps in one direction only. Here the dense columns go forward and the rest backward.
    """
    forward = {"allow_reverse": False}
    if isinstance(outputs, ca.MX) or min(inputs.numel(), outputs.numel()) <= _FEW:
        return ca.jacobian(outputs, inputs, forward if isinstance(outputs, ca.MX) else {})
    lengths = np.diff(ca.jacobian_sparsity(outputs, inputs).colind())
    longest = np.argsort(-lengths, kind="stable")
    # Each column that goes forward costs a sweep, and the rest about as many as their longest.
    ahead, behind = np.split(longest, [np.argmin(np.arange(len(lengths)) + lengths[longest])])
    result = ca.horzcat(
        ca.jacobian(outputs, pick(inputs, ahead), forward),
        ca.jacobian(outputs, pick(inputs, behind), {"allow_forward": False}),
    )
    return result[:, np.argsort(longest).tolist()]


@attrs.frozen
class _Casadi(Arithmetic):
    library = ca

    _symbols: Any
    _guarded: bool
    #: Picks many leaves at once, if they are all parameters or all sums.
    _leaves: Callable[[Sequence[Expression]], Symbolic | None]

    def only_if(self, condition: Symbolic, x: Symbolic) -> Symbolic:
        return ca.if_else(condition, x, 0) if self._guarded or isinstance(x, float) else x

    def erf(self, x: Symbolic) -> Symbolic:
        return ca.erf(x)

    def reshaped(self, part: Expression, args: list[Symbolic]) -> Symbolic:
        match part.op:
            case "numbers":
                return self._symbols(ca.DM(numbers_in(part).tolist()))
            case "take":
                return pick(args[0], indices_in(part))
            case "stack":
                together = self._leaves(part.args)
                return ca.vertcat(*args) if together is None else together
        groups = indices_in(part)
        places = groups, np.arange(len(groups))
        return times(
            sparse.coo_array((np.ones(len(groups)), places), (part.length, len(groups))), args[0]
        )


def symbols_for(expressions: Sequence[Expression]) -> Any:
    """Choose CasADi's scalars, which are fast to evaluate, or its vectors, fast to make."""
    lengths = [part.length for part in parts_of(expressions)]
    return ca.MX if sum(lengths) > max(_MOST_SCALARS, 30 * len(lengths)) else ca.SX


@attrs.frozen(eq=False)
class Scope:
    """What the leaves of expressions stand for: parameters, and weighted sums of the state."""

    parameters: tuple[str, ...]
    sums: tuple[Expression, ...]
    weights: sparse.csr_array

    def symbolic(
        self,
        expressions: Sequence[Expression],
        sums: Symbolic,
        p: Symbolic,
        softness: Symbolic = None,
        *,
        guarded: bool = True,
    ) -> Symbolic:
        """Compute expressions from symbolic values of the sums and the parameters.

        Without the guards it is faster, and gives NaN or infinity where a denominator is zero.
        """
        symbols = type(p)

        def leaves(parts: Sequence[Expression]) -> Symbolic | None:
            for source, places in (p, self._parameter_places), (sums, self._sum_places):
                keys = [part.value if part.op == "name" else part for part in parts]
                if all(key in places for key in keys):
                    return pick(source, [places[key] for key in keys])
            return None

        def leaf(part: Expression) -> Symbolic:
            if part.op == "number":
                return symbols(part.value)
            if part.op == "name":
                return p[self._parameter_places[part.value]]
            return sums[self._sum_places[part]]

        compute = evaluator(leaf, _Casadi(symbols, guarded, leaves), softness)
        return ca.vertcat(symbols(0, 1), *map(compute, expressions))

    @cached_property
    def _parameter_places(self) -> dict[Any, int]:
        return {name: i for i, name in enumerate(self.parameters)}

    @cached_property
    def _sum_places(self) -> dict[Any, int]:
        return {leaf: i for i, leaf in enumerate(self.sums)}

    def sums_in(self, expressions: Iterable[Expression]) -> list[int]:
        """List the places of the sums that some expressions use."""
        used = set(parts_of(expressions))
        return [i for i, leaf in enumerate(self.sums) if leaf in used]

    def parameter_kernel(self, expressions: Sequence[Expression]) -> Kernel:
        """Make the function parameters → the values of expressions that use nothing else."""
        p = symbols_for(expressions).sym("p", len(self.parameters))
        return Kernel([p], [self.symbolic(expressions, None, p)])

    def kernel(self, expressions: Sequence[Expression]) -> Kernel:
        """Make the function (state, parameters) → the values of the expressions."""
        symbol = symbols_for(expressions).sym
        n, p = symbol("n", self.weights.shape[1]), symbol("p", len(self.parameters))
        return Kernel([n, p], [self.symbolic(expressions, times(self.weights, n), p)])


@attrs.frozen(eq=False)
class RateMatrix:
    """A sparse square matrix as a list of terms: coefficient × rate, at (row, column).

    Rates are numbered, and many terms share one, so a long chain costs few expressions.
    """

    size: int
    rows: Indices
    columns: Indices
    coefficients: Array
    rates: Indices

    @classmethod
    def of(cls, size: int, terms: Sequence[tuple[int, int, float, int]]) -> "RateMatrix":
        """Collect terms given as (row, column, coefficient, number of the rate)."""
        rows, columns, coefficients, rates = np.array(terms, dtype=float).reshape(-1, 4).T
        return cls(size, rows.astype(int), columns.astype(int), coefficients, rates.astype(int))

    @classmethod
    def joined(
        cls, size: int, parts: Sequence[tuple[Indices, Indices, Array, Indices]]
    ) -> "RateMatrix":
        """Collect arrays of terms, each in the order of `of`, leaving out the zeros."""
        none = np.zeros(0, dtype=np.intp)
        fields = [
            np.concatenate(field)
            for field in zip((none, none, 1.0 * none, none), *parts, strict=True)
        ]
        return cls(size, *(field[fields[2] != 0] for field in fields))

    def terms(self) -> Iterator[tuple[int, int, float, int]]:
        """Yield the terms as `of` takes them."""
        fields = self.rows, self.columns, self.coefficients, self.rates
        return zip(*(field.tolist() for field in fields), strict=True)

    def __add__(self, other: "RateMatrix") -> "RateMatrix":
        fields = zip(*(attrs.astuple(m, recurse=False)[1:] for m in (self, other)), strict=True)
        return RateMatrix(self.size, *(np.concatenate(pair) for pair in fields))

    def scaled(self, factor: float) -> "RateMatrix":
        """Multiply every entry by a number."""
        return attrs.evolve(self, coefficients=factor * self.coefficients)

    def gains(self) -> "RateMatrix":
        """Keep the terms that add to the diagonal."""
        return self.only((self.rows == self.columns) & (self.coefficients > 0))

    def only(self, keep: Mask) -> "RateMatrix":
        """Keep some of the terms."""
        return RateMatrix(self.size, *(a[keep] for a in attrs.astuple(self, recurse=False)[1:]))

    def at(self, rates: Array) -> sparse.csr_array:
        """Evaluate from the values of the rates."""
        entries = self.coefficients * rates[self.rates]
        matrix = sparse.csr_array((entries, (self.rows, self.columns)), (self.size, self.size))
        matrix.sum_duplicates()  # SciPy 1.13.0 leaves them apart
        matrix.eliminate_zeros()
        return matrix

    def symbolic(self, rates: Symbolic) -> Symbolic:
        """Return the matrix in symbols."""
        places, which = np.unique(self.columns * self.size + self.rows, return_inverse=True)
        columns, rows = np.divmod(places, self.size)
        firsts = np.searchsorted(columns, np.arange(self.size + 1))
        effect = sparse.coo_array(
            (self.coefficients, (which, self.rates)), (len(places), rates.numel())
        )
        return type(rates)(
            ca.Sparsity(self.size, self.size, firsts.tolist(), rows.tolist()), times(effect, rates)
        )

    def apply(self, rates: Symbolic, y: Symbolic) -> Symbolic:
        """Multiply a symbolic vector, computing each rate × entry once."""
        flows, which = np.unique(self.rates * self.size + self.columns, return_inverse=True)
        effect = sparse.coo_array((self.coefficients, (self.rows, which)), (self.size, len(flows)))
        return times(effect, pick(rates, flows // self.size) * pick(y, flows % self.size))
