import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcgraph as lg

U, F = np.array([[0.2, 0], [0.4, 0.7]]), np.array([[0, 1.2], [0, 0]])
GROWTH = np.linalg.eigvals(U + F).real.max()


def followed(rng, each):
    stage = np.repeat([0, 1], each)
    fate = (rng.uniform(size=2 * each)[:, None] > U.cumsum(axis=0).T[stage]).sum(axis=1)
    names = np.array(["j", "a", "dead"])
    return pd.DataFrame(
        {"stage": names[stage], "fate": names[fate], "young": rng.poisson(F[0, stage])}
    )


#: Eleven plants, in the numbers of the worked example of Stubben and Milligan (2007).
PLANTS = {
    2001: ["seedling"] * 6 + ["leafy"] * 2 + ["flowering"] * 3,
    2002: ["leafy"] * 3
    + ["dead"] * 3
    + ["leafy", "flowering", "dead", "flowering", "flowering"]
    + ["seedling"] * 5,
}


def census(dead=True):
    fruits = {8: 2, 9: 4, 10: 9}
    rows = [
        (k, year, s, fruits.get(k, 0)) for year, own in PLANTS.items() for k, s in enumerate(own)
    ]
    table = pd.DataFrame(rows, columns=["plant", "year", "stage", "fruits"])
    return table if dead else table[table.stage != "dead"]


def of_census(table):
    options = {"individual": "plant", "time": "year", "recruits": {"seedling": "new"}}
    return lg.estimate(table, offspring={"seedling": "fruits"}, **options)


@pytest.mark.parametrize("dead", [True, False])
def test_repeated_censuses_with_recruits_shared_by_fruits(dead, tmp_path):
    census(dead).sample(frac=1, random_state=0).to_csv(path := tmp_path / "plants.csv", sep=";")
    found = of_census(path)
    assert lg.Dynamics(found.model).equilibrium().growth_rate == pytest.approx(
        1.18270352461, abs=1e-10
    )
    assert found.parameters.estimate["f_flowering_seedling"] == pytest.approx(5 / 3)


def test_the_bootstrap_keeps_a_fate_with_its_offspring():
    """The moments are exact, over every possible resample within stages."""
    draws = of_census(census()).draws(20_000).to_numpy()
    A = np.zeros((len(draws), 3, 3))
    A[:, [1, 1, 2, 2, 0], [0, 1, 1, 2, 2]] = draws
    growth = np.abs(np.linalg.eigvals(A)).max(axis=1)
    assert abs(growth.mean() - 1.13592163177) < 4 * 0.217 / np.sqrt(len(draws))
    assert growth.std() == pytest.approx(0.217039273971, rel=0.02)


def test_a_prior_gives_a_dirichlet_posterior():
    """The counts of an orchid in Tremblay et al. (2021)."""
    counts = {
        ("p", "p"): 1,
        ("p", "j"): 7,
        ("p", "m"): 3,
        ("j", "j"): 27,
        ("j", "a"): 14,
        ("j", "m"): 6,
        ("a", "a"): 29,
        ("a", "m"): 5,
    }
    table = pd.DataFrame(
        [pair for pair, n in counts.items() for _ in range(n)], columns=["stage", "fate"]
    )
    table["young"] = 4 * (table.index == len(table) - 1)
    found = lg.estimate(table, offspring={"p": "young"}, prior=1, dead="m")
    assert lg.Dynamics(found.model).equilibrium().growth_rate == pytest.approx(
        0.9228040091, abs=1e-10
    )
    law = stats.beta(7.25, 4.75)
    assert found.parameters.loc["p_p_j"].tolist() == pytest.approx([law.mean(), law.std()])
    assert stats.kstest(found.draws(5000)["p_p_j"], law.cdf).pvalue > 1e-3


