"""GHClustering beside FlowSOM on gated cells, and on other labelled and simulated data.

    python benchmarks/merging.py [FOLDER]

FOLDER is searched for CSV files with a `class` column. Without it only the simulations run.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import show
from scipy.optimize import linear_sum_assignment
from sklearn import datasets
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHClustering, GHMixture

SEEDS = range(5)
SIMULATION_SEEDS = range(300, 320)  # not those that the rule was chosen on
RARE_SEEDS = range(10)  # that score varies most
GATED = ["hipc", "bodenmiller", "samusik01_sub", "dlbcl", "flowsom_mouse", "multicenter_s10"]
GATED += ["barcode", "hipc_yale_7", "hipc_miami_1", "multicenter_2"]
MASS_CYTOMETRY = {"bodenmiller", "samusik01_sub", "multicenter_s10", "multicenter_2"}
CHOSEN_ON = {*GATED, "pendigits", "penguins", "wine", "seeds"}
RARE_FILE, RARE_CLASS, RARE_CLUSTERS = "nilsson_rare", "HSC", 40
MOST_COLUMNS = 64  # beyond this, full matrices are the wrong model

Method = Callable[[np.ndarray, int, int], np.ndarray]


def read(path: Path) -> tuple[np.ndarray, pd.Series]:
    """The rows and their classes, which are NaN for cells outside all gates."""
    frame = pd.read_csv(path)
    classes = frame.pop("class")
    ungated = 0 if path.stem == "dlbcl" else "unassigned"
    return frame.to_numpy(float), classes.mask(classes == ungated)


def f1_table(classes: pd.Series, labels: np.ndarray) -> pd.DataFrame:
    counts = pd.crosstab(classes, labels)
    return 2 * counts / np.add.outer(counts.sum(axis=1).to_numpy(), counts.sum().to_numpy())


def ari(classes: pd.Series, labels: np.ndarray) -> float:
    return adjusted_rand_score(classes.dropna(), labels[classes.notna()])


def mean_f1(classes: pd.Series, labels: np.ndarray) -> float:
    """Over the classes, each matched with a cluster of its own."""
    table = f1_table(classes, labels).to_numpy()
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(table)


def rare_f1(classes: pd.Series, labels: np.ndarray) -> float:
    return f1_table(classes == RARE_CLASS, labels).loc[True].max()


def ours(X: np.ndarray, K: int, seed: int, reg_covar: float = 0.0) -> np.ndarray:
    return GHClustering(K, reg_covar=reg_covar, random_state=seed).fit_predict(X)


def find_peers() -> dict[str, Method]:
    """The whole of FlowSOM, and its bare estimator, which skips the derived statistics."""
    try:
        import flowsom
        from anndata import AnnData
        from loguru import logger
    except ImportError as error:
        print(f"FlowSOM is left out, because it cannot be imported: {error}")
        return {}
    logger.disable("flowsom")

    def whole(X: np.ndarray, K: int, seed: int) -> np.ndarray:
        columns = list(range(X.shape[1]))
        return flowsom.FlowSOM(AnnData(X), K, cols_to_use=columns, seed=seed).metacluster_labels

    def bare(X: np.ndarray, K: int, seed: int) -> np.ndarray:
        return flowsom.models.FlowSOMEstimator(n_clusters=K, seed=seed).fit_predict(X)

    return {"FlowSOM": whole, "bare": bare}


def measure(
    methods: dict[str, Method], X: np.ndarray, K: int, scores: dict, seeds: range = SEEDS
) -> pd.DataFrame:
    """Each method's scores and CPU seconds, a row for each seed. The methods take turns."""
    rows = [{} for _ in seeds]
    for method in methods.values():
        method(X[:1000].copy(), 2, 0)  # compiles FlowSOM's loops
    for seed, row in zip(seeds, rows, strict=True):
        for name, method in methods.items():
            start = time.process_time()
            labels = np.asarray(method(X, K, seed), int)
            row[f"{name} s"] = time.process_time() - start
            row |= {f"{name} {title}": score(labels) for title, score in scores.items()}
    return pd.DataFrame(rows)


def gated(paths: dict[str, Path]) -> None:
    peers, rows, automatic = find_peers(), {}, {}
    for name in filter(paths.__contains__, GATED):
        (X, classes), reg_covar = read(paths[name]), 0.1 * (name in MASS_CYTOMETRY)
        methods = {"ours": partial(ours, reg_covar=reg_covar), **peers}
        scores = {"ARI": partial(ari, classes), "F1": partial(mean_f1, classes)}
        rows[name] = measure(methods, X, classes.nunique(), scores).mean()
        fits = [GHClustering(reg_covar=reg_covar, random_state=seed).fit(X) for seed in SEEDS]
        automatic[name] = {
            "populations": classes.nunique(),
            "clusters": np.median([fit.n_clusters_ for fit in fits]),
            "ARI": np.mean([ari(classes, fit.labels_) for fit in fits]),
            "F1": np.mean([mean_f1(classes, fit.labels_) for fit in fits]),
        }
    if rows:
        show("Gated cells, given the number of populations; mean of the seeds", with_means(rows), 2)
        show('The same with n_clusters="auto"', with_means(automatic), 2)
    if RARE_FILE in paths:
        X, classes = read(paths[RARE_FILE])
        found = measure(
            {"ours": ours, **peers}, X, RARE_CLUSTERS, {"F1": partial(rare_f1, classes)}, RARE_SEEDS
        )
        show(f"{RARE_CLASS} in {RARE_FILE}", found.T.assign(median=found.median()), 3)


