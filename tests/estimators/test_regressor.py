import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from ghfamily import GHMixture, GHRegressor, bootstrap, kernel, load, plot
from ghfamily.exceptions import DataWarning
from tests.helpers import DATA, FAMILIES, LogNormal, groups, hasty, with_holes

SLOPES = np.array([[2.0, 0.5], [-1.0, 0.0]])


def lines(n, seed=0, gate=0.0):
    """Two planes with skewed VG errors. The odds of the second rise with the last covariate."""
    rng = np.random.default_rng(seed)
    X = rng.normal([5, 0], [2, 1], (n, 2))
    labels = (rng.random(n) < special.expit(gate * X[:, 1])).astype(int)
    w = rng.gamma(2, 0.5, n)
    errors = w * np.array([1.0, -0.8])[labels] + 0.5 * np.sqrt(w) * rng.normal(size=n)
    return X, np.array([0, 22])[labels] + np.vecdot(SLOPES[labels], X) + errors, labels


X, Y, LABELS = lines(600)
FRAME = pd.DataFrame(X, columns=["dose", "age"]).assign(site=np.resize(["b", "a", "c"], 600))
SHIFTED = pd.Series(Y + 3 * (FRAME.site == "c"), name="response")
PLAIN = {"family": "gaussian", "regularization": None, "tol": 1e-12}


@pytest.fixture(scope="module")
def model():
    return GHRegressor(2, gating=["age"]).fit(FRAME, SHIFTED)


def exempt(estimator):
    found = {"check_regressors_no_decision_function": "predict_proba gives the components"}
    if estimator.n_components > 1:
        found["check_sample_weight_equivalence_on_dense_data"] = "any groups fit its rows exactly"
    return found


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [GHRegressor(), GHRegressor(2, "gaussian", gating="all", n_init=2)],
    expected_failed_checks=exempt,
)
def test_scikit_learns_checks(estimator, check):
    check(hasty(estimator) if estimator.n_init == 2 else estimator)  # defaults stay as they are


def test_one_gaussian_component_is_least_squares():
    rng = np.random.default_rng(1)
    y, weights = np.c_[Y, X @ [1, 2] + rng.normal(size=600)], rng.integers(0, 4, 600)
    ours, theirs = (m.fit(X + 1e6, y, weights) for m in (GHRegressor(**PLAIN), LinearRegression()))
    np.testing.assert_allclose(ours.coef_[0], theirs.coef_, 1e-6)
    np.testing.assert_allclose(ours.intercept_[0], theirs.intercept_, 1e-6)
    np.testing.assert_allclose(ours.predict(X + 1e6), theirs.predict(X + 1e6), atol=1e-6)


def test_the_plain_fit_is_a_maximum_of_an_independent_likelihood():
    X, y, _ = lines(400, gate=1.5)
    model = GHRegressor(2, gating="all", **PLAIN).fit(X, y)

    def log_likelihood(t):
        means, odds = t[:2] + X @ t[2:6].reshape(2, 2).T, t[8] + X @ t[9:]
        joint = stats.norm.logpdf(y[:, None], means, np.exp(t[6:8]))
        return special.logsumexp(joint + special.log_expit(np.c_[-odds, odds]), axis=1).sum()

    parts = model.intercept_, model.coef_, np.log(model.scales_) / 2
    found = np.concatenate([*parts, model.gating_intercept_[1:], model.gating_coef_[1]], axis=None)
    assert model.log_likelihood_ == pytest.approx(log_likelihood(found), abs=1e-8)
    assert model.score_samples(X, y).sum() == pytest.approx(model.log_likelihood_)
    assert (
        -optimize.minimize(lambda t: -log_likelihood(t), found).fun < log_likelihood(found) + 1e-5
    )
    assert model.bic(X, y) == pytest.approx(-2 * log_likelihood(found) + found.size * np.log(400))


