"""Recognise what kind of table a grid is from its header, before anything reads it."""

import enum
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from lcgraph.errors import InputError
from lcgraph.io.cells import Cell, is_number, is_text, key_of, label_of
from lcgraph.io.grids import Grid

#: The usual names of each column, as `word` writes them.
NAMES = {
    "age": r"x|ages?|age ?(class|group|interval|years?|x)|age in \w+|class|t",
    "nx": r"[nas]x|(number|no|n) (alive|surviving|of survivors)|alive|survivors|cohort",
    "lx": r"lx|survivorship|proportion (alive|surviving)",
    "px": r"[pg]x|survival( rate)?|annual survival",
    "qx": r"qx|mortality( rate)?",
    "mx": r"[mb]x|fecundity|fertility|maternity|daughters",
    "from": r"from|source|origin|col|column|j|from stage|stage from|stage at t|stage t",
    "to": r"to|target|destination|row|i|to stage|stage to|stage at t\+1|stage t\+1|fate|next stage",
    "value": r"value|estimate|est|mean|rate|entry|weight|prob|probability|aij|freq",
    "name": r"name|parameter|param|par|term|symbol",
    "error": r"se|sem|stderr|std ?error|std ?err|standard ?error",
    "time": r"year|time|date|day|week|month|t|census|generation|step|period",
    "sex": r"sex|gender",
}
SEX_WORDS = {"female": r"f|fem|females?|♀", "male": r"m|males?|♂"}


class Shape(enum.Enum):
    """A kind of table, with the reader for it."""

    EDGES = "a list of edges", "read_matrix()"
    MATRICES = "several matrices", "read_matrices()"
    LIFE_TABLE = "a life table", "read_life_table()"
    PARAMETERS = "a table of parameters", "read_parameters()"
    FATES = "a census of individuals", "estimate()"
    COUNTS = "a series of counts", "fit()"
    DATABASE = "a COMPADRE database", "read_compadre()"


def word(cell: Cell) -> str:
    """Simplify a heading: ``l(x)`` and ``L_x`` are ``lx``, and ``Age (years)`` is ``age years``."""
    text = re.sub(r"[\s_.,:()\[\]{}$-]+", " ", label_of(cell).casefold().replace("ₓ", "x")).strip()
    return re.sub(r"\b([lnpqmbagsf]) x\b", r"\1x", text)


def means(cell: Cell, role: str) -> bool:
    """Tell whether a heading is one of the `NAMES` of a column."""
    return bool(re.fullmatch(NAMES[role], word(cell)))


def columns_for(header: Sequence[Cell], role: str) -> list[int]:
    """List the columns that have a role."""
    return [j for j, cell in enumerate(header) if means(cell, role)]


def life_column(cell: Cell) -> tuple[str, str | None] | None:
    """Return the role in a life table, and any sex, of a heading such as ``female lx``."""
    text, own = word(cell), None
    for sex, pattern in SEX_WORDS.items():
        if found := re.fullmatch(
            rf"(?:{pattern}) (.+)|(.+) (?:{pattern})|([lnpqm]x)(?:{pattern})", text
        ):
            text, own = next(filter(None, found.groups())), sex
    for role in "nx", "lx", "px", "qx", "mx":
        # A symbol may stand with its meaning, as in "survivorship (lx)".
        if means(text, role) or (
            role in text.split() and not re.search(r"[*×/]|x .*x\b|ln|log", text)
        ):
            return role, own
    return None


def entry_places(header: Sequence[Cell]) -> dict[int, tuple[int, int]]:
    """Read headings such as ``a11, a12, a21, a22`` as rows and columns; none if they are not."""
    pattern = r"[a-z]{0,3} ?(?:(\d)(\d)|(\d+) (\d+))"
    found = {j: re.fullmatch(pattern, word(c)) for j, c in enumerate(header) if is_text(c)}
    pairs = {j: [int(x) - 1 for x in m.groups() if x] for j, m in found.items() if m}
    size = math.isqrt(len(pairs))
    every = {(i, j) for i in range(size) for j in range(size)}
    is_whole = size > 1 and len(pairs) == len(every) and {*map(tuple, pairs.values())} == every
    return {j: (a, b) for j, (a, b) in pairs.items()} if is_whole else {}


