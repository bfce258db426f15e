"""One trapezoid rule for all rows under a law, which needs the law's density only once.

The exponent of a row's integrand is linear in (δ, ρ, p), so all rows take two matrix products. The
rule serves ordinary rows of ordinary laws, and says which it does not.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product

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
        self.interval = float(lower), float(upper)
        with np.errstate(all="ignore"):
            y, log_widths, slopes, self.terms = _nodes(*self.interval)
            log_mass = logpdf(y.copy()) + log_widths
        self.is_finite = np.isfinite(log_mass)
        self.exponents = np.vstack([slopes, np.where(self.is_finite, log_mass, -1e30)])


def shared_posteriors(
    rules: Sequence[SharedRule], delta: Array, rho: Array, dimension: int
) -> tuple[Array, Array]:
    """The fields (4, K, n) of the posteriors, and the mask (K, n) of those that hold.

    The K rules are on one interval, and each takes one row of `delta` and `rho` (K, n).
    """
    (K, n), terms = delta.shape, rules[0].terms
    rows, sums, peak = np.ones((K, n, 4)), np.empty((K, n, terms.shape[1])), np.empty((K, n))
    rows[..., 0], rows[..., 1], rows[..., 2] = delta, rho, dimension
    of_laws, n_laws = np.array([rule.exponents for rule in rules]), max(_MOST_ROWS // n, 1)
    with np.errstate(all="ignore"):
        matters = _nodes_that_matter(rows, of_laws, terms[:, 3])
        for first_law, first_row in product(range(0, K, n_laws), range(0, n, _MOST_ROWS)):
            laws = slice(first_law, first_law + n_laws)
            kept = np.flatnonzero(matters[laws].any(axis=0))
            part = laws, slice(first_row, first_row + _MOST_ROWS)
            nodes = slice(kept[0], kept[-1] + 1)
            exponents = rows[part] @ of_laws[laws, :, nodes]
            peak[part] = exponents.max(axis=2)
            exponents -= peak[part][..., None]
            np.maximum(exponents, -300, out=exponents)
            sums[part] = np.exp(exponents, out=exponents) @ terms[nodes]
        total, *moments = sums.transpose(2, 0, 1)
        mean, inverse_mean, log_mean, cos, sin, *at_ends = moments / total
        evidence = peak + np.log(total) + np.sqrt(delta * rho)
        # As in the adaptive rule: it agrees with every third node, and its ends are empty.
        holds = (np.hypot(cos, sin) < POSTERIOR_AGREEMENT) & (np.abs(peak) < 1e3)
        holds &= at_ends[0] / inverse_mean + at_ends[1] / mean < 1e-14
    return np.array([evidence, mean, inverse_mean, log_mean]), holds


def _nodes_that_matter(rows: Array, of_laws: Array, log_y: Array) -> Array:
    """Mask (K, nodes) of the nodes at which the posterior of a law's outermost rows has mass.

    The posterior moves up with δ and down with ρ, so two corners bound those of all rows.
    """
    corners = np.stack([rows.min(axis=1), rows.max(axis=1)], axis=1)
    corners[:, :, 1] = corners[:, ::-1, 1]
    exponents = corners @ of_laws
    tilt = np.abs(log_y - log_y[exponents.argmax(axis=2)][..., None])  # of the means of y and 1/y
    is_negligible = exponents + tilt < exponents.max(axis=2, keepdims=True) - _LOG_CUTOFF
    return ~is_negligible.all(axis=1)
