"""Describe a life cycle and an environment as the tables of a model file; see docs/files.md."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from lcgraph.analysis.environments.environment import Changes, Environment
from lcgraph.errors import UndefinedError
from lcgraph.expressions.parsing import expression
from lcgraph.expressions.printing import Printer
from lcgraph.expressions.tree import COMPARISONS, ONE, ZERO, Expression, node, substituter
from lcgraph.graph import mating_functions as functions
from lcgraph.graph.axes import Axis, Route
from lcgraph.graph.broods import Litter
from lcgraph.graph.edges import Birth, Ceiling, Edge, Harvest, Immigration, Mating, Move, Transition
from lcgraph.graph.genome import Genome
from lcgraph.graph.graph import Graph
from lcgraph.graph.locus import BySex
from lcgraph.graph.nodes import Stage, Union
from lcgraph.graph.preferences import Biased, Random

FORMAT = 1
#: The header of a table, such as ``[[stage]]``, and its keys. A value of None is left out.
Table = tuple[str, dict[str, Any]]

_SIGNS = {"add": "+", "mul": "*", "div": "/", "pow": "**"} | {sign: sign for sign in COMPARISONS}
_PHASES = {"U": "mating", "B": "birth", "T": "transition"}


def _bracketed(part: Expression) -> str:
    """Write every operation in brackets, so that none is regrouped when it is read."""
    args = list(map(_bracketed, part.args))
    if part.op in _SIGNS:
        return "(" + f" {_SIGNS[part.op]} ".join(args) + ")"
    if part.op == "number":
        return repr(part.value) if part.value >= 0 else f"({part.value!r})"
    if part.op == "count":
        return f"n({Printer._quoted(part.value)})"
    return f"{part.op}({', '.join(args)})" if args else str(part)


def _rate(rate: Expression) -> Any:
    if rate.op == "number":
        return int(rate.value) if rate.value % 1 == 0 and abs(rate.value) < 1e15 else rate.value
    if rate.op == "missing":
        return {"missing": rate.value}
    return str(rate) if expression(str(rate)) is rate else _bracketed(rate)


def _written(value: Any) -> str:
    if isinstance(value, Expression):
        return _written(_rate(value))
    if isinstance(value, dict):
        pairs = [f"{_key(key)} = {_written(x)}" for key, x in value.items() if x is not None]
        return "{ " + ", ".join(pairs) + " }" if pairs else "{}"
    if isinstance(value, list | tuple):
        items = list(map(_written, value))
        is_long = sum(map(len, items)) > 70 and isinstance(value[0], dict | list | tuple)
        return (
            "[\n" + "".join(f"  {x},\n" for x in items) + "]"
            if is_long
            else f"[{', '.join(items)}]"
        )
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else _written(str(key))


def as_toml(tables: Iterable[Table]) -> str:
    """Write some tables, in their order."""
    parts = (
        [header] * bool(header)
        + [f"{_key(k)} = {_written(x)}" for k, x in keys.items() if x is not None]
        for header, keys in tables
    )
    return "\n\n".join(map("\n".join, parts)) + "\n"


def _unless(value: Any, *defaults: Any) -> Any:
    return None if any(value == default for default in defaults) else value


def _one_or_more(names: tuple[str, ...] | None) -> Any:
    return names[0] if names and len(names) == 1 else names


def _weighted(pairs: tuple[tuple[str, Expression], ...]) -> Any:
    return pairs[0][0] if len(pairs) == 1 and pairs[0][1] is ONE else dict(pairs) or None


def _typed(item: Any) -> Any:
    """Describe a mating function, a preference or a law by its class and its settings."""
    if item is None:
        return None
    if isinstance(item, functions.Formula):
        as_names = substituter(lambda x: node("name", value=x.value) if x.op == "pool" else x)
        return as_names(item.formula)
    if not type(item).__module__.startswith("lcgraph."):
        raise UndefinedError(
            f"a file holds no code, and so no {type(item).__name__}; write a formula."
        )
    settings = attrs.asdict(item, recurse=False)
    if isinstance(item, Biased | Litter):
        settings = {key: dict(value) for key, value in settings.items()}
    return {"type": type(item).__name__, **settings}


def _seasonal(record: Stage | Union, field: str, graph: Graph) -> Any:
    by_season = {season: rate for own, season, rate in record.by_season if own == field}
    if not graph.seasons:
        return _unless(getattr(record, field), ZERO) if field != "survival" else record.survival  # type: ignore[union-attr]
    if field == "divorce" and by_season == {graph.seasons[0]: ZERO}:
        return None
    if len(graph.seasons) == 1 and by_season:
        return by_season[graph.seasons[0]]
    return by_season if by_season or field == "divorce" else None


def _route(route: Route, axes: dict[str, Axis]) -> Any:
    levels = axes[route.axis].index.tolist()
    if route.law or route.level is not None:
        return _typed(route.law) or levels[route.level or 0]
    moves = [{"from": levels[i], "to": levels[j], "rate": rate} for i, j, rate in route.table]
    return (
        {"moves": moves, "column_sums": [x for _, x in route.columns]} if route.columns else moves
    )


def _edge(edge: Edge, graph: Graph) -> dict[str, Any]:
    match edge:
        case Transition():
            return {
                "source": edge.source,
                "target": edge.target,
                "rate": edge.rate,
                "matrix": edge.imported,
            }
        case Harvest():
            return {
                "targets": _one_or_more(edge.targets),
                "rate": None if edge.quota else edge.rate,
                "quota": edge.quota,
            }
        case Ceiling():
            return {"size": edge.amount, "stages": _one_or_more(edge.targets)}
        case Immigration():
            return {"stage": edge.targets[0], "number": edge.amount}
        case Move():
            to = _route(edge.route, graph.axes)
            rate = _unless(edge.rate, ONE) if graph.time == "discrete" else edge.rate
            return {
                "axis": edge.route.axis,
                "to": to,
                "stages": _one_or_more(edge.stages),
                "rate": rate,
            }
        case Mating():
            return {
                "males": _one_or_more(edge.males),
                "females": _one_or_more(edge.females),
                "function": _typed(edge.function),
                "rate": edge.rate,
                "female_preference": _typed(_unless(edge.female_preference, Random())),
                "male_preference": _typed(_unless(edge.male_preference, Random())),
            }
        case Birth():
            return {
                "parents": list(map(_one_or_more, edge.pools))
                if edge.function
                else edge.parents[0],
                "offspring": _weighted(edge.offspring),
                "rate": dict(edge.by_mother) or edge.rate,
                "fathers": _weighted(edge.fathers),
                "function": _typed(edge.function),
                "harem": _unless(edge.harem, ONE),
                "competition": dict(edge.competition) or None,
                "clonal": edge.clonal or None,
                "brood": _typed(edge.brood),
                "selfing": _unless(edge.selfing, ZERO),
            }


def _genome(genome: Genome) -> Iterator[Table]:
    def by_sex(rates: BySex) -> Any:
        return rates.male if rates.male is rates.female else rates._asdict()

    for locus in genome.loci:
        mutation = [{"from": a, "to": b, "rate": rate} for a, b, rate in locus.mutation]
        yield (
            "[[locus]]",
            {
                "alleles": locus.alleles,
                "inheritance": locus.inheritance,
                "mutation": mutation or None,
            },
        )
    for i, j, rates in genome.links:
        first, second = (genome.loci[k].alleles[0] for k in (i, j))
        yield "[[linkage]]", {"first": first, "second": second, "r": by_sex(rates)}
    for allele, over, share in (each for locus in genome.loci for each in locus.drives):
        yield "[[drive]]", {"allele": allele, "over": over, "share": by_sex(share)}
    if genome.choice:
        yield "[mate_choice]", dict(genome.choice)


def life_cycle_tables(graph: Graph) -> Iterator[Table]:
    """Describe every declaration, with the arguments of the method that makes it."""
    yield (
        "",
        {
            "format": FORMAT,
            "name": graph.name,
            "time": graph.time,
            "combine": _unless(graph.combine, "sum"),
            "schedule": graph.schedule and [_PHASES[phase] for phase in graph.schedule],
            "seasons": graph.seasons or None,
        },
    )
    for header, values in ("[parameters]", graph.parameters), ("[definitions]", graph.definitions):
        if values:
            yield header, dict(values)
    for name, axis in graph.axes.items():
        levels = attrs.asdict(axis.mesh) if axis.mesh else axis.index.tolist()
        own = [parameter for parameter, axes in graph.by_axis.items() if axes == (name,)]
        keys = (
            {"count": len(axis.levels), "last": axis.last}
            if axis.last
            else {"name": name, "levels": levels}
        )
        yield (
            "[ages]" if axis.last else "[[axis]]",
            keys | {"stages": _one_or_more(axis.stages), "parameters": own or None},
        )
    for stage in graph.stages.values():
        life = {
            "mortality": _unless(stage.mortality, ZERO),
            "survival": _seasonal(stage, "survival", graph),
        }
        yield "[[stage]]", {"name": stage.name, "sex": stage.sex, **life, "lag": stage.lag}
    for union in graph.unions.values():
        extra = {
            sex: _seasonal(union, f"extra_{sex}_mortality", graph) for sex in ("male", "female")
        }
        yield (
            "[[union]]",
            {
                "name": union.name,
                "male": union.male,
                "female": union.female,
                "harem": union.harem,
                "divorce": _seasonal(union, "divorce", graph),
                "extra_mortality": _unless(extra, dict.fromkeys(extra)),
                "female_loss": _unless(union.female_loss, "per_female"),
            },
        )
    yield from _genome(graph.genome) if graph.genome else ()
    for edge in graph.edges:
        at = {route.axis: _route(route, graph.axes) for route in getattr(edge, "at", ())}
        season = _one_or_more(edge.seasons) if len(graph.seasons) > 1 else None
        yield (
            f"[[{type(edge).__name__.lower()}]]",
            _edge(edge, graph) | {"at": at or None, "season": season},
        )
    for column in graph.columns:
        yield "[[column]]", attrs.asdict(column)


def environment_tables(noise: Environment) -> Iterator[Table]:
    """Describe an environment."""

    def changes(given: Changes) -> dict[str, Expression]:
        return dict(given)

    labels = list(map(str, noise._labels))
    yield (
        "[environment]",
        {
            "interval": noise._interval,
            "correlation": [[*sorted(pair), rho] for pair, rho in noise._correlations.items()]
            or None,
            "autocorrelation": {name: rho for name, rho in noise._memory.items() if rho} or None,
            "entries": list(noise._entries) or None,
        },
    )
    for name, law in noise._laws.items():
        yield "[[law]]", {"parameter": name, **_typed(law)}
    for k, name in enumerate(noise._labels):
        keys: dict[str, Any] = {"name": name if type(name) is int else str(name)}
        if noise._switching is not None:
            keys["next"] = dict(zip(labels, noise._switching[:, k].tolist(), strict=True))
        elif len({*noise._first}) > 1:
            keys["probability"] = float(noise._first[k])
        yield "[[state]]", keys | {"changes": changes(noise._states[k])}
    for each in noise._catastrophes:
        yield "[[catastrophe]]", {"probability": each.probability, "changes": changes(each.changes)}
