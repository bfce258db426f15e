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
# A third of the step cubes the error, unless a sharp turn carries only a little of the mass. That
# happens in tail probabilities, but not in the posteriors, for which speed counts.
_AGREEMENT, POSTERIOR_AGREEMENT = 1e-9, 2e-5
_CELLS = 2**15


class Accuracy(NamedTuple):
    """How closely rules are fitted to their integrands.

    A scan of the whole line finds the range in which the integrand is within `log_cutoff` of its
    peak. The nodes there are doubled until every third gives the same sum to within `agreement`.
    """

    agreement: float = _AGREEMENT
    log_cutoff: float = 32.0
    scan_nodes: int = 65
    first_nodes: int = 65
    most_nodes: int = 8193


class Trapezoids(NamedTuple):
    """The finished rules of k integrals, which have equally many nodes.

    The `points` (k, nodes) are evenly spaced on the real line, and `to_interval` takes them to
    `log_y`. An integral is exp(`log_step`) times the sum of exp(`log_terms`), which are without
    any guide. With it, their highest is `log_peak`, and they have the `mass` relative to that.
    """

    rows: Array
    points: Array
    log_y: Array
    log_terms: Array
    mass: Array
    log_peak: Array
    log_step: Array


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
        accuracy = Accuracy(POSTERIOR_AGREEMENT if moments else _AGREEMENT)
        for rule in trapezoids(log_f, size, lower, upper, accuracy, moments):
            rows, t, mass = rule.rows, rule.log_y, rule.mass
            total = mass.sum(axis=1)
            result[0, rows] = rule.log_peak + rule.log_step + np.log(total)
            if moments:
                y = np.exp(t)
                for k, values in enumerate((y, 1 / y, t), start=1):
                    result[k, rows] = np.einsum("ij,ij->i", mass, values) / total
    return Integral(*result)


def quantiles(log_f: LogIntegrand, lower: float, upper: float, probabilities: Array) -> Array:
    """Invert the distribution function of one density, to about 1e-6 in probability."""
    with np.errstate(all="ignore"):
        (rule,) = trapezoids(log_f, 1, lower, upper, Accuracy(first_nodes=2**15 + 1))
    cumulative = np.cumsum(rule.mass[0]) - rule.mass[0] / 2
    return np.exp(np.interp(probabilities * rule.mass.sum(), cumulative, rule.log_y[0]))


def trapezoids(
    log_f: LogIntegrand,
    size: int,
    lower: ArrayLike,
    upper: ArrayLike,
    accuracy: Accuracy,
    moments: bool = False,
    log_guide: LogIntegrand | None = None,
) -> Iterator[Trapezoids]:
    """Yield the rules for the arguments of `integrate`. An integrand that is 0 gets none.

    A guide stands for a further factor, which the caller will apply at the nodes. The functions get
    their rows in increasing order. Floating-point warnings are the caller's to stop.
    """
    ends = np.log(lower), np.log(upper)
    agreement, log_cutoff, scan_nodes, first_nodes, most_nodes = accuracy

    def evaluate(u: Array, rows: Array) -> tuple[Array, ...]:
        t, log_slope = to_interval(u, *(e[rows, None] if np.ndim(e) else e for e in ends))
        y = np.exp(t)
        terms = log_f(y, rows) + (t + log_slope)
        terms[~(terms < np.inf)] = -np.inf  # a density may overflow where it has no mass
        f = terms if log_guide is None else terms + log_guide(y, rows)
        line, top = np.arange(len(f)), f.argmax(axis=1)
        peak = f[line, top]
        f = f - peak[:, None]
        if u.shape != f.shape:  # the first scan has the same nodes for all
            u, t = np.broadcast_to(u, f.shape), np.broadcast_to(t, f.shape)
        # The means of y and 1/y tilt the integrand by exp(±t).
        matters = (f + np.abs(t - t[line, top, None]) if moments else f) > -log_cutoff
        first = np.maximum(matters.argmax(axis=1) - 1, 0)
        last = np.minimum(f.shape[1] - matters[:, ::-1].argmax(axis=1), f.shape[1] - 1)
        return t, terms, f, peak, u[line, first], u[line, last]

    def pieces(rows: Array, nodes: int) -> list[Array]:
        step = max(_CELLS // nodes, 1)
        return [rows[first : first + step] for first in range(0, rows.size, step)]

    low, high = np.empty(size), np.empty(size)
    work = []
    for rows in pieces(np.arange(size), scan_nodes):
        *_, peak, low[rows], high[rows] = evaluate(_scan(scan_nodes), rows)
        work += [(part, first_nodes) for part in pieces(rows[peak > -np.inf], first_nodes)]

    while work:
        rows, nodes = work.pop()
        width = high[rows] - low[rows]
        places, phases = _grid(nodes)
        u = low[rows, None] + width[:, None] * places
        t, terms, f, peak, low[rows], high[rows] = evaluate(u, rows)
        mass = np.exp(f)
        # How far off the rule on every third node can be, whatever its phase. The plain difference
        # of two rules would pass by luck whenever it changes sign.
        cosine, sine, total = (mass @ phases).T
        error = np.hypot(cosine, sine) / total
        filled = (high[rows] - low[rows]) / width
        # Rounding in a huge exponent is noise that no finer rule removes.
        settled = (error < agreement + 1e-14 * np.abs(peak)) & (filled > 0.25)
        zoom = ~settled & (filled < 0.6) & (width > 1e-11)
        refine = ~settled & ~zoom & (nodes < most_nodes)
        alive = peak > -np.inf
        done = ~zoom & ~refine & alive
        if done.any():
            fields = rows, u, t, terms, mass, peak, np.log(width / (nodes - 1))
            yield Trapezoids(*(field[done] for field in fields))
        for mask, count in ((zoom, nodes), (refine, 2 * nodes - 1)):
            work += [(part, count) for part in pieces(rows[mask & alive], count)]


@cache
def _scan(nodes: int) -> Array:
    """Points (1, nodes) that cover the whole line, and lie closest around 0."""
    return np.sinh(np.linspace(-1, 1, nodes) * np.arcsinh(LOG_LIMIT))[None]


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
