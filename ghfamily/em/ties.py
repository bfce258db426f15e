"""Rows that are exactly equal, which a peaked density could exploit without limit."""

import attrs
import numpy as np
from scipy.special import gammaincinv

from ghfamily.common import Array
from ghfamily.data.rows import Block
from ghfamily.data.survey import Survey, merge_ties

_PILE = 5.0  # a pile has this many times the weight of any of its neighbours
_COARSE = 0.04  # a grid step, in units of a column's reach


@attrs.frozen(eq=False)
class Ties:
    """The piles, which are points with far more copies than their neighbours, and the rounding.

    `points` is (k, p), and `shares` (k,) is each one's share of all rows. `rounding` (p,) is the
    variance of the rounding error if that is why most rows are tied, and otherwise zero.
    """

    points: Array
    shares: Array
    rounding: Array

    def __bool__(self) -> bool:
        return bool(self.shares.size or self.rounding.any())

    def blur_piles(self, block: Block) -> Block:
        """Blur the copies over the ball that would hold as many rows of a Gaussian."""
        if not self.shares.size:
            return block
        radii = np.maximum(2 * gammaincinv(len(block.values) / 2, self.shares.clip(max=0.5)), 0.25)
        blur = np.zeros(block.index.size)
        for point, radius in zip(self.points, radii, strict=True):
            blur[(block.values == point[:, None]).all(axis=0)] = radius
        return attrs.evolve(block, blur=blur) if blur.any() else block


def find_ties(survey: Survey) -> Ties:
    """Look for piles among the heaviest points, and for a coarse grid."""
    sample = merge_ties(attrs.evolve(survey.sample, labels=None))
    sample = sample[~np.isnan(sample.values).any(axis=1)]
    weights = sample.weights_or_ones()
    enough = max(_PILE * survey.unit, 1e-3 * weights.sum())
    found = []
    for i in np.argsort(-weights, kind="stable")[:10]:
        if weights[i] >= enough and len(sample) > 10:
            distance = (((sample.values - sample.values[i]) / survey.reach) ** 2).sum(axis=1)
            if weights[i] >= _PILE * weights[np.argpartition(distance, range(5))[1:5]].max():
                found.append(i)
    total = survey.sample.weights_or_ones().sum()
    on_grid = (survey.rounding_variance > (_COARSE * survey.reach) ** 2 / 12).all()
    coarse = on_grid and 0 < 2 * len(sample) * survey.unit < weights.sum()
    return Ties(sample.values[found], weights[found] / total, survey.rounding_variance * coarse)
