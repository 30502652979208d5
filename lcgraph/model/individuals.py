"""The events of a model as one individual lives them, into and out of unions."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

from lcgraph.graph.seasons import Phase
from lcgraph.model.compiled import Core
from lcgraph.model.families import Event
from lcgraph.model.processes import Processes
from lcgraph.numerics.evaluation.bridge import RateMatrix

#: A state, and the kind of one of its members.
Place = tuple[int, int]
#: A row, a column, a coefficient and the number of a rate.
_Term = tuple[int, int, float, int]


def individuals(core: Core) -> Processes:
    """Return the matrices whose states are individuals: each kind of member of each state in turn.

    Their rates are the model's, and take the model's population. A birth in a union is credited
    half to each parent.
    """
    return core.derived("individuals", lambda: _Follower(core)) if core.graph.unions else core


class _Follower(Processes):
    def __init__(self, core: Core) -> None:
        super().__init__(core.graph, core.phases)
        self._core = core
        self._members = [Counter(dict(state.members)) for state in core.states]
        places = [(i, kind) for i, members in enumerate(self._members) for kind in members]
        self._index = {place: k for k, place in enumerate(places)}

    @cached_property
    def labels(self) -> tuple[str, ...]:
        states, kinds = self._core.states, self._core.kinds
        return tuple(
            kinds.label(kind) + f" in {states[i].label}" * (states[i].head_count > 1)
            for i, kind in self._index
        )

    @cached_property
    def _terms(self) -> dict[Phase, list[_Term]]:
        found: dict[Phase, list[_Term]] = {}
        for event in self._core.events:
            found.setdefault(event.phase, []).extend(self._lived(event))
        return found

    def _effect(self, phase: Phase) -> RateMatrix:
        return RateMatrix.of(len(self._index), self._terms.get(phase, []))

    def _shared(
        self, event: Event, kind: int, used: float, *made: tuple[Place, float]
    ) -> Iterator[_Term]:
        """Yield the terms for each member of one kind, of whom all together go to some places."""
        column, number = self._index[event.source, kind], self._members[event.source][kind]
        if used:
            yield column, column, -event.times * used, event.rate
        for place, units in made:
            yield self._index[place], column, event.times * units / number, event.rate

    def _first(self, state: int) -> Place:
        """Return the place of a single individual, or of a husband."""
        return state, next(iter(self._members[state]))

    def _lived(self, event: Event) -> Iterator[_Term]:
        _, own = self._first(event.source)
        if event.cause == "mating":
            ((union, _),) = event.products
            yield from self._shared(event, own, event.used, ((union, own), event.used))
        elif event.cause == "birth":
            parents = {own, event.subject} if len(self._members[event.source]) > 1 else {own}
            young = [(self._first(child), units / len(parents)) for child, units in event.products]
            for parent in sorted(parents):
                yield from self._shared(event, parent, 0, *young)
        elif event.used and not event.wives:
            yield from self._dissolved(event)
        else:
            for target, units in event.products:
                yield from self._shared(
                    event, event.subject, event.used, (self._first(target), units)
                )
                for before, after, number in event.wives:
                    yield from self._shared(event, before, event.used, ((target, after), number))

    def _dissolved(self, event: Event) -> Iterator[_Term]:
        """Share out the products of a continuous event, in which only the subject changes."""
        subject, members = event.subject, self._members[event.source]
        left: Counter[Place] = Counter()
        after: Counter[int] = Counter()
        for state, units in event.products:
            for kind, number in self._members[state].items():
                left[state, kind] += round(units) * number
                after[kind] += round(units) * number
        fate = []
        for kind in after - (members - Counter([subject])):
            # A subject that has left the union is the single one; singles come first.
            fate.append((min(place for place in left if place[1] == kind), 1))
            left[fate[0][0]] -= 1
        for kind in members:
            stays = [(place, n) for place, n in left.items() if place[1] == kind and n]
            yield from self._shared(event, kind, 1, *stays, *fate * (kind == subject))
