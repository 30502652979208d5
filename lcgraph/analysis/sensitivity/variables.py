"""Read what a sensitivity is taken with respect to."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.analysis.life_history.split import Split, check_births_known
from lcgraph.analysis.sensitivity.perturbations import by_edge, by_node, stage_losses
from lcgraph.errors import InputError, LimitError, unknown
from lcgraph.expressions.evaluation import evaluate
from lcgraph.graph.graph import names_in
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model, core_of, values_of
from lcgraph.numerics.evaluation.kernel import Array, Indices
from lcgraph.numerics.spectra.linear import MAX_DENSE_STATES

By: TypeAlias = str | Sequence[str] | None

MAX_HESSIAN_ENTRIES = 2_500

_PARTS = ("entries", "survival_entries", "fertility_entries")
_KINDS = ("parameters", *_PARTS, "survival", "mortality", "fertility", "edges")


class Variables(NamedTuple):
    """Some parameters of a core, or some entries of a matrix."""

    name: str
    core: Core
    #: Their places among the parameters, or in the matrix taken column by column.
    chosen: Indices
    labels: pd.Index
    #: What turns a derivative into one by a relative change.
    scales: Array

    @property
    def part(self) -> str | None:
        """The matrix, if these are entries."""
        return self.name if self.name in _PARTS else None


def check_table_size(count: int) -> None:
    """Refuse a table of derivatives by entries that would hold too many numbers."""
    if count > MAX_DENSE_STATES**2:
        raise LimitError(
            f"a table of derivatives by entries may hold {MAX_DENSE_STATES**2:,} numbers. "
            "Differentiate by parameters."
        )


def check_hessian_size(count: int) -> None:
    """Refuse a Hessian by too many entries."""
    if count > MAX_HESSIAN_ENTRIES:
        raise LimitError(
            f"a Hessian may be taken by {MAX_HESSIAN_ENTRIES:,} entries, and there are {count:,}. "
            "Give existing=True, or differentiate by parameters."
        )


def read_axes(model: Model, by: By) -> tuple[str, ...]:
    """Read the axes at whose levels a rate is changed."""
    axes = core_of(model).graph.axes
    for name in (names := () if by is None else names_in(by)):
        if name not in axes:
            raise unknown("axis", name, axes)
    return tuple(dict.fromkeys(names))


def parameter_variables(model: Model, wrt: str | Sequence[str]) -> Variables:
    """Read ``"parameters"``, or the names of some."""
    if isinstance(wrt, str) and wrt == "parameters":
        names, chosen = list(model.parameters), np.arange(len(model.parameters))
        if not names:
            raise InputError('the model has no parameters; try wrt="entries".')
    else:
        names = list(wrt) if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [str(wrt)]
        graph = core_of(model).graph
        names = [
            own for n in names for own in (graph.names_by_level(n) if n in graph.by_axis else [n])
        ]
        chosen = np.array([core_of(model).place_of(name) for name in names], dtype=np.intp)
    labels = pd.Index(names, name="parameter")
    return Variables("parameters", core_of(model), chosen, labels, values_of(model)[chosen])


def read_variables(
    model: Model,
    x: Array,
    wrt: str | Sequence[str],
    existing: bool,
    relative: bool,
    axes: tuple[str, ...] = (),
) -> Variables:
    """Read the `wrt` of a `Sensitivity` at the equilibrium x; `relative` is for elasticities."""
    core = core_of(model)
    if axes and not (isinstance(wrt, str) and wrt in _KINDS[1:-1]):
        raise InputError('by= is for "survival", "mortality", "fertility" and entries.')
    if not isinstance(wrt, str) or wrt == "parameters":
        return parameter_variables(model, wrt)
    # A parameter that is called "fertility" keeps its name.
    if wrt not in _KINDS or (wrt == "fertility" and wrt in model.parameters and not axes):
        if wrt not in model.parameters and wrt not in core.graph.by_axis:
            raise unknown("wrt", wrt, [*_KINDS, *model.parameters])
        return parameter_variables(model, wrt)
    if wrt in _PARTS:
        return _entries(model, population_at(model, x), wrt, existing)
    if wrt == "edges":
        if not relative:
            raise InputError('wrt="edges" is for elasticities; use "entries".')
        widened, labels = core.derived("by edge", lambda: by_edge(core))
        kept = np.arange(len(labels))
    else:
        proper = "survival" if core.graph.time == "discrete" else "mortality"
        if wrt not in (proper, "fertility"):
            raise InputError(
                f'in {core.graph.time} time a stage has a {proper}; use wrt="{proper}".'
            )
        if wrt != "mortality":
            check_births_known(core)
        key = wrt == "fertility", axes, relative
        widened, labels = core.derived(("by node", *key), lambda: by_node(core, *key))
        kept = np.arange(len(labels))
        if wrt == "survival":
            # There is no derivative if nobody survives and nothing says where survivors would go.
            graph = core.graph.unpacked()
            doomed = [
                name
                for name, survival in stage_losses(graph).items()
                if graph.stages[name].survival is None and evaluate(survival, model.parameters) == 0
            ]
            kept = kept[~labels.get_level_values(0).isin(doomed)]
    return Variables(wrt, widened, len(values_of(model)) + kept, labels[kept], np.ones(len(kept)))


def _entries(model: Model, n: Array, part: str, existing: bool) -> Variables:
    size = len(model.states)
    check_table_size(size**2)
    if part == "entries":
        matrix = model.matrices(n).sparse("A")
    else:
        chain = Split(model, core_of(model), n).chain
        matrix = chain.S if part == "survival_entries" else chain.F
    values = matrix.toarray().ravel(order="F")
    chosen = np.flatnonzero(values) if existing else np.arange(size**2)
    labels = pd.MultiIndex([model.states] * 2, np.divmod(chosen, size)[::-1], names=["to", "from"])
    return Variables(part, core_of(model), chosen, labels, values[chosen])
