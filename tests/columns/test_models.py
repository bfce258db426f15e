"""The models of single columns, against SciPy and mpmath."""

import math

import attrs
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from ghfamily import GHMixture
from ghfamily.columns import Categorical, ColumnModel, Count, ZeroInflated, positive
from ghfamily.columns.tally import merged, thinned
from ghfamily.testing import check_column_model
from tests.columns.tables import Direction


def alone(values, column_type, **options):
    model = GHMixture(1, column_types={0: column_type}, **options)
    return model.fit(np.reshape(values, (-1, 1)))


@given(st.floats(-3, 7), st.floats(-6, 6), st.floats(0, 3))
def test_the_probability_of_a_count(log_mean, log_excess, ratio):
    model = Count(10**log_mean, 1 + 10**log_excess)
    x = math.floor(ratio * model.mean + ratio)
    with mpmath.workdps(50):
        excess = mpmath.mpf(model.dispersion) - 1
        size, log_gamma = model.mean / excess, mpmath.loggamma
        exact = log_gamma(x + size) - log_gamma(size) - log_gamma(x + 1)
        exact += x * mpmath.log(excess) - (x + size) * mpmath.log1p(excess)
    computed = model.logpdf(np.array([x], float))[0]
    assert computed == pytest.approx(float(exact), rel=1e-11, abs=1e-11 + 1e-14 * x)


@pytest.mark.parametrize(("mean", "size"), [(0.2, 0.3), (6, 2), (40_000, 50)])
def test_a_count_is_fitted_by_maximum_likelihood(mean, size):
    x = np.random.default_rng(0).negative_binomial(size, size / (size + mean), 2000)

    def loss(log_size):
        r = np.exp(log_size)
        return -stats.nbinom.logpmf(x, r, r / (r + x.mean())).sum()

    best = optimize.minimize_scalar(loss, bounds=(-5, 10), options={"xatol": 1e-9})
    model = alone(x, "count", regularization=None)
    (fitted,) = model.column_models_[0]
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-4)
    assert fitted.mean == pytest.approx(x.mean(), rel=1e-4)
    assert fitted.mean / (fitted.dispersion - 1) == pytest.approx(np.exp(best.x), rel=1e-3)


def test_counts_that_vary_less_than_poissons_get_its_likelihood():
    x = np.random.default_rng(0).binomial(10, 0.4, 500)
    expected = stats.poisson.logpmf(x, x.mean()).sum()
    assert alone(x, "count", regularization=None).log_likelihood_ == pytest.approx(
        expected, abs=1e-3
    )


def test_a_count_finds_its_way_back_from_poissons_limit():
    x = np.random.default_rng(0).negative_binomial(20, 1 / 1.2, 20_000).astype(float)
    at_limit = Count().with_parameters(mean=np.array([[4.0]]), dispersion=np.array([[1 + 1e-6]]))
    updated = at_limit.update(merged(x, np.ones((1, x.size))), 0.0)
    assert updated.dispersion.item() == pytest.approx(x.var() / x.mean(), abs=0.02)


def test_a_group_of_zeros_can_still_have_a_count():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(np.repeat([0, 9], 100)), rng.poisson(np.repeat([0, 500], 100))]
    none, many = GHMixture(2, column_types={1: "count"}).fit(X).column_models_[1]
    assert none.mean == pytest.approx(0.5 / 100, rel=0.05)
    assert many.mean == pytest.approx(X[100:, 1].mean(), rel=1e-4)


def test_the_evidence_of_categories_is_the_dirichlet_multinomial():
    counts = np.array([50, 7, 1, 22])
    model = alone(np.repeat(list("abcd"), counts), "categorical")
    orders = math.lgamma(counts.sum() + 1) - sum(math.lgamma(n + 1) for n in counts)
    exact = stats.dirichlet_multinomial.logpmf(counts, 2 * counts / counts.sum(), counts.sum())
    assert model.evidence_ == pytest.approx(exact - orders, abs=1e-6)
    assert model.n_parameters_ == 3


def test_a_plugin_is_fitted_by_maximum_likelihood():
    x = np.random.default_rng(0).vonmises(2.5, 4, 500)
    concentration, centre, _ = stats.vonmises.fit(x, fscale=1)
    (fitted,) = alone(x, Direction()).column_models_[0]
    assert (fitted.centre, fitted.concentration) == pytest.approx((centre, concentration), 1e-4)


def test_tallies_add_by_value_and_are_thinned_without_loss_of_weight():
    first = merged(np.array([3.0, 1, 3]), np.array([[1.0, 2, 4]]))
    both = first + merged(np.array([2.0, 3]), np.array([[8.0, 16]])) * 2
    assert (both.values.tolist(), both.weights.tolist()) == ([1, 2, 3], [[2, 16, 37]])
    x = np.random.default_rng(0).normal(size=5000)
    few = thinned(merged(x, np.ones((1, 5000))), 500)
    assert (few.values.size, few.rows.item()) == (500, 5000)
    assert few.mean(few.values**2).item() == pytest.approx(np.mean(x**2), rel=0.005)


@pytest.mark.parametrize(
    "model",
    [Count(), Count(300, 40), ZeroInflated(0.3), Categorical(["a", "b", 3]), Direction(3, 2)],
    ids=repr,
)
def test_sound_models_pass_the_checker(model):
    check_column_model(model)


@attrs.frozen
class Waiting(ColumnModel):
    rate: float = positive(1.0)

    def logpdf(self, x):
        return np.log(self.rate) - self.rate * x

    def rvs(self, size, rng):
        return rng.exponential(1 / self.rate, size)


@pytest.mark.parametrize(
    ("method", "wrong", "complaint"),
    [
        ("logpdf", lambda self, x: -self.rate * x, "Mend the constant"),
        ("logpdf", lambda self, x: math.log(self.rate) - self.rate * x, "must broadcast"),
        ("logpdf", lambda self, x: np.log(self.rate * (x < self.rate)), "must not depend"),
        ("rvs", lambda self, size, rng: rng.exponential(self.rate, size), "differ by"),
        ("rvs", lambda self, size, rng: np.random.default_rng().random(size), "from rng alone"),
        ("update", lambda self, tally, _: self, "does not reach"),
        ("update", lambda self, tally, _: self.with_parameters(rate=self.rate * 2), "monotone"),
    ],
)
def test_the_checker_names_each_mistake(monkeypatch, method, wrong, complaint):
    check_column_model(Waiting())
    monkeypatch.setattr(Waiting, method, wrong)
    with pytest.raises(AssertionError, match=complaint):
        check_column_model(Waiting())


def test_an_update_of_ones_own_is_used(monkeypatch):
    def update(self, tally, prior_weight):
        return self.with_parameters(rate=1 / tally.mean(tally.values))

    monkeypatch.setattr(Waiting, "update", update)
    check_column_model(Waiting())
    x = np.random.default_rng(0).exponential(3, 200)
    assert alone(x, Waiting()).column_models_[0][0].rate == pytest.approx(1 / x.mean(), rel=1e-12)
