"""A slow, plain simulator that follows each animal: the twin of `Simulation` in the tests.

Its life cycles are random, with harems, a locus and, in discrete time, ages and a quota.
"""

import dataclasses
import math
import random

import numpy as np

import lcgraph as lg

START = {("m", "Aa"): 2, ("m", "aa"): 1, ("f", "AA"): 3, ("f", "Aa"): 4}
OLDEST = 2


@dataclasses.dataclass
class Rates:
    harem: int
    mating: float
    brood: float
    divorce: float
    death: dict
    #: The factor on the deaths of aa.
    burden: float
    quota: int

    @classmethod
    def random(cls, seed):
        u = random.Random(seed).uniform
        death = {"m": u(0.15, 0.3), "f": u(0.1, 0.2)}
        return cls(1 + seed % 3, u(0.6, 0.9), u(0.8, 1.2), u(0.1, 0.4), death, u(1.3, 2), seed % 2)


def life_cycle(r, time):
    is_discrete = time == "discrete"
    cycle = lg.LifeCycle(time=time, seasons=["year"] if is_discrete else None)
    cycle.parameters(burden=1)
    cycle.locus("A", "a")
    cycle.genotype("aa", burden=r.burden)
    for x, sex in ("m", "male"), ("f", "female"):
        risk = f"{r.death[x]} * burden"
        life = {"survival": f"1 - {risk} * (1 + age / 4)"} if is_discrete else {"mortality": risk}
        cycle.stage(x, sex=sex, **life)
    cycle.union("u", male="m", female="f", harem=r.harem, divorce=r.divorce)
    cycle.mating("m", "f", rate=r.mating, function=lg.Minimum())
    brood = f"{r.brood} / (1 + total() / 15)" + " * age" * is_discrete
    cycle.birth("u", {"m": 0.5, "f": 0.5}, brood)
    if is_discrete:
        cycle.ages(OLDEST + 1)
        cycle.harvest("m[age=2]", quota=r.quota)
    age = "[age=1]" * is_discrete
    return lg.compile(cycle), {f"{x}{age}[{genes}]": n for (x, genes), n in START.items()}


@dataclasses.dataclass(eq=False)
class Animal:
    sex: str
    genes: str
    age: int = 1
    husband: "Animal | None" = None


class Herd:
    def __init__(self, rates, seed):
        self.r, self.random, self.numpy = rates, random.Random(seed), np.random.default_rng(seed)
        self.animals = [Animal(*kind) for kind, count in START.items() for _ in range(count)]

    def wives(self):
        return [a for a in self.animals if a.husband]

    def singles(self):
        taken = {wife.husband for wife in self.wives()}
        free = [a for a in self.animals if not a.husband and a not in taken]
        self.random.shuffle(free)
        return ([a for a in free if a.sex == sex] for sex in "mf")

    def young(self, mother):
        genes = (self.random.choice(parent.genes) for parent in (mother, mother.husband))
        return Animal(self.random.choice("mf"), "".join(sorted(genes)), 0)

    def kill(self, animal):
        self.animals.remove(animal)
        for wife in self.animals:
            if wife.husband is animal:
                wife.husband = None

    def risk(self, animal):
        return self.r.death[animal.sex] * (self.r.burden if animal.genes == "aa" else 1)

    def brood(self):
        return self.r.brood / (1 + len(self.animals) / 15)

    def year(self):
        r, (males, females) = self.r, self.singles()
        brides = females[: self.numpy.binomial(min(len(females), r.harem * len(males)), r.mating)]
        for age in self.random.sample([1, 2], 2):  # a harem forms from wives of one age
            alike = [bride for bride in brides if bride.age == age]
            for _ in range(min(math.ceil(len(alike) / r.harem), len(males))):
                groom = males.pop()
                for _ in range(min(r.harem, len(alike))):
                    alike.pop().husband = groom
        mean = self.brood()
        for wife in self.wives():
            self.animals += [self.young(wife) for _ in range(self.numpy.poisson(mean * wife.age))]
        for animal in list(self.animals):
            if self.random.random() < self.risk(animal) * (1 + animal.age / 4):
                self.kill(animal)
            elif self.random.random() < r.divorce:
                animal.husband = None
            animal.age = min(animal.age + 1, OLDEST)
        old = [a for a in self.animals if (a.sex, a.age) == ("m", OLDEST)]
        for male in self.random.sample(old, min(r.quota, len(old))):
            self.kill(male)

    def events(self, until):
        r, time = self.r, 0
        while self.animals:
            males, females = self.singles()
            events = [(r.mating * min(len(males), len(females) / r.harem), "mating", None)]
            events += [(self.risk(a), "death", a) for a in self.animals]
            for wife in self.wives():
                events += [(self.brood(), "birth", wife), (r.divorce, "divorce", wife)]
            rates = [rate for rate, _, _ in events]
            if (time := time + self.random.expovariate(sum(rates))) > until:
                return
            ((_, what, who),) = self.random.choices(events, rates)
            if what == "mating":
                for bride in females[: r.harem]:
                    bride.husband = males[0]
            elif what == "death":
                self.kill(who)
            elif what == "birth":
                self.animals.append(self.young(who))
            else:
                who.husband = None
