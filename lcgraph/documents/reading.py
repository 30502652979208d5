"""Make a life cycle and an environment from the tables of a model file."""

from collections.abc import Callable
from typing import Any

import attrs

from lcgraph.analysis.environments.entries import name_of
from lcgraph.analysis.environments.environment import Catastrophe, Environment
from lcgraph.analysis.environments.laws import Beta, Gamma, LogNormal
from lcgraph.documents.sections import EDGES, Section, call
from lcgraph.errors import InputError, listing, one_of, unknown, warn
from lcgraph.expressions.parsing import expression
from lcgraph.expressions.tree import finite, node
from lcgraph.graph import mating_functions as functions
from lcgraph.graph.axes import Mesh, Normal
from lcgraph.graph.broods import Bernoulli, Litter, NegativeBinomial
from lcgraph.graph.edges import Column, entry_edge
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.graph.locus import own_name, split_name
from lcgraph.graph.preferences import Assortative, Biased, Random

#: The only classes that a file can name.
_TYPES: dict[str, Callable[..., Any]] = {
    kind.__name__: kind
    for kind in (
        *(functions.HarmonicMean, functions.GeometricMean, functions.Minimum, functions.Sigmoid),
        *(functions.FemaleDominance, functions.MaleDominance, functions.HolderMean),
        *(Random, Assortative, Biased, Bernoulli, NegativeBinomial, Litter),
        *(Normal, Beta, Gamma, LogNormal),
    )
}


def _typed(given: Any) -> Any:
    """Read ``{ type = "Minimum" }``, or the bare name; anything else is left as it is."""
    keys = {"type": given} if isinstance(given, str) and given in _TYPES else given
    if not isinstance(keys, dict):
        return given
    settings = {key: value for key, value in keys.items() if key != "type"}
    if "sizes" in settings:
        settings["sizes"] = {int(size): chance for size, chance in settings["sizes"].items()}
    return call(_TYPES[one_of("type", keys.get("type"), _TYPES)], settings)


def _pairs(rows: list[Any]) -> dict[tuple[Any, Any], Any]:
    if any(not isinstance(row, dict) or set(row) != {"from", "to", "rate"} for row in rows):
        raise InputError("write each as { from = ..., to = ..., rate = ... }.")
    if len(found := {(row["from"], row["to"]): row["rate"] for row in rows}) < len(rows):
        raise InputError("a pair of from and to is given twice.")
    return found


def _route(given: Any) -> Any:
    if isinstance(given, dict):
        is_table = "moves" in given
        return (
            call(lambda moves, column_sums=(): _pairs(moves), given) if is_table else _typed(given)
        )
    return _pairs(given) if isinstance(given, list) else given


def _add_edge(cycle: LifeCycle, kind: str, given: dict[str, Any]) -> None:
    keys = {
        key: _typed(value) if key in ("function", "brood") or "preference" in key else value
        for key, value in given.items()
    }
    routes = {keys.get("axis"): keys["to"]} if "to" in keys else keys.get("at", {})
    if "to" in keys:
        keys["to"] = _route(keys["to"])
    elif routes:
        keys["at"] = {axis: _route(route) for axis, route in routes.items()}
    if (
        isinstance(keys.get("rate"), dict)
        and list(keys["rate"]) == ["missing"]
        and "missing" not in cycle._stages
    ):
        keys["rate"] = node("missing", value=str(keys["rate"]["missing"]))
    matrix = keys.pop("matrix", None) if kind == "transition" else None
    if matrix is not None:
        part = one_of("matrix", matrix, ["A", "survival"])
        cycle._needs("discrete", "an entry of a matrix", "Leave out matrix.")

        def entry(source: str, target: str, rate: Any) -> None:
            cycle._add(
                entry_edge(part, cycle._stage(source), cycle._stage(target), expression(rate))
            )

        return call(entry, keys)  # type: ignore[no-any-return]
    call(getattr(cycle, kind), keys)

    def with_sums(route: Any) -> Any:
        sums = (
            routes[route.axis].get("column_sums", ())
            if isinstance(routes[route.axis], dict)
            else ()
        )
        if sums and len(sums) != len(cycle._axes[route.axis].levels):
            raise InputError("give one of 'column_sums' for each level.")
        return attrs.evolve(route, columns=tuple(enumerate(map(expression, sums))))

    if routes:
        edge: Any = cycle._edges.pop()
        changes = (
            {"route": with_sums(edge.route)}
            if kind == "move"
            else {"at": tuple(map(with_sums, edge.at))}
        )
        cycle._add(attrs.evolve(edge, **changes))
    return None


