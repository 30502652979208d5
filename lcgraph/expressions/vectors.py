"""Expressions with many entries: one formula for a whole family of events.

Arithmetic works entry by entry, and a scalar goes with a vector of any length. Four operations
change lengths: a vector of numbers, and `stack`, `take` and `group_sum`. A vector whose entries are
all one expression is kept as that scalar, so a model without axes has only scalars.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgraph.expressions.tree import ZERO, Expression, add, folder, node, number, rebuilt

Indices = NDArray[np.intp]


def numbers(values: Any) -> Expression:
    """Wrap an array of numbers."""
    values = np.asarray(values, dtype=float) + 0.0
    if (values == values[:1]).all():
        return number(float(values[0])) if len(values) else ZERO
    return node("numbers", value=values.tobytes())


def numbers_in(part: Expression) -> NDArray[np.float64]:
    """Return the entries of a number or of a vector of numbers."""
    return np.frombuffer(part.value) if part.op == "numbers" else np.array([part.value])


def indices_in(part: Expression) -> Indices:
    """Return the entries that a `take` selects, or the group of each term of a `group_sum`."""
    return np.frombuffer(part.value[0] if part.op == "group_sum" else part.value, dtype=np.intp)


def _packed(indices: Any) -> bytes:
    return np.asarray(indices, dtype=np.intp).tobytes()


def take(vector: Expression, indices: Any) -> Expression:
    """Select entries."""
    indices = np.asarray(indices, dtype=np.intp)
    if vector.length == 1 or not len(indices):
        return vector if len(indices) else ZERO
    if vector.op == "numbers":
        return numbers(numbers_in(vector)[indices])
    if vector.op == "take":
        return take(vector.args[0], indices_in(vector)[indices])
    if (indices == indices[0]).all():
        return entries_of()(vector, int(indices[0]))
    if len(indices) == vector.length and (indices == np.arange(len(indices))).all():
        return vector
    return node("take", (vector,), _packed(indices))


def stack(parts: Sequence[Expression], lengths: Sequence[int] | None = None) -> Expression:
    """Join vectors end to end. A scalar is repeated to fill its length."""
    lengths = [part.length for part in parts] if lengths is None else lengths
    pieces = [(part, length) for part, length in zip(parts, lengths, strict=True) if length]
    if all(part.op in ("number", "numbers") for part, _ in pieces):
        return numbers(np.concatenate([[], *(np.resize(numbers_in(p), n) for p, n in pieces)]))
    distinct = list(dict.fromkeys(part for part, _ in pieces))
    firsts = dict(zip(distinct, np.cumsum([0] + [p.length for p in distinct]), strict=False))
    joined = distinct[0] if len(distinct) == 1 else node("stack", tuple(distinct))
    if len(pieces) == len(distinct) and all(part.length == n for part, n in pieces):
        return joined
    return take(joined, np.concatenate([firsts[p] + np.arange(n) % p.length for p, n in pieces]))


def choose(which: Indices, make: Callable[[int, Indices], Expression]) -> Expression:
    """Make the entries with each value of `which` by `make(value, their places)`."""
    order = np.argsort(which, kind="stable")
    values, firsts, counts = np.unique(which[order], return_index=True, return_counts=True)
    parts = [make(int(v), order[i : i + n]) for v, i, n in zip(values, firsts, counts, strict=True)]
    return take(stack(parts, counts.tolist()), np.argsort(order))


def group_sum(vector: Expression, groups: Indices, count: int) -> Expression:
    """Add up the entries that belong to each of `count` groups."""
    sizes = np.bincount(groups, minlength=count)
    if vector.op in ("number", "numbers"):
        return numbers(np.bincount(groups, np.resize(numbers_in(vector), len(groups)), count))
    if vector.length == 1:
        return numbers(sizes) * vector
    if (sizes == 1).all():
        return take(vector, np.argsort(groups))
    return node("group_sum", (vector,), (_packed(groups), count))


def entries_of() -> Callable[[Expression, int], Expression]:
    """Make a function that writes one entry of a vector as a scalar."""
    done: dict[tuple[Expression, int], Expression] = {}
    starts: dict[Expression, Indices] = {}

    def entry(part: Expression, i: int) -> Expression:
        if not part.has_vectors:
            return part
        i = i if part.length > 1 else 0
        if (part, i) not in done:
            done[part, i] = written(part, i)
        return done[part, i]

    def written(part: Expression, i: int) -> Expression:
        match part.op:
            case "numbers":
                return number(float(numbers_in(part)[i]))
            case "take":
                return entry(part.args[0], int(indices_in(part)[i]))
            case "stack":
                if part not in starts:
                    starts[part] = np.cumsum([0] + [arg.length for arg in part.args])
                k = int(np.searchsorted(starts[part], i, "right")) - 1
                return entry(part.args[k], i - int(starts[part][k]))
            case "group_sum":
                terms = np.flatnonzero(indices_in(part) == i).tolist()
                return add(*(entry(part.args[0], k) for k in terms))
        return rebuilt(part, [entry(arg, i) for arg in part.args])

    return entry


def known_entries(vector: Expression) -> NDArray[np.float64]:
    """Return the entries that are the same number for all parameters, and NaN for the rest."""

    def visit(part: Expression, args: list[Any]) -> Any:
        match part.op:
            case "number" | "numbers":
                return numbers_in(part)
            case "take":
                return args[0][indices_in(part)]
            case "stack":
                return np.concatenate(args)
            case "group_sum":
                return np.bincount(indices_in(part), args[0], part.length)
            case "named" | "alias" | "soft":
                return args[-1]
            case "add":
                return sum(args)
            case "mul":
                product = np.prod(np.broadcast_arrays(*args), axis=0)
                return np.where(np.any(np.broadcast_arrays(*(a == 0 for a in args)), 0), 0, product)
            case "ratio":
                return np.where(args[0] == 0, 0, np.full(part.length, np.nan))
            case "div":
                return np.where((args[0] == 0) & (args[1] != 0), 0, np.full(part.length, np.nan))
            case "pow":
                return np.where((args[0] == 0) & (args[1] > 0), 0, np.full(part.length, np.nan))
        return np.full(part.length, np.nan)

    return np.asarray(folder(visit)(vector), dtype=float)
