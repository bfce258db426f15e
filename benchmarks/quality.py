"""Default fits beside the peers': held-out likelihood, agreement with known groups, and time.

Usage: quality.py [FOLDER]. In each CSV file of FOLDER, a column `class` is the known group.
"""

import numpy as np
from common import interleaved, real_data, seconds, show
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from studenttmixture import EMStudentMixture
from threadpoolctl import threadpool_limits

from ghfamily import GHMixture, compare

LARGE = 10_000  # rows from which only vg is fitted, and with fewer seeds

MODELS = {
    "vg": lambda G, seed: GHMixture(G, random_state=seed),
    "gh": lambda G, seed: GHMixture(G, "gh", random_state=seed),
    "skew-t": lambda G, seed: GHMixture(G, "skew-t", random_state=seed),
    "GaussianMixture": lambda G, seed: GaussianMixture(G, n_init=10, random_state=seed),
    "studenttmixture": lambda G, seed: EMStudentMixture(G, fixed_df=False, random_state=seed),
}


def fitted(name: str, X: np.ndarray, G: int, seed: int = 0) -> object:
    model = MODELS[name](G, seed)
    model.fit(X)
    return model


def held_out(name: str, X: np.ndarray, G: int) -> float:
    """The mean log density over 5 folds, with row i in fold i mod 5; NaN if a fit fails."""
    fold = np.arange(len(X)) % 5
    try:
        parts = [fitted(name, X[fold != k], G).score_samples(X[fold == k]) for k in range(5)]
    except (ValueError, np.linalg.LinAlgError):
        if name != "studenttmixture":
            raise
        return np.nan
    return np.concatenate(parts).mean()


def agreement(X: np.ndarray, labels: np.ndarray, G: int, seeds: int) -> dict[str, float]:
    def indices(name: str) -> list[float]:
        found = (fitted(name, X, G, seed).predict(X) for seed in range(seeds))
        return sorted(adjusted_rand_score(labels[labels >= 0], f[labels >= 0]) for f in found)

    ours, peer = indices("vg"), indices("GaussianMixture")
    return {"vg lowest": ours[0], "vg median": np.median(ours), "GaussianMixture": np.median(peer)}


def effort(X: np.ndarray, G: int) -> dict[str, float]:
    model = fitted("vg", X, G)
    plain = GHMixture(G, accelerate=False, max_iter=10_000, random_state=0).fit(X)
    seeds = {name: iter(range(99)) for name in ("vg", "GaussianMixture")}
    timers = {n: lambda n=n: seconds(lambda: fitted(n, X, G, next(seeds[n]))) for n in seeds}
    times = interleaved(timers, 3 if len(X) > LARGE else 11)
    return {
        "converged": float(model.converged_),
        "E-steps": model.n_iter_,
        "of plain EM": plain.n_iter_,
        "share": model.n_iter_ / plain.n_iter_,
        "seconds": times["vg"].median(),
        "× GaussianMixture": (times["vg"] / times["GaussianMixture"]).median(),
        "gain in log-likelihood": len(X)
        * (model.score(X) - fitted("GaussianMixture", X, G).score(X)),
    }


def main() -> None:
    threadpool_limits(1)
    likelihoods, indices, efforts = {}, {}, {}
    for name, (raw, labels, G) in real_data().items():
        # The peers depend on the units, so all get standard ones. Densities are converted back.
        X, log_units = (raw - raw.mean(axis=0)) / raw.std(axis=0), np.log(raw.std(axis=0)).sum()
        models = ["vg", "GaussianMixture"] if len(X) > LARGE else MODELS
        likelihoods[name] = {model: held_out(model, X, G) - log_units for model in models}
        if labels is not None:
            indices[name] = agreement(X, labels, G, 3 if len(X) > LARGE else 10)
        efforts[name] = effort(X, G)
        if name in ("crabs", "iris"):
            both = {"one": lambda X=X, G=G: seconds(lambda: fitted("vg", X, G))}
            both["all"] = lambda X=X: seconds(lambda: compare(X, random_state=0))
            times = interleaved(both, 5)
            print(f"compare() on {name}: {(times['all'] / times['one']).median():.1f} × one fit")
    show("Held-out log-likelihood per row (higher is better)", likelihoods)
    show("Adjusted Rand index over seeds", indices)
    show("The default vg fit", efforts, 2)
    share = np.median([effort["share"] for effort in efforts.values()])
    print(f"median share of plain EM's E-steps: {share:.2f}")


if __name__ == "__main__":
    main()
