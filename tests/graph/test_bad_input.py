import copy
import math
import pickle

import pandas as pd
import pytest

import lcgraph as lg
from lcgraph.graph.lifecycle import freeze

from cycles import adults, one_stage

REFUSED_AT_ONCE = [
    (lambda c: c.stage("m1"), "stage 'm1'.*already the name of a stage"),
    (lambda c: c.stage("k"), "already the name of a parameter"),
    (lambda c: c.stage("male"), "name of a sex"),
    (lambda c: c.stage(" "), "not blank"),
    (lambda c: c.stage("x", sex="M"), "stage 'x': sex must be one of"),
    (lambda c: c.stage("x", mortality=-1), "stage 'x': the mortality is -1.*not be negative"),
    (lambda c: c.stage("x", mortality=math.nan), "stage 'x'.*finite"),
    (lambda c: c.stage("x", mortality="1 / 0"), "stage 'x'.*finite"),
    (lambda c: c.stage("x", mortality="2 k"), "stage 'x': cannot read"),
    (lambda c: c.parameters(fine=1, m2=1), "parameter 'm2'.*name of a stage"),
    (lambda c: c.parameters(k=3, z=math.nan), "parameter 'z'.*finite"),
    (lambda c: c.parameters(z="2 * k"), "define"),
    (lambda c: c.parameters({"a b": 1}), "letters, digits"),
    (lambda c: c.define(fine="1", k="2"), "definition 'k'.*name of a parameter"),
    (lambda c: c.union("v", male="f2", female="m2"), "union 'v': 'f2' is female.*male first"),
    (lambda c: c.union("v", male="m2", female="f2"), "union 'u' already joins"),
    (lambda c: c.union("v", male="m1", female="f1", harem=0), "whole number"),
    (lambda c: c.union("v", male="m1", female="f1", harem=2.5), "whole number"),
    (lambda c: c.union("v", male="m1", female="f1", harem=10**12), "200,000 states"),
    (lambda c: c.union("v", male="m1", female="f1", female_loss="each"), "'per_harem'"),
    (lambda c: c.union("v", male="m1", female="f1", extra_mortality={"m": 1}), "'male'"),
    (lambda c: c.union("v", male="m1", female="f1", extra_mortality=1), "mapping"),
    (lambda c: c.transition("m1", "M2", 1), "transition 'm1' -> 'M2'.*Did you mean 'm2'"),
    (lambda c: c.transition("u", "m2", 1), "'u' is a union"),
    (lambda c: c.transition("m1", "m1", 1), "stay by default"),
    (lambda c: c.harvest("u", 1), "harvest of 'u'.*'m2' or 'f2'"),
    (lambda c: c.harvest("males", 1), "Did you mean 'male'"),
    (lambda c: c.harvest([], 1), "empty"),
    (lambda c: c.mating("f2", "m2"), "mating of 'f2' with 'm2'.*male first"),
    (lambda c: c.mating(["m2", "m2"], "f2"), "repeated"),
    (lambda c: c.mating("m2", "f2", function=lg.HarmonicMean), "with its brackets"),
    (lambda c: c.mating("m2", "f2", function="harmonic"), "'males' and 'females'"),
    (lambda c: c.mating("m2", "f2", male_preference=lg.Biased({"m2": 1})), "other sex"),
    (lambda c: c.mating(["m1", "m2"], "f2", female_preference=lg.Biased({"m2": 1})), "'m1'"),
    (lambda c: c.mating(["m1", "m2"], "f2", female_preference=lg.Assortative()), "as many"),
    (lambda c: c.mating("m2", "f2", function=lg.HolderMean(-1, 2)), "between 0 and 1"),
    (lambda c: c.birth("u", {"m1": 0.5, "f1": 0.6}, 1), "birth from 'u'.*shares is 1.1"),
    (lambda c: c.birth("u", {"m1": 1.5, "f1": -0.5}, 1), "share of 'm1'"),
    (lambda c: c.birth("uu", "m1", 1), "Did you mean 'u'"),
    (lambda c: c.birth("u", "m1", 1, function=lg.Minimum()), "need a .male, female. pair"),
    (lambda c: c.birth("u", "m1", 1, fathers="m2"), "leave out fathers"),
    (lambda c: c.birth(("m2", "f2"), "m1", 1, competition={"m2": 1}), "another stage"),
]


