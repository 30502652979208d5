"""A homing drive that sterilises females, released into crowded mosquitoes.

After Deredec, Burt and Godfray (2008), Genetics 179:2013-2026. The rates are illustrative.
"""

from matplotlib import pyplot

import lcgraph as lg

mosquito = lg.LifeCycle("mosquito", time="discrete")
mosquito.parameters(eggs=12, e=0.9)
mosquito.stage("larva", survival="0.5 / (1 + larva / 2000)")
for x, sex in ("m", "male"), ("f", "female"):
    mosquito.stage(x, sex=sex, survival=0.4)
    mosquito.transition("larva", x, 0.5)
mosquito.birth("f", "larva", "eggs", fathers="m")
mosquito.locus("D", "W")
mosquito.drive("D", over="W", share="(1 + e) / 2")
mosquito.genotype("DD", eggs=0)
mosquito.genotype("DW", eggs="0.9 * eggs")
model = lg.compile(mosquito)

wild = lg.Polymorphism(model).boundary("WW").abundance.round()
simulation = lg.Simulation(model)


def released(males):
    return simulation.run(wild + males * (wild.index == "m[DW]"), 80, 1000, seed=1)


figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
released(3).plot("total(female)", ax=left).set(title="3 males released", ylabel="adult females")
sizes = [1, 2, 3, 5, 8]
right.plot(sizes, [released(n).allele_loss["D"][20] for n in sizes], "o-")
right.set(xlabel="heterozygous males released", ylabel="chance that the drive is lost", ylim=0)
figure.savefig("gene_drive.png", dpi=120)
