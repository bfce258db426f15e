"""What the default fit promises on any data, over random settings."""

from functools import cache

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from ghfamily import (
    GHClassifier,
    GHMixture,
    MixtureDistribution,
    NormalVarianceMean,
    bootstrap,
    compare,
    load,
)
from ghfamily.exceptions import DataWarning, DegenerateFitWarning, FitError
from ghfamily.families import get_family
from ghfamily.mixing import Gamma, InverseGamma
from tests.helpers import FAMILIES, PlainGamma, groups

pytestmark = pytest.mark.filterwarnings("ignore::ghfamily.exceptions.DataWarning")
SEEDS, FEW = st.integers(0, 10_000), settings(max_examples=4)
every_family = pytest.mark.parametrize("family", FAMILIES)


def component(family, p, rho=1.0, at=0.0, width=1.0, law=None):
    own = get_family(family)
    skewness = np.sqrt(rho) * np.eye(p)[0] * (not own.symmetric)
    scale = width**2 * np.eye(p)
    return NormalVarianceMean(np.full(p, at), scale, width * skewness, law or own.start(p))


def assert_unbiased(errors):
    """Under 5%, or within sampling error."""
    errors = np.array(errors)
    allowed = np.maximum(0.05, 3.5 * stats.sem(errors))
    assert (np.abs(errors.mean(axis=0)) < allowed).all(), errors.mean(axis=0)


@cache  # the truth is the same for every sample
def high_quantile(distribution):
    return distribution.marginal(0).ppf(0.99)


def relative_errors(found, truth):
    spread = np.sqrt(truth.cov().diagonal())
    true, first = high_quantile(truth), found.marginal(0)
    # From so near a start, Newton's method is far quicker than `ppf`.
    own = optimize.newton(lambda x: 0.01 - first.sf(x), true, first.pdf, rtol=1e-3)
    return [
        *(found.mean() - truth.mean()) / spread,
        *np.log(found.cov().diagonal() / spread**2),
        (own - true) / (true - truth.mean()[0]),
    ]


@settings(max_examples=8)
@given(st.floats(np.log(0.25), np.log(20)), st.integers(1, 10), st.floats(0, 25), st.integers(1, 2))
def test_vg_is_consistent(log_shape, p, rho, G):
    law = Gamma(np.exp(log_shape))
    truth = [component("vg", p, rho, 300 * g, 1 + g, law) for g in range(G)]
    errors = []
    for seed in range(10):
        X = MixtureDistribution([1 / G] * G, truth).rvs(2000 * G, seed)
        found = GHMixture(G, init=(X[:, -1] > 150) * (G - 1)).fit(X).components_[0]
        errors.append([*relative_errors(found, truth[0]), law.shape / found.mixing.shape - 1])
    assert_unbiased(errors)


@every_family
@settings(max_examples=2)
@given(st.integers(1, 10), st.floats(0, 25))
def test_every_family_is_consistent(family, p, rho):
    truth = component(family, p, rho)
    fits = (GHMixture(1, family).fit(truth.rvs(2000, seed)) for seed in range(6))
    assert_unbiased([relative_errors(model.components_[0], truth) for model in fits])


@given(SEEDS, st.floats(0.25, 2), st.integers(1, 10), st.sampled_from([100, 1000]))
@settings(max_examples=10)
def test_no_spike_wins_a_likelihood_or_a_criterion(seed, shape, p, n):
    truth = component("vg", p, law=Gamma(shape))
    X = truth.rvs(n, seed)
    best = compare(X, "vg", [1, 2], n_init=4, random_state=0).best
    assert best.n_components == 1
    assert 2 * (best.log_likelihood_ - truth.logpdf(X).sum()) < stats.chi2.isf(
        1e-5, best.n_parameters_
    )


ODD = {
    "wide": lambda Z, ratio: ratio * (Z + 30),
    "narrow": lambda Z, ratio: Z / ratio + 60,
    "tied": lambda Z, _: 0 * Z + 60,
    "flat": lambda Z, _: Z * np.r_[0, np.ones(Z.shape[1] - 1)] + 60,
    "tiny": lambda Z, _: Z[:6] + 60,
}


@cache  # it is the same beside every odd group
def fitted_alone(family, p, seed):
    """New rows of a group, and their mean log density under a fit to that group alone."""
    own, new = component(family, p).rvs(300, seed), component(family, p).rvs(5000, seed + 1)
    return new, GHMixture(1, family).fit(own).score(new)


