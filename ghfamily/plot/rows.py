"""Pictures of rows under a fitted model."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.data.rows import CENSORED
from ghfamily.distributions.mixture import MixtureDistribution
from ghfamily.estimators.base import matrix_for
from ghfamily.plot.censored import (
    draw_limits,
    hidden_below,
    legend_entry,
    scatter_censored,
    stack_hidden,
    with_room,
)
from ghfamily.plot.columns import (
    MOST_COLUMNS,
    Column,
    find_columns,
    separating_columns,
    table_columns,
)
from ghfamily.plot.groups import Groups, Model
from ghfamily.plot.heatmap import draw_medians
from ghfamily.plot.other_columns import draw_other_column
from ghfamily.plot.style import (
    COLOURS,
    HALO,
    NOISE,
    axes_or_new,
    marker_size,
    plain_text,
    plt,
    style_of,
)

_MOST_UNNUMBERED = 4


def clusters(
    model: Model,
    X: Any,
    columns: Sequence[Column] | Column | None = None,
    ax: Any = None,
    *,
    censored: Any = None,
) -> Any:
    """The rows by cluster, with contours that hold 50% and 90% of each cluster.

    One column gives a histogram, two a scatter plot, and more a grid of pairs. Contours and
    curves are those of the exact marginals. Of many rows a sample is drawn, and of more than
    four clusters only the inner contours. Rows of a noise component are grey.

    It shows the continuous columns, any of the type "log" on the log scale. All columns decide a
    row's cluster. A model with no continuous column gets a `heatmap`.

    Parameters
    ----------
    model : fitted estimator
    X : array_like of shape (n, p)
    columns : sequence of k indices or names, optional
        By default all, or of more than six the six that separate the clusters best.
    ax : Axes, or for k > 2 an array of them of shape (k, k)
    censored : array_like of shape (n, p), optional
        As in the fit. A censored cell is an open triangle at its limit, which points beyond it.
    """
    return draw_groups(Groups.of(model), X, columns, ax, censored)


def draw_groups(
    groups: Groups, X: Any, columns: Sequence[Column] | Column | None, ax: Any, censored: Any
) -> Any:
    """Draw the picture of `clusters` for groups that may have been named and joined."""
    matrix, K, schema = groups.sample(X, censored), len(groups.names), groups.schema
    values, labels, p = matrix.values, groups.probabilities(matrix).argmax(axis=1), schema.n_columns
    sides = matrix.rows().sides()
    if not schema.continuous:
        return draw_medians(groups, matrix, labels, None, columns, ax)
    if columns is None:
        columns = _best_columns(groups, values, labels, MOST_COLUMNS)
    in_table = table_columns(schema, columns)
    if (k := len(in_table)) == 1:
        return _histogram(groups, X, in_table[0], ax, censored)
    chosen, names = find_columns(schema, columns)
    if k == 2:
        ax = axes_or_new(ax)
        _scatter(ax, groups, chosen, values, sides, labels, 1.0)
        ax.set(xlabel=names[0], ylabel=names[1])
        draw_legend(ax, groups, sides[:, chosen], loc="best", ncols=1 + K // 6)
        return ax

    if ax is None:
        ax = plt.subplots(k, k, figsize=(2.2 * k + 1,) * 2, layout="constrained")[1]
    if np.shape(ax) != (k, k):
        raise ValueError(f"for {k} columns ax must be a {k} × {k} array of Axes")
    ax = np.asarray(ax)
    for i, j in combinations(range(k), 2):
        _scatter(ax[j, i], groups, [chosen[i], chosen[j]], values, sides, labels, 0.4)
        ax[j, i].tick_params(labelbottom=j == k - 1, labelleft=i == 0)
        ax[i, j].set_axis_off()
    for i, (column, name) in enumerate(zip(chosen, names, strict=True)):
        _density(ax[i, i], groups, column, values[:, column], sides[:, column])
        ax[i, i].tick_params(labelbottom=i == k - 1, left=False, labelleft=False)
        ax[-1, i].set_xlabel(name)
        ax[i, 0].set_ylabel(name if i else "density")
    title = f"{k} of {p} columns" if k < p else None
    draw_legend(ax[0, -1], groups, sides[:, chosen], loc="upper right", title=title).set_in_layout(
        False
    )
    return ax


def _best_columns(groups: Groups, values: Array, labels: Array, most: int) -> list[int]:
    """The continuous columns, or of more than `most` those that separate the groups best."""
    continuous, is_in_a_group = groups.schema.continuous, labels < len(groups.names)
    if len(continuous) <= most:
        return list(continuous)
    best = separating_columns(values[is_in_a_group], labels[is_in_a_group], most)
    return [continuous[k] for k in best]


def histogram(
    model: Model, X: Any, column: Column | None = None, ax: Any = None, *, censored: Any = None
) -> Any:
    """A histogram of one column of X (n, p), with the fitted density and each cluster's part.

    The column may have any type. A categorical one gets bars. Censored cells are hatched, and
    spread beyond their limits as the fit expects them.
    """
    return _histogram(Groups.of(model), X, column, ax, censored)


def _histogram(groups: Groups, X: Any, column: Column | None, ax: Any, censored: Any) -> Any:
    sides = np.zeros(0)
    if (place := _the_column(groups, column)) in groups.schema.continuous:
        values, sides, j, name = _one_column(groups, X, place, censored)
        ax = axes_or_new(ax)
        _density(ax, groups, j, values, sides)
        ax.set(xlabel=name, ylabel="density")
    else:
        matrix, ax = matrix_for(groups.mixture, X, censored), axes_or_new(ax)
        draw_other_column(ax, groups, matrix, place)
    if len(groups.names) > 1 or groups.noise_weight or sides.any():
        draw_legend(ax, groups, sides, markers=False, ncols=1 + len(groups.names) // 6)
    return ax


def qq(
    model: Model, X: Any, column: Column | None = None, ax: Any = None, *, censored: Any = None
) -> Any:
    """A quantile-quantile plot of one column of X (n, p), with its smallest and largest values.

    It has the exact cells. Censored ones count in their ranks, and dotted lines show the limits.
    """
    groups = Groups.of(model)
    cells, sides, j, name = _one_column(groups, X, column, censored)
    values, limits = np.sort(cells[sides == 0]), cells[sides != 0]
    if not (n := values.size):
        raise ValueError(f"{name} has no exact cell to draw")
    tail = np.geomspace(1, n / 2 + 1, 100).astype(int).clip(max=n) - 1
    ranks = np.unique(np.r_[tail, n - 1 - tail, np.linspace(0, n - 1, 100).astype(int)])
    hidden = hidden_below(values[ranks], limits, sides[sides != 0], _marginal(groups, j).cdf)
    fitted = _quantiles(groups, j, (ranks + hidden + 0.5) / cells.size)
    ax = axes_or_new(ax)
    ax.plot(fitted, values[ranks], "o", color=COLOURS[0], markersize=3)
    draw_limits(ax.axhline, limits)
    ax.axline((fitted[0], fitted[0]), slope=1, color="0.5", linewidth=1, zorder=1)
    ax.set(xlabel="fitted quantile", ylabel=f"observed {name}")
    return ax


def uncertainty(
    model: Model,
    X: Any,
    columns: Sequence[Column] | Column | None = None,
    ax: Any = None,
    *,
    censored: Any = None,
) -> Any:
    """The rows of X (n, p) in two columns, shaded by 1 - their largest cluster probability.

    The columns are by default the two that separate the clusters best. Doubtful rows are also
    larger. Rows of a noise component are grey crosses, and censored cells have an open triangle
    around them.
    """
    groups = Groups.of(model)
    matrix = groups.sample(X, censored)
    values, shares = matrix.values, groups.probabilities(matrix)
    if columns is None:
        columns = _best_columns(groups, values, shares.argmax(axis=1), 2) or [0]
    chosen, names = find_columns(groups.schema, columns)
    if len(chosen) > 2:
        raise ValueError(f"uncertainty draws one or two columns, got {len(chosen)}")
    order = np.argsort(-shares.max(axis=1))  # the doubtful rows go on top
    x, shares = values[:, chosen][order], shares[order]
    uncertainties, is_noise = 1 - shares.max(axis=1), shares.argmax(axis=1) == len(groups.names)
    ax = axes_or_new(ax)
    y, label = (x[:, 1], names[1]) if len(chosen) == 2 else (uncertainties, "uncertainty")
    dots = np.array([x[:, 0], y, marker_size(len(x)) * (1 + 4 * uncertainties), uncertainties])
    points = ax.scatter(
        *dots[:, ~is_noise], cmap="cividis_r", vmin=0, vmax=max(0.5, uncertainties[-1])
    )
    if groups.noise_weight:
        # The middle of the colour map is grey too, so the marker must differ.
        style = NOISE | {"marker": "x", "label": "noise"}
        ax.scatter(*dots[:3, is_noise], linewidths=0.8, rasterized=True, **style)
        ax.legend(fontsize="small")
    sides = np.c_[matrix.rows().sides()[:, chosen], np.zeros(len(x), int)][order, :2]
    scatter_censored(ax, dots[:2].T, sides, marker_size(len(x)), "0.35")
    points.set(linewidth=0, rasterized=True)
    ax.figure.colorbar(points, ax=ax, label="1 − largest probability")
    ax.set(xlabel=names[0], ylabel=label)
    return ax


def _the_column(groups: Groups, column: Column | None) -> int:
    """The position in the table of the one column that is drawn."""
    if column is None and groups.mixture.n_features_in_ > 1:
        raise ValueError("the model has several columns; choose one with column=")
    return table_columns(groups.schema, [0 if column is None else column])[0]


def _one_column(
    groups: Groups, X: Any, column: Column | None, censored: Any
) -> tuple[Array, Array, int, str]:
    """A column's values and their sides, its place among the continuous ones, and its name."""
    (j,), (name,) = find_columns(groups.schema, _the_column(groups, column))
    matrix = matrix_for(groups.mixture, X, censored)
    values = matrix.take(np.s_[:, j])
    sides = (
        np.asarray(matrix.auxiliary[CENSORED][:, j]) if CENSORED in matrix.auxiliary else 0 * values
    )
    return values[~np.isnan(values)], sides[~np.isnan(values)], j, name


