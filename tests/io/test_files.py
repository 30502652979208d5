"""Matrices and parameters in files as people save them."""

import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

CLEAN = """stage,semilla,plántula,adult 2
semilla,0.1,0,1322.388
plántula,0.966,0.125,0
adult 2,0.013,0.25,0.75
"""
STAGES = ("semilla", "plántula", "adult 2")
A = [[0.1, 0, 1322.388], [0.966, 0.125, 0], [0.013, 0.25, 0.75]]
ROWS = [line.split(",") for line in CLEAN.splitlines()]
BARE = [row[1:] for row in ROWS[1:]]
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def joined(rows, separator=","):
    return "\n".join(separator.join(row) for row in rows)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "matrix.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read(path, **options):
    model = lg.compile(lg.read_matrix(path, **options))
    return model.states, model.matrices().A.to_numpy().tolist()


LABELLED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": CONTINENTAL,
    "thousands": CONTINENTAL.replace("1322", "1.322"),
    "declared separator": "sep=;\n" + CONTINENTAL,
    "quoted decimal commas": joined(
        [[f'"{cell.replace(".", ",")}"' for cell in row] for row in ROWS]
    ),
    "title and note": "Plot 3, wet year\n\n" + CLEAN + "\nSource: field notes\n",
    "title with empty cells": "Plot 3;;;\n;;;\n" + CONTINENTAL,
    "blank rows and columns": joined([["", *row, ""] for row in ROWS]).replace("\n", "\n\n"),
    "padding": joined([[f" {cell}\u00a0" for cell in row] for row in ROWS]),
    "decomposed accent": CLEAN.replace("á", "a\u0301", 1),
    "no corner": CLEAN.removeprefix("stage"),
    "as R writes": CLEAN.removeprefix("stage,"),
    "capitals": CLEAN.upper().splitlines()[0] + "\n" + joined(ROWS[1:]),
    "rows permuted": joined([ROWS[0], *ROWS[:0:-1]]),
    "labels last": joined([[*row[1:], row[0]] for row in ROWS]),
    "only columns": joined([row[1:] for row in ROWS]),
    "only rows": joined(ROWS[1:]),
    "numbered rows": joined([[str(i or ""), *row[1:]] for i, row in enumerate(ROWS)]),
    "percent and fraction": CLEAN.replace("0.25", "25%").replace("0.75", "3/4"),
}


@pytest.mark.parametrize("form", LABELLED)
def test_every_form_gives_the_same_matrix(form, saved):
    assert read(saved(LABELLED[form])) == (STAGES, A)


@pytest.mark.parametrize(
    "text",
    [
        joined(BARE),
        joined(BARE, "   "),
        joined(BARE, ";").replace(".", ","),
        joined(BARE, " ").replace(".", ","),
    ],
)
def test_no_labels(text, saved):
    assert read(saved(text)) == (("n1", "n2", "n3"), A)


def test_numbers_as_labels(saved):
    assert read(saved("age,1,2\n1,0,3\n2,0.5,0")) == (("1", "2"), [[0, 3], [0.5, 0]])
    assert read(saved("1,2\n0,3\n0.5,0"), labels="columns") == (("1", "2"), [[0, 3], [0.5, 0]])


def test_formulas_and_a_table_of_parameters(saved):
    cycle = lg.read_matrix(saved(";young;old\nyoung;0;f * 0,5\nold;s;0,25"), births="young")
    cycle.parameters(f=1, s=1)
    table = lg.read_parameters(
        saved("Rates\nunit;Name;Value\neggs;f;6\n;s ;0,75\n".encode("utf-16"))
    )
    assert table == {"f": 6, "s": 0.75}
    for values in table, pd.DataFrame({"name": ["f", "s"], "value": [6, 0.75]}):
        model = lg.compile(cycle).with_parameters(values)
        assert lg.LifeHistory(model).net_reproductive_rate == pytest.approx(3)


@pytest.mark.parametrize(
    ("content", "message", "mend"),
    [
        ("0;1,234\n1;0", "decimal mark or a thousands", {"decimal": ","}),
        ("0;1.234\n1;0", "decimal mark or a thousands", {"decimal": "."}),
        (",a,b\na,,1.234\nb,1,", "line 2, column 'a': the cell is blank", {"blanks": "zero"}),
        (",młody,b\nmłody,0,1.234\nb,1,0".encode("cp1250"), "code page", {"encoding": "cp1250"}),
        (",娇画,b\n娇画,0,1.234\nb,1,0".encode("gbk"), "code page", {"encoding": "gbk"}),
        ("1,2\n0,1.234\n1,0", 'labels="columns"', {"labels": "columns"}),
        ("0;0,5\n0.5;0", "decimal point and", None),
        ("0,01/02/2024\n1,0", "is a date", None),
        ("0,#DIV/0!\n1,0", "spreadsheet's error", None),
        (CLEAN + "Total,1,1,1", "remove 'total'", None),
        (",a,Sum\na,1,1\nSum,1,1", "looks like a total", None),
        (CLEAN.replace("semilla", "semila", 1), "must name the same stages", None),
        ("0,1,2\n1,0,3\n1,1,1\n2,2,2\n3,3,3", "5 rows and 3 columns", None),
        ("0,-1\n1,0", "row 1, column 2.*not be negative", None),
        ("", "is empty", None),
        (",j,a,All\nj,0,3,3\na,.5,.2,.7\nAll,.5,3.2,3.7", "totals of the others", None),
        ("from/to,j,a\nj,0,1\na,1.234,0", "rows are the sources", {"sources": "rows"}),
        ("age,lx,mx\n0,1,0\n1,.5,2\n2,.2,3", "a life table; use read_life_table", None),
        ("0,3\n0.5+-0.1,.2", "number with its error", None),
        ("0,3\n5*10-3,.2", "power with no", None),
        ("0;1.200*0,5\n0,5;0,2", "does not have the decimal mark", None),
        (b"\xd0\xcf\x11\xe0", "old xls", None),
        (b"PK\x03\x04", "not an xlsx", None),
    ],
)
def test_what_is_ambiguous_is_named(content, message, mend, saved):
    with pytest.raises(lg.InputError, match=f"matrix.csv: .*{message}"):
        lg.read_matrix(saved(content))
    if mend:
        assert read(saved(content), **mend)[1] == [[0, 1.234], [1, 0]]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "plots.xlsx"
    book.active.append(["Read me: counts from 2019"])
    sheet = book.create_sheet("wet")
    for row in (
        ["Plot 3"],
        [],
        ROWS[0],
        *([stage, *values] for stage, values in zip(STAGES, A, strict=True)),
    ):
        sheet.append([None, *row])
    book.save(path)
    assert read(path) == (STAGES, A)
    book.copy_worksheet(sheet).title = "dry"
    for value, message in ("=1/2", "formula"), (datetime.date(2024, 1, 2), "is a date"):
        book["dry"]["C4"] = value
        book.save(path)
        with pytest.raises(lg.InputError, match=f"line 4, column 'semilla'.*{message}"):
            lg.read_matrix(path, sheet="dry")
    with pytest.raises(lg.InputError, match="'wet', 'dry' all hold tables"):
        lg.read_matrix(path)
    assert read(path, sheet=1) == (STAGES, A)


