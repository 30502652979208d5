"""Read a name as a mathematical symbol, and make any text safe in LaTeX and HTML labels."""

import html
import re
import unicodedata
from typing import NamedTuple

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
GREEK = dict(zip(f"{_LOWER} {_UPPER}".split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))
_COMMANDS = {letter: "\\" + word for word, letter in GREEK.items()} | {"µ": r"\mu"}

_SYMBOL = re.compile(
    rf"(?P<letter>{'|'.join(GREEK)}|[A-Za-z{''.join(_COMMANDS)}])"
    r"(?:(?P<short>[0-9]+|(?<=[A-Z])[a-z])|_(?P<long>[A-Za-z0-9]+(?:_[A-Za-z0-9]+)*))?"
    r"(?P<index>(?:\[[A-Za-z0-9,]+\])+)?"
)
_LATEX_ESCAPES = (
    {sign: "\\" + sign for sign in "#$%&_{}"}
    | {letter: rf"\ensuremath{{{command}}}" for letter, command in _COMMANDS.items()}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


class Symbol(NamedTuple):
    """A name such as ``mu_m1[Aa]``: the letter μ, the subscript m1 and the index [Aa]."""

    letter: str
    subscript: str
    suffix: str


def as_symbol(name: str) -> Symbol | None:
    """Split a name that looks like a symbol; None for a word or any other text."""
    match = _SYMBOL.fullmatch(name)
    if match is None:
        return None
    subscript = (match["short"] or match["long"] or "").replace("_", ",")
    return Symbol(GREEK.get(match["letter"], match["letter"]), subscript, match["index"] or "")


def printable(text: str) -> str:
    """Replace the characters that XML and LaTeX cannot hold."""
    return "".join(
        " " if c.isspace() else "\ufffd" if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c
        for c in text
    )


def latex_text(text: str) -> str:
    """Write text, upright and inert, for LaTeX's mathematics mode."""
    return r"\text{" + "".join(_LATEX_ESCAPES.get(c, c) for c in printable(text)) + "}"


def latex_name(name: str) -> str:
    """Write a name for LaTeX's mathematics mode."""
    symbol = as_symbol(name)
    if symbol is None:
        return latex_text(name)
    subscript = f"_{{{symbol.subscript}}}" if symbol.subscript else ""
    return _COMMANDS.get(symbol.letter, symbol.letter) + subscript + symbol.suffix


def html_text(text: str) -> str:
    """Write text, inert, for a Graphviz HTML label."""
    # Graphviz expands \N, \G and the like in labels, and reads a doubled backslash as one.
    return html.escape(printable(text)).replace("\\", "\\\\")


def html_name(name: str) -> str:
    """Write a name for a Graphviz HTML label."""
    symbol = as_symbol(name)
    if symbol is None:
        return html_text(name)
    # The sliver of space keeps an italic letter from leaning into its subscript.
    sliver = '<FONT POINT-SIZE="3"> </FONT>'
    subscript = f"{sliver}<SUB>{symbol.subscript}</SUB>" if symbol.subscript else ""
    return f"<I>{symbol.letter}</I>{subscript}{symbol.suffix}"
