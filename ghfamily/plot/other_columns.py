"""Pictures of the columns that are not continuous."""

from typing import Any, NamedTuple

import numpy as np

from ghfamily.columns import Categorical
from ghfamily.columns.schema import Schema
from ghfamily.common import Array
from ghfamily.data.inputs import Matrix
from ghfamily.data.rows import OTHER_COLUMNS
from ghfamily.plot.groups import Groups
from ghfamily.plot.style import plain_text, style_of

_MOST_BARS, _MOST_CELLS = 20, 6  # the levels of a column in a bar chart, and in a heat map
_MOST_BINS = 100


class Displayed(NamedTuple):
    """Values (n, d) and their names. Those in the mask `is_level` say if a row has a level."""

    values: Array
    names: list[str]
    is_level: Array


def displayed(schema: Schema, matrix: Matrix, columns: list[int]) -> Displayed:
    """Some of the table's columns in their own units, with categories as their commonest levels."""
    rows = matrix.rows()
    is_zero = schema.zero_cells(rows.auxiliary, schema.continuous_names)
    continuous = np.where(is_zero, 0.0, schema.in_own_units(rows.values))
    cells = dict(
        zip(schema.models, rows.auxiliary.get(OTHER_COLUMNS, np.empty((0, 0))).T, strict=True)
    )
    cells |= dict(zip(schema.continuous, continuous.T, strict=True))
    shown: list[tuple[Array, str, bool]] = []
    for j in columns:
        x, name = cells[j], schema.labels[j]
        if not isinstance(model := schema.models.get(j), Categorical):
            shown.append((x, name, False))
            continue
        levels = _commonest(model, _MOST_CELLS)
        for k in levels[1:] if levels.size == 2 else levels:  # one share of two tells the other
            shown.append(
                (np.where(np.isnan(x), np.nan, x == k), f"{name}: {model.levels[k]}", True)
            )
    values, names, is_level = zip(*shown, strict=True)
    return Displayed(np.array(values).T, list(names), np.array(is_level))


def displayed_names(schema: Schema) -> list[str]:
    """The names that `displayed` gives all columns."""
    others = {OTHER_COLUMNS: np.empty((0, len(schema.models)))}
    no_rows = schema.matrix(np.empty((0, len(schema.continuous))), others)
    return displayed(schema, no_rows, list(range(schema.n_columns))).names


def _commonest(model: Categorical, most: int) -> Array:
    return np.sort(np.argsort(-model.overall, kind="stable")[:most])


def draw_other_column(ax: Any, groups: Groups, matrix: Matrix, j: int) -> None:
    """Draw the observed distribution of column j in grey, and each cluster's fitted part of it."""
    schema = groups.schema
    pooled, k = schema.models[j], list(schema.models).index(j)
    x = np.asarray(matrix.auxiliary[OTHER_COLUMNS][:, k])
    x, models = x[~np.isnan(x)], groups.mixture.column_models_[schema.keys[j]]

    def parts_at(points: Array) -> Array:
        """Each cluster's weight times its density, shape (K, points)."""
        each = np.array([np.exp(model.logpdf(points)) for model in models])
        return (np.eye(len(groups.names))[groups.owners].T * groups.mixture.weights_) @ each

    if isinstance(pooled, Categorical):
        levels = _commonest(pooled, _MOST_BARS)
        _draw_levels(ax, groups, [np.mean(x == level) for level in levels], parts_at(levels))
        names = [plain_text(str(pooled.levels[level])) for level in levels]
        slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(levels.size), names, **(slant if len("".join(names)) > 40 else {}))
        ax.set_ylabel("share of the rows")
    else:
        _draw_numbers(ax, groups, x, parts_at)
    ax.set_xlabel(plain_text(schema.labels[j]))


def _draw_levels(ax: Any, groups: Groups, observed: Any, parts: Array) -> None:
    places = np.arange(len(observed))
    ax.bar(places, observed, 0.85, color="0.85")
    for number, part, below in zip(
        groups.numbers, parts, parts.cumsum(axis=0) - parts, strict=True
    ):
        ax.bar(places, part, 0.5, below, color=style_of(number)["color"])


def _draw_numbers(ax: Any, groups: Groups, x: Array, parts_at: Any) -> None:
    low, high = np.quantile(x, [0.002, 0.998], method="nearest")
    if is_whole := not (x % 1).any():
        width = (high - low) // _MOST_BINS + 1
        edges = np.arange(low - 0.5, high + width, width)
        points = np.unique(np.linspace(low, high, 500).round())
    else:
        edges = np.linspace(low, high, int(np.clip(1.5 * np.sqrt(x.size), 10, _MOST_BINS)))
        points = np.linspace(low, high, 500)
    ax.stairs(np.histogram(x, edges)[0] / (x.size * np.diff(edges)), edges, fill=True, color="0.85")
    parts = parts_at(points)
    for number, part in zip(groups.numbers, parts, strict=True):
        ax.plot(points, part, color=style_of(number)["color"], linewidth=1.3)
    ax.plot(points, parts.sum(axis=0), color="0.2", linewidth=1, linestyle="--")
    ax.set_ylabel("probability" if is_whole else "density")
