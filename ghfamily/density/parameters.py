"""The parameters of a mixture, stacked, with the factorizations that densities need."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.scales import Scales
from ghfamily.density.background import Background
from ghfamily.density.effects import Effects
from ghfamily.density.lookup import log_typical
from ghfamily.mixing import MixingDistribution


def _to_scales(value: Scales | Array) -> Scales:
    return Dense(value) if isinstance(value, np.ndarray) else value


@attrs.frozen(eq=False, slots=False)  # cached properties are much faster without slots
class Parameters:
    """π (G,), μ (G, p), Σ, α (G, p) and G mixing laws. Nothing is validated here.

    The π sum to 1: with a `background`, they are shares of the rows that it leaves.

    A stack is `n_mixtures` mixtures of one size, one after another, which an E-step treats apart.

    With `effects`, μ is that at the mean covariates, and π is the mean over the rows.
    """

    weights: Array
    locations: Array
    scales: Scales = attrs.field(converter=_to_scales)
    skewness: Array
    laws: tuple[MixingDistribution, ...]
    background: Background | None = None
    n_mixtures: int = 1
    effects: Effects | None = None

    @property
    def noise_weight(self) -> float:
        """The background's share of all rows."""
        return 0.0 if self.background is None else self.background.weight

    @property
    def shares(self) -> Array:
        """The components' shares of all rows, shape (G,)."""
        return self.weights * (1 - self.noise_weight)

    @cached_property
    def white_skewness(self) -> Array:
        """Wα."""
        return self.scales.whiten(self.skewness[:, None])[:, 0]

    @cached_property
    def rho(self) -> Array:
        """α'Σ⁻¹α."""
        return (self.white_skewness**2).sum(axis=1)

    @cached_property
    def log_typical_y(self) -> Array:
        """E[log Y], which says at what scale each law has pinned Y."""
        return log_typical(self.laws)

    def distances(self, points: Array) -> Array:
        """δ of points (k, p) or (G, k, p), shape (G, k)."""
        return (self.scales.whiten(points - self.locations[:, None]) ** 2).sum(axis=2)

    def holding(self, other: "Parameters", names: Collection[str]) -> Self:
        """With the other's "weights", "locations", "scales", "skewness" or "mixing"."""
        fields = ["laws" if name == "mixing" else name for name in names]
        return attrs.evolve(self, **{f: getattr(other, f) for f in fields}) if fields else self

    def with_more_noise(self, share: float) -> Self:
        """With this share of the components' rows given to the background, if there is one."""
        if self.background is None or not share:
            return self
        weight = self.noise_weight + share * (1 - self.noise_weight)
        return attrs.evolve(self, background=self.background.with_weight(weight))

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
            self.background,
            effects=self.effects and self.effects.take(order),
        )

    @classmethod
    def stacked(cls, mixtures: "Sequence[Parameters]") -> Self:
        """Mixtures of one size as a stack, with the first one's background."""
        first, *rest = mixtures
        return cls(
            np.concatenate([mixture.weights for mixture in mixtures]),
            np.concatenate([mixture.locations for mixture in mixtures]),
            first.scales.joined([mixture.scales for mixture in rest]),
            np.concatenate([mixture.skewness for mixture in mixtures]),
            tuple(law for mixture in mixtures for law in mixture.laws),
            first.background,
            len(mixtures),
            first.effects and first.effects.joined([m.effects for m in rest if m.effects]),
        )

    def mixture(self, place: int) -> "Parameters":
        """One mixture of a stack."""
        G = len(self.laws) // self.n_mixtures
        return self.reordered(np.arange(place * G, (place + 1) * G))

    def only(self, components: Array) -> "Parameters":
        """The mixture of some components."""
        part = self.reordered(components)
        return attrs.evolve(part, weights=part.weights / part.weights.sum())

    def with_components(self, places: Array, new: "Parameters") -> "Parameters":
        """Put another mixture in the place of some components, with their total weight."""
        G, k = len(self.laws), min(places.size, len(new.laws))
        both = Parameters(
            np.concatenate([self.weights, new.weights * self.weights[places].sum()]),
            np.concatenate([self.locations, new.locations]),
            self.scales.joined([new.scales]),
            np.concatenate([self.skewness, new.skewness]),
            self.laws + new.laws,
            self.background,
        )
        order = np.arange(G)
        order[places[:k]] = G + np.arange(k)
        return both.reordered(np.r_[np.delete(order, places[k:]), G + k : len(both.laws)])

    def marginal(self, kept: Array) -> Self:
        """The parameters of some columns."""
        background, effects = self.background, self.effects
        return attrs.evolve(
            self,
            locations=self.locations[:, kept],
            scales=self.scales.marginal(kept),
            skewness=self.skewness[:, kept],
            background=background and attrs.evolve(background, box=background.box[:, kept]),
            effects=effects and attrs.evolve(effects, slopes=effects.slopes[:, kept]),
        )

    def fitting_form(self) -> Self:
        """The same model with Y at the scale at which it is fitted."""
        return self.rescaled([law.fitting_form() for law in self.laws])
