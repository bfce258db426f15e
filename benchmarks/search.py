"""The search on labelled files: how repeatable it is, and the time of a scan over G.

Usage as quality.py. Columns are standardized, and larger files are cut to 2,000 rows.
"""

import numpy as np
import pandas as pd
from common import has_mclust, labelled_data, mclust_seconds, seconds, show
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from ghfamily import GHMixture, compare


def agreement(X: np.ndarray, labels: np.ndarray, G: int) -> dict[str, float]:
    """Two seeds of the default search, and two of the same search with random starts."""
    found, known = {}, labels >= 0
    for name, n_init in (("default", "auto"), ("n_init=16", 16)):
        models = [GHMixture(G, n_init=n_init, random_state=seed).fit(X) for seed in (0, 1)]
        first, second = (model.predict(X) for model in models)
        found[f"{name}: agree"] = float(adjusted_rand_score(first, second) >= 0.9)
        found[f"{name}: ARI"] = adjusted_rand_score(labels[known], first[known])
        found[f"{name}: objective"] = models[0].history_[-1] / len(X)
    return found


def scan(X: np.ndarray) -> dict[str, float]:
    ours = seconds(lambda: compare(X, "vg", range(1, 10), random_state=0))
    peer = mclust_seconds(X)
    return {"rows": len(X), "ours": ours, "Mclust": peer, "ratio": ours / peer}


def main() -> None:
    threadpool_limits(1)
    agreements, scans = {}, {}
    for name, X, labels, G in labelled_data():
        agreements[name] = agreement(X, labels, G)
        if has_mclust():
            scans[name] = scan(X)
    show("Told G", agreements | {"mean": pd.DataFrame(agreements).mean(axis=1)})
    if scans:
        show("G = 1 to 9, in seconds", scans | {"median": pd.DataFrame(scans).median(axis=1)}, 2)


if __name__ == "__main__":
    main()
