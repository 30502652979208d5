"""The edges of a life-cycle graph. The methods of `LifeCycle` make them."""

from typing import TypeAlias

import attrs

from lcgraph.errors import listing
from lcgraph.expressions.tree import ONE, Expression
from lcgraph.graph.mating_functions import MatingFunction
from lcgraph.graph.preferences import Preference

#: Pairs of a stage's name and a share or weight.
ByStage: TypeAlias = tuple[tuple[str, Expression], ...]


@attrs.frozen(kw_only=True)
class Transition:
    """A move from one stage to another; see `LifeCycle.transition`."""

    source: str
    target: str
    rate: Expression
    #: The matrix that it is an entry of: ``"survival"``, or ``"A"``, where it may be a birth.
    imported: str | None = attrs.field(default=None, repr=False)

    def __str__(self) -> str:
        return f"transition {self.source!r} -> {self.target!r}"


@attrs.frozen(kw_only=True)
class Harvest:
    """Removal from stages or sexes, inside unions too; see `LifeCycle.harvest`."""

    targets: tuple[str, ...]
    rate: Expression

    def __str__(self) -> str:
        return f"harvest of {listing(self.targets)}"


@attrs.frozen(kw_only=True)
class Mating:
    """A market in which unions form; see `LifeCycle.mating`."""

    males: tuple[str, ...]
    females: tuple[str, ...]
    function: MatingFunction
    rate: Expression
    female_preference: Preference
    male_preference: Preference

    def pairs(self) -> list[tuple[str, str]]:
        """List the (male, female) stages that the preferences let meet."""
        males_of = {
            female: self.female_preference.partners(j, self.males)
            for j, female in enumerate(self.females)
        }
        return [
            (male, female)
            for i, male in enumerate(self.males)
            for female in self.male_preference.partners(i, self.females)
            if male in males_of[female]
        ]

    def __str__(self) -> str:
        return f"mating of {listing(self.males)} with {listing(self.females)}"


@attrs.frozen(kw_only=True)
class Birth:
    """Offspring of a union, a stage or a pair of stages; see `LifeCycle.birth`."""

    parents: tuple[str, ...]
    offspring: ByStage
    rate: Expression
    fathers: ByStage = ()
    function: MatingFunction | None = None
    harem: Expression = ONE
    competition: ByStage = ()
    clonal: bool = False

    def __str__(self) -> str:
        return f"birth from {listing(self.parents)}"


Edge: TypeAlias = Transition | Harvest | Mating | Birth
