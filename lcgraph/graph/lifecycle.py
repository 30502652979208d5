"""The builder: declare a life cycle one node and edge at a time."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx

from lcgraph.errors import InputError, located, one_of, unknown
from lcgraph.expressions.parsing import NAME, Rate, expression
from lcgraph.expressions.tree import ONE, ZERO, Expression, finite, folder, node, rebuilt
from lcgraph.graph.axis_builder import AxisBuilder
from lcgraph.graph.broods import Brood, Litter
from lcgraph.graph.declarations import Seasonal, Stages, Weighted, When, shown
from lcgraph.graph.edges import Birth, ByStage, Transition
from lcgraph.graph.graph import Graph, name_of, names_in, with_rates
from lcgraph.graph.locus_builder import LocusBuilder
from lcgraph.graph.management_builder import ManagementBuilder
from lcgraph.graph.mating_functions import MatingFunction, as_mating_function
from lcgraph.graph.nodes import SEXES, Sex, Stage, Union
from lcgraph.graph.options import chain_length, flag, items_of, merged, phase_order, season_names
from lcgraph.graph.union_builder import UnionBuilder


class LifeCycle(UnionBuilder, ManagementBuilder, AxisBuilder, LocusBuilder):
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
        In discrete time, the order of the phases ``"mating"``, ``"birth"`` and ``"transition"``
        within a step. That order, A = T B U, is the default with unions. With no unions and no
        schedule, A = T + B.
    seasons
        In discrete time, the names of the parts of a step, from the census on. Each has the phases
        mating, births, fates, harvest, immigration and ceiling, in that order. With several, every
        edge names its ``season=``: one, or a list.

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
        seasons: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"the name of a life cycle must be a string, not {name!r}.")
        if name == "discrete" != time:
            raise InputError('the first argument is the name; write time="discrete".')
        self._name = name
        super().__init__(time)
        self._combine = one_of("combine", combine, ["sum", "average"])
        if combine == "average":
            self._needs("continuous", 'combine="average"', "Leave it out.")
        if schedule is not None:
            self._needs("discrete", "schedule", "Run a continuous model with Model.in_seasons().")
        self._schedule = None if schedule is None else phase_order(schedule)
        if seasons is not None:
            self._needs("discrete", "seasons", "Give rates that vary with time to project().")
            if schedule is not None:
                raise InputError("give seasons or a schedule; any other order is more seasons.")
            self._seasons = season_names(seasons)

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
                if name not in self._parameters:
                    self._check_symbol(name)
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
        survival: Seasonal | None = None,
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
            loops included, are the entries of the matrix, and the rest die. With seasons it is
            ``{season: chance}``, and 1 in a season that is left out.
        lag
            In discrete time, the steps spent in the stage before its transitions apply. The
            states are then ``name[1]`` to ``name[lag]``, and `survival` applies at each.
        """
        with located(f"stage {name!r}"):
            self._check_node(name)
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
                lag=None if lag is None else chain_length("lag", lag),
                **self._seasonal(survival=survival),
            )
            return self._add(stage)

    def transition(
        self,
        source: str | Stage,
        target: str | Stage,
        rate: Rate,
        *,
        at: Mapping[str, Any] | None = None,
        season: When = None,
    ) -> Transition:
        """Add a move between stages, such as maturation, ageing or a change of sex.

        Members of unions make the move too. One who moves to a stage that never mates, or
        changes sex, leaves the union. Individuals keep their levels; `at` gives those on the axes
        that the source lacks, as in `birth`.
        """
        with located(f"transition {shown(source)} -> {shown(target)}"):
            source, target = self._stage(source), self._stage(target)
            if source == target and self._time == "continuous":
                raise InputError("in continuous time individuals stay by default; leave it out.")
            if source == target and (self._seasons or self._stages[source].survival is not None):
                raise InputError("survivors that do not move stay by default; leave it out.")
            rate, routes, when = expression(rate), self._routes(at), self._when(season)
            return self._add(
                Transition(source=source, target=target, rate=rate, at=routes, seasons=when)
            )

    def birth(
        self,
        parents: Union | Stages | tuple[Stages, Stages],
        offspring: Weighted,
        rate: Rate | Mapping[Any, Rate],
        *,
        fathers: Weighted | None = None,
        function: MatingFunction | str | Expression | None = None,
        harem: Rate | None = None,
        competition: Mapping[Any, Rate] | None = None,
        clonal: bool = False,
        at: Mapping[str, Any] | None = None,
        season: When = None,
        brood: Brood | None = None,
        selfing: Rate = 0,
    ) -> Birth:
        """Add births from a union, from one stage, or from a (male, female) pair of stages.

        Parameters
        ----------
        parents
            A union gives `rate` per wife, and a stage `rate` per unmated individual. A pair
            gives rate × harem × function(males, females / harem), credited half to each parent.
            Either side of a pair may be a list of stages, which are pooled; `rate` may then be a
            mapping by the mother's stage.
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
        at
            Where newborns begin on some axes: ``{axis: level}``, or what `move` takes. Otherwise
            they have age 0 and their mother's levels.
        brood
            In a finite population, the law of a mother's young: `Bernoulli`, `NegativeBinomial` or
            `Litter`. By default it is Poisson, or in continuous time one at a time.
        selfing
            With one stage that has no sex: the share of its offspring that it fathers itself.
        """
        with located(f"birth from {shown(parents)}"):
            if isinstance(parents, Iterable) and not isinstance(parents, str):
                parents = list(parents)  # type: ignore[arg-type]
            is_pair = isinstance(parents, list) and len(parents) == 2
            males: tuple[str, ...] = ()
            if is_pair:
                males, females = map(self._several, parents, SEXES)  # type: ignore[arg-type]
                names = males + females
            elif len(names := names_in(parents)) > 1:
                raise InputError(
                    "parents must be a union, a stage or a (male, female) pair; to pool stages, "
                    "give a pair of lists."
                )
            elif names[0] not in self._stages and names[0] not in self._unions:
                self._refuse_part(names[0])
                raise unknown("stage or union", names[0], [*self._stages, *self._unions])
            elif any(option is not None for option in (function, harem, competition)):
                raise InputError("function, harem and competition need a (male, female) pair.")
            if fathers is not None and (is_pair or names[0] in self._unions):
                raise InputError("these parents include the father; leave out fathers=.")
            if clonal and (fathers is not None or names[-1] in self._unions or is_pair):
                raise InputError("clonal offspring have one parent; name one stage and no fathers.")
            is_hermaphrodite = names[0] in self._stages and not self._stages[names[0]].sex
            if expression(selfing) is not ZERO and (clonal or not is_hermaphrodite):
                raise InputError("selfing is for sexual births from one stage that has no sex.")
            rivals = self._weighted(dict(items_of("competition", competition)))
            for rival, _ in rivals:
                if rival in names or self._stages[rival].sex is None:
                    raise InputError(f"the rival {rival!r} must be another stage of either sex.")
            sires = () if fathers is None else self._weighted(fathers)
            for father, _ in sires:
                if self._stages[father].sex is not None:  # a hermaphrodite has none
                    self._stage(father, "male")
            if not isinstance(brood, Brood | None):
                raise InputError(
                    f"brood is Bernoulli(), NegativeBinomial(k) or Litter(...), not {brood!r}."
                )
            if not isinstance(brood, Litter | None):
                self._needs("discrete", "this brood", "Young come singly, or in a Litter.")
            by_mother: ByStage = ()
            if isinstance(rate, Mapping):
                by_mother, rate = self._weighted(rate), 1
                if not is_pair or {stage for stage, _ in by_mother} != set(females):
                    raise InputError(
                        "a mapping of rates needs a pair, and each of its female stages."
                    )
            birth = Birth(
                parents=names,
                offspring=self._weighted(offspring),
                rate=expression(rate),
                fathers=sires,
                function=as_mating_function(function) if is_pair else None,
                harem=ONE if harem is None else expression(harem),
                competition=rivals,
                clonal=flag("clonal", clonal),
                at=self._routes(at),
                males=len(males) or 1,
                by_mother=by_mother,
                brood=brood,
                selfing=expression(selfing),
                seasons=self._when(season),
            )
            return self._add(birth)

    def save(self, path: str | os.PathLike[str], *, noise: Any = None) -> None:
        """Write it as a TOML file for `lcgraph.load`, with an `Environment` if one is given.

        A failure leaves any old file as it was. A life cycle that was loaded keeps its file's
        environment.
        """
        from lcgraph.documents.files import save  # which builds on this module

        save(self, path, self._noise if noise is None else noise)

    def to_networkx(self) -> nx.MultiDiGraph:
        """Copy the declared graph into networkx.

        Stages, unions and genotypes are nodes, with the attributes ``kind``, ``sex`` and ``node``.
        Arrows have ``kind`` and ``edge``; a harvest is a loop on each stage that it reaches.
        """
        return freeze(self).to_networkx()

    def __copy__(self) -> "LifeCycle":
        other = LifeCycle.__new__(LifeCycle)
        for field, value in vars(self).items():
            setattr(other, field, value.copy() if isinstance(value, dict | list) else value)
        return other

    def __repr__(self) -> str:
        edges = len(self._edges) + sum(len(column.targets) for column in self._columns)
        return (
            f"<LifeCycle {self._name!r}, {self._time} time: {len(self._stages)} stages, "
            f"{len(self._unions)} unions, {edges} edges>"
        )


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
        definitions=cycle._definitions | cycle._summed_effects(),
        stages=dict(cycle._stages),
        unions=dict(cycle._unions),
        edges=tuple(cycle._edges),
        genome=cycle._genome,
        axes=dict(cycle._axes),
        by_axis=dict(cycle._by_axis),
        columns=tuple(cycle._columns),
        seasons=cycle._seasons,
    )


def thaw(graph: Graph, values: Mapping[str, float]) -> LifeCycle:
    """Make a life cycle of a graph whose names have been bound, with new values."""

    def declared(part: Expression, args: list[Expression]) -> Expression:
        is_node = part.op == "count" and NAME.fullmatch(part.value)
        is_name = is_node or part.op in ("named", "level")
        return node("name", value=part.value) if is_name else rebuilt(part, args)

    def unbound(records: Any) -> Any:
        return with_rates(records, folder(declared))

    cycle = LifeCycle(graph.name, time=graph.time, combine=graph.combine)
    cycle._schedule, cycle._seasons, cycle._genome = (
        graph.schedule,
        graph.seasons,
        unbound(graph.genome),
    )
    cycle._parameters, cycle._definitions = dict(values), dict(graph.definitions)
    cycle._stages = {name: unbound(stage) for name, stage in graph.stages.items()}
    cycle._unions = {name: unbound(union) for name, union in graph.unions.items()}
    cycle._edges, cycle._columns = list(unbound(graph.edges)), list(graph.columns)
    cycle._axes, cycle._by_axis = dict(graph.axes), dict(graph.by_axis)
    return cycle
