"""Censoring simulated rows as the original ones were censored.

A censored cell shows its limit, and an exact one shows only that its limit lay further out. So an
exact cell gets one of those further limits, by the Kaplan-Meier estimate of their distribution in
its column. This is the conditional bootstrap for censored data.
"""

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import Rows


def censored_like(original: Rows, drawn: Rows, unrounded: Array, rng: np.random.Generator) -> Rows:
    """The `drawn` rows, with a cell censored wherever its `unrounded` value is beyond its limit."""
    sides = original.sides()
    if not sides.any():
        return drawn
    values, new_sides = drawn.values.copy(), np.zeros(sides.shape, np.int8)
    for side in (-1, 1):
        for j in np.flatnonzero((sides == side).any(axis=0)).tolist():
            limits = _upper_limits(side * original.values[:, j], sides[:, j] == side, rng)
            is_beyond = (side * unrounded[:, j] >= limits) & ~np.isnan(values[:, j])
            values[is_beyond, j], new_sides[is_beyond, j] = side * limits[is_beyond], side
    return attrs.evolve(drawn, values=values).with_sides(new_sides)


def _upper_limits(values: Array, is_limit: Array, rng: np.random.Generator) -> Array:
    """An upper limit for each cell, shape (n,), or inf for none."""
    limits, copies = np.unique(values[is_limit], return_counts=True)
    others = np.sort(values[~is_limit & ~np.isnan(values)])
    # A cell shows whether a value is its limit only if it got that far.
    at_risk = copies[::-1].cumsum()[::-1] + others.size - others.searchsorted(limits, "right")
    hazards = np.r_[0, -np.log1p(-(copies / at_risk).clip(max=1 - 1e-15)).cumsum()]
    passed = hazards[limits.searchsorted(values)]
    chosen = hazards[1:].searchsorted(passed + rng.exponential(size=values.size))
    return np.where(is_limit, values, np.r_[limits, np.inf][chosen])
