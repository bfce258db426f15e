"""Factorizing stacks of scale matrices, and the shape that they have in common."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ghfamily import kernel
from ghfamily.common import Array
from ghfamily.exceptions import FitError

_MOST_COMPILED = 40  # columns; beyond this LAPACK is faster
# The divergence is flat at its least, so its error is about the square of this.
TOLERANCE, MOST_ROUNDS = 1e-5, 100


class Factors(NamedTuple):
    """Of each Σ: lower triangular L with Σ = LL', W = L⁻¹, Σ⁻¹ and log |Σ|."""

    roots: Array
    whiteners: Array
    precisions: Array
    log_determinants: Array


def singular() -> FitError:
    """The error for a matrix that is not positive definite."""
    return FitError("a component's scale matrix became singular")


def factorize(scales: Array) -> Factors:
    """The factors of matrices (G, p, p), or a `FitError` if one is not positive definite."""
    if kernel.routines and scales.shape[1] <= _MOST_COMPILED:
        found = Factors(*kernel.routines.factorize(scales))
    else:
        try:
            roots = np.linalg.cholesky(scales)
        except np.linalg.LinAlgError:
            raise singular() from None
        whiteners = np.array([lapack.dtrtri(root.T, lower=False)[0].T for root in roots])
        log_determinants = 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        found = Factors(roots, whiteners, whiteners.mT @ whiteners, log_determinants)
    if not math.isfinite(sum(found.log_determinants.tolist())):
        raise singular()
    return found


def is_positive_definite(matrices: Array) -> bool:
    """Whether all of a stack are."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)[:, -1, -1]).all())
    except np.linalg.LinAlgError:
        return False


def common_shape(factors: Factors) -> tuple[float, Array]:
    """The least Σ_g KL(c_g Ψ ‖ Σ_g) over a matrix Ψ and sizes c, and those c_g Ψ."""
    precisions, (G, p, _) = factors.precisions, factors.precisions.shape
    sizes = np.exp(factors.log_determinants / p)
    if kernel.routines and p <= _MOST_COMPILED:
        sizes, shape, log_determinant = kernel.routines.common_shape(
            precisions, sizes, TOLERANCE, MOST_ROUNDS
        )
    else:
        for _ in range(MOST_ROUNDS):
            inverse = factorize(np.tensordot(sizes / G, precisions, 1)[None])
            shape, log_determinant = inverse.precisions[0], -inverse.log_determinants[0]
            before, sizes = sizes, p / np.tensordot(precisions, shape)
            if np.abs(sizes / before - 1).max() < TOLERANCE:
                break
    divergence = (factors.log_determinants - p * np.log(sizes)).sum() - G * log_determinant
    return float(divergence) / 2, sizes[:, None, None] * shape
