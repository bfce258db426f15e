"""Pictures of rows under a fitted model."""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ghfamily.common import Array
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.estimators.base import (
    MixtureEstimator,
    column_names,
    component_probabilities,
    group_names,
    matrix_for,
)
from ghfamily.plot.style import COLOURS, axes_or_new, marker_size, plain_text, plt, style_of

_MOST_POINTS = 12_000
MOST_COLUMNS = 6
_NOISE = {"color": "0.6", "marker": "."}

Column = int | str


def clusters(
    model: MixtureEstimator,
    X: Any,
    columns: Sequence[Column] | Column | None = None,
    ax: Any = None,
) -> Any:
    """The rows by cluster, with contours that hold 50% and 90% of each component.

    One column gives a histogram, two a scatter plot, and more a grid of pairs. Contours and
    curves are those of the exact marginals. Of many rows a sample is drawn, and of more than
    four components only the inner contours.

    Parameters
    ----------
    model : fitted GHMixture or GHClassifier
    X : array_like of shape (n, p)
    columns : sequence of k indices or names, optional
        By default all, or of more than six the six that separate the clusters best.
    ax : Axes, or for k > 2 an array of them of shape (k, k)
    """
    values, shares = sample_rows(model, X)
    labels = shares.argmax(axis=1)
    if columns is None and values.shape[1] > MOST_COLUMNS:
        columns = _separating_columns(values, labels)
    chosen, names = find_columns(model, columns)
    if (k := len(chosen)) == 1:
        return histogram(model, X, chosen[0], ax)
    if k == 2:
        ax = axes_or_new(ax)
        _scatter(ax, model.distribution_.marginal(chosen), values[:, chosen], labels, 1.0)
        ax.set(xlabel=names[0], ylabel=names[1])
        _legend(ax, model, loc="best", ncols=1 + shares.shape[1] // 6)
        return ax

    if ax is None:
        ax = plt.subplots(k, k, figsize=(2.2 * k + 1,) * 2, layout="constrained")[1]
    if np.shape(ax) != (k, k):
        raise ValueError(f"for {k} columns ax must be a {k} × {k} array of Axes")
    ax = np.asarray(ax)
    for i, j in combinations(range(k), 2):
        pair = [chosen[i], chosen[j]]
        _scatter(ax[j, i], model.distribution_.marginal(pair), values[:, pair], labels, 0.4)
        ax[j, i].tick_params(labelbottom=j == k - 1, labelleft=i == 0)
        ax[i, j].set_axis_off()
    for i, (column, name) in enumerate(zip(chosen, names, strict=True)):
        _density(ax[i, i], model.distribution_.marginal(column), values[:, column])
        ax[i, i].tick_params(labelbottom=i == k - 1, left=False, labelleft=False)
        ax[-1, i].set_xlabel(name)
        ax[i, 0].set_ylabel(name if i else "density")
    title = f"{k} of {model.n_features_in_} columns" if k < model.n_features_in_ else None
    _legend(ax[0, -1], model, loc="upper right", title=title).set_in_layout(False)
    return ax


def histogram(model: MixtureEstimator, X: Any, column: Column | None = None, ax: Any = None) -> Any:
    """A histogram of one column of X (n, p), with the fitted density and its components."""
    values, marginal, name = _one_column(model, X, column)
    ax = axes_or_new(ax)
    _density(ax, marginal, values)
    ax.set(xlabel=name, ylabel="density")
    if len(marginal.components) > 1:
        _legend(ax, model, markers=False, ncols=1 + len(marginal.components) // 6)
    return ax


def qq(model: MixtureEstimator, X: Any, column: Column | None = None, ax: Any = None) -> Any:
    """The quantiles of one column of X (n, p) against the fitted ones, down to the extremes."""
    values, marginal, name = _one_column(model, X, column)
    n = values.size
    tail = np.geomspace(1, n / 2 + 1, 100).astype(int).clip(max=n) - 1
    ranks = np.unique(np.r_[tail, n - 1 - tail, np.linspace(0, n - 1, 100).astype(int)])
    fitted = marginal.ppf((ranks + 0.5) / n)
    ax = axes_or_new(ax)
    ax.plot(fitted, np.sort(values)[ranks], "o", color=COLOURS[0], markersize=3)
    ax.axline((fitted[0], fitted[0]), slope=1, color="0.5", linewidth=1, zorder=1)
    ax.set(xlabel="fitted quantile", ylabel=f"observed {name}")
    return ax


def uncertainty(
    model: MixtureEstimator,
    X: Any,
    columns: Sequence[Column] | Column | None = None,
    ax: Any = None,
) -> Any:
    """The rows of X (n, p) in two columns, shaded by 1 - their largest cluster probability."""
    chosen, names = find_columns(
        model, range(min(model.n_features_in_, 2)) if columns is None else columns
    )
    if len(chosen) > 2:
        raise ValueError(f"uncertainty draws one or two columns, got {len(chosen)}")
    values, shares = sample_rows(model, X)
    doubt = 1 - shares.max(axis=1)
    order = np.argsort(doubt)  # the doubtful rows go on top
    x, doubt = values[order][:, chosen], doubt[order]
    ax = axes_or_new(ax)
    y, label = (x[:, 1], names[1]) if len(chosen) == 2 else (doubt, "uncertainty")
    size = marker_size(len(x)) * (1 + 4 * doubt)
    points = ax.scatter(x[:, 0], y, size, doubt, cmap="cividis_r", vmin=0, vmax=max(0.5, doubt[-1]))
    points.set(linewidth=0, rasterized=True)
    ax.figure.colorbar(points, ax=ax, label="1 − largest probability")
    ax.set(xlabel=names[0], ylabel=label)
    return ax


def find_columns(
    model: MixtureEstimator, columns: Sequence[Column] | Column | None
) -> tuple[list[int], list[str]]:
    """The positions of the given columns, or of all, and their names as they are drawn."""
    p = model.distribution_.dimension
    names = column_names(model)
    chosen = []
    columns = [columns] if isinstance(columns, int | str) else columns
    for column in range(p) if columns is None else columns:
        if column not in names and column not in range(p):
            raise ValueError(f"the model has no column {column!r}")
        chosen.append(names.index(column) if isinstance(column, str) else int(column))
    return chosen, [plain_text(names[j]) for j in chosen]


def _one_column(
    model: MixtureEstimator, X: Any, column: Column | None
) -> tuple[Array, MixtureDistribution, str]:
    if column is None and model.distribution_.dimension > 1:
        raise ValueError("the model has several columns; choose one with column=")
    (j,), (name,) = find_columns(model, [0 if column is None else column])
    values = matrix_for(model, X).take(np.s_[:, j])
    return values[~np.isnan(values)], model.distribution_.marginal(j), name


def sample_rows(model: MixtureEstimator, X: Any, most: int = _MOST_POINTS) -> tuple[Array, Array]:
    """At most so many rows, and the probabilities of the components and then of any noise."""
    matrix = matrix_for(model, X)
    rows: Any = slice(None)
    if (n := matrix.shape[0]) > most:
        rows = np.sort(np.random.default_rng(0).choice(n, most, replace=False))
    values = matrix.take(rows)
    if not getattr(model, "noise", False):
        return values, component_probabilities(model, values)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")  # checked above
        return values, model.predict_proba(values)  # type: ignore[attr-defined]


def _separating_columns(values: Array, labels: Array) -> list[int]:
    """Add, one by one, the column that most reduces the overlap between pairs of clusters.

    The overlap of two clusters is exp(-d²/8), with d the Mahalanobis distance between their means
    in the chosen columns. A column that repeats another, or parts the same pairs, adds little.
    """
    values = np.where(np.isnan(values).all(axis=0), 0, values)
    low, high = np.nanquantile(values, [0.002, 0.998], axis=0)
    scaled = (values.clip(low, high) - low) / np.where(high > low, high - low, 1)
    groups = [scaled[labels == g][:1000] for g in np.unique(labels) if np.sum(labels == g) > 2]
    if len(groups) < 2:
        return list(range(MOST_COLUMNS))
    groups = [np.ma.masked_invalid(rows) for rows in groups]
    means = np.array([rows.mean(axis=0).filled(0) for rows in groups])
    deviations = [rows.anom(axis=0).filled(0) / np.sqrt(len(rows)) for rows in groups]
    a, b = np.triu_indices(len(groups), 1)

    def pooled(by_group: list[Array]) -> Array:
        return (np.array(by_group)[a] + np.array(by_group)[b]) / 2

    # For each pair: the gaps between the means and the variances, given the chosen columns.
    gaps, variances = means[a] - means[b], pooled([(d**2).sum(0) for d in deviations]) + 1e-4
    distances = np.zeros((len(a), 1))
    factors: list[Array] = []
    chosen: list[int] = []
    while len(chosen) < MOST_COLUMNS:
        candidates = distances + gaps**2 / variances
        overlaps = logsumexp(-candidates / 8, axis=0)
        overlaps[chosen] = np.inf
        chosen.append(j := int(overlaps.argmin()))
        covariances = pooled([d[:, j] @ d for d in deviations])
        covariances -= sum(factor[:, [j]] * factor for factor in factors)
        factors.append(covariances / np.sqrt(variances[:, [j]]))  # a column of Cholesky's factor
        gaps = gaps - covariances * gaps[:, [j]] / variances[:, [j]]
        distances, variances = candidates[:, [j]], variances - factors[-1] ** 2
    return chosen


def _span(values: Array) -> tuple[float, float]:
    """The range of the values, but for any so far out that they would squash the rest."""
    least, low, high, most = np.nanquantile(values, [0, 0.02, 0.98, 1])
    low, high = max(least, low - 2 * (high - low)), min(most, high + 2 * (high - low))
    margin = 0.04 * (high - low) or 1.0
    return low - margin, high + margin


def _scatter(
    ax: Any, pair: MixtureDistribution, points: Array, labels: Array, scale: float
) -> None:
    size, many = scale * marker_size(len(points)), len(points) > 2000
    crowded = len(pair.components) > 4
    if (is_noise := labels == len(pair.components)).any():
        ax.scatter(*points[is_noise].T, size, linewidths=0, rasterized=many, **_NOISE)
    for g in np.argsort(-pair.weights):  # small clusters go on top
        component, style = pair.components[g], style_of(g)
        own = points[labels == g]
        dots = ax.scatter(*own.T, size, alpha=0.3 if many else 0.6, linewidths=0, **style)
        dots.set(rasterized=many, snap=False)  # snapped to pixels, a small cross can vanish
        draws = component.rvs(4000, random_state=0)
        levels = np.unique(np.quantile(component.logpdf(draws), [0.5] if crowded else [0.1, 0.5]))
        x, y = (np.linspace(*_span(column), 120) for column in draws.T)
        height = component.logpdf(np.stack(np.meshgrid(x, y), axis=-1)).clip(max=levels[-1] + 50)
        ax.contour(
            x,
            y,
            height,
            levels,
            colors=style["color"],
            linewidths=1.4 if crowded else (0.7, 1.4),
            linestyles="-",
        )
        if crowded:
            box = {"boxstyle": "circle,pad=0.1", "fc": "white", "ec": style["color"], "alpha": 0.85}
            ax.annotate(
                str(g), np.median(draws, axis=0), ha="center", va="center", size=7, bbox=box
            )
    ax.set(xlim=_span(points[:, 0]), ylim=_span(points[:, 1]))


def _density(ax: Any, marginal: MixtureDistribution, values: Array) -> None:
    span, bins = _span(values), int(np.clip(1.5 * np.sqrt(values.size), 10, 100))
    counts, edges = np.histogram(values, bins, span)
    heights = counts / (np.isfinite(values).sum() * (edges[1] - edges[0]))
    ax.stairs(heights, edges, fill=True, color="0.85")
    x = np.linspace(*span, 500)
    if len(marginal.components) > 1:
        for g, (weight, component) in enumerate(
            zip(marginal.weights, marginal.components, strict=True)
        ):
            ax.plot(x, weight * component.pdf(x), color=style_of(g)["color"], linewidth=1.3)
    density = marginal.pdf(x)
    ax.plot(
        x, density, color="0.2", linewidth=1, linestyle="--" if marginal.weights.size > 1 else "-"
    )
    # A lone spike, such as the zeros of mass cytometry, is cut off so that the rest shows.
    second, first = np.sort(heights)[-2:]
    top = min(first, 3 * second) or first
    ax.set(xlim=span, ylim=(0, 1.08 * np.clip(density.max(), top, 2 * top)))


def _legend(ax: Any, model: MixtureEstimator, markers: bool = True, **options: Any) -> Any:
    names, numbered = group_names(model), len(model.components_) > 4
    labels = [
        f"{g}: " * (numbered and name != str(g)) + f"{plain_text(name)} ({weight:.0%})"
        for g, (name, weight) in enumerate(zip(names, model.weights_, strict=True))
    ]
    styles = [style_of(g) | ({} if markers else {"marker": ""}) for g in range(len(names))]
    if markers and getattr(model, "noise", False):
        labels.append(f"noise ({1 - model.weights_.sum():.0%})")
        styles.append(_NOISE | {"linestyle": ""})
    handles = [plt.Line2D([], [], **style) for style in styles]
    return ax.legend(handles, labels, fontsize="small", **options)
