"""Life cycles that several test files use, and random ones."""

import itertools
import warnings

import numpy as np

import lcgraph as lg


def quietly(cycle):
    """Compile a cycle that is allowed to have unused parameters or unreachable stages."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lg.LcgraphWarning)
        return lg.compile(cycle)


def solve(cycle, start=None, **parameters):
    return lg.Dynamics(lg.compile(cycle).with_parameters(parameters)).equilibrium(start)


def adults(*, harem=None, birth=1.0, male_mortality=0.1, female_mortality=0.1, **mating):
    """Single males, single females and their unions."""
    cycle = lg.LifeCycle("adults")
    cycle.stage("m", sex="male", mortality=male_mortality)
    cycle.stage("f", sex="female", mortality=female_mortality)
    cycle.union("u", male="m", female="f", harem=harem)
    cycle.mating("m", "f", **mating)
    cycle.birth("u", {"m": 0.5, "f": 0.5}, rate=birth)
    return cycle


def ricker(r):
    cycle = lg.LifeCycle("Ricker", time="discrete")
    cycle.parameters(r=r)
    cycle.stage("x")
    cycle.birth("x", "x", rate="exp(r - x)")
    return cycle


def predator_and_prey(K):
    """The Rosenzweig-MacArthur model, which cycles for K > 3."""
    cycle = lg.LifeCycle("predator and prey")
    cycle.parameters(K=K)
    cycle.stage("prey", mortality="prey / K + predator / (1 + prey)")
    cycle.stage("predator", mortality=0.5)
    cycle.birth("prey", "prey", 1)
    cycle.birth("predator", "predator", "prey / (1 + prey)")
    return cycle


def one_stage(birth, mortality, **parameters):
    cycle = lg.LifeCycle("one stage")
    cycle.parameters(parameters)
    cycle.stage("x", mortality=mortality)
    cycle.birth("x", "x", rate=birth)
    return cycle


def viability(w, alleles="Aa", **locus):
    """One hermaphrodite stage with discrete generations, and a fitness for each genotype."""
    cycle = lg.LifeCycle("viability", time="discrete")
    cycle.stage("x")
    cycle.birth("x", "x", rate="w")
    for genotype, value in zip(cycle.locus(*alleles, **locus), w, strict=True):
        cycle.genotype(genotype, w=value)
    return cycle


FUNCTIONS = [
    lg.HarmonicMean(),
    lg.GeometricMean(),
    lg.Minimum(),
    lg.HolderMean(-3, 0.3),
    "males * females / (males + 2 * females)",
]


class RandomCycle:
    """A seeded two-sex life cycle, with the rates that tests need for their own accounts.

    Each sex has a juvenile, one or two adult stages and perhaps an old stage that never mates.
    A `schedule` makes it discrete, and a `closed` population has no births or deaths.
    """

    def __init__(
        self, seed, *, harem="random", density=False, spread=1.0, schedule=None, closed=False
    ):
        rng = np.random.default_rng(seed)

        self.options = {"time": "discrete", "schedule": schedule} if schedule else {}

        def rate(typical):
            return float(typical * np.exp(spread * rng.uniform(-1, 1)))

        def risk(typical):
            return rate(typical) * (not closed)

        drawn = [None, 2, 3][rng.integers(3)]
        harem = drawn if harem == "random" else harem
        self.stages, self.unions, self.edges = [], [], []
        self.loss, self.sex, self.births, self.extra = {}, {}, {}, {}
        mating = {}
        for x, sex in ("m", "male"), ("f", "female"):
            mating[x] = [f"{x}{i}" for i in range(1, rng.integers(2, 4))]
            names = [f"{x}0", *mating[x], *[f"{x}_old"] * rng.integers(2)]
            for name in names:
                self.sex[name], self.loss[name] = sex, risk(0.15)
                life = (
                    {"survival": 1 - self.loss[name]}
                    if schedule
                    else {"mortality": self.loss[name]}
                )
                self.stages.append((name, {"sex": sex, **life}))
            for source, target in itertools.pairwise(names):
                self.edges.append(("transition", (source, target), {"rate": rate(0.3)}))
            for target in rng.permutation([sex, *names])[: rng.integers(3)].tolist():
                taken = risk(0.05)
                self.edges.append(("harvest", (target,), {"rate": taken}))
                for name in names if target == sex else [target]:
                    self.loss[name] += taken * (1 - self.loss[name] if schedule else 1)
        for male in mating["m"]:
            for female in mating["f"]:
                name, sons = f"u_{male}{female}", rng.uniform(0.3, 0.7)
                self.extra[name] = risk(0.03)
                options = {"male": male, "female": female, "harem": harem, "divorce": rate(0.2)}
                options["extra_mortality"] = {"female": self.extra[name]}
                self.unions.append((name, options))
                k = risk(3)
                self.births[name] = {"male": k * sons, "female": k * (1 - sons)}
                k = f"{k} / (1 + total() / 500)" if density else k
                self.edges.append(("birth", (name, {"m0": sons, "f0": 1 - sons}), {"rate": k}))
        self.mates = {name: (options["male"], options["female"]) for name, options in self.unions}
        market = {"function": FUNCTIONS[rng.integers(len(FUNCTIONS))], "rate": rate(1.5)}
        if schedule:
            market = [{"function": lg.Minimum()}, {"rate": 0.5}][rng.integers(2)]
        for chooser, chosen in ("female", "m"), ("male", "f"):
            if rng.integers(2):
                weights = {name: rate(1) for name in mating[chosen]}
                market[f"{chooser}_preference"] = lg.Biased(weights)
        self.edges.append(("mating", (mating["m"], mating["f"]), market))

    def build(self, shuffle=None):
        def ordered(items):
            if shuffle is None:
                return items
            return [items[i] for i in np.random.default_rng(shuffle).permutation(len(items))]

        cycle = lg.LifeCycle("random", **self.options)
        for name, options in ordered(self.stages):
            cycle.stage(name, **options)
        for name, options in ordered(self.unions):
            cycle.union(name, **options)
        for method, arguments, options in ordered(self.edges):
            getattr(cycle, method)(*arguments, **options)
        return cycle

    def wives(self, state):
        """Read the label of a union's state as {union: wives}."""
        parts = (part.rstrip("]").partition("[") for part in state.split("+"))
        return {name: int(count or 1) for name, _, count in parts if name in self.mates}

    def members(self, state):
        """Read a label as {stage: individuals}."""
        found = {} if self.wives(state) else {state: 1}
        for union, count in self.wives(state).items():
            male, female = self.mates[union]
            found |= {male: 1, female: count}
        return found

    def heads(self, states, sex):
        members = map(self.members, states)
        return np.array([sum(n for k, n in m.items() if self.sex[k] == sex) for m in members])


