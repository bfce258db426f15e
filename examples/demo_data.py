"""Write the demo's CSV file: two skewed measurements of cell nuclei in 569 tumours.

The data are the Breast Cancer Wisconsin (Diagnostic) set of W. H. Wolberg, W. N. Street and
O. L. Mangasarian (1995; UCI Machine Learning Repository, CC BY 4.0), as scikit-learn ships it.
"""

import sys

from sklearn.datasets import load_breast_cancer

data = load_breast_cancer(as_frame=True)
frame = data.data[["worst area", "mean concavity"]].assign(diagnosis=data.target_names[data.target])
frame.to_csv(sys.argv[1] if len(sys.argv) > 1 else "tumours.csv", index=False)
print("Breast Cancer Wisconsin (Diagnostic): Wolberg, Street and Mangasarian, CC BY 4.0")
