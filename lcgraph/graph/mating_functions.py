"""Mating functions: how many matings a pool of males and a pool of females make.

References
----------
Shyu, E. and Caswell, H. (2018). Population Ecology 60, 21-36, eq. 6 and Fig. 1.
Caswell, H. and Weeks, D. E. (1986). The American Naturalist 128, 707-735, eq. 8.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import attrs

from lcgraph.errors import InputError, located
from lcgraph.expressions.evaluation import is_homogeneous
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import ZERO, Expression, apply, node, substituter
from lcgraph.graph.bounds import Bound, check_constants

_POOLS = {name: node("pool", value=name) for name in ("males", "females")}


class MatingFunction(ABC):
    """M(males, females), the number of matings between two pools."""

    #: Whether matings die away as either pool empties, so that neither is overdrawn.
    _is_self_limiting: ClassVar[bool] = True

    def per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        """Return partners × M / (males × females), in a form that is finite for empty pools.

        With the females as `partners` this is a male's rate of mating, and the reverse.
        """
        if self._is_self_limiting:
            males, females = apply("soft", males), apply("soft", females)
        return self._per_capita(partners, males, females)

    @abstractmethod
    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        """Write the formula of `per_capita`."""

    def bounds(self) -> Iterator[Bound]:
        """Yield the conditions on the function's own settings."""
        return iter(())

    @property
    def is_homogeneous(self) -> bool:
        """Whether doubling both pools doubles the matings."""
        males, females = _POOLS.values()
        return is_homogeneous([self.per_capita(males, males, females)], 0)

    def __attrs_post_init__(self) -> None:
        with located(type(self).__name__):
            check_constants(self.bounds())


@attrs.frozen
class HarmonicMean(MatingFunction):
    """M = 2 m f / (m + f)."""

    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        return apply("ratio", 2 * partners, males + females)


@attrs.frozen
class GeometricMean(MatingFunction):
    """M = √(m f)."""

    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        return apply("ratio", partners, apply("sqrt", males) * apply("sqrt", females))


@attrs.frozen
class Minimum(MatingFunction):
    """M = min(m, f)."""

    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        return apply("ratio", partners, apply("max", males, females))


@attrs.frozen
class FemaleDominance(MatingFunction):
    """M = f, as long as there are any males."""

    _is_self_limiting = False

    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        return apply("ratio", partners, males)


@attrs.frozen
class MaleDominance(MatingFunction):
    """M = m, as long as there are any females."""

    _is_self_limiting = False

    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        return apply("ratio", partners, females)


@attrs.frozen
class HolderMean(MatingFunction):
    """M = (w fᵃ + (1 − w) mᵃ)^(1/a), with a the `order` and w the `weight` of the females.

    Order −1 with weight ½ is the harmonic mean. The number 0 gives the limit fʷ m¹⁻ʷ. Only an
    order of 0 or less makes matings vanish as either sex does.
    """

    order: Expression = attrs.field(converter=expression)
    weight: Expression = attrs.field(converter=expression, default=expression(0.5))

    def bounds(self) -> Iterator[Bound]:
        yield Bound(self.weight, "the weight", upper=1)
        if self.order is not ZERO:
            mend = "Near order 0 the formula loses its digits; use HolderMean(0, weight)."
            size = apply("max", self.order, -self.order)
            yield Bound(size, "the size of the order", lower=1e-5, mend=mend)

    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        a, w = self.order, self.weight
        if a is ZERO:
            return apply("ratio", partners, males**w * females ** (1 - w))
        # Powers of fractions of the larger pool cannot overflow, however negative the order.
        larger = apply("max", males, females)
        mean = w * (males / larger) ** -a + (1 - w) * (females / larger) ** -a
        plain = partners / (w * males**-a + (1 - w) * females**-a) ** (-1 / a)
        return apply("alias", plain, apply("ratio", partners, larger * mean ** (-1 / a)))


@attrs.frozen
class Sigmoid(MatingFunction):
    """M = m fᵉ / (m + fᵉ), with e the `exponent`. It makes a model density-dependent."""

    exponent: Expression = attrs.field(converter=expression)

    def bounds(self) -> Iterator[Bound]:
        yield Bound(self.exponent, "the exponent")

    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        e, large = self.exponent, apply("max", females, 1)
        plain = partners * females ** (e - 1) / (males + females**e)
        # Dividing above and below by a large fᵉ keeps it from overflowing.
        power = (females / large) ** e
        share = apply("ratio", power, males * large**-e + power)
        return apply("alias", plain, apply("ratio", partners * share, females))


@attrs.frozen
class Formula(MatingFunction):
    """The user's own M, written in ``males`` and ``females``."""

    formula: Expression

    def _per_capita(
        self, partners: Expression, males: Expression, females: Expression
    ) -> Expression:
        pools = {_POOLS["males"]: males, _POOLS["females"]: females}
        matings = substituter(lambda leaf: pools.get(leaf, leaf))(self.formula)
        return apply("ratio", apply("ratio", matings, males) * partners, females)


def as_mating_function(function: MatingFunction | Rate | None) -> MatingFunction:
    """Read the `function` argument of a mating or a birth."""
    if function is None:
        return HarmonicMean()
    if isinstance(function, MatingFunction):
        return function
    if isinstance(function, str | Expression):
        pools = {node("name", value=name): pool for name, pool in _POOLS.items()}
        written = expression(function)
        formula = substituter(lambda leaf: pools.get(leaf, leaf))(written)
        if formula is not written:
            return Formula(formula)
    raise InputError(
        "function must be a mating function such as HarmonicMean(), with its brackets, or an "
        f"expression in 'males' and 'females', not {function!r}."
    )
