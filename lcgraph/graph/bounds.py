"""The range that a rate, share or weight must stay within."""

import math
from collections.abc import Iterable, Mapping, Sequence

import attrs

from lcgraph.errors import InputError
from lcgraph.expressions.evaluation import evaluate
from lcgraph.expressions.tree import Expression, parts_of
from lcgraph.expressions.vectors import entries_of

#: How far a published column of survival may pass 1 through the rounding of its last digits.
SURVIVAL_SLACK = 1e-9


@attrs.frozen
class Bound:
    """A condition lower ≤ expression ≤ upper, with the words for its failure."""

    expression: Expression
    what: str
    lower: float = 0.0
    upper: float = math.inf
    mend: str = ""
    #: The phase in which it is tested.
    process: str = "T"
    season: str = ""
    #: The stage whose individuals' values it takes, if that is not the record's own.
    stage: str | None = None
    #: For a vector, what tells each entry from the others.
    places: Sequence[str] = ()

    def entry(self, i: int) -> "Bound":
        """Return the condition on one entry of a vector."""
        what = f"{self.what} for {self.places[i]}" if self.places else self.what
        return attrs.evolve(self, expression=entries_of()(self.expression, i), what=what, places=())

    @property
    def limits(self) -> tuple[float, float]:
        """The range with room for rounding, as in 0.33 + 0.56 + 0.11, and for solvers' errors."""
        slack = 1e-10 if self.expression.uses_population or self.lower == self.upper else 1e-14
        is_plain = _is_plain(self.expression) and self.lower != self.upper
        return self.lower - (0 if is_plain else slack), self.upper + slack

    def allows(self, value: float) -> bool:
        """Tell whether a value is within the limits."""
        lower, upper = self.limits
        return lower <= value <= upper and math.isfinite(value)

    def at(self, place: object, process: str) -> "Bound":
        """Name the node or edge that the condition belongs to."""
        return attrs.evolve(self, what=f"{place}: {self.what}", process=process)

    def error(self, value: float, parameters: Mapping[str, float], when: str = "") -> InputError:
        """Word the failure, with the values of the parameters behind it."""
        if not math.isfinite(value):
            must = "be a finite number"
        elif self.lower == self.upper:
            must = f"be {self.lower:g}"
        elif self.upper < math.inf:
            must = f"lie between {self.lower:g} and {self.upper:g}"
        else:
            must = (
                "not be negative"
                if self.lower == 0
                else "be positive"
                if self.lower == 1e-300
                else f"be at least {self.lower:g}"
            )
        names = [part.value for part in parts_of([self.expression]) if part.op == "name"]
        written = "" if self.expression.op == "number" else f"{_short(self.expression)} = "
        given = ", ".join(f"{name} = {parameters[name]:.12g}" for name in names[:8])
        causes = f" ({given})" if names and self.expression.op != "name" else ""
        mend = self.mend
        if self.expression.uses_population and value < 0 and "function" not in mend:
            mend = "Cut it off with max(0, ...), or use a form that stays positive."
        message = f"{self.what} is {written}{value:.12g}{causes}{when}, but must {must}. {mend}"
        return InputError(message.rstrip())


def _is_plain(part: Expression) -> bool:
    """Tell whether every entry is a number or a parameter, so that nothing has been rounded."""
    if part.op in ("take", "stack"):
        return all(map(_is_plain, part.args))
    return part.op in ("number", "numbers", "name")


def _short(expression: Expression) -> str:
    text = str(expression)
    return text if len(text) <= 120 else text[:117] + "..."


def check_constants(bounds: Iterable[Bound]) -> None:
    """Check the conditions that hold only numbers; the rest wait for the parameters."""
    for bound in bounds:
        value = evaluate(bound.expression, {})
        if value is not None and not bound.allows(value):
            raise bound.error(value, {})
