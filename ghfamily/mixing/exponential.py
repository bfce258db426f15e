"""Exponential mixing: the asymmetric Laplace distribution."""

import attrs

from ghfamily.mixing.gig import GIGType


@attrs.frozen
class Exponential(GIGType):
    """The standard exponential law, g(y) = exp(-y): the gamma with γ = 1."""

    def gig_parameters(self) -> tuple[float, float, float]:
        """(λ, χ, ψ) = (1, 0, 2)."""
        return 1.0, 0.0, 2.0
