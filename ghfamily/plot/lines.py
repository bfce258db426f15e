"""A mixture of regressions along one covariate."""

from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.data.columns import positions
from ghfamily.data.covariate_table import Table, chosen_columns
from ghfamily.data.design import find_levels
from ghfamily.distributions import tails
from ghfamily.estimators.regressor import GHRegressor, matrix_of, regression_of
from ghfamily.fitting.regression import Conditional
from ghfamily.fitting.specification import check_number
from ghfamily.plot.censored import scatter_censored
from ghfamily.plot.columns import find_columns
from ghfamily.plot.style import NOISE, axes_or_new, marker_size, plain_text, style_of

_MOST_POINTS, _GRID = 5000, 100


def regression(
    model: GHRegressor,
    X: Any,
    y: Any,
    covariate: str | int | None = None,
    response: str | int = 0,
    level: float = 0.9,
    ax: Any = None,
    *,
    censored: Any = None,
) -> Any:
    """Each component's median line, in the band that holds the share `level` of its rows.

    Other covariates are held at their means, and each row is moved there along the slopes of its
    likeliest component. A line covers the range of that component's rows.

    Parameters
    ----------
    model : GHRegressor
    X, y : array_like or frames of shapes (n, n_features) and (n,) or (n, q)
    covariate : str or int, optional
        A column of X. By default it is the first numeric one that the model uses, if there is one.
    response : str or int
        A column of y.
    level : float
    ax : matplotlib Axes, optional
    censored : array_like with the shape of y, optional
        As in the fit. A censored response is an open triangle at its limit.
    """
    if not isinstance(model, GHRegressor):
        raise TypeError(f"expected a fitted GHRegressor, got {type(model).__name__}")
    fit, matrix, table = regression_of(model), matrix_of(model, X, y, censored), Table.of(X)
    level, conditional = (
        check_number("level", level, 0.01, 0.9999),
        Conditional(fit.result.on_all_columns),
    )
    j, k = _covariate(model, table, covariate), _response(model, response)
    experts, probabilities = fit.design.experts, model.predict_proba(X, y, censored=censored)
    labels, is_shown = probabilities.argmax(axis=1), np.array(experts.sources, int) == j
    slopes, G = model.coef_[:, k], model.n_components_
    along, others = (experts.effects(table, slopes * mask) for mask in (is_shown, ~is_shown))
    values = (
        matrix.values[:, k] - np.r_[others, np.zeros((1, len(labels)))][labels, range(len(labels))]
    )

    ax, (x, ticks) = axes_or_new(ax), _axis(model, table, j)
    is_drawn = np.arange(len(x)) % (1 + len(x) // _MOST_POINTS) == 0
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(x)) * bool(ticks)
    points, sides = np.c_[x + jitter, values], np.outer(matrix.rows().sides()[:, k], [0, 1])
    for g in range(probabilities.shape[1]):
        own, style = (labels == g) & is_drawn, style_of(g) if g < G else NOISE
        size, name = marker_size(is_drawn.sum()), str(g) if g < G else "noise"
        exact = points[own & ~sides.any(axis=1)]
        ax.scatter(*exact.T, size, alpha=0.6, linewidths=0, label=name, **style)
        scatter_censored(ax, points[own], sides[own], size, style["color"])
        if g < G and (labels == g).any():
            places, first = np.unique(x[labels == g], return_index=True)
            few = np.linspace(0, places.size - 1, min(places.size, _GRID)).astype(int)
            error = conditional.errors(g, k)
            limits = tails.quantile(error, 0.5 + np.array([-level, 0, level]) / 2, 1)
            low, median, high = limits[:, None] + along[g, labels == g][first[few]]
            ax.plot(places[few], median, color=style["color"])
            ax.fill_between(places[few], low, high, color=style["color"], alpha=0.18, linewidth=0)
    if ticks:
        ax.set_xticks(range(len(ticks)), list(map(plain_text, ticks)))
    columns = fit.result.columns
    name = plain_text(columns[k] if columns else "y" if fit.is_flat else f"y{k}")
    ax.set_xlabel(plain_text(table.names[j] if table.names else f"x{j}"))
    ax.set_ylabel(name + ", at the mean of the other covariates" * bool((~is_shown).any()))
    ax.legend(title=f"component, with {level:.0%} band")
    return ax


def _covariate(model: GHRegressor, table: Table, wanted: str | int | None) -> int:
    if wanted is not None:
        return chosen_columns(table.names, table.n_columns, [wanted], "covariate")[0]
    levels = regression_of(model).design.levels
    return min(levels, key=lambda j: levels[j] is not None, default=0)


def _response(model: GHRegressor, wanted: str | int) -> int:
    """The position among the continuous responses."""
    schema = regression_of(model).result.schema
    if isinstance(wanted, str):
        wanted = positions([wanted], schema.names, "response")[0]
    if wanted not in range(schema.n_columns):
        raise ValueError(
            f"response must be a column of y, which has {schema.n_columns}; got {wanted!r}"
        )
    return find_columns(schema, wanted)[0][0]


def _axis(model: GHRegressor, table: Table, j: int) -> tuple[Array, list[str]]:
    """Return each row's position along covariate j, and that covariate's levels if it has any."""
    levels = regression_of(model).design.levels.get(j)
    levels = levels or find_levels(table, [j], np.ones(table.n_rows))[0]
    return table.coded(j, levels, True), levels or []
