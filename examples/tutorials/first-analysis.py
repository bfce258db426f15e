"""From a CSV file to groups and their number. See docs/tutorials/first-analysis.md.

The data are the Breast Cancer Wisconsin (Diagnostic) set of W. H. Wolberg, W. N. Street and
O. L. Mangasarian (UCI Machine Learning Repository, CC BY 4.0), as scikit-learn ships it.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_breast_cancer

from ghfamily import GHMixture, plot, write_report

data = load_breast_cancer(as_frame=True)
data.data.assign(diagnosis=data.target_names[data.target]).to_csv("tumours.csv", index=False)

tumours = pd.read_csv("tumours.csv")
X = tumours[["worst area", "worst concave points"]]

model = GHMixture(n_components="auto").fit(X)
print(model.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
plot.criteria(model.selection_, ax=left)
plot.clusters(model, X, ax=right)
figure.savefig("first-analysis-groups.png", dpi=100)

tumours["group"] = model.predict(X)
tumours["probability"] = model.predict_proba(X).max(axis=1)
tumours.to_csv("groups.csv", index=False)
doubtful = tumours["probability"] < 0.8
print(doubtful.sum(), "of", len(tumours), "tumours are doubtful")

figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
plot.uncertainty(model, X, ax=ax)
figure.savefig("first-analysis-doubt.png", dpi=100)

agreement = pd.crosstab(tumours["group"], tumours["diagnosis"])
print(agreement)

write_report(model, X, "report.html", outside=tumours[["diagnosis"]], title="Groups of tumours")
