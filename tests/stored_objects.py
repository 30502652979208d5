"""Objects that users may have pickled, and a question to ask of each.

Run with a release of lcgraph on the path, this writes that release's archive:
``python tests/stored_objects.py tests/stored/<commit>.pickle.xz``. Use the oldest supported NumPy
and pandas, since they read older pickles but not newer ones.
"""

import lzma
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np

import lcgraph as lg

from cycles import one_stage, ricker

YEARS = {"good": [[0.1, 3.0], [0.5, 0.6]], "poor": [[0.1, 2.6], [0.4, 0.5]]}
START = {"m2": 10, "f2": 10}


def model(name, *arguments):
    return lg.compile(getattr(lg.catalog, name)(*arguments))


def fishery():
    cycle = one_stage("1 / (1 + x / 100)", 0.25, E=0.1)
    cycle.harvest("x", "E")
    return lg.Dynamics(lg.compile(cycle))


def harems_with_genotypes():
    cycle = lg.catalog.harems(2)
    cycle.locus("A", "a")
    cycle.genotype("Aa", k=22)
    return cycle


def cycling_alleles():
    cycle = ricker(2.3)
    cycle.locus("A", "a")
    cycle.allele_effect("a", r=0.1)
    return lg.Polymorphism(lg.compile(cycle))


def invasion():
    return lg.Invasion(model("offspring_costs"), {"s1": (0.1, 0.9)}, "allele")


def database():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flat.csv")
        path.write_text(
            "SpeciesAccepted,matA,matU,matF,matC\n"
            "Poa,[0.1 2 0.5 0.6],[0.1 0 0.5 0.6],[0 2 0 0],[0 0 0 0]\n"
        )
        return lg.read_compadre(path)


def growth(model):
    return lg.Dynamics(model).equilibrium().growth_rate


def growth_of_cycle(cycle):
    return growth(lg.compile(cycle))


def of_equilibrium(found):
    return [found.growth_rate, found.stable, found.damping_ratio, *found.reproductive_value]


