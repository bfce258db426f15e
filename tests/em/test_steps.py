import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from sklearn.mixture import GaussianMixture

from ghfamily import GHMixture, NormalVarianceMean
from ghfamily.em.problem import Problem
from ghfamily.em.profile import Profile, WeightedDistances
from ghfamily.em.starts import start_from
from ghfamily.em.stopping import aitken_converged
from ghfamily.mixing import GIG, Gamma, InverseGamma
from ghfamily.mixing.coordinates import free_parameters
from tests.helpers import (
    FAMILIES,
    LogNormal,
    LogUniform,
    em_gains,
    groups,
    problem_of,
    with_holes,
)

PLAIN = {"regularization": None, "accelerate": False}


def paper_step(X, model):
    """One EM step as the paper prints it, but for the sign of α."""
    p, terms = X.shape[1], []
    for weight, c in zip(model.weights_, model.components_, strict=True):
        gamma, inverse, d = c.mixing.shape, np.linalg.inv(c.scale), X - c.location
        delta, psi = (d @ inverse * d).sum(axis=1), 2 * gamma + c.skewness @ inverse @ c.skewness
        nu, x, root = gamma - p / 2, np.sqrt(psi * delta), np.sqrt(delta / psi)
        K = special.kv(nu, x)
        density = root**nu * 2 * gamma**gamma * K * np.exp(d @ inverse @ c.skewness)
        density /= special.gamma(gamma) * np.sqrt((2 * np.pi) ** p * np.linalg.det(c.scale))
        ratio = special.kv(nu + 1, x) / K
        slope = np.log(special.kv(nu + 1e-5, x) / special.kv(nu - 1e-5, x)) / 2e-5
        terms.append(
            [weight * density, root * ratio, ratio / root - 2 * nu / delta, np.log(root) + slope]
        )
    total = sum(term[0] for term in terms)
    for joint, a, b, c in terms:
        z = joint / total
        n = z.sum()
        a_bar, b_bar, c_bar, x_bar = z @ a / n, z @ b / n, z @ c / n, z @ X / n
        mu = (z * (a_bar * b - 1)) @ X / (z @ (a_bar * b - 1))
        alpha = (z * (b_bar - b)) @ X / (z @ (a_bar * b - 1))
        cross = np.outer(alpha, x_bar - mu)
        sigma = (
            (z * b * (X - mu).T) @ (X - mu) / n - cross - cross.T + a_bar * np.outer(alpha, alpha)
        )
        gamma = optimize.brentq(
            lambda g, r=c_bar - a_bar + 1: special.digamma(g) - np.log(g) - r, 0.1, 100
        )
        yield n / len(X), mu, alpha, sigma, gamma


@pytest.mark.parametrize("n", [200, 5000], ids=["direct", "tabulated"])
def test_one_plain_step_is_the_papers(n):
    X, labels = groups(n, 3, gap=2)
    model = GHMixture(2, init=labels, max_iter=3, tol=0, warm_start=True, **PLAIN).fit(X)
    expected = list(paper_step(X, model))
    model.set_params(max_iter=1).fit(X)
    for weight, c, wanted in zip(model.weights_, model.components_, expected, strict=True):
        for found, value in zip((weight, c.location, c.skewness, c.scale), wanted, strict=False):
            np.testing.assert_allclose(found, value, rtol=1e-9, atol=1e-10)
        assert c.mixing.shape == pytest.approx(wanted[-1], rel=1e-7)
    assert model.history_[-1] == pytest.approx(model.log_likelihood_, rel=1e-11)


def assert_the_m_step_climbs(problem, labels):
    point = problem.begin(start_from(problem, labels, problem.summary.data))
    for step in range(4):
        (normal_gain, law_gain), after = em_gains(problem, point)
        assert normal_gain > 0 and law_gain > -1e-9
        assert law_gain > 0 or step or not problem.law.n_parameters
        point = after[step % 2]


@pytest.mark.parametrize("family", [*FAMILIES, LogNormal(), LogUniform()], ids=str)
@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(1, 4), st.sampled_from(["auto", None]), st.booleans())
def test_the_m_step_itself_climbs(family, seed, p, regularization, holes):
    X, labels = groups(80, p, gap=2, seed=seed)
    X = with_holes(X, 0.1 * holes * (p > 1), seed)
    model = GHMixture(2, family, regularization=regularization)
    assert_the_m_step_climbs(problem_of(model, X), labels)


@pytest.mark.parametrize("field", ["locations", "scales", "skewness"])
def test_a_wrong_m_step_is_noticed(field, monkeypatch):
    X, labels = groups(80, 2, gap=2)
    right = Problem.maximize

    def wrong(*arguments):
        new, smoothing = right(*arguments)
        right_value = new.scales.matrices if field == "scales" else getattr(new, field)
        return attrs.evolve(new, **{field: 1.5 * right_value + 0.3}), smoothing

    monkeypatch.setattr(Problem, "maximize", wrong)
    with pytest.raises(AssertionError):
        assert_the_m_step_climbs(problem_of(GHMixture(2), X), labels)


