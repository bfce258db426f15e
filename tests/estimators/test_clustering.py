import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from ghfamily import GHClassifier, GHMixture
from tests.helpers import NINE, groups, hasty

X, LABELS = groups()


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([GHMixture(), GHMixture(2, n_init=2), GHClassifier()])
def test_scikit_learn_checks(estimator, check):
    check(hasty(estimator) if estimator.n_init == 2 else estimator)  # defaults stay as they are


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("family", NINE)
def test_every_family_clusters(family, p):
    data, labels = groups(200, p, gap=12)
    model = GHMixture(2, family, random_state=0)
    found = model.fit_predict(data)
    assert adjusted_rand_score(labels, found) > 0.95 and model.converged_
    assert np.array_equal(found, model.predict_proba(data).argmax(axis=1))
    densities = sum(w * c.pdf(data) for w, c in zip(model.weights_, model.components_, strict=True))
    assert model.log_likelihood_ == pytest.approx(np.log(densities).sum(), rel=1e-12)
    if family in ("gh", "nig", "hyperbolic"):
        assert all(c.mixing.chi == c.mixing.psi for c in model.components_)


def test_criteria_and_moments():
    model = GHMixture(2, random_state=0).fit(X)
    assert model.bic(X) == pytest.approx(-2 * model.log_likelihood_ + 17 * np.log(300))
    entropy = -np.log(model.predict_proba(X).max(axis=1)).sum()
    assert model.icl(X) == pytest.approx(model.bic(X) + 2 * entropy)
    rows, labels = model.sample(100_000)
    for g in range(2):
        np.testing.assert_allclose(rows[labels == g].mean(axis=0), model.means_[g], atol=0.03)
        np.testing.assert_allclose(np.cov(rows[labels == g].T), model.covariances_[g], atol=0.06)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames(frame):
    data = frame({"height": X[:, 0], "mass": X[:, 1]})
    model = GHMixture(2, init=LABELS).fit(data)
    assert model.components_ == GHMixture(2, init=LABELS).fit(X).components_
    text = model.summary()
    assert (
        "mass" in text
        and f"{model.bic(data):.2f}  (lower" in text
        and f"{-model.bic(data):.2f}" in text
    )
    with pytest.raises(ValueError, match="feature names"):
        model.predict(data[["mass", "height"]])
    with pytest.raises(ValueError, match=r"column 'mass' holds the text 'b' in row 1"):
        model.predict(frame({"height": [1.0, 2.0], "mass": ["1", "b"]}))


def test_nullable_and_masked_cells_are_missing():
    model = GHMixture(2, init=LABELS).fit(X)
    expected = model.score_samples([[1, np.nan], [2, 3]])
    for data in (
        pd.DataFrame([[1, None], [2, 3]], dtype="Int64"),
        np.ma.array([[1, 9], [2, 3]], mask=[[0, 1], [0, 0]]),
        [[1, None], [2, 3]],
    ):
        assert np.array_equal(model.score_samples(data), expected)


def test_pickle_pipeline_and_grid_search():
    pipeline = make_pipeline(StandardScaler(), GHMixture(random_state=0, n_init=2))
    search = GridSearchCV(pipeline, {"ghmixture__n_components": [1, 2]}, cv=3).fit(X)
    assert search.best_params_ == {"ghmixture__n_components": 2}
    assert np.array_equal(
        pickle.loads(pickle.dumps(search)).predict_proba(X), search.predict_proba(X)
    )


@pytest.mark.parametrize("n", [300, 30_000])
@pytest.mark.parametrize("family", ["vg", "gh"])
def test_weights_are_repetitions(family, n):
    data, labels = groups(n, gap=3)
    weights = np.random.default_rng(0).integers(0, 4, n)
    options = {"max_iter": 8, "tol": 0}
    weighted = GHMixture(2, family, init=labels, **options).fit(data, sample_weight=weights)
    repeated = GHMixture(2, family, init=labels.repeat(weights), **options).fit(
        data.repeat(weights, axis=0)
    )
    np.testing.assert_allclose(
        weighted.score_samples(data), repeated.score_samples(data), rtol=3e-6, atol=1e-5
    )  # the finite differences of a law's step amplify rounding, most in the far rows
    assert weighted.log_likelihood_ == pytest.approx(repeated.log_likelihood_, rel=1e-8)


