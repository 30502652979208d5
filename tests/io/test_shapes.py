"""Each reader reads its own shapes of table, and names the reader for the others."""

import gzip
import random
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
from scipy.io import savemat

import lcgraph as lg

WET, DRY = [[0, 2], [0.5, 0.8]], [[0, 1], [0.4, 0.7]]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text.replace(" / ", "\n"), "utf-8")
        return path

    return save


def entries(cycle):
    return lg.compile(cycle).matrices().A.to_numpy().tolist()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("row,col,value / 2,1,0.5 / 1,2,2 / 2,2,0.8", {}),
        ("From;To;p / j;a;0,5 / a;j;2 / a;a;0,8", {}),
        (",stage at t+1, / stage at t,j,a / j,0,0.5 / a,2,0.8", {}),
        ("from\\to,j,a / j,0,.5 / a,2,.8", {}),
        ('"","X0","X2." / "0",0,2 / "2+",0.5,0.8', {}),
        ('"","small.j","a" / "small j",0,2 / "a",0.5,0.8', {}),
        ('"","V1","V2" / "j",0,2 / "a",0.5,0.8', {}),
        ("x / ,,j,a,,n / ,j,0,2,,10 / ,a,.5,.8,,5 / 1,2,3,4,5,6", {"cells": "B2:D4"}),
    ],
)
def test_one_matrix(text, options, saved):
    assert entries(lg.read_matrix(saved(text), **options)) == WET


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("year,stage,j,a / 2019,j,0,2 / 2019,a,.5,.8 / 2020,j,0,1 / 2020,a,.4,.7", [2019, 2020]),
        ("site,stage,j,a / wet,j,0,2 / ,a,.5,.8 / dry,j,0,1 / ,a,.4,.7", ["wet", "dry"]),
        ("2019 / ,j,a / j,0,2 / a,.5,.8 /  / 2020 / ,j,a / j,0,1 / a,.4,.7", [2019, 2020]),
        ("wet,j,a / j,0,2 / a,.5,.8 / dry,j,a / j,0,1 / a,.4,.7", ["wet", "dry"]),
        (",j,a / j,0,2 / a,.5,.8 /  / ,j,a / j,0,1 / a,.4,.7", [1, 2]),
        ("0,2 / .5,.8 / 0,1 / .4,.7", [1, 2]),
        (",2019,,2020, / ,j,a,j,a / j,0,2,0,1 / a,.5,.8,.4,.7", [2019, 2020]),
        ("wet,,,,dry,, / ,j,a,,,j,a / j,0,2,,j,0,1 / a,.5,.8,,a,.4,.7", ["wet", "dry"]),
        ("a11,a12,a21,a22 / 0,2,.5,.8 / 0,1,.4,.7", [1, 2]),
        ("year,a_1_1,a_2_1,a_1_2,a_2_2 / 7,0,.5,2,.8 / 8,0,.4,1,.7", [7, 8]),
        (
            "year,from,to,value / 1,j,a,.5 / 1,a,j,2 / 1,a,a,.8 / 2,j,a,.4 / 2,a,j,1 / 2,a,a,.7",
            [1, 2],
        ),
    ],
)
def test_several_matrices(text, names, saved):
    found = lg.read_matrices(path := saved(text))
    assert (list(found), list(map(entries, found.values()))) == (names, [WET, DRY])
    with pytest.raises(lg.InputError, match=r"read_matrices|cells="):
        lg.read_matrix(path)


