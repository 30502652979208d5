"""Open the pickles of the first release, which held compiled states and events.

Those are dropped, and the model is compiled again from the declarations that came with them.
"""

import sys
from types import ModuleType
from typing import Any

from lcgraph.compilers.context import Genetics
from lcgraph.compilers.pipeline import Recipe
from lcgraph.graph.graph import Graph
from lcgraph.graph.seasons import Phase
from lcgraph.model.compiled import Core


class _Fields(tuple[Any, ...]):
    """Stands in for a named tuple."""

    def __new__(cls, *fields: Any) -> "_Fields":
        return super().__new__(cls, fields)


def _core(graph: Graph, states: Any, events: Any, bounds: Any, phases: Any, plain: Any) -> Core:
    present = {genotype for _, _, members, *_ in states for _, genotype, _ in members}
    genotypes = tuple(g for g in graph.genome.genotypes if g in present) if graph.genome else None
    return Core(Recipe(graph, Genetics(genotypes)), (Phase(*phase) for phase in phases))


def register() -> None:
    """Provide the modules that those pickles name."""
    former: dict[str, dict[str, Any]] = {
        "lcgraph.model.core": {"Core": _core},
        "lcgraph.model.events": dict.fromkeys(["State", "Event", "Member"], _Fields),
        "lcgraph.compilers.heredity": {"Heredity": type("Heredity", (), {})},
    }
    for name, contents in former.items():
        vars(sys.modules.setdefault(name, ModuleType(name))).update(contents)
