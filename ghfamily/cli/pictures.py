"""The pictures that the commands draw."""

from typing import Any

from ghfamily import plot
from ghfamily.cli.assignment import has_noise, mixture_in
from ghfamily.estimators.base import fit_of
from ghfamily.plot.factors import panel_shape, panels
from ghfamily.plot.heatmap import heatmap, heatmap_size
from ghfamily.storage.atomic import atomic_path


def draw_clusters(path: str, model: Any, X: Any, comparison: Any = None) -> None:
    """The clusters, with whichever apply of a Q-Q plot, the tree, the criteria and the factors."""
    mixture, k = mixture_in(model), min(model.n_features_in_, plot.MOST_COLUMNS)
    beside: list[tuple[float, Any]] = []  # each panel's width, and what draws on it
    if k == 1:
        beside.append((5.0, lambda ax: plot.qq(model, X, ax=ax)))
    if mixture is not model:
        beside.append((6.0, lambda ax: plot.tree(model, ax).set_box_aspect(0.9)))
    if comparison is not None:
        beside.append((6.0, lambda ax: plot.criteria(comparison, ax).set_box_aspect(0.9)))
    side, G = max(5.0, 2.2 * k + 1), len(mixture.components_)
    widths = [side + 1, *(width for width, _ in beside)]
    below = 3.0 * panel_shape(G)[0] * hasattr(mixture, "n_factors_")

    top = figure = plot.plt.Figure(figsize=(sum(widths), side + below), layout="constrained")
    if below:
        top, bottom = figure.subfigures(2, 1, height_ratios=[side, below])
        plot.factor_scores(model, X, ax=panels(bottom, G))
        bottom.suptitle("factor scores")
    first, *others = top.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0]
    plot.clusters(model, X, ax=first.subplots(k, k) if k > 2 else first.subplots())
    first.suptitle(plot.plain_text(_title(model)))
    for (_, draw), other in zip(beside, others, strict=True):
        draw(other.subplots())
    _save(figure, path)


def _title(model: Any) -> str:
    mixture = mixture_in(model)
    title = f"{fit_of(mixture).options.family.name}, {len(mixture.components_)} component(s)"
    if hasattr(mixture, "n_factors_"):
        title += f" of {mixture.n_factors_} factor(s)"
    if mixture is not model:
        title += f" in {model.n_clusters_} cluster(s)"
    return title + " and noise" * has_noise(model)


def draw_heatmap(path: str, model: Any, X: Any) -> None:
    """Each cluster's median in each column."""
    figure = plot.plt.Figure(figsize=heatmap_size(model), layout="constrained")
    heatmap(model, X, ax=figure.subplots())
    _save(figure, path)


def _save(figure: Any, path: str) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130, format=path.rpartition(".")[2].lower())
