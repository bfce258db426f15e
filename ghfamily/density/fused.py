"""A block through the compiled kernel, which leaves its awkward rows to the NumPy path.

Those are the rows at a pole, in a far tail or beyond the table.
"""

from typing import NamedTuple

import numpy as np

from ghfamily import kernel
from ghfamily.common import Array
from ghfamily.covariance.dense import Dense
from ghfamily.covariance.low_rank import LowRank
from ghfamily.covariance.scales import Scales
from ghfamily.data.rows import Block
from ghfamily.density.evaluate import TABLE_FROM, Evaluator
from ghfamily.density.lookup import PosteriorTable, posteriors
from ghfamily.density.residuals import Moments
from ghfamily.parts.location import CovariateSums, RegressedLocation
from ghfamily.special.table import Lattice

_COVARIATE_UNIT = 2.0**-200  # a power of 2, so that dividing by it is exact
_ONE_CELL = Lattice(0.0, 1.0, 1)
_MOST_DIAGONAL_COLUMNS = 100  # beyond them, a tile of residuals outgrows the cache


class Fused(NamedTuple):
    """What the kernel returns, and what it worked with.

    `sums` has the sufficient statistics and `by_row` the log densities and memberships, each if it
    was asked for. Neither covers the rows in the mask `left` (B,).
    """

    sums: list[Array]
    by_row: list[Array]
    left: Array
    columns: Array
    rho: Array
    table: PosteriorTable | None


class _Rows(NamedTuple):
    """The rows, and what turns them into white residuals."""

    values: Array
    columns: Array
    locations: Array
    whiteners: Array
    skewness: Array

    def with_covariates(self, slopes: Array, covariates: Array) -> "_Rows":
        """The same rows with their d covariates u as the first columns.

        The residuals of those are a tiny multiple of u. They then add nothing to δ, and the
        kernel's sums hold those that a regression needs.
        """
        G, p, d = slopes.shape
        whiteners = np.zeros((G, d + p, d + p))
        whiteners[:, :d, :d] = _COVARIATE_UNIT * np.eye(d)
        own = self.whiteners if self.whiteners.ndim == 3 else self.whiteners[..., None] * np.eye(p)
        whiteners[:, d:] = np.concatenate([-own @ slopes, own], axis=2)
        locations, skewness = (
            np.hstack([np.zeros((G, d)), a]) for a in (self.locations, self.skewness)
        )
        values = np.empty((d + p, len(covariates)))
        values[:d], values[d:] = covariates.T, self.values
        return _Rows(values, np.arange(d + p), locations, whiteners, skewness)


def split_covariates(joint: Moments, scales: Scales, d: int) -> tuple[Moments, CovariateSums]:
    """The kernel's sums for `_Rows.with_covariates`, as those of the rows and of the covariates."""
    z, z_over_y, scatter = joint
    own, products = scatter[:, d:, d:], scatter[:, :d, d:]
    if isinstance(scales, LowRank):  # it sums only the diagonal, and in the data's coordinates
        own, products = own.diagonal(0, 1, 2)[..., None], products * scales.spread[:, None]
    sums = z[:, :d], z_over_y[:, :d], scatter[:, :d, :d] / _COVARIATE_UNIT, products
    covariates = CovariateSums(*(term / _COVARIATE_UNIT for term in sums))
    return Moments(z[:, d:], z_over_y[:, d:], own), covariates


def suits_kernel(evaluator: Evaluator, block: Block) -> bool:
    """Whether there is a kernel, and the rows share their observed columns.

    Factors, and wide rows under diagonal matrices, are left to NumPy. Their time goes to matrix
    products, which BLAS does faster. So are slopes beside missing cells, and censored cells.
    """
    if block.censored or (block.key and evaluator.parameters.parts.location.n_slopes):
        return False
    scales, shared = evaluator.parameters.scales, block.key is not None and block.dimension > 0
    is_narrow = block.dimension <= _MOST_DIAGONAL_COLUMNS or block.patterns is not None
    suits = isinstance(scales, Dense) or (is_narrow and not scales.n_factors)
    return bool(kernel.routines) and shared and suits


def fused_pass(
    evaluator: Evaluator, block: Block, allowed: Array | None, lattice: Lattice | None = None
) -> Fused:
    """Score the rows, or with a `lattice` sum their statistics. kernel/arguments.h has the layout.

    The moments of log δ are on the table's cells, or for a small block on `lattice`.
    """
    assert kernel.routines is not None
    observed, columns, key = evaluator.parameters, np.arange(len(block.values)), block.key
    if key:
        columns = np.delete(columns, key)
        observed = observed.marginal(columns)
    scales, rho = observed.scales, evaluator.with_added(observed.rho[:, None])
    whiteners = scales.whiteners if isinstance(scales, Dense) else 1 / np.sqrt(scales.diagonals)
    rows = _Rows(block.values, columns, observed.locations, whiteners, observed.white_skewness)
    if isinstance(location := observed.parts.location, RegressedLocation):
        rows = rows.with_covariates(location.coefficients, block.auxiliary[location.name])
    model = kernel.compiled.Model(
        *rows[1:],
        rho[:, 0],
        evaluator.added,
        evaluator.constants(scales.log_determinants[:, None], columns.size)[:, 0],
    )
    if block.index.size >= TABLE_FROM:
        table = evaluator.table(key or (), rho)
        cells, law = table.cells, table.polynomials
    else:
        delta = np.fmin(kernel.routines.distances(model, rows.values), 1e300)
        table, cells = None, lattice or _ONE_CELL
        law = np.array(posteriors(observed.laws, delta, rho, columns.size))
    is_summed = lattice is not None
    is_by_row = not is_summed or observed.parts.sums_memberships
    left, results = kernel.routines.fused_pass(
        model,
        rows.values,
        cells.start,
        cells.width,
        cells.n_cells,
        law,
        block.weights,
        block.labels,
        allowed,
        evaluator.log_terms(block),
        evaluator.noise_log_joint(block, allowed),
        is_summed,
        is_by_row,
        evaluator.parameters.n_mixtures,
    )
    n_sums = len(results) - 2 * is_by_row
    return Fused(results[:n_sums], results[n_sums:], left, columns, rho, table)
