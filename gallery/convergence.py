"""A two-sex population converges to exponential growth (Shyu and Caswell 2018, Fig. 3)."""

import matplotlib.pyplot as plt

import lcgraph as lg

dynamics = lg.Dynamics(lg.compile(lg.catalog.monogamy()))
trajectory = dynamics.project({"m1": 1, "m2": 8, "f1": 4, "f2": 2, "u": 0.2}, until=15)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
trajectory.plot(log=True, ax=left).set_title(
    f"Growth at λ = {dynamics.equilibrium().growth_rate:.4f}"
)
trajectory.plot("frequencies", ax=right).set_title("A stable structure")
figure.savefig("convergence.png", dpi=120)
