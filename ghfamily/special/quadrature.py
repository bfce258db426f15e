"""Many integrals of positive functions over parts of (0, ∞) at once, in logarithms.

The interval is mapped to the real line so that the integrand decays at both ends. Each integral
then gets its own trapezoid rule, which zooms in on the mass and doubles its nodes until it agrees
with the rule on every third node.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ghfamily.common import Array

# (y of shape (k, nodes) or (1, nodes), which integrals of shape (k,)) -> log f(y)
LogIntegrand: TypeAlias = Callable[[Array, Array], Array]

LOG_LIMIT = 600.0  # y stays within exp(±600)
_LOG_CUTOFF = 32.0
_SCAN = np.sinh(np.linspace(-1, 1, 65) * np.arcsinh(LOG_LIMIT))
_FIRST_NODES, _MOST_NODES = 65, 8193
# A third of the step cubes the error, unless a sharp turn carries only a little of the mass. That
# happens in tail probabilities, but not in the posteriors, for which speed counts.
_AGREEMENT, POSTERIOR_AGREEMENT = 1e-9, 2e-5
_CELLS = 2**15


class Integral(NamedTuple):
    """log ∫ f, and the means of y, 1/y and log y under the density f / ∫ f."""

    log_value: Array
    mean: Array
    inverse_mean: Array
    log_mean: Array


def integrate(
    log_f: LogIntegrand, size: int, lower: ArrayLike, upper: ArrayLike, *, moments: bool = False
) -> Integral:
    """Compute `size` integrals from `lower` to `upper`.

    The ends are scalars or have shape (size,). The lower ones are all zero or all positive, and
    the upper ones all finite or all infinite. The means are accurate only with ``moments=True``.
    """
    result = np.empty((4, size))
    result[0], result[1:3], result[3] = -np.inf, 1.0, 0.0
    if not size:
        return Integral(*result)
    with np.errstate(all="ignore"):
        for rows, t, mass, log_unit in _rules(log_f, size, lower, upper, moments):
            total = mass.sum(axis=1)
            result[0, rows] = log_unit + np.log(total)
            if moments:
                y = np.exp(t)
                for k, values in enumerate((y, 1 / y, t), start=1):
                    result[k, rows] = np.einsum("ij,ij->i", mass, values) / total
    return Integral(*result)


def quantiles(log_f: LogIntegrand, lower: float, upper: float, probabilities: Array) -> Array:
    """Invert the distribution function of one density, to about 1e-6 in probability."""
    with np.errstate(all="ignore"):
        ((_, t, mass, _),) = _rules(log_f, 1, lower, upper, False, 4 * _MOST_NODES - 3)
    cumulative = np.cumsum(mass[0]) - mass[0] / 2
    return np.exp(np.interp(probabilities * mass.sum(), cumulative, t[0]))


def _rules(
    log_f: LogIntegrand,
    size: int,
    lower: ArrayLike,
    upper: ArrayLike,
    moments: bool,
    first_nodes: int = _FIRST_NODES,
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield finished rules: which integrals, log y at the nodes, their masses, the log unit."""
    ends = np.log(lower), np.log(upper)
    agreement = POSTERIOR_AGREEMENT if moments else _AGREEMENT

    def evaluate(u: Array, rows: Array) -> tuple[Array, Array, Array, Array, Array]:
        t, log_slope = to_interval(u, *(e[rows, None] if np.ndim(e) else e for e in ends))
        f = log_f(np.exp(t), rows) + (t + log_slope)
        f = np.where(f < np.inf, f, -np.inf)  # a density may overflow where it has no mass
        line, top = np.arange(len(f)), f.argmax(axis=1)
        peak = f[line, top]
        f -= peak[:, None]
        if u.shape != f.shape:  # the first scan has the same nodes for all
            u, t = np.broadcast_to(u, f.shape), np.broadcast_to(t, f.shape)
        # The means of y and 1/y tilt the integrand by exp(±t).
        matters = (f + np.abs(t - t[line, top, None]) if moments else f) > -_LOG_CUTOFF
        first = np.maximum(matters.argmax(axis=1) - 1, 0)
        last = np.minimum(f.shape[1] - matters[:, ::-1].argmax(axis=1), f.shape[1] - 1)
        return t, f, peak, u[line, first], u[line, last]

    def pieces(rows: Array, nodes: int) -> list[Array]:
        step = max(_CELLS // nodes, 1)
        return [rows[first : first + step] for first in range(0, rows.size, step)]

    low, high = np.empty(size), np.empty(size)
    work = []
    for rows in pieces(np.arange(size), _SCAN.size):
        _, _, peak, low[rows], high[rows] = evaluate(_SCAN[None], rows)
        work += [(part, first_nodes) for part in pieces(rows[peak > -np.inf], first_nodes)]

    while work:
        rows, nodes = work.pop()
        width = high[rows] - low[rows]
        places, phases = _grid(nodes)
        u = low[rows, None] + width[:, None] * places
        t, f, peak, low[rows], high[rows] = evaluate(u, rows)
        mass = np.exp(f)
        # How far off the rule on every third node can be, whatever its phase. The plain difference
        # of two rules would pass by luck whenever it changes sign.
        cosine, sine, total = (mass @ phases).T
        error = np.hypot(cosine, sine) / total
        filled = (high[rows] - low[rows]) / width
        # Rounding in a huge exponent is noise that no finer rule removes.
        settled = (error < agreement + 1e-14 * np.abs(peak)) & (filled > 0.25)
        zoom = ~settled & (filled < 0.6) & (width > 1e-11)
        refine = ~settled & ~zoom & (nodes < _MOST_NODES)
        alive = peak > -np.inf
        done = ~zoom & ~refine & alive
        if done.any():
            yield rows[done], t[done], mass[done], (peak + np.log(width / (nodes - 1)))[done]
        for mask, count in ((zoom, nodes), (refine, 2 * nodes - 1)):
            work += [(part, count) for part in pieces(rows[mask & alive], count)]


@cache
def _grid(nodes: int) -> tuple[Array, Array]:
    """Return even steps over [0, 1], and the weights (nodes, 3) of a rule's error estimate.

    The weights are the cosine and the sine with a period of three nodes, and ones.
    """
    angle = 2 * np.pi / 3 * np.arange(nodes)
    return np.linspace(0, 1, nodes), np.c_[np.cos(angle), np.sin(angle), np.ones(nodes)]


def to_interval(u: Array, low: Array, high: Array) -> tuple[Array, Array | float]:
    """Map the real line onto log y in (low, high); also return the log of the slope."""
    open_below, open_above = np.isinf(low).all(), np.isinf(high).all()
    if open_below and open_above:
        return u, 0.0
    if open_below:
        t, log_slope = to_interval(-u, -high, -low)
        return -t, log_slope
    # A finite end is approached doubly exponentially, or most nodes would be spent next to it.
    below, above = np.exp(-u), 0.0 if open_above else np.exp(u)
    v, log_speed = u - below + above, np.log1p(below + above)
    rounded = np.log1p(np.exp(-np.abs(v)))
    log_share = np.minimum(v, 0) - rounded  # of the logistic function
    if open_above:
        return low + (np.maximum(v, 0) + rounded), log_share + log_speed
    log_slope = np.log(high - low) - np.abs(v) - 2 * rounded + log_speed
    return low + (high - low) * np.exp(log_share), log_slope
