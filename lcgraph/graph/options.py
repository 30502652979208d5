"""Read the options that the builder and the analyses have in common."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from lcgraph.errors import InputError, listing

MAX_STATES = 200_000


def season_order(seasons: Iterable[str]) -> tuple[str, ...]:
    """Turn the names of the three seasons, in the order of time, into U, B and T."""
    letters = {"mating": "U", "birth": "B", "transition": "T"}
    listed = isinstance(seasons, Iterable) and not isinstance(seasons, str | set)
    order = tuple(letters.get(str(s).removesuffix("s"), str(s)) for s in seasons) if listed else ()
    if sorted(order) != ["B", "T", "U"]:
        raise InputError(
            f"list the seasons {listing(letters)}, each once and in the order in which they "
            f"happen, not {seasons!r}."
        )
    return order


def merged(mapping: Mapping[str, Any] | None, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Join the two ways of passing named values; keywords win."""
    return {**dict(items_of("the values", mapping)), **keywords}


def items_of(what: str, mapping: Any) -> list[tuple[Any, Any]]:
    """List the items of a mapping or a pandas Series; None has none."""
    if mapping is None:
        return []
    if not hasattr(mapping, "items"):
        raise InputError(f"{what} must be a mapping such as {{'name': 0.5}}, not {mapping!r}.")
    return list(mapping.items())


def whole_number(option: str, value: object, least: int = 1) -> int:
    """Check a count that is given as an option."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number, {least} or more, not {value!r}.")
    return int(value)