#: By name: how to make the object, and how to get numbers from it.
OBJECTS = {
    "life cycle with harems and genotypes": (harems_with_genotypes, growth_of_cycle),
    "life cycle with preferences": (lg.catalog.maternal_quality, growth_of_cycle),
    "life cycle with lags": (lg.catalog.mate_competition, growth_of_cycle),
    "life cycle from a matrix": (lg.catalog.calathea, growth_of_cycle),
    "life cycle from two_sex": (
        lambda: lg.two_sex(
            lg.from_matrix(YEARS["good"], births={"n1": ["n2"]}), function=lg.Minimum()
        ),
        growth_of_cycle,
    ),
    "model with genotypes": (lambda: lg.compile(harems_with_genotypes()), growth),
    "model with a schedule": (lambda: model("seasonal_pairs").with_parameters(L=2), growth),
    "model in seasons": (
        lambda: model("monogamy").in_seasons(mating=0.3, birth=0.2, transition=0.5),
        growth,
    ),
    "expression": (lambda: lg.expression("k * s / 2"), lambda e: len(e.latex())),
    "symbolic matrices": (
        lambda: model("monogamy").symbolic_matrices(),
        lambda m: len(m.latex("B")),
    ),
    "matrices": (lambda: model("monogamy").matrices([1, 2, 3, 4, 5]), lambda m: m.A),
    "diagnosis": (lambda: model("calathea").diagnose(), lambda d: d.period),
    "diagram": (lambda: lg.Diagram(lg.catalog.monogamy()), lambda d: d.to_dot().count("->")),
    "dynamics": (fishery, lambda d: d.equilibrium().abundance),
    "equilibrium": (lambda: lg.Dynamics(model("harems", 3)).equilibrium(), of_equilibrium),
    "extinction": (
        lambda: lg.Dynamics(lg.compile(ricker(-1))).equilibrium(),
        lambda e: [e.growth_rate, *e.abundance],
    ),
    "trajectory": (
        lambda: lg.Dynamics(model("monogamy")).project(START, 3, parameters={"E": {1: 0.5}}),
        lambda t: [*t.abundance.iloc[-1], t.harvest_yield().iloc[-1]],
    ),
    "attractor": (
        lambda: lg.Dynamics(lg.compile(ricker(2.3))).attractor([0.5]),
        lambda a: [a.period, *a.lyapunov_exponents, *a.orbit.total()],
    ),
    "bifurcation": (
        lambda: lg.Dynamics(lg.compile(ricker(1))).bifurcation("r", [1, 2.3], [0.5], keep=4),
        lambda b: b.abundance,
    ),
    "stability changes": (
        lambda: fishery().stability_changes("E", [0.1, 0.5, 1]),
        lambda changes: [change.value for change in changes],
    ),
    "maximum yield": (
        lambda: fishery().maximum_yield("E", (0, 0.7)),
        lambda best: [best.effort, best.harvest_yield, *best.equilibrium.abundance],
    ),
    "sensitivity": (lambda: lg.Sensitivity(model("monogamy")), lambda s: s.gradient()),
    "sensitivity from a start": (
        lambda: lg.Sensitivity(fishery().model, "total()", start=[5]),
        lambda s: s.hessian(),
    ),
    "transient sensitivity": (
        lambda: lg.TransientSensitivity(model("seasonal_pairs"), {"u": 10}, 2, of="total()"),
        lambda s: s.gradient(),
    ),
    "life history": (lambda: lg.LifeHistory(model("monogamy")), lambda h: h.life_expectancy),
    "transients": (lambda: lg.Transients(model("calathea")), lambda t: t.reactivity()),
    "LTRE": (lambda: lg.LTRE(YEARS), lambda ltre: ltre.fixed()),
    "LTRE by parameters": (
        lambda: lg.LTRE(
            [model("monogamy").with_parameters(k=k) for k in (10, 20)], by="parameters"
        ),
        lambda ltre: ltre.fixed(),
    ),
    "stochastic growth": (lambda: lg.StochasticGrowth(YEARS), lambda s: s.approximation),
    "stochastic growth of parameters": (
        lambda: lg.StochasticGrowth(lg.compile(annual()), covariance={"b": 0.01}),
        lambda s: [s.approximation, *s.gradient("parameters")],
    ),
    "simulated growth": (lambda: lg.StochasticGrowth(YEARS).simulate(500), lambda s: s.interval),
    "polymorphism": (
        lambda: lg.Polymorphism(model("density_dependent_selection")),
        lambda p: [p.invasion_rate("AA"), p.protected],
    ),
    "polymorphism on a cycle": (cycling_alleles, lambda p: p.invasion_rate("AA")),
    "verdict changes": (
        lambda: lg.Polymorphism(
            model("sexual_conflict").with_parameters(ratio=0.5)
        ).verdict_changes("df", [0.5, 0.6, 0.9]),
        lambda changes: [change.value for change in changes],
    ),
    "vec-permutation": (
        lambda: lg.VecPermutation(model("density_dependent_selection"), np.ones(12)),
        lambda view: view.H,
    ),
    "invasion": (invasion, lambda i: [i.fitness(0.3, 0.4), *i.gradient(0.3)]),
    "singular strategies": (
        lambda: invasion().singular_strategies(),
        lambda found: [*found[0].traits, *found[0].reproductive_value],
    ),
    "pairwise": (lambda: invasion().pairwise(resolution=4), lambda p: p.fitness),
    "gradient field": (lambda: invasion().gradient_field(resolution=4), lambda f: f.gradient),
    "database": (database, lambda d: d.summary().growth_rate),
}


def annual():
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(b=1.2)
    cycle.birth(cycle.stage("x"), "x", "b")
    return cycle


def numbers(answer):
    return np.asarray(answer, dtype=float).ravel().tolist()


if __name__ == "__main__":
    archive = {}
    for name, (make, ask) in OBJECTS.items():
        item = make()
        try:
            # An analysis keeps what it has computed, so it is stored before and after its use.
            fresh, answer = pickle.dumps(item), numbers(ask(item))
            archive[name] = [fresh, pickle.dumps(item)], answer
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            print(f"{name} cannot be pickled: {error}")
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(archive)))
