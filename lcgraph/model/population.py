"""Read a population vector that a user has given."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from lcgraph.errors import InputError, LimitError, listing, located, unknown
from lcgraph.expressions.tree import finite
from lcgraph.graph.graph import name_of
from lcgraph.model.compiled import Core
from lcgraph.numerics.evaluation.kernel import Array

#: A mapping or Series by state, where a missing state is empty, or numbers in state order.
Population: TypeAlias = Mapping[Any, float] | Sequence[float] | Array


def as_population(core: Core, given: Population) -> Array:
    """Return the numbers in state order, after checking them."""
    with located("population"):
        n = np.zeros(len(core.labels))
        seen = set()
        for label, value in _labelled(core, given):
            if label in seen:
                raise InputError(f"{label!r} is given twice.")
            seen.add(label)
            n[core.census.index[label]] = number = finite(value, f"the number in {label!r}")
            if number < 0:
                raise InputError(
                    f"the number in {label!r} is {number:g}, but must not be negative."
                )
        return n


def as_start(core: Core, given: Population) -> Array:
    """Return a population that is not empty."""
    n = as_population(core, given)
    if not n.any():
        mend = " Or begin from a projection of it, a step later." * core.is_open
        raise InputError(f"population: the start is empty; put individuals in some state.{mend}")
    return n


def _labelled(core: Core, given: Any) -> list[tuple[str, object]]:
    if hasattr(given, "items"):
        return [(state_label(core, key), value) for key, value in given.items()]
    if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str) or _is_scalar(given):
        raise InputError(f"give a mapping of states to numbers, or a list, not {given!r}.")
    if len(given) != len(core.labels):
        raise InputError(
            f"the model has {len(core.labels)} states ({listing(core.labels)}), but "
            f"{len(given)} numbers were given. Give one for each, or a mapping by state."
        )
    return list(zip(core.labels, given, strict=True))


def _is_scalar(given: object) -> bool:
    return isinstance(given, np.ndarray) and given.ndim == 0


def state_label(core: Core, state: object) -> str:
    """Return the label of a state that is given by its label or its node."""
    label = name_of(state)
    if label in core.census.index:
        return label
    parts = [core.labels[i] for i in core.census.matches(label) or ()]
    if len(parts) == 1 and (core.graph.axes or core.graph.genome):
        return parts[0]
    if parts:
        raise InputError(f"{label!r} is split into the states {listing(parts)}; name one of them.")
    raise unknown("state", label, core.labels)


def as_whole_start(core: Core, start: Population) -> Array:
    """Read a start of whole individuals, which may be empty if there is immigration."""
    n = as_population(core, start) if core.is_open else as_start(core, start)
    whole = np.rint(n)
    for i in np.flatnonzero(np.abs(n - whole) > 1e-9)[:1]:
        raise InputError(
            f"population: individuals are whole, and the number in {core.labels[i]!r} is "
            f"{n[i]:g}. Round it, or start from equilibrium.population(size)."
        )
    if n @ core.census.head_count(None) >= 2**53:
        raise LimitError("population: 2**53 or more individuals cannot be counted exactly.")
    return whole
