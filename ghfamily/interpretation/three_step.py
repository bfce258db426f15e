"""Group means from memberships that are probabilities. docs/algorithm.md has the formulas.

The memberships have already seen a fitted column, so its means are weighted by them. They have not
seen an outside one, whose mean in a row is the memberships' mixture of the groups' means. So that
is regressed on them, as by Bolck, Croon and Hagenaars with proportional assignment.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ghfamily.common import Array
from ghfamily.interpretation.variables import OUTSIDE, Variable

_LEAST_ROWS = 0.5  # of a group with a value in a column, below which it has no mean there
_RANK = 1e-9


class EqualityTest(NamedTuple):
    """A χ² test that all groups have the same mean, or the same shares."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


class GroupMeans:
    """The means (K, L) of a variable, with L = 1 for numbers, and their variances.

    `shares` (n, K) are the memberships, and `weights` (n,) count the rows.
    """

    def __init__(self, variable: Variable, shares: Array, weights: Array) -> None:
        x, self.n_levels = variable.values, variable.levels and len(variable.levels)
        if not (is_seen := ~np.isnan(x)).all():
            x, shares, weights = x[is_seen], shares[is_seen], weights[is_seen]
        self.is_outside, self.weights = variable.role == OUTSIDE, weights
        self.x, self.sizes = x.astype(np.intp) if self.n_levels else x, weights @ shares
        self.has_rows = self.sizes >= _LEAST_ROWS * min(weights.max(initial=0) or 1, 1)
        self.shares = shares if self.has_rows.all() else shares[:, self.has_rows]
        # Each mean is the average of the values under weight × multiplier.
        self.multipliers, self.totals = self.shares, self.sizes[self.has_rows]
        if self.is_outside:
            products = (self.shares.T * weights) @ self.shares
            self.multipliers = self.shares @ np.linalg.pinv(products, _RANK, hermitian=True)
            self.totals = weights @ self.multipliers
        self.means = self._sums(self.multipliers, weights) / self.totals[:, None]

    def _sums(self, terms: Array, weights: Array) -> Array:
        """Σ weight × terms × value for terms (n, K), or their sums at each level; shape (K, L)."""
        if not self.n_levels:
            return ((weights * self.x) @ terms)[:, None]
        each = [np.bincount(self.x, weights * own, self.n_levels) for own in terms.T]
        return np.reshape(each, (-1, self.n_levels))

    def _for_all_groups(self, values: Array) -> Array:
        whole = np.full((self.has_rows.size, values.shape[1]), np.nan)
        whole[self.has_rows] = values
        return whole

    @property
    def estimates(self) -> Array:
        """The means, with NaN for a group that has no value. A corrected share can pass 0 or 1."""
        return self._for_all_groups(self.means)

    def variances(self) -> Array:
        """The sandwich estimates, which take the memberships as known."""
        squares = self.multipliers**2
        residuals = self._residuals_outside if self.is_outside else self._residuals_within
        # As n (n - 1) is for a plain mean, this allows for the row that the mean has used up.
        free = self.totals**2 - self.weights @ squares
        has_spread = (free > _RANK * self.totals**2)[:, None]
        variances = residuals(squares).clip(0) / np.where(has_spread, free[:, None], 1)
        return self._for_all_groups(np.where(has_spread, variances, np.inf))

    def _residuals_within(self, squares: Array) -> Array:
        """Σ weight × squares × (value - the group's mean)², multiplied out to spare memory."""
        weights, totals = self.weights, (self.weights @ squares)[:, None]
        if self.n_levels:
            return self._sums(squares, weights) * (1 - 2 * self.means) + totals * self.means**2
        centre = self.means.mean() if self.means.size else 0.0
        x, means = self.x - centre, self.means - centre
        first, second = (((weights * own) @ squares)[:, None] for own in (x, x**2))
        return second - 2 * means * first + totals * means**2

    def _residuals_outside(self, squares: Array) -> Array:
        """The same, about each row's mixture of the means."""
        weights, shares, means = self.weights, self.shares, self.means
        if not self.n_levels:
            return ((weights * (self.x - shares @ means[:, 0]) ** 2) @ squares)[:, None]
        sums = self._sums(squares, weights * (1 - 2 * np.vecdot(shares, means.T[self.x])))
        for g, own in enumerate(squares.T):
            sums[g] += (((shares.T * weights * own) @ shares @ means) * means).sum(axis=0)
        return sums

    def test(self) -> EqualityTest:
        """A score test. For numbers it allows the groups to have different variances."""
        weights, total = self.weights, self.weights.sum()
        centred = (self.shares - weights @ self.shares / (total or 1))[:, 1:]
        if self.n_levels:
            counts = np.bincount(self.x, weights, self.n_levels)
            scores = self._sums(centred, weights)[:, counts > 0]
            scores /= np.sqrt(counts[counts > 0] / total)
            information, n_free = (centred.T * weights) @ centred, scores.shape[1] - 1
        else:
            residuals = self.x - weights @ self.x / (total or 1)
            scores = centred.T @ (weights * residuals)[:, None]
            information = (centred.T * weights * residuals**2) @ centred
            n_free = int(self.x.size > 0 and np.ptp(self.x[weights > 0]) > 0) if total else 0
        if not (degrees := n_free * centred.shape[1]) or not information.any():
            return EqualityTest(0.0, 0, 1.0)
        statistic = float(
            np.vdot(scores, np.linalg.pinv(information, _RANK, hermitian=True) @ scores)
        )
        degrees = n_free * int(np.linalg.matrix_rank(information, rtol=_RANK, hermitian=True))
        return EqualityTest(statistic, degrees, float(special.chdtrc(degrees, statistic)))
