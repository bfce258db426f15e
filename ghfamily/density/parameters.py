"""The parameters of a mixture, stacked, with the factorizations that densities need."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.scales import Scales
from ghfamily.density.lookup import log_typical
from ghfamily.mixing import MixingDistribution
from ghfamily.parts.composition import NO_PARTS, Parts
from ghfamily.parts.fixed import Fixed, with_held


def _to_scales(value: Scales | Array) -> Scales:
    return Dense(value) if isinstance(value, np.ndarray) else value


def _weights_holding(free: Array, held: Array, is_held: Array) -> Array:
    """The held weights, beside which the others share what is left in their own proportions."""
    if is_held.all() or not is_held.any():
        return held if is_held.all() else free
    return np.where(is_held, held, free * (held[~is_held].sum() / free[~is_held].sum()))


@attrs.frozen(eq=False, slots=False)  # cached properties are much faster without slots
class Parameters:
    """A model: π (G,), μ (G, p), Σ, α (G, p), G mixing laws, and any `parts`.

    Nothing is validated here. The π sum to 1, so beside a noise component they are shares of the
    rows that it leaves. A stack is `n_mixtures` mixtures of one size, one after another, which an
    E-step treats apart.
    """

    weights: Array
    locations: Array
    scales: Scales = attrs.field(converter=_to_scales)
    skewness: Array
    laws: tuple[MixingDistribution, ...]
    parts: Parts = NO_PARTS
    n_mixtures: int = 1

    @property
    def noise_weight(self) -> float:
        """The noise's share of all rows."""
        return self.parts.noise.weight

    @property
    def n_groups(self) -> int:
        """The number of components, and one more if there is noise."""
        return len(self.laws) + self.parts.noise.n_groups

    @property
    def shares(self) -> Array:
        """The components' shares of all rows, shape (G,)."""
        return self.weights * (1 - self.noise_weight)

    @cached_property
    def white_skewness(self) -> Array:
        """The whitened skewness Wα, where W'W = Σ⁻¹."""
        return self.scales.whiten(self.skewness[:, None])[:, 0]

    @cached_property
    def rho(self) -> Array:
        """The squared Mahalanobis length of the skewness, α'Σ⁻¹α."""
        return (self.white_skewness**2).sum(axis=1)

    @cached_property
    def log_typical_y(self) -> Array:
        """E[log Y], which says at what scale each law has pinned Y."""
        return log_typical(self.laws)

    def distances(self, points: Array) -> Array:
        """δ of points (k, p) or (G, k, p), shape (G, k)."""
        return (self.scales.whiten(points - self.locations[:, None]) ** 2).sum(axis=2)

    def holding(self, held: "Parameters", fixed: Fixed) -> Self:
        """These parameters, with the values of `held` wherever `fixed` holds them."""
        if not fixed:
            return self
        holds_law = np.broadcast_to(fixed.mask("mixing"), len(self.laws))
        return attrs.evolve(
            self,
            weights=_weights_holding(self.weights, held.weights, fixed.mask("weights")),
            locations=np.where(fixed.mask("locations")[:, None], held.locations, self.locations),
            scales=with_held(self.scales, held.scales, fixed.mask("scales")),
            skewness=np.where(fixed.mask("skewness")[:, None], held.skewness, self.skewness),
            laws=tuple((held if holds else self).laws[g] for g, holds in enumerate(holds_law)),
            parts=self.parts.holding(held.parts, fixed),
        )

    def with_more_noise(self, share: float) -> Self:
        """This model, with this share of the components' rows given to the noise, if any."""
        return attrs.evolve(self, parts=self.parts.with_more_noise(share)) if share else self

    def without_noise(self) -> Self:
        """The mixture of the components alone."""
        return attrs.evolve(self, parts=self.parts.without(self.parts.noise))

    def rescaled(self, forms: Sequence[tuple[MixingDistribution, float]]) -> Self:
        """Take new laws Y₀, and fold each factor c of Y = c Y₀ into α and Σ."""
        factor = np.array([factor for _, factor in forms])
        return attrs.evolve(
            self,
            scales=self.scales.times(factor),
            skewness=self.skewness * factor[:, None],
            laws=tuple(law for law, _ in forms),
        )

    def reordered(self, order: Array) -> "Parameters":
        """Component ``order[g]`` becomes component g."""
        return Parameters(
            self.weights[order],
            self.locations[order],
            self.scales.take(order),
            self.skewness[order],
            tuple(self.laws[g] for g in order),
            self.parts.take(order),
        )

    def mixture(self, place: int) -> "Parameters":
        """One mixture of a stack."""
        G = len(self.laws) // self.n_mixtures
        return self.reordered(np.arange(place * G, (place + 1) * G))

    def only(self, components: Array) -> "Parameters":
        """The mixture of some components."""
        part = self.reordered(components)
        return attrs.evolve(part, weights=part.weights / part.weights.sum())

    def marginal(self, kept: Array) -> Self:
        """The parameters of some columns."""
        return attrs.evolve(
            self,
            locations=self.locations[:, kept],
            scales=self.scales.marginal(kept),
            skewness=self.skewness[:, kept],
            parts=self.parts.marginal(kept),
        )

    def fitting_form(self) -> Self:
        """The same model with Y at the scale at which it is fitted."""
        return self.rescaled([law.fitting_form() for law in self.laws])
