import itertools
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, sparse, stats

from ghfamily import GHMixture, MixtureDistribution, NormalVarianceMean
from ghfamily.covariance.low_rank import LowRank
from ghfamily.mixing import GIG, Contaminated, Gamma, InverseGamma, Pareto, PointMass
from tests.helpers import LogUniform, groups

SCALE = np.array([[1.0, 0.4, -0.2], [0.4, 2.0, 0.5], [-0.2, 0.5, 1.5]])
LAWS = [Gamma(0.4), GIG(-1, 2, 0.5), InverseGamma(9), Pareto(5), Contaminated(), LogUniform()]
HOLDINGS = np.array([0.5, 0.7, -0.2])


def market(law):
    calm = NormalVarianceMean([0.1, 0.4, 0.2], SCALE, [0.1, -0.1, 0], law, columns=list("abc"))
    crash = NormalVarianceMean([-1, 0, 0.5], 1 + np.eye(3), [-0.8, 0.2, -0.1], law)
    return MixtureDistribution([0.85, 0.15], [calm, crash])


def test_contributions_against_quadrature_of_the_density():
    d, w = market(Gamma(4)).marginal([0, 1]), np.array([0.6, 0.9])
    threshold = -d.affine(w).value_at_risk(0.95)

    def integrand(points):  # in the first return, and the portfolio's
        first, total = points.T
        X = np.column_stack([first, (total - w[0] * first) / w[1]])
        return -X * w * d.pdf(X)[:, None] / w[1]

    found = integrate.cubature(integrand, [-40, -40], [40, threshold], rtol=1e-8).estimate
    np.testing.assert_allclose(d.shortfall_contributions(w, 0.95), found / 0.05, 1e-7)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_contributions_against_a_large_sample(law):
    d = market(law)
    found = d.shortfall_contributions(HOLDINGS, [0.9, 0.9999])
    total = d.affine(HOLDINGS).expected_shortfall([0.9, 0.9999])
    np.testing.assert_allclose(found.sum(axis=1), total, 1e-9)
    losses = -d.rvs(300_000, 0) * HOLDINGS
    worst = losses[np.argsort(losses.sum(axis=1))[-30_000:]]
    assert (np.abs(worst.mean(axis=0) - found[0]) < 5 * stats.sem(worst)).all()


def test_holdings_are_matched_by_name():
    d = market(Gamma())
    expected = d.shortfall_contributions([2, 0, 1])
    assert expected[1] == 0
    for holdings in ({"c": 1, "a": 2}, pd.Series({"c": 1, "b": 0, "a": 2})):
        np.testing.assert_array_equal(d.shortfall_contributions(holdings), expected)


def test_factors_form_no_full_matrix():
    rng, p = np.random.default_rng(0), 3000
    scales = LowRank(rng.normal(size=(1, p, 2)), rng.uniform(1, 2, (1, p)))
    d, w = NormalVarianceMean(np.zeros(p), scales, rng.normal(size=p)), rng.normal(size=p)
    tracemalloc.start()
    found = d.shortfall_contributions(w)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < p * p
    assert found.sum() == pytest.approx(d.affine(w).expected_shortfall(), rel=1e-9)


def test_factors_give_what_their_full_matrices_give():
    d = GHMixture(2, covariance_type="factor", n_factors=1).fit(groups(p=4)[0]).distribution_
    parts = [NormalVarianceMean(c.location, c.scale, c.skewness, c.mixing) for c in d.components]
    full = MixtureDistribution(d.weights, parts)
    for ask in (
        lambda d: d.shortfall_contributions([1, 2, -1, 0]),
        lambda d: d.min_shortfall_portfolio(long_only=True),
    ):
        np.testing.assert_allclose(ask(d), ask(full), atol=1e-7)


