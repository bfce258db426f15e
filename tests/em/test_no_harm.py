"""The defaults help where the rows say little, and give way where they speak."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

from benchmarks.designs import FEW, MANY, draw, held_out
from ghfamily import (
    BayesianGHMixture,
    GHClassifier,
    GHMixture,
    MixtureDistribution,
    NormalVarianceMean,
)
from ghfamily.em.shrinkage import shrink
from tests.helpers import groups


def leads(seed, rows):
    design = draw(seed, rows, most_columns=8, most_groups=4)
    return held_out(design, "auto") - held_out(design, None)


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_no_group_loses_to_plain_maximum_likelihood(block):
    """About one design in 50 is harmed, so each example is one of every family."""
    worst = np.array([leads(11 * block + k, MANY).min() for k in range(11)])
    assert (worst < -0.1).sum() <= 1 and np.median(worst) > -0.02


def test_with_few_rows_the_default_leads():
    assert np.mean([leads(seed, FEW).mean() > 0 for seed in range(22)]) > 0.7


@pytest.mark.parametrize("is_oblique", [False, True])
@pytest.mark.parametrize(("G", "n"), [(3, 200), (10, 500)])
def test_a_tight_class_stays_tight(G, n, is_oblique):
    rng = np.random.default_rng(0)
    axes = stats.ortho_group.rvs(20, random_state=rng) if is_oblique else np.eye(20)

    def rows(n):
        X = rng.normal(size=(G, n, 20)) + 10 * np.eye(20)[:G, None] * (np.c_[:G] > 1)[:, None]
        X[0, :, 0] *= 0.01
        return X.reshape(-1, 20) @ axes, np.repeat(range(G), n)

    train, test = rows(n), rows(500)
    model = GHClassifier("gaussian").fit(*train)
    assert (axes[0] @ model.covariances_[0] @ axes[0]) ** 0.5 == pytest.approx(0.01, rel=0.5)
    assert model.score(*test) > QuadraticDiscriminantAnalysis(tol=0).fit(*train).score(*test) - 0.01


def test_variational_bayes_keeps_a_tight_group():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5, 100, 10))
    X[0, :, 0] *= 0.01
    X = (X + 20 * rng.normal(size=(5, 1, 10))).reshape(-1, 10)
    model = BayesianGHMixture(6, "gaussian", random_state=0).fit(X)
    assert 0.007 < model.covariances_[model.predict(X[:1])[0], 0, 0] ** 0.5 < 0.03


def test_a_tight_direction_that_all_groups_share_is_not_pulled_to_the_diagonal():
    rng, y = np.random.default_rng(0), np.arange(240) % 3
    X = rng.normal(size=(240, 12))
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    found = GHClassifier("gaussian").fit(X + 5 * y[:, None], y).covariances_
    variances = found[:, 0, 0] + found[:, 1, 1] - 2 * found[:, 0, 1]
    np.testing.assert_allclose(variances**0.5, 0.01, rtol=0.5)


def test_rounded_rows_count_although_most_are_copies():
    rng, labels = np.random.default_rng(0), np.arange(4000) % 2
    X = rng.normal(size=(4000, 2))
    X[:, 1] += np.where(labels, -0.3, 0.3) * X[:, 0]
    X = (X + [9, 0] * labels[:, None]).round()
    with pytest.warns(UserWarning, match="rounded"):
        found = GHMixture(2, "gaussian", init=labels).fit(X).covariances_[:, 0, 1]
    np.testing.assert_allclose(found, [np.cov(X[labels == g].T)[0, 1] for g in (0, 1)], rtol=0.1)


def scatters(covariances, n, seed=0):
    rng = np.random.default_rng(seed)
    return np.array([stats.wishart.rvs(n - 1, c, random_state=rng) for c in covariances])


def shrunken(scatter, n):
    G = len(scatter)
    return (scatter + shrink(scatter, np.full(G, float(n)), 1.0, np.ones(G)).change) / n


def divergence(found, truth):
    """Twice the mean KL divergence between centred normals."""
    ratios = np.linalg.eigvals(np.linalg.solve(found, truth)).real
    return (ratios - 1 - np.log(ratios)).sum(axis=1).mean()


@pytest.mark.parametrize("seed", range(3))
def test_like_groups_are_fitted_nearly_as_one_matrix(seed):
    truth = np.array([stats.wishart.rvs(12, np.eye(10), random_state=1)] * 5)
    scatter = scatters(truth, 40, seed)
    own, pooled = divergence(scatter / 40, truth), divergence(scatter.mean(axis=0) / 40, truth)
    assert divergence(shrunken(scatter, 40), truth) < pooled + 0.1 * (own - pooled)


@given(st.integers(0, 1000), st.integers(2, 8), st.integers(2, 5))
def test_shrinkage_moves_no_volume_and_ignores_the_units(seed, p, G):
    rng = np.random.default_rng(seed)
    scatter = scatters(stats.wishart.rvs(3 * p, np.eye(p), G, random_state=rng), 4 * p, seed)
    found, units = shrunken(scatter, 4 * p), 10 ** rng.uniform(-4, 4, p)
    # At the likeliest size for its shape, the rows' mean δ is p.
    np.testing.assert_allclose(np.linalg.solve(found, scatter).trace(0, 1, 2), 4 * p * p)
    other = shrunken(scatter * np.outer(units, units), 4 * p) / np.outer(units, units)
    np.testing.assert_allclose(other, found, rtol=1e-6, atol=1e-8)


def test_the_strengths_show_what_was_learnt():
    rng, y = np.random.default_rng(0), np.arange(600) % 3
    X = rng.normal(size=(600, 6))
    unlike = np.einsum("ni,nij->nj", X, rng.normal(size=(3, 6, 6))[y])
    like, unlike = (GHClassifier().fit(rows, y).prior_strengths_ for rows in (X, unlike))
    assert set(like) == {"shapes", "correlations", "volumes", "skewness"}
    assert (like["shapes"] > 200).all() and (unlike["shapes"] < 20).all()
    assert (like["correlations"] > 600).all() and like["volumes"].tolist() == [2, 2, 2]
    assert GHClassifier(regularization=None).fit(X, y).prior_strengths_ == {}
    assert GHMixture(1, "gaussian").fit(X).prior_strengths_["correlations"] < 0.01


def test_the_history_is_not_rewritten():
    X, labels = groups(120, 3, gap=3)
    short, long = (GHMixture(2, init=labels, max_iter=k, tol=0).fit(X) for k in (4, 12))
    assert long.history_[:4].tolist() == short.history_.tolist()


def test_the_objective_is_the_formula_of_the_manual():
    """One NIG component has no pole, and no prior but that on α."""
    X = groups(200, 2, 1)[0]
    model = GHMixture(1, "nig").fit(X)
    component, force = model.components_[0], 1 + 4 * 2 / (1 + (200 / 24) ** 2)
    law = component.mixing
    log_y = stats.geninvgauss.expect(np.log, (-0.5, (law.chi * law.psi) ** 0.5))
    typical = np.exp(log_y) * (law.chi / law.psi) ** 0.5
    rho = component.skewness @ np.linalg.solve(component.scale, component.skewness)
    expected = component.logpdf(X).sum() - force / 2 * np.log1p(typical * rho / 4)
    assert model.history_[-1] == pytest.approx(expected, abs=0.01)


@pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
def test_supervision_near_one_lies_between_its_neighbours():
    def rows(rng, n):
        y = rng.integers(2, size=n)
        return np.sqrt(rng.gamma(3, 1 / 3, (n, 1))) * rng.normal(size=(n, 8)) + 1.2 * y[:, None], y

    rng = np.random.default_rng(0)
    (X, y), test = rows(rng, 3000), rows(rng, 5000)
    y[24:] = -1
    low, middle, high = (
        GHClassifier(supervision=s, random_state=0).fit(X, y).score(*test) for s in (0.95, 0.99, 1)
    )
    assert middle > min(low, high) - 0.03


@pytest.mark.filterwarnings("error")
def test_survey_weights_are_no_ties():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(2000, 2)), rng.lognormal(0, 1, 2000)
    model = GHMixture(1, "gaussian").fit(X, sample_weight=weights / weights.mean())
    np.testing.assert_allclose(model.covariances_[0], np.cov(X.T, aweights=weights, bias=True))


def test_noise_does_not_spoil_factors_that_start_from_full_matrices():
    rng, loadings = np.random.default_rng(0), np.ones((8, 1))
    parts = [
        NormalVarianceMean(np.full(8, at), loadings @ loadings.T + np.eye(8)) for at in (0, 30, 60)
    ]
    truth = MixtureDistribution([0.5, 0.3, 0.2], parts)
    X = np.r_[truth.rvs(900, rng), rng.uniform(-900, 900, (100, 8))]
    options = {"covariance_type": "UUU", "n_factors": 1, "noise": True, "random_state": 0}
    model = GHMixture(3, "gaussian", init=truth, max_iter=1, tol=0, **options).fit(X)
    np.testing.assert_allclose(model.scales_, [part.scale for part in parts], atol=0.5)
