"""Where a cluster could be cut in two."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ghfamily.common import Array

_FEWEST = 3  # rows on each side of a cut
_MOST_DECOMPOSED = 400  # columns; beyond them Lanczos's method is faster than finding all axes
# What the best cut of a normal sample loses for each row, as `_best_threshold` scores it.
_NORMAL_LOSS = np.log(2) + np.log(1 - 2 / np.pi) / 2


class Cut(NamedTuple):
    """A hyperplane through a cluster. `gain` is in log-likelihood, over a normal cluster's."""

    gain: float
    cluster: int
    direction: Array
    threshold: float

    def is_beyond(self, points: Array) -> Array:
        """Mask (n,) of the points on its far side."""
        return points @ self.direction > self.threshold


def find_cuts(points: Array, weights: Array, labels: Array) -> list[Cut]:
    """The best cut across the longest axis of each cluster, in the order of their gains.

    `points` (n, p) are standardized, and rows with a negative label are in no cluster.
    """
    cuts: list[Cut] = []
    for g in np.unique(labels[labels >= 0]).tolist():
        rows, own = points[labels == g], weights[labels == g]
        if len(rows) < 2 * _FEWEST or (rows == rows[0]).all():
            continue
        centre = own @ rows / own.sum()
        rows = rows - centre
        axis = _longest_axis(rows, own)
        gain, threshold = _best_threshold(rows @ axis, own)
        if np.isfinite(gain):
            cuts.append(Cut(gain, g, axis, threshold + axis @ centre))
    return sorted(cuts, key=lambda cut: cut.gain, reverse=True)


def _longest_axis(rows: Array, weights: Array) -> Array:
    """The first principal axis of centred rows."""
    p = rows.shape[1]
    if p <= _MOST_DECOMPOSED:
        return np.linalg.eigh((rows.T * weights) @ rows)[1][:, -1]
    scatter = LinearOperator((p, p), lambda v: (weights * (rows @ v.ravel())) @ rows, dtype=float)
    farthest = rows[np.vecdot(rows, rows).argmax()]
    return eigsh(scatter, 1, v0=farthest, tol=1e-10)[1][:, 0]


def _best_threshold(projections: Array, weights: Array) -> tuple[float, float]:
    """Find the gain and the place of the best cut of centred values into two normals."""
    order, total = np.argsort(projections), weights.sum()
    values, shares = projections[order], weights[order] / total
    inner = slice(_FEWEST - 1, -_FEWEST)
    left = shares.cumsum()[inner].clip(1e-12, 1 - 1e-12)
    sums = (shares * values).cumsum()[inner]
    variance = shares @ values**2 + 1e-12
    narrowing = -np.log(np.maximum(1 - sums**2 / (left * (1 - left) * variance), 1e-6)) / 2
    narrowing[np.diff(values, append=0)[inner] < 1e-9] = -np.inf  # no cut parts equal values
    entropy = -left * np.log(left) - (1 - left) * np.log1p(-left)
    # With the whole entropy, the best cut of groups that overlap would only trim a tail.
    best = (narrowing - entropy / 2).argmax()
    gain = total * (narrowing[best] - entropy[best] + _NORMAL_LOSS)
    return gain, (values[best + _FEWEST - 1] + values[best + _FEWEST]) / 2
