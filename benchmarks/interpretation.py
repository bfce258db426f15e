"""Profiles of outside columns, the selection of columns, stability and the report.

python -m benchmarks.interpretation [outside] [selection] [stable] [report]
"""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import interleaved, seconds, simulate
from benchmarks.problems import categories
from ghfamily import GHMixture, describe_groups, select_columns, stability, write_report

# The estimator's arguments, and rows of which about a fifth are misassigned.
OVERLAPPING = {
    "Gaussian, tied": {"family": "gaussian", "covariance_type": "tied"},
    "Gaussian": {"family": "gaussian"},
    "VG*": {},
    "latent classes": {"column_types": "categorical"},
}


def _overlapping(name: str, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if name == "latent classes":
        return 1.0 * (rng.random((z.size, 6)) < np.where(z, 0.67, 0.33)[:, None])
    y = rng.gamma(2, 1 / 2, (z.size, 1)) if name == "VG*" else 1.0
    return np.outer(z, [1.0, 1.0] if name == "VG*" else [1.2, 1.2]) + np.sqrt(y) * rng.normal(
        size=(z.size, 2)
    )


def _outside(name: str, n: int, seed: int) -> dict[str, object]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=n)
    X = _overlapping(name, z, rng)
    outside = {"effect": z + rng.normal(size=n), "none": rng.exponential(size=n)}
    outside["levels"] = rng.choice(list("abc"), n, p=[0.6, 0.3, 0.1])
    model = GHMixture(2, **OVERLAPPING[name]).fit(X)
    labels = model.predict(X)
    order = [0, 1] if np.mean(labels == z) > 0.5 else [1, 0]
    naive = np.diff([outside["effect"][labels == g].mean() for g in order]).item()
    row = {"model": name, "rows": n, "misassigned": np.mean(np.take(order, labels) != z)}
    row["by label"] = naive
    for heading, n_bootstrap in (("covers, model as exact", 0), ("covers", 20)):
        described = describe_groups(model, X, outside, n_bootstrap=n_bootstrap)
        frame = described.to_frame()
        effect = frame[frame["column"] == "effect"].iloc[order]
        row["corrected"] = effect["estimate"].diff().iloc[1]
        row[heading] = np.mean(abs(effect["estimate"] - [0, 1]) < 1.96 * effect["standard_error"])
    return row | {f"rejects {k}": described.tests[k].p_value < 0.05 for k in ("none", "levels")}


def outside() -> None:
    """A true difference of 1, the coverage of 95% intervals, and the level of a 5% test."""
    tasks = [(name, n, seed) for name in OVERLAPPING for n in (500, 2000) for seed in range(100)]
    table = pd.DataFrame(Parallel(-1)(delayed(_outside)(*task) for task in tasks))
    print(table.groupby(["model", "rows"], sort=False).mean().round(3).to_string())


def _selected(kind: str, seed: int) -> dict[str, object]:
    warnings.simplefilter("ignore")
    rng, n = np.random.default_rng(seed), 300
    z, y = rng.integers(3, size=n), rng.gamma(3, 1 / 3, (n, 1))
    relevant = 5 * np.eye(3, 2)[z] + 0.5 * y + np.sqrt(y) * rng.normal(size=(n, 2))
    irrelevant = {
        "normal": rng.normal(size=(n, 10)),
        "skewed": rng.lognormal(0, 0.7, (n, 10)),
        "uniform": rng.random((n, 10)),
        "correlated": rng.normal(size=(n, 10)) + rng.normal(size=(n, 1)),
        "categorical": categories(rng, 0 * z, 10, 4, 3.0),
    }[kind]
    X = np.c_[relevant, irrelevant]
    types = dict.fromkeys(range(2, 12), "categorical") if kind == "categorical" else None
    model = GHMixture(3, column_types=types).fit(X)
    selection = select_columns(model, X)
    return {
        "irrelevant columns": kind,
        "relevant alone": adjusted_rand_score(z, GHMixture(3).fit_predict(relevant)),
        "all": adjusted_rand_score(z, model.predict(X)),
        "selected": adjusted_rand_score(z, selection.model.predict(X[:, selection.support])),
        "keeps both": selection.support[:2].all(),
        "others kept": selection.support[2:].sum(),
    }


def selection() -> None:
    """The ARI of three groups in two columns, beside ten irrelevant ones."""
    tasks = [
        (k, seed)
        for k in ("normal", "skewed", "uniform", "correlated", "categorical")
        for seed in range(10)
    ]
    table = pd.DataFrame(Parallel(-1)(delayed(_selected)(*task) for task in tasks))
    print(table.groupby("irrelevant columns", sort=False).mean().round(3).to_string())


def stable() -> None:
    """The mean Jaccard index of three separate groups, and of one round group cut in three."""
    for name, apart in (("separate", 6), ("one round group", 0)):
        indices = []
        for seed in range(8):
            rng = np.random.default_rng(seed)
            X = apart * np.eye(3, 2)[rng.integers(3, size=450)] + rng.normal(size=(450, 2))
            indices.append(stability(GHMixture(3).fit(X), X, n_bootstrap=20, n_jobs=-1).jaccard)
        least, most = np.min(indices), np.max(indices)
        print(f"{name}: mean {np.mean(indices):.2f}, from {least:.2f} to {most:.2f}")


def report() -> None:
    """The time of a report over that of its fit, and its size."""
    path = Path(tempfile.mkdtemp(), "report.html")
    for n, p, G in (
        (500, 8, "auto"),
        (500, 8, 5),
        (20_000, 8, 5),
        (1_000_000, 8, 5),
        (20_000, 30, 12),
    ):
        X = simulate(n, p, 5 if G == "auto" else G)[0]
        model = GHMixture(G).fit(X)
        tasks = {
            "fit": partial(GHMixture(G).fit, X),
            "report": partial(write_report, model, X, path),
        }
        times = interleaved({name: partial(seconds, task) for name, task in tasks.items()}, 3)
        ratio, size = (times["report"] / times["fit"]).median(), path.stat().st_size / 1e6
        time = times["report"].median()
        print(f"{n} × {p}, G = {G}: {ratio:.2f} of the fit, {time:.2f} s, {size:.2f} MB")


if __name__ == "__main__":
    sections = {f.__name__: f for f in (outside, selection, stable, report)}
    for name in sys.argv[1:] or sections:
        sections[name]()
