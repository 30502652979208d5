"""The conditions that the rates of a life cycle must meet."""

import math
from collections.abc import Iterator

from lcgraph.expressions.tree import Expression, add
from lcgraph.graph.bounds import Bound
from lcgraph.graph.edges import Birth, Ceiling, Harvest, Immigration, Mating, Move, Transition
from lcgraph.graph.genome import Genome
from lcgraph.graph.graph import Graph, Record, amount_of
from lcgraph.graph.mating_functions import Formula, MatingFunction
from lcgraph.graph.nodes import Stage, Union


def bounds_of(record: Record, time: str) -> Iterator[Bound]:
    """Yield the conditions on the rates of one node or edge."""
    most = 1 if time == "discrete" else math.inf
    mend = "In discrete time it is a probability." if time == "discrete" else ""
    for field, season, rate in getattr(record, "by_season", ()):
        yield Bound(rate, f"the {field.replace('_', ' ')} in {season!r}", upper=1)
    match record:
        case Stage():
            yield Bound(record.mortality, "the mortality")
            if record.survival is not None:
                yield Bound(record.survival, "the survival", upper=1)
        case Union():
            yield Bound(record.divorce, "the divorce rate", 0, most, mend)
            yield Bound(record.extra_male_mortality, "the male's extra mortality", 0, most, mend)
            yield Bound(
                record.extra_female_mortality, "the female's extra mortality", 0, most, mend
            )
        case Transition() if record.imported:
            yield Bound(record.rate, "the entry")
        case Transition():
            yield Bound(
                record.rate, "the rate", 0, most, mend and f"{mend} Offspring need birth()."
            )
        case Harvest(quota=Expression() as quota):
            yield Bound(quota, "the quota", mend="To add individuals, use immigration().")
        case Immigration():
            yield Bound(record.amount, "the number", mend="To remove individuals, use harvest().")
        case Ceiling():
            yield Bound(record.amount, "the size")
        case Harvest():
            yield Bound(record.rate, "the rate", 0, most, mend and "It is the fraction removed.")
        case Mating():
            yield Bound(record.rate, "the rate")
            yield from record.function.bounds()
            yield from record.female_preference.bounds()
            yield from record.male_preference.bounds()
        case Move():
            yield Bound(record.rate, "the rate")
            if not record.route.table:
                yield Bound(record.rate, "the rate", 0, most, mend)
        case Genome():
            yield from record.bounds()
        case Birth():
            yield Bound(record.rate, "the rate")
            shares = add(*(share for _, share in record.offspring))
            mend = "Write the last share as 1 minus the others, and put the number in rate=."
            yield Bound(shares, "the sum of the offspring shares", 1, 1, mend)
            for stage, share in record.offspring:
                yield Bound(share, f"the share of {stage!r}", upper=1)
            for stage, weight in (*record.fathers, *record.competition):
                yield Bound(weight, f"the weight of {stage!r}", stage=stage)
            for stage, factor in record.by_mother:
                yield Bound(factor, f"the rate of {stage!r}", stage=stage)
            yield Bound(record.selfing, "the share of selfing", upper=1)
            yield Bound(record.harem, "the mean harem size", lower=1e-12)
            if record.function:
                yield from record.function.bounds()


def all_bounds(graph: Graph) -> Iterator[tuple[Record, Bound]]:
    """Yield the conditions of a whole life cycle, each with its record, place and process."""
    for record in graph.records():
        process = "U" if isinstance(record, Mating) else "B" if isinstance(record, Birth) else "T"
        # The condition on a number of individuals is noted with the pools that share it.
        for bound in bounds_of(record, graph.time) if amount_of(record) is None else ():
            yield record, bound.at(record, process)
        is_rate = isinstance(record, Move) and graph.time == "continuous"
        for route in [record.route] if isinstance(record, Move) else getattr(record, "at", ()):
            for bound in route.bounds(graph.axes[route.axis], is_rate):
                yield record, bound.at(record, process)
    if graph.time == "discrete":
        mated = {stage for pair in graph.union_of for stage in pair}
        for name, moves in graph.transitions_from.items():
            # Published matrices are often slightly impossible, and still have a growth rate.
            if moves and (name in mated or not any(move.imported for move in moves)):
                mend = "They are probabilities; offspring need birth()."
                total = add(*(move.rate for move in moves))
                bound = Bound(total, "the sum of its transitions", upper=1, mend=mend)
                yield graph.stages[name], bound.at(graph.stages[name], "T")


def function_bounds(
    edge: Record, function: MatingFunction | None, rate: Expression, process: str
) -> list[Bound]:
    """A user's own mating function is the only kind that can be negative."""
    if not isinstance(function, Formula):
        return []
    bound = Bound(rate, "the rate per individual", mend="Check the mating function.")
    return [bound.at(edge, process)]
