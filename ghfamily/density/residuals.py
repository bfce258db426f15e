"""What the density and the E-step need from the residuals x - μ of a block."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ghfamily.common import Array


class Moments(NamedTuple):
    """Weighted sums of E[Z], E[Z/Y] and E[ZZ'/Y], for residuals Z as the scales sum them."""

    z: Array  # (G, p)
    z_over_y: Array  # (G, p)
    zz_over_y: Array  # a scatter, (G, p, ·)


class Completion(NamedTuple):
    """The whole residual Z of B incomplete rows, in the coordinates in which the scales sum.

    Given Y and the observed cells it is normal, with the mean `centre` + Y `drift`, each (G, B, p).
    Its covariances with k of the missing cells are Y `covariances`, shape (G, B, k, p).
    """

    centre: Array
    drift: Array
    covariances: Array


class Residuals(ABC):
    """G components at B rows, on each row's observed columns.

    Arrays have shape (G, B), or (G, 1) if the rows share the value.
    """

    distance: Array  # δ = (x - μ)'Σ⁻¹(x - μ)
    rho: Array  # α'Σ⁻¹α
    log_determinants: Array

    @abstractmethod
    def linear(self) -> Array:
        """The term of the log density that is linear in the row, (x - μ)'Σ⁻¹α."""

    @abstractmethod
    def across(self, along: Array) -> Array:
        """The squared distance from the point μ + `along` α."""

    @abstractmethod
    def moments(self, weight: Array, over_y: Array, mean_y: Callable[[], Array]) -> Moments:
        """The sums over rows with the memberships `weight`, which `over_y` multiplies by E[1/Y].

        Only missing cells need E[Y], so it is computed on demand.
        """

    @abstractmethod
    def each_over_y(self, weight: Array, over_y: Array) -> Array:
        """Each row's term in the sum of E[Z/Y] in `moments`, shape (G, p, B)."""

    @abstractmethod
    def expected(self, shares: Array, mean_y: Array) -> Array:
        """Σ_g share E[x - μ | observed cells], shape (p, B), for a block with missing cells."""

    def completion(self, columns: Array) -> Completion:
        """The law of the whole residual, for each row's missing cells in `columns` (B, k)."""
        raise NotImplementedError("these rows are complete")
