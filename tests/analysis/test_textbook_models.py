"""Published models from outside the catalog, built as a newcomer would build them."""

import numpy as np
import pytest
from scipy import optimize

import lcgraph as lg


def test_the_spotted_owl():
    """Lande (1988), Oecologia 75, 601: λ³ (1 − s / λ) = s0 s1 s b, and λ = 0.961."""
    owl = lg.LifeCycle("owl", time="discrete")
    owl.parameters(s0=0.108, s1=0.71, s=0.942, b=0.24)
    owl.ages(4)
    owl.stage("f", survival="s1 * (age == 0) + s * (age > 0)")
    with pytest.raises(lg.InputError, match="condition on levels in the rate"):
        owl.birth("f[age>=2]", "f", "b * s0")
    owl.birth("f", "f", "b * s0 * (age >= 2)")
    found = lg.Sensitivity(lg.compile(owl))
    births = 0.108 * 0.71 * 0.942 * 0.24
    growth = optimize.brentq(lambda x: x**3 - 0.942 * x**2 - births, 0.9, 1, xtol=1e-14)
    slope = (growth**2 + births / 0.942) / (3 * growth**2 - 2 * 0.942 * growth)
    assert round(growth, 3) == 0.961
    assert [found.value, found.gradient()["s"]] == pytest.approx([growth, slope], rel=1e-10)


def test_a_host_and_its_parasitoid():
    """Beddington, Free and Lawton (1975), Nature 255, 58, against the Jacobian typed by hand."""
    r, K = 0.5, 10
    both = lg.LifeCycle("host and parasitoid", time="discrete")
    both.parameters(a=0.2)
    both.birth(both.stage("H"), "H", f"exp({r} * (1 - H / {K}) - a * P)")
    both.birth("H", both.stage("P"), "1 - exp(-a * P)")

    def determinant(q):
        escape = np.exp(-r * (1 - q))
        return (1 - r * q) * r * (1 - q) * escape / (1 - escape) + r * (1 - q)

    q = optimize.brentq(lambda q: determinant(q) - 1, 0.1, 0.9, xtol=1e-14)
    attack = r * (1 - q) / (q * K * (1 - np.exp(-r * (1 - q))))
    changes = lg.Dynamics(lg.compile(both)).stability_changes("a", (0.05, 0.6))
    assert [change.kind for change in changes] == ["transcritical", "neimark_sacker"]
    assert [change.value for change in changes] == pytest.approx([1 / K, attack], rel=1e-9)


def test_two_stages_with_crowded_reproduction():
    """Neubert and Caswell (2000), Journal of Mathematical Biology 41, 103."""
    s1, s2, g = 0.5, 0.1, 0.1
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(phi=50)
    cycle.transition(cycle.stage("j", survival=s1), cycle.stage("a", survival=s2), g)
    cycle.birth("a", "j", "phi * exp(-total())")
    stay, grow = s1 * (1 - g), s1 * g
    least, adults = (1 - s2) * (1 - stay) / grow, grow / (grow + 1 - s2)
    # A flip has det(I + J) = 0, which is linear in the total, log(phi / least).
    total = ((1 + stay) * (1 + s2) - grow * least) / (least * adults * (1 + s2 - grow))
    changes = lg.Dynamics(lg.compile(cycle)).stability_changes("phi", (1, 200))
    assert [change.value for change in changes] == pytest.approx(
        [least, least * np.exp(total)], rel=1e-9
    )


def test_a_mistyped_state_is_offered_with_its_own_genotype():
    cycle = lg.LifeCycle(time="discrete")
    cycle.ages(2)
    cycle.birth(cycle.stage("x", survival=0.5), "x", 1)
    cycle.locus("A", "a")
    with pytest.raises(lg.InputError, match=r"mean 'x\[age=1\]\[Aa\]'"):
        lg.Dynamics(lg.compile(cycle)).project({"x[age=1,Aa]": 1}, 2)
