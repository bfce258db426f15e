"""The pictures that the commands draw."""

from typing import Any

from ghfamily import plot
from ghfamily.estimators.base import fit_of
from ghfamily.plot.heatmap import heatmap, heatmap_size
from ghfamily.storage.atomic import atomic_path


def draw_clusters(path: str, model: Any, X: Any, comparison: Any = None) -> None:
    """The clusters; beside them the criteria of a comparison, or for one column a Q-Q plot."""
    k = min(model.n_features_in_, plot.MOST_COLUMNS)
    side = max(5.0, 2.2 * k + 1)
    panels = [side + 1] + [5.0] * (k == 1) + [6.0] * (comparison is not None)
    figure = plot.plt.Figure(figsize=(sum(panels), side), layout="constrained")
    first, *others = figure.subfigures(1, len(panels), width_ratios=panels, squeeze=False)[0]
    plot.clusters(model, X, ax=first.subplots(k, k) if k > 2 else first.subplots())
    first.suptitle(
        plot.plain_text(
            f"{fit_of(model).options.family.name}, {len(model.components_)} component(s)"
        )
    )
    if k == 1:
        plot.qq(model, X, ax=others[0].subplots())
    if comparison is not None:
        plot.criteria(comparison, ax=others[-1].subplots()).set_box_aspect(0.9)
    _save(figure, path)


def draw_heatmap(path: str, model: Any, X: Any) -> None:
    """Each cluster's median in each column."""
    figure = plot.plt.Figure(figsize=heatmap_size(model), layout="constrained")
    heatmap(model, X, ax=figure.subplots())
    _save(figure, path)


def _save(figure: Any, path: str) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130, format=path.rpartition(".")[2].lower())
