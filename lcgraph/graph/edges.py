"""The edges of a life-cycle graph. The methods of `LifeCycle` make them."""

from typing import TypeAlias

import attrs

from lcgraph.errors import listing
from lcgraph.expressions.tree import ONE, ZERO, Expression, number
from lcgraph.graph.axes import Route
from lcgraph.graph.broods import Brood
from lcgraph.graph.mating_functions import MatingFunction
from lcgraph.graph.options import opens_old_pickles
from lcgraph.graph.preferences import Preference

#: Pairs of a stage's name and a share or weight.
ByStage: TypeAlias = tuple[tuple[str, Expression], ...]


@opens_old_pickles
@attrs.frozen(kw_only=True)
class Transition:
    """A move from one stage to another; see `LifeCycle.transition`."""

    source: str
    target: str
    rate: Expression
    #: The matrix that it is an entry of: ``"survival"``, or ``"A"``, where it may be a birth.
    imported: str | None = attrs.field(default=None, repr=False)
    at: tuple[Route, ...] = attrs.field(default=(), repr=False)
    seasons: tuple[str, ...] = attrs.field(default=(), repr=False)

    def __str__(self) -> str:
        return f"transition {self.source!r} -> {self.target!r}"


@opens_old_pickles
@attrs.frozen(kw_only=True)
class Harvest:
    """Removal from stages or sexes, inside unions too; see `LifeCycle.harvest`."""

    targets: tuple[str, ...]
    #: Zero where there is a `quota`.
    rate: Expression
    quota: Expression | None = attrs.field(default=None, repr=False)
    seasons: tuple[str, ...] = attrs.field(default=(), repr=False)

    def __str__(self) -> str:
        return f"harvest of {listing(self.targets)}"


@attrs.frozen(kw_only=True)
class Ceiling:
    """Thinning to a number; see `LifeCycle.ceiling`."""

    #: None for everyone.
    targets: tuple[str, ...] | None
    amount: Expression
    seasons: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"ceiling on {listing(self.targets)}" if self.targets else "ceiling"


@attrs.frozen(kw_only=True)
class Immigration:
    """Individuals that arrive from outside; see `LifeCycle.immigration`."""

    #: One stage, perhaps with levels and a genotype.
    targets: tuple[str, ...]
    amount: Expression
    at: tuple[Route, ...] = ()
    seasons: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"immigration of {listing(self.targets)}"


@opens_old_pickles
@attrs.frozen(kw_only=True)
class Mating:
    """A market in which unions form; see `LifeCycle.mating`."""

    males: tuple[str, ...]
    females: tuple[str, ...]
    function: MatingFunction
    rate: Expression
    female_preference: Preference
    male_preference: Preference
    seasons: tuple[str, ...] = attrs.field(default=(), repr=False)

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


@opens_old_pickles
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
    at: tuple[Route, ...] = attrs.field(default=(), repr=False)
    #: For a pair of pools, the number of `parents`, from the first, that are male.
    males: int = attrs.field(default=1, repr=False)
    #: For a pair of pools, a factor on the rate for the mothers of each stage, if they differ.
    by_mother: ByStage = attrs.field(default=(), repr=False)
    #: None for Poisson broods.
    brood: Brood | None = attrs.field(default=None, repr=False)
    selfing: Expression = attrs.field(default=ZERO, repr=False)
    seasons: tuple[str, ...] = attrs.field(default=(), repr=False)

    @property
    def pools(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The male and the female stages of a birth from a pair."""
        return self.parents[: self.males], self.parents[self.males :]

    def __str__(self) -> str:
        return f"birth from {listing(self.parents)}"


@attrs.frozen(kw_only=True)
class Move:
    """A change of level on an axis; see `LifeCycle.move`."""

    route: Route
    #: The stages, sexes and unions that move; None for every stage that has the axis.
    stages: tuple[str, ...] | None
    rate: Expression = ONE
    seasons: tuple[str, ...] = attrs.field(default=(), repr=False)

    def __str__(self) -> str:
        return f"move of {self.route.axis!r}" + (
            f" in {listing(self.stages)}" if self.stages else ""
        )


@attrs.frozen(kw_only=True)
class Column:
    """The numbers in one column of a large imported matrix, kept together."""

    source: str
    targets: tuple[str, ...]
    rates: tuple[float, ...]
    #: The matrix: ``"A"``, ``"survival"``, ``"fertility"`` or ``"clonal"``.
    part: str

    @property
    def is_birth(self) -> bool:
        """Whether its entries are known to be offspring."""
        return self.part in ("fertility", "clonal")

    def edges(self) -> list["Transition | Birth"]:
        """Make an edge of each entry."""
        entries = zip(self.targets, map(number, self.rates), strict=True)
        return [entry_edge(self.part, self.source, target, rate) for target, rate in entries]


def entry_edge(part: str, source: str, target: str, rate: Expression) -> Transition | Birth:
    """Make the edge for one entry of an imported matrix."""
    if part in ("A", "survival"):
        return Transition(source=source, target=target, rate=rate, imported=part)
    return Birth(parents=(source,), offspring=((target, ONE),), rate=rate, clonal=part == "clonal")


Edge: TypeAlias = Transition | Harvest | Mating | Birth | Move | Ceiling | Immigration
