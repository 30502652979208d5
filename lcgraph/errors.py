"""The errors and warnings of lcgraph, and helpers that word them."""

import difflib
import inspect
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

#: Our words for what others call otherwise.
_SYNONYMS = {"lambda": "growth_rate", "λ": "growth_rate"}


class LcgraphError(Exception):
    """The root of every error that lcgraph raises."""


class InputError(LcgraphError, ValueError):
    """A declaration, rate, parameter, population or option is not valid."""


class LimitError(InputError):
    """An expression or a model is larger than lcgraph accepts."""


class ConvergenceError(LcgraphError):
    """A solver did not reach an answer."""


class UndefinedError(LcgraphError):
    """The quantity asked for does not exist for this model or result."""


class LcgraphWarning(UserWarning):
    """The input is valid, but it or its result is probably not what was meant."""


#: A warning's category and text.
Notice: TypeAlias = tuple[type[Warning], str]
#: Where warnings go in place of being shown; see `collecting`.
collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Keep the warnings that lcgraph gives in this thread, for the caller to pass on."""
    kept: list[Notice] = []
    token = collected.set(kept)
    try:
        yield kept
    finally:
        collected.reset(token)


def without_numbers(message: str) -> str:
    """Return what the warnings of one kind have in common."""
    return re.sub(r"-?\d[\d.e+-]*", "", message)


def warn(message: str, category: type[Warning] = LcgraphWarning) -> None:
    """Warn at the user's own line, since Python shows a warning only once for each line."""
    if (kept := collected.get()) is not None:
        kept.append((category, message))
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("lcgraph", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the name of a node or edge in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def unknown(kind: str, name: object, known: Collection[str], mend: str = "") -> InputError:
    """Make the error for a name that is not among `known`, with its nearest match."""
    folded: dict[str, list[str]] = {}
    for other in known:  # genotypes such as AA and Aa differ only in capitals
        folded.setdefault(other.casefold(), []).append(other)
    near = difflib.get_close_matches(str(name).casefold(), folded, n=3, cutoff=0.5)
    if (ours := _SYNONYMS.get(str(name).casefold())) in folded:
        near = [ours]
    if near:
        closest = (difflib.get_close_matches(str(name), folded[x], 1, 0)[0] for x in near)
        hint = f"Did you mean {' or '.join(map(repr, closest))}?"
    else:
        hint = f"Known: {listing(known)}." if known else "There are none."
    return InputError(f"unknown {kind} {name!r}. {hint} {mend}".rstrip())


def one_of(option: str, value: object, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{option} must be one of {listing(allowed)}, not {value!r}.")
    return value
