"""The builder: declare a life cycle one node and edge at a time."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import networkx as nx

from lcgraph.errors import InputError, LimitError, listing, located, one_of, unknown
from lcgraph.expressions.parsing import NAME, Rate, expression
from lcgraph.expressions.tree import ONE, Expression, finite
from lcgraph.graph.bounds import check_constants
from lcgraph.graph.conditions import bounds_of
from lcgraph.graph.edges import Birth, ByStage, Edge, Harvest, Mating, Transition
from lcgraph.graph.graph import Graph, R, Selection, name_of, names_in
from lcgraph.graph.mating_functions import MatingFunction, as_mating_function
from lcgraph.graph.nodes import SEXES, Sex, Stage, Union
from lcgraph.graph.preferences import Preference, Random

MAX_STATES = 200_000

Stages: TypeAlias = str | Stage | Iterable[str | Stage]
#: One stage, or a mapping of stages to shares or weights.
Weighted: TypeAlias = str | Stage | Mapping[Any, Rate]


class LifeCycle:
    """A life-cycle graph under construction; `lcgraph.compile` turns it into a `Model`.

    A node is declared before the edges that join it. Parameters may come at any point. A call
    that raises leaves the graph as it was.

    Parameters
    ----------
    name
        A title for diagrams and summaries.
    time
        ``"continuous"``: rates are per individual and unit of time. ``"discrete"``: they are
        probabilities, or numbers of offspring, per step.
    combine
        ``"sum"`` gives A = U + B + T, so a mortality of 0.1 is 0.1. ``"average"`` divides by 3,
        as Shyu and Caswell (2018, eq. 3) do. It is for continuous time.
    schedule
        In discrete time, the order of the seasons ``"mating"``, ``"birth"`` and ``"transition"``
        within a step. That order, A = T B U, is the default with unions. With no unions and no
        schedule, A = T + B.

    Examples
    --------
    >>> cycle = LifeCycle("aphids", time="continuous")
    >>> cycle.parameters(mu=0.1, b=0.3)
    >>> adult = cycle.stage("adult", mortality="mu")
    >>> print(cycle.birth(adult, adult, rate="b"))
    birth from 'adult'
    """

    def __init__(
        self,
        name: str = "life cycle",
        *,
        time: str = "continuous",
        combine: str = "sum",
        schedule: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"the name of a life cycle must be a string, not {name!r}.")
        self._name = name
        self._time = one_of("time", time, ["continuous", "discrete"])
        self._combine = one_of("combine", combine, ["sum", "average"])
        if combine == "average":
            self._needs("continuous", 'combine="average"', "Leave it out.")
        if schedule is not None:
            self._needs("discrete", "schedule", "Run a continuous model with Model.in_seasons().")
        self._schedule = None if schedule is None else season_order(schedule)
        self._parameters: dict[str, float] = {}
        self._definitions: dict[str, Expression] = {}
        self._stages: dict[str, Stage] = {}
        self._unions: dict[str, Union] = {}
        self._edges: list[Edge] = []

    @property
    def name(self) -> str:
        """The title."""
        return self._name

    @property
    def time(self) -> str:
        """How time runs."""
        return self._time

    def parameters(self, values: Mapping[str, float] | None = None, /, **more: float) -> None:
        """Declare parameters, or give new values to declared ones."""
        checked = {}
        for name, value in merged(values, more).items():
            with located(f"parameter {name!r}"):
                self._check_symbol(name, unless_in=self._parameters)
                if isinstance(value, str | Expression):
                    raise InputError("its value must be a number; name a formula with define().")
                checked[name] = finite(value, "its value")
        self._parameters.update(checked)

    def define(self, formulas: Mapping[str, Rate] | None = None, /, **more: Rate) -> None:
        """Name sub-expressions for use in rates, as in ``define(Ca="s * Cm + (1 - s) * Cf")``."""
        checked = {}
        for name, formula in merged(formulas, more).items():
            with located(f"definition {name!r}"):
                self._check_symbol(name)
                checked[name] = expression(formula)
        self._definitions.update(checked)

    def stage(
        self,
        name: str,
        *,
        sex: str | Sex | None = None,
        mortality: Rate | None = None,
        survival: Rate | None = None,
        lag: int | None = None,
    ) -> Stage:
        """Add a stage.

        Parameters
        ----------
        name
            Any text. In a rate it stands for the number of unmated individuals in the stage.
        sex
            ``"male"``, ``"female"``, or None for zygotes and one-sex models.
        mortality
            In continuous time, the death rate. Members of unions keep it.
        survival
            In discrete time, the chance of living through a step. The stage's transitions are
            then probabilities given survival, and the rest stay. Without it the transitions,
            loops included, are the entries of the matrix, and the rest die.
        lag
            In discrete time, the steps spent in the stage before its transitions apply. The
            states are then ``name[1]`` to ``name[lag]``, and `survival` applies at each.
        """
        with located(f"stage {name!r}"):
            self._check_new(name)
            sex = None if sex is None else one_of("sex", name_of(sex), SEXES)
            if mortality is not None:
                self._needs("continuous", "mortality", "Give survival=, a probability.")
            if survival is not None:
                self._needs("discrete", "survival", "Give mortality=, a rate.")
            if lag is not None:
                self._needs("discrete", "lag", "Declare a chain of stages.")
            stage = Stage(
                name=str(name),
                sex=sex,
                mortality=expression(0 if mortality is None else mortality),
                survival=None if survival is None else expression(survival),
                lag=None if lag is None else _chain_length("lag", lag),
            )
            return self._add(stage)

    def union(
        self,
        name: str,
        *,
        male: str | Stage,
        female: str | Stage,
        harem: int | None = None,
        divorce: Rate = 0,
        extra_mortality: Mapping[Any, Rate] | None = None,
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
            The rate at which a wife leaves.
        extra_mortality
            ``{"male": rate, "female": rate}``, added to the stages' mortality while mated.
        female_loss
            ``"per_female"``: each wife has her own hazards. ``"per_harem"``: a harem loses a
            wife at one rate whatever its size (Shyu and Caswell 2018, eq. 25).
        """
        with located(f"union {name!r}"):
            self._check_new(name)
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
                for sex, rate in _items("extra_mortality", extra_mortality)
            }
            union = Union(
                name=str(name),
                male=pair[0],
                female=pair[1],
                harem=None if harem is None else _chain_length("harem", harem),
                divorce=expression(divorce),
                extra_male_mortality=expression(extra.get("male", 0)),
                extra_female_mortality=expression(extra.get("female", 0)),
                female_loss=one_of("female_loss", female_loss, ["per_female", "per_harem"]),
            )
            return self._add(union)

    def transition(self, source: str | Stage, target: str | Stage, rate: Rate) -> Transition:
        """Add a move between stages, such as maturation, ageing or a change of sex.

        Members of unions make the move too. One who moves to a stage that never mates, or
        changes sex, leaves the union.
        """
        with located(f"transition {_shown(source)} -> {_shown(target)}"):
            source, target = self._stage(source), self._stage(target)
            if source == target and self._time == "continuous":
                raise InputError("in continuous time individuals stay by default; leave it out.")
            if source == target and self._stages[source].survival is not None:
                raise InputError("survivors that do not move stay by default; leave it out.")
            return self._add(Transition(source=source, target=target, rate=expression(rate)))

    def harvest(self, targets: Selection, rate: Rate) -> Harvest:
        """Add a harvest of a stage, a sex or a list of them. It reaches into unions."""
        with located(f"harvest of {_shown(targets)}"):
            names = tuple(
                name if name in SEXES else self._stage(name, others=SEXES)
                for name in names_in(targets)
            )
            return self._add(Harvest(targets=names, rate=expression(rate)))

    def mating(
        self,
        males: Stages,
        females: Stages,
        *,
        function: MatingFunction | str | Expression | None = None,
        rate: Rate = 1,
        female_preference: Preference | None = None,
        male_preference: Preference | None = None,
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
        with located(f"mating of {_shown(males)} with {_shown(females)}"):
            males, females = self._several(males, "male"), self._several(females, "female")
            mating = Mating(
                males=males,
                females=females,
                function=as_mating_function(function),
                rate=expression(rate),
                female_preference=_preference(female_preference, females, males),
                male_preference=_preference(male_preference, males, females),
            )
            return self._add(mating)

    def birth(
        self,
        parents: Union | Stages,
        offspring: Weighted,
        rate: Rate,
        *,
        fathers: Weighted | None = None,
        function: MatingFunction | str | Expression | None = None,
        harem: Rate | None = None,
        competition: Mapping[Any, Rate] | None = None,
        clonal: bool = False,
    ) -> Birth:
        """Add births from a union, from one stage, or from a (male, female) pair of stages.

        Parameters
        ----------
        parents
            A union gives `rate` per wife, and a stage `rate` per unmated individual. A pair
            gives rate × harem × function(males, females / harem), credited half to each parent.
        offspring
            A stage, or a mapping of stages to shares that sum to 1.
        fathers
            With one stage: the male stages and their mating success. They give only genes, and
            do not change the number of births.
        function
            With a pair: as in `mating`.
        harem
            With a pair: the mean number of females to a male, below 1 for polyandry.
        competition
            With a pair: ``{stage: weight}``. The births credited to a parent are divided by its
            number plus the weighted numbers of these rivals of its sex, in place of its number
            alone (Caswell and Weeks 1986, eq. 21).
        clonal
            With one stage: whether the offspring are copies of the parent.
        """
        with located(f"birth from {_shown(parents)}"):
            names = names_in(parents)
            if len(names) > 2:
                raise InputError("parents must be a union, a stage or a (male, female) pair.")
            if len(names) == 2:
                names = self._stage(names[0], "male"), self._stage(names[1], "female")
            elif names[0] not in self._stages and names[0] not in self._unions:
                raise unknown("stage or union", names[0], [*self._stages, *self._unions])
            elif any(option is not None for option in (function, harem, competition)):
                raise InputError("function, harem and competition need a (male, female) pair.")
            if fathers is not None and (len(names) == 2 or names[0] in self._unions):
                raise InputError("these parents include the father; leave out fathers=.")
            if clonal and (fathers is not None or names[-1] in self._unions or len(names) == 2):
                raise InputError("clonal offspring have one parent; name one stage and no fathers.")
            rivals = self._weighted(dict(_items("competition", competition)))
            for rival, _ in rivals:
                if rival in names or self._stages[rival].sex is None:
                    raise InputError(f"the rival {rival!r} must be another stage of either sex.")
            birth = Birth(
                parents=names,
                offspring=self._weighted(offspring),
                rate=expression(rate),
                fathers=() if fathers is None else self._weighted(fathers, "male"),
                function=as_mating_function(function) if len(names) == 2 else None,
                harem=ONE if harem is None else expression(harem),
                competition=rivals,
                clonal=bool(clonal),
            )
            return self._add(birth)

    def to_networkx(self) -> nx.MultiDiGraph:
        """Copy the declared graph into networkx.

        Stages and unions are nodes, with the attributes ``kind``, ``sex`` and ``node``. Arrows
        have ``kind`` and ``edge``; a harvest is a loop on each stage that it reaches.
        """
        return freeze(self).to_networkx()

    def __copy__(self) -> "LifeCycle":
        other = LifeCycle.__new__(LifeCycle)
        for field, value in vars(self).items():
            setattr(other, field, value.copy() if isinstance(value, dict | list) else value)
        return other

    def __repr__(self) -> str:
        return (
            f"<LifeCycle {self._name!r}, {self._time} time: {len(self._stages)} stages, "
            f"{len(self._unions)} unions, {len(self._edges)} edges>"
        )

    def _add(self, record: R) -> R:
        check_constants(bounds_of(record, self._time))
        if isinstance(record, Stage):
            self._stages[record.name] = record
        elif isinstance(record, Union):
            self._unions[record.name] = record
        else:
            self._edges.append(record)
        return record

    def _needs(self, time: str, option: str, mend: str) -> None:
        if self._time != time:
            raise InputError(
                f"{option} is for {time} time, and this life cycle is {self._time}. {mend}"
            )

    def _check_new(self, name: object, unless_in: object = None) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError("a name must be a string that is not blank.")
        for kind, names in (
            ("a sex", SEXES),
            ("a stage", self._stages),
            ("a union", self._unions),
            ("a parameter", self._parameters),
            ("a definition", self._definitions),
        ):
            if name in names and names is not unless_in:
                raise InputError(f"{name!r} is already the name of {kind}; choose another.")

    def _check_symbol(self, name: str, unless_in: object = None) -> None:
        self._check_new(name, unless_in)
        if not NAME.fullmatch(name):
            raise InputError("use letters, digits and underscores, and start with a letter.")

    def _stage(self, stage: object, sex: str | None = None, others: Iterable[str] = ()) -> str:
        name = name_of(stage)
        if union := self._unions.get(name):
            raise InputError(
                f"{name!r} is a union, not a stage. Name {union.male!r} or {union.female!r}: "
                "what happens to a stage also happens to its members inside unions."
            )
        if name not in self._stages:
            known = [*self._stages, *others]
            raise unknown("stage", name, known, "Declare a stage before its edges.")
        actual = self._stages[name].sex
        if sex is not None and actual != sex:
            raise InputError(
                f"{name!r} is {actual or 'without a sex'}, but a {sex} stage is needed here. "
                f"Check the order (male first), or declare it with sex={sex!r}."
            )
        return name

    def _several(self, stages: object, sex: str) -> tuple[str, ...]:
        names = tuple(self._stage(name, sex) for name in names_in(stages))
        if len(set(names)) < len(names):
            raise InputError(f"a stage is repeated in {listing(names)}; list each once.")
        return names

    def _weighted(self, stages: Weighted, sex: str | None = None) -> ByStage:
        if isinstance(stages, str | Stage | Union):
            return ((self._stage(stages, sex), ONE),)
        items = _items("the stages with their shares", stages)
        return tuple((self._stage(stage, sex), expression(rate)) for stage, rate in items)


def freeze(cycle: LifeCycle) -> Graph:
    """Take a snapshot that later declarations do not change."""
    if not isinstance(cycle, LifeCycle):
        raise InputError(f"expected a LifeCycle, not {type(cycle).__name__}.")
    return Graph(
        name=cycle._name,
        time=cycle._time,
        combine=cycle._combine,
        schedule=cycle._schedule,
        parameters=dict(cycle._parameters),
        definitions=dict(cycle._definitions),
        stages=dict(cycle._stages),
        unions=dict(cycle._unions),
        edges=tuple(cycle._edges),
    )


def season_order(seasons: Iterable[str]) -> tuple[str, ...]:
    """Turn the names of the three seasons, in the order of time, into U, B and T."""
    letters = {"mating": "U", "birth": "B", "transition": "T"}
    listed = isinstance(seasons, Iterable) and not isinstance(seasons, str | set)
    order = tuple(letters.get(str(s).removesuffix("s"), str(s)) for s in seasons) if listed else ()
    if sorted(order) != ["B", "T", "U"]:
        raise InputError(
            f"list the seasons {listing(letters)}, each once and in the order in which they "
            f"happen, not {seasons!r}."
        )
    return order


def merged(mapping: Mapping[str, Any] | None, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Join the two ways of passing named values; keywords win."""
    return {**dict(_items("the values", mapping)), **keywords}


def _items(what: str, mapping: Any) -> list[tuple[Any, Any]]:
    if mapping is None:
        return []
    if not hasattr(mapping, "items"):  # a pandas Series serves as well as a dict
        raise InputError(f"{what} must be a mapping such as {{'name': 0.5}}, not {mapping!r}.")
    return list(mapping.items())


def _shown(nodes: object) -> str:
    many = nodes if isinstance(nodes, list | tuple) else [nodes]
    return listing(getattr(node, "name", node) for node in many)


def whole_number(option: str, value: object, least: int = 1) -> int:
    """Check a count that is given as an option."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def _chain_length(option: str, value: object) -> int:
    length = whole_number(option, value)
    if length > MAX_STATES:
        raise LimitError(f"{option} is too large: a model may have {MAX_STATES:,} states.")
    return length


def _preference(given: object, choosers: tuple[str, ...], stages: tuple[str, ...]) -> Preference:
    preference = Random() if given is None else given
    if not isinstance(preference, Preference):
        raise InputError(f"a preference is Random(), Assortative() or Biased(...), not {given!r}.")
    preference.check(choosers, stages)
    return preference
