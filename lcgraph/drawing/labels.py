"""The text and line styles of a diagram, as Graphviz HTML labels. Users' text is escaped."""

import html
import re
from collections.abc import Callable

from lcgraph.drawing.picture import Arrow, Box, GenotypeTable, Picture
from lcgraph.drawing.plots import PALETTE
from lcgraph.expressions.printing import HTML
from lcgraph.expressions.symbols import html_name, html_text
from lcgraph.expressions.tree import Expression, parts_of

#: The words in the legend, the colour and the line of each kind of arrow.
KINDS = {
    "transition": ("transition", PALETTE["blue"], "solid"),
    "mating": ("mating", PALETTE["vermilion"], "double"),
    "birth": ("birth", PALETTE["green"], "dashed"),
    "harvest": ("harvest", PALETTE["black"], "dotted"),
    "immigration": ("immigration", PALETTE["blue"], "dotted"),
    "parting": ("loss of a partner", PALETTE["purple"], "bold"),
    "paternity": ("paternity", PALETTE["orange"], "tapered"),
}
# Each line as strips: a height, and the widths of ink and gap in turn.
_SAMPLES = {
    "solid": [(1, [28])],
    "double": [(1, [28]), (1, [0, 28]), (1, [28])],
    "dashed": [(1, [5, 3, 5, 3, 5, 3, 4])],
    "dotted": [(2, [2, 4] * 4 + [2, 2])],
    "tapered": [(1, [10, 18]), (1, [28]), (1, [19, 9])],
    "bold": [(3, [28])],
}
_LONGEST_LABEL = 24


class Labeller:
    """Writes the labels of one diagram. Long rates go to numbered notes underneath.

    `shown` prepares each rate for showing; None shows no rates.
    """

    def __init__(self, shown: Callable[[Expression], Expression] | None) -> None:
        self._shown = shown
        self._notes: dict[str, str] = {}
        self._rates: list[Expression] = []
        self._has_mortality = False

    def rate(self, rate: Expression | None, keyed: bool = False) -> str:
        """Write a rate; or, if it is long or is to be `keyed`, the number of its note."""
        if rate is None or self._shown is None:
            return ""
        self._rates.append(self._shown(rate))
        text = HTML.write(self._rates[-1])
        if not keyed and _length(text) <= _LONGEST_LABEL:
            return text
        return self._notes.setdefault(text, f"[{len(self._notes) + 1}]")

    def arrow(self, arrow: Arrow, keyed: bool) -> str:
        """Write the rate of an arrow above its season; or all as a note, if it is to be `keyed`."""
        if not arrow.words and not arrow.season:
            return self.rate(arrow.rate, keyed)
        rate, season = self.rate(arrow.rate), html_text(arrow.season)
        text = f"{html_text(arrow.words if rate else arrow.words.rstrip(':'))} {rate}".strip()
        if keyed:
            note = ", in ".join(filter(None, [text, season]))
            return self._notes.setdefault(note, f"[{len(self._notes) + 1}]")
        lines = [text] * bool(text) + [f'<FONT POINT-SIZE="9">{season}</FONT>'] * bool(season)
        return _table([f"<TD>{line}</TD>" for line in lines], 'CELLPADDING="0"')

    def box(self, box: Box) -> str:
        """Write the name of a box above its notes."""
        lines = ["· · ·" if box.is_gap else html_name(box.name)]
        for words, rate in box.notes:
            text = self.rate(rate)
            if text or rate is None:
                self._has_mortality |= "†" in words
                note = f"{html_text(words)} {text}".rstrip()
                lines.append(f'<FONT POINT-SIZE="10" COLOR="#444444">{note}</FONT>')
        return _table([f"<TD>{line}</TD>" for line in lines], 'CELLPADDING="1"')

    def captions(self, picture: Picture, legend: bool) -> dict[str, str]:
        """Write the legend, the notes and the definitions; call it after all other labels."""
        found = {}
        lines = [f"{html_text(words)} {self.rate(rate)}" for words, rate in picture.lines]
        if legend:
            kinds = {arrow.kind for arrow in picture.arrows}
            cells = [
                f"<TD>{_sample(colour, line)}</TD><TD>{words}  </TD>"
                for kind, (words, colour, line) in KINDS.items()
                if kind in kinds
            ] + ["<TD>† mortality</TD>"] * self._has_mortality
            if cells:
                found["legend"] = _table(["".join(cells)])
        notes = [f"{key}  {text}" for text, key in self._notes.items()]
        for part in parts_of(self._rates):
            if part.op == "named":
                notes.append(f"{HTML.write(part)} = {HTML.write(part.args[0])}")
        if notes:
            columns = min(max(1, 100 // max(map(_length, notes))), 1 + (len(notes) - 1) // 3)
            height = -(-len(notes) // columns)
            cells = [f'<TD ALIGN="LEFT">{note}     </TD>' for note in notes]
            found["notes"] = _table(["".join(cells[i::height]) for i in range(height)])
        if lines:
            found["axes"] = _table([f'<TD ALIGN="LEFT">{line.rstrip(": ")}</TD>' for line in lines])
        if picture.genotypes:
            found["genotypes"] = self._genotypes(picture.genotypes)
        return found

    def _genotypes(self, table: GenotypeTable) -> str:
        """Write a row for each genotype, and a column for each parameter that differs."""
        columns = table.rows if self._shown else {}
        rows = [["genotype", *map(html_name, columns)]]
        for i, name in enumerate(table.names):
            rows.append([html_text(name), *(HTML.write(values[i]) for values in columns.values())])
        rule = ' BORDER="1" SIDES="B" COLOR="#999999"'
        cells = [
            [f"<TD{rule * (not i)}> {text} </TD>" for text in row] for i, row in enumerate(rows)
        ]
        return _table(list(map("".join, cells)))


def is_key(label: str) -> bool:
    """Tell whether a label is the number of a note."""
    return re.fullmatch(r"\[[0-9]+\]", label) is not None


def on_white(label: str) -> str:
    """Give a label a background that hides the line behind it."""
    return _table([f"<TD>{label}</TD>"], 'CELLPADDING="1" BGCOLOR="white"')


def _length(label: str) -> int:
    return len(html.unescape(re.sub("<[^>]*>", "", label)))


def _table(rows: list[str], attributes: str = "") -> str:
    body = "".join(f"<TR>{row}</TR>" for row in rows)
    return f'<TABLE BORDER="0" CELLSPACING="0" {attributes}>{body}</TABLE>'


def _sample(colour: str, line: str) -> str:
    """Draw a short line from table cells, which need no font."""

    def fixed(width: int, height: int) -> str:
        return f'CELLPADDING="0" FIXEDSIZE="TRUE" WIDTH="{width}" HEIGHT="{height}"'

    strips = []
    for height, widths in _SAMPLES[line]:
        inks = [f'BGCOLOR="{colour}"', ""] * len(widths)
        cells = [
            f"<TD {fixed(w, height)} {ink}></TD>" for w, ink in zip(widths, inks, strict=False) if w
        ]
        strips.append(f"<TD>{_table([''.join(cells)], fixed(28, height))}</TD>")
    return _table(strips, fixed(28, sum(height for height, _ in _SAMPLES[line])))
