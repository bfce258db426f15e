"""The distinct values of all columns at once, so that thousands of columns cost no loop."""

from functools import cached_property

import attrs
import numpy as np

from ghfamily.common import Array


@attrs.frozen(eq=False, slots=False)
class Levels:
    """Each column's distinct values, sorted and then joined, with the weight of their `copies`.

    Column j has the entries from ``starts[j]`` to ``starts[j + 1]``, and at least one.
    """

    values: Array
    copies: Array
    starts: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Levels":
        """Find the distinct values in rows (n, p) with `weights` (n, 1 or p). NaN is no value."""
        columns = np.ascontiguousarray(values.T)
        order = columns.argsort(axis=1)
        columns = np.take_along_axis(columns, order, axis=1)
        seen = ~np.isnan(columns)
        is_first = seen & (np.diff(columns, prepend=np.nan) != 0)
        weights = np.take_along_axis(np.broadcast_to(weights.T, order.shape), order, axis=1)
        copies = np.add.reduceat(weights[seen], np.flatnonzero(is_first[seen]))
        return cls(columns[is_first], copies, np.r_[0, is_first.sum(axis=1).cumsum()])

    def of_column(self, j: int) -> slice:
        """Where a column's entries are."""
        return slice(self.starts[j], self.starts[j + 1])

    def reduce(self, function: np.ufunc, entries: Array) -> Array:
        """One result for each column, shape (p,), from one entry for each level."""
        return function.reduceat(entries, self.starts[:-1])

    @cached_property
    def sizes(self) -> Array:
        """The number of levels in each column."""
        return np.diff(self.starts)

    @cached_property
    def columns(self) -> Array:
        """The column of each level."""
        return np.arange(self.sizes.size).repeat(self.sizes)

    @cached_property
    def gaps(self) -> Array:
        """The distance from each value to the next in its column, or inf for the last."""
        gaps = np.diff(self.values, append=0)
        gaps[self.starts[1:] - 1] = np.inf
        return gaps

    def sorted(self, entries: Array) -> Array:
        """Each column's entries in order, and then inf, shape (p, most levels)."""
        filled = np.arange(self.sizes.max(initial=0)) < self.sizes[:, None]
        table = np.full(filled.shape, np.inf)
        table[filled] = entries
        return np.sort(table)

    def typical_gaps(self, chosen: Array) -> Array:
        """Around the levels with these indices: the lower median of four gaps.

        A value that is far from all others then takes their step.
        """
        start, count = self.starts[self.columns[chosen]], self.sizes[self.columns[chosen]] - 1
        width = np.minimum(count, 4)
        first = start + (chosen - start - 2).clip(0, count - width)
        windows = self.gaps[np.minimum(first[:, None] + np.arange(4), (start + count)[:, None])]
        typical = np.sort(windows)[np.arange(chosen.size), (width - 1).clip(0) // 2]
        return np.where(count > 0, typical, 1.0)