def test_gates_between_distant_groups_are_a_multinomial_logit():
    rng = np.random.default_rng(0)
    labels = (X @ [[0, 0.5, 0], [0, 0, -1]] + [0, -2.5, 0] + rng.gumbel(size=(600, 3))).argmax(1)
    y = 50 * labels + rng.normal(size=600)
    ours = GHRegressor(3, experts=None, gating="all", **PLAIN).fit(X, y)
    theirs = LogisticRegression(C=1e12, tol=1e-12, max_iter=999).fit(X, labels)
    np.testing.assert_allclose(ours.gating_coef_, theirs.coef_ - theirs.coef_[0], atol=1e-4)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)
    assert ours.coef_.shape == (3, 1, 0) and np.array_equal(ours.labels_, labels)


def test_missing_responses_give_the_factored_likelihoods_estimate():
    """With y₂ missing at random, its slopes follow from the regression on X and y₁."""
    rng = np.random.default_rng(2)
    y = np.c_[Y, 0.3 * Y + X[:, 1] + rng.normal(size=600)]
    y[np.quantile(Y, 0.7) < Y, 1] = np.nan
    seen = ~np.isnan(y[:, 1])
    first, second = (
        LinearRegression().fit(X, Y),
        LinearRegression().fit(np.c_[X, Y][seen], y[seen, 1]),
    )
    expected = [first.coef_, second.coef_[:2] + second.coef_[2] * first.coef_]
    np.testing.assert_allclose(GHRegressor(**PLAIN).fit(X, y).coef_[0], expected, atol=1e-5)


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal()], ids=str)
def test_every_family_finds_the_planes(family):
    model = GHRegressor(2, family, n_init=4, tol=1e-4, random_state=0).fit(X, Y)
    np.testing.assert_allclose(model.coef_[:, 0], SLOPES, atol=0.15)
    assert adjusted_rand_score(LABELS, model.labels_) > 0.75 and model.converged_  # they cross
    expected = [model.distribution(x).logpdf([value]) for x, value in zip(X[:3], Y, strict=False)]
    np.testing.assert_allclose(model.score_samples(X[:3], Y[:3]), np.ravel(expected), atol=1e-7)


@pytest.mark.parametrize("structure", ["tied", "VEE", "EVE", "VEV", "full"])
def test_several_responses_with_holes_under_dense_structures(structure):
    errors, labels = groups(900, 3, 2, gap=12)
    X = np.random.default_rng(0).normal(size=(900, 2))
    truth = np.random.default_rng(1).normal(size=(2, 3, 2))
    y = with_holes(errors + (truth[labels] @ X[:, :, None])[:, :, 0], 0.1)
    model = GHRegressor(2, covariance_type=structure, init=labels).fit(X, y)
    order = [np.bincount(labels[model.labels_ == g]).argmax() for g in range(2)]
    np.testing.assert_allclose(model.coef_, truth[order], atol=0.25)


def test_skewed_errors_give_calibrated_intervals_and_beat_the_gaussian():
    (X, y, _), (new, held_out, _) = lines(3000, 1, gate=2), lines(5000, 2, gate=2)
    model, gaussian = (GHRegressor(2, f, gating=[1]).fit(X, y) for f in ("vg", "gaussian"))
    np.testing.assert_allclose(model.coef_[:, 0], SLOPES, atol=0.04)
    assert model.gating_coef_[1, 0] == pytest.approx(2, abs=0.2)
    low, high = model.predict_quantiles(new[:2000], [0.05, 0.95])
    assert 0.88 < np.mean((low < held_out[:2000]) & (held_out[:2000] < high)) < 0.92
    gains = model.score_samples(new, held_out) - gaussian.score_samples(new, held_out)
    assert gains.mean() > 0.05


def test_auto_finds_the_number_of_planes():
    assert GHRegressor("auto").fit(X, Y).n_components_ == 2
    one = GHRegressor("auto").fit(X[LABELS == 0], Y[LABELS == 0])
    assert one.selection_["n_components"][0] == 1 and "1 was chosen" in one.summary()


