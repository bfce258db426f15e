"""A block through the compiled kernel, which leaves its awkward rows to the NumPy path.

Those are the rows at a pole, in a far tail or beyond the table, and those whose missing cells are
nearly collinear.
"""

from typing import NamedTuple

import numpy as np

from ghfamily import kernel
from ghfamily.common import Array
from ghfamily.covariance.dense import Dense, apply
from ghfamily.covariance.low_rank import LowRank
from ghfamily.covariance.scales import Scales
from ghfamily.data.covariates import Covariates, Squares
from ghfamily.data.rows import Block
from ghfamily.density.dense_residuals import lift_dense
from ghfamily.density.evaluate import TABLE_FROM, Evaluator
from ghfamily.density.lookup import PosteriorTable, posteriors
from ghfamily.density.low_rank_residuals import lift_diagonal
from ghfamily.density.parameters import Parameters
from ghfamily.density.residuals import Moments
from ghfamily.parts.base import Sums
from ghfamily.parts.location import CovariateSums, RegressedLocation
from ghfamily.special.table import Lattice

_COVARIATE_UNIT = 2.0**-200  # a power of 2, so that dividing by it is exact
_MOST_SHARING = 4  # the mixtures of a stack share a table, which then pays for fewer rows
_ONE_CELL = Lattice(0.0, 1.0, 1)
_MOST_DIAGONAL_COLUMNS = 100  # beyond them, a tile of residuals outgrows the cache


class Fused(NamedTuple):
    """What the kernel returns, and what it worked with.

    `results` has the arrays of `Pass` in kernel/arguments.h, by name. They do not cover the rows
    that are `left`. The posteriors came from `table`, or else from each row's `delta`.
    """

    results: dict[str, Array]
    columns: Array
    rho: Array  # (G, 1), or (G, B) if the rows' patterns differ
    table: PosteriorTable | None
    delta: Array | None

    @property
    def left(self) -> Array:
        """The mask (B,) of the rows that are left to NumPy."""
        return self.results["left"]


class _Rows(NamedTuple):
    """The rows, and what turns them into white residuals, in the order of the kernel's `Model`."""

    values: Array
    columns: Array
    levels: Array
    locations: Array
    whiteners: Array
    skewness: Array
    shifts: Array

    @classmethod
    def of(cls, model: Parameters, block: Block, columns: Array) -> "_Rows":
        """Some `columns` of a block, under the `model` of those columns."""
        scales, (G, p) = model.scales, model.locations.shape
        whiteners = scales.whiteners if isinstance(scales, Dense) else 1 / np.sqrt(scales.diagonals)
        levels, shifts = np.empty((block.index.size, 0), np.int64), np.empty((G, 0, p))
        rows = cls(
            block.values, columns, levels, model.locations, whiteners, model.white_skewness, shifts
        )
        if isinstance(location := model.parts.location, RegressedLocation):
            return rows._with_covariates(
                location.coefficients, location.covariates(block.auxiliary)
            )
        return rows

    @property
    def full_whiteners(self) -> Array:
        """The whiteners as matrices, also if they are diagonal."""
        own = self.whiteners
        return own if own.ndim == 3 else own[..., None] * np.eye(own.shape[1])

    def _with_covariates(self, coefficients: Array, covariates: Covariates) -> "_Rows":
        """The same rows with their levels, and with their q numeric covariates as first columns.

        The residuals of those are a tiny multiple of the covariates. They then add nothing to δ,
        and the kernel's sums hold those that a regression needs.
        """
        (G, p, _), q = coefficients.shape, covariates.basis.n_numeric
        slopes, own = coefficients @ covariates.basis.matrix.T, self.full_whiteners
        whiteners = np.zeros((G, q + p, q + p))
        whiteners[:, :q, :q] = _COVARIATE_UNIT * np.eye(q)
        whiteners[:, q:] = np.concatenate([-own @ slopes[:, :, :q], own], axis=2)
        locations, skewness, shifts = (
            np.concatenate([np.zeros((*a.shape[:-1], q)), a], axis=-1)
            for a in (self.locations, self.skewness, slopes[:, :, q:].mT)
        )
        values = np.empty((q + p, len(covariates)))
        values[:q], values[q:] = covariates.numeric.T, self.values
        columns = np.arange(q + p)
        return _Rows(values, columns, covariates.levels, locations, whiteners, skewness, shifts)


def _reads_marginal(model: Parameters, block: Block) -> bool:
    """Whether the kernel gets only the observed columns. Otherwise it fills each row's cells."""
    return bool(block.key) and not model.parts.location.n_slopes


def suits_kernel(evaluator: Evaluator, block: Block) -> bool:
    """Whether there is a kernel, and it can do these rows.

    Factors, and wide rows under diagonal matrices, are left to NumPy. Their time goes to matrix
    products, which BLAS does faster. So are censored cells.
    """
    if not kernel.routines or block.censored or not block.dimension:
        return False
    model = evaluator.parameters
    is_narrow = len(block.values) <= _MOST_DIAGONAL_COLUMNS or _reads_marginal(model, block)
    return isinstance(model.scales, Dense) or (is_narrow and not model.scales.n_factors)


