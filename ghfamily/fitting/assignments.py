"""The likeliest cluster of each training row at every level of a tree, without the rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.distributions.merge_tree import MergeTree
from ghfamily.parts.noise import NOISE


class Assignments(NamedTuple):
    """Each row's likeliest component (n,), and for each merge the outside rows that it wins.

    Probabilities add in a merge, so the union can be likeliest where neither part was.
    """

    components: Array
    won: tuple[Array, ...]

    @classmethod
    def of(cls, tree: MergeTree, probabilities: Array) -> "Assignments":
        """Assign rows by their probabilities (n, G).

        Any noise has one more column, and the index G.
        """
        components, highest = probabilities.argmax(axis=1), probabilities.max(axis=1)
        shares, current, won = probabilities.T.copy(), components.copy(), []
        for absorbed, into, _ in tree.merges:
            shares[into] += shares[absorbed]
            current[current == absorbed] = into
            won.append(np.flatnonzero((shares[into] > highest) & (current != into)))
            current[won[-1]] = into
            highest = np.maximum(highest, shares[into])
        return cls(components.astype(np.min_scalar_type(len(shares))), tuple(won))

    @classmethod
    def join(cls, parts: "Sequence[Assignments]") -> "Assignments":
        """The assignments of several sets of rows, one after the other."""
        starts = np.cumsum([0, *(part.components.size for part in parts[:-1])])
        shifted = [
            [rows + start for rows in part.won] for part, start in zip(parts, starts, strict=True)
        ]
        return cls(
            np.concatenate([part.components for part in parts]),
            tuple(np.concatenate(rows) for rows in zip(*shifted, strict=True)),
        )

    def labels(self, tree: MergeTree, n_clusters: int) -> Array:
        """Each row's cluster at one level, or `NOISE`, shape (n,)."""
        components = self.components.copy()
        for merge, rows in zip(tree.merges[: tree.sizes.size - n_clusters], self.won, strict=False):
            components[rows] = merge.into
        return np.append(tree.cut(n_clusters), NOISE)[components]