@pytest.mark.parametrize("seed", range(4))
def test_lines_that_cross_are_found(seed):
    rng = np.random.default_rng(seed)
    x, labels = rng.uniform(-3, 3, 300), rng.integers(3, size=300)
    model = GHRegressor(3).fit(x[:, None], (labels - 1) * 2 * x + rng.normal(0, 0.3, 300))
    np.testing.assert_allclose(np.sort(model.coef_.ravel()), [-2, 0, 2], atol=0.1)


def test_without_covariates_it_is_the_mixture():
    y = groups(200, 2, 2)[0]
    ours, mixture = GHRegressor(2, experts=None).fit(X[:200], y), GHMixture(2).fit(y)
    assert ours.log_likelihood_ == mixture.log_likelihood_ and ours.bic(X[:200], y) == mixture.bic(
        y
    )
    assert np.array_equal(ours.intercept_, mixture.locations_)
    assert np.array_equal(ours.predict_proba(X[:200], y), mixture.predict_proba(y))


def test_weights_are_copies_and_threads_change_nothing():
    weights = np.resize([0, 1, 2, 3], 600)
    weighted = GHRegressor(2, gating="all").fit(X, Y, weights)
    copied = GHRegressor(2, gating="all").fit(X.repeat(weights, 0), Y.repeat(weights))
    np.testing.assert_allclose(weighted.coef_, copied.coef_, atol=1e-6)
    many = lines(70_000)[:2]
    one, two = (GHRegressor(2, gating=[1], n_jobs=k, tol=1e-4).fit(*many) for k in (1, 2))
    assert np.array_equal(one.coef_, two.coef_) and np.allclose(one.coef_[:, 0], SLOPES, atol=0.01)


def test_text_is_coded_and_named(model):
    assert model.coef_names_ == ["dose", "age", "site[b]", "site[c]"]
    assert model.gating_names_ == ["age"]
    np.testing.assert_allclose(model.coef_[:, 0, 2:], [[0, 3]] * 2, atol=0.25)
    assert all(text in model.summary() for text in ("location of response", "site[c]", "log odds"))
    ordered = FRAME.assign(site=pd.Categorical(FRAME.site, ["c", "unused", "b", "a"]), age=np.nan)
    assert GHRegressor(experts=["site", 0]).fit(ordered, Y).coef_names_ == [
        "site[b]",
        "site[a]",
        "dose",
    ]


def test_predictions_are_those_of_the_distribution_at_a_row(model):
    quantiles = model.predict_quantiles(FRAME[:4], [0.01, 0.5, 0.9], plug_in=True)
    rows = [FRAME.iloc[0], FRAME.iloc[1].to_dict(), FRAME[2:3], FRAME.iloc[3].tolist()]
    for i, found in enumerate(map(model.distribution, rows)):
        np.testing.assert_allclose(found.cdf(quantiles[:, i]), [0.01, 0.5, 0.9], 1e-7)
        assert found.mean() == pytest.approx(model.predict(FRAME[:4])[i])
        assert found.weights == pytest.approx(model.predict_proba(FRAME[:4])[i])
    assert model.predict_quantiles(FRAME[:4], 0.5, plug_in=True) == pytest.approx(quantiles[1])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"age": FRAME.age.mask(FRAME.index == 7)}, {}, "row 7 of X.*'age' is missing"),
        ({"site": FRAME.site.mask(FRAME.index == 9)}, {}, "row 9 of X.*'site' is missing"),
        ({"site": [f"s{i}" for i in range(600)]}, {}, "'site'.*identifier"),
        ({"site": pd.Timestamp("2024")}, {}, "'site' of X holds times"),
        ({}, {"gating": ["weight"]}, "gating: X has no column 'weight'"),
        ({}, {"experts": [3]}, "experts must name columns"),
        ({}, {"covariance_type": "factor"}, "factors need at least 2 columns"),
    ],
)
def test_what_is_wrong_is_named(changes, options, message):
    with pytest.raises(ValueError, match=message):
        (model := GHRegressor(2, **options)).fit(FRAME.assign(**changes), Y)
    with pytest.raises(NotFittedError):
        model.predict(FRAME)


