import inspect
import os
import random
import warnings
from pathlib import Path

import numpy as np
import pytest
from declared import everything
from inherited import two_loci
from managed import deer, random_year, redstart

import lcgraph as lg
from lcgraph.graph.lifecycle import freeze

FIRST = Path(__file__).parent.parent / "stored" / "format_1.toml"


def odd():
    cycle = lg.LifeCycle('a "name"\n[[stage]]\x7f', combine="average")
    cycle.parameters(a=1e-300, μ=1 / 3)
    cycle.axis("size", lg.Mesh(0, 1, 3, outside="lost"), stages="f")
    cycle.axis("rank", [1, 2.5], stages="old \\ male")
    cycle.stage("old \\ male", sex="male", mortality="(a / μ) * (f / 3) - -2 ** -a / (7 * a) + 1e9")
    cycle.stage("f", sex="female", mortality='n("f") * (1 / 3) / total("old \\\\ male")')
    at = {"size": lg.Normal("size", 0.3), "rank": 2.5}
    parents, young = ("old \\ male", ["f"]), {"f": 0.5, "old \\ male": 0.5}
    cycle.birth(parents, young, {"f": 2}, function="males * females / (1 + males)", at=at, harem=2)
    cycle.birth("f", "f", 0.1, clonal=True)
    cycle.move("size", lg.Normal("size + 0.1", 0.3), rate=1)
    cycle.move("rank", {(1, 2.5): "μ"})
    return cycle


def genetic():
    cycle = two_loci({"male": 0, "female": "0.1"})
    cycle.drive("A", over="a", share=0.9)
    cycle.allele_effect("a", wm=-0.1)
    cycle.allele_effect("b", wm=-0.2, dominance=0)
    cycle.genotype("AB/ab", wf="0.5 * wf")
    return cycle


CATALOG = [getattr(lg.catalog, name) for name in lg.catalog.__all__]
CYCLES = [
    *(
        make
        for make in CATALOG
        if all(p.default is not p.empty for p in inspect.signature(make).parameters.values())
    ),
    *(deer, redstart, odd, genetic),
    lambda: lg.catalog.harems(3),
    lambda: everything()[0],
    lambda: lg.from_matrices(survival="0 0; .5 NA", fertility="0 NA; 0 0"),
    lambda: lg.from_matrix(np.random.default_rng(0).uniform(size=(40, 40))),
    *(lambda seed=seed: random_year(seed).to_life_cycle() for seed in range(3)),
]


@pytest.mark.parametrize("make", CYCLES)
def test_a_life_cycle_comes_back_exactly(make, tmp_path):
    (cycle := make()).save(path := tmp_path / "model.toml")
    first, text = freeze(loaded := lg.load(path)), path.read_bytes()
    assert first == freeze(cycle)
    assert list(first.parameters) == list(freeze(cycle).parameters)
    loaded.save(path)
    assert path.read_bytes() == text


def test_a_model_gives_its_declarations_with_its_values(tmp_path):
    model = lg.compile(everything()[0]).with_parameters({"b": 0.7, "K[glen]": 80, "s[a]": 0.5})
    model.to_life_cycle().save(path := tmp_path / "model.toml")
    again, n = lg.compile(lg.load(path)), np.arange(len(model.states))
    assert again.parameters == model.parameters
    assert again.matrices(n).A.equals(model.matrices(n).A)
    with pytest.raises(lg.UndefinedError, match="not declared"):
        model.at("winter").to_life_cycle()


def runs(cycle, noise):
    start = {"stag[hill][A]": 20, "hind[hill]": 30}
    return lg.Simulation(lg.compile(cycle), noise).run(start, 10, 20, seed=1).total()


def test_a_file_of_the_first_format_opens_and_keeps_its_environment(tmp_path):
    cycle, noise = everything()
    lg.load(FIRST).save(path := tmp_path / "again.toml")
    for file in FIRST, path:
        assert freeze(lg.load(file)) == freeze(cycle)
        assert runs(lg.load(file), lg.load(file, "environment")).equals(runs(cycle, noise))


