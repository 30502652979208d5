"""What the compiler derives for unions, by hand and by conservation laws on random graphs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lcgraph as lg

from cycles import RandomCycle, adults, random_population

SEEDS = range(25)


def column(cycle, state):
    model = lg.compile(cycle)
    entries = model.matrices(np.ones(len(model.states))).T[state]
    return entries[entries != 0].to_dict()


def test_each_wife_has_her_own_hazards_by_default():
    cycle = adults(harem=3, male_mortality=1, female_mortality=10)
    cycle.harvest("female", 100)
    assert column(cycle, "u[3]") == {"f": 3, "u[2]": 330, "u[3]": -331}


def test_a_partner_who_stops_mating_or_changes_sex_leaves():
    cycle = adults(harem=2, male_mortality=0, female_mortality=0)
    cycle.stage("old", sex="male")
    cycle.transition("m", "old", 1)
    cycle.transition("f", "m", 10)
    assert column(cycle, "u[2]") == {"old": 1, "f": 2, "m": 20, "u[1]": 20, "u[2]": -21}
    assert column(cycle, "u[1]") == {"old": 1, "f": 1, "m": 20, "u[1]": -11}


def ageing_wives(harem, older_harem):
    cycle = adults(harem=harem, male_mortality=0, female_mortality=0)
    cycle.stage("g", sex="female", mortality=100)
    cycle.transition("f", "g", 1)
    cycle.union("v", male="m", female="g", harem=older_harem, extra_mortality={"male": 10})
    return cycle


def test_wives_age_one_at_a_time_into_mixed_harems():
    cycle = ageing_wives(2, 2)
    assert column(cycle, "u[2]") == {"u[2]": -2, "u[1]+v[1]": 2}
    # The male's extra mortality is the mean over his wives.
    expected = {"f": 5, "g": 5, "u[1]": 100, "v[2]": 1, "u[1]+v[1]": -106}
    assert column(cycle, "u[1]+v[1]") == expected


def test_a_harem_cannot_age_into_a_smaller_one():
    with pytest.raises(lg.InputError, match="Give 'v' harem=3"):
        lg.compile(ageing_wives(3, 2))


def test_too_many_mixed_harems_are_refused_before_they_are_made():
    with pytest.raises(lg.LimitError, match=r"union 'u'.*200,000 states"):
        lg.compile(ageing_wives(90_000, 90_000))


def test_counts_in_rates():
    cycle = adults(harem=2)
    for i, rate in enumerate(["m", "u", 'n("u[2]")', "total()", "total(f)", "total(male, m)"]):
        cycle.stage(f"probe{i}", mortality=rate)
        cycle.transition("f", f"probe{i}", 1)
    T = lg.compile(cycle).matrices({"m": 1, "f": 10, "u[1]": 100, "u[2]": 1000}).T
    assert list(-np.diag(T)[2:8]) == [1, 1100, 1000, 3211, 2110, 1101]


@pytest.mark.parametrize("seed", SEEDS)
def test_head_counts_change_only_by_births_deaths_and_harvest(seed):
    spec = RandomCycle(seed)
    model = lg.compile(spec.build())
    n = random_population(model, seed)
    matrices = model.matrices(n)
    for sex in "male", "female":
        heads = spec.heads(model.states, sex)
        assert heads @ (matrices.U @ n) == pytest.approx(0, abs=1e-12)
        born, lost = np.zeros((2, len(n)))
        for i, state in enumerate(model.states):
            for stage, count in spec.members(state).items():
                lost[i] += count * spec.loss[stage] * (spec.sex[stage] == sex)
            for union, wives in spec.wives(state).items():
                born[i] += wives * spec.births[union][sex]
                lost[i] += wives * spec.extra[union] * (sex == "female")
        assert_allclose(heads @ matrices.B, born, atol=1e-13)
        assert_allclose(heads @ matrices.T, -lost, atol=1e-13)
        assert heads @ (matrices.A @ n) == pytest.approx((born - lost) @ n, rel=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_harem_of_one_is_a_pair(seed):
    pairs, harems = (lg.compile(RandomCycle(seed, harem=h).build()) for h in (None, 1))
    n = random_population(pairs, seed)
    assert [state.removesuffix("[1]") for state in harems.states] == list(pairs.states)
    assert_allclose(harems.matrices(n).A, pairs.matrices(n).A, rtol=1e-15)


@pytest.mark.parametrize("seed", SEEDS[:10])
def test_the_order_of_declaration_does_not_matter(seed):
    spec = RandomCycle(seed, density=seed % 2)
    first, second = (lg.compile(spec.build(shuffle)) for shuffle in (None, seed))
    n = dict(zip(first.states, random_population(first, seed), strict=True))
    A = first.matrices(n).A
    assert_allclose(second.matrices(n).A.reindex_like(A), A, rtol=1e-13)
    one, other = (lg.Dynamics(model).equilibrium() for model in (first, second))
    assert one.growth_rate == pytest.approx(other.growth_rate, abs=1e-12)
    assert_allclose(other.structure[one.structure.index], one.structure, atol=1e-11)
