"""What a compiler hands over: the states of a model and the events among them."""

from typing import NamedTuple

from lcgraph.expressions.tree import Expression

#: The matrix that each cause of event belongs to.
PROCESS = {
    "mating": "U",
    "birth": "B",
    "death": "T",
    "harvest": "T",
    "transition": "T",
    "divorce": "T",
}


class Member(NamedTuple):
    """The individuals of one declared stage and genotype in a unit of a state."""

    stage: str
    genotype: str | None
    number: int


class State(NamedTuple):
    """One entry of the population vector."""

    label: str
    #: The declared stages or unions that it counts towards; a harem of mixed wives has several.
    nodes: tuple[str, ...]
    members: tuple[Member, ...]
    #: Its label in the model without genotypes.
    plain: str
    #: Its nodes with their genotypes, as in ``u[AA,Aa]``.
    kinds: tuple[str, ...]

    @property
    def names(self) -> set[str]:
        """Every name that counts this state."""
        return {self.label, self.plain, *self.nodes, *self.kinds}

    @property
    def head_count(self) -> int:
        """The number of individuals in one unit."""
        return sum(member.number for member in self.members)


class Event(NamedTuple):
    """Something that happens to each unit of the `source` state, at `times` × `rate`.

    An event between two partners is two such events, each with half of the products.
    """

    cause: str
    source: int
    rate: Expression
    times: float
    #: Units of the source used up.
    consumed: float
    #: Units made, as (state, number).
    produced: tuple[tuple[int, float], ...]
    #: The stage of the individual that dies, is taken, moves or gives birth.
    subject: str | None = None
    #: In discrete time, the wives who stay with the male, as (stage before, stage after, number).
    wives: tuple[tuple[str, str, int], ...] = ()
