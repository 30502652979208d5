"""The matrices of the phases of a step, in terms of a model's rates."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property

from lcgraph.graph.graph import Graph
from lcgraph.graph.options import known_season
from lcgraph.graph.seasons import Phase
from lcgraph.numerics.evaluation.bridge import RateMatrix


class Processes(ABC):
    """What some states undergo in a step: a model's own states, or the individuals in them."""

    def __init__(self, graph: Graph, phases: Iterable[Phase]) -> None:
        self.graph, self.phases = graph, tuple(phases)
        self.effect = functools.cache(self._effect)

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]:
        """The names of the states."""

    @abstractmethod
    def _effect(self, phase: Phase) -> RateMatrix:
        """Return the expected effect of the events of one phase."""

    @property
    def is_periodic(self) -> bool:
        """Whether U, B and T are multiplied, and not added."""
        return self.phases[0].process != "A"

    @property
    def has_flows(self) -> bool:
        """Whether each phase is a stretch of continuous time."""
        return self.phases[0].length is not None

    @property
    def divisor(self) -> int:
        """What the sum of the processes is divided by."""
        return 3 if self.graph.combine == "average" else 1

    @property
    def seasons(self) -> tuple[str, ...]:
        """The named seasons, from the census on."""
        return tuple(dict.fromkeys(phase.season for phase in self.phases if phase.season))

    def place_of_season(self, season: str) -> int:
        """Return where the first phase of a season is."""
        return [phase.season for phase in self.phases].index(known_season(season, self.seasons))

    @cached_property
    def _identity(self) -> RateMatrix:
        size = len(self.labels)
        return RateMatrix.of(size, [(i, i, 1.0, 0) for i in range(size)])

    def matrix_of(self, phase: Phase) -> RateMatrix:
        """Return the matrix of a phase; or where A is a sum, that of one of its terms."""
        if phase.process == "A":
            U, B, T = (self.effect(Phase(name)) for name in "UBT")
            return (U + B + T).scaled(1 / self.divisor)
        effect = self.effect(phase._replace(length=None))
        # Everyone lives through a phase of matings or births.
        keeps = self.is_periodic and not self.has_flows and phase.process in "UB"
        return self._identity + effect if keeps else effect

    def factors(self, name: str, season: str | None = None) -> list[Phase]:
        """List the phases whose product is U, B, T or A, in one season or in the whole step.

        A phase that is none of the three is a part of the one before it.
        """
        own = [phase for phase in self.phases if season in (None, phase.season)]
        if name == "A":
            return own
        if not self.is_periodic:
            return [Phase(name), *own[1:]]
        result, owner = [], ""
        for phase in own:
            owner = phase.process if phase.process in "UBT" else owner
            result += [phase] * (owner == name)
        return result

    @cached_property
    def survival_and_births(self) -> list[tuple[RateMatrix, RateMatrix | None]]:
        """The two parts of each phase's matrix; None where nobody is born."""
        result: list[tuple[RateMatrix, RateMatrix | None]] = []
        for phase in self.phases:
            if phase.process == "A":
                U, B, T = (self.effect(Phase(name)).scaled(1 / self.divisor) for name in "UBT")
                result.append((U + T, B))
            elif phase.process == "B":
                result.append((self._identity, self.effect(phase._replace(length=None))))
            else:
                result.append((self.matrix_of(phase), None))
        return result

    @cached_property
    def births(self) -> RateMatrix:
        """The births of all phases together."""
        each = (births for _, births in self.survival_and_births if births is not None)
        return functools.reduce(operator.add, each, RateMatrix.of(len(self.labels), []))