def _marginal(groups: Groups, column: int) -> MixtureDistribution:
    """The components' distribution of the values that a column has."""
    weights, marginal = (
        groups.nonzero_weights(column),
        groups.mixture.distribution_.marginal(column),
    )
    return MixtureDistribution(weights / weights.sum(), marginal.components)


def _quantiles(groups: Groups, column: int, levels: Array) -> Array:
    marginal, noise = _marginal(groups, column), groups.noise_marginal(column)
    if noise is None:
        return marginal.ppf(levels)
    # Each quantile of the whole lies between those of its two parts.
    x = np.unique(np.r_[marginal.ppf(levels), noise.ppf(np.linspace(0, 1, 300))])
    share = groups.noise_weight
    return np.interp(levels, (1 - share) * marginal.cdf(x) + share * noise.cdf(x), x)


def span_of(values: Array) -> tuple[float, float]:
    """The range of the values, but for any so far out that they would squash the rest."""
    least, low, high, most = np.nanquantile(values, [0, 0.02, 0.98, 1])
    low, high = max(least, low - 2 * (high - low)), min(most, high + 2 * (high - low))
    margin = 0.04 * (high - low) or 1.0
    return low - margin, high + margin


def _scatter(
    ax: Any,
    groups: Groups,
    pair: list[int],
    values: Array,
    sides: Array,
    labels: Array,
    scale: float,
) -> None:
    points, sides, marginals = values[:, pair], sides[:, pair], groups.marginals(pair)
    is_exact = ~sides.any(axis=1)
    size, many = scale * marker_size(len(points)), len(points) > 2000
    crowded = len(marginals) > _MOST_UNNUMBERED
    if (is_noise := labels == len(marginals)).any():
        ax.scatter(*points[is_noise & is_exact].T, 2 * size, linewidths=0, rasterized=many, **NOISE)
        scatter_censored(ax, points[is_noise], sides[is_noise], size, NOISE["color"])
    for g in np.argsort(-groups.weights):  # small clusters go on top
        marginal, style = marginals[g], style_of(groups.numbers[g])
        own = points[(labels == g) & is_exact]
        scatter_censored(ax, points[labels == g], sides[labels == g], size, style["color"])
        dots = ax.scatter(*own.T, size, alpha=0.3 if many else 0.6, linewidths=0, **style)
        dots.set(rasterized=many, snap=False)  # snapped to pixels, a small cross can vanish
        draws = marginal.rvs(4000, random_state=0)
        levels = np.unique(np.quantile(marginal.logpdf(draws), [0.5] if crowded else [0.1, 0.5]))
        x, y = (np.linspace(*span_of(column), 120) for column in draws.T)
        height = marginal.logpdf(np.stack(np.meshgrid(x, y), axis=-1)).clip(max=levels[-1] + 50)
        contours = ax.contour(
            x,
            y,
            height,
            levels,
            colors=style["color"],
            linewidths=1.4 if crowded else (0.7, 1.4),
            linestyles="-",
        )
        contours.set_path_effects(HALO)
        if crowded:
            box = {"boxstyle": "circle,pad=0.1", "fc": "white", "ec": style["color"], "alpha": 0.85}
            # The middle of a curved cluster may be outside it.
            largest = marginal.components[marginal.weights.argmax()]
            middle = np.median(largest.rvs(1000, random_state=0), axis=0)
            ax.annotate(str(groups.numbers[g]), middle, ha="center", va="center", size=7, bbox=box)
    x_span, y_span = (with_room(span_of(points[:, k]), sides[:, k]) for k in (0, 1))
    ax.set(xlim=x_span, ylim=y_span)


