"""Residuals under full matrices, whitened for all components by one product."""

from collections.abc import Callable

import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense, apply, outer
from ghfamily.data.rows import Block
from ghfamily.density.missing import Projection
from ghfamily.density.parameters import Parameters
from ghfamily.density.residuals import Completion, Moments, Residuals
from ghfamily.parts.location import RegressedLocation

_PART = 1000


class DenseResiduals(Residuals):
    """Residuals under full matrices. `white` (G, p, B) is W(x - μ), or its observed part."""

    def __init__(self, model: Parameters, scales: Dense, block: Block) -> None:
        self.scales, self.projection, (p, size) = scales, None, block.values.shape
        # Rows are centred first, or far ones would lose digits.
        centre, centred = model.locations[model.weights.argmax()], np.empty((p + 1, size))
        np.subtract(block.values, centre[:, None], out=centred[:p])
        centred[p] = 1
        self.skewness, self.rho = model.white_skewness[:, :, None], model.rho[:, None]
        self.log_determinants = scales.log_determinants[:, None]
        if block.patterns is not None:
            centred[np.isnan(centred)] = 0
            self.projection = Projection(
                scales.whiteners, model.white_skewness, block.patterns, block.pattern
            )
            self.skewness, self.rho = self.projection.skewness, self.projection.rho
            self.log_determinants = self.log_determinants + self.projection.log_determinant_change

        shift = scales.whitened(centre - model.locations)
        stacked = np.concatenate([scales.whiteners, shift[:, :, None]], axis=2)
        self.white = (stacked.reshape(-1, p + 1) @ centred).reshape(-1, p, size)
        location = model.parts.location
        if isinstance(location, RegressedLocation):
            white_slopes = scales.whiteners @ location.coefficients
            self.white -= location.covariates(block.auxiliary).times(white_slopes)
        if self.projection is not None:
            self.projection.project(self.white)
        if block.dimension == 0:  # nothing is observed; what is left is rounding
            self.white[:], self.rho = 0, np.zeros_like(self.rho)
        self.distance = np.einsum("gpb,gpb->gb", self.white, self.white)
        if self.projection is None and not location.n_slopes and self.distance.min() < 1e-12:
            self._recompute_nearest(model, block)

    def _recompute_nearest(self, model: Parameters, block: Block) -> None:
        """Near a pole the density needs δ to relative precision, and an exact 0 at μ."""
        g, i = np.nonzero(self.distance < 1e-12)
        for k in np.unique(g):
            rows = i[g == k]
            offsets = block.values[:, rows] - model.locations[k, :, None]
            self.white[k][:, rows] = exact = self.scales.whiteners[k] @ offsets
            self.distance[k, rows] = (exact**2).sum(axis=0)

    def linear(self) -> Array:
        if self.skewness.shape[2] == 1:
            return (self.skewness.mT @ self.white)[:, 0]
        return np.einsum("gpb,gpb->gb", self.skewness, self.white)

    def across(self, along: Array) -> Array:
        offsets = self.white - self.skewness * along[:, None]
        return np.einsum("gpb,gpb->gb", offsets, offsets)

    def moments(self, weight: Array, over_y: Array, mean_y: Callable[[], Array]) -> Moments:
        z, z_over_y, zz_over_y = _moments(self.white, weight, over_y)
        if self.projection is not None:  # the terms of Z = z + Y u + sqrt(Y) Q e beyond z
            drift = np.broadcast_to(self.projection.drift, self.white.shape)
            times_y, weighted = weight * mean_y(), drift * weight[:, None]
            cross = weighted @ self.white.mT
            z += apply(drift, times_y)
            z_over_y += weighted.sum(axis=2)
            zz_over_y += cross + cross.mT + (drift * times_y[:, None]) @ drift.mT
            zz_over_y += self.projection.conditional_scatter(weight)
        return Moments(z, z_over_y, zz_over_y)

    def each_over_y(self, weight: Array, over_y: Array) -> Array:
        terms = self.white * over_y[:, None]
        return terms if self.projection is None else terms + self.projection.drift * weight[:, None]

    def expected(self, shares: Array, mean_y: Array) -> Array:
        assert self.projection is not None
        each = self.scales.roots @ (self.white + mean_y[:, None] * self.projection.drift)
        return np.einsum("gb,gpb->pb", shares, each)

    def completion(self, columns: Array) -> Completion:
        assert self.projection is not None
        drift = np.broadcast_to(self.projection.drift, self.white.shape)
        covariances = self.projection.onto_missing(self.scales.roots, columns)
        return Completion(self.white.mT, drift.mT, covariances)


def _moments(residuals: Array, weight: Array, over_y: Array) -> tuple[Array, Array, Array]:
    """Σ weight Z, Σ over_y Z and Σ over_y ZZ' for each component, from one product."""
    G, p, size = residuals.shape
    left = np.empty((G, p + 2, size))
    np.multiply(residuals, over_y[:, None], out=left[:, :p])
    left[:, p], left[:, p + 1] = weight, over_y
    # matmul keeps the GIL if its result is small, however long the sums. Parts make it larger.
    parts = size // _PART
    head = size - size % max(parts, 1) if parts else 0
    sums = left[:, :, head:] @ residuals[:, :, head:].mT
    if parts:
        a, b = (
            m[:, :, :head].reshape(G, -1, parts, head // parts).swapaxes(1, 2)
            for m in (left, residuals)
        )
        sums += (a @ b.mT).sum(axis=1)
    return sums[:, p], sums[:, p + 1], sums[:, :p]


def lift_dense(
    model: Parameters, scales: Dense, columns: Array, seen: Moments, count: Array, y: Array
) -> Moments:
    """Extend the whitened moments of the observed `columns` by the expected missing cells."""
    marginal = scales.marginal(columns)
    lift = scales.whiteners @ scales.values[:, :, columns] @ marginal.whiteners.mT
    drift = model.white_skewness - apply(lift, marginal.whitened(model.skewness[:, columns]))
    observed, unseen = apply(lift, seen.z), np.eye(drift.shape[1]) - lift @ lift.mT
    z = observed + y[:, None] * drift
    zz_over_y = lift @ seen.zz_over_y @ lift.mT + count[:, None, None] * unseen
    zz_over_y += outer(drift, z) + outer(observed, drift)
    return Moments(z, apply(lift, seen.z_over_y) + count[:, None] * drift, zz_over_y)
