"""Read the options that the builder and the analyses have in common."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np
import pandas as pd

from lcgraph.errors import InputError, LimitError, UndefinedError, listing, unknown

MAX_STATES = 200_000

T = TypeVar("T")


def opens_old_pickles(cls: type[T]) -> type[T]:
    """Let an attrs class be unpickled without the fields that were added after it was stored."""
    restore = cls.__setstate__  # type: ignore[attr-defined]
    fields = attrs.fields(cls)  # type: ignore[arg-type]
    defaults = [(f.name, f.default) for f in fields if f.default is not attrs.NOTHING]

    def set_state(self: T, state: dict[str, Any]) -> None:
        added = {name: d.factory() if hasattr(d, "factory") else d for name, d in defaults}
        restore(self, added | state)

    cls.__setstate__ = set_state  # type: ignore[attr-defined]
    return cls


def phase_order(seasons: Iterable[str]) -> tuple[str, ...]:
    """Turn the names of the three phases, in the order of time, into U, B and T."""
    letters = {"mating": "U", "birth": "B", "transition": "T"}
    listed = isinstance(seasons, Iterable) and not isinstance(seasons, str | set)
    order = tuple(letters.get(str(s).removesuffix("s"), str(s)) for s in seasons) if listed else ()
    if sorted(order) != ["B", "T", "U"]:
        raise InputError(
            f"list the phases {listing(letters)}, each once and in the order in which they "
            f"happen, not {seasons!r}."
        )
    return order


def merged(mapping: Mapping[str, Any] | None, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Join the two ways of passing named values; keywords win."""
    return {**dict(items_of("the values", mapping)), **keywords}


def items_of(what: str, mapping: Any) -> list[tuple[Any, Any]]:
    """List the items of a mapping, a Series, or a table of names and values; None has none."""
    if mapping is None:
        return []
    if isinstance(mapping, pd.DataFrame):
        mapping = _value_column(what, mapping)
    if isinstance(mapping, pd.Series) and mapping.index.has_duplicates:
        raise InputError(f"{listing(mapping.index[mapping.index.duplicated()])} is given twice.")
    if not hasattr(mapping, "items"):
        raise InputError(f"{what} must be a mapping such as {{'name': 0.5}}, not {mapping!r}.")
    return list(mapping.items())


def _value_column(what: str, table: pd.DataFrame) -> pd.Series:
    columns = {str(column).strip().casefold(): column for column in table.columns}
    name = columns.get("name", columns.get("parameter"))
    if name is not None and "value" in columns:
        return table.set_index(name)[columns["value"]]
    if table.shape[1] > 2 or table.empty:
        raise InputError(f"a table of {what} needs the columns 'name' and 'value'.")
    return (table.set_index(table.columns[0]) if table.shape[1] == 2 else table).iloc[:, 0]


def whole_number(option: str, value: Any, least: int = 1) -> int:
    """Check a count that is given as an option; 2.0 serves for 2."""
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if not is_whole or isinstance(value, bool) or value < least:
        raise InputError(f"{option} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def flag(option: str, value: Any) -> bool:
    """Check an option that is true or false, where the text "no" would count as true."""
    if np.ndim(value) or value not in (True, False):
        raise InputError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def chain_length(option: str, value: object) -> int:
    """Check a lag or the size of a harem, each step of which is a state."""
    length = whole_number(option, value)
    if length > MAX_STATES:
        raise LimitError(f"{option} is too large: a model may have {MAX_STATES:,} states.")
    return length


def season_names(seasons: Iterable[str]) -> tuple[str, ...]:
    """Check the names of the seasons of a step."""
    is_list = isinstance(seasons, Iterable) and not isinstance(seasons, str | set | Mapping)
    names = tuple(seasons) if is_list else ()
    is_text = all(isinstance(name, str) and name.strip() for name in names)
    if not names or not is_text or len(set(names)) < len(names):
        raise InputError(
            f"seasons must be a list of names, each once and in the order of time, not {seasons!r}."
        )
    return tuple(map(str, names))


def known_season(season: object, seasons: Sequence[str]) -> str:
    """Check the season at which a result is asked for."""
    if not seasons:
        raise UndefinedError("the life cycle has no seasons; name them with LifeCycle(seasons=).")
    if season not in seasons:
        raise unknown("season", season, seasons)
    return str(season)
