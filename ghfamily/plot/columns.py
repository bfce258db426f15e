"""Which columns a picture shows."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from ghfamily.common import Array
from ghfamily.estimators.base import MixtureEstimator, column_names
from ghfamily.plot.style import plain_text

MOST_COLUMNS = 6

Column = int | str


def find_columns(
    model: MixtureEstimator, columns: Sequence[Column] | Column | None
) -> tuple[list[int], list[str]]:
    """The positions of the given columns, or of all, and their names as they are drawn."""
    p = model.distribution_.dimension
    names = column_names(model)
    chosen = []
    columns = [columns] if isinstance(columns, int | str) else columns
    for column in range(p) if columns is None else columns:
        if column not in (names if isinstance(column, str) else range(p)):
            raise ValueError(f"the model has no column {column!r}")
        chosen.append(names.index(column) if isinstance(column, str) else int(column))
    return chosen, [plain_text(names[j]) for j in chosen]


def separating_columns(values: Array, labels: Array) -> list[int]:
    """Add, one by one, the column that most reduces the overlap between pairs of clusters.

    The overlap of two clusters is exp(-d²/8), with d the Mahalanobis distance between their means
    in the chosen columns. A column that repeats another, or parts the same pairs, adds little.
    """
    groups = _scaled_groups(values, labels)
    if len(groups) < 2:
        return list(range(MOST_COLUMNS))
    means = np.array([rows.mean(axis=0).filled(0) for rows in groups])
    deviations = [rows.anom(axis=0).filled(0) / np.sqrt(len(rows)) for rows in groups]
    a, b = np.triu_indices(len(groups), 1)

    def pooled(by_group: list[Array]) -> Array:
        return (np.array(by_group)[a] + np.array(by_group)[b]) / 2

    # For each pair: the gaps between the means and the variances, given the chosen columns.
    gaps, variances = means[a] - means[b], pooled([(d**2).sum(0) for d in deviations]) + 1e-4
    distances = np.zeros((len(a), 1))
    factors: list[Array] = []
    chosen: list[int] = []
    while len(chosen) < MOST_COLUMNS:
        candidates = distances + gaps**2 / variances
        overlaps = logsumexp(-candidates / 8, axis=0)
        overlaps[chosen] = np.inf
        chosen.append(j := int(overlaps.argmin()))
        covariances = pooled([d[:, j] @ d for d in deviations])
        covariances -= sum(factor[:, [j]] * factor for factor in factors)
        factors.append(covariances / np.sqrt(variances[:, [j]]))  # a column of Cholesky's factor
        gaps = gaps - covariances * gaps[:, [j]] / variances[:, [j]]
        distances, variances = candidates[:, [j]], variances - factors[-1] ** 2
    return chosen


def marker_columns(values: Array, labels: Array, count: int) -> list[int]:
    """Choose for each cluster an equal share of the columns in which it stands out most.

    The difference is that of the means, over the spread within clusters. Without two clusters,
    they are the columns that vary most.
    """
    groups = _scaled_groups(values, labels)
    if (K := len(groups)) < 2:
        variances = np.ma.masked_invalid(values).var(axis=0).filled(0)
        return sorted(np.argsort(-variances)[:count].tolist())
    means = np.ma.array([rows.mean(axis=0) for rows in groups])
    spread = np.sqrt(np.ma.array([rows.var(axis=0) for rows in groups]).mean(axis=0) + 1e-4)
    scores = (abs(means - means.mean(axis=0)) / spread).filled(0)
    chosen: list[list[int]] = [[] for _ in groups]
    for turn in range(count):
        chosen[turn % K].append(j := int(scores[turn % K].argmax()))
        scores[:, j] = -1
    return [j for own in chosen for j in own]


def _scaled_groups(values: Array, labels: Array) -> list[np.ma.MaskedArray]:
    """Some rows of each cluster that has a few, in units of the columns' ranges."""
    if not len(values):
        return []
    values = np.where(np.isnan(values).all(axis=0), 0, values)
    quantile = np.nanquantile if np.isnan(values).any() else np.quantile  # which is much faster
    low, high = quantile(values, [0.002, 0.998], axis=0)
    scaled = (values.clip(low, high) - low) / np.where(high > low, high - low, 1)
    groups = [scaled[labels == g][:1000] for g in np.unique(labels) if np.sum(labels == g) > 2]
    return [np.ma.masked_invalid(rows) for rows in groups]
