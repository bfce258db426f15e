"""The prior on the shifts between the levels of categorical covariates.

A level's shift in a component is a shift that all components share, plus a deviation. Each of the
two is shrunk by a strength that is estimated from the data. docs/algorithm.md has the formulas.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.scales import Scales

# Of the prior, as a share of the sampling variance. A narrower prior gains little, and each move of
# its mean would change the objective by so much that runs could not be ranked.
_LEAST_VARIANCE = 0.1


class LevelCoding(NamedTuple):
    """How the K levels of all categorical covariates enter the d fitted covariates.

    The slopes times a row of `contrasts` (K, d) give a level's shift from the mean over the rows.
    `covariates` (K,) numbers each level's covariate, and `shares` (K,) has its share of the rows.
    """

    contrasts: Array
    covariates: Array
    shares: Array

    @classmethod
    def none(cls, d: int) -> "LevelCoding":
        """The coding of d numeric covariates."""
        return cls(np.empty((0, d)), np.empty(0, int), np.empty(0))

    @classmethod
    def decode(cls, entry: dict[str, Any], d: int) -> "LevelCoding":
        """The inverse of `_asdict`."""
        covariates, shares = np.array(entry["covariates"], int), np.array(entry["shares"], float)
        contrasts = np.array(entry["contrasts"], float).reshape(shares.size, d)
        if covariates.shape != shares.shape or not np.isfinite(contrasts).all():
            raise ValueError("its levels and its slopes do not match")
        return cls(contrasts, covariates, shares)

    @property
    def degrees(self) -> Array:
        """Each level's share of a degree of freedom. L levels have L - 1 between them."""
        return 1 - self.shares


@attrs.frozen(eq=False)
class ShiftPrior:
    """Normal priors on the levels' shifts, which are held during one step of EM.

    In component g, level k's shift has the mean `targets` (G, K, p) and the covariance Σ over
    `precisions` (G, K).
    """

    contrasts: Array
    targets: Array
    precisions: Array

    def misses(self, slopes: Array) -> Array:
        """The targets less the shifts that the slopes (G, p, d) give, shape (G, K, p)."""
        return self.targets - self.contrasts @ slopes.mT


@attrs.frozen(eq=False)
class LearntPrior(ShiftPrior):
    """Priors whose targets are the shrunken common shifts, as estimated at the `slopes` (G, p, d).

    `weights` (G, K) make the common shifts of the components' own, and `common_precisions` (G, K)
    are those of their prior around 0. `occam` is the cost of the freedom that all this leaves.
    """

    slopes: Array
    weights: Array
    common_precisions: Array
    occam: float

    def penalty(self, slopes: Array, scales: Scales) -> float:
        """Minus the log density of the prior, up to a constant.

        The targets may follow a move that the components share, if that costs less. Held in place,
        they would refuse every extrapolation beyond one step of EM.
        """

        def cost(precisions: Array, shifts: Array) -> float:
            return float((precisions * _squared_distances(shifts, scales)).sum()) / 2

        misses, moves = self.misses(slopes), self.contrasts @ (slopes - self.slopes).mT
        shared = (self.weights[:, :, None] * moves).sum(axis=0)
        followed = cost(self.precisions, misses + shared)
        followed += cost(self.common_precisions, self.targets + shared)
        followed -= cost(self.common_precisions, self.targets)
        return min(cost(self.precisions, misses), followed) + self.occam

    def weighted(self, unit: float, share: Array) -> "LearntPrior":
        """For rows of the weight `unit`, and with this `share` (G,) of its strength."""
        factors = unit * share[:, None]
        return attrs.evolve(
            self,
            precisions=factors * self.precisions,
            common_precisions=factors * self.common_precisions,
            occam=unit * self.occam,
        )


def learnt_prior(
    coding: LevelCoding, slopes: Array, shifts: Array, variances: Array, scales: Scales
) -> LearntPrior:
    """The prior for rows of unit weight, from an E-step at the `slopes`.

    `shifts` (G, K, p) are the unshrunken estimates, whose covariances are Σ times `variances`.
    """
    G, p = len(shifts), shifts.shape[2]
    common, weights = common_shifts(shifts, variances, scales)
    # The components' precisions add, so the common shift's squared z-score is a sum over them.
    z_squared = (_squared_distances(common[None].repeat(G, axis=0), scales) / variances).sum(axis=0)
    common_variances = 1 / (1 / variances).sum(axis=0)
    common_ratios = _variance_ratios(coding, z_squared[None], common_variances[None], 1.0, p)[0]
    targets = np.broadcast_to(common * (1 - 1 / common_ratios)[:, None], shifts.shape)

    # A deviation lacks the degree of freedom that the common shift has taken.
    left = 1 - weights
    z_squared = _squared_distances(shifts - common, scales) / variances
    ratios = _variance_ratios(coding, z_squared, variances, left, p)
    precisions = coding.degrees / (variances * (ratios - 1))
    logs = np.log(common_ratios) + (left * np.log(ratios)).sum(axis=0)
    # The common shift's own distance from 0 is a constant in `LearntPrior.penalty`.
    distances = (_squared_distances(targets, scales) / variances).sum(axis=0) / (common_ratios - 1)
    occam = float(coding.degrees @ (p * logs + distances)) / 2
    of_common = coding.degrees / (variances * (common_ratios - 1))
    return LearntPrior(coding.contrasts, targets, precisions, slopes, weights, of_common, occam)


def common_shifts(shifts: Array, variances: Array, scales: Scales) -> tuple[Array, Array]:
    """The components' precision-weighted mean shifts (K, p), and the weights (G, K)."""
    log_volumes = scales.log_determinants[:, None] / shifts.shape[2]
    weights = np.exp(log_volumes.min() - log_volumes) / variances
    weights /= weights.sum(axis=0)
    return (weights[:, :, None] * shifts).sum(axis=0), weights


def _squared_distances(shifts: Array, scales: Scales) -> Array:
    return (scales.whiten(shifts) ** 2).sum(axis=2)


def _variance_ratios(
    coding: LevelCoding, z_squared: Array, variances: Array, expected: Array | float, p: int
) -> Array:
    """For each estimate (G, K): its variance under the prior, over that of sampling alone.

    By sampling alone, `z_squared` has the mean p times `expected`. The prior's variance is the same
    for all levels of a covariate, and is estimated by moments as DerSimonian and Laird do.
    """

    def summed(terms: Array) -> Array:
        return np.bincount(coding.covariates, coding.degrees * terms.sum(axis=0))[coding.covariates]

    # The data can never show that the variance is 0, so the excess is kept from it.
    least = 1 + _LEAST_VARIANCE * summed(np.ones_like(variances))
    excess = np.maximum(summed(z_squared / p - expected) + 1, least)
    ratios = 1 + excess / summed(1 / variances) / variances
    # A shift beyond the range of sampling gets a prior wide enough for it.
    upper = (1 + p**-0.5) ** 2
    return np.maximum(ratios, z_squared / p / upper)
