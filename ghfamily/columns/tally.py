"""The sufficient statistic of any model for one column: how often each value occurs."""

import attrs
import numpy as np

from ghfamily.common import Array


@attrs.frozen(eq=False)
class Tally:
    """The distinct values of a column, and how many rows of each group have each of them.

    Tallies of different rows add.

    Attributes
    ----------
    values : ndarray of shape (D,)
        In increasing order.
    weights : ndarray of shape (G, D)
        Sums over the rows of row weight × probability of the group.
    """

    values: Array
    weights: Array

    @property
    def rows(self) -> Array:
        """The weight of each group's observed cells, shape (G, 1)."""
        return self.weights.sum(axis=1, keepdims=True)

    def mean(self, terms: Array) -> Array:
        """Each group's mean of `terms`, which has an entry for each value, shape (G, 1)."""
        return (self.weights * terms).sum(axis=-1, keepdims=True) / np.maximum(self.rows, 1e-300)

    def __add__(self, other: "Tally") -> "Tally":
        if self.values is other.values:
            return Tally(self.values, self.weights + other.weights)
        return merged(np.r_[self.values, other.values], np.hstack([self.weights, other.weights]))

    def __mul__(self, factor: float) -> "Tally":
        return Tally(self.values, self.weights * factor)


def merged(values: Array, weights: Array) -> Tally:
    """The tally of values (n,) that may repeat, with their weights (G, n)."""
    distinct, positions = np.unique(values, return_inverse=True)
    return Tally(
        distinct, np.array([np.bincount(positions, own, distinct.size) for own in weights])
    )


def thinned(tally: Tally, most: int) -> Tally:
    """A tally of at most so many of the values. The others count as the nearest one that stays."""
    if tally.values.size <= most:
        return tally
    kept = tally.values[np.linspace(0, tally.values.size - 1, most).round().astype(int)]
    borders = (kept[1:] + kept[:-1]) / 2
    return merged(kept[borders.searchsorted(tally.values)], tally.weights)
