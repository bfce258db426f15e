"""The probability that correlated normals all exceed their thresholds, and their moments then.

With W ~ Normal(0, R), the event is W ≥ z(y) = offsets / sqrt(y) - drifts sqrt(y). Expectation
propagation (EP) replaces each condition by the Gaussian factor, or *site*, that gives its
coordinate the same mean and variance. That is exact for one coordinate. For several, its leading
error follows from the skewness that the sites leave out.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ghfamily import kernel
from ghfamily.common import Array

# Larger thresholds would lose the sites' digits. The log probability is a quadratic form there,
# so it is computed at thresholds that are scaled down.
_FARTHEST = 1e4
_FRACTION_FROM = 30.0  # standard deviations, beyond which the moments need a continued fraction
_CELLS = 2**17  # of covariance matrices at once
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class Passes(NamedTuple):
    """How often EP visits each site, and whether log P is then corrected for their skewness.

    The moments are the derivatives of the uncorrected value.
    """

    sweeps: int
    corrects: bool


class OrthantMoments(NamedTuple):
    """Means over y, given the event, of the slope γ of log P in the mean of W, and of its square.

    Given y and the event, W has the mean Rγ and the second moment R + R(H + γγ')R, where H is the
    curvature of log P.
    """

    times_root: Array  # E[γ sqrt(Y)], (N, k)
    over_root: Array  # E[γ / sqrt(Y)], (N, k)
    second: Array  # E[H + γγ'], (N, k, k)


class Orthants(NamedTuple):
    """N such events in k dimensions: `correlations` (N, k, k), `offsets` and `drifts` (N, k)."""

    correlations: Array
    offsets: Array
    drifts: Array

    def take(self, index: Array | slice) -> "Orthants":
        """Some of the events."""
        return Orthants(*(field[index] for field in self))

    def log_probabilities(self, y: Array, passes: Passes) -> Array:
        """log P at values of y (N or 1, J), shape (N, J)."""
        y = np.broadcast_to(y, (len(self.offsets), y.shape[1]))
        return self.integrate(y, None, passes)[0]

    def integrate(
        self, y: Array, log_weights: Array | None, passes: Passes
    ) -> tuple[Array, OrthantMoments]:
        """log P (N, J), and the moments if y has these weights (N, J) before the event is known."""
        N, k = self.offsets.shape
        passes = passes if k > 1 else Passes(1, False)
        if kernel.routines:
            log_p, *moments = kernel.routines.orthants(*self, y, log_weights, *passes, _FARTHEST)
            return log_p, OrthantMoments(*moments)
        log_p, moments = (
            np.empty(y.shape),
            [np.zeros((N, k)), np.zeros((N, k)), np.zeros((N, k, k))],
        )
        size = max(_CELLS // (y.shape[1] * k * k), 1)
        for part in (slice(first, first + size) for first in range(0, N, size)):
            log_p[part], slopes, curvatures = _propagate(self.take(part), y[part], passes)
            if log_weights is not None:
                shares = special.softmax(log_weights[part] + log_p[part], axis=1)
                root, second = np.sqrt(y[part]), curvatures + slopes[:, None] * slopes
                moments[0][part] = np.vecdot(slopes, shares * root).T
                moments[1][part] = np.vecdot(slopes, shares / root).T
                moments[2][part] = np.vecdot(second, shares).transpose(2, 0, 1)
        return log_p, OrthantMoments(*moments)

    def half_spaces(self, y: Array) -> tuple[Array, Array]:
        """The offset and the drift (N,) of one condition that each event implies.

        It sums the conditions, weighted by about how much each matters at a typical y (N, 1), so
        its probability is a close upper bound.
        """
        root = np.sqrt(y)
        z = (self.offsets / root - self.drifts * root).clip(-_FARTHEST, 1e100)
        weights = z + np.hypot(z, 2)
        weights /= weights.max(axis=1, keepdims=True)
        variances = np.einsum("ni,nij,nj->n", weights, self.correlations, weights)
        weights /= np.sqrt(variances.clip(1e-12))[:, None]
        return np.vecdot(weights, self.offsets), np.vecdot(weights, self.drifts)


def _propagate(events: Orthants, y: Array, passes: Passes) -> tuple[Array, Array, Array]:
    """log P (N, J), its slopes (k, N, J) and its curvatures (k, k, N, J).

    The coordinates are W - z, so that each condition is to be positive.
    """
    root = np.sqrt(y)
    z = events.offsets.T[:, :, None] / root - events.drifts.T[:, :, None] * root
    factor = np.maximum(z.max(axis=0) / _FARTHEST, 1)
    z = np.maximum(z / factor, -10 * _FARTHEST)
    mean = -z
    covariance = events.correlations.transpose(1, 2, 0)[..., None].repeat(y.shape[1], axis=3)
    precisions, shifts, log_scales, skewness = np.zeros((4, *z.shape))
    log_p = np.zeros(y.shape)
    for j in list(range(len(z))) * passes.sweeps:
        # The cavity is what all other sites say of this coordinate.
        before = covariance[j, j].copy()
        cavity_precision = np.maximum(1 / before - precisions[j], 1.0)
        cavity_shift, spread = mean[j] / before - shifts[j], cavity_precision**-0.5
        log_ratio, height, share = _truncated(cavity_shift * spread)
        variance = share / cavity_precision
        precisions[j] = 1 / variance - cavity_precision
        shifts[j] = height * spread / variance - cavity_shift
        log_scales[j] = log_ratio - (np.log(share) + height**2 / share) / 2
        skewness[j] = (height - cavity_shift * spread) * (height**2 - share) / share**1.5
        log_p += np.log(variance / before) / 2

        slopes = covariance[j] / before
        mean += slopes * (height * spread - mean[j])
        covariance -= slopes[:, None] * (slopes * (before - variance))
        mean[j], covariance[j] = height * spread, slopes * variance
        covariance[:, j] = covariance[j]
    slopes = shifts - precisions * mean
    log_p += (log_scales + (mean * shifts - z * slopes) / 2).sum(axis=0)
    if passes.corrects:
        cumulants = skewness.clip(0, 2) / np.einsum("jj...->j...", covariance) ** 1.5
        pairs = np.triu_indices(len(z), 1)
        log_p += (cumulants[pairs[0]] * cumulants[pairs[1]] * covariance[pairs] ** 3).sum(0) / 6
    curvatures = precisions[:, None] * covariance * precisions
    np.einsum("jj...->j...", curvatures)[:] -= precisions
    return np.minimum(log_p, 0) * np.minimum(factor, 1e140) ** 2, slopes * factor, curvatures


def _truncated(a: Array) -> tuple[Array, Array, Array]:
    """log Φ(a) + a²/2, and the mean and the variance of Normal(a, 1) given that it is positive."""
    near = a.clip(-_FRACTION_FROM, _FRACTION_FROM)
    mills = math.sqrt(2 / math.pi) / special.erfcx(-near / math.sqrt(2))  # φ(a) / Φ(a)
    x = np.maximum(-a, _FRACTION_FROM)
    rest = 2 / (x + 3 / (x + 4 / (x + 5 / (x + 6 / x))))
    is_far = a < -_FRACTION_FROM
    mean = np.where(is_far, 1 / (x + rest), a + mills)
    variance = np.where(is_far, mean * (rest - mean), 1 - mills * mean)
    log_ratio = -np.log(np.where(is_far, x + mean, mills)) - _LOG_ROOT_TWO_PI
    return np.where(a > _FRACTION_FROM, a * a / 2, log_ratio), mean, variance
