"""The fitted state of a `GHClustering` beside its mixture, and its form in a file."""

from typing import Any

import attrs
import numpy as np

from ghfamily.common import Array
from ghfamily.density.parameters import Parameters
from ghfamily.distributions.merge_tree import Merge, MergeTree
from ghfamily.fitting.assignments import Assignments
from ghfamily.fitting.specification import check_integer, check_number
from ghfamily.reports import Table

_LEVELS_BEYOND_CUT = 5  # that a summary shows, so that a reader sees how close the choice was


@attrs.frozen(eq=False)
class Hierarchy:
    """A tree, the training rows' places in it, and the level at which it is cut."""

    tree: MergeTree
    assignments: Assignments
    n_clusters: int

    def owners(self) -> Array:
        """Each component's cluster, shape (G,)."""
        return self.tree.cut(self.n_clusters)

    def labels(self) -> Array:
        """Each training row's cluster, shape (n,)."""
        return self.assignments.labels(self.tree, self.n_clusters)

    def describe_merges(self) -> Table:
        """A table of the last merges, from the root down."""
        tree = self.tree
        merges = zip(
            tree.merged_sizes[:, 0],
            tree.separations,
            tree.prominences,
            tree.bridges_gap(),
            strict=True,
        )
        rows = [
            [f"{size:.0f}", f"{separation:.3g}", f"{height:.2f}", "yes" if gap else "no"]
            for size, separation, height, gap in merges
        ]
        shown = rows[::-1][: self.n_clusters - 1 + _LEVELS_BEYOND_CUT]
        return Table(
            ["clusters", "rows split off", "separation", "prominence", "gap"],
            [[f"{k}{' (cut)' * (k == self.n_clusters)}", *row] for k, row in enumerate(shown, 2)],
        )

    def encode(self) -> dict[str, Any]:
        """The hierarchy as the ``details`` of a saved model."""
        return {
            "n_clusters": self.n_clusters,
            "sizes": self.tree.sizes,
            "merges": [
                merge._asdict() | {"rows_won": rows}
                for merge, rows in zip(self.tree.merges, self.assignments.won, strict=True)
            ],
            "row_components": self.assignments.components,
        }

    @classmethod
    def decode(cls, details: dict[str, Any], model: Parameters) -> "Hierarchy":
        """Invert `encode`, and refuse what is not a tree of the components of `model`."""
        (G, p), weights, entries = model.locations.shape, model.weights, details["merges"]
        dimension = p + sum(part.n_columns for part in model.parts.columns)
        sizes = np.array([check_number("a size", size, 0, 1e300) for size in details["sizes"]])
        if sizes.size != G or sizes.sum() <= 0 or not np.allclose(sizes / sizes.sum(), weights):
            raise ValueError("its tree's sizes and its components' weights do not match")
        remaining, merges = set(range(G)), []
        for entry in entries:
            absorbed, into = _indices([entry["absorbed"], entry["into"]], G, "merges").tolist()
            if absorbed == into or not {absorbed, into} <= remaining:
                raise ValueError("its merges do not form a tree")
            remaining.remove(absorbed)
            separation = check_number("a separation", entry["separation"], 0, 1e300)
            merges.append(Merge(absorbed, into, separation))
        if len(remaining) > 1:
            raise ValueError("its merges do not form a tree")
        n_clusters = check_integer("n_clusters", details["n_clusters"], 1)
        if n_clusters > G:
            raise ValueError(f"it has {n_clusters} clusters, and only {G} components")
        components = _indices(details["row_components"], model.n_groups, "row_components")
        won = tuple(_indices(entry["rows_won"], components.size, "rows_won") for entry in entries)
        return cls(
            MergeTree(sizes, tuple(merges), dimension), Assignments(components, won), n_clusters
        )


def _indices(values: Any, count: int, name: str) -> Array:
    if not isinstance(values, list) or not all(type(v) is int and 0 <= v < count for v in values):
        raise ValueError(f"its {name} must be integers from 0 to {count - 1}")
    return np.array(values, np.intp)
