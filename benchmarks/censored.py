"""Censored cells: the error of their probabilities, what a fit recovers, and what it costs.

python -m benchmarks.censored [error] [recovery] [groups] [levels] [speed] [growth]
"""

import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import interleaved, seconds, simulate
from ghfamily import GHMixture, bootstrap, goodness_of_fit, likelihood_ratio_test
from ghfamily.density.censored_integrals import FOR_FITS, FOR_SCORES
from ghfamily.mixing import from_scipy
from ghfamily.special.orthants import Orthants
from tests.censoring.exact import below, one_factor_correlations, one_factor_orthant, two_groups

LAWS = {"vg": stats.gamma(3, scale=1 / 3), "skew-t": stats.invgamma(4, scale=4)}
LAWS["plugin"] = stats.lognorm(0.5)


def error() -> None:
    """The worst error in log probability in 200 random orthants, half of them with mixed sides."""
    rng, rows = np.random.default_rng(0), []
    for correlation in (0.5, 0.9, 0.99):
        for k in (2, 4, 8, 16, 30):
            z = rng.normal(rng.uniform(-3, 3, (200, 1)), 1.5 * rng.random((200, 1)), (200, k))
            signs = np.r_[np.ones((100, k)), rng.choice([-1, 1], (100, k))]
            loadings = correlation**0.5 * signs
            exact = np.array(list(map(one_factor_orthant, z, loadings)))
            events = Orthants(np.array(list(map(one_factor_correlations, loadings))), z, 0 * z)
            errors = {
                name: np.abs(events.log_probabilities(np.ones((1, 1)), own.passes)[:, 0] - exact)
                for name, own in {"scores": FOR_SCORES, "within EM": FOR_FITS}.items()
            }
            rows.append(
                {"correlation": correlation, "cells": k} | pd.DataFrame(errors).max().to_dict()
            )
    print(pd.DataFrame(rows).round(4).to_string(index=False))


def _recovered(name: str, share: float, seed: int) -> dict[str, object]:
    family = from_scipy(stats.lognorm(0.3)) if name == "plugin" else name
    X, z, _, deviation = two_groups(600, seed, LAWS[name], apart=1.8)
    seen, censored = below(X, share)
    model = GHMixture(2, family).fit(seen, censored=censored)
    labels, errors = model.predict(seen, censored=censored), []
    for g in (0, 1):
        misses = model.means_[np.bincount(labels[z == g]).argmax()] - X[z == g].mean(axis=0)
        errors += list(np.abs(misses[(censored[z == g] == 0).mean(axis=0) >= 0.5]) / deviation)
    others = {"complete": X, "at the limit": seen, "missing": np.where(censored, np.nan, X)}
    scores = {
        k: adjusted_rand_score(z, GHMixture(2, family).fit_predict(v)) for k, v in others.items()
    }
    scores["censored"] = adjusted_rand_score(z, labels)
    loss = scores["complete"] - scores["censored"]
    return {"family": name, "share": share, **scores, "loss": loss, "error": max(errors)}


def recovery() -> None:
    """The ARI, and the worst error of a mean where half of its cells are exact, in 20 samples."""
    tasks = [(name, share, seed) for name in LAWS for share in (0.2, 0.4) for seed in range(20)]
    table = pd.DataFrame(Parallel(-1)(delayed(_recovered)(*task) for task in tasks))
    groups = table.groupby(["family", "share"])
    print(
        groups.mean().join(groups[["loss", "error"]].max(), rsuffix=", worst").round(3).to_string()
    )


def _chosen(G: int, share: float, seed: int) -> bool:
    seen, censored = below(two_groups(600, seed, apart=2.2 * (G - 1))[0], share)
    return GHMixture("auto").fit(seen, censored=censored).n_components_ == G


def groups() -> None:
    """How often "auto" finds the true number of groups."""
    for G, share in ((1, 0.2), (1, 0.4), (2, 0.2), (2, 0.4)):
        found = Parallel(-1)(delayed(_chosen)(G, share, seed) for seed in range(20))
        print(f"{G} group(s), {share:.0%} censored: {sum(found)} of {len(found)}")


def _inference(seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 150)
    limits = rng.choice([-0.8, 0.0], X.shape)
    seen, censored = np.maximum(X, limits), -1 * (limits > X)
    options = {"censored": censored, "random_state": rng}
    null, other = (GHMixture(1, f).fit(seen, censored=censored) for f in ("gaussian", "t"))
    results = {}
    for name, parametric in (("resampled", False), ("parametric", True)):
        interval = bootstrap(
            null, seen, n_bootstrap=19, level=0.9, parametric=parametric, **options
        )
        low, high = interval.intervals["means"]
        results[f"{name} intervals cover"] = ((low < 0) & (high > 0)).mean()
    options["n_bootstrap"] = 9
    results["fit rejected"] = goodness_of_fit(null, seen, **options).p_value <= 0.1
    results["null rejected"] = likelihood_ratio_test(null, other, seen, **options).p_value <= 0.1
    return results


def levels() -> None:
    """90% intervals and 10% tests of a true model, with 36% of the cells below two limits."""
    table = pd.DataFrame(Parallel(-1)(map(delayed(_inference), range(400)))).astype(float)
    print((100 * table.agg(["mean", "sem"])).T.round(1))


def speed() -> None:
    """A whole fit of 10,000 rows in 6 columns with 20% censored, over that of the complete rows."""
    for G in (1, 2, 3, 5):
        X = simulate(10_000, 6, G)[0]
        seen, censored = below(X, 0.2)
        fits = {
            "complete": partial(GHMixture(G).fit, X),
            "censored": partial(GHMixture(G).fit, seen, censored=censored),
        }
        times = interleaved({name: partial(seconds, fit) for name, fit in fits.items()}, 5)
        ratio = (times["censored"] / times["complete"]).median()
        print(f"G = {G}: {ratio:.0f} times, {times['censored'].median():.1f} s")


def growth() -> None:
    """The time and the memory of ten iterations, for each row."""
    for n in (10_000, 40_000, 160_000, 640_000):
        X, z = simulate(n, 6, 2)
        seen, censored = below(X, 0.2)
        fit = partial(GHMixture(2, init=z, max_iter=10, tol=0).fit, seen, censored=censored)
        time = seconds(fit)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        print(f"{n} rows: {1e6 * time / n:.0f} µs a row, {peak / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    sections = {f.__name__: f for f in (error, recovery, groups, levels, speed, growth)}
    for name in sys.argv[1:] or sections:
        sections[name]()