def with_knobs(seed, kind):
    """A random model of some kind, with parameters on a birth, a harvest and a transition."""
    time, dependence, extra = kind.split()
    discrete = time == "discrete"
    schedule = np.random.default_rng(seed).permutation(["mating", "birth", "transition"]).tolist()
    if dependence == "linear":
        rng = np.random.default_rng(seed)
        cycle = lg.LifeCycle(time=time)
        for name, sex in ("m0", "male"), ("m1", "male"), ("f0", "female"), ("f1", "female"):
            risk = rng.uniform(0.2, 0.5)
            cycle.stage(
                name, sex=sex, **{"survival": 1 - risk} if discrete else {"mortality": risk}
            )
        cycle.transition("m0", "m1", 0.3)
        cycle.transition("f0", "f1", 0.4)
        mother, fathers = "f1", {"fathers": "m1"}
    else:
        options = {"harem": 2 if extra == "harems" else None, "density": dependence == "density"}
        cycle = RandomCycle(
            seed, schedule=schedule if discrete else None, spread=0.3, **options
        ).build()
        mother, fathers = "u_m1f1", {}
    cycle.parameters(b=0.8, h=0.04, g=0.05, s=0.45)
    crowding = " / (1 + total() / 400)" * (dependence == "density")
    cycle.birth(mother, {"m0": "s", "f0": "1 - s"}, rate="6 * b**2" + crowding, **fathers)
    cycle.harvest("female", "h * (1 + b)")
    cycle.transition("m0", "m1", "g")
    if extra == "genotypes":
        cycle.locus("A", "a")
        cycle.genotype("Aa", b=1.5)
        cycle.genotype("aa", b=0.9)
    return lg.compile(cycle)


KINDS = [
    f"{time} {rest}"
    for time in ("continuous", "discrete")
    for rest in (
        "linear plain",
        "linear genotypes",
        "frequency pairs",
        "frequency harems",
        "density pairs",
        "density genotypes",
    )
]


def slope(function, value, step=1e-3):
    """Differentiate by finite differences of fourth order."""
    h = step * (abs(value) or 1)
    a, b, c, d = (np.asarray(function(value + k * h), dtype=float) for k in (-2, -1, 1, 2))
    return (a - 8 * b + 8 * c - d) / (12 * h)


def random_population(model, seed):
    return np.random.default_rng(seed).uniform(0.1, 10, len(model.states))


def harvested(birth, mortality, catch="E", **parameters):
    cycle = one_stage(birth, mortality, **{"E": 0} | parameters)
    cycle.harvest("x", catch)
    return cycle


def predator_pit(unit=1.0, clock=1.0):
    """x' = r x (1 − x / K) − P x² / (H² + x²) − E x, with a low and a high stable state."""
    rates = {"r": 0.55 * clock, "K": 1e4 * unit, "H": 1e3 * unit, "P": 1e3 * unit * clock}
    return harvested("r", "r * x / K + P * x / (H**2 + x**2)", **rates)


def strong_allee(A=100, K=1000):
    """x' = 0.1 x (x / A − 1)(1 − x / K) − E x."""
    birth, death = "0.1 * total() * (1 / A + 1 / K)", "0.1 * (1 + total()**2 / (A * K))"
    return harvested(birth, death, A=A, K=K)


def two_ages(f=9.5):
    """A stable point beside a wide cycle of three steps."""
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(f=f)
    cycle.transition(cycle.stage("a"), cycle.stage("b"), 1)
    for parent in "ab":
        cycle.birth(parent, "a", "f * exp(-0.1 * total())")
    return cycle


def biennial(birth="4 / (1 + a / 100)", **parameters):
    cycle = lg.LifeCycle(time="discrete")
    cycle.parameters(parameters)
    cycle.transition(cycle.stage("j"), cycle.stage("a"), 0.5)
    cycle.birth("a", "j", birth)
    return cycle


def dynamics(cycle):
    return lg.Dynamics(lg.compile(cycle))
