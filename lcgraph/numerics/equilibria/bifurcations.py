"""Cut a branch of equilibria at its bifurcations, into stretches of one stability each."""

import itertools
from typing import NamedTuple

import numpy as np

from lcgraph.numerics.equilibria.continuation import End
from lcgraph.numerics.equilibria.curves import Curves, Points, stacked
from lcgraph.numerics.equilibria.tracing import Trace
from lcgraph.numerics.evaluation.kernel import Array, Mask
from lcgraph.numerics.evaluation.system import joined
from lcgraph.numerics.spectra.linear import MAX_DENSE_STATES
from lcgraph.numerics.spectra.spectrum import Stability, eigenvalues, margins, spectrum, stability

#: Beyond this many states a change of stability is found by halving, without the eigenvalues.
_MOST_STATES = 600


class Event(NamedTuple):
    """The end of a stretch."""

    value: float
    #: As in `StabilityChange`; or ``"range"``, ``"invalid"`` or ``"unfinished"``.
    kind: str
    eigenvalue: complex
    #: Whether the branch itself ends here, in extinction or in another equilibrium.
    fades: bool = False


class Stretch(NamedTuple):
    """Points of a branch, in the order of the parameter."""

    points: Points
    ends: tuple[Event, Event]
    is_stable: bool
    #: Whether an odd number of directions grow, so that nothing cycles around it.
    is_saddle: bool


class _Node(NamedTuple):
    point: Points
    #: How far each eigenvalue is beyond the threshold, the furthest first, with its error.
    margins: Array
    errors: Array
    #: Whether an odd number of real eigenvalues, or of multipliers above 1, are beyond it.
    is_saddle: bool

    @property
    def growing(self) -> int:
        return int((self.margins > self.errors).sum())

    @property
    def neutral(self) -> int:
        return int((np.abs(self.margins) <= self.errors).sum())


def stretches(curves: Curves, trace: Trace, states: Mask) -> list[Stretch]:
    """Cut a branch at its folds, and where its stability within some states changes."""
    return _Cutter(curves, states).stretches(trace)


