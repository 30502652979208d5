"""Run the passes in order."""

import itertools

import attrs
import numpy as np

from lcgraph.compilers import continuous, discrete
from lcgraph.compilers.births import birth_events
from lcgraph.compilers.genotypes import expand_genotypes, genotype_bounds
from lcgraph.compilers.harems import StateSpace
from lcgraph.compilers.heredity import Heredity
from lcgraph.compilers.lags import expand_lags
from lcgraph.compilers.matings import mating_events
from lcgraph.errors import warn
from lcgraph.expressions.tree import ZERO
from lcgraph.graph.bounds import Bound
from lcgraph.graph.lifecycle import LifeCycle, freeze
from lcgraph.graph.validation import check_structure, doubts, resolve
from lcgraph.model.compiled import Core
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
        Of unreachable stages, unused parameters, edges declared twice, and imported survival
        above 1.

    Examples
    --------
    >>> import lcgraph as lg
    >>> lg.compile(lg.catalog.harems(2)).states
    ('m1', 'm2', 'f1', 'f2', 'u[1]', 'u[2]')
    """
    graph = resolve(freeze(cycle))
    check_structure(graph)
    core = lower(Heredity(graph))
    core.census.check_names()
    if graph.locus:
        core.plain = lower(Heredity(attrs.evolve(graph, locus=None)))
    model = Model(core, np.array(list(graph.parameters.values()), dtype=float))
    for doubt in doubts(graph):
        warn(doubt)
    return model


def lower(heredity: Heredity) -> Core:
    """Derive the states and events of a checked graph, with the genotypes of a `Heredity`."""
    graph = heredity.graph
    lagged = expand_lags(graph)
    space = StateSpace(expand_genotypes(lagged, heredity), heredity)
    bounds = list(genotype_bounds(lagged, heredity))
    lowering = discrete if graph.time == "discrete" else continuous
    events = itertools.chain(
        mating_events(space, bounds), birth_events(space, bounds), lowering.transition_events(space)
    )
    happening = [event for event in events if event.rate is not ZERO]
    order = graph.schedule or ("UBT" if graph.time == "discrete" and graph.unions else "A")
    return Core(graph, space.states, happening, _distinct(bounds), tuple((s, None) for s in order))


def variant(core: Core, heredity: Heredity) -> Core:
    """Lower a variant of a core's graph, to run in the same seasons."""
    return lower(heredity).with_seasons(core.seasons)


def _distinct(bounds: list[Bound]) -> list[Bound]:
    """Keep the first of the conditions that test the same thing."""
    found: dict[object, Bound] = {}
    for bound in bounds:
        found.setdefault((bound.expression, bound.lower, bound.upper, bound.process), bound)
    return list(found.values())
