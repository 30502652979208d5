import itertools
import re
from xml.etree import ElementTree

import pygraphviz
import pytest

import lcgraph as lg

from cycles import RandomCycle, quietly

SVG = "{http://www.w3.org/2000/svg}"
AWKWARD = [
    '<B>x</B> & "y"',
    r"a\N\G\l b\\",
    "}; n0 -> n1; {",
    "żółw ♀",
    r"$\input{x}$ 50%_#^~",
    "]]>",
]


def texts(diagram, kind):
    """Return the text of each node, edge or cluster in the SVG."""
    groups = ElementTree.fromstring(diagram.to_svg()).iter(f"{SVG}g")
    joined = (
        "".join(t.text for t in g.iter(f"{SVG}text")) for g in groups if g.get("class") == kind
    )
    return [re.sub(r"\s", "", text) for text in joined]


def parsed(diagram):
    return pygraphviz.AGraph(string=diagram.to_dot())


def awkward_cycle():
    cycle = lg.LifeCycle('"<title>')
    for name in AWKWARD:
        cycle.stage(name, sex="female")
    for source, target in itertools.pairwise(AWKWARD):
        cycle.transition(source, target, 'n("]]>")')
    return cycle


@pytest.mark.parametrize(
    ("ending", "start"),
    [("svg", b"<?xml"), ("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")],
)
def test_formats_need_no_programs(ending, start, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    path = tmp_path / f"figure.{ending}"
    lg.Diagram(lg.catalog.monogamy()).save(path)
    assert path.read_bytes().startswith(start)


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(lg.InputError, match=r"'\.svg'"):
        lg.Diagram(lg.catalog.monogamy()).save(tmp_path / "figure.docx")
    assert not list(tmp_path.iterdir())


def test_it_shows_itself_in_a_notebook():
    assert "<svg" in lg.Diagram(lg.catalog.monogamy())._repr_svg_()


@pytest.mark.parametrize("seed", range(4))
def test_unions_lie_between_the_sexes(seed):
    cycle = RandomCycle(seed, harem=None).build(shuffle=seed)
    for subject in cycle, lg.compile(cycle):
        graph = parsed(lg.Diagram(subject))
        male, union, female = (
            [
                float(y)
                for y in graph.get_subgraph(f"cluster_{group}").graph_attr["bb"].split(",")[1::2]
            ]
            for group in ("male", "union", "female")
        )
        assert female[1] < union[0] < union[1] < male[0]


def test_each_kind_of_edge_has_its_own_colour_and_line_and_legend():
    diagram = lg.Diagram(lg.compile(lg.catalog.monogamy()))
    graph = parsed(diagram)
    edges = [dict(edge.attr) for edge in graph.edges()]
    assert len({edge["fontcolor"] for edge in edges}) == 5
    assert len({(edge["style"], ":" in edge["color"]) for edge in edges}) == 5
    assert "transitionmatingbirthharvestlossofapartner†mortality" in texts(diagram, "node")
    assert "legend" not in parsed(lg.Diagram(lg.catalog.monogamy(), legend=False))


def test_symbols_values_or_nothing():
    cycle = lg.catalog.monogamy()
    assert {"αm", "k·s1"} <= set(texts(lg.Diagram(cycle), "edge"))
    assert {"0.5", "10"} <= set(texts(lg.Diagram(cycle, labels="values"), "edge"))
    assert set(texts(lg.Diagram(cycle, labels="none"), "edge")) == {""}


def test_the_compiled_view_has_the_derived_edges():
    model = lg.compile(lg.catalog.harems(2)).with_parameters(mu_m2=1, mu_f2=10, d=100)
    diagram = lg.Diagram(model, labels="values")
    assert {"u[1]", "u[2]"} <= set(texts(diagram, "node"))
    assert {"110", "101", "102"} <= set(texts(diagram, "edge"))


def test_long_chains_are_abbreviated():
    model = lg.compile(lg.catalog.harems(500))
    assert {"u[1]", "u[500]", "···497more"} <= set(texts(lg.Diagram(model), "node"))
    with pytest.raises(lg.LimitError, match="150 nodes"):
        lg.Diagram(model, abbreviate=False)
    ages = lg.LifeCycle()
    for age in range(40):
        ages.stage(f"a{age}")
        if age:
            ages.transition(f"a{age - 1}", f"a{age}", 1)
    assert texts(lg.Diagram(ages, legend=False), "node") == ["a0", "a1", "···36more", "a38", "a39"]


def test_a_sketch_needs_no_parameters():
    cycle = lg.LifeCycle()
    assert texts(lg.Diagram(cycle), "node") == []
    cycle.stage("x", mortality="mu")
    cycle.birth("x", "x", "b")
    assert texts(lg.Diagram(cycle), "edge") == ["b"]


def test_any_name_stays_text_in_a_diagram():
    cycle = awkward_cycle()
    cycle.stage("bell\a\nring")
    for subject in cycle, quietly(cycle):
        diagram = lg.Diagram(subject, legend=False, abbreviate=False)
        expected = {name.replace(" ", "") for name in AWKWARD} | {"bell\ufffdring"}
        assert set(texts(diagram, "node")) == expected
        assert texts(diagram, "edge") == ["]]>"] * 5


def test_any_name_stays_text_in_latex():
    written = quietly(awkward_cycle()).symbolic_matrices().latex("T", labels=True)
    assert r"\text{\$\textbackslash{}input\{x\}\$ 50\%\_\#\textasciicircum{}" in written
    rows = written.splitlines()[1:-1]
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [6] * 7


def test_latex_of_a_matrix():
    model = lg.compile(lg.catalog.monogamy())
    last = r"0 & \frac{f_{2}}{m_{2} + f_{2}} & 0 & \frac{m_{2}}{m_{2} + f_{2}} & 0"
    assert model.symbolic_matrices().latex("U").splitlines()[-2] == last
    assert "0 & 0.75 & 0 & 0.25 & 0" in model.matrices({"m2": 1, "f2": 3}).latex("U")


def test_a_birth_from_a_pair_shows_its_function_and_harem():
    cycle = lg.LifeCycle()
    pair = cycle.stage("m", sex="male"), cycle.stage("f", sex="female")
    cycle.birth(pair, {"m": 0.5, "f": 0.5}, 1, harem=3, function=lg.HolderMean(-2))
    dot = lg.Diagram(cycle).to_dot()
    assert all(words in dot for words in ("m × f", "holder mean", "harem of 3", "−2"))


def test_many_numbered_stages_and_unions_are_merged():
    cycle = lg.LifeCycle()
    males, females = (
        [cycle.stage(f"{sex[0]}{age}", sex=sex) for age in range(8)] for sex in ("male", "female")
    )
    for male in males:
        for female in females:
            cycle.union(male.name + female.name, male=male, female=female)
    cycle.mating(males, females)
    dot = lg.Diagram(cycle).to_dot()
    assert (dot.count("8 stages"), dot.count("64 unions")) == (2, 1)