def test_an_unseen_level_is_named(model):
    with pytest.raises(ValueError, match=r"column 'site' has the level 'z'.*'a', 'b', 'c'"):
        model.predict(FRAME.assign(site="z"))


def test_collinear_covariates_change_nothing():
    frame = FRAME[["dose", "age"]].assign(twice=2 * FRAME.dose + 1, one=0.1)
    with pytest.warns(DataWarning, match="'twice', 'one' are constant, or collinear"):
        found = GHRegressor(2, gating="all").fit(frame, Y)
    expected = GHRegressor(2, gating="all").fit(X, Y).coef_[:, 0]
    np.testing.assert_allclose(found.coef_[:, 0], np.c_[expected, np.zeros((2, 2))], atol=1e-6)


@pytest.mark.parametrize("regularization", ["auto", None])
def test_a_gate_that_separates_stays_finite(regularization):
    frame = FRAME.assign(age=np.abs(X[:, 1]) * (2 * LABELS - 1))
    options = {"experts": ["dose"], "gating": ["age"], "regularization": regularization}
    model = GHRegressor(2, "gaussian", **options).fit(frame, Y + 40 * LABELS)
    assert np.array_equal(model.labels_, LABELS) or np.array_equal(model.labels_, 1 - LABELS)
    assert np.abs(model.gating_coef_).max() < 1e7 and np.abs(model.coef_).max() < 100


def test_a_level_that_one_group_lacks_leaves_the_other_slopes_right():
    site = np.where(LABELS & (X[:, 1] > 0), "b", "a")
    plain, model = (
        GHRegressor(2, "gaussian", experts=experts, init=LABELS).fit(
            FRAME.assign(site=site), Y + 40 * LABELS
        )
        for experts in (["dose"], ["dose", "site"])
    )
    # Nothing holds the first group's shift at that level, so it may take rows there.
    assert np.array_equal(model.labels_[site == "a"], plain.labels_[site == "a"])
    assert np.abs(model.coef_).max() < 100
    np.testing.assert_allclose(model.coef_[..., :1], plain.coef_, atol=0.05)


@pytest.mark.skipif(not kernel.routines, reason="there is no kernel")
@pytest.mark.parametrize("n", [300, 6000])
def test_the_kernel_and_numpy_give_the_same_regression(n, monkeypatch):
    rng = np.random.default_rng(0)
    x, labels = rng.normal(size=(n, 3)), rng.integers(2, size=n)
    y = rng.gamma(3, size=(n, 2)) + labels[:, None] * (6 + x[:, :2]) - x[:, 1:]
    model = GHRegressor(2, init=labels, max_iter=4, tol=0, accelerate=False, noise=True)
    compiled = clone(model).fit(x, y)
    monkeypatch.setattr(kernel, "routines", None)
    plain = clone(model).fit(x, y)
    np.testing.assert_allclose(compiled.coef_, plain.coef_, atol=1e-5)
    assert compiled.log_likelihood_ == pytest.approx(plain.log_likelihood_, rel=1e-6)


def test_an_exact_line_is_fitted():
    model = GHRegressor(2).fit(X, np.where(LABELS, Y, 3 * X[:, 0] + 1))
    assert np.abs(model.coef_[:, 0] - [3, 0]).max(axis=1).min() < 1e-6


