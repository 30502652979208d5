"""The more the sexes differ, the slower the sex ratio settles (Caswell and Weeks 1986, Fig. 5)."""

import matplotlib.pyplot as plt
import numpy as np

import lcgraph as lg

cases = [
    (4, 6, 0.5, 0.5),
    (3, 7, 0.5, 0.5),
    (2, 8, 0.5, 0.5),
    (5, 5, 0.6, 0.4),
    (5, 5, 0.7, 0.3),
    (5, 5, 0.8, 0.2),
]

figure, axes = plt.subplots(2, 3, figsize=(11, 5.5), layout="constrained")
for ax, (alpha, beta, Pm, Pf) in zip(axes.flat, cases, strict=True):
    model = lg.compile(lg.catalog.two_sex_lags(alpha, beta))
    model = model.with_parameters(P2=Pm**alpha, P3=Pm, P4=Pf**beta, P5=Pf)
    trajectory = lg.Dynamics(model).project(np.ones(len(model.states)), until=100)
    ax.semilogy(trajectory.evaluate("adult_male / adult_female"))
    ax.set(
        xlabel="time",
        ylabel="adult males per female",
        title=f"α = {alpha}, β = {beta}, $P_m$ = {Pm}, $P_f$ = {Pf}",
    )
figure.savefig("sex_ratio_convergence.png", dpi=120)
