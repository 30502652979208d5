"""The events of a model as one individual lives them, into and out of unions."""

from collections import Counter
from collections.abc import Iterator

from lcgraph.graph.locus import own_name
from lcgraph.model.compiled import Core
from lcgraph.model.events import Event

#: A state, and the stage of one of its members.
Place = tuple[int, str]


def individuals(core: Core) -> Core:
    """Return a core whose states are individuals, for its matrices alone.

    Its rates are the model's, and take the model's population. A birth in a union is credited
    half to each parent.
    """
    return (
        core.derived("individuals", lambda: _Follower(core).core()) if core.graph.unions else core
    )


class _Follower:
    def __init__(self, core: Core) -> None:
        self.whole = core
        self.members = [
            Counter(
                {state.label: 1}
                if state.head_count == 1
                else {own_name(stage, genotype): n for stage, genotype, n in state.members}
            )
            for state in core.states
        ]
        places = [(i, stage) for i, members in enumerate(self.members) for stage in members]
        self.index = {place: k for k, place in enumerate(places)}

    def core(self) -> Core:
        whole, states = self.whole, []
        for i, stage in self.index:
            state = whole.states[i]
            label = stage if state.head_count == 1 else f"{stage} in {state.label}"
            states.append(state._replace(label=label))
        events = [own for event in whole.events for own in self._events(event)]
        result = Core(whole.graph, states, events, (), whole.seasons)
        result.rates = whole.rates
        return result

    def _event(
        self, event: Event, stage: str, consumed: float, *made: tuple[Place, float]
    ) -> Event:
        """Make the event for each member of one stage, of whom all together go to some places."""
        number = self.members[event.source][stage]
        return event._replace(
            source=self.index[event.source, stage],
            consumed=consumed,
            produced=tuple((self.index[place], units / number) for place, units in made),
        )

    def _first(self, state: int) -> Place:
        """Return the place of a single individual, or of a husband."""
        return state, next(iter(self.members[state]))

    def _events(self, event: Event) -> Iterator[Event]:
        _, own = self._first(event.source)
        if event.cause == "mating":
            ((union, _),) = event.produced
            yield self._event(event, own, event.consumed, ((union, own), event.consumed))
        elif event.cause == "birth":
            parents = {own, str(event.subject)}
            young = [(self._first(child), units / len(parents)) for child, units in event.produced]
            yield from (self._event(event, parent, 0, *young) for parent in sorted(parents))
        elif event.consumed:
            yield from self._dissolved(event)
        else:
            for target, units in event.produced:
                yield self._event(event, str(event.subject), 0, (self._first(target), units))
                for before, after, number in event.wives:
                    yield self._event(event, before, 0, ((target, after), number))

    def _dissolved(self, event: Event) -> Iterator[Event]:
        """Share out the products of a continuous event, in which only the subject changes."""
        subject, members = str(event.subject), self.members[event.source]
        left: Counter[Place] = Counter()
        after: Counter[str] = Counter()
        for state, units in event.produced:
            for stage, number in self.members[state].items():
                left[state, stage] += round(units) * number
                after[stage] += round(units) * number
        fate = []
        for stage in after - (members - Counter([subject])):
            # A subject that has left the union is the single one; singles come first.
            fate.append((min(place for place in left if place[1] == stage), 1))
            left[fate[0][0]] -= 1
        for stage in members:
            stays = [(place, n) for place, n in left.items() if place[1] == stage and n]
            yield self._event(event, stage, 1, *stays, *fate * (stage == subject))
