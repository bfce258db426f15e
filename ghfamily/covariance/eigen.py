"""Celeux and Govaert's decomposition Σ_g = λ_g D_g A_g D_g'.

A structure's three letters say whether the volume λ, the shape A and the orientation D are Equal
across components, Variable, or the Identity. Given scatter matrices S_g and counts n_g, each
minimizes Σ_g n_g log|Σ_g| + tr(S_g Σ_g⁻¹). Once the axes are chosen, what is left is one small
problem in volumes and shapes, the same for all fourteen.
"""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.cholesky import singular
from ghfamily.covariance.common_axes import recover_axes, rotate_axes
from ghfamily.covariance.dense import Dense, outer
from ghfamily.covariance.low_rank import LowRank
from ghfamily.covariance.scales import Scales
from ghfamily.covariance.structure import Structure

_MOST_ROUNDS = 30  # each round lowers the criterion, so the next M-step can carry on
_TOLERANCE = 1e-10


@attrs.frozen
class EigenStructure(Structure):
    """This is one of mclust's constraints, with a letter for volume, shape and orientation."""

    volume: str
    shape: str
    orientation: str

    @property
    def name(self) -> str:
        return self.volume + self.shape + self.orientation

    @property
    def is_dense(self) -> bool:
        return self.orientation != "I"

    @property
    def is_isotropic(self) -> bool:
        return self.shape == "I"

    @property
    def is_shared(self) -> bool:
        return "V" not in self.name

    @property
    def is_separate(self) -> bool:
        return "E" not in self.name

    @property
    def has_free_volumes(self) -> bool:
        return self.volume == "V"

    def n_parameters(self, n_components: int, p: int) -> int:
        copies = {"I": 0, "E": 1, "V": n_components}
        sizes = (1, p - 1, p * (p - 1) // 2)
        return sum(copies[letter] * size for letter, size in zip(self.name, sizes, strict=True))

    def rows_needed(self, p: int) -> int:
        return 1 if self.is_shared else p + 1 if self.orientation == "V" else 2

    def contains(self, other: Structure) -> bool:
        if not isinstance(other, EigenStructure):
            return self.name == "VVV" or (self.name == "EEE" and other.is_shared)
        letters = zip(other.name, self.name, strict=True)
        return all("IEV".index(a) <= "IEV".index(b) for a, b in letters)

    def frame(self, n_components: int, variances: Array) -> Scales:
        return self.stored(LowRank.diagonal(np.tile(variances, (n_components, 1))))

    def stored(self, scales: Scales) -> Scales:
        return Dense(scales.matrices) if self.is_dense else LowRank.diagonal(scales.diagonals)

    def solve(self, scatter: Array, counts: Array, previous: Scales | None) -> Scales:
        if not self.is_dense:
            return LowRank.diagonal(self._on_axes(scatter[:, :, 0], counts, previous))
        matrices = self._matrices(scatter, counts, previous)
        return Dense((matrices + matrices.mT) / 2)

    def first(self, scatter: Array, counts: Array, frame: Scales) -> Scales:
        return self.solve(scatter, counts, None)

    def project(self, scales: Scales, weights: Array, near: Scales) -> Scales:
        _ = scales.log_determinants  # what is not positive definite has no projection
        if self.name == "VVV":
            return Dense((scales.matrices + scales.matrices.mT) / 2)
        return self.solve(scales.own_scatter * weights[:, None, None], weights, near)

    def _matrices(self, scatter: Array, counts: Array, previous: Scales | None) -> Array:
        if self.shape == self.orientation:
            return self._by_blocks(scatter[:, None], counts, previous)[:, 0]
        if self.orientation == "V":
            values, axes = np.linalg.eigh(scatter)  # sorted, so like is pooled with like
            return (axes * self._on_axes(values, counts, previous)[:, None]) @ axes.mT

        axes = recover_axes(scatter.sum(axis=0)[None] if previous is None else previous.matrices)
        criterion = np.inf
        for _ in range(_MOST_ROUNDS):
            variances = self._on_axes(((scatter @ axes) * axes).sum(axis=1), counts, None)
            before, criterion = criterion, counts @ np.log(variances).sum(axis=1) / counts.sum()
            if not before - criterion > _TOLERANCE:
                break
            axes = rotate_axes(axes, scatter, variances)
        return (axes * variances[:, None]) @ axes.T

    def _on_axes(self, squares: Array, counts: Array, previous: Scales | None) -> Array:
        """Return the M-step's variances (G, p), from the sums of squares along the axes."""
        if self.shape == "I":
            squares = np.broadcast_to(squares.mean(axis=1, keepdims=True), squares.shape)
        # A diagonal matrix is p blocks of size 1.
        return self._by_blocks(squares[:, :, None, None], counts, previous)[:, :, 0, 0]

    def _by_blocks(self, scatter: Array, counts: Array, previous: Scales | None) -> Array:
        """Solve the M-step for block-diagonal matrices (G, blocks, k, k).

        Their shapes are all free or all shared.
        """
        p, each = scatter.shape[1] * scatter.shape[2], np.s_[:, None, None, None]
        if self.shape != "E":
            if self.volume == "V":
                return scatter / counts[each]
            roots = np.linalg.cholesky(scatter).diagonal(axis1=2, axis2=3)
            sizes = np.exp(2 * np.log(roots).mean(axis=(1, 2)))
            return scatter * (sizes.sum() / counts.sum() / sizes)[each]
        if self.volume == "E":
            return np.repeat(scatter.sum(axis=0)[None] / counts.sum(), len(counts), axis=0)

        spread = np.sqrt(scatter.sum(axis=0).diagonal(axis1=1, axis2=2))
        if not (spread > 0).all():
            raise singular()
        units = outer(spread, spread)
        scatter = scatter / units
        volumes = (
            np.ones(len(counts)) if previous is None else np.exp(previous.log_determinants / p)
        )
        for _ in range(_MOST_ROUNDS):
            shared = (scatter / volumes[each]).sum(axis=0) / counts.sum()
            inverse = 1 / shared if shared.shape[1] == 1 else np.linalg.inv(shared)
            before, volumes = volumes, (scatter * inverse).sum(axis=(1, 2, 3)) / (p * counts)
            if np.abs(volumes / before - 1).max() < 100 * _TOLERANCE:
                break
        return volumes[each] * (shared * units)
