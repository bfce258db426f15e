"""Censored cells beside every other feature."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import ghfamily
from ghfamily import BayesianGHMixture, GHClassifier, GHClustering, GHMixture, GHRegressor, load
from ghfamily.data.rows import Block, Rows, make_blocks
from ghfamily.fitting.simulated_limits import censored_like
from ghfamily.parts.noise import NoiseComponent
from tests.censoring.exact import below, two_groups

TRUE, LABELS, MEANS, _ = two_groups(300, p=3, apart=3)
X, C = below(TRUE, 0.25)
LIMITS = {j: (low, None) for j, low in enumerate(X.min(axis=0))}
NAMES = ["lead", "zinc", "iron"]


def check(model, path):
    """It finds the groups, and is the same after saving and pickling."""
    assert adjusted_rand_score(LABELS, model.predict(X, censored=C)) > 0.9
    model.save(path / "model.json")
    for copy in (load(path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(copy.predict_proba(X, censored=C), model.predict_proba(X, censored=C))
        assert np.array_equal(copy.predict_proba(X), model.predict_proba(X))
        assert copy.summary() == model.summary()
        assert clone(copy).limits == model.limits


def check_means(means):
    expected = [TRUE[g == LABELS].mean(axis=0) for g in (0, 1)]
    np.testing.assert_allclose(means[means[:, 0].argsort()], expected, atol=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "gh"},
        {"family": "sal", "covariance_type": "tied"},
        {"family": "t", "covariance_type": "diag"},
        {"family": "gaussian", "covariance_type": "EEV"},
        {"covariance_type": "factor", "n_factors": 1},
        {"family": "gaussian", "covariance_type": "factor"},
        {"noise": True, "limits": LIMITS},
        {"regularization": None, "init": "ward"},
    ],
    ids=str,
)
def test_the_options_of_a_mixture(options, tmp_path):
    model = GHMixture(2, **options).fit(X, censored=C)
    check(model, tmp_path)
    check_means(model.means_)


@pytest.mark.parametrize(
    "model",
    [
        GHMixture("auto", "gaussian"),
        BayesianGHMixture(3, n_init=2),
        GHClustering(2, 4),
        GHClustering(2, 4, "gaussian", noise=True, limits=LIMITS),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_other_estimators(model, tmp_path):
    labels = model.fit_predict(X, censored=C)
    check(model, tmp_path)
    assert np.array_equal(labels, model.predict(X, censored=C))


@pytest.mark.parametrize("supervision", [0, 0.5, 1])
def test_a_classifier(supervision, tmp_path):
    y = np.where(np.arange(300) % 3, LABELS, -1)
    model = GHClassifier(supervision=supervision).fit(X, y, censored=C)
    check(model, tmp_path)
    assert model.score(X, LABELS, censored=C) > 0.97


def test_limits_are_the_same_as_marks_in_every_method():
    marked = GHMixture(2, init=LABELS).fit(X, censored=C)
    limited = GHMixture(2, init=LABELS, limits=LIMITS).fit(TRUE)
    methods = "predict predict_proba transform score score_samples impute outlier_scores"
    for name in [*methods.split(), "bic", "aic", "icl", "entropy"]:
        assert np.array_equal(getattr(marked, name)(X, censored=C), getattr(limited, name)(TRUE))
    assert np.array_equal(clone(marked).fit_transform(X, censored=C), limited.transform(X))
    assert marked.score(X, censored=C) * 300 == pytest.approx(marked.log_likelihood_)


def test_upper_limits_mirror_lower_ones():
    lower = GHMixture(2, init=LABELS).fit(X, censored=C)
    upper = GHMixture(2, init=LABELS).fit(-1000 * X, censored=-C)
    np.testing.assert_allclose(upper.means_, -1000 * lower.means_, rtol=1e-4, atol=0.1)


def test_weights_are_repetitions():
    weights = np.random.default_rng(0).integers(0, 4, 300)
    weighted = GHMixture(2, init=LABELS).fit(X, sample_weight=weights, censored=C)
    X_, C_, init = (a.repeat(weights, axis=0) for a in (X, C, LABELS))
    repeated = GHMixture(2, init=init).fit(X_, censored=C_)
    np.testing.assert_allclose(weighted.means_, repeated.means_, atol=1e-3)


def test_missing_cells_beside_censored_ones():
    is_missing = np.random.default_rng(0).random(X.shape) < 0.15
    holed, marks = np.where(is_missing, np.nan, X), np.where(is_missing, np.nan, C)
    model = GHMixture(2).fit(holed, censored=marks)
    check_means(model.means_)
    filled = model.impute(holed, censored=marks)
    assert np.array_equal(filled[marks == 0], X[marks == 0])
    assert (filled[marks < 0] < X[marks < 0]).all()
    assert np.mean(filled[marks < 0] - TRUE[marks < 0]) == pytest.approx(0, abs=0.1)


def test_a_log_column_is_the_fit_of_its_logarithm():
    logs = GHMixture(2, init=LABELS).fit(X, censored=C)
    limits = {j: (np.exp(low), None) for j, (low, _) in LIMITS.items()}
    with_zeros = np.where(C, 0, np.exp(X))  # as laboratories write what they did not detect
    model = GHMixture(2, init=LABELS, column_types="log", limits=limits).fit(with_zeros)
    np.testing.assert_allclose(model.means_, logs.means_, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(logs.log_likelihood_ - X[C == 0].sum())
    np.testing.assert_allclose(
        np.log(model.impute(with_zeros)), logs.impute(X, censored=C), 0, 1e-6
    )


def test_other_types_and_a_frame_of_some_columns(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(X, columns=NAMES).assign(site=np.where(LABELS, "a", "b"))
    frame.insert(0, "dose", np.minimum(rng.normal(5, 1, 300), 6) * (rng.random(300) < 0.7))
    marks = pl.DataFrame(dict(zip(NAMES[::-1], C.T[::-1], strict=True)))
    model = GHMixture(2, column_types={"dose": "zero-inflated"}, limits={"dose": (None, 6)})
    model.fit(frame, censored=marks).save(tmp_path / "model.json")
    check_means(model.means_[:, 1:])
    np.testing.assert_allclose(model.means_[:, 0], 5, atol=0.2)
    filled = load(tmp_path / "model.json").impute(frame, censored=marks)
    assert np.array_equal(filled[:, 0] > 6, frame["dose"] == 6)
    assert np.array_equal(filled[:, 1:4] < X, C < 0)
    shares = model.summary().to_frame().query("parameter == 'share censored' and column == 'lead'")
    assert shares["value"] @ model.weights_ == pytest.approx(0.25, abs=1e-3)


def test_redundant_columns_and_single_precision():
    wide = np.c_[np.ones(300), X, 2 * X[:, 0]].astype(np.float32)
    limits = {j + 1: pair for j, pair in LIMITS.items()} | {4: (2 * LIMITS[0][0], None)}
    with pytest.warns(UserWarning, match="column 0 is constant and column 4 is collinear"):
        model = GHMixture(2, limits=limits).fit(wide)
    check_means(model.means_[:, 1:4])
    assert np.array_equal(model.impute(wide)[:, 1:4] < X - 1e-6, C < 0)


@pytest.mark.parametrize("arguments", [{"censored": da.from_array(C, 70)}, {"censored": C}, {}])
def test_dask_and_threads(arguments):
    options = {"init": LABELS, "limits": None if arguments else LIMITS, "n_jobs": 2}
    expected = GHMixture(2, **options).fit(X, censored=C)
    model = GHMixture(2, **options).fit(da.from_array(X, 100), **arguments)
    np.testing.assert_allclose(model.means_, expected.means_, atol=1e-3)
    lazy = model.impute(da.from_array(X, 100), **arguments)
    np.testing.assert_allclose(lazy.compute(), model.impute(X, censored=C))


def test_a_stream_whose_batches_need_not_all_be_censored():
    truth, _, means, _ = two_groups(16_000, p=3, apart=3)
    seen, marks = below(truth, 0.25)
    model = GHMixture(2, n_init=1).partial_fit(truth[:3000])
    for first in range(3000, 16_000, 1000):
        model.partial_fit(seen[first : first + 1000], censored=marks[first : first + 1000])
    np.testing.assert_allclose(model.means_[model.means_[:, 0].argsort()], means, atol=0.08)
    assert [c.mixing.shape for c in model.components_] == pytest.approx([3, 3], abs=0.6)


def test_a_checkpoint_knows_the_marks(tmp_path):
    GHMixture(2, init=LABELS).fit(X, censored=C, checkpoint=tmp_path / "run.json")
    with pytest.raises(ValueError, match="different data"):
        GHMixture(2, init=LABELS).fit(X, checkpoint=tmp_path / "run.json")


def test_held_components_take_their_own_limits():
    start = GHMixture(2).fit(TRUE)
    model = GHMixture(2, init=start, fixed="components", limits=LIMITS).fit(TRUE)
    np.testing.assert_allclose(model.weights_, start.weights_, atol=0.01)
    np.testing.assert_allclose(
        model.predict_proba(TRUE), start.predict_proba(X, censored=C), 0, 0.02
    )


@pytest.mark.parametrize("structure", ["full", "diag"])
def test_a_gated_regression(structure, tmp_path):
    x = np.random.default_rng(0).normal(size=(300, 1)) + LABELS[:, None]
    y, marks = below(TRUE + x * [1, -1, 0.5], 0.25)
    model = GHRegressor(2, gating="all", covariance_type=structure).fit(x, y, censored=marks)
    np.testing.assert_allclose(model.coef_[..., 0], [[1, -1, 0.5]] * 2, atol=0.25)
    assert adjusted_rand_score(LABELS, model.labels_) > 0.9
    model.save(tmp_path / "model.json")
    scores = load(tmp_path / "model.json").score_samples(x, y, censored=marks)
    assert scores.sum() == pytest.approx(model.log_likelihood_)
    again = clone(model).set_params(init=model).fit(x, y, censored=marks)
    assert again.bic(x, y, censored=marks) == pytest.approx(
        model.bic(x, y, censored=marks), abs=0.1
    )


@pytest.mark.parametrize("criterion", ["evidence", "cv"])
def test_a_comparison(criterion):
    options = {"cv": 2} if criterion == "cv" else {}
    ranking = ghfamily.compare(X, "gaussian", [1, 2], "full", criterion, censored=C, **options)
    check_means(ranking.best.means_)
    limited = ghfamily.compare(TRUE, "gaussian", [1, 2], limits=LIMITS)
    assert limited.best.score(TRUE) == pytest.approx(ranking.best.score(X, censored=C), abs=1e-4)


@pytest.mark.parametrize("parametric", [False, True])
def test_the_bootstrap_has_the_error_of_fishers_information(parametric):
    """Half of a normal sample censored: the mean's variance is 1.517 σ²/n."""
    x = stats.norm.ppf((np.arange(400) + 0.5) / 400)[:, None]
    seen, marks = below(x, 0.5)
    model = GHMixture(1, "gaussian").fit(seen, censored=marks)
    options = {"n_bootstrap": 400, "parametric": parametric, "random_state": 0}
    result = ghfamily.bootstrap(model, seen, censored=marks, **options)
    assert result.standard_errors["means"].item() == pytest.approx((1.517 / 400) ** 0.5, rel=0.1)
    with pytest.raises(ValueError, match="with its argument censored"):
        ghfamily.bootstrap(model, seen)


