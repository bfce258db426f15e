"""A picture of the rows' factor scores."""

from typing import Any

import numpy as np

from ghfamily.estimators.base import MixtureEstimator, factor_scores_of, group_names
from ghfamily.plot.rows import sample_rows
from ghfamily.plot.style import marker_size, plain_text, plt, style_of

_PANELS_IN_A_ROW = 5


def factor_scores(
    model: MixtureEstimator, X: Any, factors: tuple[int, int] = (0, 1), ax: Any = None
) -> Any:
    """Two factor scores of the rows, with a panel for each component, whose factors are its own.

    A model of one factor gets histograms. Of many rows a sample is drawn.

    Parameters
    ----------
    model : fitted estimator
        Of a structure with factors.
    X : array_like of shape (n, p)
    factors : pair of int, default: the two strongest
    ax : array of G Axes, optional

    Returns
    -------
    array of Axes
    """
    values, shares = sample_rows(model, X)
    scores, names = factor_scores_of(model, values), group_names(model)
    (n, q), labels, G = scores.shape, shares.argmax(axis=1), len(names)
    if np.shape(factors) != (2,) or (
        tuple(factors) != (0, 1) and not set(factors) <= set(range(q))
    ):
        raise ValueError(f"factors must be two of 0 to {q - 1}, got {factors!r}")
    ax = _panels(G) if ax is None else np.ravel(ax)
    if ax.size != G:
        raise ValueError(f"ax must be {G} Axes, one for each component")
    for g, (panel, name) in enumerate(zip(ax, names, strict=True)):
        own = scores[labels == g]
        if q == 1:
            panel.hist(own[:, 0], np.histogram_bin_edges(scores, 30), color=style_of(g)["color"])
        else:
            panel.scatter(
                *own[:, factors].T, marker_size(n), alpha=0.6, linewidths=0, **style_of(g)
            )
        title = f"{plain_text(name)} ({model.weights_[g]:.0%})"
        ylabel = "rows" if q == 1 else f"factor {factors[1]}"
        panel.set(title=title, xlabel=f"factor {factors[0]}", ylabel=ylabel)
    return ax


def _panels(count: int) -> Any:
    rows = -(-count // _PANELS_IN_A_ROW)
    columns = -(-count // rows)
    options = {"figsize": (3.2 * columns, 3.2 * rows), "layout": "constrained", "squeeze": False}
    grid = plt.subplots(rows, columns, sharex=True, sharey=True, **options)[1].ravel()
    for unused in grid[count:]:
        unused.remove()
    return grid[:count]
