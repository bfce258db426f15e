"""The probabilities and moments of censored cells, against quadrature."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from ghfamily import GHMixture, MixtureDistribution, NormalVarianceMean, kernel
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.rows import Rows, make_blocks
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.parameters import Parameters
from ghfamily.em.e_step import EStep
from ghfamily.mixing import GIG, Gamma, InverseGamma, Pareto, PointMass, from_scipy
from ghfamily.mixing.discrete import Atoms
from ghfamily.special.orthants import Orthants, Passes
from tests.censoring import exact

LAWS = {
    "vg": (Gamma(2.5), stats.gamma(2.5, scale=0.4)),
    "vg with a pole": (Gamma(0.4), stats.gamma(0.4, scale=2.5)),
    "nearly Gaussian": (Gamma(400), stats.gamma(400, scale=1 / 400)),
    "skew-t": (InverseGamma(5), stats.invgamma(2.5, scale=2.5)),
    "gh": (GIG(-1, 2, 2), stats.geninvgauss(-1, 2)),
    "slash": (Pareto(3), stats.pareto(3)),
    "plugin": (from_scipy(stats.lognorm(0.8)), stats.lognorm(0.8)),
    "atoms": (Atoms((1.0, 6.0), (0.9, 0.1)), ((1.0, 6.0), (0.9, 0.1))),
    "gaussian": (PointMass(), ((1.0,), (1.0,))),
}
LOCATION, SKEWNESS = np.array([1.0, -2.0, 0.5]), np.array([0.8, -1.5, 0.1])
SCALE = np.array([[2.0, 0.9, -0.4], [0.9, 1.0, 0.1], [-0.4, 0.1, 0.5]])


def model_of(law, location=LOCATION, scale=SCALE, skewness=SKEWNESS):
    component = NormalVarianceMean(location, scale, skewness, law)
    return GHMixture.from_distribution(MixtureDistribution([1.0], [component]))


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("others", [(1.7, 0.2), (-9.0, np.nan), (np.nan, np.nan)], ids=str)
def test_one_censored_cell_agrees_with_quadrature(name, others):
    (law, reference), cases = (
        LAWS[name],
        [(x, s) for x in (-300, -25, -2.1, 4, 80) for s in (-1, 1)],
    )
    X = np.array([[others[0], limit, others[1]] for limit, _ in cases])
    censored = np.outer([side for _, side in cases], [0, 1, 0])
    expected = np.array(
        [
            exact.one_censored_cell(reference, LOCATION, SCALE, SKEWNESS, x, 1, side)
            for x, side in zip(X, censored[:, 1], strict=True)
        ]
    )
    model = model_of(law)
    ours = model.score_samples(X, censored=censored)
    np.testing.assert_allclose(ours, expected[:, 0], rtol=1e-12, atol=2e-7)
    np.testing.assert_allclose(model.impute(X, censored=censored)[:, 1], expected[:, 1], rtol=1e-6)


@pytest.mark.parametrize(("correlation", "bound"), [(0.5, 0.003), (0.9, 0.03)])
@pytest.mark.parametrize("k", [2, 4, 8, 20])
def test_several_censored_cells_are_close_to_the_exact_probability(correlation, bound, k):
    rng, loadings = np.random.default_rng(k), np.full(k, correlation**0.5)
    limits = rng.normal(rng.uniform(-3, 3, (12, 1)), rng.random((12, 1)), (12, k))
    sides = np.where(np.arange(12)[:, None] < 8, 1, rng.choice([-1, 1], (12, k)))
    model = model_of(PointMass(), np.zeros(k), exact.one_factor_correlations(loadings), np.zeros(k))
    expected = [
        exact.one_factor_orthant(s * z, s * loadings) for z, s in zip(limits, sides, strict=True)
    ]
    np.testing.assert_allclose(model.score_samples(limits, censored=sides), expected, atol=bound)


def test_several_cells_under_a_skewed_law():
    loadings, skewness = np.sqrt([0.5, 0.4, 0.6]), np.array([1.0, -0.5, 0.3])
    model = model_of(Gamma(2), np.zeros(3), exact.one_factor_correlations(loadings), skewness)
    t = np.linspace(-9, 5, 71)
    log_masses = stats.gamma(2, scale=0.5).logpdf(np.exp(t)) + t + np.log(t[1] - t[0])
    for limits in ([0.5, 0, -1], [9, 6, 8], [-3, -4, -2]):
        z = (limits - np.exp(t)[:, None] * skewness) / np.exp(t / 2)[:, None]
        expected = special.logsumexp(
            log_masses + [exact.one_factor_orthant(r, loadings) for r in z]
        )
        ours = model.score_samples([limits], censored=np.ones((1, 3)))
        assert ours == pytest.approx(expected, abs=1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(list(LAWS)), st.floats(-30, 30), st.floats(-30, 30))
def test_the_two_sides_of_a_limit_make_a_missing_cell(name, limit, other):
    model, X = model_of(LAWS[name][0]), np.array([[other, limit, 0.3]] * 2)
    both = special.logsumexp(model.score_samples(X, censored=[[0, -1, 0], [0, 1, 0]]))
    assert both == pytest.approx(model.score_samples([[other, np.nan, 0.3]])[0], abs=1e-6)


def test_limits_beyond_all_reason_keep_their_order():
    X = np.outer([-1e140, -1e12, -1e6, -1e3, 0, 1e3, 1e140], [1, 1, 1])
    for law in (PointMass(), Gamma(2), InverseGamma(4)):
        scores = model_of(law).score_samples(X, censored=-np.ones_like(X))
        assert (np.diff(scores[:-1]) > 0).all()
        assert scores[-1] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("name", list(kernel.AVAILABLE)[1:])
@pytest.mark.parametrize(("k", "nodes"), [(1, 1), (2, 16), (5, 11)])
def test_the_kernel_is_the_numpy_reference(name, k, nodes, monkeypatch):
    rng = np.random.default_rng(0)
    correlations = np.array([np.corrcoef(rng.normal(size=(k, k + 3))) for _ in range(50)])
    offsets = rng.normal(size=(50, k)) * np.geomspace(0.1, 300, 50)[:, None]
    events = Orthants(correlations.reshape(50, k, k), offsets, rng.normal(size=(50, k)))
    y, log_weights, results = rng.lognormal(size=(50, nodes)), rng.normal(size=(50, nodes)), []
    for own in ("numpy", name):
        monkeypatch.setattr(kernel, "routines", kernel.AVAILABLE[own])
        log_p, moments = events.integrate(y, log_weights, Passes(3, corrects=True))
        results.append([log_p, *moments])
    for reference, compiled in zip(*results, strict=True):
        np.testing.assert_allclose(compiled, reference, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("is_dense", [True, False])
def test_the_sums_are_the_means_over_rows_that_are_censored_alike(is_dense):
    """Rejection sampling, for a row with two censored cells, a missing one, and no other."""
    rng, loadings, noise = np.random.default_rng(0), np.array([0.8, -0.5, 0.6]), SCALE.diagonal()
    scales = LowRank(loadings[None, :, None], noise[None])
    y = rng.gamma(4, 1 / 4, (2_000_000, 1))
    normal = rng.multivariate_normal(np.zeros(3), scales.matrices[0], len(y))
    Z = y * SKEWNESS + np.sqrt(y) * normal
    is_alike = (Z[:, 0] > 1.5) & (Z[:, 1] < -1)
    Z, y = Z[is_alike], y[is_alike]

    model = Parameters(np.ones(1), np.zeros((1, 3)), scales, SKEWNESS[None], (Gamma(4),))
    model = attrs.evolve(model, scales=scales.matrices) if is_dense else model
    rows = Rows(np.array([[1.5, -1, np.nan]])).with_sides(np.array([[1, -1, 0]], np.int8))
    sums = EStep(Evaluator(model))(next(make_blocks(rows, 10)))
    assert sums.log_likelihood == pytest.approx(np.log(is_alike.mean()), abs=0.003)
    ours = [sums.y[0], sums.inverse_y[0], sums.log_y[0]]
    np.testing.assert_allclose(ours, [y.mean(), (1 / y).mean(), np.log(y).mean()], atol=0.003)
    for ours, terms in ((sums.z, Z), (sums.z_over_y, Z / y)):
        np.testing.assert_allclose(model.scales.unwhitened(ours)[0], terms.mean(axis=0), atol=0.006)
    scatter = (Z / y).T @ Z / len(Z)
    if not is_dense:
        scatter = np.c_[scatter.diagonal(), scatter @ scales.scoring[0]]
    ours = model.scales.unwhitened_scatter(sums.zz_over_y)[0]
    np.testing.assert_allclose(ours, scatter, atol=0.03)
