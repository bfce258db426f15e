"""The modified Bessel function of the second kind, for any real order.

Everything comes from the trapezoid rule on K_ν(x) = ½ ∫ exp(νt - x cosh t) dt. Measured from
its mode m = asinh(ν/x), with s = t - m and ν ≥ 0, the exponent is

    ν m - r + ν (s - expm1 s) - 2 (r - ν) sinh²(s/2),        r = hypot(ν, x),

in which nothing large cancels. The integrand is analytic and decays doubly exponentially, so a few
dozen nodes reach machine precision, and the same nodes give K_{ν-1} and the order derivative.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ghfamily.common import Array

_LOG_CUTOFF = 33.0  # nodes stop where the integrand is exp(-33) of its peak
_CELLS = 15_000  # points × nodes in one pass: the work arrays stay in cache
_WIDEST = 600.0  # exp(-s) is safe up to here


class BesselK(NamedTuple):
    """K_ν(x) and its neighbours. Each field has the broadcast shape of the arguments.

    Attributes
    ----------
    log_scaled : ndarray
        log K_ν(x) + x.
    log_ratio_next, log_ratio_previous : ndarray
        log(K_{ν+1} / K_ν) and log(K_{ν-1} / K_ν).
    order_derivative : ndarray
        ∂ log K_ν(x) / ∂ν.
    """

    log_scaled: Array
    log_ratio_next: Array
    log_ratio_previous: Array
    order_derivative: Array


def log_bessel_k(order: ArrayLike, x: ArrayLike) -> Array:
    """Logarithm of K_order(x), finite also where K itself overflows or underflows.

    Parameters
    ----------
    order : array_like
        Any real numbers.
    x : array_like
        Non-negative, and broadcast against `order`. Zero gives inf, and inf gives -inf.

    Returns
    -------
    ndarray of the broadcast shape
    """
    order, x = np.broadcast_arrays(np.asarray(order, float), np.asarray(x, float))
    pole = x == 0
    inner = np.where(pole | (x == np.inf), 1.0, x)
    return np.where(pole, np.inf, bessel_k_terms(order, inner).log_scaled - x)[()]


def bessel_k_terms(order: ArrayLike, x: ArrayLike) -> BesselK:
    """Scaled log K, its two neighbouring ratios and its derivative in the order.

    Parameters
    ----------
    order : array_like
        Any real numbers.
    x : array_like
        Positive and finite, and broadcast against `order`.

    Returns
    -------
    BesselK
    """
    order, x = np.asarray(order, float), np.asarray(x, float)
    zeros = np.zeros(np.broadcast(order, x).shape)
    order, x = order + zeros, x + zeros
    if not np.isfinite(order).all():
        raise ValueError("order must be finite")
    if not ((x > 0) & (x < np.inf)).all():
        raise ValueError("x must be positive and finite")
    with np.errstate(divide="ignore", over="ignore"):
        terms = _of_nonnegative_order(np.abs(order).ravel(), x.ravel())
    log_scaled, up, down, derivative = (term.reshape(x.shape) for term in terms)
    flip = order < 0  # K is even in its order
    return BesselK(
        log_scaled[()],
        np.where(flip, down, up)[()],
        np.where(flip, up, down)[()],
        (np.sign(order) * derivative)[()],
    )


def _of_nonnegative_order(nu: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    r = np.hypot(nu, x)
    log_x = np.log(x)
    excess = nu * (nu / (r + x))  # r - x
    mode = np.log1p((nu + excess) / x)
    mode = np.where(np.isfinite(mode), mode, np.log(r + nu) - log_x)
    root = x / np.sqrt(r + nu) * np.sqrt(2)  # sqrt(2 (r - ν))

    # The left end also has to hold the integrand of K_{ν-1}, which has a further factor exp(-s).
    right = 2 * np.arcsinh(np.sqrt(0.5 * _LOG_CUTOFF) / np.sqrt(r))
    left = 2 * np.arcsinh(np.sqrt(_LOG_CUTOFF) / root)
    left = 2 * np.arcsinh(np.sqrt(_LOG_CUTOFF + 1 + np.minimum(left, 1400) * (nu < 1)) / root)
    reach = (_LOG_CUTOFF + 2) / np.maximum(r - 1, 1e-3)
    left = np.minimum(np.minimum(left, 1400), 0.5 * reach + np.sqrt(reach * (0.25 * reach + 2)))
    width = left + right
    needed = width * np.sqrt(r + 8.5) * 1.26  # the step that keeps the error under 1e-13

    sums = np.empty((3, x.size))
    ranked = np.argsort(needed)[::-1]
    start = 0
    while start < x.size:
        count = int(needed[ranked[start]]) + 2
        i = ranked[start : start + max(_CELLS // count, 1)]
        sums[:, i] = _trapezoid(nu[i], root[i], left[i], width[i], count)
        start += i.size

    down = sums[1] - mode
    # The recurrence K_{ν+1} = K_{ν-1} + (2ν/x) K_ν, in which all terms are positive.
    up = np.log(np.exp(down + log_x) + 2 * nu) - log_x
    return sums[0] + nu * mode - excess, up, down, mode + sums[2]


def _trapezoid(
    nu: Array, root: Array, left: Array, width: Array, count: int
) -> tuple[Array, Array, Array]:
    """Return log ½∫exp(f), log E[exp(-s)] and E[s] by the trapezoid rule.

    f is the exponent in the module's docstring, less its value at the mode.
    """
    step = width / (count - 1)
    s = np.arange(count, dtype=float)[:, None] * step
    s -= left
    sinh_term = np.sinh(0.5 * s)
    sinh_term *= root
    sinh_term *= sinh_term
    f = s - np.expm1(np.minimum(s, 709.0) if width.max() > _WIDEST else s)
    f *= nu
    f -= sinh_term
    mass = np.exp(f)
    total = mass.sum(axis=0)
    f -= s
    if left.max() > _WIDEST:
        log_tilted = logsumexp(f, axis=0)
    else:
        log_tilted = np.log(np.exp(f, out=f).sum(axis=0))
    mass *= s
    return np.log(0.5 * step * total), log_tilted - np.log(total), mass.sum(axis=0) / total
