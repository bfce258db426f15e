"""The pictures that the commands draw."""

import math
from functools import partial
from typing import Any

import attrs
import numpy as np

from ghfamily import plot
from ghfamily.estimators.base import fit_of, matrix_for
from ghfamily.parts.noise import NOISE
from ghfamily.plot.directions import draw_separation
from ghfamily.plot.factors import panel_shape, panels
from ghfamily.plot.groups import Groups
from ghfamily.plot.heatmap import draw_medians, heatmap_size
from ghfamily.plot.rows import draw_groups
from ghfamily.storage.atomic import atomic_path
from ghfamily.workflow.assignment import assigned, mixture_in, model_input
from ghfamily.workflow.pooling import Pool
from ghfamily.workflow.populations import Populations, has_noise, places_in
from ghfamily.workflow.regression import Regression, at_mean_covariates


def draw_clusters(path: str, populations: Populations, X: Any, comparison: Any = None) -> None:
    """Draw the clusters, and beside them whichever of the other pictures suit the model."""
    if isinstance(populations.model, Regression):
        _draw_lines(path, populations, X, comparison)
        return
    model, (X, censored) = populations.model, model_input(populations.model, X)
    groups = Groups.of(model) if populations.names is None else _groups(populations)
    mixture, k = mixture_in(model), min(len(groups.schema.continuous), plot.MOST_COLUMNS)
    beside: list[tuple[float, Any]] = []  # each panel's width, and what draws on it
    if k == 1:
        beside.append(
            (5.0, lambda ax: plot.qq(model, X, groups.schema.continuous[0], ax, censored=censored))
        )
    if groups.schema.n_columns > 2 and len(groups.names) > 1:
        beside.append((6.0, partial(_draw_separation, groups, model, X, censored)))
    if mixture is not model:
        beside.append((6.0, lambda ax: _draw_tree(populations, ax)))
    if comparison is not None:
        beside.append((6.0, lambda ax: plot.criteria(comparison, ax).set_box_aspect(0.9)))
    side, G = max(5.0, 2.2 * k + 1), len(mixture.components_)
    widths = [side + 1 if k else heatmap_size(groups)[0], *(width for width, _ in beside)]
    below = 3.0 * panel_shape(G)[0] * hasattr(mixture, "n_factors_")

    top = figure = plot.plt.Figure(figsize=(sum(widths), side + below), layout="constrained")
    if below:
        top, bottom = figure.subfigures(2, 1, height_ratios=[side, below])
        scores = plot.factor_scores(model, X, ax=panels(bottom, G), censored=censored)
        if populations.names is not None:
            _name_panels(scores, groups)
        bottom.suptitle("factor scores")
    first, *others = top.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0]
    draw_groups(groups, X, None, first.subplots(k, k) if k > 2 else first.subplots(), censored)
    first.suptitle(plot.plain_text(_title(model)))
    for (_, draw), other in zip(beside, others, strict=True):
        draw(other.subplots())
    _save(figure, path)


def _draw_separation(groups: Groups, model: Any, X: Any, censored: Any, ax: Any) -> None:
    draw_separation(groups, model, X, ax, censored).set_box_aspect(0.9)
    ax.set_title("the directions that separate the groups best")


def _draw_lines(path: str, populations: Populations, rows: Any, comparison: Any) -> None:
    """Draw a regression, with a panel for each of the first responses and one for any criteria."""
    model = populations.model
    rows, censored = model_input(model, rows)
    X, y = model.split(rows)
    responses = Groups.of(model.at_mean).schema.continuous[: plot.MOST_COLUMNS]
    if not (k := len(responses)):
        raise ValueError("--plot draws continuous responses, and there is none; see --heatmap")
    n_panels = k + (comparison is not None)
    down, across = math.ceil(n_panels / 3), min(n_panels, 3)
    figure = plot.plt.Figure(figsize=(5.5 * across, 4.5 * down), layout="constrained")
    for j in range(k):
        ax = figure.add_subplot(down, across, j + 1)
        plot.regression(model.regressor, X, y, response=responses[j], ax=ax, censored=censored)
        ax.get_legend().set_visible(j == 0)
        for text, own in zip(ax.get_legend().get_texts(), populations.of_cluster, strict=True):
            if own in (names := populations.names or {}):
                text.set_text(f"{text.get_text()}, {plot.plain_text(names[own])}")
    if comparison is not None:
        plot.criteria(comparison, figure.add_subplot(down, across, n_panels))
    figure.suptitle(plot.plain_text(_title(model.at_mean)))
    _save(figure, path)


def _groups(populations: Populations) -> Groups:
    """Return the populations in the form that the pictures take."""
    model = at_mean_covariates(populations.model)
    groups, titles = Groups.of(model), list(populations.titles.values())
    clusters = populations.component_clusters
    codes = populations.codes
    K = np.count_nonzero(codes != NOISE)
    groups = Groups(groups.mixture, populations.grouping.owners[clusters], titles[:K], codes[:K])
    if not has_noise(model):
        return groups
    owner = int(populations.grouping.owners[-1])
    return attrs.evolve(groups, noise_name=titles[owner], noise_owner=owner if owner < K else None)


def _draw_tree(populations: Populations, ax: Any) -> None:
    """Draw the tree of the clusters, with their names added to its legend."""
    plot.tree(populations.model, ax).set_box_aspect(0.9)
    for cluster, name in (populations.names or {}).items():
        if cluster == populations.noise:  # it is not in the tree
            continue
        text = ax.get_legend().get_texts()[cluster]
        text.set_text(f"{text.get_text()}, {plot.plain_text(name)}")


def _name_panels(axes: Any, groups: Groups) -> None:
    for g, (ax, owner) in enumerate(zip(axes, groups.owners, strict=True)):
        name = plot.plain_text(groups.names[owner])
        ax.set_title(f"{name}, component {g} ({groups.mixture.weights_[g]:.0%})")


def _title(model: Any) -> str:
    mixture = mixture_in(model)
    fit = fit_of(mixture)
    family = fit.specification.family.title if fit.result.n_columns else "latent class model"
    title = f"{family}, {len(mixture.components_)} component(s)"
    if hasattr(mixture, "n_factors_"):
        title += f" of {mixture.n_factors_} factor(s)"
    if mixture is not model:
        title += f" in {model.n_clusters_} cluster(s)"
    return title + " and noise" * has_noise(model)


def draw_heatmap(path: str, populations: Populations, data: Pool) -> None:
    """Draw each population's median in each column, from the rows that --medians uses."""
    groups = _groups(populations)
    assignment = assigned(populations, data.inputs, data.labels)
    labels = places_in(populations.titles, assignment.population)
    rows = labels >= 0  # the others have a label that the model does not know
    weights = None if data.weights is None else data.weights[rows]
    figure = plot.plt.Figure(figsize=heatmap_size(groups), layout="constrained")
    X, censored = model_input(groups.mixture, data.inputs[rows])
    X = X[data.X.columns] if hasattr(X, "columns") else X  # without any covariates
    matrix = matrix_for(groups.mixture, X, censored)
    draw_medians(groups, matrix, labels[rows], weights, None, figure.subplots())
    _save(figure, path)


def _save(figure: Any, path: str) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130, format=path.rpartition(".")[2].lower())
