"""Two-point mixing: the contaminated normal distribution."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ghfamily.common import Array
from ghfamily.mixing.base import Posterior
from ghfamily.mixing.discrete import DiscreteMixing
from ghfamily.mixing.parameters import bounded


@attrs.frozen
class Contaminated(DiscreteMixing):
    """Y = 1 for a good row, and Y = inflation for a bad one.

    Parameters
    ----------
    fraction : float
        The probability of a bad row, below ½.
    inflation : float
        How many times larger a bad row's variance is, above 1.
    """

    fraction: float = bounded(0, 0.5, default=0.1, limits=(1e-4, 0.499))
    inflation: float = bounded(1, math.inf, default=5.0, limits=(1.01, 1e6))

    def atoms(self) -> tuple[ArrayLike, ArrayLike]:
        """The values of Y and their probabilities."""
        return [1.0, self.inflation], [1 - self.fraction, self.fraction]

    def outlier_probability(self, posterior: Posterior) -> Array:
        """The probability that each row is a bad one, given ``component.posterior(X)``."""
        return np.clip((posterior.mean - 1) / (self.inflation - 1), 0, 1)
