import os
import re
import shutil
import subprocess

import pytest
from jupyter_client.manager import run_kernel
from managed import deer

import lcgraph as lg

NAME = '<script>document.title="run"</script><img src=x> & $a$'


def hostile():
    cycle = lg.LifeCycle(NAME, time="discrete")
    cycle.parameters(b=0.7)
    cycle.birth(cycle.stage(NAME, survival=0.4), NAME, "b")
    return lg.compile(cycle)


def sections(path):
    parts = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", path.read_text("utf-8"), re.DOTALL)
    return dict(parts)


def test_a_report_has_the_numbers_of_the_analyses(tmp_path):
    model, noise = hostile(), lg.Environment({"b": lg.Gamma(sd=0.2)})
    lg.report(model, path := tmp_path / "page.html", start=[5], until=20, noise=noise)
    found = sections(path)
    risk = lg.Simulation(model, noise).run([5], 20, seed=0).extinction("nobody").probability[20]
    assert f"{risk:.1%}" in found["Risk of extinction"]
    assert "<td>1.1</td>" in found["Equilibria"]
    assert f"<td>{0.7 / 0.6:.5g}</td>" in found["Life history"]
    assert f"<td>{0.7 / 1.1:.5g}</td>" in found["Elasticities"]
    assert not any("eft out" in text for text in found.values())


def test_a_section_that_does_not_apply_says_why(tmp_path):
    lg.report(lg.compile(lg.from_matrix("0 2; .5 .8")), path := tmp_path / "page.html")
    assert "which entries are births" in sections(path)["Life history"]
    assert "give start=" in sections(path)["Risk of extinction"]
    lg.report(lg.compile(lg.from_matrix("0 NA; .5 .8")), path)
    assert "is missing" in sections(path)["Equilibria"]
    with pytest.raises(lg.InputError, match="unknown state"):
        lg.report(lg.compile(deer()), path, start={"stag": 1})


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser_it_fits_a_phone_and_names_stay_text(tmp_path):
    lg.report(hostile(), tmp_path / "page.html")
    (tmp_path / "frame.html").write_text(
        """<iframe src="page.html" style="width:360px" onload="const d = this.contentDocument;
        document.title = [d.documentElement.scrollWidth <= 360, d.scripts.length, d.images.length,
        [...d.images].every(i => i.naturalWidth > 0 && i.src.startsWith('data:')),
        d.querySelector('h1').textContent == d.title && d.title.length]"></iframe>"""
    )
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    )
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    page = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    assert f"<title>true,0,3,true,{len(NAME)}</title>" in page.stdout


SETUP = """
import lcgraph as lg
cycle = lg.catalog.monogamy()
model = lg.compile(cycle)
dynamics = lg.Dynamics(model)
display(cycle, model, dynamics.equilibrium(), dynamics.project([1] * 5, 9), lg.LifeHistory(model))
"""


def test_a_real_kernel_shows_a_diagram_and_tables():
    shown = []
    with run_kernel() as client:
        reply = client.execute_interactive(SETUP, output_hook=shown.append, timeout=120)
    assert reply["content"]["status"] == "ok"
    assert not [each for each in shown if each["msg_type"] in ("error", "stream")]
    cycle, *results = (
        each["content"]["data"] for each in shown if each["msg_type"] == "display_data"
    )
    assert "<svg" in cycle["image/svg+xml"]
    assert [result["text/html"].count("<tr") < 20 for result in results] == [True] * 4
    assert "0.33118" in results[1]["text/html"]


def test_every_result_has_a_table_in_which_names_stay_text():
    model, crowded = hostile(), lg.Dynamics(lg.compile(deer()))
    runs = lg.Simulation(model).run([5], 3, 9, seed=1)
    invasion = lg.Invasion(lg.compile(lg.catalog.offspring_costs()), {"s1": (0.1, 0.9)}, "allele")
    strategies = invasion.singular_strategies(resolution=4)
    for result in (
        *(model, model.matrices(), model.symbolic_matrices(), model.diagnose(), runs),
        *(
            lg.Dynamics(model).equilibrium(),
            lg.Dynamics(model).attractor([1]),
            lg.LifeHistory(model),
        ),
        lg.Dynamics(model).bifurcation("b", [1, 2], [1], transient=1, keep=2),
        lg.Scenarios({NAME: runs}, "nobody"),
        lg.StochasticGrowth([model, model]).simulate(500),
        *(crowded.maximum_yield("h", (0, 0.2)), crowded.branches("h", (0, 0.05))),
        lg.Polymorphism(lg.compile(lg.catalog.sexual_conflict())),
        *(strategies, strategies[0], invasion.pairwise(resolution=3)),
    ):
        assert "<table" in (page := result._repr_html_())
        assert "<script" not in page


def allee():
    cycle = lg.LifeCycle()
    cycle.parameters(K=100, E=0)
    cycle.stage("x", mortality="(20 + x**2 / K) / 100")  # it rests at 20 and at 100
    cycle.birth("x", "x", "0.012 * x")
    cycle.harvest("x", "E")
    return lg.compile(cycle)


def test_a_report_follows_its_start_and_tells_of_a_threshold(tmp_path):
    lg.report(allee(), path := tmp_path / "page.html", until=2)
    assert "<td>100</td>" in sections(path)["Equilibria"]
    assert "Extinction is stable too" in sections(path)["Equilibria"]
    lg.report(allee(), path, start=[5], until=2)
    assert "dies out from this start" in sections(path)["Equilibria"]
    assert "Left out" in sections(path)["Elasticities"]


def test_a_start_of_females_alone_is_not_extinct(tmp_path):
    cycle = lg.LifeCycle(time="discrete")
    young = {cycle.stage(sex[0], sex=sex, survival=0.5).name: 0.5 for sex in ("female", "male")}
    cycle.birth("f", young, 1.4)
    lg.report(lg.compile(cycle), path := tmp_path / "page.html", start={"f": 50}, until=5)
    assert "nobody is left in 0.0%" in sections(path)["Risk of extinction"]


def test_a_table_in_a_notebook_says_whether_it_has_numbers_or_shares():
    shown = lg.Dynamics(allee()).branches("E", (0, 0.01))._repr_html_()
    assert "abundance" in shown
    assert "<td>100</td>" in shown
    vast = lg.Dynamics(lg.compile(lg.from_matrix([[1e3]]))).project([1.5], 200)
    assert "frequencies" in vast._repr_html_()


def test_under_a_ceiling_and_a_quota(tmp_path):
    cycle = lg.LifeCycle(time="discrete", seasons=["year"])
    cycle.parameters(b=1)
    cycle.birth(cycle.stage("x", survival=0.75), "x", "b")
    cycle.harvest("x", quota=20)
    cycle.ceiling(100)
    lg.report(lg.compile(cycle), path := tmp_path / "page.html", until=3)
    assert "a ceiling may hold it" in sections(path)["Elasticities"]
    assert "above the equilibrium" in sections(path)["Projection"]
