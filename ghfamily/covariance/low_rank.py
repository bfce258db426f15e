"""Scale matrices Σ = ΛΛ' + Ψ with a diagonal Ψ, in O(pq). With no factors they are diagonal.

By Woodbury's identity all goes through the q × q matrix M = I + Λ'Ψ⁻¹Λ, and B = Σ⁻¹Λ = Ψ⁻¹ΛM⁻¹,
which takes a residual to its factor scores. Of a matrix S, an update needs only diag S and SB.
"""

from functools import cached_property

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.cholesky import singular
from ghfamily.covariance.dense import Dense, apply
from ghfamily.covariance.scales import Scales


def _by_factor(loadings: Array) -> Array:
    """Return the loadings with each factor's column contiguous in memory.

    NumPy is slow along a short last axis. One layout also gives a saved model the same bits.
    """
    return np.ascontiguousarray(loadings.mT).mT


@attrs.frozen(eq=False, slots=False)
class LowRank(Scales):
    """These are matrices ΛΛ' + Ψ, stored as loadings Λ (G, p, q) and the diagonals of Ψ (G, p).

    A scatter is [diag S | SB], shape (G, p, 1 + q), in the data's coordinates. A variance is
    diagonal, shape (G, p, 1).
    """

    loadings: Array = attrs.field(converter=_by_factor)
    noise_variances: Array = attrs.field(converter=np.ascontiguousarray)

    @classmethod
    def diagonal(cls, variances: Array) -> "LowRank":
        """Return the diagonal matrices with these variances (G, p), which have no factors."""
        return cls(np.empty((*variances.shape, 0)), variances)

    @cached_property
    def spread(self) -> Array:
        """The noise's standard deviations sqrt(Ψ), shape (G, p)."""
        if not (self.noise_variances.min() > 0 and np.isfinite(self.diagonals.sum())):
            raise singular()
        return np.sqrt(self.noise_variances)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        """The eigendecomposition of M = I + Λ'Ψ⁻¹Λ, with the whitened loadings on its axes.

        These are the eigenvalues (G, 1, q), the eigenvectors V (G, q, q), and Ψ^(-1/2) ΛV (G, p,
        q).
        """
        white = self.loadings / self.spread[:, :, None]
        values, axes = np.linalg.eigh(white.mT @ white)
        return 1 + values.clip(0)[:, None], axes, product(white, axes)

    def power(self, exponent: float) -> Array:
        """Return a power of M = I + Λ'Ψ⁻¹Λ, shape (G, q, q)."""
        values, axes, _ = self._spectrum
        return (axes * values**exponent) @ axes.mT

    @cached_property
    def scoring(self) -> Array:
        """The matrices B = Σ⁻¹Λ that take a residual to its factor scores, shape (G, p, q)."""
        values, axes, white = self._spectrum
        return product(white, (axes / values).mT) / self.spread[:, :, None]

    @property
    def n_factors(self) -> int:
        return self.loadings.shape[2]

    @property
    def matrices(self) -> Array:
        matrices = self.loadings @ self.loadings.mT
        np.einsum("gii->gi", matrices)[:] += self.noise_variances
        return matrices

    @cached_property
    def diagonals(self) -> Array:
        return self.noise_variances + dot(self.loadings, self.loadings)

    @cached_property
    def precision_diagonals(self) -> Array:
        unexplained = 1 - dot(self.loadings, self.scoring)
        return unexplained.clip(1e-16) / self.noise_variances

    @cached_property
    def log_determinants(self) -> Array:
        return 2 * np.log(self.spread).sum(axis=1) + np.log(self._spectrum[0]).sum(axis=(1, 2))

    def whiten(self, rows: Array) -> Array:
        (values, _, white), rows = self._spectrum, rows / self.spread[:, None]
        return rows - (rows @ white / (values + np.sqrt(values))) @ white.mT

    def colour(self, g: int, rows: Array) -> Array:
        values, _, white = (part[g] for part in self._spectrum)
        return (rows + (rows @ white / (1 + np.sqrt(values))) @ white.T) * self.spread[g]

    def applied(self, vector: Array) -> Array:
        return apply(self.loadings, vector @ self.loadings) + self.noise_variances * vector

    def farthest(self, offsets: Array) -> float:
        return (offsets**2 / self.noise_variances).sum(axis=1).max()

    def times(self, factors: Array) -> "LowRank":
        loadings = self.loadings * np.sqrt(factors)[:, None, None]
        return LowRank(loadings, self.noise_variances * factors[:, None])

    def widened(self, diagonals: Array) -> "LowRank":
        return LowRank(self.loadings, self.noise_variances + diagonals)

    def take(self, components: Array) -> "LowRank":
        return LowRank(self.loadings[components], self.noise_variances[components])

    def joined(self, others: list[Scales]) -> Scales:
        alike = [s for s in others if isinstance(s, LowRank) and s.n_factors == self.n_factors]
        if len(alike) < len(others):
            return Dense(self.matrices).joined(others)
        loadings = np.concatenate([part.loadings for part in (self, *alike)])
        return LowRank(loadings, np.concatenate([part.noise_variances for part in (self, *alike)]))

    def marginal(self, kept: Array) -> "LowRank":
        return LowRank(self.loadings[:, kept], self.noise_variances[:, kept])

    def transformed(self, matrix: Array) -> Dense:
        common, own = matrix @ self.loadings, matrix * self.spread[:, None]
        return Dense(common @ common.mT + own @ own.mT)

    def conditional(self, known: Array, rest: Array, rows: Array) -> tuple["LowRank", Array]:
        seen, unseen = self.marginal(known), self.marginal(rest)
        scales = LowRank(unseen.loadings @ seen.power(-0.5), unseen.noise_variances)
        return scales, rows @ seen.scoring @ unseen.loadings.mT

    def extended(self, kept: Array, slopes: Array, least: Array) -> Scales:
        if slopes[np.delete(np.arange(len(slopes)), kept)].any():  # as only a comparison asks
            return Dense(self.matrices).extended(kept, slopes, least)
        loadings, noise = np.zeros((*least.shape, self.n_factors)), least.copy()
        loadings[:, kept], noise[:, kept] = self.loadings, self.noise_variances
        return LowRank(loadings, noise)

    def flatten(self) -> Array:
        parts = _stack(np.log(self.noise_variances), self.loadings)
        return parts.mT.reshape(len(parts), -1)

    def unflatten(self, vectors: Array) -> "LowRank":
        parts = vectors.reshape(len(vectors), self.n_factors + 1, -1)
        return LowRank(parts[:, 1:].mT, np.exp(parts[:, 0].clip(-700, 700)))

    def standardize(self, changes: Array) -> Array:
        parts = changes.reshape(*changes.shape[:2], self.n_factors + 1, -1)
        both = [0.7 * parts[:, :, :1], self.whiten(parts[:, :, 1:])]
        return np.concatenate(both, axis=2).reshape(changes.shape)

    def outer(self, left: Array, right: Array) -> Array:
        return _stack(left * right, ((right[:, None] @ self.scoring).mT * left[:, None]).mT)

    def summed_outer(self, left: Array, right: Array) -> Array:
        return _stack((left * right).sum(axis=1), left.mT @ (right @ self.scoring))

    def whitened_rows(self, rows: Array) -> Array:
        return rows

    def unwhitened_rows(self, rows: Array) -> Array:
        return rows

    def unwhitened(self, vectors: Array) -> Array:
        return vectors

    def unwhitened_scatter(self, scatter: Array) -> Array:
        return scatter

    def moved_sums(self, new: "LowRank", vectors: Array, scatter: Array) -> tuple[Array, Array]:
        # S is known only along B. Across B it is taken to be the noise that has S's diagonal.
        diagonals, along = scatter[:, :, 0], scatter[:, :, 1:]
        slopes = along @ np.linalg.pinv(self.scoring.mT @ along, hermitian=True)
        noise = (diagonals - dot(slopes, along)).clip(0)[:, :, None]
        turn = slopes.mT @ new.scoring
        return vectors, _stack(
            diagonals, along @ turn + noise * (new.scoring - self.scoring @ turn)
        )

    def whitened(self, vectors: Array) -> Array:
        return vectors

    @property
    def own_scatter(self) -> Array:
        return _stack(self.diagonals, self.loadings)

    def scatter_diagonals(self, scatter: Array) -> Array:
        return scatter[:, :, 0]

    def scatter_distances(self, scatter: Array) -> Array:
        unexplained = scatter[:, :, 0] - dot(self.loadings, scatter[:, :, 1:])
        return (unexplained / self.noise_variances).sum(axis=1)

    def as_variance(self, scatter: Array) -> Array:
        return scatter[:, :, :1]

    @property
    def noise(self) -> Array:
        return self.noise_variances[:, :, None]

    def on_axes(self, diagonals: Array) -> Array:
        return diagonals[:, :, None]

    def as_scatter(self, variances: Array) -> Array:
        return _stack(
            variances[:, :, 0] * np.ones((len(self.scoring), 1)), variances * self.scoring
        )

    def distances(self, variances: Array) -> Array:
        return np.vecdot(variances[:, :, 0], self.precision_diagonals)

    def lacking(self, scatter: Array, floor: Array) -> Array:
        return self.on_axes((floor - scatter[:, :, 0]).clip(0))


def product(tall: Array, small: Array) -> Array:
    """``tall @ small``, with its long axis the fast one in memory, as it is in the loadings."""
    return (small.mT @ tall.mT).mT


def _stack(first: Array, rest: Array) -> Array:
    return np.concatenate([first[:, None], rest.mT], axis=1).mT


def dot(left: Array, right: Array) -> Array:
    """Sums of products over the factors, shape (G, p)."""
    return np.einsum("gpq,gpq->gp", *np.broadcast_arrays(left, right))