@every_family
@pytest.mark.parametrize("odd", ODD)
@settings(max_examples=2)
@given(SEEDS, st.integers(1, 5), st.floats(0, 6))
def test_a_group_is_what_it_is_alone(family, odd, seed, p, log_ratio):
    own, rng = component(family, p).rvs(300, seed), np.random.default_rng(seed)
    other = ODD[odd](rng.normal(size=(200, p)), 10**log_ratio)
    model = GHMixture(2, family, n_init=4, random_state=0).fit(np.r_[own, other])
    assert model.degeneracy_ is None and model.converged_
    assert model.weights_[0] == pytest.approx(300 / (300 + len(other)), abs=0.005)
    new, score_alone = fitted_alone(family, p, seed)
    # Half of what counts as harm. A neighbour that is flat along α costs most.
    assert model.components_[0].logpdf(new).mean() > score_alone - 0.05
    if odd in ("wide", "narrow") and family == "gaussian":
        np.testing.assert_allclose(model.covariances_[1].diagonal(), other.var(axis=0), rtol=0.2)
    assert ("component 1 sits on tied values in column 0" in model.summary().lower()) == (
        odd in ("tied", "flat")
    )


@every_family
@pytest.mark.parametrize("p", [1, 3])
def test_the_resolution_bounds_a_tied_group(family, p):
    X = np.r_[np.zeros((100, p)), np.random.default_rng(0).normal(9, 1, (300, p)).round(1)]
    with pytest.warns(DataWarning, match="tied"):
        model = GHMixture(2, family, random_state=0).fit(X)
    assert "Component 0 sits on tied values" in model.summary()
    assert model.score_samples(X[:1])[0] < -p * np.log(0.1)


def test_a_class_that_is_flat_leaves_the_others_alone():
    y = np.repeat([0, 1, 2], 200)
    X = np.random.default_rng(0).normal(size=(600, 3)) * np.array([1, 1, 4])[y, None]
    X[y == 0, 2] = 0
    model = GHClassifier().fit(X, y)
    for k in (1, 2):
        np.testing.assert_allclose(model.covariances_[k].diagonal(), X[y == k].var(axis=0), 0.1)


@FEW
@given(SEEDS, st.floats(0.6, 5), st.sampled_from(["gaussian", "vg", "t", "gh"]))
def test_rounding_is_counted_once(seed, spread, family):
    x = np.random.default_rng(seed).normal(3, spread, (2000, 1)).round()
    assert GHMixture(1, family).fit(x).covariances_.item() == pytest.approx(x.var(), rel=0.01)


@every_family
@settings(max_examples=2)
@given(SEEDS, st.lists(st.floats(-6, 6), min_size=3, max_size=3))
def test_units_origins_order_and_redundant_columns_change_nothing(family, seed, log_units):
    X, rng, units = (
        groups(150, 3, gap=3, seed=seed)[0],
        np.random.default_rng(seed),
        10 ** np.array(log_units),
    )
    other = (X + rng.normal(0, 100, 3)) * units
    other = np.c_[np.full(150, 7.0), other, other / units @ [1, -2, 0.5]]
    first = GHMixture(2, family, n_init=3, random_state=0).fit(X)
    with pytest.warns(DataWarning, match="column 0 is constant and column 4 is collinear"):
        second = GHMixture(2, family, n_init=3, random_state=0).fit(rng.permutation(other))
    np.testing.assert_allclose(second.predict_proba(other), first.predict_proba(X), atol=2e-3)
    assert second.bic(other) - 300 * np.log(units).sum() == pytest.approx(first.bic(X), abs=0.05)
    rows = second.sample(50)[0]
    np.testing.assert_allclose(rows[:, 4], rows[:, 1:4] / units @ [1, -2, 0.5], atol=0.01)


@attrs.frozen
class Pinned(PlainGamma):
    """A gamma whose mean is `pin`, times the shape to the power `power`."""

    pin: float = 1.0
    power: float = 0.0

    def logpdf(self, y):
        mean = self.pin * self.shape**self.power
        return PlainGamma.logpdf(self, y / mean) - np.log(mean)


