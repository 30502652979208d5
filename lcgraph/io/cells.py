"""Read the cells of a table as numbers, missing values or text."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import TypeAlias

from lcgraph.errors import InputError
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.parsing import expression

#: Text from a file, which is empty for a blank; or a number that a workbook holds as one.
Cell: TypeAlias = str | float

_MISSING = {"na", "nan", "n/a", "#n/a", "null", "none", "?", "<na>"}
_BLANK = {"", "-", "–", "—", "."}
_FRACTION = re.compile(r"\d+ ?/ ?\d+")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?|\d\d?[- ][A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d"
)
_NO_FORMULA = re.compile(r"^[-\d.,]+ ?(\+ ?/? ?-|±) ?[\d.,]+$|^[\d.,]+ ?\* ?10-\d+$")
_RANGE = re.compile(r"([\d.,]+) ?[-–] ?([\d.,]+)")


def _pattern(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+|\d+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)?(?: ?%)?", re.ASCII
    )


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def cleaned(text: str) -> str:
    """Take out what nobody sees: padding, odd spaces, and the different spellings of an accent."""
    text = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    # Spreadsheets keep a value as text by writing ="..." or a leading apostrophe.
    as_text = re.fullmatch(r'="(.*)"|\'([-+.,0-9eE]+)', text)
    return (as_text[1] or as_text[2] or "") if as_text else text


def _number(text: str, point: str) -> float | None:
    text = text.replace("−", "-")
    if not _NUMBERS[point].fullmatch(text):
        return None
    digits = re.sub(rf"[^-+0-9eE{point}]", "", text).replace(",", ".")
    return float(digits) / 100 if text.endswith("%") else float(digits)


def is_blank(cell: Cell) -> bool:
    """Tell whether a cell is empty, or holds only a dash."""
    return cell in _BLANK


def is_missing(cell: Cell) -> bool:
    """Tell whether a cell says that its value is unknown."""
    return cell.casefold() in _MISSING if isinstance(cell, str) else math.isnan(cell)


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a fraction, or a number with either decimal mark."""
    return (
        not isinstance(cell, str)
        or bool(_FRACTION.fullmatch(cell))
        or any(_number(cell, point) is not None for point in ".,")
    )


def is_text(cell: Cell) -> bool:
    """Tell whether a cell is a label or a formula."""
    return not (is_blank(cell) or is_missing(cell) or is_number(cell))


def decimal_mark(cells: Iterable[Cell], separator: str | None) -> str:
    """Work out the decimal mark from the numbers that can be read in only one way."""
    proof: dict[str, str] = {}
    doubtful = None
    for cell in cells:
        if isinstance(cell, str):
            values = {point: _number(cell, point) for point in ".,"}
            if None in values.values():
                proof |= {point: cell for point, value in values.items() if value is not None}
            elif values["."] != values[","] and ("," in cell or separator == ";"):
                doubtful = cell
    if len(proof) > 1:
        raise InputError(
            f"{proof['.']!r} has a decimal point and {proof[',']!r} a decimal comma; use one."
        )
    if not proof and doubtful:
        raise InputError(
            f'{doubtful!r} may hold a decimal mark or a thousands mark; give decimal="." or ",".'
        )
    return next(iter(proof), ".")


def value_of(cell: Cell, point: str) -> Cell:
    """Return a number, NaN if it is missing, or else the text of a formula."""
    if is_missing(cell):
        return math.nan
    if not isinstance(cell, str):
        return cell
    if (value := _number(cell, point)) is not None:
        return value
    if _DATE.fullmatch(cell):
        raise InputError(f"{cell!r} is a date; a spreadsheet may have made it from a number.")
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        raise InputError(f"{cell!r} is not finite.")
    if cell.startswith(("#", "=")):
        raise InputError(f"{cell!r} is a spreadsheet's error or formula; save its value.")
    if _NO_FORMULA.search(cell):
        raise InputError(f"{cell!r} looks like a number with its error, or a power with no ^.")
    if (ends := _RANGE.fullmatch(cell)) and (_number(ends[1], point) or 0) < (
        _number(ends[2], point) or 0
    ):
        raise InputError(f"{cell!r} looks like a range; give one number.")
    is_mixed = point == "," and re.search(r"\d\.\d", cell)
    if is_mixed or (is_number(cell) and not _FRACTION.fullmatch(cell)):
        raise InputError(f"{cell!r} does not have the decimal mark {point!r}.")
    return re.sub(r"(?<=\d),(?=\d)", ".", cell) if point == "," else cell


def label_of(cell: Cell) -> str:
    """Write a label; a workbook holds 1 as the number 1.0."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def key_of(cell: Cell) -> str | float:
    """Return a year or another whole number as one, and any other label as text."""
    text = label_of(cell)
    whole = re.fullmatch(r"(0|-?[1-9][0-9]{0,14})(\.0)?", text)
    return int(whole[1]) if whole else text


def refuse_near_twins(labels: Iterable[str]) -> None:
    """Refuse labels that are probably two spellings of one."""
    seen: dict[str, str] = {}
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".,;:").replace(" ", "")
        if (other := seen.setdefault(plain, label)) != label:
            raise InputError(
                f"{other!r} and {label!r} differ only in capitals or marks. Spell one stage alike, "
                "and two less alike."
            )


def number_in(cell: Cell, point: str, what: str) -> float:
    """Read a cell that must hold a number, or a sum that gives one."""
    read = math.nan if is_blank(cell) else value_of(cell, point)
    try:
        value = evaluate(expression(read), {}) if isinstance(read, str) else read
    except InputError:
        value = None
    if value is None or not math.isfinite(value):
        raise InputError(f"{what} must be a number, not {cell!r}.")
    return value