@pytest.mark.parametrize(("mistake", "message"), REFUSED_AT_ONCE)
def test_a_bad_declaration_is_refused_and_changes_nothing(mistake, message):
    cycle = lg.catalog.monogamy()
    before = freeze(cycle)
    with pytest.raises(lg.InputError, match=message):
        mistake(cycle)
    assert freeze(cycle) == before


REFUSED_BY_COMPILE = [
    (lambda c: c.harvest("m1", "alpah_m"), "harvest of 'm1'.*Did you mean 'alpha_m'"),
    (lambda c: c.harvest("m1", "total(femal)"), "harvest of 'm1'.*Did you mean 'female'"),
    (lambda c: c.harvest("m1", 'n("u[1]")'), "harvest of 'm1'.*unknown stage or state"),
    (lambda c: c.define(a="b", b="a"), "circular"),
    (lambda c: c.parameters(d=-1), "union 'u': the divorce rate is d = -1"),
    (lambda c: c.birth("u", {"m1": "s1", "f1": 0.6}, 1), r"shares is s1 \+ 0.6 = 1.1"),
    (lambda c: c.union("v", male="m1", female="f2"), r"union 'v': nobody forms it.*mating\('m1'"),
    (lambda c: c.mating("m1", "f2"), "no union is declared for 'm1' and 'f2'"),
    (
        lambda c: (c.union("v", male="m1", female="f1"), c.mating("m1", "f1")),
        "union 'v'.*union of 'm2' and 'f1', which is not declared",
    ),
]


@pytest.mark.parametrize(("mistake", "message"), REFUSED_BY_COMPILE)
def test_compile_checks_the_whole(mistake, message):
    cycle = lg.catalog.monogamy()
    mistake(cycle)
    with pytest.raises(lg.InputError, match=message):
        lg.compile(cycle)


def test_a_derived_state_cannot_share_a_name():
    cycle = adults(harem=2)
    cycle.stage("u[1]")
    with pytest.raises(lg.InputError, match="derived state"):
        lg.compile(cycle)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mu_m1": -0.1}, "stage 'm1': the mortality"),
        ({"s_h": 1.5, "E": 1}, r"harvest of 'f2'.*\(E = 1, s_h = 1.5\)"),
        ({"s1": 1.2}, "birth from 'u': the share of 'm1'"),
        ({"k": math.nan}, "parameter 'k' must be finite"),
        ({"k": "20"}, "real number"),
        ({"sh": 1}, "Did you mean 's_h'"),
    ],
)
def test_with_parameters_checks_too(values, message):
    model = lg.compile(lg.catalog.monogamy())
    with pytest.raises(lg.InputError, match=message):
        model.with_parameters(values)
    assert model.parameters == lg.compile(lg.catalog.monogamy()).parameters


@pytest.mark.parametrize(
    ("population", "message"),
    [
        ([1, 2], "4 states.*2 numbers"),
        ([1, -2, 3, 4], "'f' is -2"),
        ([1, math.nan, 3, 4], "'f' must be finite"),
        ({"ff": 1}, "Did you mean 'f'"),
        ({"u": 1}, r"split into the states 'u\[1\]'"),
        (pd.Series([1, 2], index=["m", "m"]), "twice"),
        ([[1], [2], [3], [4]], "real number"),
        (5, "mapping"),
    ],
)
def test_bad_populations(population, message):
    model = lg.compile(adults(harem=2))
    dynamics = lg.Dynamics(model)
    for use in model.matrices, dynamics.equilibrium, lambda n: dynamics.project(n, 1):
        with pytest.raises(lg.InputError, match=message):
            use(population)


