import numpy as np
import pytest
from scipy import integrate, stats

from ghfamily import NormalVarianceMean, conversions
from ghfamily.mixing import Gamma, InverseGamma, Pareto

X = np.linspace(-4, 6, 11)


def test_genhyperbolic():
    reference = stats.genhyperbolic(1.3, 2.0, -0.8, 0.5, 1.7)
    d = conversions.from_genhyperbolic(1.3, 2.0, -0.8, 0.5, 1.7)
    np.testing.assert_allclose(d.pdf(X), reference.pdf(X), rtol=1e-11)
    found = [d.mean()[0], d.cov()[0, 0], d.skew(), d.kurtosis()]
    np.testing.assert_allclose(found, reference.stats("mvsk"), rtol=1e-9)
    expected = {"p": 1.3, "a": 2.0, "b": -0.8, "loc": 0.5, "scale": 1.7}
    assert conversions.to_genhyperbolic(d) == pytest.approx(expected)


def test_ghyp():
    normal = {"mu": 0.5, "sigma": 2.0, "gamma": 0.0}
    for lam, alpha_bar in ((0.7, 1.5), (2, 0), (-2, 0)):  # each has E[Y] = 1
        assert conversions.from_ghyp(lam, alpha_bar=alpha_bar, **normal).cov() == pytest.approx(4)
    t = conversions.from_ghyp(-2, chi=4, psi=0, **normal)
    np.testing.assert_allclose(t.pdf(X), stats.t.pdf(X, 4, 0.5, 2), rtol=1e-12)
    d = NormalVarianceMean([0, 1], [[2, 1], [1, 2]], [1, 0], InverseGamma(5))
    for one in (d, d.marginal(0)):
        points = one.rvs(5, 0)
        assert conversions.from_ghyp(**conversions.to_ghyp(one)).pdf(points) == pytest.approx(
            one.pdf(points)
        )


def test_sigma_nu_theta_has_the_characteristic_function_of_the_literature():
    sigma, nu, theta, u = 0.8, 0.4, -0.3, 1.1
    d = conversions.from_sigma_nu_theta(sigma, nu, theta)
    found = integrate.quad(lambda x: np.exp(1j * u * x) * d.pdf(x), -30, 30, complex_func=True)[0]
    assert found == pytest.approx((1 - 1j * u * theta * nu + sigma**2 * nu * u**2 / 2) ** (-1 / nu))
    unrestricted = NormalVarianceMean(0, sigma**2 / 2, theta / 2, Gamma(1 / nu, 0.5 / nu))
    expected = {"sigma": sigma, "nu": nu, "theta": theta, "location": 0}
    assert conversions.to_sigma_nu_theta(unrestricted) == pytest.approx(expected)


def test_what_cannot_be_expressed():
    with pytest.raises(ValueError, match="variance-gamma limit"):
        conversions.to_genhyperbolic(NormalVarianceMean(0, 1, 0, Gamma()))
    with pytest.raises(ValueError, match="not a GIG-type"):
        conversions.to_ghyp(NormalVarianceMean(0, 1, 0, Pareto()))
    with pytest.raises(ValueError, match="either chi and psi"):
        conversions.from_ghyp(1, mu=0, sigma=1, gamma=0, chi=1, psi=1, alpha_bar=1)
