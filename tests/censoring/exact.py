"""Slow references for censored cells, and samples of them. Neither uses the library's numerics."""

import numpy as np
from scipy import special, stats


def one_factor_orthant(z, loadings):
    """log P(W ≥ z) for W = loadings × F + noise, by a fine rule over the factor F."""
    f = np.linspace(-60, 60, 24_001)
    terms = special.log_ndtr((np.outer(f, loadings) - z) / np.sqrt(1 - loadings**2)).sum(axis=1)
    return special.logsumexp(terms - f**2 / 2) + np.log((f[1] - f[0]) / np.sqrt(2 * np.pi))


def one_factor_correlations(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def nodes_of(law, size=60_001):
    """Values of Y and their log masses, for a SciPy distribution or a pair of atoms and chances."""
    if isinstance(law, tuple):
        return np.array(law[0]), np.log(law[1])
    t = np.linspace(-150, 60, size)
    y = law.support()[0] + np.exp(t)
    with np.errstate(all="ignore"):
        return y, law.logpdf(y) + t + np.log(t[1] - t[0])


def one_censored_cell(law, location, scale, skewness, x, j, side):
    """The log likelihood of a row whose cell j is censored, and that cell's conditional mean."""
    y, log_terms = nodes_of(law)
    seen = [k for k in np.flatnonzero(~np.isnan(x)) if k != j]
    means, variance = location + y[:, None] * skewness, scale[j, j]
    mean = means[:, j]
    if seen:
        inner, residuals = scale[np.ix_(seen, seen)], x[seen] - means[:, seen]
        slopes = np.linalg.solve(inner, scale[seen, j])
        white = residuals / np.sqrt(y)[:, None]
        log_terms = log_terms + stats.multivariate_normal(cov=inner).logpdf(white)
        log_terms -= len(seen) / 2 * np.log(y)
        mean, variance = mean + residuals @ slopes, variance - scale[j, seen] @ slopes
    spread = np.sqrt(y * variance)
    z = side * (x[j] - mean) / spread
    log_terms = log_terms + special.log_ndtr(-z)
    beyond = mean + side * spread * np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    return special.logsumexp(log_terms), special.softmax(log_terms) @ beyond


def two_groups(n=600, seed=0, law=None, p=4, apart=2.2):
    """Skewed groups with correlated columns, their labels, and their true means and deviations."""
    rng, law = np.random.default_rng(seed), law or stats.gamma(3, scale=1 / 3)
    z, y = rng.integers(2, size=n), law.rvs((n, 1), random_state=rng)
    centres = apart * np.outer([0, 1], np.resize([1, 1, -1], p))
    normal = rng.multivariate_normal(np.zeros(p), 0.7 * np.eye(p) + 0.3, n)
    X = centres[z] + 0.5 * y + np.sqrt(y) * normal
    return X, z, centres + 0.5 * law.mean(), np.sqrt(law.mean() + 0.25 * law.var())


def below(X, share):
    """X with that share of each column put at its limit, and the argument `censored`."""
    limits = np.nanquantile(X, share, axis=0)
    return np.maximum(X, limits), -1 * (limits >= X)
