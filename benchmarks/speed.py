"""One iteration, beside those of Gaussian mixtures."""

import contextlib
import logging
import os
from collections.abc import Callable
from functools import partial

import attrs
import numpy as np
from common import interleaved, per_iteration, seconds, show, simulate
from scipy import stats
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from ghfamily import GHMixture, kernel, show_config
from ghfamily.data.rows import Rows, block_rows, make_blocks
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.fused import fused_pass
from ghfamily.distributions.base import parameters_of
from ghfamily.em.profile import LATTICE
from ghfamily.mixing import MixingDistribution, positive

N, ROUNDS = 100_000, 5


@attrs.frozen
class LogNormal(MixingDistribution):
    sigma: float = positive(default=0.5)

    def logpdf(self, y: np.ndarray) -> np.ndarray:
        return stats.lognorm.logpdf(y, self.sigma)


def ours(labels: np.ndarray, family: object, k: int, n_jobs: int = 1) -> GHMixture:
    return GHMixture(labels.max() + 1, family, init=labels, max_iter=k, tol=0, n_jobs=n_jobs)


def report(title: str, functions: dict, rounds: int = ROUNDS) -> None:
    """Medians of the times, and of each round's ratios to the first function."""
    times = interleaved(functions, rounds)
    ratios = times.div(times.iloc[:, 0], axis=0)
    quartiles = {"lower quartile": ratios.quantile(0.25), "upper quartile": ratios.quantile(0.75)}
    show(title, {"ms": 1000 * times.median(), "ratio": ratios.median(), **quartiles}, 3)


def peers(G: int, X: np.ndarray) -> dict[str, Callable[[], float]]:
    """GaussianMixture, and where they are installed torchgmm and gmmx, in float32."""

    def scikit_learn(k: int) -> GaussianMixture:
        return GaussianMixture(G, init_params="random", max_iter=k, tol=0)

    found, single = {"GaussianMixture": per_iteration(scikit_learn, X, 4)}, X.astype(np.float32)
    with contextlib.suppress(ImportError):
        import torch
        from torchgmm.bayes import GaussianMixture as TorchMixture

        torch.set_num_threads(1)
        logging.disable(logging.WARNING)
        quiet = {"enable_progress_bar": False, "enable_model_summary": False}

        def torchgmm(k: int) -> object:
            # The tolerance is negative so that no iteration counts as the last.
            options = {"covariance_type": "full", "convergence_tolerance": -1e9}
            start = {"init_means": torch.from_numpy(single[:G].copy())}
            return TorchMixture(G, **options, **start, trainer_params=quiet | {"max_epochs": k})

        found["torchgmm"] = per_iteration(torchgmm, single, 4)
    with contextlib.suppress(ImportError):
        import gmmx

        start = gmmx.GaussianMixtureModelJax.from_k_means(single[:5000], G)

        def run(k: int) -> float:
            fitter = gmmx.EMFitter(max_iter=k, tol=0)
            return seconds(lambda: int(fitter.fit(single, start).n_iter))

        run(2), run(6)  # to compile them
        found["gmmx"] = lambda: (run(6) - run(2)) / 4
    return found


def share_of_peak(X: np.ndarray, labels: np.ndarray, G: int) -> str:
    """Counts whitening and the scatter of the rows that enter it, against bare multiply-adds."""
    model, (n, p) = ours(labels, "vg", 4).fit(X), X.shape
    evaluator = Evaluator(parameters_of(model.distribution_))
    blocks = list(make_blocks(Rows(X), block_rows(G, p)))
    taken = min(
        seconds(lambda: [fused_pass(evaluator, b, None, LATTICE) for b in blocks]) for _ in range(7)
    )
    pairs = n * G + (model.predict_proba(X) > 1e-12).sum()
    lanes, rounds = {"baseline": 2, "avx2": 4, "avx512": 8}[kernel.routines.name], 10**7
    peak = (
        32
        * lanes
        * rounds
        / min(seconds(lambda: kernel.routines.multiply_add(rounds)) for _ in range(3))
    )
    rate = pairs * (p * (p + 1) + 4 * p) / taken
    return f"{rate / 1e9:.0f} of {peak / 1e9:.0f} GFLOP/s, {rate / peak:.0%}"


def main() -> None:
    threadpool_limits(1)
    show_config()
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    for n, p, G in ((N, 8, 5), (50_000, 32, 24)):
        X, labels = simulate(n, p, G)
        if cores:
            os.sched_setaffinity(0, [min(cores)])  # JAX has no other way to keep to one core
        own = {f: per_iteration(partial(ours, labels, f), X, 20) for f in ("vg", "gh", "skew-t")}
        report(f"One iteration, n = {n:,}, p = {p}, G = {G}", peers(G, X) | own)
        if cores:
            os.sched_setaffinity(0, cores)
        if kernel.routines:
            print("The kernel's share of the core's peak:", share_of_peak(X, labels, G))

    X, labels = simulate(N)
    others = {
        "vg": per_iteration(partial(ours, labels, "vg"), X),
        **{f: per_iteration(partial(ours, labels, f), X) for f in ("slash", "contaminated")},
    }
    report("Against built-in vg, p = 8", others)

    for n, p, G in ((N, 8, 5), (10 * N, 8, 5), (50_000, 32, 24)):
        X, labels = simulate(n, p, G)
        threads = {
            f"{j} thread(s)": per_iteration(partial(ours, labels, "vg", n_jobs=j), X, 20)
            for j in (2, 1)
        }
        report(f"Threads, n = {n:,}, p = {p}", threads, 15 if n * p < 1e6 else ROUNDS)


if __name__ == "__main__":
    main()
