import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from ghfamily import GHMixture, MixtureDistribution, NormalVarianceMean
from ghfamily.mixing import GIG, Contaminated, Gamma, InverseGamma, Pareto, PointMass
from ghfamily.special.surface import Surface
from tests.helpers import LogNormal, groups

SCALE = np.array([[1.0, 0.4, -0.2], [0.4, 2.0, 0.5], [-0.2, 0.5, 1.5]])
LAWS = [Gamma(0.7), GIG(-1, 2, 0.5), InverseGamma(7), Pareto(4), Contaminated(), LogNormal()]


def mixture(law):
    first = NormalVarianceMean([0, 1, -1], SCALE, [0.5, -0.3, 1.2], law, columns=list("abc"))
    second = NormalVarianceMean([2, 0, 1], np.eye(3), [0, 0, -1], law)
    return MixtureDistribution([0.3, 0.7], [first, second])


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_means_and_quantiles_against_quadrature_of_the_joint_density(law):
    d, x = mixture(law), [1.0, -0.5]

    def integral(power):
        def integrand(v):
            return v[:, 0] ** power * d.pdf(np.c_[np.tile(x, (len(v), 1)), v])

        return integrate.cubature(integrand, [-np.inf], [np.inf], rtol=1e-9).estimate

    def below(upper):
        return integrate.tanhsinh(
            lambda v: d.pdf(np.stack(np.broadcast_arrays(*x, v), axis=-1)), -1e6, upper, rtol=1e-10
        ).integral

    total = integral(0)
    assert d.conditional_mean([0, 1], x)[0] == pytest.approx(integral(1) / total, rel=1e-7)
    found = d.conditional_ppf([0, 1], x, [1e-3, 0.7])[:, 0]
    np.testing.assert_allclose(below(found) / total, [1e-3, 0.7], 1e-6)


@pytest.mark.parametrize("law", [Gamma(0.7), Contaminated()], ids=repr)
def test_many_rows_agree_with_one_at_a_time(law):
    d = mixture(law)
    X = d.rvs(600, 0)[:, :2]
    X[:3] = [[1e-7, 1], [300, -200], [-40, 0]]
    means, quantiles = d.conditional_mean([0, 1], X), d.conditional_ppf([0, 1], X, [1e-6, 0.9])
    for i in range(12):
        one = d.conditional([0, 1], X[i])
        np.testing.assert_allclose(means[i], one.mean(), 1e-7)
        np.testing.assert_allclose(one.cdf(quantiles[:, i, 0]), [1e-6, 0.9], 1e-7)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_draws_given_drawn_rows_are_draws_of_the_whole(law):
    d = mixture(law)
    a = d.rvs(30_000, 0)[:, 0]
    rows, plain = np.c_[a, d.conditional_rvs("a", a, random_state=1)[0]], d.rvs(30_000, 2)
    for statistic in (lambda X: X @ [1, -1, 1], lambda X: X[:, 2] / (1 + X[:, 0] ** 2)):
        assert stats.ks_2samp(statistic(rows), statistic(plain)).pvalue > 1e-3


def test_rows_that_share_a_proposal_keep_their_own_laws():
    d, a = NormalVarianceMean([0, 0], np.eye(2), [0, 5], Gamma(1.5)), [0.01, 0.4, 0.7, 1.2, 60]
    draws = d.conditional_rvs(0, a, 5000, random_state=0)
    np.testing.assert_array_equal(draws, d.conditional_rvs(0, a, 5000, random_state=0))
    for i, value in enumerate(a):
        assert stats.kstest(draws[:, i, 0], d.conditional(0, value).cdf).pvalue > 1e-3


def test_a_t_has_its_closed_form():
    d, x = (
        NormalVarianceMean([0, 0], SCALE[:2, :2], mixing=InverseGamma(1)),
        np.linspace(-9, 9, 900),
    )
    expected = stats.t.ppf([[0.01], [0.8]], 2, 0.4 * x, np.sqrt(1.84 * (1 + x**2) / 2))
    np.testing.assert_allclose(d.conditional_ppf(0, x, [0.01, 0.8])[..., 0], expected, 1e-7, 1e-8)
    np.testing.assert_allclose(d.conditional_mean(0, x)[:, 0], 0.4 * x)


@pytest.mark.parametrize("options", [{}, {"covariance_type": "factor", "n_factors": 1}])
def test_missing_cells_are_left_out_of_the_condition(options):
    model = GHMixture(2, **options).fit(groups(p=4)[0])
    d, X = model.distribution_, np.array([[1, np.nan], [7, 8], [np.nan, np.nan], [np.nan, 2]])
    filled = model.impute(np.c_[X, np.full((4, 2), np.nan)])
    np.testing.assert_allclose(d.conditional_mean([0, 1], X), filled[:, 2:], 1e-8)
    medians = d.conditional_ppf([0, 1], X, 0.5)
    assert d.marginal([0, 3]).conditional(0, 1).cdf(medians[0, 1]) == pytest.approx(0.5)
    assert d.marginal(2).cdf(medians[2, 0]) == pytest.approx(0.5)
    below = d.conditional_rvs([0, 1], X, 4000, 0) < medians
    np.testing.assert_allclose(below.mean(axis=0), 0.5, atol=0.035)


