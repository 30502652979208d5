"""Read what a sensitivity is taken with respect to."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lcgraph.analysis.dynamics.motion import population_at
from lcgraph.analysis.life_history.split import Split, check_births_known
from lcgraph.analysis.sensitivity.perturbations import by_amount, by_edge, by_node, stage_losses
from lcgraph.analysis.sensitivity.seasons import SeasonalEntries, parameters_by_season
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
_BY_AXIS = (*_PARTS, "survival", "mortality", "fertility")
_AMOUNTS = ("quota", "immigration")
_KINDS = ("parameters", *_BY_AXIS, *_AMOUNTS, "edges")


class Variables(NamedTuple):
    """Some parameters of a core, or some entries of a matrix."""

    name: str
    core: Core
    #: Their places among the parameters, or in the matrix taken column by column.
    chosen: Indices
    labels: pd.Index
    #: What turns a derivative into one by a relative change.
    scales: Array
    #: The entries of the seasons' matrices, if these parameters stand for them.
    seasonal: SeasonalEntries | None = None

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


def read_axes(model: Model, by: By) -> tuple[tuple[str, ...], bool]:
    """Read the axes at whose levels a rate is changed, and whether it is in each season."""
    core = core_of(model)
    known = [*core.graph.axes, *["season"] * bool(core.seasons)]
    for name in (names := () if by is None else names_in(by)):
        if name not in known:
            raise unknown("axis", name, known)
    axes = tuple(name for name in dict.fromkeys(names) if name in core.graph.axes)
    return axes, len(axes) < len(set(names))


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
    by: By = None,
) -> Variables:
    """Read the `wrt` of a `Sensitivity` at the equilibrium x; `relative` is for elasticities."""
    core, (axes, by_season) = core_of(model), read_axes(model, by)
    if axes and not (isinstance(wrt, str) and wrt in _BY_AXIS):
        raise InputError('by= is for "survival", "mortality", "fertility" and entries.')
    # A parameter that is called "fertility" or "quota" keeps its name.
    is_own = isinstance(wrt, str) and (wrt in model.parameters or wrt in core.graph.by_axis)
    if isinstance(wrt, str) and wrt not in _KINDS and not is_own:
        raise unknown("wrt", wrt, [*_KINDS, *model.parameters])
    is_own = is_own and (wrt not in _KINDS or (wrt in ("fertility", *_AMOUNTS) and not axes))
    if is_own or not isinstance(wrt, str) or wrt == "parameters":
        found = parameter_variables(model, wrt)
        if not by_season:
            return found
        names = tuple(found.labels)
        widened, labels = core.derived(
            ("by season", names), lambda: parameters_by_season(core, names)
        )
        chosen = len(values_of(model)) + np.arange(len(labels))
        return Variables(
            "parameters", widened, chosen, labels, found.scales.repeat(len(core.seasons))
        )
    if by_season and wrt in (*_PARTS, "edges"):
        if wrt != "entries" or axes:
            raise InputError('by="season" takes wrt="entries", with no axis, but not its parts.')
        check_table_size(len(core.seasons) * len(core.states) ** 2)
        seasonal = SeasonalEntries.of(model, population_at(model, x), existing)
        (widened, labels), kept = seasonal.widened, np.flatnonzero(seasonal.pushes)
        chosen = len(values_of(model)) + kept
        return Variables("seasons", widened, chosen, labels[kept], np.ones(len(kept)), seasonal)
    if wrt in _PARTS:
        return _entries(model, population_at(model, x), wrt, existing)
    if wrt == "edges":
        if not relative:
            raise InputError('wrt="edges" is for elasticities; use "entries".')
        widened, labels = core.derived("by edge", lambda: by_edge(core))
        kept = np.arange(len(labels))
    elif wrt in _AMOUNTS:
        how = wrt, by_season, relative
        widened, labels = core.derived(("by amount", *how), lambda: by_amount(core, *how))
        kept = np.arange(len(labels))
    else:
        proper = "survival" if core.graph.time == "discrete" else "mortality"
        if wrt not in (proper, "fertility"):
            raise InputError(
                f'in {core.graph.time} time a stage has a {proper}; use wrt="{proper}".'
            )
        if wrt != "mortality":
            check_births_known(core)
        by_season |= wrt == "survival" and len(core.seasons) > 1
        key = wrt == "fertility", axes, by_season, relative
        widened, labels = core.derived(("by node", *key), lambda: by_node(core, *key))
        kept = np.arange(len(labels))
        if wrt == "survival" and not core.seasons:
            # There is no derivative if nobody survives and nothing says where survivors would go.
            graph = core.graph.unpacked()
            doomed = [
                name
                for (name, _), survival in stage_losses(graph).items()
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
