"""Mixtures of regressions: an iteration beside flexmix's, calibration, and shifted samples.

The argument is a folder of CSV files of one cytometry study, with a column `class`.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import show
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from ghfamily import GHMixture, GHRegressor

FLEXMIX = """
suppressMessages(library(flexmix)); d <- read.csv(commandArgs(TRUE)[1])
gates <- if (commandArgs(TRUE)[2] == "all") FLXPmultinom(~ x0 + x1 + x2)
run <- function(k) {
  time <- system.time(m <- flexmix(y ~ x0 + x1 + x2, d, cluster = d$start + 1, concomitant = gates,
                                   control = list(iter.max = k, tolerance = 0)))
  c(time[["user.self"]] + time[["sys.self"]], m@iter)
}
a <- run(2); b <- run(8); cat((b[1] - a[1]) / (b[2] - a[2]))
"""


def planes(n: int, seed: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """Three planes in three covariates, with skewed VG errors: X, y, the labels and the slopes."""
    slopes, rng = np.array([[2, 0, -1], [-1, 1, 0], [0, -2, 1]]), np.random.default_rng(seed)
    X, labels, w = rng.normal(size=(n, 3)), rng.integers(3, size=n), rng.gamma(2, 0.5, n)
    errors = w * np.array([1, -1, 0.7])[labels] + 0.5 * np.sqrt(w) * rng.normal(size=n)
    y = 6 * labels + np.vecdot(slopes[labels], X) + errors
    return pd.DataFrame(X).add_prefix("x"), y, labels, slopes


def iteration() -> None:
    X, y, labels, _ = planes(100_000, 0)
    start = np.where(np.arange(len(y)) % 2, labels, np.arange(len(y)) % 3)

    def ours(family: str, gating: str | None) -> float:
        found = []
        for k in (2, 22):
            model = GHRegressor(3, family, gating=gating, init=start, max_iter=k, tol=0)
            began = time.process_time()
            model.fit(X, y)
            found.append([time.process_time() - began, model.n_iter_])
        seconds, iterations = np.diff(found, axis=0)[0]
        return seconds / iterations

    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        X.assign(y=y, start=start).to_csv(path := Path(folder) / "planes.csv", index=False)
        for gating in (None, "all"):
            command = ["Rscript", "-e", FLEXMIX, str(path), str(gating)]
            rounds = [
                {"flexmix": float(subprocess.check_output(command))}
                | {family: ours(family, gating) for family in ("gaussian", "vg")}
                for _ in range(3)
            ]
            times = pd.DataFrame(rounds).median()
            for name, t in times.items():
                title = name + ", gated" * bool(gating)
                rows[title] = {"ms": 1000 * t, "over flexmix": t / times.flexmix}
    show("An iteration on 100,000 rows", rows, 2)


def calibration() -> None:
    rows = {}
    for seed in range(10):
        (X, y, _, slopes), (new, held_out, *_) = planes(1000, seed), planes(2000, 100 + seed)
        model, gaussian = (GHRegressor(3, family).fit(X, y) for family in ("vg", "gaussian"))
        low, high = model.predict_quantiles(new, [0.05, 0.95])
        gains = model.score_samples(new, held_out) - gaussian.score_samples(new, held_out)
        rows[seed] = {
            "worst slope error": np.abs(model.coef_[:, 0] - slopes).max(),
            "coverage of 90%": np.mean((low < held_out) & (held_out < high)),
            "gain over gaussian": gains.mean(),
        }
    table = pd.DataFrame(rows)
    show("Skewed errors", {how: table.agg(how, axis=1) for how in ("min", "mean", "max")})


def shifted_samples(folder: Path) -> None:
    files = {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.csv"))}
    cells = pd.concat(files, names=["file"]).reset_index("file")
    names, classes = cells[["file"]], cells["class"].to_numpy()
    plain, known = cells.drop(columns=["file", "class"]).to_numpy(), classes != "unassigned"
    G, rows = len(set(classes[known])), {}
    for seed in (None, 0, 1, 2):
        signs = np.random.default_rng(seed).choice([-1, 1], (len(files), plain.shape[1]))
        y = plain + (seed is not None) * 0.5 * signs[pd.factorize(names["file"])[0]]
        found = {}
        for added in (0.0, 0.1):
            regressor = GHRegressor(G, gating="all", reg_covar=added)
            found[f"pooled, {added}"] = GHMixture(G, reg_covar=added).fit_predict(y)
            found[f"by file, {added}"] = regressor.fit(names, y).labels_
        rows["as recorded" if seed is None else f"shifted, seed {seed}"] = {
            name: adjusted_rand_score(classes[known], labels[known])
            for name, labels in found.items()
        }
    show("ARI, by the model and its reg_covar", rows)


if __name__ == "__main__":
    threadpool_limits(1)
    has_flexmix = ["Rscript", "-e", "library(flexmix)"]
    if shutil.which("Rscript") and not subprocess.run(has_flexmix, capture_output=True).returncode:
        iteration()
    else:
        print("The timing needs R's flexmix.")
    calibration()
    if len(sys.argv) > 1:
        shifted_samples(Path(sys.argv[1]))
