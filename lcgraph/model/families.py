"""What a compiler hands over: the states of a model, and the families of events among them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcgraph.expressions.tree import Expression
from lcgraph.expressions.vectors import take
from lcgraph.graph.bounds import Bound
from lcgraph.graph.edges import Birth
from lcgraph.graph.seasons import Phase
from lcgraph.model.kinds import Kinds
from lcgraph.numerics.evaluation.kernel import Array, Indices

#: The matrix that each cause of event belongs to.
PROCESS = {
    "mating": "U",
    "birth": "B",
    "death": "T",
    "harvest": "T",
    "transition": "T",
    "divorce": "T",
}


class State(NamedTuple):
    """One entry of the population vector: an individual, or a male with his wives."""

    label: str
    #: The declared stages or unions that it counts towards; a harem of mixed wives has several.
    nodes: tuple[str, ...]
    #: The kinds of individual in one unit, with their numbers. A husband comes first.
    members: tuple[tuple[int, int], ...]
    #: Its label in the model without genotypes.
    plain: str
    #: Other names that count it, such as ``u[AA,Aa]`` or ``j[2]``.
    aliases: tuple[str, ...]

    @property
    def names(self) -> set[str]:
        """Every name that counts this state."""
        return {self.label, self.plain, *self.nodes, *self.aliases}

    @property
    def head_count(self) -> int:
        """The number of individuals in one unit."""
        return sum(number for _, number in self.members)


class Party(NamedTuple):
    """One of the states that take part in each event of a family."""

    source: Indices
    #: Per unit of the source, so that it is finite where the source is empty.
    rate: Expression
    #: The units of the source that an event uses up.
    used: Array | float = 0.0
    #: The share of the products that the source's column of the matrix is credited with.
    credit: Array | float = 1.0


class Products(NamedTuple):
    """Units that are made: by which event of a family, in which state, and how many."""

    event: Indices
    state: Indices
    units: Array

    @classmethod
    def one_each(cls, states: Indices) -> "Products":
        """Let each event make one unit."""
        return cls(np.arange(len(states)), states, np.ones(len(states)))

    @classmethod
    def of(cls, lists: "list[list[tuple[int, float]]]") -> "Products":
        """Collect the (state, units) of each event."""
        flat = [(k, *product) for k, products in enumerate(lists) for product in products]
        event, state, units = np.array(flat, dtype=float).reshape(-1, 3).T
        return cls(event.astype(np.intp), state.astype(np.intp), units)


NOTHING = Products.of([])


class Family(NamedTuple):
    """Whole events of one cause that share their formulas, with an array entry for each event.

    An event happens times × Σ credit × rate × source times, summed over its parties. A mating, for
    one, has the male and each kind of wife as parties, and makes one union.
    """

    cause: str
    parties: tuple[Party, ...]
    products: Products = NOTHING
    times: Array | float = 1.0
    #: The kind of the individual that dies, is taken, moves or gives birth in each event.
    subject: Indices | None = None
    #: The wives who stay with the male and may change their kind: rows of (event, kind before,
    #: kind after, number).
    wives: Indices | None = None
    phase: Phase = Phase("T")
    #: For births, their edge. The last party is then the mother's.
    birth: Birth | None = None

    @property
    def size(self) -> int:
        """The number of events."""
        return len(self.parties[0].source)

    def rows(self, kept: Indices) -> "Family":
        """Select some events, in increasing order."""
        place = np.full(self.size, -1)
        place[kept] = np.arange(len(kept))

        def some(values: Array | float) -> Array | float:
            return values[kept] if isinstance(values, np.ndarray) else values

        parties = tuple(
            Party(p.source[kept], take(p.rate, kept), some(p.used), some(p.credit))
            for p in self.parties
        )
        event, state, units = self.products
        stays, wives = place[event] >= 0, self.wives
        if wives is not None:
            wives = np.column_stack([place[wives[:, 0]], wives[:, 1:]])[place[wives[:, 0]] >= 0]
        return Family(
            self.cause,
            parties,
            Products(place[event[stays]], state[stays], units[stays]),
            some(self.times),
            None if self.subject is None else self.subject[kept],
            wives,
            self.phase,
            self.birth,
        )


class Event(NamedTuple):
    """One party's side of one event, for the code that follows events one at a time."""

    cause: str
    source: int
    #: The number of its rate among a model's, and a factor on that.
    rate: int
    times: float
    used: float
    #: What its column is credited with, as (state, units).
    products: list[tuple[int, float]]
    subject: int
    wives: list[list[int]]
    phase: Phase


def events_of(family: Family, party: Party, rates: Indices, times: Array) -> Iterator[Event]:
    """Yield a party's side of each event, given the numbers of its rates and their factors."""
    products: list[list[tuple[int, float]]] = [[] for _ in range(family.size)]
    wives: list[list[list[int]]] = [[] for _ in range(family.size)]
    event, state, units = family.products
    credited = units * np.broadcast_to(party.credit, family.size)[event]
    for k, *product in zip(event.tolist(), state.tolist(), credited.tolist(), strict=True):
        products[k].append((product[0], product[1]))
    for k, *change in () if family.wives is None else family.wives.tolist():
        wives[k].append(change)
    subjects = -1 if family.subject is None else family.subject
    columns = party.source, rates, times, party.used, subjects
    listed = (np.broadcast_to(column, family.size).tolist() for column in columns)
    for k, (source, rate, factor, used, subject) in enumerate(zip(*listed, strict=True)):
        made = products[k], subject, wives[k]
        yield Event(family.cause, source, rate, factor, used, *made, family.phase)


class Arrivals(NamedTuple):
    """The numbers that enter some states from outside, in one phase."""

    phase: Phase
    states: Indices
    amounts: Expression


class MeshUse(NamedTuple):
    """How well a mesh holds a distribution, with an entry for each kind that draws from it."""

    edge: str
    #: The probability outside the mesh, and the standard deviation over the width of a class.
    outside: Expression
    spread: Expression


class Lowered(NamedTuple):
    """All that a life cycle is compiled to."""

    kinds: Kinds
    states: tuple[State, ...]
    families: tuple[Family, ...]
    bounds: tuple[Bound, ...]
    meshes: tuple[MeshUse, ...]
    arrivals: tuple[Arrivals, ...]
