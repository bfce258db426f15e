import numpy as np
import pytest
from scipy import stats

from ghfamily import GHMixture, bootstrap, likelihood_ratio_test
from ghfamily.data.inputs import Matrix
from ghfamily.estimators.base import fit_of
from ghfamily.fitting.replicates import Original
from tests.helpers import groups


def fit(X, G=1, family="vg", **options):
    return GHMixture(G, family, random_state=0, **options).fit(X)


def test_where_the_chi_square_holds_the_replicates_follow_it():
    X = np.random.default_rng(0).normal(size=(300, 3))
    null, alternative = (fit(X, 1, "gaussian", covariance_type=c) for c in ("diag", "full"))
    result = likelihood_ratio_test(null, alternative, X, n_bootstrap=200, random_state=0)
    assert stats.kstest(result.replicates, stats.chi2(3).cdf).pvalue > 0.01
    assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, 3), abs=0.1)


def test_on_a_boundary_about_half_the_replicates_are_zero():
    X = np.random.default_rng(0).normal(size=(400, 2))
    result = likelihood_ratio_test(
        fit(X, 1, "gaussian"), fit(X, 1, "t"), X, n_bootstrap=60, random_state=0
    )
    assert 0.35 < (result.replicates < 1e-3).mean() < 0.8 and result.replicates.max() > 1


@pytest.mark.parametrize(
    ("null", "alternative"), [((2, "gaussian"), (2, "vg")), ((1, "vg"), (2, "vg"))]
)
def test_a_false_null_is_rejected(null, alternative):
    X, _ = groups(300, shape=1.2)
    fits = [fit(X, *model, n_init=2, tol=1e-4) for model in (null, alternative)]
    assert likelihood_ratio_test(*fits, X, n_bootstrap=9, random_state=0).p_value == 0.1


def test_fits_must_be_nested_and_of_these_data():
    X, _ = groups(100)
    with pytest.raises(ValueError, match=r"not nested.*family"):
        likelihood_ratio_test(fit(X, 1, "t"), fit(X), X)
    with pytest.raises(ValueError, match="fitted to"):
        bootstrap(fit(X), X[:50])


@pytest.mark.parametrize("parametric", [False, True])
def test_standard_errors_are_the_textbook_ones_whatever_the_order(parametric, monkeypatch):
    X = np.random.default_rng(0).normal(size=(400, 1)) + 20 * (np.arange(400) < 100)[:, None]
    model, refit, rng = fit(X, 2, "gaussian"), Original.refit, np.random.default_rng(0)
    monkeypatch.setattr(
        Original, "refit", lambda *given: refit(*given).reordered(rng.permutation(2))
    )
    result = bootstrap(model, X, n_bootstrap=300, parametric=parametric, random_state=0)
    expected = np.sqrt(model.scales_[:, 0, 0] / (400 * model.weights_))
    np.testing.assert_allclose(result.standard_errors["means"][:, 0], expected, rtol=0.2)
    np.testing.assert_allclose(
        result.standard_errors["weights"], np.sqrt(0.25 * 0.75 / 400), rtol=0.2
    )
    np.testing.assert_allclose(
        np.ptp(result.intervals["means"], axis=0)[:, 0], 3.92 * expected, rtol=0.25
    )


def test_shapes_get_intervals():
    X, _ = groups(1000, G=1)
    result = bootstrap(fit(X), X, n_bootstrap=40, random_state=0)
    lower, upper = result.intervals["shape"][:, 0]
    assert 1.5 < lower < 3 < upper < 10 and "shape[0]" in str(result)


@pytest.mark.parametrize("parametric", [False, True])
def test_intervals_do_not_inherit_the_pull_between_groups(parametric):
    labels, centres = np.repeat([0, 1], 100), []
    for seed in range(6):
        X = np.random.default_rng(seed).normal(size=(200, 5))
        X[:, 1] = np.where(labels, -0.6, 0.6) * X[:, 0] + 0.8 * X[:, 1]
        X += 12 * labels[:, None]
        model = fit(X, 2, "gaussian", init=labels)
        found = bootstrap(model, X, n_bootstrap=30, parametric=parametric, random_state=seed)
        centres.append(found.replicates["scales"][:, 0, 0, 1].mean() / np.cov(X[:100].T)[0, 1])
    assert np.mean(centres) == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
@pytest.mark.parametrize("parametric", [False, True])
def test_the_noise_weight_has_the_binomial_error(parametric):
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(size=(360, 3)), rng.uniform(-15, 15, (40, 3))]
    X[-15:, 0] = -9999
    result = bootstrap(
        fit(X, 1, "gaussian", noise=True), X, n_bootstrap=100, parametric=parametric, random_state=0
    )
    assert result.replicates["noise_weight"].mean() == pytest.approx(0.1, abs=0.007)
    assert result.standard_errors["noise_weight"] == pytest.approx(0.3 / 20, rel=0.25)
    assert "\nnoise_weight " in str(result)


@pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
def test_rounding_does_not_reject_a_true_null():
    p_values = []
    for seed in range(6):
        X = np.round(2 * np.random.default_rng(seed).laplace(size=(2000, 1))) / 2
        fits = fit(X, 1, "sal"), fit(X, 1, "vg")
        p_values.append(likelihood_ratio_test(*fits, X, n_bootstrap=9, random_state=0).p_value)
    assert np.median(p_values) > 0.25


@pytest.mark.parametrize("options", [{"family": "gh"}, {"n_components": 2, "tol": 1e-4}])
def test_a_replicate_is_fitted_as_the_data_were(options):
    X, _ = groups(200, G=1)
    model = GHMixture(**options).fit(X)
    original = Original.of(fit_of(GHMixture(**options).fit(X[::2] + 1)), Matrix(X[::2] + 1))
    again = original.fit_afresh(Matrix(X), np.random.default_rng(1))
    assert again.history == model.history_.tolist()
