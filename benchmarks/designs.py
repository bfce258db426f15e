"""Random mixtures of the library's own families, and what the default costs on each group."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

from ghfamily import GHClassifier, GHMixture, MixtureDistribution, NormalVarianceMean
from ghfamily.exceptions import FitError
from ghfamily.families import get_family
from ghfamily.mixing import GIG, Contaminated, Gamma, InverseGamma, Pareto

MANY, FEW = (15, 100), (2, 15)  # the rows of a group, for each column
HELD_OUT_ROWS = 2000
MOST_ITERATIONS = 200  # a plain fit that takes longer is creeping towards a singularity


def between(rng: np.random.Generator, low: float, high: float, size: object = None) -> float:
    """Uniform in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


LAWS = {
    "vg": lambda rng, p: Gamma(between(rng, 0.5, 50)),
    "gh": lambda rng, p: GIG(rng.uniform(-3, 3), *[between(rng, 0.2, 20)] * 2),
    "skew-t": lambda rng, p: InverseGamma(between(rng, 2, 100)),
    "t": lambda rng, p: InverseGamma(between(rng, 1, 100)),
    "nig": lambda rng, p: GIG.nig(between(rng, 0.2, 20)),
    "hyperbolic": lambda rng, p: GIG.hyperbolic(p, between(rng, 0.2, 20)),
    "slash": lambda rng, p: Pareto(between(rng, 0.5, 20)),
    "contaminated": lambda rng, p: Contaminated(between(rng, 0.03, 0.4), between(rng, 4, 1000)),
    **{
        name: lambda rng, p, name=name: get_family(name).start(p)
        for name in ("sal", "laplace", "gaussian")
    },
}


class Design(NamedTuple):
    """A true mixture, rows from it, and how they are to be fitted."""

    truth: MixtureDistribution
    X: np.ndarray
    labels: np.ndarray | None
    weights: np.ndarray | None
    options: dict
    traits: dict


def _root(rng: np.random.Generator, p: int, spread: float) -> np.ndarray:
    """A matrix with random axes, along which the log standard deviations scatter by `spread`."""
    axes = stats.ortho_group.rvs(p, random_state=rng) if p > 1 else np.eye(1)
    return axes * np.exp(spread * rng.normal(size=p)) @ axes.T


def _full_scales(rng: np.random.Generator, G: int, p: int) -> list[np.ndarray]:
    """Mostly alike, which tempts a prior most, with odd groups and odd directions among them."""
    common, scales = _root(rng, p, rng.choice([0, 0.2, 1])), []
    if rng.random() < 0.2:  # a tight direction that all groups have
        common = common @ _stretch(rng, p, between(rng, 0.003, 0.3))
    share_unlike, share_odd = rng.choice([0, 1 / G, 1]), rng.choice([0, 1 / G, 0.5])
    for _ in range(G):
        root = common @ _root(rng, p, between(rng, 0.05, 1) * (rng.random() < share_unlike))
        for _ in range(rng.integers(1, 4) * (rng.random() < share_odd)):
            root = root @ _stretch(rng, p, between(rng, 0.005, 0.7) ** rng.choice([1, 1, -0.7]))
        scales.append(root @ root.T)
    return scales


def _stretch(rng: np.random.Generator, p: int, factor: float) -> np.ndarray:
    """Along a column, or obliquely."""
    direction = rng.normal(size=p) * (np.arange(p) < rng.choice([1, 2, p]))
    direction = rng.permutation(direction) / np.linalg.norm(direction)
    return np.eye(p) + (factor - 1) * np.outer(direction, direction)


def _factor_scales(rng: np.random.Generator, G: int, p: int, q: int) -> list[np.ndarray]:
    noise = between(rng, rng.choice([0.01, 0.5]), 1, (G, p))
    return [
        (loadings := rng.normal(size=(p, q))) @ loadings.T + np.diag(variances)
        for variances in noise
    ]


