"""What laws with density ∝ y^(λ-1) exp(-(χ/y + ψy)/2) share: closed forms for nearly everything."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ghfamily.common import Array, Seed, make_generator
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
        return np.where(outside, -np.inf, exponent - _log_norms([(lam, chi, psi)])[0])[()]

    def support(self) -> tuple[float, float]:
        """(0, inf)."""
        return 0.0, np.inf

    def moment(self, order: float) -> float:
        """E[Y^order] for a real order; inf if it does not exist."""
        lam, chi, psi = self.gig_parameters()
        raised, plain = _log_norms([(lam + order, chi, psi), (lam, chi, psi)])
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
        delta, rho = np.broadcast_arrays(np.asarray(delta, float), np.asarray(rho, float))
        terms = gig_posterior([self], delta.reshape(1, -1), rho.reshape(1, -1), dimension)
        return Posterior(*(term.reshape(delta.shape) for term in terms))

    def update(self, statistics: MixingStatistics) -> Self:
        """The M-step: climb the expected log density of Y."""

        def expected_logpdf(laws: Sequence[GIGType]) -> Array:
            triples = [law.gig_parameters() for law in laws]
            lam, chi, psi = np.array(triples).T
            spread = chi * statistics.inverse_mean + psi * statistics.mean
            log_norm = _log_norms(triples) - np.sqrt(chi * psi)
            return lam * statistics.log_mean - spread / 2 - log_norm

        return self._climb(expected_logpdf, steps=2)

    def _given(self, delta: float, rho: float, dimension: int) -> MixingDistribution:
        from ghfamily.mixing.gig import GIG  # a subclass of this one

        lam, chi, psi = self.gig_parameters()
        return GIG(lam - dimension / 2, chi + delta, psi + rho)


def gig_posterior(laws: Sequence[GIGType], delta: Array, rho: Array, dimension: int) -> Posterior:
    """Law g's posterior at row g of `delta` and `rho`, for all laws in one pass."""
    triples = [law.gig_parameters() for law in laws]
    lam, chi, psi = np.array(triples, float).T[:, :, None]
    with np.errstate(all="ignore"):
        chi_after, psi_after = chi + delta, psi + rho
        log_norm, *moments = _integrals(lam - dimension / 2, chi_after, psi_after)
        log_norm -= _log_norms(triples)[:, None]
        if psi_after.any():  # take off sqrt((χ+δ)(ψ+ρ)) - sqrt(χψ) - sqrt(δρ), without subtracting
            root_chi, root_psi, root_delta, root_rho = map(np.sqrt, (chi, psi, delta, rho))
            total = np.sqrt(chi_after) * np.sqrt(psi_after) + root_delta * root_rho
            total += root_chi * root_psi + 1e-300
            log_norm -= (root_chi * root_rho - root_psi * root_delta) ** 2 / total
    return Posterior(log_norm, *moments)


def _log_norms(triples: Sequence[tuple[float, float, float]]) -> Array:
    """log ∫ y^(λ-1) exp(-(χ/y + ψy)/2) dy + sqrt(χψ) for each (λ, χ, ψ)."""
    if any(chi * psi for _, chi, psi in triples):
        with np.errstate(all="ignore"):
            return _integrals(*np.array(triples, float).T)[0]
    gammas = ((-lam if chi else lam, (chi + psi) / 2) for lam, chi, psi in triples)
    return np.array([math.lgamma(a) - a * math.log(b) if a > 0 else np.inf for a, b in gammas])


def _integrals(lam: Array, chi: Array, psi: Array) -> list[Array]:
    """The log of the normalizing integral as above, then E[Y], E[1/Y] and E[log Y]."""
    if not psi.any():
        return _gamma_integrals(-lam, chi / 2, inverse=True)
    if chi.all() and psi.all():
        return _bessel_integrals(lam, chi, psi)
    inner = (chi > 0) & (psi > 0)
    cases = zip(
        _bessel_integrals(lam, np.where(inner, chi, 1), np.where(inner, psi, 1)),
        _gamma_integrals(lam, psi / 2, inverse=False),
        _gamma_integrals(-lam, chi / 2, inverse=True),
        strict=True,
    )
    return [
        np.where(inner, both, np.where(psi > 0, no_chi, no_psi)) for both, no_chi, no_psi in cases
    ]


def _bessel_integrals(lam: Array, chi: Array, psi: Array) -> list[Array]:
    k = bessel_k_terms(lam, np.sqrt(chi) * np.sqrt(psi))
    log_scale = 0.5 * (np.log(chi) - np.log(psi))
    return [
        math.log(2) + lam * log_scale + k.log_scaled,
        np.exp(k.log_ratio_next + log_scale),
        np.exp(k.log_ratio_previous - log_scale),
        k.order_derivative + log_scale,
    ]


def _gamma_integrals(shape: Array, rate: Array, inverse: bool) -> list[Array]:
    """On the edges, Y (if χ = 0) or 1/Y (if ψ = 0) is gamma. A shape ≤ 0 diverges."""
    shape, log_rate = np.maximum(shape, 0.0), np.log(rate)
    log_norm, log_mean = (
        special.gammaln(shape) - shape * log_rate,
        special.digamma(shape) - log_rate,
    )
    mean, reciprocal = shape / rate, rate / np.maximum(shape - 1, 0.0)
    return (
        [log_norm, reciprocal, mean, -log_mean]
        if inverse
        else [log_norm, mean, reciprocal, log_mean]
    )
