"""Databases of matrices, in each layout, with a row for each kind of fault."""

import gzip
import lzma
import pickle
import struct
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import quietly

NA = np.nan
#: Survival, fertility, and the flags.
ROWS = {
    "Poa regularis": ([[0.1, 0], [0.5, 0.6]], [[0, 2], [0, 0]], ""),
    "Poa cyclica": ([[0, 0], [0.5, 0]], [[0, 4], [0, 0]], "imprimitive"),
    "Poa aeterna": ([[0.7, 0.2], [0.3, 0.8]], [[0, 1], [0, 0]], "immortal"),
    "Poa nimia": ([[0.2, 0], [0.5, 1.02]], [[0, 1], [0, 0]], "survival above 1; immortal"),
    "Poa lacunosa": ([[0, 0], [0.4, 0.8]], [[0, NA], [0, 0]], "missing entries"),
    "Poa gemina": (
        [[0.5, 0], [0.25, 0.5]],
        [[0, 0], [0, 0]],
        "repeated growth rate; reducible; no reproduction",
    ),
    "Poa stabilis": ([[0, 0], [0.5, 0.5]], [[0, 1], [0, 0]], ""),
    "Poa negativa": (
        [[0, 0], [-0.5, 0]],
        [[0, 1], [0, 0]],
        "unreadable: matA: row 2, column 1 is -0.5.",
    ),
}
METADATA = pd.DataFrame({"SpeciesAccepted": list(ROWS), "DOI.ISBN": "x", "Lat": np.arange(8) * 1.5})
LABELS = ["≤ 5 cm; slow", "≤ 5 cm; slow"]


def parts(survival, fertility):
    U, F = np.array(survival, float), np.array(fertility, float)
    return {"matA": U + F, "matU": U, "matF": F, "matC": np.zeros_like(U)}


def flat(matrices, metadata=None, labels=()):
    def written(matrix):
        return "[" + " ".join(map(repr, np.ravel(matrix).tolist())).replace("nan", "NA") + "]"

    table = pd.DataFrame(
        [{name: written(matrix) for name, matrix in row.items()} for row in matrices]
    )
    table["MatrixClassAuthor"] = f"[{'||'.join(labels)}]"
    return pd.concat([metadata, table], axis=1).to_csv(index=False).encode()


