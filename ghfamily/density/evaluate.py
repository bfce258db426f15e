"""Log densities of all components at a block of rows."""

import math
from functools import cached_property

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Block
from ghfamily.density.lookup import DirectLookup, PosteriorTable, TableLookup, posteriors
from ghfamily.density.missing import Projection
from ghfamily.density.parameters import Parameters, apply

TABLE_FROM = 600  # rows in a block; below this a table has about as many nodes as there are rows
_LOG_TWO_PI = math.log(2 * math.pi)
_CANCELLATION = 1e4  # sqrt(δρ) above which subtracting it would lose more than 1e-12


@attrs.frozen(eq=False)
class Evaluation:
    """G components at B rows."""

    log_joint: Array  # log π + log density, (G, B)
    residuals: Array  # W(x - μ), (G, p, B)
    nearest: Array  # the smallest δ before anything is added, (G,)
    rho: Array  # (G, 1), or (G, B) if the rows' patterns differ
    lookup: DirectLookup | TableLookup
    projection: Projection | None


class Evaluator:
    """Evaluates blocks under one set of parameters, and keeps the tables that they share.

    Parameters
    ----------
    parameters : Parameters
    added : ndarray of shape (G,), optional
        Added to every squared distance.
    extent : ndarray of shape (2, p), optional
        The corners of a box around the rows. It only makes the tables smaller.
    offset : ndarray of shape (G,), optional
        Added to the log densities.
    nearest : ndarray of shape (G,), optional
        A guess at each component's smallest δ. It too only makes the tables smaller.
    """

    def __init__(
        self,
        parameters: Parameters,
        added: Array | None = None,
        extent: Array | None = None,
        offset: Array | None = None,
        nearest: Array | float = 0.0,
    ) -> None:
        self.parameters, self.added, self.extent = parameters, added, extent
        self._tables: dict[tuple[int, ...], PosteriorTable] = {}
        self.nearest = nearest
        self._marginals: dict[tuple[int, ...], Evaluator] = {}
        log_weights = np.log(np.maximum(parameters.weights, 1e-300))
        self.log_weights = log_weights if offset is None else log_weights + offset

    @cached_property
    def _centre(self) -> Array:
        return self.parameters.locations[self.parameters.weights.argmax()]

    @cached_property
    def _whiten(self) -> Array:
        """One product whitens for all. Rows are centred first, or far ones would lose digits."""
        whiteners = self.parameters.whiteners
        shift = apply(whiteners, self._centre - self.parameters.locations)
        stacked = np.concatenate([whiteners, shift[:, :, None]], axis=2)
        return stacked.reshape(-1, stacked.shape[2])

    def __call__(self, block: Block) -> Evaluation:
        parameters, (p, size) = self.parameters, block.values.shape
        centred = np.empty((p + 1, size))
        np.subtract(block.values, self._centre[:, None], out=centred[:p])
        centred[p] = 1
        constant = self.constants(parameters, block.dimension)[:, None]
        skewness, rho = parameters.white_skewness[:, :, None], parameters.rho[:, None]
        projection = None
        if block.patterns is not None:
            centred[np.isnan(centred)] = 0
            projection = Projection(parameters, block.patterns, block.pattern)
            skewness, rho = projection.skewness, projection.rho
            constant = constant - projection.log_determinant_change / 2

        residuals = (self._whiten @ centred).reshape(-1, p, size)
        if projection is not None:
            projection.project(residuals)
        distance = np.einsum("gpb,gpb->gb", residuals, residuals)
        nearest = distance.min(axis=1)
        if nearest.min() < 1e-12 and projection is None:
            self._recompute_nearest(block, residuals, distance)
        if block.dimension == 0:  # nothing is observed; what is left is rounding
            residuals[:], distance[:], rho = 0, 0, np.zeros_like(rho)

        added: Array | float = 0.0 if self.added is None else self.added[:, None]
        delta = distance + added
        if not delta.max() < 1e300:
            delta = np.fmin(delta, 1e300)
        lookup = self._look_up(block, delta, rho)
        log_joint = lookup.log_evidence() + constant
        if rho.any():
            log_joint += self._skewness_term(residuals, skewness, delta, rho, added)
        return Evaluation(log_joint, residuals, nearest, rho, lookup, projection)

    def log_joint(self, block: Block) -> Array:
        """Shape (G, B). A shared pattern takes the marginal, which is exact near a pole too."""
        if not (block.key and block.dimension):
            return self(block).log_joint
        columns = np.delete(np.arange(len(block.values)), block.key)
        if block.key not in self._marginals:
            model = attrs.evolve(
                self.parameters.marginal(columns), weights=np.ones(len(self.log_weights))
            )
            self._marginals[block.key] = Evaluator(model, self.added, offset=self.log_weights)
        return self._marginals[block.key](Block(block.values[columns], block.index)).log_joint

    def constants(self, observed: Parameters, dimension: int) -> Array:
        """The terms of log π + log density that do not depend on the row, shape (G,)."""
        return self.log_weights - (observed.log_determinants + dimension * _LOG_TWO_PI) / 2

    def _recompute_nearest(self, block: Block, residuals: Array, distance: Array) -> None:
        """Near a pole the density needs δ to relative precision, and an exact 0 at μ."""
        g, i = np.nonzero(distance < 1e-12)
        for k in np.unique(g):
            rows = i[g == k]
            offsets = block.values[:, rows] - self.parameters.locations[k, :, None]
            residuals[k][:, rows] = exact = self.parameters.whiteners[k] @ offsets
            distance[k, rows] = (exact**2).sum(axis=0)

    def _look_up(self, block: Block, delta: Array, rho: Array) -> DirectLookup | TableLookup:
        laws, key = self.parameters.laws, block.key
        if key is None or delta.shape[1] < TABLE_FROM or block.dimension == 0:
            return DirectLookup(delta, posteriors(laws, delta, rho, block.dimension))
        return self.table(key, rho).look_up(delta)

    def table(self, missing: tuple[int, ...], rho: Array) -> PosteriorTable:
        """The table for rows with these missing columns. Two threads may build it, identically."""
        if missing not in self._tables:
            laws, p = self.parameters.laws, self.parameters.locations.shape[1]
            self._tables[missing] = PosteriorTable(
                laws, rho, p - len(missing), *self._delta_range()
            )
        return self._tables[missing]

    def _delta_range(self) -> tuple[float, float]:
        smallest = 0.0 if self.added is None else float((self.added + self.nearest / 20).min())
        if self.extent is None:
            return smallest, np.inf
        reach = np.abs(self.extent[:, None] - self.parameters.locations).max(axis=0)
        return smallest, (apply(np.abs(self.parameters.whiteners), reach) ** 2).sum(axis=1).max()

    @staticmethod
    def _skewness_term(
        residuals: Array, skewness: Array, delta: Array, rho: Array, added: Array | float
    ) -> Array:
        """(x - μ)'Σ⁻¹α - sqrt(δρ), which is never positive."""
        if skewness.shape[2] == 1:
            linear = (skewness.mT @ residuals)[:, 0]
        else:
            linear = np.einsum("gpb,gpb->gb", skewness, residuals)
        root = np.sqrt(delta)
        root *= np.sqrt(rho)
        if linear.max() < _CANCELLATION:
            return np.subtract(linear, root, out=root)
        # Far out along α: δρ - linear² is ρ times the squared distance from that line.
        across = residuals - skewness * (linear / np.maximum(rho, 1e-300))[:, None]
        gap = rho * (np.einsum("gpb,gpb->gb", across, across) + added)
        return np.where(linear > 1, -gap / np.maximum(linear + root, 1), linear - root)


def normalize(log_joint: Array) -> tuple[Array, Array]:
    """The mixture's log density (B,) and the posterior probabilities (G, B)."""
    peak = log_joint.max(axis=0)
    if np.isfinite(peak).all():
        shares = log_joint - peak
    else:  # at a pole, the components that have it share the row
        with np.errstate(invalid="ignore"):
            shares = np.where(log_joint == peak, 0.0, log_joint - peak)
    # Denormal numbers would slow every later pass a hundredfold.
    counts = shares > -300
    np.exp(shares.clip(-300, 0, out=shares), out=shares)
    shares *= counts
    total = shares.sum(axis=0)
    shares *= 1 / total
    return peak + np.log(total), shares
