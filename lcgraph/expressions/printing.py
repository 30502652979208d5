"""Write expressions as text that parses again, as LaTeX, and as Graphviz HTML."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Protocol

from lcgraph.expressions.symbols import html_name, latex_name

# How tightly a piece of writing binds.
_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)


class Tree(Protocol):
    """What a printer needs of an expression."""

    @property
    def op(self) -> str: ...
    @property
    def args(self) -> Sequence[Tree]: ...
    @property
    def value(self) -> Any: ...


def _as_fraction(value: float) -> tuple[float, int]:
    """Write 0.3333333333333333 as 1 over 3, and leave 0.5 alone."""
    if len(repr(value)) > 12:
        fraction = Fraction(value).limit_denominator(10_000)
        if float(fraction) == value:
            return float(fraction.numerator), fraction.denominator
    return value, 1


def _fractional(tree: Tree) -> tuple[float, int, Sequence[Tree]] | None:
    """Take apart a product whose coefficient is written as a fraction."""
    if tree.op != "mul" or tree.args[0].op != "number":
        return None
    top, bottom = _as_fraction(tree.args[0].value)
    return None if bottom == 1 else (top, bottom, tree.args[1:])


class Printer:
    """Writes plain text; subclasses change the notation."""

    times = " * "
    minus = "-"
    brackets = ("(", ")")
    is_inline = True

    def write(self, tree: Tree) -> str:
        """Write a whole expression."""
        return self._inside(tree, _COMPARISON)

    def sign(self, comparison: str) -> str:
        return comparison

    def number(self, value: float) -> str:
        return repr(value).removesuffix(".0")

    def name(self, name: str) -> str:
        return name

    def label(self, label: str) -> str:
        return label if label.isidentifier() else self._quoted(label)

    def count(self, label: str) -> str:
        return label if label.isidentifier() else f"n({self._quoted(label)})"

    def call(self, function: str, args: list[str]) -> str:
        return function + self._bracket(", ".join(args))

    def quotient(self, top: tuple[str, int], bottom: tuple[str, int]) -> str:
        return f"{self._bind(top, _PRODUCT)} / {self._bind(bottom, _POWER)}"

    def power(self, base: str, exponent: Tree) -> str:
        return f"{base}**{self._inside(exponent, _POWER)}"

    @staticmethod
    def _quoted(label: str) -> str:
        return '"' + label.replace("\\", "\\\\").replace('"', '\\"') + '"'

    def _bracket(self, text: str) -> str:
        return self.brackets[0] + text + self.brackets[1]

    def _bind(self, piece: tuple[str, int], needed: int) -> str:
        return piece[0] if piece[1] >= needed else self._bracket(piece[0])

    def _inside(self, tree: Tree, needed: int) -> str:
        negative, piece = self._signed(tree)
        if negative:
            piece = self.minus + self._bind(piece, _PRODUCT), _SUM
        return self._bind(piece, needed)

    def _signed(self, tree: Tree) -> tuple[bool, tuple[str, int]]:
        """Return whether the tree has a leading minus, and the rest with its binding."""
        match tree.op:
            case "soft" | "alias":
                return self._signed(tree.args[0])
            case "number":
                return tree.value < 0, self._product(abs(tree.value), [])
            case "mul" if tree.args[0].op == "number":
                coefficient = tree.args[0].value
                return coefficient < 0, self._product(abs(coefficient), tree.args[1:])
            case "mul":
                return False, self._product(1.0, tree.args)
            case "div" | "ratio" if (parts := _fractional(tree.args[0])) is not None:
                # 2 f / (3 x) reads better than (2 f / 3) / x.
                numerator, denominator, factors = parts
                below = f"{denominator}{self.times}{self._inside(tree.args[1], _PRODUCT)}"
                above = self._product(abs(numerator), factors)
                return numerator < 0, (self.quotient(above, (below, _PRODUCT)), _PRODUCT)
            case "div" | "ratio":
                negative, top = self._signed(tree.args[0])
                flipped, bottom = self._signed(tree.args[1])
                return negative != flipped, (self.quotient(top, bottom), _PRODUCT)
            case "add":
                text = self._inside(tree.args[0], _SUM)
                for term in tree.args[1:]:
                    negative, piece = self._signed(term)
                    text += (
                        f" {self.minus} {self._bind(piece, _PRODUCT)}"
                        if negative
                        else f" + {self._bind(piece, _SUM)}"
                    )
                return False, (text, _SUM)
            case "pow":
                return False, (self.power(self._inside(tree.args[0], _ATOM), tree.args[1]), _POWER)
            case "<" | "<=" | "==" | ">=" | ">":
                left, right = (self._inside(arg, _SUM) for arg in tree.args)
                return False, (f"{left} {self.sign(tree.op)} {right}", _COMPARISON)
            case "is_zero":
                return False, (
                    f"{self._inside(tree.args[0], _SUM)} {self.sign('==')} 0",
                    _COMPARISON,
                )
            case "name" | "named" | "pool" | "level":
                text = self.name(tree.value)
            case "local":
                leaf, patch = tree.value
                text = self.call("local", [self.write(leaf), self.label(str(patch))])
            case "weighted":
                text = self.call("sum", [self.write(tree.value[0])])
            case "missing":
                text = self.name("NA")
            case "count":
                text = self.count(tree.value)
            case "total":
                text = self.call("total", list(map(self.label, tree.value)))
            case _:
                text = self.call(tree.op, list(map(self.write, tree.args)))
        return False, (text, _ATOM)

    def _product(self, coefficient: float, factors: Sequence[Tree]) -> tuple[str, int]:
        top, bottom = _as_fraction(coefficient)
        written = [self._inside(factor, _PRODUCT) for factor in factors]
        for i, factor in enumerate(factors[:-1]):
            if self.is_inline and factor.op in ("div", "ratio"):  # a / b * c is easily misread
                written[i] = self._bracket(written[i])
        if top != 1 or not factors:
            written.insert(0, self.number(top))
        is_atom = not factors and "e" not in repr(top)
        piece = self.times.join(written), _ATOM if is_atom else _PRODUCT
        if bottom != 1:
            return self.quotient(piece, (str(bottom), _ATOM)), _PRODUCT
        return piece


class _Latex(Printer):
    times = r" \, "
    brackets = (r"\left(", r"\right)")
    is_inline = False

    def number(self, value: float) -> str:
        digits, _, exponent = super().number(value).partition("e")
        return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits

    def name(self, name: str) -> str:
        return latex_name(name)

    def label(self, label: str) -> str:
        return latex_name(label)

    def count(self, label: str) -> str:
        return latex_name(label)

    def call(self, function: str, args: list[str]) -> str:
        if function == "sqrt":
            return rf"\sqrt{{{args[0]}}}"
        is_command = function in ("exp", "log", "min", "max", "tanh", "sin", "cos")
        return super().call("\\" + function if is_command else rf"\mathrm{{{function}}}", args)

    def sign(self, comparison: str) -> str:
        return {"<=": r"\leq", ">=": r"\geq", "==": "="}.get(comparison, comparison)

    def quotient(self, top: tuple[str, int], bottom: tuple[str, int]) -> str:
        return rf"\frac{{{top[0]}}}{{{bottom[0]}}}"

    def power(self, base: str, exponent: Tree) -> str:
        return f"{{{base}}}^{{{self.write(exponent)}}}"


class _Html(Printer):
    times = "·"
    minus = "−"

    def number(self, value: float) -> str:
        return f"{value:.4g}"

    def sign(self, comparison: str) -> str:
        return {"<": "&lt;", ">": "&gt;", "<=": "≤", ">=": "≥", "==": "="}[comparison]

    def name(self, name: str) -> str:
        return html_name(name)

    def label(self, label: str) -> str:
        return html_name(label)

    def count(self, label: str) -> str:
        return html_name(label)

    def power(self, base: str, exponent: Tree) -> str:
        text = self.write(exponent)
        # Graphviz has one level of raised or lowered text.
        if "<SU" in text:
            return f"{base}^{self._inside(exponent, _ATOM)}"
        return f"{base}<SUP>{text}</SUP>"


TEXT = Printer()
LATEX = _Latex()
HTML = _Html()
