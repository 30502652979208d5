"""The diagram of a life cycle."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from lcgraph.compilers.pipeline import without_genotypes
from lcgraph.drawing.chains import abbreviated
from lcgraph.drawing.dot import render, write_dot
from lcgraph.drawing.labels import Labeller
from lcgraph.drawing.picture import (
    as_compiled,
    as_declared,
    captions,
    genotype_table,
    with_weights,
)
from lcgraph.drawing.plots import axes
from lcgraph.errors import InputError, LimitError, one_of
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.tree import Expression, finite, folder, node, number, rebuilt
from lcgraph.graph.lifecycle import LifeCycle, freeze
from lcgraph.graph.validation import resolve
from lcgraph.model.model import Model, core_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BOXES = 150
MAX_ARROWS = 600


class _Unwritable(InputError, OSError):
    """A file that cannot be written."""


class Diagram:
    """A figure of a life cycle, which shows itself in a notebook. It needs no system Graphviz.

    Parameters
    ----------
    subject
        A `LifeCycle` is drawn as declared. A `Model` is drawn as compiled, with its harem states
        and the derived edges for the loss of a partner. Genotypes share their stages and unions,
        and a table under the figure gives their values. With axes, seasons, quotas, ceilings
        or immigration, a model too is drawn as declared.
    labels
        ``"symbols"``, ``"values"`` or ``"none"``.
    legend
        Whether to explain the kinds of arrow.
    abbreviate
        Whether to show only the ends of a long chain, and to merge the nodes of a large figure.
    weights
        Numbers that set the thickness and labels of the edges: a table like A, or
        ``Sensitivity(model).elasticity("edges")``.

    Examples
    --------
    >>> import lcgraph as lg
    >>> lg.Diagram(lg.catalog.monogamy()).to_svg().count("Females")
    1
    """

    def __init__(
        self,
        subject: LifeCycle | Model,
        *,
        labels: str = "symbols",
        legend: bool = True,
        abbreviate: bool = True,
        weights: pd.Series | pd.DataFrame | None = None,
    ) -> None:
        one_of("labels", labels, ["symbols", "values", "none"])
        if isinstance(subject, Model):
            graph, parameters = core_of(subject).graph, subject.parameters
            seasons = core_of(subject).seasons
            if graph.is_drawn_as_declared:
                picture = as_declared(graph, weights is None)
            else:
                picture = as_compiled(without_genotypes(core_of(subject)))
        elif isinstance(subject, LifeCycle):
            graph = freeze(subject)
            try:
                graph = resolve(graph)
            except InputError:
                # Symbols need no values, so a life cycle can be sketched before its parameters.
                if labels == "values":
                    raise
            picture, parameters = as_declared(graph, weights is None), graph.parameters
            seasons = graph.seasons
        else:
            raise InputError(f"expected a LifeCycle or a Model, not {type(subject).__name__}.")
        if weights is not None:
            states = core_of(subject).states if isinstance(subject, Model) else ()
            boxes = {s.label: s.nodes[0] if graph.is_drawn_as_declared else s.plain for s in states}
            picture = with_weights(picture, weights, boxes)
        if abbreviate:
            picture = abbreviated(picture)
        if len(picture.boxes) > MAX_BOXES or len(picture.arrows) > MAX_ARROWS:
            raise LimitError(
                f"a diagram may have {MAX_BOXES} nodes and {MAX_ARROWS} arrows, and this has "
                f"{len(picture.boxes):,} and {len(picture.arrows):,}. Draw the life cycle as "
                "declared, abbreviated, or with smaller harems."
            )
        values = _with_values(parameters, graph.own_values)
        shown = {"symbols": lambda rate: rate, "values": values, "none": None}
        picture = picture._replace(
            genotypes=genotype_table(graph, parameters, labels == "values"),
            lines=captions(graph, seasons),
        )
        self._name = subject.name
        self._dot = write_dot(picture, Labeller(shown[labels]), legend)

    def to_dot(self) -> str:
        """Return the source in the DOT language."""
        return self._dot

    def to_svg(self) -> str:
        """Return the figure as SVG."""
        return render(self._dot, "svg").decode()

    def save(self, path: str | os.PathLike[str], *, dpi: float = 200) -> None:
        """Write a file, in the format that its name ends in: svg, png, pdf, or dot (or gv)."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected the path of a file, not {type(path).__name__}.")
        path = Path(path)
        kind = path.suffix.lower()
        one_of(f"the ending of {path.name!r}", kind, [".svg", ".png", ".pdf", ".dot", ".gv"])
        if not 10 <= finite(dpi, "dpi") <= 2400:
            raise InputError(f"dpi must lie between 10 and 2400, not {dpi}.")
        is_source = kind in (".dot", ".gv")
        content = self._dot.encode() if is_source else render(self._dot, kind[1:], dpi)
        try:
            path.write_bytes(content)
        except OSError as error:
            raise _Unwritable(f"{path} cannot be written: {error.strerror}.") from None

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the figure as a picture in Matplotlib axes, as one panel among others."""
        from matplotlib.image import imread

        ax = axes(ax)
        ax.imshow(imread(io.BytesIO(render(self._dot, "png", 200))))
        ax.set_axis_off()
        return ax

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def __repr__(self) -> str:
        return f"<Diagram of {self._name!r}>"


def _with_values(
    parameters: Mapping[str, float], varying: Collection[str]
) -> Callable[[Expression], Expression]:
    """Make a function that works out every part of a rate that the parameters decide.

    The names that are `varying` between genotypes stay as they are.
    """
    parameters = {name: value for name, value in parameters.items() if name not in varying}

    def visit(part: Expression, args: list[Expression]) -> Expression:
        if part.op == "named":
            return node("name", value=part.value) if part.value in varying else args[0]
        result = rebuilt(part, args)
        value = None if result.uses_population else evaluate(result, parameters)
        return result if value is None or value - value != 0 else number(value)

    return folder(visit)
