"""What can be worked out about a law from its log density alone."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ghfamily.common import Array
from ghfamily.special.quadrature import LOG_LIMIT, LogIntegrand, integrate

LogDensity: TypeAlias = Callable[[Array], Array]

_PROBES = np.sinh(np.linspace(-1, 1, 1201) * np.arcsinh(LOG_LIMIT))
_UNDERFLOW = -680.0  # a density that ends this low has left the floats, not its support


def _probe(logpdf: LogDensity, y: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(logpdf(y), float)


def find_support(logpdf: LogDensity, name: str) -> tuple[float, float]:
    """The ends of the range where `logpdf` is finite, to the last bit."""
    y = np.exp(_PROBES)
    values = _probe(logpdf, y)
    if values.shape != y.shape:
        raise ValueError(f"{name}.logpdf must return an array of the shape of y")
    inside = np.flatnonzero(np.isfinite(values))
    if not inside.size:
        raise ValueError(
            f"{name}.logpdf is finite nowhere that was tried; if its support is narrow, "
            "define support()"
        )

    def end(i: int, outward: int, open_end: float) -> float:
        if not 0 <= i + outward < y.size or abs(_PROBES[i]) > 30:
            return open_end
        good, bad, last = y[i], y[i + outward], values[i]
        for _ in range(7):
            grid = np.linspace(good, bad, 257)
            log_densities = _probe(logpdf, grid)
            k = min(max(int(np.argmin(np.isfinite(log_densities))), 1), 256)
            good, bad, last = grid[k - 1], grid[k], log_densities[k - 1]
        return open_end if last < _UNDERFLOW else float(good)

    return end(inside[0], -1, 0.0), end(inside[-1], 1, np.inf)


def moment(logpdf: LogDensity, support: tuple[float, float], order: float) -> float:
    """E[Y^order], or inf if an unbounded tail decays too slowly for it."""
    beyond = 0.0
    for sign, is_open in ((-1, support[0] == 0), (1, support[1] == np.inf)):
        t = sign * np.linspace(0, LOG_LIMIT, 121)
        height = _probe(logpdf, np.exp(t)) + (order + 1) * t
        (finite,) = np.nonzero(np.isfinite(height))
        if not is_open or finite.size < 4 or finite[-1] < 6:
            continue
        # The last finite values may be denormal, so the slope is read a little further in.
        slope = (height[finite[-3]] - height[finite[-4]]) / abs(t[1])
        if slope > -1e-7:
            return np.inf
        if finite[-1] == t.size - 1:
            beyond += np.exp(height[-1]) / -slope
    inner = integrate(lambda y, _: logpdf(y) + order * np.log(y), 1, *support).log_value[0]
    with np.errstate(over="ignore"):
        return float(np.exp(inner) + beyond)


def log_expectation(
    logpdf: LogDensity, support: tuple[float, float], log_f: LogIntegrand, size: int, bend: Array
) -> Array:
    """Return log E[f(Y)] for `size` functions f, by quadrature.

    Nodes crowd at the ends of an interval, so each is split at `bend`, where its f turns sharply.
    """
    lower, upper = support

    def piece(which: Array, start: Array | float, stop: Array | float) -> Array:
        return integrate(
            lambda y, rows: logpdf(y) + log_f(y, which[rows]), which.size, start, stop
        ).log_value

    result = np.empty(size)
    splits = (bend > max(lower, 1e-40)) & (bend < min(upper, 1e200))
    whole, split = np.flatnonzero(~splits), np.flatnonzero(splits)
    result[whole] = piece(whole, lower, upper)
    result[split] = np.logaddexp(piece(split, lower, bend[split]), piece(split, bend[split], upper))
    return result
