"""On draws from the model: the default's bias, its intervals' coverage, and BIC's choices."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from common import show
from joblib import Parallel, delayed

from ghfamily import GHMixture, MixtureDistribution, NormalVarianceMean, bootstrap, compare
from ghfamily.mixing import Exponential, Gamma, InverseGamma, PointMass

LAWS = {"vg": Gamma(2.5), "skew-t": InverseGamma(6), "sal": Exponential(), "gaussian": PointMass()}
N, G, RUNS = 2000, 3, 20


def choices(family: str, seed: int) -> dict[str, float]:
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


def vg(shape: float, p: int, rho: float) -> NormalVarianceMean:
    return NormalVarianceMean(np.zeros(p), np.eye(p), np.sqrt(rho) * np.eye(p)[0], Gamma(shape))


def errors(truth: NormalVarianceMean, n: int, seed: int) -> dict[str, float]:
    """In percent, in the skewed column; the mean's is of a standard deviation."""
    warnings.simplefilter("ignore")
    true, found = (
        d.marginal(0) for d in (truth, GHMixture().fit(truth.rvs(n, seed)).components_[0])
    )
    return {
        "mean": 100 * (found.mean() - true.mean()).item() / true.cov().item() ** 0.5,
        "variance": 100 * (found.cov() / true.cov() - 1).item(),
        "1/shape": 100 * (true.mixing.shape / found.mixing.shape - 1),
        "99% quantile": 100 * (found.ppf(0.99) / true.ppf(0.99) - 1),
    }


def covered(truth: NormalVarianceMean, seed: int) -> dict[str, bool]:
    warnings.simplefilter("ignore")
    X = truth.rvs(200, seed)
    found = bootstrap(GHMixture().fit(X), X, n_bootstrap=39, level=0.9, random_state=seed).intervals
    values = {"locations": 0, "skewness": truth.skewness[0], "scales": 1, "means": truth.mean()[0]}
    limits = {name: interval.reshape(2, -1)[:, 0] for name, interval in found.items()}
    values["shape"] = truth.mixing.shape
    return {name: limits[name][0] <= value <= limits[name][1] for name, value in values.items()}


def covered_in_mixtures(seed: int) -> dict[str, bool]:
    """A covariance in which two groups differ, and the weight of noise on a known box."""
    warnings.simplefilter("ignore")
    rng, labels = np.random.default_rng(seed), np.repeat([0, 1], 100)
    X = rng.normal(size=(200, 5))
    X[:, 1] = np.where(labels, -0.6, 0.6) * X[:, 0] + 0.8 * X[:, 1]
    X += 12 * labels[:, None]
    noisy = np.where(rng.random((200, 1)) < 0.1, rng.uniform(-20, 30, (200, 5)), X)
    found = {}
    for name, rows, noise, value in (("scales", X, False, 0.6), ("noise_weight", noisy, True, 0.1)):
        model = GHMixture(2, "gaussian", noise=noise, random_state=0).fit(rows)
        for parametric in (False, True):
            options = {"n_bootstrap": 39, "level": 0.9, "parametric": parametric}
            limits = bootstrap(model, rows, random_state=seed, **options).intervals[name]
            low, high = limits if noise else limits[:, 0, 0, 1]
            found[name + ", parametric" * parametric] = low <= value <= high
    return found


def main() -> None:
    def repeat(function: Callable[..., dict], count: int, *arguments: object) -> pd.DataFrame:
        return pd.DataFrame(Parallel(-1)(delayed(function)(*arguments, s) for s in range(count)))

    bias = {}
    for shape, p, rho, n in product((0.25, 2, 20), (1, 10), (1, 25), (2000, 20_000)):
        found = repeat(errors, 40 if n == 2000 else 10, vg(shape, p, rho), n)
        bias[shape, p, rho, n] = found.mean().map("{:.1f}".format) + found.sem().map(
            " ±{:.1f}".format
        )
    show("Bias in percent with its standard error, by γ, p, α'Σ⁻¹α and n", bias)
    settings = ((1, 9), (2, 9), (5, 25))
    coverage = {(p, rho): repeat(covered, 100, vg(2, p, rho)).mean() for p, rho in settings}
    show("Coverage of 90% intervals at n = 200 and γ = 2, by p and α'Σ⁻¹α", coverage)
    show("The same in mixtures of 200 rows", {"covered": repeat(covered_in_mixtures, 200).mean()})
    show(
        f"Shares of {RUNS} runs, n = {N}, G = {G}",
        {f: repeat(choices, RUNS, f).mean() for f in LAWS},
    )


if __name__ == "__main__":
    main()
