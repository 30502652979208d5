"""What has been declared of a life cycle, and the checks of new names against it."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from lcgraph.errors import InputError, listing, located, one_of, unknown
from lcgraph.expressions.parsing import NAME, Rate, expression
from lcgraph.expressions.tree import ONE, ZERO, Expression
from lcgraph.graph.axes import Axis, Route
from lcgraph.graph.bounds import check_constants
from lcgraph.graph.conditions import bounds_of
from lcgraph.graph.edges import ByStage, Column, Edge
from lcgraph.graph.genome import Genome
from lcgraph.graph.graph import R, name_of, names_in
from lcgraph.graph.locus import split_name
from lcgraph.graph.nodes import SEXES, Stage, Union
from lcgraph.graph.options import items_of

Stages: TypeAlias = str | Stage | Iterable[str | Stage]
#: One stage, or a mapping of stages to shares or weights.
Weighted: TypeAlias = str | Stage | Mapping[Any, Rate]
#: One season or several; None where there is no choice.
When: TypeAlias = str | Iterable[str] | None
#: A rate, or a mapping of seasons to rates.
Seasonal: TypeAlias = Rate | Mapping[str, Rate]


class Declarations:
    """The store behind `LifeCycle`."""

    def __init__(self, time: str) -> None:
        self._time = one_of("time", time, ["continuous", "discrete"])
        self._parameters: dict[str, float] = {}
        self._definitions: dict[str, Expression] = {}
        self._stages: dict[str, Stage] = {}
        self._unions: dict[str, Union] = {}
        self._edges: list[Edge] = []
        self._genome: Genome | None = None
        #: What alleles add to each genotype's value of a parameter.
        self._effects: dict[str, Expression] = {}
        self._axes: dict[str, Axis] = {}
        self._by_axis: dict[str, tuple[str, ...]] = {}
        self._columns: list[Column] = []
        self._seasons: tuple[str, ...] = ()
        #: The environment of the file that it was loaded from, kept for saving it again.
        self._noise: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        Declarations.__init__(self, state["_time"])  # for what an older pickle lacks
        self._genome = Genome.of_stored(state.pop("_locus", None))
        vars(self).update(state)

    def _the_axis(self, name: str) -> Axis:
        if not isinstance(name, str) or name not in self._axes:
            mend = "Declare it first, with ages(), patches() or axis()."
            raise unknown("axis", name, self._axes, mend)
        return self._axes[name]

    def _routes(self, at: Mapping[str, Any] | None) -> tuple[Route, ...]:
        """Read where newcomers to a stage begin on each axis."""
        routes = []
        for axis, given in items_of("at", at):
            with located(f"at {axis!r}"):
                routes.append(Route.of(self._the_axis(axis), given, False))
                check_constants(routes[-1].bounds(self._axes[axis], False))
        return tuple(routes)

    def _when(self, season: When) -> tuple[str, ...]:
        """Read the seasons of an edge."""
        known = self._seasons
        if season is None and len(known) > 1:
            raise InputError(
                f"say when it happens: give season= one of {listing(known)}, or a list of them."
            )
        if season is None:
            return known
        if not known:
            raise InputError(
                'this life cycle has no seasons. Name them with LifeCycle(time="discrete", '
                "seasons=[...]), or give no season."
            )
        is_list = isinstance(season, Iterable) and not isinstance(season, str)
        named = list(season) if is_list else [season]
        for name in named:
            if name not in known:
                raise unknown("season", name, known, "Seasons are named in LifeCycle(seasons=).")
        if not named or len(set(named)) < len(named):
            raise InputError("name one or more seasons, each once.")
        return tuple(name for name in known if name in named)

    def _seasonal(self, **given: Any) -> dict[str, Any]:
        """Read some rates of a node as its fields: each as itself, or all in `by_season`."""
        fields: dict[str, Any] = {}
        by_season, seasons = [], self._seasons
        for field, rate in given.items():
            words = field.replace("_", " ")
            if hasattr(rate, "items"):
                with located(words):
                    for season, each in items_of(words, rate):
                        by_season.append((field, *self._when([season]), expression(each)))
            elif rate is not None and not seasons:
                fields[field] = expression(rate)
            elif rate is not None:
                is_harmless = expression(rate) is (ONE if field == "survival" else ZERO)
                if len(seasons) > 1 and not is_harmless:
                    raise InputError(
                        f"say in which season its {words} applies, as in "
                        f"{{{seasons[-1]!r}: {rate!r}}}. The seasons are {listing(seasons)}."
                    )
                by_season.append((field, seasons[0], expression(rate)))
        return fields | {"by_season": tuple(by_season)}

    def _add(self, record: R) -> R:
        check_constants(bounds_of(record, self._time))
        if isinstance(record, Stage):
            self._stages[record.name] = record
        elif isinstance(record, Union):
            self._unions[record.name] = record
        elif isinstance(record, Genome):
            self._genome = record
        else:
            self._edges.append(record)
        return record

    def _needs(self, time: str, option: str, mend: str) -> None:
        if self._time != time:
            raise InputError(
                f"{option} is for {time} time, and this life cycle is {self._time}. {mend}"
            )

    def _the_genome(self) -> Genome:
        if self._genome is None:
            raise InputError('declare the alleles first, as in locus("A", "a").')
        return self._genome

    def _varying(self, name: str) -> str:
        """Check the name of a parameter that differs between genotypes."""
        if not any(name in names for names in (self._parameters, self._definitions, self._by_axis)):
            self._check_symbol(name)
        if split_name(name)[1]:
            raise InputError("name the parameter without a genotype.")
        return name

    def _check_new(self, name: object) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError("a name must be a string that is not blank.")
        for kind, names in (
            ("a sex", SEXES),
            ("a stage", self._stages),
            ("a union", self._unions),
            ("a parameter", self._parameters),
            ("a parameter by axis", self._by_axis),
            ("a definition", self._definitions),
            ("an axis", self._axes),
        ):
            if name in names:
                raise InputError(f"{name!r} is already the name of {kind}; choose another.")

    def _check_node(self, name: str) -> None:
        self._check_new(name)
        if self._genome and self._genome.pattern(name):
            raise InputError(f"{name!r} is already the name of a genotype; choose another.")

    def _check_symbol(self, name: str) -> None:
        self._check_new(name)
        if not NAME.fullmatch(name):
            raise InputError("use letters, digits and underscores, and start with a letter.")

    def _refuse_part(self, name: str) -> None:
        """Explain a name that selects some levels or genotypes, where a whole node is needed."""
        if (whole := name.partition("[")[0]) in (*self._stages, *self._unions):
            raise InputError(
                f"this takes all of {whole!r}, not {name!r}. Put a condition on levels in the "
                'rate or weight, as in "b * (age >= 2)"; give a genotype its value with genotype().'
            )

    def _stage(self, stage: object, sex: str | None = None, others: Iterable[str] = ()) -> str:
        name = name_of(stage)
        if union := self._unions.get(name):
            raise InputError(
                f"{name!r} is a union, not a stage. Name {union.male!r} or {union.female!r}: "
                "what happens to a stage also happens to its members inside unions."
            )
        if name not in self._stages:
            self._refuse_part(name)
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

    def _weighted(self, stages: Weighted) -> ByStage:
        if isinstance(stages, str | Stage | Union):
            return ((self._stage(stages), ONE),)
        items = items_of("the stages with their shares", stages)
        return tuple((self._stage(stage), expression(rate)) for stage, rate in items)


def shown(nodes: object) -> str:
    """Name some nodes in a message, before they have been checked."""
    many = nodes if isinstance(nodes, list | tuple) else [nodes]
    many = [node for part in many for node in (part if isinstance(part, list | tuple) else [part])]
    return listing(getattr(node, "name", node) for node in many)
