"""Numerical building blocks: the Bessel function K, quadrature and interpolation."""

from ghfamily.special.bessel import BesselK, bessel_k_terms, log_bessel_k

__all__ = ["BesselK", "bessel_k_terms", "log_bessel_k"]
