"""A harem species under trophy hunting: growth rate, structure, diagram and projection.

The figures are written into the current directory.
"""

import lcgraph as lg

cycle = lg.LifeCycle("harems", time="continuous")
cycle.parameters(mu1=0.5, mu2=0.1, alpha=0.5, k=20, s=0.5, d=0.1, E=0.0, s_h=0.5)
cycle.stage("m1", sex="male", mortality="mu1")
cycle.stage("m2", sex="male", mortality="mu2")
cycle.stage("f1", sex="female", mortality="mu1")
cycle.stage("f2", sex="female", mortality="mu2")
cycle.union("u", male="m2", female="f2", harem=3, divorce="d")
cycle.transition("m1", "m2", rate="alpha")
cycle.transition("f1", "f2", rate="alpha")
cycle.mating("m2", "f2", function=lg.HarmonicMean())
cycle.birth("u", {"m1": "s", "f1": "1 - s"}, rate="k")
cycle.harvest("m2", rate="E * s_h")
cycle.harvest("f2", rate="E * (1 - s_h)")

hunted = lg.Dynamics(lg.compile(cycle).with_parameters(E=1, s_h=0.9))
equilibrium = hunted.equilibrium()
print(equilibrium)
print(f"males among adults {equilibrium.sex_ratio(['m2', 'f2']):.4f}")

lg.Diagram(cycle).save("quickstart_diagram.svg")
lg.Diagram(cycle).save("quickstart_diagram.png", dpi=130)
ax = hunted.project({"m2": 10, "f2": 10}, until=8).plot(log=True)
ax.set_ylim(bottom=0.1)
ax.figure.savefig("quickstart_projection.png", dpi=120)
print("wrote quickstart_diagram.svg, quickstart_diagram.png and quickstart_projection.png")
