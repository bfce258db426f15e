"""Factor analysers, Σ_g = Λ_gΛ_g' + Ψ_g, under McNicholas and Murphy's eight constraints.

The three letters say whether the loadings are shared, the noise is shared, and the noise is
isotropic: Constrained, or Unconstrained. The M-step is one step of EM for factor analysis, with the
covariance of the factors set free and then folded into Λ (Liu, Rubin and Wu's PX-EM). Plain EM
would hardly move where the factors are strong.
"""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import apply
from ghfamily.covariance.low_rank import LowRank, dot, product
from ghfamily.covariance.scales import Scales
from ghfamily.covariance.structure import Structure

_FIRST_NOISE = 1e-6  # of the variance: so little that the first steps are those of the power method


@attrs.frozen
class FactorStructure(Structure):
    """This is one of pgmm's constraints, by its three letters, on `rank` factors."""

    letters: str
    rank: int | None = None

    @property
    def name(self) -> str:
        return self.letters

    @property
    def n_factors(self) -> int | None:
        return self.rank

    def with_factors(self, n_factors: int | None) -> "FactorStructure":
        return FactorStructure(self.letters, n_factors)

    @property
    def _shares_loadings(self) -> bool:
        return self.letters[0] == "C"

    @property
    def has_own_loadings(self) -> bool:
        return not self._shares_loadings

    @property
    def _shares_noise(self) -> bool:
        return self.letters[1] == "C"

    @property
    def is_dense(self) -> bool:
        return False

    @property
    def is_isotropic(self) -> bool:
        return self.letters[2] == "C"

    @property
    def is_shared(self) -> bool:
        return self._shares_loadings and self._shares_noise

    @property
    def is_separate(self) -> bool:
        return not (self._shares_loadings or self._shares_noise)

    @property
    def has_free_volumes(self) -> bool:
        return self.is_separate

    def n_parameters(self, n_components: int, p: int) -> int:
        q, noise = self.rank or 0, 1 if self.is_isotropic else p
        n_loadings = 1 if self._shares_loadings else n_components
        n_noises = 1 if self._shares_noise else n_components
        counted = (p * q - q * (q - 1) // 2) * n_loadings + noise * n_noises
        # Beyond Ledermann's bound, one noise can be traded against the loadings.
        most = p * (p + 1) // 2 * n_loadings + noise * max(n_noises - n_loadings, 0)
        return min(counted, most)

    def rows_needed(self, p: int) -> int:
        return 1 if self._shares_noise else 2 + (0 if self._shares_loadings else self.rank or 1)

    def contains(self, other: Structure) -> bool:
        if not isinstance(other, FactorStructure):
            return False
        is_freer = all(a >= b for a, b in zip(self.letters, other.letters, strict=True))
        return is_freer and (self.rank or 0) >= (other.rank or 0)

    def frame(self, n_components: int, variances: Array) -> LowRank:
        variances = np.tile(variances, (n_components, 1))
        if self.is_isotropic:
            variances[:] = variances.mean()
        directions = np.random.default_rng(0).standard_normal((variances.shape[1], self.rank or 0))
        return LowRank(np.sqrt(variances)[:, :, None] * directions, _FIRST_NOISE * variances)

    def solve(self, scatter: Array, counts: Array, previous: Scales) -> LowRank:
        assert isinstance(previous, LowRank)
        # The sums of xx', xu' and uu', for residuals x and their factors u.
        squares, cross = scatter[:, :, 0], scatter[:, :, 1:]
        moments = previous.scoring.mT @ cross + counts[:, None, None] * previous.power(-1)
        moments = (moments + moments.mT) / 2
        if self._shares_loadings:
            slopes = self._shared_slopes(cross, moments, 1 / previous.noise_variances)
            covariances = moments.sum(axis=0, keepdims=True) / counts.sum()
        else:
            slopes, covariances = (
                product(cross, np.linalg.inv(moments)),
                moments / counts[:, None, None],
            )
        residual = squares - dot(slopes, 2 * cross - product(slopes, moments))
        # The symmetric root does not turn Λ, so that successive steps can be compared.
        values, axes = np.linalg.eigh(covariances)
        loadings = product(slopes, (axes * np.sqrt(values.clip(0))[:, None]) @ axes.mT)
        noise = np.maximum(residual, 1e-14 * squares) / counts[:, None]
        return LowRank(np.broadcast_to(loadings, cross.shape), self._constrained(noise, counts))

    def first(self, scatter: Array, counts: Array, frame: Scales) -> LowRank:
        """A start leaves each column a share q/p of its variance as noise, up to a half.

        Among few columns, a factor can begin as nearly one of them. That column would then have no
        noise, and EM could hardly turn the factor away from it (a Heywood case).
        """
        solved, share = (
            self.solve(scatter, counts, frame),
            min(frame.n_factors / scatter.shape[1], 0.5),
        )
        least = self._constrained(share * scatter[:, :, 0] / counts[:, None], counts)
        return LowRank(solved.loadings, np.maximum(solved.noise_variances, least))

    def _shared_slopes(self, cross: Array, moments: Array, precisions: Array) -> Array:
        """Return the slopes (1, p, q) of the columns on the factors, where loadings are shared.

        Each column has one regression, in which the components weigh by their precision.
        """
        if self._shares_noise or self.is_isotropic:  # all columns then weigh them alike
            weights = precisions[:, 0] / precisions[:, 0].max()
            pooled = np.tensordot(weights, moments, 1)
            return (np.tensordot(weights, cross, 1) @ np.linalg.inv(pooled))[None]
        pooled = np.tensordot(precisions.T, moments, 1)
        return apply(np.linalg.inv(pooled), np.einsum("gp,gpq->pq", precisions, cross))[None]

    def _constrained(self, noise: Array, counts: Array) -> Array:
        pooled = (counts @ noise / counts.sum())[None] if self._shares_noise else noise
        pooled = pooled.mean(axis=1, keepdims=True) if self.is_isotropic else pooled
        return np.broadcast_to(pooled, noise.shape)

    def project(self, scales: Scales, weights: Array, near: Scales) -> LowRank:
        assert isinstance(scales, LowRank)
        loadings = scales.loadings[:1] if self._shares_loadings else scales.loadings
        noise = self._constrained(scales.noise_variances, weights)
        return LowRank(np.broadcast_to(loadings, scales.loadings.shape), noise)

    def standard(self, scales: Scales) -> LowRank:
        """Rotate the loadings to their identifiable form.

        In it Λ'Ψ⁻¹Λ is diagonal and decreasing, and each factor's strongest loading is positive.
        """
        assert isinstance(scales, LowRank)
        precisions = 1 / scales.noise_variances
        if self._shares_loadings:
            precisions = precisions.mean(axis=0, keepdims=True)
        white = scales.loadings * np.sqrt(precisions)[:, :, None]
        axes = np.linalg.eigh(white.mT @ white)[1][:, :, ::-1]
        white = white @ axes
        strongest = np.take_along_axis(white, np.abs(white).argmax(axis=1)[:, None], axis=1)
        loadings = scales.loadings @ (axes * np.where(strongest < 0, -1, 1))
        return LowRank(loadings, np.array(scales.noise_variances))
