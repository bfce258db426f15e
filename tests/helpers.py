"""Data, independent references and example plugins for the tests."""

from pathlib import Path

import attrs
import numpy as np
from scipy import integrate, special, stats
from sklearn.base import clone

from ghfamily.data.covariates import Basis, Covariates
from ghfamily.data.inputs import to_matrix
from ghfamily.em.m_step import update_laws
from ghfamily.estimators.base import specification_of
from ghfamily.fitting.prepared import PreparedData
from ghfamily.mixing import MixingDistribution, positive

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
NINE = ["vg", "gh", "skew-t", "sal", "nig", "hyperbolic", "t", "laplace", "gaussian"]
FAMILIES = [*NINE, "slash", "contaminated"]


def groups(n=300, p=2, G=2, gap=8.0, seed=0, shape=3.0):
    """Skewed groups drawn without the library, and their labels."""
    rng = np.random.default_rng(seed)
    labels = np.arange(n) % G
    y = rng.gamma(shape, 1 / shape, (n, 1))
    skewness, mixing = rng.normal(0, 0.6, (G, p)), np.eye(p) + 0.2 * rng.normal(size=(p, p))
    noise = np.sqrt(y) * rng.normal(size=(n, p)) @ mixing
    return gap * labels[:, None] + y * skewness[labels] + noise, labels


def with_holes(X, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def random_covariates(rng, n, q, sizes, d):
    """q numeric covariates and categorical ones of these sizes, mixed into d at random."""
    values = np.c_[rng.normal(size=(n, q)), np.floor(rng.random((n, len(sizes))) * sizes)]
    return Covariates(values, Basis(rng.normal(size=(q + sum(sizes), d)), np.cumsum([0, *sizes])))


def assert_close(actual, expected, tolerance):
    """The error over max(1, |value|)."""
    error = np.abs(np.asarray(actual) - expected) / np.maximum(1, np.abs(expected))
    assert error.max(initial=0) <= tolerance


def hasty(estimator):
    """For checks of the interface: on their few random rows, EM creeps for hundreds of steps."""
    return clone(estimator).set_params(tol=1e-3, max_iter=5)


def problem_of(model, X):
    """The problem that a clustering of X solves."""
    specification = specification_of(model).sized(model.n_components)
    return PreparedData(to_matrix(X), specification).problem(specification)


def em_gains(problem, point):
    """What each half of the M-step gains by itself, with no driver to discard a loss."""
    parameters, (normal_part, smoothing) = point.parameters, problem.maximize(point)
    laws = attrs.evolve(parameters, laws=update_laws(parameters.laws, point.statistics))
    after = [problem.evaluate(half, smoothing) for half in (normal_part, laws)]
    return [problem.gain(point, half) for half in after], after


def density_by_quadrature(component, x, mixing_pdf, lower=0.0, upper=np.inf):
    def integrand(y):
        mean, cov = component.location + y * component.skewness, y * component.scale
        return stats.multivariate_normal.pdf(x, mean, cov) * mixing_pdf(y)

    return integrate.quad(integrand, lower, upper, epsabs=0, epsrel=1e-11, limit=300)[0]


@attrs.frozen
class PlainGamma(MixingDistribution):
    shape: float = positive(default=4.0)

    def logpdf(self, y):
        k = self.shape
        return k * np.log(k) - special.gammaln(k) + (k - 1) * np.log(y) - k * y


@attrs.frozen
class LogNormal(MixingDistribution):
    sigma: float = positive(default=0.5)

    def logpdf(self, y):
        # By hand, since scipy.stats takes longer over its arguments than over the formula.
        with np.errstate(divide="ignore"):
            z = np.log(y) / self.sigma
        return -z * (z / 2 + self.sigma) - np.log(self.sigma * np.sqrt(2 * np.pi))


@attrs.frozen
class LogUniform(MixingDistribution):
    """Its support moves with its parameter, and is not declared."""

    width: float = positive(default=1.0, limits=(0.05, 20))

    def logpdf(self, y):
        inside = (np.exp(-self.width) <= y) & (y <= np.exp(self.width))
        with np.errstate(divide="ignore"):
            return np.where(inside, -np.log(y) - np.log(2 * self.width), -np.inf)
