"""The public surface. Programs rely on every name and argument here, so none may go."""

import inspect
import re
from pathlib import Path

import attrs

import lcgraph as lg

PINNED = Path(__file__).with_name("public_names.txt")
#: Other classes come from functions and methods, and their constructors are not public.
MADE_BY_USERS = """Biased Diagram Dynamics HolderMean Invasion LTRE LifeCycle LifeHistory
Polymorphism Sensitivity Sex Sigmoid StochasticGrowth TransientSensitivity Transients
VecPermutation"""
#: What the compilers need of nodes, edges and rates, and the reference leaves out.
INTERNAL = re.compile(
    r"Expression\.(?!latex)|(Stage|Union)\.(family|genotype)|Transition\.imported|Mating\.pairs"
    r"|\w+\.(bounds|check|partners)$"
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
    for member in sorted({*vars(item), *fields}):
        if not member.startswith("_") and not INTERNAL.match(f"{name}.{member}"):
            yield from described(f"{name}.{member}", getattr(item, member, None))


def surface():
    for prefix, module in ("", lg), ("catalog.", lg.catalog):
        for name in sorted(module.__all__):
            yield from described(prefix + name, getattr(module, name))


def test_the_public_names_are_pinned():
    assert list(surface()) == PINNED.read_text("utf-8").splitlines()


def test_every_public_name_is_in_the_reference_with_a_docstring():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r":: lcgraph\.(\w+)", page)) == sorted(lg.__all__)
    assert all(getattr(lg, name).__doc__ for name in lg.__all__)