def stage_column(header: Sequence[Cell], body: Sequence[Sequence[Cell]]) -> int | None:
    """Return the column whose cells name the other columns, as the rows of a matrix do."""
    names = [label_of(cell).casefold() for cell in header]
    for j in range(len(header) if body else 0):
        own = {label_of(row[j]).casefold() for row in body}
        known = own & {*names[:j], *names[j + 1 :]} - {""}
        # One slip among many rows is for the reader to name.
        slips = [row for row in body if label_of(row[j]).casefold() not in known]
        if len(known) > 1 and (
            not slips
            or (
                len(slips) == 1 < len(body) - len(known)
                and all(map(is_text, known))
                and any(map(is_number, slips[0]))
            )
        ):
            return j
    return None


def headers(grid: Grid) -> Iterator[int]:
    """Yield the rows that may be the header: each up to the first that holds a number."""
    for i, row in enumerate(grid.rows[:50]):
        if sum(cell != "" for cell in row) > 1:
            yield i
            if any(map(is_number, row)):
                return


def shape_of(grid: Grid) -> tuple[Shape, int] | None:
    """Return the shape of a table and the row of its header; None for a plain matrix or nothing."""
    for i in headers(grid):
        if shape := _under(grid.rows[i], grid.rows[i + 1 :]):
            return shape, i
    return None


def _under(header: list[Cell], body: list[list[Cell]]) -> Shape | None:
    labels = Counter(label_of(cell) for cell in header if cell != "")
    if (j := stage_column(header, body)) is not None:
        rows = Counter(label_of(row[j]) for row in body)
        is_beside = any(is_text(name) and labels[name] > 1 for name in rows)
        is_stacked = len(body) >= len(rows) + max(len(rows) - 2, 1) and (
            any(map(is_text, header)) or header[0] == ""
        )
        return Shape.MATRICES if is_beside or is_stacked else None
    if not all(is_text(cell) or cell == "" for cell in header) or not body:
        return None
    has = {role: columns_for(header, role) for role in NAMES}
    words, life = set(map(word, header)), {own[0] for own in map(life_column, header) if own}
    if "matA" in labels:
        return Shape.DATABASE
    if entry_places(header):
        return Shape.MATRICES
    is_marked = "fate" in words or bool(has["time"] and not has["value"])
    is_marked &= "fate" in words or labels.keys().isdisjoint(c for row in body[:99] for c in row)
    if "stage" in words and is_marked and not (has["to"] and has["value"]):
        return Shape.FATES
    # A square of numbers is a matrix, if only letters such as J, I or T speak for another shape.
    is_square = len(body) == len(header) and not any(is_text(c) for row in body for c in row)
    if (has["from"] or "stage" in words) and has["to"] and len(labels) > 2:
        ends = (has["from"] or [list(map(word, header)).index("stage")])[0], has["to"][0]
        pairs = [(row[ends[0]], row[ends[1]]) for row in body]
        is_range = not all(is_text(c) or _is_whole(c) for pair in pairs for c in pair)
        if is_range and has["name"] and has["value"]:
            return Shape.PARAMETERS
        is_lettered = all(len(word(header[j])) == 1 for j in ends)
        if not (is_lettered and is_square and (is_range or not (has["value"] or "x" in words))):
            return Shape.MATRICES if len({*pairs}) < len(body) and len(labels) > 3 else Shape.EDGES
    if life - {"mx"} and ("mx" in life or has["age"]):
        return Shape.LIFE_TABLE
    if has["value"] and (has["name"] or has["error"]):
        return Shape.PARAMETERS
    first = [row[0] for row in body]
    if not all(map(_is_whole if is_square else is_number, first)):
        return None
    if [re.sub(r"\D", "", str(cell)) for cell in header[1:]] == list(map(label_of, first)):
        return None  # the columns are named after the rows, as "age 1" is after 1
    if means(header[0], "time") and "stage" not in words:
        return Shape.COUNTS
    is_by_age = means(header[0], "age") and word(header[0]) != "class"
    return Shape.PARAMETERS if is_by_age else None


def _is_whole(cell: Cell) -> bool:
    return isinstance(key_of(cell), int)


def refuse_others(grid: Grid, *own: Shape) -> tuple[Shape, int] | None:
    """Return `shape_of`, unless that is a shape for another reader."""
    found = shape_of(grid)
    if found and found[0] not in own:
        raise InputError("this is {}; use {}.".format(*found[0].value))
    return found