def test_workbooks_and_the_files_of_r_and_matlab(tmp_path):
    book, both = openpyxl.Workbook(), {"wet": np.array(WET), "dry": np.array(DRY)}
    for name, matrix in both.items():
        page = book.create_sheet(name)
        for row in matrix.tolist():
            page.append(row)
        page["ZZ20000"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    savemat(tmp_path / "b.mat", both)
    savemat(tmp_path / "c.mat", {"years": both})
    rdata.write_rda(tmp_path / "d.RData", both)
    rdata.write_rds(tmp_path / "e.rds", both)
    for path in tmp_path.iterdir():
        years = lg.read_matrices(path)
        assert {name: entries(cycle) for name, cycle in years.items()} == {"wet": WET, "dry": DRY}
        assert entries(lg.read_matrix(path, sheet="dry")) == DRY
    growth = lg.StochasticGrowth(years, ddof=0).approximation
    noisy = lg.StochasticGrowth(years["wet"], noise=lg.Environment(states=years))
    assert noisy.approximation == pytest.approx(growth, rel=1e-12)
    assert lg.LTRE(years).fixed().size == 8


@pytest.mark.parametrize(
    "text",
    [
        "age,lx,mx / 0,1,0 / 1,0.5,2 / 2,0.2,3",
        "Age (years);l(x);b(x);lxmx / 0-1;1000;-;0 / 1-2;500;2;1 / 2-3;200;3;0,6 / 3-4;0;;0 / "
        "Total;;;1,6",
        "x,nx,lx,px,Lx,mx / 0,100,1,.5,75,0 / 1,50,.5,.4,35,2 / 2,20,.2,0,10,3",
        "x,qx,fecundity / 0,.5,0 / 1,.6,2 / 2,1,3",
        "age,survivorship (lx),mx / 1,.5,2 / 2,.2,3",
        "age,sex,px,mx / 0,F,.5,0 / 1,F,.4,2 / 2,F,,3 / 0,M,.3, / 1,M,0,",
        "age,lx_female,lx_male,mx / 0,1,1,0 / 1,.5,.3,2 / 2,.2,0,3",
    ],
)
def test_a_life_table_solves_lotkas_equation(text, saved):
    model = lg.compile(lg.read_life_table(path := saved(text)))
    growth = lg.Dynamics(model).equilibrium().growth_rate
    assert 1 / growth + 0.6 / growth**2 == pytest.approx(1, abs=1e-12)
    assert lg.LifeHistory(model).net_reproductive_rate == pytest.approx(1.6)
    if "sons" not in model.parameters:
        assert np.allclose(lg.LifeHistory(model).life_table(), [[1, 0], [0.5, 2], [0.2, 3]])
    for reader in lg.read_matrix, lg.read_matrices, lg.read_parameters, lg.read_compadre:
        with pytest.raises(lg.InputError, match="use read_life_table"):
            reader(path)


def test_an_open_last_age(saved):
    history = lg.LifeHistory(lg.compile(lg.read_life_table(saved("age,px,mx / 0,.5,0 / 1+,.8,1"))))
    assert (history.net_reproductive_rate, history.life_expectancy_at_maturity) == pytest.approx(
        (2.5, 5)
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,lx,mx / 0,1,1 / 1,.5,2", "at age 0"),
        ("age,nx,mx / 0,10,0 / 1,12,2", "above 1"),
        ("age,lx,px,mx / 0,1,.9,0 / 1,.5,0,2", "disagree"),
        ("age,lx,mx / 0,1,0 / 1,.5,2 / 5,.2,1", "equal steps"),
        ("age,lx,mx / 0,1,0 / 1,.5,2 / 2,.2,", "line 4"),
        ("age,mx,qx / 0,.02,.0198 / 1,.001,.001 / 2,.002,.002 / 3,.5,1", "rate of death"),
        ("age,lx / 0,1 / 1,.5", "column mx"),
    ],
)
def test_bad_life_tables(text, words, saved):
    with pytest.raises(lg.InputError, match=words):
        lg.read_life_table(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "f,s / 2,0.8",
        "parameter,estimate,SE / f,2,0.3 / s,0.8,0.05",
        ",f,s / mean,2,0.8 / se,0.3,0.05",
        '"","Estimate","Std. Error","z value" / "f",2,0.3,6 / "s",0.8,0.05,16',
    ],
)
def test_parameters_across_or_down(text, saved):
    assert lg.read_parameters(path := saved(text)) == {"f": 2, "s": 0.8}
    if "0.05" in text:
        assert lg.read_parameters(path, errors=True).standard_error.tolist() == [0.3, 0.05]


@pytest.mark.parametrize(
    "text",
    [
        "patch,s,K / north,.5,90 / south,.6,30",
        "name,patch,value / s,north,.5 / s,south,.6 / K,north,90 / K,south,30",
    ],
)
def test_parameters_by_patch(text, saved):
    cycle = lg.LifeCycle(time="discrete")
    cycle.patches("south", "north")
    cycle.parameters_by("patch", lg.read_parameters(path := saved(text), by="patch"))
    cycle.stage("x", survival="s / (1 + x / K)")
    assert lg.compile(cycle).parameters["K[north]"] == 90
    with pytest.raises(lg.InputError, match="by="):
        lg.read_parameters(path)


def test_a_database_without_measured_fecundity(saved):
    big = " ".join(["0.00912345678901234"] * 100**2)
    rows = [
        "SpeciesAccepted,MatrixFec,ergodic,code,matA,matU,matF",
        "a,No,TRUE,007,[0.2 0 0.5 0.8],[0.2 0 0.5 0.8],[0 0 0 0]",
        "b,Yes,FALSE,8,[0 NA 0.5 0.8],[0 0 0.5 0.8],[0 NA 0 0]",
        f"c,Yes,NA,9,[{big}],NA,NA",
    ]
    database = lg.read_compadre(saved("\n".join(rows)))
    table = database.summary()
    assert table["flags"][0] == "reducible; fecundity not measured"
    assert pd.isna(table.net_reproductive_rate[0])
    assert (table.life_expectancy[1], table.growth_rate[2]) == pytest.approx((3.5, 0.912345678901))
    assert database.filter(ergodic=True).metadata.code.tolist() == ["007"]
    history = lg.LifeHistory(lg.compile(database[1]))
    assert history.life_expectancy.tolist() == pytest.approx([3.5, 5])
    with pytest.raises(lg.InputError, match="is missing"):
        _ = history.net_reproductive_rate


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    (path := tmp_path / "vast.csv.gz").write_bytes(gzip.compress(b"1," * 26_000_000, 1))
    with pytest.raises(lg.LimitError, match="50 MB"):
        lg.read_matrix(path)


