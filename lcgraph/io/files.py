"""Read a matrix or a table of parameters from a spreadsheet or a text file."""

from collections.abc import Sequence
from pathlib import Path

from lcgraph.errors import located, one_of
from lcgraph.graph.lifecycle import LifeCycle
from lcgraph.io.grids import read_table
from lcgraph.io.layout import LAYOUTS, matrix_in
from lcgraph.io.matrices import Births, from_matrix
from lcgraph.io.parameter_tables import parameters_in
from lcgraph.io.text import File, file_name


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
) -> LifeCycle:
    """Read a projection matrix, from column to row, from a CSV, TSV or xlsx file.

    The encoding, separator, decimal mark, titles and labels are worked out. Where they cannot be,
    the error names the option to give. A cell is a number, a rate expression, or NA.

    Parameters
    ----------
    births, stages
        As in `from_matrix`.
    sheet
        The name of a sheet, or its place from 0.
    labels
        Which are labelled: ``"both"``, ``"rows"``, ``"columns"`` or ``"none"``.
    decimal
        ``"."`` or ``","``.
    blanks
        Whether an empty cell is ``"zero"`` or ``"missing"``.
    encoding
        For text that is neither Unicode nor Western European, such as ``"cp1250"``.
    """
    for option, value, allowed in (
        ("labels", labels, LAYOUTS),
        ("decimal", decimal, (".", ",")),
        ("blanks", blanks, ("zero", "missing")),
    ):
        if value is not None:
            one_of(option, value, allowed)
    with located(file_name(path)):
        table = matrix_in(read_table(path, sheet, encoding), labels, decimal, blanks)
        return from_matrix(table, stages=stages, name=Path(path).stem, births=births)


def read_parameters(
    path: File,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, float]:
    """Read a table of names and values, for `Model.with_parameters` or `LifeCycle.parameters`.

    It has two columns, or a header that names the columns ``name`` and ``value`` among others.
    The options are those of `read_matrix`.
    """
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    with located(file_name(path)):
        return parameters_in(read_table(path, sheet, encoding), decimal)
