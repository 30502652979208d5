"""The nodes of a life-cycle graph. The methods of `LifeCycle` make them."""

from typing import TypeAlias

import attrs

from lcgraph.errors import one_of
from lcgraph.expressions.tree import ZERO, Expression
from lcgraph.graph.options import opens_old_pickles

SEXES = ("male", "female")

#: The rates of a node that are given by season: the field, the season and the rate.
BySeason: TypeAlias = tuple[tuple[str, str, Expression], ...]


@attrs.frozen
class Sex:
    """A sex, ``"male"`` or ``"female"``. It stands for all its stages."""

    name: str

    def __attrs_post_init__(self) -> None:
        one_of("a sex", self.name, SEXES)


@opens_old_pickles
@attrs.frozen(kw_only=True)
class Stage:
    """A class of unmated individuals; see `LifeCycle.stage`."""

    name: str
    sex: str | None = None
    mortality: Expression = ZERO
    survival: Expression | None = None
    lag: int | None = None
    by_season: BySeason = attrs.field(default=(), repr=False)

    def __str__(self) -> str:
        return f"stage {self.name!r}"


@opens_old_pickles
@attrs.frozen(kw_only=True)
class Union:
    """A male with one wife or a harem; see `LifeCycle.union`."""

    name: str
    male: str
    female: str
    harem: int | None = None
    divorce: Expression = ZERO
    extra_male_mortality: Expression = ZERO
    extra_female_mortality: Expression = ZERO
    female_loss: str = "per_female"
    by_season: BySeason = attrs.field(default=(), repr=False)

    @property
    def size(self) -> int:
        """The number of wives when the union forms."""
        return self.harem or 1

    def __str__(self) -> str:
        return f"union {self.name!r}"


@opens_old_pickles
@attrs.frozen
class Genotype:
    """The alleles of an individual; see `LifeCycle.locus`."""

    alleles: tuple[str, ...]
    #: How those of several loci are written.
    _spelling: str = attrs.field(default="", repr=False)

    @property
    def name(self) -> str:
        """The alleles, in the order declared: ``"Aa"``."""
        return self._spelling or "".join(self.alleles)

    def __str__(self) -> str:
        return f"genotype {self.name!r}"
