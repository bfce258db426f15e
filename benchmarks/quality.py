"""Default fits beside the peers': agreement with known groups, and held-out likelihood.

Usage: quality.py [FOLDER ...]. In each CSV file, a column `class` is the known group.
"""

import warnings

import numpy as np
import pandas as pd
from common import NO_DENSITY, TUNING, has_mclust, mclust, real_data, show
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from ghfamily import GHMixture

MCLUST_ROWS = 15_000  # beyond this it takes many minutes

MODELS = {
    "vg": lambda G: GHMixture(G, random_state=0),
    "GaussianMixture": lambda G: GaussianMixture(G, n_init=10, random_state=0),
}


def measure(name: str, raw: np.ndarray, labels: np.ndarray, G: int) -> dict[str, float]:
    """The peers depend on the units, so all get standard ones. Densities are converted back."""
    warnings.simplefilter("ignore")
    X, log_units = (raw - raw.mean(axis=0)) / raw.std(axis=0), np.log(raw.std(axis=0)).sum()
    fold, results = np.arange(len(X)) % 5, {}
    for model, make in MODELS.items():
        density = np.full(len(X), np.nan)
        for k in range(0 if name in NO_DENSITY else 5):
            density[fold == k] = make(G).fit(X[fold != k]).score_samples(X[fold == k])
        results[model] = make(G).fit(X).predict(X), density
    if has_mclust() and len(X) <= MCLUST_ROWS:
        results["mclust"] = mclust(X, G, "clusters" if name in NO_DENSITY else "quality").T
    known = labels >= 0
    agreement = {
        f"ARI {m}": adjusted_rand_score(labels[known], f[0][known]) for m, f in results.items()
    }
    return agreement | {f"held-out {m}": f[1].mean() - log_units for m, f in results.items()}


def main() -> None:
    data = {name: one for name, one in real_data().items() if one[1] is not None}
    lines = Parallel(-1)(delayed(measure)(name, *one) for name, one in data.items())
    table = pd.DataFrame(lines, index=list(data))
    for title, part in table.groupby(table.index.isin(TUNING)):
        rows = part.T.assign(mean=part.filter(like="ARI").mean())
        show("Files used for tuning" if title else "Files not used for tuning", rows)


if __name__ == "__main__":
    main()
