"""The medians of groups of rows, which may have weights and missing cells."""

import numpy as np

from ghfamily.common import Array

_ROUNDING = 1e-12  # relative; weights such as 0.1 must still split into equal halves


def group_medians(values: Array, labels: Array, n_groups: int, weights: Array | None) -> Array:
    """Return each group's median in each column, shape (n_groups, p).

    `values` has shape (n, p), and `labels` and `weights` have shape (n,).

    A whole weight acts as so many copies of its row. A group without a value in a column has NaN.
    """
    weights = np.ones(len(values)) if weights is None else weights
    medians = np.empty((n_groups, values.shape[1]))
    for g in range(n_groups):
        (rows,) = np.nonzero((labels == g) & (weights > 0))
        medians[g] = [_median(column[rows], weights[rows]) for column in values.T]
    return medians


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]  # NaN sorts last
    if not order.size:
        return np.nan
    totals = np.cumsum(weights[order])
    halves = totals[-1] / 2 * np.array([1 - _ROUNDING, 1 + _ROUNDING])
    return float(values[order[np.searchsorted(totals, halves)]].mean(dtype=float))
