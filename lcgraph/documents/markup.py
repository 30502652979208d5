"""Pieces of HTML, in which all of a user's text is escaped."""

import base64
import io
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

import pandas as pd


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return (
            "–"
            if value != value
            else f"{value:,.0f}"
            if 1e5 <= abs(value) < 1e12
            else f"{value:.5g}"
        )
    return str(value)


def table(values: Mapping[str, Any] | pd.Series | pd.DataFrame, rows: int = 12) -> str:
    """Write a table, without its middle rows and columns if it has many."""
    frame = (
        pd.Series(values, dtype=object).to_frame()
        if isinstance(values, Mapping)
        else pd.DataFrame(values)
    )
    formats = [_cell] * frame.shape[1]
    options = {"max_rows": rows, "max_cols": 12, "border": 0, "na_rep": "–"}
    has_header, has_names = not isinstance(values, Mapping), isinstance(values, pd.DataFrame)
    return str(
        frame.to_html(header=has_header, index_names=has_names, formatters=formats, **options)
    )


def paragraph(text: str, kind: str = "") -> str:
    """Write some text, perhaps of a class."""
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def image(svg: str, words: str) -> str:
    """Embed a picture. As an image, nothing in it can act on the page."""
    data = base64.b64encode(svg.encode()).decode()
    return f'<img alt="{escape(words)}" src="data:image/svg+xml;base64,{data}">'


def plot(draw: Callable[[Any], object], words: str, height: float = 3.2) -> str:
    """Embed what a function draws in some axes, without opening a window."""
    from matplotlib.figure import Figure

    figure, text = Figure((5.6, height), layout="constrained"), io.StringIO()
    draw(figure.subplots())
    figure.savefig(text, format="svg", metadata={"Date": None})
    return image(text.getvalue(), words)
