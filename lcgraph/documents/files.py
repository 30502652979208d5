"""Save and load a life cycle as a file that people read and edit."""

import itertools
from typing import Any

from lcgraph.analysis.environments.environment import Environment
from lcgraph.analysis.environments.weather import Weather
from lcgraph.compilers.pipeline import compile
from lcgraph.documents.reading import environment_of, life_cycle_of
from lcgraph.documents.sections import Section, in_toml, sections_of
from lcgraph.documents.writing import as_toml, environment_tables, life_cycle_tables
from lcgraph.errors import (
    InputError,
    LcgraphError,
    UndefinedError,
    collecting,
    located,
    one_of,
    warn,
)
from lcgraph.graph.lifecycle import LifeCycle, freeze
from lcgraph.io.output import write_text
from lcgraph.io.text import SMALL, File, decoded, file_name, read_bytes


def save(cycle: LifeCycle, path: File, noise: Environment | None) -> None:
    """See `LifeCycle.save`."""
    if not isinstance(noise, Environment | None):
        raise InputError(f"noise must be an Environment, not {type(noise).__name__}.")
    graph = freeze(cycle)
    text = as_toml(
        itertools.chain(life_cycle_tables(graph), environment_tables(noise) if noise else ())
    )
    with collecting(), located("it cannot be saved, since its file would not open"):
        sections = sections_of(text)
        environment_of(sections)
        if freeze(life_cycle_of(sections)) != graph:
            raise UndefinedError(
                "it cannot be saved, since its file would give another life cycle."
            )
    write_text(path, text)


def _warn_of_unknown_names(cycle: LifeCycle, text: str) -> None:
    """A sketch may lack its parameters, so a name that means nothing is not yet an error."""
    try:
        with collecting():
            model = compile(cycle)
            if cycle._noise is not None:
                Weather(cycle._noise, model)
    except LcgraphError as error:
        if "unknown" in (problem := str(error)):
            line = Section("", {}, 1, text.splitlines()).line_of(problem)
            warn(f"line {line}: {in_toml(problem)}")


def load(path: File, part: str = "life_cycle") -> Any:
    """Read a model file, as `LifeCycle.save` writes it. No code in it is run.

    Parameters
    ----------
    part
        ``"life_cycle"``, or ``"environment"`` for the one that was saved with it.

    Raises
    ------
    InputError
        For a slip, with its line; or for a format newer than this release knows.
    """
    is_cycle = one_of("part", part, ["life_cycle", "environment"]) == "life_cycle"
    with located(file_name(path)):
        sections = sections_of(text := decoded(read_bytes(path, SMALL), None))
        noise = environment_of(sections)
        if is_cycle:
            cycle = life_cycle_of(sections)
            cycle._noise = noise
            _warn_of_unknown_names(cycle, text)
            return cycle
        if noise is None:
            raise InputError("it holds no environment.")
        return noise
