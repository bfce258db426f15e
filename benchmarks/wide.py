"""Factor analysers on wide data, beside FactorAnalysis, a diagonal mixture and shrinkage LDA.

python benchmarks/wide.py [FOLDER ...]

Without a folder it uses scikit-learn's digits.
"""

import sys
import time
import tracemalloc

import numpy as np
from common import real_data, show
from sklearn.datasets import load_digits
from sklearn.decomposition import FactorAnalysis
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import StratifiedKFold, cross_val_score
from threadpoolctl import threadpool_limits

from ghfamily import GHClassifier, GHMixture

SEEDS = range(1)  # the default search is the same for any


def factor(G: int, structure: str = "factor", seed: int = 0) -> GHMixture:
    return GHMixture(G, covariance_type=structure, random_state=seed)


def cpu_seconds(model: object, X: np.ndarray) -> float:
    start = time.process_time()
    model.fit(X)
    return time.process_time() - start


def measure(X: np.ndarray, labels: np.ndarray, G: int) -> dict[str, float]:
    models = [factor(G, seed=seed) for seed in SEEDS]
    ours, peer = np.median(
        [[cpu_seconds(m, X), cpu_seconds(FactorAnalysis(8), X)] for m in models], 0
    )
    row = {"q": models[0].n_factors_, "seconds": ours, "over FactorAnalysis": ours / peer}
    row["ARI"] = np.mean([adjusted_rand_score(labels, model.predict(X)) for model in models])
    row["ARI UCC"] = adjusted_rand_score(labels, factor(G, "UCC").fit_predict(X))
    diagonal = GaussianMixture(G, covariance_type="diag", random_state=0)
    row["ARI diag"] = adjusted_rand_score(labels, diagonal.fit_predict(X))
    train = np.arange(len(X)) % 5 > 0
    for name, model in (("held-out", factor(G)), ("diag", diagonal), ("FA", FactorAnalysis(8))):
        row[name] = model.fit(X[train]).score(X[~train])
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    for name, model in (
        ("error %", GHClassifier(covariance_type="factor", random_state=0)),
        ("LDA", LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")),
    ):
        row[name] = 100 * (1 - cross_val_score(model, X, labels, cv=folds).mean())
    return row


def growth(p: int, structure: str, n: int = 500, q: int = 4) -> dict[str, float]:
    rng, labels = np.random.default_rng(0), np.arange(n) % 2
    X = rng.normal(size=(n, p))
    for g in range(2):
        X[labels == g] += rng.normal(size=(n // 2, q)) @ rng.normal(0, 0.5, (q, p))
    X = X * np.sqrt(rng.gamma(3, 1 / 3, (n, 1))) + rng.normal(0, 0.5, (2, p))[labels]
    taken = cpu_seconds(model := factor(2, structure), X)
    tracemalloc.start()
    model.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "seconds": taken,
        "MB": peak / 1e6,
        "ARI": adjusted_rand_score(labels, model.predict(X)),
    }


if __name__ == "__main__":
    data = real_data() if len(sys.argv) > 1 else {"digits": (*load_digits(return_X_y=True), 10)}
    with threadpool_limits(1):
        show(
            "500 rows",
            {f"{s}, p = {p}": growth(p, s) for s in ("factor", "diag") for p in (2000, 20_000)},
        )
        show("Wide data", {name: measure(*found) for name, found in data.items()}, 2)
