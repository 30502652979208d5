"""An invading allele ends or saves a population (de Vries and Caswell 2019, Fig. 1).

The parameters are those of the catalog, not the paper's.
"""

import matplotlib.pyplot as plt

import lcgraph as lg

model = lg.compile(lg.catalog.sexual_conflict())
cases = {
    "Evolutionary suicide": (model, "AA", 1200),
    "Evolutionary rescue": (model.with_parameters(df=0.4, ratio=0.5), "aa", 1200),
}

figure, axes = plt.subplots(2, 2, figsize=(10, 6), sharex="col", layout="constrained")
for (top, bottom), (title, (case, resident, until)) in zip(axes.T, cases.items(), strict=True):
    start = lg.Polymorphism(case).boundary(resident).structure
    dynamics = lg.Dynamics(case)
    carriers = {"f1[Aa]": 0.01 * dynamics.project(start, 50).total().iloc[-1]}
    trajectory = dynamics.project(start, until, introduce={50: carriers})
    trajectory.plot(by="sex", log=True, ax=top).set_title(title)
    trajectory.plot("frequencies", by="genotype", ax=bottom)
figure.savefig("suicide_and_rescue.png", dpi=120)
