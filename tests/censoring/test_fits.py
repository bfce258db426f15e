"""Fits to censored cells, against SciPy's and against the truth."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.metrics import adjusted_rand_score

from ghfamily import GHMixture, GHRegressor, MixtureDistribution, NormalVarianceMean
from ghfamily.exceptions import DataWarning
from ghfamily.mixing import Gamma, from_scipy
from ghfamily.mixing.coordinates import at_coordinates, coordinates
from tests.censoring.exact import below, two_groups

PLAIN = {"regularization": None, "tol": 1e-11}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("options", "error"), [(PLAIN, 1e-4), ({}, 3e-3)])
def test_one_gaussian_column_is_scipys_fit(options, error):
    rng = np.random.default_rng(0)
    x, low, high = rng.normal(3, 2, 300), rng.choice([1.0, 2.5], 300), 5.5
    sides = (x > high) * 1 - (x < low)
    x = x.clip(low, high)
    data = stats.CensoredData(x[sides == 0], left=x[sides < 0], right=x[sides > 0])
    mean, deviation = stats.norm.fit(data)
    model = GHMixture(1, "gaussian", **options).fit(x[:, None], censored=sides[:, None])
    assert model.means_.item() == pytest.approx(mean, abs=error)
    assert model.covariances_.item() ** 0.5 == pytest.approx(deviation, abs=error)
    normal = stats.norm(mean, deviation)
    at_best = np.select(
        [sides < 0, sides > 0], [normal.logcdf(x), normal.logsf(x)], normal.logpdf(x)
    )
    assert model.log_likelihood_ == pytest.approx(at_best.sum(), abs=1e-3)


def test_a_tobit_regression_is_the_maximum_of_its_likelihood():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    y = np.maximum(0.5 + X @ [2, -1] + 1.5 * rng.normal(size=400), 0)

    def loss(theta):
        normal = stats.norm(theta[0] + X @ theta[1:3], np.exp(theta[3]))
        return -np.where(y > 0, normal.logpdf(y), normal.logcdf(0)).sum()

    best = optimize.minimize(loss, np.zeros(4))
    model = GHRegressor(1, "gaussian", limits=(0, None), **PLAIN).fit(X, y)
    ours = [*model.intercept_.ravel(), *model.coef_.ravel(), np.log(model.scales_.item()) / 2]
    np.testing.assert_allclose(ours, best.x, atol=1e-4)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)
    flagged = GHRegressor(1, "gaussian", **PLAIN).fit(X, y, censored=-1 * (y == 0))
    assert np.array_equal(flagged.coef_, model.coef_)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize(
    "family",
    ["vg", "gh", "skew-t", "slash", "contaminated", from_scipy(stats.lognorm(0.5))],
    ids=str,
)
def test_a_plain_fit_is_a_maximum_of_the_likelihood(family, accelerate):
    """No small move of the law, the location, the skewness or the scale gains."""
    rng = np.random.default_rng(1)
    y = rng.lognormal(0, 0.7, (300, 1))
    X = 0.5 * y + np.sqrt(y) * rng.normal(size=(300, 2))
    censored = np.outer(X[:, 0] < -0.2, [-1, 0])
    X[:, 0] = X[:, 0].clip(-0.2)
    options = {"regularization": None, "tol": 1e-8, "accelerate": accelerate, "max_iter": 3000}
    model = GHMixture(1, family, **options).fit(X, censored=censored)
    own = model.components_[0]

    def log_likelihood(step):
        law = at_coordinates(own.mixing, coordinates(own.mixing) + step[5:])
        moved = NormalVarianceMean(
            own.location + step[:2], own.scale * np.exp(step[4]), own.skewness + step[2:4], law
        )
        other = GHMixture.from_distribution(MixtureDistribution([1.0], [moved]))
        return other.score_samples(X, censored=censored).sum()

    steps = 0.02 * np.eye(5 + own.mixing.n_parameters)
    assert max(map(log_likelihood, [*steps, *-steps])) < model.log_likelihood_ + 2e-3


@pytest.mark.parametrize("share", [0.2, 0.4])
@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("vg", stats.gamma(3, scale=1 / 3)),
        ("skew-t", stats.invgamma(4, scale=4)),
        (from_scipy(stats.lognorm(0.5)), stats.lognorm(0.5)),
    ],
    ids=["vg", "skew-t", "plugin"],
)
def test_groups_and_means_are_recovered(family, law, share):
    X, z, *_, deviation = two_groups(law=law)
    seen, censored = below(X, share)
    model = GHMixture(2, family).fit(seen, censored=censored)
    labels = model.predict(seen, censored=censored)
    complete = adjusted_rand_score(z, GHMixture(2, family).fit_predict(X))
    assert adjusted_rand_score(z, labels) > complete - 0.07
    for g in (0, 1):
        errors = model.means_[np.bincount(labels[z == g]).argmax()] - X[z == g].mean(axis=0)
        is_half_exact = (censored[z == g] == 0).mean(axis=0) >= 0.5
        assert np.abs(errors[is_half_exact]).max() < 0.15 * deviation


def test_one_censored_group_stays_one():
    X, censored = below(two_groups(300, apart=0, p=3)[0], 0.4)
    assert GHMixture("auto").fit(X, censored=censored).n_components_ == 1


def test_no_random_stream_matters():
    X, censored = below(two_groups(150)[0], 0.3)
    first, second = (GHMixture(2, random_state=s).fit(X, censored=censored) for s in (1, None))
    assert np.array_equal(first.means_, second.means_)


def test_rows_with_no_censored_cell_fit_as_ever():
    X = two_groups(150)[0]
    plain, flagged = GHMixture(2).fit(X), GHMixture(2, limits=(-50, 50)).fit(X, censored=0 * X)
    assert np.array_equal(plain.means_, flagged.means_)
    assert plain.summary() == flagged.summary()


@pytest.mark.parametrize("family", ["vg", "gaussian", "skew-t"])
@pytest.mark.parametrize("limits", [[5.0], [5.0, 6.0, 9.0]], ids=str)
def test_a_wholly_censored_column(family, limits):
    X, z, *_ = two_groups(200, apart=3)
    X, censored = np.c_[X, np.resize(limits, 200)], np.outer(np.ones(200), [0, 0, 0, 0, -1])
    with pytest.warns(DataWarning, match="every cell is censored in column 4.*not identified"):
        model = GHMixture(2, family).fit(X, censored=censored)
    assert adjusted_rand_score(z, model.predict(X, censored=censored)) > 0.9
    assert (model.impute(X, censored=censored)[:, 4] < X[:, 4]).all()
    assert (np.abs(model.means_[:, 4] - 5) < 100).all()
    without = GHMixture(2, family).fit(X[:, :4])
    assert model.log_likelihood_ == pytest.approx(without.log_likelihood_, abs=3)


@pytest.mark.parametrize("family", ["vg", "gaussian", "skew-t"])
def test_a_group_that_lies_wholly_below_a_limit(family):
    X, z, *_ = two_groups(300, apart=3)
    X[:, 0] += 12 * z
    with pytest.warns(DataWarning, match="has 0 exact and .* in column 0.*not identified"):
        model = GHMixture(2, family, limits={0: (8, None)}).fit(X)
    assert adjusted_rand_score(z, model.predict(X)) == 1
    low, high = np.sort(model.means_[:, 0])
    assert -50 < low < 8
    assert high == pytest.approx(X[z == 1, 0].mean(), abs=0.1)
    assert "not identified" in model.summary()


def test_limits_are_neither_outliers_nor_ties():
    X = np.random.default_rng(0).normal(size=(300, 2))
    censored = np.zeros_like(X)
    X[:6, 0], censored[:6, 0] = 9999, -1  # diluted samples, which say nothing
    X[6:60], censored[6:60] = 2.5, -1
    model = GHMixture().fit(X, censored=censored)
    assert not model.screened_.size
    np.testing.assert_allclose(model.means_, 0, atol=0.2)
    X[70, 0] = -9999
    with pytest.warns(DataWarning, match=r"in row\(s\) 70 of X, column 0 has values far"):
        assert GHMixture().fit(X, censored=censored).screened_.tolist() == [[70, 0]]


@pytest.mark.parametrize("types", [None, "log"])
def test_a_pile_at_the_end_of_a_column_names_the_limits(types):
    X = np.random.default_rng(0).lognormal(0, 0.4, (400, 2)).clip([0.7, 0], [np.inf, 1.7])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        GHMixture(column_types=types).fit(X)
    assert any("limits={0: (0.7, None), 1: (None, 1.7)}" in str(w.message) for w in caught)
    GHMixture(column_types=types, limits={0: (0.7, None), 1: (None, 1.7)}).fit(X)


def test_a_pole_in_the_censored_range():
    """Rows that are wholly censored then have a huge E[1/Y]."""
    truth = NormalVarianceMean([0.0], [[1.0]], [1.0], Gamma(0.7))
    x = truth.rvs(3000, random_state=0).reshape(-1, 1)
    model = GHMixture(limits=(0.3, None)).fit(x)
    at_truth = GHMixture.from_distribution(truth).score(x.clip(0.3), censored=-1 * (x <= 0.3))
    assert model.score(x) > at_truth - 1 / 3000
