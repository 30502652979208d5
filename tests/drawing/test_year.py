"""The year in words and in diagrams."""

from managed import deer, random_year, redstart

import lcgraph as lg

from cycles import biennial


def test_the_order_of_a_year_in_words():
    words = str(lg.compile(deer()).diagnose())
    assert words.startswith("The census falls before 'summer'.\nIn 'summer': young are born")
    assert words.index("survive") < words.index("a quota of bag / 1.903") < words.index("'winter'")
    assert lg.compile(deer()).at("winter").diagnose().step[0] == "The census falls before 'winter'."


def test_the_easily_missed_facts_of_a_model_without_seasons():
    cycle = biennial()
    cycle.harvest("a", 0.1)
    words = str(lg.compile(cycle).diagnose())
    assert "Harvested animals still breed" in words
    assert "without meeting a survival. Adding a union would" in words
    paired = str(lg.compile(lg.catalog.seasonal_pairs()).diagnose())
    assert "Newborns meet the survival of their stage before their first census" in paired
    assert "no census" in str(lg.compile(lg.catalog.monogamy()).diagnose())


def test_a_habitat_for_the_overflow_is_not_called_unreachable():
    assert not lg.compile(redstart()).diagnose().problems


def test_a_diagram_marks_seasons_quotas_and_arrivals():
    svg = lg.Diagram(random_year(1)).to_svg()
    for words in "census → spring → summer → autumn", "quota:", "immigration", "m[patch=n]":
        assert words in svg
    assert "ceiling on everyone in autumn" in svg
    assert lg.Diagram(deer()).to_svg().count(">winter<") == 2


def test_the_name_of_a_season_stays_text():
    cycle = lg.LifeCycle(time="discrete", seasons=["<b>wet</b> & \\N", "dry"])
    cycle.stage("x", survival={"<b>wet</b> & \\N": 0.5})
    cycle.birth("x", "x", 1, season="<b>wet</b> & \\N")
    assert lg.Diagram(cycle).to_svg().count("&lt;b&gt;wet&lt;/b&gt; &amp; \\N") == 3
