"""What the loops of a simulation read, and where they write.

A table has a row of whole numbers for each item. A *slot* is a place in the vector of rates, and a
pair such as `first`, `end` is a range of rows in another table.
"""

import enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgraph.numerics.evaluation.kernel import Array, Indices

#: Counts are exact up to here, as floats too.
MOST_COUNTED = 2**53

POISSON, BERNOULLI, NEGATIVE_BINOMIAL, LITTER = range(4)
BY_RATE, BY_QUOTA, TO_CEILING = range(3)
PLAIN, HAREM, BROOD = range(3)


class Status(enum.IntEnum):
    """How a run ended."""

    DONE = 0
    STOPPED = 1
    BAD_RATE = 2
    TOO_MANY = 3
    RUNAWAY = 4


class Tables(NamedTuple):
    """A life cycle, as `compilers.draws` lowers it."""

    #: First slot, end, whether its rates use the population; then ranges of its markets, mothers,
    #: removals and arrivals; and the number of its fates, or −1. The last slot is 1 if all is
    #: valid.
    phases: Indices
    #: Those that can meet: ranges of `columns`, and of the males and the females in `seekers`.
    markets: Indices
    #: State; for a male, the most wives that he can take.
    seekers: Indices
    #: Females of one stage and levels: size of harem, range of `cells`, market.
    columns: Indices
    #: Male's state, female's state, her kind, slot of the wives that a male gets. In order of
    #: males.
    cells: Indices
    #: Sorted keys state × kinds + wife's kind, and the state that has that wife too.
    marriage_keys: Indices
    marriages: Indices
    #: State, mothers in a unit of it, range of `broods`, law, whether the father matters.
    mothers: Indices
    #: One for each kind of father: slots of his weight and of the mean, range of `young`.
    broods: Indices
    #: State, slot of its chance.
    young: Indices
    #: Kind of law and range of `litters`, whose rows are (size, chance). The first is (mean or k,
    #: 0).
    laws: Indices
    litters: Array
    #: Kind of removal and range of `targets`: kind, slot of its rate or number, column of the
    #: yield.
    removals: Indices
    targets: Indices
    #: A range of `young`, whose slots are numbers.
    arrivals: Indices
    #: For each state, a range of `members`: kind and number, a husband first.
    states: Indices
    members: Indices
    #: For each fates and state: ranges of the `outcomes` of the single and of `moves`. For each
    #: fates and member: range of its `outcomes`, and slots of being unharmed and of divorce.
    state_fates: Indices
    member_fates: Indices
    #: State while single, slot of its chance, kind if it can stay in a union or else −1.
    outcomes: Indices
    #: Patch, slot of its chance; and for each state and patch, the state that it becomes there.
    moves: Indices
    in_patch: Indices
    #: In continuous time: source, slot, range of `changes`, column of the yield, kind and item.
    events: Indices
    factors: Array
    #: State and number.
    changes: Indices
    #: The individuals in a unit of each state of each group (row) whose loss is timed; all first.
    groups: Indices


class Work(NamedTuple):
    """The scratch of one thread."""

    rng: NDArray[np.uint64]
    #: The population and the parameters, as the rates take them, and then 1; and the rates.
    inputs: Array
    rates: Array
    #: Rows of whole and of real numbers, each long enough for all states or kinds.
    whole: Indices
    real: Array
    #: The females that were to mate, and those of them that were left out of a harem.
    matings: Array


class Job(NamedTuple):
    """Some replicates to run, and their results."""

    #: The machine code of each phase's rates.
    addresses: Indices
    key: np.ndarray
    first: int
    start: Indices
    times: Array
    #: The parameters by replicate. At each of the `changes`, those in some `places` get new values.
    parameters: Array
    changes: Array
    places: Indices
    values: Array
    most_events: int
    #: Is set from outside to stop the run.
    stop: Indices
    #: By replicate and time: the states, the least size so far, and the yield until the next time.
    paths: Indices
    least: Indices
    taken: Indices
    #: By replicate and group, when it was first lost.
    lost: Array
    #: The replicate, the time and the phase of a failure.
    failure: Array