def test_a_rate_is_checked_at_the_population_asked_for():
    model = lg.compile(one_stage("1 - x / 100", "1 / x"))
    with pytest.raises(lg.InputError, match=r"birth from 'x'.*-1 at this population"):
        model.matrices([200])
    with pytest.raises(lg.InputError, match=r"stage 'x'.*finite"):
        model.matrices([0])
    with pytest.raises(lg.InputError, match="mating function"):
        lg.compile(adults(function="males - females")).matrices([1, 2, 0])


def test_the_wrong_kind_of_object():
    with pytest.raises(lg.InputError, match=r"lcgraph\.compile"):
        lg.Dynamics(adults())
    with pytest.raises(lg.InputError, match="no stages"):
        lg.compile(lg.LifeCycle())
    with pytest.raises(lg.InputError, match="pass one"):
        lg.compile(adults()).matrices()


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda c: c.parameters(spare=1), "unused parameter 'spare'"),
        (lambda c: c.stage("ghost"), "unreachable stage 'ghost'"),
        (lambda c: c.transition("m1", "m2", "alpha_m"), "declared 2 times"),
    ],
)
def test_warnings(slip, message):
    cycle = lg.catalog.monogamy()
    slip(cycle)
    with pytest.warns(lg.LcgraphWarning, match=message) as caught:
        lg.compile(cycle)
    assert [warning.filename for warning in caught] == [__file__]


def test_copies_and_models_are_independent_of_the_builder():
    cycle = lg.catalog.monogamy()
    model, other, network = lg.compile(cycle), copy.copy(cycle), cycle.to_networkx()
    cycle.parameters(k=1)
    cycle.stage("new")
    assert model.parameters["k"] == lg.compile(other).parameters["k"] == 20
    assert set(network) == set(model.states)
    assert [data["kind"] for data in network["u"]["m1"].values()] == ["birth"]
    assert freeze(pickle.loads(pickle.dumps(cycle))) == freeze(cycle)


def test_nodes_serve_in_place_of_names():
    cycle = lg.LifeCycle()
    m = cycle.stage("m", sex=lg.Sex("male"))
    f = cycle.stage("f", sex="female")
    cycle.mating(m, [f], female_preference=lg.Biased({m: 2}))
    cycle.birth(cycle.union("u", male=m, female=f), {m: 0.5, f: 0.5}, lg.expression(2))
    cycle.harvest([lg.Sex("male"), m], 1)
    assert lg.compile(cycle).matrices({m: 1, f: 1}).T.loc["m", "m"] == -1


def seabird():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(s=0.9)
    cycle.stage("chick", survival=0.7, lag=3)
    for name, sex in ("m", "male"), ("f", "female"):
        cycle.stage(name, sex=sex, survival="s")
        cycle.transition("chick", name, 0.5)
    cycle.union("u", male="m", female="f")
    cycle.mating("m", "f", function=lg.Minimum())
    return cycle


def test_births_that_leave_out_the_mated_are_doubted():
    cycle = seabird()
    cycle.birth(("m", "f"), "chick", 0.6)
    with pytest.warns(lg.LcgraphWarning, match="counts only the unmated"):
        lg.compile(cycle)
    cycle.birth("u", "chick", 0.6)
    assert lg.compile(cycle).diagnose().problems == []


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda m: lg.LifeCycle("discrete"), 'time="discrete"'),
        (lambda m: lg.Dynamics(m).project({"u": 1}, 5, parameters={"s": {2020: 0.1}}), "from 0"),
        (lambda m: lg.Sensitivity(m, frozen="False"), "True or False"),
        (lambda m: lg.Sensitivity(m, "lambda"), "mean 'growth_rate'"),
        (lambda m: lg.expression("2 * adult male"), 'n\\("old male"\\)'),
        (lambda m: lg.chart(lg.sweep(m, {"s": [0.5]}).to_dataframe()), "only numbers"),
        (lambda m: lg.Diagram(m).save("no/such/folder.svg"), "cannot be written"),
        (lambda m: lg.Diagram(m).plot(ax=[1, 2]), "one Matplotlib Axes"),
    ],
)
def test_slips_of_a_newcomer(attempt, message):
    with pytest.raises(lg.InputError, match=message):
        attempt(lg.compile(seabird()))
