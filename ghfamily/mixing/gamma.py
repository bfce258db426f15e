"""Gamma mixing: the variance-gamma distribution."""

import math
from typing import Self

import attrs
from scipy import optimize, special

from ghfamily.mixing.base import MixingStatistics
from ghfamily.mixing.gig import GIGType
from ghfamily.mixing.parameters import positive


@attrs.frozen
class Gamma(GIGType):
    """The gamma law, g(y) = rate^shape y^(shape-1) exp(-rate y) / Γ(shape).

    ``Gamma(γ)`` has rate γ, so E[Y] = 1: the paper's VG*. Another rate gives the unrestricted
    variance-gamma, which is not identifiable and is fitted as its equivalent VG*.

    Parameters
    ----------
    shape : float
        γ. Small values give a sharp peak and heavy tails, large ones approach the Gaussian.
    rate : float, default: shape
    """

    shape: float = positive(default=4.0, limits=(0.05, 500.0))
    rate: float = attrs.field(
        default=attrs.Factory(lambda self: self.shape, takes_self=True),
        converter=float,
        validator=[attrs.validators.gt(0), attrs.validators.lt(math.inf)],
    )

    def gig_parameters(self) -> tuple[float, float, float]:
        """(λ, χ, ψ) = (shape, 0, 2 rate)."""
        return self.shape, 0.0, 2 * self.rate

    def update(self, statistics: MixingStatistics) -> Self:
        """The paper's equation for γ: log γ - digamma(γ) = ā - c̄ - 1."""
        gap = statistics.mean - statistics.log_mean - 1
        return self.with_parameters(shape=solve_shape(gap, *self.domains()["shape"].limits))

    def with_parameters(self, **values: float) -> Self:
        """A copy with another shape. The rate follows it, so that E[Y] stays."""
        shape = values.get("shape", self.shape)
        return super().with_parameters(**{"rate": shape * (self.rate / self.shape), **values})

    def standard_form(self) -> tuple[Self, float]:
        """The VG* law, and E[Y]."""
        return attrs.evolve(self, rate=self.shape), self.shape / self.rate


def solve_shape(gap: float, lowest: float, highest: float) -> float:
    """The root of log s - digamma(s) = gap, or the limit nearest to it."""

    def excess(shape: float) -> float:
        return math.log(shape) - special.digamma(shape) - gap

    if excess(highest) >= 0:
        return highest
    if excess(lowest) <= 0:
        return lowest
    return optimize.brentq(excess, 0.49 / gap, 1 / gap, xtol=1e-14)  # 1/2s < log s - ψ(s) < 1/s
