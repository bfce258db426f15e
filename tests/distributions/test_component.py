import json

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from ghfamily import NormalVarianceMean
from ghfamily.families import get_family
from ghfamily.mixing import GIG, Exponential, Gamma, InverseGamma, PointMass
from tests.helpers import DATA, FAMILIES, assert_close

MU, SIGMA, ALPHA = np.array([0.3, -1.0]), np.array([[1.0, 0.4], [0.4, 2.0]]), np.array([0.7, -0.2])
POINTS = np.random.default_rng(0).normal(0, 2, (30, 2))
LINE = np.linspace(-8, 9, 35)


def component(law, skewness=ALPHA):
    return NormalVarianceMean(MU, SIGMA, skewness, law)


@pytest.mark.parametrize("case", json.loads((DATA / "densities.json").read_text()))
def test_reference_densities(case):
    lam, chi, psi = case["lam"], case["chi"], case["psi"]
    named = {"vg": lambda: Gamma(lam), "sal": Exponential, "skew-t": lambda: InverseGamma(chi)}
    law = named.get(case["family"], lambda: GIG(lam, chi, psi))()
    d = NormalVarianceMean(case["mu"], case["sigma"], case["alpha"], law)
    assert_close(d.logpdf(case["x"]), case["log_pdf"], 1e-9)
    assert_close(d.logpdf(np.tile(case["x"], (200, 1)))[:4], case["log_pdf"], 1e-9)  # by table
    moments = [case[name] for name in ("e_y", "e_inverse_y", "e_log_y")]
    assert_close(d.posterior(case["x"])[1:], moments, 1e-9)


ARROWS = {
    "GH to VG": (component(GIG(1.7, 1e-14, 3.0)), component(Gamma(1.7, 1.5))),
    "GH to VG*": (component(GIG(2.5, 1e-14, 5.0)), component(Gamma(2.5))),
    "GH to skew-t": (component(GIG(-2.5, 5.0, 1e-14)), component(InverseGamma(5))),
    "VG to VG*": (component(Gamma(2.5, rate=2.5)), component(Gamma(2.5))),
    "VG to AL": (component(Gamma(1.0, rate=1.0)), component(Exponential())),
    "VG* to AL": (component(Gamma(1.0)), component(Exponential())),
    "skew-t to t": (component(InverseGamma(5), ALPHA * 1e-12), stats.multivariate_t(MU, SIGMA, 5)),
    "AL to Laplace": (component(Exponential(), ALPHA * 1e-12), component(Exponential(), 0 * ALPHA)),
}


@pytest.mark.parametrize("arrow", ARROWS)
def test_figure_1(arrow):
    general, special_case = ARROWS[arrow]
    assert_close(general.logpdf(POINTS), special_case.logpdf(POINTS), 1e-9)


def test_figure_1_t_to_gaussian():
    expected = stats.multivariate_normal(MU, SIGMA).logpdf(POINTS)
    assert_close(component(InverseGamma(1e7), 0 * ALPHA).logpdf(POINTS), expected, 1e-5)
    assert_close(component(PointMass(), 0 * ALPHA).logpdf(POINTS), expected, 1e-13)


def test_univariate_cases_of_scipy():
    def logpdf(law, skewness):
        return NormalVarianceMean(0.5, 4.0, skewness, law).logpdf(LINE)

    assert_close(
        logpdf(GIG(1.3, 1, 3), 2), stats.genhyperbolic.logpdf(LINE, 1.3, 2, 1, 0.5, 2), 1e-11
    )
    assert_close(logpdf(GIG(-0.5, 1, 3), 2), stats.norminvgauss.logpdf(LINE, 2, 1, 0.5, 2), 1e-11)
    kappa, scale = 0.6, np.sqrt(2)
    expected = stats.laplace_asymmetric.logpdf(LINE, kappa, 0.5, scale)
    assert_close(logpdf(Exponential(), scale * (1 / kappa - kappa)), expected, 1e-11)
    assert_close(logpdf(Exponential(), 0), stats.laplace.logpdf(LINE, 0.5, scale), 1e-11)


@pytest.mark.parametrize("law", [Gamma(1.7, 0.4), GIG(0.8, 3.0, 0.2)])
def test_the_standard_form_is_the_same_distribution(law):
    standard = component(law).standard_form()
    assert_close(standard.logpdf(POINTS), component(law).logpdf(POINTS), 1e-12)
    lam, chi, psi = standard.mixing.gig_parameters()
    assert psi == (chi or 2 * lam)


@pytest.mark.parametrize("copies", [1, 700])
def test_the_vg_density_at_its_location(copies):
    at_mu, shape = np.tile(MU, (copies, 1)), 2.5
    for pole in (0.4, 1.0):
        assert component(Gamma(pole)).logpdf(at_mu)[0] == np.inf
    rate = shape + ALPHA @ np.linalg.solve(SIGMA, ALPHA) / 2
    limit = shape**shape * special.gamma(shape - 1) / special.gamma(shape) / rate ** (shape - 1)
    limit /= 2 * np.pi * np.sqrt(np.linalg.det(SIGMA))
    assert component(Gamma(shape)).pdf(at_mu)[0] == pytest.approx(limit, rel=1e-12)


@pytest.mark.parametrize("x", [1e10, -1e10, 1e15])
def test_the_heavy_tail_of_the_skew_t_loses_no_digits(x):
    with mpmath.workdps(60):
        nu, alpha, q = mpmath.mpf(5), mpmath.mpf(0.7), 5 + mpmath.mpf(x) ** 2
        density = 2 * (nu / 2) ** (nu / 2) / mpmath.gamma(nu / 2) / mpmath.sqrt(2 * mpmath.pi)
        density *= (q / alpha**2) ** (-(nu + 1) / 4) * mpmath.besselk(3, alpha * mpmath.sqrt(q))
        expected = float(mpmath.log(density) + alpha * x)
    assert_close(NormalVarianceMean(0, 1, 0.7, InverseGamma(5)).logpdf(x), expected, 1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_match_their_density(family):
    d = component(get_family(family).start(2))
    sample = d.rvs(40_000, random_state=0)
    edges = np.linspace(-3, 4, 8)
    counts = np.histogram2d(*sample.T, [edges, edges - 1])[0].ravel()
    grid = np.linspace(-3, 4, 7 * 30, endpoint=False) + 1 / 60
    mass = d.pdf(np.stack(np.meshgrid(grid, grid - 1, indexing="ij"), axis=-1))
    expected = len(sample) * mass.reshape(7, 30, 7, 30).mean(axis=(1, 3)).ravel()
    large = expected > 20
    assert stats.chi2.sf(((counts - expected) ** 2 / expected)[large].sum(), large.sum()) > 1e-3
    np.testing.assert_allclose(sample.mean(axis=0), d.mean(), atol=0.04)
    np.testing.assert_allclose(np.cov(sample.T), d.cov(), atol=0.15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((MU, np.eye(3)), "scale must have shape"),
        ((MU, [[1, 2], [2, 1]]), "positive definite"),
        ((MU, [[1, 0.5], [0, 1]]), "symmetric"),
        (([0, np.nan], SIGMA), "location must be finite"),
        ((MU, SIGMA, [1]), "skewness must have shape"),
    ],
)
def test_invalid_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        NormalVarianceMean(*arguments)


def test_a_component_is_a_frozen_value():
    d = component(Gamma(2))
    assert d == component(Gamma(2)) != component(Gamma(3))
    with pytest.raises(ValueError, match="read-only"):
        d.location[0] = 1
    with pytest.raises(ValueError, match="2 columns"):
        d.logpdf(np.ones((4, 3)))