@pytest.mark.parametrize("law", [PointMass(), InverseGamma(1.5)], ids=repr)
def test_an_elliptical_law_has_the_portfolio_of_markowitz(law):
    means = np.array([0.1, 0.4, 0.2])
    rows = np.array([np.ones(3), means])
    slopes = np.linalg.solve(SCALE, rows.T)
    expected = slopes @ np.linalg.solve(rows @ slopes, [1, 0.5])
    found = NormalVarianceMean(means, SCALE, mixing=law).min_shortfall_portfolio(target_return=0.5)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    found = NormalVarianceMean(means, SCALE).min_variance_portfolio(target_return=0.5)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_least_shortfall_against_that_of_a_large_sample():
    d = market(Gamma(2))
    X = d.rvs(200_000, 0)

    def shortfall(two):
        return -np.partition(X @ [*two, 1 - two.sum()], 20_000)[:20_000].mean()

    found = optimize.minimize(shortfall, [0.3, 0.3], method="Nelder-Mead").x
    np.testing.assert_allclose(d.min_shortfall_portfolio(0.9)[:2], found, atol=0.006)
    assert np.abs(d.min_variance_portfolio()[:2] - found).max() > 0.04


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(LAWS), st.booleans(), st.booleans())
def test_no_allowed_change_lowers_the_risk(seed, law, has_target, long_only):
    rng = np.random.default_rng(seed)
    p = rng.integers(2, 9)
    units = 10 ** (rng.uniform(-4, 4) + rng.uniform(-1, 1, p))

    def component():
        loadings = rng.normal(size=(p, 2))
        scale = (loadings @ loadings.T + 0.05 * np.eye(p)) * np.outer(units, units)
        location, skewness = 0.05 * units * rng.normal(size=(2, p))
        return NormalVarianceMean(location, scale, skewness, law)

    d = MixtureDistribution([0.7, 0.3], [component(), component()])
    target = rng.dirichlet(np.ones(p)) @ d.mean() if has_target else None
    rows = np.array([np.ones(p), d.mean()])[: 1 + has_target]
    for method, slope in (
        (d.min_variance_portfolio, lambda w: d.cov() @ w),
        (d.min_shortfall_portfolio, lambda w: d.shortfall_contributions(w + 1e-30) / (w + 1e-30)),
    ):
        w = method(target_return=target, long_only=long_only)
        np.testing.assert_allclose(rows @ w, [1, target][: len(rows)], 1e-7)
        assert w.min() >= 0 or not long_only
        # Karush, Kuhn and Tucker: the gradient is made of the constraints that bind.
        binding = np.vstack([rows, -rows, np.eye(p)[w == 0]]) / units
        binding /= np.linalg.norm(binding, axis=1)[:, None]
        gradient = slope(w) / units
        assert optimize.nnls(binding.T, gradient)[1] < 1e-4 * np.linalg.norm(gradient)


def test_a_riskless_column_takes_what_the_target_leaves():
    d = NormalVarianceMean([0.01, 0.1, 0.2], np.diag([1e-20, 1, 4]))
    risky = np.array([0.09, 0.19 / 4])  # the tangency portfolio
    risky *= 0.04 / (risky @ [0.09, 0.19])
    for method in (d.min_variance_portfolio, d.min_shortfall_portfolio):
        found = method(target_return=0.05, long_only=True)
        np.testing.assert_allclose(found, [1 - risky.sum(), *risky], 1e-5)


def test_constraints_that_leave_no_choice():
    d = market(Gamma())
    for method in ("min_variance_portfolio", "min_shortfall_portfolio"):
        best = getattr(d, method)(target_return=d.mean().max(), long_only=True)
        assert best.tolist() == [0, 1, 0]
        assert getattr(d.marginal(0), method)().tolist() == [1]
        alike = getattr(NormalVarianceMean([1, 1], np.diag([1, 3])), method)(target_return=1)
        np.testing.assert_allclose(alike, [0.75, 0.25], atol=1e-6)


