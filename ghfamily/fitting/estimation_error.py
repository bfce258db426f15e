"""How much wider a regression's prediction intervals are for the error of its estimates.

Each component is treated as the textbook treats one Gaussian regression: its errors are scaled by
the root of 1 + the leverage, and their normal scores follow Student's t.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ghfamily.common import Array
from ghfamily.data.covariates import Covariates
from ghfamily.data.rows import Rows
from ghfamily.em.smoothing import rows_spent
from ghfamily.exceptions import DataWarning
from ghfamily.fitting.record import Fit
from ghfamily.messages import Note
from ghfamily.parts.location import RegressedLocation


def interpolation_notes(fit: Fit) -> list[Note]:
    """The warning that a component's coefficients pass through all of its rows, or all but one."""
    result, n_slopes = fit.result, fit.result.parameters.parts.location.n_slopes
    rows = result.parameters.shares * result.seen / result.unit
    if result.degeneracy or not n_slopes or fit.specification.fixed or rows.min() > n_slopes + 2:
        return []
    message = (
        f"component {rows.argmin()} has {rows.min():.0f} rows for {n_slopes + 1} coefficients, "
        "which leaves next to none to estimate its errors from. Its variance and its prediction "
        "intervals are not to be trusted; use fewer covariates"
    )
    return [Note(DataWarning, message)]


class EstimationError(NamedTuple):
    """For each component, as (G, 1): its rows, and the degrees of freedom of its variance.

    `bias` is the factor by which that variance is expected to be too small.
    """

    rows: Array
    degrees: Array
    bias: Array

    @classmethod
    def of(cls, fit: Fit) -> "EstimationError":
        """From the sizes of a fit's components, and what it has estimated in each."""
        model, specification = fit.result.parameters, fit.specification
        rows = np.maximum(model.shares * fit.result.seen / fit.result.unit, 2.0)
        n_shape = model.laws[0].n_parameters + (not specification.symmetric)
        degrees = np.maximum(rows - model.parts.location.n_slopes - 1 - n_shape, 1.0)
        divisors = rows
        if specification.regularized:  # then the slopes have been allowed for in the variance
            divisors = rows - rows_spent(model, rows, specification.fixed)
        return cls(rows[:, None], degrees[:, None], np.maximum(divisors / degrees, 1)[:, None])

    def factors(self, covariates: Rows) -> Array:
        """The factors (G, n) on the errors' spread.

        The leverage is that of a component whose covariates are spread as those of all rows are.
        """
        whitened = covariates.auxiliary.get(RegressedLocation.name, np.empty((len(covariates), 0)))
        leverage = (1 + Covariates.of(whitened).squared_lengths()) / self.rows
        return np.sqrt(self.bias * (1 + leverage))

    def heavier(self, log_tails: Array) -> Array:
        """The logs of tail probabilities (G, n), as they are if the variance is only estimated."""
        tails = special.stdtr(self.degrees, special.ndtri_exp(log_tails.clip(max=0)))
        with np.errstate(divide="ignore"):
            return np.where(tails > 0, np.log(tails), log_tails)