def _add_column(
    cycle: LifeCycle, source: str, targets: list[str], rates: list[float], part: str
) -> None:
    numbers = tuple(finite(rate, "each of the 'rates'") for rate in rates)
    if len(numbers) != len(targets) or min(numbers) <= 0 or len(set(targets)) < len(targets):
        raise InputError("give one of 'rates', above 0, for each of the different targets.")
    kind, stages = (
        one_of("part", part, ["A", "survival", "fertility", "clonal"]),
        map(cycle._stage, targets),
    )
    cycle._needs("discrete", "a column of a matrix", "Use transition and birth.")
    cycle._columns.append(
        Column(source=cycle._stage(source), targets=tuple(stages), rates=numbers, part=kind)
    )


def _add_axis(cycle: LifeCycle, section: Section, values: dict[str, Any]) -> None:
    keys = dict(section.keys)
    names = keys.pop("parameters", [])
    if isinstance(keys.get("levels"), dict):
        keys["levels"] = call(Mesh, keys["levels"])
    call(getattr(cycle, section.kind), keys)
    axis = list(cycle._axes.values())[-1]
    for name in [names] if isinstance(names, str) else names:
        own = [own_name(name, label) for label in axis.labels]
        if absent := [each for each in own if each not in values]:
            raise InputError(f"add {listing(absent)} to [parameters], for {name!r}.")
        cycle.parameters_by(axis.name, {name: [0] * len(own)})


def _add_value(cycle: LifeCycle, name: str, value: Any, is_formula: bool) -> None:
    general, own = split_name(name)
    if own is None:
        (cycle.define if is_formula else cycle.parameters)({name: value})
    elif name in cycle._parameters and not is_formula:  # a level of a parameter by axis
        cycle._parameters[name] = finite(value, f"the value of {name!r}")
    elif near := [
        level
        for axis in cycle._axes.values()
        for label in axis.labels
        if (level := own_name(general, label)) in cycle._parameters
    ]:
        raise unknown("parameter", name, near)
    elif cycle._genome:
        cycle.genotype(
            own, {general: expression(value) if is_formula else finite(value, repr(name))}
        )
    else:
        raise InputError(
            f"{name!r} needs an axis with that level, which lists {general!r} in its parameters."
        )


def life_cycle_of(sections: list[Section]) -> LifeCycle:
    """Declare the axes, stages, unions and loci, then the values, and then the edges in order."""
    top, *tables = sections
    with top.located():
        cycle = call(LifeCycle, {key: value for key, value in top.keys.items() if key != "format"})
    values = next((each.keys for each in tables if each.kind == "parameters"), {})
    order = [["ages", "axis"], ["stage"], ["union"], ["locus"], ["linkage"], ["drive"]]
    for kinds in *order, ["mate_choice"], ["parameters"], ["definitions"], ["column", *EDGES]:
        for section in (each for each in tables if each.kind in kinds):
            with section.located():
                _declare(cycle, section, values)
    cycle._parameters = {
        name: cycle._parameters[name] for name in values if name in cycle._parameters
    } | cycle._parameters
    return cycle  # type: ignore[no-any-return]