def draw(seed: int, rows: tuple[int, int], most_columns: int = 30, most_groups: int = 10) -> Design:
    """A design whose groups have between so many rows for each column."""
    rng = np.random.default_rng([seed, *rows])
    family = list(LAWS)[seed % len(LAWS)]
    G, p = int(rng.integers(1, most_groups + 1)), int(between(rng, 1, most_columns + 1))
    q = int(rng.integers(1, 3)) if p > 5 and rng.random() < 0.2 else 0
    sizes = (p * between(rng, *rows, G)).astype(int)
    if G > 1 and rng.random() < 0.3:  # one group holds nearly all rows, so the others are rare
        sizes[0] = max(sizes[0], min(10 * sizes.sum(), 10_000))
    volumes = between(rng, 1, rng.choice([1, 3, 100]), G)
    gaps = between(rng, 4, rng.choice([8, 30, 3000]), G)
    if is_contaminated := G > 1 and rng.random() < 0.15:  # a wide group on top of the first
        gaps[:2], volumes[1] = 0, volumes[0] * between(rng, 5, 100)

    scales = _factor_scales(rng, G, p, q) if q else _full_scales(rng, G, p)
    law, same_tails, components = LAWS[family](rng, p), rng.random() < 0.3, []
    rho = rng.choice([0, 1, 9]) * (not get_family(family).symmetric)
    for scale, volume, gap in zip(scales, volumes, gaps, strict=True):
        location, skewness = rng.normal(size=(2, p)) / np.sqrt(p)
        skewness = np.linalg.cholesky(scale) @ skewness * np.sqrt(rho) * volume
        law = law if same_tails else LAWS[family](rng, p)
        components.append(
            NormalVarianceMean(location * gap * volumes.max(), scale * volume**2, skewness, law)
        )
    X = np.vstack([c.rvs(n, rng) for c, n in zip(components, sizes, strict=True)])
    labels = np.repeat(np.arange(G), sizes) if G > 1 and rng.random() < 0.4 else None
    options = {"family": family} | ({"covariance_type": "UUU", "n_factors": q} if q else {})
    if labels is None and rng.random() < 0.25:
        options["noise"], (low, high) = True, np.quantile(X, [0.01, 0.99], axis=0)
        margin, count = (high - low) * between(rng, 0.1, 30), int(between(rng, 0.02, 0.2) * len(X))
        X = np.r_[X, rng.uniform(low - margin, high + margin, (count, p))]
    weights = rng.lognormal(0, 0.5, len(X)) if rng.random() < 0.25 else None
    traits = {
        "family": family,
        "G": G,
        "p": p,
        "labels": labels is not None,
        "weights": weights is not None,
        "noise": "noise" in options,
        "factors": bool(q),
        "wide on top": bool(is_contaminated),
    }
    truth = MixtureDistribution(sizes / sizes.sum(), components)
    weights = None if weights is None else weights / weights.mean()
    return Design(truth, X, labels, weights, options, traits)


def held_out(design: Design, regularization: str | None) -> np.ndarray:
    """For each group, the mean log density of new rows under a fit that starts at the truth."""
    parts = design.truth.components
    options = design.options | {"init": design.truth, "regularization": regularization}
    options |= {"max_iter": MOST_ITERATIONS, "random_state": 0}
    model = GHMixture(len(parts), **options) if design.labels is None else GHClassifier(**options)
    with warnings.catch_warnings(action="ignore"):
        try:
            model.fit(design.X, design.labels, design.weights)
        except FitError:
            return np.full(len(parts), -np.inf)
    # Without labels a row may be any component's.
    densities = [model.score_samples] * len(parts)
    if design.labels is not None:
        densities = [component.logpdf for component in model.components_]
    pairs = zip(densities, parts, strict=True)
    return np.array([density(part.rvs(HELD_OUT_ROWS, 0)).mean() for density, part in pairs])
