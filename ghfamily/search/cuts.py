"""Where a cluster could be cut in two."""

from typing import NamedTuple

import numpy as np

from ghfamily.common import Array

_FEWEST = 3  # rows on each side of a cut
_MOST_AXES = 30  # of the columns, only so many are tried as directions
_ALIKE = 0.85  # two cuts that agree on this share of the rows are one
# What the best cut of a normal sample loses for each row, as `_thresholds` scores it.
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


def find_cuts(points: Array, weights: Array, labels: Array, most: int = 3) -> list[Cut]:
    """Up to `most` cuts of each cluster: first every cluster's best, by gain, then the next best.

    `points` (n, p) are standardized, and rows with a negative label are in no cluster.
    """
    clusters, p = {}, points.shape[1]
    for g in np.unique(labels[labels >= 0]).tolist():
        rows, own = points[labels == g], weights[labels == g]
        centre = own @ rows / own.sum()
        rows = rows - centre
        clusters[g] = centre, rows, own, (rows.T * own) @ rows
    pooled = sum(scatter for *_, scatter in clusters.values()) / weights.sum() + 1e-4 * np.eye(p)

    found: list[tuple[int, Cut]] = []
    for g, (centre, rows, own, scatter) in clusters.items():
        if len(rows) < 2 * _FEWEST:
            continue
        share = p / (p + 2 * len(rows))  # few rows need the others' help
        covariance = (1 - share) * scatter / own.sum() + share * pooled
        directions = _directions(rows, own, covariance, pooled)
        projections = directions @ rows.T
        gains, thresholds = _thresholds(projections, own)
        sides = np.where(projections > thresholds[:, None], 1.0, -1.0)
        alike = np.abs(sides @ sides.T) > (2 * _ALIKE - 1) * len(rows)
        kept: list[int] = []
        for k in np.argsort(-gains).tolist():
            if len(kept) < most and np.isfinite(gains[k]) and not alike[k, kept].any():
                cut = Cut(gains[k], g, directions[k], thresholds[k] + directions[k] @ centre)
                found.append((len(kept), cut))
                kept.append(k)
    return [cut for _, cut in sorted(found, key=lambda entry: (entry[0], -entry[1].gain))]


def _directions(rows: Array, weights: Array, covariance: Array, pooled: Array) -> Array:
    """Those, shape (k, p), along which centred rows are most likely to fall into two groups."""
    p, (variances, axes) = rows.shape[1], np.linalg.eigh(covariance)
    whitener = axes / np.sqrt(variances)
    white = rows @ whitener
    tilted = white.T * (weights * np.minimum(np.vecdot(white, white), 4 * p))  # far rows are capped
    flattest, widest = np.linalg.eigh([tilted @ white, whitener.T @ pooled @ whitener])[1][:, :, 0]
    # Two like groups have the least kurtosis, and unlike ones the most skewness. Two clusters
    # together are wider than the others are. Failing those, the longest axis and the columns.
    special = np.array([flattest, tilted.sum(axis=1), widest]) @ whitener.T
    return np.vstack([special, axes[:, -1], np.eye(min(p, _MOST_AXES), p)])


def _thresholds(projections: Array, weights: Array) -> tuple[Array, Array]:
    """For each row of centred values, the gain and the place of the best cut into two normals."""
    order, total = np.argsort(projections), weights.sum()
    values, shares = np.take_along_axis(projections, order, 1), weights[order] / total
    inner = np.s_[:, _FEWEST - 1 : -_FEWEST]
    left, sums = (
        shares.cumsum(axis=1)[inner].clip(1e-12, 1 - 1e-12),
        (shares * values).cumsum(axis=1)[inner],
    )
    variances = np.vecdot(shares, values**2)[:, None] + 1e-12
    narrowing = -np.log(np.maximum(1 - sums**2 / (left * (1 - left) * variances), 1e-6)) / 2
    narrowing[np.diff(values, append=0)[inner] < 1e-9] = -np.inf  # no cut parts equal values
    entropy = -left * np.log(left) - (1 - left) * np.log1p(-left)
    # With the whole entropy, the best cut of groups that overlap would only trim a tail.
    each, best = np.arange(len(values)), (narrowing - entropy / 2).argmax(axis=1)
    gains = total * ((narrowing - entropy)[each, best] + _NORMAL_LOSS)
    return gains, (values[each, best + _FEWEST - 1] + values[each, best + _FEWEST]) / 2
