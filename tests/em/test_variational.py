"""The evidence lower bound, against independent computations of it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from ghfamily import GHMixture
from ghfamily.em.driver import Run
from ghfamily.em.starts import start_from
from ghfamily.em.variational import VariationalProblem, uncertainty_of
from tests.helpers import FAMILIES, LogNormal, groups, problem_of, with_holes


def begin(X, labels, family, places=2, **options):
    model = GHMixture(labels.max() + 1, family, **options)
    problem = VariationalProblem.of(problem_of(model, X), places, 0.7)
    return problem, problem.begin(start_from(problem, labels, problem.summary.data))


@pytest.mark.parametrize(("p", "places"), [(1, 1), (3, 1), (4, 6)])
def test_for_one_gaussian_the_bound_is_the_evidence(p, places):
    X = groups(40, p, 1)[0] * 7 + 100
    point = Run(*begin(X, np.zeros(40, int), "gaussian", places)).advance(5).state
    prior = uncertainty_of(point).prior
    centre, kappa, nu = prior.centre, prior.precisions[0], prior.degrees
    scatter, evidence = nu * prior.target, 0.0
    for i, x in enumerate(X):  # the product of the predictive densities, each a t
        shape = scatter * (kappa + 1) / (kappa * (nu - p + 1))
        evidence += stats.multivariate_t.logpdf(x, centre, shape, nu - p + 1)
        evidence += np.log((0.7 + i) / (0.7 * places + i))
        scatter = scatter + np.outer(x - centre, x - centre) * kappa / (kappa + 1)
        centre, kappa, nu = (kappa * centre + x) / (kappa + 1), kappa + 1, nu + 1
    assert point.objective == pytest.approx(evidence, abs=1e-8)


def mean_log_wishart(matrices, degrees, scale):
    """The log density is linear in W and log|W|, which spares SciPy's loop over the matrices."""
    mean = matrices.mean(axis=0)
    gap = np.linalg.slogdet(matrices)[1].mean() - np.linalg.slogdet(mean)[1]
    return stats.wishart.logpdf(mean, degrees, scale) + (degrees - len(scale) - 1) / 2 * gap


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("family", ["vg", "t", LogNormal(fixed=True)], ids=str)
def test_the_bound_against_monte_carlo(family, holes):
    X, labels = groups(24, 2, gap=3)
    X[: 4 * holes, 1] = np.nan
    point = Run(*begin(X, labels, family)).advance(8).state
    centres, q, draws = point.parameters, uncertainty_of(point), 20_000
    prior, rng, y = q.prior, np.random.default_rng(0), np.geomspace(1e-6, 1e4, 600)
    k = 1 if family == "t" else 2

    weights = rng.dirichlet(q.concentrations(centres), draws).T
    ratios = stats.dirichlet.logpdf(weights, [0.7, 0.7])
    ratios -= stats.dirichlet.logpdf(weights, q.concentrations(centres))
    evidence = np.zeros(len(X))
    for g, law in enumerate(centres.laws):
        posterior = q.degrees[g], centres.scales.precisions[g] / q.degrees[g]
        precisions = stats.wishart.rvs(*posterior, draws, rng)
        own = prior.degrees, np.linalg.inv(prior.degrees * prior.target)
        ratios += mean_log_wishart(precisions, *own) - mean_log_wishart(precisions, *posterior)
        roots, V = np.linalg.cholesky(precisions), q.covariances[g, :k, :k]
        white = rng.standard_normal((draws, 2, k))
        B = np.c_[centres.locations[g], centres.skewness[g]][:, :k]
        B = B + np.linalg.solve(roots.mT, white) @ np.linalg.cholesky(V).T
        offsets = roots.mT @ (B - np.c_[prior.centre, [0, 0]][:, :k])
        ratios += stats.norm.logpdf(offsets, 0, prior.precisions[:k] ** -0.5).sum(axis=(1, 2))
        ratios -= stats.norm.logpdf(white).sum(axis=(1, 2)) - np.linalg.slogdet(V)[1]

        # The mean over the draws of log p(x, y, g), a quadratic in x.
        design = np.array([np.ones_like(y), y])[:k]
        mean_precision, slope = precisions.mean(axis=0), (precisions @ B).mean(axis=0) @ design
        constant = np.vecdot(design.T @ (B.mT @ precisions @ B).mean(axis=0), design.T)
        fixed = np.log(weights[g]).mean() + np.linalg.slogdet(precisions)[1].mean() / 2
        fixed = fixed + law.logpdf(y) - np.log(2 * np.pi * y)
        for i, row in enumerate(X):
            x, width = np.tile(row, (y.size, 1)), 0.0
            if np.isnan(row[1]):  # a Gaussian integral, around its peak
                x[:, 1] = (slope[1] - mean_precision[0, 1] * row[0]) / mean_precision[1, 1]
                width = np.log(2 * np.pi * y / mean_precision[1, 1]) / 2
            quadratic = np.vecdot(x @ mean_precision - 2 * slope.T, x) + constant
            joint = np.exp(fixed + width - quadratic / (2 * y))
            evidence[i] += integrate.simpson(joint * y, x=np.log(y))
    assert point.objective == pytest.approx(np.log(evidence).sum() + ratios.mean(), abs=0.12)


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal()], ids=str)
@settings(max_examples=4)
@given(st.integers(0, 999), st.integers(1, 4), st.booleans(), st.booleans())
def test_no_update_lowers_the_bound(family, seed, p, holes, noise):
    X, labels = groups(70, p, gap=2, seed=seed)
    X = with_holes(X, 0.1 * holes * (p > 1), seed)
    problem, point = begin(X, labels, family, 5, noise=noise)
    first = point.objective
    for _ in range(5):  # with no driver to discard a loss
        before, point = point, problem.evaluate(*problem.maximize(point))
        assert point.objective > before.objective - 1e-8
        changed = problem.with_new_laws(point.parameters, point.statistics)
        before, point = point, problem.evaluate(changed, point.smoothing)
        assert point.objective > before.objective - 1e-8
    assert point.objective > first


def test_the_bound_stays_below_the_evidence_of_two_components():
    X, labels = groups(10, 1, gap=6)
    point = Run(*begin(X, labels, "gaussian")).advance(50).state
    prior = uncertainty_of(point).prior

    def evidence(x):
        """Of one Gaussian: jointly the rows are a multivariate t."""
        shape = prior.target.item() * (np.eye(x.size) + 1 / prior.precisions[0])
        own = (
            stats.multivariate_t(np.full(x.size, prior.centre), shape, prior.degrees)
            if x.size
            else None
        )
        return 0.0 if own is None else own.logpdf(x)

    masks = (np.arange(2**10)[:, None] >> np.arange(10) & 1).astype(bool)
    exact = special.logsumexp(
        [
            evidence(X[m, 0]) + evidence(X[~m, 0]) + special.betaln(0.7 + m.sum(), 0.7 + (~m).sum())
            for m in masks
        ]
    ) - special.betaln(0.7, 0.7)
    # The posterior covers one of the two numberings.
    assert exact - np.log(2) - 0.5 < point.objective < exact - np.log(2)
