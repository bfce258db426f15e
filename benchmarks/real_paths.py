"""What missing cells, levels, gating, plugins and threads cost, each over the fit without them.

Usage: real_paths.py [LINE ...] [--cells FILE.csv], where a line is a key of `LINES`. The file is a
sample of cytometry; without it the line "groups" simulates one.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import interleaved, per_iteration, seconds, show, simulate
from sklearn.mixture import GaussianMixture
from speed import LogNormal, ours
from threadpoolctl import threadpool_limits

from ghfamily import GHMixture, GHRegressor, write_report

Timer = Callable[[], float]
Pair = tuple[Timer, Timer]


def fitting(model: object, *data: object) -> Timer:
    return lambda: seconds(lambda: model.fit(*data))


def separate_groups(n: int, p: int) -> np.ndarray:
    """Three variance-gamma groups, whose centres lie 8 from the origin."""
    rng = np.random.default_rng(0)
    centres, skewness = rng.normal(size=(2, 3, p))
    centres *= 8 / np.linalg.norm(centres, axis=1, keepdims=True)
    labels, y = rng.integers(3, size=n), rng.gamma(3, 1 / 3, (n, 1))
    return centres[labels] + y * skewness[labels] / p**0.5 + np.sqrt(y) * rng.normal(size=(n, p))


def with_holes(X: np.ndarray, share: float = 0.2) -> np.ndarray:
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def two_planes(n: int, n_levels: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """A response to two covariates, of which one decides the group, and perhaps to a site."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["dose", "age"])
    responds = rng.random(n) < 1 / (1 + np.exp(-X.dose))
    planes = X.to_numpy() @ rng.normal(0, 1.4, (2, 2)) + [10, 0]
    y = np.where(responds, *planes.T) + rng.gamma(2, 0.7, n)
    if n_levels:
        site = rng.integers(n_levels, size=n)
        X["site"] = [f"site {k:05}" for k in site]
        y += rng.normal(size=n_levels)[site]
    return X, y


def returns(n_days: int = 2500, n_assets: int = 200) -> np.ndarray:
    """Heavy-tailed daily returns, which a market and ten sectors drive."""
    rng = np.random.default_rng(0)
    market = rng.normal(size=(n_days, 1)) * rng.uniform(0.5, 1.5, n_assets)
    sectors = 0.6 * rng.normal(size=(n_days, 10))[:, rng.integers(10, size=n_assets)]
    own = rng.normal(size=(n_days, n_assets)) * rng.uniform(0.8, 2, n_assets)
    return 0.01 * (market + sectors + own) / np.sqrt(rng.gamma(2.5, 0.4, (n_days, 1)))


def categories(n: int, k: int) -> pd.DataFrame:
    """Eight continuous columns, and k of five levels that lean to the row's group."""
    (X, labels), rng = simulate(n, 8, 3), np.random.default_rng(0)
    codes = np.where(rng.random((k, n)) < 0.2, labels, rng.integers(5, size=(k, n)))
    columns = {
        f"c{j}": pd.Categorical.from_codes(own, list("abcde")) for j, own in enumerate(codes)
    }
    return pd.DataFrame({f"x{j}": own for j, own in enumerate(X.T)} | columns)


def missing(p: int) -> Pair:
    X = separate_groups(10_000, p)
    return fitting(GHMixture(3), with_holes(X)), fitting(GHMixture(3), X)


def levels() -> Pair:
    model = GHRegressor(2, gating="all")
    return fitting(model, *two_planes(10_000, 200)), fitting(model, *two_planes(10_000, 20))


def gating() -> Pair:
    data = two_planes(1_000_000)
    return fitting(GHRegressor(2, gating="all"), *data), fitting(GHRegressor(2), *data)


def plugin() -> Pair:
    X, labels = simulate(100_000)
    own, built_in = (partial(ours, labels, family) for family in (LogNormal(), "vg"))
    return per_iteration(own, X, 20), per_iteration(built_in, X, 20)


def threads() -> Pair:
    X, labels = simulate(60_000, 21, 13)
    one, two = (partial(ours, labels, "vg", n_jobs=n_jobs) for n_jobs in (1, 2))
    return per_iteration(one, X, 20), per_iteration(two, X, 20)


def groups(path: str | None = None) -> Pair:
    if path is None:
        X = simulate(44_000, 13, 25)[0]
    else:
        X = pd.read_csv(path).drop(columns="class", errors="ignore").to_numpy(float)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    return fitting(GHMixture(40), X), fitting(GaussianMixture(40, random_state=0), X)


def auto(structure: str) -> Pair:
    X, model = returns(), partial(GHMixture, covariance_type=structure)
    return fitting(model("auto"), X), fitting(model(1), X)


def wide_table() -> Pair:
    return fitting(GHMixture(3), categories(10_000, 800)), fitting(
        GHMixture(3), categories(10_000, 80)
    )


def report() -> Pair:
    X, model = with_holes(separate_groups(10_000, 30)), GHMixture(3)
    model.fit(X)

    def write() -> None:
        with tempfile.TemporaryDirectory() as folder:
            write_report(model, X, f"{folder}/report.html")

    return partial(seconds, write), fitting(model, X)


LINES = {
    "missing30": ("20% missing over none, 30 columns", partial(missing, 30), 7),
    "missing8": ("the same, 8 columns", partial(missing, 8), 15),
    "levels": ("200 levels over 20, with gating", levels, 5),
    "gating": ("gated over ungated, a million rows", gating, 5),
    "plugin": ("an iteration of a logpdf plugin over VG*'s", plugin, 9),
    "threads": ("an iteration on one thread over two", threads, 9),
    "groups": ("40 groups over one GaussianMixture", groups, 3),
    "auto": ('"auto" over one group, 200 assets', partial(auto, "full"), 1),
    "factors": ("the same, with factors", partial(auto, "factor"), 3),
    "categories": ("800 categorical columns over 80", wide_table, 3),
    "report": ("a report over its fit, 20% missing in 30 columns", report, 5),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lines", nargs="*", default=list(LINES))
    parser.add_argument("--cells")
    arguments, rows = parser.parse_args(), {}
    threadpool_limits(1)
    for line in arguments.lines:
        title, make, rounds = LINES[line]
        work, base = make(arguments.cells) if make is groups else make()
        times = interleaved({"seconds": work, "against": base}, rounds)
        ratios = times.seconds / times.against
        extremes = {"least": ratios.min(), "most": ratios.max()}
        rows[title] = {**times.median(), "ratio": ratios.median(), **extremes}
    show("Medians of interleaved rounds", rows, 4)


if __name__ == "__main__":
    main()
