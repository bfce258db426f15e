"""How often BIC finds the true number of groups and the true family."""

import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed

from ghfamily import MixtureDistribution, NormalVarianceMean, compare
from ghfamily.mixing import Exponential, Gamma, InverseGamma, PointMass

LAWS = {"vg": Gamma(2.5), "skew-t": InverseGamma(6), "sal": Exponential(), "gaussian": PointMass()}
N, G, RUNS = 2000, 3, 20


def one_run(family: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    components = []
    for corner in 12 * np.eye(G):
        root, direction = np.eye(G) + 0.3 * rng.normal(size=(G, G)), rng.normal(size=G)
        skewness = root @ direction / np.linalg.norm(direction)  # ρ = 1
        components.append(NormalVarianceMean(corner, root @ root.T, skewness, LAWS[family]))
    X = MixtureDistribution([0.5, 0.3, 0.2], components).rvs(N, rng)
    rows = compare(X, random_state=seed).rows
    gaussian = next(row for row in rows if row.family == "gaussian")
    return {
        "true G": rows[0].n_components == G,
        "true family": rows[0].family == family,
        "Gaussian only: true G": gaussian.n_components == G,
        "Gaussian only: mean G": gaussian.n_components,
    }


if __name__ == "__main__":
    with Parallel(-1) as pool:
        runs = {f: pool(delayed(one_run)(f, seed) for seed in range(RUNS)) for f in LAWS}
    show(
        f"Shares of {RUNS} runs, n = {N}, G = {G}",
        {f: pd.DataFrame(r).mean() for f, r in runs.items()},
    )
