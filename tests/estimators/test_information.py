"""Priors, intervals and checks that count the information in the data, and not only the rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.covariance import LedoitWolf
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHClassifier, GHMixture, GHRegressor, bootstrap, load, sampling_weights
from ghfamily.exceptions import DataWarning
from tests.helpers import groups, with_holes


def test_one_more_row_never_spoils_one_matrix():
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(90, 15)), rng.normal(size=(1000, 15))
    for n in (15, 16, 17, 18, 22, 30, 45, 90):
        peer = LedoitWolf().fit(X[:n]).score(new)
        assert GHMixture(1, "gaussian").fit(X[:n]).score(new) > peer - 1.5


def test_the_evidence_of_one_matrix_has_no_jump_where_its_shrinkage_ends():
    X = np.random.default_rng(0).normal(size=(200, 2)) @ [[1, 0.3], [0, 1]]
    before, after = (
        GHMixture(1, "gaussian").fit(X, sample_weight=np.full(200, w)) for w in (1, 1 + 1e-6)
    )
    assert "correlations" in before.prior_strengths_
    assert "correlations" not in after.prior_strengths_
    assert after.evidence_ == pytest.approx(before.evidence_, abs=0.01)
    assert after.history_[-1] == pytest.approx(before.history_[-1], abs=0.01)


def test_a_classifier_of_few_incomplete_rows_is_not_sure_and_wrong():
    y = np.arange(1036) % 2
    X = np.random.default_rng(0).normal(size=(1036, 24)) + 0.7 * y[:, None]
    model = GHClassifier(covariance_type="tied").fit(with_holes(X[:36], 0.2), y[:36])
    is_sure = model.predict_proba(X[36:]).max(axis=1) > 0.999
    assert (is_sure & (model.predict(X[36:]) != y[36:])).mean() < 0.01


def one_line(n, d, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, X.sum(axis=1) + rng.normal(size=n)


@pytest.mark.parametrize("regularization", ["auto", None])
def test_one_gaussian_regression_has_the_textbook_prediction_interval(regularization):
    X, y = one_line(40, 8)
    model = GHRegressor(1, "gaussian", regularization=regularization, tol=1e-10).fit(X[:35], y[:35])
    A, B = np.c_[np.ones(35), X[:35]], np.c_[np.ones(5), X[35:]]
    slopes, (squares,) = np.linalg.lstsq(A, y[:35])[:2]
    scale = np.sqrt(squares / 26 * (1 + np.vecdot(B @ np.linalg.inv(A.T @ A), B)))
    expected = stats.t.ppf([[0.001], [0.5], [0.95]], 26, B @ slopes, scale)
    assert model.coef_.ravel() == pytest.approx(slopes[1:], abs=1e-4)
    assert model.predict_quantiles(X[35:], [0.001, 0.5, 0.95]) == pytest.approx(expected, abs=0.005)


def test_prediction_intervals_do_not_depend_on_the_scale_of_small_weights(tmp_path):
    X, y = one_line(50, 5)
    GHRegressor().fit(X, y, np.full(50, 0.1)).save(tmp_path / "model.json")
    quantiles = load(tmp_path / "model.json").predict_quantiles(X[:3], 0.95)
    assert quantiles == pytest.approx(GHRegressor().fit(X, y).predict_quantiles(X[:3], 0.95), 1e-3)


def test_a_line_through_all_rows_is_reported():
    with pytest.warns(DataWarning, match="10 rows for 10 coefficients"):
        GHRegressor().fit(*one_line(10, 9))


@pytest.mark.parametrize("seed", range(3))
def test_one_line_with_many_covariates_is_one_group(seed):
    assert GHRegressor("auto").fit(*one_line(70, 7, seed)).n_components_ == 1


def sites(shifts, rows, seed=0):
    codes = np.arange(len(shifts) * rows) % len(shifts)
    y = shifts[codes] + np.random.default_rng(seed).normal(size=codes.size)
    return pd.DataFrame({"site": [f"s{k:02}" for k in codes]}), y


def test_shifts_that_are_noise_are_shrunk_and_a_clear_one_is_kept(tmp_path):
    shifts = np.r_[np.zeros(39), 4.0]
    X, y = sites(shifts, 6)
    model, plain = (GHRegressor(1, "gaussian", regularization=r).fit(X, y) for r in ("auto", None))
    fitted, means = model.predict(X[:40]), plain.predict(X[:40])
    assert means == pytest.approx(y.reshape(6, 40).mean(axis=0), abs=1e-3)
    assert fitted[:39].std() < 0.8 * means[:39].std()
    assert fitted[39] == pytest.approx(means[39], abs=0.5 / 6**0.5)
    assert model.prior_strengths_["shifts"] > 1

    model.save(tmp_path / "model.json")  # the levels are saved, so a stream goes on shrinking
    streamed = load(tmp_path / "model.json").partial_fit(X, y).predict(X[:40])
    assert streamed == pytest.approx(model.partial_fit(X, y).predict(X[:40]))


def test_large_shifts_are_those_of_least_squares():
    X, y = sites(np.array([0, 5, -8.0]), 50)
    means = y.reshape(50, 3).mean(axis=0)
    assert GHRegressor(1, "gaussian").fit(X, y).predict(X[:3]) == pytest.approx(means, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_groups_are_not_swapped_between_batches(seed):
    rng, batch = np.random.default_rng(seed), np.arange(500) % 4
    group = rng.random(500) < np.array([0.15, 0.4, 0.6, 0.85])[batch]
    y = rng.normal(size=(500, 3)) + 5 * group[:, None] + rng.normal(0, 1, (4, 3))[batch]
    model = GHRegressor(2, gating="all").fit(pd.DataFrame({"batch": batch.astype(str)}), y)
    assert adjusted_rand_score(group, model.labels_) > 0.98


def test_a_level_on_which_the_data_are_silent_is_named():
    X, rng = sites(np.zeros(3), 100)[0], np.random.default_rng(1)
    y, is_first = rng.normal(size=(300, 2)) + np.array([10, 50]), (X.site == "s00").to_numpy()
    with pytest.warns(DataWarning, match=r"column 1 of y at site\[s00\]"):
        model = GHRegressor().fit(X, np.where(np.outer(is_first, [0, 1]), np.nan, y))
    assert np.abs(model.coef_).max() < 0.5
    apart = y + 10 * ((rng.random(300) < 0.5) & ~is_first)[:, None]
    with pytest.warns(DataWarning, match=r"at site\[s00\].*gating"):
        GHRegressor(2).fit(X, apart)
    assert np.abs(GHRegressor(2, gating="all").fit(X, apart).coef_).max() < 1


def test_responses_that_their_covariates_explain_are_not_set_aside_but_a_fill_value_is():
    rng = np.random.default_rng(0)
    dose = np.r_[300, 500, rng.uniform(0, 1, 198)]
    y = 2 * dose + rng.normal(0, 0.3, 200)
    y[7] = -9999
    with pytest.warns(DataWarning, match="-9999"):
        model = GHRegressor().fit(dose[:, None], y)
    assert model.screened_.tolist() == [[7, 0]]
    assert model.predict([[400]]).item() == pytest.approx(800, abs=1)


def test_a_fill_value_in_a_level_of_its_own_is_still_set_aside():
    X, y = sites(np.zeros(2), 100)
    X.loc[0, "site"], y[0] = "rare", 9999
    with pytest.warns(DataWarning, match="9999"):
        assert GHRegressor().fit(X, y).screened_.tolist() == [[0, 0]]


@pytest.mark.parametrize("G", [1, 2])
def test_sampling_weights_add_no_groups(G):
    rng = np.random.default_rng(1)
    X, weights = (
        rng.normal(size=(300, 2)) + 8 * rng.integers(G, size=(300, 1)),
        rng.lognormal(6, 1, 300),
    )
    scaled = sampling_weights(pd.Series(weights))
    assert scaled.sum() == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert GHMixture("auto").fit(X, sample_weight=scaled).n_components_ == G
    with pytest.warns(DataWarning, match="300 rows count as .* sampling_weights"):
        GHMixture(G).fit(X, sample_weight=weights)


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, -1], "row 1"), ([np.nan], "row 0"), ([0, 0], "all 0"), ([[1]], "shape")],
)
def test_invalid_sampling_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        sampling_weights(weights)


@pytest.mark.parametrize("last", ["constant", "sum"])
def test_held_components_do_not_follow_a_redundant_column(last):
    X = groups(300, 3, 2)[0]
    reference = GHMixture(2).fit(X)
    X[:, 2] = 1.0 if last == "constant" else X[:, 0] + X[:, 1]
    model = GHMixture(2, init=reference, fixed="components").fit(X)
    assert model.locations_ == pytest.approx(reference.locations_)
    assert model.scales_ == pytest.approx(reference.scales_)


def test_held_weights_do_not_follow_the_noise_and_held_scales_not_the_family():
    X, noise = groups(300, 2, 2)[0], np.random.default_rng(0).uniform(-40, 40, (100, 2))
    reference = GHMixture(2, noise=True).fit(np.r_[X, noise[:15]])
    model = GHMixture(2, noise=True, init=reference, fixed="weights").fit(np.r_[X, noise])
    assert model.weights_ == pytest.approx(reference.weights_)
    with pytest.raises(ValueError, match="fixed holds the scales"):
        GHMixture(2, "nig", init=GHMixture(2, "gh").fit(X), fixed="scales").fit(X)


def test_the_bootstrap_of_gh_reports_the_skewness_at_a_typical_y_of_one():
    rng = np.random.default_rng(0)
    y = rng.gamma(2, 0.5, (800, 1))
    X = 2 * y + np.sqrt(y) * rng.normal(size=(800, 2))
    result = bootstrap(GHMixture(1, "gh").fit(X), X, n_bootstrap=5, random_state=0)
    assert result.intervals["skewness"] == pytest.approx(2, abs=0.6)


def test_the_bootstrap_warns_of_few_rows():
    X = groups(60, 2, 2)[0]
    with pytest.warns(DataWarning, match="has only .* rows"):
        bootstrap(GHMixture(2).fit(X), X, n_bootstrap=2, random_state=0)


@pytest.mark.filterwarnings("error")
def test_no_replicate_fails_on_a_sharply_peaked_line_of_rounded_values():
    rng = np.random.default_rng(1)
    x = rng.choice(np.linspace(1.3, 3, 30), 150)
    peaked = x + 0.09 * np.sqrt(rng.gamma(0.2, 5, 150)) * rng.normal(size=150)
    y = np.where(rng.random(150) < 0.5, 1.9 + 0.04 * (x + rng.normal(size=150)), peaked).round(3)
    model = GHRegressor(2).fit(x[:, None], y)
    assert bootstrap(model, x[:, None], y, n_bootstrap=15, random_state=0).failures == {}
