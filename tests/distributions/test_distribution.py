import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from ghfamily import GHMixture, MixtureDistribution, NormalVarianceMean
from ghfamily.mixing import GIG, Contaminated, Exponential, Gamma, InverseGamma, Pareto, PointMass
from tests.helpers import LogNormal, LogUniform, PlainGamma, groups, with_holes

LAWS = [
    Gamma(2.5),
    GIG(-1, 2, 0.5),
    InverseGamma(14),
    Pareto(7),
    Contaminated(),
    LogNormal(),
    LogUniform(),
]
SCALE = [[1.0, 0.4, -0.2], [0.4, 2.0, 0.5], [-0.2, 0.5, 1.5]]
TAILS = np.array([1e-12, 1e-8, 1e-3, 0.3])


def mixture(law):
    first = NormalVarianceMean([0, 1, -1], SCALE, [0.5, -0.3, 0.2], law)
    return MixtureDistribution(
        [0.3, 0.7], [first, NormalVarianceMean([2, 0, 1], np.eye(3), [0, 0, -1], law)]
    )


def quad(f, lower=-np.inf, upper=np.inf):
    return integrate.quad(f, lower, upper, epsabs=0, epsrel=1e-9, limit=200)[0]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_marginals_and_conditionals(law):
    d = mixture(law)
    pair = d.marginal([2, 0])
    assert pair.pdf([0.5, 1.0]) == pytest.approx(quad(lambda v: d.pdf([1.0, v, 0.5])), rel=1e-7)
    given = d.conditional([2, 0], [0.5, 1.0])
    for v in (-2.0, 0.7):
        assert given.pdf(v) == pytest.approx(d.pdf([1.0, v, 0.5]) / pair.pdf([0.5, 1.0]), rel=1e-8)
    twice = d.conditional(2, 0.5).conditional(0, 1.0)
    assert twice.cdf(0.3) == pytest.approx(given.cdf(0.3), rel=1e-8)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_portfolio_against_draws_and_quadrature(law):
    d, holdings = mixture(law), np.array([0.5, -0.2, 0.7])
    one = d.affine(holdings, 0.1)
    assert stats.kstest(d.rvs(2000, 0) @ holdings + 0.1, one.cdf).pvalue > 0.005
    x = np.sinh(np.linspace(-9, 9, 20_001))
    mass = one.pdf(x) * np.gradient(x)
    z = (x - mass @ x) / np.sqrt(mass @ (x - mass @ x) ** 2)
    assert one.mean()[0] == pytest.approx(mass @ x, rel=1e-5)
    assert one.skew() == pytest.approx(mass @ z**3, abs=1e-3)
    assert one.kurtosis() == pytest.approx(mass @ z**4 - 3, rel=0.02)
    loss = one.value_at_risk(0.975)
    assert quad(one.pdf, upper=-loss) == pytest.approx(0.025, rel=1e-7)
    shortfall = -quad(lambda v: v * one.pdf(v), upper=-loss) / 0.025
    assert one.expected_shortfall(0.975) == pytest.approx(shortfall, rel=1e-7)


@pytest.mark.parametrize(
    ("d", "reference"),
    [
        (NormalVarianceMean(1, 4, 0, InverseGamma(0.7)), stats.t(0.7, 1, 2)),
        (NormalVarianceMean(1, 4, 0, InverseGamma(300)), stats.t(300, 1, 2)),
        (NormalVarianceMean(1, 4, 0, PointMass()), stats.norm(1, 2)),
        (NormalVarianceMean(0, 2, 1.5, Exponential()), stats.laplace_asymmetric(0.5)),
        (NormalVarianceMean(0, 2, 1.5, PlainGamma(1)), stats.laplace_asymmetric(0.5)),
    ],
)
def test_tails_against_closed_forms(d, reference):
    low, high = reference.ppf(TAILS), reference.isf(TAILS)
    np.testing.assert_allclose(d.cdf(low), reference.cdf(low), rtol=1e-9)
    np.testing.assert_allclose(d.sf(high), reference.sf(high), rtol=1e-9)
    np.testing.assert_allclose(reference.cdf(d.ppf(TAILS)), TAILS, rtol=1e-9)
    np.testing.assert_allclose(reference.sf(d.isf(TAILS)), TAILS, rtol=1e-9)


