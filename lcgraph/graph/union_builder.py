"""The methods of `LifeCycle` that declare unions, and the matings that form them."""

from collections.abc import Mapping
from typing import Any

from lcgraph.errors import InputError, listing, located, one_of
from lcgraph.expressions.parsing import Rate, expression
from lcgraph.expressions.tree import Expression
from lcgraph.graph.declarations import Declarations, Seasonal, Stages, When, shown
from lcgraph.graph.edges import Mating
from lcgraph.graph.graph import name_of
from lcgraph.graph.mating_functions import MatingFunction, as_mating_function
from lcgraph.graph.nodes import SEXES, Stage, Union
from lcgraph.graph.options import chain_length, items_of
from lcgraph.graph.preferences import Preference, Random


class UnionBuilder(Declarations):
    """A part of `LifeCycle`."""

    def union(
        self,
        name: str,
        *,
        male: str | Stage,
        female: str | Stage,
        harem: int | None = None,
        divorce: Seasonal = 0,
        extra_mortality: Mapping[Any, Seasonal] | None = None,
        female_loss: str = "per_female",
    ) -> Union:
        """Add the union of a male stage and a female stage.

        Members keep the mortality, harvest and transitions of their stages. Widowing, shrinking
        harems and the moves between unions as partners age all follow from those.

        Parameters
        ----------
        harem
            The number of wives at formation. The states are then ``name[1]`` to ``name[harem]``.
        divorce
            The rate at which a wife leaves. With seasons it is ``{season: chance}``.
        extra_mortality
            ``{"male": rate, "female": rate}``, added to the stages' mortality while mated. With
            seasons, each rate is ``{season: chance}``.
        female_loss
            ``"per_female"``: each wife has her own hazards. ``"per_harem"``: a harem loses a
            wife at one rate whatever its size (Shyu and Caswell 2018, eq. 25).
        """
        with located(f"union {name!r}"):
            self._check_node(name)
            pair = self._stage(male, "male"), self._stage(female, "female")
            for other in self._unions.values():
                if (other.male, other.female) == pair:
                    raise InputError(f"{other} already joins {listing(pair)}; use that one.")
            if any(self._stages[stage].lag for stage in pair):
                raise InputError("a stage with a lag cannot mate; declare its steps as stages.")
            if female_loss == "per_harem":
                self._needs(
                    "continuous", 'female_loss="per_harem"', "Wives' fates are independent."
                )
            extra = {
                one_of("a key of extra_mortality", name_of(sex), SEXES): rate
                for sex, rate in items_of("extra_mortality", extra_mortality)
            }
            union = Union(
                name=str(name),
                male=pair[0],
                female=pair[1],
                harem=None if harem is None else chain_length("harem", harem),
                female_loss=one_of("female_loss", female_loss, ["per_female", "per_harem"]),
                **self._seasonal(
                    divorce=divorce,
                    extra_male_mortality=extra.get("male"),
                    extra_female_mortality=extra.get("female"),
                ),
            )
            return self._add(union)

    def mating(
        self,
        males: Stages,
        females: Stages,
        *,
        function: MatingFunction | str | Expression | None = None,
        rate: Rate = 1,
        female_preference: Preference | None = None,
        male_preference: Preference | None = None,
        season: When = None,
    ) -> Mating:
        """Add a market in which unmated males and females form the unions declared for them.

        Parameters
        ----------
        males, females
            One stage or several.
        function
            A mating function, by default `HarmonicMean`, or an expression in ``males`` and
            ``females``. For harems the female pool is counted in whole harems.
        rate
            A factor on the function.
        female_preference, male_preference
            How females choose among the male stages, and the reverse; by default `Random`.
        """
        with located(f"mating of {shown(males)} with {shown(females)}"):
            males, females = self._several(males, "male"), self._several(females, "female")
            mating = Mating(
                males=males,
                females=females,
                function=as_mating_function(function),
                rate=expression(rate),
                female_preference=_preference(female_preference, females, males),
                male_preference=_preference(male_preference, males, females),
                seasons=self._when(season),
            )
            return self._add(mating)


def _preference(given: object, choosers: tuple[str, ...], stages: tuple[str, ...]) -> Preference:
    preference = Random() if given is None else given
    if not isinstance(preference, Preference):
        raise InputError(f"a preference is Random(), Assortative() or Biased(...), not {given!r}.")
    preference.check(choosers, stages)
    return preference