def test_names_and_shapes():
    d = mixture(Gamma())
    frame = pd.DataFrame(d.rvs(2, 0), columns=list("abc"))
    expected = d.conditional_mean([2, 0], frame.to_numpy()[:, [2, 0]])
    for values in (frame, frame[["a", "c"]], frame.to_dict("list")):
        np.testing.assert_array_equal(d.conditional_mean(["c", "a"], values), expected)
    np.testing.assert_allclose(d.conditional_mean(["c", "a"], frame.iloc[1]), expected[1])
    np.testing.assert_array_equal(d.logpdf(frame.to_dict("list")), d.logpdf(frame))
    np.testing.assert_allclose(
        d.conditional_mean("a", frame.iloc[0]), d.conditional_mean("a", frame[:1])
    )
    assert d.conditional_mean("b", frame["b"]).shape == (2, 2)
    assert d.conditional_ppf("b", np.zeros(4), [[0.1, 0.5, 0.9]]).shape == (1, 3, 4, 2)
    assert d.conditional_ppf("b", 0, [0, 1]).tolist() == [[-np.inf] * 2, [np.inf] * 2]
    assert d.conditional_rvs("b", frame, 5).shape == (5, 2, 2)
    assert d.conditional_rvs("b", frame, 0).shape == (0, 2, 2)
    assert d.conditional_ppf("b", [], 0.5).shape == (0, 2)


PLAIN = mixture(Gamma(0.4))
HEAVY = NormalVarianceMean([0, 0], np.eye(2), [0, 1], InverseGamma(0.8))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PLAIN.conditional_mean("a", [1, 3, 0]), "pole of the density in row 2"),
        (lambda: PLAIN.conditional_mean("a", [1, np.inf]), "values is infinite in row 1"),
        (lambda: PLAIN.conditional_mean("a", [1, 1e200]), "too far .* in row 1"),
        (lambda: PLAIN.conditional_rvs("a", [1, 1e30]), "too far .* in row 1"),
        (lambda: PLAIN.conditional_mean(["a", "b"], {"a": [1], "c": [1]}), "no value for 'b'"),
        (lambda: PLAIN.conditional_mean("a", {"b": [1]}), "none of the columns"),
        (lambda: PLAIN.conditional_mean("a", {"a": [1], "z": [1]}), "no column 'z'"),
        (lambda: PLAIN.conditional_mean([0, 1], np.ones((4, 3))), "values must have 2 columns"),
        (lambda: PLAIN.conditional_mean([0, 1, 2], np.ones(3)), "at least one coordinate free"),
        (lambda: PLAIN.conditional_ppf("a", [1], 1.5), "q must lie in"),
        (lambda: PLAIN.conditional_rvs("a", [1], -1), "size must be"),
        (lambda: HEAVY.conditional_mean(0, [1]), "mean does not exist"),
        (lambda: PLAIN.cut_points(), "needs one dimension"),
        (lambda: PLAIN.marginal(0).cut_points(0), "tail must be"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_surface_is_accurate_and_saves_evaluations():
    sizes = []

    def function(s, t):
        sizes.append(s.size)
        return np.tanh(3 * (s - t)) + s * t**2

    s, t = np.random.default_rng(0).normal(size=(2, 200_000))
    found = Surface(function, 1e-8)(s, t)
    assert sum(sizes) < s.size / 4 and np.isnan(found).mean() < 0.05
    assert np.nanmax(np.abs(found - function(s, t))) < 1e-7


def line(weights, *components):
    return MixtureDistribution(weights, [NormalVarianceMean(*c) for c in components])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_two_gaussians_are_cut_at_the_roots_of_a_quadratic(unit):
    d = line([0.3, 0.7], (0, unit**2, 0, PointMass()), (3 * unit, 4 * unit**2, 0, PointMass()))
    roots = np.sort(np.roots([-3 / 8, -3 / 4, 9 / 8 + np.log(0.3 * 2 / 0.7)]))
    np.testing.assert_allclose(d.cut_points() / unit, roots, 1e-12)
    np.testing.assert_allclose(d.cut_points(tail=0.1) / unit, roots[1:], 1e-12)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_the_label_changes_at_the_cuts_and_nowhere_else(law):
    d = line([0.5, 0.01, 0.49], (0, 1, 0.5, law), (1, 1e-8, 0, law), (6, 2, -1, law))
    cuts, x = d.cut_points(), np.sort(d.rvs(20_000, 0)[:, 0])
    changes = np.diff(d.responsibilities(x).argmax(axis=1)) != 0
    np.testing.assert_array_equal(changes, np.diff(np.searchsorted(cuts, x)) != 0)
    top = np.sort(d.responsibilities(cuts))
    np.testing.assert_allclose(top[:, -1], top[:, -2], 1e-6)


def test_a_component_that_never_wins_has_no_cut():
    assert line([0.9, 0.1], (0, 2), (0, 1)).cut_points().shape == (0,)
    assert line([1], (0, 1)).cut_points().shape == (0,)
