"""Tables with several types of columns, against StepMix and k-means.

    python -m benchmarks.mixed quality FOLDER ...
    python -m benchmarks.mixed likelihood|groups|zeros|speed|levels

A folder has CSV files, in which `class` is the known group and text columns are categorical.
"""

import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from stepmix.stepmix import StepMix

from benchmarks.common import interleaved, per_iteration, seconds, simulate
from benchmarks.problems import categories
from ghfamily import GHMixture


def step_mix(numbers: np.ndarray, codes: np.ndarray, G: int, **options: object) -> StepMix:
    """StepMix with diagonal Gaussians and multinomials, fitted."""
    blocks = {"gaussian_diag": numbers, "categorical": codes}
    measurement = {
        name: {"model": name + "_nan" * bool(np.isnan(block).any()), "n_columns": block.shape[1]}
        for name, block in blocks.items()
        if block.size
    }
    quiet = {"random_state": 0, "verbose": 0, "progress_bar": 0}
    return StepMix(G, measurement=measurement, **quiet, **options).fit(np.c_[numbers, codes])


def _scores(path: Path) -> dict[str, object]:
    X = pd.read_csv(path)
    classes = X.pop("class")
    G, numbers = classes.nunique(), X.select_dtypes("number")
    numbers = (numbers - numbers.mean()) / numbers.std().replace(0, 1)
    text = X.drop(columns=numbers.columns)
    codes = text.apply(lambda column: pd.factorize(column, sort=True)[0]).replace(-1, np.nan)
    one_hot = np.c_[numbers.fillna(0), pd.get_dummies(text).astype(float)]
    labels = {
        "ours": GHMixture(G).fit_predict(X),
        "k-means": KMeans(G, n_init=10, random_state=0).fit_predict(one_hot),
    }
    try:
        peer = step_mix(numbers.to_numpy(), codes.to_numpy(float), G, n_init=10, abs_tol=1e-6)
        labels["StepMix"] = peer.predict(np.c_[numbers, codes])
    except (ValueError, AttributeError, UnboundLocalError):  # when every start has degenerated
        labels["StepMix"] = np.zeros(len(X))
    scores = {name: adjusted_rand_score(classes, own) for name, own in labels.items()}
    return {"folder": path.parent.name, "data": path.stem, **scores}


def quality(*folders: str) -> None:
    """The ARI, told the number of classes. A fit that fails counts as 0."""
    paths = [path for folder in folders for path in sorted(Path(folder).glob("*.csv"))]
    table = pd.DataFrame(Parallel(-1)(map(delayed(_scores), paths))).set_index(["folder", "data"])
    print(table.round(3).to_string())
    print(table.groupby("folder").mean().round(3))


def likelihood() -> None:
    """The plain fit's log-likelihood less that of StepMix's best of ten starts."""
    for p in (0, 3):
        differences = []
        for seed in range(10):
            rng = np.random.default_rng(seed)
            z = rng.integers(3, size=600)
            numbers, codes = rng.normal(rng.normal(size=(3, p))[z]), categories(rng, z, 6, 3, 1.0)
            peer = step_mix(numbers, codes, 3, n_init=10, abs_tol=1e-9)
            X, types = np.c_[numbers, codes], dict.fromkeys(range(p, p + 6), "categorical")
            plain = {"covariance_type": "diag", "regularization": None, "column_types": types}
            ours = GHMixture(3, "gaussian", **plain).fit(X)
            differences.append(ours.log_likelihood_ - peer.score(X) * len(X))
        print(f"{p} continuous columns: from {min(differences):+.4f} to {max(differences):+.4f}")


def _finds(G: int, p: int, seed: int) -> bool:
    rng = np.random.default_rng([G, p, seed])
    z = rng.integers(G, size=250 * G)
    y = rng.gamma(3, 1 / 3, (z.size, 1))
    numbers = 3 * np.eye(G, p)[z] + 0.5 * y + np.sqrt(y) * rng.normal(size=(z.size, p))
    counts = rng.negative_binomial(5, 5 / (5 + 2 * 3.0**z))
    X = np.c_[numbers, categories(rng, z, 8, 3, 0.5), counts]
    types = dict.fromkeys(range(p, p + 8), "categorical") | {-1: "count"}
    return GHMixture("auto", column_types=types).fit(X).n_components_ == G


def groups() -> None:
    """How often "auto" finds the true number of groups, of 250 rows each."""
    for p in (3, 0):
        for G in (1, 2, 3, 4):
            found = Parallel(-1)(delayed(_finds)(G, p, seed) for seed in range(20))
            print(f"{p} continuous columns, {G} group(s): {sum(found)} of {len(found)}")


def zeros() -> None:
    """The mean ARI beside an irrelevant column that is 60% zeros."""
    scores = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        z = rng.integers(2, size=600)
        X = np.c_[rng.normal(size=(600, 3)) + 3 * z[:, None], rng.gamma(3, size=600)]
        X[rng.random(600) < 0.6, 3] = 0
        fits = {
            "without it": GHMixture(2).fit_predict(X[:, :3]),
            "as continuous": GHMixture(2).fit_predict(X),
            "as zero-inflated": GHMixture(2, column_types={3: "zero-inflated"}).fit_predict(X),
        }
        scores.append({name: adjusted_rand_score(z, labels) for name, labels in fits.items()})
    print(pd.DataFrame(scores).agg(["mean", "min"]).round(3))


def speed() -> None:
    """On 100,000 rows with 8 continuous and 8 categorical columns."""
    types = dict.fromkeys(range(8, 16), "categorical")
    for G in (2, 5):
        numbers, z = simulate(100_000, 8, G)
        codes = categories(np.random.default_rng(0), z, 8, 4, 1.0)
        X = np.c_[numbers, codes]

        def from_labels(k: int, G: int = G, z: np.ndarray = z, **types: object) -> GHMixture:
            return GHMixture(G, init=z, max_iter=k, tol=0, **types)

        iterations = {
            "continuous": per_iteration(from_labels, numbers, 40),
            "mixed": per_iteration(partial(from_labels, column_types=types), X, 40),
        }
        fits = {
            "ours": partial(GHMixture(G, column_types=types).fit, X),
            "one start": partial(step_mix, numbers, codes, G),
            "ten starts": partial(step_mix, numbers, codes, G, n_init=10),
        }
        steps = interleaved(iterations, 7)
        whole = interleaved({name: partial(seconds, fit) for name, fit in fits.items()}, 3)
        ratio = (steps["mixed"] / steps["continuous"]).median()
        print(f"G = {G}: an iteration takes {ratio:.2f} of that of the continuous columns alone")
        for name in ("one start", "ten starts"):
            ratio = (whole["ours"] / whole[name]).median()
            print(f"  a whole fit takes {ratio:.3f} of StepMix's with {name}")


def levels() -> None:
    """The peak memory of a fit with one column of many levels."""
    for n, L in ((100_000, 10), (100_000, 10_000), (200_000, 20_000), (400_000, 40_000)):
        numbers, _ = simulate(n, 4, 3)
        X = np.c_[numbers, np.random.default_rng(0).integers(L, size=n)]
        tracemalloc.start()
        GHMixture(3, column_types={4: "categorical"}).fit(X)
        print(f"{n} rows, {L} levels: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    if sys.argv[1:2] == ["quality"]:
        quality(*sys.argv[2:])
    else:
        sections = {f.__name__: f for f in (likelihood, groups, zeros, speed, levels)}
        for name in sys.argv[1:] or sections:
            sections[name]()