def test_an_environment_of_matrices(tmp_path):
    years = {2019: lg.from_matrix("0 2; .5 .8"), 2020: lg.from_matrix("0 1; .4 0")}
    noise = lg.Environment(states=years, probabilities=[0.3, 0.7])
    years[2019].save(path := tmp_path / "years.toml", noise=noise)
    first, second = (
        lg.StochasticGrowth(lg.load(path), noise=each)
        for each in (noise, lg.load(path, "environment"))
    )
    assert first.simulate(500) == second.simulate(500)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("lag = 2", "lags = 2", "Did you mean 'lag'"),
        ('target = "hind"', 'target = "hnid"', "Did you mean 'hind'"),
        ("rate = 0.8", "rate = 0,8", "written as 0.5"),
        ("rate = 0.8", "rate = -0.8", "not be negative"),
        ('"Minimum"', '"eval"', "'Minimum'"),
        ('"b * crowding"', "\"__import__('os')\"", "unknown function"),
        ("[[ceiling]]", "[[ceilling]]", "Did you mean 'ceiling'"),
        ("[[union]]", "[union]", r"begin each union with \[\[union"),
        ("column_sums", "colum_sums", "Did you mean 'column_sums'"),
        ("0.5]]", '0.5], ["b", "s", -0.5]]', "given twice"),
        ("Q = 3.0", 'Q = "3"', "must be a number"),
    ],
)
def test_a_slip_gives_its_line_and_the_mend(old, new, words, tmp_path):
    text = FIRST.read_text("utf-8")
    (path := tmp_path / "slip.toml").write_text(text.replace(old, new), "utf-8")
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(lg.InputError, match=rf"slip.toml: .*line {line}\b.*{words}"):
        lg.load(path)


def test_a_misspelt_parameter_and_a_newer_format(tmp_path):
    text, path = FIRST.read_text("utf-8"), tmp_path / "slip.toml"
    path.write_text(text.replace("b * crowding", "b * crowdng"), "utf-8")
    with pytest.warns(lg.LcgraphWarning, match=r"line \d+.*Did you mean 'crowding'"):
        lg.load(path)
    path.write_text(text.replace("format = 1", "format = 2") + "!", "utf-8")
    with pytest.raises(lg.InputError, match="Install a newer"):
        lg.load(path)


def test_any_edit_gives_a_life_cycle_or_an_input_error(tmp_path):
    rng, lines, refused = random.Random(0), FIRST.read_text("utf-8").split("\n"), 0
    values = [
        "1",
        "-1",
        "true",
        '"x"',
        "[]",
        "[1]",
        "{}",
        "{ a = 1 }",
        "[[1]]",
        "2020-01-01",
        "nan",
    ]
    for _ in range(150):
        edited, k = list(lines), rng.randrange(len(lines))
        edited[k] = rng.choice(["", f"{lines[k].partition('=')[0]}= {rng.choice(values)}"])
        (path := tmp_path / "edit.toml").write_text("\n".join(edited), "utf-8")
        try:
            with warnings.catch_warnings(action="ignore"):
                assert isinstance(lg.load(path), lg.LifeCycle)
        except lg.InputError:
            refused += 1
    assert refused > 50


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model.toml").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(lg.InputError, match="No space"):
        deer().save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("model.toml", "old")]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{ Q = 0 }", "{ QQ = 0 }"),
        ("0.03 * b", "0.03 * bb"),
        ('s = "male calf"', 's = "male calv"'),
    ],
)
def test_any_name_that_means_nothing_is_given_its_line(old, new, tmp_path):
    text = FIRST.read_text("utf-8")
    (path := tmp_path / "slip.toml").write_text(text.replace(old, new), "utf-8")
    line = text[: text.index(old)].count("\n") + 1
    with pytest.warns(lg.LcgraphWarning, match=rf"line {line}: .*unknown"):
        lg.load(path)


@pytest.mark.parametrize(
    "chances", [{"probabilities": [0.9, 0.1]}, {"switching": [[0.95, 0.45], [0.05, 0.55]]}]
)
def test_states_keep_their_chances_in_any_order(chances, tmp_path):
    cycle = lg.from_matrix([["b"]])
    cycle.parameters(b=1)
    noise = lg.Environment(states={"good": {}, "bad": {"b": 0.5}}, **chances)
    cycle.save(path := tmp_path / "model.toml", noise=noise)
    top, good, bad = path.read_text("utf-8").split("[[state]]")
    path.write_text("[[state]]".join([top, bad, good]), "utf-8")
    growth = lg.StochasticGrowth(lg.compile(cycle), noise=lg.load(path, "environment"))
    low, high = growth.simulate().interval
    assert low - 0.01 < -0.1 * 0.693 < high + 0.01
