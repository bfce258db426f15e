"""Classify wines from a few labels, and discover a cultivar that no label has shown.

The data are Forina and others' wine measurements (UCI Machine Learning Repository, CC BY 4.0), as
scikit-learn ships them.
"""

import numpy as np
from sklearn.datasets import load_wine

from ghfamily import GHClassifier

X, cultivar = load_wine(return_X_y=True)
known = np.arange(len(X)) % 5 == 0
y = np.where(known, cultivar, -1)

for name, supervision in [("discriminant analysis", 1.0), ("model-based classification", 0.5)]:
    model = GHClassifier(supervision=supervision, random_state=0).fit(X, y)
    print(
        f"{name}: {model.score(X[~known], cultivar[~known]):.1%} of the unlabelled rows are right"
    )

model = GHClassifier(extra_components=1, random_state=0).fit(X, np.where(y == 2, -1, y))
new = model.transduction_ == model.classes_[-1]
print(f"the new group has {new.sum()} wines, {(cultivar[new] == 2).sum()} of the unseen cultivar")