@pytest.mark.parametrize("holes", [0, 0.2])
@pytest.mark.parametrize("structure", ["VVV", "EVE", "VEV", "VEI"])
@pytest.mark.parametrize("family", ["vg", "gh", "skew-t"])
def test_em_itself_climbs_so_the_driver_has_nothing_to_reject(family, structure, holes):
    X, labels = groups(150, 3, gap=2)
    X = np.r_[X.round(1), np.ones((12, 3))]  # every safeguard is at work
    options = {"covariance_type": structure, "accelerate": False, "tol": 0, "max_iter": 12}
    with pytest.warns(UserWarning, match="tied"):
        model = GHMixture(2, family, init=np.r_[labels, [0] * 12], **options)
        model.fit(np.r_[with_holes(X[:150], holes), X[150:]])
    assert np.diff(model.history_).all()  # a rejected step would repeat the last value


def test_a_profile_counts_each_unbinned_row_once():
    rng, laws, own = np.random.default_rng(0), [Gamma(2.0), Gamma(5.0)], np.arange(2)
    shells = [
        WeightedDistances(p, rng.random((2, width)), *rng.gamma(2, size=(2, 2, n)))
        for p, n, width in [(2, 3, 3), (1, 40, 1), (2, 5000, 5000), (2, 7, 1)]
    ]
    expected = [
        sum(s.weight[g] @ law.posterior(s.delta[g], s.rho[g], s.dimension)[0] for s in shells)
        for g, law in enumerate(laws)
    ]
    found = Profile(unbinned=tuple(shells)).evaluate(laws, own, np.ones(2))[0]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_statistics_add_and_move():
    X, labels = groups(2000, 3)
    model = GHMixture(2, init=labels, regularization=None).fit(X)

    def sums(rows):
        problem = problem_of(model, rows)
        return problem.evaluate(model._model, None).statistics, problem

    (whole, problem), parts = sums(X), sums(X[:300])[0] + sums(X[300:])[0]
    for name in ("log_likelihood", "count", "y", "inverse_y", "log_y", "z", "zz_over_y"):
        np.testing.assert_allclose(getattr(parts, name), getattr(whole, name), rtol=1e-9, atol=1e-7)
    other = GHMixture(2, "t", init=1 - labels).fit(X)._model
    here, there = (
        problem.maximize(problem.state(model._model, whole, None))[0],
        problem.maximize(problem.state(other, whole.moved(model._model, other), None))[0],
    )
    np.testing.assert_allclose(there.scales.matrices, here.scales.matrices, rtol=1e-9)


@pytest.mark.parametrize("law", [Gamma(2.0), InverseGamma(6.0), GIG.nig(1.5)], ids=repr)
def test_simulated_parameters_are_recovered(law):
    truth = [
        NormalVarianceMean([0, 0], [[1, 0.5], [0.5, 1]], [1, 0], law),
        NormalVarianceMean([8, -6], [[2, 0], [0, 0.5]], [-0.5, -1], law),
    ]
    X = np.r_[truth[0].rvs(12_000, 0), truth[1].rvs(18_000, 1)]
    model = GHMixture(
        2, law.with_parameters(**dict.fromkeys(free_parameters(law), 5.0)), random_state=0
    ).fit(X)
    assert sorted(model.weights_) == pytest.approx([0.4, 0.6], abs=0.01)
    for g, true in zip(np.argsort(model.weights_), truth, strict=True):
        found = model.components_[g]
        for name in ("location", "skewness", "scale"):
            np.testing.assert_allclose(getattr(found, name), getattr(true, name), atol=0.12)
        assert found.mixing.parameters() == pytest.approx(law.parameters(), rel=0.15)


def test_the_gaussian_family_reaches_scikit_learns_optimum():
    X, labels = groups(600, 3, 3, gap=2)
    parts = [X[labels == g] for g in range(3)]
    start = {
        "weights_init": [1 / 3] * 3,
        "means_init": [part.mean(axis=0) for part in parts],
        "precisions_init": [np.linalg.inv(np.cov(part.T, bias=True)) for part in parts],
    }
    peer = GaussianMixture(3, reg_covar=0, tol=1e-13, max_iter=5000, **start).fit(X)
    model = GHMixture(3, "gaussian", init=labels, regularization=None, tol=1e-13).fit(X)
    assert model.score(X) == pytest.approx(peer.score(X), abs=1e-9)
    assert (model.bic(X), model.aic(X)) == pytest.approx((peer.bic(X), peer.aic(X)))
    np.testing.assert_allclose(model.covariances_, peer.covariances_, atol=1e-4)


@pytest.mark.parametrize("family", ["vg", "gh", "skew-t"])
def test_acceleration_reaches_the_same_optimum_sooner(family):
    X, labels = groups(1500, 3, gap=3, shape=6)
    fast, plain = (GHMixture(2, family, init=labels, accelerate=a).fit(X) for a in (True, False))
    assert 3 * fast.n_iter_ <= plain.n_iter_
    assert -0.05 < fast.history_[-1] - plain.history_[-1] < 0.5


def test_aitkens_rule():
    assert aitken_converged([0, 1e-3, 1.5e-3], 1.1e-3)  # the limit is 2e-3
    assert not aitken_converged([0, 1e-3, 1.5e-3], 0.9e-3)
    assert not aitken_converged([0, 1e-6, 3e-6], 1e-3)  # gathering speed
    assert aitken_converged([1, 1, 1], 1e-3) and not aitken_converged([1, 1, 1], 0)
