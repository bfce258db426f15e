"""Counts: the negative binomial distribution, with Poisson's as its limit."""

import math
from typing import Self

import attrs
import numpy as np
from scipy.special import gammaln

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.tally import Tally
from ghfamily.common import Array
from ghfamily.mixing.parameters import bounded, positive

_STIRLING_FROM = 100.0  # from this size on, two terms of the series are exact to 1e-13
_HUGE = 1e6  # counts whose terms in the usual formula cancel to the loss of eight digits


@attrs.frozen
class Count(ColumnModel):
    """The negative binomial distribution on 0, 1, 2, ...

    Parameters
    ----------
    mean : float
    dispersion : float
        The variance over the mean. It tends to 1 for Poisson counts. SciPy's ``nbinom`` has
        ``n = mean / (dispersion - 1)`` and ``p = 1 / dispersion``.
    """

    mean: float = positive(default=1.0, limits=(1e-10, 1e15))
    dispersion: float = bounded(1, math.inf, default=2.0, limits=(1 + 1e-6, 1e15))

    def logpdf(self, x: Array) -> Array:
        """The log probability of each count."""
        is_count = (x >= 0) & (x % 1 == 0)
        x, excess = np.where(is_count, x, 0.0), self.dispersion - 1
        size = self.mean / excess
        poisson = x * np.log(self.mean) - gammaln(x + 1)
        correction = _log_rising_over_power(size, x) - (x + size) * np.log1p(excess)
        log_probability = poisson + correction
        if (x > _HUGE).any():
            log_probability = np.where(
                x > size, _far_from_poisson(x, size, excess), log_probability
            )
        return np.where(is_count, log_probability, -np.inf)

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        """Poisson draws, whose means are gamma draws."""
        excess = self.dispersion - 1
        return rng.poisson(np.minimum(rng.gamma(self.mean / excess, excess, size), 1e18))

    def log_prior(self) -> Array:
        """It is worth at most half an event, so that a group of zeros can still have a 1."""
        return -np.log1p(self.dispersion / self.mean) / 2

    def update(self, tally: Tally, prior_weight: float) -> Self:
        """Newton steps, which begin at the moments' estimates where those are likelier."""
        mean = np.maximum(tally.mean(tally.values), 1e-10)
        dispersion = tally.mean((tally.values - mean) ** 2) / mean
        by_moments = self.with_parameters(mean=mean, dispersion=np.maximum(dispersion, 1.1))
        starts = np.array([self._coordinates(), by_moments._coordinates()])
        objectives = self._at(starts)._objective(tally, prior_weight)
        best = starts[objectives.argmax(axis=0), np.arange(len(mean))]
        return ColumnModel.update(self._at(best), tally, prior_weight)

    def impute(self, probabilities: Array) -> Array:
        """The whole number that is nearest to the mean."""
        return np.round(probabilities @ np.ravel(self.mean))

    def _features(self, x: Array) -> Array:
        return super()._features(np.log1p(x))


def _far_from_poisson(x: Array, size: Array | float, excess: Array | float) -> Array:
    """The log probability in a form that keeps its digits where x is far above the size."""
    log_ratio = _log_rising_over_power(x + 1, size - 1) + (size - 1) * np.log(x + 1)
    return log_ratio - gammaln(size) - x * np.log1p(1 / excess) - size * np.log1p(excess)


def _log_rising_over_power(size: Array | float, x: Array | float) -> Array:
    """log(Γ(size + x) / (Γ(size) size^x)), without the cancellation near Poisson's limit."""

    def remainder(z: Array) -> Array:
        return (1 - 1 / (30 * z * z)) / (12 * z)

    def directly() -> Array:
        return gammaln(size + x) - gammaln(size) - x * np.log(size)

    if np.all(is_small := np.less(size, _STIRLING_FROM)):
        return directly()
    large = np.maximum(size, _STIRLING_FROM)
    series = (large + x - 0.5) * np.log1p(x / large) - x + remainder(large + x) - remainder(large)
    return np.where(is_small, directly(), series) if is_small.any() else series
