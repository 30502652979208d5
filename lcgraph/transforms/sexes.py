"""Give a one-sex life cycle two sexes."""

from collections.abc import Callable

import attrs

from lcgraph.errors import InputError, listing, located
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import Expression, finite, node, substituter
from lcgraph.graph.edges import Birth, Ceiling, Edge, Harvest, Immigration, Move, Transition
from lcgraph.graph.graph import Graph, Selection, with_rates
from lcgraph.graph.lifecycle import LifeCycle, freeze
from lcgraph.graph.mating_functions import MatingFunction, as_mating_function
from lcgraph.graph.selections import selector


def two_sex(
    females: LifeCycle,
    males: LifeCycle | None = None,
    *,
    sons: float = 0.5,
    function: MatingFunction | Rate | None = None,
    harem: Rate = 1,
    fathers: Selection | None = None,
) -> LifeCycle:
    """Make a two-sex life cycle from one that counts females and their daughters.

    A stage x becomes ``x_f`` and ``x_m``. Broods grow to include sons, so the females keep their
    growth rate. Counts in rates go on counting females, and clones have the sex of their parent.
    Each sex has its own quotas, ceilings and immigrants.

    Parameters
    ----------
    males
        A life cycle with the same stages for the males' survival; by default that of the females.
    sons
        The share of sons, which becomes the parameter ``sons``. A later change of that parameter
        keeps the size of broods, and so trades daughters for sons.
    function
        A mating function M of all fathers and all mothers. Each mother's births are then multiplied
        by harem × M(fathers, mothers / harem) / mothers. By default males do not limit births.
    harem
        The number of mothers to a father at which that factor is 1. With more fathers than that,
        `HarmonicMean` and `GeometricMean` take the factor above 1: ``HarmonicMean(), harem=3``
        gives 1.5 at even sexes, and so raises the growth rate above that of `females`. With
        `Minimum` it never passes 1.
    fathers
        The stages, by their one-sex names, in which males breed; by default those of the mothers.

    Examples
    --------
    >>> import lcgraph as lg
    >>> deer = lg.from_matrix("0 .6; .7 .8", stages=["calf", "adult"], births="calf")
    >>> cycle = lg.two_sex(deer, function=lg.HarmonicMean())
    >>> _ = cycle.harvest("adult_m", 0.2)
    >>> lg.compile(cycle).states
    ('calf_f', 'adult_f', 'calf_m', 'adult_m')
    """
    graphs = {
        "f": freeze(females).unpacked(),
        "m": freeze(females if males is None else males).unpacked(),
    }
    hers, his = graphs.values()
    _check(hers, his)
    if not 0 < finite(sons, "sons") < 1:
        raise InputError(f"sons must lie between 0 and 1, not {sons}.")
    cycle, rename = LifeCycle(hers.name, time=hers.time, combine=hers.combine), _renamer(hers)
    cycle._schedule, cycle._seasons = hers.schedule, hers.seasons
    cycle._parameters, cycle._by_axis = his.parameters | hers.parameters, his.by_axis | hers.by_axis
    cycle.parameters(sons=sons)
    for name, axis in hers.axes.items():
        having = axis.stages and tuple(f"{stage}_{x}" for stage in axis.stages for x in "fm")
        cycle._axes[name] = attrs.evolve(axis, stages=having)
    cycle.define(
        {name: rename(formula) for name, formula in (his.definitions | hers.definitions).items()}
    )
    for x, sex in ("f", "female"), ("m", "male"):
        for name, stage in graphs[x].stages.items():
            with located(stage):
                cycle._check_node(f"{name}_{x}")
            own = attrs.evolve(with_rates(stage, rename), sex=sex)
            cycle._add(attrs.evolve(own, name=f"{name}_{x}"))
        for edge in graphs[x].edges:
            if not isinstance(edge, Birth) or edge.clonal:
                cycle._add(_of_sex(hers, with_rates(edge, rename), x, sex))

    births = [birth for birth in hers.edges_of(Birth) if not birth.clonal]
    mothers = list(dict.fromkeys(birth.parents[0] for birth in births))
    sires = [f"{name}_m" for name in (mothers if fathers is None else hers.select(fathers))]
    if function is not None:
        m = node("total", value=tuple(sires))
        f = node("total", value=tuple(f"{name}_f" for name in mothers))
        cycle.define(mated=as_mating_function(function).per_capita(m, m, f / expression(harem)))
    share = expression("sons")
    for birth in (with_rates(birth, rename) for birth in births):
        offspring = {
            f"{child}_{x}": part * of_sex
            for child, part in birth.offspring
            for x, of_sex in (("f", 1 - share), ("m", share))
        }
        rate = birth.rate * (1 / (1 - sons)) * expression(1 if function is None else "mated")
        made = cycle.birth(
            f"{birth.parents[0]}_f",
            offspring,
            rate,
            fathers=dict.fromkeys(sires, 1),
            season=birth.seasons or None,
        )
        cycle._edges[-1] = attrs.evolve(made, at=birth.at)
    return cycle


