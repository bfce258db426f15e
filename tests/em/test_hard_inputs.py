"""Inputs that have broken other mixture libraries."""

import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHMixture, compare
from ghfamily.exceptions import DataWarning, DegenerateFitWarning, FitError
from tests.helpers import groups

LABELS = np.arange(400) % 2
X = np.random.default_rng(0).normal(size=(400, 2)) + 8 * LABELS[:, None]
pytestmark = pytest.mark.filterwarnings("error")


def fit(data, G=2, family="vg", **options):
    return GHMixture(G, family, random_state=0, **options).fit(data)


def agreement(model, data):
    return adjusted_rand_score(LABELS, model.predict(data)[:400])


def test_float32_far_from_the_origin():
    single = (X + 1e4).astype(np.float32)
    assert fit(single).components_ == fit(single.astype(float)).components_
    assert fit(single).score(single) == pytest.approx(fit(X).score(X), abs=1e-3)


@pytest.mark.parametrize("family", ["vg", "gh", "t"])
def test_units_and_origins_change_no_label(family):
    data = groups(300, 3, 3, gap=2.5)[0]
    other = data * [1e-6, 1, 1e6] + [5, -1e5, 3e9]
    first, second = fit(data, 3, family), fit(other, 3, family)
    assert np.array_equal(first.predict(data), second.predict(other))
    assert second.score(other) == pytest.approx(first.score(data), abs=1e-4)


@pytest.mark.parametrize("step", [1, 3])
def test_rounding_wins_nothing(step):
    rounded = (X / step).round().astype(int)
    with pytest.warns(DataWarning, match="coarsely rounded"):
        result = compare(rounded, ["vg", "sal", "gaussian"], [2, 3], random_state=0)
    assert (result.best.family, result.best.n_components) == ("gaussian", 2)
    assert all(np.linalg.eigvalsh(row.model.scales_).min() > 0.08 for row in result.rows)


@pytest.mark.parametrize("family", ["vg", "gh", "sal", "gaussian"])
def test_ten_copies_of_a_distant_row(family):
    data = np.r_[X, np.tile([40.0, -30.0], (10, 1))]
    with pytest.warns(DataWarning, match="tied"):
        model = fit(data, 3, family)
    assert agreement(model, data) == 1
    assert np.linalg.eigvalsh(model.covariances_[:2]).min() > 0.5
    assert "Component 2 sits on tied values" in model.summary()


@pytest.mark.parametrize("family", ["vg", "t", "gaussian"])
def test_a_clipped_column(family):
    data = np.c_[X[:, 0].clip(max=np.quantile(X[:, 0], 0.9)), X[:, 1]]
    with pytest.warns(DataWarning, match="10% of its cells at its highest value.*limits="):
        two = fit(data, 2, family)
    with warnings.catch_warnings(record=True, action="always") as caught:
        three = fit(data, 3, family, column_types="continuous")
    assert bool(caught) == ("sits on tied values in column 0" in three.summary())
    assert bool(caught) == (three.covariances_[:, 0, 0].min() < 0.01)
    assert agreement(two, data) == 1
    assert three.covariances_[0] == pytest.approx(np.cov(X[LABELS == 0].T), abs=0.05)


@pytest.mark.parametrize("p", [1, 3])
def test_exact_zeros_in_returns(p):
    returns = 0.01 * stats.multivariate_t(np.zeros(p), df=4).rvs(2000, 0).reshape(-1, p)
    returns[:100] = 0
    with pytest.warns(DataWarning, match="5.0% of the rows are tied"):
        result = compare(returns, ["vg", "sal", "t"], [1, 2], criterion="bic")
    assert next(row for row in result.rows if row.n_components == 1).family == "t"
    assert result.best.n_components == 1 or "sits on tied values" in result.best.summary()
    assert all(row.converged for row in result.rows)


@pytest.mark.parametrize("family", ["vg", "sal", "laplace"])
def test_a_row_equal_to_the_mean(family):
    half = np.random.default_rng(0).laplace(size=(100, 3))
    data = np.r_[half, -half, np.zeros((1, 3))]
    model = fit(data, 1, family)
    assert model.score(data) == pytest.approx(fit(data[:-1], 1, family).score(data[:-1]), abs=0.05)


