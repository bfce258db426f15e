"""Spreading each row over a small neighbourhood, so that none is worth an infinite density.

A row with the covariance V is at the expected distance δ + tr(VΣ⁻¹), and adds V to the scatter.
"""

from typing import Self

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance import Structure
from ghfamily.covariance.scales import Scales
from ghfamily.data.rows import Block
from ghfamily.data.screening import THINNEST
from ghfamily.data.summary import DataSummary
from ghfamily.data.ties import Ties
from ghfamily.density import rowwise
from ghfamily.density.evaluate import Evaluator
from ghfamily.density.lookup import posteriors
from ghfamily.density.parameters import Parameters
from ghfamily.parts.fixed import Fixed

# The inverse of the largest share that one point can have in the update of a location.
PEAK_ROWS = 3.0
_MOST_SPENT = 0.75  # of a component's rows; with all of them, the smoothing would keep Σ growing
_LEAST_NOISE = 1e-8  # as THINNEST, under factors, which could otherwise explain a column exactly
_MOSTLY_CONSTANT = 0.1  # in units of the square of a column's spread: see `least_noise`


@attrs.frozen(eq=False)
class Smoothing:
    """The variances V, and the part of each tr(VΣ⁻¹) that limits the peak, shape (G,).

    `offset` (G,) gives back to each log density what V takes from it on average.
    """

    covariances: Array
    peak: Array
    offset: Array

    def distances(self, parameters: Parameters) -> Array:
        """tr(VΣ⁻¹), shape (G,)."""
        return parameters.scales.distances(self.covariances)

    def credit(self, p: int) -> Array:
        """The part of `offset` that an E-step gives back, shape (G,).

        After an M-step with V, it takes at most p/2 from a log density. A V that has just grown
        has a far larger offset, with which its component would draw the rows of all the others.
        """
        return np.minimum(self.offset, p)

    def balanced(self, parameters: Parameters, inverse_mean: Array) -> Self:
        """With the offset for components whose rows have this mean of E[1/Y | x]."""
        return attrs.evolve(self, offset=self.distances(parameters) * inverse_mean / 2)


def against_peaks(parameters: Parameters, count: Array, inverse_y: Array, ties: Ties) -> Array:
    """The V that keeps a density's peak from drawing its location onto one point.

    Near a pole E[1/Y | x] is at most p/δ, which bounds a point's share of Σ E[1/Y]. Rounded rows
    need the width of their cell. A law that is flat there anyway needs nothing.
    """
    p, total, unit = parameters.locations.shape[1], count.sum(), ties.unit
    scales = parameters.scales
    widths = ties.grid**2 * (inverse_y / count)[:, None] / (2 * np.pi)
    cell_mass = np.exp((np.log(widths).sum(axis=1) - scales.log_determinants).clip(max=0) / 2)
    # The smoothing adds so many rows' worth of scatter, which must not keep Σ growing.
    most = np.minimum(np.maximum(count / 2, np.minimum(count, PEAK_ROWS * unit)), total / 2)

    def needed(copies: Array | float) -> Array:
        excess = (copies / (1 + cell_mass * count / unit) - unit).clip(0)  # over rounding's own
        return np.minimum(PEAK_ROWS * unit + (PEAK_ROWS - 1) * excess, most) * p / inverse_y

    radius = needed(ties.usual_copies)
    if len(ties.points):
        points = ties.points - parameters.parts.location.shifts(ties.auxiliary).mT
        distances = parameters.distances(points).T
        near = (needed(total * ties.shares[:, None]) - distances > radius).any(axis=1)
        if near.any():
            block = Block(ties.points.T, np.arange(near.size), auxiliary=ties.auxiliary)
            block = block.keep(np.asarray(near))
            owned = rowwise.probabilities(Evaluator(parameters, radius), block)
            wanted = needed(total * ties.shares[near, None] * owned) - distances[near]
            radius = np.maximum(radius, wanted.max(axis=0))
    cell = np.vecdot(ties.grid**2 / 12, scales.precision_diagonals)
    # Each factor and each slope can pass through one more row, as the location can.
    more = scales.n_factors + parameters.parts.location.n_slopes
    radius = radius + np.minimum(more * unit, most) * p / inverse_y
    at = (radius + cell)[:, None] * (1, 2)
    weights = posteriors(parameters.laws, at, parameters.rho[:, None], p).inverse_mean
    steepness = np.log2(weights[:, 0] / weights[:, 1]).clip(0, 1)  # 1 at a pole, 0 if flat
    rounding = scales.on_axes(steepness[:, None] * (ties.grid**2 / 12))
    return (steepness**2 * radius / p)[:, None, None] * scales.noise + rounding


def rows_spent(parameters: Parameters, rows: Array, fixed: Fixed) -> Array:
    """The degrees of freedom (G,) that the parts take from components of so many rows.

    That is what they ask for, unless it comes near the most that the rows can spare.
    """
    wanted, most = parameters.parts.rows_spent(fixed), _MOST_SPENT * rows
    return wanted * most / (most**4 + wanted**4 + 1e-300) ** 0.25


def for_slopes(scales: Scales, spent: Array, count: Array, inverse_y: Array, peak: Array) -> Array:
    """The V that stands for the error of slopes which use up the weight `spent` of each `count`.

    Rows lie closer to estimated slopes than to the true ones. This V makes up for that, and in one
    Gaussian regression gives the variance of REML. `peak` has already added some of it.
    """
    G, p = scales.diagonals.shape
    # In a mixture each row also picks the component that happens to fit it, the more so the more
    # slopes there are. At a leverage of ½ this gives the variance of rows that are left out.
    leverage = spent.sum() / count.sum()
    kept = (count - spent) * (1 - leverage) ** (2 * leverage * (G > 1))
    multiple = (count - kept) / inverse_y - scales.distances(peak) / p
    return multiple.clip(0)[:, None, None] * scales.noise


def shortfall(model: Parameters, spread: Array, ties: Ties) -> Array:
    """What the scatters `spread` lack of the floor at which one cell of the grid has all the mass.

    The grid bounds every direction, and the step around a location bounds its own column.
    """
    scales, variances = model.scales, model.scales.scatter_diagonals(spread)
    steps = ties.resolution(model.locations, variances < ties.coarsest**2 / (2 * np.pi))
    lacking = (steps**2 / (2 * np.pi) - variances).clip(0)
    lacking += _LEAST_NOISE * bool(scales.n_factors) * variances.clip(0)
    floor = np.maximum(ties.grid**2 / (2 * np.pi), THINNEST * (variances + lacking))
    on_axes = scales.on_axes(lacking)
    return on_axes + scales.lacking(spread + scales.as_scatter(on_axes), floor)


def least_noise(structure: Structure, summary: DataSummary) -> Array:
    """A variance (p,) to add under factors, on the scale of each mostly constant column.

    Such a column, a pixel at the edge of an image for one, says little about its other values.
    """
    majority = 0.0 if structure.is_isotropic else (2 * summary.modal_shares - 1).clip(0)
    return _MOSTLY_CONSTANT * (majority * summary.spread) ** 2
