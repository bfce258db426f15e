"""With 80% of the labels removed, and with 20% of the cells removed. Usage as quality.py."""

import numpy as np
import pandas as pd
from common import real_data, show
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import train_test_split
from sklearn.semi_supervised import LabelSpreading

from ghfamily import GHClassifier, GHMixture

REPEATS = 5


def classification_errors(X: np.ndarray, labels: np.ndarray, seed: int) -> dict[str, float]:
    X, labels = X[labels >= 0], labels[labels >= 0]
    known, rest = train_test_split(
        np.arange(len(X)), train_size=0.2, stratify=labels, random_state=seed
    )
    y = labels.copy()
    y[rest] = -1
    # Plain QDA fails when a class has fewer rows than columns, so it gets its own shrinkage.
    qda = QuadraticDiscriminantAnalysis(solver="eigen", shrinkage="auto")
    found = {
        "GHClassifier": GHClassifier(random_state=seed).fit(X, y).transduction_,
        "supervision=1": GHClassifier(supervision=1, random_state=seed).fit(X, y).transduction_,
        "QDA": qda.fit(X[known], y[known]).predict(X),
        "LabelSpreading": LabelSpreading("knn").fit(X, y).transduction_,
    }
    return {name: 100 * (f[rest] != labels[rest]).mean() for name, f in found.items()}


def missing_cells(X: np.ndarray, labels: np.ndarray, G: int, seed: int) -> dict[str, float]:
    absent = np.random.default_rng(seed).random(X.shape) < 0.2
    holes, result = np.where(absent, np.nan, X), {}
    imputers = {
        "ours": None,
        "mean": SimpleImputer(),
        "iterative": IterativeImputer(random_state=0),
    }
    for name, imputer in imputers.items():
        given = holes if imputer is None else imputer.fit_transform(holes)
        model = GHMixture(G, random_state=seed).fit(given)
        result[f"ARI {name}"] = adjusted_rand_score(labels, model.predict(given))
        result[f"RMSE {name}"] = np.sqrt(((model.impute(given) - X)[absent] ** 2).mean())
    return dict(sorted(result.items()))


def main() -> None:
    errors, holes = {}, {}
    for name, (raw, labels, G) in real_data().items():
        if labels is None:
            continue
        X = (raw - raw.mean(axis=0)) / raw.std(axis=0)
        errors[name] = pd.DataFrame(
            classification_errors(X, labels, s) for s in range(REPEATS)
        ).mean()
        if len(X) < 1000 and X.shape[1] > 3:
            holes[name] = pd.DataFrame(
                missing_cells(X, labels, G, s) for s in range(REPEATS)
            ).mean()
    errors["mean"] = pd.DataFrame(errors).mean(axis=1)
    show("Error on the unlabelled rows, in percent", errors, 1)
    show("With missing cells: our fit on them, or after imputing (RMSE in standard units)", holes)


if __name__ == "__main__":
    main()