def test_noise_takes_scattered_rows():
    y = np.r_[np.random.default_rng(0).uniform(-60, 90, 60), Y[60:]]
    model = GHRegressor(2, noise=True, gating=[1]).fit(X, y)
    assert (
        model.noise_weight_ == pytest.approx(0.1, abs=0.03)
        and (model.labels_[:60] < 0).mean() > 0.7
    )
    np.testing.assert_allclose([model.predict_proba(X, given).sum(1) for given in (y, None)], 1)


def test_a_start_from_another_fit_keeps_its_groups(model):
    for start in ({"init": model}, {"init": model.labels_}):
        again = GHRegressor(2, "t", **start).fit(FRAME, SHIFTED)
        assert (again.labels_ == model.labels_).mean() > 0.9
    labels = again.set_params(warm_start=True, init="auto").fit(FRAME[:300], SHIFTED[:300]).labels_
    assert (labels == model.labels_[:300]).mean() > 0.9


@pytest.mark.parametrize("options", [{"gating": ["age", 2]}, {"experts": None}, {"noise": True}])
def test_it_is_saved_whole(tmp_path, options):
    y = pd.DataFrame({"a": SHIFTED, "copy": 2 * SHIFTED})
    with pytest.warns(DataWarning, match="'copy' is collinear"):
        model = GHRegressor("auto", "gaussian", **options).fit(FRAME[:150], y[:150])
    model.save(tmp_path / "model.json")
    again = load(tmp_path / "model.json")
    assert again.get_params() == model.get_params() and again.summary() == model.summary()
    assert np.array_equal(again.score_samples(FRAME, y), model.score_samples(FRAME, y))
    assert np.array_equal(again.labels_, model.labels_)
    np.testing.assert_allclose(again.predict(FRAME) @ [2, -1], 0, atol=1e-8)


def test_a_released_file_gives_the_numbers_that_it_gave():
    model = load(DATA / "saved_v4" / "regressor.json")
    expected = model.metadata_["expected"]
    np.testing.assert_allclose(model.predict(FRAME[:5]), expected["means"], 1e-9)
    np.testing.assert_allclose(
        model.score_samples(FRAME[:5], SHIFTED[:5]), expected["scores"], 1e-9
    )


@pytest.mark.parametrize("parametric", [False, True])
def test_the_bootstrap_has_the_errors_of_least_squares(parametric):
    X, y = lines(200)[0], np.random.default_rng(0).normal(size=200)
    model = GHRegressor(family="gaussian").fit(X, y)
    found = bootstrap(model, X, y, n_bootstrap=150, parametric=parametric, random_state=0)
    design = np.c_[np.ones(200), X]
    expected = np.sqrt(model.scales_.item() * np.linalg.inv(design.T @ design).diagonal())
    errors = np.r_[found.standard_errors["intercept"][0], found.standard_errors["coef"][0, 0]]
    np.testing.assert_allclose(errors, expected, 0.2)
    assert "coef[0, 0, 1]" in str(found)
    with pytest.raises(ValueError, match="data that the model was fitted to"):
        bootstrap(model, X, y + 1)


def test_the_bootstrap_of_gates(model):
    found = bootstrap(model, FRAME, SHIFTED, n_bootstrap=25, random_state=0)
    assert found.standard_errors["gating_coef"][1, 0] == pytest.approx(2 / np.sqrt(600), 0.4)


def test_the_plot_has_each_line_in_its_band(model):
    ax = plot.regression(model, FRAME, SHIFTED, level=0.8)
    assert ax.get_xlabel() == "dose" and "response" in ax.get_ylabel()
    for g, line in enumerate(ax.lines):
        assert np.polyfit(*line.get_data(), 1)[0] == pytest.approx(model.coef_[g, 0, 0])
        points, band = ax.collections[2 * g : 2 * g + 2]
        inside = band.get_paths()[0].contains_points(points.get_offsets())
        assert inside.mean() == pytest.approx(0.8, abs=0.05)
    ticks = plot.regression(model, FRAME, SHIFTED, "site").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["a", "b", "c"]
    plot.plt.close("all")
