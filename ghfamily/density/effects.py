"""How covariates move the components' locations and weights."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from scipy.special import log_softmax

from ghfamily.common import Array


@attrs.frozen(eq=False)
class Effects:
    """The coefficients of covariates that are centred and whitened.

    A row of covariates has the d that move the locations, then a 1 and the e that move the weights.
    `slopes` has shape (G, p, d). `gates` (G, 1 + e) gives the log odds, which replace the mixture's
    weights; it has shape (G, 0) if the weights are constant.
    """

    slopes: Array
    gates: Array

    @property
    def n_slopes(self) -> int:
        """d."""
        return self.slopes.shape[2]

    @property
    def is_gated(self) -> bool:
        """Whether the weights depend on the row."""
        return self.gates.size > 0

    @property
    def n_parameters(self) -> int:
        """Beside those of a mixture without covariates."""
        return self.slopes.size + self.gates[1:, 1:].size

    def shifts(self, covariates: Array) -> Array:
        """What rows of covariates (B, ·) add to the locations, shape (G, p, B)."""
        return self.slopes @ covariates[:, : self.n_slopes].T

    def log_weights(self, covariates: Array) -> Array:
        """Under the gates, shape (G, B)."""
        return log_softmax(self.gates @ covariates[:, self.n_slopes :].T, axis=0)

    def take(self, components: Array) -> Self:
        """Those of some components."""
        return attrs.evolve(self, slopes=self.slopes[components], gates=self.gates[components])

    def joined(self, others: Sequence["Effects"]) -> "Effects":
        """These components, then the others'."""
        parts = [(part.slopes, part.gates) for part in (self, *others)]
        return Effects(*map(np.concatenate, zip(*parts, strict=True)))

    def flatten(self) -> Array:
        """Shape (G, m)."""
        return np.hstack([self.slopes.reshape(len(self.slopes), -1), self.gates])

    def unflatten(self, vectors: Array) -> "Effects":
        """The inverse of `flatten`."""
        slopes, gates = np.hsplit(vectors, [self.slopes[0].size])
        return Effects(slopes.reshape(self.slopes.shape), gates)
