"""A heat map of clusters by columns."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.data.inputs import Matrix
from ghfamily.distributions.medians import group_medians
from ghfamily.plot.columns import Column, marker_columns, table_columns
from ghfamily.plot.groups import Groups, Model
from ghfamily.plot.other_columns import displayed, displayed_names
from ghfamily.plot.style import NOISE, plain_text, plt

_MOST_ROWS = 200_000
_MOST_NUMBERED = 20  # columns whose cells have room for their values
_BOUNDS = {-1: "≤", 0: "", 1: "≥"}
_MOST_NAMED, _SELECTED = 100, 40  # of more columns than the first, the default is the second


def heatmap(
    model: Model,
    X: Any,
    columns: Sequence[Column] | Column | None = None,
    ax: Any = None,
    *,
    censored: Any = None,
) -> Any:
    """Each cluster's median in each column.

    Each column has its own colour scale, from the 1st to the 99th percentile of all rows and wide
    enough for every median. The numbers are in the units of X. A cluster without rows is blank.
    A categorical column has the shares of its commonest levels.

    Parameters
    ----------
    model : fitted estimator
    X : array_like of shape (n, p)
        Of more than 200,000 rows a sample is used.
    columns : sequence of k indices or names, optional
        By default all, or of more than 100 the 40 in which the clusters differ most.
    ax : Axes, optional
    censored : array_like of shape (n, p), optional
        As in the fit. A censored cell counts at its limit, and a median that is a limit is marked.

    Returns
    -------
    Axes
        Its image has a row for each cluster, then one for any noise, and k columns.
    """
    groups = Groups.of(model)
    matrix = groups.sample(X, censored, _MOST_ROWS)
    labels = groups.probabilities(matrix).argmax(axis=1)
    return draw_medians(groups, matrix, labels, None, columns, ax)


def draw_medians(
    groups: Groups,
    matrix: Matrix,
    labels: Array,
    weights: Array | None,
    columns: Sequence[Column] | Column | None,
    ax: Any,
) -> Any:
    """Draw the heat map of rows (n, p) whose groups (n,) are known, with any weights (n,)."""
    K, G = len(groups.names), len(groups.all_names)
    schema = groups.schema
    in_table = table_columns(schema, range(schema.n_columns) if columns is None else columns)
    values, names, is_level = displayed(schema, matrix, in_table)
    n_displayed, chosen = len(names), list(range(len(names)))
    if is_selection := columns is None and n_displayed > _MOST_NAMED:
        chosen = marker_columns(values[labels < K], labels[labels < K], _SELECTED)
    values, names, is_level = (
        values[:, chosen],
        [plain_text(names[j]) for j in chosen],
        is_level[chosen],
    )
    medians = group_medians(values, labels, G, weights)
    medians[:, is_level] = _shares(values[:, is_level], labels, G, weights)
    sides = _sides_of_medians(groups, matrix, in_table, labels, weights)[:, chosen]
    values = values if weights is None else values[weights > 0]
    low = np.fmin.reduce([_quantile(values, 0.01), *medians])
    high = np.fmax.reduce([_quantile(values, 0.99), *medians])
    shades = (medians - low) / np.where(high > low, high - low, 1)

    if ax is None:
        ax = plt.subplots(figsize=heatmap_size(groups, len(chosen)), layout="constrained")[1]
    image = ax.imshow(shades, cmap="viridis", vmin=0, vmax=1, aspect="auto", interpolation="none")
    step = -(-len(names) // _MOST_NAMED)
    ticks = range(0, len(names), step)
    slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    is_roomy = len(names) <= _MOST_NUMBERED and max(map(len, names)) <= 6
    ax.set_xticks(ticks, names[::step], **({} if is_roomy else slant))
    sizes = np.bincount(labels, weights, minlength=G)
    rows = zip(groups.all_names, sizes / sizes.sum(), strict=True)
    ax.set_yticks(range(G), [f"{plain_text(name)} ({size:.1%})" for name, size in rows])
    if G > K:
        ax.get_yticklabels()[-1].set_color(NOISE["color"])
    ax.set_ylabel("cluster (share of rows)")
    if is_selection:
        ax.set_xlabel(f"{len(chosen)} of {n_displayed} columns")
    ax.tick_params(length=0)
    if len(names) <= _MOST_NUMBERED:
        for g, j in np.argwhere(~np.isnan(medians)):
            ink = "black" if shades[g, j] > 0.6 else "white"
            text = _BOUNDS[sides[g, j]] + _short(medians[g, j], high[j] - low[j])
            ax.text(j, g, text, ha="center", va="center", color=ink, size="small")
    bar = ax.figure.colorbar(image, ax=ax, ticks=[0, 1], fraction=0.05, pad=0.02)
    bar.set_ticklabels(["low", "high"])
    label = "median, or share of a level" if is_level.any() else "median, within the column's range"
    bar.set_label(label, labelpad=-14)
    return ax


def _sides_of_medians(
    groups: Groups, matrix: Matrix, columns: list[int], labels: Array, weights: Array | None
) -> Array:
    """The side on which most of a group's cells are censored, or 0; shape (groups, displayed)."""
    schema, rows, G = groups.schema, matrix.rows(), len(groups.all_names)
    sides = attrs.evolve(rows, values=np.where(np.isnan(rows.values), np.nan, rows.sides()))
    on_own_scale = attrs.evolve(schema, logs=(), names=schema.labels)
    shown = displayed(on_own_scale, matrix.with_rows(sides), columns)
    is_measured = np.isin(shown.names, [schema.labels[j] for j in schema.continuous])
    medians = np.nan_to_num(group_medians(shown.values, labels, G, weights))
    return np.where(is_measured, medians, 0).astype(int)


def _shares(indicators: Array, labels: Array, G: int, weights: Array | None) -> Array:
    """Each group's share of the rows that have each level, shape (G, levels)."""
    members = (labels == np.arange(G)[:, None]) * (1.0 if weights is None else weights)
    with np.errstate(invalid="ignore"):  # a group without rows is blank
        return (members @ np.nan_to_num(indicators)) / (members @ ~np.isnan(indicators))


def heatmap_size(model: Model | Groups, n_columns: int | None = None) -> tuple[float, float]:
    """A figure's width and height in inches."""
    groups = model if isinstance(model, Groups) else Groups.of(model)
    names = displayed_names(groups.schema)
    k = n_columns or (len(names) if len(names) <= _MOST_NAMED else _SELECTED)
    width = 0.65 * k if k <= _MOST_NUMBERED else 0.24 * min(k, _MOST_NAMED)
    margins = (0.07 * min(max(map(len, texts)), 60) for texts in (groups.all_names, names))
    height = max(0.38 * len(groups.all_names), 2.6)
    return max(width, 2.5) + 2.2 + next(margins), height + 0.6 + next(margins)


def _quantile(values: Array, q: float) -> Array:
    """Return the quantile of each column's observed values, or NaN if it has none."""
    observed = (column[~np.isnan(column)] for column in values.T)
    return np.array([np.quantile(x, q) if len(x) else np.nan for x in observed])


def _short(value: float, span: float) -> str:
    """Format a value to about a hundredth of `span`, the range of its column."""
    if abs(value) >= 1e6 or 0 < span < 1e-3:
        return f"{value:.2g}".replace("e+0", "e").replace("e-0", "e-")
    return f"{value:z.{int(np.clip(2 - np.floor(np.log10(2 * span or 1)), 0, 4))}f}"
