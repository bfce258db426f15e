"""Celeux and Govaert's decomposition Σ_g = λ_g D_g A_g D_g'.

A structure's three letters say whether the volume λ, the shape A and the orientation D are Equal
across components, Variable, or the Identity. Given scatter matrices S_g and counts n_g, each
minimizes Σ_g n_g log|Σ_g| + tr(S_g Σ_g⁻¹). Once the axes are chosen, what is left is one small
problem in volumes and shapes, the same for all fourteen.
"""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.common_axes import recover_axes, rotate_axes

_MOST_ROUNDS = 30  # each round lowers the criterion, so the next M-step can carry on
_SETTLED = 1e-10


@attrs.frozen
class Structure:
    """A constraint, by its three letters."""

    volume: str
    shape: str
    orientation: str

    @property
    def name(self) -> str:
        """The mclust name."""
        return self.volume + self.shape + self.orientation

    @property
    def is_shared(self) -> bool:
        """Whether all components have one and the same matrix."""
        return "V" not in self.name

    @property
    def is_separate(self) -> bool:
        """Whether the components' matrices have no parameter in common."""
        return "E" not in self.name

    def n_parameters(self, n_components: int, p: int) -> int:
        """The number of free parameters in all the matrices."""
        copies = {"I": 0, "E": 1, "V": n_components}
        sizes = (1, p - 1, p * (p - 1) // 2)
        return sum(copies[letter] * size for letter, size in zip(self.name, sizes, strict=True))

    def solve(self, scatter: Array, counts: Array, previous: Array | None = None) -> Array:
        """The scale matrices (G, p, p). Iterations start at `previous`, and never do worse."""
        if self.orientation == "I":
            return self._on_axes(scatter, counts, previous)
        if self.shape == self.orientation:
            return self._volumes_and_shapes(scatter, counts, previous)
        if self.orientation == "V":
            _, axes = np.linalg.eigh(scatter)  # sorted, so like is pooled with like
            return axes @ self._on_axes(axes.mT @ scatter @ axes, counts, previous) @ axes.mT

        axes = recover_axes(scatter.sum(axis=0)[None] if previous is None else previous)
        criterion = np.inf
        for _ in range(_MOST_ROUNDS):
            diagonal = self._on_axes(axes.T @ scatter @ axes, counts, None)
            variances = diagonal.diagonal(axis1=1, axis2=2)
            before, criterion = criterion, counts @ np.log(variances).sum(axis=1) / counts.sum()
            if not before - criterion > _SETTLED:
                break
            axes = rotate_axes(axes, scatter, variances)
        return axes @ diagonal @ axes.T

    def _on_axes(self, scatter: Array, counts: Array, previous: Array | None) -> Array:
        variances = scatter.diagonal(axis1=1, axis2=2)
        if self.shape == "I":
            variances = variances.mean(axis=1, keepdims=True)
        diagonal = variances[:, :, None] * np.eye(scatter.shape[1])
        return self._volumes_and_shapes(diagonal, counts, previous)

    def _volumes_and_shapes(self, scatter: Array, counts: Array, previous: Array | None) -> Array:
        """The solution when the rest of each matrix is either all free or all shared."""
        if self.shape != "E":
            if self.volume == "V":
                return scatter / counts[:, None, None]
            sizes = _volumes(scatter)
            return scatter * (sizes.sum() / counts.sum() / sizes)[:, None, None]
        if self.volume == "E":
            return np.repeat(scatter.sum(axis=0)[None] / counts.sum(), len(counts), axis=0)

        spread = np.sqrt(scatter.sum(axis=0).diagonal())
        units = np.outer(spread, spread)
        scatter = scatter / units
        volumes = np.ones(len(counts)) if previous is None else _volumes(previous)
        for _ in range(_MOST_ROUNDS):
            shared = (scatter / volumes[:, None, None]).sum(axis=0) / counts.sum()
            before = volumes
            volumes = (scatter * np.linalg.inv(shared)).sum(axis=(1, 2)) / (len(spread) * counts)
            if np.abs(volumes / before - 1).max() < 100 * _SETTLED:
                break
        return volumes[:, None, None] * (shared * units)


def _volumes(matrices: Array) -> Array:
    factors = np.linalg.cholesky(matrices)
    return np.exp(2 * np.log(factors.diagonal(axis1=1, axis2=2)).mean(axis=1))


STRUCTURES = {
    name: Structure(*name)
    for name in (
        *("EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE"),
        *("VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"),
    )
}
_SCIKIT_LEARN_NAMES = {"full": "VVV", "tied": "EEE", "diag": "VVI", "spherical": "VII"}


def get_structure(name: object) -> Structure:
    """Look a structure up by its mclust or scikit-learn name."""
    if isinstance(name, str):
        key = _SCIKIT_LEARN_NAMES.get(name.lower(), name.upper())
        if key in STRUCTURES:
            return STRUCTURES[key]
    known = ", ".join([*_SCIKIT_LEARN_NAMES, *STRUCTURES])
    raise ValueError(f"unknown covariance_type {name!r}; the known ones are {known}")