def r_bytes(value):
    """Serialise as R does. A namespace is an S4 object, and a dict a named list."""

    def whole(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def text(string):
        return whole(0x8009, len(string.encode())) + string.encode()

    def pairs(**items):
        return b"".join(whole(0x402, 1) + text(k) + r_bytes(v) for k, v in items.items()) + whole(
            254
        )

    match value:
        case SimpleNamespace():
            return whole(0x319) + pairs(**vars(value))
        case dict():
            items = b"".join(map(r_bytes, value.values()))
            return whole(0x213, len(value)) + items + pairs(names=list(value))
        case [str(), *_]:
            return whole(16, len(value)) + b"".join(map(text, value))
        case list() if not isinstance(value[0], float):
            return whole(19, len(value)) + b"".join(map(r_bytes, value))
    array = np.array(value, ">f8")
    shape = pairs(dim=np.array(array.shape)) if array.ndim == 2 else b""
    return whole(14 + 0x200 * bool(shape), array.size) + array.tobytes("F") + shape


def r_data(database):
    header = b"RDX2\nX\n" + struct.pack(">3i", 2, 0x40000, 0x20300)
    return header + r_bytes(SimpleNamespace(compadre=database))[4:]


@pytest.fixture(params=["csv", "gzip", "legacy", "s4"])
def database(request, tmp_path):
    path, matrices = tmp_path / "database", [parts(*row[:2]) for row in ROWS.values()]
    stages, metadata = {"MatrixClassAuthor": LABELS}, METADATA.to_dict("list")
    objects = [SimpleNamespace(**row, matrixClass=stages) for row in matrices]
    contents = {
        "csv": flat(matrices, METADATA, LABELS),
        "gzip": gzip.compress(flat(matrices, METADATA, LABELS)),
        "legacy": lzma.compress(
            r_data({"metadata": metadata, "matrixClass": [stages] * 8, "mat": matrices})
        ),
        "s4": gzip.compress(r_data(SimpleNamespace(data={"mat": objects, **metadata}))),
    }
    path.write_bytes(contents[request.param])
    return lg.read_compadre(path)


def test_every_layout(database):
    summary = database.summary()
    assert summary["flags"].tolist() == [row[2] for row in ROWS.values()]
    assert database.metadata.to_dict("list") == METADATA.rename(
        columns={"DOI.ISBN": "DOI_ISBN"}
    ).to_dict("list")
    assert_allclose(summary.iloc[6, :-1].astype(float), [1, 2, 1, 3, 2, 2 / 3, 1 / 3, 0])
    assert_allclose(summary.loc[1, ["growth_rate", "damping_ratio"]].astype(float), [2**0.5, 1])
    model = lg.compile(database[0])
    assert (model.name, model.states) == ("Poa regularis", (LABELS[0], f"{LABELS[0]} (2)"))
    assert_allclose(model.matrices().B, ROWS["Poa regularis"][1])
    with pytest.raises(lg.InputError, match="row 7: the row is unreadable"):
        database[-1]
    assert len(list(database)) == 7


def test_filters(database):
    north = pickle.loads(pickle.dumps(database.filter(Lat=lambda lat: lat > 4, DOI_ISBN="x")))
    assert north.summary().index.tolist() == [3, 4, 5, 6, 7]
    assert north.filter(SpeciesAccepted=["Poa gemina", "Poa cyclica"])[0].name == "Poa gemina"
    assert len(database[database.metadata.Lat < 2]) == len(database[:2]) == 2
    assert database.filter(Lat=99).summary().empty
    with pytest.raises(lg.InputError, match="mean 'Lat'"):
        database.filter(lat=1)


def test_bad_rows_never_stop_the_rest(tmp_path, capsys):
    lines = [
        "Name,matA,matU,matF,matC",
        "a,[0 2; 0.5 0],[NA NA NA NA],[NA NA NA NA],[NA NA NA NA]",
        "b,[0 2 0.5 0],[0 0 0.4 0],[0 2 0 0],[0 0 0 0]",
        "c,[0 2 0.5],NA,NA,NA",
        "d,[0 two 0.5 0],NA,NA,NA",
        "e,[1.1]",
        "f,[1.1],[0.3333333],[0.7666666],[NA]",
    ]
    (tmp_path / "flat.csv").write_text("\n".join(lines))
    summary = lg.read_compadre(tmp_path / "flat.csv", progress=True).summary()
    assert_allclose(summary.growth_rate, [1, 1, NA, NA, NA, 1.1])
    assert [flags.split(";")[0].split(":")[0] for flags in summary["flags"]] == [
        "not split",
        "parts differ from A",
        *["unreadable"] * 3,
        "",
    ]
    assert "6/6" in capsys.readouterr().err


def test_the_summary_agrees_with_the_analyses(tmp_path):
    rng, matrices = np.random.default_rng(0), []
    for size in rng.integers(1, 6, 60):
        U, F = rng.random((2, size, size)) * (rng.random((2, size, size)) < [[[0.5]], [[0.2]]])
        matrices.append(parts(U / np.maximum(U.sum(axis=0), 1), 3 * F))
    (tmp_path / "flat.csv").write_bytes(flat(matrices))
    database = lg.read_compadre(tmp_path / "flat.csv")

    def or_nan(compute, *arguments):
        try:
            return compute(*arguments)
        except lg.UndefinedError:
            return NA

    for cycle, (_, row) in zip(database, database.summary().iterrows(), strict=True):
        model = quietly(cycle)
        history = lg.LifeHistory(model)
        expected = {
            "growth_rate": lg.Dynamics(model).equilibrium().growth_rate,
            "life_expectancy": or_nan(lambda h: h.life_expectancy.iloc[0], history),
            "elasticity_survival": or_nan(
                lambda m: lg.Sensitivity(m).elasticity("survival_entries").sum().sum(), model
            ),
            **{
                name: or_nan(getattr, history, name)
                for name in ("net_reproductive_rate", "generation_time")
            },
        }
        assert_allclose(
            row[list(expected)].astype(float), list(expected.values()), rtol=1e-10, atol=1e-14
        )
