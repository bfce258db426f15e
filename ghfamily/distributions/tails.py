"""Univariate tails, as expectations over Y of normal tails, so that tiny ones stay accurate."""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.special.adaptive import interpolated

_MANY_POINTS = 500  # from here on, interpolating the quadrature is cheaper
_TOLERANCE = 3e-10  # on the last terms kept, in the log of a probability


def log_tail(model: Parameters, x: Array, side: int) -> Array:
    """log P(X ≤ x) for side 1, and log P(X > x) for side -1; x is finite, shape (n,)."""
    return _expect(model, x, side, lambda z, _: special.log_ndtr(z))


def lower_tail(model: Parameters, x: Array, side: int) -> Array:
    """Return P(X ≤ x) for side 1, and P(X > x) for side -1.

    The larger of the two tails is computed as one minus the smaller.
    """
    result = (side * x > 0).astype(float)
    (finite,) = np.nonzero(np.isfinite(x))
    result[finite] = np.exp(log_tail(model, x[finite], side))
    large = finite[result[finite] > 0.5]
    result[large] = -np.expm1(log_tail(model, x[large], -side))
    return result


def quantile(model: Parameters, q: Array, side: int) -> Array:
    """Invert `lower_tail`."""
    centre = np.full(q.size, model.weights @ model.locations[:, 0])
    spread = np.full(q.size, np.sqrt(model.scales.diagonals.min()))
    return invert(lambda x, _, own: log_tail(model, x, own), centre, spread, q, side)


def portfolio_quantiles(model: Parameters, holdings: Array, q: float) -> Array:
    """One quantile of each of n portfolios (n, p), all at once."""
    spreads = np.sqrt([model.scales.transformed(own[None]).diagonals[:, 0] for own in holdings]).T
    locations, slants = model.locations @ holdings.T, model.skewness @ holdings.T / spreads

    def of_component(g: int, x: Array, rows: Array, side: int) -> Array:
        gap, slant = side * (x - locations[g, rows]) / spreads[g, rows], side * slants[g, rows]

        def log_f(y: Array, own: Array) -> Array:
            return special.log_ndtr((gap[own, None] - slant[own, None] * y) / np.sqrt(y))

        bends = np.where(slant != 0, np.abs(gap / slant), 0)
        return np.log(model.weights[g]) + model.laws[g].log_expectation(log_f, gap.size, bends)

    def log_tails(x: Array, rows: Array, side: int) -> Array:
        with np.errstate(all="ignore"):
            each = [of_component(g, x, rows, side) for g in range(len(model.laws))]
        return np.logaddexp.reduce(each)

    return invert(
        log_tails, model.weights @ locations, spreads.min(axis=0), np.full(len(holdings), q), 1
    )


def invert(
    log_tails: Callable[[Array, Array, int], Array],
    centre: Array,
    spread: Array,
    q: Array,
    side: int,
) -> Array:
    """A quantile of each of n distributions, from a guess at its centre and its spread.

    `log_tails` takes points, the number of each point's distribution, and a side.
    """
    result = np.where(q > 0.5, side, -side) * np.inf
    for own, chosen, tail in ((side, q <= 0.5, q), (-side, q > 0.5, 1 - q)):

        def excess(u: Array, target: Array, rows: Array, own: int = own) -> Array:
            rows = rows.ravel().astype(np.intp)
            x = centre[rows] + spread[rows] * np.sinh(u.ravel())  # reaches any tail in few steps
            return np.maximum(log_tails(x, rows, own), -1e4).reshape(u.shape) - target

        (rows,) = np.nonzero(chosen & (tail > 0))
        if rows.size:
            args = np.log(tail[rows]), rows
            bracket = elementwise.bracket_root(excess, -2.0, 2.0, xmin=-600, xmax=600, args=args)
            tolerances = {"xatol": 1e-15, "xrtol": 1e-15, "fatol": 1e-12}
            root = elementwise.find_root(excess, bracket.bracket, args=args, tolerances=tolerances)
            quantiles = centre[rows] + spread[rows] * np.sinh(root.x)
            result[rows] = np.where(bracket.success, quantiles, result[rows])
    return result


def bend(gap: Array, skewness: float) -> Array:
    """The y near which a normal tail at (gap - skewness y) / sqrt(y) turns most sharply."""
    return np.abs(gap / skewness) if skewness else np.zeros(gap.size)


def expected_deficit(model: Parameters, x: Array) -> Array:
    """E[max(x - X, 0)], or inf if the lower tail has no mean."""
    for law, skewness in zip(model.laws, model.skewness[:, 0], strict=True):
        if skewness <= 0 and law.moment(1 if skewness else 0.5) == np.inf:
            return np.full(x.shape, np.inf)
    return np.exp(_expect(model, x, 1, lambda z, spread: np.log(spread) + _log_normal_deficit(z)))


def _log_normal_deficit(z: Array) -> Array:
    """Return log E[max(z - Z, 0)] = log(z Φ(z) + φ(z)) for a standard normal Z."""
    log_phi = -0.5 * z * z - 0.5 * np.log(2 * np.pi)
    with np.errstate(all="ignore"):
        below = np.log1p(z * np.sqrt(np.pi / 2) * special.erfcx(-z / np.sqrt(2)))
        below = np.where(z < -1e4, -2 * np.log(-z), below)
        return np.where(z < 0, log_phi + below, np.log(z * special.ndtr(z) + np.exp(log_phi)))


def _expect(
    model: Parameters, x: Array, side: int, log_term: Callable[[Array, Array], Array]
) -> Array:
    """log E[term(z, spread)], where given Y the point x has that z-score and X that spread."""

    def by_quadrature(g: int, gap: Array) -> Array:
        skewness = side * model.skewness[g, 0]

        def log_f(y: Array, rows: Array) -> Array:
            spread = np.sqrt(model.scales.diagonals[g, 0]) * np.sqrt(y)
            return log_term((gap[rows, None] - skewness * y) / spread, spread)

        return model.laws[g].log_expectation(log_f, gap.size, bend(gap, skewness))

    def of_component(g: int) -> Array:
        gap, log_means = side * (x - model.locations[g, 0]), np.full(x.size, np.nan)
        # On each side of the location, where there may be a pole, it is smooth in log |gap|.
        for sign in (-1, 1) if x.size > _MANY_POINTS else ():
            (own,) = np.nonzero((sign * gap > 0) & np.isfinite(gap))

            def at_logs(t: Array, sign: int = sign) -> Array:
                return by_quadrature(g, sign * np.exp(t))

            log_means[own] = interpolated(at_logs, np.log(sign * gap[own]), _TOLERANCE)
        rest = np.isnan(log_means)
        log_means[rest] = by_quadrature(g, gap[rest])
        return np.log(model.weights[g]) + log_means

    with np.errstate(all="ignore"):
        return np.logaddexp.reduce([of_component(g) for g in range(len(model.laws))])
