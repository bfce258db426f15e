"""The ways to choose the number of groups, on simulations and on labelled files.

python benchmarks/how_many.py [FOLDER ...]
"""

from functools import partial

import numpy as np
import pandas as pd
from common import TUNING, has_mclust, labelled_data, mclust, mclust_seconds, seconds, show
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture

from ghfamily import BayesianGHMixture, GHMixture, compare

MOST = 12
SEEDS = range(1000, 1040)  # not those that the defaults were chosen on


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


def designs(seed: int) -> dict[str, tuple[np.ndarray, int]]:
    """Rows, and their number of groups, for each kind of difficulty."""
    rng = np.random.default_rng(seed)
    p, few, many = rng.choice([2, 3, 5, 8]), rng.integers(2, 6), rng.integers(8, 15)
    X, labels, *_ = simulate(seed, few, 500 * few, p, apart=6)
    sizes = np.geomspace(30, 600, few)
    uneven = simulate(seed, few, 4000 * few, p, apart=6)[:2]
    kept = [uneven[0][uneven[1] == g][: int(size)] for g, size in enumerate(sizes)]
    pairs = [simulate(seed + 100 * k, 2, 300, p)[0] + rng.normal(0, 60, p) for k in range(few)]
    return {
        "one group": (simulate(seed, 1, rng.choice([200, 1000, 3000]), p)[0], 1),
        "2 to 5 groups": (X[: 150 * few], few),
        "8 to 14 groups": (simulate(seed, many, 100 * many, max(p, 3), apart=6)[0], many),
        "sizes of 1 : 20": (np.vstack(kept), few),
        "close pairs, far apart": (np.vstack(pairs), 2 * few),
        "rounded to whole numbers": (X.round(), np.unique(labels).size),
    }


def odd_group(seed: int) -> np.ndarray:
    """One group of independent columns, whose law is in no family."""
    rng = np.random.default_rng(seed)
    laws = [rng.uniform, rng.logistic, rng.gumbel, partial(rng.chisquare, 4)]
    laws += [partial(rng.lognormal, 0, 0.5), partial(rng.gamma, 3), partial(rng.standard_t, 4)]
    return laws[seed % len(laws)](size=(rng.choice([300, 1000, 2000]), rng.choice([2, 3, 5, 8])))


def close_groups(seed: int, G: int) -> np.ndarray:
    """Skewed variance-gamma groups on a line, with means 3.5 standard deviations apart."""
    rng = np.random.default_rng(seed)
    n, p, shape = rng.choice([300, 1000, 2000]), rng.choice([2, 3, 5, 8]), rng.uniform(2, 6)
    labels, y = rng.integers(G, size=n), rng.gamma(shape, 1 / shape, (n, 1))
    X = (y - 1) * rng.normal(0, p**-0.5, (G, p))[labels] + np.sqrt(y) * rng.normal(size=(n, p))
    X[:, 0] += 3.5 * X[:, 0].std() * labels
    return X


def automatic() -> None:
    found = []
    for seed in SEEDS:
        samples = designs(seed) | {"one group of an odd shape": (odd_group(seed), 1)}
        samples |= {f"{G} groups, 3.5 apart": (close_groups(seed, G), G) for G in (2, 3)}
        found.append(
            {kind: GHMixture("auto").fit(X).n_components_ - G for kind, (X, G) in samples.items()}
        )
    errors = pd.DataFrame(found)
    counts = {
        "too few": (errors < 0).sum(),
        "right": (errors == 0).sum(),
        "too many": (errors > 0).sum(),
    }
    show(f'n_components="auto", {len(SEEDS)} simulations of each', pd.DataFrame(counts).T)


def simulations() -> None:
    rows = []
    for k, seed in enumerate(SEEDS):
        G, n, p = 2 + k % 4, (500, 1000, 2000)[k % 3], (2, 3, 4, 5, 8)[k % 5]
        X, labels, weights, means = simulate(seed, G, n, p)
        model = BayesianGHMixture(MOST, random_state=0).fit(X)
        peer = BayesianGaussianMixture(n_components=MOST, max_iter=500, random_state=0).fit(X)
        row = {"true G": G, "finds G": model.n_components_ == G}
        row["ARI"] = adjusted_rand_score(labels, model.predict(X))
        row["scikit-learn finds G"] = (peer.weights_ > 0.01).sum() == G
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
    for name, X, labels, G in labelled_data():
        model = GHMixture("auto")
        taken = seconds(partial(model.fit, X))
        table = compare(X, "vg", range(1, 10), random_state=0)
        sound = [row for row in table.rows if row.reason is None]
        models = {
            "auto": model,
            "evidence": table.best,
            "BIC": min(sound, key=lambda r: r.bic).model,
        }
        models["VB"] = BayesianGHMixture(MOST, random_state=0).fit(X)
        rows[name] = {"classes": G} | {f"G {key}": m.n_components_ for key, m in models.items()}
        rows[name] |= {
            f"ARI {k}": adjusted_rand_score(labels, m.predict(X)) for k, m in models.items()
        }
        rows[name] |= {"seconds": taken}
        if has_mclust():
            chosen = mclust(X, 9, "chosen")[:, 0]
            rows[name]["G mclust"] = np.unique(chosen).size
            rows[name]["ARI mclust"] = adjusted_rand_score(labels, chosen)
            rows[name]["over Mclust"] = taken / mclust_seconds(X)
    table = pd.DataFrame(rows)
    chosen = table.columns.isin(TUNING)
    parts = {"tuning": table.loc[:, chosen], "the others": table.loc[:, ~chosen], "all": table}
    means = {f"mean, {title}": part.mean(axis=1) for title, part in parts.items()}
    show("Labelled data", table.assign(**means, median=table.median(axis=1)), 2)


if __name__ == "__main__":
    automatic()
    simulations()
    noise()
    real()
