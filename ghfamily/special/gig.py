"""The integrals ∫ y^(λ-1) exp(-(χ/y + ψy)/2) dy, on their edges χ = 0 and ψ = 0 too."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ghfamily.common import Array
from ghfamily.special.bessel import bessel_k_terms


def log_norms(triples: Sequence[tuple[float, float, float]]) -> Array:
    """Return log ∫ y^(λ-1) exp(-(χ/y + ψy)/2) dy + sqrt(χψ) for each (λ, χ, ψ)."""
    if any(chi * psi for _, chi, psi in triples):
        with np.errstate(all="ignore"):
            return integrals(*np.array(triples, float).T)[0]
    gammas = ((-lam if chi else lam, (chi + psi) / 2) for lam, chi, psi in triples)
    return np.array([math.lgamma(a) - a * math.log(b) if a > 0 else np.inf for a, b in gammas])


def integrals(lam: Array, chi: Array, psi: Array) -> list[Array]:
    """Return the log of the normalizing integral as in `log_norms`, E[Y], E[1/Y] and E[log Y]."""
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
    """Return the four `integrals` where Y is gamma (χ = 0), or with `inverse` 1/Y is (ψ = 0).

    The integral diverges for a shape ≤ 0.
    """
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
