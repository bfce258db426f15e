"""A start that leaves the scattered rows to the noise.

Where there are more components than groups, as before merging, the spare ones would otherwise
begin among the scattered rows and stay there.
"""

import attrs
import numpy as np
from scipy.special import gammaln
from sklearn.neighbors import NearestNeighbors

from ghfamily.common import Array
from ghfamily.data.inputs import Matrix
from ghfamily.data.screening import Screen
from ghfamily.data.summary import DataSummary
from ghfamily.fitting.prepared import PreparedData
from ghfamily.fitting.solving import solve, start_for
from ghfamily.fitting.specification import Specification
from ghfamily.fitting.starts import AtEstimate

_NEIGHBOURS = 10
_MOST_NEIGHBOURS_SEARCHED = 3000  # the time is proportional to it


def denoised_start(
    specification: Specification, prepared: PreparedData, rng: np.random.Generator
) -> AtEstimate:
    """The first iteration of a fit without noise to the rows that lie densely."""
    rows = prepared.summary.sample
    dense_rows = rows[_is_dense(prepared.summary)]
    has_every_column = not np.isnan(dense_rows.values).all(axis=0).any()
    if has_every_column and len(dense_rows) > (specification.n_components or 1):
        rows = dense_rows
    plain = attrs.evolve(
        specification, noise=False, reg_covar=prepared.reg_covar, max_iter=1, verbose=False
    )
    names = prepared.screen.names_read(prepared.columns)
    matrix = Matrix(rows.values, names, rows.auxiliary, descriptions=prepared.schema.descriptions)
    dense = PreparedData(matrix, plain, rows.weights, screen=Screen())
    fitted = solve(plain, dense, start_for(plain, dense, rng)).result.parameters.fitting_form()
    return AtEstimate(fitted, renumbers=True, rng=rng)


def _is_dense(summary: DataSummary) -> Array:
    """Mask of the sample's rows at which the density exceeds the uniform one on their range.

    The density is estimated from the nearest neighbours. The denser half of the rows always count.
    """
    rows, widths = summary.sample, np.ptp(summary.extent, axis=0)
    if not widths.size:
        return np.ones(len(rows), bool)
    points = np.nan_to_num((rows.values - summary.centre) / np.where(widths > 0, widths, 1))
    few, p = slice(None, None, 1 + len(rows) // _MOST_NEIGHBOURS_SEARCHED), points.shape[1]
    weights = rows.weights_or_ones()[few]
    finder = NearestNeighbors(n_neighbors=min(_NEIGHBOURS, weights.size)).fit(points[few])
    distances, neighbours = finder.kneighbors(points)
    log_volumes = p * np.log(np.sqrt(np.pi) * distances[:, -1] + 1e-300) - gammaln(p / 2 + 1)
    log_densities = np.log(weights[neighbours].sum(axis=1) / weights.sum()) - log_volumes
    return log_densities >= min(0.0, np.median(log_densities))
