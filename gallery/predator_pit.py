"""A stock with two stable states: its equilibria and its yield, against the harvest."""

from matplotlib import pyplot

import lcgraph as lg

stock = lg.LifeCycle("predator pit")
stock.parameters(r=0.55, K=10_000, H=1000, P=1000, E=0)
stock.stage("x", mortality="r * x / K + P * x / (H**2 + x**2)")
stock.birth("x", "x", rate="r")
stock.harvest("x", rate="E")
branches = lg.Dynamics(lg.compile(stock)).branches("E", (0, 0.6))

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
branches.plot(ax=left).get_legend().remove()
branches.plot("E * x", ax=right).set_ylabel("yield")
figure.savefig("predator_pit.png", dpi=120)