@pytest.mark.parametrize(
    ("column", "cause"),
    [(np.full(400, 3.0), "column 2 is constant"), (X.sum(axis=1), "column 2 is collinear")],
)
def test_a_redundant_column(column, cause):
    data = np.c_[X, column]
    with pytest.warns(DataWarning, match=cause):
        assert agreement(fit(data), data) == 1
    with pytest.raises(FitError, match=cause):
        fit(data, regularization=None)


@pytest.mark.parametrize("family", ["vg", "gaussian"])
def test_far_more_columns_than_rows(family):
    data = np.random.default_rng(0).normal(size=(30, 120)) + LABELS[:30, None]
    with pytest.warns(DataWarning, match="120 columns and only 30"):
        model = fit(data, 2, family)
    assert adjusted_rand_score(LABELS[:30], model.predict(data)) == 1


def test_more_columns_than_rows():
    data = np.random.default_rng(0).normal(size=(40, 50)) + 3 * LABELS[:40, None]
    with pytest.warns(DataWarning, match="50 columns and only 20"):
        model = fit(data[:20])
    assert adjusted_rand_score(LABELS[:40], model.predict(data)) == 1


@pytest.mark.parametrize(
    ("family", "name", "cap"), [("vg", "shape", 500), ("t", "df", 1000), ("nig", "omega", 1000)]
)
def test_gaussian_data_reach_the_cap(family, name, cap):
    data = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    model = fit(data, 1, family)
    assert getattr(model.components_[0].mixing, name) == pytest.approx(cap)
    assert model.converged_ and model.n_iter_ < 30
    assert "at its limit" in model.summary()


@pytest.mark.parametrize("family", ["t", "skew-t", "gh"])
def test_cauchy_data(family):
    truth = stats.multivariate_t([0, 0], df=1)
    data = truth.rvs(2000, 0)
    model = fit(data, 1, family)
    assert model.converged_
    assert model.score(data) == pytest.approx(truth.logpdf(data).mean(), abs=0.01)


@pytest.mark.parametrize("family", ["vg", "gh", "gaussian"])
def test_one_wild_outlier(family):
    data = np.r_[X, [[1.0, 1e8]]]
    with pytest.warns(DataWarning, match=r"row\(s\) 400 .* column 1"):
        model = fit(data, family=family)
    assert agreement(model, data) == 1
    assert model.log_likelihood_ == pytest.approx(model.score_samples(data).sum())


def test_scoring_a_point_far_away():
    model, far = fit(X, family="t"), np.array([1e10, -1e10])
    each = [
        stats.multivariate_t(c.location, c.scale, c.mixing.df).logpdf(far)
        for c in model.components_
    ]
    assert model.score_samples([far]) == pytest.approx(
        np.logaddexp(*(each + np.log(model.weights_)))
    )
    assert fit(X).predict_proba([far]).sum() == pytest.approx(1)


def test_the_order_of_rows_and_columns():
    data = groups(300, 3, 3)[0]
    model = fit(data, 3)
    assert fit(data[::-1], 3).components_ == model.components_
    assert fit(data[:, ::-1], 3).history_[-1] == pytest.approx(model.history_[-1], abs=1e-3)


def test_the_plain_algorithm_says_when_it_spikes():
    data = groups(150, 4, 1, shape=0.6)[0]
    with pytest.warns(DegenerateFitWarning, match="spike"):
        plain = fit(data, 1, regularization=None)
    assert not plain.converged_ and "DEGENERATE" in plain.summary()
    guarded = fit(data, 1)
    assert (
        guarded.converged_
        and guarded.score_samples(data).max() < plain.score_samples(data).max() - 10
    )


def test_a_fill_value_does_not_decide_what_is_imputed():
    X, labels = groups(200, 3)
    X[1, :2] = -9999, np.nan
    with pytest.warns(UserWarning, match="taken to be missing"):
        model = GHMixture(2, init=labels).fit(X)
    expected = model.impute([[np.nan, np.nan, X[1, 2]]])[0]
    assert model.impute(X)[1] == pytest.approx([-9999, *expected[1:]])