WORDS = [
    "age",
    "x",
    "lx",
    "mx",
    "px",
    "nx",
    "qx",
    "sex",
    "f",
    "m",
    "from",
    "to",
    "value",
    "stage",
    "fate",
    "year",
    "name",
    "se",
    "a11",
    "a12",
    "a21",
    "a22",
    "j",
    "a",
    "0",
    "0",
    "1",
    "1",
    "2",
    ".5",
    "0,5",
    "-1",
    "NA",
    "3+",
    "Total",
]


@pytest.mark.parametrize(
    "reader",
    [
        lg.read_matrix,
        lg.read_matrices,
        lg.read_life_table,
        lg.read_parameters,
        lambda path: lg.read_parameters(path, by="age", errors=True),
        lg.read_compadre,
        lg.estimate,
        lambda path: lg.estimate(path, individual="name", time="year"),
    ],
)
def test_any_table_gives_a_result_or_an_input_error(reader, saved):
    rng, refused = random.Random(0), 0
    seeds = [
        "age;lx;mx / 0;1;0 / 1;.5;2",
        "year;stage;j;a / 1;j;0;2 / 1;a;1;1 / 2;j;0;1 / 2;a;1;1",
        "from;to;value / j;a;1 / a;j;2",
        "name;value;se / f;2;1",
        "name;year;stage;fate / 1;1;j;a / 1;2;a;j",
        "a11;a12;a21;a22 / 0;1;1;0",
        ";j;a / j;0;1 / a;1;0",
    ]
    for _ in range(250):
        rows = [row.split(";") for row in rng.choice(seeds).split(" / ")]
        for _ in range(rng.randrange(5)):
            row = rng.choice(rows)
            k = rng.randrange(len(row) + 1)
            row[k : k + rng.randrange(2)] = rng.choices([*WORDS, "", ""], k=rng.randrange(2))
            rows = rng.choice([rows, rows, rows, [*rows, list(row)], rows[1:] or rows])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", lg.LcgraphWarning)
                assert reader(saved("\n".join(map(";".join, rows)))) is not None
        except lg.InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("T,A / 0,2 / .5,.8", {}),
        ("x,y / 0,2 / .5,.8", {}),
        ("age,a1,a2 / 1,0,2 / 2,.5,.8", {}),
        ("class,one,two / 1,0,2 / 2,.5,.8", {}),
        ("age,one,two / 1,0,2 / 2,.5,.8", {"labels": "both"}),
        ("i,j,x / 2,1,.5 / 1,2,2 / 2,2,.8", {}),
        ('"","stage","j","a" / "1","j",0,2 / "2","a",.5,.8', {}),
    ],
)
def test_short_names_of_stages_do_not_make_another_shape(text, options, saved):
    assert entries(lg.read_matrix(saved(text), **options)) == WET


@pytest.mark.parametrize("last", [[0.5, 0.3, 0], [1, 1, 0]])
def test_juveniles_and_immatures_are_not_the_ends_of_edges(last, saved):
    A = [[0, 0, 2], last, [0, 2, 0.8]]
    text = " / ".join(["J,I,A", *(",".join(map(str, row)) for row in A)])
    assert entries(lg.read_matrix(saved(text))) == A


@pytest.mark.parametrize(
    "text",
    [
        "parameter,value,from,to / s,.5,.3,.7 / f,2,1,3",
        "name,value,stage,fate / s,.5,j,a / f,2,a,j",
        "symbol,name,value / S,s,.5 / F,f,2",
    ],
)
def test_parameters_among_other_columns(text, saved):
    assert lg.read_parameters(saved(text)) == {"s": 0.5, "f": 2}


def test_a_range_of_values_is_not_an_edge(saved):
    with pytest.raises(lg.InputError, match="read_parameters"):
        lg.read_matrix(saved("parameter,value,from,to / s,.5,.3,.7 / f,2,1,3"))


def test_a_life_table_that_begins_after_birth(saved):
    table = "age,nx,lx,mx / 1,500,.5,0 / 2,250,.25,2 / 3,125,.125,3"
    history = lg.LifeHistory(lg.compile(lg.read_life_table(saved(table))))
    assert history.net_reproductive_rate == pytest.approx(0.875)
    with pytest.warns(UserWarning, match="begins at age 1"):
        lg.read_life_table(saved("age,nx,mx / 1,500,0 / 2,250,2"))
    with pytest.raises(lg.InputError, match="equal steps"):
        lg.read_life_table(saved("age,lx,mx / 0,1,0 / 1,.5,1 / 2-9,.2,3"))


def test_years_name_matrices_before_the_numbers_of_rows(saved):
    text = '"",year,a11,a12,a21,a22 / 1,2001,0,2,.5,.8 / 2,2002,0,1,.4,.7'
    assert list(lg.read_matrices(saved(text))) == [2001, 2002]
