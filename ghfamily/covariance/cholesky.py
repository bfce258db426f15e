"""Factorizing stacks of scale matrices."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ghfamily import kernel
from ghfamily.common import Array
from ghfamily.exceptions import FitError

_MOST_COMPILED = 40  # columns; beyond this LAPACK is faster


class Factors(NamedTuple):
    """These are, for each Σ, the Cholesky factor L with Σ = LL', W = L⁻¹, Σ⁻¹ and log |Σ|."""

    roots: Array
    whiteners: Array
    precisions: Array
    log_determinants: Array


def singular() -> FitError:
    """The error for a matrix that is not positive definite."""
    return FitError("a component's scale matrix became singular")


@contextmanager
def singular_as_fit_error() -> Iterator[None]:
    """Raise that error in place of NumPy's."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise singular() from None


def factorize(scales: Array) -> Factors:
    """The factors of matrices (G, p, p), or a `FitError` if one is not positive definite."""
    if kernel.routines and scales.shape[1] <= _MOST_COMPILED:
        factors = Factors(*kernel.routines.factorize(scales))
    else:
        with singular_as_fit_error():
            roots = np.linalg.cholesky(scales)
        whiteners = np.array([lapack.dtrtri(root.T, lower=False)[0].T for root in roots])
        log_determinants = 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        factors = Factors(roots, whiteners, whiteners.mT @ whiteners, log_determinants)
    if not math.isfinite(sum(factors.log_determinants.tolist())):
        raise singular()
    return factors


def is_positive_definite(matrices: Array) -> bool:
    """Tell whether all the matrices of a stack (G, p, p) are positive definite."""
    if kernel.routines and matrices.shape[1] <= _MOST_COMPILED:
        return math.isfinite(sum(kernel.routines.factorize(matrices)[-1].tolist()))
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)[:, -1, -1]).all())
    except np.linalg.LinAlgError:
        return False
