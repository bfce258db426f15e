"""Scale matrices stored in full. The E-step sums whitened residuals, and all their products."""

from functools import cached_property

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.cholesky import Factors, factorize, is_positive_definite
from ghfamily.covariance.scales import Scales


@attrs.frozen(eq=False, slots=False)  # cached properties are much faster without slots
class Dense(Scales):
    """These are scale matrices stored in full, shape (G, p, p), as scatters and variances are."""

    values: Array

    @cached_property
    def _factors(self) -> Factors:
        return factorize(self.values)

    @property
    def roots(self) -> Array:
        """The lower triangular Cholesky factors L with Σ = LL', shape (G, p, p)."""
        return self._factors.roots

    @property
    def whiteners(self) -> Array:
        """The inverses W = L⁻¹ of the Cholesky factors, shape (G, p, p)."""
        return self._factors.whiteners

    @property
    def precisions(self) -> Array:
        """The precision matrices Σ⁻¹, shape (G, p, p)."""
        return self._factors.precisions

    @property
    def matrices(self) -> Array:
        return self.values

    @property
    def diagonals(self) -> Array:
        return self.scatter_diagonals(self.values)

    @property
    def precision_diagonals(self) -> Array:
        return self.scatter_diagonals(self.precisions)

    @property
    def log_determinants(self) -> Array:
        return self._factors.log_determinants

    def whiten(self, rows: Array) -> Array:
        return rows @ self.whiteners.mT

    def colour(self, g: int, rows: Array) -> Array:
        return rows @ self.roots[g].T

    def applied(self, vector: Array) -> Array:
        return self.values @ vector

    def farthest(self, offsets: Array) -> float:
        return (apply(np.abs(self.whiteners), offsets) ** 2).sum(axis=1).max()

    def times(self, factors: Array) -> "Dense":
        return Dense(self.values * factors[:, None, None])

    def widened(self, diagonals: Array) -> "Dense":
        return Dense(self.values + self.on_axes(diagonals))

    def take(self, components: Array) -> "Dense":
        return Dense(self.values[components])

    def joined(self, others: list[Scales]) -> "Dense":
        return Dense(np.concatenate([part.matrices for part in (self, *others)]))

    def marginal(self, kept: Array) -> "Dense":
        return Dense(self.values[:, kept[:, None], kept])

    def transformed(self, matrix: Array) -> "Dense":
        return Dense(matrix @ self.values @ matrix.T)

    def conditional(self, known: Array, rest: Array, rows: Array) -> tuple["Dense", Array]:
        seen = self.marginal(known)
        slopes = seen.whiten(self.values[:, rest[:, None], known])
        return Dense(self.marginal(rest).values - slopes @ slopes.mT), seen.whiten(rows) @ slopes.mT

    def extended(self, kept: Array, slopes: Array, least: Array) -> "Dense":
        values = slopes @ self.values @ slopes.T
        return Dense((values + values.mT) / 2 + self.on_axes(least))

    def flatten(self) -> Array:
        return self.values.reshape(len(self.values), -1)

    def unflatten(self, vectors: Array) -> "Dense":
        return Dense(vectors.reshape(self.values.shape))

    def standardize(self, changes: Array) -> Array:
        matrices = changes.reshape(*changes.shape[:-1], *self.values.shape[1:])
        return (self.whiteners @ matrices @ self.whiteners.mT).reshape(changes.shape) * 0.7

    def outer(self, left: Array, right: Array) -> Array:
        return outer(left, right)

    def summed_outer(self, left: Array, right: Array) -> Array:
        return left.mT @ right

    def whitened_rows(self, rows: Array) -> Array:
        return self.whiten(rows)

    def unwhitened_rows(self, rows: Array) -> Array:
        return rows @ self.roots.mT

    def unwhitened(self, vectors: Array) -> Array:
        return apply(self.roots, vectors)

    def unwhitened_scatter(self, scatter: Array) -> Array:
        return self.roots @ scatter @ self.roots.mT

    def moved_sums(self, new: "Dense", vectors: Array, scatter: Array) -> tuple[Array, Array]:
        turn = new.whiteners @ self.roots
        return vectors @ turn.mT, turn @ scatter @ turn.mT

    def whitened(self, vectors: Array) -> Array:
        return apply(self.whiteners, vectors)

    @property
    def own_scatter(self) -> Array:
        return self.values

    def scatter_diagonals(self, scatter: Array) -> Array:
        return scatter.diagonal(axis1=1, axis2=2)

    def scatter_distances(self, scatter: Array) -> Array:
        return (scatter * self.precisions).sum(axis=(1, 2))

    def summed_distances(self, sums: Array) -> Array:
        return np.trace(sums, axis1=1, axis2=2)

    def as_variance(self, scatter: Array) -> Array:
        return scatter

    @property
    def noise(self) -> Array:
        return self.values

    def on_axes(self, diagonals: Array) -> Array:
        return diagonals[:, :, None] * np.eye(diagonals.shape[1])

    def as_scatter(self, variances: Array) -> Array:
        return variances

    def distances(self, variances: Array) -> Array:
        return np.abs(self.scatter_distances(variances))

    def lacking(self, scatter: Array, floor: Array) -> Array:
        units = outer(*[np.sqrt(floor)] * 2)
        excess = scatter / units - np.eye(floor.shape[1])
        if is_positive_definite(excess):  # mostly nothing is lacking, which is cheaper to see
            return np.zeros_like(scatter)
        values, axes = np.linalg.eigh(excess)
        return -(axes * values.clip(max=0)[:, None]) @ axes.mT * units


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply matrix g into vector g."""
    return (matrices @ vectors[..., None])[..., 0]


def outer(left: Array, right: Array) -> Array:
    """The outer product of vector g with vector g."""
    return left[:, :, None] * right[:, None, :]
