"""Spreading each row over a small neighbourhood, so that none is worth an infinite density.

A row with the covariance V is at the expected distance δ + tr(VΣ⁻¹), and adds V to the scatter.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.factors import factorize
from ghfamily.data.rows import Block
from ghfamily.data.ties import Ties
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.lookup import posteriors
from ghfamily.density.parameters import Parameters
from ghfamily.exceptions import FitError

# The inverse of the largest share that one point can have in the update of a location.
PEAK_ROWS = 3.0
THINNEST = 1e-10  # of a variance given the other columns, against its own: above rounding error


class Smoothing(NamedTuple):
    """V (G, p, p), and for each component (G,) the part of tr(VΣ⁻¹) that limits its peak.

    `offset` (G,) gives back to each log density what V takes from it on average.
    """

    covariances: Array
    peak: Array
    offset: Array

    def distances(self, parameters: Parameters) -> Array:
        """tr(VΣ⁻¹), shape (G,)."""
        return added_distances(self.covariances, parameters)

    def balanced(self, parameters: Parameters, inverse_mean: Array) -> "Smoothing":
        """With the offset for components whose rows have this mean of E[1/Y | x]."""
        return self._replace(offset=self.distances(parameters) * inverse_mean / 2)

    def lagging(self, before: "Smoothing", lag: float, parameters: Parameters) -> "Smoothing":
        """Keep the share `lag` of the earlier smoothing, wherever that was wider."""
        share = lag * (before.distances(parameters) > self.distances(parameters))
        covariances = self.covariances + share[:, None, None] * (
            before.covariances - self.covariances
        )
        return Smoothing(covariances, self.peak + share * (before.peak - self.peak), self.offset)


def added_distances(covariances: Array, parameters: Parameters) -> Array:
    """tr(VΣ⁻¹) for V of shape (G, p, p)."""
    return np.abs((covariances * parameters.precisions).sum(axis=(1, 2)))


def against_peaks(
    parameters: Parameters, count: Array, inverse_y: Array, moved: Array | float, ties: Ties
) -> Array:
    """The V that keeps a density's peak from drawing its location onto one point.

    Near a pole E[1/Y | x] is at most p/δ, which bounds a point's share of Σ E[1/Y]. A location
    that is still moving, by the δ `moved`, must not catch on the rows that it passes. Rounded rows
    need the width of their cell. A law that is flat there anyway needs nothing.
    """
    p, total, unit = parameters.locations.shape[1], count.sum(), ties.unit
    widths = ties.grid**2 * (inverse_y / count)[:, None] / (2 * np.pi)
    cell_mass = np.exp((np.log(widths).sum(axis=1) - parameters.log_determinants).clip(max=0) / 2)
    # The smoothing adds so many rows' worth of scatter, which must not keep Σ growing.
    most = np.minimum(np.maximum(count / 2, np.minimum(count, PEAK_ROWS * unit)), total / 2)

    def needed(copies: Array | float) -> Array:
        excess = (copies / (1 + cell_mass * count / unit) - unit).clip(0)  # over rounding's own
        return np.minimum(PEAK_ROWS * unit + (PEAK_ROWS - 1) * excess, most) * p / inverse_y

    radius = needed(ties.usual_copies)
    if len(ties.points):
        offsets = ties.points - parameters.locations[:, None]
        distances = ((offsets @ parameters.whiteners.mT) ** 2).sum(axis=2).T
        near = (needed(total * ties.shares[:, None]) - distances > radius).any(axis=1)
        if near.any():
            block = Block(ties.points[near].T, np.arange(near.sum()))
            owned = rowwise.probabilities(Evaluator(parameters, radius), block)
            wanted = needed(total * ties.shares[near, None] * owned) - distances[near]
            radius = np.maximum(radius, wanted.max(axis=0))
    cell = np.vecdot(ties.grid**2 / 12, parameters.precisions.diagonal(axis1=1, axis2=2))
    radius = radius + 4 * moved
    at = np.outer(radius + cell, [1, 2])
    weights = posteriors(parameters.laws, at, parameters.rho[:, None], p).inverse_mean
    steepness = np.log2(weights[:, 0] / weights[:, 1]).clip(0, 1)  # 1 at a pole, 0 if flat
    rounding = steepness[:, None, None] * np.diag(ties.grid**2 / 12)
    return (steepness**2 * radius / p)[:, None, None] * parameters.scales + rounding


def shortfall(covariances: Array, locations: Array, ties: Ties) -> Array:
    """What covariances (G, p, p) lack of the floor at which one cell of the grid has all the mass.

    The grid bounds every direction, and the step around a location bounds its own column.
    """
    variances, identity = covariances.diagonal(axis1=1, axis2=2), np.eye(locations.shape[1])
    lacking = np.zeros_like(variances)
    if (variances < ties.coarsest**2 / (2 * np.pi)).any():
        lacking = (ties.resolution(locations) ** 2 / (2 * np.pi) - variances).clip(0)
    on_axes = lacking[:, :, None] * identity
    floor = np.sqrt(np.maximum(ties.grid**2 / (2 * np.pi), THINNEST * (variances + lacking)))
    units = floor[:, :, None] * floor[:, None, :]
    excess = (covariances + on_axes) / units - identity
    with suppress(FitError):  # mostly nothing more is lacking, which is cheaper to see
        factorize(excess)
        return on_axes
    values, axes = np.linalg.eigh(excess)
    return on_axes - (axes * values.clip(max=0)[:, None]) @ axes.mT * units