@FEW
@given(SEEDS, st.floats(-4, 4), st.sampled_from([0, 1]))
def test_the_scale_of_y_changes_nothing(seed, log_pin, power):
    X, labels = groups(200, 4, seed=seed, shape=1.5)
    one, other = (
        GHMixture(2, law, init=labels).fit(X) for law in ("vg", Pinned(4, 10**log_pin, power))
    )
    assert other.bic(X) == pytest.approx(one.bic(X), abs=0.5 if power else 0.02)
    np.testing.assert_allclose(other.means_, one.means_, atol=0.01)


@every_family
@settings(max_examples=4)
@given(SEEDS, st.sampled_from([-9999, 9.97e36, 1e3, None]), st.integers(1, 20), st.integers(1, 3))
def test_gross_values_change_no_cluster(family, seed, fill, count, p):
    rng, labels = np.random.default_rng(seed), np.arange(400) % 2
    count = count if fill else min(count, 5)  # more distinct values than that are a tail
    X = rng.normal(size=(400, p)) + 7 * labels[:, None]
    options = {"n_init": 3, "tol": 1e-4, "random_state": 0}  # the scores need agree only to 0.01
    clean = GHMixture(2, family, init=labels[count:], tol=1e-4).fit(X[count:])
    X[:count, -1] = fill or rng.choice([-1, 1], count) * 10 ** rng.uniform(3, 9, count)
    with pytest.warns(DataWarning, match=f"column {p - 1} has values far") as caught:
        model = GHMixture(2, family, **options).fit(X)
    assert model.screened_.tolist() == [[i, p - 1] for i in range(count)]
    assert fill is None or f"{fill:g}" in str(caught[0].message)
    assert adjusted_rand_score(clean.predict(X[count:]), model.predict(X[count:])) > 0.98
    assert model.score(X[count:]) == pytest.approx(clean.score(X[count:]), abs=0.01)
    assert model.bic(X) == pytest.approx(clean.bic(X[count:]), rel=0.06)


@FEW
@given(SEEDS, st.floats(2, 4), st.integers(6, 20))
def test_many_scattered_outliers_are_left_to_the_noise_component(seed, log_size, count):
    rng, labels = np.random.default_rng(seed), np.arange(400) % 2
    X = rng.normal(size=(400, 3)) + 5 * labels[:, None]
    X[:count] = 10**log_size * rng.normal(size=(count, 3))
    model = GHMixture(2, noise=True, random_state=0).fit(X)
    assert adjusted_rand_score(labels[count:], model.predict(X[count:])) > 0.95
    assert model.noise_weight_ == pytest.approx(count / 400, abs=0.005)


@pytest.mark.parametrize("spread", [0, 1])
def test_a_small_group_near_the_border_is_kept_with_a_warning(spread):
    X = np.random.default_rng(0).normal(size=(400, 2))
    X[:12] = spread * X[:12] + [60, 0]
    with pytest.warns(DataWarning, match=r"column 0 has values far.*They are fitted"):
        assert GHMixture(2, random_state=0).fit(X).weights_[1] == pytest.approx(0.03)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("df", [1, 2, 4])
def test_a_heavy_tail_is_not_gross(df):
    for seed in range(10):
        X = np.random.default_rng(seed).standard_t(df, (500, 2))
        assert GHMixture(1, "t").fit(X).components_[0].mixing.df < 2 * df


def test_a_stream_sets_fill_values_aside():
    X, labels = groups(24_000)
    X[-500::50, 1] = -9999
    model = GHMixture(2, n_init=2, random_state=0).partial_fit(X[:12_000])
    with pytest.warns(DataWarning, match=r"column 1 has values far.*-9999"):
        model.partial_fit(X[12_000:])
    assert model.covariances_[:, 1, 1] == pytest.approx(
        [X[:999][labels[:999] == g, 1].var() for g in (0, 1)], rel=0.2
    )


@every_family
@FEW
@given(SEEDS, st.integers(1, 5), st.floats(0, 25), st.integers(1, 2), st.floats(0.3, 5))
def test_converged_means_stationary(family, seed, p, rho, G, shape):
    law = Gamma(shape) if seed % 2 else InverseGamma(2 + shape)
    X = np.vstack([component("vg", p, rho, 6 * g, law=law).rvs(150, seed + g) for g in range(G)])
    model = GHMixture(G, family, n_init=2, random_state=0).fit(X)
    reached = model.history_[-1]
    assert model.converged_ and reached > model.history_.max() - 0.01 * len(X)
    model.set_params(warm_start=True, accelerate=False, tol=0, max_iter=2).fit(X)
    # A step of the history also holds what setting the safeguards anew has changed.
    assert abs(model.history_[1] - model.history_[0]) < 1e-5 * len(X)
    assert model.history_[0] == pytest.approx(reached, abs=0.05)