def test_intervals_cover_the_truth():
    rng, covered = np.random.default_rng(0), []
    for seed in range(500):
        draws = lg.estimate(followed(rng, 150), offspring={"j": "young"}).draws(400, seed=seed)
        trace, product = (
            draws.p_j_j + draws.p_a_a,
            draws.p_j_j * draws.p_a_a - draws.p_j_a * draws.f_a_j,
        )
        low, high = np.quantile((trace + np.sqrt(trace**2 - 4 * product)) / 2, [0.025, 0.975])
        covered.append(low < GROWTH < high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_uncertainty_reaches_every_output():
    found = lg.estimate(followed(np.random.default_rng(1), 300), offspring={"j": "young"})
    slopes = lg.Sensitivity(found.model).gradient()
    growth = found.interval(n=4000)
    assert growth.standard_error == pytest.approx(
        np.sqrt(slopes @ found.covariance @ slopes), rel=0.05
    )
    assert (
        growth.low
        < growth.estimate
        == pytest.approx(lg.Dynamics(found.model).equilibrium().growth_rate)
    )
    table = found.interval(lambda model: lg.Sensitivity(model).elasticity(), 20)
    assert table.estimate.to_dict() == pytest.approx(
        lg.Sensitivity(found.model).elasticity().to_dict()
    )
    risk = found.interval(lambda model: lg.Branching(model).extinction_probability([0, 3], 20), 20)
    assert 0 < risk.low < risk.high < 1
    assert lg.Simulation(found.model).run([5, 5], 3, parameters=found.draws(70)).replicates == 70
    assert len(found.plot().axes[0].get_yticks()) == 4


def test_years_go_into_an_environment():
    rng = np.random.default_rng(2)
    table = pd.concat(followed(rng, 40).assign(year=year) for year in (2019, 2020))
    years = lg.estimate(table, offspring={"j": "young"}, by="year")
    mean = sum(each.model.matrices().A.to_numpy() for each in years.values()) / 2
    runs = lg.Simulation(years[2019].model, lg.Environment(states=years)).run(
        [50, 50], 4, 9000, seed=1
    )
    totals = runs.total().loc[4]
    assert (
        abs(totals.mean() - (np.linalg.matrix_power(mean, 4) @ [50, 50]).sum()) < 4 * totals.sem()
    )


def test_a_stage_that_was_never_seen_is_unknown():
    table = pd.DataFrame({"stage": ["j", "j"], "fate": ["a", "dead"]})
    with pytest.raises(lg.InputError, match=r"'a' -> 'j'.*missing"):
        lg.Dynamics(lg.estimate(table).model)
    assert lg.estimate(table, known={"a": {"a": 0.9}}).model.matrices().A.loc["a"].tolist() == [
        0.5,
        0.9,
    ]


def test_published_errors_make_an_estimate(tmp_path):
    (path := tmp_path / "rates.csv").write_text("parameter,estimate,SE\ns,0.95,0.05\nf,2,0.3")
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(s=0.5, f=1)
    cycle.birth(cycle.stage("x", survival="s"), "x", "f")
    draws = lg.Estimate(lg.compile(cycle), lg.read_parameters(path, errors=True)).draws(4000)
    assert stats.kstest(draws.s, stats.truncnorm(-19, 1, 0.95, 0.05).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: pd.concat([t, t[:1]]), "in one census twice"),
        (lambda t: t.assign(fruits=t.fruits.where(t.plant != 9)), "row 9: 'fruits' must be"),
        (lambda t: t.assign(fruits=0), "no parent"),
        (lambda t: t.replace("leafy", "Seedling"), "capitals"),
        (lambda t: pd.concat([t, t[t.year == 2002].assign(year=2005)]), "even intervals"),
        (lambda t: t.drop(columns="stage"), "unknown column 'stage'"),
    ],
)
def test_bad_tables(change, words):
    with pytest.raises(lg.InputError, match=words):
        of_census(change(census()))


def test_one_that_was_missed_is_left_out_with_a_warning():
    with pytest.warns(lg.LcgraphWarning, match="1 of 11 rows"):
        found = of_census(census().drop(index=11))
    assert found.parameters.estimate["p_seedling_leafy"] == 0.4


def test_a_long_file_is_read_as_its_table(tmp_path):
    table = followed(np.random.default_rng(3), 15_000)
    table.to_csv(path := tmp_path / "fates.csv")
    first, second = (
        lg.estimate(each, offspring={"j": "young"}).parameters for each in (table, path)
    )
    assert first.equals(second)
    path.write_text(path.read_text() + "9,j,a,many\n")
    with pytest.raises(lg.InputError, match="line 30002: 'young' must be a number"):
        lg.estimate(path, offspring={"j": "young"})


def visits(rows):
    return pd.DataFrame(rows, columns=["tag", "year", "stage", "group"])


def survivals(table, **options):
    found = lg.estimate(table, individual="tag", time="year", by="group", **options)
    return {key: own.parameters.estimate["p_a_a"] for key, own in found.items()}


def test_a_step_counts_for_the_group_in_which_it_begins():
    years = {2000: 10, 2001: 10, 2002: 2, 2003: 2}
    rows = [(k, y, "a", "pre" if y < 2002 else "post") for y, n in years.items() for k in range(n)]
    with pytest.warns(UserWarning, match="change their 'group'"):
        assert survivals(visits(rows)) == pytest.approx({"pre": 12 / 20, "post": 1})


def test_marks_repeat_between_sites_and_one_site_is_seen_once():
    sizes = {("x", 0): 4, ("x", 1): 3, ("y", 0): 4, ("y", 1): 1, ("z", 0): 4}
    rows = [(k, year, "a", site) for (site, year), n in sizes.items() for k in range(n)]
    with pytest.warns(UserWarning, match="'z' is in one census only"):
        assert survivals(visits(rows)) == {"x": 0.75, "y": 0.25}


@pytest.mark.parametrize("missing", ["", "NA", np.nan])
def test_those_not_found_may_be_counted_as_dead(missing):
    rows = [(k, 0, "a", "x") for k in range(10)] + [(k, 1, "a", "x") for k in range(5)]
    assert survivals(visits([*rows, (5, 1, "dead", "x")]), dead={"dead", missing}) == {"x": 0.5}


def test_a_mark_of_death_is_read_as_the_table_is():
    table = pd.DataFrame({"stage": [1.0, 1, 2, 2], "fate": [2.0, 0, 2, 0]})
    assert lg.estimate(table, dead=0.0).model.parameters == {"p_1_2": 0.5, "p_2_2": 0.5}
    with pytest.warns(UserWarning, match="no row has a mark of death"):
        lg.estimate(table, dead=9)


@pytest.mark.parametrize("name", ["Freq", "n"])
def test_a_table_of_frequencies(name):
    table = pd.DataFrame({"stage": ["a", "a"], "fate": ["a", "dead"], name: [90, 10]})
    assert lg.estimate(table).parameters.loc["p_a_a"].tolist() == pytest.approx([0.9, 0.03])


def test_known_fates_leave_the_measured_fertility():
    table = pd.DataFrame({"stage": list("jjaa"), "fate": ["a", "dead"] * 2, "young": [0, 0, 1, 3]})
    with pytest.warns(UserWarning, match="replaces the 2 fates"):
        found = lg.estimate(table, offspring={"j": "young"}, known={"a": {"a": 0.9}})
    assert found.model.matrices().A.to_numpy().tolist() == [[0, 2], [0.5, 0.9]]