def _declare(cycle: LifeCycle, section: Section, values: dict[str, Any]) -> None:
    kind, keys = section.kind, section.keys
    if kind in EDGES:
        _add_edge(cycle, kind, keys)
    elif kind in ("ages", "axis"):
        _add_axis(cycle, section, values)
    elif kind in ("parameters", "definitions"):
        for name, value in sorted(keys.items(), key=lambda item: "[" in item[0]):
            try:
                _add_value(cycle, name, value, kind == "definitions")
            except InputError as error:
                raise InputError(
                    f"{name!r} cannot be used. {error}".replace("': ", "' - ")
                ) from None
    elif kind == "mate_choice":
        cycle.mate_choice(dict[Any, Any](keys))
    elif kind == "column":
        call(
            lambda source, targets, rates, part: _add_column(cycle, source, targets, rates, part),
            keys,
        )
    elif kind == "locus":

        def locus(alleles: list[str], inheritance: str = "autosomal", mutation: Any = None) -> None:
            rates = _pairs(mutation) if isinstance(mutation, list) else mutation
            cycle.locus(
                *[alleles] if isinstance(alleles, str) else alleles,
                inheritance=inheritance,
                mutation=rates,
            )

        call(locus, keys)
    else:
        call(getattr(cycle, kind), keys)


def environment_of(sections: list[Section]) -> Environment | None:
    """Return the environment, if there is one."""
    own = [s for s in sections if s.kind in ("environment", "law", "state", "catastrophe")]
    laws: dict[str, Any] = {}
    states: dict[Any, Any] = {}
    chances: dict[Any, Any] = {}
    following: dict[Any, Any] = {}
    catastrophes: list[Catastrophe] = []

    def new(found: dict[Any, Any], name: Any, value: Any) -> None:
        if name in found:
            raise InputError(f"{name!r} is given twice.")
        found[name] = value

    def state(name: Any, changes: Any = None, probability: Any = None, next: Any = None) -> None:
        new(states, name, changes or {})
        Environment(states={name: states[name]})
        for found, value in (chances, probability), (following, next):
            if value is not None:
                found[name] = value

    def whole(
        interval: Any = None, correlation: Any = (), autocorrelation: Any = 0, entries: Any = ()
    ) -> Environment:
        pairs: dict[tuple[str, str], float] = {}
        for one, other, rho in correlation:
            new(pairs, (one, other), rho)
        if any(0 < len(given) < len(states) for given in (chances, following)):
            raise InputError("give 'probability' or 'next' for every state, or for none.")
        names = list(map(str, states))
        for name in {name for row in following.values() for name in row} - {*names}:
            raise unknown("state", name, names)
        result = Environment(
            laws,
            correlation=pairs,
            autocorrelation=autocorrelation,
            catastrophes=catastrophes,
            states=states or None,
            switching=[[r.get(n, 0) for r in following.values()] for n in names if following]
            or None,
            probabilities=list(chances.values()) or None,
            interval=interval,
        )
        first: dict[str, Any] = next(iter(states.values()), {})
        result._entries = {tuple(entry): float(first[name_of(entry)]) for entry in entries}
        return result

    for section in own:
        with section.located():
            if section.kind == "law":
                if "parameter" not in (keys := dict(section.keys)):
                    raise InputError('name what varies, as in parameter = "s".')
                new(laws, keys.pop("parameter"), _typed(keys))
            elif section.kind == "state":
                call(state, section.keys)
            elif section.kind == "catastrophe":
                if sum((s.kind, s.keys) == (section.kind, section.keys) for s in own) > 1:
                    warn(f"line {section.line}: this catastrophe is given twice, and both strike.")
                catastrophes.append(call(Catastrophe, section.keys))
    if not own:
        return None
    head = next((s for s in own if s.kind == "environment"), own[0]._replace(keys={}))
    with head.located():
        return call(whole, head.keys)  # type: ignore[no-any-return]