def fused_pass(
    evaluator: Evaluator,
    block: Block,
    allowed: Array | None,
    lattice: Lattice | None = None,
    memberships: Array | None = None,
    by_row: bool = True,
) -> Fused:
    """Score the rows, and with a `lattice` sum their statistics.

    The moments of log δ are on the table's cells, or for a small block on `lattice`. With given
    `memberships` (G, B), nothing is scored, and the sums are those of Gaussian components.
    """
    assert kernel.routines is not None
    observed, columns = evaluator.parameters, np.arange(len(block.values))
    if _reads_marginal(observed, block):
        columns = np.delete(columns, block.key or ())
        observed = observed.marginal(columns)
    rho, fills_cells = evaluator.with_added(observed.rho[:, None]), columns.size > block.dimension
    model = _compiled_model(evaluator, observed, block, columns, rho)

    table = delta = law = measures = log_terms = None
    cells, noise = lattice or _ONE_CELL, np.empty(0)
    if memberships is not None:
        cells = _ONE_CELL
    else:
        log_terms, noise = evaluator.log_terms(block), evaluator.noise_log_joint(block, allowed)
        is_large = block.index.size * min(observed.n_mixtures, _MOST_SHARING) >= TABLE_FROM
        # Missing cells give each row its own ρ, which a table in δ cannot serve.
        if is_large and not (fills_cells and observed.rho.any()):
            table = evaluator.table(block.dimension, rho)
            cells, law = table.cells, table.polynomials
        else:
            measured = kernel.routines.distances(model)
            delta = np.fmin(measured[0] + evaluator.added[:, None], 1e300)
            if fills_cells:
                measures, rho = measured, measured[2] if block.key is None else measured[2, :, :1]
            law = np.asarray(posteriors(observed.laws, delta, rho, block.dimension))
    results = kernel.routines.fused_pass(
        model,
        cells.start,
        cells.width,
        cells.n_cells,
        law,
        measures,
        memberships,
        block.weights,
        block.labels if memberships is None else None,
        allowed,
        log_terms,
        noise,
        lattice is not None,
        by_row and memberships is None,
        evaluator.parameters.n_mixtures,
    )
    return Fused(results, columns, rho, table, delta)


def _compiled_model(
    evaluator: Evaluator, observed: Parameters, block: Block, columns: Array, rho: Array
) -> "kernel.compiled.Model":
    rows, scales = _Rows.of(observed, block, columns), observed.scales
    constants = evaluator.constants(scales.log_determinants[:, None], block.dimension)
    precisions = slopes = None
    if n_missing := columns.size - block.dimension:
        whiteners = rows.full_whiteners
        if isinstance(scales, Dense) and whiteners is scales.whiteners:
            precisions = scales.precisions  # which all blocks share
        else:
            precisions = whiteners.mT @ whiteners
        slopes = apply(whiteners.mT, rows.skewness)
    return kernel.compiled.Model(
        *rows, rho[:, 0], evaluator.added, constants[:, 0], n_missing, precisions, slopes
    )


def whole_moments(
    model: Parameters, block: Block, fused: Fused, count: Array, y: Array
) -> tuple[Moments, Sums]:
    """The kernel's sums as the scales take them, on all columns, and those of the covariates.

    `count` and `y` (G,) are the sums of 1 and of E[Y].
    """
    results, scales, location = fused.results, model.scales, model.parts.location
    z, z_over_y = results["vectors"]
    moments = Moments(z, z_over_y, results["scatter"])
    covariate_sums: Sums = ()
    if isinstance(location, RegressedLocation):
        covariates = location.covariates(block.auxiliary)
        moments, covariate_sums = _split_covariates(moments, results, scales, covariates)
    if isinstance(scales, LowRank):
        moments = lift_diagonal(model, scales, fused.columns, moments, count, y)
    elif isinstance(scales, Dense) and _reads_marginal(model, block):
        moments = lift_dense(model, scales, fused.columns, moments, count, y)
    if "unseen" in results:
        moments = _with_unseen(moments, scales, results["unseen"])
    return moments, covariate_sums


def _with_unseen(moments: Moments, scales: Scales, unseen: Array) -> Moments:
    """Add what the spread of the missing cells adds, which kernel/residuals.h describes."""
    p = moments.z.shape[1]
    z, scatter = unseen[:, 0, -p:], unseen[:, -p:, -p:]  # any covariates come first
    if isinstance(scales, Dense):
        scatter = scales.whiteners @ scatter @ scales.whiteners.mT
    else:
        scatter = scales.on_axes(scatter.diagonal(0, 1, 2))
    return Moments(moments.z + scales.whitened(z), moments.z_over_y, moments.zz_over_y + scatter)


def _split_covariates(
    joint: Moments, results: dict[str, Array], scales: Scales, covariates: Covariates
) -> tuple[Moments, CovariateSums]:
    """The sums for `_Rows._with_covariates`, as those of the rows and of the covariates."""
    (z, z_over_y, scatter), basis, q = joint, covariates.basis, covariates.basis.n_numeric
    # A line for each covariate in v, with its sums beside 1, 1/Y, the numeric ones/Y and Z/Y.
    numeric = np.concatenate([z[:, :q, None], z_over_y[:, :q, None], scatter[:, :q]], axis=2)
    sums = np.hstack([numeric / _COVARIATE_UNIT, results["by_level"]])
    by_pair = covariates.by_pair(results["over_y"]) if "over_y" in results else z[:, :0]
    squares = Squares(basis, sums[:, :, 2 : 2 + q].mT / _COVARIATE_UNIT, sums[:, q:, 1], by_pair)
    own, products = scatter[:, q:, q:], basis.matrix.T @ sums[:, :, 2 + q :]
    if isinstance(scales, LowRank):  # it sums only the diagonal, and in the data's coordinates
        own, products = own.diagonal(0, 1, 2)[..., None], products * scales.spread[:, None]
    u, u_over_y = sums[:, :, 0] @ basis.matrix, sums[:, :, 1] @ basis.matrix
    return Moments(z[:, q:], z_over_y[:, q:], own), CovariateSums(u, u_over_y, squares, products)