def _density(ax: Any, groups: Groups, column: int, values: Array, sides: Array) -> None:
    span, bins = (
        with_room(span_of(values), sides),
        int(np.clip(1.5 * np.sqrt(values.size), 10, 100)),
    )
    counts, edges = np.histogram(values[sides == 0], bins, span)
    area = np.isfinite(values).sum() * (edges[1] - edges[0])
    heights = counts / area
    ax.stairs(heights, edges, fill=True, color="0.85")
    if (is_limit := sides != 0).any():
        hidden = hidden_below(
            edges, values[is_limit], sides[is_limit], _marginal(groups, column).cdf
        )
        stack_hidden(ax, edges, heights, np.diff(hidden) / area)
        draw_limits(ax.axvline, values[is_limit])
        heights = heights + np.diff(hidden) / area
    x = np.linspace(*span, 500)
    noise = groups.noise_marginal(column)
    weights = np.bincount(groups.owners, groups.nonzero_weights(column))
    weights = weights / (weights.sum() if noise is None else 1)
    parts = [w * own.pdf(x) for w, own in zip(weights, groups.marginals([column]), strict=True)]
    colours = [style_of(g)["color"] for g in groups.numbers]
    if noise is not None:
        parts.append(groups.noise_weight * noise.pdf(x))
        colours.append(NOISE["color"])
    if len(parts) > 1:
        for part, colour in zip(parts, colours, strict=True):
            ax.plot(x, part, color=colour, linewidth=1.3)
    density = np.sum(parts, axis=0)
    ax.plot(x, density, color="0.2", linewidth=1, linestyle="--" if len(parts) > 1 else "-")
    # A lone spike, such as the zeros of mass cytometry, is cut off so that the rest shows.
    second, first = np.sort(heights)[-2:]
    top = min(first, 3 * second) or first
    ax.set(xlim=span, ylim=(0, 1.08 * np.clip(density.max(), top, 2 * top)))


def draw_legend(
    ax: Any, groups: Groups, sides: Array, markers: bool = True, **specification: Any
) -> Any:
    numbered = len(groups.names) > _MOST_UNNUMBERED
    labels = [
        f"{g}: " * (numbered and name != str(g)) + f"{plain_text(name)} ({weight:.0%})"
        for g, name, weight in zip(groups.numbers, groups.names, groups.weights, strict=True)
    ]
    styles = [style_of(g) for g in groups.numbers]
    if groups.noise_weight:
        name = "noise in " * (groups.noise_owner is not None) + plain_text(groups.noise_name)
        labels.append(f"{name} ({groups.noise_weight:.0%})")
        styles.append(NOISE | ({"linestyle": ""} if markers else {}))
    handles = [
        plt.Line2D([], [], **style | ({} if markers else {"marker": ""})) for style in styles
    ]
    if sides.any():
        handle, label = legend_entry(markers)
        handles, labels = [*handles, handle], [*labels, label]
    return ax.legend(handles, labels, fontsize="small", **specification)
