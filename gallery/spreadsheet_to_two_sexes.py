"""From a matrix in a spreadsheet to elasticities, and then to a stag hunt in a two-sex model."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

hinds = lg.read_matrix(Path(__file__).with_name("deer.csv"), births="calf")
sensitivity = lg.Sensitivity(lg.compile(hinds))


def herd(harem):
    cycle = lg.two_sex(hinds, function=lg.Minimum(), harem=harem, fathers=["adult", "old"])
    cycle.parameters(E=0)
    cycle.harvest("male", rate="E")
    return cycle


growth = lg.sweep(herd, {"E": np.linspace(0, 0.6, 121), "harem": [2, 5, 15]}).growth_rate

figure, (a, b, c) = plt.subplots(1, 3, figsize=(14, 3.8), layout="constrained")
sensitivity.diagram().plot(ax=a).set_title("Elasticities of the edges")
sensitivity.plot("elasticity", "entries", ax=b).set_title("and of the entries")
c.plot(growth.E, growth, label=list(growth.harem.values))
c.axhline(1, color="black", linewidth=0.8)
c.set(xlabel="share of males shot each year", ylabel="growth rate λ", title="With two sexes")
c.legend(title="hinds to a stag", loc="upper left", bbox_to_anchor=(1, 1))
figure.savefig("spreadsheet_to_two_sexes.png", dpi=105)
