"""One orientation for all components (EVE and VVE), which has no closed form."""

from functools import cache

import numpy as np

from ghfamily.common import Array


def recover_axes(matrices: Array) -> Array:
    """The eigenvectors that a stack of commuting matrices shares."""
    # Uneven weights, so that no eigenvalues tie in the sum unless they tie in every matrix.
    weights = np.sqrt(np.arange(2, len(matrices) + 2)) / np.trace(matrices, axis1=1, axis2=2)
    return np.linalg.eigh(np.tensordot(weights, matrices, axes=1))[1]


def rotate_axes(axes: Array, scatter: Array, variances: Array) -> Array:
    """Lower Σ_g tr(D'S_g D / variances_g) by turning every pair of axes through its best angle."""
    for i, j in _rounds(len(axes)):
        turned = axes.T @ scatter @ axes
        contrast = 1 / variances[:, i] - 1 / variances[:, j]
        # The criterion is a constant + even cos 2θ + odd sin 2θ.
        even = (contrast * (turned[:, i, i] - turned[:, j, j])).sum(axis=0) / 2
        odd = (contrast * turned[:, i, j]).sum(axis=0)
        angle = np.arctan2(-odd, 0.0 - even) / 2
        cos, sin, first, second = np.cos(angle), np.sin(angle), axes[:, i], axes[:, j]
        axes = axes.copy()
        axes[:, i], axes[:, j] = cos * first + sin * second, cos * second - sin * first
    return axes


@cache
def _rounds(p: int) -> list[tuple[Array, Array]]:
    """All pairs of axes, in rounds of disjoint pairs that can be turned at once."""
    i, j = np.triu_indices(p, 1)
    return [(i[(i + j) % p == k], j[(i + j) % p == k]) for k in np.unique((i + j) % p)]
