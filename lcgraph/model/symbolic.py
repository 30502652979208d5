"""The matrices of a model with an expression in each entry."""

from collections.abc import Sequence

from lcgraph.errors import LimitError, UndefinedError
from lcgraph.expressions.tree import ONE, ZERO, Expression, add, node, substituter, weighted_sum
from lcgraph.graph.seasons import Phase
from lcgraph.model.compiled import Core
from lcgraph.numerics.evaluation.bridge import RateMatrix

#: The entries that are not zero, by (row, column).
Entries = dict[tuple[int, int], Expression]

_MAX_PRODUCT_STATES = 100


def symbolic_matrix(core: Core, name: str, expand: bool, season: str | None = None) -> Entries:
    """Return U, B, T, A or the arrivals; with `expand`, the definitions are written out."""
    if core.has_flows:
        raise UndefinedError(
            "the seasons of a continuous model are solutions of differential equations, and have "
            "no formula. Take the symbolic matrices of the continuous model."
        )
    inline = substituter(lambda part: part.args[0] if part.op == "named" else part)
    factors = core.factors("A" if name == "arrivals" else name, season)
    if name == "arrivals" and (len(factors) == 1 or not core.is_open):
        rates = list(map(inline, core.rate_entries())) if expand else core.rate_entries()
        return _entries(core.arrivals_in(factors[0]), rates)
    if len(factors) != 1:
        # A definition means something else in each phase, if it uses the population.
        keep = substituter(lambda part: inline(part) if expand or part.uses_population else part)
        return _product(core, factors, list(map(keep, core.rate_entries())))[name == "arrivals"]
    rates = list(map(inline, core.rate_entries())) if expand else core.rate_entries()
    return _entries(core.matrix_of(factors[0]), rates, core.divisor if name == "A" else 1)


def _entries(matrix: RateMatrix | None, rates: Sequence[Expression], over: int = 1) -> Entries:
    """Gather the terms of each entry into one expression, written as a sum over `over`."""
    weights: dict[tuple[int, int], dict[Expression, float]] = {}
    for row, column, coefficient, k in matrix.terms() if matrix else ():
        entry = weights.setdefault((row, column), {})
        entry[rates[k]] = entry.get(rates[k], 0.0) + coefficient * over
    return {place: weighted_sum(entry) / over for place, entry in weights.items()}


def _product(
    core: Core, phases: list[Phase], rates: Sequence[Expression]
) -> tuple[Entries, Entries]:
    """Return the product of some phases, and their arrivals, in terms of what enters the first."""
    if phases and len(core.labels) > _MAX_PRODUCT_STATES:
        raise LimitError(
            f"the product of the phases is written out for at most {_MAX_PRODUCT_STATES} states; "
            "use the matrices of numbers, or U, B and T."
        )
    whole = product = {(i, i): ONE for i in range(len(core.labels))}
    arrived: Entries = {}
    for turn, phase in enumerate(phases):
        entering = _sums_after(core, whole, arrived, rates) if turn else {}
        moved = list(map(substituter(lambda leaf, new=entering: new.get(leaf, leaf)), rates))  # type: ignore[misc]
        product = _times(_entries(core.matrix_of(phase), moved), product)
        # What follows one term of a sum meets the population that all its terms leave.
        acting = phase if turn or core.is_periodic else core.phases[0]
        matrix = _entries(core.matrix_of(acting), moved)
        whole, arrived = _times(matrix, whole), _times(matrix, arrived)
        for place, amount in _entries(core.arrivals_in(acting), moved).items():
            arrived[place] = arrived.get(place, ZERO) + amount
    return product, arrived


def _times(left: Entries, right: Entries) -> Entries:
    rows: dict[int, list[tuple[int, Expression]]] = {}
    for (middle, column), entry in right.items():
        rows.setdefault(middle, []).append((column, entry))
    result: Entries = {}
    for (row, middle), first in left.items():
        for column, second in rows.get(middle, ()):
            result[row, column] = result.get((row, column), ZERO) + first * second
    return result


def _sums_after(
    core: Core, matrix: Entries, arrived: Entries, rates: Sequence[Expression]
) -> dict[Expression, Expression]:
    scope, counts = core.census.scope(rates), [node("count", value=s) for s in core.labels]
    return {
        leaf: add(*(weights[i] * entry * counts[j] for (i, j), entry in matrix.items()))
        + add(*(weights[i] * amount for (i, _), amount in arrived.items()))
        for leaf, weights in zip(scope.sums, scope.weights.toarray().tolist(), strict=True)
    }