def test_weights_that_sum_to_one_do_not_let_the_priors_win():
    plain = GHMixture(2, init=LABELS).fit(X)
    with pytest.warns(UserWarning, match="weights sum to 1"):
        scaled = GHMixture(2, init=LABELS).fit(X, sample_weight=np.full(300, 1 / 300))
    np.testing.assert_allclose(scaled.scales_, plain.scales_, rtol=1e-5)


@pytest.mark.parametrize("family", ["vg", "gh"])
def test_a_warm_start_loses_nothing(family):
    model = GHMixture(2, family, warm_start=True, max_iter=2, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        early = model.fit(X).log_likelihood_
    converged = model.set_params(max_iter=500).fit(X).log_likelihood_
    assert converged > early and model.fit(X).log_likelihood_ >= converged - 1e-9
    with pytest.raises(ValueError, match="warm_start"):
        model.set_params(family="t").fit(X)


def test_verbose_shows_progress(capsys):
    GHMixture(2, init=LABELS).fit(X)
    assert capsys.readouterr().err == ""
    model = GHMixture(2, random_state=0, verbose=1).fit(X)
    assert f"EM: {model.n_iter_} iterations" in capsys.readouterr().err


def changed(row, column, value):
    data = X.copy()
    data[row, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [
        (changed(7, 1, np.inf), None, "infinite.* row 7, column 1"),
        (changed(slice(None), 1, np.nan), None, "column 1 has no observed value"),
        ([[1, 2], [3, "x"]], None, "column 1 holds the text 'x' in row 1"),
        ([[1, 2], [3]], None, "differ in length"),
        (np.empty((0, 2)), None, "empty"),
        (X[:, 0], None, "Reshape"),
        (np.tile(X[:2], (9, 1)), None, "2 distinct row.*n_components=3"),
        (pd.DataFrame({"day": pd.date_range("2020", periods=9)}), None, "column 'day' has dtype"),
        (X, np.r_[np.ones(299), -1], "sample_weight .* row 299"),
        (X, np.r_[np.nan, np.ones(299)], "sample_weight .* row 0"),
        (X, np.ones(5), r"sample_weight must have shape \(300,\)"),
        (X, np.zeros(300), "sample_weight of zero"),
        (np.broadcast_to(0.0, (3, 1_000_000)), None, "memory, and the limit is"),
        (np.broadcast_to(0.0, (4, 1600)), None, 'limit is .*covariance_type="factor"'),
    ],
)
def test_bad_data(data, weights, message):
    model = GHMixture(3)
    with pytest.raises(ValueError, match=message):
        model.fit(data, sample_weight=weights)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "vgg"}, "unknown family 'vgg'.*vg.*skew-t"),
        ({"covariance_type": "VVX"}, "unknown covariance_type.*VVV"),
        ({"n_components": 0}, "n_components"),
        ({"regularization": 0.1}, "regularization"),
        ({"init": "best"}, "init must be one of"),
        ({"init": LABELS[:5]}, "init must have shape"),
        ({"init": LABELS, "n_components": 3}, "2 distinct labels"),
        ({"init": LABELS, "n_components": 2, "n_init": 3}, "n_init=3 has no use"),
        ({"tol": -1}, "tol"),
        ({"symmetric": "yes"}, "symmetric"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": "x"}, "random_state"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        GHMixture(**options).fit(X)


def test_bad_data_at_prediction():
    model = GHMixture(2, init=LABELS).fit(X)
    with pytest.raises(ValueError, match=r"3 features.*expecting 2"):
        model.predict(np.ones((4, 3)))
    with pytest.raises(ValueError, match="row 7, column 1"):
        model.score_samples(changed(7, 1, -np.inf))
