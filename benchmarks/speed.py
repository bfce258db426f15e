"""One iteration, beside scikit-learn's GaussianMixture and studenttmixture."""

import contextlib
from functools import partial

import attrs
import numpy as np
from common import interleaved, per_iteration, seconds, show, simulate
from joblib import Parallel, delayed
from scipy import stats
from sklearn.mixture import GaussianMixture
from studenttmixture import EMStudentMixture
from threadpoolctl import threadpool_limits

from ghfamily import GHMixture
from ghfamily.mixing import MixingDistribution, positive

N, G, ROUNDS = 100_000, 5, 9


@attrs.frozen
class LogNormal(MixingDistribution):
    sigma: float = positive(default=0.5)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        return stats.lognorm.logpdf(y, self.sigma)


class Student(EMStudentMixture):
    def fit(self, X: np.ndarray) -> None:
        with contextlib.redirect_stdout(None):  # it reports each run that max_iter ends
            super().fit(X)


def ours(labels: np.ndarray, family: object, k: int, n_jobs: int = 1) -> GHMixture:
    return GHMixture(G, family, init=labels, max_iter=k, tol=0, n_jobs=n_jobs)


def report(title: str, functions: dict, rounds: int = ROUNDS) -> None:
    """Medians of the times, and of each round's ratios to the first function."""
    times = interleaved(functions, rounds)
    ratios = times.div(times.iloc[:, 0], axis=0)
    quartiles = {"lower quartile": ratios.quantile(0.25), "upper quartile": ratios.quantile(0.75)}
    show(title, {"ms": 1000 * times.median(), "ratio": ratios.median(), **quartiles}, 2)


def main() -> None:
    threadpool_limits(1)
    for p in (8, 2, 50):
        X, labels = simulate(N, p)
        makers = {
            "GaussianMixture": lambda k: GaussianMixture(
                G, init_params="random", max_iter=k, tol=0
            ),
            **{f: partial(ours, labels, f) for f in ("vg", "gh", "skew-t", "sal")},
            "studenttmixture": lambda k: Student(G, 1e-300, max_iter=k, init_type="k++"),
        }
        functions = {name: per_iteration(make, X) for name, make in makers.items()}
        report(f"One iteration, n = {N:,}, p = {p}, G = {G}", functions, 3 if p == 50 else ROUNDS)

    X, labels = simulate(N)
    holes = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    vg = per_iteration(partial(ours, labels, "vg"), X)
    others = {
        "10% missing": per_iteration(partial(ours, labels, "vg"), holes),
        "log-normal plugin": per_iteration(partial(ours, labels, LogNormal()), X),
        **{f: per_iteration(partial(ours, labels, f), X) for f in ("slash", "contaminated")},
    }
    report("Against built-in vg, p = 8", {"vg": vg, **others})

    for n, p in ((N, 8), (10 * N, 8), (N, 50)):
        X, labels = simulate(n, p)
        threads = {
            f"{j} thread(s)": per_iteration(partial(ours, labels, "vg", n_jobs=j), X)
            for j in (2, 1)
        }
        report(f"Threads, n = {n:,}, p = {p}", threads, 15 if n * p < 1e6 else 5)

    def alone() -> float:
        X, labels = simulate(N)
        return seconds(lambda: ours(labels, "vg", 40).fit(X))

    with Parallel(2) as pool:
        gains = [2 * alone() / max(pool([delayed(alone)()] * 2)) for _ in range(7)]
    print(f"\nWhat two cores can give here (two separate processes): {np.median(gains):.2f}×")


if __name__ == "__main__":
    main()
