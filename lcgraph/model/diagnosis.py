"""Find the features of a model that make its results misleading or undefined."""

import functools
import operator
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from lcgraph.errors import listing
from lcgraph.expressions.tree import number, substituter
from lcgraph.graph.bounds import SURVIVAL_SLACK
from lcgraph.graph.options import opens_old_pickles
from lcgraph.graph.seasons import Phase
from lcgraph.model.compiled import Core
from lcgraph.model.individuals import individuals
from lcgraph.model.narrative import step_in_words
from lcgraph.numerics.evaluation.bridge import RateMatrix
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.spectra.linear import reachable
from lcgraph.numerics.spectra.perron import class_roots, lasting_states, period


@opens_old_pickles
@attrs.frozen(kw_only=True, repr=False)
class Diagnosis:
    """The order of a step, and what is irregular about a model; see `Model.diagnose`."""

    #: The states outside the largest group whose members all lead to each other.
    cut_off: tuple[str, ...]
    #: Those of them that the group never leads to. The rest never lead back to it.
    unreachable: tuple[str, ...]
    #: Above 1, the structure cycles for ever with this period. It is 1 in continuous time.
    period: int
    #: The states whose survival adds up to more than 1.
    survival_above_one: tuple[str, ...]
    #: The states in a group that nobody leaves or dies in.
    immortal: tuple[str, ...]
    #: Whether nothing is born. It is False for a projection matrix that does not mark births.
    no_reproduction: bool
    #: The entries of an imported matrix that have no value.
    missing: tuple[str, ...]
    #: For each edge that draws from a mesh, the largest probability that falls outside it.
    outside_mesh: dict[str, float] = attrs.field(factory=dict, hash=False)
    #: The edges whose distribution has a standard deviation below the width of a class.
    coarse_mesh: tuple[str, ...] = ()
    #: Sentences on what happens in a step and when the census falls; none for an imported matrix.
    step: tuple[str, ...] = ()

    @property
    def reducible(self) -> bool:
        """Whether some states are `cut_off`, so that the long run may depend on the start."""
        return bool(self.cut_off)

    @property
    def imprimitive(self) -> bool:
        """Whether the `period` is above 1."""
        return self.period > 1

    @property
    def problems(self) -> list[str]:
        """A sentence for each finding; none for a regular model."""
        dead_ends = [state for state in self.cut_off if state not in self.unreachable]
        sentences = {
            f"reducible: there is no way to {listing(self.unreachable)}.": self.unreachable,
            f"reducible: there is no way back from {listing(dead_ends)}.": dead_ends,
            f"imprimitive: the structure cycles with period {self.period}.": self.imprimitive,
            f"survival above 1: {listing(self.survival_above_one)}.": self.survival_above_one,
            f"immortal: {listing(self.immortal)}.": self.immortal,
            "no reproduction: nothing is born.": self.no_reproduction,
            f"missing: {'; '.join(self.missing[:12])}.": self.missing,
            f"coarse mesh: use more classes for {'; '.join(self.coarse_mesh)}.": self.coarse_mesh,
            **{
                f"outside the mesh: up to {share:.2g} of the {edge}.": share > 1e-3
                for edge, share in self.outside_mesh.items()
            },
        }
        return [sentence for sentence, holds in sentences.items() if holds]

    def __repr__(self) -> str:
        return "\n".join([*self.step, *(self.problems or ["no problems found"])])


def _rates(core: Core, p: Array, for_missing: float, density: float = 1e-6) -> Array:
    """Evaluate the rates in an even population, by default too sparse for crowding to act."""
    filled = substituter(lambda leaf: number(for_missing) if leaf.op == "missing" else leaf)
    kernel = core.census.kernel(list(map(filled, core.rates)))
    return np.nan_to_num(kernel(np.full(len(core.states), density), p)[0])


def _product(matrices: Sequence[RateMatrix], rates: Array) -> sparse.csr_array:
    return functools.reduce(operator.matmul, [matrix.at(rates) for matrix in matrices[::-1]])


def _named(labels: Sequence[str], marks: Mask) -> tuple[str, ...]:
    return tuple(labels[i] for i in np.flatnonzero(marks).tolist())


def diagnose(core: Core, p: Array) -> Diagnosis:
    """See `Model.diagnose`. A missing entry counts as a path, and adds nothing to survival."""
    step = step_in_words(core)
    core = core.with_phases([Phase("A")]) if core.has_flows else core
    known, possible = _rates(core, p, 0), _rates(core, p, 0.5)
    # Some paths open only in a crowd: past a quota, or into a habitat for the overflow.
    possible = np.where(possible, possible, np.clip(_rates(core, p, 0.5, 1e30), 0, 1))
    phases = list(map(core.matrix_of, core.phases))
    A = _product(phases, possible)
    # A state may be occupied only between two phases, so paths are followed through each.
    paths = sum(abs(matrix.at(possible)) for matrix in phases) if core.is_periodic else A
    classes, roots = class_roots(paths)
    main = classes == np.lexsort([roots, np.bincount(classes)])[-1]
    fed = np.zeros(len(main), dtype=bool)
    for arrivals in core.lowered.arrivals:
        fed[arrivals.states] = True
    reached = reachable(paths, main | fed)
    # Released individuals need not be a part of the cycle.
    main |= reached & ~reachable(paths, main)
    marks_births = core.graph.marks_births
    units = individuals(core)
    survival = [matrix for matrix, _ in units.survival_and_births]
    S = _product(survival, known * marks_births)
    crowded = _product(survival, np.clip(_rates(core, p, 0, 1e6), 0, 1e100) * marks_births)
    outside: dict[str, float] = {}
    spread: dict[str, float] = {}
    for edge, *parts in core.lowered.meshes:
        (values,) = core.census.kernel(parts)(np.full(len(core.states), 1e-6), p)
        tails, widths = np.split(values, [parts[0].length])
        outside[edge] = max(outside.get(edge, 0.0), float(tails.max()))
        spread[edge] = min(spread.get(edge, 1.0), float(widths.min()))
    return Diagnosis(
        step=step,
        outside_mesh=outside,
        coarse_mesh=tuple(edge for edge, least in spread.items() if least < 1),
        cut_off=_named(core.labels, ~main),
        unreachable=_named(core.labels, ~reached),
        period=period(A) if core.discrete else 1,
        survival_above_one=_named(
            units.labels, S.sum(axis=0) > core.discrete + SURVIVAL_SLACK * max(1, abs(S).max())
        ),
        immortal=_named(
            units.labels, lasting_states(S, core.discrete) & lasting_states(crowded, core.discrete)
        ),
        no_reproduction=marks_births and not core.births.at(possible).nnz,
        missing=core.missing,
    )
