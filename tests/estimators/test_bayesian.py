import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from ghfamily import BayesianGHMixture, load
from ghfamily.mixing import InverseGamma
from tests.helpers import FAMILIES, LogNormal, groups, hasty, with_holes

X, LABELS = groups(450, 2, 3)


def fit(rows=X, most=6, weights=None, **options):
    options = {"n_init": 2, "random_state": 0, **options}
    return BayesianGHMixture(most, **options).fit(rows, sample_weight=weights)


@pytest.fixture(scope="module")
def plain():
    return fit()


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([BayesianGHMixture(2, n_init=1)])
def test_scikit_learn_checks(estimator, check):
    check(hasty(estimator))


@pytest.mark.parametrize("G", [1, 2, 5])
def test_the_number_of_groups_is_found(G):
    rows, labels = groups(200 * G, 3, G, seed=G)
    kept = np.random.default_rng(0).random(len(rows)) < 1 / (1 + labels)
    model = fit(rows[kept], 12)
    assert model.n_components_ == G and model.converged_
    assert adjusted_rand_score(labels[kept], model.predict(rows[kept])) > 0.98
    assert (np.diff(model.history_) >= 0).all() and model.lower_bound_ == model.history_[-1]
    assert model.lower_bound_ < model.log_likelihood_
    assert (np.diff(model.means_[:, 0]) > 0).all()


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal()], ids=str)
def test_every_family(family):
    rng, labels = np.random.default_rng(0), np.arange(160) % 2
    rows = rng.normal(size=(160, 2)) * np.sqrt(rng.gamma(8, 1 / 8, (160, 1))) + 9 * labels[:, None]
    model = fit(rows, 4, family=family, n_init=1, tol=1e-4)
    assert model.n_components_ == 2 and np.array_equal(model.predict(rows), labels)


def test_more_rows_than_the_sample_and_a_small_group():
    rows, labels = groups(12_000, 2, 3, gap=12)
    kept = (labels < 2) | (np.arange(len(rows)) < 120)
    assert fit(rows[kept]).weights_ == pytest.approx([0.4975, 0.4975, 0.005], abs=1e-3)


def test_weights_units_missing_cells_and_dask(plain):
    weights = 1 + np.arange(len(X)) % 2
    weighted, copied = fit(X, 4, weights, tol=1e-3), fit(X.repeat(weights, axis=0), 4, tol=1e-3)
    assert weighted.lower_bound_ == copied.lower_bound_
    moved = fit(X * [1e6, 1e-3] + 5)
    assert moved.lower_bound_ + len(X) * np.log(1e3) == pytest.approx(plain.lower_bound_, abs=0.01)
    assert fit(da.from_array(X, 200)).lower_bound_ == pytest.approx(plain.lower_bound_, abs=0.01)
    np.testing.assert_allclose(fit(with_holes(X, 0.15)).means_, plain.means_, atol=0.15)


def test_noise_takes_no_component():
    rows = np.r_[X, np.random.default_rng(0).uniform(-15, 30, (100, 2))]
    model = fit(rows, noise=True)
    assert model.n_components_ == 3 and model.noise_weight_ == pytest.approx(100 / 550, abs=0.03)
    low, high = model.credible_intervals()["weights"]
    assert (low < model.weights_).all() and (model.weights_ < high).all()


def test_tied_rows_make_no_spike():
    rows = np.r_[groups(400, 3, 1)[0], np.zeros((40, 3))]
    with pytest.warns(UserWarning, match="tied"):
        model = fit(rows)
    assert np.sqrt(model.distribution_.cov().diagonal()) == pytest.approx(rows.std(axis=0), rel=0.1)


def test_intervals_of_separate_groups_are_the_textbook_ones(plain):
    intervals = plain.credible_intervals(0.9)
    exact = stats.beta.ppf([[0.05], [0.95]], 150, 300)
    np.testing.assert_allclose(intervals["weights"], np.tile(exact, 3), atol=2e-3)
    errors = np.array([X[g == LABELS].std(axis=0) for g in range(3)]) / np.sqrt(150)
    np.testing.assert_allclose(np.ptp(intervals["means"], axis=0), 2 * 1.645 * errors, rtol=0.15)
    np.testing.assert_allclose(intervals["means"].mean(axis=0), plain.means_)
    assert fit(most=1).credible_intervals()["weights"].tolist() == [[1], [1]]


@pytest.mark.parametrize("family", ["vg", InverseGamma(1.5, fixed=True)], ids=["vg", "no-mean"])
def test_saving_and_the_summary(family, tmp_path):
    frame = pd.DataFrame({"a": X[:, 0], "one": 1.0, "b": X[:, 1]})
    with pytest.warns(UserWarning, match="constant"):
        model = fit(frame, family=family, tol=1e-3)
    model.save(tmp_path / "m.json")
    again = load(tmp_path / "m.json")
    assert type(again) is BayesianGHMixture and again.get_params() == model.get_params()
    assert np.array_equal(again.predict_proba(frame), model.predict_proba(frame))
    for name, limits in model.credible_intervals().items():
        assert np.array_equal(again.credible_intervals()[name], limits)
    assert again.summary() == model.summary() and "of 6 component(s)" in model.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance_type": "diag"}, "needs covariance_type='full'"),
        ({"covariance_type": "factor"}, "needs covariance_type='full'"),
        ({"init": LABELS}, "init must name a method"),
        ({"weight_concentration_prior": 0}, "weight_concentration_prior"),
        ({"most": 0}, "n_components"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)
