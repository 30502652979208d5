"""Read rates from text.

The grammar is small enough to read directly. Python's own parser would refuse ``lambda`` as a
name, give ``^`` the wrong precedence, and exhaust the stack on a long sum.
"""

import re
from typing import TypeAlias

from lcgraph.errors import InputError, listing
from lcgraph.expressions.tree import (
    COMPARISONS,
    MAX_DEPTH,
    MAX_SIZE,
    Expression,
    add,
    apply,
    finite,
    multiply,
    node,
    number,
    too_large,
)

Rate: TypeAlias = Expression | str | float

#: The least and greatest number of arguments of each function; 0 is no limit.
FUNCTIONS = {
    "exp": (1, 1),
    "log": (1, 1),
    "log10": (1, 1),
    "sqrt": (1, 1),
    "logistic": (1, 1),
    "logit": (1, 1),
    "abs": (1, 1),
    "tanh": (1, 1),
    "sin": (1, 1),
    "cos": (1, 1),
    "erf": (1, 1),
    "mean": (1, 1),
    "father": (1, 1),
    "offspring": (1, 1),
    "overall": (1, 1),
    "min": (2, 0),
    "max": (2, 0),
}
#: Other names of the same functions. A merely similar name may be a different function.
_SYNONYMS = {
    "ln": "log",
    "plogis": "logistic",
    "expit": "logistic",
    "invlogit": "logistic",
    "inv_logit": "logistic",
    "qlogis": "logit",
    "fabs": "abs",
    "pmin": "min",
    "pmax": "max",
    "minimum": "min",
    "maximum": "max",
}
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>{NAME.pattern}(?:\[[\w,=<>./+ -]+\])*)
      | (?P<label>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<sign>\*\*|[<>=]=|\S)""",
    re.VERBOSE | re.DOTALL,
)


def expression(rate: Rate) -> Expression:
    """Turn a number or a string into an `Expression`.

    A string is parsed, never run. It may hold numbers, names, ``+ - * /``, powers (``**`` or
    ``^``), comparisons, ``exp``, ``log``, ``log10``, ``sqrt``, ``logistic``, ``logit``, ``abs``,
    ``tanh``, ``sin``, ``cos``, ``erf``, ``min``, ``max``, ``n("label")``, ``total(...)``,
    ``mean(...)``, ``father(...)``, ``offspring(...)`` and ``overall(...)``.

    Raises
    ------
    InputError
        If the text holds anything else, or the number is not finite.

    Examples
    --------
    >>> expression("k*exp(-total(female)/K)")
    k * exp(-total(female) / K)
    """
    if isinstance(rate, Expression):
        return rate
    if isinstance(rate, str):
        return _Parser(rate).whole()
    return number(finite(rate, "a rate that is not a string"))


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > 10 * MAX_SIZE:
            raise too_large()
        self.text = text
        self.tokens = _TOKEN.finditer(text.replace("−", "-"))
        self.depth = 0
        self.kind: str | None = None
        self.token = ""
        self.position = 0
        self.advance()

    def advance(self) -> str:
        passed = self.token
        match = next(self.tokens, None)
        self.kind, self.token = (match.lastgroup, match.group()) if match else (None, "")
        self.position = match.start() if match else len(self.text)
        return passed

    def take(self, *signs: str) -> str | None:
        return self.advance() if self.kind == "sign" and self.token in signs else None

    def expected(self, what: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        found = f"{self.token[:20]!r} at character {self.position + 1}" if self.kind else "the end"
        is_label = self.kind == "name" and re.search(r"[^\W\d]\w* +$", self.text[: self.position])
        mend = ' Write a stage whose name has spaces as n("old male").' if is_label else ""
        return InputError(f"cannot read {shown!r}: expected {what}, found {found}.{mend}")

    def whole(self) -> Expression:
        result = self.comparison()
        if self.kind:
            raise self.expected("an operator (+ - * / **)")
        return result

    def comparison(self) -> Expression:
        """Read a sum, or a chain such as 2 <= age < 6, which holds if each link does."""
        left, links = self.sum(), []
        while sign := self.take(*COMPARISONS):
            links.append(apply(sign, left, left := self.sum()))
        return multiply(*links) if links else left

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return add(*terms)

    def product(self) -> Expression:
        factors = [self.power()]
        while sign := self.take("*", "/"):
            if sign == "*":
                factors.append(self.power())
            else:
                factors = [multiply(*factors) / self.power()]
        return multiply(*factors)

    def power(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise too_large()
        if sign := self.take("+", "-"):
            result = self.power() if sign == "+" else -self.power()
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = result ** self.power()
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        if self.kind == "number":
            return number(float(self.advance()))
        if self.take("("):
            inside = self.comparison()
            self.close()
            return inside
        if self.kind != "name":
            raise self.expected("a number, a name or '('")
        name = self.advance()
        if not self.take("("):
            return node("name", value=name)
        if name in ("n", "total"):
            return self.census(name)
        if name not in FUNCTIONS:
            known = [*FUNCTIONS, "n", "total"]
            same = _SYNONYMS.get(name.casefold(), name.casefold())
            hint = f"Did you mean {same!r}?" if same in known else f"Known: {listing(known, 30)}."
            raise InputError(f"unknown function {name!r}. {hint}")
        args = [self.comparison()]
        while self.take(","):
            args.append(self.comparison())
        self.close()
        least, most = FUNCTIONS[name]
        if not least <= len(args) <= (most or len(args)):
            raise InputError(f"{name}() takes {'one argument' if most else 'two or more'}.")
        return apply(name, *args)

    def census(self, function: str) -> Expression:
        if function == "total" and self.take(")"):
            return node("total", value=())
        labels = [self.label()]
        while function == "total" and self.take(","):
            labels.append(self.label())
        self.close()
        if function == "n":
            return node("count", value=labels[0])
        return node("total", value=tuple(labels))

    def label(self) -> str:
        if self.kind == "name":
            return self.advance()
        if self.kind == "label":
            return re.sub(r"""\\(["'\\])""", r"\1", self.advance()[1:-1])
        raise self.expected("the name of a stage, in quotes if need be")

    def close(self) -> None:
        if not self.take(")"):
            raise self.expected("')'")