def test_a_portfolio_skewed_upwards_needs_no_mean():
    d = NormalVarianceMean([0, 0], np.eye(2), [1, -0.2], InverseGamma(1.5))
    total = d.affine([1, 1]).expected_shortfall()
    assert d.shortfall_contributions([1, 1]).sum() == pytest.approx(total, rel=1e-9)


PLAIN, HEAVY = market(Gamma()), market(InverseGamma(1.5))
FREE_GAIN = NormalVarianceMean([0, 9], np.eye(2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PLAIN.shortfall_contributions([1, 2]), r"holdings must have shape \(3,\)"),
        (lambda: PLAIN.shortfall_contributions([1, None, 2]), "missing or infinite for column 'b'"),
        (lambda: PLAIN.shortfall_contributions([0, 0, 0]), "all 0"),
        (lambda: PLAIN.shortfall_contributions({"z": 1}), "no column 'z'"),
        (lambda: PLAIN.shortfall_contributions(HOLDINGS, 0.01), "confidence level"),
        (lambda: PLAIN.min_shortfall_portfolio([0.9, 0.99]), "level must be one"),
        (lambda: PLAIN.min_variance_portfolio(target_return=np.nan), "target_return must be"),
        (lambda: PLAIN.min_variance_portfolio(long_only="no"), "long_only must be"),
        (lambda: PLAIN.min_shortfall_portfolio(target_return=1, long_only=True), "without short"),
        (lambda: PLAIN.marginal(0).min_variance_portfolio(target_return=1), "cannot be reached:"),
        (lambda: HEAVY.shortfall_contributions({"b": 1}), "loss on column 'b' does not exist"),
        (lambda: HEAVY.min_shortfall_portfolio(), "mean of column 'a' does not exist"),
        (lambda: market(InverseGamma(3)).min_variance_portfolio(), "variance of column 'a'"),
        (lambda: FREE_GAIN.min_shortfall_portfolio(), "has no minimum"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


METHODS = ["min_variance_portfolio", "min_shortfall_portfolio"]


def least_variance_by_enumeration(cov, rows, totals, low, high):
    """Each holding is free or at one of its bounds, and the best feasible choice wins."""
    candidates, deviations = [], np.sqrt(cov.diagonal())
    for state in itertools.product(*([np.nan, *pair] for pair in zip(low, high, strict=True))):
        w, free = np.where(np.isnan(state), 0, state), np.isnan(state)
        if np.isinf(w).any() or free.sum() < len(rows):
            continue
        size, A = deviations[free], rows[:, free] / deviations[free]
        correlation = cov[np.ix_(free, free)] / np.outer(size, size)
        system = np.block([[correlation, A.T], [A, np.zeros((len(A), len(A)))]])
        solved = np.linalg.solve(system, np.r_[-cov[free] @ w / size, totals - rows @ w])
        w[free] = solved[: free.sum()] / size
        if ((low - 1e-11 <= w) & (w <= high + 1e-11)).all():
            candidates.append(w)
    return min(candidates, key=lambda w: w @ cov @ w, default=None)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([0, 3]), st.booleans())
def test_bounded_portfolios_are_feasible_and_optimal(seed, decades, has_target):
    rng = np.random.default_rng(seed)
    p = rng.integers(3, 6)
    units, loadings = 10 ** rng.uniform(-decades, decades, p), rng.normal(size=(p, 2))
    scale = (loadings @ loadings.T + 0.05 * np.eye(p)) * np.outer(units, units)
    location, skewness = 0.05 * units * rng.normal(size=(2, p))
    d = NormalVarianceMean(location, scale, skewness, Gamma(3))
    inside = 1.4 * rng.dirichlet(np.ones(p)) - 0.4 / p
    below, above = rng.choice([0, 0.05, 0.3, np.inf], (2, p))
    low, high = inside - below, inside + above
    target = inside @ d.mean() if has_target else None
    rows = np.array([np.ones(p), d.mean()])[: 1 + has_target]
    found = [getattr(d, name)(target_return=target, bounds=(low, high)) for name in METHODS]
    for w in found:
        assert (low <= w).all() and (w <= high).all() and abs(w.sum() - 1) < 1e-14
        assert not has_target or abs(w @ d.mean() - target) < 1e-11 * np.abs(d.mean()).max()

    w, cov = found[0], d.cov()
    best = least_variance_by_enumeration(cov, rows, rows @ inside, low, high)
    best = inside if best is None else best  # the bounds leave nothing else
    assert w @ cov @ w == pytest.approx(best @ cov @ best, rel=1e-7)

    w = found[1]
    binding = np.vstack([rows, -rows, np.eye(p)[w == low], -np.eye(p)[w == high]]) / units
    binding /= np.linalg.norm(binding, axis=1)[:, None]
    gradient = d.shortfall_contributions(w + 1e-30) / (w + 1e-30) / units
    assert optimize.nnls(binding.T, gradient)[1] < 1e-4 * np.linalg.norm(gradient)


def test_bounded_shortfall_against_a_linear_program_on_draws():
    d, n, bounds = market(Gamma(2)), 8000, [(0.3, 1), (-0.1, 1), (0, 0.35)]
    # The variables are the holdings, the value at risk and each draw's loss beyond it.
    losses = sparse.hstack([-d.rvs(n, 0), -np.ones((n, 1)), -sparse.eye(n)])
    costs, budget = np.r_[0, 0, 0, 1, np.full(n, 10 / n)], np.r_[1, 1, 1, np.zeros(n + 1)]
    ranges = [*bounds, (None, None), *[(0, None)] * n]
    expected = optimize.linprog(costs, losses, np.zeros(n), [budget], [1], ranges).x[:3]
    found = d.min_shortfall_portfolio(0.9, bounds=np.transpose(bounds))
    np.testing.assert_allclose(found, expected, atol=0.02)
    assert np.abs(d.min_shortfall_portfolio(0.9) - expected).max() > 0.05


@pytest.mark.parametrize("method", METHODS)
def test_bounds_in_every_form(method):
    solve = getattr(PLAIN, method)
    expected = solve(bounds=([-np.inf, 0.45, -np.inf], [np.inf, np.inf, 0.1]))
    assert expected[1] >= 0.45 and expected[2] == 0.1
    for bounds in (
        ([None, 0.45, None], (None, None, 0.1)),
        ({"b": 0.45}, {"c": 0.1, "a": None}),
        (pd.Series({"c": None, "b": 0.45}), pd.Series({"c": 0.1})),
    ):
        np.testing.assert_array_equal(solve(bounds=bounds), expected)
    unbounded = solve()
    for nothing in ((None, None), (-np.inf, np.inf), ({}, {}), (-1e9, 1e9)):
        np.testing.assert_allclose(solve(bounds=nothing), unbounded, atol=1e-6)
    far = PLAIN.mean().max() + 0.02
    assert solve(target_return=far, bounds=(-0.05, None)).min() == -0.05
    capped = solve(bounds=({"a": 0.1}, {"b": 0.2}), long_only=True)
    np.testing.assert_array_equal(capped, solve(bounds=([0.1, 0, 0], [None, 0.2, None])))


@pytest.mark.parametrize("method", METHODS)
def test_bounds_that_leave_little_choice(method):
    solve, pinned = getattr(PLAIN, method), [0.1, 0.2, 0.7]
    for bounds in ((pinned, pinned), (pinned, None), (None, pinned)):
        assert solve(bounds=bounds).tolist() == pinned
        assert solve(bounds=bounds, target_return=PLAIN.mean() @ pinned).tolist() == pinned
    ten = NormalVarianceMean(np.arange(10) / 100, np.eye(10))
    assert getattr(ten, method)(bounds=(0, 0.1)).tolist() == [0.1] * 10
    for end in ([-0.25, 0.75, 0.5], [0.75, -0.25, 0.5]):  # the means rise from a over c to b
        for inwards in (0, 1e-10):
            target = PLAIN.mean() @ (end + inwards * (1 / 3 - np.array(end)))
            found = solve(target_return=target, bounds=(-0.25, 0.75))
            np.testing.assert_allclose(found, end, atol=1e-14 + 10 * inwards, rtol=0)
    tied = getattr(NormalVarianceMean([0, 1, 1], np.diag([1, 1, 3])), method)
    np.testing.assert_allclose(tied(target_return=0.8, bounds=(0.2, 0.55)), [0.2, 0.55, 0.25])


def test_only_bounds_that_stop_a_free_gain_give_it_a_minimum():
    assert FREE_GAIN.min_shortfall_portfolio(bounds=(-50, None)).tolist() == [-50, 51]
    assert FREE_GAIN.min_shortfall_portfolio(bounds=(None, [None, 3])).tolist() == [-2, 3]
    three = NormalVarianceMean([0, 9, 20], np.eye(3))
    with pytest.raises(ValueError, match="has no minimum"):
        three.min_shortfall_portfolio(bounds=([None, 0, 0], [None, None, 5]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": 0.5}, "must be a pair"),
        ({"bounds": [(0, 1)] * 4}, "must be a pair"),
        ({"bounds": ([0, 0], 1)}, r"lower bound must be a number or have shape \(3,\)"),
        ({"bounds": (0, np.nan)}, "upper bound is NaN"),
        ({"bounds": (0, {"z": 1})}, "no column 'z'"),
        ({"bounds": (np.inf, None)}, "no holding of column 'a'"),
        ({"bounds": ({"b": 0.6}, 0.5)}, "column 'b', 0.6, is above its upper bound, 0.5"),
        ({"bounds": (0.4, None)}, "lower bounds sum to 1.2"),
        ({"bounds": (None, 0.3)}, "upper bounds sum to 0.9"),
        ({"bounds": ({"a": 1.5}, None), "long_only": True}, "lower bounds sum to 1.5"),
        ({"bounds": (-0.1, 1), "long_only": True}, "forbids short sales, but the lower bound"),
        ({"bounds": (0, 0.5), "target_return": 2.6}, "within the bounds: .* from 1.5 to 2.5"),
        ({"bounds": ({"a": 0}, {"c": 2}), "target_return": 5}, "from -inf to 4"),
    ],
)
def test_impossible_bounds_name_their_cause(method, arguments, message):
    d = NormalVarianceMean([1, 2, 3], SCALE, columns=list("abc"))
    with pytest.raises(ValueError, match=message):
        getattr(d, method)(**arguments)


def test_bounds_in_scipys_forms_and_the_two_pairs_that_could_be_either():
    def market(*variances):
        zeros = np.zeros(len(variances))
        return NormalVarianceMean(zeros, np.diag(variances), zeros, Gamma(3.0))

    with pytest.warns(UserWarning, match=r"read as \(lows, highs\).* from 0.1 to 0.2"):
        holdings = market(1, 4).min_variance_portfolio(bounds=[(0.1, 0.9), (0.2, 1.0)])
    np.testing.assert_allclose(holdings, [0.1, 0.9])
    with warnings.catch_warnings(action="error"):
        clear = market(1, 4).min_variance_portfolio(bounds=optimize.Bounds([0.1, 0.2], [0.9, 1]))
        only_one_way = market(1, 4).min_variance_portfolio(bounds=([0.3, 0.1], [0.7, 0.9]))
        each = market(1, 1, 1).min_variance_portfolio(bounds=[(0.5, None), (0, 0.1), (None, 1)])
    np.testing.assert_allclose([*clear, *only_one_way, *each], [0.8, 0.2, 0.7, 0.3, 0.5, 0.1, 0.4])
