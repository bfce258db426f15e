"""To and from the parameters of SciPy, of R's ghyp, and of the variance-gamma in finance."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ghfamily.distributions.component import NormalVarianceMean
from ghfamily.mixing import GIG, Gamma, GIGType
from ghfamily.special import bessel_k_terms

__all__ = [
    "from_genhyperbolic",
    "from_ghyp",
    "from_sigma_nu_theta",
    "to_genhyperbolic",
    "to_ghyp",
    "to_sigma_nu_theta",
]


def from_genhyperbolic(
    p: float, a: float, b: float, loc: float = 0.0, scale: float = 1.0
) -> NormalVarianceMean:
    """The univariate component that equals ``scipy.stats.genhyperbolic(p, a, b, loc, scale)``."""
    if not (abs(b) < a or (abs(b) == a and p < 0)) or not scale > 0:
        raise ValueError(f"need |b| < a (|b| ≤ a if p < 0) and scale > 0; got {a=}, {b=}, {scale=}")
    return NormalVarianceMean(
        loc, scale**2, b * scale, GIG(p, 1.0, (a - b) * (a + b))
    ).standard_form()


def to_genhyperbolic(component: NormalVarianceMean) -> dict[str, float]:
    """Keyword arguments of ``scipy.stats.genhyperbolic``, for a univariate component."""
    lam, chi, psi = _gig_parameters(component)
    location, sigma, skewness = _univariate(component)
    if chi == 0:
        raise ValueError("genhyperbolic cannot express the variance-gamma limit, chi = 0")
    b = math.sqrt(chi) * skewness / sigma
    a = math.hypot(math.sqrt(chi * psi), b)
    return {"p": lam, "a": a, "b": b, "loc": location, "scale": sigma * math.sqrt(chi)}


def from_ghyp(
    lam: float,
    *,
    mu: ArrayLike,
    sigma: ArrayLike,
    gamma: ArrayLike,
    chi: float | None = None,
    psi: float | None = None,
    alpha_bar: float | None = None,
) -> NormalVarianceMean:
    """The component with the parameters of R's ghyp.

    Parameters
    ----------
    lam : float
        ghyp's ``lambda``.
    mu, gamma : array_like of shape (p,)
    sigma : array_like of shape (p, p), or a number
        As in ghyp, the dispersion matrix; but for p = 1 its square root.
    chi, psi, alpha_bar : float
        Either the first two, or ghyp's ``alpha.bar``, which implies E[Y] = 1.
    """
    if alpha_bar is not None and chi is None and psi is None:
        if alpha_bar > 0:
            psi = alpha_bar * math.exp(bessel_k_terms(lam, alpha_bar).log_ratio_next)
            chi = alpha_bar**2 / psi
        elif alpha_bar == 0 and not -1 <= lam <= 0:
            chi, psi = max(-2 * (lam + 1), 0.0), max(2 * lam, 0.0)
        else:
            raise ValueError("alpha_bar must be positive, or 0 with lam outside [-1, 0]")
    elif alpha_bar is not None or chi is None or psi is None:
        raise ValueError("give either chi and psi, or alpha_bar")
    scale = np.square(sigma) if np.size(mu) == 1 else sigma
    return NormalVarianceMean(mu, scale, gamma, GIG(lam, chi, psi))


def to_ghyp(component: NormalVarianceMean) -> dict[str, Any]:
    """The keyword arguments of `from_ghyp`, in ghyp's chi/psi parameterization."""
    lam, chi, psi = _gig_parameters(component)
    normal: tuple[Any, ...] = (component.location, component.scale, component.skewness)
    mu, sigma, gamma = _univariate(component) if component.dimension == 1 else normal
    return {"lam": lam, "chi": chi, "psi": psi, "mu": mu, "sigma": sigma, "gamma": gamma}


def from_sigma_nu_theta(
    sigma: float, nu: float, theta: float, location: float = 0.0
) -> NormalVarianceMean:
    """The variance-gamma of finance at unit time: location + θY + σ sqrt(Y) Z, with Var[Y] = ν."""
    if not (sigma > 0 and nu > 0):
        raise ValueError(f"sigma and nu must be positive, got {sigma} and {nu}")
    return NormalVarianceMean(location, sigma**2, theta, Gamma(1 / nu))


def to_sigma_nu_theta(component: NormalVarianceMean) -> dict[str, float]:
    """The keyword arguments of `from_sigma_nu_theta`, for a univariate variance-gamma."""
    lam, chi, psi = _gig_parameters(component)
    location, sigma, skewness = _univariate(component)
    if chi != 0:
        raise ValueError(f"{component.mixing!r} is not a gamma law")
    mean = 2 * lam / psi
    sigma, theta = sigma * math.sqrt(mean), skewness * mean
    return {"sigma": sigma, "nu": 1 / lam, "theta": theta, "location": location}


def _gig_parameters(component: NormalVarianceMean) -> tuple[float, float, float]:
    if not isinstance(component, NormalVarianceMean):
        raise TypeError("only a single component, a NormalVarianceMean, can be converted")
    if not isinstance(component.mixing, GIGType):
        raise ValueError(f"{component.mixing!r} is not a GIG-type law")
    return component.mixing.gig_parameters()


def _univariate(component: NormalVarianceMean) -> tuple[float, float, float]:
    if component.dimension != 1:
        raise ValueError(f"this form is univariate, and the component has p={component.dimension}")
    return component.location.item(), math.sqrt(component.scale.item()), component.skewness.item()
