"""The values of a parameter at which an equilibrium gains or loses its stability."""

from collections.abc import Sequence

import attrs
import numpy as np

from lcgraph.analysis.dynamics.bifurcation import parameter_rows
from lcgraph.analysis.dynamics.survey import Survey
from lcgraph.errors import InputError
from lcgraph.model.model import Model, core_of
from lcgraph.model.population import Population
from lcgraph.numerics.equilibria.bifurcations import Stretch
from lcgraph.numerics.evaluation.kernel import Array


@attrs.frozen(kw_only=True)
class StabilityChange:
    """One change in the stability of an equilibrium; see `Dynamics.stability_changes`."""

    #: The value of the parameter.
    value: float
    #: ``"lost"`` or ``"gained"``, as the parameter increases.
    change: str
    #: ``"flip"`` (period doubling), ``"neimark_sacker"`` or ``"hopf"`` (oscillations begin),
    #: ``"fold"`` (the equilibrium ceases to exist), or ``"transcritical"`` (another equilibrium
    #: crosses it, as at a threshold of extinction).
    kind: str
    #: The eigenvalue that crosses; in discrete time a multiplier.
    eigenvalue: complex


def range_or_grid(model: Model, parameter: str, values: Sequence[float] | Array) -> Array:
    """Check two or more values of a parameter, and return them in order."""
    grid = np.unique(
        parameter_rows(model, parameter, values)[:, core_of(model).place_of(parameter)]
    )
    if len(grid) < 2:
        raise InputError("give the two ends of a range, or a grid of values.")
    return grid


def stability_changes(
    model: Model, parameter: str, values: Sequence[float] | Array, start: Population | None
) -> list[StabilityChange]:
    """See `Dynamics.stability_changes`."""
    survey = Survey(model, parameter, range_or_grid(model, parameter, values))
    found = [
        StabilityChange(
            value=end.value,
            # A branch that fades out takes over from another equilibrium, which is then lost.
            change="lost" if is_upper or end.fades else "gained",
            kind=end.kind,
            eigenvalue=end.eigenvalue,
        )
        for stretch in survey.stretches
        if stretch.is_stable and (start is None or _is_reached(survey, stretch, start))
        for is_upper, end in enumerate(stretch.ends)
        if end.kind not in ("range", "invalid", "unfinished")
    ]
    changes: list[StabilityChange] = []
    for change in sorted(found, key=lambda change: change.value):
        # Where two equilibria exchange stability, the loss stands for both.
        if changes and survey.is_same_value(change.value, changes[-1].value):
            change = max(changes.pop(), change, key=lambda change: change.change == "lost")
        changes.append(change)
    return changes


def _is_reached(survey: Survey, stretch: Stretch, start: Population) -> bool:
    """Tell whether a start leads to a stretch, in its middle or near either end."""
    mu = stretch.points.mu
    places = [int(np.abs(mu - mu[0] - k * np.ptp(mu)).argmin()) for k in (0.5, 0.05, 0.95)]
    return any(survey.leads_to(stretch.points.rows([k]), start) for k in dict.fromkeys(places))
