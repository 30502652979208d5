"""Parse a model file into its tables, each of which knows its lines."""

import contextlib
import inspect
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lcgraph.documents.writing import FORMAT
from lcgraph.errors import InputError, LimitError, listing, unknown

SINGLE = ["parameters", "definitions", "ages", "mate_choice", "environment"]
EDGES = ["transition", "birth", "mating", "harvest", "move", "immigration", "ceiling"]
_PARTS = ["axis", "stage", "union", "locus", "linkage", "drive", "column"]
SEVERAL = [*_PARTS, *EDGES, "law", "state", "catastrophe"]
_TOP = ["format", "name", "time", "combine", "schedule", "seasons"]
_HEADER = re.compile(r"\s*\[\[?\s*(\w+)\s*\]\]?\s*(#.*)?")


def in_toml(message: str) -> str:
    """Turn advice that is meant for Python into advice for a file."""
    message = re.sub(r"call parameters\(.*?\)", "add it to [parameters]", message)
    return message.replace("with define()", "in [definitions]")


class Section(NamedTuple):
    """One table of a file; the keys at its top have the kind ""."""

    kind: str
    keys: dict[str, Any]
    line: int
    text: list[str]

    def line_of(self, clue: str) -> int:
        """Find the line that a message is about, by the names that it quotes."""
        problem = clue.rpartition("': ")[2]
        words = re.findall(r"(?:not|unknown [a-z ]+) '([^']+)'", problem)
        words += re.findall(r"'([^']+)'", problem)[:1] + [k for k in self.keys if k in problem]
        lines = [re.sub(r"(^|\s)#.*|^\s*\[\[\w+\]\].*", "", text) for text in self.text]
        for word in words:
            whole = re.compile(rf"(?<!\w){re.escape(word)}(?!\w)")
            for k, text in enumerate(lines):
                if whole.search(text):
                    return self.line + k
        return self.line

    @contextlib.contextmanager
    def located(self) -> Iterator[None]:
        """Put the line in front of an error, such as a value of the wrong type causes."""
        try:
            yield
        except InputError as error:
            raise type(error)(f"line {self.line_of(str(error))}: {in_toml(str(error))}") from None
        except (TypeError, ValueError, KeyError, IndexError, AttributeError) as error:
            raise InputError(
                f"line {self.line}: a value in this {self.kind or 'file'} has the wrong form "
                f"({error}). The manual's page on files shows each."
            ) from None


def call(function: Callable[..., Any], keys: Any) -> Any:
    """Call a function with the keys of a table, after checking their names."""
    if not isinstance(keys, dict):
        raise InputError(f"expected a table such as {{ key = value }}, not {keys!r}.")
    known = inspect.signature(function).parameters
    for key in (key for key in keys if key not in known):
        raise unknown("key", key, known)
    if absent := [k for k, own in known.items() if own.default is own.empty and k not in keys]:
        raise InputError(f"add a value for {listing(absent)}.")
    return function(**keys)


def sections_of(text: str) -> list[Section]:
    """Return the top of a file and then its tables, in their order."""
    text = re.sub(r"\r\n?", "\n", text)
    version = re.search(r"(?m)^\s*format\s*=\s*(\d+)\s*(#.*)?$", text)
    if version and int(version[1]) > FORMAT:
        raise InputError(
            f"it has format {version[1]}, and this lcgraph reads up to {FORMAT}. Install a newer "
            "one."
        )
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"it is not valid TOML: {error}. Text, formulas and names with brackets need straight "
            "quotes, a number is written as 0.5, and a key comes once in a table."
        ) from None
    except RecursionError:
        raise LimitError("its brackets are nested too deeply.") from None
    if document.get("format") != FORMAT or document["format"] is True:
        raise InputError(f"a model file begins with the line: format = {FORMAT}")
    lines, seen = text.split("\n"), Counter[str]()
    headers = [
        (k, m[1])
        for k, line in enumerate(lines)
        if (m := _HEADER.fullmatch(line)) and m[1] in document
    ]
    ends = [k for k, _ in headers] + [len(lines)]
    top = {key: value for key, value in document.items() if key in _TOP}
    found, whole = [Section("", top, 1, lines[: ends[0]])], Section("", {}, 1, lines)
    for kind, value in document.items():
        line = next((k + 1 for k, own in headers if own == kind), whole.line_of(repr(kind)))
        if kind not in (*_TOP, *SINGLE, *SEVERAL):
            raise InputError(
                f"line {line}: {unknown('key or table', kind, [*_TOP, *SINGLE, *SEVERAL])}"
            )
        count = len(value) if isinstance(value, list) else 1
        is_right = isinstance(value, list if kind in SEVERAL else dict)
        if kind not in _TOP and not (is_right and count == sum(own == kind for _, own in headers)):
            form = f"[[{kind}]]" if kind in SEVERAL else f"[{kind}]"
            raise InputError(f"line {line}: begin each {kind} with {form}, on a line of its own.")
    for (first, kind), end in zip(headers, ends[1:], strict=True):
        keys = document[kind][seen[kind]] if kind in SEVERAL else document[kind]
        found.append(Section(kind, keys, first + 1, lines[first:end]))
        seen[kind] += 1
    return found
