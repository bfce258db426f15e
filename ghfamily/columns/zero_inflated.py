"""A share of exact zeros, beside values that stay among the continuous columns."""

from typing import Self

import attrs
import numpy as np

from ghfamily.columns.base import ColumnModel
from ghfamily.columns.tally import Tally
from ghfamily.common import Array
from ghfamily.mixing.parameters import bounded


@attrs.frozen
class ZeroInflated(ColumnModel):
    """Whether a cell is exactly 0. Where it is not, its value belongs to the GH component.

    The methods take and return 0 for a zero, and 1 for any other value.

    Parameters
    ----------
    zero_share : float
        The probability of a zero.
    log : bool, default: False
        Fit the other values on the log scale.
    """

    name = "zero-inflated"
    _support = np.arange(2.0)

    zero_share: float = bounded(0, 1, default=0.5, limits=(1e-10, 1 - 1e-10))
    log: bool = attrs.field(
        default=False, kw_only=True, validator=attrs.validators.in_((False, True))
    )

    def logpdf(self, x: Array) -> Array:
        """The log probability of a zero where `x` is 0, and elsewhere that of any other value."""
        return np.log(np.where(np.equal(x, 0), self.zero_share, 1 - self.zero_share))

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        """Draw 0 or 1."""
        return 1.0 * (rng.random(size) >= self.zero_share)

    def log_prior(self) -> Array:
        """It is worth half a zero, and half of another value."""
        return np.log(4 * self.zero_share * (1 - self.zero_share)) / 2

    def update(self, tally: Tally, prior_weight: float) -> Self:
        """The share of zeros among the rows and the prior's."""
        zeros = tally.mean(tally.values == 0) * tally.rows
        added = prior_weight + 1e-10  # a group may have no observed cell
        share = (zeros + added / 2) / (tally.rows + added)
        return self.with_parameters(zero_share=share.clip(*self._domains()["zero_share"].limits))

    def impute(self, probabilities: Array) -> Array:
        """The probability that the cell is not 0."""
        return 1 - probabilities @ np.ravel(self.zero_share)

    def _sensitivity(self, coordinates: Array) -> Array:
        return 1 / (2 * np.cosh(coordinates / 2))

    def _features(self, x: Array) -> Array:
        return np.c_[x, 1 - x]  # as for two levels
