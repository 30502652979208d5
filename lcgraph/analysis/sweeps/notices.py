"""Carry the warnings of a sweep's points to its caller, from any thread or process."""

import contextlib
import pickle
import threading
import warnings
from collections.abc import Callable
from typing import Any

from lcgraph.errors import Notice, collected, warn, without_numbers

_MOST_KINDS = 10


class _Diversion:
    """Sends all other warnings the same way, in a worker process where nobody would see them.

    Python's filters belong to the whole process, so its threads share one change of them.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._undo.enter_context(warnings.catch_warnings(action="always"))
                self._show, warnings.showwarning = warnings.showwarning, self._divert

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()

    def _divert(self, message: Any, category: Any, *place: Any, **options: Any) -> None:
        if (kept := collected.get()) is None:
            self._show(message, category, *place, **options)
            return
        try:
            pickle.dumps(category)
        except (pickle.PicklingError, AttributeError):
            category = UserWarning
        kept.append((category, str(message)))


diversion = _Diversion()


class Notices:
    """The warnings of a whole sweep. Those that differ only in their numbers are given once."""

    def __init__(self) -> None:
        #: For each kind: its first point, its notice there, and the number of points.
        self._kinds: dict[Notice, tuple[int, Notice, int]] = {}

    def add(self, point: int, notices: list[Notice]) -> None:
        """Note the warnings of one point."""
        kinds = {(kind, without_numbers(text)): (kind, text) for kind, text in notices}
        for kind, notice in kinds.items():
            first, shown, count = self._kinds.get(kind, (point, notice, 0))
            self._kinds[kind] = min(first, point), notice if point < first else shown, count + 1

    def give(self, name: Callable[[int], str]) -> None:
        """Warn the caller, with the `name` of the first point of each kind."""
        kinds = sorted(self._kinds.values(), key=lambda kind: (kind[0], kind[1][1]))
        for first, (category, text), count in kinds[:_MOST_KINDS]:
            others = f" and {count - 1:,} more points" * (count > 1)
            warn(f"at {name(first)}{others}: {text}", category)
        if rest := kinds[_MOST_KINDS:]:
            warn(f"there are {len(rest):,} more kinds of warning, from {name(rest[0][0])} on.")
