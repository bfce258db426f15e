"""Pareto mixing: the slash distribution."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ghfamily.common import Array
from ghfamily.mixing.base import MixingDistribution
from ghfamily.mixing.parameters import positive


@attrs.frozen
class Pareto(MixingDistribution):
    """The Pareto law, g(y) = shape y^(-shape-1) for y ≥ 1.

    The classical slash distribution, a normal over a uniform, has shape ½.

    Parameters
    ----------
    shape : float
        The tail index of Y. Large values approach the Gaussian.
    """

    shape: float = positive(default=3.0, limits=(0.1, 100.0))

    def logpdf(self, y: ArrayLike) -> Array:
        """Log density at `y`, of any shape."""
        y = np.asarray(y, float)
        inside = np.log(self.shape) - (self.shape + 1) * np.log(np.maximum(y, 1))
        return np.where(y < 1, -np.inf, inside)

    def support(self) -> tuple[float, float]:
        """(1, inf)."""
        return 1.0, np.inf

    def moment(self, order: float) -> float:
        """E[Y^order], which exists below the tail index."""
        return self.shape / (self.shape - order) if order < self.shape else np.inf
