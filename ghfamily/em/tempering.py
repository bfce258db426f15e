"""Weakening the learnt safeguards where censored cells are filled in by the model itself.

Shrinkage and smoothing act on the completed scatter as if the rows had supplied all of it. What
they change comes back in the next E-step's censored cells, and is changed again. Left alone, that
shrinks the correlations far too much, and lets the variance of a wholly censored column grow
without end.
"""

from typing import NamedTuple

import numpy as np

from ghfamily.common import Array
from ghfamily.data.summary import DataSummary
from ghfamily.em.shrinkage import Shrinkage

_FEW_ROWS = 40.0  # for each column; with far fewer, the matrices need all of their shrinkage
_ROWS = 10.0  # the exact cells with which a censored column gets half of a safeguard's effect


class Tempering(NamedTuple):
    """`strength` is the share of the shrinkage that is applied.

    `identified` (p,) is 1 for a column with many exact cells or no censored one, and 0 for a column
    that is wholly censored.
    """

    strength: float
    identified: Array
    log_variances: Array  # (p,), of the columns' squared spreads

    @classmethod
    def of(cls, summary: DataSummary) -> "Tempering | None":
        """None if no cell is censored."""
        if not summary.n_censored:
            return None
        censored = summary.censored_shares.sum(axis=0)
        exact = (1 - censored).clip(0) * summary.total_weight / summary.unit
        pairs = np.mean(1 - censored) ** 2  # the share that have no censored cell
        need = 1 / (1 + (exact.mean() / (_FEW_ROWS * exact.size)) ** 2)
        strength = float(pairs + (1 - pairs) * need)
        return cls(
            strength,
            np.where(censored > 0, exact / (exact + _ROWS), 1.0),
            2 * np.log(summary.spread),
        )

    def variances(self, variances: Array) -> Array:
        """Variances (G, p, ·) that are in proportion to Σ, without the unidentified columns."""
        return _scaled(variances, np.sqrt(self.identified))

    def shrinkage(
        self, shrinkage: Shrinkage, scatter: Array, count: Array, unit: float
    ) -> Shrinkage:
        """A part of the change to the scatters of rows with the weights `count` (G,).

        It never raises the mean log variance of an unidentified column, and if another prior has
        raised that of a wholly censored one, it draws it back to the spread of the limits.
        """
        shrunk = scatter + shrinkage.change
        before, after = (
            np.log(_diagonals(own).clip(1e-150) / count[:, None]).mean(axis=0)
            for own in (scatter, shrunk)
        )
        unknown, share = 1 - self.identified, _ROWS / (_ROWS + count.mean() / unit)
        excess = share * (self.identified < 1e-9) * (before - self.log_variances).clip(0)
        shrunk = _scaled(shrunk, np.exp((unknown * (before - after) - excess) / 2))
        shares = {name: self.strength * share for name, share in shrinkage.shares.items()}
        return Shrinkage(
            self.strength * (shrunk - scatter), self.strength * shrinkage.penalty, shares
        )


def _diagonals(matrices: Array) -> Array:
    return matrices.diagonal(0, 1, 2) if matrices.shape[2] > 1 else matrices[:, :, 0]


def _scaled(matrices: Array, factors: Array) -> Array:
    """Full matrices (G, p, p) or diagonal ones (G, p, 1), for columns times these factors."""
    return matrices * factors[:, None] * (factors if matrices.shape[2] > 1 else factors[:, None])
