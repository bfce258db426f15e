"""No mixing: the Gaussian distribution."""

import attrs
from numpy.typing import ArrayLike

from ghfamily.mixing.discrete import DiscreteMixing


@attrs.frozen
class PointMass(DiscreteMixing):
    """Y = 1. Skewness would only shift the location, so a fit holds it at 0."""

    def atoms(self) -> tuple[ArrayLike, ArrayLike]:
        """The value 1, with probability 1."""
        return [1.0], [1.0]
