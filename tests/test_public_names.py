"""The public surface. Programs rely on every name and argument here, so none may go."""

import ast
import inspect
import re
from pathlib import Path

import attrs
import pytest

import lcgraph as lg

#: What is public now. A new name or argument is added here on purpose, since it is for good.
PINNED = Path(__file__).with_name("public_names.txt")
#: What the last release had. At a release this file becomes a copy of the other.
RELEASED = Path(__file__).with_name("released_names.txt")
#: Other classes come from functions and methods, and their constructors are not public.
MADE_BY_USERS = """Biased Diagram Dynamics HolderMean Invasion LTRE LifeCycle LifeHistory
Mesh Normal Polymorphism Sensitivity Sex Sigmoid StochasticGrowth TransientSensitivity Transients
VecPermutation Bernoulli Beta Branching Catastrophe Environment Gamma Litter LogNormal
NegativeBinomial Scenarios Simulation Estimate"""
#: What the compilers need of nodes, edges and rates, and the reference leaves out.
INTERNAL = re.compile(
    r"Expression\.(?!latex)|Transition\.(imported|at)|Birth\.(at|males|by_mother|pools)|Mating\.pairs"
    r"|\w+\.(bounds|check|partners|by_season)$|(Transition|Harvest|Mating|Birth)\.seasons"
)


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def described(name, item):
    if not inspect.isclass(item):
        yield name + arguments(item) if inspect.isfunction(item) else name
        return
    yield name + arguments(item) if name in MADE_BY_USERS.split() else name
    fields = [field.name for field in attrs.fields(item)] if attrs.has(item) else []
    inherited = [
        name
        for base in item.__mro__
        if base.__name__.endswith(("Builder", "Distribution", "Frequencies"))
        for name in vars(base)
    ]
    for member in sorted({*vars(item), *inherited, *fields}):
        if not member.startswith("_") and not INTERNAL.match(f"{name}.{member}"):
            yield from described(f"{name}.{member}", getattr(item, member, None))


def surface():
    for prefix, module in ("", lg), ("catalog.", lg.catalog):
        for name in sorted(module.__all__):
            yield from described(prefix + name, getattr(module, name))


def test_the_public_names_are_pinned():
    assert list(surface()) == PINNED.read_text("utf-8").splitlines()


def parameters_of(line):
    """Read a pinned line as {argument: (how it is passed, its default)}."""
    signature = "(" + (line.partition("(")[2] or ")")
    found = ast.parse(f"def f{signature}: ...").body[0].args
    positional = [*found.posonlyargs, *found.args]
    defaults = [None] * (len(positional) - len(found.defaults)) + found.defaults
    ways = [(i, argument in found.args) for i, argument in enumerate(positional)]
    listed = zip(
        [*positional, *found.kwonlyargs],
        [*ways, *["keyword"] * len(found.kwonlyargs)],
        [*defaults, *found.kw_defaults],
        strict=True,
    )
    result = {argument.arg: (way, value and ast.unparse(value)) for argument, way, value in listed}
    stars = {"*": found.vararg, "**": found.kwarg}
    return result | {star: (star, "()") for star, argument in stars.items() if argument}


def extends(new, old):
    """Tell whether every call of the old signature means the same with the new one."""
    new, old = parameters_of(new), parameters_of(old)
    added = [new[name] for name in new.keys() - old.keys()]
    kept = (
        name in new and new[name][0] == way and default in (None, new[name][1])
        for name, (way, default) in old.items()
    )
    return all(kept) and all(default is not None for _, default in added)


def test_nothing_that_was_released_is_taken_away():
    now = {line.partition("(")[0]: line for line in surface()}
    for line in RELEASED.read_text("utf-8").splitlines():
        assert extends(now[line.partition("(")[0]], line), line


@pytest.mark.parametrize(
    ("new", "is_safe"),
    [
        ("f(a, b=1, c=None, *, d=2, e=3)", True),
        ("f(a, b=1)", False),
        ("f(a, b=2, *, d=2)", False),
        ("f(a, c=None, b=1, *, d=2)", False),
        ("f(a, *, b=1, d=2)", False),
        ("f(a, /, b=1, *, d=2)", False),
        ("f(a, b=1, *, d=2, e)", False),
    ],
)
def test_only_optional_arguments_may_be_added(new, is_safe):
    assert extends(new, "f(a, b=1, *, d=2)") == is_safe


def test_every_public_name_is_in_the_reference_with_a_docstring():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r":: lcgraph\.(\w+)", page)) == sorted(lg.__all__)
    assert all(getattr(lg, name).__doc__ for name in lg.__all__)
