"""Mating preferences: how the choosers of one stage spread over the stages of the other sex.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eqs. 49-51.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import attrs

from lcgraph.errors import InputError, listing, unknown
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import ONE, ZERO, Expression
from lcgraph.graph.bounds import Bound
from lcgraph.graph.nodes import Stage


class Preference(ABC):
    """A chooser picks each partner stage in proportion to its weight × its unmated number."""

    @abstractmethod
    def partners(self, chooser: int, stages: Sequence[str]) -> dict[str, Expression]:
        """Weigh the stages that the market's `chooser`-th stage of the other sex accepts."""

    def check(self, choosers: Sequence[str], stages: Sequence[str]) -> None:  # noqa: B027
        """Refuse a market that the preference does not fit."""

    def bounds(self) -> Iterator[Bound]:
        """Yield the conditions on the weights."""
        return iter(())


@attrs.frozen
class Random(Preference):
    """Partners are chosen in proportion to their numbers."""

    def partners(self, chooser: int, stages: Sequence[str]) -> dict[str, Expression]:
        return dict.fromkeys(stages, ONE)


@attrs.frozen
class Assortative(Preference):
    """The first male stage of the market pairs only with the first female stage, and so on."""

    def partners(self, chooser: int, stages: Sequence[str]) -> dict[str, Expression]:
        return {stages[chooser]: ONE}

    def check(self, choosers: Sequence[str], stages: Sequence[str]) -> None:
        if len(choosers) != len(stages):
            raise InputError(
                "Assortative() pairs stages by their place in the two lists; "
                "list as many male stages as female stages."
            )


def _as_weights(
    weights: Mapping[str | Stage, Rate] | Mapping[str, Rate] | tuple[tuple[str, Expression], ...],
) -> tuple[tuple[str, Expression], ...]:
    try:
        items = dict(weights).items()
    except (TypeError, ValueError):
        raise InputError(f"Biased takes a mapping of stages to weights, not {weights!r}.") from None
    return tuple((getattr(stage, "name", stage), expression(weight)) for stage, weight in items)


@attrs.frozen
class Biased(Preference):
    """Partners are chosen in proportion to weight × number, as in ``Biased({"m1": 1, "m2": 9})``.

    Every stage that is chosen among needs a weight. A stage of weight 0 is never chosen.
    """

    weights: tuple[tuple[str, Expression], ...] = attrs.field(converter=_as_weights)

    def partners(self, chooser: int, stages: Sequence[str]) -> dict[str, Expression]:
        weights = dict(self.weights)
        return {stage: weights[stage] for stage in stages if weights[stage] is not ZERO}

    def check(self, choosers: Sequence[str], stages: Sequence[str]) -> None:
        weights = dict(self.weights)
        for stage in weights:
            if stage not in stages:
                raise unknown("partner stage", stage, stages, "Biased weighs the other sex.")
        if missing := [stage for stage in stages if stage not in weights]:
            raise InputError(f"Biased has no weight for {listing(missing)}; give one to each.")

    def bounds(self) -> Iterator[Bound]:
        for stage, weight in self.weights:
            yield Bound(weight, f"the weight of {stage!r}", stage=stage)
