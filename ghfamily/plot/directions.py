"""The rows along the two directions that separate their groups best."""

from typing import Any

import numpy as np

from ghfamily.interpretation.grouped import GroupedRows
from ghfamily.interpretation.view import best_view
from ghfamily.plot.groups import MOST_POINTS, Groups
from ghfamily.plot.rows import draw_legend, span_of
from ghfamily.plot.style import NOISE, axes_or_new, marker_size, plain_text, style_of


def separation(model: Any, X: Any, ax: Any = None, *, censored: Any = None) -> Any:
    """The rows of X (n, p), along the two directions in which their groups lie furthest apart.

    These are Fisher's discriminant directions. Columns of every type take part, and an axis names
    the standardized columns that weigh most in it. One or two columns are drawn as they are. A
    censored cell counts at its limit, and a missing one at the mean of its row's groups.
    """
    return draw_separation(Groups.of(model), model, X, axes_or_new(ax), censored)


def draw_separation(groups: Groups, model: Any, X: Any, ax: Any, censored: Any) -> Any:
    """Draw that picture, for groups that may have been named and joined."""
    grouped = GroupedRows.of(model, X, censored=censored).sample(MOST_POINTS)
    view, labels = best_view(grouped), groups.probabilities(grouped.matrix).argmax(axis=1)
    styles = [*map(style_of, groups.numbers), NOISE]
    options = {"s": marker_size(len(labels)), "alpha": 0.6, "linewidths": 0, "rasterized": True}
    for g in np.argsort(-np.bincount(labels), kind="stable"):  # small groups go on top
        ax.scatter(*view.coordinates[labels == g].T, **options, **styles[g])
    (x, y), (across, up) = view.coordinates.T, map(plain_text, view.titles)
    ax.set(xlabel=across, ylabel=up, xlim=span_of(x), ylim=span_of(y))
    ax.yaxis.set_visible(bool(up))
    draw_legend(ax, groups, np.zeros(0), loc="best", ncols=1 + len(groups.names) // 6)
    return ax