@pytest.mark.parametrize(("df", "alpha"), [(3.2, 0.8), (1.5, 20.0)])
def test_both_tails_of_the_skew_t_against_mpmath(df, alpha):
    def pdf(x):
        nu, root = mpmath.mpf(df), mpmath.sqrt(df + x * x)
        constant = 2 * (nu / 2) ** (nu / 2) / mpmath.gamma(nu / 2) / mpmath.sqrt(2 * mpmath.pi)
        order = (nu + 1) / 2
        return (
            constant
            * (alpha / root) ** order
            * mpmath.besselk(order, alpha * root)
            * mpmath.exp(alpha * x)
        )

    d = NormalVarianceMean(0, 1, alpha, InverseGamma(df))
    high, low = mpmath.mpf(d.isf(1e-12)), mpmath.mpf(d.ppf(1e-12))
    with mpmath.workdps(45):
        rule = {"method": "gauss-legendre", "maxdegree": 3}
        upper = mpmath.quad(
            lambda t: pdf(high * mpmath.exp(t)) * high * mpmath.exp(t), [0, 4, 12, 36], **rule
        )
        lower = mpmath.quad(pdf, [low - k / alpha for k in (25, 8, 2, 0)], **rule)
    assert [float(upper), float(lower)] == pytest.approx([1e-12, 1e-12], rel=1e-8, abs=0)


@pytest.mark.parametrize("law", [*LAWS, Gamma(0.1)], ids=repr)
def test_the_cdf_is_monotone_and_within_bounds(law):
    d = mixture(law).marginal(2)
    x = np.r_[-np.inf, np.sinh(np.linspace(-25, 25, 401)), np.inf]
    cdf, sf = d.cdf(x), d.sf(x)
    assert (np.diff(cdf) >= 0).all() and (np.diff(sf) <= 0).all()
    assert (cdf[0], cdf[-1], sf[0], sf[-1]) == (0, 1, 1, 0)
    np.testing.assert_allclose(cdf + sf, 1, atol=1e-10)
    assert d.ppf([0, 1]).tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("df", [1.5, 2.5, 3.5, 5.0])
def test_moments_of_the_t_are_as_in_scipy(df):
    d = NormalVarianceMean(1, 4, 0, InverseGamma(df))
    found = [d.mean()[0], d.cov()[0, 0], d.skew(), d.kurtosis()]
    np.testing.assert_allclose(found, stats.t.stats(df, 1, 2, "mvsk"), atol=1e-12)


def test_moments_that_do_not_exist():
    assert np.isnan(NormalVarianceMean(0, 1, 0, InverseGamma(1)).mean()[0])
    left = NormalVarianceMean(0, 1, -1, InverseGamma(2))
    assert left.mean()[0] == -np.inf and left.expected_shortfall() == np.inf
    assert NormalVarianceMean(0, 1, 1, InverseGamma(4)).cov()[0, 0] == np.inf
    assert NormalVarianceMean(0, 1, -1, InverseGamma(5)).skew() == -np.inf


def test_outlier_scores_are_tail_probabilities():
    X, labels = groups()
    gaussian = GHMixture(1, "gaussian").fit(X)
    offsets = X - gaussian.means_[0]
    distance = (offsets @ np.linalg.inv(gaussian.scales_[0]) * offsets).sum(axis=1)
    np.testing.assert_allclose(
        gaussian.outlier_scores(X), -np.log10(stats.chi2.sf(distance, 2)), rtol=0.15, atol=0.01
    )
    model = GHMixture(2, init=labels).fit(X)
    scores = model.outlier_scores(with_holes(model.sample(20_000, 1)[0], 0.1))
    assert (scores > 2).mean() == pytest.approx(0.01, abs=0.003)
    assert (np.diff(model.outlier_scores([[4, 40], [4, 400], [4, 1e10]])) > 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.cdf(0), "needs one dimension"),
        (lambda d: d.marginal([0, 0]), "distinct"),
        (lambda d: d.marginal(3), "below 3"),
        (lambda d: d.affine([[1, 1, 0], [2, 2, 0]]), "independent"),
        (lambda d: d.conditional([0, 1, 2], [0, 0, 0]), "at least one"),
        (lambda d: d.marginal(0).ppf(1.5), r"\[0, 1\]"),
        (lambda d: d.marginal(0).value_at_risk(0.01), "confidence level"),
    ],
)
def test_misuse(call, message):
    with pytest.raises(ValueError, match=message):
        call(mixture(Gamma()))


@pytest.mark.parametrize("law", [*LAWS, Gamma(0.1), InverseGamma(1.0), PointMass()], ids=repr)
def test_tails_at_many_points_are_those_at_few(law):
    d = mixture(law).marginal(2)
    x = np.sort(np.r_[d.rvs(20_000, 0)[:, 0], np.linspace(-60, 60, 5000), -1, 1])
    cdf, sf = d.cdf(x), d.sf(x)
    for found, tail in ((cdf, d.cdf), (sf, d.sf)):
        np.testing.assert_allclose(found[::83], tail(x[::83]), rtol=1e-8, atol=1e-290)
    assert np.diff(cdf).min() > -1e-10
