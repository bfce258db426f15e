"""Looking up and summing by level, for all columns at once and without indicator matrices.

`cells` (B, k) has positions among each column's levels, or NaN. The levels of column j are the
entries from ``starts[j]`` to ``starts[j + 1]`` of an axis of length L.
"""

import numpy as np

from ghfamily import kernel
from ghfamily.common import Array


def look_up(cells: Array, starts: Array, table: Array) -> Array:
    """Each row's sum over its observed cells of the entries of `table` (G, L), shape (G, B)."""
    if kernel.routines:
        return kernel.routines.look_up_levels(cells, starts, table)
    with_zero = np.pad(table, ((0, 0), (0, 1)))
    sums = np.zeros((len(table), len(cells)))
    for column in _entries(cells, starts).T:
        sums += with_zero[:, column]
    return sums


def sum_by_level(cells: Array, starts: Array, weights: Array) -> Array:
    """The sums of `weights` (G, B) over the rows that have each level, shape (G, L)."""
    if kernel.routines:
        return kernel.routines.sum_by_level(cells, starts, weights)
    entries, size = _entries(cells, starts).ravel(), starts[-1] + 1
    sums = [np.bincount(entries, own.repeat(cells.shape[1]), size) for own in weights]
    return np.array(sums)[:, :-1]


def _entries(cells: Array, starts: Array) -> Array:
    """Each cell's place along the axis of all levels. A missing cell gets one beyond its end."""
    return np.where(np.isnan(cells), starts[-1], cells + starts[:-1]).astype(np.intp)
