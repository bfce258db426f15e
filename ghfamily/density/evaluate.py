"""Log densities of all components at a block of rows."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.data.rows import UNLABELLED, Block
from ghfamily.density.censored import CensoredResiduals
from ghfamily.density.censored_integrals import FOR_SCORES, Effort, Laws
from ghfamily.density.dense_residuals import DenseResiduals
from ghfamily.density.lookup import DirectLookup, PosteriorTable, TableLookup, posteriors
from ghfamily.density.low_rank_residuals import (
    CompleteResiduals,
    IncompleteResiduals,
    ShiftedResiduals,
)
from ghfamily.density.parameters import Parameters
from ghfamily.density.residuals import Residuals
from ghfamily.parts.composition import NO_PARTS

TABLE_FROM = 600  # rows in a block; below this a table has about as many nodes as there are rows
_LOG_TWO_PI = math.log(2 * math.pi)
_CANCELLATION = 1e4  # sqrt(δρ) above which subtracting it would lose more than 1e-12


class DistanceRange(NamedTuple):
    """Each component's smallest δ (G,), and the largest of all."""

    nearest: Array | float
    farthest: float


UNKNOWN_RANGE = DistanceRange(0.0, math.inf)


@attrs.frozen(eq=False)
class Evaluation:
    """G components at B rows."""

    log_joint: Array  # log π + log density, (G, B)
    residuals: Residuals
    rho: Array  # with what is added; (G, 1), or (G, B) if the rows' patterns differ
    lookup: DirectLookup | TableLookup


def residuals_of(model: Parameters, block: Block) -> Residuals:
    """The residuals of a block, in the form that suits how the scales are stored."""
    if isinstance(model.scales, Dense):
        return DenseResiduals(model, model.scales, block)
    assert isinstance(model.scales, LowRank)
    if block.patterns is not None:
        return IncompleteResiduals(model, model.scales, block)
    kind = ShiftedResiduals if model.parts.location.n_slopes else CompleteResiduals
    return kind(model, model.scales, block)


