"""Which family and how many groups? Writes gaussian-and-vg.png. For the data see demo_data.py."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

from ghfamily import compare, plot

X = load_breast_cancer(as_frame=True).data[["worst area", "mean concavity"]]
result = compare(X, ["vg", "gaussian"], range(1, 5))
print(result)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, family, title in zip(axes, ["gaussian", "vg"], ["Gaussian", "Variance-gamma"], strict=True):
    best = next(row for row in result.rows if row.family == family)
    plot.clusters(best.model, X, ax=ax)
    ax.set_title(f"{title}: {best.n_components} groups, log evidence {best.evidence:.0f}")
    ax.label_outer()
figure.savefig("gaussian-and-vg.png", dpi=100)
