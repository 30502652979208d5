import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgraph as lg
from lcgraph.expressions.evaluation import evaluate

from cycles import one_stage, quietly

VALUES = {"a": 2.0, "b": 3.0, "lambda": 0.5}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b * 2", 8),
        ("a - b - 1", -2),
        ("a / b / 4", 2 / 3 / 4),
        ("a / b * 6", 4),
        ("-a**2", -4),
        ("a^b^2", 512),
        ("2 * a^2 + 1", 9),
        ("a**-1", 0.5),
        ("1e-1 + .5 + 2.", 2.6),
        ("exp(log(a)) + sqrt(16)", 6),
        ("min(a, b, 1) + max(a, b)", 4),
        ("logistic(logit(0.3)) + log10(1000) + abs(-a)", 5.3),
        ("sin(a) + 2 * cos(a) + tanh(b)", math.sin(2) + 2 * math.cos(2) + math.tanh(3)),
        ("erf(0.5)", math.erf(0.5)),
        ("(a < b) + (1 < a <= 2) + (a == b)", 2),
        ("lambda * (1 − lambda)", 0.25),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(lg.expression(text), VALUES) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    ["", "a +", "a b", "(a", "2a", "a.b", "a[0:1]", "__import__('os')", "a if b else 1", "'a'",
     "exp(a, b)", "min(a)", "n()", "n(1)", "1e999", "a != b", "0,5"],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(lg.InputError):
        lg.expression(text)


@pytest.mark.parametrize("value", [math.nan, math.inf, True, None, [1], 1j, 10**400])
def test_only_finite_numbers(value):
    with pytest.raises(lg.InputError):
        lg.expression(value)


def test_an_unknown_function_is_not_taken_for_another():
    with pytest.raises(lg.InputError, match=r"unknown function 'sqr'\. Known: .*'sqrt'"):
        lg.expression("sqr(a)")


@pytest.mark.parametrize("text", ["(" * 10**6 + "a", "-" * 10**6 + "a", "a" + "/a" * 500])
def test_depth_is_limited(text):
    with pytest.raises(lg.LimitError, match="100 deep"):
        lg.expression(text)


def test_depth_is_limited_through_definitions():
    cycle = one_stage("d300", 1)
    cycle.define(d0=1, **{f"d{i + 1}": f"d{i} + 1" for i in range(300)})
    with pytest.raises(lg.LimitError, match="definition"):
        lg.compile(cycle)


def test_long_sums_and_shared_parts_are_cheap():
    assert evaluate(lg.expression(" + ".join(["a"] * 20_000)), VALUES) == 40_000
    cycle = one_stage("d40", 0)
    cycle.define(d0=1, **{f"d{i + 1}": f"d{i} + d{i}" for i in range(40)})
    assert lg.compile(cycle).matrices().B.iloc[0, 0] == 2**40


TEXTS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.25", "0.3333333333333333", "1e-7"]),
    lambda parts: st.one_of(
        st.tuples(parts, st.sampled_from("+-*/"), parts).map(lambda t: f"({t[0]} {t[1]} {t[2]})"),
        parts.map(lambda part: f"(-{part})"),
        parts.map(lambda part: f"({part} ** 2)"),
        parts.map(lambda part: f"max({part}, 1)"),
    ),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(TEXTS)
def test_printed_text_parses_to_the_same_value(text):
    parsed = lg.expression(text)
    value = evaluate(parsed, VALUES)
    if math.isfinite(value):
        assert evaluate(lg.expression(str(parsed)), VALUES) == pytest.approx(value, abs=1e-12)


def test_objects_combine_compare_and_pickle():
    a = lg.expression("a")
    built = (1 - a) * 2 / (a**2 + 1)
    assert built == lg.expression("(1 - a) * 2 / (a^2 + 1)")
    assert pickle.loads(pickle.dumps(built)) == built
    with pytest.raises(AttributeError):
        built.op = "add"


def test_awkward_labels_survive_printing():
    for label in ['n("pre-reproductive")', r'n("say \"hi\" \\")', 'total(male, "a b")']:
        assert str(lg.expression(label)) == label


def test_latex():
    written = lg.expression("mu_m1 * sqrt(Cm) / (1 + juvenile_rate)^2").latex()
    assert (
        written == r"\frac{\mu_{m1} \, \sqrt{C_{m}}}{{\left(1 + \text{juvenile\_rate}\right)}^{2}}"
    )


@pytest.mark.parametrize(
    ("birth", "dependence"),
    [
        ("b", "linear"),
        ("b * x / total()", "frequency"),
        ("exp(-x / total()) * sqrt(x * total()) / x", "frequency"),
        ("x**b * total()**(1 - b) / x", "frequency"),
        ("max(0, total() - x) / x", "frequency"),
        ("x**b", "density"),
        ("b / (1 + x)", "density"),
        ("min(1, 1e30 / x)", "density"),
        ("exp(-b * total())", "density"),
    ],
)
def test_dependence_follows_from_the_rates(birth, dependence):
    assert quietly(one_stage(birth, 1, b=0.5)).dependence == dependence


def test_max_does_not_hide_an_undefined_value():
    with pytest.raises(lg.InputError, match="finite"):
        lg.compile(one_stage("max(0, log(b))", 1, b=-1))