class Evaluator:
    """Evaluates blocks under one set of parameters, and keeps the tables that they share.

    Parameters
    ----------
    parameters : Parameters
    added : ndarray of shape (G,), optional
        Added to every squared distance.
    extent : ndarray of shape (2, p), optional
        The corners of a box around the rows. It only saves time.
    offset : ndarray of shape (G,), optional
        Added to the log densities.
    delta_range : DistanceRange, optional
        The range of δ under similar parameters. It too only saves time.
    added_rho : ndarray of shape (G,), optional
        Added to α'Σ⁻¹α.
    effort : Effort
        How closely the probabilities of censored cells are computed.
    """

    def __init__(
        self,
        parameters: Parameters,
        added: Array | None = None,
        extent: Array | None = None,
        offset: Array | None = None,
        delta_range: DistanceRange = UNKNOWN_RANGE,
        added_rho: Array | None = None,
        effort: Effort = FOR_SCORES,
    ) -> None:
        self.parameters, self.extent, self.delta_range = parameters, extent, delta_range
        zeros = np.zeros(len(parameters.laws))
        self.added, self.added_rho = (zeros if a is None else a for a in (added, added_rho))
        self.effort, self._laws = effort, Laws(parameters.laws)
        self._tables: dict[tuple[int, bytes], PosteriorTable] = {}
        self._marginals: dict[tuple[int, ...], Evaluator] = {}
        log_weights = np.log(np.maximum(parameters.shares, 1e-300))
        self.log_weights = log_weights if offset is None else log_weights + offset

    def __call__(self, block: Block) -> Evaluation:
        residuals = residuals_of(self.parameters, block)
        delta, rho = residuals.distance + self.added[:, None], self.with_added(residuals.rho)
        if not delta.max() < 1e300:
            delta = np.fmin(delta, 1e300)
        if block.censored is None:
            lookup = self._look_up(block, delta, rho)
        else:
            model, laws = self.parameters, self._laws
            residuals = CensoredResiduals(model, laws, block, residuals, delta, rho, self.effort)
            lookup = residuals.lookup
        constants = self.constants(residuals.log_determinants, block.dimension)
        log_joint = lookup.log_evidence() + constants
        if (log_terms := self.log_terms(block)) is not None:
            log_joint += log_terms
        if rho.any():
            log_joint += self._skewness_term(residuals, delta, rho)
        return Evaluation(log_joint, residuals, rho, lookup)

    def with_added(self, rho: Array) -> Array:
        """The ρ, shape (G, ·), that reaches the laws."""
        return rho + self.added_rho[:, None]

    def log_terms(self, block: Block) -> Array | None:
        """What the parts add to each component's log joint density, shape (G, B), if anything."""
        return self.parameters.parts.log_density(self.parameters.weights, block)

    def noise_log_joint(self, block: Block, allowed: Array | None = None) -> Array:
        """The noise's log joint density, shape (1, B), or (0, B) if there is none.

        A row of noise is equally likely to carry the label of any of the classes in `allowed`.
        """
        log_joint = self.parameters.parts.noise_log_joint(block, self.extent)
        if allowed is None or block.labels is None or not log_joint.size:
            return log_joint
        return log_joint - math.log(len(allowed)) * (block.labels != UNLABELLED)

    def log_joint(self, block: Block) -> Array:
        """log π + log density, shape (G, B).

        Rows that miss the same cells use the marginal model, which is exact near a pole too.
        """
        if not block.has_continuous_cells:  # there is no density to smooth
            log_shares = np.log(np.maximum(self.parameters.shares, 1e-300))[:, None]
            log_joint, log_terms = log_shares.repeat(block.index.size, 1), self.log_terms(block)
            return log_joint if log_terms is None else log_joint + log_terms
        if not block.key or block.censored or block.auxiliary or self.parameters.parts.columns:
            return self(block).log_joint
        columns = np.delete(np.arange(len(block.values)), block.key)
        if block.key not in self._marginals:
            ones = np.ones(len(self.log_weights))
            model = attrs.evolve(self.parameters.marginal(columns), weights=ones, parts=NO_PARTS)
            self._marginals[block.key] = Evaluator(
                model, self.added, offset=self.log_weights, added_rho=self.added_rho
            )
        return self._marginals[block.key](Block(block.values[columns], block.index)).log_joint

    def constants(self, log_determinants: Array, dimension: int) -> Array:
        """The terms of log π + log density that do not depend on δ, shape (G, ·)."""
        return self.log_weights[:, None] - (log_determinants + dimension * _LOG_TWO_PI) / 2

    def _look_up(self, block: Block, delta: Array, rho: Array) -> DirectLookup | TableLookup:
        laws, key = self.parameters.laws, block.key
        if key is None or delta.shape[1] < TABLE_FROM or block.dimension == 0:
            return DirectLookup(delta, posteriors(laws, delta, rho, block.dimension))
        return self.table(block.dimension, rho).look_up(delta)

    def table(self, dimension: int, rho: Array) -> PosteriorTable:
        """The table for so many cells and this ρ. Two threads may build it, identically."""
        key = dimension, rho.tobytes()
        if key not in self._tables:
            laws = self.parameters.laws
            self._tables[key] = PosteriorTable(laws, rho, dimension, *self._table_range())
        return self._tables[key]

    def _table_range(self) -> tuple[float, float]:
        smallest = float((self.added + self.delta_range.nearest / 20).min())
        if self.delta_range.farthest < math.inf:
            return smallest, 2 * self.delta_range.farthest + float(self.added.max())
        if self.extent is None or self.parameters.parts.location.n_slopes:
            return smallest, np.inf
        offsets = np.abs(self.extent[:, None] - self.parameters.locations).max(axis=0)
        return smallest, self.parameters.scales.farthest(offsets)

    def _skewness_term(self, residuals: Residuals, delta: Array, rho: Array) -> Array:
        """(x - μ)'Σ⁻¹α - sqrt(δρ), which is never positive."""
        linear, root = residuals.linear(), np.sqrt(delta)
        root *= np.sqrt(rho)
        if linear.max() < _CANCELLATION:
            return np.subtract(linear, root, out=root)
        # Far out along α: δρ - linear² is ρ times the squared distance from that line.
        across = residuals.across(linear / np.maximum(residuals.rho, 1e-300))
        gap = residuals.rho * (across + self.added[:, None]) + self.added_rho[:, None] * delta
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
