"""Trophy hunting selects against the males that females prefer. The rates are illustrative.

Allele H gives large horns: more harems, but also more hunters.
"""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

sheep = lg.LifeCycle("wild sheep", time="continuous")
sheep.parameters(appeal=1, trophy=0.2, E=0, K=400)
sheep.stage("lamb", mortality="0.3 * (1 + total() / K)")
sheep.stage("ram", sex="male", mortality=0.2)
sheep.stage("ewe", sex="female", mortality=0.1)
sheep.transition("lamb", "ram", rate=0.25)
sheep.transition("lamb", "ewe", rate=0.25)
sheep.union("harem", male="ram", female="ewe", harem=4, divorce=0.1)
sheep.mating("ram", "ewe", rate=1, female_preference=lg.Biased({"ram": "appeal"}))
sheep.birth("harem", "lamb", rate=0.9)
sheep.harvest("ram", rate="E * trophy")
sheep.locus("H", "h")
sheep.allele_effect("H", appeal=3, trophy=0.8)
model = lg.compile(sheep)

efforts = np.linspace(0, 0.4, 21)
rates = lg.sweep(
    model, {"E": efforts}, {"rate": lambda m: lg.Polymorphism(m).invasion_rates()}
).rate
start = lg.Polymorphism(model).boundary("hh").abundance
hunting = {"E": {450: 0.4}}
history = lg.Dynamics(model).project(start, 800, introduce={0: {"ram[Hh]": 50}}, parameters=hunting)

figure, (a, b, c) = plt.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
lg.Diagram(sheep).plot(ax=a)
b.plot(efforts, rates.sel(resident="hh", allele="H"), label="large horns into small")
b.plot(efforts, rates.sel(resident="HH", allele="h"), label="small horns into large")
b.axhline(0, color="black", linewidth=0.8)
b.set(xlabel="hunting effort $E$", ylabel="invasion rate per year")
b.legend()
c.axvspan(450, 800, color="#E8E8E8", label="hunting")
history.plot("frequencies", by="allele", ax=c).set_xlabel("years")
figure.savefig("trophy_hunting.png", dpi=105)
