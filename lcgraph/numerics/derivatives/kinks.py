"""Find where a min or a max has two equal arguments, and so may have no derivative."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import casadi as ca
import numpy as np

from lcgraph.errors import UndefinedError
from lcgraph.expressions.tree import Expression, add, apply, folder
from lcgraph.expressions.vectors import entries_of
from lcgraph.numerics.evaluation.kernel import Array, Mask, Symbolic
from lcgraph.numerics.evaluation.law import LawOfMotion


class Kink(NamedTuple):
    """Two arguments of a min or max."""

    whole: Expression
    first: Expression
    second: Expression
    #: The size of their terms, which sets their rounding error.
    size: Expression


def kinks_in(expressions: Iterable[Expression]) -> list[Kink]:
    """List the kinks, leaving out those that only keep a smooth formula from overflowing."""

    def visit(part: Expression, inside: list[dict[Expression, None]]) -> dict[Expression, None]:
        found = {k: None for some in (inside[:1] if part.op == "alias" else inside) for k in some}
        return found | {part: None} if part.op in ("min", "max") else found

    find, entry, kinks = folder(visit), entries_of(), []
    found = {whole: None for expression in expressions for whole in find(expression)}
    for whole in {entry(each, i): None for each in found for i in range(each.length)}:
        for pair in itertools.combinations(whole.args, 2):
            terms = [term for arg in pair for term in (arg.args if arg.op == "add" else [arg])]
            kinks.append(Kink(whole, *pair, add(*(apply("max", term, -term) for term in terms))))
    return kinks


def rate_kinks(law: LawOfMotion, x: Symbolic, p: Symbolic) -> tuple[list[Kink], Symbolic]:
    """Return the kinks in a law of motion, and the four parts of each, taken in its own phase."""
    scale = law.scale(x[-1])
    if law.has_flows:
        at_start = scale * ca.mtimes(law.scope.weights.toarray(), x[:-1])
        environments = [at_start] * len(law.phases)
    else:
        environments = law.through_phases(x[:-1], scale, p).environments
    kinks, values = [], []
    for phase, sums in zip(law.phases, environments, strict=True):
        found = kinks_in(law.rates_of(phase))
        kinks += found
        values.append(law.scope.symbolic([part for kink in found for part in kink], sums, p))
    return kinks, ca.vertcat(*values)


def tied(values: Array) -> Mask:
    """Tell from the values of their four parts which kinks are met."""
    whole, first, second, size = values.reshape(-1, 4).T
    return np.asarray(np.maximum(abs(first - whole), abs(second - whole)) <= 1e-9 * size)


def parted(values: Array, slopes: Array) -> Mask:
    """Tell which kinks (rows) are met and would be left by a change in each parameter (columns)."""
    _, first, second, _ = slopes.reshape(-1, 4, slopes.shape[-1]).transpose(1, 0, 2)
    noise = 1e-7 * (abs(first) + abs(second)) + 1e-11 * values[3::4, None] + 1e-60
    return np.asarray(tied(values)[:, None] & ~(abs(first - second) <= noise))


def kink_error(kink: Kink, which: str) -> UndefinedError:
    """Word the lack of a derivative."""
    return UndefinedError(
        f"there is no derivative {which}: the two sides of {str(kink.whole)[:80]} are equal here, "
        "so a rise and a fall have different effects. For Minimum(), a smooth mating function "
        "such as HolderMean(-20) comes close."
    )
