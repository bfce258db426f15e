"""Whole default fits, as multiples of a peer's time. Usage as quality.py."""

from collections.abc import Callable

import numpy as np
from common import has_mclust, interleaved, mclust, real_data, seconds, show, simulate
from sklearn.datasets import load_breast_cancer
from sklearn.mixture import GaussianMixture
from speed import LogNormal
from threadpoolctl import threadpool_limits

from ghfamily import GHMixture, compare


def ratio(ours: Callable[[], object], peer: Callable[[], object], rounds: int) -> dict[str, float]:
    times = interleaved({"ours": lambda: seconds(ours), "peer": lambda: seconds(peer)}, rounds)
    return {**times.median(), "ratio": (times.ours / times.peer).median()}


def fits(X: np.ndarray, G: int, rounds: int) -> dict[str, float]:
    models = GHMixture(G, random_state=0), GaussianMixture(G, n_init=10, random_state=0)
    return ratio(lambda: models[0].fit(X), lambda: models[1].fit(X), rounds)


def main() -> None:
    threadpool_limits(1)
    small, others = {}, {}
    for name, (raw, _, G) in real_data().items():
        X = (raw - raw.mean(axis=0)) / raw.std(axis=0)
        if len(X) < 1000:
            small[name] = fits(X, G, 5)
        elif len(X) < 35_000:
            others[name] = fits(X, G, 1)
    show("Under 1,000 rows, seconds beside GaussianMixture(n_init=10)", small, 2)
    print(f"median ratio: {np.median([row['ratio'] for row in small.values()]):.1f}")

    X = simulate(300, 3, 3)[0]
    plugin, built_in = (GHMixture(3, family, random_state=0) for family in (LogNormal(), "vg"))
    others["a logpdf plugin, over vg"] = ratio(lambda: plugin.fit(X), lambda: built_in.fit(X), 5)
    for G in (1, 3):
        d = GHMixture(G, random_state=0).fit(X).distribution_.marginal(0)
        x = d.rvs(100_000, 0)[:, 0]
        others[f"cdf over pdf, G = {G}"] = ratio(
            lambda d=d, x=x: d.cdf(x), lambda d=d, x=x: d.pdf(x), 5
        )
    if has_mclust():
        X = load_breast_cancer().data[:, [23, 6]]
        ours = np.median(
            [
                seconds(lambda: compare(X, n_components=range(1, 5), random_state=0))
                for _ in range(3)
            ]
        )
        peer = np.median([mclust(X, 1, "time") for _ in range(3)])
        others["the demo's comparison, over mclust"] = {
            "ours": ours,
            "peer": peer,
            "ratio": ours / peer,
        }
    show("Others", others)


if __name__ == "__main__":
    main()