@pytest.mark.parametrize(
    "text",
    ["0 2; .5 1e-1", "[0, 2; 1 / 2, 0.1]", "A = [0 2\n 1/2 0.1];", "0 max(1, 2); 1 - 0.5 .1"],
)
def test_matlab_strings(text):
    assert_allclose(lg.compile(lg.from_matrix(text)).matrices().A, [[0, 2], [0.5, 0.1]])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: lg.from_matrix("0 1; 2"), "square"),
        (lambda: lg.from_matrix("0 0,5; 1 0"), "decimal commas"),
        (lambda: lg.from_matrix("plot.csv"), "read_matrix"),
        (
            lambda: lg.from_matrix(
                pd.DataFrame([[1]]).rename_axis("from").rename_axis("to", axis=1)
            ),
            "transpose",
        ),
        (lambda: lg.from_matrix(np.ones((2, 2)), births="n1"), "births or staying"),
        (lambda: lg.read_matrix("nowhere.csv"), "nowhere.csv: cannot be read"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(lg.InputError, match=message):
        attempt()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age,1,2,3\n3,0,.5,.2\n2,.3,0,0\n1,0,1,5", [[0, 1, 5], [0.3, 0, 0], [0, 0.5, 0.2]]),
        ("1/2,3/2\n1,0", [[0.5, 1.5], [1, 0]]),
        ("0,1/2\n1/2,0.8", [[0, 0.5], [0.5, 0.8]]),
        ("stage,x\nx,1.1", [[1.1]]),
        ('"1" "2"\n"1" 0 3\n"2" 0.5 0.2', [[0, 3], [0.5, 0.2]]),
        ('to\\from,"young,\nsmall",old\n"young,\nsmall",0,3\nold,1-0.5,0', [[0, 3], [0.5, 0]]),
    ],
)
def test_labels_and_entries_that_look_alike(text, expected, saved):
    assert read(saved(text))[1] == expected


def test_labels_of_a_frame_decide_its_order():
    table = pd.DataFrame([[0, 0.6], [0.7, 0.8]])
    named = table.set_axis(["calf", "adult"]).set_axis(["calf", "adult"], axis=1).iloc[::-1, ::-1]
    for cycle in lg.from_matrix(table.loc[[1, 0]]), lg.from_matrix(named, stages=["calf", "adult"]):
        assert_allclose(lg.compile(cycle).matrices().A, table)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mu,log(1)\nk,3", {"mu": 0, "k": 3}),
        ("rate,estimate\nk,3\nSource: our notes", {"k": 3}),
        ("name,value,unit,source\nk,3,eggs,notes\nmu,1/4,,", {"k": 3, "mu": 0.25}),
        ("name,value\nK,1,000\nmu,0.5", "more cells than the header"),
        ("name,value\nk,3\nmu,", "'mu' must be a number"),
        ("k,3\nk,4", "given twice"),
        ("Plot 3\nname,value\nk,3\nSurvival rates\ns,.5\n# Table 1", {"k": 3, "s": 0.5}),
        ("name,value,n\nk,3,20", {"k": 3}),
        ("K,inf\nb,2", "line 1.*not finite"),
        ("a,#REF!\nb,2", "line 1.*spreadsheet's error"),
        ("a,\nb,2", "line 1.*'a' must be a number"),
        ("name,value\na,1\nb;2\nc,3\nd,4", "line 3.*cell of its own"),
        ('name,value,source\na,1,notes\nb,2,"\nc,3,"\nd,4,', "line 3 has a quotation mark"),
        ("name,value,note\ns,0,5", "comma in a number"),
        ("q,0.2-0.4", "looks like a range"),
    ],
)
def test_no_parameter_is_dropped(text, expected, saved):
    if isinstance(expected, dict):
        assert lg.read_parameters(saved(text)) == expected
    else:
        with pytest.raises(lg.InputError, match=expected):
            lg.read_parameters(saved(text))