def test_the_tests_tell_a_true_model_from_a_false_one():
    x = np.random.default_rng(0).normal(np.repeat([0, 5], 100))[:, None]
    seen, marks = below(x, 0.25)
    one, two = (GHMixture(G, "gaussian", n_init=1).fit(seen, censored=marks) for G in (1, 2))
    options = {"censored": marks, "n_bootstrap": 19, "random_state": 0}
    assert ghfamily.goodness_of_fit(one, seen, **options).p_value == 0.05
    assert ghfamily.goodness_of_fit(two, seen, **options).p_value > 0.1
    test = ghfamily.likelihood_ratio_test(one, two, seen, **options)
    assert test.p_value == 0.05
    assert np.median(test.replicates) < 6
    skewed = GHMixture(1, "sal").fit(seen, censored=marks)
    assert ghfamily.vuong_test(two, skewed, seen, censored=marks).statistic > 2


def test_simulated_rows_meet_each_limit_as_often_as_the_original_ones():
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 40_000, 1))
    limits = rng.choice([-1.0, 0.0, 0.5], x.shape, p=[0.5, 0.3, 0.2])
    rows = Rows(x.clip(limits, 1.5)).with_sides((x > 1.5).astype(np.int8) - (x < limits))
    drawn = censored_like(rows, Rows(new), new, rng)
    shares = [np.mean(drawn.values == limit) for limit in (-1, 0, 0.5, 1.5)]
    expected = stats.norm.cdf([-1, 0, 0.5, -1.5]) * [0.5, 0.3, 0.2, 1]
    np.testing.assert_allclose(shares, expected, atol=0.006)
    assert np.array_equal(drawn.sides() != 0, drawn.values != new)


