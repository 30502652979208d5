"""Read what a sensitivity is taken with respect to."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.analysis.life_history.split import Split, check_births_known
from lcgraph.analysis.sensitivity.perturbations import by_edge, by_stage, stage_losses
from lcgraph.errors import InputError, LimitError, unknown
from lcgraph.expressions.evaluation import evaluate
from lcgraph.model.compiled import Core
from lcgraph.model.model import Model
from lcgraph.numerics.kernel import Array, Indices
from lcgraph.numerics.linear import MAX_DENSE_STATES

MAX_HESSIAN_ENTRIES = 2_500

_PARTS = ("entries", "survival_entries", "fertility_entries")
_KINDS = ("parameters", *_PARTS, "survival", "mortality", "edges")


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


def parameter_variables(model: Model, wrt: str | Sequence[str]) -> Variables:
    """Read ``"parameters"``, or the names of some."""
    if isinstance(wrt, str) and wrt == "parameters":
        names, chosen = list(model.parameters), np.arange(len(model.parameters))
        if not names:
            raise InputError('the model has no parameters; try wrt="entries".')
    else:
        names = list(wrt) if isinstance(wrt, Iterable) and not isinstance(wrt, str) else [str(wrt)]
        chosen = np.array([model._place_of(name) for name in names], dtype=np.intp)
    labels = pd.Index(names, name="parameter")
    return Variables("parameters", model._core, chosen, labels, model._values[chosen])


def read_variables(
    model: Model, x: Array, wrt: str | Sequence[str], existing: bool, relative: bool
) -> Variables:
    """Read the `wrt` of a `Sensitivity` at the equilibrium x; `relative` is for elasticities."""
    core = model._core
    if not isinstance(wrt, str) or wrt == "parameters":
        return parameter_variables(model, wrt)
    if wrt not in _KINDS:
        if wrt not in model.parameters:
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
        if wrt != proper:
            raise InputError(
                f'in {core.graph.time} time a stage has a {proper}; use wrt="{proper}".'
            )
        if wrt == "survival":
            check_births_known(core)
        widened, labels = core.derived(("by stage", relative), lambda: by_stage(core, relative))
        # Where nobody survives and nothing says where survivors would go, there is no derivative.
        stages, graph = stage_losses(core.graph).items(), core.graph
        kept = np.flatnonzero(
            [
                wrt == "mortality"
                or graph.stages[name].survival is not None
                or evaluate(survival, model.parameters) != 0
                for name, survival in stages
            ]
        )
    return Variables(wrt, widened, len(model._values) + kept, labels[kept], np.ones(len(kept)))


def _entries(model: Model, n: Array, part: str, existing: bool) -> Variables:
    size = len(model.states)
    check_table_size(size**2)
    if part == "entries":
        matrix = model.matrices(n).sparse("A")
    else:
        chain = Split(model, model._core, n).chain
        matrix = chain.S if part == "survival_entries" else chain.F
    values = matrix.toarray().ravel(order="F")
    chosen = np.flatnonzero(values) if existing else np.arange(size**2)
    labels = pd.MultiIndex([model.states] * 2, np.divmod(chosen, size)[::-1], names=["to", "from"])
    return Variables(part, model._core, chosen, labels, values[chosen])
