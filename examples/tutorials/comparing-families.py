"""VG* against GH, the skew-t and the Laplace. See docs/tutorials/comparing-families.md.

The data are the Breast Cancer Wisconsin (Diagnostic) set of W. H. Wolberg, W. N. Street and
O. L. Mangasarian (UCI Machine Learning Repository, CC BY 4.0), as scikit-learn ships it.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

from ghfamily import compare, plot

X = load_breast_cancer(as_frame=True).data[["worst area", "mean concavity"]]
families = ["vg", "gh", "skew-t", "sal", "laplace", "gaussian"]
result = compare(X, families, n_components=2)
print(result)

figure, axes = plt.subplots(2, 3, figsize=(8, 4.8), sharex=True, sharey=True, layout="constrained")
for ax, row in zip(axes.flat, result.rows, strict=True):
    plot.clusters(row.model, X, ax=ax)
    ax.set_title(f"{row.family}: {row.evidence:.1f}")
    ax.get_legend().remove()
    ax.label_outer()
figure.savefig("comparing-families-fits.png", dpi=76)

models = {row.family: row.model for row in result.rows}
moved = (models["vg"].predict(X) != models["skew-t"].predict(X)).sum()
print(f"VG* and the skew-t disagree on {moved} of {len(X)} tumours")
