"""No mixing: the Gaussian distribution."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ghfamily.mixing.base import Posterior
from ghfamily.mixing.discrete import DiscreteMixing


@attrs.frozen
class PointMass(DiscreteMixing):
    """Y = 1. Skewness would only shift the location, so a fit holds it at 0."""

    def atoms(self) -> tuple[ArrayLike, ArrayLike]:
        """The value 1, with probability 1."""
        return [1.0], [1.0]

    def posterior(self, delta: ArrayLike, rho: ArrayLike, dimension: int) -> Posterior:
        """See `MixingDistribution.posterior`. Y is 1, whatever the row."""
        log_evidence = -((np.sqrt(delta, dtype=float) - np.sqrt(rho, dtype=float)) ** 2) / 2
        ones = np.ones_like(log_evidence)
        return Posterior(log_evidence, ones, ones.copy(), 0 * ones)
