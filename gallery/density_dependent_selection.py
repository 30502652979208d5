"""An allele invades, though it lowers the number in every stage (de Vries 2019, Fig. 5.1)."""

import matplotlib.pyplot as plt

import lcgraph as lg

model = lg.compile(lg.catalog.density_dependent_selection())
resident = lg.Polymorphism(model).boundary("AA")
trajectory = lg.Dynamics(model).project(
    resident.abundance, 1500, introduce={500: {"f1[Aa]": 0.002}}
)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
trajectory.plot("frequencies", by="genotype", ax=left)
trajectory.plot(by="stage", ax=right)
figure.savefig("density_dependent_selection.png", dpi=120)
