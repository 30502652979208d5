"""The laws of the number of young in a brood. They matter only in a finite population."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import attrs

from lcgraph.errors import InputError
from lcgraph.expressions.tree import finite
from lcgraph.graph.options import items_of, whole_number


@attrs.frozen
class Bernoulli:
    """One young or none. The rate of the birth is the chance of one."""


def _dispersion(k: float) -> float:
    if not finite(k, "k") > 0:
        raise InputError(f"the k of a NegativeBinomial must be positive, not {k}.")
    return float(k)


@attrs.frozen
class NegativeBinomial:
    """Broods whose mean m is the rate of the birth, and whose variance is m + m² / k."""

    k: float = attrs.field(converter=_dispersion)


def _sizes(given: Mapping[int, float] | Any) -> tuple[tuple[int, float], ...]:
    pairs = given if isinstance(given, tuple) else items_of("the sizes of a Litter", given)
    sizes = sorted((whole_number("a size", size, 0), finite(p, "a chance")) for size, p in pairs)
    total = sum(chance for _, chance in sizes)
    if any(chance < 0 for _, chance in sizes) or abs(total - 1) > 1e-9:
        raise InputError(
            f"the chances of a Litter must not be negative, and add up to 1, not {total:g}."
        )
    if not (born := [(size, chance) for size, chance in sizes if size and chance]):
        raise InputError("a Litter needs a size above 0.")
    return tuple((size, chance / sum(p for _, p in born)) for size, chance in born)


@attrs.frozen
class Litter:
    """Litters of given sizes: ``Litter({1: 0.7, 2: 0.3})``.

    The rate of the birth stays the mean number of young. It sets how often there is a litter.
    """

    #: Each size above 0, with its chance given that there is a litter.
    sizes: tuple[tuple[int, float], ...] = attrs.field(converter=_sizes)

    @property
    def mean(self) -> float:
        """The mean size of a litter."""
        return sum(size * chance for size, chance in self.sizes)


Brood: TypeAlias = Bernoulli | NegativeBinomial | Litter
