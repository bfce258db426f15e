"""BayesianGHMixture and the noise component, on simulations and beside BIC and mclust.

python benchmarks/how_many.py [FOLDER ...]
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from common import has_mclust, mclust, real_data, show
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture

from ghfamily import BayesianGHMixture, GHMixture, compare

MOST = 12
MOST_ROWS = 4000  # of a real file: compare takes minutes beyond
SEEDS = range(1000, 1040)  # not those that the defaults were chosen on
TIMED = 6  # of them


def simulate(seed: int, G: int, n: int, p: int, apart: float = 5.0) -> tuple[np.ndarray, ...]:
    """Variance-gamma groups of sizes up to 1 : 5. Returns rows, labels, weights and means."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(1, 5, G)
    weights /= weights.sum()
    while True:
        means = rng.normal(0, 1.6 * apart / np.sqrt(p), (G, p))
        if (np.linalg.norm(means[:, None] - means, axis=2) + apart * np.eye(G)).min() >= apart:
            break
    skewness = rng.normal(size=(G, p))
    skewness *= rng.uniform(1, 2.5, (G, 1)) / np.linalg.norm(skewness, axis=1, keepdims=True)
    roots = (np.eye(p) + rng.normal(0, 0.4 / np.sqrt(p), (G, p, p))) * rng.uniform(
        0.6, 1.3, (G, 1, 1)
    )
    labels = rng.choice(G, n, p=weights)
    shape = rng.uniform(1, 5, G)[labels, None]
    y, normal = rng.gamma(shape, 1 / shape), (roots[labels] @ rng.normal(size=(n, p, 1)))[:, :, 0]
    return means[labels] + (y - 1) * skewness[labels] + np.sqrt(y) * normal, labels, weights, means


def cpu_seconds(function: partial) -> tuple[float, object]:
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def simulations() -> None:
    rows = []
    for k, seed in enumerate(SEEDS):
        G, n, p = 2 + k % 4, (500, 1000, 2000)[k % 3], (2, 3, 4, 5, 8)[k % 5]
        X, labels, weights, means = simulate(seed, G, n, p)
        taken, model = cpu_seconds(partial(BayesianGHMixture(MOST, random_state=0).fit, X))
        peer = BayesianGaussianMixture(n_components=MOST, max_iter=500, random_state=0).fit(X)
        row = {"true G": G, "finds G": model.n_components_ == G, "seconds": taken}
        row["ARI"] = adjusted_rand_score(labels, model.predict(X))
        row["scikit-learn finds G"] = (peer.weights_ > 0.01).sum() == G
        if k < TIMED:
            table = partial(compare, X, "vg", range(1, MOST + 1), random_state=0)
            row["time over compare's"] = taken / cpu_seconds(table)[0]
        if model.n_components_ == G:
            order = np.linalg.norm(means[:, None] - model.means_, axis=2).argmin(axis=1)
            for name, truth in (("weights", weights), ("means", means)):
                low, high = model.credible_intervals(0.9)[name][:, order]
                row[f"90% covers {name}"] = np.mean((low < truth) & (truth < high))
        rows.append(row)
    found = pd.DataFrame(rows).astype(float)
    show("From 12 components", pd.concat([found.groupby("true G").mean().T, found.mean()], axis=1))


def noise() -> None:
    rows = {}
    for p in (2, 3, 5):
        scores = []
        for seed in SEEDS[:10]:
            X, labels, *_ = simulate(seed, 3, 1000, p, apart=8)
            low, high = X.min(axis=0), X.max(axis=0)
            extra = np.random.default_rng(seed).uniform(
                1.5 * low - high / 2, 1.5 * high - low / 2, (205, p)
            )
            X, labels = np.r_[X, extra], np.r_[labels, [-1] * len(extra)]
            fits = (GHMixture(3, noise=flag, random_state=0) for flag in (True, False))
            scores.append([adjusted_rand_score(labels, fit.fit_predict(X)) for fit in fits])
        rows[f"p = {p}"] = pd.Series(np.mean(scores, axis=0), ["ARI with noise=True", "without"])
    show("Three skewed groups in 17% uniform noise", rows)


def real() -> None:
    rows = {}
    for name, (X, labels, G) in real_data().items():
        if labels is None or len(X) > MOST_ROWS:
            continue
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        found = {
            "VB": BayesianGHMixture(MOST, random_state=0).fit_predict(X),
            "BIC": compare(X, "vg", range(1, 10), random_state=0).best.predict(X),
            **({"mclust": mclust(X, 9, "chosen")[:, 0]} if has_mclust() else {}),
        }
        rows[name] = {"classes": G} | {f"G {key}": np.unique(v).size for key, v in found.items()}
        rows[name] |= {f"ARI {key}": adjusted_rand_score(labels, v) for key, v in found.items()}
    show("Labelled data", pd.DataFrame(rows).assign(mean=pd.DataFrame(rows).mean(axis=1)), 2)


if __name__ == "__main__":
    simulations()
    noise()
    real()
