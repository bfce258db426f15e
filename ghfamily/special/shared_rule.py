"""One trapezoid rule for all rows under a law, which needs the law's density only once.

The exponent of a row's integrand is linear in (δ, ρ, p), so all rows take two matrix products. The
rule serves ordinary rows of ordinary laws, and says which it does not.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ghfamily.common import Array
from ghfamily.special.quadrature import POSTERIOR_AGREEMENT, to_interval

_STEP = 0.05
_EVEN = _STEP * np.arange(-200, 201)
_NODES, _LOG_WIDTHS = 2.5 * np.sinh(_EVEN / 2.5), np.log(_STEP * np.cosh(_EVEN / 2.5))
_THIRDS = 2 * np.pi / 3 * np.arange(_NODES.size)
_LOG_CUTOFF = 40.0  # below the peak, in the logarithm, a node adds nothing
_MOST_ROWS = 300  # at once, to stay in the cache


@lru_cache(maxsize=8)  # the laws of a fit mostly share their support
def _nodes(lower: float, upper: float) -> tuple[Array, Array, Array, Array]:
    """Return the nodes y of the rule on an interval, and what all laws share at them.

    That is the log of each node's width, the slopes of the exponent in (δ, ρ, p), and the functions
    of y whose means are taken.
    """
    t, log_slope = to_interval(_NODES, np.log(lower), np.log(upper))
    y = np.exp(t)
    ends = np.zeros((2, y.size))
    ends[:, [0, -1]] = 1 / y[[0, -1]], y[[0, -1]]
    terms = [np.ones_like(y), y, 1 / y, t, np.cos(_THIRDS), np.sin(_THIRDS), *ends]
    return y, t + log_slope + _LOG_WIDTHS, -0.5 * np.array([1 / y, y, t]), np.array(terms).T


class SharedRule:
    """This is one quadrature rule for all rows, under a law on (`lower`, `upper`)."""

    def __init__(self, logpdf: Callable[[Array], Array], lower: float, upper: float) -> None:
        with np.errstate(all="ignore"):
            y, log_widths, slopes, self.terms = _nodes(float(lower), float(upper))
            log_mass = logpdf(y.copy()) + log_widths
        self.log_y, self.is_finite = self.terms[:, 3], np.isfinite(log_mass)
        self.exponents = np.vstack([slopes, np.where(self.is_finite, log_mass, -1e30)])

    def posterior(self, delta: Array, rho: Array, dimension: int) -> tuple[Array, Array]:
        """The fields of the posterior (4, n), and the mask (n,) of rows for which they hold."""
        rows = np.column_stack([delta, rho, np.full(delta.size, dimension), np.ones(delta.size)])
        sums, peak = np.empty((delta.size, self.terms.shape[1])), np.empty(delta.size)
        with np.errstate(all="ignore"):
            nodes = self._nodes_that_matter(delta, rho, dimension)
            for first in range(0, delta.size, _MOST_ROWS):
                part = slice(first, first + _MOST_ROWS)
                exponents = rows[part] @ self.exponents[:, nodes]
                peak[part] = exponents.max(axis=1)
                exponents -= peak[part, None]
                sums[part] = np.exp(exponents.clip(min=-300), out=exponents) @ self.terms[nodes]
            mean, inverse_mean, log_mean, cos, sin, *at_ends = sums[:, 1:].T / sums[:, 0]
            evidence = peak + np.log(sums[:, 0]) + np.sqrt(delta * rho)
            # As in the adaptive rule: it agrees with every third node, and its ends are empty.
            holds = (np.hypot(cos, sin) < POSTERIOR_AGREEMENT) & (np.abs(peak) < 1e3)
            holds &= at_ends[0] / inverse_mean + at_ends[1] / mean < 1e-14
        return np.array([evidence, mean, inverse_mean, log_mean]), holds

    def _nodes_that_matter(self, delta: Array, rho: Array, dimension: int) -> slice:
        """Return the range of nodes at which the posterior of any row has mass.

        The posterior moves up with δ and down with ρ, so two corners bound those of all rows.
        """
        if not delta.size:
            return slice(None)
        corners = [[delta.min(), rho.max(), dimension, 1], [delta.max(), rho.min(), dimension, 1]]
        exponents = np.array(corners) @ self.exponents
        top = exponents.argmax(axis=1)[:, None]
        tilt = np.abs(self.log_y - self.log_y[top])  # of the means of y and 1/y
        is_negligible = exponents + tilt < exponents.max(axis=1, keepdims=True) - _LOG_CUTOFF
        kept = np.flatnonzero(~is_negligible.all(axis=0))
        return slice(kept[0], kept[-1] + 1)
