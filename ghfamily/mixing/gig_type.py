"""What laws with density ∝ y^(λ-1) exp(-(χ/y + ψy)/2) share: closed forms for nearly everything."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ghfamily._common import Array, Seed, make_generator
from ghfamily.mixing.base import MixingDistribution, MixingStatistics, Posterior
from ghfamily.special.bessel import bessel_k_terms


@attrs.frozen
class GIGType(MixingDistribution):
    """A generalized inverse Gaussian law, or one of its limits χ = 0 and ψ = 0.

    A subclass declares its parameters and defines `gig_parameters`.
    """

    @abstractmethod
    def gig_parameters(self) -> tuple[float, float, float]:
        """(λ, χ, ψ), for the density ∝ y^(λ-1) exp(-(χ/y + ψy)/2)."""

    def logpdf(self, y: ArrayLike) -> Array:
        """Log density at `y`, of any shape."""
        y = np.asarray(y, float)
        lam, chi, psi = self.gig_parameters()
        with np.errstate(all="ignore"):
            exponent = (lam - 1) * np.log(y) - 0.5 * (np.sqrt(chi / y) - np.sqrt(psi * y)) ** 2
        outside = (y <= 0) | (y == np.inf)
        return np.where(outside, -np.inf, exponent - _log_norm(lam, chi, psi))[()]

    def support(self) -> tuple[float, float]:
        """(0, inf)."""
        return 0.0, np.inf

    def moment(self, order: float) -> float:
        """E[Y^order] for a real order; inf if it does not exist."""
        lam, chi, psi = self.gig_parameters()
        raised, plain = _log_norm(np.array([lam + order, lam]), chi, psi)
        return float(np.exp(raised - plain))

    def rvs(self, size: int = 1, random_state: Seed = None) -> Array:
        """Draw values of Y, shape (size,)."""
        rng = make_generator(random_state)
        lam, chi, psi = self.gig_parameters()
        if chi == 0:
            return rng.gamma(lam, 2 / psi, size)
        if psi == 0:
            return 1 / rng.gamma(-lam, 2 / chi, size)
        omega = math.sqrt(chi * psi)
        if not 1e-2 < omega < 1e2 or abs(lam) > 20:  # SciPy's sampler overflows or stalls out here
            return MixingDistribution.rvs(self, size, rng)
        return stats.geninvgauss.rvs(lam, omega, scale=omega / psi, size=size, random_state=rng)

    def posterior(self, delta: ArrayLike, rho: ArrayLike, dimension: int) -> Posterior:
        """See `MixingDistribution.posterior`. Given a row, Y is GIG(λ - p/2, χ + δ, ψ + ρ)."""
        lam, chi, psi = map(np.float64, self.gig_parameters())
        return gig_posterior(
            lam, chi, psi, np.asarray(delta, float), np.asarray(rho, float), dimension
        )

    def update(self, statistics: MixingStatistics) -> Self:
        """The M-step: climb the expected log density of Y."""

        def expected_logpdf(laws: Sequence[GIGType]) -> Array:
            lam, chi, psi = np.array([law.gig_parameters() for law in laws]).T
            spread = chi * statistics.inverse_mean + psi * statistics.mean
            log_norm = _log_norm(lam, chi, psi) - np.sqrt(chi * psi)
            return lam * statistics.log_mean - spread / 2 - log_norm

        return self._climb(expected_logpdf, steps=2)

    def _given(self, delta: float, rho: float, dimension: int) -> MixingDistribution:
        from ghfamily.mixing.gig import GIG  # a subclass of this one

        lam, chi, psi = self.gig_parameters()
        return GIG(lam - dimension / 2, chi + delta, psi + rho)


def gig_posterior(
    lam: Array | float,
    chi: Array | float,
    psi: Array | float,
    delta: Array,
    rho: Array,
    dimension: int,
) -> Posterior:
    """The posterior of any number of GIG-type laws; all arguments broadcast."""
    chi_after, psi_after = chi + delta, psi + rho
    log_norm, *moments = _integrals(lam - dimension / 2, chi_after, psi_after)
    # sqrt((χ+δ)(ψ+ρ)) - sqrt(χψ) - sqrt(δρ), without the subtraction
    root_delta, root_rho = np.sqrt(delta), np.sqrt(rho)
    total = np.sqrt(chi_after) * np.sqrt(psi_after) + np.sqrt(chi * psi) + root_delta * root_rho
    gap = (np.sqrt(chi) * root_rho - np.sqrt(psi) * root_delta) ** 2 / np.maximum(total, 1e-300)
    return Posterior(log_norm - _log_norm(lam, chi, psi) - gap, *moments)


def _log_norm(lam: Array | float, chi: Array | float, psi: Array | float) -> Array:
    return _integrals(lam, chi, psi)[0]


def _integrals(lam: Array | float, chi: Array | float, psi: Array | float) -> Sequence[Array]:
    """log ∫ y^(λ-1) exp(-(χ/y + ψy)/2) dy + sqrt(χψ), then E[Y], E[1/Y] and E[log Y]."""
    inner = np.logical_and(chi > 0, psi > 0)
    with np.errstate(all="ignore"):
        if inner.all():
            return _bessel_integrals(lam, chi, psi)
        if not inner.any():
            return _gamma_integrals(lam, chi, psi)
        inside = _bessel_integrals(lam, np.where(inner, chi, 1), np.where(inner, psi, 1))
        edge = _gamma_integrals(lam, chi, psi)
    return [np.where(inner, a, b) for a, b in zip(inside, edge, strict=True)]


def _bessel_integrals(lam: Array | float, chi: Array | float, psi: Array | float) -> list[Array]:
    k = bessel_k_terms(lam, np.sqrt(chi) * np.sqrt(psi))
    log_scale = 0.5 * (np.log(chi) - np.log(psi))
    return [
        math.log(2) + lam * log_scale + k.log_scaled,
        np.exp(k.log_ratio_next + log_scale),
        np.exp(k.log_ratio_previous - log_scale),
        k.order_derivative + log_scale,
    ]


def _gamma_integrals(lam: Array | float, chi: Array | float, psi: Array | float) -> list[Array]:
    """On the edges, Y (if χ = 0) or 1/Y (if ψ = 0) is gamma. A shape ≤ 0 diverges."""
    inverse = np.asarray(chi) > 0
    sign = np.where(inverse, -1.0, 1.0)
    shape, rate = np.maximum(sign * lam, 0.0), np.asarray(chi + psi) / 2
    log_rate = np.log(rate)
    direct, reciprocal = shape / rate, rate / np.maximum(shape - 1, 0.0)
    return [
        np.where(shape > 0, special.gammaln(shape) - shape * log_rate, np.inf),
        np.where(inverse, reciprocal, direct),
        np.where(inverse, direct, reciprocal),
        sign * (special.digamma(shape) - log_rate),
    ]
