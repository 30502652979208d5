"""The sex ratios of young (s1) and old (s2) mothers evolve (Shyu 2015, section 5.5)."""

import matplotlib.pyplot as plt

import lcgraph as lg

model = lg.compile(lg.catalog.maternal_age())
cases = {
    "Equally fertile mothers": (10, 10, [[0.1, 0.3], [0.9, 0.8]]),
    "Young mothers more fertile": (15, 5, [[0.1, 0.3]]),
}

figure, axes = plt.subplots(1, 2, figsize=(13, 4.4), layout="constrained")
for ax, (title, (k1, k2, starts)) in zip(axes, cases.items(), strict=True):
    invasion = lg.Invasion(
        model.with_parameters(k1=k1, k2=k2), {"s1": (0, 1), "s2": (0, 1)}, "phenotype"
    )
    paths = [invasion.trajectory(start, until=10_000) for start in starts]
    invasion.gradient_field(resolution=17).plot(paths, ax=ax)
    ax.set(xlabel="sons of young mothers $s_1$", ylabel="sons of old mothers $s_2$", title=title)
figure.savefig("maternal_age.png", dpi=110)
