"""A random sample of rows that arrive in blocks, in memory that does not grow with them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ghfamily.common import Array, import_extra

POOLED_ROWS = 500_000  # at most, of several files in a fit and of one file for its shares


class _Block(NamedTuple):
    X: Any
    labels: Array | None
    weights: Array | None
    keys: Array

    def below(self, threshold: float) -> "_Block":
        """Copy the rows with smaller keys. A view would keep all of a file's columns in memory."""
        kept = np.flatnonzero(self.keys < threshold)
        labels, weights = (None if v is None else v[kept] for v in (self.labels, self.weights))
        return _Block(self.X.take(kept).copy(), labels, weights, self.keys[kept])


class Sample:
    """A sample is the `most` rows with the smallest random keys, or all rows if that is None."""

    def __init__(self, most: int | None, seed: int | Sequence[int]) -> None:
        self.most = most
        self.n_seen = 0
        self._rng = np.random.default_rng(seed)
        self._threshold = 1.0
        self._blocks: list[_Block] = []

    def add(self, X: Any, labels: Array | None, weights: Array | None) -> None:
        """Offer the rows of a frame."""
        self.n_seen += len(X)
        block = _Block(X, labels, weights, self._rng.random(len(X) if self.most else 0))
        self._blocks.append(block)
        if self.most and not self._shrink(self.most, slack=1.2):
            self._blocks[-1] = block.below(self._threshold)

    def rows(self) -> tuple[Any, Array | None, Array | None]:
        """Return the frame, the labels and the weights, with the rows in their order."""
        if self.most:
            self._shrink(self.most, slack=1)
        frames, labels, weights, _ = zip(*self._blocks, strict=True)
        if len(frames) == 1:
            return frames[0], labels[0], weights[0]
        X = import_extra("pandas", "cli").concat(frames)
        return X, _joined(labels), _joined(weights)

    def _shrink(self, most: int, slack: float) -> bool:
        """Drop all but `most` rows if there are `slack` times as many, and tell whether it did."""
        keys = np.concatenate([block.keys for block in self._blocks])
        if np.count_nonzero(keys < self._threshold) <= slack * most:
            return False
        self._threshold = np.partition(keys, most)[most]
        for k, block in enumerate(self._blocks):
            self._blocks[k] = block.below(self._threshold)
        return True


def equal_rows(samples: Sequence[Sample]) -> tuple[Any, Array | None, Array | None]:
    """Return what `Sample.rows` does, with as many rows from each sample as the smallest has."""
    size = min(min(sample.n_seen, sample.most or sample.n_seen) for sample in samples)
    for sample in samples:
        sample.most = size  # the smallest keys of a random sample are a random sample too
    frames, labels, weights = zip(*(sample.rows() for sample in samples), strict=True)
    return import_extra("pandas", "cli").concat(frames), _joined(labels), _joined(weights)


def _joined(pieces: tuple[Any, ...]) -> Array | None:
    return None if pieces[0] is None else np.concatenate(pieces)
