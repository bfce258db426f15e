"""How pictures mark censored cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.plot.style import plt

# By the sides in x and in y. A point that is censored in both is a diamond.
_MARKERS = {(-1, 0): "<", (1, 0): ">", (0, -1): "v", (0, 1): "^"}
_MOST_LINES = 4
_LIMIT_LINE = {"color": "0.35", "linewidth": 0.8, "linestyle": ":", "zorder": 1}
_HATCHED = {"facecolor": "none", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}
_ROOM = 0.25  # beyond a limit, as a share of the range, in which the fit shows what is hidden


def scatter_censored(ax: Any, points: Array, sides: Array, size: Any, colour: Any) -> None:
    """Draw the censored ones among points (n, 2) as open triangles that point beyond the limit."""
    for pair in np.unique(sides[sides.any(axis=1)], axis=0).tolist():
        own = (sides == pair).all(axis=1)
        marker = _MARKERS.get((pair[0], pair[1]), "D")
        style = {"facecolors": "none", "edgecolors": colour, "linewidths": 0.7}
        dots = ax.scatter(*points[own].T, 1.5 * size, marker=marker, **style)
        dots.set(rasterized=len(points) > 2000, gid="censored")


def legend_entry(as_marker: bool) -> tuple[Any, str]:
    """The handle and the label that explain the marks, of a scatter plot or of a histogram."""
    if as_marker:
        return plt.Line2D([], [], color="0.35", marker="<", fillstyle="none", ls=""), "censored"
    return plt.Rectangle((0, 0), 1, 1, **_HATCHED), "censored, as fitted"


def with_room(span: tuple[float, float], sides: Array) -> tuple[float, float]:
    """An axis's range, widened at each end beyond which cells lie."""
    (low, high), room = span, _ROOM * (span[1] - span[0])
    return low - room * (sides < 0).any(), high + room * (sides > 0).any()


def draw_limits(line: Callable[..., Any], limits: Array) -> None:
    """Draw the commonest limits, by ``ax.axvline`` or ``ax.axhline``."""
    distinct, counts = np.unique(limits, return_counts=True)
    for limit in distinct[np.argsort(-counts, kind="stable")[:_MOST_LINES]]:
        line(limit, gid="censored", **_LIMIT_LINE)


def hidden_below(
    points: Array, limits: Array, sides: Array, cdf: Callable[[Array], Array]
) -> Array:
    """How many of the censored cells the fit expects below each of the points (m,)."""
    if not limits.size:
        return np.zeros(points.size)
    counts, at_points = np.zeros(points.size), cdf(points)
    for side in np.unique(sides).tolist():
        distinct, copies = np.unique(limits[sides == side], return_counts=True)
        at_limits = cdf(distinct).clip(1e-300, 1 - 1e-16)[:, None]
        shares = at_points / at_limits if side < 0 else (at_points - at_limits) / (1 - at_limits)
        counts += copies @ shares.clip(0, 1)
    return counts


def stack_hidden(ax: Any, edges: Array, exact: Array, hidden: Array) -> None:
    """Draw the heights of the censored cells on top of those of the exact ones."""
    ax.stairs(exact + hidden, edges, baseline=exact, fill=True, gid="censored", **_HATCHED)
