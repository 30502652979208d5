"""What a notebook shows: a life cycle as a diagram, a model or a result as a table."""

import contextlib
from collections.abc import Callable
from html import escape
from typing import Any

import attrs
import pandas as pd

from lcgraph.analysis.database.collection import Compadre
from lcgraph.analysis.dynamics.attractor import Attractor
from lcgraph.analysis.dynamics.bifurcation import Bifurcation
from lcgraph.analysis.dynamics.branches import Branches
from lcgraph.analysis.dynamics.effort import MaximumYield
from lcgraph.analysis.dynamics.equilibrium import Equilibrium
from lcgraph.analysis.dynamics.projection import Trajectory
from lcgraph.analysis.dynamics.thresholds import StabilityChange
from lcgraph.analysis.environments.stochastic import SimulatedGrowth
from lcgraph.analysis.estimation.estimate import Estimate
from lcgraph.analysis.genetics.polymorphism import Polymorphism, VerdictChange
from lcgraph.analysis.invasion.maps import GradientField, Pairwise
from lcgraph.analysis.invasion.strategies import SingularStrategies, SingularStrategy
from lcgraph.analysis.life_history.life_history import LifeHistory
from lcgraph.analysis.simulation.runs import Runs
from lcgraph.analysis.simulation.scenarios import Scenarios
from lcgraph.documents.markup import table
from lcgraph.drawing.diagram import Diagram
from lcgraph.errors import LcgraphError, collecting, listing
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.model.diagnosis import Diagnosis
from lcgraph.model.matrices import Matrices
from lcgraph.model.model import Model


def _facts(item: object, *names: str) -> dict[str, Any]:
    found = {}
    for name in names:
        with contextlib.suppress(LcgraphError):
            found[name.replace("_", " ")] = getattr(item, name)
    return found


def _equilibrium(rest: Equilibrium) -> list[Any]:
    columns = _facts(rest, "structure", "abundance")
    return [_facts(rest, "growth_rate"), *([pd.DataFrame(columns)] if columns else [])]


def _numbers(result: Trajectory | Bifurcation | Branches) -> pd.DataFrame:
    """Return the numbers if there are any, and else the shares; the corner says which."""
    name, found = next(iter(_facts(result, "abundance", "frequencies").items()))
    return found.rename_axis(columns=name)


def _runs(runs: Runs) -> list[Any]:
    sizes = runs.quantiles().rename(columns="{:.0%} quantile of size".format)
    return [sizes.assign(**{"chance of nobody": runs.extinction("nobody").probability})]


#: For each class, the tables to show.
_TABLES: dict[type, Callable[[Any], list[Any]]] = {
    Model: lambda x: [{"states": listing(x.states)}, dict(x.parameters)],
    Matrices: lambda x: [x.A],
    Diagnosis: lambda x: [dict(enumerate(repr(x).split("\n"), 1))],
    Equilibrium: _equilibrium,
    Trajectory: lambda x: [_numbers(x)],
    Attractor: lambda x: [_facts(x, "kind", "period", "growth_rate", "invadable")],
    Bifurcation: lambda x: [_numbers(x)],
    Branches: lambda x: [_numbers(x).set_index(x.stable, append=True)],
    MaximumYield: lambda x: [
        x.effort if isinstance(x.effort, pd.Series) else _facts(x, "effort"),
        _facts(x, "harvest_yield"),
        *_equilibrium(x.equilibrium)[1:],
    ],
    LifeHistory: lambda x: [
        _facts(x, "net_reproductive_rate", "generation_time"),
        x.life_expectancy,
    ],
    Polymorphism: lambda x: [x.invasion_rates()],
    SingularStrategies: lambda x: [x.traits.assign(classification=[s.classification for s in x])],
    SingularStrategy: lambda x: [x.traits.rename("value")],
    Pairwise: lambda x: [x.fitness],
    GradientField: lambda x: [x.gradient],
    Runs: _runs,
    Scenarios: lambda x: [x.table],
    Estimate: lambda x: [x.parameters],
    Compadre: lambda x: [x.metadata],
    **dict.fromkeys([StabilityChange, VerdictChange, SimulatedGrowth], lambda x: [attrs.asdict(x)]),
}
#: Those whose text has no title in its first line.
_UNTITLED = (
    Diagnosis,
    MaximumYield,
    Scenarios,
    SingularStrategies,
    StabilityChange,
    VerdictChange,
    SimulatedGrowth,
)


def _as_html(item: object) -> str | None:
    """Return None, for the plain text, where there is no table."""
    with contextlib.suppress(LcgraphError):
        with collecting():  # the plain text, which is made too, gives the warnings
            tables = "".join(table(each) for each in _TABLES[type(item)](item) if len(each))
            title = (
                type(item).__name__ if isinstance(item, _UNTITLED) else repr(item).split("\n")[0]
            )
        heading = f"<b>{escape(title.strip('<>'))}</b>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{tables}</div>'
    return None


def _as_svg(cycle: LifeCycle) -> str | None:
    with contextlib.suppress(LcgraphError):
        return Diagram(cycle).to_svg()
    return None


def register() -> None:
    """Give the classes the methods that notebooks look for, which none of their layers could."""
    for kind in _TABLES:
        kind._repr_html_ = _as_html  # type: ignore[attr-defined]
    LifeCycle._repr_svg_ = _as_svg  # type: ignore[attr-defined]
