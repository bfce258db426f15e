"""The parameters of a mixture, stacked, with the factorizations that densities need."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.factors import Factors, common_shape, factorize
from ghfamily.density.lookup import log_typical
from ghfamily.mixing import MixingDistribution


@attrs.frozen(eq=False, slots=False)  # cached properties are much faster without slots
class Parameters:
    """π (G,), μ (G, p), Σ (G, p, p), α (G, p) and G mixing laws. Nothing is validated here."""

    weights: Array
    locations: Array
    scales: Array
    skewness: Array
    laws: tuple[MixingDistribution, ...]

    @cached_property
    def _factors(self) -> Factors:
        return factorize(self.scales)

    @property
    def factors(self) -> Array:
        """Lower triangular L with Σ = LL'."""
        return self._factors.roots

    @property
    def whiteners(self) -> Array:
        """W = L⁻¹."""
        return self._factors.whiteners

    @property
    def precisions(self) -> Array:
        """Σ⁻¹."""
        return self._factors.precisions

    @property
    def log_determinants(self) -> Array:
        """log |Σ|."""
        return self._factors.log_determinants

    @cached_property
    def common_shape(self) -> tuple[float, Array]:
        """See `covariance.factors.common_shape`."""
        return common_shape(self._factors)

    @cached_property
    def diagonal_divergence(self) -> float:
        """The mean over the Σ of KL(D ‖ Σ), for the nearest diagonal D."""
        logs = np.log(self.precisions.diagonal(axis1=1, axis2=2)).sum()
        return float(logs + self.log_determinants.sum()) / (2 * len(self.laws))

    @cached_property
    def white_skewness(self) -> Array:
        """Wα."""
        return apply(self.whiteners, self.skewness)

    @cached_property
    def rho(self) -> Array:
        """α'Σ⁻¹α."""
        return (self.white_skewness**2).sum(axis=1)

    @cached_property
    def log_typical_y(self) -> Array:
        """E[log Y], which says at what scale each law has pinned Y."""
        return log_typical(self.laws)

    def rescaled(self, forms: Sequence[tuple[MixingDistribution, float]]) -> Self:
        """Take new laws Y₀, and fold each factor c of Y = c Y₀ into α and Σ."""
        factor = np.array([factor for _, factor in forms])
        return attrs.evolve(
            self,
            scales=self.scales * factor[:, None, None],
            skewness=self.skewness * factor[:, None],
            laws=tuple(law for law, _ in forms),
        )

    def reordered(self, order: Array) -> "Parameters":
        """Component ``order[g]`` becomes component g."""
        arrays = (self.weights, self.locations, self.scales, self.skewness)
        weights, locations, scales, skewness = (array[order] for array in arrays)
        return Parameters(weights, locations, scales, skewness, tuple(self.laws[g] for g in order))

    def with_components(self, places: Array, new: "Parameters") -> "Parameters":
        """Put a smaller mixture in the place of some components, with their total weight."""
        G = len(self.laws)
        both = Parameters(
            np.concatenate([self.weights, new.weights * self.weights[places].sum()]),
            np.concatenate([self.locations, new.locations]),
            np.concatenate([self.scales, new.scales]),
            np.concatenate([self.skewness, new.skewness]),
            self.laws + new.laws,
        )
        order = np.arange(G)
        order[places] = G + np.arange(places.size)
        return both.reordered(order)

    def marginal(self, kept: Array) -> Self:
        """The parameters of some columns."""
        return attrs.evolve(
            self,
            locations=self.locations[:, kept],
            scales=self.scales[:, kept[:, None], kept],
            skewness=self.skewness[:, kept],
        )

    def fitting_form(self) -> Self:
        """The same model with Y at the scale at which it is fitted."""
        return self.rescaled([law.fitting_form() for law in self.laws])


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply matrix g into vector g."""
    return (matrices @ vectors[..., None])[..., 0]