@pytest.mark.parametrize("limit", [-3.0, 0.5, 2.01, 40.0])
def test_the_noise_has_the_probability_of_its_density(limit):
    noise, x = NoiseComponent(0.5, np.array([[0.0], [2.0]])), np.geomspace(1e-9, 1e9, 400_001)
    for side in (-1, 1):
        density = np.exp(noise.log_joint(Block(limit + side * x[None], np.arange(x.size)), None))
        rows = Rows(np.array([[limit]])).with_sides(np.array([[side]]))
        ours = np.exp(noise.log_joint(next(make_blocks(rows, 1)), None))
        assert ours.item() == pytest.approx(np.trapezoid(density[0], x), rel=1e-3)


FRAME = pd.DataFrame(X, columns=NAMES)


@pytest.mark.parametrize(
    ("options", "censored", "message"),
    [
        ({}, C[:, :2], r"the shape of X, \(300, 3\); got \(300, 2\)"),
        ({}, C < 0, "True does not tell the side"),
        ({}, pd.DataFrame(C < 0, columns=NAMES), "True does not tell the side"),
        ({}, 2 * C, "it has -2 in row"),
        ({}, pd.DataFrame({"tin": C[:, 0]}), "tin"),
        ({"limits": {"lead": 0.5}}, None, r"a pair \(low, high\)"),
        ({"limits": {"lead": (2, 1)}}, None, "low < high"),
        ({"limits": {"lead": (np.nan, 1)}}, None, "low < high"),
        ({"limits": {"tin": (0, 1)}}, None, "tin"),
        ({"limits": {0: (0, 1), "lead": (0, 2)}}, None, "two pairs"),
        ({"limits": {"iron": (0, 1)}, "column_types": {"iron": "log"}}, None, "must be positive"),
    ],
)
def test_errors_name_the_cause(options, censored, message):
    with pytest.raises(ValueError, match=message):
        GHMixture(**options).fit(FRAME, censored=censored)


def test_only_a_measurement_with_a_value_can_be_censored():
    frame = FRAME.assign(site=np.where(LABELS, "a", "b"))
    with pytest.raises(ValueError, match="column 'site' has the type \"categorical\", and only"):
        GHMixture().fit(frame, censored=np.c_[C, LABELS])
    row = int((C[:, 1] < 0).argmax())
    frame.loc[row, "zinc"] = np.nan
    with pytest.raises(ValueError, match=f"in row {row} of X, column 'zinc' has no value"):
        GHMixture().fit(frame, censored=np.c_[C, 0 * LABELS])
    with pytest.raises(ValueError, match="infinite value"):
        GHMixture(limits=(0, 1)).fit(np.r_[X, [[np.inf, 0, 0]]])