def test_a_strongly_skewed_t_reaches_what_r_reaches():
    rng = np.random.default_rng(1)
    y = 1.5 / rng.gamma(1.5, size=(200, 1))
    model = GHMixture(1, "skew-t").fit(5 * y + np.sqrt(y) * rng.normal(size=(200, 1)))
    assert model.log_likelihood_ == pytest.approx(-647.6, abs=0.5)  # ghyp's fit.tuv


def test_the_plain_algorithm_says_when_it_sticks_at_a_cusp():
    X = component("vg", 1, law=Gamma(0.7)).rvs(2000, 6)
    with pytest.warns(DegenerateFitWarning, match="stuck on a row"):
        plain = GHMixture(regularization=None).fit(X)
    assert np.abs(X - plain.locations_).min() < 1e-3


def test_a_density_that_is_not_normalized_is_refused():
    @attrs.frozen
    class RightAtFirst(PlainGamma):
        def logpdf(self, y):
            return PlainGamma.logpdf(self, y) + np.log(self.shape / 4)

    X = groups(100)[0]
    with pytest.raises(FitError, match=r"not normalized: it integrates to 1\.49"):
        GHMixture(1, RightAtFirst()).fit(X)
    assert compare(X, [RightAtFirst(), "vg"], 1).best.family == "vg"


def test_intervals_cover_under_strong_skewness():
    truth, hits = component("vg", 2, 9, law=Gamma(2)), []
    for seed in range(20):
        X = truth.rvs(200, seed)
        model = GHMixture(tol=1e-4).fit(X)  # replicates that stop sooner give narrower intervals
        found = bootstrap(model, X, n_bootstrap=19, level=0.9, random_state=0)
        for name, value in (("locations", 0), ("skewness", 3)):
            hits.append(found.intervals[name][0, 0, 0] < value < found.intervals[name][1, 0, 0])
    assert np.mean(hits) >= 0.8


@every_family
def test_components_are_numbered_by_their_means(family, tmp_path):
    X, labels = groups(240, 2, 3)
    for seed in range(3):
        assert (
            GHMixture(3, family, n_init=3, tol=1e-3, random_state=seed).fit_predict(X) == labels
        ).mean() > 0.97
    model = GHMixture(3, family, init=2 - labels, warm_start=True, tol=1e-3)
    model.fit(X).fit(X).save(tmp_path / "m.json")
    assert (load(tmp_path / "m.json").predict(X) == 2 - labels).mean() > 0.97


def test_a_stream_never_renumbers():
    centres, rng = np.array([[0.0, 0], [0, 8], [0, 16]]), np.random.default_rng(0)
    model, seen = GHMixture(3, n_init=3, random_state=0), set()
    for _ in range(17):
        model.partial_fit(rng.normal(size=(200, 2)) + centres[rng.integers(3, size=200)])
        seen.add(tuple(model.predict(centres)))
    assert len(seen) == 1


@pytest.mark.parametrize("structure", ["full", "tied", "diag", "spherical"])
def test_reg_covar_is_scikit_learns(structure):
    X, labels = groups(400, 3, gap=2.5)
    options = {"covariance_type": structure, "reg_covar": 0.3, "tol": 1e-14, "max_iter": 5000}
    model = GHMixture(2, "gaussian", init=labels, regularization=None, **options).fit(X)
    peer = GaussianMixture(2, means_init=model.means_, random_state=0, **options).fit(X)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-4)


def test_reg_covar_for_each_column():
    X = np.c_[groups(400, 2, 1)[0], np.ones(400)]
    model = GHMixture(1, "gaussian", reg_covar=[0, 2, 0.5]).fit(X)
    np.testing.assert_allclose(
        model.covariances_[0], np.cov(X.T, bias=True) + np.diag([0, 2, 0.5]), atol=1e-9
    )
    with pytest.raises(ValueError, match="reg_covar must be a non-negative number, or 3"):
        GHMixture(reg_covar=[1, 2]).fit(X)
