"""A picture of the tree in which components merge into clusters."""

from typing import Any

import numpy as np

from ghfamily.common import Array
from ghfamily.distributions.merge_tree import MergeTree
from ghfamily.estimators.clustering import GHClustering, hierarchy_of
from ghfamily.plot.style import axes_or_new, style_of

_ABOVE_CUT = "0.45"  # a grey
_MOST_NAMED = 40  # more components' numbers than this would run together


def tree(clustering: GHClustering, ax: Any = None) -> Any:
    """The dendrogram of a clustering, with its cut.

    Each leaf is a component, whose marker grows with its weight and shows its cluster. The height
    of a merge is the prominence of the absorbed cluster, which grows with its size and with its
    distance from its nearest neighbour. No merge is drawn below an earlier one. Any noise is not in
    the tree, and the legend's shares are of all rows.

    Parameters
    ----------
    clustering : GHClustering
        Fitted.
    ax : matplotlib Axes, optional
    """
    if not isinstance(clustering, GHClustering):
        raise TypeError(f"tree needs a GHClustering, got {type(clustering).__name__}")
    hierarchy = hierarchy_of(clustering)
    merging, owners, K = hierarchy.tree, hierarchy.owners(), hierarchy.n_clusters
    ax, G, order = axes_or_new(ax), owners.size, _leaf_order(merging)
    places, heights = np.argsort(order), np.maximum.accumulate(merging.prominences)

    x, y = places.astype(float), np.zeros(G)  # the top of each cluster so far
    for (a, b, _), height in zip(merging.merges, heights, strict=True):
        colour = style_of(owners[a])["color"] if owners[a] == owners[b] else _ABOVE_CUT
        ax.plot(x[[a, a, b, b]], [y[a], height, height, y[b]], color=colour, linewidth=1.3)
        x[b], y[b] = (x[a] + x[b]) / 2, height

    shares = (1 - clustering.noise_weight_) * merging.sizes / merging.sizes.sum()
    areas = min(1, 30 / G) * (10 + 80 * shares / shares.max())
    for k in range(K):
        own = owners == k
        label = f"{k}: {shares[own].sum():.1%}"
        ax.scatter(
            places[own], np.zeros(own.sum()), areas[own], label=label, zorder=3, **style_of(k)
        )
    if K > 1:
        ax.axhline(
            np.r_[0, heights][G - K : G - K + 2].mean(), color="k", linestyle="--", linewidth=1
        )

    ax.set(xlabel="component", ylabel="prominence", xticks=[])
    if G <= _MOST_NAMED:
        ax.set_xticks(range(G), order, fontsize="x-small", rotation=90)
    ax.legend(
        title="cluster",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=-(-K // 20),
        fontsize="small",
    )
    return ax


def _leaf_order(merging: MergeTree) -> Array:
    """The components from left to right, so that no lines cross."""
    leaves = {g: [g] for g in range(merging.sizes.size)}
    for absorbed, into, _ in merging.merges:
        left, right = sorted([leaves.pop(absorbed), leaves[into]], key=min)
        leaves[into] = left + right
    return np.array(*leaves.values())
