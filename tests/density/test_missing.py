import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special

from ghfamily import GHClassifier, GHMixture, NormalVarianceMean, compare
from ghfamily.data.inputs import to_matrix
from ghfamily.data.rows import Rows
from ghfamily.data.summary import merge_ties
from ghfamily.estimators.base import predictor_of
from ghfamily.mixing import Gamma
from tests.helpers import FAMILIES, LogNormal, assert_close, groups, with_holes


def marginal_log_density(model, row):
    seen = ~np.isnan(row)
    parts = [
        NormalVarianceMean(
            c.location[seen], c.scale[np.ix_(seen, seen)], c.skewness[seen], c.mixing
        )
        for c in model.components_
    ]
    return special.logsumexp([part.logpdf(row[seen]) for part in parts], b=model.weights_)


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal()], ids=str)
def test_an_incomplete_row_gets_its_marginal_density(family):
    X, labels = groups(120, 4, gap=3)
    X = with_holes(X, 0.25)
    X[0] = np.nan
    model = GHMixture(2, family, init=labels, max_iter=5, tol=0).fit(X)
    rows = X[~np.isnan(X).all(axis=1)][:30]
    assert_close(model.score_samples(rows), [marginal_log_density(model, r) for r in rows], 1e-10)
    assert_close(model.predict_proba(X)[0], model.weights_, 1e-9)
    assert_close(model.impute(X)[0], model.weights_ @ model.means_, 1e-8)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())


def test_common_patterns_go_through_tables():
    X, labels = groups(12_000, 3, gap=3)
    X = with_holes(X, 0.2)
    model = GHMixture(2, init=labels).fit(X)
    in_pieces = np.concatenate([model.score_samples(part) for part in np.split(X, 40)])
    assert_close(model.score_samples(X), in_pieces, 1e-9)
    complete = GHMixture(2, init=labels).fit(groups(12_000, 3, gap=3)[0])
    np.testing.assert_allclose(model.scales_, complete.scales_, atol=0.06)


def test_the_fit_maximizes_the_likelihood_of_the_observed_cells():
    X = with_holes(groups(250, 2, 1, shape=4)[0], 0.2)
    model = GHMixture(regularization=None, tol=1e-12).fit(X)
    (c,) = model.components_

    def loss(v):
        factor = np.array([[v[4], 0], [v[5], v[6]]])
        return -NormalVarianceMean(v[:2], factor @ factor.T, v[2:4], Gamma(v[7])).logpdf(X).sum()

    start = np.r_[
        c.location, c.skewness, np.linalg.cholesky(c.scale)[np.tril_indices(2)], c.mixing.shape
    ]
    assert np.abs(optimize.approx_fprime(start, loss, 1e-7)).max() < 1e-3


def test_impute_is_the_conditional_mean():
    X, labels = groups(200, 3, gap=2)
    model = GHMixture(2, init=labels).fit(X)
    moments = [
        integrate.quad(lambda v, k=k: v**k * model.distribution_.pdf([1.0, v, 0.5]), -40, 40)[0]
        for k in (0, 1)
    ]
    filled = model.impute(np.r_[[[1.0, np.nan, 0.5]], X])
    assert filled[0] == pytest.approx([1.0, moments[1] / moments[0], 0.5])
    assert np.array_equal(filled[1:], X)


def test_the_classifier_and_compare_take_missing_cells():
    X, labels = groups(200, 4)
    X = with_holes(X)
    classifier = GHClassifier(random_state=0).fit(X, np.where(np.arange(200) < 30, labels, -1))
    assert (classifier.transduction_ == labels).mean() > 0.97
    assert compare(X, ["vg"], [1, 2, 3], random_state=0).best.n_components == 2


def test_only_rare_outlier_scores_spare_no_rare_row():
    X = groups(1500, 12, 2)[0]
    X[:30] += np.random.default_rng(0).normal(0, 3, (30, 12))
    X = with_holes(X, 0.25)
    predictor = predictor_of(GHMixture(2).fit(X[30:]))
    whole, rare = (predictor.outlier_scores(to_matrix(X), own) for own in (False, True))
    is_spared = rare != whole
    assert (whole > 3).sum() > 15
    assert is_spared.mean() > 0.7
    assert whole[is_spared].max() < 2.5
    assert not rare[is_spared].any()


@given(st.integers(0, 999), st.integers(1, 60))
def test_rows_that_tie_or_miss_their_first_cell_are_sorted_and_merged(seed, n):
    rng = np.random.default_rng(seed)
    X = rng.choice([0, 1, 2, np.nan], (n, 3))
    X[rng.random(n) < 0.3, 0] += rng.random()
    X[:3, 0] = rng.random(3)[:n]
    merged = merge_ties(Rows(X))
    distinct, counts = np.unique(np.nan_to_num(X, nan=9), axis=0, return_counts=True)
    assert np.array_equal(np.nan_to_num(merged.values, nan=9), distinct)
    assert np.array_equal(merged.weights_or_ones(), counts)
