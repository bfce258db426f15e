"""Covariates beside the other features: every structure, Dask, streams, fixed values, inference."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHMixture, GHRegressor, bootstrap, compare, kernel, likelihood_ratio_test, load
from ghfamily.data.covariate_table import Table
from ghfamily.em.e_step import EStep
from ghfamily.em.starts import start_from
from ghfamily.estimators.base import specification_of
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.regression_data import RegressionData
from tests.helpers import em_gains, with_holes

PLAIN = {"family": "gaussian", "regularization": None, "tol": 1e-12}
SLOPES = np.array([[[2.0, 0.5], [0, 1], [1, 0], [0, 0]], [[-1.0, 0], [1, 1], [0, 0], [0, 2]]])


def planes(n, seed=0, gate=1.0):
    """Two regressions of four responses with skewed errors, whose odds rise with the age."""
    rng = np.random.default_rng(seed)
    X = rng.normal([5, 0], [2, 1], (n, 2))
    labels = (rng.random(n) < special.expit(gate * X[:, 1])).astype(int)
    w = rng.gamma(3, 1 / 3, (n, 1))
    errors = 0.5 * w + 0.5 * np.sqrt(w) * rng.normal(size=(n, 4))
    return X, 30 * labels[:, None] + np.einsum("nqd,nd->nq", SLOPES[labels], X) + errors, labels


X, Y, LABELS = planes(500)
FRAME = pd.DataFrame(X, columns=["dose", "age"]).assign(site=np.repeat(list("bacab"), 100))


def problem_of(model, covariates, responses, gating=None):
    data = RegressionData.of(Table.of(covariates), responses, None, ("all", gating))
    specification = specification_of(model).sized(model.n_components)
    return PreparedData(data.matrix, specification).problem(specification)


@pytest.mark.parametrize("holes", [0, 0.2])
def test_diagonal_matrices_give_each_response_its_own_least_squares(holes):
    responses = with_holes(Y, holes)
    model = GHRegressor(covariance_type="diag", **PLAIN).fit(X, responses)
    for j, column in enumerate(responses.T):
        seen = ~np.isnan(column)
        line = LinearRegression().fit(X[seen], column[seen])
        variance = np.mean((column[seen] - line.predict(X[seen])) ** 2)
        assert model.coef_[0, j] == pytest.approx(line.coef_, abs=1e-4)
        assert model.scales_[0, j, j] == pytest.approx(variance, 1e-5)
    assert model.n_parameters_ == 4 * (1 + 2 + 1)


@pytest.mark.parametrize("structure", ["diag", "spherical", "EEI", "factor", "CUU"])
@pytest.mark.parametrize("holes", [0, 0.1])
def test_every_structure_finds_the_planes(structure, holes):
    responses = with_holes(Y, holes)
    model = GHRegressor(2, "t", gating=[1], covariance_type=structure, tol=1e-4).fit(X, responses)
    assert adjusted_rand_score(LABELS, model.labels_) > 0.99
    np.testing.assert_allclose(model.coef_, SLOPES, atol=0.15)
    for i in np.flatnonzero(~np.isnan(responses).any(axis=1))[:3]:
        weights = model.predict_proba(X[[i]])[0]
        centres = model.intercept_ + model.coef_ @ X[i]
        laws = zip(centres, model.scales_, model.mixing_, strict=True)
        each = [stats.multivariate_t(mu, scale, law.df).pdf(Y[i]) for mu, scale, law in laws]
        assert model.score_samples(X[[i]], Y[[i]])[0] == pytest.approx(np.log(weights @ each))


@pytest.mark.parametrize("structure", ["diag", "factor"])
@pytest.mark.parametrize("holes", [0, 0.1])
def test_the_m_step_climbs(structure, holes):
    model = GHMixture(2, covariance_type=structure)
    problem = problem_of(model, X, with_holes(Y, holes), gating="all")
    state = problem.begin(start_from(problem, np.arange(500) % 2))
    for _ in range(4):
        gains, (state, _) = em_gains(problem, state)
        assert min(gains) > -1e-8


@pytest.mark.skipif(kernel.routines is None, reason="there is no compiled kernel")
@pytest.mark.parametrize("structure", ["full", "diag"])
def test_gates_and_slopes_keep_the_compiled_pass(structure, monkeypatch):
    problem = problem_of(GHMixture(2, covariance_type=structure), X, Y, gating="all")
    start = start_from(problem, np.arange(500) % 2)
    monkeypatch.delattr(EStep, "_by_numpy")
    assert problem.begin(start).statistics.parts.keys() == {"gates"}


@pytest.mark.parametrize("kind", ["frames", "arrays", "X alone", "y alone"])
def test_dask_gives_the_fit_in_memory(kind):
    covariates, responses = (X, Y) if kind == "arrays" else (FRAME, pd.Series(Y[:, 0], name="cost"))
    if kind == "arrays":
        lazy_X, lazy_y = da.from_array(X, 200), da.from_array(Y, 130)
    else:  # the chunks have different levels of the site
        lazy_X = covariates if kind == "y alone" else dd.from_pandas(covariates, 3)
        lazy_y = responses if kind == "X alone" else dd.from_pandas(responses, 2)
    options = {"gating": [1], "init": LABELS, "max_iter": 3, "tol": 0, "accelerate": False}
    weights = 1 + np.arange(500) % 3
    expected = GHRegressor(2, **options).fit(covariates, responses, weights)
    model = GHRegressor(2, **options).fit(lazy_X, lazy_y, weights)
    assert model.coef_names_ == expected.coef_names_
    assert np.array_equal(model.labels_, expected.labels_)
    for name in ("coef_", "gating_coef_", "history_"):
        np.testing.assert_allclose(getattr(model, name), getattr(expected, name), 1e-7, 1e-9)
    results = [
        (model.predict(lazy_X), expected.predict(covariates)),
        (model.predict_proba(lazy_X), expected.predict_proba(covariates)),
        (model.predict_proba(lazy_X, lazy_y), expected.predict_proba(covariates, responses)),
        (model.score_samples(lazy_X, lazy_y), expected.score_samples(covariates, responses)),
    ]
    for lazy, eager in results:
        np.testing.assert_allclose(np.asarray(lazy), eager, 1e-6, 1e-9)


def test_dask_is_searched_and_gives_lazy_quantiles():
    lazy_X = da.from_array(X, 250)
    model = GHRegressor(2, "gaussian", tol=1e-3).fit(lazy_X, da.from_array(Y[:, 0], 250))
    assert adjusted_rand_score(LABELS, model.labels_) > 0.95
    quantiles = model.predict_quantiles(lazy_X[:5], [0.1, 0.9])
    assert isinstance(quantiles, da.Array)
    np.testing.assert_allclose(quantiles.compute(), model.predict_quantiles(X[:5], [0.1, 0.9]))


def test_an_error_in_a_chunk_names_the_row_of_the_whole():
    spoilt = dd.from_pandas(FRAME.assign(age=FRAME.age.mask(FRAME.index == 407)), 3)
    with pytest.raises(ValueError, match=r"row 407 of X.*'age' is missing"):
        GHRegressor().fit(spoilt, Y)
    infinite = da.from_array(np.where(np.arange(500) == 333, np.inf, Y[:, 0]), 200)
    with pytest.raises(ValueError, match=r"y has an infinite value.*row 333"):
        GHRegressor().fit(X, infinite)


@pytest.mark.parametrize("structure", ["full", "diag", "factor"])
def test_sums_that_are_moved_are_those_of_the_new_residuals(structure):
    model = GHMixture(1, "gaussian", covariance_type=structure)
    problem = problem_of(model, X, Y)
    old = problem.begin(start_from(problem, np.zeros(500, int))).parameters
    slopes = old.parts.location
    parts = old.parts.replacing(slopes.from_vectors(slopes.to_vectors(1) + np.arange(8)))
    new = type(old)(old.weights, old.locations + 2, old.scales, old.skewness, old.laws, parts)
    new = new.rescaled([(new.laws[0], 1.0 if structure == "factor" else 3.0)])
    moved = problem.evaluate(old, None).statistics.moved(old, new)
    exact = problem.evaluate(new, None).statistics
    for name in ("z", "z_over_y", "zz_over_y"):
        np.testing.assert_allclose(getattr(moved, name), getattr(exact, name), 1e-8, 1e-6)
    for ours, theirs in zip(moved.location, exact.location, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-8, 1e-6)


@pytest.mark.parametrize("begins", ["with a batch", "with a saved fit"])
@pytest.mark.parametrize("structure", ["full", "diag"])
def test_a_stream_reaches_the_regressions_of_the_known_groups(begins, structure, tmp_path):
    covariates, responses, labels = planes(20_000, seed=1)
    model = GHRegressor(2, "gaussian", gating=[1], covariance_type=structure, n_init=2)
    if begins == "with a saved fit":
        model.set_params(random_state=0).fit(covariates[:60], responses[:60]).save(tmp_path / "m")
        model = load(tmp_path / "m")
    for batch in np.split(np.arange(20_000), 25):
        model.set_params(random_state=0).partial_fit(covariates[batch], responses[batch])
    for g in range(2):
        line = LinearRegression().fit(covariates[labels == g], responses[labels == g])
        np.testing.assert_allclose(model.coef_[g], line.coef_, atol=0.015)
    logit = LogisticRegression().fit(covariates[:, 1:], labels)
    assert model.gating_coef_[1, 0] == pytest.approx(logit.coef_[0, 0], abs=0.04)
    assert np.array_equal(model.labels_, labels[-800:])


def test_a_bad_batch_leaves_the_stream_as_it_was():
    model = GHRegressor(2, "gaussian").partial_fit(FRAME[:300], Y[:300])
    before = model.coef_
    with pytest.raises(ValueError, match="has the level 'z'"):
        model.partial_fit(FRAME[300:].assign(site="z"), Y[300:])
    with pytest.raises(ValueError, match="experts and gating must be those"):
        model.set_params(gating="age").partial_fit(FRAME[300:], Y[300:])
    with pytest.raises(ValueError, match="family cannot change"):
        model.set_params(gating=None, family="t").partial_fit(FRAME[300:], Y[300:])
    assert np.array_equal(model.coef_, before)


@pytest.fixture(scope="module")
def start():
    return GHRegressor(2, gating=[1], tol=1e-4).fit(X, Y)


def test_fixed_regressions_give_the_likeliest_gates(start):
    covariates, responses, _ = planes(400, seed=2, gate=-2.0)
    model = GHRegressor(2, gating=[1], init=start, fixed="components", tol=1e-12)
    model.fit(covariates, responses)
    for name in ("coef_", "intercept_", "scales_", "skewness_"):
        np.testing.assert_allclose(getattr(model, name), getattr(start, name), 1e-10, 1e-12)
    ratios = start.predict_proba(covariates, responses) / start.predict_proba(covariates)

    def loss(gate):
        second = special.expit(gate[0] + gate[1] * covariates[:, 1])
        return -np.log((1 - second) * ratios[:, 0] + second * ratios[:, 1]).sum()

    fitted = [model.gating_intercept_[1], model.gating_coef_[1, 0]]
    assert fitted == pytest.approx(optimize.minimize(loss, [0, 0]).x, abs=1e-3)
    assert model.n_parameters_ == 2


def test_one_line_and_the_gates_can_be_held(start, tmp_path):
    covariates, responses, _ = planes(400, seed=3, gate=-2.0)
    fixed = {"locations": [0], "weights": [0, 1]}
    model = GHRegressor(2, gating=[1], init=start, fixed=fixed, tol=1e-4)
    model.fit(covariates, responses + 0.3 * covariates[:, :1])
    np.testing.assert_allclose(model.coef_[0], start.coef_[0], 1e-12)
    np.testing.assert_allclose(model.gating_coef_, start.gating_coef_, 1e-12)
    np.testing.assert_allclose(model.coef_[1], SLOPES[1] + [0.3, 0], atol=0.1)
    assert model.n_parameters_ == start.n_parameters_ - 4 * 3 - 2
    model.save(tmp_path / "model.json")
    assert load(tmp_path / "model.json").n_parameters_ == model.n_parameters_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": "auto"}, "init must be a fitted GHRegressor"),
        ({"gating": None}, "experts and gating must be those"),
        ({"fixed": {"weights": [0]}}, "weights of all components or of none"),
    ],
)
def test_what_a_regressor_cannot_hold_is_refused(start, options, message):
    arguments = {"gating": [1], "init": start, "fixed": "locations"} | options
    with pytest.raises(ValueError, match=message):
        GHRegressor(2, **arguments).fit(X, Y)


@pytest.mark.parametrize("criterion", ["evidence", "cv"])
def test_compare_ranks_regressions(criterion):
    options = {"y": Y[:, 0], "gating": "age", "tol": 1e-4, "random_state": 0}
    folds = {"cv": 2} if criterion == "cv" else {}
    result = compare(FRAME, ("vg", "gaussian"), (1, 2), "full", criterion, **options, **folds)
    assert (result.best.family, result.best.n_components_) == ("vg", 2)
    assert result.best.gating_names_ == ["age"]
    assert adjusted_rand_score(LABELS, result.best.labels_) > 0.95
    for row in result.rows:
        assert row.bic == pytest.approx(row.model.bic(FRAME, Y[:, 0]))
    with pytest.raises(ValueError, match="no use without y"):
        compare(Y, gating="all")


def test_the_replicates_for_one_slope_follow_the_exact_law():
    rng = np.random.default_rng(0)
    covariates, responses = rng.normal(size=(2, 40, 2))
    null, alternative = (
        GHRegressor(experts=columns, **PLAIN).fit(covariates, responses[:, 0])
        for columns in ([0], [0, 1])
    )
    result = likelihood_ratio_test(
        null, alternative, covariates, y=responses[:, 0], n_bootstrap=200, random_state=0
    )
    as_f = np.expm1(np.r_[result.statistic, result.replicates] / 40) * 37
    assert stats.kstest(as_f[1:], stats.f(1, 37).cdf).pvalue > 0.01
    assert result.p_value == pytest.approx(stats.f(1, 37).sf(as_f[0]), abs=0.1)
    other = GHRegressor(experts=[1], family="t").fit(covariates, responses[:, 0])
    with pytest.raises(ValueError, match=r"not nested.*experts"):
        likelihood_ratio_test(null, other, covariates, y=responses[:, 0])
    with pytest.raises(TypeError, match="both be regressors"):
        likelihood_ratio_test(GHMixture().fit(responses), alternative, covariates, y=responses)


def test_the_parametric_bootstrap_of_a_regression_draws_its_noise():
    responses = Y[:, 0].copy()
    responses[:75] = np.random.default_rng(0).uniform(-60, 100, 75)
    model = GHRegressor(2, "gaussian", noise=True, tol=1e-4).fit(X, responses)
    result = bootstrap(model, X, responses, n_bootstrap=10, parametric=True, random_state=0)
    assert model.noise_weight_ == pytest.approx(0.15, abs=0.03)
    assert result.replicates["noise_weight"].mean() == pytest.approx(model.noise_weight_, abs=0.02)