class _Cutter:
    def __init__(self, curves: Curves, states: Mask) -> None:
        self.curves, self.system = curves, curves.system
        self.free, self.threshold = np.append(states, curves.free_size), self.system.discrete

    def node(self, point: Points) -> _Node:
        system, x, p = self.system, _exact(point.x[0]), point.p[0]
        if system.size > _MOST_STATES:
            (verdict,) = stability(system, x[None], p[None], self.free)
            margin = np.array([min(verdict, 1)], dtype=float)
            return _Node(point, margin, np.zeros(1), verdict == Stability.UNSTABLE)
        try:
            values, errors = spectrum(system, x, p, self.free)
        except np.linalg.LinAlgError:  # a rate has no finite slope here
            values, errors = np.full(system.size, float(self.threshold)), np.ones(system.size)
        beyond = margins(system, values)
        is_real = (values.imag == 0) & (values.real > self.threshold) & (beyond > errors)
        # The last entry stands for a model of one state, whose frequency cannot move.
        return _Node(point, np.append(beyond, -np.inf), np.append(errors, 0), is_real.sum() % 2 > 0)

    def stretches(self, trace: Trace) -> list[Stretch]:
        points = trace.points
        nodes = self._with_peaks([self.node(points.rows([i])) for i in range(len(points.x))])
        # Eigenvalues beyond those that are always neutral are too near the threshold to tell.
        neutral = min(node.neutral for node in nodes)
        sure = [i for i, node in enumerate(nodes) if node.neutral == neutral]
        result: list[Stretch] = []
        kept, first = [node.point for node in nodes[: sure[0] + 1]], self._end(trace, 0, nodes[0])

        def close(last: Event, typical: _Node) -> None:
            is_stable = typical.growing == typical.neutral == 0
            part, ends = stacked(kept), (first, last)
            if part.mu[-1] < part.mu[0]:
                part, ends = part.rows(slice(None, None, -1)).reversed(), (last, first)
            result.append(Stretch(part, ends, is_stable, typical.is_saddle))

        for i, j in itertools.pairwise(sure):
            before = nodes[i]
            for point, event, after in self._events(before, nodes[j], 4):
                kept.append(point)
                close(event, before)
                kept, first, before = [point], event, after
            kept.append(nodes[j].point)
        kept += [node.point for node in nodes[sure[-1] + 1 :]]
        close(self._end(trace, 1, nodes[-1]), nodes[sure[-1]])
        if trace.ends[0] == End.CLOSED and len(result) > 1:  # the loop was begun within a stretch
            low, high = sorted([result.pop(), result.pop(0)], key=lambda part: part.points.mu[0])
            points = stacked([low.points, high.points.rows(slice(1, None))])
            result.append(low._replace(points=points, ends=(low.ends[0], high.ends[1])))
        return result

    def _with_peaks(self, nodes: list[_Node]) -> list[_Node]:
        """Look closer where the leading margin turns back near zero, as it may have crossed it."""
        for _ in range(40):
            leading = np.array([_leading(node) for node in nodes])
            sizes, rises = np.abs(leading[1:-1]), np.diff(leading) * np.sign(leading[:-1])
            turns = (rises[:-1] < 0) & (rises[1:] > 0) & (leading[:-2] * leading[1:-1] > 0)
            turns &= sizes < 2 * np.maximum(-rises[:-1], rises[1:])
            gaps = np.unique(np.flatnonzero(turns)[:, None] + [0, 1]).tolist()
            halves = {k: self._halfway(nodes[k], nodes[k + 1]) for k in gaps}
            if not any(halves.values()):
                break
            nodes = [each for k, node in enumerate(nodes) for each in (node, halves.get(k)) if each]
        return nodes

    def _halfway(self, first: _Node, last: _Node) -> _Node | None:
        if first.point.length(first.point.moves_to(last.point)) < 1e-6:
            return None
        point, (is_found,) = self.curves.between(first.point, last.point, np.array([0.5]))
        return self.node(point) if is_found else None

    def _events(self, first: _Node, last: _Node, depth: int) -> list[tuple[Points, Event, _Node]]:
        """List the events between two nodes, each with a node that is typical of what follows."""
        turns = first.point.tangent[0, -1] * last.point.tangent[0, -1] < 0
        is_real = first.is_saddle != last.is_saddle
        if not (turns or is_real or (first.growing == 0) != (last.growing == 0)):
            return []
        jump = abs(first.growing - last.growing)
        is_single = (is_real or not turns) if jump == 1 else jump == 2 and not (is_real or turns)
        middle = self._halfway(first, last) if depth and not is_single else None
        if middle and middle.neutral == first.neutral:
            halves = (first, middle), (middle, last)
            return [event for half in halves for event in self._events(*half, depth - 1)]
        if turns:
            point = self.curves.located(first.point, last.point, lambda at: at.tangent[0, -1])
            # With no change of stability, this is the side of a pitchfork.
            kind = "fold" if is_real else "transcritical"
            return [(point, Event(float(point.mu[0]), kind, complex(self.threshold)), last)]
        k = min(first.growing, last.growing)

        def margin(at: Points) -> float:
            node = self.node(at)
            # The eigenvalue that crosses passes those that are always neutral.
            others = np.delete(node.margins, np.argsort(np.abs(node.margins))[: first.neutral])
            return float(others[min(k, len(others) - 1)])

        point = self.curves.located(first.point, last.point, margin)
        return [(point, self._crossing(point, k), last)]

    def _crossing(self, point: Points, k: int) -> Event:
        system, value = self.system, complex(self.threshold)
        if system.size <= MAX_DENSE_STATES:
            values = eigenvalues(system, _exact(point.x[0]), point.p[0], self.free)
            value = complex(values[min(k, len(values) - 1)])
        if abs(value.imag) > 1e-7 * (self.threshold or system.pace(point.x[0], point.p[0])):
            kind = "neimark_sacker" if system.discrete else "hopf"
        else:
            kind = "flip" if system.discrete and value.real < 0 else "transcritical"
        return Event(float(point.mu[0]), kind, value)

    def _end(self, trace: Trace, side: int, node: _Node) -> Event:
        end, point = trace.ends[side], node.point if side else node.point.reversed()
        kind = {
            End.OUTSIDE: "range",
            End.CLOSED: "range",
            End.VANISHES: "transcritical",
            End.BOUNDARY: "transcritical",
            End.OUT_OF_STEPS: "unfinished",
        }.get(end, "fold")
        if end == End.STALLED:
            beyond = self.curves.moved(point, 1e-6 * point.tangent)
            n = joined(beyond.x) if self.curves.free_size else beyond.x[:, :-1]
            falls = (point.tangent[0, :-2] < 0) & (
                point.x[0, :-1] < 1e-8 * trace.points.x[:, :-1].max(0)
            )
            if not self.system.law.allows(n, beyond.p)[0]:
                kind = "invalid"
            elif falls.any():
                kind = "transcritical"
        return Event(float(point.mu[0]), kind, complex(self.threshold), kind == "transcritical")


def _leading(node: _Node) -> float:
    """Return the largest margin that has a sign."""
    return float(node.margins[np.abs(node.margins) > node.errors].max(initial=-1e300))


def _exact(x: Array) -> Array:
    """Empty the states that the curve has only kept from underflow."""
    return np.append(np.where(x[:-1] > 1e-99, x[:-1], 0), x[-1])
