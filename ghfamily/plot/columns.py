"""Which columns a picture shows."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.plot.style import plain_text

MOST_COLUMNS = 6

Column = int | str


def table_columns(schema: Schema, columns: Sequence[Column] | Column) -> list[int]:
    """The positions in the user's table of some columns. A log column has two names."""
    places: dict[Column, int] = {schema.fitted_name(j): j for j in schema.logs}
    places |= {key: j for j, name in enumerate(schema.labels) for key in (j, name)}
    listed = [columns] if isinstance(columns, int | str) else columns
    for column in listed:
        if column not in places:
            raise ValueError(f"the model has no column {column!r}")
    return [places[column] for column in listed]


def find_columns(
    schema: Schema, columns: Sequence[Column] | Column | None
) -> tuple[list[int], list[str]]:
    """The positions among the continuous columns of the given ones, or of all, and their names."""
    chosen = schema.continuous if columns is None else table_columns(schema, columns)
    places = {j: k for k, j in enumerate(schema.continuous)}
    if others := [j for j in chosen if j not in places]:
        raise ValueError(
            f"this picture needs continuous columns, and {schema.describe(others[0])} has the type "
            f'"{schema.words[others[0]]}"; histogram and heatmap can show it'
        )
    names = (schema.fitted_name(j) + ", if not 0" * (j in schema.zero_inflated) for j in chosen)
    return [places[j] for j in chosen], list(map(plain_text, names))


def separating_columns(values: Array, labels: Array, count: int = MOST_COLUMNS) -> list[int]:
    """Add, one by one, the column that most reduces the overlap between pairs of clusters.

    The overlap of two clusters is exp(-d²/8), with d the Mahalanobis distance between their means
    in the chosen columns. A column that repeats another, or parts the same pairs, adds little.
    """
    groups = _scaled_groups(values, labels)
    if len(groups) < 2:
        return list(range(count))
    means = np.array([rows.mean(axis=0).filled(0) for rows in groups])
    deviations = [rows.anom(axis=0).filled(0) / np.sqrt(len(rows)) for rows in groups]
    a, b = np.triu_indices(len(groups), 1)

    def pooled(by_group: list[Array]) -> Array:
        return (np.array(by_group)[a] + np.array(by_group)[b]) / 2

    # For each pair: the gaps between the means and the variances, given the chosen columns.
    gaps, variances = means[a] - means[b], pooled([(d**2).sum(0) for d in deviations]) + 1e-4
    seen = np.isfinite(values).mean(axis=0).clip(1e-9)
    distances = np.zeros((len(a), 1))
    factors: list[Array] = []
    chosen: list[int] = []
    while len(chosen) < count:
        candidates = distances + gaps**2 / variances
        with_it, without = logsumexp(-candidates / 8, axis=0), logsumexp(-distances / 8)
        overlaps = logsumexp([with_it, np.full_like(with_it, without)], 0, [seen, 1 - seen])
        overlaps -= np.log(seen)  # a row without the cell is not even drawn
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
