"""Run the passes in order."""

import itertools
import warnings

import numpy as np

from lcgraph.compilers.continuous import transition_events
from lcgraph.compilers.harems import StateSpace
from lcgraph.compilers.reproduction import birth_events, mating_events
from lcgraph.errors import LcgraphWarning
from lcgraph.expressions.tree import ZERO
from lcgraph.graph.lifecycle import LifeCycle, freeze
from lcgraph.graph.validation import check_structure, doubts, resolve
from lcgraph.model.core import Core
from lcgraph.model.model import Model


def compile(cycle: LifeCycle) -> Model:
    """Check a life cycle and derive its model. Later changes to the cycle do not reach it.

    Raises
    ------
    InputError
        If a name is unknown, a rate is negative, shares do not sum to 1, or a union is missing
        or never formed.
    LimitError
        If the model would have too many states.

    Warns
    -----
    LcgraphWarning
        Of unreachable stages, unused parameters and edges declared twice.

    Examples
    --------
    >>> import lcgraph as lg
    >>> lg.compile(lg.catalog.harems(2)).states
    ('m1', 'm2', 'f1', 'f2', 'u[1]', 'u[2]')
    """
    graph = resolve(freeze(cycle))
    check_structure(graph)
    space = StateSpace(graph)
    events = itertools.chain(mating_events(space), birth_events(space), transition_events(space))
    core = Core(graph, space.states, [event for event in events if event.rate is not ZERO])
    model = Model(core, np.array(list(graph.parameters.values()), dtype=float))
    for doubt in doubts(graph):
        warnings.warn(doubt, LcgraphWarning, stacklevel=2)
    return model