def with_means(rows: dict) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    chosen = table.columns.isin(CHOSEN_ON)
    parts = {"chosen on": table.loc[:, chosen], "the others": table.loc[:, ~chosen], "all": table}
    return table.assign(**{f"mean, {title}": part.mean(axis=1) for title, part in parts.items()})


def labelled(paths: dict[str, Path]) -> None:
    rows = {}
    for name, path in paths.items():
        header = pd.read_csv(path, nrows=0).columns
        if name in (*GATED, RARE_FILE) or "class" not in header or header.size > MOST_COLUMNS:
            continue
        X, classes = read(path)
        K = classes.nunique()
        models = {
            "GHMixture": GHMixture(K, random_state=0),
            "given K": GHClustering(K, random_state=0),
            "auto": GHClustering(random_state=0),
        }
        rows[name] = {title: ari(classes, model.fit_predict(X)) for title, model in models.items()}
        rows[name] |= {"rows": len(X), "K": K, "K by auto": models["auto"].n_clusters_}
    if rows:
        show("ARI on other labelled files, seed 0", with_means(rows), 2)


def skewed(n: int, p: int, K: int, distance: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Variance-gamma groups of sizes K : ... : 1, whose means lie on a circle, `distance` apart."""
    rng, angles = np.random.default_rng(seed), 2 * np.pi * np.arange(K) / K
    radius = distance / (2 * np.sin(np.pi / max(K, 2)))
    means = np.pad(radius * np.c_[np.cos(angles), np.sin(angles)], ((0, 0), (0, p - 2)))
    labels = rng.choice(K, n, p=np.arange(K, 0, -1) / (K * (K + 1) / 2))
    y, skewness = rng.gamma(3, 1 / 3, (n, 1)), rng.normal(0, p**-0.5, (K, p))
    noise = np.sqrt(y) * rng.normal(size=(n, p))
    return means[labels] + (y - 1) * skewness[labels] + noise, labels


def simulated() -> None:
    def moons(n: int, noise: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        return datasets.make_moons(n, noise=noise, random_state=seed)

    def rings(n: int, noise: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
        return datasets.make_circles(n, noise=noise, factor=0.5, random_state=seed)

    cases = {
        "moons, 300 rows, noise 0.05": partial(moons, 300, 0.05),
        "moons, 1,000 rows, noise 0.05": partial(moons, 1000, 0.05),
        "moons, 1,000 rows, noise 0.1": partial(moons, 1000, 0.1),
        "rings, 500 rows, noise 0.05": partial(rings, 500, 0.05),
        "rings, 1,500 rows, noise 0.05": partial(rings, 1500, 0.05),
        "3 groups, 600 x 2, 8 apart": partial(skewed, 600, 2, 3, 8),
        "3 groups, 600 x 2, 5 apart": partial(skewed, 600, 2, 3, 5),
        "3 groups, 2,000 x 20, 8 apart": partial(skewed, 2000, 20, 3, 8),
        "8 groups, 5,000 x 5, 8 apart": partial(skewed, 5000, 5, 8, 8),
        "1 group, 1,000 x 3": partial(skewed, 1000, 3, 1, 0),
        "3 groups, 20,000 x 5, 8 apart": partial(skewed, 20_000, 5, 3, 8),
    }
    rows = {}
    for name, draw in cases.items():
        results = []
        for seed in SIMULATION_SEEDS:
            X, labels = draw(seed)
            K, fit = labels.max() + 1, GHClustering(random_state=seed).fit(X)
            told = GHClustering(K, random_state=seed).fit_predict(X)
            scores = [adjusted_rand_score(labels, found) for found in (fit.labels_, told)]
            results.append([fit.n_clusters_ == K, *scores])
        titles = ["auto finds K", "ARI, auto", "ARI, given K"]
        rows[name] = dict(zip(titles, np.mean(results, axis=0), strict=True))
    show(f"Simulations, {len(SIMULATION_SEEDS)} of each", rows, 2)


if __name__ == "__main__":
    files = {
        path.stem: path for folder in sys.argv[1:] for path in sorted(Path(folder).rglob("*.csv"))
    }
    if sys.argv[1:] and not files:
        sys.exit(f"{sys.argv[1]} has no CSV file")
    if files:
        gated(files)
        labelled(files)
    simulated()
