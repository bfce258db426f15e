"""Inverse gamma mixing: the skew-t and t distributions."""

from typing import Self

import attrs

from ghfamily.mixing.base import MixingStatistics
from ghfamily.mixing.gamma import solve_shape
from ghfamily.mixing.gig import GIGType
from ghfamily.mixing.parameters import positive


@attrs.frozen
class InverseGamma(GIGType):
    """The inverse gamma law with shape and scale ν/2, g(y) ∝ y^(-ν/2-1) exp(-ν/2y).

    Parameters
    ----------
    df : float
        The degrees of freedom, ν.
    """

    df: float = positive(default=10.0, limits=(0.2, 1000.0))

    def gig_parameters(self) -> tuple[float, float, float]:
        """(λ, χ, ψ) = (-ν/2, ν, 0)."""
        return -self.df / 2, self.df, 0.0

    def update(self, statistics: MixingStatistics) -> Self:
        """The gamma's equation, applied to 1/Y."""
        gap = statistics.inverse_mean + statistics.log_mean - 1
        lowest, highest = self.domains()["df"].limits
        return self.with_parameters(df=2 * solve_shape(gap, lowest / 2, highest / 2))
