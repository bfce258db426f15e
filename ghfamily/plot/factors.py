"""A picture of the rows' factor scores."""

from typing import Any

import numpy as np

from ghfamily.estimators.base import fit_of
from ghfamily.fitting.prediction import Predictor
from ghfamily.plot.groups import Groups, Model
from ghfamily.plot.style import marker_size, plain_text, plt, style_of

_PANELS_IN_A_ROW = 5


def factor_scores(
    model: Model, X: Any, factors: tuple[int, int] = (0, 1), ax: Any = None, *, censored: Any = None
) -> Any:
    """Two factor scores of the rows, with a panel for each component, whose factors are its own.

    A model of one factor gets histograms. The colours are those of the clusters. Of many rows a
    sample is drawn, and rows of a noise component, which have no factors, are left out.

    Parameters
    ----------
    model : fitted estimator
        Of a structure with factors.
    X : array_like of shape (n, p)
    factors : pair of int, default: the two strongest
    ax : array of G Axes, optional
    censored : array_like of shape (n, p), optional

    Returns
    -------
    array of Axes
    """
    groups = Groups.of(model)
    mixture, matrix, G = groups.mixture, groups.sample(X, censored), groups.owners.size
    predictor = Predictor(fit_of(mixture).result, checked=True)
    scores = predictor.factor_scores(matrix)
    (n, q), labels = scores.shape, predictor.probabilities(matrix).argmax(axis=1)
    pair = np.asarray(factors)
    is_valid = pair.shape == (2,) and pair.dtype.kind in "iu" and pair[0] != pair[1]
    if not (is_valid and (set(pair) <= set(range(q)) or pair.tolist() == [0, 1])):
        raise ValueError(f"factors must be two different ones of 0 to {q - 1}, got {factors!r}")
    if ax is None:
        size = 3.2 * np.array(panel_shape(G))[::-1]
        ax = panels(plt.figure(figsize=size, layout="constrained"), G)
    ax = np.ravel(ax)
    if ax.size != G:
        raise ValueError(f"ax must be {G} Axes, one for each component")
    for g, (panel, k) in enumerate(zip(ax, groups.owners, strict=True)):
        own, style = scores[labels == g], style_of(k)
        if q == 1:
            panel.hist(
                own[:, 0], np.histogram_bin_edges(scores[labels < G], 30), color=style["color"]
            )
        else:
            panel.scatter(*own[:, pair].T, marker_size(n), alpha=0.6, linewidths=0, **style)
        name = plain_text(groups.names[k]) if mixture is model else f"cluster {k}, component {g}"
        ylabel = "rows" if q == 1 else f"factor {pair[1]}"
        title = f"{name} ({mixture.weights_[g]:.0%})"
        panel.set(title=title, xlabel=f"factor {pair[0]}", ylabel=ylabel)
    return ax


def panel_shape(count: int) -> tuple[int, int]:
    """The rows and columns of a grid for so many components."""
    rows = -(-count // _PANELS_IN_A_ROW)
    return rows, -(-count // rows)


def panels(figure: Any, count: int) -> Any:
    """Add a grid of Axes with shared scales to a figure, and return them, shape (count,)."""
    grid = figure.subplots(*panel_shape(count), sharex=True, sharey=True, squeeze=False).ravel()
    for panel in grid:
        panel.tick_params(labelbottom=True)  # the panel below may be removed
    for unused in grid[count:]:
        unused.remove()
    return grid[:count]