def _check(hers: Graph, his: Graph) -> None:
    for graph in hers, his:
        if graph.genome or any(stage.sex for stage in graph.stages.values()):
            raise InputError("two_sex() takes a life cycle without sexes; add a locus afterwards.")
        if not graph.marks_births:
            raise InputError(
                "say which entries of the matrix are births, with births= or from_matrices()."
            )
        if "sons" in graph.parameters:
            raise InputError("the life cycle has a parameter 'sons' already; rename it.")
    if any(birth.brood and not birth.clonal for birth in hers.edges_of(Birth)):
        raise InputError("a law for broods of daughters says nothing of sons; leave out brood=.")
    if all(birth.clonal for birth in hers.edges_of(Birth)):
        raise InputError("the females have no births that could need a father.")
    if (set(hers.stages), hers.time, hers.seasons) != (set(his.stages), his.time, his.seasons):
        raise InputError(
            f"the males need the females' time, seasons and stages, {listing(hers.stages)}."
        )
    if hers.axes != his.axes:
        raise InputError("the males need the same axes as the females.")
    for own, other in (hers.parameters, his.parameters), (hers.definitions, his.definitions):
        if clashes := [name for name, value in own.items() if other.get(name, value) != value]:
            raise InputError(
                f"{listing(clashes)} differs between the sexes; give each its own name."
            )


def _renamer(graph: Graph) -> Callable[[Expression], Expression]:
    """Make the function that turns a rate's counts into counts of females."""

    def rename(leaf: Expression) -> Expression:
        if leaf.op == "total":
            return node("total", value=_names_of_sex(graph, leaf.value, "female"))
        if leaf.op in ("name", "count"):
            stage, bracket, step = (
                (leaf.value, "", "") if leaf.value in graph.stages else leaf.value.partition("[")
            )
            if stage in graph.stages:
                return node("count", value=f"{stage}_f{bracket}{step}")
        return leaf

    return substituter(rename)


def _names_of_sex(graph: Graph, names: tuple[str, ...] | None, sex: str) -> tuple[str, ...]:
    """Turn names of individuals, of which none stand for all, into those of one sex."""

    def renamed(name: str) -> str:
        stage = selector(graph, name).node
        return (
            f"{stage}_{sex[0]}{name.removeprefix(stage)}" if stage else f"{sex}[{name.strip('[]')}]"
        )

    return tuple(map(renamed, names or ())) or (sex,)


def _of_sex(graph: Graph, edge: Edge, x: str, sex: str) -> Edge:
    if isinstance(edge, Move):
        return attrs.evolve(edge, stages=tuple(f"{s}_{x}" for s in edge.stages or ()) or (sex,))
    if isinstance(edge, Transition):
        return attrs.evolve(edge, source=f"{edge.source}_{x}", target=f"{edge.target}_{x}")
    if isinstance(edge, Harvest | Ceiling | Immigration):
        return attrs.evolve(edge, targets=_names_of_sex(graph, edge.targets, sex))
    assert isinstance(edge, Birth)
    offspring = tuple((f"{child}_{x}", share) for child, share in edge.offspring)
    return attrs.evolve(edge, parents=(f"{edge.parents[0]}_{x}",), offspring=offspring)
