"""Read matrices, life tables and parameters from spreadsheets, text files, R and MATLAB."""

import contextlib
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

from lcgraph.errors import InputError, located, one_of
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.graph.options import flag
from lcgraph.io.cells import key_of
from lcgraph.io.layout import LAYOUTS, Options, matrix_in
from lcgraph.io.life_tables import life_cycle_in
from lcgraph.io.matrices import Births, from_matrix
from lcgraph.io.matrix_sets import edge_lists, matrices_in
from lcgraph.io.parameter_tables import by_level, parameters_in
from lcgraph.io.shapes import Shape, columns_for, refuse_others, shape_of
from lcgraph.io.sources import only, read_grids
from lcgraph.io.text import File, file_name


def _checked(options: Options) -> Options:
    choices = LAYOUTS, (".", ","), ("zero", "missing"), ("rows", "columns")
    for name, value, allowed in zip(options._fields, options, choices, strict=True):
        if value is not None:
            one_of(name, value, allowed)
    return options


def read_matrix(
    path: File,
    *,
    births: Births | None = None,
    stages: Sequence[str] | None = None,
    sheet: str | int | None = None,
    labels: str | None = None,
    decimal: str | None = None,
    blanks: str | None = None,
    encoding: str | None = None,
    cells: str | None = None,
    sources: str | None = None,
) -> LifeCycle:
    """Read a projection matrix, from column to row, from a CSV, xlsx, RData, rds or mat file.

    The encoding, separator, decimal mark, titles and labels are worked out. Where they cannot be,
    the error names the option to give. A cell is a number, a rate expression, or NA. The matrix
    may also be a list of edges, with the columns ``from``, ``to`` and ``value``.

    Parameters
    ----------
    births, stages
        As in `from_matrix`.
    sheet
        The name of a sheet or of an object, or its place from 0.
    labels
        Which are labelled: ``"both"``, ``"rows"``, ``"columns"`` or ``"none"``.
    decimal
        ``"."`` or ``","``.
    blanks
        Whether an empty cell is ``"zero"`` or ``"missing"``.
    encoding
        For text that is neither Unicode nor Western European, such as ``"cp1250"``.
    cells
        The range that holds the matrix with its labels, such as ``"B2:E5"``.
    sources
        ``"rows"`` for a matrix that runs from row to column. A corner ``from\\to`` says so too.
    """
    options = _checked(Options(labels, decimal, blanks, sources))
    with located(file_name(path)):
        grid = only(read_grids(path, sheet, encoding, cells), ", or use read_matrices()")
        # With labels= the user has said that it is a matrix; a life table is refused even so.
        is_plain = labels == "none" or (labels and Shape.LIFE_TABLE not in (shape_of(grid) or ()))
        if found := None if is_plain else refuse_others(grid, Shape.EDGES):
            ((_, table),) = edge_lists(grid, found[1], options)
        else:
            table = matrix_in(grid, options)
        return from_matrix(table, stages=stages, name=Path(path).stem, births=births)


def read_matrices(
    path: File,
    *,
    births: Births | None = None,
    stages: Sequence[str] | None = None,
    sheet: str | int | None = None,
    labels: str | None = None,
    decimal: str | None = None,
    blanks: str | None = None,
    encoding: str | None = None,
    cells: str | None = None,
    sources: str | None = None,
) -> dict[Hashable, LifeCycle]:
    """Read several matrices, for `LTRE`, `StochasticGrowth` or ``Environment(states=...)``.

    They may be stacked, side by side, one to a sheet, one to a row (``a11``, ``a12``...), in one
    long list of edges, or in a list or an array of R or MATLAB. Each is named by its year, site,
    title or sheet, and else by its number from 1. The options are those of `read_matrix`.
    """
    options, cycles = _checked(Options(labels, decimal, blanks, sources)), {}
    with located(file_name(path)):
        grids = read_grids(path, sheet, encoding, cells)
        for grid in grids:
            own = key_of(grid.sheet or "")
            with located(f"sheet {own!r}") if len(grids) > 1 else contextlib.nullcontext():
                refuse_others(grid, Shape.EDGES, Shape.MATRICES)
                for key, table in (tables := matrices_in(grid, options)).items():
                    name: Hashable = key if key != () else 1
                    if len(grids) > 1:
                        name = own if len(tables) == 1 else (own, key)
                    cycles[name] = from_matrix(table, stages=stages, name=str(name), births=births)
    return cycles


def read_life_table(
    path: File,
    *,
    sheet: str | int | None = None,
    cells: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> LifeCycle:
    """Read a life table as a life cycle with ages, whose growth rate solves Σ lₓ mₓ λ⁻ˣ = 1.

    It needs a column of ages, one of ``lx``, ``nx``, ``px`` and ``qx``, and the daughters ``mx``.
    The result has the stage ``n``, with the parameters ``px`` and ``mx`` by age, and its census
    is just before the births. With a column ``sex``, or columns such as ``lx_male``, it has the
    stages ``f`` and ``m``, with ``px_f`` and ``px_m``, and broods of 2 mx with the share ``sons``.
    The options are those of `read_matrix`.
    """
    _checked(Options(decimal=decimal))
    with located(file_name(path)):
        grid = only(read_grids(path, sheet, encoding, cells))
        if not (found := refuse_others(grid, Shape.LIFE_TABLE)):
            raise InputError(
                "a life table has a header that names the age, one of lx, nx, px and qx, and mx. "
                "For a matrix, use read_matrix()."
            )
        return life_cycle_in(grid, found[1], decimal, Path(path).stem)


def read_parameters(
    path: File,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    cells: str | None = None,
    by: str | None = None,
    errors: bool = False,
) -> Any:
    """Read a table of names and values as a dict, for `Model.with_parameters` or `LifeCycle`.

    The names run down or across. Among more columns, the header says which are ``name`` and
    ``value``, or ``parameter`` and ``estimate``. Other options are those of `read_matrix`.

    Parameters
    ----------
    by
        A column of ages or patches. The result is then a DataFrame for `LifeCycle.parameters_by`.
    errors
        Whether to read the standard errors too. The result is then a DataFrame for `Estimate`.
    """
    _checked(Options(decimal=decimal))
    with located(file_name(path)):
        grid = only(read_grids(path, sheet, encoding, cells))
        is_named = any(columns_for(r, "name") and columns_for(r, "value") for r in grid.rows[:50])
        if by is None and len(grid.rows) > 2 and not is_named:
            refuse_others(grid, Shape.PARAMETERS)
        table = parameters_in(grid, decimal, by, flag("errors", errors))
        if errors:
            return table
        return table.estimate.to_dict() if by is None else by_level(table.estimate, by)
