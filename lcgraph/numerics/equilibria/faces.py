"""The closed faces of the simplex: sets of states that a population, once within, never leaves."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.evaluation.law import LawOfMotion
from lcgraph.numerics.spectra.linear import reachable

MOST_FACES = 128


class Faces:
    """The faces of a law of motion at one set of parameters, which founders and their unions reach.

    A face is *fertile* if somebody is born or arrives in it. `births` holds the numbers of the
    rates of births and the states of the parents; without it every face counts as fertile, and none
    are joined.
    """

    def __init__(
        self,
        law: LawOfMotion,
        p: Array,
        sizes: Array,
        founders: Iterable[Mask],
        births: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        self._law, self._p, self._sizes, self._births = law, p, sizes, births
        flows = [
            (matrix.rows[gains], matrix.columns[gains], matrix.rates[gains])
            for matrix in (phase.matrix for phase in law.phases)
            for gains in [matrix.coefficients > 0]
        ]
        self._targets, self._sources, self._rates = map(np.concatenate, zip(*flows, strict=True))
        self._arrivals = [phase.arrivals for phase in law.phases if phase.arrivals]
        self._shapes = np.random.default_rng(0).uniform(0.1, 1, (3, law.size)) ** 2
        self._closures: dict[bytes, Mask] = {}
        self._is_fertile: dict[bytes, bool] = {}
        #: The face of all states, and then the other fertile ones.
        self.faces = [self.closure(np.ones(law.size, dtype=bool))]
        #: Whether there were more than could be listed.
        self.is_cut_short = False
        self._add(map(self.closure, founders))
        done = 1
        while births is not None and done < len(self.faces) and not self.is_cut_short:
            known, first, done = self.faces.copy(), done, len(self.faces)
            self._add(
                self.closure(known[k] | old) for k in range(first, done) for old in known[1:k]
            )

    def _add(self, faces: Iterable[Mask]) -> None:
        known = {face.tobytes() for face in self.faces}
        for face in faces:
            if face.tobytes() not in known and self.is_fertile(face):
                if len(known) == MOST_FACES:
                    self.is_cut_short = True
                    return
                known.add(face.tobytes())
                self.faces.append(face)

    def closure(self, states: Mask) -> Mask:
        """Return the smallest face that holds some states."""
        if (key := states.tobytes()) in self._closures:
            return self._closures[key]
        n = (self._sizes[:, None, None] * self._shapes * states).reshape(-1, len(states))
        (rates,) = self._law.rate_values(n, np.tile(self._p, (len(n), 1)))
        is_on = np.asarray((rates > 0).any(axis=0))
        face, fed = states, np.zeros(len(states), dtype=bool)
        for arrivals in self._arrivals:
            fed[arrivals.rows[is_on[arrivals.rates]]] = True
        if not states.all():
            on = is_on[self._rates]
            arrows = sparse.coo_array(
                (np.ones(on.sum()), (self._targets[on], self._sources[on])), (len(states),) * 2
            )
            face = reachable(arrows, states | fed)
        if (face != states).any():  # the newcomers may be the partners that others lacked
            face = self.closure(face)
        else:
            self._is_fertile[key] = self._births is None or bool(
                fed.any() or (is_on[self._births[0]] & face[self._births[1]]).any()
            )
        self._closures[key] = face
        return face

    def is_fertile(self, states: Mask) -> bool:
        """Tell whether anybody is born in the face of some states."""
        return self._is_fertile[self.closure(states).tobytes()]

    def just_above(self, states: Mask) -> Sequence[Mask]:
        """List the smallest fertile faces that hold more than the face of some states."""
        own = self.closure(states)
        above = [f for f in self.faces if _is_within(own, f)]
        return [face for face in above if not any(_is_within(other, face) for other in above)]

    def is_minimal(self, face: Mask) -> bool:
        """Tell whether no smaller face is fertile."""
        return not any(_is_within(other, face) for other in self.faces)


def _is_within(inner: Mask, outer: Mask) -> bool:
    return bool((inner <= outer).all() and (inner != outer).any())
